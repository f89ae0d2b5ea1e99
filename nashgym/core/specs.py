"""Specs: `name[:key=value,...]`, where a name may be `path.py:name` or `module:name`."""

import inspect
import math
from collections.abc import Callable, Mapping
from typing import Any

from nashgym.core.errors import InputError, brief, require, suggest

Parameters = dict[str, Any]

_LONGEST_SPEC = 4096  # the longest path on Linux
_TRUTH = {"true": True, "false": False}


def split_spec(spec: str) -> tuple[str, dict[str, str]]:
    """Return a spec's name, and each parameter's text."""
    require(
        isinstance(spec, str) and 0 < len(spec.strip()) <= _LONGEST_SPEC and spec.isprintable(),
        f"{brief(spec)} is not a spec; write name[:key=value,...]",
    )
    name, colon, tail = spec.strip().rpartition(":")
    if not colon or "=" not in tail:
        return spec.strip(), {}
    texts: dict[str, str] = {}
    for pair in tail.split(","):
        key, _, text = (part.strip() for part in pair.partition("="))
        require(key and text, f"{brief(pair)} in {brief(spec)} is not key=value")
        require(key not in texts, f"{brief(spec)} gives {brief(key)} twice")
        texts[key] = text
    return name.strip(), texts


def join_spec(name: str, parameters: Mapping[str, Any]) -> str:
    pairs = ",".join(f"{key}={text_of(value)}" for key, value in parameters.items())
    return f"{name}:{pairs}" if pairs else name


def with_parameters(spec: str, parameters: Mapping[str, Any] | None) -> str:
    """Return a spec with all the parameters that were played, if those are known."""
    return join_spec(split_spec(spec)[0], parameters) if parameters else spec


def is_same_spec(one: str, other: str) -> bool:
    """Return whether two specs name the same part of a user's, with the same parameters.

    Its file may be named from another folder, or the object be passed, so the place is ignored.
    """
    name, texts = split_spec(one)
    other_name, other_texts = split_spec(other)
    if ":" in name and ":" in other_name:
        name = name.rpartition(":")[2]
        other_name = other_name.rpartition(":")[2]
    return (name, texts) == (other_name, other_texts)


def parameters_of(maker: Callable[..., Any], skip: int = 0) -> dict[str, inspect.Parameter]:
    """Return what a spec can set: the named arguments of `maker` after its first `skip`."""
    try:
        declared = list(inspect.signature(maker).parameters.values())
    except (TypeError, ValueError):  # compiled callables have no signature
        return {}
    named = (inspect.Parameter.POSITIONAL_OR_KEYWORD, inspect.Parameter.KEYWORD_ONLY)
    return {parameter.name: parameter for parameter in declared[skip:] if parameter.kind in named}


def read_parameters(
    name: str, declared: Mapping[str, inspect.Parameter], texts: Mapping[str, str]
) -> Parameters:
    """Convert a spec's texts to the declared types. Raises on an unknown or a missing key."""
    for key in texts:
        require(key in declared, f"{name} has no parameter {brief(key)}; {suggest(key, declared)}")
    for key, parameter in declared.items():
        require(
            key in texts or parameter.default is not parameter.empty,
            f"{name} needs a value for '{key}', as in {name}:{key}=1",
        )
    return {key: _value_of(name, declared[key], texts[key]) for key in declared if key in texts}


def type_of(parameter: inspect.Parameter) -> type | None:
    """Return bool, int, float or str, from the annotation or else the default."""
    annotation = getattr(parameter.annotation, "__name__", str(parameter.annotation))
    for kind in (bool, float, int, str):
        if kind.__name__ in annotation.replace(" ", "").split("|"):
            return kind
    if isinstance(parameter.default, bool | str):
        return type(parameter.default)
    return None


def _value_of(name: str, parameter: inspect.Parameter, text: str) -> Any:
    kind = type_of(parameter)

    def refusal(expected: str) -> InputError:
        return InputError(f"{name}: {parameter.name} must be {expected}, not {brief(text)}")

    if kind is str:
        return text
    is_numeric = kind is not bool and (kind or isinstance(parameter.default, int | float))
    if not is_numeric and text.lower() in _TRUTH:
        return _TRUTH[text.lower()]
    if kind is bool:
        raise refusal("true or false")
    try:
        number = float(text)
    except ValueError:
        if not is_numeric:
            return text
        number = math.nan
    if not math.isfinite(number):
        raise refusal("a finite number")
    if kind is int and not number.is_integer():
        raise refusal("a whole number")
    looks_whole = text.lstrip("+-").isdecimal() and not isinstance(parameter.default, float)
    return int(number) if kind is int or (kind is None and looks_whole) else number


def text_of(value: Any) -> str:
    """Write a parameter's value as a spec has it."""
    if isinstance(value, bool):
        return str(value).lower()
    return repr(float(value)).removesuffix(".0") if isinstance(value, float) else str(value)
