"""The derivative of a run of water-filling.

With the set of agents who get a share held fixed, the level is a weighted mean of their heights.
So one pass backwards over the items gives the derivative in every value.
"""

import numpy as np

from nashgym.core.arrays import Floats, Ints
from nashgym.numeric.jit import kernel
from nashgym.numeric.sparse import Pullback, SparseValues
from nashgym.numeric.water_filling import surface


def fill_gradient(
    stream: SparseValues,
    weights: Floats,
    supply: float,
    *,
    head_start: Floats | float = 0.0,
    through_head_start: Pullback | None = None,
    reserve: Floats | float = 0.0,
) -> tuple[Floats, Pullback]:
    """Return the gradient when `supply` of each item is filled, and each agent gets `reserve`.

    The base is `head_start` (by entry) plus the utility from the water-filled parts. If it depends
    on the values, `through_head_start` turns a derivative in it into one in their logarithms.
    """
    layout = stream.starts, stream.agents, stream.values, np.array(weights)
    start = np.zeros(len(stream.values)) + head_start
    earned, shares, levels = _forward(*layout, start, float(supply))
    reserved = stream.values * np.broadcast_to(reserve, len(weights))[stream.agents]

    def pullback(slopes: Floats) -> Floats:
        filled, in_base = _backward(*layout, shares, levels, slopes.copy())
        if through_head_start:
            filled += through_head_start(in_base)
        return filled + slopes[stream.agents] * reserved

    return earned + stream.sum_by_agent(reserved), pullback


@kernel
def _forward(
    starts: Ints,
    agents: Ints,
    values: Floats,
    weights: Floats,
    head_start: Floats,
    supply: float,
) -> tuple[Floats, Floats, Floats]:
    earned = np.zeros(len(weights))
    shares = np.zeros(len(values))
    levels = np.zeros(len(starts))
    heights = np.empty(len(weights))
    widths = np.empty(len(weights))
    equal = weights.min() == weights.max()
    for t in range(len(starts) - 1):
        first = starts[t]
        count = starts[t + 1] - starts[t]
        lowest = np.inf
        for j in range(count):
            i = agents[first + j]
            widths[j] = weights[i]
            heights[j] = (head_start[first + j] + earned[i]) / values[first + j] / widths[j]
            lowest = min(lowest, heights[j])
        if lowest == np.inf:
            continue
        for j in range(count):
            heights[j] -= lowest
        top, rise = surface(heights[:count], widths[:count], supply, equal)
        levels[t] = lowest + top + rise
        for j in range(count):
            if heights[j] <= top:
                shares[first + j] = widths[j] * (top - heights[j] + rise)
                earned[agents[first + j]] += shares[first + j] * values[first + j]
    return earned, shares, levels


@kernel
def _backward(
    starts: Ints,
    agents: Ints,
    values: Floats,
    weights: Floats,
    shares: Floats,
    levels: Floats,
    slopes: Floats,
) -> tuple[Floats, Floats]:
    """Return the derivatives in each entry's log value and in its base.

    `slopes` becomes the derivative in what each agent has earned, from the last item back.
    """
    gradient = np.zeros(len(values))
    in_base = np.zeros(len(values))
    for t in range(len(starts) - 2, -1, -1):
        worth = 0.0
        width = 0.0
        served = 0
        for k in range(starts[t], starts[t + 1]):
            if shares[k] > 0:
                worth += slopes[agents[k]] * weights[agents[k]] * values[k]
                width = width + weights[agents[k]]
                served = served + 1
        for k in range(starts[t], starts[t + 1]):
            if shares[k] > 0:
                i = agents[k]
                mean = worth / width
                gradient[k] = mean * shares[k]
                if served > 1:  # one alone gets the whole supply, whatever the level
                    gradient[k] += weights[i] * levels[t] * (slopes[i] * values[k] - mean)
                    in_base[k] = mean / values[k] - slopes[i]
                    slopes[i] = mean / values[k]
    return gradient, in_base
