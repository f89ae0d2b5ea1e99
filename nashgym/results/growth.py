"""The worst ratio found against one quantity, and its folder."""

import csv
import io
import math
from collections.abc import Sequence
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import NamedTuple

import numpy as np

from nashgym.allocators.base import ALLOCATORS
from nashgym.allocators.guarantee import least_finite
from nashgym.core.arrays import Floats, Json
from nashgym.core.display import Alert, Block, Displayable, Table, listing, number, ratio_text
from nashgym.core.instance import ANNOUNCED, EACH_RUN, EXACT, MEAN_SHARES
from nashgym.disk.atomic import write_atomically, write_json
from nashgym.results.floor import floor_text
from nashgym.results.narration import (
    IN_DOUBT,
    ON_WRONG_PREDICTIONS,
    interval_text,
    on_doubts,
    on_parameters,
    starvation_mark,
)
from nashgym.results.replay import WrongPredictions

FORMAT = "nashgym-growth"
VERSION = 2
RECORD = "growth.json"
TABLE = "growth.csv"
FIGURE = "growth.png"
PAGE = "report.html"

_SYMBOLS = {"agents": "N", "items": "T"}
# Ratios within this part of each other count as equal, because search is no more exact.
_FLAT = 0.005
# The last game gave hardly more than the one before if it gained less than this part.
_SLIGHT_GAIN = 2 * _FLAT
# A fit that misses by more than this is not said to fit.
_POOR = 0.05
# One fit beats another only if its error is smaller by this factor and this margin.
_CLEARLY_BETTER = 2.0
_ERROR_MARGIN = _FLAT / 5
# A curve bends if its last exponent is below this part of its first.
_BENT = 0.9
# The kinds of growth look alike on fewer points, or on sizes within this factor.
_LEAST_POINTS = 3
_LEAST_SPAN = 1.5
# Above this, the range of floats may be all that holds a ratio back.
_HUGE = 1e12
# A find that is carried up loses a little to rounding, and no table shows less than this.
_NOTICEABLE_FALL = 1e-4
_INTERVAL_COLUMN = 4  # after the ratio


class Fit(NamedTuple):
    """A curve a, a + b·ln x or a·x^b. `error` is the root mean square of its relative misses."""

    kind: str
    a: float
    b: float
    error: float

    def at(self, x: Floats) -> Floats:
        return self.a * x**self.b if self.kind == "power" else self.a + self.b * np.log(x)

    def formula(self, symbol: str) -> str:
        if self.kind == "power":
            return f"{self.a:.3g} {f'({symbol})' if '/' in symbol else symbol}^{self.b:.2f}"
        if self.kind == "logarithmic":
            return f"{self.a:.3g} + {self.b:.3g} ln({symbol})"
        return f"{self.a:.4g}"


def falls(ratios: Sequence[float]) -> list[int]:
    """Return the points that are below an earlier one. The games must be in order of size."""
    highest = np.maximum.accumulate(ratios)
    return np.flatnonzero(np.array(ratios) < highest * (1 - _NOTICEABLE_FALL)).tolist()


def fits_of(sizes: Sequence[float], ratios: Sequence[float]) -> list[Fit]:
    """Fit a constant, a logarithm and a power, by least squares on the relative error."""
    x = np.array(sizes, dtype=float)
    y = np.array(ratios, dtype=float)
    slope, intercept = np.polyfit(np.log(x), y, 1, w=1 / y)
    exponent, log_factor = np.polyfit(np.log(x), np.log(y), 1)
    fits = [
        Fit("constant", a=float(np.exp(np.log(y).mean())), b=0.0, error=0.0),
        Fit("logarithmic", a=float(intercept), b=max(float(slope), 0.0), error=0.0),
        Fit("power", a=float(np.exp(log_factor)), b=max(float(exponent), 0.0), error=0.0),
    ]

    def error_of(fit: Fit) -> float:
        misses = fit.at(x) / y - 1
        return float(np.sqrt(np.mean(misses**2)))

    return [fit._replace(error=error_of(fit)) for fit in fits]


