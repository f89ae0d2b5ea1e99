"""How hard the worst and the average case are, for one allocator."""

import contextlib
import math
import time
from dataclasses import replace

import numpy as np

from nashgym import streams
from nashgym.adversaries.base import ADVERSARIES
from nashgym.adversaries.hunt import Budget, Hunt, HuntOver
from nashgym.adversaries.islands import Expedition
from nashgym.adversaries.search.auto import play_scripts
from nashgym.adversaries.search.sampling import batch_size, random_instances
from nashgym.allocators.entrant import Entrant
from nashgym.arrays import Floats
from nashgym.game.replay import Replay
from nashgym.game.rules import Game, make_game
from nashgym.game.user_players import seeded_globals
from nashgym.instance import Instance
from nashgym.objectives.base import OBJECTIVES
from nashgym.studies.attacking import labelled, run_attack
from nashgym.studies.stored_game import load, records
from nashgym.studies.stress.character import ESTIMATE_RUNS

CONSTRAINTS = ("balanced:ratio=1", "impartial:ratio=4", "non-extreme:epsilon=0.1,demand=0.25")
AGENTS = (2, 4, 8)
RIVALS = (
    "uniform", "proportional", "myopic-greedy", "set-aside-greedy", "half-and-half:ratio=1",
    "rounded-greedy:ratio=4", "pace",
)  # fmt: skip
STREAMS = ("iid", "markov", "blockwise", "corrupted", "periodic")

_STREAM_AGENTS, _STREAM_ITEMS = 4, 200


def game_of(entrant: Entrant, constraint: str, agents: int, objective: str = "nash") -> Game:
    """Bounds under ε are asymptotic, so those games are longer."""
    return make_game(
        entrant,
        constraint,
        agents,
        agents * (4 if constraint.startswith("non-extreme") else 2),
        objective,
    )


def seconds_an_evaluation(game: Game) -> float:
    """The least of a few timings, because the first in a new process is slow."""
    rng, costs, deadline = np.random.default_rng(0), [], time.perf_counter() + 0.1
    for count in (1, *[batch_size(game, 32)] * 3):
        values, began = random_instances(game, count, rng), time.perf_counter()
        values[:, -1] += 1
        game.objective.log_ratios(game.play(values, rng))
        costs.append((time.perf_counter() - began) / count)
        if time.perf_counter() + 4 * min(costs) > deadline:
            break
    return min(costs)


def worst_case(game: Game, library: list[Instance], evaluations: int, seed: int) -> Replay:
    """The scripts, the hardest record that fits, and search."""
    start = _hardest_record(game, library)
    expedition = Expedition(ADVERSARIES.make("auto"), game, Budget(None, evaluations), seed, start)
    found = run_attack(expedition).replay
    if game.allocator.runs == 1:
        return found
    # Search has fitted the noise of its few runs, so its find competes afresh with the others.
    careful = replace(game, allocator=replace(game.allocator, runs=ESTIMATE_RUNS // 2))
    hunt = Hunt(careful, Budget(None, 1000), np.random.default_rng(seed + 1))
    with seeded_globals(seed + 1), contextlib.suppress(HuntOver):
        for values in [found.instance.values, *([] if start is None else [start])]:
            hunt.offer(values)
        play_scripts(hunt)
    final = replace(game.allocator, runs=4 * ESTIMATE_RUNS)
    found = Replay(game.instance(hunt.finds[-1].values), final, game.objective, seed + 2)
    found.instance = labelled(found, game.constraint.spec, "auto", seed + 2)
    return found


def average_case(entrant: Entrant, seed: int) -> dict[str, float]:
    types, ratios = streams.uniform_types(_STREAM_AGENTS, seed=seed), {}
    for name in STREAMS:
        instances = [getattr(streams, name)(types, _STREAM_ITEMS, seed=seed + n) for n in range(2)]
        logs = [
            Replay(instance, entrant, OBJECTIVES.make("nash"), seed).log_ratio
            for instance in instances
        ]
        ratios[name] = math.exp(np.mean(logs))
    return ratios


def record_library() -> list[Instance]:
    return [load(name) for name in records()]


def _hardest_record(game: Game, library: list[Instance]) -> Floats | None:
    fitting = [
        record.worth
        for record in library
        if record.values.shape == (game.items, game.agents) and not game.violation(record.worth)
    ]
    if not fitting:
        return None
    scores = game.objective.log_ratios(game.play(np.array(fitting), np.random.default_rng(0)))
    return np.array(fitting[int(scores.argmax())])
