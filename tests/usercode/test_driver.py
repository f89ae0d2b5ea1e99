"""The item-by-item driver on floats, against the referee, which plays batches in compiled code."""

import numpy as np
import pytest

import nashgym
from nashgym.allocators.base import ALLOCATORS
from nashgym.game.referee import play_instance
from nashgym.usercode.calls import Call, running
from nashgym.usercode.driver import play_stream
from nashgym.usercode.rules import as_rule
from tests.support import squares

SEED = 3
VALUES = [[5, 1, 2], [0, 0, 0], [0, 3, 3], [7, 7, 1], [2, 0, 6], [1, 4, 0]]
PREDICTIONS = [20, 10, 12]


def by_weight(values, utilities, weights):
    return nashgym.water_fill(values, utilities + 0.1, weights)


class TakesTurns(nashgym.Allocator):
    def start(self, setting):
        self.turn = 0

    def allocate(self, values, utilities):
        self.turn += 1
        return np.eye(len(values))[self.turn % len(values)]


class BatchedByPrediction(nashgym.Allocator):
    batched = True

    def start(self, setting):
        self.predictions = setting.predictions

    def allocate(self, values, utilities):
        bids = values / (self.predictions + utilities)
        return bids / bids.sum(axis=1, keepdims=True)


class Randomised(nashgym.Allocator):
    def start(self, setting):
        self.rng = setting.rng

    def allocate(self, values, utilities):
        return self.rng.dirichlet(np.ones(len(values)))


OWN = {
    "function": squares,
    "function of weights": by_weight,
    "class": TakesTurns,
    "object": TakesTurns(),
    "batched class": BatchedByPrediction,
    "randomised class": Randomised,
}
ALL = {name: name for name in ALLOCATORS.built_in} | OWN


def drive(allocator, weights=(1, 1, 1)):
    """Return the shares of each item, and the utilities after it."""
    with running(Call("allocator", "mine")) as pulse:
        steps = play_stream(
            as_rule(allocator),
            VALUES,
            items=len(VALUES),
            weights=np.array(weights, dtype=float),
            predictions=PREDICTIONS,
            rng=np.random.default_rng(SEED),
            pulse=pulse,
        )
        shares, utilities = zip(*steps, strict=True)
    return np.array(shares), np.array(utilities)


@pytest.mark.parametrize("weights", [(1, 1, 1), (1, 2, 5)])
@pytest.mark.parametrize("name", ALL)
def test_the_driver_gives_the_referees_shares(name, weights):
    instance = nashgym.Instance(VALUES, weights=weights, predictions=PREDICTIONS)
    refereed = play_instance(as_rule(ALL[name]), instance, SEED)
    shares, _ = drive(ALL[name], weights)
    assert shares == pytest.approx(refereed.shares[0], abs=1e-12)


def test_the_utilities_add_up_item_by_item():
    _, utilities = drive("uniform")
    assert utilities == pytest.approx(np.cumsum(VALUES, axis=0) / 3)


def test_an_item_that_nobody_values_costs_no_turn():
    shares, _ = drive(TakesTurns)
    assert shares[:3].tolist() == [[0, 1, 0], [0, 0, 0], [0, 0, 1]]


@pytest.mark.parametrize("written", [0, 1], ids=["values", "utilities"])
def test_a_rule_cannot_write_into_its_inputs(written):
    def writes(values, utilities):
        (values, utilities)[written][0] = 0

    with pytest.raises(nashgym.AllocatorError, match="item 1: wrote into its inputs"):
        drive(writes)


def test_an_answer_of_the_wrong_shape_is_blamed_on_its_item():
    def drops_zeros(values, utilities):
        return values[values > 0] / values.sum()

    with pytest.raises(nashgym.AllocatorError, match=r"item 3: returned shape \(2,\)"):
        drive(drops_zeros)
