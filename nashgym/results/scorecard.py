"""The result of a stress test, and its folder."""

import io
import math
import re
import shlex
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from nashgym.constraints.base import CONSTRAINTS
from nashgym.core.arrays import Floats, Json
from nashgym.core.display import (
    Alert,
    Block,
    Displayable,
    Table,
    counted,
    finite_or_none,
    listing,
    number,
    ratio_text,
    weights_text,
)
from nashgym.core.instance import EACH_RUN, Instance, is_told_totals, origin_of
from nashgym.core.specs import Parameters, split_spec, with_parameters
from nashgym.files import save
from nashgym.game.game import GameOptions
from nashgym.game.randomness import DOES_NOT_REPEAT
from nashgym.results.fault import BREACH, MODERATE_VALUES, Fault, has_extreme_values, span_of
from nashgym.results.floor import floor_text
from nashgym.results.growth import falls, fits_of
from nashgym.results.narration import on_doubts, on_estimate, part_text
from nashgym.results.replay import WrongPredictions
from nashgym.storage.atomic import write_atomically, write_json
from nashgym.storage.documents import as_declared
from nashgym.storage.floor_library import floor_for
from nashgym.storage.instance_json import from_document, to_document

FORMAT = "nashgym-stress"
VERSION = 3
RECORD = "stress.json"
WORST = "worst"  # the folder of the worst instances
# The record leaves a larger instance to its file, and its shares to this one, by that file's stem.
SHARES = "shares.npz"
_MOST_INLINE_VALUES = 1024
CASE_LISTS = ("worst", "weighted", "further")

_FELL_SHORT = "search fell short"
_SEE_RANGE = "--value-range keeps to the values that you care about"
_SLIGHT_FALL = 0.005  # a find may lose this part when it is enlarged and moved off its ties
_FITTED_SIZES = 3  # the largest; a rule that looks good with few agents would flatten the fit
_LONGEST_SLUG = 100  # characters, well within what a file's name may have
_UNITS = (("days", 86_400), ("h", 3600), ("min", 60))
_PLAIN = (
    "allocator", "finished", "randomised", "probes", "traits", "average", "notes", "parameters",
    "max_ratio", "left_out", "required", "breach_searches",
)  # fmt: skip
_PLAIN_OF_A_CASE = (
    "evaluations", "rivals", "file", "floor", "agents", "items", "constraint", "seconds",
    "found_by", "verified", "has_gradient", "was_rising", "reach", "better_than", "undecided",
    "shipped", "value_range", "without_extremes", "doubts",
)  # fmt: skip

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


