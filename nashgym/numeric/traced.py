"""Numbers and arrays that put on a tape what is done to them.

An array is a NumPy array of slots. So indexing, views, reshaping and writing in place are NumPy's
own, on the slots, and need no derivative. `traced_operations` fills the tables of the rest.
"""

import math
import sys
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np

from nashgym.numeric import tape as ops
from nashgym.numeric.tape import SLOT, LostNumber, Tape

# What NumPy's ufuncs and functions do to traced operands, and what the methods of an array do.
UFUNCS: dict[Any, Callable[..., Any]] = {}
FUNCTIONS: dict[Any, Callable[..., Any]] = {}
OF_SELECTIONS: dict[Any, Callable[[Any, Any], Any]] = {}  # from the entries and the mask
METHODS: dict[str, Callable[..., Any]] = {}

_KINDS = {"f": float, "i": int, "u": int, "b": bool}
_PLAIN_KINDS = {float: float, np.float64: float, int: int, np.int64: int}
# With no entry in the table, these would write into a temporary array.
_WRITERS = ("at", "place")
_LOST = "a number leaves NumPy's own operations"


def _operator(ufunc: np.ufunc, operation: int | None = None, is_reflected: bool = False) -> Any:
    """With `operation`, the usual operands take a short way, which halves the time to record."""
    gives = bool if operation in (ops.LESS, ops.LESS_EQUAL) else float

    def method(self: "Traced", other: Any) -> Any:
        tape = self.tape
        if operation and self.kind is float and Selection not in (type(self), type(other)):
            own = self.slots
            others: Any = None
            if isinstance(other, Traced):
                others = other.slots
            elif type(other) in _PLAIN_KINDS:
                others = tape.constant(other)
            left, right = (others, own) if is_reflected else (own, others)
            if type(own) is int:
                if type(others) is int:
                    return TracedNumber(tape, tape.record_one(operation, left, right), gives)
            elif _is_short_way(own, others):
                operands = _packed(left, own.size) + _packed(right, own.size)
                first = tape.record(operation, own.size, own.size, 1, operands)
                return results(tape, first, own.shape, gives)
        if other is None or isinstance(other, str):
            return NotImplemented
        return call_ufunc(tape, ufunc, (other, self) if is_reflected else (self, other))

    return method


def _is_short_way(own: np.ndarray, others: Any) -> bool:
    """Return whether `own` surely varies, and `others` is one slot or has its shape."""
    if others is None or not own.size or own.item(0) < 0:
        return False
    return type(others) is int or others.shape == own.shape


def _packed(slots: Any, count: int) -> bytes:
    """Return an array of `count` slots, or one slot that many times, as an instruction's bytes."""
    if type(slots) is int:
        return slots.to_bytes(SLOT.itemsize, sys.byteorder, signed=True) * count
    packed: bytes = slots.tobytes()
    return packed


def _operators(ufunc: np.ufunc, operation: int | None = None) -> tuple[Any, Any]:
    return _operator(ufunc, operation), _operator(ufunc, operation, is_reflected=True)


def _in_place(ufunc: np.ufunc) -> Any:
    def method(self: "TracedArray", other: Any) -> "TracedArray":
        self[...] = call_ufunc(self.tape, ufunc, (self, other))
        return self

    return method


