"""One trace for each allocator, worked by hand from its paper's rule."""

import math

import numpy as np
import pytest

import nashgym
from nashgym import Instance
from nashgym.allocators.base import ALLOCATORS

TWO_ITEMS = Instance([[2, 2], [1, 3]])  # totals 3 and 5
FIRST, SECOND = [1, 0], [0, 1]

TRACES = {
    "uniform": (TWO_ITEMS, [[1 / 2, 1 / 2]] * 2),
    # Claims 2/3 : 2/5, and then 1/3 : 3/5.
    "proportional": (TWO_ITEMS, [[5 / 8, 3 / 8], [5 / 14, 9 / 14]]),
    "utilitarian": (TWO_ITEMS, [FIRST, SECOND]),
    # Utilities 1 and 1 make heights 1 and 1/3, which fill to 7/6.
    "myopic-greedy": (TWO_ITEMS, [[1 / 2, 1 / 2], [1 / 6, 5 / 6]]),
    # Bases 3/4 and 5/4 make heights 3/8 and 5/8, which fill to 3/4. Then heights 3/2 and 1/2.
    "set-aside-greedy": (TWO_ITEMS, [[5 / 8, 3 / 8], [1 / 4, 3 / 4]]),
    # At item 2, 5 has been seen: bases 5/8 + 1/2 and 5/8, heights 3/8 and 5/8.
    "half-and-half:ratio=1": (Instance([[1, 0], [3, 1]]), [[3 / 4, 1 / 4], [5 / 8, 3 / 8]]),
    # Sub-items (2, 0) and (1, 1) leave 1 and 1/2. Then (2, 2) levels them, and (1, 1) is halved.
    "rounded-greedy:ratio=4": (Instance([[4, 1], [4, 4]]), [[1 / 2, 1 / 2], [3 / 8, 5 / 8]]),
    # Bids ∞ : ∞, 5 : ∞, 2 : 3 and 1 : 1.
    "pace": (Instance([[1, 1], [5, 1], [2, 3], [1, 4]]), [FIRST, SECOND, SECOND, FIRST]),
    # ln 4 < 2 ln 2.2, where pace would compare 3 with 2.4.
    "integral-greedy": (
        Instance([FIRST, SECOND, [3, 1.2]], weights=[1, 2]),
        [FIRST, SECOND, SECOND],
    ),
    # Clipped utilities (1, 1), (1/2, 1) and (1, 2).
    "constrained-pace:low=0.5,high=1": (
        Instance([[1, 2], [1, 3], [1, 1]]),
        [SECOND, SECOND, FIRST],
    ),
    # Bids 1 : 2, 1 : 4/3 and 1 : 4/7.
    "seeded-pace:seed=1": (Instance([[1, 2], [1, 4], [1, 4]]), [SECOND, SECOND, FIRST]),
    # Seeds 1 and 2: bids 2 : 3/2, and then 1 : 3/2.
    "set-aside-pace": (
        Instance([[2, 3], [2, 3]], predictions=[4, 8]),
        [[3 / 4, 1 / 4], [1 / 4, 3 / 4]],
    ),
}


def test_every_allocator_has_a_trace():
    assert {spec.split(":")[0] for spec in TRACES} == set(ALLOCATORS.built_in)


@pytest.mark.parametrize("spec", TRACES)
def test_trace(spec):
    instance, shares = TRACES[spec]
    assert nashgym.replay(instance, spec).shares == pytest.approx(np.array(shares))


def test_weights_and_supplies_in_water_filling():
    # Item 1 splits 1 : 3. Item 2 is worth 2 to each: z = B·level − u/v gives level 3/8.
    replay = nashgym.replay(
        Instance([[1, 1], [1, 1]], supplies=[1, 2], weights=[1, 3]), "myopic-greedy"
    )
    assert replay.allocation == pytest.approx(np.array([[1 / 4, 3 / 4], [1 / 2, 3 / 2]]))


@pytest.mark.parametrize("name", ["half-and-half", "rounded-greedy"])
def test_the_default_mixes_the_guesses(name):
    instance = Instance([[5, 1, 2], [0, 3, 3], [7, 7, 1]])
    chances = [6 / (math.pi**2 * (k + 1) ** 2) for k in range(9)]
    runs = [nashgym.replay(instance, f"{name}:ratio={2.0**2**k}").shares for k in range(10)]
    mixed = np.average(runs, axis=0, weights=[*chances, 1 - sum(chances)])
    assert nashgym.replay(instance, name).shares == pytest.approx(mixed)
    sampled = nashgym.replay(instance, f"{name}:sample=true,seed=4").shares
    assert any(np.array_equal(sampled, run) for run in runs)


def test_a_small_item_after_a_huge_one_is_split_whole():
    assert (
        nashgym.replay([[1e18, 1e18], [1, 1]], "myopic-greedy").shares.tolist() == [[0.5, 0.5]] * 2
    )


def test_rounded_greedy_does_not_invent_a_tie_among_faint_sub_items():
    """Agent 2 needs every one of the 512 sub-items to catch up with agent 1."""
    shares = nashgym.replay([[1, 0], [1, 1]], f"rounded-greedy:ratio={2.0**512}").shares
    assert shares.tolist() == [FIRST, SECOND]


@pytest.mark.parametrize("spec", ["pace", "myopic-greedy"])
def test_bids_beyond_the_float_range_keep_their_order(spec):
    values = [[1e300, 0], [0, 1e300], [1e-300, 2e-300]]
    assert nashgym.replay(values, spec).shares[2].tolist() == SECOND
