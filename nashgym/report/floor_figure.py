"""The tree of a floor's lottery."""

from collections import defaultdict
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure

from nashgym.constraints.base import CONSTRAINTS
from nashgym.core.arrays import Floats, log_range
from nashgym.core.display import counted
from nashgym.game.lottery import Lottery
from nashgym.proofs.floor_proof import prove_floor
from nashgym.report.style import BRIGHT, COLOURS, ZERO_COLOUR, label, new_figure
from nashgym.results.floor import Floor, floor_text, game_text
from nashgym.storage.floor_library import load_lottery

_MOST_ROWS = 8  # more paths would not fit on a page
_MOST_ITEMS = 128  # each is an image of its own in every row, and more would be too thin to see
_FAINT = 1e-4  # of a utility; a climb only nears zero
# The size of an item's column of cells, in items and in rows.
_WIDTH = 0.5
_HEIGHT = 0.72
# In a larger tree the cells are too small for their numbers.
_MOST_LABELLED_AGENTS = 12
_MOST_LABELLED_ITEMS = 14
_CERTAIN = 1 - 1e-9  # a branch with this chance is no fork, up to rounding
_TITLE_WIDTH = 90  # characters
# In inches: the figure grows with the tree, from what its title needs up to a page.
_AGENT_HEIGHT = 0.2
_LEAST_ROW_HEIGHT = 1.3
_MOST_ROW_HEIGHT = 4
_ITEM_WIDTH = 1.0
_LEAST_FIGURE_WIDTH = 7
_LONGEST_SIDE = 14
_COLOUR_BAR_WIDTH = 2
_CAPTIONS_HEIGHT = 1.3


@dataclass
class _Branch:
    """A branch that stands for `alike` siblings that differ only in which agent has which part."""

    values: Floats
    chance: float
    alike: int = 1
    children: list["_Branch"] = field(default_factory=list)


class _Place(NamedTuple):
    """Where a branch is drawn. `above` is its parent's row, and None for a root."""

    item: int
    row: int
    above: int | None
    branch: _Branch


def plot_floor(floor: Any) -> Figure:
    """Draw the tree of a floor's lottery. Branches that only rearrange the agents are drawn once.

    Args:
        floor: what `nashgym.floor` returned, the path of its file, or "floor:NAME".
    """
    if isinstance(floor, Floor):
        return lottery_figure(floor.lottery, passed=True)
    lottery = load_lottery(floor)
    if not CONSTRAINTS.is_built_in(lottery.constraint):
        return lottery_figure(lottery, passed=None)
    proof = prove_floor(lottery, CONSTRAINTS.make(lottery.constraint))
    return lottery_figure(lottery, passed=proof.passed)


def lottery_figure(lottery: Lottery, passed: bool | None) -> Figure:
    """Draw a lottery's tree. `passed` is the verdict of its proof, or None if none was run."""
    valued = int(np.flatnonzero(lottery.values.any(axis=(0, 2))).max()) + 1
    items = min(valued, _MOST_ITEMS)
    places, rows = _layout(_roots(lottery, items))
    shown = min(rows, _MOST_ROWS)
    figure = _sized_figure(lottery.agents, items, shown)
    low, high = log_range(np.array([place.branch.values for place in places]))
    axes = figure.subplots()
    scale = LogNorm(10**low, 10**high)
    is_labelled = lottery.agents <= _MOST_LABELLED_AGENTS and items <= _MOST_LABELLED_ITEMS
    for place in places:
        if place.row < shown:
            _draw(axes, place, scale, is_labelled)
    title = f"{label(game_text(lottery), _TITLE_WIDTH)}\n{_claim(lottery, passed)}, from "
    title += counted(len(lottery.values), "instance")
    if rows > shown:
        title += f"; {shown} of {rows} kinds of path are drawn"
    if valued > items:
        title += f"; the first {items} of {valued:,} items are drawn"
    axes.set_title(title, fontsize=11)
    axes.set(xlim=(0.5, items + 0.5), ylim=(shown - 0.5, -0.6), yticks=[], aspect="auto")
    axes.set(xlabel="item; at a fork, branches alike × the chance of each")
    axes.set(ylabel="a cell for each agent")
    axes.locator_params("x", integer=True)
    axes.spines[["top", "right", "left"]].set_visible(False)
    figure.colorbar(ScalarMappable(scale, "viridis"), ax=axes, label="value (grey is next to 0)")
    return figure