@dataclass(frozen=True)
class GrowthPoint:
    """One game of a curve.

    Attributes:
        value: that of the quantity that varies.
        status: "done", "starved", "failed" or "pending".
        ratio: the worst found; None unless the status is "done".
        file: its instance, as a path within the curve's folder.
        verified: whether the instance passed the exact check.
        bounds: the guarantees that cover the instance, as in `replay --json`.
        constructions: the ratio of each of the papers' constructions that fits the game.
        floor: the highest ratio that every allocator is known to have in this game.
        estimate: whether the ratio is from many runs of a randomised allocator.
        error, command: for a failed point, why, and how to repeat a fault in your own code.
        agents, items, constraint, predictions: the game.
        parameters, wrong_predictions, score, interval, starved_fraction: those of its play, as in
            `replay --json`.
        doubts: those of its search.
    """

    value: float
    agents: int
    items: int
    constraint: str
    status: str = "pending"
    ratio: float | None = None
    file: str | None = None
    verified: bool = False
    bounds: list[Json] = field(default_factory=list)
    constructions: dict[str, float | None] = field(default_factory=dict)
    error: str | None = None
    command: str | None = None
    floor: float | None = None
    estimate: bool = False
    predictions: str = field(default=ANNOUNCED, kw_only=True)
    parameters: Json = field(default_factory=dict, kw_only=True)
    wrong_predictions: dict[str, float | None] | None = field(default=None, kw_only=True)
    score: str = field(default=MEAN_SHARES, kw_only=True)
    interval: list[float | None] | None = field(default=None, kw_only=True)
    starved_fraction: float | None = field(default=None, kw_only=True)
    doubts: list[str] = field(default_factory=list, kw_only=True)

    @property
    def height(self) -> float:
        return self.ratio or math.inf


