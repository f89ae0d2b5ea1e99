"""The verdict of the exact re-check."""

import math
from decimal import Decimal

from gmpy2 import mpq

from nashgym.allocators.entrant import Entrant
from nashgym.allocators.guessing import GuessingAllocator
from nashgym.arrays import Floats, Json
from nashgym.constraints.base import Constraint
from nashgym.constraints.free import Free
from nashgym.display import Alert, Block, Displayable, finite_or_none, listing, ratio_text
from nashgym.exact.agreement import (
    FULL_EFFORT,
    QUICK_EFFORT,
    ExactInstance,
    ExactPlay,
    first_disagreement,
    play_exactly,
)
from nashgym.exact.legality import legal_neighbour, rule_on
from nashgym.exact.lower_bounds import lower_bound
from nashgym.exact.numbers import ONE, Row, TooLongError, decimal_down, rationals
from nashgym.game.narration import NOT_REPEATABLE
from nashgym.game.replay import Replay
from nashgym.game.rules import Game
from nashgym.instance import Instance, Origin
from nashgym.objectives.base import LARGEST_LOG_RATIO, Objective

# A stored ratio may have been typed with eight digits.
_SAME_RATIO = 1e-7
_MOST_PRINTED = 5000


class Verification(Displayable):
    """What exact arithmetic says of an instance.

    Attributes:
        passed: whether `problems` is empty.
        problems: an illegal instance, a wrong stored ratio, or play that rounding or luck decides.
        caveats: ways in which the proof may not be of what the reader has in mind.
        legal: whether the constraint holds.
        nudged: whether the proof is of an exactly legal instance within 1e-12 of this one.
        lower_bound: the proven ratio, rounded down; None if an agent starves.
        starved: the agents who get nothing in exact play.
        exact_play: False for a user's allocator, whose float shares are taken as they came.
        disagreement: the index of the first item that float and exact play split differently.
    """

    def __init__(
        self,
        instance: Instance,
        entrant: Entrant,
        constraint: Constraint,
        objective: Objective,
        claim: Origin | None = None,
        effort: float = FULL_EFFORT,
    ) -> None:
        self._objective, self._constraint = objective, constraint
        self._entrant, self._effort, self._seed = entrant, effort, claim.seed or 0 if claim else 0
        self._replay = replay = Replay(instance, entrant, objective, self._seed)
        given, optimal = ExactInstance.of(instance), rationals(replay.optimum.utilities)
        self._ruling = rule_on(constraint, given, optimal)
        self.legal, self.nudged = self._ruling.legal, self._ruling.nudged is not None
        exact = self._ruling.nudged or given
        self.exact_play = entrant.has_exact_twin
        self._repeats = replay.repeats()
        play = (
            self._play(exact)
            if self.exact_play or self.nudged
            else ExactPlay.of(exact, replay.shares)
        )
        self.disagreement = first_disagreement(play, instance.worth, replay.shares)
        self.starved = [agent for agent, utility in enumerate(play.utilities) if not utility]
        self.lower_bound: Decimal | None = None
        if not (self.starved and objective.starvation_is_infinite):
            bound = lower_bound(objective, exact, play, replay)
            player = entrant.new() if self.exact_play else None
            if isinstance(player, GuessingAllocator) and len(player.mixture()) > 1:
                bound *= 1 - mpq(1, 10**60)  # covers the 256-bit π in its probabilities
            self.lower_bound = decimal_down(max(bound, ONE) if self.exact_play else bound)
        if not self.exact_play and math.isclose(replay.ratio, self.ratio, rel_tol=_SAME_RATIO):
            self.disagreement = None  # a rule in floats has noise of its own
        self.caveats = _caveats(instance, entrant, constraint)
        doubts = self._as_written(given, optimal)
        self.holds_as_written = not doubts
        self.caveats += doubts * (self.disagreement is None)
        self.problems = self._problems(claim)
        self.passed = not self.problems

    @property
    def ratio(self) -> float:
        """The lower bound as a float, also rounded down; infinite if an agent starves."""
        if self.lower_bound is None:
            return math.inf
        nearest = min(float(self.lower_bound), math.exp(LARGEST_LOG_RATIO))
        return nearest if nearest <= self.lower_bound else math.nextafter(nearest, 0)

    def _play(self, instance: ExactInstance) -> ExactPlay:
        return play_exactly(self._entrant, instance, self._effort, self._seed)

    def _as_written(self, given: ExactInstance, optimal: Row) -> list[str]:
        """A paper prints 0.3 or 1/3, and those can tie or meet a limit where floats do not."""
        instance = self._replay.instance
        if instance.values.size > _MOST_PRINTED:
            return []
        written = ExactInstance.of(instance, as_written=True)
        if written == given:
            return []
        changes = []
        if rule_on(self._constraint, written, optimal).legal != self.legal:
            changes.append("are illegal" if self.legal else "are legal")
        item = first_disagreement(self._play(written), instance.worth, self._replay.shares)
        if item is not None and self._repeats:
            changes.append(f"make item {item + 1} go otherwise")
        return [
            "This is about the floats. Read as the decimals or fractions that they print as, the "
            f"values {listing(changes)}."
        ] * bool(changes)

    def _problems(self, claim: Origin | None) -> list[str]:
        problems, replay = [], self._replay
        if not self.legal:
            problems.append(f"Illegal under {self._constraint.spec}: {self._ruling.reason}.")
        if not self._repeats:
            problems.append(f"{NOT_REPEATABLE}.")
        where = "on the exactly legal instance" if self.nudged else "in exact arithmetic"
        exactly = f"{where} it is {ratio_text(self.ratio, 8)}"
        in_floats = f"the ratio in floats is {ratio_text(replay.ratio, 8)}, and {exactly}"
        if self.disagreement is not None:
            item = self.disagreement + 1
            problems.append(f"Float and exact play disagree at item {item}: {in_floats}.")
        elif not math.isclose(replay.ratio, self.ratio, rel_tol=_SAME_RATIO):
            problems.append(f"Rounding changes the result: {in_floats}.")
        if claim and (claim.ratio is not None or claim.starved):
            stored = math.inf if claim.ratio is None else claim.ratio
            if not math.isclose(stored, self.ratio, rel_tol=_SAME_RATIO):
                problems.append(f"The stored ratio, {ratio_text(stored, 8)}, is wrong: {exactly}.")
            elif claim.starved and sorted(claim.starved) != self.starved:
                problems.append("The stored list of starved agents is wrong.")
        return problems

    def summary(self) -> list[Block]:
        replay = self._replay
        blocks: list[Block] = ["Verified." if self.passed else Alert("NOT verified.")]
        blocks += [*map(Alert, self.problems + self.caveats), *replay.notes]
        if self.legal:
            blocks.append(f"Legal under {self._constraint.spec}: {self._ruling.reason}.")
        if self.nudged:
            blocks.append(
                "The file's floats miss that equality by rounding. The proof is of an exactly "
                "legal instance within 1e-12 of the file's."
            )
        if self.lower_bound is None:
            names = listing([replay.instance.agent_label(agent) for agent in self.starved])
            found = f"{replay.allocator} starves {names}"
        else:
            title = self._objective.title
            found = f"the {title} of {replay.allocator} is at least {self.lower_bound:g}"
        if not self.legal:
            return [*blocks, f"Here {found}, which refutes nothing under that constraint."]
        if self.exact_play:
            return [*blocks, f"Proved in rational arithmetic: {found}."]
        if not self._repeats:
            return [*blocks, f"In one run {found}, which says nothing of other runs."]
        return [
            *blocks,
            f"Proved, for the shares that it returned in floats: {found}.",
            "Not proved: that it gives those shares in exact arithmetic. Only built-in allocators "
            "can be run exactly.",
        ]

    def to_json(self) -> Json:
        fields = (
            "passed",
            "problems",
            "caveats",
            "legal",
            "nudged",
            "starved",
            "exact_play",
            "disagreement",
        )
        return {name: getattr(self, name) for name in fields} | {
            "allocator": self._replay.allocator,
            "constraint": self._constraint.spec,
            "objective": self._objective.spec,
            "lower_bound": finite_or_none(self.ratio),
            "ratio": finite_or_none(self.ratio),
            "float_ratio": finite_or_none(self._replay.ratio),
            "summary": [str(block) for block in self.summary()],
        }


def _caveats(instance: Instance, entrant: Entrant, constraint: Constraint) -> list[str]:
    caveats = []
    if entrant.may_use_predictions and (problem := constraint.misprediction(instance)):
        caveats.append(f"No game of {constraint.spec} predicts this badly: {problem}.")
    if not instance.has_equal_weights and not isinstance(constraint, Free):
        caveats.append(
            f"The weights are unequal, as they never are in a game of {constraint.spec}."
        )
    return caveats


def starves_exactly(game: Game, values: Floats) -> bool:
    """False if an agent starves only by rounding: in the play, or in meeting the constraint."""
    try:
        exact = legal_neighbour(game.constraint, game.instance(values))
        return not all(play_exactly(game.allocator, exact, QUICK_EFFORT).utilities)
    except TooLongError:
        return True
