"""What NumPy's functions do to traced numbers. Choices such as `max` and `sort` are no branches."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from numpy.lib.array_utils import normalize_axis_tuple

from nashgym.numeric import tape as ops
from nashgym.numeric.formulas import NUMPY_FORMULAS
from nashgym.numeric.tape import SLOT, Tape
from nashgym.numeric.traced import (
    FUNCTIONS,
    METHODS,
    OF_SELECTIONS,
    UFUNCS,
    Selection,
    Traced,
    TracedArray,
    adopted,
    call_function,
    elementwise,
    from_slots,
    leaves,
    mapped,
    plain,
    results,
    traced,
    widest,
)


class TracedArithmetic:
    """The numbers of one tape, as a private copy of a rule needs to know them."""

    def __init__(self, tape: Tape) -> None:
        self._tape = tape

    def kind_of(self, thing: Any) -> type | None:
        if not isinstance(thing, Traced):
            return None
        return np.ndarray if isinstance(thing, TracedArray) else thing.kind

    def array(self, numbers: Any) -> Any:
        return traced(self._tape, numbers)

    def adopted(self, result: Any) -> Any:
        return adopted(self._tape, result)

    def whole(self, number: Any) -> Any:
        return number.astype(int)

    def length(self, thing: Any) -> Any:
        return thing.size if type(thing) is Selection else len(thing)


def _together(*operands: Any) -> list[Any]:
    """Return all the operands as traced ones, of which one is already."""
    tape = next(leaves(operands)).tape
    return [traced(tape, operand) for operand in operands]


def _arithmetic(operation: int, on_truths: int | None = None) -> Callable[..., Any]:
    def ufunc(*operands: Traced) -> Any:
        kind = widest(operands)
        return elementwise(on_truths or operation if kind is bool else operation, kind, *operands)

    return ufunc


def _logical(operation: int) -> Callable[..., Any]:
    return lambda *operands: elementwise(operation, bool, *(x.astype(bool) for x in operands))


def _bitwise(ufunc: np.ufunc, logical: np.ufunc) -> Callable[..., Any]:
    return lambda *operands: (
        logical(*operands) if widest(operands) is bool else ufunc(*plain(operands))
    )


def _floor_divide(a: Traced, b: Traced) -> Any:
    return elementwise(ops.FLOOR, widest([a, b]), a / b)


def _where(condition: Any, *choices: Any) -> Any:
    if not choices:
        return np.nonzero(condition)
    condition, *sides = _together(condition, *choices)
    return elementwise(ops.WHERE, widest(sides), condition, *sides)


def _positions(a: Any) -> Selection:
    return Selection(traced(a.tape, np.arange(len(a))), a.astype(bool), are_positions=True)


def _by_rows(operation: int, a: Traced, axis: Any, keepdims: bool, kind: type) -> Any:
    """Reduce `a` along `axis`."""
    if axis is None and not keepdims and (width := math.prod(a.shape)):
        first = a.tape.record(operation, 1, 1, width, a.packed(a.shape))
        return results(a.tape, first, (), kind)
    slots = np.asarray(a.slots, SLOT)
    every = tuple(range(a.ndim))
    axes = every if axis is None else normalize_axis_tuple(axis, a.ndim)
    kept = [each for each in every if each not in axes]
    shape = tuple(1 if each in axes else a.shape[each] for each in (every if keepdims else kept))
    count = math.prod(shape)
    width = math.prod(a.shape[each] for each in axes)
    if not width and operation != ops.ROW_SUM:
        raise ValueError("an empty array has no largest or smallest entry")
    first = a.tape.record(operation, count, count, width, slots.transpose(*kept, *axes).tobytes())
    return results(a.tape, first, shape, kind)


def _along_rows(operation: int, a: Traced, axis: int | None, kind: type) -> Any:
    """Turn each row of `a` along `axis` into another of the same length."""
    rows = np.ravel(a.slots) if axis is None else a.slots.swapaxes(axis, -1)
    count = math.prod(rows.shape[:-1])
    width = rows.shape[-1]
    first = a.tape.record(operation, rows.size, count, width, rows.astype(SLOT).tobytes())
    slots = results(a.tape, first, rows.shape, kind).slots
    return TracedArray(a.tape, slots if axis is None else slots.swapaxes(axis, -1), kind)


def _sum(
    a: Any, axis: Any = None, dtype: Any = None, *, keepdims: bool = False, where: Any = True
) -> Any:
    a = a if where is True else _where(where, a, 0)
    total = _by_rows(ops.ROW_SUM, a, axis, keepdims, float if a.kind is float else int)
    return total if dtype is None else total.astype(dtype)


def _max(
    a: Any, axis: Any = None, *, keepdims: bool = False, initial: Any = None, where: Any = True
) -> Any:
    if initial is not None and 0 in a.shape:
        return np.max(np.zeros(a.shape), axis, keepdims=keepdims, initial=-np.inf).clip(initial)
    a = a if where is True else _where(where, a, initial)
    highest = _by_rows(ops.ROW_MAX, a, axis, keepdims, a.kind)
    return highest if initial is None else np.maximum(highest, initial)


def _min(a: Any, axis: Any = None, *, initial: Any = None, **options: Any) -> Any:
    return -_max(-a, axis, initial=None if initial is None else -initial, **options)


def _argmax(a: Any, axis: Any = None, *, keepdims: bool = False) -> Any:
    return _by_rows(ops.ROW_ARGMAX, a, axis, keepdims, int)


def _count_nonzero(a: Any, axis: Any = None, *, keepdims: bool = False) -> Any:
    return _sum(a.astype(bool), axis, keepdims=keepdims)


def _argsort(a: Any, axis: int | None = -1, kind: Any = None, *, stable: Any = None) -> Any:
    if stable or kind in ("stable", "mergesort"):
        return _along_rows(ops.ROW_ARGSORT, a, axis, int)
    return _order(a, axis, lambda numbers: np.argsort(numbers, axis, kind))


def _argpartition(a: Any, kth: Any, axis: int | None = -1) -> Any:
    return _order(a, axis, lambda numbers: np.argpartition(numbers, plain(kth), axis))


def _order(a: Any, axis: int | None, numpys_order: Callable[[np.ndarray], np.ndarray]) -> Any:
    """Sort from the order that NumPy gives now, so that ties fall as they do in its sort."""
    first = numpys_order(a.tape.read(a.slots))
    nearly_sorted = TracedArray(a.tape, np.take_along_axis(a.slots, first, axis), a.kind)
    return _take_along_axis(first, _along_rows(ops.ROW_ARGSORT, nearly_sorted, axis, int), axis)


def _take_along_axis(arr: Any, indices: Any, axis: int | None = -1) -> Any:
    arr, indices = _together(arr, indices)
    if axis is None:
        return arr.flat[indices]
    return arr[_key_along(indices, axis)]


def _put_along_axis(arr: Any, indices: Any, values: Any, axis: int) -> None:
    arr[_key_along(indices, axis)] = values


def _key_along(indices: Any, axis: int) -> tuple[Any, ...]:
    key = list(np.indices(indices.shape, sparse=True))
    key[axis] = indices
    return tuple(key)


def _sort(a: Any, axis: int | None = -1, kind: Any = None, *, stable: Any = None) -> Any:
    return _take_along_axis(a, _argsort(a, axis, stable=True), axis)


def _searchsorted(a: Any, v: Any, side: str = "left") -> Any:
    a, v = _together(a, v)
    return _sum(a < v[..., None] if side == "left" else a <= v[..., None], -1)


def _diff(a: Any, n: int = 1, axis: int = -1, **ends: Any) -> Any:
    if ends or n != 1 or a.ndim != 1 or a.kind is bool:
        return call_function(a.tape, partial(np.diff, n=n, axis=axis), (a,), ends)
    return a[1:] - a[:-1]


def _matmul(a: Any, b: Any) -> Any:
    if b.ndim == 1:
        return _sum(a * b, -1)
    return _sum(a[..., None] * (b if a.ndim == 1 else b[..., None, :, :]), -2)


def _dot(a: Any, b: Any) -> Any:
    a, b = _together(a, b)
    return a @ b if a.ndim and b.ndim else a * b


def _apply_along_axis(func1d: Any, axis: int, arr: Any, *args: Any, **options: Any) -> Any:
    rows = np.moveaxis(arr, axis, -1)
    answers = np.stack([func1d(row, *args, **options) for row in rows.reshape(-1, rows.shape[-1])])
    answers = answers.reshape(rows.shape[:-1] + answers.shape[1:])
    return np.moveaxis(answers, -1, axis) if answers.ndim == rows.ndim else answers


def _take(a: Any, indices: Any, axis: int | None = None) -> Any:
    a, indices = _together(a, indices)
    return a.flat[indices] if axis is None else a[(slice(None),) * (axis % a.ndim) + (indices,)]


def _add_at(a: Any, indices: Any, b: Any) -> None:
    for index, term in zip(indices, 0 * indices + b, strict=True):
        a[index] += term


def _copyto(dst: Any, src: Any, *, where: Any = True) -> None:
    dst[...] = _where(where, src, dst)


def _filled_like(
    a: Any, fill_value: Any, dtype: Any = None, *, shape: Any = None, order: Any = None
) -> Any:
    a, fill = _together(a, fill_value)
    fill = fill.astype(a.kind if dtype is None else dtype)
    return from_slots(
        a.tape, np.full(a.shape if shape is None else shape, fill.slots, SLOT), fill.kind
    )


def _rearranging(function: Callable[..., Any]) -> Callable[..., Any]:
    """Return the traced form of a function that only moves its first argument's entries about."""

    def rearrange(a: Any, *args: Any, **options: Any) -> Any:
        if not isinstance(a, Traced):
            return function(a, *plain(args), **plain(options))
        moved = function(np.asarray(a.slots, SLOT), *plain(args), **plain(options))
        return mapped(
            lambda slots: from_slots(a.tape, slots, a.kind), moved, np.ndarray | SLOT.type
        )

    return rearrange