class Traced:
    """A traced number or array has a `kind`: float, int or bool, all kept as floats.

    Whole numbers and truths may steer the code, which makes a branch. A float may not leave.
    """

    __slots__ = ("kind", "slots", "tape")
    shape: tuple[int, ...]

    def __init__(self, tape: Tape, slots: Any, kind: type) -> None:
        self.tape = tape
        self.slots = slots
        self.kind = kind

    __add__, __radd__ = _operators(np.add, ops.ADD)
    __sub__, __rsub__ = _operators(np.subtract, ops.SUBTRACT)
    __mul__, __rmul__ = _operators(np.multiply, ops.MULTIPLY)
    __truediv__, __rtruediv__ = _operators(np.divide, ops.DIVIDE)
    __pow__, __rpow__ = _operators(np.power, ops.POWER)
    __floordiv__, __rfloordiv__ = _operators(np.floor_divide)
    __mod__, __rmod__ = _operators(np.remainder)
    __matmul__, __rmatmul__ = _operators(np.matmul)
    __and__, __rand__ = _operators(np.bitwise_and)
    __or__, __ror__ = _operators(np.bitwise_or)
    __xor__, __rxor__ = _operators(np.bitwise_xor)
    __lt__, __gt__ = _operators(np.less, ops.LESS)
    __le__, __ge__ = _operators(np.less_equal, ops.LESS_EQUAL)
    __eq__ = _operator(np.equal)
    __ne__ = _operator(np.not_equal)

    def __neg__(self) -> Any:
        return self * -1

    def __pos__(self) -> Any:
        return self * 1

    def __abs__(self) -> Any:
        if type(self.slots) is int:
            return TracedNumber(self.tape, self.tape.record_one(ops.ABS, self.slots), self.kind)
        return call_ufunc(self.tape, np.absolute, (self,))

    def __invert__(self) -> Any:
        return call_ufunc(self.tape, np.invert, (self,))

    def __bool__(self) -> bool:
        if self.kind is bool and type(self.slots) is int:
            return bool(self.tape.branch_on(self.slots))
        return bool(self.astype(bool).plain())

    def __int__(self) -> int:
        return int(self.astype(int).plain())

    def __float__(self) -> float:
        return float(self.plain())

    def __repr__(self) -> str:
        return str(self._glimpse())

    def __format__(self, spec: str) -> str:
        return format(self._glimpse(), spec)

    def __getattr__(self, name: str) -> Any:
        if name not in METHODS:
            raise AttributeError(f"the attribute {name} of an array cannot be followed")
        return partial(METHODS[name], self)

    def __copy__(self) -> Any:
        return self.astype(self.kind)

    def __deepcopy__(self, memo: Any) -> Any:
        return self.astype(self.kind)

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, **options: Any) -> Any:
        if method != "__call__":
            return call_function(self.tape, getattr(ufunc, method), inputs, options)
        result = call_ufunc(self.tape, ufunc, inputs)
        if options.get("dtype") is not None:
            result = result.astype(options["dtype"])
        if "out" not in options:
            return result
        (out,) = options["out"]
        # A plain array cannot hold the result, but `plain += traced` takes what is returned.
        out = traced(self.tape, out)
        out[...] = np.where(options["where"], result, out) if "where" in options else result
        return out

    def __array_function__(self, function: Any, types: Any, args: Any, options: Any) -> Any:
        return call_function(self.tape, function, args, options)

    @property
    def dtype(self) -> np.dtype:
        return np.dtype(self.kind)

    @property
    def ndim(self) -> int:
        return len(self.shape)

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    @property
    def is_constant(self) -> bool:
        slots = self.slots
        if type(slots) is int:
            return slots < 0
        return not slots.size or (slots.item(0) < 0 and slots.max() < 0)

    def astype(self, dtype: Any, copy: bool = True) -> Any:
        kind = _KINDS.get(np.dtype(dtype).kind, self.kind)
        if kind is bool and self.kind is not bool:
            return traced(self.tape, self != 0)
        slots = self.slots
        if kind is int and self.kind is float:
            slots = traced(self.tape, np.trunc(self)).slots
        if not self.shape:
            return TracedNumber(self.tape, slots, kind)
        return TracedArray(self.tape, slots.copy() if copy else slots, kind)

    def plain(self) -> Any:
        """Return it as NumPy's own number or array, for code that goes on from what it is now."""
        if self.is_constant:
            return self.tape.read_constants(self.slots).astype(self.kind)
        if self.kind is float:
            raise LostNumber(_LOST)
        return self.tape.branch_on(self.slots).astype(self.kind)

    def packed(self, shape: tuple[int, ...]) -> bytes:
        """Return the slots, broadcast to `shape`, as the operands of an instruction."""
        fits = self.shape in ((), shape)
        return _packed(self.slots if fits else np.broadcast_to(self.slots, shape), math.prod(shape))

    def _glimpse(self) -> Any:
        return self.tape.read(self.slots).astype(self.kind)


