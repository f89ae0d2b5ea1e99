"""Figures of sweeps, stress tests and training runs. Each takes the result or its folder."""

import math
from collections import defaultdict
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from nashgym.adversaries.learned.folder import CURVE_COLUMNS, Run
from nashgym.allocators.base import ALLOCATORS
from nashgym.constraints.base import CONSTRAINTS
from nashgym.core.display import ratio_text, size_text
from nashgym.core.instance import origin_of
from nashgym.disk.atomic import PathLike
from nashgym.envs.batched import STARVED_LOG_RATIO
from nashgym.game.game import GameOptions, Match
from nashgym.game.home_game import home_text
from nashgym.objectives.base import OBJECTIVES
from nashgym.report.style import (
    BOUND_LINES,
    COLOURS,
    FLOOR_LINE,
    count_scale,
    label,
    mark_unbounded,
    new_figure,
    ratio_scale,
    ratio_scale_from_1,
    series,
    tidy,
)
from nashgym.results.growth import Growth
from nashgym.results.learning import Learning
from nashgym.results.scorecard import Scorecard
from nashgym.results.stored import load_as
from nashgym.results.sweep import Sweep, game_details, severity
from nashgym.results.training import Training
from nashgym.studies.stored_game import records_for
from nashgym.usercode.rules import AllocatorLike, as_rule, is_plain_data

# These keep a figure readable at the width of a page.
_COLUMNS = 3
_MOST_CONSTRUCTIONS = 4
_MOST_TICKS = 10
# In inches: a panel's side, and the room for the legend beside the panels.
_PANEL_SIDE = 3.4
_LEGEND_WIDTH = 3
_LEGEND_LINE_HEIGHT = 0.25
_LEGEND_MARGIN = 1
# The characters that fit on a line of each kind of text.
_PANEL_TITLE_WIDTH = 36
_LEGEND_NAME_WIDTH = 30
_TRAINING_TITLE_WIDTH = 60
_GROWTH_TITLE_WIDTH = 80
_TITLE_PAD = 22  # points, which clear the marks of unbounded ratios
_FIT_POINTS = 100  # enough to look smooth
_BOUND_STYLES = ("--", ":", "-.")
# Above this log ratio, a linear axis would flatten the start of a learning curve.
_LARGEST_LINEAR = 3


class _Point(NamedTuple):
    ratio: float
    bound: float | None = None


# Panel, allocator, agents.
_Panels = dict[str, dict[str, dict[int, _Point]]]


def plot_sweep(sweep: Sweep | PathLike) -> Figure:
    """Draw the worst ratio found over all T against N, with the finite bound on that instance.

    Args:
        sweep: what `sweep` returned, or its folder.
    """
    sweep = load_as(Sweep, sweep)
    panels: _Panels = defaultdict(lambda: defaultdict(dict))
    for row in sorted(filter(severity, sweep.rows), key=severity):
        title = row["constraint"] + game_details(row)
        panels[title][row["allocator"]][row["agents"]] = _Point(severity(row), row["bound"])
    names = list(dict.fromkeys(row["allocator"] for row in sweep.rows))
    return _ratios_by_agents(dict(sorted(panels.items())), names)


def plot_stress(card: Scorecard | PathLike) -> Figure:
    """Draw the worst ratio found against N, beside the published allocators.

    Args:
        card: what `stress` returned, or its folder.
    """
    card = load_as(Scorecard, card)

    def named(spec: str) -> str:
        return card.full_spec(spec).replace(",", ", ")  # so that the legend breaks between them

    panels: _Panels = defaultdict(lambda: defaultdict(dict))
    names = {named(card.allocator): None}
    for case in card.worst + card.further:
        for spec, ratio in ({card.allocator: case.ratio} | case.rivals).items():
            name = named(spec)
            panels[case.game][name][case.agents] = _Point(ratio or math.inf)
            names[name] = None
    return _ratios_by_agents(panels, list(names), highlight=True)