def _joining(function: Callable[..., Any]) -> Callable[..., Any]:
    def join(arrays: Any, *args: Any, **options: Any) -> Any:
        parts = _together(*arrays)
        slots = function([np.asarray(part.slots, SLOT) for part in parts], *args, **options)
        return TracedArray(parts[0].tape, slots, widest(parts))

    return join


def _unless_constant(function: Any, entry: Callable[..., Any]) -> Callable[..., Any]:
    """Leave constants to NumPy, so that they stay constants, which any library may read."""

    def call(*args: Any, **options: Any) -> Any:
        if args and isinstance(args[0], Traced) and not args[0].is_constant:
            return entry(*args, **options)
        given = list(leaves([args, list(options.values())]))
        if "out" not in options and all(operand.is_constant for operand in given):
            return adopted(given[0].tape, function(*plain(args), **plain(options)))
        return entry(*args, **options)

    return call


def _water_fill(_: Traced, values: Any, base: Any, weights: Any, supply: Any) -> Any:
    values, base, weights, supply = _together(
        values, base, 1 if weights is None else weights, supply
    )
    tape = values.tape
    agents = values.shape[-1]
    rows = [part.packed(values.shape) for part in (values, base, weights)]
    length = agents * SLOT.itemsize
    firsts = []
    for begin in range(0, len(rows[0]), length):
        operands = b"".join([row[begin : begin + length] for row in rows]) + supply.packed(())
        firsts.append(tape.record(ops.FILL, agents, 1, agents, operands))
    return results(tape, firsts[0], values.shape, float)


