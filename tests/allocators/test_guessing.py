import math

import numpy as np
import pytest

import nashgym


@pytest.mark.parametrize("name", ["half-and-half", "rounded-greedy"])
def test_the_default_mixes_the_guesses(name):
    instance = [[5, 1, 2], [0, 3, 3], [7, 7, 1]]
    chances = [6 / (math.pi**2 * (k + 1) ** 2) for k in range(9)]
    runs = [nashgym.replay(instance, f"{name}:ratio={2.0**2**k}").shares for k in range(10)]
    mixed = np.average(runs, axis=0, weights=[*chances, 1 - sum(chances)])
    assert nashgym.replay(instance, name).shares == pytest.approx(mixed)
    sampled = nashgym.replay(instance, f"{name}:sample=true,seed=4").shares
    assert any(np.array_equal(sampled, run) for run in runs)
