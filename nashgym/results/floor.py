"""A floor under every allocator, and the verdict of its exact check."""

import math
from dataclasses import dataclass, field
from fractions import Fraction
from pathlib import Path

from nashgym.core.arrays import Json
from nashgym.core.display import Alert, Block, Displayable, counted, size_text, weights_text
from nashgym.disk.atomic import PathLike, write_atomically
from nashgym.game.game import unequal_or_none
from nashgym.game.lottery import Lottery
from nashgym.proofs.floor_proof import FloorProof
from nashgym.storage.floor_json import to_text


@dataclass(frozen=True, repr=False)
class Floor(Displayable):
    """A lottery over legal instances on which no online allocator does well.

    Attributes:
        floor: a ratio that every online allocator, randomised or not, has on one of the instances.
            It is proved, and the best possible allocator may have a higher one.
        lottery: the instances' `probabilities` and `values`, and the dual point, `utilities`.
        evaluations, seconds: the trees that the search tried, and the time that it took.
        notes: what else the reader should know.
    """

    lottery: Lottery
    evaluations: int
    seconds: float
    notes: list[str] = field(default_factory=list)

    @property
    def floor(self) -> float:
        return self.lottery.floor

    def save(self, path: PathLike, *, overwrite: bool = False) -> Path:
        """Write a file that `verify`, `attack` and `report` take.

        Args:
            path: the file to write.
            overwrite: replace what is there already.
        """
        return write_atomically(path, to_text(self.lottery), overwrite=overwrite)

    def summary(self) -> list[Block]:
        return [
            game_text(self.lottery),
            f"Floor: {floor_text(self.floor, 6)}",
            "Every online allocator, randomised or not, has at least that Nash welfare ratio on "
            f"one of {counted(len(self.lottery.values), 'instance')}.",
            f"Found among {counted(self.evaluations, 'tree')} in {self.seconds:.1f} s; it passes "
            "verify. A longer search may find a higher floor.",
            *self.notes,
        ]

    def to_json(self) -> Json:
        fields = "floor", "evaluations", "seconds", "notes"
        return _lottery_json(self.lottery) | {name: getattr(self, name) for name in fields}


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class FloorVerification(FloorProof, Displayable):
    """What rigorous arithmetic says of a floor.

    Attributes:
        passed: whether `problems` is empty.
        problems: an illegal instance, unequal predictions, probabilities that do not sum to 1, or
            a stored floor above the proven one.
        legal: whether the constraint holds of every instance.
        nudged: whether the proof is of exactly legal instances within 1e-12 of these.
        lower_bound, floor: the proven floor, rounded down, as a decimal and as a float.
    """

    @staticmethod
    def of(proof: FloorProof) -> "FloorVerification":
        return FloorVerification(**vars(proof))

    def summary(self) -> list[Block]:
        lottery = self.lottery
        if not self.passed:
            return [Alert("NOT verified."), game_text(lottery), *map(Alert, self.problems)]
        blocks: list[Block] = [
            "Verified.",
            game_text(lottery),
            f"The lottery has {counted(len(lottery.values), 'instance')}, all legal and with the "
            "same predictions.",
            "Proved with directed rounding: every online allocator has a Nash welfare ratio of at "
            f"least {self.lower_bound:g} on one of them.",
        ]
        if self.is_judged_in_floats:
            blocks.append(Alert("The constraint cannot run on rationals, so floats judged it."))
        if self.nudged:
            blocks.append(
                "The file's floats miss the constraint by rounding. The proof is of exactly legal "
                "instances within 1e-12 of the file's."
            )
        return blocks

    def to_json(self) -> Json:
        fields = "passed", "problems", "legal", "nudged", "floor"
        return _lottery_json(self.lottery) | {
            **{name: getattr(self, name) for name in fields},
            "lower_bound": self.floor,
            "stored_floor": self.lottery.floor,
            "refutes": [],
            "summary": [str(block) for block in self.summary()],
        }


def floor_text(floor: float | None, decimals: int = 4) -> str:
    """Return a floor as text, rounded down so that it is still a floor."""
    if floor is None:
        return "–"
    digits = math.floor(Fraction(repr(float(floor))) * 10**decimals)
    return f"{digits // 10**decimals}.{digits % 10**decimals:0{decimals}d}"


def game_text(lottery: Lottery) -> str:
    text = f"Any allocator under {lottery.constraint}, {size_text(lottery.agents, lottery.items)}"
    if unequal_or_none(lottery.weights):
        text += f", weights {weights_text(lottery.weights)}"
    return text


def _lottery_json(lottery: Lottery) -> Json:
    game = {name: getattr(lottery, name) for name in ("constraint", "agents", "items")}
    return game | {"weights": lottery.weights.tolist(), "instances": len(lottery.values)}
