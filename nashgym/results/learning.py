"""What `learn` reached."""

import math
from dataclasses import asdict, dataclass, field
from pathlib import Path

from nashgym.allocators.network_file import HomeGame
from nashgym.core.arrays import Json
from nashgym.core.display import Alert, Block, Displayable, Table, counted, listing, ratio_text
from nashgym.game.home_game import home_text
from nashgym.results.floor import floor_text
from nashgym.results.narration import IN_DOUBT, on_doubts
from nashgym.usercode.rules import folder_spec

WORST = "worst"  # the folder of the closing instances

_TIE = 1e-4  # ratios that differ by less look alike in the table


@dataclass(frozen=True)
class SizeResult:
    """These are the closing attacks at one size. A ratio is None if an agent starved.

    Attributes:
        agents, items: the size.
        fresh: what an attack from a cold start found, with a seed that training never had.
        ratio: the worst found by that attack or by one from the hardest instance of training.
        verified: whether the instance with that ratio passed the exact check.
        floor: the highest ratio that every allocator is known to have in this game, if any.
        rivals: the worst ratio found for each built-in rule.
        doubtful_rivals: those whose attacks had doubts.
        doubts: a sentence for each sign that the attacks on the rule fell well short.
    """

    agents: int
    items: int
    fresh: float | None
    ratio: float | None
    verified: bool
    floor: float | None
    rivals: dict[str, float | None]
    doubtful_rivals: list[str] = field(default_factory=list)
    doubts: list[str] = field(default_factory=list)

    @property
    def label(self) -> str:
        return f"{self.agents} × {self.items}"

    def cell(self, ratio: float | None, has_doubts: bool = False) -> str:
        """Return a ratio as text. One below the floor is certainly not its rule's worst."""
        is_short = ratio and self.floor and ratio < self.floor * (1 - _TIE)
        return ratio_text(ratio) + (IN_DOUBT if is_short or has_doubts else "")

    @property
    def file(self) -> Path:
        """Where the folder has the instance."""
        return Path(WORST, f"{self.agents}x{self.items}.json")


@dataclass
class LearningRun:
    """This is a run's budget and progress, over all its resumptions.

    `curve` has a row for each round: the seconds so far, and then at each size the worst log ratio
    that is known of the best network. `closing` is empty until the run is finished.
    """

    seed: int
    budget_seconds: float | None
    budget_evaluations: int | None
    seconds: float = 0.0
    evaluations: int = 0
    curve: list[list[float]] = field(default_factory=list)
    closing: list[SizeResult] = field(default_factory=list)


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Learning(Displayable):
    """A folder that `learn` wrote. Its ratios are the worst found, and never a guarantee.

    Attributes:
        folder: it is an allocator wherever a spec goes.
        allocator: the folder as a spec.
        game: the constraint, objective, weights, predictions and sizes that it was trained with.
        sizes: for each, the closing `ratio`, the `fresh` attack's, the `floor` and the `rivals`.
        ratio: the closing ratio at the largest size, or NaN if the run is unfinished.
        finished: False if it was stopped. The folder then has the best network so far.
        run: the budget, the seconds and evaluations that were spent, and the curve of the rounds.
    """

    folder: Path
    game: HomeGame
    run: LearningRun

    @property
    def allocator(self) -> str:
        return folder_spec(self.folder)

    @property
    def sizes(self) -> list[SizeResult]:
        return self.run.closing

    @property
    def finished(self) -> bool:
        return bool(self.sizes)

    @property
    def ratio(self) -> float:
        return (self.sizes[-1].ratio or math.inf) if self.sizes else math.nan

    def summary(self) -> list[Block]:
        run = self.run
        opening = [
            f"{self.allocator}, learned under {home_text(self.game)}",
            f"{counted(len(run.curve), 'round')} in {run.seconds:.0f} s.",
        ]
        if not self.finished:
            return [*opening, Alert("It stopped before the closing attacks, so it has no figure.")]
        blocks: list[Block] = [
            *opening,
            self._table(),
            "These are the worst ratios found, and not guarantees.",
            "The built-in rules had much shorter attacks, so theirs may be far too low.",
            *self._verdict(),
        ]
        for size in self.sizes:
            blocks += on_doubts(size.doubts, f" at {size.label}")
            if not size.verified:
                blocks.append(f"There was no exact check at {size.label}; verify {size.file}.")
        return blocks

    def _table(self) -> Table:
        sizes = self.sizes
        rows = [
            [self.allocator, *(size.cell(size.ratio, bool(size.doubts)) for size in sizes)],
            ["  by the fresh attack alone", *(size.cell(size.fresh) for size in sizes)],
        ]
        if any(size.floor for size in sizes):
            rows.append(["the floor", *(floor_text(size.floor) for size in sizes)])

        def overall(spec: str) -> float:
            return sum(_log(size.rivals[spec]) for size in sizes)

        for spec in sorted(sizes[0].rivals, key=overall):
            cells = [size.cell(size.rivals[spec], spec in size.doubtful_rivals) for size in sizes]
            rows.append([spec, *cells])
        return Table(["worst ratio found", *(size.label for size in sizes)], rows)

    def _verdict(self) -> list[str]:
        unbeaten = [
            spec
            for spec in self.sizes[0].rivals
            if any(_log(size.rivals[spec]) < _log(size.ratio) + _TIE for size in self.sizes)
        ]
        if unbeaten:
            return [f"At some size, no more was found against {listing(unbeaten)}."]
        is_in_doubt = any(size.doubts for size in self.sizes)
        return [] if is_in_doubt else ["At every size, more was found against each built-in rule."]

    def to_json(self) -> Json:
        return {
            "folder": str(self.folder),
            "allocator": self.allocator,
            "game": asdict(self.game),
            "ratio": self.sizes[-1].ratio if self.sizes else None,
            "finished": self.finished,
            "sizes": [asdict(size) | {"file": str(self.folder / size.file)} for size in self.sizes],
            "rounds": len(self.run.curve),
            **{name: getattr(self.run, name) for name in ("seed", "seconds", "evaluations")},
        }


def _log(ratio: float | None) -> float:
    return math.log(ratio or math.inf)