@dataclass(frozen=True)
class WorstCase:
    """The hardest instance found in one game, beside the published allocators' worst ratios.

    Attributes:
        instance, shares, ratio: the instance, the allocator's play and its ratio.
        agents, items, constraint: the game.
        evaluations, seconds: what the allocator's search took.
        rivals: the ratio found for each published allocator.
        shipped: whether those are from the long searches that come with nashgym. If not, each had
            at least as many evaluations.
        floor: the highest known floor of the game.
        file: where the instance is saved.
        found_by: the construction, floor, record or method of search.
        verified: whether the instance passed the exact check. There is no time for a large one.
        has_gradient, was_rising: whether search could climb, and whether it had yet to settle.
        doubts: why the search may have fallen well short. With any, no lead counts as clear.
        reach: the part of the log of the worst ratio that such a search is trusted to find.
        better_than: the rivals that the allocator leads by more than that could explain.
        undecided: the other rivals that it leads, with the seconds of search that the lead needs,
            or None if no search would settle it.
        value_range: the least and the most that a positive value could be, if that was limited.
        without_extremes: for each allocator whose instance rests on extreme values, its ratio
            when those are made moderate.
        wrong_predictions: as in a `Replay`.
        score, interval, starved_fraction: the same, for an estimate; otherwise None.
    """

    instance: Instance
    shares: Floats
    evaluations: int
    rivals: dict[str, float | None]
    file: str | None = None
    seconds: float | None = field(default=None, kw_only=True)
    shipped: bool = field(default=False, kw_only=True)
    found_by: str | None = field(default=None, kw_only=True)
    verified: bool | None = field(default=None, kw_only=True)
    has_gradient: bool | None = field(default=None, kw_only=True)
    was_rising: bool | None = field(default=None, kw_only=True)
    doubts: list[str] = field(default_factory=list, kw_only=True)
    reach: float | None = field(default=None, kw_only=True)
    better_than: list[str] = field(default_factory=list, kw_only=True)
    undecided: dict[str, float | None] = field(default_factory=dict, kw_only=True)
    value_range: list[float] | None = field(default=None, kw_only=True)
    without_extremes: dict[str, float] = field(default_factory=dict, kw_only=True)
    wrong_predictions: WrongPredictions | None = field(default=None, kw_only=True)

    @property
    def ratio(self) -> float | None:
        return origin_of(self.instance).ratio

    @property
    def score(self) -> str | None:
        return origin_of(self.instance).score

    @property
    def interval(self) -> tuple[float, float] | None:
        return origin_of(self.instance).interval

    @property
    def starved_fraction(self) -> float | None:
        return origin_of(self.instance).starved_fraction

    @property
    def agents(self) -> int:
        return self.instance.agents

    @property
    def items(self) -> int:
        return self.instance.items

    @property
    def constraint(self) -> str:
        return str(origin_of(self.instance).constraint)

    @property
    def floor(self) -> float | None:
        """The highest ratio that every allocator is known to have in this game."""
        origin = origin_of(self.instance)
        is_plain = origin.objective == "nash" and self.value_range is None
        if not (is_plain and CONSTRAINTS.is_built_in(self.constraint)):
            return None
        options = GameOptions(
            constraint=self.constraint,
            agents=self.agents,
            items=self.items,
            weights=self.instance.weights,
            predictions=origin.prediction_mode,
        )
        known = floor_for(options.make())
        return known.floor if known else None

    @property
    def game(self) -> str:
        """The game in words, without its size."""
        instance = self.instance
        parts = [self.constraint]
        if not instance.has_equal_weights:
            parts.append(f"weights {weights_text(instance.weights)}")
        if (objective := origin_of(instance).objective) != "nash":
            parts.append(f"objective {objective}")
        if is_told_totals(instance):
            parts.append("exact predictions")
        if self.value_range:
            parts.append("values {:.3g} to {:.3g}".format(*self.value_range))
        return ", ".join(parts)

    @property
    def is_large(self) -> bool:
        return self.instance.values.size > _MOST_INLINE_VALUES

    def to_json(self, *, inline: bool = True) -> Json:
        """Return its fields.

        Args:
            inline: if False, a large instance is left to its file.
        """
        is_inline = inline or not (self.file and self.is_large)
        return {
            "ratio": finite_or_none(self.ratio),
            **{name: getattr(self, name) for name in _PLAIN_OF_A_CASE},
            **{name: getattr(self, name) for name in ("score", "interval", "starved_fraction")},
            "wrong_predictions": self.wrong_predictions and self.wrong_predictions.to_json(),
            "instance": to_document(self.instance) if is_inline else None,
            "shares": self.shares.tolist() if is_inline else None,
        }

    @classmethod
    def from_json(cls, document: Json) -> "WorstCase":
        """Return the case that `to_json` gave, with its instance inline."""
        case: WorstCase = as_declared(cls, document, "case", {Instance: from_document})
        return case


