"""A tape of the operations that some code did, and the kernels that run it forwards and backwards.

Every number has a slot in one flat memory, and is written once. An instruction is a header of four
integers (operation, first slot of the result, count, width) and then the slots of its operands.
"""

import math
from array import array
from dataclasses import dataclass
from typing import Any

import numpy as np

from nashgym.core.arrays import Floats
from nashgym.numeric.jit import inner_kernel, kernel
from nashgym.numeric.water_filling import fill_each

HEADER = 4

# These take `count` numbers.
EXP, EXPM1, LOG, LOG1P, SQRT, TANH, SIN, COS, ARCTAN, ABS, FLOOR, RINT = range(12)
# These take `count` left operands, and then as many right ones.
ADD, SUBTRACT, MULTIPLY, DIVIDE, POWER, MAXIMUM, MINIMUM = range(12, 19)
LESS, LESS_EQUAL, EQUAL, NOT_EQUAL = range(19, 23)
# These take `count` rows of `width` numbers.
ROW_SUM, ROW_MAX, ROW_ARGMAX, ROW_CUMSUM, ROW_ARGSORT = range(23, 28)
WHERE = 28  # `count` conditions, as many numbers for true, and as many for false
TAKE = 29  # `count` indices, and a table of `width` numbers
PUT = 30  # `count` indices, as many new numbers, and a table of `width` numbers
FILL = 31  # `width` values, as many bases, as many weights, and the supply
GUARD = 32  # `count` numbers that a branch has read, and what they were then

SLOT = np.dtype(np.intc)
# Each operand costs about 15 bytes in code, memory and derivatives, and a search has 1 GB a core.
_MOST_OPERANDS = 30_000_000


class LostNumber(BaseException):
    """The code did something that a tape cannot follow. A rule's `except Exception` lets it by."""


@dataclass(frozen=True)
class Recording:
    """A finished tape. `first_memory` has the numbers of the run that was recorded."""

    code: np.ndarray
    starts: np.ndarray
    first_memory: Floats
    inputs: int
    variables: int

    def replay(self, inputs: Floats) -> Floats | None:
        """Return the memory of a run on other inputs, or None if a branch goes another way."""
        memory = np.empty_like(self.first_memory)
        memory[: self.inputs] = inputs
        memory[self.variables :] = self.first_memory[self.variables :]
        return memory if _run_forwards(self.code, self.starts, 0, memory) else None

    def pull_back(self, memory: Floats, results: np.ndarray, weights: Floats) -> Floats:
        """Return the derivative in each input of a weighted sum of the slots `results`."""
        slopes = np.zeros(len(memory))
        np.add.at(slopes, results, weights)
        _run_backwards(self.code, self.starts, memory, slopes)
        return slopes[: self.inputs]


