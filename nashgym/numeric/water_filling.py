"""Water-filling: the split z of an item that maximises Σ B_i ln(base_i + v_i z_i)."""

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from nashgym.core.arrays import Floats
from nashgym.core.errors import InputError, require
from nashgym.numeric.exact_filling import rigorous_fill
from nashgym.numeric.exact_number import is_exact
from nashgym.numeric.jit import kernel

# A sub-item this much smaller than the utilities it meets can barely be added to them.
_FAINT = 2.0**-40


def water_fill(
    values: ArrayLike, base: ArrayLike, weights: ArrayLike | None = None, supply: float = 1.0
) -> np.ndarray:
    """Return the split z of one item that maximises Σ weights·ln(base + values·z).

    Args:
        values: each agent's value for a unit of the item. Leading axes are separate items.
        base: what each agent counts as having already, or one number for all.
        weights: each agent's entitlement, on any scale; equal by default.
        supply: the amount to split.

    Returns each agent's amount. They sum to `supply`, or are all 0 if nobody values the item. It
    takes floats of any magnitude, and is exact on the rationals that `verify` plays a rule on.
    """
    for argument in (values, base, weights, supply):
        if hasattr(argument, "water_fill"):  # an array of our own, such as a traced one
            return argument.water_fill(values, base, weights, supply)  # type: ignore[union-attr]
    kind: Any = object if is_exact(values, base, weights, supply) else float
    try:
        worth = np.array(values, dtype=kind, order="C")
        held = np.empty_like(worth)
        entitled = np.empty(worth.shape[-1], dtype=kind)
        held[...] = base
        entitled[:] = 1 if weights is None else weights
    except (TypeError, ValueError, IndexError) as error:
        raise InputError(f"water_fill takes one number an agent in each array: {error}") from None
    require(entitled.size, "water_fill needs at least one agent")
    rows = (-1, entitled.size)
    if kind is object:
        for row, own in zip(worth.reshape(rows), held.reshape(rows), strict=True):
            own[:] = rigorous_fill(row, own, entitled, supply)
        return held
    require(
        fill_each(worth.reshape(rows), held.reshape(rows), entitled, float(supply)),
        "water_fill takes finite values and a finite supply, none negative, a base that is not "
        "negative or NaN, and positive weights",
    )
    return held


@kernel
def fill_each(values: Floats, base: Floats, weights: Floats, supply: float) -> bool:
    """Overwrite `base` with the amounts, and return whether the input was sound."""
    rows, agents = values.shape
    sound = 0 <= supply < np.inf
    for i in range(agents):
        sound &= 0 < weights[i] < np.inf
        for row in range(rows):
            sound &= 0 <= values[row, i] < np.inf and base[row, i] >= 0
    if sound:
        weights *= 2.0 ** -math.floor(math.log2(weights.max()))
        amounts = fill_run(
            values.reshape(rows, 1, agents), np.zeros((1, 1, 1)), base, weights, supply
        )
        for row in range(rows):
            for i in range(agents):
                base[row, i] = amounts[row, 0, i]
    return sound


@kernel
def fill_run(
    values: Floats, head_start: Floats, earned: Floats, weights: Floats, supply: float
) -> Floats:
    """Fill `supply` of each item in turn on the base `head_start + earned`, adding to `earned`.

    `values` is batch × items × agents and `head_start` broadcasts to it.
    """
    batch, items, agents = values.shape
    shares = np.zeros((batch, items, agents))
    base = np.empty(agents)
    heights = np.empty(agents)
    by_member, by_item, by_agent = [int(length > 1) for length in head_start.shape]
    equal = weights.min() == weights.max()
    for b in range(batch):
        for t in range(items):
            lowest = np.inf
            valued = False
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
            top, rise = surface(heights, weights, supply, equal)
            for i in range(agents):
                if heights[i] <= top:
                    shares[b, t, i] = weights[i] * (top - heights[i] + rise)
                    earned[b, i] += shares[b, t, i] * values[b, t, i]
    return shares


@kernel
def rounded_fill(values: Floats, levels: Floats, weights: Floats, parts: int) -> Floats:
    """Cut each item into `parts` equal sub-items and fill each on the rounded utilities.

    Sub-item j is worth top/2^j to the agents who value the item at least that much. `levels`
    holds rounded utility over weight, so that agents filled together stay exactly tied.
    """
    batch, items, agents = values.shape
    shares = np.zeros((batch, items, agents))
    heights = np.empty(agents)
    equal = weights.min() == weights.max()
    for b in range(batch):
        for t in range(items):
            largest = 0.0
            for i in range(agents):
                largest = max(largest, values[b, t, i])
            worth = largest / 2
            left = parts if largest else 0
            while left:
                lowest = np.inf
                best_left_out = 0.0
                for i in range(agents):
                    if values[b, t, i] >= worth and values[b, t, i] > 0:
                        lowest = min(lowest, levels[b, i])
                    else:
                        best_left_out = max(best_left_out, values[b, t, i])
                amount = worth / parts
                run = 1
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
                        run = run + 1
                        worth = worth / 2
                    amount *= 2 - 0.5 ** (run - 1)
                top, rise = surface(heights, weights, 1.0, equal)
                for i in range(agents):
                    if heights[i] <= top and top - heights[i] + rise > 0:
                        shares[b, t, i] += weights[i] * (top - heights[i] + rise) * run / parts
                        levels[b, i] = lowest + (top + rise) * amount
                left -= run
    return shares


@kernel
def surface(heights: Floats, weights: Floats, supply: float, equal: bool) -> tuple[float, float]:
    """Return the water's level, as a height and a rise above it. The lowest height is 0.

    Under unequal weights a heavy agent's whole share can lie in the level's last digit.
    """
    if equal:
        return _level(heights, weights, supply), 0.0
    top = 0.0
    width = 0.0
    left = supply
    for i in np.argsort(heights):
        needed = width * (heights[i] - top)
        if needed > left:
            break
        top = heights[i]
        width = width + weights[i]
        left = left - needed
    return top, left / width


@kernel
def _level(heights: Floats, weights: Floats, supply: float) -> float:
    """Return the level at which Σ B_i max(0, level - height_i) is `supply`. One height is 0."""
    level = np.inf
    for i in range(len(heights)):
        if heights[i] == 0:
            level = min(level, supply / weights[i])
    while True:  # Newton's method from above: the set of agents under water only shrinks
        volume = supply
        width = 0.0
        for i in range(len(heights)):
            if heights[i] < level:
                volume += weights[i] * heights[i]
                width += weights[i]
        if not volume / width < level:
            return level
        level = volume / width


@kernel
def _rank_overflowed(values: Floats, base: Floats, weights: Floats, heights: Floats) -> None:
    """Rank heights that are beyond the float range, where only the lowest can get anything."""
    lowest = np.inf
    for i in range(len(values)):
        if values[i] > 0:
            heights[i] = math.log(base[i]) - math.log(values[i]) - math.log(weights[i])
            lowest = min(lowest, heights[i])
    for i in range(len(values)):
        heights[i] = 0.0 if heights[i] == lowest else np.inf
