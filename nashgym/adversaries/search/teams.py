"""A family of instances in which a few teams of agents play different parts."""

from dataclasses import dataclass

import numpy as np

from nashgym.adversaries.search.shapes import whole_parts
from nashgym.core.arrays import Floats

_PATTERNS = 3


@dataclass(frozen=True)
class Teams:
    """The items come in phases, and within a phase each team's members take turns.

    `totals` is phases × teams × patterns. A member spreads each total evenly: over the whole
    phase, over its own turn, or over the turns before its own. The last fades with the distance,
    at its rate in `fades`. `lengths` and `sizes` say how the items and the agents are divided.
    """

    totals: Floats
    fades: Floats
    lengths: Floats
    sizes: Floats
    name = "teams"

    @classmethod
    def random(cls, rng: np.random.Generator) -> "Teams":
        phases, teams = int(rng.integers(2, 4)), int(rng.integers(2, 4))
        shape = phases, teams, _PATTERNS
        totals = 10 ** -rng.uniform(0, 1.5, shape) * (rng.random(shape) < 0.4)
        lengths, sizes = (np.exp(rng.normal(0, 0.7, count)) for count in (phases, teams))
        fades = 10 ** rng.uniform(-2, 0.3, shape[:2])
        return cls(totals, fades, lengths, sizes)

    def varied(self, rng: np.random.Generator) -> "Teams":
        totals, fades, lengths, sizes = (array.copy() for array in vars(self).values())
        for _ in range(rng.geometric(0.5)):
            factor, kind = np.exp(rng.standard_normal() * 10 ** rng.uniform(-1, 0.3)), rng.random()
            phase, team, pattern = (int(rng.integers(length)) for length in totals.shape)
            if kind < 0.15:
                lengths[phase] *= factor
            elif kind < 0.3:
                sizes[team] *= factor
            elif kind < 0.4:
                totals[phase] *= factor
            elif kind < 0.5:
                fades[phase, team] *= factor
            elif kind < 0.65 or not totals.any():
                is_on = totals[phase, team, pattern] > 0
                fresh = (totals[:, team].max() or 1.0) * 10 ** -rng.uniform(0, 1.5)
                totals[phase, team, pattern] = 0.0 if is_on else fresh
            else:
                totals.flat[rng.choice(np.flatnonzero(totals))] *= factor
        return Teams(totals, fades, lengths, sizes)

    def values(self, items: int, agents: int) -> Floats:
        lengths = whole_parts(items, self.lengths[:items])
        sizes = whole_parts(agents, self.sizes[:agents])
        values = np.block(
            [
                [
                    _spread(self.totals[phase, team], self.fades[phase, team], length, size)
                    for team, size in enumerate(sizes)
                ]
                for phase, length in enumerate(lengths)
            ]
        )
        return np.asarray(values / (values.max() or 1.0))


def _spread(totals: Floats, fade: float, length: int, size: int) -> Floats:
    turns = min(length, size)
    wait = np.arange(size) * turns // size - np.arange(length)[:, None] * turns // length
    during, before = wait == 0, (wait > 0) * np.exp(-fade * np.abs(wait - 1))
    return np.asarray(
        totals[0] / length
        + totals[1] * during / during.sum(axis=0)
        + totals[2] * before / max(before.sum(axis=0).max(), 1)
    )
