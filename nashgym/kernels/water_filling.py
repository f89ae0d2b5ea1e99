"""Water-filling: the split z of an item that maximises Σ B_i ln(base_i + v_i z_i)."""

import math

import numpy as np

from nashgym.arrays import Floats
from nashgym.kernels.jit import kernel

# A sub-item this much smaller than the utilities it meets can barely be added to them.
_FAINT = 2.0**-40


@kernel
def water_fill(
    values: Floats, head_start: Floats, earned: Floats, weights: Floats, supply: float
) -> Floats:
    """Fill `supply` of each item in turn on the base `head_start + earned`, adding to `earned`.

    `values` is batch × items × agents and `head_start` broadcasts to it.
    """
    batch, items, agents = values.shape
    shares = np.zeros((batch, items, agents))
    base, heights = np.empty(agents), np.empty(agents)
    by_member, by_item, by_agent = [int(length > 1) for length in head_start.shape]
    for b in range(batch):
        for t in range(items):
            lowest, valued = np.inf, False
            for i in range(agents):
                base[i] = head_start[b * by_member, t * by_item, i * by_agent] + earned[b, i]
                heights[i] = base[i] / values[b, t, i] / weights[i] if values[b, t, i] else np.inf
                lowest = min(lowest, heights[i])
                valued |= values[b, t, i] > 0
            if not valued:
                continue
            if lowest == np.inf:
                _rank_overflowed(values[b, t], base, weights, heights)
            else:
                for i in range(agents):
                    heights[i] -= lowest  # or a small supply would vanish beside large heights
            level = _level(heights, weights, supply)
            for i in range(agents):
                if heights[i] < level:
                    shares[b, t, i] = weights[i] * (level - heights[i])
                    earned[b, i] += shares[b, t, i] * values[b, t, i]
    return shares


@kernel
def rounded_fill(values: Floats, levels: Floats, weights: Floats, parts: int) -> Floats:
    """Cut each item into `parts` equal sub-items and fill each on the rounded utilities.

    Sub-item j is worth top/2^j to the agents who value the item at least that much. `levels`
    holds rounded utility over weight, so that agents filled together stay exactly tied.
    """
    batch, items, agents = values.shape
    shares, heights = np.zeros((batch, items, agents)), np.empty(agents)
    for b in range(batch):
        for t in range(items):
            top = 0.0
            for i in range(agents):
                top = max(top, values[b, t, i])
            worth, left = top / 2, parts if top else 0
            while left:
                lowest, best_left_out = np.inf, 0.0
                for i in range(agents):
                    if values[b, t, i] >= worth and values[b, t, i] > 0:
                        lowest = min(lowest, levels[b, i])
                    else:
                        best_left_out = max(best_left_out, values[b, t, i])
                amount, run = worth / parts, 1
                faint = amount <= _FAINT * lowest
                for i in range(agents):
                    heights[i] = np.inf
                    if values[b, t, i] >= worth and values[b, t, i] > 0:
                        if levels[b, i] == lowest:
                            heights[i] = 0.0
                        elif not faint:
                            heights[i] = (levels[b, i] - lowest) / amount
                worth /= 2
                if faint:
                    # Rounding would invent ties from here on, and a faint sub-item is as large a
                    # part of the item as any. So the lowest keep winning until another agent joins.
                    while run < left and (worth > best_left_out or not best_left_out):
                        run, worth = run + 1, worth / 2
                    amount *= 2 - 0.5 ** (run - 1)
                level = _level(heights, weights, 1.0)
                for i in range(agents):
                    if heights[i] < level:
                        shares[b, t, i] += weights[i] * (level - heights[i]) * run / parts
                        levels[b, i] = lowest + level * amount
                left -= run
    return shares


@kernel
def _level(heights: Floats, weights: Floats, supply: float) -> float:
    """The level at which Σ B_i max(0, level - height_i) is `supply`. The lowest height is 0."""
    level = np.inf
    for i in range(len(heights)):
        if heights[i] == 0:
            level = min(level, supply / weights[i])
    while True:  # Newton's method from above: the set of agents under water only shrinks
        volume, width = supply, 0.0
        for i in range(len(heights)):
            if heights[i] < level:
                volume += weights[i] * heights[i]
                width += weights[i]
        if not volume / width < level:
            return level
        level = volume / width


@kernel
def _rank_overflowed(values: Floats, base: Floats, weights: Floats, heights: Floats) -> None:
    """Heights beyond the float range: only the lowest can get anything."""
    lowest = np.inf
    for i in range(len(values)):
        if values[i] > 0:
            heights[i] = math.log(base[i]) - math.log(values[i]) - math.log(weights[i])
            lowest = min(lowest, heights[i])
    for i in range(len(values)):
        heights[i] = 0.0 if heights[i] == lowest else np.inf
