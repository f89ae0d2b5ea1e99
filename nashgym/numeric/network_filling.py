"""Water-filling on the bases and the widths that a network gives, in compiled code.

`allocators/learned` has the same rule in plain NumPy, and tests hold the two to the same shares.
"""

from typing import Any, NamedTuple

import numpy as np

from nashgym.core.arrays import Floats, Ints
from nashgym.numeric import network
from nashgym.numeric.jit import inner_kernel, kernel
from nashgym.numeric.network import Network
from nashgym.numeric.water_filling import surface

OWN = len(network.AGENT_INPUTS)
SHARED = len(network.ITEM_INPUTS)
OUTPUTS = len(network.OUTPUTS)
UTILITY, OWED, ROOM, WIDTH = range(OUTPUTS)

# Within this factor, the quick way to find the water's level loses at most four digits.
_ALIKE_WIDTHS = 1e4
_RANGE = float(network.RANGE)

_agent_inputs = inner_kernel(network.agent_inputs)
_item_inputs = inner_kernel(network.item_inputs)
_soft_log = inner_kernel(network.soft_log)
_soft_exp = inner_kernel(network.soft_exp)
_softsign = inner_kernel(network.softsign)


class SeatedNetwork(NamedTuple):
    """A network among some agents, in the form that kernels take. `most` is 0 without totals."""

    first: Floats
    second: Floats
    reserve: float
    least: float
    most: float
    budgets: Floats

    @classmethod
    def of(cls, network: Network, budgets: Floats, reserve: float) -> "SeatedNetwork":
        least, most = map(float, network.totals or (0, 0))
        return cls(network.first, network.second, float(reserve), least, most, budgets)


class Amounts(NamedTuple):
    """These are the agents' amounts at one item, each in its agent's unit, or slopes in those."""

    value: Floats
    utility: Floats
    owed: Floats
    room: Floats
    seen: Floats
    relative: Floats
    unit: Floats


class Answers(NamedTuple):
    """These are a network's workings at one item. Row j is about the agent `asked[j]`."""

    asked: Ints
    shared: Floats  # the item's features
    bias: Floats  # what those add to the first layer
    features: Floats
    layer: Floats  # the hidden units, and then the outputs
    factors: Floats
    depths: Floats  # base over value
    widths: Floats


@kernel
def fill_by_network(
    rule: SeatedNetwork, values: Floats, predictions: Floats, seen: Floats, earned: Floats
) -> Floats:
    """Return the water-filled shares of batch × items × agents, and add to `seen` and `earned`.

    `earned` is the utility from those shares, without that from the reserve.
    """
    batch, items, agents = values.shape
    filled = np.zeros((batch, items, agents))
    at = no_amounts(agents)
    answers = no_answers(rule)
    heights = np.empty(agents)
    supply = 1 - rule.reserve
    for b in range(batch):
        for t in range(items):
            for i in range(agents):
                seen[b, i] += values[b, t, i]
            shared = measure(rule, values[b, t], predictions[b], seen[b], earned[b], at)
            count = ask(rule, at, shared, at.value, answers)
            if not count:
                continue
            lowest = narrowest = np.inf
            widest = 0.0
            for j in range(count):
                heights[j] = answers.depths[j] / answers.widths[j]
                lowest = min(lowest, heights[j])
                narrowest = min(narrowest, answers.widths[j])
                widest = max(widest, answers.widths[j])
            for j in range(count):
                heights[j] -= lowest
            are_alike = widest < _ALIKE_WIDTHS * narrowest
            top, rise = surface(heights[:count], answers.widths[:count], supply, are_alike)
            for j in range(count):
                if heights[j] <= top:
                    i = answers.asked[j]
                    filled[b, t, i] = answers.widths[j] * (top - heights[j] + rise)
                    earned[b, i] += filled[b, t, i] * values[b, t, i]
    return filled


@kernel
def no_amounts(agents: int) -> Amounts:
    return Amounts(
        value=np.zeros(agents),
        utility=np.zeros(agents),
        owed=np.zeros(agents),
        room=np.zeros(agents),
        seen=np.zeros(agents),
        relative=np.zeros(agents),
        unit=np.zeros(agents),
    )


