"""Training under impartiality and ε: the recipe that fits, and the evolution strategy."""

import math
import shutil
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
import stable_baselines3 as sb3
from sb3_contrib import ARS

import nashgym
from nashgym import InputError
from tests.support import CONSTRAINT_SPECS

ID = "nashgym/Adversary-v0"
NON_EXTREME = "non-extreme:epsilon=0.1,demand=0.25"
IMPARTIAL = "impartial:ratio=4"


def own_pace(values, utilities):
    bids = np.where(values > 0, values / (utilities + 1e-9), -1)
    return np.eye(len(values))[bids.argmax()]


def favouring_the_last(values, utilities):
    """Bid more the later the agent is, which the coding's model of bids cannot express."""
    return own_pace(values * np.arange(1, len(values) + 1) ** 2, utilities)


def own_rounding(values, utilities):
    return nashgym.water_fill(values >= values.max() / 3, utilities)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("allocator", "constraint", "options", "algorithm", "coding"),
    [
        ("pace", NON_EXTREME, {}, "es", "winner"),
        (own_pace, NON_EXTREME, {}, "es", "winner"),
        ("rounded-greedy:ratio=4", IMPARTIAL, {}, "es", "steps"),
        (own_rounding, IMPARTIAL, {}, "es", "steps"),
        (own_pace, "balanced", {}, "ppo", "outbid"),
        ("pace", NON_EXTREME, {"algorithm": "ppo"}, "ppo", "outbid"),
        ("pace", NON_EXTREME, {"recipe": {"envs": 4}}, "ppo", "relative"),
        (["pace", "uniform"], NON_EXTREME, {}, "ppo", "relative"),
        ("myopic-greedy", IMPARTIAL, {"sizes": "3x6"}, "ars", "room"),
    ],
)
def test_the_recipe_fits_the_game(allocator, constraint, options, algorithm, coding, here):
    size = {} if "sizes" in options else {"agents": 3, "items": 6}
    recipe = nashgym.train(allocator, constraint, **size, **options, out="run", steps=1).run.recipe
    assert (recipe.algorithm, recipe.env["coding"]) == (algorithm, coding)


@pytest.mark.slow
def test_a_run_that_began_with_an_earlier_recipe_goes_on_with_it(here):
    game = {"allocator": "pace", "constraint": NON_EXTREME, "agents": 2, "items": 4, "out": "run"}
    first = nashgym.train(**game, algorithm="ppo", steps=1)
    assert nashgym.train(**game, steps=first.steps + 1, resume=True).run.recipe == first.run.recipe


@pytest.mark.slow
def test_training_says_when_it_knows_a_rules_bids_only_roughly(here):
    result = nashgym.train(favouring_the_last, NON_EXTREME, 3, 6, out="run", steps=1)
    assert "only roughly" in str(result)


@pytest.mark.slow
def test_evolution_learns_the_worst_case_of_a_tiny_game(here):
    # Banerjee et al. 2022, §3: the diagonal gives `uniform` its worst ratio, N.
    result = nashgym.train("uniform", "free", 3, 3, algorithm="es", out="run", steps=8000)
    assert result.ratio == pytest.approx(3, rel=0.01)


RUN = {"allocator": "pace", "constraint": NON_EXTREME, "sizes": "2x8,3x12"}


@pytest.fixture(scope="module")
def evolved(tmp_path_factory):
    return nashgym.train(**RUN, steps=40_000, out=tmp_path_factory.mktemp("evolved"))


@pytest.mark.slow
def test_evolution_passes_the_limit_for_equal_values(evolved):
    # Yang et al. 2024a, Thm 3.3: with ε = 1, the ratio of `pace` tends to at most (N!)^(1/N).
    assert evolved.ratio > math.factorial(3) ** (1 / 3)


@pytest.mark.slow
def test_an_evolved_policy_passes_verify_at_a_size_that_it_never_saw(evolved):
    found = nashgym.attack("pace", agents=7, adversary=evolved.folder, evaluations=1)
    assert nashgym.verify(found.instance).passed


@pytest.mark.slow
def test_an_evolved_policys_zip_plays_as_it_was_trained(evolved):
    found = nashgym.attack("pace", adversary=ARS.load(evolved.folder / "model.zip"))
    assert found.ratio == pytest.approx(evolved.ratio, rel=1e-9)


