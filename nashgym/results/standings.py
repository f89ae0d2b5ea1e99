"""The sentences and tables that set a stressed rule beside the published ones.

The cases of one game come from the fewest agents to the most, and `allocator` is the rule's spec.
"""

import math
from collections.abc import Callable, Iterator

from nashgym.core.display import Block, Table, counted, listing, number, ratio_text
from nashgym.core.instance import Instance, origin_of
from nashgym.core.specs import split_spec
from nashgym.results.fault import MODERATE_VALUES, span_of
from nashgym.results.floor import floor_text
from nashgym.results.growth import falls, fits_of
from nashgym.results.narration import on_doubts, on_estimate, part_text
from nashgym.results.worst_case import WorstCase

SEE_RANGE = "--value-range keeps to the values that you care about"
_FELL_SHORT = "search fell short"
_SLIGHT_FALL = 0.005  # a find may lose this part when it is enlarged and moved off its ties
_FITTED_SIZES = 3  # the largest; a rule that looks good with few agents would flatten the fit
_UNITS = (("days", 86_400), ("h", 3600), ("min", 60))

# What follows a ratio in a table.
_BETTER = "*"
_UNDECIDED = "?"
_TOO_CLOSE = "≈"
_EXTREME = "!"
_IN_DOUBT = "~"
_LEGEND = {
    _BETTER: "the rule is better than this one, by more than its shorter search could explain",
    _UNDECIDED: "it leads, but a weaker search could explain that; the last row has the search "
    "that the leads need, in that game alone",
    _TOO_CLOSE: "it leads, but by too little for any search to settle, or with no gradient",
    _IN_DOUBT: "its search had a doubt, so in that game it is called better than no rule",
    _EXTREME: f"the instance rests on values outside {MODERATE_VALUES[0]:g} to "
    f"{MODERATE_VALUES[1]:g}; see --value-range",
}


def verdict(allocator: str, cases: list[WorstCase]) -> Iterator[Block]:
    """Yield how the ratio grows in one game, where the rule ranks, and what that rests on."""
    yield f"Under {cases[0].game}: {_growth_text(cases)}"
    if (standing := _standing_text(cases)) is not None:
        yield f"    {standing}"
    if doubted := [case for case in cases if case.doubts]:
        sizes = listing([str(case.agents) for case in doubted], most=len(doubted))
        (line,) = on_doubts(_doubts_by_size(doubted), f" with {sizes} agents")
        yield f"    {line}"
    if (last := cases[-1]).score:
        subject = f"The estimate with {counted(last.agents, 'agent')}"
        for line in on_estimate(last.score, last.interval, last.starved_fraction, subject):
            yield type(line)(f"    {line}")
    if misled := [case.wrong_predictions for case in cases if case.wrong_predictions]:
        yield f"    {misled[-1].sentence()}"
    if extreme := [case for case in cases if allocator in case.without_extremes]:
        case = extreme[-1]
        moderate = number(case.without_extremes[allocator])
        yield (
            f"    With {case.agents} agents it rests on {span_text(case.instance)}. Made "
            f"moderate, that instance gives {moderate}; {SEE_RANGE}."
        )


def table(allocator: str, cases: list[WorstCase], full_spec: Callable[[str], str]) -> Table:
    """Return the ranking in one game, with a row for each allocator and a column for each size."""
    ratios = {name: [case.rivals[name] for case in cases] for name in cases[0].rivals}
    ratios[allocator] = [case.ratio for case in cases]  # last, so that it loses a tie
    ranked = {name: row[-1] for name, row in ratios.items()}
    if cases[-1].starved_fraction:  # its ratio leaves out its worst runs
        ranked[allocator] = None
    sizes = [case.agents for case in cases]
    rows = [
        [
            ("→ " if name == allocator else "") + full_spec(name),
            *(
                f"{ratio_text(ratio, 3)} {_marks(name, case)}".rstrip()
                for ratio, case in zip(row, cases, strict=True)
            ),
            _growth(sizes, row),
        ]
        for name, row in sorted(ratios.items(), key=lambda pair: _rank_key(ranked[pair[0]]))
    ]
    if any(floors := [case.floor for case in cases]):
        rows.append(["(floor under any allocator)", *(floor_text(f, 3) for f in floors), ""])
    if any(starved := [case.starved_fraction for case in cases]):
        rows.append(["(its runs that starve)", *(part_text(x or 0) for x in starved), ""])
    rows.append(["(its evaluations)", *(f"{case.evaluations:,}" for case in cases), ""])
    needs = [max(filter(None, case.undecided.values()), default=None) for case in cases]
    if any(needs):
        texts = [duration_text(seconds) if seconds else "" for seconds in needs]
        rows.append([f"(search that {_UNDECIDED} needs)", *texts, ""])
    header = ["allocator", *(f"{case.agents} × {case.items}" for case in cases), "growth"]
    title = f"Worst ratio found under {cases[0].game} (agents × items)"
    if not all(case.instance.has_exact_predictions for case in cases):
        title += "; a rule that uses predictions is told wrong ones"
    return Table(header, rows, title)


