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


def test_attack_and_its_replay_agree(coin, cli):
    found = cli(f"attack {coin} --agents 2 --items 3 --evaluations 60 --json").json
    assert (found["estimate"], found["verified"]) == (True, False)
    assert found["ratio"] == pytest.approx(2, rel=0.08)
    assert cli(f"replay found.json --allocator {coin} --json").json["ratio"] == found["ratio"]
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


def test_sweeps_and_growth_label_it(coin):
    result = nashgym.sweep({"allocators": coin} | GAME, "out")
    assert result.rows[0]["ratio"] == pytest.approx(2, rel=0.08)
    assert "(an estimate)" in str(result)
    assert "an estimate" in str(nashgym.growth(coin, vary="agents=2", evaluations=20, out="g"))


def test_harden_learns_to_waste_nothing(coin):
    result = nashgym.harden(coin, tune={"bias": (0.2, 1)}, rounds=2, **GAME)
    assert result.parameters["bias"] > 0.95
    assert "an estimate" in str(result)
