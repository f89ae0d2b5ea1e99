"""Something that a user's code did wrong, with the evidence."""

import re
import shlex
from dataclasses import dataclass, field

from nashgym.core.arrays import Floats, Json
from nashgym.core.display import Alert, Block, Table, weights_text
from nashgym.core.errors import UserCodeError
from nashgym.core.instance import Instance, completed
from nashgym.results.narration import size_of
from nashgym.storage.instance_json import to_document
from nashgym.usercode.calls import CRASH, HANG
from nashgym.usercode.tracebacks import definition_of

LEAK = "state leak"
CLAIM = "broken claim"
BREACH = "breach"
# A fault is printed with its values if they fit on a line or two.
_MOST_SHOWN = 24
_MOST_SHOWN_OF_A_BREACH = 256  # as a table, since its message speaks of items and agents
# Positive values outside this range are called extreme, since few applications have them.
MODERATE_VALUES = (1e-6, 1e6)


@dataclass(frozen=True)
class Fault:
    """What went wrong, and the instance on which it did.

    Attributes:
        kind: such as "exception", "hang", "crash", "oversupply", "broken claim" or "breach".
        message: one line that names the code and the item.
        trace: the user's own lines.
        file, command: where the instance is saved, and what repeats the fault on it.
        recurs_alone: False if it also depends on chance or on earlier episodes.
        others: instances that were played in the same call, and may be the cause instead.
        instance: the one on which it went wrong.
    """

    kind: str
    message: str
    instance: Instance
    trace: str = ""
    file: str | None = None
    command: str | None = None
    recurs_alone: bool = True
    others: list[Instance] = field(default_factory=list, repr=False)

    @property
    def identity(self) -> tuple[str, ...]:
        """What tells faults apart: the kind, and the line, unless any line may be caught."""
        lines = re.findall(r'File "[^\n]*", line \d+', self.trace)
        return (self.kind,) if self.kind in (HANG, CRASH, CLAIM) else (self.kind, *lines[-1:])

    @classmethod
    def of(cls, error: UserCodeError, source: object = None) -> "Fault":
        """Return an error's fault. One before any item, as in a constructor, gets one item."""
        episodes = [(error.values, error.predictions), *error.suspects]
        first, *others = (_instance(values, told, error) for values, told in episodes)
        trace = error.trace or definition_of(source)
        return cls(error.kind, str(error), first, trace, others=others)

    def lines(self) -> list[Block]:
        instance = self.instance
        shown = (
            str(instance.values.tolist())
            if instance.values.size <= _MOST_SHOWN
            else size_of(instance)
        )
        if not instance.has_equal_weights:
            shown += f", with weights {weights_text(instance.weights)}"
        if instance.predictions is not None and not instance.has_exact_predictions:
            told = instance.predictions
            is_short = len(told) <= _MOST_SHOWN
            shown += f", with predictions {told.tolist() if is_short else weights_text(told)}"
        lines: list[Block] = [
            Alert(f"{self.kind}: {self.message}"),
            *(f"  {line}" for line in self.trace.splitlines()),
            f"    instance: {shown}",
        ]
        if self.kind == BREACH and _MOST_SHOWN < instance.values.size <= _MOST_SHOWN_OF_A_BREACH:
            header = ["item", *map(instance.agent_label, range(instance.agents))]
            rows = [
                [str(item), *(f"{value:.4g}" for value in values)]
                for item, values in enumerate(instance.worth, 1)
            ]
            lines.append(Table(header, rows))
        return [*lines, f"    reproduce: {self.command}"] if self.command else lines

    def to_json(self) -> Json:
        fields = ("kind", "message", "trace", "file", "command")
        return {name: getattr(self, name) for name in fields} | {
            "instance": to_document(self.instance)
        }


def has_extreme_values(instance: Instance) -> bool:
    least, most = span_of(instance)
    return least < MODERATE_VALUES[0] or most > MODERATE_VALUES[1]


def span_of(instance: Instance) -> tuple[float, float]:
    """Return the least and the largest positive value."""
    positive = instance.worth[instance.worth > 0]
    return float(positive.min()), float(positive.max())


def repeating_command(error: UserCodeError, file: str, patience: float | None) -> str:
    """Return the command that runs the same code on the saved instance."""
    words = ["nashgym", "verify" if error.role == "constraint" else "replay", file]
    words += ["--allocator", error.allocator or "uniform"]
    if error.role != "allocator":
        words += [f"--{error.role}", error.spec]
    if patience is not None:
        words += ["--patience", f"{patience:g}"]
    return shlex.join(words)


def _instance(values: Floats | None, predictions: Floats | None, error: UserCodeError) -> Instance:
    if values is None:
        return Instance([[1.0, 1.0]])
    is_padded = error.role == "allocator" and not values[-1].any()
    if (is_padded or error.role == "constraint") and error.item < len(values) - 1:
        values[-1] += ~values.any(axis=0)  # the code may depend on the number of items
    return completed(values, predictions, error.weights)
