"""What holds of every registered allocator."""

import numpy as np
import pytest

import nashgym
from experiments.random_instances import random_worth
from nashgym.game.referee import Referee, play_batch
from nashgym.usercode.rules import as_rule
from tests.support import ALLOCATOR_SPECS, CONSTRAINT_SPECS, random_instances

pytestmark = pytest.mark.parametrize("spec", ALLOCATOR_SPECS)
RNG = np.random.default_rng(0)
WORTH = random_worth("sparse", (12, 7, 3), RNG)
TOLD, WEIGHTS = WORTH.sum(axis=1) * 1.3, np.array([1.0, 2.0, 1.5])


def shares_of(spec, worth=WORTH, told=TOLD):
    return play_batch(as_rule(spec), np.array(worth), np.array(told), WEIGHTS, RNG).shares


def test_answers_never_depend_on_later_items(spec):
    referee = Referee(as_rule(spec), TOLD, WEIGHTS, RNG, items=7)
    one_by_one = [referee.offer(WORTH[:, [item]].copy()) for item in range(7)]
    assert np.concatenate(one_by_one, axis=1) == pytest.approx(shares_of(spec), abs=1e-14)


def test_a_batch_equals_its_members(spec):
    alone = [shares_of(spec, WORTH[[m]], TOLD[[m]])[0] for m in range(len(WORTH))]
    assert np.array(alone) == pytest.approx(shares_of(spec), abs=1e-14)


def test_items_that_nobody_values_change_nothing(spec):
    padded = shares_of(spec, np.insert(WORTH, [0, 3], 0, axis=1))
    assert not padded[:, [0, 4]].any()
    assert np.delete(padded, [0, 4], axis=1) == pytest.approx(shares_of(spec), abs=1e-14)


def test_every_valued_item_is_given_out(spec):
    for instance in random_instances(28):
        given = nashgym.replay(instance, spec).shares.sum(axis=1)
        assert given == pytest.approx(instance.values.any(axis=1).astype(float))


def test_declared_traits(spec):
    player = as_rule(spec).new()
    shares = shares_of(spec)
    scale = np.array([64, 1, 1 / 128])
    rescaled = shares_of(spec, WORTH * scale, TOLD * scale)
    assert_declares(player, "whole_items", set(shares.flat) <= {0, 1}, "every share is 0 or 1")
    assert_declares(
        player, "scale_free", np.allclose(rescaled, shares), "rescaling an agent changes no share"
    )
    # A rule may read predictions and happen to play alike here, so only one way is checked.
    if not np.array_equal(shares_of(spec, told=TOLD * scale), shares):
        assert_declares(player, "needs_predictions", True, "other predictions give other shares")


def assert_declares(player, trait, is_seen, meaning):
    assert getattr(player, trait) == is_seen, (
        f"Declare `{trait} = {is_seen}` in the class {type(player).__name__}. The trait means that "
        f"{meaning}, and in this test's play that is {'so' if is_seen else 'not so'}."
    )


def test_float_and_exact_play_agree(spec):
    for instance in random_instances(9, ("dense", "sparse", "wide-sparse")):
        assert nashgym.verify(instance, spec).problems == []


def test_item_by_item_play_gives_the_shares_of_the_fast_path(spec):
    rule = as_rule(spec)
    slow = type("Slow", (rule.source,), {"allocate_run": None})(**rule.parameters)
    assert shares_of(slow) == pytest.approx(shares_of(spec), abs=1e-13)


def test_a_subclass_is_played_as_it_is_written_and_claims_nothing(spec):
    rule = as_rule(spec)

    class Wasteful(rule.source):
        def allocate(self, values, utilities):
            return super().allocate(values, utilities) / 2

    mine = Wasteful(**rule.parameters)
    assert shares_of(mine).sum(axis=2) == pytest.approx(WORTH.any(axis=2) / 2)
    assert as_rule(mine).guarantees() == []
    check = nashgym.verify([[1, 2], [3, 1]], mine)
    assert (check.passed, check.exact_play) == (True, True)


def test_it_can_be_attacked_under_every_constraint(spec):
    for constraint in CONSTRAINT_SPECS:
        found = nashgym.attack(spec, constraint, 3, 4, evaluations=100)
        assert found.verified, (constraint, found.instance.values.tolist())
        assert not any(bound.exceeded for bound in found.replay.bounds)
