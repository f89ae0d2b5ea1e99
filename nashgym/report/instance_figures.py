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

from nashgym.core.arrays import Floats
from nashgym.core.display import ratio_text
from nashgym.report.style import COLOURS, ZERO_COLOUR, label, new_figure, series, tidy
from nashgym.report.view import View
from nashgym.results.replay import Replay
from nashgym.studies import replaying
from nashgym.studies.over_time import over_time

_MOST_LINES = 10
_NAMES_A_PANEL, _DIGITS_A_PANEL = 16, 20


def plot_instance(source: Any) -> Figure:
    """The values, the allocator's shares and the optimum's, and what each agent ended with."""
    replay = _as_replay(source)
    view = View.of(replay)
    figure = new_figure(11, 3.8)
    values, shares, optimal, utilities = figure.subplots(1, 4, width_ratios=[1.1, 1, 1, 0.9])
    logs = np.log10(np.where(view.values > 0, view.values, np.nan))
    high = float(np.nanmax(logs))
    low = min(float(np.nanmin(logs)), high - 0.3)
    image = _heat_map(values, view, logs, "viridis", Normalize(low, high))
    figure.colorbar(image, label="log₁₀ value (grey is zero)")
    if len(view.values) <= 16 and len(view.labels) <= 5:
        for (row, agent), value in np.ndenumerate(view.values):
            ink = "black" if logs[row, agent] > low + 0.6 * (high - low) else "white"
            values.text(
                agent + 1,
                row + 1,
                f"{value:.2g}" if value else "",
                color=ink,
                ha="center",
                va="center",
                size=8,
            )
    values.set(title="Values", ylabel="item")
    for axes, table, title in (
        (shares, view.shares, "Allocator's shares"),
        (optimal, view.optimal_shares, "Optimum's shares"),
    ):
        image = _heat_map(axes, view, table, "Blues", Normalize(0, view.largest_share))
        axes.set_title(title)
    figure.colorbar(image, ax=[shares, optimal], label="share of the item")
    utilities.bar(np.arange(len(view.labels)) + 1, view.gained[-1], color=COLOURS[0])
    utilities.axhline(1, color=COLOURS[1], linestyle="--")
    utilities.yaxis.set_major_formatter(PercentFormatter(1))
    tidy(utilities, title="Utility / optimal")
    _name_agents(utilities, view)
    outcome = (
        "an agent starves"
        if math.isinf(replay.ratio)
        else f"{replay.objective} ratio {ratio_text(replay.ratio)}"
    )
    figure.suptitle(f"{label(replay.allocator)}: {outcome}")
    if view.caveats:
        figure.supxlabel(" ".join(view.caveats), size=9)
    return figure


def plot_over_time(source: Any, points: int = 50) -> Figure:
    """Each agent's relative regret, additive envy and spending, on each prefix."""
    replay = _as_replay(source)
    curves, figure = over_time(replay, points), new_figure(11, 3.4)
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
    figure.suptitle(label(replay.allocator))
    return figure


def _as_replay(source: Any) -> Replay:
    played = getattr(source, "replay", source)
    return played if isinstance(played, Replay) else replaying.replay(played)


def _heat_map(axes: Axes, view: View, table: Floats, colours: str, norm: Normalize) -> AxesImage:
    extent = (0.5, len(view.labels) + 0.5, view.edges[-1] + 0.5, 0.5)
    palette = colormaps[colours].with_extremes(bad=ZERO_COLOUR)
    image = axes.imshow(table, palette, norm, aspect="auto", extent=extent, interpolation="nearest")
    axes.yaxis.set_major_locator(MaxNLocator(8, integer=True, min_n_ticks=1))
    _name_agents(axes, view)
    return image


def _name_agents(axes: Axes, view: View) -> None:
    named = view.replay.instance.agent_names
    names = [label(name, 16) if named else name.removeprefix("agent ") for name in view.labels]
    room = _NAMES_A_PANEL if named else _DIGITS_A_PANEL // (len(names[-1]) + 1)
    step = math.ceil(len(names) / room)
    axes.set_xticks(
        range(1, len(names) + 1, step),
        names[::step],
        rotation=90 if named else 0,
        fontsize=8 if named else None,
    )
    axes.set_xlabel("" if named else "agent")
