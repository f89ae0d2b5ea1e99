import numpy as np

from tests.support import played_under


def test_demand_forces_values_only_when_it_must():
    values = played_under("non-extreme:epsilon=0.1,demand=0.3", np.zeros((5, 1)))
    assert values.ravel().tolist() == [0, 0, 0, 0.5, 1]


def test_positive_values_are_clipped_into_the_range():
    assert played_under("non-extreme:epsilon=0.25", [[0.01, 7], [0, 0.5]]).tolist() == [
        [0.25, 1],
        [0, 0.5],
    ]
