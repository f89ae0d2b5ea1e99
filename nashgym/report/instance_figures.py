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
from nashgym.report.style import COLOURS, ZERO_COLOUR, label, new_figure, series, tidy
from nashgym.report.view import View, as_replay
from nashgym.studies.replay import over_time

# More lines, longer labels or more names than these would overlap.
_MOST_LINES = 10
_LONGEST_LINE = 24
_NAMES_A_PANEL = 16


def plot_instance(source: Any) -> Figure:
    """Draw the values, the allocator's shares and the optimum's, and what each agent ended with.

    Args:
        source: a replay, an attack, or an instance that `attack` saved.
    """
    replay = as_replay(source)
    view = View.of(replay)
    agents = replay.instance.agents
    table = view.maps["values"]
    longest = max(map(len, replay.instance.agent_names or [""]))
    figure = new_figure(11, 3.8 + 0.06 * min(longest, _LONGEST_LINE) + 0.8 * (agents > 32))
    values, shares, optimal, utilities = figure.subplots(1, 4, width_ratios=[1.1, 1, 1, 0.9])
    logs = np.log10(np.where(table > 0, table, np.nan))
    (low, high) = log_range(table)
    image = _heat_map(values, view, logs, "viridis", Normalize(low, high))
    extend = "min" if (logs < low).any() else "neither"
    figure.colorbar(image, label="log₁₀ value (grey is zero)", extend=extend)
    if len(table) <= 16 and agents <= 5:
        for (row, agent), value in np.ndenumerate(table):
            ink = "black" if logs[row, agent] > low + 0.6 * (high - low) else "white"
            text = f"{value:.2g}" if value else ""
            values.text(agent + 1, row + 1, text, color=ink, ha="center", va="center", size=8)
    values.set(title="Values", ylabel="item")
    for axes, name, title in (
        (shares, "shares", "Allocator's shares"),
        (optimal, "optimal_shares", "Optimum's shares"),
    ):
        image = _heat_map(axes, view, view.maps[name], "Blues", Normalize(0, view.largest_share))
        axes.set_title(title)
    figure.colorbar(image, ax=[shares, optimal], label="share of the item")
    kept = np.where(replay.kept < 1e300, replay.kept, np.nan)
    places = np.arange(agents) + 1
    if agents <= 32:
        utilities.bar(places, kept, color=COLOURS[0])
    else:
        utilities.fill_between(places, kept, step="mid", color=COLOURS[0], linewidth=0)
    utilities.axhline(1, color=COLOURS[1], linestyle="--")
    utilities.yaxis.set_major_formatter(PercentFormatter(1))
    tidy(utilities, title="Utility / optimal")
    _name_agents(utilities, view)
    outcome = (
        "an agent starves"
        if math.isinf(replay.ratio)
        else f"{replay.objective} ratio {ratio_text(replay.ratio)}"
    )
    figure.suptitle(f"{label(replay.allocator, 100)}: {outcome}")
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
    figure = new_figure(11, 3.4)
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
                markevery=6,
                linewidth=1.2,
                label=name,
            )
        tidy(axes, title=title, xlabel="items so far", xscale="log")
    figure.legend(*axes.get_legend_handles_labels(), loc="outside right center", frameon=False)
    figure.suptitle(label(replay.allocator, 100))
    return figure


def _heat_map(axes: Axes, view: View, table: Floats, colours: str, norm: Normalize) -> AxesImage:
    extent = (0.5, view.columns[-1] + 0.5, view.edges[-1] + 0.5, 0.5)
    palette = colormaps[colours].with_extremes(bad=ZERO_COLOUR)
    image = axes.imshow(table, palette, norm, aspect="auto", extent=extent, interpolation="nearest")
    axes.yaxis.set_major_locator(MaxNLocator(8, integer=True, min_n_ticks=1))
    _name_agents(axes, view)
    return image


def _name_agents(axes: Axes, view: View) -> None:
    names = view.replay.instance.agent_names
    if not names or len(names) > _NAMES_A_PANEL:
        axes.xaxis.set_major_locator(MaxNLocator(5, integer=True, min_n_ticks=1))
        axes.set_xlabel("agent")
        return
    wrapped = [label(name, _LONGEST_LINE if len(names) <= 6 else 60) for name in names]
    axes.set_xticks(range(1, len(names) + 1), wrapped, rotation=90, fontsize=8)