def legend(allocator: str, cases: list[WorstCase], *, is_randomised: bool) -> list[Block]:
    """Return what the marks in the tables of all these cases mean, and how far to trust them."""
    if not cases:
        return []
    names = [allocator, *cases[0].rivals]
    used = "".join(_marks(name, case) for name in names for case in cases)
    lines: list[Block] = [f"{mark} {text}" for mark, text in _LEGEND.items() if mark in used]
    shipped = "are from earlier searches that come with nashgym"
    afresh = "had at least as many evaluations as this rule"
    source = shipped if all(case.shipped for case in cases) else afresh
    if 0 < sum(case.shipped for case in cases) < len(cases):
        source = f"{shipped}, or in other games {afresh}"
    lines.append(
        "A ratio found is a lower bound on the worst case, and a longer search may find worse. "
        f"The published rules' rows {source}."
    )
    unchecked = [case for case in cases if case.verified is False]
    if unchecked and not is_randomised:
        sizes = listing([str(agents) for agents in sorted({c.agents for c in unchecked})])
        lines.append(
            f"{len(unchecked)} of its {len(cases)} instances, with {sizes} agents, have passed "
            "no exact check yet; run verify on their files before you quote them."
        )
    return lines


def duration_text(seconds: float) -> str:
    """Return a rough duration, in the largest unit of which it is at least two."""
    unit, length = next((pair for pair in _UNITS if seconds >= 2 * pair[1]), ("s", 1))
    return f"{float(f'{seconds / length:.2g}'):,g} {unit}"


def _rank_key(ratio: float | None) -> float:
    return round(ratio, 3) if ratio else math.inf  # as the table shows it


def _marks(name: str, case: WorstCase) -> str:
    marks = _BETTER if name in case.better_than else ""
    if name in case.undecided:
        marks = _UNDECIDED if case.undecided[name] else _TOO_CLOSE
    if case.doubts and name not in case.rivals:
        marks = _IN_DOUBT
    return marks + (_EXTREME if name in case.without_extremes else "")


def _doubts_by_size(cases: list[WorstCase]) -> list[str]:
    """Return each doubt once, with the numbers of agents unless all the cases have it."""
    sizes: dict[str, list[str]] = {}
    for case in cases:
        for doubt in case.doubts:
            sizes.setdefault(doubt, []).append(str(case.agents))
    return [
        doubt if len(agents) == len(cases) else f"{doubt.rstrip('.')} (with {listing(agents)})."
        for doubt, agents in sizes.items()
    ]


def span_text(instance: Instance) -> str:
    return "values from {:.0e} to {:.0e}".format(*span_of(instance))


def _growth_text(cases: list[WorstCase]) -> str:
    """Return how the ratio grows, up to the first game in which it is unbounded."""
    finite = cases[: next((n for n, case in enumerate(cases) if not case.ratio), len(cases))]
    ends = finite[:1] + finite[1:][-1:]
    text = " to ".join(
        f"{number(case.ratio)} with {counted(case.agents, 'agent')}" for case in ends
    )
    if len(finite) < len(cases):
        instance = cases[len(finite)].instance
        names = listing([instance.agent_label(n) for n in origin_of(instance).starved or ()])
        end = f"it starves {names}" if names else "it is unbounded"
        return "; ".join(filter(None, [text, f"with {instance.agents} agents {end}."]))
    if len(cases) == 1:
        return f"{text}."
    growth = _growth([case.agents for case in cases], [case.ratio for case in cases])
    if growth == _FELL_SHORT:
        return f"from {text}; the search fell short in a larger game."
    return f"from {text}, growing as {growth}."


def _standing_text(cases: list[WorstCase]) -> str | None:
    """Return the rule's place in the largest game, and whom it is known to be better than."""
    last = cases[-1]
    if last.reach is None or not last.rivals:
        return None
    ahead = sum(_rank_key(ratio) <= _rank_key(last.ratio) for ratio in last.rivals.values())
    text = f"With {counted(last.agents, 'agent')} it ranks {ahead + 1} of {len(last.rivals) + 1}"
    if not last.reach and last.undecided:
        text += f", on {counted(last.evaluations, 'play')}"
    if last.better_than:
        text += f", and is better than {_names(last.better_than)}"
    if last.undecided:
        leads = counted(len(last.undecided), "other lead" if last.better_than else "lead")
        text += f"; a weaker search could explain {leads}"
    # A smaller game is searched more deeply, but says nothing for a lead that is lost later.
    for case in reversed(cases[:-1]):
        if settled := [spec for spec in case.better_than if spec in last.undecided]:
            return f"{text}. With {case.agents} it is better than {_names(settled)}."
    return f"{text}."


def _names(specs: list[str]) -> str:
    return listing([split_spec(spec)[0] for spec in specs], most=len(specs))


def _growth(agents: list[int], ratios: list[float | None]) -> str:
    """Return the exponent of a power law fitted to the largest games, unless the ratios fall."""
    heights = [ratio or math.inf for ratio in ratios]
    if any(heights[n] < (1 - _SLIGHT_FALL) * max(heights[:n]) for n in falls(heights)):
        return _FELL_SHORT
    if len(set(agents)) < 2 or not all(ratios):
        return "–"
    _, _, power = fits_of(agents[-_FITTED_SIZES:], heights[-_FITTED_SIZES:])
    return f"N^{power.b:.2f}"
