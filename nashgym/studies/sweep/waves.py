"""Which cells start from which, so that a larger game never scores less for want of search."""

import graphlib
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace
from itertools import pairwise

from nashgym.constraints.base import Constraint
from nashgym.storage.sweep_folder import Cell


def next_smaller(cells: list[Cell], constraints: dict[str, Constraint]) -> dict[Cell, list[Cell]]:
    """For each cell of a grid, those with the next smaller size or a tighter constraint."""
    by_settings = defaultdict(list)
    for cell in cells:
        by_settings[replace(cell, code="", weights=None)].append(cell)
    fewer_agents, fewer_items = (
        {more: fewer for fewer, more in pairwise(sorted({getattr(cell, axis) for cell in cells}))}
        for axis in ("agents", "items")
    )
    tighter = tighter_than(constraints)

    def before(cell: Cell) -> Iterator[Cell]:
        plain = replace(cell, code="", weights=None)
        yield from by_settings.get(replace(plain, agents=fewer_agents.get(cell.agents, 0)), [])
        same_agents = [replace(plain, constraint=spec) for spec in tighter[cell.constraint]]
        for settings in (replace(plain, items=fewer_items.get(cell.items, 0)), *same_agents):
            yield from (c for c in by_settings.get(settings, []) if c.weights == cell.weights)

    return {cell: list(before(cell)) for cell in cells}


def tighter_than(constraints: dict[str, Constraint]) -> dict[str, list[str]]:
    """For each spec, those that are within it and admit less."""
    within = {
        (inner, outer)
        for inner in constraints
        for outer in constraints
        if constraints[inner].is_within(constraints[outer])
    }
    return {
        outer: [c for c in constraints if (c, outer) in within and (outer, c) not in within]
        for outer in constraints
    }


def in_waves(cells: list[Cell], smaller: dict[Cell, list[Cell]]) -> Iterator[list[Cell]]:
    """`cells` in groups that can run at once, each after those that it starts from."""
    wanted = set(cells)
    order = graphlib.TopologicalSorter(
        {cell: wanted.intersection(smaller.get(cell, [])) for cell in cells}
    )
    order.prepare()
    position = {cell: index for index, cell in enumerate(cells)}
    while wave := sorted(order.get_ready(), key=position.__getitem__):
        yield wave
        order.done(*wave)