class Tape:
    """Slots from 0 up hold the inputs and what depends on them, and negative ones hold constants.

    Nothing is computed while it records, until a branch has to read a number.
    """

    def __init__(self, inputs: Floats) -> None:
        self._code = array("i")
        self._starts = array("i")
        self._memory = np.array(inputs, dtype=float)
        self._inputs = len(inputs)
        self._variables = len(inputs)
        self._constants = 0
        self._slot_of: dict[float, int] = {}
        self._computed = 0  # instructions

    def constant(self, number: float) -> int:
        """Return a slot that holds `number`."""
        if number not in self._slot_of:
            self._slot_of[number] = self.constants(np.array([number], dtype=float)).item()
        return self._slot_of[number]

    def constants(self, numbers: np.ndarray) -> np.ndarray:
        """Return new slots that hold `numbers`, in their shape."""
        self._make_room(numbers.size)
        slots = np.arange(-self._constants - numbers.size, -self._constants, dtype=SLOT)
        self._constants += numbers.size
        self._memory[slots] = numbers.ravel()
        return slots.reshape(numbers.shape)

    def record(self, operation: int, results: int, count: int, width: int, operands: bytes) -> int:
        """Add an instruction, and return the first of the slots of its `results` numbers."""
        code = self._code
        first = self._variables
        self._starts.append(len(code))
        code.extend((operation, first, count, width))
        code.frombytes(operands)
        if len(code) > _MOST_OPERANDS:
            raise LostNumber("a record of its play would take too much memory")
        self._variables += results
        return first

    def record_one(self, operation: int, *operands: int) -> int:
        """Add an operation on single numbers, quicker than `record`, and return its slot."""
        code = self._code
        slot = self._variables
        self._starts.append(len(code))
        code.extend((operation, slot, 1, 1, *operands))
        self._variables = slot + 1
        return slot

    def read_constants(self, slots: Any) -> Any:
        return self._memory[slots]

    def read(self, slots: Any) -> Any:
        """Return the numbers in `slots`. The caller must not let them steer the code."""
        if self._computed < len(self._starts):
            self._make_room(0)
            if not _run_forwards(*self._program(), self._computed, self._memory):
                raise LostNumber("an index or an argument of water_fill is out of range")
            self._computed = len(self._starts)
        return self._memory[slots]

    def branch_on(self, slots: int | np.ndarray) -> Any:
        """Return the numbers in `slots`. The tape then holds only while they stay as they are."""
        numbers = self.read(slots)
        if isinstance(slots, int):
            self.record_one(GUARD, slots, self.constant(float(numbers)))
        else:
            self.record(
                GUARD, 0, slots.size, 1, slots.tobytes() + self.constants(numbers).tobytes()
            )
        self._computed += 1
        return numbers

    def finish(self) -> "Recording":
        """End the recording. The tape gives up its memory, since cycles may long keep it alive."""
        self.read(0)
        constants = self._memory[len(self._memory) - self._constants :]
        memory = np.concatenate([self._memory[: self._variables], constants])
        recording = Recording(*self._program(), memory, self._inputs, self._variables)
        del self._code, self._starts, self._memory, self._slot_of
        return recording

    def _program(self) -> tuple[np.ndarray, np.ndarray]:
        return np.frombuffer(self._code, SLOT), np.frombuffer(self._starts, SLOT)

    def _make_room(self, new_constants: int) -> None:
        needed = self._variables + self._constants + new_constants
        old = self._memory
        if needed > len(old):
            self._memory = np.empty(2 * needed)
            boundary = len(old) - self._constants
            self._memory[:boundary] = old[:boundary]
            self._memory[2 * needed - self._constants :] = old[boundary:]


@kernel
def _run_forwards(code: np.ndarray, starts: np.ndarray, first: int, memory: Floats) -> bool:
    """Run the instructions from number `first`. Returns whether the tape holds for these numbers.

    It does not if a branch goes another way, or if the code itself would have raised an error.
    """
    for instruction in range(first, len(starts)):
        at = starts[instruction] + HEADER
        operation = code[at - 4]
        out = code[at - 3]
        count = code[at - 2]
        width = code[at - 1]
        if operation < ROW_SUM:
            right = at if operation < ADD else at + count
            for k in range(count):
                memory[out + k] = _result(operation, memory[code[at + k]], memory[code[right + k]])
        elif operation == ROW_ARGSORT:
            for row in range(count):
                _argsort(code, at + row * width, width, memory, out + row * width)
        elif operation < WHERE:
            for row in range(count):
                _row_forwards(operation, code, at + row * width, width, memory, out, row)
        elif operation == WHERE:
            for k in range(count):
                side = 1 if memory[code[at + k]] else 2
                memory[out + k] = memory[code[at + side * count + k]]
        elif operation == GUARD:
            for k in range(count):
                if memory[code[at + k]] != memory[code[at + count + k]]:
                    return False
        elif operation == FILL:
            if not _fill_forwards(code, at, width, memory, out):
                return False
        else:
            if operation == PUT:
                for k in range(width):
                    memory[out + k] = memory[code[at + 2 * count + k]]
            for k in range(count):
                if not -width <= memory[code[at + k]] < width:
                    return False
                index = int(memory[code[at + k]]) % width
                if operation == PUT:
                    memory[out + index] = memory[code[at + count + k]]
                else:
                    memory[out + k] = memory[code[at + count + index]]
    return True