def _sort_in_place(a: Any, axis: int = -1, kind: Any = None) -> None:
    a[...] = _sort(a, axis)


def _as_list(a: Any) -> Any:
    return [_as_list(row) for row in a] if isinstance(a, TracedArray) else a


_SMOOTH = {
    np.exp: ops.EXP,
    np.expm1: ops.EXPM1,
    np.log: ops.LOG,
    np.log1p: ops.LOG1P,
    np.sqrt: ops.SQRT,
    np.tanh: ops.TANH,
    np.sin: ops.SIN,
    np.cos: ops.COS,
    np.arctan: ops.ARCTAN,
    np.divide: ops.DIVIDE,
}
UFUNCS |= {ufunc: partial(elementwise, operation, float) for ufunc, operation in _SMOOTH.items()}
UFUNCS |= {key: formula for key, formula in NUMPY_FORMULAS.items() if isinstance(key, np.ufunc)}
UFUNCS |= {
    np.add: _arithmetic(ops.ADD, on_truths=ops.MAXIMUM),
    np.subtract: _arithmetic(ops.SUBTRACT),
    np.multiply: _arithmetic(ops.MULTIPLY),
    np.power: _arithmetic(ops.POWER),
    np.maximum: _arithmetic(ops.MAXIMUM),
    np.minimum: _arithmetic(ops.MINIMUM),
    np.absolute: _arithmetic(ops.ABS),
    np.floor: _arithmetic(ops.FLOOR),
    np.rint: _arithmetic(ops.RINT),
    np.negative: lambda x: -x,
    np.positive: lambda x: +x,
    np.conjugate: lambda x: +x,
    np.ceil: lambda x: -np.floor(-x),
    np.trunc: lambda x: _where(x < 0, np.ceil(x), np.floor(x)),
    np.floor_divide: _floor_divide,
    np.remainder: lambda a, b: a - b * _floor_divide(a, b),
    np.log2: lambda x: np.log(x) / math.log(2),
    np.log10: lambda x: np.log(x) / math.log(10),
    np.matmul: _matmul,
    np.less: partial(elementwise, ops.LESS, bool),
    np.less_equal: partial(elementwise, ops.LESS_EQUAL, bool),
    np.greater: lambda a, b: elementwise(ops.LESS, bool, b, a),
    np.greater_equal: lambda a, b: elementwise(ops.LESS_EQUAL, bool, b, a),
    np.equal: partial(elementwise, ops.EQUAL, bool),
    np.not_equal: partial(elementwise, ops.NOT_EQUAL, bool),
    np.isnan: lambda x: x != x,
    np.isinf: lambda x: abs(x) == np.inf,
    np.isfinite: lambda x: abs(x) < np.inf,
    np.logical_and: _logical(ops.MINIMUM),
    np.logical_or: _logical(ops.MAXIMUM),
    np.logical_xor: _logical(ops.NOT_EQUAL),
    np.logical_not: lambda x: x == 0,
    np.bitwise_and: _bitwise(np.bitwise_and, np.logical_and),
    np.bitwise_or: _bitwise(np.bitwise_or, np.logical_or),
    np.bitwise_xor: _bitwise(np.bitwise_xor, np.logical_xor),
    np.invert: _bitwise(np.invert, np.logical_not),
}

