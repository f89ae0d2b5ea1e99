"""Time each piece of work in turn with another, on one core, and give their ratio."""

import statistics
import subprocess
import sys
import time
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import NamedTuple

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

FASTER = "faster"
THE_TIME = "the time"
VECTOR_STEPS = 18  # two episodes of eight items, each with the step that resets it

Timer = Callable[[], float]


class Race(NamedTuple):
    """Our work is timed in turn with the work beside it."""

    work: str
    beside: str
    ours: Timer
    theirs: Timer
    told: str  # how their ratio is put: FASTER or THE_TIME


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
            _, _, terminated, _, _ = env.step(action)
            if terminated:
                env.reset()

    return timed(play, steps)


def stepping_many(mode: str, envs: int) -> Timer:
    env = gym.make_vec(ID, envs, mode)
    actions = [env.action_space.sample() for _ in range(VECTOR_STEPS)]
    env.reset()
    return timed(lambda: [env.step(action) for action in actions], VECTOR_STEPS * envs)


def squares(values: Floats, utilities: Floats) -> Floats:
    return values**2 / (values**2).sum()


def plain_pace(values: Floats) -> None:
    utilities = np.full(values.shape[1], 1e-300)
    for item in values:
        winner = (item / utilities).argmax()
        utilities[winner] += item[winner]


def solver_races(shrink: int) -> Iterator[Race]:
    batch = RNG.random((1000, 16, 4))
    yield Race(
        work="batched solve, 4 × 16",
        beside="Clarabel's own time",
        ours=timed(partial(solve_batch, batch, np.full(4, 0.25)), per=len(batch)),
        theirs=clarabel(batch),
        told=FASTER,
    )
    for agents, items in ((8, 64), (20, 1000 // shrink)):
        instance = nashgym.Instance(RNG.random((items, agents)))
        budgets = np.full(agents, 1 / agents)
        name = f"solve, {agents} × {items:,}"
        ours = timed(partial(nashgym.solve, instance), repeats=10)
        yield Race(
            work=name,
            beside="CVXPY, whole call",
            ours=ours,
            theirs=timed(partial(cvxpy_solve, instance.values, budgets)),
            told=FASTER,
        )
        yield Race(
            work=name,
            beside="proportional response to 1e-6",
            ours=ours,
            theirs=timed(partial(proportional_response, instance.values, budgets, 1e-6)),
            told=FASTER,
        )
    long = 100_000 // shrink
    wide = 3000 // shrink
    yield Race(
        work=f"solve, 10 × {10 * long:,}",
        beside=f"10 × {long:,}",
        ours=solving(10, 10 * long),
        theirs=solving(10, long, repeats=3),
        told=THE_TIME,
    )
    yield Race(
        work=f"solve, {wide:,} × 50",
        beside=f"50 × {wide:,}",
        ours=solving(wide, 50),
        theirs=solving(50, wide),
        told=THE_TIME,
    )


def p_mean_races(shrink: int) -> Iterator[Race]:
    batch = RNG.random((1000, 16, 4))
    long = 20_000 // shrink
    for p in (0.5, -2):
        solve = partial(solve_p_mean, budgets=np.full(4, 0.25), p=p)
        name = f"p-mean solve at p = {p:g}"
        ours = timed(partial(solve, batch), per=len(batch))
        yield Race(
            work=f"batched {name}, 4 × 16",
            beside="Clarabel's own time",
            ours=ours,
            theirs=clarabel(batch, p),
            told=FASTER,
        )
        streams = [RNG.random((3, items, 4)) for items in (10 * long, long)]
        ratings = [np.ceil(5 * stream) for stream in streams]
        for work, pair in ((name, streams), ("the same, of ratings from 1 to 5", ratings)):
            timers = [timed(partial(solve, worth), per=len(worth)) for worth in pair]
            yield Race(
                work=f"{work}, 4 × {10 * long:,}",
                beside=f"4 × {long:,}",
                ours=timers[0],
                theirs=timers[1],
                told=THE_TIME,
            )


def game_races(shrink: int) -> Iterator[Race]:
    built_in = searching("set-aside-greedy", 300_000 // shrink)
    yield Race(
        work="a search evaluation, 4 × 8",
        beside="Clarabel's own time",
        ours=built_in,
        theirs=clarabel(RNG.random((10, 8, 4))),
        told=FASTER,
    )
    yield Race(
        work="the same, of a plain function",
        beside="of a built-in",
        ours=searching(squares, 300_000 // shrink // 3),
        theirs=built_in,
        told=THE_TIME,
    )
    yield Race(
        work="a step of the env, 4 × 8",
        beside="a step of CartPole",
        ours=stepping(gym.make(ID), 4000 // shrink),
        theirs=stepping(gym.make("CartPole-v1"), 4000 // shrink),
        told=THE_TIME,
    )
    envs = max(256 // shrink, 2)
    yield Race(
        work=f"a step of {envs} native envs",
        beside="SyncVectorEnv",
        ours=stepping_many("vector_entry_point", envs),
        theirs=stepping_many("sync", envs),
        told=FASTER,
    )
    stream = nashgym.Instance(RNG.random((100_000 // shrink, 10)))
    yield Race(
        work=f"replay of pace with its optimum, 10 × {stream.items:,}",
        beside="a NumPy loop, without one",
        ours=timed(partial(nashgym.replay, stream, "pace")),
        theirs=timed(partial(plain_pace, stream.values)),
        told=FASTER,
    )
    commands = (
        [Path(sys.executable).with_name("nashgym"), "--help"],
        [sys.executable, "-c", "import numpy"],
    )
    ours, theirs = (
        timed(partial(subprocess.run, command, capture_output=True, check=True))
        for command in commands
    )
    yield Race(
        work="nashgym --help", beside="importing NumPy", ours=ours, theirs=theirs, told=THE_TIME
    )


def duration(seconds: float) -> str:
    for unit, scale in (("s", 1), ("ms", 1e-3)):
        if seconds >= scale:
            return f"{seconds / scale:.3g} {unit}"
    return f"{seconds / 1e-6:.3g} µs"


def main() -> None:
    experiment = Experiment(__doc__)
    use_one_thread()
    rounds = experiment.size(5, 1)
    shrink = experiment.size(1, 100)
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
