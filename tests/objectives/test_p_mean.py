import math

import gymnasium as gym
import numpy as np
import pytest

import nashgym
from experiments.random_instances import KINDS, random_weights, random_worth
from experiments.rival_solvers import cvxpy_solve
from nashgym import Instance
from nashgym.numeric.solvers.optimum import budgets_of
from nashgym.numeric.solvers.p_mean import solve_p_mean
from nashgym.objectives import PMean
from tests.support import random_instances


def mean(utilities, budgets, p):
    return (budgets @ utilities**p) ** (1 / p)


def ratio(instance, allocator, p):
    return nashgym.replay(instance, allocator, objective=f"p-mean:p={p}").ratio


@pytest.mark.parametrize("p", [1, 0.5, -0.5, -2])
def test_it_agrees_with_cvxpy_with_weights_and_supplies(p):
    for instance in random_instances(6, ("dense", "sparse")):
        budgets = budgets_of(instance.weights)
        worth = instance.worth
        best = (cvxpy_solve(worth, budgets, p)[0].clip(min=0) * worth).sum(axis=0)
        got = nashgym.replay(instance, "uniform").utilities
        expected = mean(best, budgets, p) / mean(got, budgets, p)
        assert ratio(instance, "uniform", p) == pytest.approx(expected, rel=1e-5)


@pytest.mark.parametrize("p", [0.999, 0.5, -1e-9, -2, -50, -1e6, -1e100])
def test_awkward_instances_are_certified(p):
    rng = np.random.default_rng(0)
    for kind in KINDS:
        worth = random_worth(kind, (20, 12, 5), rng)
        budgets = budgets_of(random_weights(5, rng))
        optima = solve_p_mean(worth, budgets, p)
        assert optima.gaps.max() <= 1e-9
        assert 0 <= optima.shares.min() <= optima.shares.sum(axis=2).max() <= 1 + 1e-15


@pytest.mark.parametrize("p", [0.5, -2, -50])
@pytest.mark.parametrize("decades", [0, 3, 100])
def test_one_item_has_a_closed_form_at_any_scale(p, decades):
    # Shares go as v^(p/(1-p)), so the optimum is (Σ v^(p/(1-p)))^((1-p)/p) / N^(1/p).
    logs = np.array([0, 0.4, 1]) * decades * math.log(10)
    best = np.logaddexp.reduce(logs * p / (1 - p)) * (1 - p) / p
    got = np.logaddexp.reduce(logs * p) / p - math.log(3)
    check = nashgym.verify([np.exp(logs)], "uniform", objective=f"p-mean:p={p}")
    assert check.passed
    assert -1e-9 < math.log(check.ratio) - (best - got) < 1e-12


def test_a_long_stream_is_certified():
    worth = np.random.default_rng(0).random((1, 6000, 3)) * [1, 30, 1e-3]
    for p in (0.5, -50):
        assert solve_p_mean(worth, np.full(3, 1 / 3), p).gaps[0] <= 1e-9


@pytest.mark.parametrize("p", [0.999, 0.5, 0, -2, -50])
@pytest.mark.parametrize(("items", "agents", "copies"), [(8, 4, 400), (4, 120, 10)])
def test_ties_need_no_pivot_each(p, items, agents, copies, monkeypatch):
    # Copies of the items multiply the optimum by their number, and the few are solved by pivoting.
    rng = np.random.default_rng(0)
    worth = rng.random((1, items, agents)) * 10 ** rng.uniform(0, 2, agents)
    budgets = rng.dirichlet(np.ones(agents))
    expected = solve_p_mean(worth, budgets, p).log_welfare + math.log(copies)
    monkeypatch.setattr("nashgym.numeric.solvers.p_mean._PIVOTS_A_NODE", 0)
    monkeypatch.setattr("nashgym.numeric.solvers.p_mean._SMALL", 0)
    optima = solve_p_mean(np.tile(worth, (1, copies, 1)), budgets, p)
    assert optima.log_welfare == pytest.approx(expected, abs=1e-9)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("p", [-1e4, -1e100])
