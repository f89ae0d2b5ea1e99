"""Specs: `name[:key=value,...]`, where a name may be `path.py:name` or `module:name`."""

import inspect
import math
from collections.abc import Callable, Mapping
from typing import Any

from nashgym.core.errors import InputError, brief, require, suggest

Parameters = dict[str, Any]

_LONGEST_SPEC = 4096
_TRUTH = {"true": True, "false": False}


def split_spec(spec: str) -> tuple[str, dict[str, str]]:
    """The name, and each parameter's text."""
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


def is_same_spec(one: str, other: str) -> bool:
    """Of a user's part. Its file may be named from another folder, or the object be passed."""
    (name, texts), (other_name, other_texts) = split_spec(one), split_spec(other)
    if ":" in name and ":" in other_name:
        name, other_name = name.rpartition(":")[2], other_name.rpartition(":")[2]
    return (name, texts) == (other_name, other_texts)


def parameters_of(maker: Callable[..., Any], skip: int = 0) -> dict[str, inspect.Parameter]:
    """What a spec can set: the named arguments of `maker` after its first `skip`."""
    try:
        declared = list(inspect.signature(maker).parameters.values())
    except (TypeError, ValueError):  # compiled callables have no signature
        return {}
    named = (inspect.Parameter.POSITIONAL_OR_KEYWORD, inspect.Parameter.KEYWORD_ONLY)
    return {parameter.name: parameter for parameter in declared[skip:] if parameter.kind in named}


def read_parameters(
    name: str, declared: Mapping[str, inspect.Parameter], texts: Mapping[str, str]
) -> Parameters:
    for key in texts:
        require(key in declared, f"{name} has no parameter {brief(key)}; {suggest(key, declared)}")
    for key, parameter in declared.items():
        require(
            key in texts or parameter.default is not parameter.empty,
            f"{name} needs a value for '{key}', as in {name}:{key}=1",
        )
    return {key: _value_of(name, declared[key], texts[key]) for key in declared if key in texts}


def type_of(parameter: inspect.Parameter) -> type | None:
    """bool, int, float or str, from the annotation or else the default."""
    annotation = getattr(parameter.annotation, "__name__", str(parameter.annotation))
    for kind in (bool, float, int, str):
        if kind.__name__ in annotation.replace(" ", "").split("|"):
            return kind
    if isinstance(parameter.default, bool | str):
        return type(parameter.default)
    return None


def _value_of(name: str, parameter: inspect.Parameter, text: str) -> Any:
    kind = type_of(parameter)
    problem = f"{name}: {parameter.name} must be {{}}, not {brief(text)}"
    if kind is str:
        return text
    is_numeric = kind is not bool and (kind or isinstance(parameter.default, int | float))
    if not is_numeric and text.lower() in _TRUTH:
        return _TRUTH[text.lower()]
    require(kind is not bool, problem.replace("{}", "true or false", 1))
    try:
        number = float(text)
    except ValueError:
        if not is_numeric:
            return text
        number = math.nan
    if not math.isfinite(number):
        raise InputError(problem.replace("{}", "a finite number", 1))
    if kind is int:
        require(number.is_integer(), problem.replace("{}", "a whole number", 1))
    looks_whole = text.lstrip("+-").isdecimal() and not isinstance(parameter.default, float)
    return int(number) if kind is int or (kind is None and looks_whole) else number


def text_of(value: Any) -> str:
    if isinstance(value, bool):
        return str(value).lower()
    return repr(float(value)).removesuffix(".0") if isinstance(value, float) else str(value)
