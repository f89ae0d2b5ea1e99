import pytest

import nashgym
from tests.support import played_under


def test_the_repair_is_just_large_enough():
    """With utilities 1 and h, impartiality 4 needs h = 1/4."""
    assert played_under("impartial:ratio=4", [[1, 0], [1, 0]])[1] == pytest.approx(
        [0.25] * 2, rel=1e-5
    )


def test_the_repair_serves_unequal_weights():
    """Agents with weights 1 and 3 buy 1/4 and 3/4 of a lone item, so its values are 3 : 1."""
    ((light, heavy),) = played_under("impartial:ratio=1", [[1, 1]], weights=[1, 3])
    assert light / heavy == pytest.approx(3)


def test_search_does_not_step_a_hair_outside_impartiality():
    found = nashgym.attack("rounded-greedy:ratio=4", "impartial:ratio=4", 2, 2, evaluations=20_000)
    assert not found.starved
    assert nashgym.verify(found.instance).passed