_COMPUTING: dict[Any, Callable[..., Any]] = {
    **{key: formula for key, formula in NUMPY_FORMULAS.items() if not isinstance(key, np.ufunc)},
    np.where: _where,
    np.nonzero: lambda a: (_positions(a),) if a.ndim == 1 else np.nonzero(a.astype(bool).plain()),
    np.flatnonzero: lambda a: _positions(a.flat),
    np.sum: _sum,
    np.max: _max,
    np.amax: _max,
    np.min: _min,
    np.amin: _min,
    np.add.reduce: lambda a, axis=0, **options: _sum(a, axis, **options),
    np.maximum.reduce: lambda a, axis=0, **options: _max(a, axis, **options),
    np.minimum.reduce: lambda a, axis=0, **options: _min(a, axis, **options),
    np.argmax: _argmax,
    np.argmin: lambda a, *args, **options: _argmax(-a, *args, **options),
    np.count_nonzero: _count_nonzero,
    np.any: lambda *args, **options: _count_nonzero(*args, **options) > 0,
    np.all: lambda a, *args, **options: _count_nonzero(a == 0, *args, **options) == 0,
    np.cumsum: lambda a, axis=None: _along_rows(ops.ROW_CUMSUM, a, axis, widest(_together(a, 0))),
    np.argsort: _argsort,
    np.argpartition: _argpartition,
    np.sort: _sort,
    np.partition: lambda a, kth, axis=-1: _sort(a, axis),
    np.searchsorted: _searchsorted,
    np.take: _take,
    np.apply_along_axis: _apply_along_axis,
    np.take_along_axis: _take_along_axis,
    np.diff: _diff,
    np.dot: _dot,
    np.outer: lambda a, b: np.ravel(a)[:, None] * np.ravel(b),
}
_REARRANGING: list[Any] = [
    *(np.reshape, np.ravel, np.squeeze, np.expand_dims, np.atleast_1d, np.atleast_2d, np.copy),
    *(np.transpose, np.swapaxes, np.moveaxis, np.broadcast_to, np.flip, np.roll, np.diagonal),
    *(np.repeat, np.tile, np.delete, np.split, np.array_split),
]
_JOINING: list[Any] = [np.concatenate, np.stack, np.hstack, np.vstack, np.column_stack]

