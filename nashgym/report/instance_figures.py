"""Figures of one replay. Each takes a replay, an attack, or an instance that `attack` saved."""

import math
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.colors import Normalize
from matplotlib.figure import Figure
from matplotlib.image import AxesImage
from matplotlib.ticker import MaxNLocator, PercentFormatter

from nashgym.core.arrays import Floats, log_range
from nashgym.core.display import ratio_text
from nashgym.report.style import (
    BRIGHT,
    COLOURS,
    TITLE_WIDTH,
    ZERO_COLOUR,
    label,
    new_figure,
    series,
    tidy,
)
from nashgym.report.view import View, as_replay
from nashgym.studies.replay import over_time

# More lines, longer labels or more names than these would overlap.
_MOST_LINES = 10
_LONGEST_LINE = 24
_NAMES_A_PANEL = 16
_MOST_BARS = 32
_MOST_ITEM_TICKS = 8
_MOST_AGENT_TICKS = 5
_POINTS_A_MARKER = 6
# Among more agents there is no room to wrap a name, so its line may be longer.
_MOST_WRAPPED_NAMES = 6
_LONGEST_UNWRAPPED = 60
# In a larger table the cells are too small for their numbers.
_MOST_LABELLED_ITEMS = 16
_MOST_LABELLED_AGENTS = 5
_HIGHEST_BAR = 1e300  # an axis overflows above this
# In inches: a page's width, and a height that grows with the upright names and with many agents.
_WIDTH = 11
_MAPS_HEIGHT = 3.8
_CHARACTER_HEIGHT = 0.06
_MANY_AGENTS_HEIGHT = 0.8
_CURVES_HEIGHT = 3.4


def plot_instance(source: Any) -> Figure:
    """Draw the values, the allocator's shares and the optimum's, and what each agent ended with.

    Args:
        source: a replay, an attack, or an instance that `attack` saved.
    """
    replay = as_replay(source)
    view = View.of(replay)
    longest_name = max(map(len, replay.instance.agent_names or [""]))
    height = _MAPS_HEIGHT + _CHARACTER_HEIGHT * min(longest_name, _LONGEST_LINE)
    if replay.instance.agents > _MOST_BARS:
        height += _MANY_AGENTS_HEIGHT
    figure = new_figure(_WIDTH, height)
    values, shares, optimal, utilities = figure.subplots(1, 4, width_ratios=[1.1, 1, 1, 0.9])
    _draw_values(figure, values, view)
    for axes, name, title in (
        (shares, "shares", "Allocator's shares"),
        (optimal, "optimal_shares", "Optimum's shares"),
    ):
        image = _heat_map(axes, view, view.maps[name], "Blues", Normalize(0, view.largest_share))
        axes.set_title(title)
    figure.colorbar(image, ax=[shares, optimal], label="share of the item")
    _draw_utilities(utilities, view)
    outcome = (
        "an agent starves"
        if math.isinf(replay.ratio)
        else f"{replay.objective} ratio {ratio_text(replay.ratio)}"
    )
    figure.suptitle(f"{label(replay.allocator, TITLE_WIDTH)}: {outcome}")
    if view.caveats:
        figure.supxlabel(" ".join(view.caveats), size=9)
    return figure


def plot_over_time(source: Any, points: int = 50) -> Figure:
    """Draw each agent's relative regret, additive envy and spending, on each prefix.

    Args:
        source: a replay, an attack, or an instance that `attack` saved.
        points: the most prefixes to measure.
    """
    replay = as_replay(source)
    curves = over_time(replay, points)
    figure = new_figure(_WIDTH, _CURVES_HEIGHT)
    agents = np.sort(np.argsort(-curves.relative_regret[-1], kind="stable")[:_MOST_LINES])
    panels = {
        "Relative regret": curves.relative_regret,
        "Additive envy, an item": curves.envy,
        "Spending, an item": curves.spending,
    }
    for axes, (title, table) in zip(figure.subplots(1, 3), panels.items(), strict=True):
        for index, agent in enumerate(agents):
            name = label(replay.instance.agent_label(agent))
            axes.plot(
                curves.items,
                table[:, agent],
                **series(index),
                markevery=_POINTS_A_MARKER,
                linewidth=1.2,
                label=name,
            )
        tidy(axes, title=title, xlabel="items so far", xscale="log")
    figure.legend(*axes.get_legend_handles_labels(), loc="outside right center", frameon=False)
    figure.suptitle(label(replay.allocator, TITLE_WIDTH))
    return figure


def _draw_values(figure: Figure, axes: Axes, view: View) -> None:
    table = view.maps["values"]
    logs = np.log10(np.where(table > 0, table, np.nan))
    low, high = log_range(table)
    image = _heat_map(axes, view, logs, "viridis", Normalize(low, high))
    extend = "min" if (logs < low).any() else "neither"
    figure.colorbar(image, label="log₁₀ value (grey is zero)", extend=extend)
    items, agents = table.shape
    if items <= _MOST_LABELLED_ITEMS and agents <= _MOST_LABELLED_AGENTS:
        for (row, agent), value in np.ndenumerate(table):
            ink = "black" if logs[row, agent] > low + BRIGHT * (high - low) else "white"
            text = f"{value:.2g}" if value else ""
            axes.text(agent + 1, row + 1, text, color=ink, ha="center", va="center", size=8)
    axes.set(title="Values", ylabel="item")


def _draw_utilities(axes: Axes, view: View) -> None:
    replay = view.replay
    kept = np.where(replay.kept < _HIGHEST_BAR, replay.kept, np.nan)
    places = np.arange(replay.instance.agents) + 1
    if len(places) <= _MOST_BARS:
        axes.bar(places, kept, color=COLOURS[0])
    else:
        axes.fill_between(places, kept, step="mid", color=COLOURS[0], linewidth=0)
    axes.axhline(1, color=COLOURS[1], linestyle="--")
    axes.yaxis.set_major_formatter(PercentFormatter(1))
    tidy(axes, title="Utility / optimal")
    _name_agents(axes, view)


def _heat_map(axes: Axes, view: View, table: Floats, colours: str, norm: Normalize) -> AxesImage:
    extent = (0.5, view.columns[-1] + 0.5, view.edges[-1] + 0.5, 0.5)
    palette = colormaps[colours].with_extremes(bad=ZERO_COLOUR)
    image = axes.imshow(table, palette, norm, aspect="auto", extent=extent, interpolation="nearest")
    axes.yaxis.set_major_locator(MaxNLocator(_MOST_ITEM_TICKS, integer=True, min_n_ticks=1))
    _name_agents(axes, view)
    return image


def _name_agents(axes: Axes, view: View) -> None:
    names = view.replay.instance.agent_names
    if not names or len(names) > _NAMES_A_PANEL:
        axes.xaxis.set_major_locator(MaxNLocator(_MOST_AGENT_TICKS, integer=True, min_n_ticks=1))
        axes.set_xlabel("agent")
        return
    width = _LONGEST_LINE if len(names) <= _MOST_WRAPPED_NAMES else _LONGEST_UNWRAPPED
    wrapped = [label(name, width) for name in names]
    axes.set_xticks(range(1, len(names) + 1), wrapped, rotation=90, fontsize=8)
