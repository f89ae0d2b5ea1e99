"""The verdict of the exact re-check."""

import math
from dataclasses import dataclass, field
from decimal import Decimal
from functools import cached_property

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
from nashgym.core.instance import ANNOUNCED, Origin, origin_of
from nashgym.proofs.proof import SAME_RATIO, Proof
from nashgym.results.bounds import Bound
from nashgym.results.narration import NOT_REPEATABLE, on_estimate
from nashgym.results.replay import Replay

# A long stream is sure to have a near tie. Where it hardly moves the ratio, it is only a caveat.
_SLIGHT = 1e-4  # of the ratio
_LONG = 1000  # items
_OF_AN_ESTIMATE = ("ratio", "score", "interval", "starved_fraction")
_BEYOND_FLOATS = "beyond the range of floats"


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Verification(Displayable):
    """What exact arithmetic says of an instance.

    Attributes:
        passed: whether `problems` is empty.
        problems: an illegal instance, a wrong stored ratio, or play that rounding or luck decides.
        caveats: ways in which the proof may not be of what the reader has in mind.
        legal: whether the instance is one of the game's, or a rescaled copy with the same ratio.
        nudged: whether the proof is of an exactly legal instance within 1e-12 of this one.
        lower_bound: the proven ratio, rounded down; None if an agent starves.
        ratio: the same as a float, also rounded down; infinite if an agent starves.
        starved: the agents who get nothing in exact play.
        exact_play: whether the allocator ran on rationals. If not, its float shares were taken.
        disagreement: the index of the first item that float and exact play split differently.
        replay: the play in floats.
        estimate: for a randomised allocator, the replay of many runs, which is no proof.
        enclosed: whether long fractions gave way to intervals with directed rounding.
        refutes: the guarantees that cover the instance played and are exceeded, as `Bound`s.
        may_refute: those that only floats exceed, since the play or the objective was not exact.
        holds_as_written: whether it also holds of the decimals that the values print as.
    """

    replay: Replay
    proof: Proof
    constraint: str
    claim: Origin | None
    refutes: list[Bound]
    misprediction: str | None  # why no game of the constraint predicts as the instance does
    announced: tuple[float, ...] | None  # the game's predictions, if the ratio differs with them
    draws_idly: bool
    ignores_stored_ratio: bool = False
    estimate: Replay | None = None
    may_refute: list[Bound] = field(default_factory=list)

    @property
    def passed(self) -> bool:
        return not self.problems

    @property
    def legal(self) -> bool:
        return self.proof.ruling.legal

    @property
    def nudged(self) -> bool:
        return self.proof.ruling.nudged is not None

    @property
    def lower_bound(self) -> Decimal | None:
        return self.proof.proven.lower_bound

    @property
    def ratio(self) -> float:
        """The lower bound as a float, also rounded down; infinite if an agent starves."""
        return self.proof.proven.ratio

    @property
    def starved(self) -> list[int]:
        return self.proof.proven.starved

    @property
    def exact_play(self) -> bool:
        return self.proof.proven.why_float_play is None

    @property
    def enclosed(self) -> bool:
        return self.proof.proven.play.highest_shares is not None

    @property
    def disagreement(self) -> int | None:
        return self.proof.disagreement

    @property
    def holds_as_written(self) -> bool:
        return self.proof.legal_as_written == self.legal and self.proof.written_disagreement is None

    @cached_property
    def caveats(self) -> list[str]:
        proof = self.proof
        caveats = []
        if self.misprediction:
            caveats.append(
                f"No game of {self.constraint} predicts this badly: {self.misprediction}."
            )
        if proof.ratio_as_announced is not None:
            caveats.append(self._predictions_text(proof.ratio_as_announced))
        if proof.proven.why_float_ratio:
            caveats.append(
                f"The objective {self.replay.objective} was computed in floats, because "
                f"{proof.proven.why_float_ratio}."
            )
        if self.draws_idly:
            caveats.append(
                "The allocator draws random numbers. Other seeds gave the same shares, but the "
                "proof is of this play alone."
            )
        if self._is_slight_disagreement:
            caveats.append(f"{self._disagreement_text} The ratios are within {_SLIGHT:.2%}.")
        if proof.ratio_as_meant is not None and self._is_slight(proof.ratio_as_meant):
            caveats.append(self._constant_text(proof.ratio_as_meant))
        changes = []
        if proof.legal_as_written != self.legal:
            changes.append("are illegal" if self.legal else "are legal")
        if proof.written_disagreement is not None:
            changes.append(f"make item {proof.written_disagreement + 1} go otherwise")
        if changes and self.disagreement is None:
            caveats.append(
                "This is about the floats. Read as the decimals or fractions that they print as, "
                f"the values {listing(changes)}."
            )
        if self.ignores_stored_ratio:
            caveats.append(
                "The stored ratio is of another allocator or objective, so it is not checked."
            )
        return caveats

    def _predictions_text(self, ratio_as_announced: float) -> str:
        instance = self.replay.instance
        told = "the true totals as" if instance.predictions is None else "the file's own"
        announced = self.announced or ()
        if len(set(announced)) == 1:
            announcement = f"{announced[0]:g} for every agent"
        else:
            announcement = weights_text(announced)
        return (
            f"This rests on {told} predictions. The game of {self.constraint} announces "
            f"{announcement}, and with that the "
            f"ratio is {ratio_text(ratio_as_announced, 6)}."
        )

    def _constant_text(self, ratio_as_meant: float) -> str:
        constant = self.proof.rounded_constant
        example = "" if constant is None else f", such as {constant!r}"
        return (
            f"A tie is settled by the rounding of the allocator's own floats{example}. With the "
            f"fractions that they stand for, the ratio is {ratio_text(ratio_as_meant, 8)}."
        )

    def _is_slight(self, other_ratio: float) -> bool:
        is_long = self.replay.instance.items >= _LONG
        return is_long and math.isclose(other_ratio, self.ratio, rel_tol=_SLIGHT)

    @property
    def _is_slight_disagreement(self) -> bool:
        return self.disagreement is not None and self._is_slight(self.replay.ratio)

    @property
    def _exactly(self) -> str:
        where = "on the exactly legal instance" if self.nudged else "in exact arithmetic"
        ratio = _BEYOND_FLOATS if self._is_beyond_floats else ratio_text(self.ratio, 8)
        return f"{where} it is {ratio}"

    @property
    def _is_beyond_floats(self) -> bool:
        """Whether the float was capped, since rounding alone never halves the proven ratio."""
        return self.lower_bound is not None and self.lower_bound > 2 * self.ratio

    @property
    def _disagreement_text(self) -> str:
        ratios = f"the ratio in floats is {ratio_text(self.replay.ratio, 8)}, and {self._exactly}"
        if self.disagreement is None:
            return f"Rounding changes the result: {ratios}."
        return f"Float and exact play disagree at item {self.disagreement + 1}: {ratios}."

    @cached_property
    def problems(self) -> list[str]:
        proof = self.proof
        claim = self.claim
        problems = []
        right = [self.ratio]  # what a stored ratio may be
        if not self.legal:
            problems.append(f"Illegal under {self.constraint}: {proof.ruling.reason}.")
        if proof.is_randomised:
            why = "Its ratio is an estimate from many runs, so there is nothing to prove."
            return [*problems, f"{NOT_REPEATABLE}. {why}"]
        if proof.ratio_as_meant is not None and not self._is_slight(proof.ratio_as_meant):
            problems.append(self._constant_text(proof.ratio_as_meant))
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
        blocks += [*map(Alert, self.problems + self.caveats), *replay.notes, *replay.premises()]
        if not replay.instance.has_equal_weights:
            blocks.append(f"The weights are {weights_text(replay.instance.weights)}.")
        if self.legal:
            blocks.append(f"Legal under {self.constraint}: {self.proof.ruling.reason}.")
        if self.nudged:
            blocks.append(
                "The file's floats miss that by rounding. What was played is an exactly "
                "legal instance within 1e-12 of the file's."
            )
        findings = [*map(_refutation, self.refutes), *map(_suggestion, self.may_refute)]
        if self.passed and replay.finding:
            blocks.append(replay.finding.sentence)
        return [*blocks, *self._conclusion(), *findings]

    def _conclusion(self) -> list[Block]:
        """Return the finding. Only a number that has passed is called proved, or a least value."""
        proven = self.proof.proven
        found = self._finding("about")
        if not self.legal:
            return [f"Here {found}, which refutes nothing under that constraint."]
        if self.proof.is_randomised:
            return [f"In one run {found}, which says nothing of other runs.", *self._estimated()]
        if proven.why_float_ratio:
            return [f"Computed in floats, with no proof: {found}."]
        if not self.passed:
            how = "In exact play" if self.exact_play else "For the shares that it gave in floats"
            return [f"{how}, {found}."]
        if self.exact_play:
            how = "with directed rounding" if self.enclosed else "in rational arithmetic"
            return [f"Proved {how}: {self._finding('at least')}."]
        return [
            f"Proved, for the shares that it returned in floats: {self._finding('at least')}.",
            "Not proved: that it gives those shares in exact arithmetic. It was not played on "
            f"rationals, because {proven.why_float_play}.",
        ]

    def _estimated(self) -> list[str]:
        if not (many := self.estimate):
            return []
        subject = f"The estimate, {ratio_text(many.ratio, 6)},"
        return on_estimate(many.score, many.interval, many.starved_fraction, subject)

    def _finding(self, relation: str) -> str:
        replay = self.replay
        subject = f"the {replay.objective_title} of {replay.allocator}"
        if self._is_beyond_floats and relation == "about":
            return f"{subject} is {_BEYOND_FLOATS}"
        if self.lower_bound is not None:
            return f"{subject} is {relation} {self.lower_bound:g}"
        if not self.starved:
            return f"{subject} is unbounded"
        names = listing([replay.instance.agent_label(agent) for agent in self.starved])
        return f"{replay.allocator} starves {names}"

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
        wrong = self.replay.wrong_predictions
        many = self.estimate and self.estimate.to_json()
        return {name: getattr(self, name) for name in fields} | {
            "allocator": self.replay.allocator,
            "parameters": self.replay.parameters,
            "prediction_mode": origin_of(self.replay.instance).prediction_mode or ANNOUNCED,
            "wrong_predictions": wrong and wrong.to_json(),
            "constraint": self.constraint,
            "objective": self.replay.objective,
            "lower_bound": finite_or_none(self.ratio),
            "ratio": finite_or_none(self.ratio),
            "estimate": many and {name: many[name] for name in _OF_AN_ESTIMATE},
            "float_ratio": finite_or_none(self.replay.ratio),
            "refutes": [bound.to_json() for bound in self.refutes],
            "may_refute": [bound.to_json() for bound in self.may_refute],
            "summary": [str(block) for block in self.summary()],
        }


def _suggestion(bound: Bound) -> Block:
    return Alert(
        f"In floats the ratio is above {bound}. That only suggests that the bound is false: a "
        "proof of that needs exact play and an exact objective."
    )


def _refutation(bound: Bound) -> Block:
    if bound.exceeded:
        return Alert(f"This REFUTES {bound}.")
    return f"This refutes {bound}. That bound is known to be false, so this is no fault."
