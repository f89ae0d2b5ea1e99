"""A LaTeX table says what its ratio rests on."""

import numpy as np

from nashgym import Instance, Origin
from nashgym.report import latex_table


def test_a_ratio_under_a_constraint_that_was_not_checked_is_not_verified():
    table = latex_table(Instance(np.eye(2), origin=Origin("uniform", "mine.py:capped")))
    assert ("at least" in table, "not verified" in table) == (False, True)


def test_a_ratio_says_that_it_rests_on_the_files_own_wrong_predictions():
    misled = Instance([[1, 1]], predictions=[1, 4], origin=Origin("proportional", "balanced"))
    table = latex_table(misled)
    assert "with wrong predictions: totals 0.25 to 1 times the predictions" in table
    assert "these predictions, which balanced does not announce" in table


def test_a_table_has_the_default_parameters():
    table = latex_table(Instance(np.eye(2), origin=Origin("set-aside-greedy")))
    assert "set-aside-greedy:reserve=0.5,prior=0.5" in table
