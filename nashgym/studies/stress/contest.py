"""One game of a stress test: the rule's hardest instance, beside those of the published rules.

It runs inside a sandbox.
"""

import math
import time
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from nashgym.adversaries.search.runtime import Budget
from nashgym.core.arrays import Floats
from nashgym.core.display import finite_or_none
from nashgym.core.instance import Instance, Origin, origin_of
from nashgym.game.game import Game, Match
from nashgym.game.outcome import Outcome
from nashgym.game.runs import ONE_RUN, SEARCH_RUNS, Runs
from nashgym.results.bounds import bounds_on
from nashgym.results.fault import MODERATE_VALUES, Fault, has_extreme_values
from nashgym.results.worst_case import WorstCase
from nashgym.storage.floor_library import floor_for
from nashgym.storage.rival_library import Rows, rows_for, rows_near
from nashgym.studies.evaluation import make_replay
from nashgym.studies.stress import margins
from nashgym.studies.stress.checks import Checker
from nashgym.studies.stress.games import Step
from nashgym.studies.stress.hunt import LARGE, NO_GRADIENT, Hardest, Hunt
from nashgym.studies.stress.starts import SMALLER_GAME, Source, made_legal, row_source, sources
from nashgym.studies.stress.value_range import ValueRange, narrowed
from nashgym.usercode.rules import Rule, as_rule

RIVALS = (
    "uniform", "proportional", "myopic-greedy", "set-aside-greedy", "half-and-half:ratio=1",
    "rounded-greedy:ratio=4", "pace",
)  # fmt: skip
RIVALS_TURN = "the published rules' turn"

# Where the published rules are searched too, they get as many evaluations as the rule. Theirs cost
# far less than those of plain Python, except in a large game, where the solve is most of the cost.
_OWN_PART = 0.6
_OWN_PART_IF_LARGE = 0.3
_HARDER = 1e-4  # in log ratio; no table shows less
_RESTS_ON = 0.05  # the part of the log ratio that must go with the extreme values
# The checks for leaks play an instance this often, and may take this part of the game's time.
_EXAMINING_PLAYS = 5
_FOR_EXAMINING = 0.1
_LEAST_FOR_EXAMINING = 0.1  # seconds
_BELOW_THE_FLOOR = "The ratio is below the floor, so a harder instance exists."


@dataclass(frozen=True)
class Carried:
    """What a game leaves to the next larger one."""

    finds: dict[str, list[Floats]] = field(default_factory=dict)  # by rule, the latest first
    scores: dict[str, float] = field(default_factory=dict)  # of the rule's sources
    seconds_an_item: float = 0.0
    lacks_gradient: bool = False  # a larger game may have no time to find that out


class Result(NamedTuple):
    case: WorstCase
    carried: Carried
    fault: Fault | None = None


