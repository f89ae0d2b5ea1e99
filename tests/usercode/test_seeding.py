"""One seed gives one result, whichever global generator a rule draws from."""

import cProfile
import pickle
import random
import secrets

import gymnasium as gym
import numba
import numpy as np
import pytest
import torch

import nashgym
from nashgym.usercode.seeds import seeded_globals
from tests.support import python

ID = "nashgym/Adversary-v0"
GAME = {"agents": 2, "items": 3}
VALUES = [[1, 2], [2, 1], [1, 1]]


@numba.njit
def numba_numpy():
    return abs(np.random.normal()) % 1  # noqa: NPY002


@numba.njit
def numba_random():
    return random.random()


@numba.njit
def seed_numba(seed):
    np.random.seed(seed)  # noqa: NPY002
    random.seed(seed)


DRAWS = {
    "random": lambda: random.random(),
    "numpy": lambda: abs(np.random.normal()) % 1,  # noqa: NPY002
    "torch": lambda: float(torch.rand(1)),
    "numpy in numba": numba_numpy,
    "random in numba": numba_random,
}


def seed_the_caller(seed):
    for seed_one in (random.seed, np.random.seed, torch.manual_seed, seed_numba):
        seed_one(seed)


def draw_from_all():
    return [draw() for draw in DRAWS.values()]


def rule_on(draw):
    def rule(values, utilities):
        share = draw()
        return [share, 1 - share]

    return rule


def single_env(rule, seed):
    env = gym.make(ID, allocator=rule, **GAME)
    env.reset(seed=seed)
    return [env.step(np.full(2, 0.3))[0].tolist() for _ in range(3)]


def vector_env(rule, seed):
    envs = gym.make_vec(ID, 2, allocator=rule, **GAME)
    envs.reset(seed=seed)
    return [envs.step(np.full((2, 2), 0.3))[0].tolist() for _ in range(6)]


def sb3_env(rule, seed):
    envs = nashgym.SB3VecEnv(2, rule, **GAME)
    envs.seed(seed)
    envs.reset()
    return [envs.step(np.full((2, 2), 0.3))[0].tolist() for _ in range(5)]


def replay(rule, seed):
    return nashgym.replay(VALUES, rule, seed=seed).to_json()


def attack(rule, seed):
    found = nashgym.attack(rule, adversary="random", evaluations=4, seed=seed, **GAME)
    return found.replay.to_json()


PLAYS = [single_env, vector_env, sb3_env, replay, attack]


@pytest.mark.parametrize("source", DRAWS)
@pytest.mark.parametrize("play", PLAYS)
def test_the_seed_alone_decides_the_result(play, source):
    rule = rule_on(DRAWS[source])
    seed_the_caller(1)
    first = play(rule, 5)
    seed_the_caller(2)
    assert play(rule, 5) == first != play(rule, 6)


@pytest.mark.parametrize("play", PLAYS)
def test_the_callers_generators_are_left_as_they_were(play):
    """The first draws leave a normal variate waiting, in NumPy and in Numba."""
    seed_the_caller(1)
    expected = [draw_from_all(), draw_from_all()]
    seed_the_caller(1)
    first = draw_from_all()
    play(rule_on(lambda: np.mean(draw_from_all())), 5)
    assert [first, draw_from_all()] == expected


@pytest.mark.slow
def test_a_seed_decides_a_training_run(here):
    rule = rule_on(lambda: np.mean(draw_from_all()))
    recipe = {"envs": 2, "layers": [4]}
    ratios = []
    for out in ("a", "b"):
        seed_the_caller(ord(out))
        ratios.append(nashgym.train(rule, **GAME, steps=12, recipe=recipe, out=out).ratio)
    assert ratios[0] == ratios[1]


@pytest.mark.slow
@pytest.mark.parametrize("source", ["torch", "numpy in numba"])
def test_compare_and_sweep_repeat(source, source_file):
    draws = {
        "torch": "lambda: float(torch.rand(1))",
        "numpy in numba": "numba.njit(lambda: np.random.random())",
    }
    source_file(f"""
        import numba, torch
        draw = {draws[source]}
        def rule(values, utilities): return np.array([draw(), draw()]) / 2""")
    plan = {"allocators": "mine.py:rule", "adversaries": "random", "evaluations": 4} | GAME
    ratios = []
    for out in ("a", "b"):
        seed_the_caller(ord(out))
        compared = nashgym.compare(VALUES, "mine.py:rule").ratios["mine.py:rule"]
        ratios.append((compared, nashgym.sweep(plan, out).rows[0]["ratio"]))
    assert ratios[0] == ratios[1]


def test_numpy_and_numba_do_not_draw_the_same_numbers():
    with seeded_globals(0):
        assert len(set(draw_from_all())) == len(DRAWS)


def test_an_envs_next_episode_draws_afresh():
    observations = sb3_env(rule_on(DRAWS["numpy"]), 0)
    assert observations[0] != observations[3]


