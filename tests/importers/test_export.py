import csv

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from nashgym.core.instance import Instance
from nashgym.exporters.csv_table import spreadsheet_text, to_csv
from nashgym.importers.dispatch import load

TRAPS = [
    "time",
    "supply",
    "item",
    "agent",
    "value",
    "agent 1",
    "0",
    "1",
    "nan",
    "=1",
    "'",
    "a",
    "A",
]
NAMES = st.sampled_from(TRAPS) | st.text(st.characters(codec="utf-8", min_codepoint=1), min_size=1)


@st.composite
def instances(draw):
    items, agents = draw(st.integers(1, 6)), draw(st.integers(1, 3))
    positive = st.floats(1e-100, 1e100) | st.sampled_from([1.0, 1.234, 2020.0])
    column = st.lists(positive, min_size=items, max_size=items)
    columns = [draw(column | st.just(range(1, items + 1))) for _ in range(agents)]
    names = st.lists(NAMES, min_size=agents, max_size=agents, unique=True)
    supplies = draw(st.none() | column)
    return Instance(np.transpose(columns), supplies, agent_names=draw(st.none() | names))


@settings(max_examples=100, deadline=None, derandomize=True)
@given(instance=instances())
@pytest.mark.slow
def test_csv_reads_back_exactly(tmp_path_factory, instance):
    path = tmp_path_factory.getbasetemp() / "exported.csv"
    path.write_bytes(to_csv(instance).encode())
    assert load(path) == instance


@pytest.mark.parametrize(
    "name", ["=1+1", "+A1", "-A1", "@SUM(A1)", "\t=1", " =1", "007", "1/2/2024"]
)
def test_names_stay_text(name):
    assert spreadsheet_text(name) == "'" + name
    header = next(csv.reader(to_csv(Instance([[1]], agent_names=[name])).splitlines()))
    assert header == ["item", "'" + name]


def test_ordinary_names_are_left_alone():
    assert to_csv(Instance([[1, 0.5]], agent_names=["Zoë", "Bob"])) == "item,Zoë,Bob\n1,1.0,0.5\n"
