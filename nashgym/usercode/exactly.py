"""Calling code on rationals, and noticing when it does not stay exact."""

import contextlib
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
from gmpy2 import mpq

from nashgym.allocators.base import Setting
from nashgym.core.errors import NashgymError, UserCodeError
from nashgym.core.instance import predictions_for, relative_weights
from nashgym.numeric.exact_instance import ExactInstance
from nashgym.numeric.exact_number import Exact, TooLongError, exact_array, metered, rationals_in
from nashgym.numeric.rationals import ZERO, Row, Rows, nearest_floats
from nashgym.usercode.answers import OVERSUPPLY, read_only
from nashgym.usercode.calls import HANG, Call, FoulError, Pulse, running
from nashgym.usercode.rules import Rule
from nashgym.usercode.seeding import seeded_globals
from nashgym.usercode.tracing import describe_exception

# The meter ends a long computation, so only a call that does no arithmetic can use this up.
_EXACT_PATIENCE = 60.0


class NotExactError(NashgymError):
    """A user's code cannot run on rationals. The message says why."""


@contextlib.contextmanager
def on_rationals(call: Call, effort: float) -> Iterator[Pulse]:
    """`running`, where a failure only means that floats must do."""
    try:
        with metered(effort) as meter, running(call, _EXACT_PATIENCE) as pulse:
            yield pulse
    except UserCodeError as error:
        cause = error.__cause__
        if isinstance(cause, TooLongError):
            raise NotExactError("its fractions grow too long") from None
        if cause is None or error.kind == HANG:
            raise NotExactError(f"on rationals it {str(error).partition(': ')[2]}") from None
        raise NotExactError(f"on rationals it raised {describe_exception(cause)}") from None
    if meter.rounded:
        raise NotExactError("it turns rationals into floats")


def exact_shares(rule: Rule, instance: ExactInstance, effort: float, seed: int) -> Rows:
    """Raises `TooLongError` for a built-in, and `NotExactError` for a user's rule."""
    if rule.is_built_in:
        with metered(effort):
            return _play(rule, instance, seed, Pulse())
    floats = instance.in_floats()
    told = predictions_for(floats)[None]
    call = replace(rule.call, values=floats.values[None], predictions=told, weights=floats.weights)
    with seeded_globals(seed), on_rationals(call, effort) as pulse:
        return _play(rule, instance, seed, pulse)


def make_exact(holder: Any) -> None:
    """Turn an object's floats into rationals, so that its own arithmetic does not round."""
    state = getattr(holder, "__dict__", {})
    for key, value in state.items():
        is_array = isinstance(value, np.ndarray) and value.dtype == float
        if (is_array or isinstance(value, float)) and np.isfinite(value).all():
            state[key] = exact_array(value) if is_array else Exact(mpq(value))


def _play(rule: Rule, instance: ExactInstance, seed: int, pulse: Pulse) -> Rows:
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
    shares, utilities = [], exact_array([ZERO] * agents)
    for item, row in enumerate(instance.worth):
        pulse.beat(0, item)
        split = [ZERO] * agents
        if any(row):
            values = exact_array(row)
            answer = allocate(read_only(values.reshape(shape)), read_only(utilities.reshape(shape)))
            split = _checked(np.array(answer, dtype=object).reshape(agents))
            for agent, share in enumerate(split):
                if share and row[agent]:
                    utilities[agent] += values[agent] * Exact(share)
        shares.append(split)
    return shares


def _checked(answer: np.ndarray) -> Row:
    if any(isinstance(share, float | np.floating) and share not in (0, 1) for share in answer):
        raise FoulError("floats", "returns floats")
    split = rationals_in(answer)
    if min(split) < -OVERSUPPLY or sum(split) > 1 + OVERSUPPLY:
        raise FoulError("oversupply", "returns no split of the item")
    return [max(share, ZERO) for share in split]
