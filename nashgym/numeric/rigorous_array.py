"""An array of exact numbers that stays exact under the habits of code written for floats.

A plain array of objects rounds in `astype(float)`, has no `isfinite`, and finds a maximum by
comparing, which two overlapping enclosures refuse.
"""

import functools
import itertools
import math
from collections.abc import Callable
from typing import Any

import numpy as np
from gmpy2 import mpq

from nashgym.numeric.enclosure import INCREASING, Enclosure, bounds_of, enclosed_pi, rational_of
from nashgym.numeric.exact_number import NOTHING, Exact
from nashgym.numeric.formulas import NUMPY_FORMULAS
from nashgym.numeric.water_filling import water_fill

_RIGOROUS = {Exact, Enclosure}
_CANNOT_HOLD = "exact numbers are written into an array that would round them"


class RigorousArithmetic:
    """Exact numbers and enclosures, as a private copy of a rule needs to know them."""

    def kind_of(self, thing: Any) -> type | None:
        if isinstance(thing, np.ndarray):
            return np.ndarray if type(thing) is RigorousArray or thing.dtype.hasobject else None
        return float if type(thing) in _RIGOROUS else None

    def array(self, numbers: Any) -> Any:
        return _exact(numbers)

    def adopted(self, result: Any) -> Any:
        return _adopted(result)

    def whole(self, number: Any) -> int:
        return int(number)

    def length(self, thing: Any) -> int:
        return len(thing)


def _as_method(function: Callable[..., Any]) -> Any:
    return lambda array, *args, **options: function(array, *args, **options)


class RigorousArray(np.ndarray):
    """It has exact numbers where NumPy would have floats, and NumPy's own integers and truths."""

    clip = _as_method(np.clip)
    mean = _as_method(np.mean)
    round = _as_method(np.round)
    std = _as_method(np.std)
    var = _as_method(np.var)

    def astype(self, dtype: Any, *args: Any, **options: Any) -> Any:
        return _exact(super().astype(object if _is_float(dtype) else dtype, *args, **options))

    def __setitem__(self, key: Any, numbers: Any) -> None:
        if self.dtype.hasobject and type(numbers) not in _RIGOROUS:
            numbers = _objects(numbers)[()]
        super().__setitem__(key, numbers)

    def fill(self, number: Any) -> None:
        self[...] = number

    def sort(self, axis: Any = -1, *args: Any, **options: Any) -> None:
        if not self.dtype.hasobject:
            return super().sort(axis, *args, **options)
        self[...] = np.apply_along_axis(_sorted, axis, np.asarray(self))
        return None

    def argsort(self, *args: Any, **options: Any) -> Any:
        return _exact(_ranks(self).argsort(*args, **options))

    def argpartition(self, *args: Any, **options: Any) -> Any:
        return _exact(_ranks(self).argpartition(*args, **options))

    def water_fill(self, *arguments: Any) -> Any:
        plain: Any = [None if each is None else _objects(each)[()] for each in arguments]
        return _exact(water_fill(*plain))

    def __array_function__(self, function: Any, types: Any, args: Any, options: Any) -> Any:
        if function in NUMPY_FORMULAS:
            return _adopted(NUMPY_FORMULAS[function](*args, **options))
        return _adopted(super().__array_function__(function, types, args, options))

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, **options: Any) -> Any:
        (out,) = options.pop("out", [None])
        where = options.pop("where", True) if method == "__call__" else True
        if method == "__call__" and ufunc in NUMPY_FORMULAS:
            result = NUMPY_FORMULAS[ufunc](*map(_exact, inputs))
        else:
            result = _apply(ufunc, method, inputs, options)
        if out is None:
            return _adopted(result)
        if out.dtype.kind == "f":
            raise TypeError(_CANNOT_HOLD)
        out[...] = result if where is True else np.where(where, result, out)
        return out


def _apply(ufunc: np.ufunc, method: str, inputs: Any, options: dict[str, Any]) -> Any:
    operands = [np.asarray(operand) for operand in inputs]
    options = {key: np.asarray(x) if type(x) is RigorousArray else x for key, x in options.items()}
    numbers = [0] if method == "reduceat" else [0, 2] if method == "at" else range(len(operands))
    is_real = ufunc in _NEVER_WHOLE or any(operands[k].dtype.kind in "fO" for k in numbers)
    if _is_float(options.get("dtype", object) or object):
        is_real, options["dtype"] = True, None
    if is_real and ufunc in _LOGICAL:
        operands = [operand.astype(bool) for operand in operands]
    elif is_real:
        if method == "at" and not operands[0].dtype.hasobject:
            raise TypeError(_CANNOT_HOLD)
        for k in numbers:
            operands[k] = _objects(operands[k])
        ufunc = _ON_OBJECTS.get(ufunc, ufunc)
        if options.get("where", True) is not True and ufunc.identity is not None:
            options.setdefault("initial", ufunc.identity)  # objects have no identity of their own
    result = getattr(ufunc, method)(*operands, **options)
    if ufunc in _TESTS.values():
        return np.asarray(result, dtype=bool)
    return _objects(result) if is_real and type(result) in (int, float) else result