@dataclass(frozen=True, repr=False)
class Growth(Displayable):
    """The worst ratio found at each point of a curve. Each is a lower bound on the worst case.

    Attributes:
        key: the quantity that varies.
        points: from the smallest or tightest game to the largest.
        nested: whether each game is known to be at least as large as the one before. A longer game
            is not, for an allocator that reads the number of items.
        folder: it holds the instances.
        allocator, objective: their specs.
        fits: the constant, logarithmic and power fits, the best first.
    """

    allocator: str
    objective: str
    key: str
    points: list[GrowthPoint]
    nested: bool
    folder: Path

    @property
    def found(self) -> list[GrowthPoint]:
        return [point for point in self.points if point.file]

    @property
    def fell_short(self) -> list[GrowthPoint]:
        """The points whose ratio is below that of a smaller game, or below the floor."""
        short = []
        reached = 0.0
        for point in self.found:
            least, most = _range_of(point)
            if most < max(reached * (1 - _NOTICEABLE_FALL), (point.floor or 1) * (1 - _FLAT)):
                short.append(point)
            reached = max(reached, least)
        return short

    @property
    def bound_name(self) -> str:
        """What a bound of this allocator is called. nashgym has seen no proof of a user's."""
        return "guarantee" if ALLOCATORS.is_built_in(self.allocator) else "conjecture"

    @property
    def is_inverted(self) -> bool:
        """Whether the game grows as the quantity falls, as it does with ε."""
        return self.points[0].value > self.points[-1].value

    @property
    def symbol(self) -> str:
        return f"1/{self.key}" if self.is_inverted else _SYMBOLS.get(self.key, self.key)

    def size_at(self, value: float) -> float:
        """Return the size that the fits are functions of, which grows with the game.

        Args:
            value: one of the quantity that varies.
        """
        return 1 / value if self.is_inverted else value

    @property
    def fits(self) -> list[Fit]:
        """The three fits, the best first, or none if no fit would mean anything."""
        if self._why_no_fit:
            return []
        sizes = [self.size_at(point.value) for point in self.found]
        fits = fits_of(sizes, [point.height for point in self.found])
        if fits[0].error < _FLAT:
            return fits
        constant, logarithmic, power = fits
        if _are_close(logarithmic, power):  # then how the curve bends says more than its misses
            early, late = self._exponents
            if late < _BENT * early:
                return [logarithmic, power, constant]
            return [power, logarithmic, constant]
        return sorted(fits, key=lambda fit: fit.error)

    @property
    def _exponents(self) -> tuple[float, float]:
        """The exponents of a power through the first two points, and through the last two."""

        def exponent(smaller: GrowthPoint, larger: GrowthPoint) -> float:
            rise = math.log(larger.height / smaller.height)
            return rise / math.log(self.size_at(larger.value) / self.size_at(smaller.value))

        found = self.found
        return exponent(found[0], found[1]), exponent(found[-2], found[-1])

    @property
    def _why_no_fit(self) -> str:
        if any(point.status == "done" and point.height > _HUGE for point in self.found):
            return (
                f"A ratio above {_HUGE:g} may be held back only by the range of floats, and be "
                "unbounded."
            )
        if short := self.fell_short:
            where = f"{self.key} = {listing([f'{point.value:g}' for point in short])}"
            if not self.nested:
                return (
                    f"The curve falls at {where}: that game is tighter, the allocator does better "
                    "when it is told of more items, or the search fell short."
                )
            return (
                f"The search fell short at {where}: it found less than in a smaller game, or "
                "less than the floor. Give it more seconds."
            )
        if any(point.status == "starved" or point.starved_fraction for point in self.found):
            return "The ratio is unbounded where an agent starves."
        if len(self.found) < _LEAST_POINTS:
            return "It takes three points to tell kinds of growth apart."
        if min(point.value for point in self.points) <= 0:
            return f"A value of {self.key} has no logarithm."
        values = [point.value for point in self.found]
        if max(values) < _LEAST_SPAN * min(values):
            return f"The values of {self.key} are too close to tell kinds of growth apart."
        return ""

    def verdict(self) -> list[Block]:
        caution = (
            "These ratios are lower bounds, so the true growth may be faster: a search finds less "
            "of the worst case in a larger game."
        )
        if reason := self._why_no_fit:
            text = f"{reason} No growth is fitted."
            return [Alert(text) if self.fell_short else text, caution]
        best, second, _ = self.fits
        early, late = self._exponents
        law = "a constant" if best.kind == "constant" else f"{best.kind} growth"
        text = f"{law.capitalize()} fits best"
        if best.error > _POOR:
            text = f"No law fits well. The closest is {law}"
        text += f": {best.formula(self.symbol)}, with an error of {best.error:.1%}."
        if "constant" not in (best.kind, second.kind) and _are_close(best, second):
            text += f" The {second.kind} fit is about as close, so these points cannot decide."
        blocks: list[Block] = [text]
        before, last = (point.height for point in self.found[-2:])
        if last < before * (1 + _SLIGHT_GAIN):
            blocks.append(
                "The last game gave hardly more than the one before. Either the ratio is bounded, "
                "or the search found nothing beyond the instance that it was started from."
            )
        elif late < _BENT * early:
            blocks.append(
                f"The exponent between neighbouring points falls from {early:.2f} to {late:.2f}. A "
                "search that weakens in larger games bends a curve in just this way. Trust the "
                "bend only if more --seconds leave the last points where they are."
            )
        return [*blocks, caution]

    def table(self) -> Table:
        header = [
            "agents",
            "items",
            "floor",
            "worst ratio found",
            f"{self.bound_name} for that instance",
            "best construction",
        ]
        rows = [
            [
                f"{point.agents:,}",
                f"{point.items:,}",
                floor_text(point.floor),
                (ratio_text(point.ratio) if point.status == "done" else point.status)
                + starvation_mark(point.starved_fraction)
                + (ON_WRONG_PREDICTIONS if point.wrong_predictions else "")
                + (IN_DOUBT if point.doubts else ""),
                number(least_finite(point.bounds)),
                _best_construction(point),
            ]
            for point in self.points
        ]
        if any(point.interval for point in self.points):
            header.insert(_INTERVAL_COLUMN, "95% interval")
            for row, point in zip(rows, self.points, strict=True):
                row.insert(
                    _INTERVAL_COLUMN, interval_text(point.interval) if point.interval else "–"
                )
        if self.key in _SYMBOLS:
            return Table(header, rows)
        values = [f"{point.value:g}" for point in self.points]
        return Table([self.key, *header], [[v, *row] for v, row in zip(values, rows, strict=True)])

    @property
    def title(self) -> str:
        constraint = self.points[0].constraint
        under = constraint if self.key in _SYMBOLS else constraint.rpartition(":")[0]
        objective = "" if self.objective == "nash" else f", objective {self.objective}"
        predictions = ", exact predictions" if self.points[0].predictions == EXACT else ""
        score = f", {EACH_RUN}" if self.points[0].score == EACH_RUN else ""
        return f"{self.allocator} under {under}{objective}{predictions}{score}"

    def summary(self) -> list[Block]:
        blocks: list[Block] = [self.title, self.table()]
        if self.fits:
            rows = [[f.kind, f.formula(self.symbol), f"{f.error:.1%}"] for f in self.fits]
            blocks.append(Table(["growth", "fit", "error"], rows))
        return [*blocks, *self.verdict(), *self._remarks()]

    def _remarks(self) -> list[Block]:
        def at(points: list[GrowthPoint]) -> str:
            return f"{self.key} = {listing([f'{point.value:g}' for point in points])}"

        remarks: list[Block] = [*on_parameters(self.found[0].parameters if self.found else {})]
        refuted: dict[tuple[str, bool], list[GrowthPoint]] = {}
        for point in self.points:
            for bound in (bound for bound in point.bounds if bound["refuted"]):
                name = f"{bound['formula']} ({bound['source'] or self.bound_name})"
                refuted.setdefault((name, bound["exceeded"]), []).append(point)
            if point.wrong_predictions:
                wrong = WrongPredictions.from_json(point.wrong_predictions)
                remarks.append(wrong.sentence(f"At {at([point])} the ratio"))
            remarks += on_doubts(point.doubts, f" at {at([point])}")
            if point.error:
                remarks.append(Alert(f"At {at([point])} it failed: {point.error}"))
            if point.command:
                remarks.append(f"    reproduce: {point.command}")
        for (name, is_fault), points in refuted.items():
            if is_fault:
                remarks.append(Alert(f"GUARANTEE EXCEEDED at {at(points)}: {name}"))
            else:
                remarks.append(f"At {at(points)} it is above {name}, which is known to be false.")
        if any(point.estimate for point in self.found):
            source = "single runs" if self.points[0].score == EACH_RUN else "its mean shares"
            remarks.append(f"It is randomised, so each ratio is an estimate from {source}.")
        if unchecked := [p for p in self.found if not (p.verified or p.estimate)]:
            remarks.append(
                Alert(f"At {at(unchecked)} the ratio is not checked exactly; run verify.")
            )
        return remarks

    def to_json(self) -> Json:
        points = [
            asdict(point) | {"file": point.file and str(self.folder / point.file)}
            for point in self.points
        ]
        return {
            **{name: getattr(self, name) for name in ("allocator", "objective", "key")},
            "folder": str(self.folder),
            "points": points,
            "fell_short": [point.value for point in self.fell_short],
            "growth": self.fits[0].kind if self.fits else None,
            "fits": [fit._asdict() | {"formula": fit.formula(self.symbol)} for fit in self.fits],
            "verdict": [str(block) for block in self.verdict()],
        }