def plot_learning(learning: Learning | PathLike) -> Figure:
    """Draw the worst ratio known of the best network after each round, with each size's floor.

    Args:
        learning: what `learn` returned, or its folder.
    """
    learning = load_as(Learning, learning)
    sizes = learning.game.sizes
    figure = new_figure(7.5, 4)
    axes = figure.subplots()
    seconds, *worst = np.array(learning.run.curve).reshape(-1, 1 + len(sizes)).T
    for index, ((agents, items), log_ratios) in enumerate(zip(sizes, worst, strict=True)):
        style = series(index)
        axes.plot(seconds, np.exp(log_ratios), **style, label=f"{agents} × {items}")
        if learning.finished and (floor := learning.sizes[index].floor):
            axes.axhline(floor, color=style["color"], linestyle=":", linewidth=1)
    has_floors = any(size.floor for size in learning.sizes)
    title = label(f"Learning under {home_text(learning.game)}", _TRAINING_TITLE_WIDTH)
    title += "\nDotted lines are the floors" if has_floors else ""
    if np.max(worst, initial=0) > _LARGEST_LINEAR:
        ratio_scale(axes)
    tidy(axes, title=title, xlabel="seconds", ylabel="worst ratio known in training")
    figure.legend(loc="outside right center", frameon=False)
    return figure


def plot_training(training: Training | PathLike, allocator: AllocatorLike | None = None) -> Figure:
    """Draw the learning curve, beside the hardest record that fits the game.

    For that line, your own allocator must be given.

    Args:
        training: what `train` returned, or its folder.
        allocator: your own, if it trained against one.
    """
    training = load_as(Training, training)
    run = training.run
    figure = new_figure(7.5, 4)
    axes = figure.subplots()
    curve = np.array(run.curve).reshape(-1, CURVE_COLUMNS)
    steps = curve[:, 0]
    log_ratios = curve[:, 2:]
    record = None if run.sizes else _record_log_ratio(run, allocator)
    # A starved agent makes the ratio infinite, so only the reward can be drawn.
    starves = origin_of(training.hardest).ratio is None or record == math.inf
    height = np.asarray if starves else np.exp
    names = ("mean of the training episodes", "deterministic episode", "hardest met so far")
    for column, (name, style) in enumerate(zip(names, (":", "-", "-."), strict=True)):
        line = f"{style}o" if len(curve) == 1 else style
        axes.plot(steps, height(log_ratios[:, column]), line, color=COLOURS[column], label=name)
    if run.restarts:
        bottom = np.zeros(len(run.restarts))
        along = axes.get_xaxis_transform()
        axes.plot(
            run.restarts, bottom, "|", color="grey", markersize=14, transform=along, label="restart"
        )
    if record is not None:
        name = "hardest record" if len(run.allocators) == 1 else "records, mean over the mix"
        name += f": {ratio_text(math.exp(record))}" if record < math.inf else ": starvation"
        level = height(record if record < math.inf else STARVED_LOG_RATIO)
        axes.axhline(float(level), color="black", linestyle="--", linewidth=1, label=name)
    against = label(", ".join(run.allocators), _TRAINING_TITLE_WIDTH)
    title = f"{run.recipe.algorithm.upper()} against {against}\n"
    sizes = ", ".join(f"{agents} × {items}" for agents, items in run.sizes or [])
    size = f"geometric mean over {sizes}" if sizes else size_text(run.agents, run.items)
    title += f"{run.constraint}, {size}"
    measure = f"{run.objective} ratio"
    if starves:
        measure = f"log {measure}; starvation counts {STARVED_LOG_RATIO:g}"
    elif log_ratios.max(initial=0) > _LARGEST_LINEAR:
        ratio_scale(axes)
    tidy(axes, title=title, xlabel="steps", ylabel=measure)
    figure.legend(loc="outside lower center", ncols=2, frameon=False)
    return figure


def _record_log_ratio(run: Run, own: AllocatorLike | None) -> float | None:
    """Return the records' log ratio, or None if none fits or a user's part is not given."""
    given = {rule.spec: rule for rule in map(as_rule, [own] if own else [])}
    if not (
        all(spec in given or is_plain_data(spec) for spec in run.allocators)
        and CONSTRAINTS.is_built_in(run.constraint)
        and OBJECTIVES.is_built_in(run.objective)
    ):
        return None
    game = GameOptions(run.constraint, run.agents, run.items, run.objective, run.weights).make()
    fitting = records_for(game)
    rng = np.random.default_rng(0)
    if not len(fitting):
        return None
    rules = [as_rule(given.get(spec, spec)) for spec in run.allocators]
    return float(np.mean([Match(rule, game).log_ratios(fitting, rng).max() for rule in rules]))


