"""Playing a rule through an instance on rationals, or on intervals around them."""

import contextlib
import math
import operator
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import gmpy2
import numpy as np
from gmpy2 import mpq

from nashgym.core.instance import predictions_for, relative_weights
from nashgym.game.referee import play_instance
from nashgym.numeric.enclosure import Enclosure
from nashgym.numeric.exact_instance import ExactInstance, ExactPlay
from nashgym.numeric.exact_number import NOTHING, Exact, exact_array, number_between, rationals_in
from nashgym.numeric.meter import METER, TooLongError, UndecidedError, metered
from nashgym.numeric.rationals import ZERO, Row, nearest_floats
from nashgym.numeric.rigorous_array import RigorousArithmetic
from nashgym.usercode.answers import OVERSUPPLY
from nashgym.usercode.calls import FoulError, NotExactError, Pulse, else_floats, on_rationals
from nashgym.usercode.driver import Numbers, play_stream
from nashgym.usercode.private_copy import adopt_arrays, private_copy
from nashgym.usercode.rules import Rule
from nashgym.usercode.seeds import seeded_globals

# What exact play may cost, roughly in microseconds, for `verify` and during an attack.
FULL_EFFORT = 3e8
QUICK_EFFORT = 1e7
# A user's rule has floats to fall back on, so it is given only this part of the effort.
USERS_PART = 0.1

# Fractions alone are tried first, briefly, on an instance of up to this many values.
_MOST_TRIED_EXACTLY = 2000
_FIRST_EFFORT = 3e5
_FIRST_BITS = 512
# The widest interval that is accepted for a share, and for a utility relative to itself.
_WIDEST = 2.0**-70
# A copy plays as the code does if no item moves a utility by more than this part of it.
_ALIKE = 1e-7
# A high power can be so small that its fraction has millions of digits. An interval's end that is
# below this many bits is rounded outwards, which still leaves it far below any float.
_LEAST_EXPONENT = -20_000
_NEGLIGIBLE = mpq(2) ** _LEAST_EXPONENT
_DOWN = gmpy2.context(precision=128, round=gmpy2.RoundDown, emin=_LEAST_EXPONENT)
_UP = gmpy2.context(precision=128, round=gmpy2.RoundUp, emin=_LEAST_EXPONENT)


def play_exactly(
    rule: Rule, instance: ExactInstance, effort: float, seed: int = 0, as_meant: bool = False
) -> tuple[ExactPlay, str | None]:
    """Return the play, and why it had to be in floats, if it had.

    A built-in raises `UnprovedError` once `effort` is spent. A user's rule that cannot run on
    rationals is shown the nearest floats, and its shares are taken as they come. With `as_meant`,
    a float in the rule counts as the decimal or fraction that it stands for.
    """
    way = _attempt if rule.is_built_in else _attempt_or_copy
    attempt = partial(way, rule, instance, seed=seed, as_meant=as_meant)
    if rule.is_built_in:
        return _with_enough_bits(attempt, instance, effort), None
    try:
        with else_floats():
            return _with_enough_bits(attempt, instance, effort * USERS_PART), None
    except NotExactError as reason:
        floats = play_instance(rule, instance.in_floats(), seed).shares[0]
        return ExactPlay.of(instance, floats), str(reason)


def play_as_meant(
    rule: Rule, instance: ExactInstance, played: ExactPlay, effort: float, seed: int
) -> ExactPlay | None:
    """Return the play with the rule's floats as the fractions that they stand for, if it has any.

    The play so far, `played`, noticed only the floats that met our numbers. A user's code may also
    add its own floats to each other, so it is played in a copy whose every float is read as meant.
    """
    if not rule.is_built_in:
        with contextlib.suppress(NotExactError), else_floats():
            if played.rounded_constant is not None or _holds_rounded_float(rule):
                attempt = partial(_attempt_copy, rule, instance, seed=seed, as_meant=True)
                attempt = partial(attempt, reads_every_float=True)
                return _with_enough_bits(attempt, instance, effort * USERS_PART)
    if played.rounded_constant is None:
        return None
    return play_exactly(rule, instance, effort, seed, as_meant=True)[0]


