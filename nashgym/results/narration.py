"""A replay in words and tables. Items and agents count from 1 here."""

import itertools
import math
from collections.abc import Iterable, Sequence

import numpy as np

from nashgym.core.arrays import Floats
from nashgym.core.display import Alert, Table, listing, number, ratio_text, size_text, weights_text
from nashgym.core.instance import EACH_RUN, Instance, is_told_totals
from nashgym.core.specs import Parameters, text_of
from nashgym.game.outcome import TITLES, Outcome, ScoredPlay
from nashgym.numeric.solvers.optimum import Optimum

NOT_REPEATABLE = (
    "The allocator plays one instance in different ways: it is randomised, or keeps state between "
    "episodes"
)

IN_DOUBT = " (in doubt)"
ON_WRONG_PREDICTIONS = " (wrong predictions)"  # follows a ratio in a table

# A table should fit a terminal. A longer stream is shown as `_PERIODS` rows.
_MOST_ROWS = 40
_MOST_COLUMNS = 10
_PERIODS = 10
# A loss below this part of an agent's utility is the solver's noise.
_NO_LOSS = 1e-9
# The items that an agent lost "mainly" on make up this part of its loss.
_MAIN_PART = 0.8
_MOST_NAMED_ITEMS = 6  # more are given as a range
_LEAST_DIVISOR = 1e-320  # an optimum may give an agent nothing


def size_of(instance: Instance) -> str:
    return size_text(instance.agents, instance.items)


def on_doubts(doubts: Sequence[str], where: str = "") -> list[str]:
    """Return the line that says why a search may have fallen short, if it has doubts."""
    opening = f"In doubt{where}: the worst case may be well above what was found."
    return [" ".join([opening, *doubts])] if doubts else []


def on_parameters(parameters: Parameters, title: str = "Parameters") -> list[str]:
    pairs = ", ".join(f"{name}={text_of(value)}" for name, value in parameters.items())
    return [f"{title}: {pairs}"] if pairs else []


def on_estimate(
    score: str,
    interval: Sequence[float | None] | None,
    starved_fraction: float | None,
    subject: str = "It",
) -> list[str]:
    """Return what an estimate is of, and how sure it is. An end that is None is unbounded."""
    if score == EACH_RUN:
        text = f"{subject} is the geometric mean of each run's own ratio (--score {score})"
    else:
        text = f"{subject} is that of the mean shares (--score {score})"
    lines = [
        f"{text}, with a 95% interval of {interval_text(interval)}." if interval else f"{text}."
    ]
    if starved_fraction == 1:
        lines.append(Alert("Every run starves an agent."))
    elif starved_fraction:
        lines.append(
            Alert(
                f"{part_text(starved_fraction)} of the runs starve an agent, so the mean of all is "
                "unbounded. The ratio is that of the rest."
            )
        )
    return lines


def interval_text(interval: Sequence[float | None]) -> str:
    return " to ".join(
        "infinity" if end in (None, math.inf) else ratio_text(end) for end in interval
    )


def part_text(fraction: float) -> str:
    return f"{100 * fraction:.3g}%"


def starvation_mark(starved_fraction: float | None) -> str:
    """Return what follows a ratio in a table, if it leaves out the runs that starve an agent."""
    return f" ({part_text(starved_fraction)} of runs starve)" if starved_fraction else ""


def on_predictions(instance: Instance) -> list[str]:
    """Return notes on the predictions, to which a ratio may owe everything."""
    if is_told_totals(instance) and instance.has_exact_predictions:
        return ["The predictions are exact: the allocator is told this instance's own totals."]
    if instance.predictions is None:
        return ["No predictions are stored, so the true totals serve as predictions."]
    if instance.has_exact_predictions:
        return []
    with np.errstate(over="ignore"):
        errors = instance.totals / instance.predictions
    span = " to ".join(dict.fromkeys(f"{error:.4g}" for error in (errors.min(), errors.max())))
    told = weights_text(instance.predictions)
    return [f"The predictions are off: {told} was announced, and the totals are {span} times that."]


def on_idle_items(instance: Instance) -> list[str]:
    """Return a note for an allocator that reads the number of items, if fewer reach it."""
    seen = int(instance.values.any(axis=1).sum())
    text = (
        f"The allocator is told of {instance.items:,} items and sees {seen:,}, since nobody values "
        "the rest. It plays as if those came last, and may play otherwise without them."
    )
    return [text] if seen < instance.items else []


def on_underflow(replay: Outcome) -> list[str]:
    instance = replay.instance
    fed = [i for i in replay.starved if (replay.shares[:, i][instance.worth[:, i] > 0]).any()]
    names = listing([instance.agent_label(agent) for agent in fed])
    text = f"Not truly starved: {names} got a utility too small for a float. Run verify."
    return [Alert(text)] if fed else []


def headline(replay: ScoredPlay, title: str) -> str:
    names = listing([replay.instance.agent_label(agent) for agent in replay.starved])
    if math.isinf(replay.ratio) and not names:
        return f"The {title} is unbounded"
    if math.isinf(replay.ratio):
        return f"Starved: {names} got nothing, so the {title} is unbounded"
    starved = f"; starved: {names}" if names else ""
    return f"{title[0].upper()}{title[1:]}: {ratio_text(replay.ratio, 6)}{starved}"


