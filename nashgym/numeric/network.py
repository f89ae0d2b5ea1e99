"""The network of a learned allocator: what it sees, its weights, and what it answers.

It uses only arithmetic and square roots, which are quick in compiled code and on intervals, and
which round alike on every machine. All amounts are in their agent's unit.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from nashgym.core.arrays import Floats
from nashgym.numeric.enclosed_arrays import enclosed_images, enclosed_product
from nashgym.numeric.exact_number import is_exact

# This is added to each input, so that a vanishing value moves nothing.
SOFTENING = 1 / 32
# Features lie within this bound, so the answers stay finite on input of any magnitude.
LOG_BOUND = 8
# A value counts as at least, and a total as at most, this factor from its unit, so that nothing
# overflows. It is a whole number, so that exact play takes it as it stands.
RANGE = 10**200

# No input is a utility. With those a network does up to 3% better on the instances that it has met,
# but a run of faint items can steer it into states where it does as much as a third worse.
AGENT_INPUTS = ("owed", "room", "value", "relative value", "seen", "budget")
ITEM_INPUTS = (
    "agents",
    "total value",
    "total room",
    "mean room",
    "bidders' relative value",
    "bidders' room",
)
OUTPUTS = ("utility", "owed", "room", "width")
INPUTS = len(AGENT_INPUTS) + len(ITEM_INPUTS) + 1  # the last is a constant


def agent_inputs(
    value: Any, owed: Any, room: Any, seen: Any, relative: Any, budget: Any, n: Any
) -> tuple[Any, ...]:
    """Return the `AGENT_INPUTS`, of one agent in compiled code or of an array of them."""
    return owed / budget, room / budget, value / budget, relative, seen, n * budget


def item_inputs(
    n: Any, mean_value: Any, mean_room: Any, bidders_value: Any, bidders_room: Any
) -> tuple[Any, ...]:
    """Return the `ITEM_INPUTS`. The bidders' means count each agent by its part of the value."""
    return n, n * mean_value, n * mean_room, mean_room, bidders_value, bidders_room


def soft_log(x: Any) -> Any:
    """Return 8·tanh(ln(y)/8) for y = x + 1/32. That is near ln y from 1/32 to 32."""
    return LOG_BOUND - 2 * LOG_BOUND / (1 + np.sqrt(np.sqrt(x + SOFTENING)))


def soft_log_slope(x: float, image: float) -> float:
    return (1 - (image / LOG_BOUND) ** 2) / (x + SOFTENING)


def soft_exp(x: Any) -> Any:
    """Return (1 + x/4)^4, or below 0 the reciprocal of its mirror image. That is near e^x."""
    root = (8 + (abs(x) + x)) / (8 + (abs(x) - x))
    return (root * root) * (root * root)


def soft_exp_log_slope(x: float) -> float:
    return 1 / (1 + abs(x) / 4)


def softsign(x: Any) -> Any:
    return x / (1 + abs(x))


@dataclass(frozen=True, eq=False)
class Network:
    """A network has one hidden layer, and a direct weight from each input to each output.

    Attributes:
        first: inputs × (hidden units + outputs).
        second: hidden units × outputs.
        reserve: the weights of the number of agents and of a constant, in the reserve's odds.
        totals: the least and the most that a total is expected to be, over its prediction, which is
            then each agent's unit. If it is None, the unit is the mean of the values seen so far.
    """

    first: Floats
    second: Floats
    reserve: Floats
    totals: tuple[float, float] | None

    def __deepcopy__(self, memo: object) -> "Network":
        return self  # each episode copies its allocator, and none changes the network

    @property
    def parameters(self) -> Floats:
        """All the weights, as one vector."""
        return np.concatenate([self.first.ravel(), self.second.ravel(), self.reserve])

    def with_parameters(self, parameters: Floats) -> "Network":
        ends = np.cumsum([self.first.size, self.second.size])
        first, second, reserve = np.split(np.array(parameters), ends)
        return replace(
            self,
            first=first.reshape(self.first.shape),
            second=second.reshape(self.second.shape),
            reserve=reserve,
        )

    def reserved(self, n: Any) -> Any:
        """Return the part of each item that is shared by weight among `n` agents."""
        log_odds = _affine(_each(soft_log, np.array([[n]])), self.reserve[:, None])
        odds = _each(soft_exp, log_odds)[0, 0]
        return 1 - 1 / (1 + odds)

    def factors(self, own: np.ndarray, shared: np.ndarray) -> np.ndarray:
        """Return agents × outputs factors, for agents × inputs of their own and the item's inputs.

        On exact numbers it returns enclosures.
        """
        of_agents, of_the_item = np.split(self.first, [len(AGENT_INPUTS)])
        bias = _affine(_each(soft_log, shared[None]), of_the_item)
        layer = _product(_each(soft_log, own), of_agents, plus=bias)
        sums, direct = np.split(layer, [len(self.second)], axis=1)
        return _each(soft_exp, _product(_each(softsign, sums), self.second, plus=direct))


def _affine(inputs: np.ndarray, weights: Floats) -> np.ndarray:
    return _product(inputs, weights[:-1], plus=weights[-1:])


def _product(inputs: np.ndarray, weights: Floats, plus: np.ndarray) -> np.ndarray:
    if is_exact(inputs):
        return enclosed_product(inputs, weights, plus)
    return np.asarray(inputs @ weights + plus)


def _each(function: Callable[[Any], Any], numbers: np.ndarray) -> np.ndarray:
    return enclosed_images(function, numbers) if is_exact(numbers) else function(numbers)