def test_pivoting_finishes_what_the_interior_point_method_cannot(p):
    rng = np.random.default_rng(0)
    for kind in KINDS:
        worth = random_worth(kind, (2, 3, 700), rng) * 10 ** rng.uniform(-50, 50, 700)
        assert solve_p_mean(worth, budgets_of(random_weights(700, rng)), p).gaps.max() <= 1e-9


@pytest.mark.parametrize("p", [0, 1e-300, 1e-12, -1e-12])
def test_it_is_continuous_through_nash(p):
    for instance in random_instances(6, ("dense", "sparse")):
        nash = nashgym.replay(instance, "uniform", objective="nash")
        assert ratio(instance, "uniform", p) == pytest.approx(nash.ratio, rel=1e-9)


def test_it_tends_to_maxmin():
    for instance in random_instances(6, ("dense", "sparse")):
        maxmin = nashgym.replay(instance, "uniform", objective="maxmin")
        assert ratio(instance, "uniform", -1e9) == pytest.approx(maxmin.ratio, rel=1e-5)


def test_above_0_an_agent_with_nothing_leaves_the_ratio_finite():
    # At p = 1/2 the halves give 1/2, and all to one gives 1/4.
    check = nashgym.verify([[1, 1]], "utilitarian", objective="p-mean:p=0.5")
    assert (check.passed, check.starved, check.ratio) == (True, [1], pytest.approx(2))


def test_below_0_an_agent_with_nothing_makes_the_ratio_infinite():
    assert ratio([[1, 1]], "utilitarian", -0.5) == math.inf


def test_above_0_the_ratio_is_infinite_if_nobody_gets_anything():
    assert ratio([[1, 1]], lambda values, utilities: 0 * values, 0.5) == math.inf


@pytest.fixture
def utilitarian_replay():
    return nashgym.replay([[3, 1]], "uniform", objective="p-mean:p=1")


def test_a_replay_has_the_objectives_own_optimum(utilitarian_replay):
    assert utilitarian_replay.hindsight.shares.tolist() == [[1, 0]]


def test_who_lost_is_measured_against_that_optimum(utilitarian_replay):
    assert "Worst off is agent 1, with 50%" in str(utilitarian_replay)


def test_a_page_names_the_objective(utilitarian_replay, here):
    page = nashgym.report.write_report(utilitarian_replay, "page.html")
    assert "p-mean ratio" in page.read_text().lower()


@pytest.mark.parametrize("p", ["1.5", "nan", "-inf", "half"])
def test_a_bad_p_is_named(p, cli):
    for command in ("attack uniform --objective p-mean:p=", "attack p-greedy:p="):
        outcome = cli(command + p)
        assert outcome.status == 2
        assert "p must be" in outcome.err


@pytest.mark.parametrize("reward", ["dense", "final"])
def test_the_env_pays_it(reward):
    env = gym.make("nashgym/Adversary-v0", objective="p-mean:p=-2", reward=reward)
    env.reset()
    actions = np.random.default_rng(0).uniform(-1, 0.5, (8, 4)).astype(np.float32)
    paid = sum(env.step(action)[1] for action in actions)
    assert math.exp(paid) == pytest.approx(ratio(env.unwrapped.instance, "set-aside-greedy", -2))


@pytest.fixture(scope="module")
def lopsided():
    return nashgym.attack("uniform", "free", 3, 1, objective=PMean(1), evaluations=3000)


def test_search_uses_the_scale_of_one_agent(lopsided):
    # Uniform loses a factor N of the utilitarian optimum on one item, if only one agent counts.
    assert lopsided.ratio == pytest.approx(3, rel=1e-3)


def test_simplify_keeps_the_scale_of_one_agent(lopsided):
    assert nashgym.simplify(lopsided.instance).ratio > 2.97


def test_a_large_game_is_climbed_for_its_own_mean():
    game = {"agents": 16, "items": 32, "evaluations": 1500}
    own = nashgym.attack("set-aside-greedy", objective="p-mean:p=-4", **game)
    other = nashgym.attack("set-aside-greedy", **game).instance
    assert own.verified
    assert own.ratio > ratio(Instance(other.values), "set-aside-greedy", -4)
