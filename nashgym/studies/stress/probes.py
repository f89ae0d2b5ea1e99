"""Ordinary, degenerate and extreme legal inputs, the plainest first."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from nashgym.core.arrays import Floats
from nashgym.core.instance import Instance, completed
from nashgym.studies.stress.value_range import ValueRange

KINDS = (
    "uniform", "ties", "sparse", "binary", "identical", "diagonal", "repeated", "growing", "wide",
    "scaled", "near ties",
)  # fmt: skip
# Sizes are items and agents.
_SMALL_SIZES = ((8, 4), (3, 2), (1, 2), (1, 1), (4, 1), (2, 6), (40, 5), (12, 20))
_LONG_SIZES = ((300, 3), (1200, 4), (5, 130), (130, 70), (12_000, 2))
# Every number of agents is tried, to just past 32 and 128, where bit masks and buffers tend to end.
_FEW_AGENTS = range(1, 34)
_MANY_AGENTS = range(34, 130)
# The kind, items and agents of the first probes. Random ones follow.
FIXED = [
    *((kind, 6, 3) for kind in KINDS),
    ("uniform", 100, 3),
    *((kind, 3, agents) for kind in KINDS[:2] for agents in _FEW_AGENTS),
    *((kind, *size) for size in _SMALL_SIZES for kind in KINDS),
    *((KINDS[agents % 2], 2, agents) for agents in _MANY_AGENTS),
    *((kind, *size) for size in _LONG_SIZES for kind in KINDS[:2]),
]
# A random probe is small, so that many are played: up to 64 items, and up to 18 agents.
_LOG2_ITEMS = (0, 6)
_LOG2_AGENTS = (1, 4.2)
# Most probes are plain. The others have small whole weights, or predictions that are far off.
_EXTRA_CHANCE = 0.2
_MOST_WEIGHT = 5
_PREDICTION_DECADES = 2
_DENSITIES = (0.2, 0.9)  # the part of the values that a sparse kind keeps
_TIED_LEVELS = 4  # so few that most items have a tie
_DECADES = 100  # the product of two values is still a float
_GROWTH_DECADES = 30  # early items vanish in the rounding of later sums, or the reverse
_ULP = 2.0**-52
# A long probe that is given many agents is cut to this many values, but keeps a few items.
_MOST_VALUES = 24_000
_FEWEST_ITEMS = 6


@dataclass(frozen=True)
class Scope:
    """The inputs that the rule's author cares about. By default, that is all of them."""

    agents: Sequence[int] | None = None
    value_range: ValueRange | None = None
    exact_predictions: bool = False

    def size(self, items: int, agents: int, number: int) -> tuple[int, int]:
        """Return the items and agents in place of these. Other numbers of agents take turns."""
        if not self.agents or agents in self.agents:
            return items, agents
        agents = self.agents[number % len(self.agents)]
        return min(items, max(_MOST_VALUES // agents, _FEWEST_ITEMS)), agents

    def within_range(self, instance: Instance) -> Instance:
        if self.value_range is None:
            return instance
        return instance.replace(values=self.value_range.squeezed(instance.values))

    def draw(
        self, kind: str, size: tuple[int, int], rng: np.random.Generator, number: int = 0
    ) -> Instance:
        """Return an instance of this kind, and of about this many items and agents."""
        values = _values(kind, *self.size(*size, number), rng)
        return self.within_range(completed(values, None, None))

    def allows(self, smaller: Instance, instance: Instance) -> bool:
        """Return whether a counterexample may be shrunk to `smaller`."""
        if self.agents and smaller.agents not in (*self.agents, instance.agents):
            return False
        values = self.value_range
        return values is None or bool(values.holds(smaller.worth) >= values.holds(instance.worth))


EVERYTHING = Scope()


def probe(number: int, seed: int, scope: Scope = EVERYTHING) -> Instance:
    """Return the probe of that number, which depends on nothing else but the seed and scope."""
    rng = np.random.default_rng([seed, number])
    if number < len(FIXED):
        kind, items, agents = FIXED[number]
        return scope.draw(kind, (items, agents), rng, number)
    items = int(2 ** rng.uniform(*_LOG2_ITEMS))
    agents = int(2 ** rng.uniform(*_LOG2_AGENTS))
    instance = scope.draw(KINDS[number % len(KINDS)], (items, agents), rng, number)
    agents = instance.agents
    if rng.random() < _EXTRA_CHANCE:
        instance = instance.replace(weights=rng.integers(1, _MOST_WEIGHT + 1, agents))
    if rng.random() < _EXTRA_CHANCE and not scope.exact_predictions:
        errors = 10 ** rng.uniform(-_PREDICTION_DECADES, _PREDICTION_DECADES, agents)
        instance = instance.replace(predictions=instance.totals * errors)
    return instance


def _values(kind: str, items: int, agents: int, rng: np.random.Generator) -> Floats:
    shape = (items, agents)
    uniform = 1 - rng.random(shape)
    kept = rng.random(shape) < rng.uniform(*_DENSITIES)
    match kind:
        case "ties":
            return rng.integers(0, _TIED_LEVELS, shape).astype(float)
        case "sparse":
            return uniform * kept
        case "binary":
            return kept.astype(float)
        case "identical":
            return np.ones(shape) * (uniform[:, :1] if rng.random() < 0.5 else 1)
        case "diagonal":
            return np.eye(agents)[np.arange(items) % agents]
        case "repeated":
            return uniform[rng.integers(min(items, 2), size=items)]
        case "growing":
            growth = rng.uniform(-_GROWTH_DECADES, _GROWTH_DECADES)
            return uniform * kept * np.logspace(0, growth, items)[:, None]
        case "wide":
            return 10.0 ** rng.uniform(-_DECADES, _DECADES, shape) * kept
        case "scaled":
            scales = rng.choice([1, agents])  # one for all, or one for each agent
            return uniform * 10.0 ** rng.uniform(-_DECADES / 2, _DECADES / 2, scales)
        case "near ties":
            near = 1 + rng.integers(0, 3, shape) * _ULP
            near[-1, 0] *= 2  # a hair from balance would count as balanced, and refute a true claim
            return near
    return uniform
