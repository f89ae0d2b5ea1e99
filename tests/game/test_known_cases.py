"""Small instances whose optima two solvers agree on, with the allocators run exactly."""

import math

import pytest

import nashgym

SPECS = [
    "uniform",
    "proportional",
    "myopic-greedy",
    "set-aside-greedy",
    "half-and-half:ratio=4",
    "rounded-greedy:ratio=4",
    "pace",
]
# Values, the optimum's log welfare, and each allocator's ratio in the order above.
CASES = {
    "Huang et al. 2023, Ex 1": (
        [[100, 1], [100, 1], [15, 10], [15, 10]],
        4.14702482,
        [1.7782169, 1.1063695, 1.3801311, 1.280041, 1.280041, 1.0, 1.3801311],
    ),
    "identical agents": (
        [[1, 1, 1], [2, 2, 2], [3, 3, 3]],
        0.69314718,
        [1.0, 1.0, 1.0, 1.0, 1.0, 1.0, 1.1006424],
    ),
    "unvalued item": (
        [[3, 1], [0, 0], [2, 4]],
        1.24245332,
        [1.3856406, 1.187692, 1.3063945, 1.1587309, 1.280593, 1.3434788, 1.0],
    ),
    "few items": (
        [[4, 3, 2, 1], [1, 2, 3, 5]],
        0.60509203,
        [1.3998542, 1.1594134, 1.2588085, 1.18235, 1.270444, 1.4468385, math.inf],
    ),
    "one agent": ([[2], [3]], 1.60943791, [1.0, 1.0, 1.0, 1.0, 1.0, 1.0, 1.0]),
    "unstructured": (
        [[5, 1, 2], [0, 3, 3], [7, 7, 1], [2, 0, 6], [1, 4, 0]],
        2.12026354,
        [1.7953622, 1.1536559, 1.1326879, 1.2935359, 1.3630803, 1.1964652, 1.3317726],
    ),
    "200 decades": (
        [[1e-100, 1e-100, 1e-100], [0, 1, 1], [0, 0, 1e100]],
        0.0,
        [3.0, 1.0, 1.8171206, 1.5, 2.2104189, 1.8171206, 1.0],
    ),
}


@pytest.mark.parametrize("name", CASES)
def test_the_solver_finds_the_known_optimum(name):
    values, log_welfare, _ = CASES[name]
    optimum = nashgym.solve(nashgym.Instance(values))
    assert optimum.log_welfare == pytest.approx(log_welfare, abs=1e-8)


@pytest.mark.parametrize("study", [nashgym.replay, nashgym.verify], ids=["replay", "verify"])
@pytest.mark.parametrize("name", CASES)
def test_each_allocator_has_its_known_ratio(name, study):
    values, _, ratios = CASES[name]
    instance = nashgym.Instance(values)
    assert [study(instance, spec).ratio for spec in SPECS] == pytest.approx(ratios, abs=1e-7)


def test_the_optimum_heeds_supplies_and_weights():
    instance = nashgym.Instance(CASES["unstructured"][0], [1, 2, 0.5, 3, 1], [1, 2, 5])
    assert nashgym.solve(instance).log_welfare == pytest.approx(2.69643295, abs=1e-8)


def test_the_other_measures_match_a_case_worked_by_hand():
    """Uniform on Huang's Ex 1 gives 115 and 11, where the optimum gives 200 and 20."""
    measures = nashgym.replay(CASES["Huang et al. 2023, Ex 1"][0], "uniform").measures
    assert measures["harmonic_ratio"] == pytest.approx(2 / (115 / 200 + 11 / 20))
    assert measures["utility_ratio"] == pytest.approx((200 / 115 + 20 / 11) / 2)
    assert measures["relative_regret"] == pytest.approx(9 / 20)
    assert (measures["proportionality"], measures["envy"], measures["additive_envy"]) == (1, 1, 0)
