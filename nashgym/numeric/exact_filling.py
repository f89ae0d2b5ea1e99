"""Water-filling on rationals, and on enclosures of them."""

import math
from typing import Any

import gmpy2
import numpy as np
from gmpy2 import mpfr

from nashgym.core.errors import require
from nashgym.numeric.enclosure import Bounds, Enclosure, bounds_of, rational_of
from nashgym.numeric.exact_number import NOTHING, exact_array, rationals_in
from nashgym.numeric.meter import METER
from nashgym.numeric.rationals import ZERO, Rational, Row

_FLOAT = gmpy2.context(precision=53)
_FLOAT_ZERO = mpfr(0)
_TRUSTED = 1e90  # a product of three floats below this cannot overflow
_NARROW = 1e-13  # an enclosure of this relative width is as good as a float
_MARGIN = 1e-6  # far wider than the rounding of a height
_NEGATIVE = "water_fill takes nothing negative"


def rigorous_fill(values: Any, base: Any, weights: Any, supply: Any) -> np.ndarray:
    """Return one item's amounts, from arrays of exact numbers or enclosures."""
    amounts = np.full(len(values), NOTHING)
    wanted = _contenders(values, base, weights, supply)
    given = [values[wanted], base[wanted], weights[wanted], [supply]]
    if len(wanted) == 1:
        amounts[wanted[0]] = NOTHING + supply
        return amounts
    if any(Enclosure in map(type, vector) for vector in given):
        amounts[wanted] = _enclosed_fill(values[wanted], base[wanted], weights[wanted], supply)
    elif wanted:
        worth, held, entitled, (whole,) = map(rationals_in, given)
        amounts[wanted] = exact_array(exact_fill(worth, held, entitled, whole))
    return amounts


def _contenders(values: Any, base: Any, weights: Any, supply: Any) -> list[int]:
    """Return the agents who value the item, less those whom floats already show to get none of it.

    No level is above the one that an agent would have alone. Floats are trusted only in a range
    where they cannot overflow, and only by a margin far wider than their rounding.
    """
    wanted = np.flatnonzero(values).tolist()
    heights = []
    level = math.inf
    whole = _roughly(supply)
    for i in wanted:
        weight = _roughly(weights[i])
        heights.append(_roughly(base[i]) / (_roughly(values[i]) * weight))
        level = min(level, heights[-1] + whole / weight)  # a NaN leaves it as it is
    if len(wanted) == 1:
        for number in (values[wanted[0]], base[wanted[0]], weights[wanted[0]], supply):
            _not_negative(number)
    return [
        i for i, height in zip(wanted, heights, strict=True) if not height > level * (1 + _MARGIN)
    ]


def _roughly(number: Any) -> float:
    """Return a float within 1e-12 of `number`, or NaN if floats cannot be trusted with it."""
    if type(number) is Enclosure:
        near = float(number.low)
        if not float(number.high) <= near * (1 + _NARROW):
            return math.nan
    else:
        rational = rational_of(number)
        near = math.nan if rational is None else float(_FLOAT.add(_FLOAT_ZERO, rational))
    return near if 1 / _TRUSTED < near < _TRUSTED else math.nan


def exact_fill(values: Row, base: Row, weights: Row, supply: Rational) -> Row:
    require(min(*values, *base, supply) >= 0 < min(weights), _NEGATIVE)
    heights = sorted((base[i] / (v * weights[i]), i) for i, v in enumerate(values) if v)
    volume = supply
    width = ZERO
    level = ZERO
    for height, i in heights:
        if width and height >= level:
            break
        volume = volume + weights[i] * height
        width = width + weights[i]
        level = volume / width
    shares = [ZERO] * len(values)
    for height, i in heights:
        shares[i] = weights[i] * max(level - height, ZERO)
    METER.charge(4 * len(heights), level.denominator.bit_length())
    return shares


def _enclosed_fill(values: Any, base: Any, weights: Any, supply: Any) -> list[Any]:
    """Return the amounts. The level rises with every height, so the heights' ends enclose it."""
    down = METER.down
    up = METER.up
    worth, held, widths = ([_not_negative(x) for x in vector] for vector in (values, base, weights))
    if not all(v[0] and w[0] for v, w in zip(worth, widths, strict=True)):
        raise METER.too_wide()
    METER.charge(8 * len(worth), METER.bits // 4)
    least, most = _not_negative(supply)
    terms = list(zip(held, worth, widths, strict=True))
    lows = [down.div(b[0], up.mul(v[1], w[1])) for b, v, w in terms]
    order = sorted(range(len(lows)), key=lows.__getitem__)
    # The level is the least, over all sets of agents, of the level that the set would have alone.
    highs = {}
    volume = most
    width = 0
    top = np.inf
    for i in order:
        if lows[i] >= top:
            break
        b, v, w = terms[i]
        highs[i] = up.div(b[1], down.mul(v[0], w[0]))
        volume = up.fma(w[1], highs[i], volume)
        width = down.add(width, w[0])
        top = min(top, up.div(volume, width))
    amounts: list[Any] = [NOTHING] * len(lows)
    if len(highs) == 1:
        amounts[order[0]] = NOTHING + supply
        return amounts
    volume = least
    width = 0
    bottom = np.inf
    for i in highs:
        volume = down.fma(widths[i][0], lows[i], volume)
        width = up.add(width, widths[i][1])
        bottom = min(bottom, down.div(volume, width))
    for i, high in highs.items():
        if high < bottom:
            depth = (NOTHING - base[i]) / values[i]
            narrow, wide = widths[i]
            water = down.mul(narrow, bottom), up.mul(wide, top)
            # The share keeps its tie to the base, which cancels when the rule adds the two.
            amounts[i] = (
                depth.plus(water) if type(depth) is Enclosure else Enclosure(*water) + depth
            )
        else:
            amounts[i] = Enclosure(
                mpfr(0), up.mul(widths[i][1], up.sub(max(top, lows[i]), lows[i]))
            )
    return amounts


def _not_negative(number: Any) -> Bounds:
    bounds = bounds_of(number)
    if bounds is None or not bounds[1].is_finite():
        raise TypeError("an entry is not a finite number")
    if bounds[0] < 0:
        require(bounds[1] >= 0, _NEGATIVE)
        raise METER.too_wide()
    return bounds
