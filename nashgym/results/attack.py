"""What an attack found."""

from dataclasses import dataclass, field
from pathlib import Path

from nashgym.core.arrays import Json
from nashgym.core.display import Block, Displayable, counted, finite_or_none
from nashgym.core.instance import Instance, origin_of
from nashgym.disk.atomic import PathLike
from nashgym.files import save
from nashgym.results.floor import floor_text
from nashgym.results.joint import JointReplay
from nashgym.results.narration import on_doubts
from nashgym.results.replay import Replay
from nashgym.storage.floor_library import KnownFloor

# A find that meets a floor exactly may miss it by this part, through rounding.
_FLOOR_TOLERANCE = 1e-6


@dataclass(frozen=True, repr=False)
class Attack(Displayable):
    """The hardest instance that an attack found. The true worst case may be worse.

    Attributes:
        instance: it records its game and ratio, so `replay` and `verify` need nothing else.
        replay: the allocator's play on it, with the bounds that apply.
        ratio, starved, score, interval, starved_fraction: those of the replay.
        verified: whether it passed the exact re-check.
        repeatable: False if the allocator played the instance in more than one way. The ratio is
            then an estimate, from many runs that the search did not select on.
        found_by: the method that found it.
        evaluations, seconds: what the search took.
        notes: what else the reader should know.
        constructions: the ratio of each of the papers' constructions that `auto` played.
        floor: the highest ratio that every allocator is known to have in this game, if any.
        doubts: a sentence for each sign that the search fell well short of the worst case.
        trace: each rise of the best ratio, as a pair of the part of the budget spent and the ratio.
    """

    instance: Instance
    replay: Replay
    verified: bool
    repeatable: bool
    found_by: str
    evaluations: int
    seconds: float
    notes: list[str]
    _match: str
    constructions: dict[str, float] = field(default_factory=dict)
    _known: KnownFloor | None = None
    doubts: list[str] = field(default_factory=list, kw_only=True)
    trace: list[tuple[float, float]] = field(default_factory=list, kw_only=True)

    @property
    def floor(self) -> float | None:
        return self._known.floor if self._known else None

    @property
    def is_below_floor(self) -> bool:
        most = self.interval[1] if self.interval else self.ratio
        return most < (self.floor or 0) * (1 - _FLOOR_TOLERANCE) and not self.starved_fraction

    @property
    def ratio(self) -> float:
        return self.replay.ratio

    @property
    def starved(self) -> list[int]:
        return self.replay.starved

    @property
    def score(self) -> str:
        return self.replay.score

    @property
    def interval(self) -> tuple[float, float] | None:
        return self.replay.interval

    @property
    def starved_fraction(self) -> float | None:
        return self.replay.starved_fraction

    def save(self, path: PathLike, *, overwrite: bool = False) -> Path:
        """Write the instance, as `nashgym.save` does.

        Args:
            path: its suffix chooses the format.
            overwrite: replace what is there already.
        """
        return save(self.instance, path, overwrite=overwrite)

    def summary(self) -> list[Block]:
        effort = counted(self.evaluations, "evaluation")
        checked = "; it passes verify" if self.verified else ""
        return [
            self._match,
            *self.replay.verdict(),
            *self._floor_lines(),
            *self.replay.notes,
            f"Found by {self.found_by} ({effort}, {self.seconds:.1f} s){checked}.",
            *self.notes,
            *on_doubts(self.doubts),
        ]

    def _floor_lines(self) -> list[Block]:
        if not (known := self._known):
            return []
        text = f"Floor: no allocator's worst case here is below {floor_text(known.floor)}"
        if self.is_below_floor:
            return [f"{text}, so this is not the worst. Try --adversary {known.name}"]
        return [f"{text} ({known.name})."]

    def to_json(self) -> Json:
        origin = origin_of(self.instance)
        fields = ("verified", "repeatable", "found_by", "evaluations", "seconds", "floor")
        return self.replay.to_json() | {
            **{name: getattr(origin, name) for name in ("constraint", "adversary", "seed")},
            **{name: getattr(self, name) for name in fields},
            "constructions": {name: finite_or_none(x) for name, x in self.constructions.items()},
            "notes": [*self.replay.notes, *self.notes],
            "doubts": self.doubts,
            "trace": [[spent, finite_or_none(ratio)] for spent, ratio in self.trace],
        }


@dataclass(frozen=True, repr=False)
class JointAttack(Attack):
    """An `Attack` on a list of allocators. Its `ratio` is the geometric mean of theirs.

    Attributes:
        replay: a `JointReplay`, with each allocator's play.
        allocators, by_allocator: their specs and their ratios, in the order of the list.
    """

    replay: JointReplay  # type: ignore[assignment]

    @property
    def allocators(self) -> list[str]:
        return self.replay.allocators

    @property
    def by_allocator(self) -> list[float]:
        return self.replay.by_allocator
