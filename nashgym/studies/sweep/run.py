"""A sweep from plan to table."""

import contextlib
import time
from pathlib import Path

from nashgym.adversaries.islands import warm_up
from nashgym.constraints.base import CONSTRAINTS
from nashgym.core.arrays import Json
from nashgym.core.errors import Interrupted, require
from nashgym.core.progress import Progress, silent
from nashgym.game.game import make_match
from nashgym.results.sweep import Sweep, write_table
from nashgym.storage.atomic import PathLike
from nashgym.storage.sweep_folder import Store
from nashgym.studies.sweep.cells import Task
from nashgym.studies.sweep.cluster import run_on_cluster
from nashgym.studies.sweep.local import run_locally
from nashgym.studies.sweep.plan import read_plan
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

    On Ctrl-C it raises `Interrupted`; finished cells are kept.
    """
    require(jobs is None or scheduler is None, "give --jobs or --scheduler, not both")
    parsed, store, jobs = read_plan(plan), Store(Path(out)), job_count(jobs)
    with store.opened_for(parsed.cells):
        rows = {cell: store.row(cell, store.result(cell)) for cell in parsed.cells}
        tasks = [
            Task.of(cell, parsed, store)
            for cell, row in rows.items()
            if row["status"] in ("pending", "failed")
        ]
        ran, due = 0, 0.0
        try:
            if tasks and scheduler is None:  # compile once, not in every worker
                first = tasks[0].cell.constraint
                warm_up(
                    make_match("myopic-greedy", first if CONSTRAINTS.is_built_in(first) else None)
                )
            results = (
                run_locally(tasks, jobs) if scheduler is None else run_on_cluster(tasks, scheduler)
            )
            with contextlib.closing(results):
                for ran, (task, result) in enumerate(results, 1):
                    store.put(task.cell, result)
                    rows[task.cell] = store.row(task.cell, result)
                    progress(ran / len(tasks), f"{ran:,} of {len(tasks):,} cells")
                    if (now := time.monotonic()) > due:
                        write_table(store.folder, list(rows.values()))
                        due = now + max((time.monotonic() - now) / _TABLE_TIME_SHARE, _TABLE_EVERY)
        except KeyboardInterrupt:
            raise Interrupted(Sweep(store.folder, list(rows.values()), ran)) from None
        finally:
            write_table(store.folder, list(rows.values()))
    return Sweep(store.folder, list(rows.values()), ran)
