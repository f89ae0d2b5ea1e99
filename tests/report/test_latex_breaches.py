"""The LaTeX table of a fairness property shows the breach, and no optimum."""

import re

import numpy as np
import pytest

import nashgym
from nashgym.report import latex_table

PROPERTIES = ["ef1", "prop1", "fair-share"]


def to_the_keenest(values, utilities):
    return np.eye(len(values))[values.argmax()]


def table_of(values, objective, rule=to_the_keenest, **options):
    return latex_table(nashgym.replay(values, rule, objective=objective), **options)


def footer_of(table):
    return " ".join(re.findall(r"^\\multicolumn\{\d+\}\{c\}\{(.*)\} \\\\$", table, re.MULTILINE))


# The second agent gets only the last item, worth 1 of its 7. The others are worth 1 each to it.
ONE_OF_SEVEN = [[2, 1]] * 6 + [[0, 1]]


@pytest.mark.parametrize("objective", PROPERTIES)
def test_a_breach_has_the_allocators_shares_and_no_optimum(objective):
    assert re.findall(r"(\w+)'s shares", table_of(ONE_OF_SEVEN, objective)) == ["Allocator"]


@pytest.mark.parametrize(
    ("objective", "words"),
    [
        ("ef1", "the rest is still worth 5."),  # six items less one
        ("prop1", "it would have only 2."),  # its own and one more
        ("fair-share", "is due 3.5 of its total of 7, and got 1."),
    ],
)
def test_a_breach_is_told_under_the_ratio(objective, words):
    assert footer_of(table_of(ONE_OF_SEVEN, objective)).endswith(words)


def test_a_property_that_holds_is_said_to():
    assert "Every agent got its fair share." in table_of(np.eye(2), "fair-share")


def test_a_table_without_the_ratio_does_not_tell_the_breach():
    assert not footer_of(table_of(ONE_OF_SEVEN, "ef1", ratio=False))


def test_a_slight_breach_has_enough_decimals_to_show():
    # The second agent is due half of 2 + 2⁻²⁰ and gets 1, a ratio of 1 + 2⁻²¹ = 1.000000476…
    assert "at least $1.00000047$" in table_of([[2, 1 + 2**-20], [0, 1]], "fair-share")


def test_the_breach_is_that_of_exact_play_where_floats_lose_an_item():
    # In floats, item 4 is a tie and goes to agent 1. Exactly, agent 1 is richer and loses it.
    values = [[1, 0], [0, 1], [1e-17, 0], [1000, 1000]]
    assert "agent 1 is due" in footer_of(table_of(values, "fair-share", "pace")).lower()