def who_lost(replay: ScoredPlay) -> str:
    instance = replay.instance
    kept = replay.kept
    agent = int(kept.argmin())
    if kept[agent] > 1 - _NO_LOSS:
        return "Nobody lost: every agent got its utility in the optimum."
    missed_shares = np.maximum(replay.hindsight.shares - replay.shares, 0)[:, agent]
    missed = missed_shares * instance.worth[:, agent]
    worst_first = np.argsort(-missed, kind="stable")
    needed = int(np.searchsorted(missed[worst_first].cumsum(), _MAIN_PART * missed.sum())) + 1
    items = np.sort(worst_first[:needed]) + 1
    if needed > _MOST_NAMED_ITEMS:
        where = f"{needed:,} items between item {items[0]:,} and item {items[-1]:,}"
    else:
        where = f"{'items' if needed > 1 else 'item'} {listing([f'{item:,}' for item in items])}"
    losers = int((kept < 1 - _NO_LOSS).sum())
    return (
        f"{losers:,} of {instance.agents:,} agents lost. "
        f"Worst off is {instance.agent_label(agent)}, "
        f"with {100 * kept[agent]:.3g}% of its optimal utility; it lost mainly on {where}."
    )


def item_table(replay: ScoredPlay) -> Table:
    instance = replay.instance
    if instance.items > _MOST_ROWS:
        return _period_table(replay)
    optimal = replay.hindsight.shares
    shown = shown_agents(replay, _MOST_COLUMNS)
    columns = [
        [f"{item + 1}" for item in range(instance.items)],
        [f"{supply:.3g}" for supply in instance.supplies],
        _aligned(instance.values[:, shown], "{:.3g}"),
        _aligned(replay.shares[:, shown], "{:.2f}"),
        _aligned(optimal[:, shown], "{:.2f}"),
    ]
    header = ["item", "supply", "values", "allocator's shares", "optimum's shares"]
    if (instance.supplies == 1).all():
        del columns[1], header[1]
    title = ""
    if len(shown) < instance.agents:
        title = f"Agents {', '.join(str(agent + 1) for agent in shown)}, who lost most"
    return Table(header, list(zip(*columns, strict=True)), title)


def agent_table(replay: ScoredPlay) -> Table:
    instance = replay.instance
    optimal = replay.hindsight.utilities
    shown = shown_agents(replay, _MOST_ROWS)
    rows = [
        [
            instance.agent_label(agent),
            number(instance.totals[agent]),
            number(replay.utilities[agent]),
            number(optimal[agent]),
            f"{100 * float(replay.kept[agent]):.4g}%" if optimal[agent] else "–",
        ]
        for agent in shown
    ]
    header = ["agent", "total value", "utility", "in the optimum", "got"]
    if not instance.has_equal_weights:
        header.insert(1, "weight")
        for row, agent in zip(rows, shown, strict=True):
            row.insert(1, number(instance.weights[agent]))
    title = f"The {len(shown)} agents who lost most" if len(shown) < instance.agents else ""
    return Table(header, rows, title)


def measures_line(measures: dict[str, float | None]) -> str:
    return "Also: " + ", ".join(
        f"{TITLES[name]} {number(value)}" for name, value in measures.items()
    )


def instance_line(instance: Instance, optimum: Optimum) -> str:
    return (
        f"Instance: λ* = {instance.balance:.4g}, μ* = {optimum.impartiality:.4g}, "
        f"ε = {instance.epsilon:.4g}; duality gap {optimum.gap:.1g}"
    )


def shown_agents(replay: ScoredPlay, most: int) -> list[int]:
    return sorted(np.argsort(replay.kept, kind="stable")[:most].tolist())


def _aligned(table: Floats, style: str) -> list[str]:
    def texts(row: Iterable[float]) -> list[str]:
        return [style.format(entry) if entry else "." for entry in row]

    cells = [texts(row) for row in table]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    return [" ".join(map(str.rjust, row, widths)) for row in cells]


def _period_table(replay: ScoredPlay) -> Table:
    instance = replay.instance
    optimum = replay.hindsight
    edges = np.linspace(0, instance.items, _PERIODS + 1).astype(int)
    rows = []
    for first, end in itertools.pairwise(edges):
        got = (replay.shares[first:end] * instance.worth[first:end]).sum(axis=0)
        due = (optimum.shares[first:end] * instance.worth[first:end]).sum(axis=0)
        shortfall = np.maximum(due - got, 0) / np.maximum(optimum.utilities, _LEAST_DIVISOR)
        agent = int(shortfall.argmax())
        loser = instance.agent_label(agent) if shortfall[agent] > _NO_LOSS else "nobody"
        rows.append([f"{first + 1:,}–{end:,}", loser, f"{100 * max(shortfall[agent], 0):.3g}%"])
    return Table(["items", "who lost most", "loss, of its optimal utility"], rows)
