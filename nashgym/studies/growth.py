"""`growth`: the worst ratio against one quantity, as a sweep whose cells form a chain."""

import itertools
import logging
import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from nashgym.adversaries.base import ADVERSARIES
from nashgym.adversaries.search.runtime import Budget, make_legal
from nashgym.allocators.base import ALLOCATORS
from nashgym.constraints.base import CONSTRAINTS
from nashgym.core.errors import InputError, Interrupted, brief, require, whole_number
from nashgym.core.instance import ANNOUNCED, MEAN_SHARES, checked_score
from nashgym.core.progress import Progress, silent
from nashgym.core.registry import Registry
from nashgym.core.specs import join_spec, split_spec
from nashgym.disk.atomic import PathLike, locked
from nashgym.game.game import DEFAULT_CONSTRAINT, Game, GameOptions, Match
from nashgym.game.home_game import warn_if_away
from nashgym.game.runs import Runs
from nashgym.objectives.base import OBJECTIVES
from nashgym.processes.parcels import pack
from nashgym.results import growth as folder
from nashgym.results.growth import Growth, GrowthPoint, write_growth
from nashgym.results.stored import load_as
from nashgym.storage import sweep_folder
from nashgym.storage.floor_library import floor_for
from nashgym.storage.sweep_folder import Cell, Store, is_cut_off, whole_json
from nashgym.studies.sweep.cells import stored_result
from nashgym.studies.sweep.plan import Plan, PlanCode
from nashgym.studies.sweep.run import run_plan
from nashgym.usercode.calls import WATCH, watched
from nashgym.usercode.constraints import ConstraintLike
from nashgym.usercode.fingerprints import Fingerprint, digest_of
from nashgym.usercode.lookup import fingerprint_of
from nashgym.usercode.objectives import ObjectiveLike, as_objective
from nashgym.usercode.rules import AllocatorLike, as_rule

DEFAULT_VARY = "agents=4,8,16,32,64"
DEFAULT_SECONDS = 60.0

_MOST_POINTS = 200  # each is a search of its own
_ITEMS_AN_AGENT = 2  # as in the default game
# What it takes to start, check and save a point, which the search's budget must leave over.
_SECONDS_A_POINT = 0.15
_SECONDS_A_VALUE = 2e-6
_LEAST_SEARCH_PART = 0.5  # of the seconds, however many points there are to save
# A game of 16 times the values gets twice the budget, so that the small ones keep enough.
_SIZE_EXPONENT = 0.25
_LARGEST_WHOLE_FLOAT = 2**53  # above this, floats skip whole numbers


