"""What `evaluate` measured."""

import math
from dataclasses import dataclass

from nashgym.core.arrays import Json
from nashgym.core.display import Block, Displayable, Table, counted, finite_or_none, ratio_text
from nashgym.core.instance import Instance


@dataclass(frozen=True, repr=False)
class Evaluation(Displayable):
    """An adversary's score over episodes. It is measured in floats, and is no proof.

    Attributes:
        ratio: the geometric mean over the episodes; infinite if any episode's ratio is.
        interval: its 95% interval, by Student's t on the log ratios. Both ends are `ratio` if
            every episode is the same. It is 1 to infinity if the episodes cannot tell.
        episodes: their number.
        log_ratios, drawn: each episode's log ratio, and the index of its allocator.
        starved_episodes: how many had an unbounded ratio.
        ratio_of_rest: the geometric mean over the others, or None if there are none.
        allocators, by_allocator: their specs, and the geometric mean against each, or None for
            one that was never drawn.
        adversary, constraint, objective: their specs.
        agents, items: the size of the game.
        reward_threshold, share: for a benchmark id, its threshold and ln(ratio) over that.
        hardest: the instance of the hardest episode, ready for `replay` and `verify`.
        seed: that of all randomness.
        notes: what else the reader should know.
    """

    ratio: float
    interval: tuple[float, float]
    episodes: int
    log_ratios: list[float]
    drawn: list[int]
    starved_episodes: int
    ratio_of_rest: float | None
    allocators: list[str]
    by_allocator: list[float | None]
    adversary: str
    constraint: str
    objective: str
    agents: int
    items: int
    reward_threshold: float | None
    share: float | None
    hardest: Instance
    seed: int
    notes: list[str]
    _match: str

    def summary(self) -> list[Block]:
        blocks: list[Block] = [f"{self.adversary} against {self._match}", *self._verdict()]
        if self.share is not None and math.isfinite(self.share):
            blocks.append(
                f"Its log ratio is {self.share:.1%} of the benchmark's threshold, "
                f"{self.reward_threshold}."
            )
        if len(self.allocators) > 1:
            rows = [
                [spec, f"{self.drawn.count(index):,}", "–" if mean is None else ratio_text(mean)]
                for index, (spec, mean) in enumerate(
                    zip(self.allocators, self.by_allocator, strict=True)
                )
            ]
            blocks.append(Table(["allocator", "episodes", "ratio"], rows))
        return [*blocks, *self.notes]

    def _verdict(self) -> list[Block]:
        episodes = counted(self.episodes, "episode")
        if self.starved_episodes:
            lines: list[Block] = [f"Ratio: unbounded, in {self.starved_episodes:,} of {episodes}."]
            if self.ratio_of_rest is not None:
                lines.append(f"The geometric mean of the rest is {ratio_text(self.ratio_of_rest)}.")
            return lines
        low, high = self.interval
        interval = f"{ratio_text(low)} to {ratio_text(high)}" if high < math.inf else "unknown"
        return [
            f"Ratio: {ratio_text(self.ratio)}, the geometric mean over {episodes}",
            f"95% interval: {interval}",
        ]

    def to_json(self) -> Json:
        plain = (
            "episodes",
            "drawn",
            "starved_episodes",
            "ratio_of_rest",
            "allocators",
            "adversary",
            "constraint",
            "objective",
            "agents",
            "items",
            "reward_threshold",
            "seed",
            "notes",
        )
        lists = ("interval", "log_ratios", "by_allocator")
        return {
            "ratio": finite_or_none(self.ratio),
            "share": finite_or_none(self.share),
            **{name: getattr(self, name) for name in plain},
            **{name: list(map(finite_or_none, getattr(self, name))) for name in lists},
        }