FUNCTIONS |= {key: _unless_constant(key, entry) for key, entry in _COMPUTING.items()}
FUNCTIONS |= {function: _rearranging(function) for function in _REARRANGING}
FUNCTIONS |= {function: _joining(function) for function in _JOINING}
FUNCTIONS |= {
    np.shape: lambda a: a.shape,
    np.ndim: lambda a: a.ndim,
    np.size: lambda a, axis=None: math.prod(a.shape) if axis is None else a.shape[axis],
    np.full_like: _filled_like,
    np.empty_like: lambda a, *args, **options: _filled_like(a, 0, *args, **options),
    np.zeros_like: lambda a, *args, **options: _filled_like(a, 0, *args, **options),
    np.ones_like: lambda a, *args, **options: _filled_like(a, 1, *args, **options),
    np.add.at: _add_at,
    np.copyto: _copyto,
    np.put: lambda a, ind, v: a.flat.__setitem__(ind, v),
    np.putmask: lambda a, mask, values: _copyto(a, values, where=mask),
    np.fill_diagonal: lambda a, val: a.__setitem__(np.diag_indices(min(a.shape), a.ndim), val),
    np.put_along_axis: _put_along_axis,
}

OF_SELECTIONS |= {
    np.sum: lambda entries, mask: _sum(entries, where=mask),
    np.mean: lambda entries, mask: _sum(entries, where=mask) / _sum(mask),
    np.max: lambda entries, mask: _max(_where(mask, entries, -np.inf)).astype(entries.kind),
    np.min: lambda entries, mask: _min(_where(mask, entries, np.inf)).astype(entries.kind),
}

_AS_METHODS = """
    all any argmax argmin argpartition argsort clip copy cumprod cumsum diagonal dot max mean min
    nonzero prod ravel repeat round searchsorted squeeze std sum swapaxes take var
"""
METHODS |= {name: getattr(np, name) for name in _AS_METHODS.split()}
# On an array of single numbers, NumPy's ufuncs call the method of their own name.
METHODS |= {ufunc.__name__: ufunc for ufunc in UFUNCS if ufunc.nin == 1}
METHODS |= {
    "reshape": _rearranging(np.ndarray.reshape),
    "transpose": _rearranging(np.ndarray.transpose),
    "flatten": _rearranging(np.ndarray.flatten),
    "item": lambda a, index=0: np.ravel(a)[index],
    "fill": lambda a, number: a.__setitem__(..., number),
    "sort": _sort_in_place,
    "tolist": _as_list,
    "water_fill": _water_fill,
}