class TracedNumber(Traced):
    __slots__ = ()
    shape = ()
    __iter__ = None  # or `__getitem__` would make it seem a sequence

    def __getitem__(self, key: Any) -> Any:
        return from_slots(self.tape, np.array(self.slots, SLOT)[key], self.kind)

    def __index__(self) -> int:
        if self.kind is float:
            raise TypeError("a float is no index")
        return int(self.plain())

    def __hash__(self) -> int:
        return hash(self._glimpse() if self.kind is float else self.plain())

    def __floor__(self) -> Any:
        return TracedNumber(self.tape, self.tape.record_one(ops.FLOOR, self.slots), int)

    def __ceil__(self) -> Any:
        return -math.floor(-self)

    def __trunc__(self) -> Any:
        return self.astype(int)

    def __round__(self, digits: int | None = None) -> Any:
        rounded = FUNCTIONS[np.round](self, digits or 0)
        return TracedNumber(self.tape, rounded.slots, int) if digits is None else rounded


class TracedArray(Traced):
    __slots__ = ()

    __iadd__ = _in_place(np.add)
    __isub__ = _in_place(np.subtract)
    __imul__ = _in_place(np.multiply)
    __itruediv__ = _in_place(np.divide)
    __ipow__ = _in_place(np.power)
    __iand__ = _in_place(np.bitwise_and)
    __ior__ = _in_place(np.bitwise_or)

    @property
    def shape(self) -> tuple[int, ...]:  # type: ignore[override]
        shape: tuple[int, ...] = self.slots.shape
        return shape

    @property
    def T(self) -> "TracedArray":
        return TracedArray(self.tape, self.slots.T, self.kind)

    @property
    def flat(self) -> "TracedArray":
        return TracedArray(self.tape, self.slots.reshape(-1), self.kind)

    def __len__(self) -> int:
        return len(self.slots)

    def __iter__(self) -> Iterator[Any]:
        return (from_slots(self.tape, slots, self.kind) for slots in self.slots)

    def __contains__(self, number: Any) -> bool:
        return bool((self == number).any())

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> np.ndarray:
        return np.asarray(self.plain(), dtype)

    def __getitem__(self, key: Any) -> Any:
        if type(key) is not int:
            if (mask := self._varying_mask(key)) is not None:
                return Selection(self.astype(self.kind), mask.astype(bool))
            if (indices := self._varying_indices(key)) is not None:
                operands = indices.packed(indices.shape) + self.slots.tobytes()
                first = self.tape.record(ops.TAKE, indices.size, indices.size, self.size, operands)
                return results(self.tape, first, indices.shape, self.kind)
            key = plain(key)
        return from_slots(self.tape, self.slots[key], self.kind)

    def __setitem__(self, key: Any, numbers: Any) -> None:
        new = traced(self.tape, numbers)
        if new.kind is not self.kind:
            new = new.astype(self.kind)
        if type(key) is int:
            self.slots[key] = new.slots
        elif (mask := self._varying_mask(key)) is not None and (whole := _unselected(new, mask)):
            self.slots[...] = elementwise(ops.WHERE, self.kind, mask, *whole, self).slots
        elif (indices := self._varying_indices(key)) is not None:
            operands = indices.packed(indices.shape) + new.packed(indices.shape)
            operands += self.slots.tobytes()
            first = self.tape.record(ops.PUT, self.size, indices.size, self.size, operands)
            self.slots[...] = results(self.tape, first, self.shape, self.kind).slots
        else:
            self.slots[plain(key)] = new.slots

    def _varying_mask(self, key: Any) -> Traced | None:
        """Return the mask over all entries that `key` is, or whose positions it lists."""
        if type(key) is tuple and len(key) == 1:
            (key,) = key
        if type(key) is Selection:
            key = key.mask if key.are_positions else None
        return key if _is_varying(key, bool) and key.shape == self.shape else None

    def _varying_indices(self, key: Any) -> Traced | None:
        """Return the flat indices that `key` names, if they vary and can be had with no branch."""
        keys = key if type(key) is tuple else (key,)
        if not any(_is_varying(part, int) for part in keys):
            return None
        if len(keys) == self.ndim == 1:
            return traced(self.tape, keys[0])
        if any(part is None or part is ... or isinstance(part, slice) for part in keys):
            return None
        flat: Any = 0
        for part, length in zip(keys, self.shape, strict=False):
            index = traced(self.tape, part)
            if index.kind is not int:
                return None
            flat = flat * length + index % length
        if rest := self.shape[len(keys) :]:
            within = np.arange(math.prod(rest)).reshape(rest)
            flat = flat[(..., *[None] * len(rest))] * within.size + within
        return traced(self.tape, flat)


