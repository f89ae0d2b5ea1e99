"""The detector of whether a rule is randomised."""

import itertools
import random
from dataclasses import replace

import pytest

import nashgym
from nashgym.allocators.base import ALLOCATORS
from nashgym.game.randomness import Randomness, follows_seed, randomness_of
from nashgym.game.referee import play_instance
from nashgym.usercode.rules import as_rule

TIES = nashgym.Instance([[1, 1, 1], [2, 2, 0], [1, 3, 3], [0, 0, 1]])


def detect(allocator, **options):
    rule = as_rule(allocator)
    return randomness_of(play_instance(rule, TIES, 0), rule, 1, **options)


def scaled_by(factor):
    return lambda values, utilities: values / values.sum() * factor()


@pytest.mark.parametrize("name", ALLOCATORS.built_in)
def test_no_built_in_allocator_draws(name):
    """Under another name it is not taken on trust, so the detector plays it."""
    rule = as_rule(name)
    stranger = replace(rule, name="stranger")
    assert (rule.is_deterministic, stranger.is_deterministic) == (True, False)
    assert detect(stranger) is Randomness.NONE


@pytest.mark.parametrize(
    ("factor", "expected"),
    [
        (lambda: 1, Randomness.NONE),
        (lambda: random.random() < 2, Randomness.IDLE),
        (lambda: random.random(), Randomness.RANDOMISED),
        (lambda: random.random() > 0.01, Randomness.RANDOMISED),
    ],
    ids=["no draw", "idle draw", "every draw matters", "a rare draw matters"],
)
def test_a_rule_is_randomised_only_if_a_draw_changes_its_shares(factor, expected):
    assert detect(scaled_by(factor)) is expected


@pytest.mark.parametrize(
    ("needs_draw", "expected"), [(False, Randomness.RANDOMISED), (True, Randomness.NONE)]
)
def test_a_leak_passes_for_chance_unless_a_draw_is_needed(needs_draw, expected):
    calls = itertools.count(1)
    assert detect(scaled_by(lambda: 1 / next(calls)), needs_draw=needs_draw) is expected


@pytest.mark.parametrize(
    ("draw", "expected"), [(lambda: random.random(), True), (random.SystemRandom().random, False)]
)
def test_only_a_seeded_generator_follows_the_seed(draw, expected):
    rule = as_rule(scaled_by(draw))
    assert follows_seed(play_instance(rule, TIES, 0), rule, 0) is expected
