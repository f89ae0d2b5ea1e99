"""What a private copy of a rule has in place of NumPy, `math`, `float` and a few other builtins.

Each gives what the original would, but keeps our numbers where the original makes floats of them.
"""

import functools
import math
import numbers
import statistics
import sys
from collections.abc import Callable
from typing import Any, Protocol

import numpy as np

from nashgym.numeric.formulas import SCIPY_FORMULAS
from nashgym.numeric.water_filling import water_fill

# The functions of `math` and `statistics` that are one of NumPy's under another name.
_AS_IN_NUMPY = {
    **{getattr(math, name): getattr(np, name) for name in ("exp", "expm1", "exp2", "log1p")},
    **{getattr(math, name): getattr(np, name) for name in ("log2", "log10", "sqrt", "cbrt")},
    **{getattr(math, name): getattr(np, name) for name in ("sin", "cos", "sinh", "cosh", "tanh")},
    **{getattr(math, name): getattr(np, name) for name in ("fabs", "isfinite", "isinf", "isnan")},
    math.atan: np.arctan,
    math.pow: np.float_power,
}
_OF_ITERABLES: dict[Any, Any] = {
    math.fsum: np.sum,
    statistics.mean: np.mean,
    statistics.fmean: np.mean,
    statistics.median: np.median,
    statistics.pstdev: np.std,
    statistics.pvariance: np.var,
}
_SPECIMENS = {float: np.float64(0), int: 0, bool: np.False_, np.ndarray: np.empty(0)}


class Arithmetic(Protocol):
    """A kind of number that is not a float: one on a tape, or an exact one."""

    def kind_of(self, thing: Any) -> type | None:
        """Return what one of ours stands for (float, int, bool or `np.ndarray`), or else None."""

    def array(self, numbers: Any) -> Any:
        """Return a number, an array or nested lists as something that NumPy defers to."""

    def adopted(self, result: Any) -> Any:
        """Return what NumPy gave, with each array as one that can hold our numbers."""

    def whole(self, number: Any) -> Any:
        """Return `int` of one of our numbers."""

    def length(self, thing: Any) -> Any:
        """Return `len` of anything."""


class _Subscriptable:
    def __init__(self, function: Callable[[Any], Any]) -> None:
        self._function = function

    def __getitem__(self, key: Any) -> Any:
        return self._function(key)


