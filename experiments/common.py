"""The experiments share these flags, processes and places for their results."""

import argparse
import multiprocessing
import re
import tempfile
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any

from matplotlib.figure import Figure

import nashgym
from nashgym.core.display import Table, as_markdown, as_text
from nashgym.processes.workers import job_count, use_one_thread
from nashgym.report import save_figure

ROOT = Path(__file__).parents[1]


class Experiment:
    """One run of a script has its options, and writes its tables and figures."""

    def __init__(self, description: str | None, **options: dict[str, Any]) -> None:
        parser = argparse.ArgumentParser(description=description)
        parser.add_argument("--quick", action="store_true", help="tiny sizes, to see that it runs")
        parser.add_argument("--publish", action="store_true", help="also update the docs")
        parser.add_argument("--out", type=Path, default=ROOT / "experiments" / "output")
        parser.add_argument("--jobs", type=int, default=job_count(None))
        for name, settings in options.items():
            parser.add_argument(f"--{name.replace('_', '-')}", **settings)
        self.options = parser.parse_args()
        if self.options.quick and self.options.publish:
            parser.error("the docs take only full runs")
        self.quick: bool = self.options.quick
        self.options.out.mkdir(parents=True, exist_ok=True)

    def size(self, full: Any, quick: Any) -> Any:
        """Return `quick` under --quick, and otherwise `full`."""
        return quick if self.quick else full

    def map(self, work: Callable[..., Any], cases: Iterable[Sequence[Any]]) -> list[Any]:
        """Return `work(*case)` for each case, each computed on one core."""
        if self.quick or self.options.jobs == 1:
            return [work(*case) for case in cases]
        context = multiprocessing.get_context("spawn")
        with ProcessPoolExecutor(self.options.jobs, context, use_one_thread) as pool:
            return [future.result() for future in [pool.submit(work, *case) for case in cases]]

    def table(self, name: str, header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
        """Print and save a table, and under --publish put it in the docs."""
        table = Table(header, [[_cell(entry) for entry in row] for row in rows], name)
        print(as_text([table]), end="\n\n", flush=True)
        (self.options.out / f"{name}.md").write_text(as_markdown(table), encoding="utf-8")
        if self.options.publish:
            page, text = page_with(name, published(table))
            page.write_text(text, encoding="utf-8")

    def figure(self, name: str, figure: Figure) -> None:
        """Save a figure, and under --publish put it in the docs."""
        for kind in ("png", "pdf"):
            save_figure(figure, self.options.out / f"{name}.{kind}", overwrite=True)
        if self.options.publish:
            save_figure(figure, ROOT / "docs" / "figures" / f"{name}.png", overwrite=True)


def published(table: Table) -> Table:
    """Drop the columns titled in brackets, which are about an outside reference."""
    kept = [index for index, title in enumerate(table.header) if not title.startswith("(")]
    header, *rows = ([row[index] for index in kept] for row in (table.header, *table.rows))
    return Table(header, rows, table.title)


def carried_up(games: Iterable[dict[str, Any]]) -> list[float]:
    """Return the ratio that `attack` finds in each game, starting from the find before."""
    ratios = []
    start = None
    for arguments in games:
        found = nashgym.attack(**arguments, start=start)
        ratios.append(found.ratio)
        start = nashgym.Instance(found.instance.values)
    return ratios


def growth_by_agents(allocator: str, agents: Sequence[int], seconds: float) -> nashgym.Growth:
    """Return the allocator's worst ratios as the agents grow in number, searched on one core."""
    with tempfile.TemporaryDirectory() as out:
        return nashgym.growth(allocator, vary={"agents": agents}, seconds=seconds, jobs=1, out=out)


def page_with(name: str, table: Table) -> tuple[Path, str]:
    """Return the page that has this table's marks, and its text with the table between them."""
    marks = re.compile(rf"(<!-- table: {name} -->\n).*?(<!-- end -->)", re.DOTALL)
    for page in ROOT.glob("docs/**/*.md"):
        if marks.search(text := page.read_text(encoding="utf-8")):
            return page, marks.sub(lambda found: found[1] + as_markdown(table) + found[2], text)
    raise LookupError(f"no page has marks for the table {name}")


def _cell(entry: object) -> str:
    if isinstance(entry, float):
        return "starved" if entry == float("inf") else f"{entry:.4f}"
    return "–" if entry is None else str(entry)
