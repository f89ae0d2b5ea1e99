"""A network's rule in plain NumPy, in compiled code and on intervals, and its derivatives."""

import numpy as np
import pytest
from gmpy2 import mpq

import nashgym
from nashgym import Instance
from nashgym.allocators.learned import NetworkRule
from nashgym.allocators.network_file import HomeGame
from nashgym.numeric.enclosed_arrays import enclosed_images, enclosed_product
from nashgym.numeric.exact_number import exact_array, number_between
from nashgym.numeric.meter import metered
from nashgym.numeric.network import INPUTS, Network, soft_exp, soft_log, softsign
from nashgym.numeric.network_gradient import NetworkPlay
from nashgym.usercode.rules import Rule
from tests.allocators.checks import GRADED, TWO_ITEMS, assert_bounds, assert_trace
from tests.support import random_instances

HOME = HomeGame("free", "nash", None, "announced", [[2, 2]])
TOTALS = pytest.mark.parametrize("totals", [(1.0, 1.0), (0.5, 2.0), None])


def random_network(totals, spread=0.3):
    rng = np.random.default_rng(0)
    first, second = rng.normal(0, spread, (INPUTS, 7)), rng.normal(0, spread, (3, 4))
    return Network(first, second, np.array([0.3, -3]), totals)


def rule_of(network):
    return Rule("network", NetworkRule(network, HOME))


def test_trace_of_a_network_whose_factors_are_all_one():
    """Half is the reserve. The rests are 1 and 3, and count as owed and as room, so the bases are
    1/2 + 1 and 1/2 + 3, and the first agent fills alone. Then they are 7/4 and 5/4, over values 1
    and 3, and the second agent does."""
    network = Network(np.zeros((INPUTS, 5)), np.zeros((1, 4)), np.zeros(2), (1.0, 1.0))
    assert_trace(rule_of(network), TWO_ITEMS, [[3 / 4, 1 / 4], [1 / 4, 3 / 4]])


@TOTALS
def test_the_compiled_play_is_the_exact_one(totals):
    rule = rule_of(random_network(totals))
    for instance in random_instances(6, ("dense", "sparse", "wide-sparse")):
        check = nashgym.verify(instance, rule)
        assert (check.problems, check.disagreement, check.exact_play) == ([], None, True)


@TOTALS
def test_both_derivatives_are_those_of_central_differences(totals):
    rng = np.random.default_rng(1)
    network = random_network(totals, spread=0.1)
    values = rng.random((2, 6, 4)) * (rng.random((2, 6, 4)) < 0.8) / 3
    told, budgets = np.full((2, 4), 1.1), rng.dirichlet(np.full(4, 9))
    slopes, mix, step = rng.random((2, 4)), np.array([1, 0.5]), 1e-6
    in_logs, in_parameters = NetworkPlay(network, values, told, budgets).pull_back(slopes, mix)

    def rise(in_values, in_weights):
        ends = []
        for side in (step, -step):
            moved = network.with_parameters(network.parameters + side * in_weights)
            play = NetworkPlay(moved, values * np.exp(side * in_values), told, budgets)
            ends.append((play.utilities * slopes).sum(axis=1))
        return (ends[0] - ends[1]) / (2 * step)

    direction = rng.normal(size=values.shape)
    assert rise(direction, 0) == pytest.approx((in_logs * direction).sum(axis=(1, 2)), rel=1e-6)
    direction = rng.normal(size=in_parameters.shape)
    assert rise(0, direction) @ mix == pytest.approx(in_parameters @ direction, rel=1e-6)


def test_it_treats_agents_alike():
    values = np.random.default_rng(2).random((9, 5))
    weights, order = np.array([1, 2, 3, 4, 5]), [3, 0, 4, 2, 1]
    shares = nashgym.replay(Instance(values, weights=weights), "learned").shares
    shuffled = nashgym.replay(Instance(values[:, order], weights=weights[order]), "learned")
    assert shuffled.shares == pytest.approx(shares[:, order])


@pytest.mark.parametrize("error", [1e-250, 1e-9, 1e9, 1e250])
def test_a_wrong_prediction_starves_nobody_and_wastes_nothing(error):
    played = nashgym.replay(Instance(np.ones((5, 3)), predictions=[5 * error, 5, 5]), "learned")
    assert (played.starved, played.shares.sum(axis=1)) == ([], pytest.approx(np.ones(5)))


@TOTALS
@pytest.mark.parametrize(
    "instance",
    [
        Instance([[1, 0, 0], [0, 1e-250, 1e-260], [1, 0, 0]], predictions=[1, 1, 1]),
        Instance([[1, 2, 3], [3, 1, 1], [1, 3, 2]], predictions=[1e-250, 1e-260, 1]),
    ],
)
def test_floats_play_as_exact_numbers_do_far_from_the_predictions(totals, instance):
    rule = rule_of(random_network(totals))
    check = nashgym.verify(instance, rule)
    assert float(check.lower_bound) == pytest.approx(nashgym.replay(instance, rule).ratio, rel=1e-6)


def test_widths_that_are_far_apart_still_give_out_exactly_the_item():
    rule = rule_of(random_network((1.0, 1.0), spread=30))
    shares = nashgym.replay(np.random.default_rng(3).random((40, 6)), rule).shares
    assert shares.sum(axis=1) == pytest.approx(np.ones(40), abs=1e-11)


def test_the_shipped_network_is_the_one_that_stored_instances_were_found_against():
    """Files record no digest of it, so a better network must ship under another name."""
    assert nashgym.allocators.Learned().digest == "c130b52e15e3"


def test_it_claims_no_guarantee():
    assert_bounds("learned", GRADED, [])


def test_search_finds_less_against_it_than_against_outlook():
    found, rival = (nashgym.attack(spec, evaluations=10_000) for spec in ("learned", "outlook"))
    assert found.verified and found.ratio < rival.ratio - 0.03


@pytest.mark.parametrize(
    ("function", "x", "image"),
    [
        (soft_log, mpq(81) - mpq(1, 32), mpq(4)),  # 8 - 16 / (1 + 3)
        (soft_log, mpq(16, 81) - mpq(1, 32), mpq(-8, 5)),
        (soft_exp, mpq(4, 3), mpq(256, 81)),
        (soft_exp, mpq(-8), mpq(1, 81)),
        (softsign, mpq(-1, 2), mpq(-1, 3)),
    ],
)
def test_an_image_encloses_its_rational_value_narrowly(function, x, image):
    with metered(1e6, bits=100):
        (found,) = enclosed_images(function, exact_array([x]))
    assert image - mpq(1, 2**90) < mpq(found.low) < image < mpq(found.high) < image + mpq(1, 2**90)


def test_a_product_takes_each_weights_own_end():
    """For x in [1, 2] and y = 1/3, x - 3y + 1 is from 1 to 2, and -2x + y is from -11/3 to -5/3."""
    with metered(1e6, bits=100):
        rows = np.array([[number_between(mpq(1), mpq(2)), number_between(mpq(1, 3), mpq(1, 3))]])
        found = enclosed_product(rows, np.array([[1.0, -2], [-3, 1]]), np.array([[1.0, 0]]))
    for number, (low, high) in zip(found[0], [(1, 2), (mpq(-11, 3), mpq(-5, 3))], strict=True):
        assert 0 <= low - mpq(number.low) < 2**-90 and 0 <= mpq(number.high) - high < 2**-90
