"""What the codings `winner` and `steps` rely on. A change here changes what an action means."""

import numpy as np
import pytest

from nashgym.game.discontinuities import (
    ROUNDING,
    Scene,
    can_scan,
    common_jumps,
    find_jumps,
    first_items,
    has_one_winner,
    scanned_shares,
)
from nashgym.game.game import make_match

SCAN = np.linspace(1, 0, 5)


def test_the_first_items_are_the_draws_of_seed_0_item_after_item():
    values, _ = first_items(make_match("pace", "free", 3, 8), batch=2, count=4, size=0.5)
    assert values.tolist() == np.random.default_rng(0).uniform(0.25, 0.5, (8, 3)).tolist()


def test_the_shares_of_the_first_items_are_in_the_rows_of_their_values():
    def keenest(values, utilities):
        return np.eye(len(values))[values.argmax()]

    values, shares = first_items(make_match(keenest, "free", 3, 8), batch=2, count=4, size=1)
    assert shares.argmax(axis=1).tolist() == values.argmax(axis=1).tolist()


@pytest.mark.parametrize(
    ("last", "expected"),
    [
        ([[0, 1]], True),
        ([[0.5, 0.5]], True),  # a tie
        ([[0.5, 0.5]] * 3, False),  # mostly ties
        ([[0.9, 0.1]], False),
        ([[0.9, 0]], False),  # some is left over
        ([[1, 1e-10]], True),  # rounding
    ],
)
def test_items_have_one_winner_if_only_a_few_ties_are_shared(last, expected):
    prizes = np.array([[1, 0], [0, 1], *last])
    assert has_one_winner(prizes, whole=1.0, tolerance=ROUNDING) is expected


@pytest.mark.parametrize(
    ("agents", "items", "expected"), [(2, 3, True), (1, 3, False), (2, 2, False)]
)
def test_a_scan_needs_a_rival_and_an_item_to_spare(agents, items, expected):
    assert can_scan(make_match("uniform", "free", agents, items).game) is expected


def test_a_scan_gives_the_second_agent_a_head_start_and_then_two_rivals():
    offered = []

    def noting(values, utilities):
        offered.append(values.tolist())
        return values / values.sum()

    match = make_match(noting, "free", 4, 3)
    shares, _ = scanned_shares(match, Scene(rivals=0.75, earlier=0.125), np.array([0.5]))
    assert offered[-2:] == [[0, 0.125, 0, 0], [0.75, 0.5, 0.75, 0]]
    assert shares.tolist() == [0.5 / 2]


def test_a_scan_says_which_values_the_constraint_changed():
    match = make_match("uniform", "non-extreme:epsilon=0.1", 3, 24)
    _, is_legal = scanned_shares(match, Scene(rivals=0.75, earlier=0.125), np.array([0.5, 0.08]))
    assert is_legal.tolist() == [True, False]


def test_jumps_are_placed_from_above_and_in_rising_order():
    # Three halvings of a gap of 1/4 leave the multiples of 1/32 next above 1/3 and 2/3.
    jumps = find_jumps(lambda x: 1.0 * (x > 1 / 3) + (x > 2 / 3), SCAN, bisections=3)
    assert jumps.tolist() == [11 / 32, 22 / 32]


@pytest.mark.parametrize(("height", "count"), [(0, 0), (0.9e-4, 0), (1.1e-4, 1)])
def test_a_jump_on_a_slope_counts_from_a_ten_thousandth(height, count):
    assert len(find_jumps(lambda x: x + height * (x > 1 / 3), SCAN, bisections=24)) == count


def test_only_the_suspected_gaps_are_searched():
    jumps = find_jumps(
        lambda x: 1.0 * (x > 1 / 3) + (x > 2 / 3), SCAN, 3, suspects=lambda shares: np.array([1])
    )
    assert jumps.tolist() == [22 / 32]


def test_common_jumps_are_those_of_the_first_scene_within_a_relative_tolerance():
    jumps = common_jumps(np.array([1e-9, 0.5]), np.array([2e-9, 0.50001]), tolerance=1e-4)
    assert jumps.tolist() == [0.5]
