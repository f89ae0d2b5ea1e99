import cvxpy as cp
import numpy as np
import pytest

import nashgym
from experiments.random_instances import KINDS, random_weights, random_worth
from nashgym import Instance
from nashgym.numeric.solvers import batch
from nashgym.numeric.solvers.optimum import budgets_of
from tests.support import random_instances


def assert_certified(instance, optimum):
    """Feasibility and weak duality, recomputed here from the public result alone."""
    budgets = budgets_of(instance.weights)
    assert (optimum.allocation >= 0).all()
    assert (optimum.allocation.sum(axis=1) <= instance.supplies * (1 + 1e-12)).all()
    assert (optimum.allocation * instance.values).sum(axis=0) == pytest.approx(
        optimum.utilities, rel=1e-9
    )
    bids = instance.worth * (budgets / optimum.utilities)
    assert np.log(bids.max(axis=1).sum()) < 1e-3  # utilities are good to the root of the gap
    assert optimum.prices @ instance.supplies == pytest.approx(1, abs=1e-4)
    assert optimum.gap <= 1e-9


@pytest.mark.parametrize("instance", list(random_instances(12, ("dense", "sparse", "tied"))))
def test_it_agrees_with_cvxpy(instance):
    amounts = cp.Variable(instance.values.shape, nonneg=True)
    utilities = cp.sum(cp.multiply(amounts, instance.values), axis=0)
    supply = cp.sum(amounts, axis=1) <= instance.supplies
    problem = cp.Problem(cp.Maximize(budgets_of(instance.weights) @ cp.log(utilities)), [supply])
    problem.solve(solver=cp.CLARABEL)
    optimum = nashgym.solve(instance)
    assert optimum.log_welfare == pytest.approx(problem.value, abs=1e-6)
    assert optimum.prices == pytest.approx(supply.dual_value, abs=1e-3)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize(
    ("items", "agents"), [(1, 1), (8, 4), (3, 40), (700, 7), (12, 500), (9000, 3)]
)
def test_every_kind_and_shape_is_certified(kind, items, agents):
    rng = np.random.default_rng([items, agents])
    for worth in random_worth(kind, (3, items, agents), rng):
        instance = Instance(worth, weights=random_weights(agents, rng))
        assert_certified(instance, nashgym.solve(instance))


def test_pivoting_and_the_interior_point_method_agree(monkeypatch):
    instances = list(random_instances(70))
    by_pivoting = [nashgym.solve(instance).log_welfare for instance in instances]
    monkeypatch.setattr(batch, "_pivoting_work", lambda items, agents: 0)
    monkeypatch.setattr(batch, "_VERTEX_WORK", 0)
    assert [nashgym.solve(i).log_welfare for i in instances] == pytest.approx(by_pivoting, abs=2e-9)


@pytest.mark.parametrize("seed", range(4))
def test_repeating_items_and_agents_scales_the_optimal_utilities(seed):
    # Derived: k copies of each item multiply all utilities by k, and clones divide by weight.
    rng = np.random.default_rng(seed)
    values, weights = rng.random((6, 4)), rng.uniform(1, 9, (4, 10))
    small = nashgym.solve(Instance(values, weights=weights.sum(axis=1)))
    large = Instance(values.repeat(30, axis=0).repeat(10, axis=1), weights=weights.ravel())
    optimum = nashgym.solve(large)
    expected = 30 * small.utilities[:, None] * weights / weights.sum(axis=1, keepdims=True)
    assert optimum.utilities == pytest.approx(expected.ravel(), rel=1e-9)
    assert_certified(large, optimum)


def test_scaling_an_agent_moves_the_log_by_its_weight():
    for instance in random_instances(40):
        scaled = instance.replace(values=instance.values * np.r_[7.5, np.ones(instance.agents - 1)])
        moved = nashgym.solve(scaled).log_welfare - nashgym.solve(instance).log_welfare
        assert moved == pytest.approx(budgets_of(instance.weights)[0] * np.log(7.5), abs=2e-9)


def test_a_batch_equals_its_members():
    worth, budgets = random_worth("sparse", (50, 6, 4), np.random.default_rng(0)), np.full(4, 0.25)
    alone = [batch.solve_batch(member[None], budgets).utilities[0] for member in worth]
    assert np.array_equal(batch.solve_batch(worth, budgets).utilities, alone)


def test_it_raises_when_it_cannot_certify(monkeypatch):
    monkeypatch.setattr(batch, "_pivoting_work", lambda items, agents: 0)
    monkeypatch.setattr(batch, "_VERTEX_WORK", 0)
    monkeypatch.setattr("nashgym.numeric.solvers.interior_point._MAX_ITERATIONS", 2)
    with pytest.raises(nashgym.SolverError, match="duality gap"):
        nashgym.solve(Instance([[5, 1], [2, 3], [1, 1]]))
