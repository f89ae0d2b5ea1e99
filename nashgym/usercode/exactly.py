"""Calling code on rationals, and noticing when it does not stay exact."""

import contextlib
import operator
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import Any

import gmpy2
import numpy as np
from gmpy2 import mpq

from nashgym.allocators.base import Setting
from nashgym.core.errors import NashgymError, UserCodeError
from nashgym.core.instance import predictions_for, relative_weights
from nashgym.numeric.enclosure import Enclosure
from nashgym.numeric.exact_instance import ExactInstance, ExactPlay
from nashgym.numeric.exact_number import NOTHING, Exact, exact_array, number_between, rationals_in
from nashgym.numeric.meter import METER, TooLongError, UndecidedError, metered
from nashgym.numeric.rationals import ZERO, Row, nearest_floats
from nashgym.usercode.answers import OVERSUPPLY, read_only
from nashgym.usercode.calls import HANG, Call, FoulError, Pulse, running
from nashgym.usercode.rules import Rule
from nashgym.usercode.seeding import seeded_globals
from nashgym.usercode.tracing import describe_exception

# The meter ends a long computation, so only a call that does no arithmetic can use this up.
_EXACT_PATIENCE = 60.0

_MOST_TRIED_EXACTLY, _FIRST_EFFORT = 2000, 3e5
_WIDEST = 2.0**-70  # of a share, and of a utility relative to itself
_FIRST_BITS = 512
# A high power can be so small that its fraction has millions of digits. An interval's end that is
# below this many bits is rounded outwards, which still leaves it far below any float.
_LEAST_EXPONENT = -20_000
_NEGLIGIBLE = mpq(2) ** _LEAST_EXPONENT
_DOWN = gmpy2.context(precision=128, round=gmpy2.RoundDown, emin=_LEAST_EXPONENT)
_UP = gmpy2.context(precision=128, round=gmpy2.RoundUp, emin=_LEAST_EXPONENT)


class NotExactError(NashgymError):
    """A user's code cannot run on rationals. The message says why."""


@contextlib.contextmanager
def else_floats() -> Iterator[None]:
    """For a user's code, whatever exact arithmetic cannot finish is done in floats."""
    try:
        yield
    except TooLongError:
        raise NotExactError("its fractions grow too long") from None
    except UndecidedError:
        raise NotExactError("it compares numbers that are too close to tell apart") from None


@contextlib.contextmanager
def on_rationals(
    call: Call, effort: float, bits: int | None = None, as_meant: bool = False
) -> Iterator[Pulse]:
    """`running`, where a failure only means that floats must do, or more `bits`."""
    try:
        with metered(effort, bits, as_meant) as meter, running(call, _EXACT_PATIENCE) as pulse:
            yield pulse
    except UserCodeError as error:
        cause = error.__cause__
        if meter.undecided:
            raise meter.too_wide() from None
        if isinstance(cause, TooLongError):
            raise cause from None
        if cause is None or error.kind == HANG:
            raise NotExactError(f"on rationals it {str(error).partition(': ')[2]}") from None
        raise NotExactError(f"on rationals it raised {describe_exception(cause)}") from None
    if meter.undecided:
        raise meter.too_wide()
    if meter.rounded:
        raise NotExactError("it turns rationals into floats")


def exact_play(
    rule: Rule, instance: ExactInstance, effort: float, seed: int, as_meant: bool = False
) -> ExactPlay:
    """On fractions if they stay short, and else on enclosures, with more bits until those do.

    Raises `TooLongError` once `effort` is spent, and `NotExactError` if a user's rule needs floats.
    With `as_meant`, a float in the rule counts as the decimal or fraction that it stands for.
    """
    attempt = partial(_attempt, rule, instance, seed=seed, as_meant=as_meant)
    items, agents = len(instance.worth), len(instance.weights)
    if items * agents <= _MOST_TRIED_EXACTLY:
        with contextlib.suppress(TooLongError, UndecidedError):
            return attempt(min(effort, _FIRST_EFFORT), bits=None)
    # Where errors do not cancel, an enclosure loses a bit or two at each split item.
    for bits in (_FIRST_BITS, 2 * (_FIRST_BITS + items), 8 * (_FIRST_BITS + items)):
        with contextlib.suppress(UndecidedError):
            return attempt(effort, bits=bits)
        effort -= METER.spent
    return attempt(effort, bits=None)  # only fractions can tell a true tie


