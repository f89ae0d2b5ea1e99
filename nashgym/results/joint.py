"""Several allocators on one instance, which is scored by the geometric mean of their ratios."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from decimal import Decimal
from functools import cached_property
from statistics import fmean

from gmpy2 import mpq

from nashgym.core.arrays import Json
from nashgym.core.display import Alert, Block, Displayable, Table, finite_or_none, ratio_text
from nashgym.core.instance import Instance, Origin
from nashgym.numeric.rationals import decimal_down, float_down, geometric_mean_down
from nashgym.objectives.base import LARGEST_LOG_RATIO
from nashgym.proofs.proof import SAME_RATIO
from nashgym.results import narration
from nashgym.results.replay import Replay, instance_json
from nashgym.results.verification import Verification


@dataclass(frozen=True, eq=False, repr=False)
class JointReplay(Displayable):
    """What each allocator of a list did on one instance.

    Attributes:
        instance: what was played.
        replays: each allocator's, in the order of the list.
        allocators, by_allocator: their specs and their ratios.
        ratio, log_ratio: the geometric mean of those, and its logarithm.
        starved: the agents whom some allocator starves.
        estimate, score: whether some ratio is an estimate, and of what.
        interval: of an estimate, the geometric means of the ends of the allocators' 95% intervals.
        starved_fraction: the largest of the allocators', or None.
        notes: how the instance was read and played.
    """

    instance: Instance
    replays: list[Replay]

    @property
    def allocators(self) -> list[str]:
        return [each.allocator for each in self.replays]

    @property
    def by_allocator(self) -> list[float]:
        return [each.ratio for each in self.replays]

    @property
    def log_ratio(self) -> float:
        return fmean(each.log_ratio for each in self.replays)

    @property
    def ratio(self) -> float:
        return math.exp(self.log_ratio)

    @property
    def starved(self) -> list[int]:
        return sorted({agent for each in self.replays for agent in each.starved})

    @property
    def estimate(self) -> bool:
        return any(each.estimate for each in self.replays)

    @property
    def score(self) -> str:
        return self.replays[0].score

    @property
    def interval(self) -> tuple[float, float] | None:
        if not self.estimate or self.ratio == math.inf:
            return None
        ends = [each.interval or (each.ratio, each.ratio) for each in self.replays]
        return _geometric_mean([low for low, _ in ends]), _geometric_mean(
            [high for _, high in ends]
        )

    @property
    def starved_fraction(self) -> float | None:
        fractions = (each.starved_fraction for each in self.replays)
        return max((fraction for fraction in fractions if fraction is not None), default=None)

    @property
    def notes(self) -> list[str]:
        """Return each note once, with its allocator's name unless it is about all of them."""
        notes = (
            note if all(note in other.notes for other in self.replays) else _about(each, note)
            for each in self.replays
            for note in each.notes
        )
        return list(dict.fromkeys(notes))

    def verdict(self) -> list[Block]:
        """Return each ratio with what it rests on, and their geometric mean."""
        rows = [[each.full_spec, _ratio_cell(each)] for each in self.replays]
        mean = f"Geometric mean: {_ratio_words(self.ratio)}"
        if self.interval:
            mean += f" (an estimate, from {narration.interval_text(self.interval)})"
        remarks = (_about(each, line) for each in self.replays for line in _remarks(each))
        return [Table(["allocator", self.replays[0].objective_title], rows), mean, *remarks]

    def summary(self) -> list[Block]:
        return [
            f"{len(self.replays)} allocators on {narration.size_of(self.instance)}",
            *self.notes,
            *(
                block
                for each in self.replays
                for block in (each.allocator, narration.item_table(each))
            ),
            *self.verdict(),
            narration.instance_line(self.instance, self.replays[0].optimum),
        ]

    def to_json(self) -> Json:
        first = self.replays[0]
        return {
            "allocators": self.allocators,
            "by_allocator": list(map(finite_or_none, self.by_allocator)),
            "objective": first.objective,
            "ratio": finite_or_none(self.ratio),
            "log_ratio": finite_or_none(self.log_ratio),
            "estimate": self.estimate,
            "score": self.score,
            "interval": self.interval and list(map(finite_or_none, self.interval)),
            "starved_fraction": self.starved_fraction,
            "starved": self.starved,
            "replays": [each.to_json() for each in self.replays],
            **instance_json(self.instance, first.optimum),
            "notes": self.notes,
        }


