"""A record of the operations that some code did, which can be run again on other inputs."""

from array import array
from dataclasses import dataclass
from typing import Any

import numpy as np

from nashgym.core.arrays import Floats
from nashgym.numeric.tape.interpreter import GUARD, run_backwards, run_forwards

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
        return memory if run_forwards(self.code, self.starts, 0, memory) else None

    def pull_back(self, memory: Floats, results: np.ndarray, weights: Floats) -> Floats:
        """Return the derivative in each input of a weighted sum of the slots `results`."""
        slopes = np.zeros(len(memory))
        np.add.at(slopes, results, weights)
        run_backwards(self.code, self.starts, memory, slopes)
        return slopes[: self.inputs]


class Tape:
    """Slots from 0 up hold the inputs and what depends on them, and negative ones hold constants.

    Nothing is computed while it records, until a branch has to read a number.
    """

    def __init__(self, inputs: Floats) -> None:
        self._code, self._starts = array("i"), array("i")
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
        code, first = self._code, self._variables
        self._starts.append(len(code))
        code.extend((operation, first, count, width))
        code.frombytes(operands)
        if len(code) > _MOST_OPERANDS:
            raise LostNumber("a record of its play would take too much memory")
        self._variables += results
        return first

    def record_one(self, operation: int, *operands: int) -> int:
        """A quicker `record` for an operation on single numbers."""
        code, slot = self._code, self._variables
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
            if not run_forwards(*self._program(), self._computed, self._memory):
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
        needed, old = self._variables + self._constants + new_constants, self._memory
        if needed > len(old):
            self._memory = np.empty(2 * needed)
            boundary = len(old) - self._constants
            self._memory[:boundary] = old[:boundary]
            self._memory[2 * needed - self._constants :] = old[boundary:]
