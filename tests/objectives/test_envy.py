import pytest

import nashgym
from nashgym import Instance


@pytest.mark.parametrize(("weights", "envy"), [([1, 1], 1.5), ([1, 2], 3), ([2, 1], 1)])
def test_envy_is_weighted(weights, envy):
    # Utilitarian gives item 1 to agent 1 and item 2 to agent 2, who values them 3 and 2.
    instance = Instance([[4, 3], [1, 2]], weights=weights)
    assert nashgym.replay(instance, "utilitarian", objective="envy").ratio == pytest.approx(envy)