@kernel
def _run_backwards(code: np.ndarray, starts: np.ndarray, memory: Floats, slopes: Floats) -> None:
    """Carry `slopes`, a derivative in each slot, back from the results to the inputs."""
    for instruction in range(len(starts) - 1, -1, -1):
        at = starts[instruction] + HEADER
        operation = code[at - 4]
        out = code[at - 3]
        count = code[at - 2]
        width = code[at - 1]
        if operation < LESS:
            right = at if operation < ADD else at + count
            for k in range(count):
                slope = slopes[out + k]
                if slope:
                    a = code[at + k]
                    b = code[right + k]
                    in_a, in_b = _partials(operation, memory[a], memory[b], memory[out + k], b >= 0)
                    _add(slopes, a, slope * in_a)
                    _add(slopes, b, slope * in_b)
        elif operation in (ROW_SUM, ROW_CUMSUM):
            for row in range(count):
                slope = slopes[out + row] if operation == ROW_SUM else 0.0
                for k in range((row + 1) * width - 1, row * width - 1, -1):
                    if operation == ROW_CUMSUM:
                        slope += slopes[out + k]
                    _add(slopes, code[at + k], slope)
        elif operation == ROW_MAX:
            for row in range(count):
                begin = at + row * width
                _add(slopes, code[begin + _argmax(code, begin, width, memory)], slopes[out + row])
        elif operation == WHERE:
            for k in range(count):
                side = 1 if memory[code[at + k]] else 2
                _add(slopes, code[at + side * count + k], slopes[out + k])
        elif operation == TAKE:
            for k in range(count):
                index = int(memory[code[at + k]]) % width
                _add(slopes, code[at + count + index], slopes[out + k])
        elif operation == PUT:
            for k in range(count - 1, -1, -1):  # of two writes to one place, the later counts
                index = int(memory[code[at + k]]) % width
                _add(slopes, code[at + count + k], slopes[out + index])
                slopes[out + index] = 0.0
            for k in range(width):
                _add(slopes, code[at + 2 * count + k], slopes[out + k])
        elif operation == FILL:
            _fill_backwards(code, at, width, memory, out, slopes)


@inner_kernel
def _add(slopes: Floats, slot: int, slope: float) -> None:
    """Add to a slot's derivative, unless the slot is a constant or the slope is not finite.

    A root or a logarithm is infinitely steep at a value of 0, but that value stays 0.
    """
    if slot >= 0 and abs(slope) < np.inf:
        slopes[slot] += slope


@inner_kernel
def _result(operation: int, a: float, b: float) -> float:
    if operation == ADD:
        return a + b
    if operation == SUBTRACT:
        return a - b
    if operation == MULTIPLY:
        return a * b
    if operation == DIVIDE:
        return a / b
    if operation == POWER:
        return a * a if b == 2 else a**b
    if operation == MAXIMUM:
        return a if a >= b or a != a else b
    if operation == MINIMUM:
        return a if a <= b or a != a else b
    if operation == LESS:
        return 1.0 if a < b else 0.0
    if operation == LESS_EQUAL:
        return 1.0 if a <= b else 0.0
    if operation == EQUAL:
        return 1.0 if a == b else 0.0
    if operation == NOT_EQUAL:
        return 1.0 if a != b else 0.0
    if operation == EXP:
        return math.exp(a)
    if operation == EXPM1:
        return math.expm1(a)
    if operation == LOG:
        return math.log(a)
    if operation == LOG1P:
        return math.log1p(a)
    if operation == SQRT:
        return math.sqrt(a)
    if operation == TANH:
        return math.tanh(a)
    if operation == SIN:
        return math.sin(a)
    if operation == COS:
        return math.cos(a)
    if operation == ARCTAN:
        return math.atan(a)
    if operation == ABS:
        return abs(a)
    return np.floor(a) if operation == FLOOR else np.rint(a)