def _holds_rounded_float(rule: Rule) -> bool:
    with on_rationals(rule.call, math.inf):
        _CopysNumbers(reads_every_float=True).prepare(rule)
    return METER.rounded_constant is not None


def _with_enough_bits(
    attempt: Callable[..., ExactPlay], instance: ExactInstance, effort: float
) -> ExactPlay:
    """Play on fractions if they stay short, and else on intervals, with more bits until they do."""
    items = len(instance.worth)
    if items * len(instance.weights) <= _MOST_TRIED_EXACTLY:
        with contextlib.suppress(TooLongError, UndecidedError):
            return attempt(min(effort, _FIRST_EFFORT), bits=None)
    # Where errors do not cancel, an enclosure loses a bit or two at each split item.
    for bits in (_FIRST_BITS, 2 * (_FIRST_BITS + items), 8 * (_FIRST_BITS + items)):
        with contextlib.suppress(UndecidedError):
            return attempt(effort, bits=bits)
        effort -= METER.spent
    return attempt(effort, bits=None)  # only fractions can tell a true tie


def _attempt_or_copy(
    rule: Rule, instance: ExactInstance, effort: float, seed: int, bits: int | None, as_meant: bool
) -> ExactPlay:
    """Play a user's code as it is, or else its private copy, if that plays as the code does."""
    try:
        return _attempt(rule, instance, effort, seed, bits, as_meant)
    except (NotExactError, UndecidedError) as error:
        undecided = error if isinstance(error, UndecidedError) else None
    try:
        return _attempt_copy(rule, instance, effort, seed, bits, as_meant)
    except NotExactError as error:
        raise undecided or error from None  # more bits may yet do for the code as it is


def _attempt_copy(
    rule: Rule,
    instance: ExactInstance,
    effort: float,
    seed: int,
    bits: int | None,
    as_meant: bool,
    reads_every_float: bool = False,
) -> ExactPlay:
    """Play the private copy, and raise `NotExactError` unless it is the rule that floats play.

    The two also differ where rounding settles a tie, which `verify` must report. So the copy is
    given a second chance, on numbers that round as floats do.
    """
    numbers = _CopysNumbers(reads_every_float=reads_every_float)
    play = _attempt(rule, instance, effort, seed, bits, as_meant, numbers)
    floats = instance.in_floats()
    shares = play_instance(rule, floats, seed).shares[0]
    utilities = (shares * floats.worth).sum(axis=0)

    def is_alike(copys: ExactPlay) -> bool:
        gaps = np.abs([nearest_floats(row) for row in copys.shares] - shares)
        return bool(((gaps * floats.worth <= _ALIKE * utilities) | (gaps < _ALIKE**2)).all())

    if is_alike(play):
        return play
    rounding = _CopysNumbers(imitates_floats=True, reads_every_float=reads_every_float)
    if not is_alike(_attempt(rule, ExactInstance.of(floats), effort, seed, None, False, rounding)):
        raise NotExactError("its exact copy does not play as it does in floats")
    return play


def _attempt(
    rule: Rule,
    instance: ExactInstance,
    effort: float,
    seed: int,
    bits: int | None,
    as_meant: bool = False,
    numbers: "_ExactNumbers | None" = None,
) -> ExactPlay:
    numbers = numbers or _ExactNumbers()
    if rule.is_built_in:
        with metered(effort, bits, as_meant):
            return _play(rule, instance, seed, Pulse(), numbers)
    floats = instance.in_floats()
    told = predictions_for(floats)[None]
    call = replace(rule.call, values=floats.values[None], predictions=told, weights=floats.weights)
    with seeded_globals(seed), on_rationals(call, effort, bits, as_meant) as pulse:
        return _play(numbers.prepare(rule), instance, seed, pulse, numbers)


