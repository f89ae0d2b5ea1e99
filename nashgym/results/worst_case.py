"""What a stress test found in one game."""

from dataclasses import dataclass, field

from nashgym.constraints.base import CONSTRAINTS
from nashgym.core.arrays import Floats, Json
from nashgym.core.display import finite_or_none, weights_text
from nashgym.core.instance import Instance, is_told_totals, origin_of
from nashgym.disk.documents import as_declared
from nashgym.game.game import GameOptions
from nashgym.results.replay import WrongPredictions
from nashgym.storage.floor_library import floor_for
from nashgym.storage.instance_json import from_document, to_document

_MOST_INLINE_VALUES = 1024  # a record leaves a larger instance to its file
_PLAIN = (
    "evaluations", "rivals", "file", "floor", "agents", "items", "constraint", "seconds",
    "found_by", "verified", "has_gradient", "was_rising", "reach", "better_than", "undecided",
    "shipped", "value_range", "without_extremes", "doubts",
)  # fmt: skip


@dataclass(frozen=True)
class WorstCase:
    """The hardest instance found in one game, beside the published allocators' worst ratios.

    Attributes:
        instance, shares, ratio: the instance, the allocator's play and its ratio.
        agents, items, constraint: the game.
        evaluations, seconds: what the allocator's search took.
        rivals: the ratio found for each published allocator.
        shipped: whether those are from the searches that come with nashgym. If not, each had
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
            **{name: getattr(self, name) for name in _PLAIN},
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
