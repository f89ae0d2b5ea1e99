"""`verify` against an oracle that shares no code with it, on instances full of ties.

The oracle plays on `Fraction`s, compares logarithms as whole powers, and finds the optimum of two
agents by trying every place at which the items, in order of relative value, can be cut.
"""

import math
from fractions import Fraction

import numpy as np
import pytest

import nashgym
from nashgym import Instance


def by_auction(outbids, head_start=0):
    def rule(values, held, weights):
        winner = None
        for agent, value in enumerate(values):
            bid = value, held[agent] + head_start, weights[agent]
            if value and (winner is None or outbids(bid, winner[1])):
                winner = agent, bid
        return [Fraction(agent == winner[0]) for agent in range(len(values))]

    return rule


def linearly(bid, best):
    return bid[2] * bid[0] * best[1] > best[2] * best[0] * bid[1]


def logarithmically(bid, best):
    if not (bid[1] and best[1]):
        return bool(best[1])
    return (1 + bid[0] / bid[1]) ** bid[2] > (1 + best[0] / best[1]) ** best[2]


def to_the_highest_value(values, held, weights):
    return [Fraction(agent == values.index(max(values))) for agent in range(len(values))]


def by_water_filling(values, held, weights):
    """The first agent's share sets the derivative of the weighted log welfare to 0."""
    if not all(values):
        return [Fraction(value > 0) for value in values]
    first, second = (u / v for u, v in zip(held, values, strict=True))
    share = (weights[0] * (1 + second) - weights[1] * first) / sum(weights)
    share = min(max(share, 0), 1)
    return [share, 1 - share]


ORACLES = {
    "pace": by_auction(linearly),
    "seeded-pace:seed=2": by_auction(linearly, head_start=2),
    "integral-greedy": by_auction(logarithmically),
    "utilitarian": to_the_highest_value,
    "myopic-greedy": by_water_filling,
}


def oracle_ratio(rule, values, weights):
    rows = [[Fraction(value) for value in row] for row in values if any(row)]
    held = [Fraction(0)] * 2
    for row in rows:
        shares = rule(row, held, weights)
        held = [u + v * x for u, v, x in zip(held, row, shares, strict=True)]
    if not all(held):
        return math.inf
    rows.sort(key=lambda row: row[1] / sum(row))
    best = 0
    for cut, row in enumerate(rows):
        rest = [sum(r[0] for r in rows[:cut]), sum(r[1] for r in rows[cut + 1 :])]
        shares = by_water_filling(row, rest, weights)
        gains = [(u + v * x) / own for u, v, x, own in zip(rest, row, shares, held, strict=True)]
        best = max(best, gains[0] ** weights[0] * gains[1] ** weights[1])
    return float(best) ** (1 / sum(weights))


def tied_instances(count):
    """Item 3 ties in bids or in their logarithms, or misses by one float. Item 4 makes it count."""
    rng = np.random.default_rng(0)
    for _ in range(count):
        weights = rng.integers(1, 5, 2).tolist()
        held = rng.integers(1, 6, 2).tolist()
        root = int(rng.integers(2, 12))
        if rng.random() < 0.5:
            tie = [held[0] * (root ** weights[1] - 1), held[1] * (root ** weights[0] - 1)]
        else:
            tie = [held[0] * weights[1] * root, held[1] * weights[0] * root]
        tie[1] = math.nextafter(tie[1], tie[1] + int(rng.integers(-1, 2)))
        last = rng.permutation([0, 10**6]).tolist()
        yield [[held[0], 0], [0, held[1]], tie, last, rng.integers(0, 3, 2).tolist()], weights


@pytest.mark.parametrize("spec", ORACLES)
def test_the_proven_ratio_is_the_oracles_at_and_beside_a_tie(spec):
    for values, weights in tied_instances(60):
        proven = nashgym.verify(Instance(values, weights=weights), spec).ratio
        assert proven == pytest.approx(oracle_ratio(ORACLES[spec], values, weights), rel=1e-9)


def totals_of(values):
    return [sum(map(Fraction, column)) for column in zip(*values, strict=True)]


IS_LEGAL = {
    "balanced:ratio=3": lambda values: max(totals_of(values)) <= 3 * min(totals_of(values)),
    "predicted:over=2,under=3": lambda values: all(0.5 <= t <= 3 for t in totals_of(values)),
    "non-extreme:epsilon=0.25,demand=0.25": lambda values: (
        all(v == 0 or 0.25 <= v <= 1 for row in values for v in row)
        and min(totals_of(values)) >= Fraction(len(values), 4)
    ),
}


@pytest.mark.parametrize("constraint", IS_LEGAL)
def test_legality_is_the_oracles_at_and_beside_a_boundary(constraint):
    rng = np.random.default_rng(0)
    verdicts = set()
    for _ in range(80):
        values = rng.choice([0.25, 0.25, 0.5, 0.75, 1], (rng.integers(1, 4), 2))
        values = np.nextafter(values, values + rng.integers(-1, 2, values.shape)).tolist()
        legal = nashgym.verify(values, "uniform", constraint=constraint).legal
        assert legal == IS_LEGAL[constraint](values), values
        verdicts.add(legal)
    assert verdicts == {True, False}


def test_equal_logarithms_are_a_tie_in_floats_too():
    """3 ln 7 = ln 343, so the first agent wins item 3, which is optimal."""
    instance = Instance([[1, 0], [0, 1], [6, 342], [0, 1e9]], weights=[3, 1])
    check = nashgym.verify(instance, "integral-greedy")
    assert (check.passed, check.lower_bound) == (True, 1)


def test_logarithms_that_agree_to_300_digits_are_told_apart():
    """The second agent has 1e-300 more than at the tie, so its bid is a hair lower."""
    values = [[1, 0], [0, 1], [1e-300, 0], [6, 342], [1e9, 0]]
    assert nashgym.verify(Instance(values, weights=[3, 1]), "integral-greedy").lower_bound == 1


def thirds_then_to_the_poorest(values, utilities):
    if values.all():
        return 0 * values + 1 / 3
    poorest = min(np.flatnonzero(values), key=lambda agent: utilities[agent])
    return 0 * values + (np.arange(3) == poorest)


def test_a_tie_that_a_rules_own_rounded_float_settles_is_not_proved():
    """Agents 1 and 2 both have 2, but with the float 1/3 the second seems to have less."""
    values = [[3, 6, 3], [1, 0, 0], [100, 100, 0], [0, 1e6, 0]]
    check = nashgym.verify(values, thirds_then_to_the_poorest)
    assert not check.passed
    assert "0.333" in " ".join(check.problems)


def test_a_tie_that_a_rounded_parameter_settles_is_not_proved():
    """1/0.1 = 11/1.1, but the float 0.1 is above a tenth."""
    check = nashgym.verify([[0, 1], [1, 11], [0, 1e6], [2**-10, 0]], "seeded-pace:seed=0.1")
    assert not check.passed
    assert "such as 0.1" in " ".join(check.problems)


def test_a_rounded_float_that_settles_no_tie_costs_no_proof():
    check = nashgym.verify([[3, 7, 3], [100, 100, 0]], thirds_then_to_the_poorest)
    assert (check.passed, check.exact_play, check.caveats) == (True, True, [])


def test_probabilities_with_pi_are_enclosed_and_not_cut():
    assert nashgym.verify([[1, 2], [3, 1]], "half-and-half").enclosed
