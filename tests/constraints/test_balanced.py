import nashgym
from tests.support import played_under


def test_an_agent_spends_at_most_the_ratio_and_at_least_1():
    values = played_under("balanced:ratio=2", [[1.5, 0.25], [1.5, 0], [0, 0]])
    assert values.tolist() == [[1.5, 0.25], [0.5, 0], [0, 0.75]]


def test_only_the_quotient_of_the_totals_decides():
    legal = [
        nashgym.verify([[10, x]], "uniform", constraint="balanced:ratio=2").legal for x in (20, 21)
    ]
    assert legal == [True, False]