class StandIns:
    """`builtins` are those to replace, and `of` finds the stand-in for a library's function."""

    def __init__(self, arithmetic: Arithmetic) -> None:
        self._arithmetic = arithmetic
        self.builtins: dict[str, Any] = {
            "float": self._number_type(float, lambda number: number * 1.0),
            "int": self._number_type(int, arithmetic.whole),
            "isinstance": lambda thing, kinds: isinstance(self._specimen(thing), kinds),
            "len": arithmetic.length,
            "max": functools.partial(self._extreme, max, np.maximum, np.argmax),
            "min": functools.partial(self._extreme, min, np.minimum, np.argmin),
            "sorted": self._sorted,
            "sum": self._sum,
        }
        self._special: dict[Any, Any] = {
            np.float64: self._number_type(np.float64, lambda number: number * 1.0),
            np.array: self._array,
            np.asarray: functools.partial(self._array, copy=False),
            np.asanyarray: functools.partial(self._array, copy=False),
            np.ascontiguousarray: functools.partial(self._array, copy=False),
            np.copy: self._array,
            np.fromiter: lambda things, dtype, count=-1: self._array(list(things), dtype),
            np.empty: self._deferring(np.zeros),  # what was in the memory may be no number
            np.empty_like: self._deferring(np.zeros_like),
            np.full: self._full,
            np.full_like: self._full_like,
            np.isscalar: lambda thing: np.isscalar(self._specimen(thing)),
            np.vectorize: self._vectorize,
            np.r_: _Subscriptable(self._joined),
            math.log: self._log,
            math.hypot: lambda *sides: np.linalg.norm(self._array(sides)),
            math.isclose: self._isclose,
            water_fill: self._deferring(water_fill),
        }

    def of(self, original: Any) -> Any:
        """Return the stand-in for a function or a type of a library, or else the original."""
        if type(original).__hash__ is None:
            return original
        if original in self._special:
            return self._special[original]
        if not callable(original):
            return original
        if original in _AS_IN_NUMPY:
            return self._deferring(_AS_IN_NUMPY[original])
        if original in _OF_ITERABLES:
            return lambda things: _OF_ITERABLES[original](self._array(list(things)))
        name = str(getattr(original, "__name__", ""))
        for module, formulas in SCIPY_FORMULAS.items():
            if name in formulas and original is getattr(sys.modules.get(module), name, None):
                return self._deferring(formulas[name], always=True)
        if isinstance(original, np.ufunc):
            return self._ufunc(original)
        is_numpys = any(original is vars(module).get(name) for module in (np, np.linalg))
        if is_numpys and not isinstance(original, type):
            return self._deferring(original)
        return original

    def _holds_ours(self, thing: Any) -> bool:
        if isinstance(thing, list | tuple):
            return any(map(self._holds_ours, thing))
        return self._arithmetic.kind_of(thing) is not None

    def _specimen(self, thing: Any) -> Any:
        kind = self._arithmetic.kind_of(thing)
        return thing if kind is None else _SPECIMENS[kind]

    def _argument(self, thing: Any) -> Any:
        if not self._holds_ours(thing):
            return thing
        try:
            return self._arithmetic.array(thing)
        except ValueError:  # arrays of several lengths, as for `concatenate`
            return type(thing)(map(self._argument, thing))

    def _deferring(self, function: Any, always: bool = False) -> Any:
        """A ufunc's first argument always becomes ours, so that a root of 2 is not rounded."""
        always |= isinstance(function, np.ufunc)

        def stand_in(*args: Any, **options: Any) -> Any:
            given = list(map(self._argument, args))
            if always and given:
                given[0] = self._arithmetic.array(given[0])
            return self._arithmetic.adopted(function(*given, **options))

        return stand_in

    def _ufunc(self, ufunc: np.ufunc) -> Any:
        stand_in = self._deferring(ufunc)
        for method in ("reduce", "accumulate", "outer", "at", "reduceat"):
            setattr(stand_in, method, self._deferring(getattr(ufunc, method)))
        # In a class, a ufunc does not become a method, as a function would.
        return functools.update_wrapper(functools.partial(stand_in), stand_in)

    def _number_type(self, original: type, convert: Callable[[Any], Any]) -> type:
        """Return a type that is `original` to `isinstance` and as a dtype, but lets ours pass."""

        def call(_: type, *args: Any, **options: Any) -> Any:
            kind = self._arithmetic.kind_of(args[0]) if args else None
            if kind is np.ndarray:
                return args[0].astype(float) if original is np.float64 else convert(args[0].item())
            return original(*args, **options) if kind is None else convert(args[0])

        behaviour = {
            "__call__": call,
            "__instancecheck__": lambda _, thing: isinstance(thing, original),
            "__subclasscheck__": lambda _, kind: issubclass(kind, original),
            "__getattr__": lambda _, name: getattr(original, name),
            "__eq__": lambda own, other: other is own or other is original,
            "__hash__": lambda _: hash(original),
        }
        metaclass = type("StandIn", (type,), behaviour)
        stand_in: type = metaclass(original.__name__, (), {"dtype": np.dtype(original)})
        return stand_in

    def _array(
        self, things: Any, dtype: Any = None, *, copy: Any = True, ndmin: int = 0, **_: Any
    ) -> Any:
        if not self._holds_ours(things):
            return self._arithmetic.adopted(np.array(things, dtype, ndmin=ndmin))
        array = self._arithmetic.array(things)
        array = array.astype(array.dtype if dtype is None else dtype, copy=bool(copy))
        if array.ndim < ndmin:
            return array[(None,) * (ndmin - array.ndim)]
        return array if array.ndim else array[()]

    def _full(self, shape: Any, fill_value: Any, dtype: Any = None) -> Any:
        fill = self._arithmetic.array(fill_value)
        array = self._arithmetic.adopted(np.zeros(shape, fill.dtype if dtype is None else dtype))
        array[...] = fill
        return array

    def _full_like(self, a: Any, fill_value: Any, dtype: Any = None) -> Any:
        a = self._arithmetic.array(a)
        return self._full(a.shape, fill_value, a.dtype if dtype is None else dtype)

    def _vectorize(self, function: Callable[..., Any], otypes: Any = None) -> Callable[..., Any]:
        def vectorized(*args: Any) -> Any:
            shape = np.broadcast_shapes(*map(np.shape, args))
            columns = [self._full(shape, argument).ravel() for argument in args]
            answers = self._array(list(map(function, *columns)), otypes[0] if otypes else None)
            return answers.reshape(shape)

        return vectorized

    def _joined(self, parts: Any) -> Any:
        if not (isinstance(parts, tuple) and self._holds_ours(parts)):
            return self._arithmetic.adopted(np.r_[parts])
        return np.concatenate([self._array(part, ndmin=1) for part in parts])

    def _log(self, number: Any, base: Any = None) -> Any:
        log = self._deferring(np.log)
        if base == 2 or base == 10:  # of a whole power, these are exact
            return self._deferring(np.log2 if base == 2 else np.log10)(number)
        return log(number) if base is None else log(number) / log(base)

    def _isclose(self, a: Any, b: Any, *, rel_tol: float = 1e-9, abs_tol: float = 0.0) -> Any:
        if not self._holds_ours([a, b]):
            return math.isclose(a, b, rel_tol=rel_tol, abs_tol=abs_tol)
        return abs(a - b) <= self.builtins["max"](rel_tol * abs(a), rel_tol * abs(b), abs_tol)

    def _is_vector(self, thing: Any) -> bool:
        is_array = self._arithmetic.kind_of(thing) is np.ndarray
        return is_array and thing.ndim == 1 and len(thing) > 0

    def _are_our_numbers(self, things: list[Any]) -> bool:
        kinds = list(map(self._arithmetic.kind_of, things))
        return any(kinds) and all(
            kind is not np.ndarray if kind else isinstance(thing, numbers.Real)
            for kind, thing in zip(kinds, things, strict=True)
        )

    def _picked(self, things: list[Any], index: Any) -> Any:
        """Return `things[index]`. Picking among agents' numbers, as is usual, takes no branch."""
        if all(isinstance(self._specimen(thing), numbers.Integral) for thing in things):
            picked = self._arithmetic.array(things)[index]
            return picked.tolist() if np.ndim(index) else picked.item()
        return [things[each] for each in index.tolist()] if np.ndim(index) else things[index]

    def _extreme(
        self,
        builtin: Any,
        pairwise: Any,
        position: Any,
        *args: Any,
        key: Any = None,
        **options: Any,
    ) -> Any:
        if key is None and len(args) == 1 and self._is_vector(args[0]):
            return pairwise.reduce(self._arithmetic.array(args[0]))
        things = list(args[0] if len(args) == 1 else args)
        keys = things if key is None else list(map(key, things))
        if not things:
            return builtin(things, **options)
        if not self._are_our_numbers(keys):
            return things[builtin(range(len(keys)), key=keys.__getitem__)]
        if key is not None:
            return self._picked(things, position(self._arithmetic.array(keys)))
        if len(keys) == 2:
            return pairwise(self._arithmetic.array(keys[0]), keys[1])
        return pairwise.reduce(self._arithmetic.array(keys))

    def _sorted(self, things: Any, *, key: Any = None, reverse: bool = False) -> list[Any]:
        things = list(things)
        keys = things if key is None else list(map(key, things))
        if not self._are_our_numbers(keys):
            order = sorted(range(len(keys)), key=keys.__getitem__, reverse=reverse)
            return [things[index] for index in order]
        array = self._arithmetic.array(keys)
        if key is None:
            return list(np.sort(array)[:: -1 if reverse else 1])
        return list(self._picked(things, np.argsort(array * (-1 if reverse else 1), stable=True)))

    def _sum(self, things: Any, start: Any = 0) -> Any:
        return start + things.sum() if self._is_vector(things) else sum(things, start)
