import numpy as np
import pytest

import nashgym
from nashgym.game.game import make_match
from nashgym.objectives.base import OBJECTIVES
from tests.support import random_instances

SPECS = [
    *OBJECTIVES.built_in,
    "utility-ratio:seed=0.5",
    *(f"p-mean:p={p}" for p in (1, 0.3, -2, -50)),
]


@pytest.mark.parametrize("spec", SPECS)
def test_exact_arithmetic_confirms_it_on_wild_values(spec):
    for instance in random_instances(28):
        assert nashgym.verify(instance, "uniform", objective=spec).problems == []


@pytest.mark.parametrize("spec", SPECS)
def test_duals_never_reject_what_is_above_the_threshold(spec):
    match = make_match("myopic-greedy", objective=spec)
    rng = np.random.default_rng(0)
    objective = match.game.objective
    play = match.play(rng.random((30, 8, 4)), rng)
    scores = objective.log_ratios(play)
    assert objective.log_ratios(play, scores - 1e-7, rng.random((30, 4))) == pytest.approx(scores)