def _range_of(point: GrowthPoint) -> tuple[float, float]:
    """Return the least and the most that a point's ratio may be, given the luck of its runs."""
    if point.starved_fraction:  # the ratio of the rest may well fall as more runs starve
        return 1.0, math.inf
    low, high = point.interval or (point.height, point.height)
    return low or 0.0, high or math.inf


def _are_close(one: Fit, other: Fit) -> bool:
    least, most = sorted([one.error, other.error])
    return most < _CLEARLY_BETTER * least + _ERROR_MARGIN


def _best_construction(point: GrowthPoint) -> str:
    if not point.constructions:
        return "–"
    name = max(point.constructions, key=lambda name: point.constructions[name] or math.inf)
    return f"{ratio_text(point.constructions[name])} {name}"


def write_growth(growth: Growth) -> None:
    document = {"format": FORMAT, "version": VERSION} | asdict(growth)
    del document["folder"]
    write_json(growth.folder / RECORD, document)
    columns = ["value", "agents", "items", "status", "ratio", "verified", "file", "floor"]
    rows = [
        [*(getattr(p, name) for name in columns), least_finite(p.bounds)] for p in growth.points
    ]
    columns.append("guarantee_for_instance")
    if any(point.wrong_predictions for point in growth.points):
        columns.append("wrong_predictions")
        for row, point in zip(rows, growth.points, strict=True):
            wrong = point.wrong_predictions
            row.append(wrong and WrongPredictions.from_json(wrong))
    if any(point.interval for point in growth.points):
        columns += ["score", "interval_low", "interval_high", "starved_fraction"]
        for row, point in zip(rows, growth.points, strict=True):
            row += [point.score, *(point.interval or [None, None]), point.starved_fraction]
    if any(point.doubts for point in growth.points):
        columns.append("doubts")
        for row, point in zip(rows, growth.points, strict=True):
            row.append(" ".join(point.doubts))
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows([columns, *rows])
    write_atomically(growth.folder / TABLE, text.getvalue())
