"""What a user's code is doing, kept in a mapped file that outlives a crash."""

from collections.abc import Callable
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from nashgym.arrays import Floats
from nashgym.instance import Instance
from nashgym.studies.stress.fault import completed

_BEATS, _MEMBER, _SHAPE, _HEADER = 0, 1, slice(2, 5), 5


class FileWitness:
    def __init__(self, path: Path, capacity: int) -> None:
        self._path, self._length = path, _HEADER + 3 * capacity
        with path.open("wb") as file:
            file.truncate(8 * self._length)

    def __getstate__(self) -> dict[str, Any]:
        return {"_path": self._path, "_length": self._length}

    @cached_property
    def _memory(self) -> Floats:
        return np.asarray(np.memmap(self._path, np.float64, "r+", shape=self._length))

    @property
    def beats(self) -> int:
        """Rises on entering and on leaving the user's code, so it is odd while that runs."""
        return int(self._memory[_BEATS])

    def clear(self) -> None:
        self._memory[:_HEADER] = 0

    def see(self, values: Floats, predictions: Floats, weights: Floats) -> None:
        numbers = np.concatenate([values.ravel(), predictions.ravel(), weights])
        self._memory[_HEADER : _HEADER + len(numbers)] = numbers
        self._memory[_SHAPE] = values.shape

    def wrap(self, code: Callable[..., Any], member: int) -> Callable[..., Any]:
        header = self._memory.data  # a memoryview is several times faster to index

        def watched(first: Any, second: Any) -> Any:
            header[_MEMBER] = member
            header[_BEATS] += 1
            try:
                return code(first, second)
            finally:
                header[_BEATS] += 1

        return watched

    def suspects(self, runs: int) -> list[Instance]:
        """The episode that was running, and then the others of its batch."""
        batch, items, agents = map(int, self._memory[_SHAPE])
        ends = np.cumsum([batch * items * agents, batch * agents, agents])
        values, predictions, weights, _ = np.split(self._memory[_HEADER:], ends)
        members = np.roll(np.arange(batch), -(int(self._memory[_MEMBER]) // runs))
        return [
            completed(
                values.reshape(batch, items, agents)[m],
                predictions.reshape(batch, agents)[m],
                weights,
            )
            for m in members
        ]
