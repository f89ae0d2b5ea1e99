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
    per_seen: float = 0.0,
    reserve: float = 0.0,
) -> tuple[Floats, Pullback]:
    """The utilities when `supply` of each item is water-filled and `reserve` is shared equally.

    The base is `head_start`, plus `per_seen` times all the value seen (this item included), plus
    the utility from the water-filled parts.
    """
    layout = stream.starts, stream.agents, stream.values, np.array(weights)
    start = np.zeros(len(weights)) + head_start
    earned, shares, levels = _forward(*layout, start, float(per_seen), float(supply))
    equal = stream.values * (reserve / len(weights))

    def pullback(slopes: Floats) -> Floats:
        filled = _backward(*layout, shares, levels, float(per_seen), slopes.copy())
        return filled + slopes[stream.agents] * equal

    return earned + stream.sum_by_agent(equal), pullback


@kernel
def _forward(
    starts: Ints,
    agents: Ints,
    values: Floats,
    weights: Floats,
    head_start: Floats,
    per_seen: float,
    supply: float,
) -> tuple[Floats, Floats, Floats]:
    earned, shares, levels = np.zeros(len(weights)), np.zeros(len(values)), np.zeros(len(starts))
    heights, widths = np.empty(len(weights)), np.empty(len(weights))
    seen, equal = 0.0, weights.min() == weights.max()
    for t in range(len(starts) - 1):
        first, count, lowest = starts[t], starts[t + 1] - starts[t], np.inf
        for k in range(first, first + count):
            seen += values[k]
        for j in range(count):
            i = agents[first + j]
            widths[j] = weights[i]
            heights[j] = (
                (head_start[i] + per_seen * seen + earned[i]) / values[first + j] / widths[j]
            )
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
    per_seen: float,
    slopes: Floats,
) -> Floats:
    """`slopes` becomes the derivative in what each agent has earned, from the last item back."""
    gradient, in_base = np.zeros(len(values)), 0.0
    for t in range(len(starts) - 2, -1, -1):
        worth, width, served = 0.0, 0.0, 0
        for k in range(starts[t], starts[t + 1]):
            if shares[k] > 0:
                worth += slopes[agents[k]] * weights[agents[k]] * values[k]
                width, served = width + weights[agents[k]], served + 1
        for k in range(starts[t], starts[t + 1]):
            if shares[k] > 0:
                i, mean = agents[k], worth / width
                gradient[k] = mean * shares[k]
                if served > 1:  # one alone gets the whole supply, whatever the level
                    gradient[k] += weights[i] * levels[t] * (slopes[i] * values[k] - mean)
                    in_base += mean / values[k] - slopes[i]
                    slopes[i] = mean / values[k]
        if per_seen:
            for k in range(starts[t], starts[t + 1]):
                gradient[k] += in_base * per_seen * values[k]
    return gradient