@dataclass(frozen=True, eq=False, repr=False)
class JointVerification(Displayable):
    """What exact arithmetic says of one instance against each allocator of a list.

    Attributes:
        verifications: each allocator's, in the order of the list.
        claim: what the instance records.
        passed: whether `problems` is empty.
        problems, caveats: those of each, and a stored mean that is not that of the stored ratios.
        allocators, by_allocator: their specs and their proven ratios.
        lower_bound: the geometric mean of those, rounded down; None if one is unbounded.
        ratio: the same as a float, also rounded down; infinite if one is unbounded.
    """

    verifications: list[Verification]
    claim: Origin

    @property
    def passed(self) -> bool:
        return not self.problems

    @property
    def allocators(self) -> list[str]:
        return [each.replay.allocator for each in self.verifications]

    @property
    def by_allocator(self) -> list[float]:
        return [each.ratio for each in self.verifications]

    @cached_property
    def lower_bound(self) -> Decimal | None:
        bounds = [each.lower_bound for each in self.verifications]
        if len(set(bounds)) == 1 or None in bounds:
            return None if None in bounds else bounds[0]
        parts = [mpq(1, len(bounds))] * len(bounds)
        return decimal_down(geometric_mean_down(map(mpq, bounds), parts))

    @property
    def ratio(self) -> float:
        if self.lower_bound is None:
            return math.inf
        return min(float_down(self.lower_bound), math.exp(LARGEST_LOG_RATIO))

    @property
    def problems(self) -> list[str]:
        checks = self.verifications
        own = [_about(each.replay, problem) for each in checks for problem in each.problems]
        return [*own, *self._wrong_mean()]

    @property
    def caveats(self) -> list[str]:
        return [_about(each.replay, text) for each in self.verifications for text in each.caveats]

    def _wrong_mean(self) -> list[str]:
        """Each stored ratio has been checked against its allocator, so this checks their mean."""
        claim = self.claim
        if not claim.allocators or not (claim.ratio or claim.starved):
            return []
        stored = claim.ratio or math.inf
        mean = _geometric_mean([each.ratio or math.inf for each in claim.allocators])
        if math.isclose(stored, mean, rel_tol=SAME_RATIO):
            return []
        return [
            f"The stored ratio, {ratio_text(stored, 8)}, is wrong: the geometric mean of the "
            f"allocators' stored ratios is {ratio_text(mean, 8)}."
        ]

    def summary(self) -> list[Block]:
        blocks: list[Block] = ["Verified." if self.passed else Alert("NOT verified.")]
        for each in self.verifications:
            verdict, *details = each.summary()
            blocks += [_about(each.replay, str(verdict)), *details]
        return [*blocks, *map(Alert, self._wrong_mean()), *self._conclusion()]

    def _conclusion(self) -> list[str]:
        proofs = [each.proof.proven for each in self.verifications]
        if not self.passed:
            return []
        if any(each.why_float_play or each.why_float_ratio for each in proofs):
            return [
                f"Partly in floats, the geometric mean of the ratios is {_ratio_words(self.ratio)}."
            ]
        found = "unbounded" if self.lower_bound is None else f"at least {self.lower_bound:g}"
        return [f"Proved: the geometric mean of the ratios is {found}."]

    def to_json(self) -> Json:
        return {
            **{
                name: getattr(self, name)
                for name in ("passed", "problems", "caveats", "allocators")
            },
            "by_allocator": list(map(finite_or_none, self.by_allocator)),
            "lower_bound": finite_or_none(self.ratio),
            "ratio": finite_or_none(self.ratio),
            "verifications": [each.to_json() for each in self.verifications],
            "summary": [str(block) for block in self.summary()],
        }


def _geometric_mean(ratios: Sequence[float]) -> float:
    return math.exp(fmean(map(math.log, ratios)))


def _about(replay: Replay, text: str) -> str:
    """Return the text after its allocator's name. An alert stays one."""
    return type(text)(f"{replay.allocator}: {text}")


def _ratio_words(ratio: float) -> str:
    return "unbounded" if ratio == math.inf else ratio_text(ratio, 6)


def _ratio_cell(replay: Replay) -> str:
    return (
        _ratio_words(replay.ratio)
        + (" (an estimate)" if replay.estimate else "")
        + (narration.ON_WRONG_PREDICTIONS if replay.wrong_predictions else "")
    )


def _remarks(replay: Replay) -> list[str]:
    """Return what a table of ratios leaves out of one allocator's verdict."""
    remarks = [narration.headline(replay, replay.objective_title)] if replay.starved else []
    if replay.estimate:
        remarks += narration.on_estimate(replay.score, replay.interval, replay.starved_fraction)
    remarks += [replay.wrong_predictions.sentence()] if replay.wrong_predictions else []
    remarks += [bound.sentence() for bound in replay.bounds if bound.refuted]
    return remarks + ([replay.finding.sentence] if replay.finding else [])
