"""Each construction shows what its paper says."""

import itertools
import math

import numpy as np
import pytest

import nashgym
from nashgym import InputError
from nashgym.adversaries.base import ADVERSARIES
from nashgym.adversaries.scripted.base import Script
from nashgym.game.game import GameOptions, make_match
from tests.support import CONSTRAINT_SPECS, favours_the_last

SCRIPTS = [name for name, cls in ADVERSARIES.built_in.items() if issubclass(cls, Script)]
ANY = ["uniform", "myopic-greedy", "set-aside-greedy", "half-and-half", favours_the_last]


def ratio(allocator, adversary, **game):
    """Without `attack`'s exact check, which is slow on the long scripts."""
    script, rng = ADVERSARIES.make(adversary), np.random.default_rng(0)
    match = make_match(allocator, *script.complete(GameOptions(**game)))
    values = script.build(match, rng)
    assert match.game.admits(values)
    return math.exp(match.log_ratios(values[None], rng)[0])


def factorial_root(n):
    return math.factorial(n) ** (1 / n)


@pytest.mark.parametrize("name", SCRIPTS)
def test_it_picks_a_game_that_it_fits(name):
    found = nashgym.attack("pace", adversary=name.replace("ladder", "ladder:base=100"))
    assert found.verified
    assert found.instance.values.any(axis=1).all()


@pytest.mark.parametrize("name", SCRIPTS)
def test_it_is_legal_or_says_what_would_fit(name):
    for constraint, (agents, items) in itertools.product(
        CONSTRAINT_SPECS, [(1, 2), (2, 9), (4, 17)]
    ):
        try:
            found = nashgym.attack("uniform", constraint, agents, items, adversary=name)
        except InputError as error:
            assert "needs" in str(error) or "it fits" in str(error)
        else:
            assert found.verified
            assert found.instance.values.shape == (items, agents)


@pytest.mark.parametrize("n", [2, 4, 9])
def test_the_diagonal_gives_uniform_a_ratio_of_n(n):
    assert ratio("uniform", "diagonal", agents=n) == pytest.approx(n)


@pytest.mark.parametrize("n", [2, 4, 9])
def test_the_proportional_trap_gives_about_half_the_root_of_n(n):
    assert ratio("proportional", "proportional-trap", agents=n) == pytest.approx((n**0.5 + 1) / 2)


@pytest.mark.parametrize(
    ("allocator", "adversary", "agents", "expected"),
    [  # computed apart from this code, from the constructions in the papers
        ("myopic-greedy", "myopic-trap", 4, 3.783649),
        ("myopic-greedy", "myopic-trap", 8, 15.952796),
        ("uniform", "staircase", 4, 3.814974),
        ("myopic-greedy", "staircase", 4, 2.147628),
        ("myopic-greedy", "staircase:binary=true", 4, 2.147628),
    ],
)
def test_ratios_match_an_independent_computation(allocator, adversary, agents, expected):
    assert ratio(allocator, adversary, agents=agents) == pytest.approx(expected, abs=1e-6)


@pytest.mark.parametrize("allocator", ANY)
@pytest.mark.parametrize(
    ("adversary", "game", "bound"),
    [
        ("staircase", {"agents": 6}, 5 / 6 * factorial_root(6)),
        ("special-agents", {"agents": 16, "objective": "maxmin"}, 4 / 2 + 1 / 8 - 1e-9),
        ("doubling:group=7", {"agents": 7}, factorial_root(7) / 2),
        ("elimination", {"agents": 3, "items": 3000}, 0.93 * factorial_root(3)),
    ],
)
def test_adaptive_lower_bounds_hold_against_any_allocator(adversary, game, bound, allocator):
    assert ratio(allocator, adversary, **game) >= bound


@pytest.mark.parametrize(
    "name", ["staircase", "doubling", "elimination", "banishment", "special-agents"]
)
def test_adaptive_scripts_follow_the_real_shares(name):
    def favours_the_first(values, utilities):
        return favours_the_last(values[::-1], utilities)[::-1]

    first, last = (
        nashgym.attack(rule, adversary=name) for rule in (favours_the_first, favours_the_last)
    )
    assert not np.array_equal(first.instance.values, last.instance.values)


@pytest.mark.parametrize("constraint", ["balanced:ratio=100", "impartial:ratio=100"])
def test_staircase_copies_fit_a_constraint_with_room_for_three_steps(constraint):
    found = nashgym.attack("myopic-greedy", constraint, 6, adversary="staircase")
    assert found.verified
    assert found.ratio == pytest.approx(ratio("myopic-greedy", "staircase", agents=3))


def test_a_binary_staircase_keeps_its_scale_in_the_supplies():
    binary = nashgym.attack("uniform", adversary="staircase:binary=true", agents=3).instance
    assert (set(binary.values.flat), binary.supplies.tolist()) == ({0, 1}, [9, 81, 729])


@pytest.mark.parametrize("allocator", ["myopic-greedy", "set-aside-greedy"])
@pytest.mark.slow
def test_banishment_grows_with_the_month(allocator):
    found = [
        nashgym.attack(allocator, agents=256, adversary=f"banishment:month={m}")
        for m in (1, 2, 4, 8)
    ]
    assert all(each.instance.balance == pytest.approx(1) for each in found)
    assert np.all(np.diff([each.ratio for each in found]) > 0)


def test_elimination_tends_to_its_limit():
    ratios = [ratio("pace", "elimination", agents=3, items=items) for items in (100, 1000, 20_000)]
    assert ratios == sorted(ratios)
    assert 0.98 * factorial_root(3) < ratios[-1] < factorial_root(3)


def test_the_envy_ladder_gives_the_envy_worked_by_hand():
    """Agent 2 keeps 5,000 and sees 5,000 + 50·225 + 50·2,250·0.1 go to agent 1."""
    assert ratio("pace", "envy-ladder", objective="envy") == pytest.approx(5.5)


@pytest.mark.parametrize("items", [10, 100, 1000])
def test_exponential_envy_is_linear(items):
    assert ratio("pace", "exponential", items=items, objective="envy") == pytest.approx(items - 1)


@pytest.mark.parametrize("adversary", ["projection-trap", "projection-trap:late=4,value=0.002"])
def test_projection_starves_only_constrained_pace(adversary):
    assert nashgym.attack("constrained-pace", adversary=adversary).starved
    assert ratio("pace", adversary) == pytest.approx(1)


@pytest.mark.parametrize(
    ("name", "size", "largest"),
    [("staircase", "agents", 80), ("myopic-trap", "agents", 15), ("exponential", "items", 1006)],
)
def test_the_float_range_is_refused_with_the_size_that_works(name, size, largest):
    assert ratio("uniform", name, **{size: largest}) < math.inf
    with pytest.raises(InputError, match=f"largest size that works is {largest}"):
        ratio("uniform", name, **{size: largest + 1})


def test_a_users_script_sees_its_shares_and_is_kept_legal():
    def script(agents, items):
        shares = yield np.full(agents, 0.5)
        yield 7.0 * (shares == shares.min())

    found = nashgym.attack(favours_the_last, "balanced:ratio=1", 2, 3, adversary=script)
    assert found.instance.values.tolist() == [[0.5, 0.5], [0.5, 0], [0, 0.5]]
    assert "2 items were changed" in str(found)


def test_an_envy_ladder_without_rungs_says_what_would_fit():
    """A rung has an item from T₀ = 23 on, and then T = 2·23 + 50·(1 + 10)."""
    with pytest.raises(nashgym.InputError, match="needs 596 items"):
        nashgym.attack("pace", items=50, adversary="envy-ladder")
