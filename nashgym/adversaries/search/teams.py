"""A family of instances in which a few teams of agents play different parts."""

from dataclasses import dataclass

import numpy as np

from nashgym.adversaries.search.shapes import whole_parts
from nashgym.core.arrays import Floats

_PATTERNS = 3  # the ways to spread a total, which `Teams` lists

# A random member is simple and sparse. Annealing adds what it lacks.
_COUNTS = (2, 4)  # two or three phases, and as many teams
_DENSITY = 0.4  # the part of the totals that are positive
_TOTAL_DECADES = 1.5  # below the largest
_SIZE_SPREAD = 0.7  # in the logarithms of lengths and sizes, so about a factor of two
_FADE_DECADES = (-2, 0.3)  # from hardly any fading to the next turn alone

_LAST_CHANGE = 0.5  # the chance to stop after each change, so a neighbour has two on average
_WIDTH_DECADES = (-1, 0.3)  # of a factor's logarithm, for both fine and coarse steps

# One draw picks the first change whose bound it is below. Most go to the totals, as most numerous.
_LENGTH_BELOW = 0.15
_SIZE_BELOW = 0.3
_PHASE_BELOW = 0.4
_FADE_BELOW = 0.5
_TOGGLE_BELOW = 0.65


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
        phases = int(rng.integers(*_COUNTS))
        teams = int(rng.integers(*_COUNTS))
        shape = phases, teams, _PATTERNS
        return cls(
            totals=10 ** -rng.uniform(0, _TOTAL_DECADES, shape) * (rng.random(shape) < _DENSITY),
            lengths=np.exp(rng.normal(0, _SIZE_SPREAD, phases)),
            sizes=np.exp(rng.normal(0, _SIZE_SPREAD, teams)),
            fades=10 ** rng.uniform(*_FADE_DECADES, (phases, teams)),
        )

    def varied(self, rng: np.random.Generator) -> "Teams":
        totals = self.totals.copy()
        fades = self.fades.copy()
        lengths = self.lengths.copy()
        sizes = self.sizes.copy()
        for _ in range(rng.geometric(_LAST_CHANGE)):
            factor = np.exp(rng.standard_normal() * 10 ** rng.uniform(*_WIDTH_DECADES))
            kind = rng.random()
            phase, team, pattern = (int(rng.integers(length)) for length in totals.shape)
            if kind < _LENGTH_BELOW:
                lengths[phase] *= factor
            elif kind < _SIZE_BELOW:
                sizes[team] *= factor
            elif kind < _PHASE_BELOW:
                totals[phase] *= factor
            elif kind < _FADE_BELOW:
                fades[phase, team] *= factor
            elif kind < _TOGGLE_BELOW or not totals.any():
                is_on = totals[phase, team, pattern] > 0
                fresh = (totals[:, team].max() or 1.0) * 10 ** -rng.uniform(0, _TOTAL_DECADES)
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
    """Return one team's values for one phase."""
    turns = min(length, size)
    wait = np.arange(size) * turns // size - np.arange(length)[:, None] * turns // length
    during = wait == 0
    before = (wait > 0) * np.exp(-fade * np.abs(wait - 1))
    return np.asarray(
        totals[0] / length
        + totals[1] * during / during.sum(axis=0)
        + totals[2] * before / max(before.sum(axis=0).max(), 1)
    )