def test_a_rule_that_seeds_itself_plays_in_the_env_as_in_a_replay():
    class SelfSeeded:
        def start(self, setting):
            seed_the_caller(7)

        def allocate(self, values, utilities):
            return rule_on(lambda: np.mean(draw_from_all()))(values, utilities)

    env = gym.make(ID, allocator=SelfSeeded, **GAME).unwrapped
    env.reset(seed=0)
    rewards = [env.step(np.full(2, 0.3))[1] for _ in range(3)]
    replayed = nashgym.replay(env.instance, SelfSeeded, seed=1)
    assert sum(rewards) == pytest.approx(replayed.log_ratio)


def drawing_rule(values, utilities):
    return rule_on(DRAWS["torch"])(values, utilities)


def test_a_pickled_env_goes_on_with_the_same_draws():
    env = gym.make(ID, allocator=drawing_rule, **GAME).unwrapped
    env.reset(seed=0)
    env.step(np.full(2, 0.3))
    env.reset()
    twin = pickle.loads(pickle.dumps(env))
    assert np.array_equal(twin.step(np.full(2, 0.3))[0], env.step(np.full(2, 0.3))[0])


LATE_TORCH = """
import gymnasium as gym, numpy as np, nashgym
def rule(values, utilities):
    import torch
    share = float(torch.rand(1))
    return [share, 1 - share]
"""


@pytest.mark.slow
def test_the_play_that_imports_torch_is_seeded_too():
    code = f"""{LATE_TORCH}
env = gym.make("{ID}", allocator=rule, agents=2)
for _ in range(2):
    env.reset(seed=0)
    print(env.step(np.full(2, 0.3))[0].tolist())"""
    result = python(code)
    assert result.returncode == 0, result.stderr
    first, again = result.stdout.splitlines()
    assert first == again


@pytest.mark.slow
def test_importing_torch_in_a_call_is_no_hang_under_stress():
    code = f"{LATE_TORCH}print(nashgym.stress(rule, cases=[np.eye(2)], patience=0.5).passed)"
    result = python(code)
    assert result.stdout == "True\n", result.stderr


KEPT = np.random.default_rng()
UNSEEDED = {
    "new generator": lambda: np.random.default_rng().random(),
    "new Random": lambda: random.Random().random(),
    "secrets": lambda: secrets.randbelow(1000) / 1000,
    "kept": lambda: KEPT.random(),
}
STUDIES = {
    "replay": lambda rule: nashgym.replay(VALUES, rule),
    "one run": lambda rule: nashgym.replay(VALUES, rule, seed=1),
    "attack": lambda rule: nashgym.attack(rule, adversary="random", evaluations=4, **GAME),
    "compare": lambda rule: nashgym.compare(VALUES, [rule]),
    "stress": lambda rule: nashgym.stress(rule, cases=[VALUES]),
}
# `stress` starts processes, and so does `compare`.
STUDY_NAMES = [
    pytest.param(name, marks=pytest.mark.slow) if name in ("stress", "compare") else name
    for name in STUDIES
]


@pytest.mark.parametrize("source", UNSEEDED)
@pytest.mark.parametrize("study", STUDY_NAMES)
def test_an_unseeded_rule_is_told_how_to_seed_it(study, source):
    text = str(STUDIES[study](rule_on(UNSEEDED[source])))
    assert "does not repeat" in text
    assert "setting.rng" in text


@pytest.mark.parametrize("study", STUDY_NAMES)
@pytest.mark.slow
def test_a_seeded_rule_is_not_told_so(study):
    """A `RandomState` takes the system's entropy before it takes its seed."""
    rule = rule_on(lambda: np.random.RandomState(random.randrange(99)).random())
    assert "does not repeat" not in str(STUDIES[study](rule))


@pytest.mark.parametrize("source", DRAWS | UNSEEDED)
@pytest.mark.slow
def test_a_rare_draw_is_no_fault_under_stress(source):
    """Agent 1 gets 0.49 of each item on average, so the ratio on the diagonal is about 2."""
    draw = (DRAWS | UNSEEDED)[source]
    rule = rule_on(lambda: 0.0 if draw() < 0.02 else 0.5)
    assert nashgym.stress(rule, cases=[np.eye(2)] * 10, max_ratio=2.1).passed


def test_a_rare_draw_is_noticed_under_a_profiler():
    rule = rule_on(lambda: 0.1 if UNSEEDED["secrets"]() < 0.02 else 0.5)
    with cProfile.Profile():
        assert nashgym.replay(VALUES, rule).estimate


@pytest.mark.slow
def test_secrets_stay_unpredictable_under_stress(here):
    def rule(values, utilities):
        with (here / "tokens").open("a") as tokens:
            print(secrets.token_hex(), file=tokens)
        return values / values.sum()

    nashgym.stress(rule, cases=[VALUES])
    tokens = (here / "tokens").read_text().split()
    assert len(set(tokens)) == len(tokens) > 0
