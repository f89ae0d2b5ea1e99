"""Seeded stochastic inputs (Yang et al. 2024b, §5, §6).

Each stream draws its items from `types`: the rows of any instance or table, or the synthetic
ones of `uniform_types` and `specialist_types`. Weights and agent names carry over.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from nashgym.core.arrays import Floats, Ints
from nashgym.core.errors import brief, require, whole_number
from nashgym.core.instance import Instance
from nashgym.core.limits import MAX_VALUES
from nashgym.importers.dispatch import load
from nashgym.importers.readers.movielens import movielens_users

__all__ = [
    "blockwise", "corrupted", "iid", "markov", "movielens_users", "periodic", "specialist_types",
    "uniform_types", "with_noisy_predictions",
]  # fmt: skip

_DEFAULT_PERIOD = 10  # short enough to recur often in a stream of a few hundred items


def uniform_types(agents: int, types: int = 100, *, seed: int = 0) -> Instance:
    """Return item types whose values are independent and uniform on (0, 1].

    Args:
        agents, types: their numbers.
        seed: that of all randomness.
    """
    _check_size(types, whole_number("agents", agents, 1))
    return Instance(1 - _generator(seed).random((types, agents)))


def specialist_types(agents: int, others: float = 0.01) -> Instance:
    """Return a type for each agent, worth 1 to it and `others` to the rest.

    This is Example 1 of Yang et al. 2024a.

    Args:
        agents: their number.
        others: the value to all but one.
    """
    _check_size(whole_number("agents", agents, 1), agents)
    return Instance(np.where(np.eye(agents), 1.0, others))


def iid(
    types: Any, items: int, *, probabilities: ArrayLike | None = None, seed: int = 0
) -> Instance:
    """Return independent draws, uniform over the types unless `probabilities` are given.

    Args:
        types: the kinds of item: an instance, or anything that `load` reads.
        items: the length of the stream.
        seed: that of all randomness.
        probabilities: one for each type.
    """
    types, rng = _prepare(types, items, seed)
    chances = (
        None if probabilities is None else _chances("probabilities", probabilities, (types.items,))
    )
    return _stream(types, rng.choice(types.items, items, p=chances))


def markov(
    types: Any,
    items: int,
    *,
    stay: float = 0.9,
    transitions: ArrayLike | None = None,
    seed: int = 0,
) -> Instance:
    """Return a chain that repeats its type with probability `stay`, or else draws one afresh.

    `transitions` (types × types, rows summing to 1) gives any other chain.

    Args:
        types: the kinds of item: an instance, or anything that `load` reads.
        items: the length of the stream.
        seed: that of all randomness.
        stay: the chance that a type is repeated.
        transitions: the chance of each type after each.
    """
    types, rng = _prepare(types, items, seed)
    require(0 <= stay < 1, f"stay must be at least 0 and below 1, not {brief(stay)}")
    rows = rng.integers(types.items, size=items)
    draws = rng.random(items)
    if transitions is None:
        last_fresh = np.maximum.accumulate(np.where(draws < stay, 0, np.arange(items)))
        return _stream(types, rows[last_fresh])
    thresholds = _chances("transitions", transitions, (types.items,) * 2).cumsum(axis=1)
    for item in range(1, items):
        row = thresholds[rows[item - 1]]
        rows[item] = np.searchsorted(row, draws[item] * row[-1], side="right")
    return _stream(types, rows)


def blockwise(
    types: Any, items: int, *, block: int = 20, variety: int = 2, seed: int = 0
) -> Instance:
    """Return independent blocks of `block` items, each drawn from `variety` types of its own.

    Args:
        types: the kinds of item: an instance, or anything that `load` reads.
        items: the length of the stream.
        seed: that of all randomness.
        block: the length of a block.
        variety: the number of types in a block.
    """
    types, rng = _prepare(types, items, seed)
    blocks = np.arange(items) // min(whole_number("block", block, 1), items)
    _check_size(int(blocks[-1]) + 1, whole_number("variety", variety, 1))
    menus = rng.integers(types.items, size=(blocks[-1] + 1, variety))
    return _stream(types, menus[blocks, rng.integers(variety, size=items)])


def corrupted(
    types: Any,
    items: int,
    *,
    corruption: float = 0.1,
    towards: Sequence[int] | None = None,
    seed: int = 0,
) -> Instance:
    """Return independent draws, each within `corruption` of uniform in total variation.

    With that probability an item is of the type in `towards` for its stretch of the stream. By
    default the stretches favour each agent in turn.

    Args:
        types: the kinds of item: an instance, or anything that `load` reads.
        items: the length of the stream.
        seed: that of all randomness.
        corruption: the chance that an item is planted.
        towards: the planted types, by their rows.
    """
    types, rng = _prepare(types, items, seed)
    require(0 <= corruption <= 1, f"corruption must be from 0 to 1, not {brief(corruption)}")
    targets = np.asarray(
        (types.worth / types.totals).argmax(axis=0) if towards is None else towards
    )
    require(
        targets.ndim == 1
        and targets.size
        and targets.dtype.kind in "iu"
        and 0 <= targets.min() <= targets.max() < types.items,
        f"towards lists rows of the types, from 0 to {types.items - 1}",
    )
    planted = targets[np.arange(items) * len(targets) // items]
    is_planted = rng.random(items) < corruption
    drawn = rng.integers(types.items, size=items)
    return _stream(types, np.where(is_planted, planted, drawn))


def periodic(types: Any, items: int, *, period: int | None = None, seed: int = 0) -> Instance:
    """Cut the types, in order, into `period` parts, and draw item t from part t mod period.

    By default the period is 10, or the number of types if that is less.

    Args:
        types: the kinds of item: an instance, or anything that `load` reads.
        items: the length of the stream.
        seed: that of all randomness.
        period: the number of parts.
    """
    types, rng = _prepare(types, items, seed)
    period = (
        min(_DEFAULT_PERIOD, types.items) if period is None else whole_number("period", period, 1)
    )
    require(period <= types.items, f"period must be at most the number of types, {types.items}")
    edges = np.arange(period + 1) * types.items // period
    phases = np.arange(items) % period
    return _stream(types, rng.integers(edges[phases], edges[phases + 1]))


def with_noisy_predictions(
    instance: Any, over: float = 1, under: float = 1, *, seed: int = 0
) -> Instance:
    """Return the instance with predictions from total/`under` to total·`over`, log-uniformly.

    Args:
        instance: an `Instance`, or anything that `load` reads.
        over, under: the largest factors of error.
        seed: that of all randomness.
    """
    instance = load(instance)
    require(1 <= over < np.inf and 1 <= under < np.inf, "over and under are factors of at least 1")
    errors = np.exp(_generator(seed).uniform(-np.log(under), np.log(over), instance.agents))
    return instance.replace(predictions=instance.totals * errors)


def _prepare(types: Any, items: int, seed: int) -> tuple[Instance, np.random.Generator]:
    types = load(types)
    _check_size(items, types.agents)
    return types, _generator(seed)


def _generator(seed: int) -> np.random.Generator:
    return np.random.default_rng(whole_number("seed", seed, 0))


def _check_size(rows: int, columns: int) -> None:
    require(
        whole_number("the number of items", rows, 1) * columns <= MAX_VALUES,
        f"an instance has at most {MAX_VALUES:,} values",
    )


def _chances(name: str, given: ArrayLike, shape: tuple[int, ...]) -> Floats:
    chances = np.asarray(given, dtype=float)
    require(
        chances.shape == shape and (chances >= 0).all() and np.allclose(chances.sum(axis=-1), 1),
        f"{name} must have shape {shape}, and be probabilities that sum to 1",
    )
    return chances / chances.sum(axis=-1, keepdims=True)


def _stream(types: Instance, rows: Ints) -> Instance:
    return types.replace(values=types.values[rows], supplies=types.supplies[rows], predictions=None)
