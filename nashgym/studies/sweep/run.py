"""A sweep from plan to table."""

import contextlib
import time
from dataclasses import replace
from functools import partial
from pathlib import Path

from nashgym.adversaries.search.auto import SMALL
from nashgym.adversaries.warming import warm_up
from nashgym.constraints.base import CONSTRAINTS
from nashgym.core.arrays import Json
from nashgym.core.errors import Interrupted, require
from nashgym.core.instance import Instance
from nashgym.core.progress import Progress, silent
from nashgym.files import load
from nashgym.game.game import make_match
from nashgym.results.sweep import Sweep, severity, write_table
from nashgym.storage.atomic import PathLike
from nashgym.storage.sweep_folder import Cell, Store
from nashgym.studies.sweep.cells import Task
from nashgym.studies.sweep.cluster import run_on_cluster
from nashgym.studies.sweep.local import run_locally
from nashgym.studies.sweep.ordering import in_waves
from nashgym.studies.sweep.plan import Plan, read_plan
from nashgym.usercode.calls import watched
from nashgym.usercode.workers import job_count

# The table is rewritten whole, so a large one is written less often.
_TABLE_TIME_SHARE, _TABLE_EVERY = 0.01, 1.0


@watched
def sweep(
    plan: PathLike | Json,
    out: PathLike,
    *,
    jobs: int | None = None,
    scheduler: str | None = None,
    progress: Progress = silent,
) -> Sweep:
    """Run the cells of a plan that `out` does not hold yet, and those that failed before.

    Args:
        plan: a TOML file, or a dict with the same keys.
        jobs: local processes; by default one for each core.
        scheduler: the address of a dask.distributed scheduler, to use its workers instead.
        out: the folder for the cells and the table.
        progress: called with the part done and a status.

    On Ctrl-C it raises `Interrupted`; finished cells are kept.
    """
    return run_plan(read_plan(plan), Store(Path(out)), jobs, scheduler, progress)


def run_plan(
    plan: Plan, store: Store, jobs: int | None, scheduler: str | None, progress: Progress
) -> Sweep:
    require(jobs is None or scheduler is None, "give --jobs or --scheduler, not both")
    jobs = job_count(jobs)
    with store.opened_for(plan.cells):
        rows = {cell: store.row(cell, store.result(cell)) for cell in plan.cells}
        cells = [cell for cell, row in rows.items() if row["status"] in ("pending", "failed")]
        ran, due = 0, 0.0
        try:
            if cells and scheduler is None:
                _warm_up(cells)
            for wave in in_waves(cells, plan.smaller):
                # Cores that a narrow wave would leave idle go to its cells.
                each = max(jobs // len(wave), 1) if scheduler is None else 1
                tasks = [
                    replace(
                        Task.of(cell, plan, store), start=_start(cell, plan, store, rows), jobs=each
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
                        store.put(task.cell, result)
                        rows[task.cell], ran = store.row(task.cell, result), ran + 1
                        progress(ran / len(cells), f"{ran:,} of {len(cells):,} cells")
                        if (now := time.monotonic()) > due:
                            write_table(store.folder, list(rows.values()))
                            wait = (time.monotonic() - now) / _TABLE_TIME_SHARE
                            due = now + max(wait, _TABLE_EVERY)
        except KeyboardInterrupt:
            raise Interrupted(Sweep(store.folder, list(rows.values()), ran)) from None
        finally:
            write_table(store.folder, list(rows.values()))
    return Sweep(store.folder, list(rows.values()), ran)


def _warm_up(cells: list[Cell]) -> None:
    """Compile once, and not in every worker."""
    constraint = cells[0].constraint if CONSTRAINTS.is_built_in(cells[0].constraint) else None
    is_large = any(cell.agents * cell.items > SMALL for cell in cells)
    warm_up(make_match("myopic-greedy", constraint, items=SMALL if is_large else None))


def _start(cell: Cell, plan: Plan, store: Store, rows: dict[Cell, Json]) -> Instance | None:
    """The values of the hardest find in a smaller game."""
    finished = [before for before in plan.smaller.get(cell, []) if rows[before]["instance"]]
    if not finished:
        return None
    hardest = max(finished, key=lambda before: severity(rows[before]))
    return Instance(load(store.instance_path(hardest)).worth)