class Selection(TracedArray):
    """A selection is `entries[mask]`, whose length varies. Arithmetic is done on all entries.

    It takes a branch on the mask only when something needs its slots, and is then a plain array.
    """

    __slots__ = ("are_positions", "entries", "mask")

    def __init__(self, entries: Traced, mask: Traced, are_positions: bool = False) -> None:
        self.tape = entries.tape
        self.kind = entries.kind
        self.entries = entries
        self.mask = mask
        self.are_positions = are_positions

    def __getattr__(self, name: str) -> Any:
        return self._selected().slots if name == "slots" else super().__getattr__(name)

    def _selected(self) -> TracedArray:
        self.slots = self.entries.slots[self.mask.plain()]
        self.__class__ = _Selected  # type: ignore[assignment]
        return self

    @property
    def size(self) -> Any:
        return self.mask.sum()

    def __getitem__(self, key: Any) -> Any:
        if type(key) is int and key in (0, -1):
            step = -1 if key else 1
            return self.entries.flat[::step][self.mask.flat[::step].argmax()]
        return self._selected()[key]

    def __setitem__(self, key: Any, numbers: Any) -> None:
        if key is ... and (whole := _unselected(traced(self.tape, numbers), self.mask)):
            self.entries[...] = whole[0]
            self.are_positions = False
        else:
            self._selected()[key] = numbers

    def astype(self, dtype: Any, copy: bool = True) -> Any:
        return Selection(self.entries.astype(dtype), self.mask)


class _Selected(TracedArray):
    __slots__ = Selection.__slots__


def _unselected(operand: Traced, mask: Traced) -> list[Traced]:
    """Return in a list what `operand` is at every place of the mask, or else an empty list."""
    if type(operand) is Selection:
        is_same = operand.mask.shape == mask.shape and (operand.mask.slots == mask.slots).all()
        return [operand.entries] if is_same else []
    return [] if operand.shape else [operand]


def _is_varying(key: Any, kind: type) -> bool:
    return isinstance(key, Traced) and key.kind is kind and not key.is_constant


def traced(tape: Tape, numbers: Any) -> Any:
    """Return a number, an array or nested lists of them as one `Traced`."""
    if isinstance(numbers, Traced):
        return numbers
    if type(numbers) in _PLAIN_KINDS:
        return TracedNumber(tape, tape.constant(numbers), _PLAIN_KINDS[type(numbers)])
    if isinstance(numbers, list | tuple) and _holds_traced(numbers):
        parts = [traced(tape, part) for part in numbers]
        return TracedArray(tape, np.array([part.slots for part in parts], SLOT), widest(parts))
    array = np.asarray(numbers)
    if array.dtype.hasobject and _holds_traced(entries := array.tolist()):
        return traced(tape, entries)
    array = array.astype(float) if array.dtype.hasobject else array
    kind = _KINDS[array.dtype.kind]
    if array.ndim:
        return TracedArray(tape, tape.constants(array), kind)
    return TracedNumber(tape, tape.constant(float(array)), kind)


def _holds_traced(things: Any) -> bool:
    return next(leaves(things), None) is not None


def leaves(things: Any) -> Iterator[Traced]:
    """Yield each `Traced` in nested lists and tuples."""
    if isinstance(things, Traced):
        yield things
    elif isinstance(things, list | tuple):
        for thing in things:
            yield from leaves(thing)


def mapped(convert: Callable[[Any], Any], things: Any, kind: Any = Traced) -> Any:
    """Return nested lists, tuples and dicts, with each thing of that `kind` converted."""
    if isinstance(things, kind):
        return convert(things)
    if type(things) in (list, tuple):
        return type(things)(mapped(convert, thing, kind) for thing in things)
    if type(things) is dict:
        return {key: mapped(convert, thing, kind) for key, thing in things.items()}
    return things