@inner_kernel
def _partials(
    operation: int, a: float, b: float, result: float, b_varies: bool
) -> tuple[float, float]:
    """Return the derivatives of `_result` in `a` and in `b`."""
    if operation == ADD:
        return 1.0, 1.0
    if operation == SUBTRACT:
        return 1.0, -1.0
    if operation == MULTIPLY:
        return b, a
    if operation == DIVIDE:
        return 1 / b, -result / b
    if operation == POWER:
        return 1.0 if b == 1 else b * result / a, result * math.log(a) if b_varies else 0.0
    if operation in (MAXIMUM, MINIMUM):
        return (0.0, 1.0) if result == b else (1.0, 0.0)
    if operation == EXP:
        return result, 0.0
    if operation == EXPM1:
        return result + 1, 0.0
    if operation == LOG:
        return 1 / a, 0.0
    if operation == LOG1P:
        return 1 / (1 + a), 0.0
    if operation == SQRT:
        return 0.5 / result, 0.0
    if operation == TANH:
        return 1 - result * result, 0.0
    if operation == SIN:
        return math.cos(a), 0.0
    if operation == COS:
        return -math.sin(a), 0.0
    if operation == ARCTAN:
        return 1 / (1 + a * a), 0.0
    if operation == ABS:
        return np.sign(a), 0.0
    return 0.0, 0.0


@inner_kernel
def _argmax(code: np.ndarray, at: int, width: int, memory: Floats) -> int:
    best, highest = 0, -np.inf
    for k in range(width):
        number = memory[code[at + k]]
        if number != number:  # NumPy takes the first NaN
            return k
        if number > highest:
            best, highest = k, number
    return best


@inner_kernel
def _row_forwards(
    operation: int, code: np.ndarray, at: int, width: int, memory: Floats, out: int, row: int
) -> None:
    if operation in (ROW_MAX, ROW_ARGMAX):
        best = _argmax(code, at, width, memory)
        memory[out + row] = memory[code[at + best]] if operation == ROW_MAX else best
    else:
        total = 0.0
        for k in range(width):
            total += memory[code[at + k]]
            if operation == ROW_CUMSUM:
                memory[out + row * width + k] = total
        if operation == ROW_SUM:
            memory[out + row] = total


@kernel
def _argsort(code: np.ndarray, at: int, width: int, memory: Floats, out: int) -> None:
    numbers = np.empty(width)
    for k in range(width):
        numbers[k] = memory[code[at + k]]
    for k, index in enumerate(np.argsort(numbers, kind="mergesort")):
        memory[out + k] = index


@kernel
def _fill_forwards(code: np.ndarray, at: int, width: int, memory: Floats, out: int) -> bool:
    values = np.empty((1, width))
    amounts = np.empty((1, width))
    weights = np.empty(width)
    for i in range(width):
        values[0, i] = memory[code[at + i]]
        amounts[0, i] = memory[code[at + width + i]]
        weights[i] = memory[code[at + 2 * width + i]]
    is_sound = fill_each(values, amounts, weights, memory[code[at + 3 * width]])
    for i in range(width):
        memory[out + i] = amounts[0, i]
    return is_sound


@inner_kernel
def _fill_backwards(
    code: np.ndarray, at: int, width: int, memory: Floats, out: int, slopes: Floats
) -> None:
    """Each agent who is served gets weight·level − base/value, and those sum to the supply."""
    bases = at + width
    weights = at + 2 * width
    supply = code[at + 3 * width]
    volume = memory[supply]
    breadth = 0.0
    mean = 0.0
    served = 0
    for i in range(width):
        if memory[out + i] > 0:
            volume += memory[code[bases + i]] / memory[code[at + i]]
            breadth += memory[code[weights + i]]
            mean += memory[code[weights + i]] * slopes[out + i]
            served += 1
    mean /= breadth
    _add(slopes, supply, mean)
    if served == 1:  # one alone gets the whole supply, whatever the level
        return
    for i in range(width):
        if memory[out + i] > 0:
            value = memory[code[at + i]]
            in_base = (mean - slopes[out + i]) / value
            _add(slopes, code[bases + i], in_base)
            _add(slopes, code[at + i], -in_base * memory[code[bases + i]] / value)
            _add(slopes, code[weights + i], (slopes[out + i] - mean) * volume / breadth)
