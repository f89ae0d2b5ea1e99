"""The data of one allocation problem."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from nashgym.core.arrays import Floats, remembered
from nashgym.core.errors import InputError, brief, require, without_numpy
from nashgym.core.limits import LARGEST_SUM, MAX_VALUES, SMALLEST_VALUE

_WEIGHT_SPAN = 1e12  # a lighter agent would be lost in the rounding of a sum of weights
_SUM_ROUNDING = 1e-12  # of a total

# What a game tells the allocator: the constraint's predictions, or each instance's own totals.
ANNOUNCED = "announced"
EXACT = "exact"

# What is scored of a randomised allocator: its mean shares, or what each run gives.
MEAN_SHARES = "mean-shares"
EACH_RUN = "each-run"

# The fields of an `Origin` that differ among the allocators of a list.
OF_AN_ALLOCATOR = ("allocator", "parameters", "ratio", "starved", "interval", "starved_fraction")


@dataclass(frozen=True)
class Origin:
    """The game that an instance was found in, as its file records it. Any field may be absent.

    Attributes:
        allocator, constraint, objective, adversary: their specs.
        seed: that of the attack.
        ratio: the one that was found; None if it is unbounded.
        starved: the indices of the agents who got nothing.
        nashgym_version: the version that wrote the file.
        max_ratio: the claimed maximum that this instance broke.
        prediction_mode: "exact" if the game tells the allocator each instance's own totals.
        parameters: the allocator's, as they were played, defaults included.
        score: "mean-shares" or "each-run", for a randomised allocator.
        interval, starved_fraction: those of its estimate, as in a `Replay`.
        allocators: for a find against a list, an `Origin` with each allocator's spec, parameters
            and ratio. There is then no `allocator`, and `ratio` is the geometric mean.
    """

    allocator: str | None = None
    constraint: str | None = None
    objective: str | None = None
    adversary: str | None = None
    seed: int | None = None
    ratio: float | None = None
    starved: tuple[int, ...] | None = None
    nashgym_version: str | None = None
    max_ratio: float | None = None
    prediction_mode: str | None = field(default=None, kw_only=True)
    parameters: dict[str, Any] | None = field(default=None, kw_only=True, hash=False)
    score: str | None = field(default=None, kw_only=True)
    interval: tuple[float, float] | None = field(default=None, kw_only=True)
    starved_fraction: float | None = field(default=None, kw_only=True)
    allocators: tuple["Origin", ...] | None = field(default=None, kw_only=True)

    def __post_init__(self) -> None:
        for name, value in without_numpy(vars(self)).items():
            object.__setattr__(self, name, value)


class Instance:
    """Items that arrive in order, and what each agent would gain from a unit of each.

    Args:
        values: items × agents, finite and non-negative. Every agent values something.
        supplies: the amount of each item; 1 by default.
        weights: each agent's entitlement, on any scale; equal by default.
        predictions: what allocators are told of each agent's total. Without them,
            an allocator that needs predictions gets the true totals.
        agent_names: distinct names, one an agent.
        origin: the game that it was found in.
        notes: how a file was read into it, for showing to the user.

    The arrays are copies and are read-only.
    """

    def __init__(
        self,
        values: ArrayLike,
        supplies: ArrayLike | None = None,
        weights: ArrayLike | None = None,
        predictions: ArrayLike | None = None,
        agent_names: Sequence[str] | None = None,
        *,
        origin: Origin | None = None,
        notes: Sequence[str] = (),
    ) -> None:
        self.values = _value_table(values)
        self.items, self.agents = self.values.shape
        self.agent_names = None if agent_names is None else _names(agent_names, self.agents)
        self.supplies = _positive_vector("supplies", supplies, self.items, "item")
        self.weights = checked_weights(weights, self.agents)
        self.predictions = (
            None
            if predictions is None
            else _positive_vector("predictions", predictions, self.agents, "agent")
        )
        self.origin = origin
        self.notes = tuple(notes)
        self._check_range()

    @cached_property
    def worth(self) -> Floats:
        """Each agent's value for the whole supply of each item (items × agents)."""
        if (self.supplies == 1).all():
            return self.values
        with np.errstate(over="ignore", under="ignore"):
            return _frozen(self.values * self.supplies[:, None])

    @cached_property
    def totals(self) -> Floats:
        """Each agent's value for everything."""
        with np.errstate(over="ignore"):
            return _frozen(self.worth.sum(axis=0))

    @property
    def balance(self) -> float:
        """λ*: the largest total over the smallest."""
        return float(self.totals.max()) / float(self.totals.min())

    @property
    def epsilon(self) -> float:
        """ε: the least, over agents, of their smallest positive worth over their largest."""
        smallest = self.worth.min(axis=0, where=self.worth > 0, initial=np.inf)
        return float((smallest / self.worth.max(axis=0)).min())

    @property
    def has_equal_weights(self) -> bool:
        return bool((self.weights == self.weights[0]).all())

    @property
    def has_exact_predictions(self) -> bool:
        """Whether allocators are told the true totals, up to the rounding of a sum."""
        return np.allclose(predictions_for(self), self.totals, rtol=_SUM_ROUNDING, atol=0)

    def agent_label(self, agent: int) -> str:
        """Return the agent's name, or 'agent 3'. Text counts from 1, and arrays and JSON from 0.

        Args:
            agent: its index, from 0.
        """
        return self.agent_names[agent] if self.agent_names else f"agent {agent + 1}"

    def replace(self, **changes: Any) -> "Instance":
        """Return a copy with some arguments changed. The origin is dropped unless it is given.

        Args:
            changes: new values for arguments of `Instance`.
        """
        fields = ("values", "supplies", "weights", "predictions", "agent_names")
        return Instance(**{name: getattr(self, name) for name in fields} | changes)

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Instance):
            return NotImplemented
        return self.agent_names == other.agent_names and all(
            np.array_equal(getattr(self, name), getattr(other, name))
            for name in ("values", "supplies", "weights", "predictions")
        )

    def __repr__(self) -> str:
        return f"<Instance: {self.items} items × {self.agents} agents>"

    def _check_range(self) -> None:
        too_small = (self.values > 0) & (self.worth < SMALLEST_VALUE)
        if too_small.any():
            item, agent = np.argwhere(too_small)[0]
            raise InputError(
                f"item {item + 1} is worth less than {SMALLEST_VALUE:g} to "
                f"{self.agent_label(agent)}, which would underflow; rescale it or make it 0"
            )
        with np.errstate(over="ignore"):
            require(
                self.totals.sum() <= LARGEST_SUM,
                f"the values sum to more than {LARGEST_SUM:g}, which would overflow; rescale them",
            )
        if not self.totals.all():
            idle = self.agent_label(int(np.argmin(self.totals)))
            raise InputError(f"{idle} values nothing, so the ratio is undefined; drop that agent")