@watched
def growth(
    allocator: AllocatorLike,
    constraint: ConstraintLike | None = None,
    agents: int | None = None,
    items: int | None = None,
    *,
    out: PathLike,
    vary: str | Mapping[str, Sequence[float]] = DEFAULT_VARY,
    objective: ObjectiveLike | None = None,
    weights: ArrayLike | None = None,
    seconds: float | None = None,
    evaluations: int | None = None,
    seed: int = 0,
    jobs: int | None = None,
    scheduler: str | None = None,
    patience: float | None = None,
    progress: Progress = silent,
    predictions: str | None = None,
    score: str | None = None,
) -> Growth:
    """Search for the worst ratio at each value of one quantity, and fit how it grows.

    Each point starts from the hardest instance of the smaller games. The same call resumes.

    Args:
        allocator: a spec, a function, a class or an object.
        constraint, agents, items, objective, weights: the game, as in `attack`. If the agents vary
            and `items` is not given, there are two items an agent.
        out: the folder for the instances and the table.
        vary: as in "agents=4,8,16" or {"agents": [4, 8, 16]}. The key is agents, items or a
            parameter of the constraint.
        seconds, evaluations: the budget of the whole curve; 60 seconds by default.
        seed: that of all randomness.
        jobs: local processes; by default one for each core.
        scheduler: the address of a dask.distributed scheduler, to use its workers instead.
        patience: the seconds after which one call into your own code is a hang; 20 by default.
        progress: called with the part done and a status.
        predictions: "announced", the default, or "exact", as in `attack`.
        score: "mean-shares", the default, or "each-run", as in `attack`.

    On Ctrl-C it raises `Interrupted`; finished points are kept.
    """
    budget = Budget.of(seconds, evaluations, DEFAULT_SECONDS)
    seed = whole_number("seed", seed, 0)
    runs = Runs(score=checked_score(score))
    rule = as_rule(allocator)
    if rule.network_rule:  # its own game, at the sizes of the curve
        asked = GameOptions(constraint, objective=objective, predictions=predictions)
        home = asked.suited_to([rule])
        constraint = home.constraint
        objective = home.objective
        predictions = home.predictions
    goal = as_objective("nash" if objective is None else objective)
    key, values = _varied(vary)
    options = GameOptions(constraint, agents, items, goal, weights, predictions)
    games, nested = _in_order({value: _game_at(options, key, value) for value in values}, key)
    warn_if_away(Match(rule, game) for game in games.values())
    if rule.may_use_items and len({game.items for game in games.values()}) > 1:
        nested = False  # told of more items, it may do better on the same ones
    plan_code = PlanCode()
    first = next(iter(games.values()))
    code = plan_code.add(
        [
            _fingerprint(ALLOCATORS, allocator, rule.spec),
            _fingerprint(CONSTRAINTS, constraint, first.constraint.spec),
            _fingerprint(OBJECTIVES, objective, goal.spec),
        ]
    )
    budgets = _split_budget(budget, list(games.values()))
    cells = [
        Cell(
            allocator=rule.spec,
            constraint=game.constraint.spec,
            agents=game.agents,
            items=game.items,
            objective=goal.spec,
            adversary="auto",
            seed=seed,
            evaluations=part.evaluations,
            seconds=part.seconds,
            code=code,
            weights=game.unequal_weights,
            predictions=game.stored_mode,
            score=runs.stored_score,
        )
        for game, part in zip(games.values(), budgets, strict=True)
    ]
    plan = Plan(
        cells=cells,
        allocators={rule.spec: rule},
        constraints={game.constraint.spec: game.constraint for game in games.values()},
        objectives={goal.spec: goal},
        adversaries={"auto": ADVERSARIES.make("auto")},
        patience=WATCH.patience,
        smaller={cell: cells[:index] for index, cell in enumerate(cells)},
        code=plan_code,
    )
    store = Store(Path(out))

    def saved(cells: list[Cell]) -> Growth:
        points = [
            _point(value, game, cell, store)
            for (value, game), cell in zip(games.items(), cells, strict=True)
        ]
        curve = Growth(
            allocator=rule.spec,
            objective=goal.spec,
            key=key,
            points=points,
            nested=nested,
            folder=store.folder,
        )
        write_growth(curve)
        return curve

    with locked(store.folder, "growth"):
        _check_folder(store, key, cells)
        if whole_json(store.folder / folder.RECORD) is None:
            saved(cells)  # marks the folder, so that a run that is killed can resume
        try:
            notes = run_plan(plan, store, jobs, scheduler, progress).notes
        except Interrupted:
            raise Interrupted(saved(store.planned())) from None
        curve = saved(store.planned())  # where a cell that was reused has its earlier fingerprint
    for note in notes:
        logging.getLogger("nashgym").warning("nashgym: %s", note)
    return curve


def _varied(vary: Any) -> tuple[str, list[float]]:
    problem = f"--vary takes one KEY=V1,V2,..., as in agents=4,8,16, not {brief(vary)}"
    try:
        if isinstance(vary, str):
            name, _, texts = vary.partition("=")
            vary = {name: texts.split(",")}
        ((key, given),) = vary.items()
        key = key.strip()
        values = sorted({float(value) for value in given})
    except (ValueError, TypeError, AttributeError):
        raise InputError(problem) from None
    require(key and values and all(map(math.isfinite, values)), problem)
    require(len(values) <= _MOST_POINTS, f"a curve has at most {_MOST_POINTS} points")
    return key, [
        int(value) if value.is_integer() and abs(value) < _LARGEST_WHOLE_FLOAT else value
        for value in values
    ]


def _game_at(options: GameOptions, key: str, value: Any) -> Game:
    if key in ("agents", "items"):
        require(getattr(options, key) is None, f"the {key} vary, so leave out --{key}")
        size: dict[str, Any] = {key: whole_number(key, value, 1)}
        options = options._replace(**size)
        if key == "agents":
            require(options.weights is None, "weights fix the number of agents, so it cannot vary")
            if options.items is None:
                options = options._replace(items=_ITEMS_AN_AGENT * value)
        return options.make()
    spec = DEFAULT_CONSTRAINT if options.constraint is None else options.constraint
    if not isinstance(spec, str):
        raise InputError(f"to vary {brief(key)}, give the constraint as a spec: path.py:name")
    name, texts = split_spec(spec)
    try:
        return options._replace(constraint=join_spec(name, texts | {key: value})).make()
    except InputError as error:
        raise InputError(
            f"--vary takes agents, items or a parameter of the constraint: {error}"
        ) from None


