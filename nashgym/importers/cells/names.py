"""Agent names from a table's cells."""

from collections.abc import Callable, Sequence

from nashgym.core.errors import InputError, brief
from nashgym.importers.cells.text import UNCALCULATED, UNCALCULATED_PROBLEM, folded, is_marked, tidy


def default_names(agents: int) -> list[str]:
    return [f"agent {number}" for number in range(1, agents + 1)]


def agent_names(cells: Sequence[str], place: Callable[[int], str]) -> list[str] | None:
    """The names in `cells`, or None if they only number the agents. `place` locates a cell."""
    count = len(cells)
    written = [cell.strip() for cell in cells]
    if not any(written) or written in (default_names(count), [str(n) for n in range(count)]):
        return None
    if UNCALCULATED in written:
        raise InputError(f"{place(written.index(UNCALCULATED))}: {UNCALCULATED_PROBLEM}")
    names = [tidy(cell) for cell in cells]
    if "" in names:
        raise InputError(f"{place(names.index(''))}: the agent has no name; give it one")
    refuse_twins(cells, place)
    return names


def refuse_twins(cells: Sequence[str], place: Callable[[int], str]) -> None:
    """Raise on two names that are equal, or unmarked and equal but for their letter case."""
    seen: dict[str, int] = {}
    alike: dict[str, int] = {}
    for index, cell in enumerate(cells):
        name, twin = tidy(cell), index
        if seen.setdefault(name, index) != index:
            twin, fix = seen[name], "rename one"
        elif not is_marked(cell):
            twin = alike.setdefault(folded(cell), index)
            fix = "spell them alike if they are one agent, or else rename one"
        if twin != index:
            raise InputError(
                f"{place(index)}: duplicate agent name {brief(name)}, after "
                f"{brief(tidy(cells[twin]))} in {place(twin)}; {fix}"
            )
