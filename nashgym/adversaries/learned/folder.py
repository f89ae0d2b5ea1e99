"""The folder that `train` writes."""

from dataclasses import asdict, dataclass, field, fields
from functools import partial
from pathlib import Path

from nashgym.adversaries.learned.policy import Policy
from nashgym.adversaries.learned.recipe import Recipe, load_recipe
from nashgym.adversaries.search.runtime import Budget
from nashgym.core.arrays import Json
from nashgym.core.errors import require
from nashgym.core.instance import checked_weights
from nashgym.disk.atomic import write_json
from nashgym.disk.documents import as_record, reading
from nashgym.disk.named_arrays import read_arrays, write_arrays
from nashgym.version import __version__

FORMAT = "nashgym-policy"
VERSION = 4

RECORD = "policy.json"
WEIGHTS = "weights.npz"
CHECKPOINT = "checkpoint.npz"
HARDEST = "hardest.json"
SB3_MODEL = "model.zip"
CURVE = "curve.png"
FILES = (RECORD, WEIGHTS, CHECKPOINT, HARDEST, SB3_MODEL, CURVE)

# Steps, seconds and three log ratios.
CURVE_COLUMNS = 5


@dataclass
class Run:
    """A training run's settings and progress.

    `curve` has rows of steps, seconds, and three log ratios: the mean of the training episodes,
    the deterministic episode's, and the hardest met so far. `restarts` has the steps at which
    a round began. A policy for every size has the `sizes` (agents, items) that it trains on, and
    `agents`, `items` and `ratios` are of the largest. Its curve is a mean over the sizes.
    `estimated` has the allocators that are randomised.
    """

    allocators: list[str]
    constraint: str
    agents: int
    items: int
    objective: str
    seed: int
    warm_start: str | None
    recipe: Recipe
    weights: list[float] | None = None
    sizes: list[list[int]] | None = None
    steps: int = 0
    seconds: float = 0.0
    env_seconds: float = 0.0
    finished: bool = False
    ratios: list[float | None] = field(default_factory=list)
    curve: list[list[float]] = field(default_factory=list)
    restarts: list[int] = field(default_factory=list)
    ratios_by_size: list[list[float | None]] = field(default_factory=list)
    estimated: list[str] = field(default_factory=list)

    def settings(self) -> Json:
        """Return the fields before `steps`, which a resumed run must keep."""
        names = [field.name for field in fields(self)]
        return {name: getattr(self, name) for name in names[: names.index("steps")]}

    def spent_of(self, budget: Budget) -> float:
        """Return the part of a budget that the run has used."""
        if budget.evaluations is not None:
            return self.steps / budget.evaluations
        return self.seconds / (budget.seconds or 0)


def write_folder(folder: Path, run: Run, policy: Policy) -> None:
    for outdated in (SB3_MODEL, CURVE):  # written again when training stops
        (folder / outdated).unlink(missing_ok=True)
    write_arrays(folder / WEIGHTS, policy.arrays())
    header = {"format": FORMAT, "version": VERSION, "nashgym_version": __version__}
    write_json(folder / RECORD, header | asdict(run))


def read_run(folder: Path) -> Run:
    path = folder / RECORD
    require(path.is_file(), f"{folder} has no {RECORD}; it is not a folder that train wrote")
    with reading(path, FORMAT, VERSION) as document:
        if document["version"] == 1:
            document["weights"] = None
        if document["version"] < 3:
            document |= {"sizes": None, "restarts": [], "ratios_by_size": []}
        document.setdefault("estimated", [])
        run = as_record(Run, document, parsers={Recipe: partial(load_recipe, None)})
        require(run.allocators, "'allocators' is empty")
        if run.weights is not None:
            run.weights = checked_weights(run.weights, run.agents).tolist()
        require(
            all(len(size) == 2 for size in run.sizes or []),
            "each of 'sizes' must be agents and items",
        )
        require(
            all(len(row) == CURVE_COLUMNS for row in run.curve),
            f"each row of 'curve' must have {CURVE_COLUMNS} numbers",
        )
        return run


def read_policy(folder: Path, run: Run) -> Policy:
    return Policy.from_arrays(read_arrays(folder / WEIGHTS), run.recipe.is_squashed, run.recipe.env)
