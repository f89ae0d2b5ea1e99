"""The oracle is the definition: the water's level, in rationals."""

from fractions import Fraction

import numpy as np
import pytest

from nashgym import InputError, water_fill


def by_definition(values, base, weights, supply):
    """Agents above the level drop out, and the level falls, until all who remain are below it."""
    terms = zip(*([Fraction(x) for x in row] for row in (values, base, weights)), strict=True)
    heights = {i: (b / v / w, w) for i, (v, b, w) in enumerate(terms) if v}
    wet = dict(heights)
    while True:
        level = (Fraction(supply) + sum(h * w for h, w in wet.values())) / sum(
            w for _, w in wet.values()
        )
        if all(h <= level for h, _ in wet.values()):
            return [
                float(wet[i][1] * (level - wet[i][0])) if i in wet else 0
                for i in range(len(values))
            ]
        wet = {i: pair for i, pair in wet.items() if pair[0] <= level}


@pytest.mark.parametrize("decades", [1, 10, 100])
def test_it_is_right_across_200_orders_of_magnitude(decades):
    rng = np.random.default_rng(decades)
    for _ in range(300):
        values, base = 10 ** rng.uniform(-decades, decades, (2, 5)) * (rng.random((2, 5)) < 0.8)
        values[0], supply = values[0] or 1, 10 ** rng.uniform(-decades, decades)
        if rng.random() < 0.5:  # heights of the supply's size, so that several agents share
            base = values * supply * rng.random(5)
        weights = 10 ** rng.uniform(-3, 3, 5) if rng.random() < 0.5 else np.ones(5)
        expected = by_definition(values, base, weights, supply)
        assert water_fill(values, base, weights, supply) == pytest.approx(
            expected, abs=1e-12 * supply
        )


def test_leading_axes_are_separate_items_and_the_inputs_stay():
    values, base = np.array([[1.0, 3.0], [0.0, 0.0]]), np.ones(2)
    assert water_fill(values, base) == pytest.approx(np.array([[1 / 6, 5 / 6], [0, 0]]))
    assert base.tolist() == [1, 1]


def test_rationals_stay_exact():
    values = np.array([Fraction(1), Fraction(3)])
    assert water_fill(values, 1).tolist() == [Fraction(1, 6), Fraction(5, 6)]


@pytest.mark.parametrize(
    "arguments",
    [([1, np.nan], 0), ([1, -1], 0), ([1, 1], [0, -1]), ([1, 1], [1, 1, 1]), ([1, 1], 0, [1, 0])],
)
def test_bad_input_is_refused(arguments):
    with pytest.raises(InputError, match="water_fill"):
        water_fill(*arguments)