def _sized_figure(agents: int, items: int, rows: int) -> Figure:
    row_height = min(max(_AGENT_HEIGHT * agents, _LEAST_ROW_HEIGHT), _MOST_ROW_HEIGHT)
    height = min(row_height * rows, _LONGEST_SIDE) + _CAPTIONS_HEIGHT
    width = max(_ITEM_WIDTH * items + _COLOUR_BAR_WIDTH, _LEAST_FIGURE_WIDTH)
    return new_figure(min(width, _LONGEST_SIDE), height)


def _claim(lottery: Lottery, passed: bool | None) -> str:
    """Return the floor with its standing, because a figure travels without its page."""
    text = f"floor {floor_text(lottery.floor)}"
    if passed is None:
        return f"{text} (as stored; not checked here)"
    return text if passed else f"{text} (NOT verified)"


def _roots(lottery: Lottery, end: int) -> list[_Branch]:
    """Return the branches at the first item, each with its tree up to the item `end`."""
    roots: list[_Branch] = []
    waiting = [(roots, np.flatnonzero(lottery.probabilities), 0)]
    while waiting:
        siblings, members, item = waiting.pop()
        if item == end or not lottery.values[members, item:].any():
            continue
        kinds: dict[bytes, _Branch] = {}
        by_node: dict[int, list[int]] = defaultdict(list)
        for member, node in zip(members, lottery.nodes[members, item], strict=True):
            by_node[node].append(int(member))
        whole = lottery.probabilities[members].sum()
        for own in map(np.array, by_node.values()):
            chance = lottery.probabilities[own].sum() / whole
            rows = np.sort(lottery.values[own, item:].max(axis=0), axis=1)
            # Equal to seven digits, at any magnitude.
            mantissas, exponents = np.frexp(np.append(rows, chance))
            kind = mantissas.astype(np.float32).tobytes() + exponents.tobytes()
            if kind in kinds:
                kinds[kind].alike += 1
            else:
                values = lottery.values[own[0], item]
                is_faint = values < _FAINT * lottery.utilities[own].min(axis=0)
                kinds[kind] = _Branch(np.where(is_faint, 0, values), chance)
                waiting.append((kinds[kind].children, own, item + 1))
        siblings += sorted(kinds.values(), key=lambda branch: -branch.chance * branch.alike)
    return roots


def _layout(roots: list[_Branch]) -> tuple[list[_Place], int]:
    """Return the place of each branch, and the number of rows, which is one for each leaf."""
    waiting: list[tuple[int, int | None, _Branch]] = [(1, None, root) for root in roots[::-1]]
    places = []
    row = 0
    while waiting:
        item, above, branch = waiting.pop()
        places.append(_Place(item, row, above, branch))
        waiting += [(item + 1, row, child) for child in branch.children[::-1]]
        if not branch.children:
            row += 1
    return places, row


def _draw(axes: Axes, place: _Place, scale: LogNorm, is_labelled: bool) -> None:
    item, row, above, branch = place
    left = item - _WIDTH / 2
    top = row - _HEIGHT / 2
    values = branch.values
    colours = colormaps["viridis"].with_extremes(bad=ZERO_COLOUR)
    extent = left, left + _WIDTH, top + _HEIGHT, top
    cells = np.ma.masked_equal(values[:, None], 0)
    axes.imshow(cells, colours, scale, extent=extent, interpolation="nearest", zorder=2)
    if above is not None:
        between = item - 0.5
        axes.plot([item - 1, between, between, item], [above, above, row, row], "0.5", zorder=1)
    if branch.chance < _CERTAIN:
        text = f"{branch.alike} × {branch.chance:.2g}"
        axes.text(item, top - 0.02, text, ha="center", va="bottom", fontsize=9, color=COLOURS[1])
    if not is_labelled:
        return
    for agent in np.flatnonzero(values):
        middle = top + _HEIGHT * (agent + 0.5) / len(values)
        colour = "black" if scale(values[agent]) > BRIGHT else "white"
        text = f"{values[agent]:.2g}"
        axes.text(item, middle, text, color=colour, ha="center", va="center", fontsize=7)
