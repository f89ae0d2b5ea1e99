"""A fair coin's mean shares are those of `uniform`, whose ratio is at most N."""

import random

import numpy as np
import pytest

import nashgym

COIN = "def coin(v, u, bias=1.0): return np.eye(len(v))[np.random.randint(len(v))] * bias"
GAME = {"agents": 2, "items": 3, "evaluations": 60}


@pytest.fixture
def coin(source_file):
    return f"{source_file(COIN)}:coin"


@pytest.fixture
def found(coin, cli):
    return cli(f"attack {coin} --agents 2 --items 3 --evaluations 60 --json").json


def test_an_attack_gives_an_estimate_and_no_proof(found):
    assert (found["estimate"], found["verified"]) == (True, False)


def test_an_attack_finds_the_ratio_of_the_mean_shares(found):
    assert found["ratio"] == pytest.approx(2, rel=0.08)


def test_attack_and_its_replay_agree(found, coin, cli):
    assert cli(f"replay found.json --allocator {coin} --json").json["ratio"] == found["ratio"]


def test_compare_labels_an_estimate(found, coin, cli):
    assert "(an estimate)" in cli(f"compare found.json --allocator {coin}").out


def test_a_seed_still_gives_one_run(coin):
    assert set(nashgym.replay(np.ones((4, 2)), coin, seed=1).shares.flat) == {0, 1}


def test_chance_that_shows_only_on_ties_is_noticed():
    def highest(values, utilities):
        winners = np.flatnonzero(values == values.max())
        return np.eye(len(values))[winners[random.SystemRandom().randrange(len(winners))]]

    assert nashgym.attack(
        highest, objective="p-mean:p=1", adversary="random", **GAME
    ).replay.estimate


def test_simplify_keeps_the_mean_ratio(coin):
    simple = nashgym.simplify([[1, 0], [0.02, 0.01], [0, 1]], coin)
    assert (simple.instance.items, simple.replay.estimate) == (2, True)
    assert simple.ratio == pytest.approx(2, rel=0.08)


def test_a_sweep_gives_the_mean_ratio_as_an_estimate(coin):
    result = nashgym.sweep({"allocators": coin} | GAME, "out")
    assert result.rows[0]["ratio"] == pytest.approx(2, rel=0.08)
    assert "(an estimate)" in str(result)


def test_growth_labels_an_estimate(coin):
    assert "an estimate" in str(nashgym.growth(coin, vary="agents=2", evaluations=20, out="g"))


def test_harden_learns_to_waste_nothing(coin):
    result = nashgym.harden(coin, tune={"bias": (0.2, 1)}, rounds=2, **GAME)
    assert result.parameters["bias"] > 0.95
    assert "an estimate" in str(result)


RARE_DRAWS = {
    "random": "random.random()",
    "numpy": "np.random.random()",
    "kept": "kept.random()",
    "new": "np.random.default_rng().random()",
    "new Random": "random.Random().random()",
}


@pytest.fixture(params=RARE_DRAWS)
def rarely_random(request, source_file):
    source_file(f"""
        import random
        kept = np.random.default_rng(0)
        def rule(v, u): return np.eye(2)[int({RARE_DRAWS[request.param]} < 0.02)]""")
    return "mine.py:rule"


def test_a_rare_draw_gives_an_estimate(rarely_random):
    """The second agent gets each of two items with chance 0.02; the optimum gives it one."""
    replay = nashgym.replay(np.ones((2, 2)), rarely_random)
    assert replay.estimate
    assert replay.ratio == pytest.approx((1.96 * 0.04) ** -0.5, rel=0.6)


def test_a_rare_draw_is_no_proof(rarely_random):
    assert not nashgym.verify(np.ones((2, 2)), rarely_random).passed


def test_a_draw_that_decides_nothing_is_a_caveat():
    def highest(values, utilities):
        return np.eye(len(values))[random.choice(np.flatnonzero(values == values.max()).tolist())]

    check = nashgym.verify([[2, 1], [1, 2]], highest)
    assert (check.passed, check.replay.estimate) == (True, False)
    assert "draws random numbers" in check.caveats[0]


@pytest.mark.slow
def test_training_is_paid_and_reported_on_the_mean(coin):
    """The ratio of `uniform` is at most 2, and a single run of two items often starves."""
    run = nashgym.train(coin, agents=2, items=2, steps=500, out="out")
    assert 1 <= run.ratio < 2.2
    assert str(run).count("(an estimate)") == 2
