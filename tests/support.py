"""Inputs and helpers that several test files share."""

import contextlib
import io
import subprocess
import sys
import time

import numpy as np

from experiments.random_instances import KINDS, random_weights, random_worth
from nashgym import Instance
from nashgym.allocators.base import ALLOCATORS
from nashgym.cli.main import main
from nashgym.game.episodes import Episodes
from nashgym.game.game import make_match

ALLOCATOR_SPECS = [
    *ALLOCATORS.built_in,
    "half-and-half:ratio=4",
    "half-and-half:sample=true,seed=3",
    "rounded-greedy:ratio=1",
    "rounded-greedy:ratio=5",
    "set-aside-greedy:reserve=0.1,prior=0",
    "p-greedy:p=-1",
    "p-greedy:p=1",
    "power-proportional:power=0.5",
    "constrained-pace:low=0.2,high=0.5",
]
CONSTRAINT_SPECS = [
    "balanced:ratio=1",
    "balanced:ratio=3",
    "predicted:over=3,under=2",
    "impartial:ratio=1",
    "impartial:ratio=4",
    "impartial:ratio=2,binary=true",
    "impartial:ratio=1,binary=true",
    "non-extreme:epsilon=0.1,demand=0.3",
    "non-extreme:epsilon=1",
    "free",
]
NASHGYM = [sys.executable, "-m", "nashgym"]


def random_instances(count, kinds=KINDS, seed=0, extras=True):
    """With `extras`, half have supplies, weights and predictions."""
    rng = np.random.default_rng(seed)
    for number in range(count):
        items, agents = rng.integers(1, 10), rng.integers(1, 6)
        instance = Instance(random_worth(kinds[number % len(kinds)], (1, items, agents), rng)[0])
        if extras and rng.random() < 0.5:
            instance = instance.replace(
                supplies=rng.uniform(0.5, 3, items),
                weights=random_weights(agents, rng),
                predictions=instance.totals * rng.uniform(0.3, 3, agents),
            )
        yield instance


def favours_the_last(values, utilities):
    shares = (values > 0) * 3.0 ** np.arange(len(values))
    return shares / shares.sum()


def squares(values, utilities):
    return values**2 / (values**2).sum()


def python(code, **options):
    return subprocess.run(
        [sys.executable, "-c", code], capture_output=True, text=True, timeout=200, **options
    )


def printed_by(line, folder):
    """Return the output of a command that succeeds in `folder`, for a fixture that tests share."""
    with contextlib.chdir(folder), contextlib.redirect_stdout(io.StringIO()) as out:
        assert main(line.split()) == 0
    return out.getvalue()


def wait_for(condition, seconds=120):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline, "it never happened"
        time.sleep(0.02)


def played_under(constraint, proposed, weights=None):
    """What the env's guard makes of these items."""
    items, agents = np.shape(proposed)
    episodes = Episodes(make_match("uniform", constraint, agents, items, None, weights), 1, None)
    for item in proposed:
        episodes.step(np.array([item], dtype=float))
    return episodes.values[0]