def origin_of(instance: Instance) -> Origin:
    return instance.origin or Origin()


def without_ratio(origin: Origin) -> Origin:
    """Return the origin without what was measured, which does not hold in another game."""
    listed = origin.allocators and tuple(map(without_ratio, origin.allocators))
    return replace(
        origin, ratio=None, starved=None, interval=None, starved_fraction=None, allocators=listed
    )


def checked_score(score: object) -> str:
    """Return the name of a score. None stands for the default."""
    require(
        score is None or (isinstance(score, str) and score in (MEAN_SHARES, EACH_RUN)),
        f"score must be {MEAN_SHARES} or {EACH_RUN}, not {brief(score)}",
    )
    return str(score or MEAN_SHARES)


def checked_prediction_mode(mode: object) -> str:
    require(
        isinstance(mode, str) and mode in (ANNOUNCED, EXACT),
        f"predictions must be {ANNOUNCED} or {EXACT}, not {brief(mode)}",
    )
    return str(mode)


def is_told_totals(instance: Instance) -> bool:
    """Return whether the instance records a game with exact predictions."""
    return origin_of(instance).prediction_mode == EXACT


def predictions_for(instance: Instance) -> Floats:
    """Return what an allocator is told: the stored predictions, or else the true totals."""
    return instance.totals if instance.predictions is None else instance.predictions