def _in_order(games: dict[float, Game], key: str) -> tuple[dict[float, Game], bool]:
    """Return the games from the smallest to the largest, and whether that order is known."""
    pairs = list(itertools.pairwise(game.constraint for game in games.values()))
    if key in ("agents", "items"):
        neighbours = itertools.pairwise(games.values())
        return games, all(_admits_idle_items(game, longer) for game, longer in neighbours)
    if all(one.is_within(other) for one, other in pairs):
        return games, True
    if all(other.is_within(one) for one, other in pairs):
        return dict(reversed(games.items())), True
    return games, False


def _admits_idle_items(game: Game, longer: Game) -> bool:
    """Return whether idle items are legal. If they are not, a longer game may be easier."""
    if longer.items == game.items:
        return True
    sparse = np.eye(game.agents)[None, np.arange(game.items) % game.agents]
    make_legal(game, sparse, np.ones((1, game.agents)))
    padded = np.pad(sparse[0], ((0, longer.items - game.items), (0, 0)))
    return replace(game, items=longer.items).admits(padded)


def _split_budget(budget: Budget, games: list[Game]) -> list[Budget]:
    """Split the budget. A larger game gets more, but far less than in proportion to its size."""
    sizes = [game.agents * game.items for game in games]
    parts = [size**_SIZE_EXPONENT for size in sizes]
    if budget.seconds:
        saving = _SECONDS_A_POINT * len(games) + _SECONDS_A_VALUE * sum(sizes)
        budget = Budget(max(budget.seconds - saving, budget.seconds * _LEAST_SEARCH_PART))
    shares = [budget.part(part / sum(parts)) for part in parts]
    # The seconds are in a cell's id, which must not depend on a power's last digit.
    return [replace(s, seconds=s.seconds and float(f"{s.seconds:.3g}")) for s in shares]


def _fingerprint(registry: Registry[Any], given: Any, spec: str) -> Fingerprint:
    """Return a part's fingerprint, so that an edited rule does not resume the old one's curve."""
    if given is None or isinstance(given, str):
        return Fingerprint() if registry.is_built_in(spec) else fingerprint_of(registry, given)
    found = fingerprint_of(registry, given)
    # A curve of an object may be stored under the digest of its pickle.
    return replace(found, earlier=(digest_of([pack(given)]),))


def _check_folder(store: Store, key: str, cells: list[Cell]) -> None:
    """Refuse a folder that holds anything but this curve, which may have had other points."""
    out = store.folder
    first = cells[0]
    if is_cut_off(out / folder.RECORD, folder.FORMAT):
        return
    if (out / folder.RECORD).exists():
        earlier = load_as(Growth, out)
        constraints = {_but_for(key, point.constraint) for point in earlier.points}
        require(
            (earlier.allocator, earlier.key, earlier.objective)
            == (first.allocator, key, first.objective)
            and constraints <= {_but_for(key, first.constraint)}
            and earlier.points[0].predictions == (first.predictions or ANNOUNCED)
            and earlier.points[0].score == (first.score or MEAN_SHARES),
            f"{out} holds the curve of {earlier.allocator} by {earlier.key}, in its own game; "
            "use another --out",
        )
    elif not _has_curve(store, cells):
        for name in (sweep_folder.RECORD, folder.TABLE, folder.FIGURE, folder.PAGE):
            require(not (out / name).exists(), f"{out / name} exists, and growth did not write it")


def _but_for(key: str, constraint: str) -> str:
    """Return the constraint's spec without the parameter that varies."""
    name, texts = split_spec(constraint)
    return join_spec(name, {other: texts[other] for other in sorted(texts.keys() - {key})})


def _has_curve(store: Store, cells: list[Cell]) -> bool:
    """Return whether a folder without its record is a curve's, by its table or by these cells."""
    has_plan = (store.folder / sweep_folder.RECORD).exists()
    has_table = (store.folder / folder.TABLE).exists()
    return (has_plan and has_table) or all(store.cell_path(cell).exists() for cell in cells)


def _point(value: float, game: Game, cell: Cell, store: Store) -> GrowthPoint:
    result = stored_result(cell, store)
    row = store.row(cell, result)
    found = result or {}
    known = floor_for(game)
    return GrowthPoint(
        value=value,
        agents=cell.agents,
        items=cell.items,
        constraint=cell.constraint,
        status=row["status"],
        ratio=row["ratio"],
        error=row["error"],
        command=row["command"],
        file=row["instance"],
        verified=bool(row["verified"]),
        bounds=found.get("bounds", []),
        constructions=found.get("constructions", {}),
        estimate=bool(row["estimate"]),
        floor=known.floor if known else None,
        predictions=game.prediction_mode,
        parameters=row["parameters"] or {},
        wrong_predictions=row["wrong_predictions"],
        score=row["score"],
        interval=row["interval"],
        starved_fraction=row["starved_fraction"],
        doubts=row["doubts"] or [],
    )