@kernel
def no_answers(rule: SeatedNetwork) -> Answers:
    agents = len(rule.budgets)
    units = rule.first.shape[1]
    return Answers(
        asked=np.zeros(agents, dtype=np.int64),
        shared=np.zeros(SHARED),
        bias=np.zeros(units),
        features=np.zeros((agents, OWN)),
        layer=np.zeros((agents, units)),
        factors=np.zeros((agents, OUTPUTS)),
        depths=np.zeros(agents),
        widths=np.zeros(agents),
    )


@inner_kernel
def measure(
    rule: SeatedNetwork,
    values: Floats,
    predictions: Floats,
    seen: Floats,
    earned: Floats,
    at: Amounts,
) -> Any:
    """Write the amounts at an item into `at`, and return the `ITEM_INPUTS`."""
    budgets = rule.budgets
    n = len(budgets)
    mean_seen = 0.0
    if not rule.most:
        for i in range(n):
            mean_seen += budgets[i] * seen[i]
    mean_value = mean_room = 0.0
    for i in range(n):
        unit = max(predictions[i], seen[i] / _RANGE) if rule.most else mean_seen
        at.unit[i] = unit
        at.value[i] = max(values[i] / unit, 1 / _RANGE) if values[i] else 0.0
        at.seen[i] = seen[i] / unit
        at.utility[i] = earned[i] / unit + rule.reserve * budgets[i] * at.seen[i]
        at.owed[i] = max(rule.least - at.seen[i], 0.0)
        at.room[i] = max(rule.most - at.seen[i], 0.0) if rule.most else 1.0
        mean_value += budgets[i] * at.value[i]
        mean_room += budgets[i] * at.room[i]
    value = room = 0.0
    for i in range(n):
        relative = at.relative[i] = at.value[i] / mean_value
        value += relative * relative * budgets[i]
        room += relative * at.room[i]
    return _item_inputs(float(n), mean_value, mean_room, value, room)


@inner_kernel
def inputs_of(rule: SeatedNetwork, at: Amounts, i: int) -> Any:
    return _agent_inputs(
        at.value[i],
        at.owed[i],
        at.room[i],
        at.seen[i],
        at.relative[i],
        rule.budgets[i],
        len(rule.budgets),
    )


@inner_kernel
def ask(rule: SeatedNetwork, at: Amounts, shared: Any, wanted: Floats, answers: Answers) -> int:
    """Run the network for each agent whose `wanted` is positive, and return how many they are.

    Each stage is a loop of its own, so that the processor can take several numbers at once.
    """
    first = rule.first
    hidden = len(rule.second)
    layer = answers.layer
    count = 0
    for i in range(len(wanted)):
        if wanted[i] > 0:
            answers.asked[count] = i
            inputs = inputs_of(rule, at, i)
            for k in range(OWN):
                answers.features[count, k] = inputs[k]
            count += 1
    for k in range(SHARED):
        answers.shared[k] = shared[k]
    for k in range(len(answers.shared)):
        answers.shared[k] = _soft_log(answers.shared[k])
    for unit in range(len(answers.bias)):
        total = first[OWN + SHARED, unit]
        for k in range(SHARED):
            total += first[OWN + k, unit] * answers.shared[k]
        answers.bias[unit] = total
    for j in range(count):
        for k in range(answers.features.shape[1]):
            answers.features[j, k] = _soft_log(answers.features[j, k])
    for j in range(count):
        for unit in range(len(answers.bias)):
            total = answers.bias[unit]
            for k in range(OWN):
                total += first[k, unit] * answers.features[j, k]
            layer[j, unit] = total
    for j in range(count):
        for unit in range(hidden):
            layer[j, unit] = _softsign(layer[j, unit])
    for j in range(count):
        for k in range(OUTPUTS):
            total = layer[j, hidden + k]
            for unit in range(hidden):
                total += layer[j, unit] * rule.second[unit, k]
            layer[j, hidden + k] = total
    for j in range(count):
        i = answers.asked[j]
        for k in range(OUTPUTS):
            answers.factors[j, k] = _soft_exp(layer[j, hidden + k])
        factors = answers.factors[j]
        expected = factors[OWED] * at.owed[i] + factors[ROOM] * at.room[i]
        base = factors[UTILITY] * at.utility[i] + rule.budgets[i] * expected
        answers.depths[j] = base / at.value[i]
        answers.widths[j] = rule.budgets[i] * factors[WIDTH]
    return count
