"""A randomised rule's runs, and their mean."""

import numpy as np
import pytest

import nashgym
from nashgym.game.referee import play_instance
from nashgym.game.runs import MANY_RUNS, ONE_RUN, SEARCH_RUNS, Runs, RunsReferee
from nashgym.usercode.rules import as_rule

WORTH = np.array([[[1.0, 3.0], [2.0, 2.0]], [[4.0, 1.0], [1.0, 9.0]]])
PREDICTIONS = WORTH.sum(axis=1)
WEIGHTS = np.ones(2)


class Coin(nashgym.Allocator):
    """It gives each item to one of two agents, by a fair coin."""

    def start(self, setting):
        self.rng = setting.rng

    def allocate(self, values, utilities):
        return np.eye(2)[self.rng.integers(2)]


def test_each_instance_gets_the_mean_of_its_own_runs():
    """`proportional` draws nothing, so any number of its runs has the mean of one."""
    rule = as_rule("proportional")
    rng = np.random.default_rng(0)
    once = ONE_RUN.play(rule, WORTH, PREDICTIONS, WEIGHTS, rng)
    thrice = Runs(3).play(rule, WORTH, PREDICTIONS, WEIGHTS, rng)
    for field in ("worth", "shares", "utilities", "predictions"):
        assert getattr(thrice, field) == pytest.approx(getattr(once, field)), field


def test_a_fair_coin_gives_each_agent_half_of_its_total():
    """The standard deviation of a mean share is 1/64, so the slack is five of them."""
    play = Runs(1024).play_instance(as_rule(Coin), nashgym.Instance(WORTH[0]), seed=0)
    assert play.utilities[0] / PREDICTIONS[0] == pytest.approx([0.5, 0.5], abs=5 / 64)


def test_one_run_is_the_referees_play():
    rule = as_rule(Coin)
    instance = nashgym.Instance(np.ones((20, 2)))
    expected = play_instance(rule, instance, 4).shares
    assert np.array_equal(ONE_RUN.play_instance(rule, instance, 4).shares, expected)


def test_only_several_runs_mean_a_randomised_rule():
    assert [Runs(count).is_randomised for count in (1, 2)] == [False, True]


@pytest.mark.parametrize(("items", "count"), [(1, MANY_RUNS), (3000, 100), (10**6, SEARCH_RUNS)])
def test_a_longer_instance_gets_fewer_runs_but_never_too_few(items, count):
    """An estimate may make 300,000 calls."""
    assert Runs.for_estimate(items).count == count


def test_an_episodes_runs_draw_only_from_its_own_generator():
    def shares_of_the_last(seeds):
        batch = len(seeds)
        rngs = [np.random.default_rng(seed) for seed in seeds]
        referee = RunsReferee(Runs(8), as_rule(Coin), np.ones((batch, 2)), WEIGHTS, rngs, 10)
        return referee.offer(np.ones((batch, 10, 2)))[-1].tolist()

    assert shares_of_the_last([1, 2]) == shares_of_the_last([2]) != shares_of_the_last([1])


def test_the_referee_of_runs_pays_the_mean_shares():
    referee = RunsReferee(Runs(8), as_rule(Coin), PREDICTIONS, WEIGHTS, np.random.default_rng(0), 2)
    shares = referee.offer(WORTH)
    assert referee.utilities == pytest.approx((shares * WORTH).sum(axis=1))