def _play(
    rule: Rule, instance: ExactInstance, seed: int, pulse: Pulse, numbers: Numbers
) -> ExactPlay:
    steps = play_stream(
        rule,
        instance.worth,
        items=len(instance.worth),
        weights=instance.weights,
        predictions=instance.predictions or instance.totals,
        rng=np.random.default_rng(seed),
        pulse=pulse,
        numbers=numbers,
    )
    lowest = []
    highest = []
    for shares, utilities in steps:  # noqa: B007 (the last utilities are wanted)
        if METER.rounded:  # the rest of the play would prove nothing
            raise FoulError("floats", "turns a number into a float")
        lows, highs = _ends_of_split(shares)
        lowest.append(lows)
        highest.append(highs)
    least, most = _ends(utilities)
    for low, high in zip(least, most, strict=True):
        if low != high and high > _NEGLIGIBLE and high - low > _WIDEST * low:
            raise METER.too_wide()
    is_enclosed = least != most or highest != lowest
    return ExactPlay(lowest, most, highest if is_enclosed else None, METER.rounded_constant)


class _ExactNumbers(Numbers):
    def prepare(self, rule: Rule) -> Rule:
        """Return the form of a user's rule that is played on these numbers."""
        return rule

    def array(self, row: Row) -> np.ndarray:
        return exact_array(row)

    def weights(self, weights: Row) -> np.ndarray:
        first = mpq(relative_weights(np.array(nearest_floats(weights)))[0])
        return exact_array([first * weight / weights[0] for weight in weights])

    def adopt(self, player: Any) -> None:
        """Turn the player's floats into rationals, so that its own arithmetic does not round."""
        state = getattr(player, "__dict__", {})
        for key, value in state.items():
            is_array = isinstance(value, np.ndarray) and value.dtype == float
            if (is_array or isinstance(value, float)) and np.isfinite(value).all():
                exact = np.frompyfunc(lambda constant: METER.read(float(constant)), 1, 1)(value)
                state[key] = exact_array(exact) if is_array else Exact(exact)

    def shares(self, answer: Any, shape: tuple[int, ...]) -> np.ndarray:
        """Return the answer as exact numbers, none of them negative."""
        split = np.array(answer, dtype=object).reshape(shape[-1])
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
        return split


class _CopysNumbers(_ExactNumbers):
    """Exact numbers for a private copy, in arrays that stay exact whatever it does to them."""

    def __init__(self, imitates_floats: bool = False, reads_every_float: bool = False) -> None:
        self._reads_every_float = reads_every_float
        self._arithmetic = RigorousArithmetic()
        self._imitates_floats = imitates_floats

    def prepare(self, rule: Rule) -> Rule:
        METER.encloses_functions = True
        if self._imitates_floats:
            METER.imitate_floats()
        return private_copy(rule, self._arithmetic, _read if self._reads_every_float else None)

    def array(self, row: Row) -> Any:
        return self._arithmetic.array(super().array(row))

    def weights(self, weights: Row) -> Any:
        return self._arithmetic.array(super().weights(weights))

    def adopt(self, player: Any) -> None:
        super().adopt(player)
        adopt_arrays(player, self._arithmetic)

    def shares(self, answer: Any, shape: tuple[int, ...]) -> np.ndarray:
        """A float here was not made from our numbers, so it counts as any constant does."""
        return super().shares(self._arithmetic.array(answer), shape)


def _read(constant: float) -> Exact | float:
    return Exact(METER.read(float(constant))) if math.isfinite(constant) else constant


def _ends_of_split(shares: np.ndarray) -> tuple[Row, Row]:
    lows, highs = _ends(shares)
    if highs is not lows and max(map(operator.sub, highs, lows)) > _WIDEST:
        raise METER.too_wide()
    if sum(lows) > 1 + OVERSUPPLY:
        raise FoulError("oversupply", "returns no split of the item")
    return lows, highs


def _ends(numbers: Any) -> tuple[Row, Row]:
    """Return short rationals on either side of each number. They are one list if all are exact."""
    if Enclosure not in map(type, numbers):
        return (rationals_in(numbers),) * 2
    lows = rationals_in([NOTHING if type(x) is Enclosure else x for x in numbers])
    highs = lows.copy()
    for index, number in enumerate(numbers):
        if type(number) is Enclosure:
            lows[index] = mpq(_DOWN.plus(number.low))
            highs[index] = mpq(_UP.plus(number.high))
    return lows, highs
