"""Filling in from an instance's file what the user did not say."""

from pathlib import Path
from typing import Any

from nashgym.allocators.base import ALLOCATORS
from nashgym.allocators.entrant import AllocatorLike, Entrant, as_entrant
from nashgym.constraints.base import CONSTRAINTS, Constraint
from nashgym.constraints.predicted import Predicted
from nashgym.errors import brief, require, suggest
from nashgym.files.loading import load as load_source
from nashgym.instance import Instance, Origin
from nashgym.objectives.base import OBJECTIVES, Objective

_RECORD_PREFIX = "record:"
RECORDS = Path(__file__).parent.parent / "hardest"


def records() -> list[str]:
    """The hardest instances known, by the names that `load` and every command take."""
    return sorted(_RECORD_PREFIX + path.stem for path in RECORDS.glob("*.json"))


def load(source: Any, **options: Any) -> Instance:
    """Read an instance. Its `notes` say how the source was read.

    `source` is an `Instance`, an array, a list of rows, a pandas DataFrame, `record:NAME`, or the
    path of a JSON, CSV, TSV, text, xlsx, npy or npz file or of a MovieLens folder. docs/data.md
    lists the options. Raises `InputError` on what is wrong or could be read in two ways.
    """
    if isinstance(source, str) and source.startswith(_RECORD_PREFIX):
        require(source in records(), f"there is no {brief(source)}; {suggest(source, records())}")
        source = RECORDS / f"{source.removeprefix(_RECORD_PREFIX)}.json"
    return load_source(source, **options)


def origin_of(instance: Instance) -> Origin:
    return instance.origin or Origin()


def allocator_for(instance: Instance, allocator: AllocatorLike | None) -> Entrant:
    if allocator is not None:
        return as_entrant(allocator)
    stored = origin_of(instance).allocator
    require(stored, "the instance names no allocator; give one, as in --allocator pace")
    return stored_allocator(str(stored))


def stored_allocator(spec: str) -> Entrant:
    """A file never makes nashgym import code, so it can name only a built-in allocator."""
    require(
        ALLOCATORS.is_built_in(spec),
        f"the file names {brief(spec, 200)}, which is not built in; pass it as --allocator",
    )
    return as_entrant(spec)


def objective_for(instance: Instance, objective: str | None) -> Objective:
    return OBJECTIVES.make(
        (origin_of(instance).objective or "nash") if objective is None else objective
    )


def constraint_for(instance: Instance, constraint: str | None) -> Constraint:
    return CONSTRAINTS.make(
        (origin_of(instance).constraint or "free") if constraint is None else constraint
    )


def as_played_under(instance: Instance, constraint: Constraint) -> Instance:
    """`predicted` is about the predictions, so legality and play must use the same ones."""
    if instance.predictions is not None or not isinstance(constraint, Predicted):
        return instance
    notes = [
        *instance.notes,
        f"No predictions are stored, so they are 1, as {constraint.spec} announces.",
    ]
    return instance.replace(predictions=[1] * instance.agents, origin=instance.origin, notes=notes)
