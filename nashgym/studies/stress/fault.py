"""Something that an allocator did wrong, with the evidence."""

import re
import traceback
from dataclasses import dataclass, field

import numpy as np

from nashgym.arrays import Floats
from nashgym.errors import AllocatorError
from nashgym.instance import Instance
from nashgym.user_code import is_users_file

HANG, CRASH, LEAK, CLAIM = "hang", "crash", "state leak", "broken claim"


@dataclass
class Fault:
    """`trace` has the user's own lines. `file` and `command` are set once the instance is saved."""

    kind: str
    message: str
    instance: Instance
    trace: str = ""
    file: str | None = None
    command: str | None = None
    recurs_alone: bool = True
    others: list[Instance] = field(default_factory=list, repr=False)  # suspects too, until shrunk

    @property
    def identity(self) -> tuple[str, ...]:
        """Faults of one kind at one line are the same fault."""
        return self.kind, *re.findall(r'File "[^\n]*", line \d+', self.trace)[-1:]

    @classmethod
    def of(cls, error: AllocatorError, source: object) -> "Fault":
        cause = error.__cause__
        frames = [
            f
            for f in traceback.extract_tb(cause.__traceback__ if cause else None)
            if is_users_file(f.filename)
        ]
        assert error.values is not None
        instance = completed(error.values[: error.item + 1], error.predictions, error.weights)
        return cls(
            error.kind,
            str(error),
            instance,
            "".join(traceback.format_list(frames)) or definition_of(source),
        )


def completed(values: Floats, predictions: Floats | None, weights: Floats | None) -> Instance:
    """An instance that begins with `values`. Agents who valued nothing get an item at the end."""
    idle = ~values.any(axis=0)
    return Instance(np.vstack([values, idle]) if idle.any() else values, None, weights, predictions)


def definition_of(source: object) -> str:
    """Where the rule is written, for a wrong answer that raised nothing."""
    code = getattr(getattr(source, "allocate", source), "__code__", None)
    if code is None:
        return ""
    return "".join(
        traceback.format_list(
            [traceback.FrameSummary(code.co_filename, code.co_firstlineno, code.co_name)]
        )
    )