def _ratios_by_agents(panels: _Panels, names: list[str], highlight: bool = False) -> Figure:
    columns = min(max(len(panels), 1), _COLUMNS)
    rows = max(math.ceil(len(panels) / columns), 1)
    width = _PANEL_SIDE * columns + _LEGEND_WIDTH
    legend_height = _LEGEND_LINE_HEIGHT * len(names) + _LEGEND_MARGIN
    figure = new_figure(width, max(_PANEL_SIDE * rows, legend_height))
    for index, (title, lines) in enumerate(panels.items()):
        axes = figure.add_subplot(rows, columns, index + 1)
        for name, points in lines.items():
            _draw_line(
                axes, name, points, names.index(name), is_bold=highlight and name == names[0]
            )
        tidy(axes, xlabel="agents", ylabel="worst ratio found")
        if not any(point.ratio < math.inf for line in lines.values() for point in line.values()):
            axes.tick_params(labelleft=False, left=False, which="both")
        axes.set_title(label(title, _PANEL_TITLE_WIDTH), fontsize=10, pad=_TITLE_PAD)
        count_scale(axes, sorted({agents for points in lines.values() for agents in points}))
        ratio_scale_from_1(axes)
    figure.legend(handles=_legend_keys(panels, names), loc="outside right center", frameon=False)
    return figure


def _legend_keys(panels: _Panels, names: list[str]) -> list[Line2D]:
    """Return a key for each allocator, and for each kind of bound and mark that is drawn."""
    keys = [
        Line2D([], [], **series(index), label=label(name, _LEGEND_NAME_WIDTH))
        for index, name in enumerate(names)
    ]
    drawn = [
        (name, point)
        for lines in panels.values()
        for name, line in lines.items()
        for point in line.values()
    ]
    for kind in sorted({_bound_kind(name) for name, point in drawn if point.bound}):
        keys.append(Line2D([], [], color="grey", **BOUND_LINES[kind], label=kind))
    if any(point.ratio == math.inf for _, point in drawn):
        keys.append(
            Line2D([], [], color="grey", linestyle="", marker="^", label="an agent starves")
        )
    return keys


def _bound_kind(allocator: str) -> str:
    return "guarantee" if ALLOCATORS.is_built_in(allocator) else "conjecture"


def _draw_line(axes: Axes, name: str, points: dict[int, _Point], index: int, is_bold: bool) -> None:
    sizes = sorted(points)
    style = series(index)
    ratios = np.array([points[size].ratio for size in sizes])
    axes.plot(
        sizes, np.where(ratios < np.inf, ratios, np.nan), **style, linewidth=3 if is_bold else 1.2
    )
    bounds = [points[size].bound or np.nan for size in sizes]
    axes.plot(sizes, bounds, **BOUND_LINES[_bound_kind(name)], color=style["color"], linewidth=1)
    mark_unbounded(axes, np.array(sizes)[ratios == np.inf].tolist(), style["color"], index)


def plot_growth(growth: Growth | PathLike) -> Figure:
    """Draw the worst ratio found, its best fit, the guarantees and the hardest constructions.

    Args:
        growth: what `growth` returned, or its folder.
    """
    growth = load_as(Growth, growth)
    figure = new_figure(7.5, 5.4)
    axes = figure.subplots()
    _draw_found(axes, growth)
    _draw_bounds(axes, growth)
    _draw_constructions(axes, growth)
    tidy(axes, xlabel=label(growth.key), ylabel="ratio")
    axes.set_title(label(growth.title, _GROWTH_TITLE_WIDTH), fontsize=11, pad=_TITLE_PAD)
    values = [point.value for point in growth.points]
    if min(values) > 0:
        count_scale(axes, values[:: math.ceil(len(values) / _MOST_TICKS)])
    axes.xaxis.set_inverted(growth.is_inverted)
    ratio_scale_from_1(axes)
    if growth.found:
        figure.legend(loc="outside lower center", ncols=2, frameon=False, fontsize=9)
    return figure


def _draw_found(axes: Axes, growth: Growth) -> None:
    values = [point.value for point in growth.found]
    short = growth.fell_short
    ratios = [point.ratio or math.nan for point in growth.found]
    axes.plot(
        values, ratios, **series(0), linewidth=2.2, zorder=5, label="worst found (lower bounds)"
    )
    starved = [point.value for point in growth.found if point.status == "starved"]
    mark_unbounded(axes, starved, COLOURS[0])
    if short:
        places = [point.value for point in short]
        heights = [point.height for point in short]
        axes.plot(places, heights, "o", mfc="none", mec="red", ms=12, label="the search fell short")
    for fit in growth.fits[:1]:
        grid = np.geomspace(values[0], values[-1], _FIT_POINTS)
        fitted = fit.at(np.array([growth.size_at(value) for value in grid]))
        name = f"fit: {fit.formula(growth.symbol)}"
        axes.plot(grid, fitted, color=COLOURS[5], linewidth=5, alpha=0.5, label=label(name))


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
        style = _BOUND_STYLES[index % len(_BOUND_STYLES)]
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
