"""Speed, each figure a ratio of two timings taken in turn in this run, on one core."""

import statistics
import subprocess
import sys
import time
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

import gymnasium as gym
import numpy as np

import nashgym
from experiments.common import Experiment
from experiments.rival_solvers import cvxpy_solve, proportional_response
from nashgym.core.arrays import Floats
from nashgym.numeric.solvers.batch import solve_batch
from nashgym.numeric.solvers.p_mean import solve_p_mean
from nashgym.processes.workers import use_one_thread

ID = "nashgym/Adversary-v0"
RNG = np.random.default_rng(0)

FASTER, THE_TIME = "faster", "the time"

Timer = Callable[[], float]
# What is timed, what beside, the two timers, and how their ratio is told.
Race = tuple[str, str, Timer, Timer, str]


def timed(work: Callable[[], object], per: int = 1, repeats: int = 1) -> Timer:
    def timer() -> float:
        began = time.perf_counter()
        for _ in range(repeats):
            work()
        return (time.perf_counter() - began) / per / repeats

    return timer


def clarabel(worth: Floats, p: float = 0) -> Timer:
    budgets = np.full(worth.shape[2], 1 / worth.shape[2])
    return lambda: statistics.mean(cvxpy_solve(member, budgets, p)[1] for member in worth[:10])


def solving(agents: int, items: int, repeats: int = 1) -> Timer:
    return timed(
        partial(nashgym.solve, nashgym.Instance(RNG.random((items, agents)))), repeats=repeats
    )


def searching(allocator: object, evaluations: int) -> Timer:
    def timer() -> float:
        found = nashgym.attack(allocator, adversary="anneal", evaluations=evaluations)
        return found.seconds / found.evaluations

    return timer


def stepping(env: gym.Env, steps: int) -> Timer:
    actions = [env.action_space.sample() for _ in range(steps)]

    def play() -> None:
        env.reset()
        for action in actions:
            if env.step(action)[2]:
                env.reset()

    return timed(play, steps)


def stepping_many(mode: str, envs: int) -> Timer:
    env = gym.make_vec(ID, envs, mode)
    actions = [env.action_space.sample() for _ in range(18)]
    env.reset()
    return timed(lambda: [env.step(action) for action in actions], 18 * envs)


def squares(values: Floats, utilities: Floats) -> Floats:
    return values**2 / (values**2).sum()


def plain_pace(values: Floats) -> None:
    utilities = np.full(values.shape[1], 1e-300)
    for item in values:
        winner = (item / utilities).argmax()
        utilities[winner] += item[winner]


def solver_races(shrink: int) -> Iterator[Race]:
    batch = RNG.random((1000, 16, 4))
    yield (
        "batched solve, 4 × 16",
        "Clarabel's own time",
        timed(partial(solve_batch, batch, np.full(4, 0.25)), 1000),
        clarabel(batch),
        FASTER,
    )
    for agents, items in ((8, 64), (20, 1000 // shrink)):
        instance, budgets = (
            nashgym.Instance(RNG.random((items, agents))),
            np.full(agents, 1 / agents),
        )
        name, ours = (
            f"solve, {agents} × {items:,}",
            timed(partial(nashgym.solve, instance), repeats=10),
        )
        yield (
            name,
            "CVXPY, whole call",
            ours,
            timed(partial(cvxpy_solve, instance.values, budgets)),
            FASTER,
        )
        yield (
            name,
            "proportional response to 1e-6",
            ours,
            timed(partial(proportional_response, instance.values, budgets, 1e-6)),
            FASTER,
        )
    long, wide = 100_000 // shrink, 3000 // shrink
    yield (
        f"solve, 10 × {10 * long:,}",
        f"10 × {long:,}",
        solving(10, 10 * long),
        solving(10, long, 3),
        THE_TIME,
    )
    yield (
        f"solve, {wide:,} × 50",
        f"50 × {wide:,}",
        solving(wide, 50),
        solving(50, wide),
        THE_TIME,
    )


def p_mean_races(shrink: int) -> Iterator[Race]:
    batch, long = RNG.random((1000, 16, 4)), 20_000 // shrink
    for p in (0.5, -2):
        solve = partial(solve_p_mean, budgets=np.full(4, 0.25), p=p)
        name = f"p-mean solve at p = {p:g}"
        ours = timed(partial(solve, batch), 1000)
        yield f"batched {name}, 4 × 16", "Clarabel's own time", ours, clarabel(batch, p), FASTER
        streams = [RNG.random((3, items, 4)) for items in (10 * long, long)]
        ratings = [np.ceil(5 * stream) for stream in streams]
        for work, pair in ((name, streams), ("the same, of ratings from 1 to 5", ratings)):
            timers = [timed(partial(solve, worth), 3) for worth in pair]
            yield f"{work}, 4 × {10 * long:,}", f"4 × {long:,}", timers[0], timers[1], THE_TIME


def game_races(shrink: int) -> Iterator[Race]:
    built_in = searching("set-aside-greedy", 300_000 // shrink)
    yield (
        "a search evaluation, 4 × 8",
        "Clarabel's own time",
        built_in,
        clarabel(RNG.random((10, 8, 4))),
        FASTER,
    )
    yield (
        "the same, of a plain function",
        "of a built-in",
        searching(squares, 300_000 // shrink // 3),
        built_in,
        THE_TIME,
    )
    yield (
        "a step of the env, 4 × 8",
        "a step of CartPole",
        stepping(gym.make(ID), 4000 // shrink),
        stepping(gym.make("CartPole-v1"), 4000 // shrink),
        THE_TIME,
    )
    envs = max(256 // shrink, 2)
    yield (
        f"a step of {envs} native envs",
        "SyncVectorEnv",
        stepping_many("vector_entry_point", envs),
        stepping_many("sync", envs),
        FASTER,
    )
    stream = nashgym.Instance(RNG.random((100_000 // shrink, 10)))
    yield (
        f"replay of pace with its optimum, 10 × {stream.items:,}",
        "a NumPy loop, without one",
        timed(partial(nashgym.replay, stream, "pace")),
        timed(partial(plain_pace, stream.values)),
        FASTER,
    )
    commands = (
        [Path(sys.executable).with_name("nashgym"), "--help"],
        [sys.executable, "-c", "import numpy"],
    )
    ours, theirs = (
        timed(partial(subprocess.run, command, capture_output=True, check=True))
        for command in commands
    )
    yield "nashgym --help", "importing NumPy", ours, theirs, THE_TIME


def duration(seconds: float) -> str:
    unit, scale = next(
        (pair for pair in (("s", 1), ("ms", 1e-3)) if seconds >= pair[1]), ("µs", 1e-6)
    )
    return f"{seconds / scale:.3g} {unit}"


def main() -> None:
    experiment = Experiment(__doc__)
    use_one_thread()
    rounds, shrink = experiment.size((5, 1), (1, 100))
    rows = []
    for races in (solver_races, p_mean_races, game_races):
        for work, beside, ours, theirs, told in races(shrink):
            ours()  # loads the kernels
            own, other = np.median([(ours(), theirs()) for _ in range(rounds)], axis=0)
            ratio = f"{other / own if told == FASTER else own / other:.1f}× {told}"
            rows.append([work, duration(own), beside, duration(other), ratio])
    experiment.table("speed", ["work", "time", "beside", "its time", "ratio"], rows)


if __name__ == "__main__":
    main()