@dataclass(frozen=True, repr=False)
class Scorecard(Displayable):
    """What a stress test found. A ratio of None means that an agent starved.

    Attributes:
        allocator: its spec.
        parameters: its own and the published allocators', by spec, as they were played.
        randomised: whether its shares depend on chance, so that its ratios are estimates.
        probes: how many instances were checked for soundness.
        faults: the soundness faults and the broken claims.
        max_ratio: the claimed maximum, which covers the games of `worst`.
        required: the objective that must not exceed 1 in those games. A breach is a fault.
        breach_searches: the evaluations of the search for a breach, by game.
        worst: the hardest instance of each game that was asked for.
        weighted: the same for a game with unequal weights.
        further: the same for the games with more agents, and with wrong predictions.
        cases: those three lists together.
        left_out: the further games and the averages that were not played, each with its reason.
        average: the ratio of each allocator on each stochastic input.
        traits: whether it had each of the properties that people tend to assume.
        notes: the checks that did not run and why, and whether a seed fails to repeat it.
        finished: False after Ctrl-C.
    """

    allocator: str
    randomised: bool = False
    probes: int = 0
    faults: list[Fault] = field(default_factory=list)
    worst: list[WorstCase] = field(default_factory=list)
    average: dict[str, dict[str, float | None]] = field(default_factory=dict)
    traits: dict[str, bool] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    finished: bool = True
    weighted: list[WorstCase] = field(default_factory=list)
    further: list[WorstCase] = field(default_factory=list, kw_only=True)
    left_out: dict[str, str] = field(default_factory=dict, kw_only=True)
    parameters: dict[str, Parameters] = field(default_factory=dict, kw_only=True)
    max_ratio: float | None = field(default=None, kw_only=True)
    required: str | None = field(default=None, kw_only=True)
    breach_searches: dict[str, int] = field(default_factory=dict, kw_only=True)

    @property
    def passed(self) -> bool:
        is_checked = self.probes > 0 and (not self.required or bool(self.breach_searches))
        return self.finished and is_checked and not self.faults

    @property
    def cases(self) -> list[WorstCase]:
        return [*self.worst, *self.further, *self.weighted]

    def by_game(self) -> dict[str, list[WorstCase]]:
        """Return the cases of each game, from the fewest agents to the most."""
        games: dict[str, list[WorstCase]] = {}
        for case in self.cases:
            games.setdefault(case.game, []).append(case)
        return {game: sorted(cases, key=lambda case: case.agents) for game, cases in games.items()}

    def full_spec(self, allocator: str) -> str:
        """Return the spec of one of its allocators with all the parameters that were played.

        Args:
            allocator: the spec of the rule, or of a published one.
        """
        return with_parameters(allocator, self.parameters.get(allocator))

    def verdict(self) -> list[Block]:
        """Return whether it passed, each fault, and how its ratio grows in each game."""
        blocks = [self._headline()]
        for fault in self.faults:
            blocks += fault.lines()
            if has_extreme_values(fault.instance):
                blocks.append(f"    its instance has {_span_text(fault.instance)}; {_SEE_RANGE}")
        blocks += self._on_the_requirement()
        for cases in self.by_game().values():
            blocks += self._game_verdict(cases)
        return [*blocks, *self._beyond_the_claim()]

    def summary(self) -> list[Block]:
        blocks = self.verdict()
        if self.randomised:
            is_each = any(case.score == EACH_RUN for case in self.cases)
            source = "each of" if is_each else "its mean shares over"
            blocks.append(f"It is randomised: its ratios are estimates, from {source} many runs.")
        blocks += map(self._table, self.by_game().values())
        blocks += self._legend()
        if self.average:
            rows = [
                [self.full_spec(name), *map(ratio_text, ratios.values())]
                for name, ratios in self.average.items()
            ]
            header = ["allocator", *next(iter(self.average.values()))]
            blocks.append(Table(header, rows, "Average case: ratio on stochastic inputs"))
        if self.traits:
            traits = [
                f"{trait}: {'yes, on the probes' if holds else 'NO'}"
                for trait, holds in self.traits.items()
            ]
            blocks.append(f"Traits: {'; '.join(traits)}")
        return [*blocks, *self._omissions(), *self.notes]

    def _headline(self) -> Block:
        name = self.full_spec(self.allocator)
        if self.faults:
            return Alert(f"{name}: FAILED, with {counted(len(self.faults), 'fault')}")
        if not self.probes:
            return Alert(f"{name}: NOT checked, because no probe ran")
        sound = f"no fault found in {self.probes:,} probes, {counted(len(self.cases), 'game')}"
        if self.left_out or any(note != DOES_NOT_REPEAT for note in self.notes):
            sound += ", but not every check ran (see the end)"
        if not self.cases:
            return f"{name}: {sound}"
        worst = max(self.cases, key=lambda case: case.ratio or math.inf)
        agents = counted(worst.agents, "agent")
        if worst.ratio is None:
            return f"{name}: its ratio is unbounded with {agents}; {sound}"
        verb = "is" if worst is self.by_game()[worst.game][0] else "grows to"
        found = f"the worst ratio found {verb} {number(worst.ratio)} with {agents}"
        wrong = " and wrong predictions" if worst.wrong_predictions else ""
        if any(case.starved_fraction for case in self.cases):
            wrong += ", without the runs that starve an agent"
        return f"{name}: {found}{wrong}; {sound}"

    def _on_the_requirement(self) -> list[Block]:
        searches = self.breach_searches
        if not self.required or any(fault.kind == BREACH for fault in self.faults):
            return []
        if not searches:
            return [Alert(f"{self.required} is NOT checked, because no search for a breach ended.")]
        plays = counted(sum(searches.values()), "play")
        where = counted(len(searches), "game") if len(searches) > 1 else next(iter(searches))
        return [f"No breach of {self.required} was found in {plays} of {where}. That is no proof."]

    def _game_verdict(self, cases: list[WorstCase]) -> Iterator[Block]:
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
        if extreme := [case for case in cases if self.allocator in case.without_extremes]:
            case = extreme[-1]
            moderate = number(case.without_extremes[self.allocator])
            yield (
                f"    With {case.agents} agents it rests on {_span_text(case.instance)}. Made "
                f"moderate, that instance gives {moderate}; {_SEE_RANGE}."
            )

    def _beyond_the_claim(self) -> list[Block]:
        cap = self.max_ratio or math.inf
        above = [case for case in self.further + self.weighted if (case.ratio or math.inf) > cap]
        if not above:
            return []
        case = max(above, key=lambda case: case.ratio or math.inf)
        return [
            Alert(
                f"The claimed maximum of {cap:g} covers only the games that were asked for. With "
                f"{case.agents} agents under {case.game}, it has {ratio_text(case.ratio, 3)}."
            )
        ]

    def _table(self, cases: list[WorstCase]) -> Table:
        ratios = {name: [case.rivals[name] for case in cases] for name in cases[0].rivals}
        ratios[self.allocator] = [case.ratio for case in cases]  # last, so that it loses a tie
        ranked = {name: row[-1] for name, row in ratios.items()}
        if cases[-1].starved_fraction:  # its ratio leaves out its worst runs
            ranked[self.allocator] = None
        sizes = [case.agents for case in cases]
        rows = [
            [
                ("→ " if name == self.allocator else "") + self.full_spec(name),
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

    def _legend(self) -> list[Block]:
        cases = self.cases
        if not cases:
            return []
        names = [self.allocator, *cases[0].rivals]
        used = "".join(_marks(name, case) for name in names for case in cases)
        lines: list[Block] = [f"{mark} {text}" for mark, text in _LEGEND.items() if mark in used]
        shipped = "are from long searches that come with nashgym"
        afresh = "had at least as many evaluations as this rule"
        source = shipped if all(case.shipped for case in cases) else afresh
        if 0 < sum(case.shipped for case in cases) < len(cases):
            source = f"{shipped}, or in other games {afresh}"
        lines.append(
            "A ratio found is a lower bound on the worst case, and a longer search may find worse. "
            f"The published rules' rows {source}."
        )
        unchecked = [case for case in cases if case.verified is False]
        if unchecked and not self.randomised:
            sizes = listing([str(agents) for agents in sorted({c.agents for c in unchecked})])
            lines.append(
                f"{len(unchecked)} of its {len(cases)} instances, with {sizes} agents, have passed "
                "no exact check yet; run verify on their files before you quote them."
            )
        return lines

    def _omissions(self) -> list[Block]:
        by_reason: dict[str, list[str]] = {}
        for what, reason in self.left_out.items():
            by_reason.setdefault(reason, []).append(what)
        return [
            f"Left out, because {reason}: {'; '.join(omitted)}."
            for reason, omitted in by_reason.items()
        ]

    def to_json(self) -> Json:
        return {
            "format": FORMAT,
            "version": VERSION,
            "passed": self.passed,
            **{name: getattr(self, name) for name in _PLAIN},
            "faults": [fault.to_json() for fault in self.faults],
            "worst": [case.to_json() for case in self.worst],
            "weighted": [case.to_json() for case in self.weighted],
            "further": [case.to_json(inline=False) for case in self.further],
        }


def instance_files_in(out: Path) -> list[Path]:
    """Return the instances that a scorecard keeps beside its record, which a new one replaces."""
    patterns = ("faults/[0-9]-*.json", f"{WORST}/*-[0-9]*x[0-9]*.json", SHARES)
    return [path for pattern in patterns for path in out.glob(pattern)]


def write_scorecard(
    card: Scorecard, out: Path, case_options: list[str], run_options: list[str]
) -> Scorecard:
    """Save the scorecard and its instances, and return a copy that names their files.

    `case_options` repeat a fault on its instance, and `run_options` repeat the whole run.
    """

    def saved_fault(number: int, fault: Fault) -> Fault:
        path = out / "faults" / f"{number}-{_slug(fault.kind)}.json"
        file = str(save(fault.instance, path, overwrite=True))
        scope = ["--case", file, *case_options] if fault.recurs_alone else run_options
        command = shlex.join(["nashgym", "stress", card.allocator, *scope])
        return replace(fault, file=file, command=command)

    def saved_case(case: WorstCase, prefix: str = "") -> WorstCase:
        path = out / WORST / f"{prefix}{_slug(case.constraint)}-{case.agents}x{case.items}.json"
        return replace(case, file=str(save(case.instance, path, overwrite=True)))

    if (out / RECORD).exists():  # it is being replaced, and its instances with it
        for stale in instance_files_in(out):
            stale.unlink()
    saved = replace(
        card,
        faults=[saved_fault(number, fault) for number, fault in enumerate(card.faults, 1)],
        worst=[saved_case(case) for case in card.worst],
        weighted=[saved_case(case, "weighted-") for case in card.weighted],
        further=[saved_case(case) for case in card.further],
    )
    if large := {Path(str(case.file)).stem: case.shares for case in saved.cases if case.is_large}:
        buffer = io.BytesIO()
        np.savez_compressed(buffer, **large)  # type: ignore[arg-type]
        write_atomically(out / SHARES, buffer.getvalue())
    record = replace(saved, worst=[], weighted=[], further=[]).to_json()
    for name in CASE_LISTS:
        record[name] = [case.to_json(inline=False) for case in getattr(saved, name)]
    write_json(out / RECORD, record)
    return saved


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


def _span_text(instance: Instance) -> str:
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


def _slug(text: str) -> str:
    return re.sub(r"[^a-z0-9.]+", "-", text.lower())[-_LONGEST_SLUG:].lstrip("-.")