def plain(things: Any) -> Any:
    return mapped(Traced.plain, things)


def widest(operands: Any) -> type:
    kinds = [operand.kind for operand in operands]
    return float if float in kinds else int if int in kinds else bool


def from_slots(tape: Tape, slots: Any, kind: type) -> Any:
    """Return what the slots hold. A single constant comes as NumPy's own number."""
    if slots.ndim:
        return TracedArray(tape, slots, kind)
    slot = int(slots)
    if slot >= 0:
        return TracedNumber(tape, slot, kind)
    number = tape.read_constants(slot)
    return number if kind is float else number.astype(kind)


def results(tape: Tape, first: int, shape: tuple[int, ...], kind: type) -> Any:
    """Return the results of an instruction, which lie in a row from the slot `first`."""
    if not shape:
        return TracedNumber(tape, first, kind)
    slots = np.arange(first, first + math.prod(shape), dtype=SLOT)
    return TracedArray(tape, slots if len(shape) == 1 else slots.reshape(shape), kind)


def elementwise(operation: int, kind: type, *operands: Traced) -> Any:
    tape = operands[0].tape
    shapes = {operand.shape for operand in operands} - {()}
    if not shapes:
        slots = [operand.slots for operand in operands]
        return TracedNumber(tape, tape.record_one(operation, *slots), kind)
    shape = shapes.pop() if len(shapes) == 1 else np.broadcast_shapes(*shapes)
    count = math.prod(shape)
    packed = b"".join([operand.packed(shape) for operand in operands])
    return results(tape, tape.record(operation, count, count, 1, packed), shape, kind)


def adopted(tape: Tape, result: Any) -> Any:
    """Return NumPy's `result`, with each array of numbers as one that can hold traced numbers."""

    def adopt(array: np.ndarray) -> Any:
        holds_numbers = array.dtype.kind in _KINDS or _holds_traced(array.tolist())
        return traced(tape, array) if holds_numbers and array.ndim else array[()]

    return result if isinstance(result, Traced) else mapped(adopt, result, np.ndarray)


def call_ufunc(tape: Tape, ufunc: np.ufunc, inputs: tuple[Any, ...]) -> Any:
    operands = [traced(tape, operand) for operand in inputs]
    masks = [operand.mask for operand in operands if type(operand) is Selection]
    if masks and ufunc in UFUNCS and ufunc is not np.matmul:
        whole = [each for operand in operands for each in _unselected(operand, masks[0])]
        if len(whole) == len(operands):
            return Selection(call_ufunc(tape, ufunc, tuple(whole)), masks[0])
    if ufunc in UFUNCS and not all(operand.is_constant for operand in operands):
        return UFUNCS[ufunc](*operands)
    return adopted(tape, ufunc(*plain(operands)))


def call_function(tape: Tape, function: Any, args: Any, options: dict[str, Any]) -> Any:
    """Call one of NumPy's functions. One that has no entry runs on arrays of single numbers."""
    if function in OF_SELECTIONS and len(args) == 1 and type(args[0]) is Selection and not options:
        return OF_SELECTIONS[function](args[0].entries, args[0].mask)
    if function in FUNCTIONS:
        return FUNCTIONS[function](*args, **options)
    given = list(leaves([args, list(options.values())]))
    if all(operand.kind is not float or operand.is_constant for operand in given):
        args, options = plain((args, options))
    else:
        args, options = mapped(_as_objects, (args, options))
    if "out" in options or getattr(function, "__name__", "") in _WRITERS:
        raise LostNumber(f"NumPy's {function.__name__} writes in a way that cannot be followed")
    return adopted(tape, function(*args, **options))


def _as_objects(operand: Traced) -> Any:
    if operand.kind is not float or operand.is_constant:
        return operand.plain()
    entries = (from_slots(operand.tape, slot, float) for slot in np.ravel(operand.slots))
    return np.fromiter(entries, object, operand.size).reshape(operand.shape)