def _attempt(
    rule: Rule,
    instance: ExactInstance,
    effort: float,
    seed: int,
    bits: int | None,
    as_meant: bool = False,
) -> ExactPlay:
    if rule.is_built_in:
        with metered(effort, bits, as_meant):
            return _play(rule, instance, seed, Pulse())
    floats = instance.in_floats()
    told = predictions_for(floats)[None]
    call = replace(rule.call, values=floats.values[None], predictions=told, weights=floats.weights)
    with seeded_globals(seed), on_rationals(call, effort, bits, as_meant) as pulse:
        return _play(rule, instance, seed, pulse)


def make_exact(holder: Any) -> None:
    """Turn an object's floats into rationals, so that its own arithmetic does not round."""
    state = getattr(holder, "__dict__", {})
    for key, value in state.items():
        is_array = isinstance(value, np.ndarray) and value.dtype == float
        if (is_array or isinstance(value, float)) and np.isfinite(value).all():
            exact = np.frompyfunc(lambda constant: METER.read(float(constant)), 1, 1)(value)
            state[key] = exact_array(exact) if is_array else Exact(exact)


def _play(rule: Rule, instance: ExactInstance, seed: int, pulse: Pulse) -> ExactPlay:
    agents = len(instance.weights)
    shape = (1, agents) if rule.is_batched else (agents,)
    first = mpq(relative_weights(np.array(nearest_floats(instance.weights)))[0])
    weights = read_only(exact_array([first * w / instance.weights[0] for w in instance.weights]))
    if rule.is_function:
        allocate = rule.function(weights)
    else:
        player = rule.new()
        make_exact(player)
        if hasattr(player, "start"):
            told = read_only(exact_array(instance.predictions or instance.totals).reshape(shape))
            player.start(Setting(agents, weights, told, np.random.default_rng(seed)))
        make_exact(player)
        allocate = player.allocate
    lowest, highest, utilities = [], [], exact_array([ZERO] * agents)
    for item, row in enumerate(instance.worth):
        pulse.beat(0, item)
        low = high = [ZERO] * agents
        if any(row):
            values = exact_array(row)
            answer = allocate(read_only(values.reshape(shape)), read_only(utilities.reshape(shape)))
            split = np.array(answer, dtype=object).reshape(agents)
            low, high = _checked(split)
            utilities = utilities + values * split
        lowest.append(low)
        highest.append(high)
    least, most = _ends(utilities)
    for low, high in zip(least, most, strict=True):
        if low != high and high > _NEGLIGIBLE and high - low > _WIDEST * low:
            raise METER.too_wide()
    is_enclosed = least != most or highest != lowest
    return ExactPlay(lowest, most, highest if is_enclosed else None, METER.rounded_constant)


def _checked(split: np.ndarray) -> tuple[Row, Row]:
    """The ends of each share. `split` is made of exact numbers, none negative, in place."""
    for agent, share in enumerate(split):
        if type(share) is Exact:
            if share.rational >= 0:
                continue
        elif type(share) is Enclosure:
            if share.low >= 0:
                continue
        elif isinstance(share, float | np.floating) and share not in (0, 1):
            raise FoulError("floats", "returns floats")
        (low,), (high,) = _ends([share])
        if high < -OVERSUPPLY:
            raise FoulError("oversupply", "returns no split of the item")
        split[agent] = number_between(max(low, ZERO), max(high, ZERO))
    lows, highs = _ends(split)
    if highs is not lows and max(map(operator.sub, highs, lows)) > _WIDEST:
        raise METER.too_wide()
    if sum(lows) > 1 + OVERSUPPLY:
        raise FoulError("oversupply", "returns no split of the item")
    return lows, highs


def _ends(numbers: Any) -> tuple[Row, Row]:
    """Short rationals on either side of each. They are one list if all are exact."""
    if Enclosure not in map(type, numbers):
        return (rationals_in(numbers),) * 2
    exact = rationals_in([NOTHING if type(x) is Enclosure else x for x in numbers])
    lows, highs = exact, exact.copy()
    for index, number in enumerate(numbers):
        if type(number) is Enclosure:
            lows[index] = mpq(_DOWN.plus(number.low))
            highs[index] = mpq(_UP.plus(number.high))
    return lows, highs
