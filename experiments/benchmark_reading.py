"""Measure the time and peak memory of reading each format, and of solving and replaying it."""

import multiprocessing
import resource
import sys
import tempfile
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from experiments.common import Experiment
from nashgym.core.arrays import Floats
from nashgym.core.instance import Instance
from nashgym.exporters.csv_table import to_csv
from nashgym.importers.dispatch import load
from nashgym.numeric.solvers.optimum import solve
from nashgym.storage.instance_json import to_text
from nashgym.studies.replay import replay

AGENTS = 10


def write_csv(path: Path, values: Floats) -> None:
    path.write_text(to_csv(Instance(values)))


def write_decimal_commas(path: Path, values: Floats) -> None:
    path.write_text(to_csv(Instance(values)).translate(str.maketrans(",.", ";,")))


def write_json(path: Path, values: Floats) -> None:
    path.write_text(to_text(Instance(values)))


def write_log(path: Path, values: Floats) -> None:
    """Write one event for each item, a second apart, newest first."""
    times = np.datetime64("2024-01-01T00:00:00") - np.arange(len(values))
    events = enumerate(zip(times.astype(str), values[:, 0].tolist(), strict=True))
    rows = (f"{moment},a{row % AGENTS},{value!r}\n" for row, (moment, value) in events)
    path.write_text("time,agent,value\n" + "".join(rows))


def write_workbook(path: Path, values: Floats) -> None:
    from openpyxl import Workbook

    book = Workbook(write_only=True)
    sheet = book.create_sheet()
    for row in values.tolist():
        sheet.append(row)
    book.save(path)


WRITERS: dict[str, Callable[[Path, Floats], None]] = {
    "table.csv": write_csv,
    "decimal-commas.csv": write_decimal_commas,
    "instance.json": write_json,
    "log.csv": write_log,
    "workbook.xlsx": write_workbook,
    "array.npy": np.save,
}


def write(path: Path, items: int) -> None:
    WRITERS[path.name](path, np.random.default_rng(0).random((items, AGENTS)))


def time_reading(path: Path) -> str:
    start = time.process_time()
    load(path)
    return _cost_since(start)


def time_work(path: Path, work: Callable[[Instance], object]) -> str:
    instance = load(path)
    work(Instance(instance.values[:10_000]))  # compiles the kernels
    start = time.process_time()
    work(instance)
    return _cost_since(start)


def _cost_since(start: float) -> str:
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    megabytes = peak / (1e6 if sys.platform == "darwin" else 1e3)
    return f"{time.process_time() - start:.2f} s, {megabytes:,.0f} MB"


def in_new_process(function: Callable[..., Any], *arguments: object) -> Any:
    """Peak memory is kept for a whole process, so each measurement needs its own."""
    with multiprocessing.get_context("spawn").Pool(1) as pool:
        return pool.apply(function, arguments)


def measure(items: int) -> dict[str, str]:
    costs = {}
    with tempfile.TemporaryDirectory() as folder:
        for name in WRITERS:
            in_new_process(write, Path(folder, name), items)
            costs[f"read `{name}`"] = in_new_process(time_reading, Path(folder, name))
        for task, work in (("solve", solve), ("replay `pace`", partial(replay, allocator="pace"))):
            costs[task] = in_new_process(time_work, Path(folder, "array.npy"), work)
    return costs


def main() -> None:
    experiment = Experiment(__doc__)
    sizes = experiment.size([100_000, 1_000_000], [1_000])
    columns = [measure(items) for items in sizes]
    rows = [[task, *(costs[task] for costs in columns)] for task in columns[0]]
    experiment.table("reading", ["task", *(f"{items:,} items" for items in sizes)], rows)


if __name__ == "__main__":
    main()