@dataclass
class Contest:
    """A step with its time. `checker` has the claims that hold in its game."""

    step: Step
    checker: Checker
    carried: Carried
    seconds: float
    seed: int
    elsewhere: dict[str, Floats] = field(default_factory=dict)  # as in `sources`

    @property
    def game(self) -> Game:
        return narrowed(self.step.game, self.step.value_range)

    def run(self, rule: Rule) -> Iterator[Result | str]:
        """Yield the result, if there is a legal instance. A draft or `RIVALS_TURN` comes first."""
        step = self.step
        rivals = [as_rule(spec) for spec in RIVALS if step.kept and spec != rule.spec]
        shipped = {} if step.value_range else rows_for(step.game)
        rows = shipped or rows_near(step.game)
        is_shipped = all(rival.spec in shipped for rival in rivals)
        own = self._new_hunt(rule)
        seconds = self.seconds * (1 if is_shipped else self._own_part(rule))
        began = time.perf_counter()
        own.run(self._sources(rule, rows), seconds)
        if own.best is None:
            return
        if (
            step.kept and is_shipped and not own.match.is_randomised
        ):  # in case the checks outlast the time
            draft = own.hardest(seconds, check=False)
            case = self._case(own, draft, {rival.spec: rows[rival.spec] for rival in rivals})
            yield Result(
                replace(case, shipped=True), self._carried(own, {rule.spec: draft.instance})
            )
        if not is_shipped:
            yield RIVALS_TURN
        hunts = [] if is_shipped else self._hunt_rivals(rivals, own, rows, began + self.seconds)
        hardest = own.hardest(seconds)
        theirs = {hunt.match.allocator.spec: self._checked(hunt) for hunt in hunts}
        if is_shipped:
            theirs = {rival.spec: self._row(rival, rows[rival.spec], hardest) for rival in rivals}
        instances = {rule.spec: hardest.instance} | theirs
        case = replace(self._case(own, hardest, theirs), shipped=is_shipped)
        if step.kept and not step.value_range:
            rules = {each.spec: each for each in (rule, *rivals)}
            case = replace(case, without_extremes=self._without_extremes(rules, instances))
        carried = self._carried(own, {rule.spec: hardest.instance} if is_shipped else instances)
        yield Result(case, carried, self._fault(own, hardest))

    def _carried(self, own: Hunt, instances: dict[str, Instance]) -> Carried:
        finds = {spec: [each.values, *self._finds_of(spec)] for spec, each in instances.items()}
        scores = self.carried.scores | own.scores  # a slow rule has not met every source again
        return Carried(
            finds=finds,
            scores=scores,
            seconds_an_item=own.play_seconds / self.step.game.items,
            lacks_gradient=self._lacks_gradient(own),
        )

    def _lacks_gradient(self, own: Hunt) -> bool:
        effort = own.effort
        is_known = self.carried.lacks_gradient or NO_GRADIENT in effort.doubts
        return is_known and not effort.has_gradient

    def _own_part(self, rule: Rule) -> float:
        if rule.is_cheap:
            return 1 / (len(RIVALS) + 1)
        return _OWN_PART_IF_LARGE if math.prod(self.step.game.shape) > LARGE else _OWN_PART

    def _new_hunt(self, rule: Rule) -> Hunt:
        is_randomised = self.checker.is_randomised and not rule.is_deterministic
        runs = Runs(SEARCH_RUNS, self.checker.score) if is_randomised else ONE_RUN
        return Hunt(Match(rule, self.game, runs), self.seed)

    def _finds_of(self, spec: str) -> list[Floats]:
        return self.carried.finds.get(spec, [])

    def _sources(self, rule: Rule, rows: Rows) -> dict[str, Source]:
        """Return the sources, those first that were hardest in the game before."""
        found = sources(self.step.game, rows, self._finds_of(rule.spec), self.elsewhere)
        scores = self.carried.scores | {row_source(rule.spec): math.inf}
        # One that did not fit the smaller game, or was not reached there, ranks in the middle.
        middle = float(np.median(list(self.carried.scores.values()) or [0]))
        names = [name for name in found if name != SMALLER_GAME]
        names.sort(key=lambda name: -scores.get(name, middle))
        names.insert(1, SMALLER_GAME)  # it keeps the ratio from falling, but shows no growth
        return {name: found[name] for name in names}

    def _hunt_rivals(self, rivals: list[Rule], own: Hunt, rows: Rows, end: float) -> list[Hunt]:
        """Search each rival at least as much as the rule, and have all play each other's finds."""
        hunts = list(map(self._new_hunt, rivals))
        for done, hunt in enumerate(hunts):
            _play_finds(hunt, [own])
            seconds = max(end - time.perf_counter(), 0) / (len(hunts) - done)
            hunt.run(self._sources(hunt.match.allocator, rows), seconds)
            if (missing := own.evaluations - hunt.evaluations) > 0:
                hunt.search(Budget(evaluations=missing))
        if len(hunts) * own.play_seconds < max(self.seconds, _LEAST_FOR_EXAMINING):
            _play_finds(own, hunts)
        for hunt in hunts:
            _play_finds(hunt, [own, *hunts])
        return hunts

    def _checked(self, hunt: Hunt) -> Instance:
        return hunt.hardest(self.seconds / len(RIVALS)).instance

    def _row(self, rival: Rule, shipped: Instance, own: Hardest) -> Instance:
        """Return the rival's shipped instance, or the rule's if that is harder for the rival."""
        known = math.log(origin_of(shipped).ratio or math.inf)
        game = self.step.game
        played = Outcome(own.outcome.instance, rival, game.objective, optimum=own.outcome.optimum)
        if played.log_ratio <= known + _HARDER:
            return shipped
        hunt = self._new_hunt(rival)
        hunt.play("the rule's find", own.instance.values)
        checked = self._checked(hunt)  # which may undo a tie that rounding decided
        return checked if math.log(origin_of(checked).ratio or math.inf) > known else shipped

    def _case(self, own: Hunt, hardest: Hardest, theirs: dict[str, Instance]) -> WorstCase:
        game = self.step.game
        effort = own.effort
        ratio = hardest.outcome.ratio_of_all
        ratios = {spec: origin_of(instance).ratio or math.inf for spec, instance in theirs.items()}
        floor = None if self.step.value_range else floor_for(game)
        if self._lacks_gradient(own) and NO_GRADIENT not in effort.doubts:
            effort = effort._replace(doubts=(*effort.doubts, NO_GRADIENT))
        if floor and ratio < floor.floor:
            effort = effort._replace(doubts=(*effort.doubts, _BELOW_THE_FLOOR))
        reach = margins.reach_of(effort, game)
        leads = [spec for spec, rival in ratios.items() if rival > ratio * (1 + _HARDER)]
        clear = [spec for spec in leads if margins.is_clear_lead(ratio, ratios[spec], reach)]
        return WorstCase(
            instance=hardest.instance,
            shares=hardest.outcome.shares,
            evaluations=effort.evaluations,
            rivals={spec: finite_or_none(rival) for spec, rival in ratios.items()},
            seconds=effort.seconds,
            found_by=hardest.found_by,
            verified=hardest.verified,
            has_gradient=effort.has_gradient,
            was_rising=effort.was_rising,
            doubts=list(effort.doubts) if ratio < math.inf else [],
            reach=reach,
            better_than=clear,
            undecided={
                spec: margins.seconds_needed(ratio, ratios[spec], effort, game)
                for spec in leads
                if spec not in clear
            },
            value_range=self.step.value_range and list(self.step.value_range),
            wrong_predictions=(
                None
                if hardest.instance.has_exact_predictions
                else make_replay(hardest.outcome).wrong_predictions
            ),
        )

    def _without_extremes(
        self, rules: dict[str, Rule], instances: dict[str, Instance]
    ) -> dict[str, float]:
        """Return the ratios that fall if the values are made moderate, as they then are."""
        moderate = narrowed(self.step.game, ValueRange(*MODERATE_VALUES))
        fallen = {}
        for spec, instance in instances.items():
            if has_extreme_values(instance):
                hunt = self._new_hunt(rules[spec])
                values = made_legal(moderate, instance.values)
                ratio = None if values is None else hunt.outcome_of(values, hunt.match.runs).ratio
                if ratio and ratio < (origin_of(instance).ratio or math.inf) ** (1 - _RESTS_ON):
                    fallen[spec] = ratio
        return fallen

    def _fault(self, own: Hunt, hardest: Hardest) -> Fault | None:
        """Examine the find if that is quick, and always if it seems to break a claim."""
        outcome = hardest.outcome
        allowed = max(_FOR_EXAMINING * self.seconds, _LEAST_FOR_EXAMINING)
        is_quick = _EXAMINING_PLAYS * own.play_seconds < allowed
        is_suspect = outcome.ratio_of_all > (self.checker.max_ratio or math.inf) or any(
            bound.exceeded for bound in bounds_on(outcome)
        )
        if self.step.kept == "further" and not (is_quick or is_suspect):
            return None
        game = self.step.game
        # Without stored predictions it is told the true totals, also of what it is shrunk to.
        case = hardest.instance.replace(
            predictions=None if game.tells_totals else hardest.instance.predictions,
            origin=Origin(constraint=game.constraint.spec, prediction_mode=game.stored_mode),
        )
        return self.checker.examine(own.match.allocator, case)


def _play_finds(hunt: Hunt, others: list[Hunt]) -> None:
    for other in others:
        if other is not hunt and other.best:
            hunt.play(row_source(other.match.allocator.spec), other.best.values)
