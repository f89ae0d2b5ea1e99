"""The result of a stress test."""

import math
from dataclasses import dataclass, field

from nashgym.core.arrays import Json
from nashgym.core.display import Alert, Block, Displayable, Table, counted, number, ratio_text
from nashgym.core.instance import EACH_RUN
from nashgym.core.specs import Parameters, with_parameters
from nashgym.game.randomness import DOES_NOT_REPEAT
from nashgym.results import standings
from nashgym.results.fault import BREACH, Fault, has_extreme_values
from nashgym.results.worst_case import WorstCase

FORMAT = "nashgym-stress"
VERSION = 3

_PLAIN = (
    "allocator", "finished", "randomised", "probes", "traits", "average", "notes", "parameters",
    "max_ratio", "left_out", "required", "breach_searches",
)  # fmt: skip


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
                span = standings.span_text(fault.instance)
                blocks.append(f"    its instance has {span}; {standings.SEE_RANGE}")
        blocks += self._on_the_requirement()
        for cases in self.by_game().values():
            blocks += standings.verdict(self.allocator, cases)
        return [*blocks, *self._beyond_the_claim()]

    def summary(self) -> list[Block]:
        blocks = self.verdict()
        if self.randomised:
            is_each = any(case.score == EACH_RUN for case in self.cases)
            source = "each of" if is_each else "its mean shares over"
            blocks.append(f"It is randomised: its ratios are estimates, from {source} many runs.")
        for cases in self.by_game().values():
            blocks.append(standings.table(self.allocator, cases, self.full_spec))
        blocks += standings.legend(self.allocator, self.cases, is_randomised=self.randomised)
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
        probes = counted(self.probes, "probe")
        sound = f"no fault found in {probes}, {counted(len(self.cases), 'game')}"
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
