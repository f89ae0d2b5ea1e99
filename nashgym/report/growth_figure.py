"""The figure of a growth curve."""

import math
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from nashgym.report.style import (
    COLOURS,
    FLOOR_LINE,
    count_scale,
    label,
    mark_unbounded,
    new_figure,
    ratio_scale_from_1,
    series,
    tidy,
)
from nashgym.results.growth import Growth, read_growth
from nashgym.storage.atomic import PathLike

_MOST_CONSTRUCTIONS, _MOST_TICKS = 4, 10


def plot_growth(growth: Growth | PathLike) -> Figure:
    """The worst ratio found, its best fit, the guarantees and the papers' hardest constructions.

    Args:
        growth: what `growth` returned, or its folder.
    """
    growth = growth if isinstance(growth, Growth) else read_growth(Path(growth))
    figure = new_figure(7.5, 5.4)
    axes = figure.subplots()
    _draw_found(axes, growth)
    _draw_bounds(axes, growth)
    _draw_constructions(axes, growth)
    tidy(axes, xlabel=label(growth.key), ylabel="ratio")
    axes.set_title(label(growth.title, 80), fontsize=11, pad=22)
    values = [point.value for point in growth.points]
    if min(values) > 0:
        count_scale(axes, values[:: math.ceil(len(values) / _MOST_TICKS)])
    axes.xaxis.set_inverted(growth.is_inverted)
    ratio_scale_from_1(axes)
    if growth.found:
        figure.legend(loc="outside lower center", ncols=2, frameon=False, fontsize=9)
    return figure


def _draw_found(axes: Axes, growth: Growth) -> None:
    values, short = [point.value for point in growth.found], growth.fell_short
    ratios = [point.ratio or math.nan for point in growth.found]
    axes.plot(
        values, ratios, **series(0), linewidth=2.2, zorder=5, label="worst found (lower bounds)"
    )
    starved = [point.value for point in growth.found if point.status == "starved"]
    mark_unbounded(axes, starved, COLOURS[0])
    if short:
        marks = [point.value for point in short], [point.height for point in short]
        axes.plot(*marks, "o", mfc="none", mec="red", ms=12, label="the search fell short")
    for fit in growth.fits[:1]:
        grid = np.geomspace(values[0], values[-1], 100)
        heights = fit.at(np.array([growth.size_at(value) for value in grid]))
        name = f"fit: {fit.formula(growth.symbol)}"
        axes.plot(grid, heights, color=COLOURS[5], linewidth=5, alpha=0.5, label=label(name))


def _draw_bounds(axes: Axes, growth: Growth) -> None:
    if floors := {point.value: point.floor for point in growth.points if point.floor}:
        axes.plot(*zip(*floors.items(), strict=True), **FLOOR_LINE)
    lines: dict[tuple[str, str], dict[float, float]] = {}
    for point in growth.found:
        for bound in (bound for bound in point.bounds if bound["value"]):
            lines.setdefault((bound["kind"], bound["formula"]), {})[point.value] = bound["value"]
    for index, ((kind, formula), line) in enumerate(lines.items()):
        name = (
            growth.bound_name
            if kind == "finite" or growth.bound_name != "guarantee"
            else f"{kind} bound"
        )
        style = ("--", ":", "-.")[index % 3]
        text = label(f"{name}: {formula}")
        axes.plot(*zip(*line.items(), strict=True), style, marker="_", color="black", label=text)


def _draw_constructions(axes: Axes, growth: Growth) -> None:
    lines: dict[str, dict[float, float]] = {}
    for point in growth.found:
        for name, ratio in point.constructions.items():
            if ratio:
                lines.setdefault(name, {})[point.value] = ratio
    hardest = sorted(lines, key=lambda name: -max(lines[name].values()))[:_MOST_CONSTRUCTIONS]
    for index, name in enumerate(hardest, 1):
        points = zip(*lines[name].items(), strict=True)
        axes.plot(*points, **series(index), linewidth=1, label=f"construction: {name}")