def completed(values: Floats, predictions: Floats | None, weights: Floats | None) -> Instance:
    """Return `values` as an instance, with a last item for agents who valued nothing."""
    idle = ~values.any(axis=0)
    if idle.any():
        values = np.vstack([values, idle])
    return Instance(values, weights=weights, predictions=predictions)


def checked_weights(weights: ArrayLike | None, agents: int) -> Floats:
    vector = _positive_vector("weights", weights, agents, "agent")
    require(
        vector.max() / _WEIGHT_SPAN <= vector.min(),
        f"weights differ by more than a factor of {_WEIGHT_SPAN:g}",
    )
    return vector


@remembered
def relative_weights(weights: Floats) -> Floats:
    """Return the weights scaled near 1 by a power of two, which is exact and keeps ties."""
    largest = weights.max()
    if weights.min() == largest:
        return np.ones(len(weights))
    return np.ldexp(weights, -math.frexp(largest)[1])


def _frozen(array: Floats) -> Floats:
    array.flags.writeable = False
    return array


def _numbers(name: str, data: ArrayLike) -> Floats:
    try:
        array = np.asarray(data)
    except ValueError:
        raise InputError(f"{name} has rows of different lengths") from None
    require(array.size <= MAX_VALUES, f"{name} has {array.size:,} numbers; {MAX_VALUES:,} at most")
    require(array.dtype.kind in "biufO", f"{name} must hold real numbers only")
    if array.dtype.kind == "O":
        for entry in array.flat:
            require(
                not isinstance(entry, str | bytes | None),
                f"{name} holds {brief(entry)}, not a number",
            )
    try:
        return np.array(array, dtype=np.float64, order="C")
    except (TypeError, ValueError, OverflowError) as error:
        raise InputError(f"{name} must hold real numbers only: {error}") from None


def _value_table(values: ArrayLike) -> Floats:
    table = _numbers("values", values)
    require(
        table.ndim == 2 and table.size,
        f"values must be a table with a row an item and a column an agent, not shape {table.shape}",
    )
    wrong = ~(np.isfinite(table) & (table >= 0))
    if wrong.any():
        row, column = np.argwhere(wrong)[0]
        raise InputError(
            f"values, row {row + 1}, column {column + 1}: {table[row, column]} is not allowed; "
            "values are finite and not negative"
        )
    table += 0.0  # turns -0.0 into 0.0
    return _frozen(table)


def _positive_vector(name: str, data: ArrayLike | None, length: int, each: str) -> Floats:
    if data is None:
        return _frozen(np.ones(length))
    vector = _numbers(name, data)
    require(
        vector.shape == (length,),
        f"{name} needs one number for each {each} ({length}), not "
        + (str(len(vector)) if vector.ndim == 1 else f"shape {vector.shape}"),
    )
    wrong = ~((vector >= SMALLEST_VALUE) & (vector <= LARGEST_SUM))
    if wrong.any():
        index = int(np.argmax(wrong))
        raise InputError(
            f"{name}, {each} {index + 1}: {vector[index]} is not allowed; {name} are positive, "
            f"from {SMALLEST_VALUE:g} to {LARGEST_SUM:g}"
        )
    return _frozen(vector)


def _names(names: Sequence[str], agents: int) -> tuple[str, ...]:
    require(
        isinstance(names, Sequence | np.ndarray)
        and not isinstance(names, str)
        and len(names) == agents
        and all(isinstance(name, str) and name for name in names),
        f"agent_names needs one non-empty text for each agent ({agents})",
    )
    seen: set[str] = set()
    for name in names:
        require(name not in seen, f"two agents are named {brief(name)}")
        seen.add(name)
    return tuple(str(name) for name in names)