def _is_float(dtype: Any) -> bool:
    return bool(np.dtype(dtype) == np.float64)


def _number(entry: Any) -> Any:
    """Return a finite number as an exact one, and anything else as it is."""
    if type(entry) in _RIGOROUS or (rational := rational_of(entry)) is None:
        return entry
    return Exact(rational) if rational else NOTHING


def _objects(numbers: Any) -> np.ndarray:
    """Return a plain array of exact numbers. It shares the memory of one that is so already."""
    array = np.asarray(numbers, dtype=object)
    if set(map(type, array.flat)) <= _RIGOROUS:
        return array
    array = array if array.flags.writeable else array.copy()
    array.flat[:] = np.fromiter(map(_number, array.flat), object, array.size)
    return array


def _exact(numbers: Any) -> Any:
    array = np.asarray(numbers)
    if array.dtype.hasobject or _is_float(array.dtype):
        return _objects(array).view(RigorousArray)
    return array.view(RigorousArray) if array.dtype.kind in "biu" else array


def _adopted(result: Any) -> Any:
    if type(result) in (list, tuple):
        return type(result)(map(_adopted, result))
    return _exact(result)[()] if isinstance(result, np.ndarray) else result


def _extreme(choose: Callable[..., Any], a: Any, b: Any) -> Any:
    """Return the larger or the smaller. Of two enclosures, nobody need know which that is."""
    for number in (a, b):
        if isinstance(number, float) and math.isnan(number):
            return number
    if Enclosure not in (type(a), type(b)):
        return _number(choose(a, b))
    low, high = _bounds(a)
    other_low, other_high = _bounds(b)
    if a is b or high <= other_low or other_high <= low:
        return choose(a, b, key=_bounds)
    return Enclosure(choose(low, other_low), choose(high, other_high))


def _bounds(number: Any) -> tuple[Any, Any]:
    bounds = bounds_of(number)
    if bounds is None:
        raise TypeError("an entry is not a number")
    return bounds


def _sorted(row: np.ndarray) -> np.ndarray:
    """The k-th smallest number lies between the k-th lowest ends and the k-th highest."""
    if Enclosure not in map(type, row):
        return np.sort(row)
    ordered = sorted(row, key=lambda number: (_bounds(number), rational_of(number) or mpq(0)))
    if not all(itertools.starmap(_is_in_order, itertools.pairwise(ordered))):
        lows, highs = zip(*map(_bounds, row), strict=True)
        ordered = list(map(Enclosure, sorted(lows), sorted(highs)))
    return np.fromiter(ordered, object, len(row))


def _is_in_order(a: Any, b: Any) -> bool:
    is_comparable = a is b or Enclosure not in (type(a), type(b))
    return bool(a <= b if is_comparable else _bounds(a)[1] <= _bounds(b)[0])


def _ranks(numbers: RigorousArray) -> np.ndarray:
    """Return floats in the same order along any axis, which NumPy sorts as it would the floats.

    Its sort is not stable, and it breaks ties otherwise among objects.
    """
    array = np.asarray(numbers)
    if not array.dtype.hasobject:
        return array
    return np.unique(array, return_inverse=True)[1].reshape(array.shape).astype(float)


def _elementary(name: str) -> np.ufunc:
    def function(number: Any) -> Any:
        if type(number) in _RIGOROUS:
            return number.image(name)
        if name == "arctan" and math.isinf(number):
            return enclosed_pi() / math.copysign(2, number)
        return _number(float(getattr(np, name)(number)))  # of an infinity or NaN, so not rounded

    return np.frompyfunc(function, 1, 1)


def _unless_infinite(function: Callable[[Any], Any]) -> np.ufunc:
    return np.frompyfunc(lambda x: function(x) if type(x) in _RIGOROUS else x, 1, 1)


def _test(function: Callable[[float], bool]) -> np.ufunc:
    return np.frompyfunc(lambda x: function(0.0 if type(x) in _RIGOROUS else x), 1, 1)


_IRRATIONAL = {getattr(np, name): _elementary(name) for name in INCREASING}
_TESTS = {
    np.isfinite: _test(math.isfinite),
    np.isinf: _test(math.isinf),
    np.isnan: _test(math.isnan),
}
_ON_OBJECTS: dict[Any, Any] = {
    **_IRRATIONAL,
    **_TESTS,
    np.maximum: np.frompyfunc(functools.partial(_extreme, max), 2, 1, identity=None),
    np.minimum: np.frompyfunc(functools.partial(_extreme, min), 2, 1, identity=None),
    np.floor: _unless_infinite(math.floor),
    np.ceil: _unless_infinite(math.ceil),
    np.rint: _unless_infinite(round),
}
_NEVER_WHOLE = {np.divide, *_IRRATIONAL}
_LOGICAL = {np.logical_and, np.logical_or, np.logical_xor, np.logical_not}
