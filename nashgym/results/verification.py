"""The verdict of the exact re-check."""

import math
from dataclasses import replace

from nashgym.constraints.base import Constraint
from nashgym.core.arrays import Json
from nashgym.core.display import (
    Alert,
    Block,
    Displayable,
    finite_or_none,
    listing,
    ratio_text,
    weights_text,
)
from nashgym.core.instance import Instance, Origin
from nashgym.game.chance import Chance
from nashgym.game.exact_play import FULL_EFFORT
from nashgym.game.proof import SAME_RATIO, Proof
from nashgym.objectives.base import Objective
from nashgym.results.bounds import Bound
from nashgym.results.narration import NOT_REPEATABLE
from nashgym.results.replay import Replay
from nashgym.usercode.rules import Rule

# A long stream is sure to have a near tie. Where it hardly moves the ratio, it is only a caveat.
_SLIGHT, _LONG = 1e-4, 1000


class Verification(Proof, Displayable):
    """What exact arithmetic says of an instance.

    Attributes:
        passed: whether `problems` is empty.
        problems: an illegal instance, a wrong stored ratio, or play that rounding or luck decides.
        caveats: ways in which the proof may not be of what the reader has in mind.
        legal: whether the constraint holds.
        nudged: whether the proof is of an exactly legal instance within 1e-12 of this one.
        lower_bound: the proven ratio, rounded down; None if an agent starves.
        starved: the agents who get nothing in exact play.
        exact_play: whether the allocator ran on rationals. If not, its float shares were taken.
        disagreement: the index of the first item that float and exact play split differently.
        replay: the play in floats.
        enclosed: whether long fractions gave way to intervals with directed rounding.
        refutes: the guarantees that the proven ratio exceeds, as `Bound`s.
        holds_as_written: whether it also holds of the decimals that the values print as.
    """

    def __init__(
        self,
        instance: Instance,
        rule: Rule,
        constraint: Constraint,
        objective: Objective,
        claim: Origin | None = None,
        effort: float = FULL_EFFORT,
    ) -> None:
        seed = (claim.seed or 0) if claim else 0
        self.replay = Replay(instance, rule, objective, seed)
        super().__init__(self.replay, rule, constraint, objective, seed, effort)
        self.caveats = self._caveats()
        self.problems = self._problems(claim)
        self.passed = not self.problems
        is_proof = self.legal and self._repeats and rule.runs == 1 and not self._why_float_ratio
        proven = (replace(bound, ratio=self.ratio) for bound in self.replay.bounds)
        self.refutes: list[Bound] = [bound for bound in proven if bound.refuted] if is_proof else []

    def _caveats(self) -> list[str]:
        caveats, changes, constraint = [], [], self._constraint
        problem = self._rule.may_use_predictions and constraint.misprediction(self.replay.instance)
        if problem:
            caveats.append(f"No game of {constraint.spec} predicts this badly: {problem}.")
        if self._why_float_ratio:
            caveats.append(
                f"The objective {self._objective.spec} was computed in floats, because "
                f"{self._why_float_ratio}."
            )
        if self.replay._chance is Chance.IDLE:
            caveats.append(
                "The allocator draws random numbers. Other seeds gave the same shares, but the "
                "proof is of this play alone."
            )
        if self._is_slight_disagreement:
            caveats.append(f"{self._disagreement_text} The ratios are within {_SLIGHT:.2%}.")
        if self._legal_as_written != self.legal:
            changes.append("are illegal" if self.legal else "are legal")
        if self._written_disagreement is not None:
            changes.append(f"make item {self._written_disagreement + 1} go otherwise")
        if changes and self.disagreement is None:
            caveats.append(
                "This is about the floats. Read as the decimals or fractions that they print as, "
                f"the values {listing(changes)}."
            )
        return caveats

    @property
    def _is_slight_disagreement(self) -> bool:
        return (
            self.disagreement is not None
            and self.replay.instance.items >= _LONG
            and math.isclose(self.replay.ratio, self.ratio, rel_tol=_SLIGHT)
        )

    @property
    def _exactly(self) -> str:
        where = "on the exactly legal instance" if self.nudged else "in exact arithmetic"
        return f"{where} it is {ratio_text(self.ratio, 8)}"

    @property
    def _disagreement_text(self) -> str:
        ratios = f"the ratio in floats is {ratio_text(self.replay.ratio, 8)}, and {self._exactly}"
        if self.disagreement is None:
            return f"Rounding changes the result: {ratios}."
        return f"Float and exact play disagree at item {self.disagreement + 1}: {ratios}."

    def _problems(self, claim: Origin | None) -> list[str]:
        problems, right = [], [self.ratio]
        if not self.legal:
            problems.append(f"Illegal under {self._constraint.spec}: {self._ruling.reason}.")
        if not self._repeats:
            problems.append(f"{NOT_REPEATABLE}, so its ratio can only be estimated.")
        is_same = math.isclose(self.replay.ratio, self.ratio, rel_tol=SAME_RATIO)
        if self._is_slight_disagreement:
            right.append(self.replay.ratio)
        elif self.disagreement is not None or not is_same:
            problems.append(self._disagreement_text)
        if claim and (claim.ratio is not None or claim.starved):
            stored = math.inf if claim.ratio is None else claim.ratio
            if not any(math.isclose(stored, ratio, rel_tol=SAME_RATIO) for ratio in right):
                problems.append(
                    f"The stored ratio, {ratio_text(stored, 8)}, is wrong: {self._exactly}."
                )
            elif claim.starved and sorted(claim.starved) != self.starved:
                problems.append("The stored list of starved agents is wrong.")
        return problems

    def summary(self) -> list[Block]:
        replay = self.replay
        blocks: list[Block] = ["Verified." if self.passed else Alert("NOT verified.")]
        blocks += [*map(Alert, self.problems + self.caveats), *replay.notes]
        if not replay.instance.has_equal_weights:
            blocks.append(f"The weights are {weights_text(replay.instance.weights)}.")
        if self.legal:
            blocks.append(f"Legal under {self._constraint.spec}: {self._ruling.reason}.")
        if self.nudged:
            blocks.append(
                "The file's floats miss that by rounding. The proof is of an exactly "
                "legal instance within 1e-12 of the file's."
            )
        if self.lower_bound is None and not self.starved:
            found = f"the {self._objective.title} of {replay.allocator} is unbounded"
        elif self.lower_bound is None:
            names = listing([replay.instance.agent_label(agent) for agent in self.starved])
            found = f"{replay.allocator} starves {names}"
        else:
            title = self._objective.title
            found = f"the {title} of {replay.allocator} is at least {self.lower_bound:g}"
        if not self.legal:
            return [*blocks, f"Here {found}, which refutes nothing under that constraint."]
        if not self._repeats:
            return [*blocks, f"In one run {found}, which says nothing of other runs."]
        if self._why_float_ratio:
            return [*blocks, f"Computed in floats, and not proved: {found}."]
        refuted = [_refutation(bound) for bound in self.refutes]
        if self.exact_play:
            how = "with directed rounding" if self.enclosed else "in rational arithmetic"
            return [*blocks, f"Proved {how}: {found}.", *refuted]
        return [
            *blocks,
            f"Proved, for the shares that it returned in floats: {found}.",
            "Not proved: that it gives those shares in exact arithmetic. It was not played on "
            f"rationals, because {self._why_floats}.",
            *refuted,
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
            "enclosed",
            "disagreement",
        )
        return {name: getattr(self, name) for name in fields} | {
            "allocator": self.replay.allocator,
            "constraint": self._constraint.spec,
            "objective": self._objective.spec,
            "lower_bound": finite_or_none(self.ratio),
            "ratio": finite_or_none(self.ratio),
            "float_ratio": finite_or_none(self.replay.ratio),
            "refutes": [bound.to_json() for bound in self.refutes],
            "summary": [str(block) for block in self.summary()],
        }


def _refutation(bound: Bound) -> Block:
    if bound.exceeded:
        return Alert(f"This REFUTES {bound}.")
    return f"This refutes {bound}. That bound is known to be false, so this is no fault."
