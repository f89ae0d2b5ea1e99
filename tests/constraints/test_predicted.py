import nashgym
from tests.support import played_under


def test_totals_stay_within_the_errors_of_a_prediction_of_1():
    assert played_under("predicted:over=4,under=2", [[3, 0], [3, 0]]).sum(axis=0).tolist() == [
        2,
        0.25,
    ]


def test_the_stored_predictions_are_the_ones_that_count():
    instances = [nashgym.Instance([[10, 10]], predictions=[told, 10]) for told in (40, 41)]
    legal = [nashgym.verify(i, "uniform", constraint="predicted:over=4").legal for i in instances]
    assert legal == [True, False]
