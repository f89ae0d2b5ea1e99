"""What allocators, constraints, objectives and adversaries share, built in or a user's."""

import dataclasses
import inspect
from collections.abc import Callable
from functools import lru_cache
from typing import Any, TypeVar

Method = TypeVar("Method", bound=Callable[..., Any])

# Overriding these changes no behaviour that an optional method restates.
_HARMLESS = ("guarantees", "is_within", "title")
_REMEMBERED_ANSWERS = 1024  # bounded, since a notebook defines its classes again and again


class Part:
    """Something that a spec names. Its constructor's arguments are the spec's keys."""

    name = ""
    spec = ""

    def __init_subclass__(cls, **options: Any) -> None:
        super().__init_subclass__(**options)
        # A parent's generated constructor would write its own default over `reserve = 0.2`.
        fields = getattr(cls, "__dataclass_fields__", {})
        redefined = {key: field.type for key, field in fields.items() if key in vars(cls)}
        if redefined and "__init__" not in vars(cls):
            cls.__annotations__ = redefined | inspect.get_annotations(cls)
            dataclasses.dataclass(cls, eq=False, repr=False)


def optional(method: Method) -> Method:
    """Mark a base class's method as one that a part may leave out."""
    method.is_left_out = True  # type: ignore[attr-defined]
    return method


def offers(part: object, method: str) -> bool:
    """Return whether `part` has an optional `method` that still speaks for it.

    An optional method restates a part's behaviour in a faster or more exact form. Once a subclass
    or the object overrides anything else, the inherited one would skip that override.
    """
    kind: type = type(part)
    patched = (key for key, value in getattr(part, "__dict__", {}).items() if callable(value))
    return _class_offers(kind, method) and not any(hasattr(kind, key) for key in patched)


def is_ours(cls: type) -> bool:
    return cls.__module__.startswith("nashgym.")


@lru_cache(maxsize=_REMEMBERED_ANSWERS)
def _class_offers(cls: type, method: str) -> bool:
    for depth, layer in enumerate(cls.__mro__):
        if method in vars(layer):
            found = vars(layer)[method]
            return callable(found) and not hasattr(found, "is_left_out")
        inherited = {key for parent in cls.__mro__[depth + 1 :] for key in vars(parent)}
        if not is_ours(layer) and any(_acts(layer, key) for key in inherited & vars(layer).keys()):
            return False
    return False


def _acts(layer: type, key: str) -> bool:
    """Return whether a class's member is a method or a property that may change its play."""
    if key in _HARMLESS or key.startswith("__"):
        return False
    member = vars(layer)[key]
    return callable(member) or hasattr(member, "__get__")
