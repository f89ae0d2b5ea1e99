"""Whatever a user gives as an allocator, as one kind of object that makes a player an episode."""

import copy
import inspect
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, Protocol

from nashgym.allocators.base import ALLOCATORS, Allocator, BuiltInAllocator
from nashgym.allocators.guarantee import Guarantee
from nashgym.arrays import Floats
from nashgym.errors import InputError, NashgymError, brief, require
from nashgym.specs import Parameters, join_spec, parameters_of, read_parameters, split_spec
from nashgym.user_code import describe_exception


class Witness(Protocol):
    """Keeps evidence outside the process, in case a user's code hangs or crashes it."""

    def see(self, values: Floats, predictions: Floats, weights: Floats) -> None:
        """The batch that is being played."""

    def wrap(self, code: Callable[..., Any], member: int) -> Callable[..., Any]:
        """`code`, noting that it is running for this member of the batch."""


@dataclass(frozen=True)
class Entrant:
    """A named allocator with its parameters.

    `source` is a plain function, a class or an object to copy. With `runs` above 1, the shares
    are the mean of that many seeded runs. A `witness` is told what a user's code is about to see.
    """

    name: str
    source: Any
    parameters: Parameters = field(default_factory=dict)
    runs: int = 1
    witness: Witness | None = None
    memory: dict[bytes, bytes] | None = None

    @property
    def spec(self) -> str:
        return join_spec(self.name, self.parameters)

    @property
    def is_built_in(self) -> bool:
        return inspect.isclass(self.source) and issubclass(self.source, BuiltInAllocator)

    @property
    def has_exact_twin(self) -> bool:
        """A subclass of a built-in allocator plays like one, but `exact` does not know its rule."""
        return ALLOCATORS.built_in.get(self.name) is self.source

    @property
    def is_function(self) -> bool:
        return not hasattr(self.source, "allocate") and not self.is_built_in

    @property
    def may_use_predictions(self) -> bool:
        return self.source.needs_predictions if self.is_built_in else not self.is_function

    def declared_parameters(self) -> dict[str, inspect.Parameter]:
        if self.is_function:
            return parameters_of(self.source, skip=2)
        return parameters_of(self.source) if inspect.isclass(self.source) else {}

    def remembering(self) -> "Entrant":
        """For search, where a child repeats its parent's first items: a function is asked once."""
        is_pure = self.is_function and self.runs == 1 and not self.witness
        return replace(self, memory={}) if is_pure else self

    def new(self) -> Any:
        """A player in its first state."""
        if self.is_function:
            return partial(self.source, **self.parameters) if self.parameters else self.source
        if inspect.isclass(self.source):
            return self.source(**self.parameters)
        return copy.deepcopy(self.source)

    def with_parameters(self, parameters: Parameters) -> "Entrant":
        changed = replace(self, parameters=self.parameters | parameters)
        changed.guarantees()  # constructs it, so that bad parameters fail here
        return changed

    def guarantees(self) -> list[Guarantee]:
        try:
            declared = getattr(self.new(), "guarantees", ())
            guarantees = list(declared() if callable(declared) else declared)
        except Exception as error:
            cause = error if isinstance(error, NashgymError) else describe_exception(error)
            raise InputError(f"{self.name}: {cause}") from error
        require(
            all(isinstance(guarantee, Guarantee) for guarantee in guarantees),
            f"{self.name}: guarantees must be nashgym.Guarantee objects",
        )
        return guarantees


AllocatorLike = str | Callable[..., Any] | Allocator | Entrant


def as_entrant(allocator: AllocatorLike) -> Entrant:
    """Constructs it once, so that bad parameters fail now."""
    return (
        allocator
        if isinstance(allocator, Entrant)
        else named_entrant(allocator).with_parameters({})
    )


def named_entrant(allocator: AllocatorLike) -> Entrant:
    """As `as_entrant`, but a user's class is not constructed."""
    if isinstance(allocator, Entrant):
        return allocator
    if isinstance(allocator, str):
        name, texts = split_spec(allocator)
        entrant = Entrant(name, ALLOCATORS.find(name))
    else:
        entrant, texts = Entrant(_name_of(allocator), allocator), {}
    if entrant.is_function:
        _check_function(entrant)
    parameters = read_parameters(entrant.name, entrant.declared_parameters(), texts)
    return (
        entrant.with_parameters(parameters)
        if entrant.is_built_in
        else replace(entrant, parameters=parameters)
    )


def _name_of(source: Any) -> str:
    """`module:name`, which is never a built-in's name, so a saved file cannot be misread."""
    named = source if hasattr(source, "__name__") else type(source)
    return f"{getattr(named, '__module__', 'unknown')}:{named.__name__}"


def _check_function(entrant: Entrant) -> None:
    expected = "a function of (values, utilities) or a class with an allocate method"
    require(
        callable(entrant.source) and not inspect.isclass(entrant.source),
        f"an allocator is a spec, {expected}, not {brief(entrant.source)}",
    )
    try:
        inspect.signature(entrant.source).bind_partial(None, None)
    except TypeError:
        raise InputError(f"{entrant.name} must be {expected}") from None
    except ValueError:  # compiled callables have no signature
        return