@pytest.mark.slow
def test_an_evolved_policy_resumes_without_loss(evolved, here):
    shutil.copytree(evolved.folder, "run")
    longer = nashgym.train(**RUN, steps=evolved.steps + 1, resume=True, out="run")
    assert np.prod(longer.run.ratios_by_size) >= np.prod(evolved.run.ratios_by_size)


@pytest.mark.slow
def test_an_evolved_policy_is_a_warm_start(evolved, here):
    warm = nashgym.train(**RUN, steps=1, warm_start=str(evolved.folder), out="run")
    assert np.prod(warm.run.ratios_by_size) >= np.prod(evolved.run.ratios_by_size)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("recipe", "cause"),
    [
        ({"envs": 1}, "envs must be a whole number"),
        ({"model": {"popsize": 8}}, "recipe's envs"),
        ({"model": {"CMA_activ": False}}, "did you mean 'CMA_active'"),
        ({"env": {"observations": "flat"}}, "per-agent observations"),
    ],
)
def test_a_bad_recipe_for_evolution_names_the_cause(recipe, cause, here):
    with pytest.raises(InputError, match=cause):
        nashgym.train(**RUN, algorithm="es", recipe=recipe, steps=1, out="run")


@pytest.mark.parametrize("agents", [1, 3])
@pytest.mark.parametrize("constraint", CONSTRAINT_SPECS)
@pytest.mark.parametrize("observations", ["standing", "turn"])
def test_the_short_rows_stay_in_their_space(observations, constraint, agents):
    game = {"constraint": constraint, "agents": agents, "items": 5}
    env = gym.make(ID, **game, observations=observations).unwrapped
    env.action_space.seed(0)
    seen = [env.reset(seed=0)[0], *(env.step(env.action_space.sample())[0] for _ in range(5))]
    assert all(rows in env.observation_space for rows in seen)


def test_a_standing_shows_what_the_manual_says():
    game = {"allocator": "pace", "constraint": "non-extreme:demand=0.5", "agents": 2, "items": 4}
    env = gym.make(ID, **game, coding="winner", observations="standing").unwrapped
    env.reset()
    rows, *_ = env.step([1, -1])
    # The first agent has won 1 and still owes 1 in 3 items. The second has nothing and owes 2.
    assert rows == pytest.approx(
        np.array([[-0.5, -1, 1 / 3, 1, 0, -1 / 3], [-0.5, 1, -1, -1, 1, 1 / 3]])
    )


def test_a_large_game_shows_no_turn_that_one_of_eight_agents_does_not():
    def rows_of(agents):
        env = gym.make(ID, agents=agents, items=agents, observations="turn").unwrapped
        seen = [env.reset()[0], *(env.step(np.zeros(agents))[0] for _ in range(agents - 1))]
        return set(map(tuple, np.concatenate(seen)))

    assert rows_of(20) == rows_of(8)


@pytest.mark.slow
@pytest.mark.parametrize(("coding", "observations"), [("winner", "standing"), ("steps", "turn")])
def test_a_users_ppo_trains_on_the_coding_and_plays_any_size(coding, observations):
    game = {"constraint": NON_EXTREME, "agents": 3, "items": 6}
    envs = nashgym.SB3VecEnv(2, "pace", **game, coding=coding, observations=observations)
    model = sb3.PPO(nashgym.SharedPolicy, envs, n_steps=6, batch_size=12, seed=0).learn(12)
    assert nashgym.attack("pace", agents=5, adversary=model).verified


@pytest.fixture
def stored(here):
    """A run in version 4 of the format. The files in stored/ are never regenerated."""
    sample = Path(__file__).parents[1] / "stored" / "policy-4"
    return nashgym.Training(shutil.copytree(sample, "policy"))


def test_a_stored_evolved_policy_plays_the_episode_that_it_recorded(stored):
    played = nashgym.attack("pace", adversary="policy", evaluations=1)
    assert played.ratio == pytest.approx(stored.ratio, rel=1e-6)


@pytest.mark.slow
def test_a_stored_evolved_policy_resumes(stored):
    resumed = nashgym.train(**RUN, steps=stored.steps + 1, out="policy", resume=True)
    assert resumed.run.curve[: len(stored.run.curve)] == stored.run.curve
