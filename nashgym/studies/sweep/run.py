"""A sweep from plan to table."""

import contextlib
import time
from dataclasses import replace
from functools import partial
from pathlib import Path

from nashgym.adversaries.search.auto import SMALL
from nashgym.adversaries.search.warmup import warm_up
from nashgym.constraints.base import CONSTRAINTS
from nashgym.core.arrays import Json
from nashgym.core.errors import Interrupted, require
from nashgym.core.instance import Instance
from nashgym.core.progress import Progress, silent
from nashgym.disk.atomic import PathLike
from nashgym.files import load
from nashgym.game.game import make_match
from nashgym.processes.workers import job_count
from nashgym.results.sweep import Sweep, severity, write_table
from nashgym.storage.sweep_folder import Cell, Store
from nashgym.studies.sweep.cells import Task, run_locally, stored_result
from nashgym.studies.sweep.cluster import run_on_cluster
from nashgym.studies.sweep.plan import Plan, in_waves, read_plan
from nashgym.usercode.calls import watched
from nashgym.usercode.sources import pinned

# The table is rewritten whole, so a large one is written less often.
_TABLE_TIME_SHARE = 0.01
_TABLE_EVERY = 1.0  # seconds, at the least


@watched
def sweep(
    plan: PathLike | Json,
    out: PathLike,
    *,
    jobs: int | None = None,
    scheduler: str | None = None,
    progress: Progress = silent,
    predictions: str | None = None,
    score: str | None = None,
) -> Sweep:
    """Run the cells of a plan that `out` does not hold yet, and those that failed before.

    Args:
        plan: a TOML file, or a dict with the same keys, where a part may be a function or a class.
        jobs: local processes; by default one for each core.
        scheduler: the address of a dask.distributed scheduler, to use its workers instead.
        out: the folder for the cells and the table.
        progress: called with the part done and a status.
        predictions: "announced" or "exact", in place of those that the plan lists.
        score: "mean-shares" or "each-run", in place of those that the plan lists.

    On Ctrl-C it raises `Interrupted`; finished cells are kept.
    """
    return run_plan(
        read_plan(plan, predictions, score), Store(Path(out)), jobs, scheduler, progress
    )


def run_plan(
    plan: Plan, store: Store, jobs: int | None, scheduler: str | None, progress: Progress
) -> Sweep:
    require(jobs is None or scheduler is None, "give --jobs or --scheduler, not both")
    jobs = job_count(jobs)
    with store.opened_for(plan.cells), pinned(plan.code.sources):
        earlier = store.earlier_cells(plan.cells, plan.code.earlier)
        reused = {cell: old for cell, old in earlier.items() if _is_finished(old, store)}
        if reused:
            plan = _with_cells(plan, reused)
            store.write_plan(plan.cells)
        rows = {cell: store.row(cell, stored_result(cell, store)) for cell in plan.cells}
        cells = [cell for cell, row in rows.items() if row["status"] in ("pending", "failed")]
        damaged = [
            c for c in cells if rows[c]["status"] == "pending" and store.cell_path(c).exists()
        ]
        notes = _notes(plan, reused=len(reused), damaged=len(damaged))
        ran = 0
        due = 0.0
        try:
            if cells and scheduler is None:
                _warm_up(cells)
            for wave in in_waves(cells, plan.smaller):
                # Cores that a narrow wave would leave idle go to its cells.
                jobs_each = max(jobs // len(wave), 1) if scheduler is None else 1
                tasks = [
                    replace(
                        Task.of(cell, plan, store),
                        start=_start(cell, plan, store, rows),
                        jobs=jobs_each,
                    )
                    for cell in wave
                ]
                results = (
                    run_locally(tasks, jobs)
                    if scheduler is None
                    else run_on_cluster(tasks, scheduler, partial(progress, ran / len(cells)))
                )
                with contextlib.closing(results):
                    for task, result in results:
                        _require_in_place(store)
                        if (note := result.pop("note", None)) and note not in notes:
                            notes.append(note)
                        store.put(task.cell, result)
                        rows[task.cell] = store.row(task.cell, result)
                        ran += 1
                        progress(ran / len(cells), f"{ran:,} of {len(cells):,} cells")
                        _require_in_place(store)
                        if (now := time.monotonic()) > due:
                            write_table(store.folder, list(rows.values()))
                            wait = (time.monotonic() - now) / _TABLE_TIME_SHARE
                            due = now + max(wait, _TABLE_EVERY)
            _require_files(store, rows)
        except KeyboardInterrupt:
            raise Interrupted(Sweep(store.folder, list(rows.values()), ran, notes)) from None
        finally:
            if store.is_in_place():
                write_table(store.folder, list(rows.values()))
    return Sweep(store.folder, list(rows.values()), ran, notes)


def _is_finished(cell: Cell, store: Store) -> bool:
    result = stored_result(cell, store)
    return result is not None and "error" not in result


def _with_cells(plan: Plan, replacements: dict[Cell, Cell]) -> Plan:
    def replaced(cell: Cell) -> Cell:
        return replacements.get(cell, cell)

    smaller = {replaced(cell): [*map(replaced, before)] for cell, before in plan.smaller.items()}
    return replace(plan, cells=[*map(replaced, plan.cells)], smaller=smaller)


def _notes(plan: Plan, reused: int, damaged: int) -> list[str]:
    notes = [
        f"{file} or a module that it imports was edited after its import, and an object that you "
        "gave may still hold the earlier code. Reload it, or name the code as path.py:name."
        for file in sorted(plan.code.outdated)
    ]
    total = len(plan.cells)
    if reused:
        notes.append(
            f"Reused {reused:,} of {total:,} cells from an earlier nashgym, which had not recorded "
            "all the modules that your code imports. If you have edited one since those cells "
            "ran, use another --out."
        )
    if damaged:
        notes.append(
            f"{damaged:,} of {total:,} cells had a missing or damaged file, and had to run again."
        )
    return notes


def _require_in_place(store: Store) -> None:
    require(
        store.is_in_place(),
        f"{store.folder} was removed, moved or emptied while the sweep ran; "
        "run this again, on the folder's new place if it has one",
    )


def _require_files(store: Store, rows: dict[Cell, Json]) -> None:
    """Refuse to finish if the table lists a cell that the folder has lost."""
    _require_in_place(store)
    lost = [
        cell
        for cell, row in rows.items()
        if row["instance"]
        and not (store.cell_path(cell).exists() and store.instance_path(cell).exists())
    ]
    rows.update({cell: store.row(cell, None) for cell in lost})
    require(
        not lost,
        f"files of {len(lost):,} of {len(rows):,} cells were removed from {store.folder} while "
        "the sweep ran; run this again to resume",
    )


def _warm_up(cells: list[Cell]) -> None:
    """Compile once, and not in every worker."""
    constraint = cells[0].constraint if CONSTRAINTS.is_built_in(cells[0].constraint) else None
    is_large = any(cell.agents * cell.items > SMALL for cell in cells)
    warm_up(make_match("myopic-greedy", constraint, items=SMALL if is_large else None))


def _start(cell: Cell, plan: Plan, store: Store, rows: dict[Cell, Json]) -> Instance | None:
    """Return the values of the hardest find in a smaller game."""
    finished = [before for before in plan.smaller.get(cell, []) if rows[before]["instance"]]
    if not finished:
        return None
    hardest = max(finished, key=lambda before: severity(rows[before]))
    return Instance(load(store.instance_path(hardest)).worth)
