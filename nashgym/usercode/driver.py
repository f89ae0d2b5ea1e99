"""The one driver that starts a rule and plays it through a stream, on any kind of number."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from types import SimpleNamespace
from typing import Any

import numpy as np

from nashgym.allocators.base import Setting
from nashgym.core.instance import relative_weights
from nashgym.usercode.answers import as_shares, read_only
from nashgym.usercode.calls import Pulse
from nashgym.usercode.rules import Rule


class Numbers:
    """The kind of number that a rule is played on. This one is floats; subclass it for another."""

    def is_valued(self, row: Any) -> bool:
        """Return whether anybody values this item of a stream."""
        return any(row)

    def array(self, row: Any) -> np.ndarray:
        """Return a vector of a stream's own numbers in the form that a rule is given."""
        return np.array(row, dtype=float)

    def weights(self, weights: Any) -> np.ndarray:
        """Return the weights as a rule is told them."""
        return relative_weights(weights)

    def read_only(self, array: np.ndarray) -> np.ndarray:
        """Return a copy that a rule cannot write into."""
        return read_only(array)

    def adopt(self, player: Any) -> None:
        """Turn the floats that a player keeps into this kind of number."""

    def shares(self, answer: Any, shape: tuple[int, ...]) -> np.ndarray:
        """Return a rule's answer as a vector of shares, or raise `FoulError`."""
        return as_shares(answer, shape).ravel()


FLOATS = Numbers()


def setting_for(
    weights: Any,
    predictions: np.ndarray,
    rng: np.random.Generator,
    numbers: Numbers = FLOATS,
    *,
    items: int,
) -> Setting:
    """Return what a rule is told before the first item. Nothing else makes a `Setting`."""
    return Setting(
        agents=len(weights),
        weights=numbers.weights(weights),
        predictions=predictions,
        rng=rng,
        items=items,
    )


def start_player(rule: Rule, setting: Setting, numbers: Numbers = FLOATS) -> Any:
    """Return an object with `allocate` that is ready for its first item."""
    if rule.is_function:
        return SimpleNamespace(allocate=rule.function(setting))
    player = rule.new()
    numbers.adopt(player)
    if hasattr(player, "start"):
        player.start(setting)
        numbers.adopt(player)
    return player


def play_stream(
    rule: Rule,
    stream: Iterable[Any],
    *,
    items: int,
    weights: Any,
    predictions: Any,
    rng: np.random.Generator,
    pulse: Pulse,
    numbers: Numbers = FLOATS,
) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Play one episode item by item, and yield each item's shares and the utilities after it.

    Call it under `running` if the rule is a user's. The referee is the same play for batches of
    floats, in compiled code. The rule is told `items`, of which `stream` may leave out idle ones.
    """
    agents = len(weights)
    shape = (1, agents) if rule.is_batched else (agents,)

    def given(vector: np.ndarray) -> np.ndarray:
        return numbers.read_only(vector[None] if rule.is_batched else vector)

    setting = setting_for(weights, given(numbers.array(predictions)), rng, numbers, items=items)
    setting = replace(setting, weights=numbers.read_only(setting.weights))
    player = start_player(rule, setting, numbers)
    nothing = numbers.array([0] * agents)
    utilities = nothing
    for item, row in enumerate(stream):
        pulse.beat(0, item)
        if not numbers.is_valued(row):  # a rule never sees an item that nobody values
            yield nothing, utilities
            continue
        values = numbers.array(row)
        shares = numbers.shares(player.allocate(given(values), given(utilities)), shape)
        utilities = utilities + values * shares
        yield shares, utilities
