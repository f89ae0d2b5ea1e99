"""What a training run reached."""

import math
from dataclasses import dataclass, field
from pathlib import Path

from nashgym.adversaries.learned.folder import Run
from nashgym.core.arrays import Json
from nashgym.core.display import (
    Block,
    Displayable,
    Table,
    finite_or_none,
    ratio_text,
    size_text,
    weights_text,
)
from nashgym.core.instance import Instance, origin_of


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Training(Displayable):
    """A folder that `train` wrote.

    Attributes:
        folder: give it to `attack` as the adversary.
        ratios: the deterministic episode's, against each allocator; infinite if an agent starved.
        ratio: the first of those.
        hardest: the hardest instance that any episode played.
        steps, seconds: of training, over all resumptions.
        notes: what `train` noticed about the allocators. The folder does not keep them.
    """

    folder: Path
    run: Run
    hardest: Instance
    notes: list[str] = field(default_factory=list)

    @property
    def ratios(self) -> dict[str, float]:
        pairs = zip(self.run.allocators, self.run.ratios, strict=False)
        return {name: ratio or math.inf for name, ratio in pairs}

    @property
    def ratio(self) -> float:
        return next(iter(self.ratios.values()), math.nan)

    @property
    def steps(self) -> int:
        return self.run.steps

    @property
    def seconds(self) -> float:
        return self.run.seconds

    def summary(self) -> list[Block]:
        run = self.run
        hardest = origin_of(self.hardest)
        start = f"warm start from {run.warm_start}" if run.warm_start else "from scratch"
        rows = [[name, ratio_text(ratio)] for name, ratio in self.ratios.items()]
        if run.weights:
            start = f"weights {weights_text(run.weights)}, {start}"
        header = ["against", f"{run.objective} ratio of the deterministic episode"]
        size = size_text(run.agents, run.items)
        if run.sizes:
            header = ["against", *(f"{agents} × {items}" for agents, items in run.sizes)]
            by_allocator = zip(run.allocators, *run.ratios_by_size, strict=True)
            rows = [[name, *map(ratio_text, ratios)] for name, *ratios in by_allocator]
            size = "one policy for every size"
        for row in rows:
            if row[0] in run.estimated:
                row[0] += " (an estimate)"
        met = ratio_text(hardest.ratio)
        if hardest.allocator in run.estimated:
            met += " (an estimate)"
        return [
            f"{run.recipe.algorithm.upper()} under {run.constraint}, {size}, {start}",
            f"{run.steps:,} steps in {run.seconds:.0f} s{'' if run.finished else ', unfinished'}.",
            Table(header, rows),
            f"Hardest instance met: {met} against {hardest.allocator}.",
            *self.notes,
        ]

    def to_json(self) -> Json:
        return {
            "folder": str(self.folder),
            "ratio": finite_or_none(self.ratio),
            "ratios": {name: finite_or_none(ratio) for name, ratio in self.ratios.items()},
            "hardest_ratio": origin_of(self.hardest).ratio,
            **{
                name: getattr(self.run, name)
                for name in ("steps", "seconds", "env_seconds", "finished", "warm_start")
            },
            "estimated": self.run.estimated,
            "sizes": self.run.sizes,
            "ratios_by_size": self.run.ratios_by_size,
            "notes": self.notes,
        }
