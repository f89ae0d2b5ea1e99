import dataclasses
import inspect
import pickle
from datetime import date

import numpy as np
import openpyxl
import pandas as pd
import pytest

from nashgym.core.instance import Instance
from nashgym.importers.dispatch import load
from nashgym.importers.options import ReadOptions

VALUES = [[1.234, 0], [0.1, 7]]


@pytest.fixture
def workbook(tmp_path):
    def workbook(**sheets):
        book = openpyxl.Workbook()
        for title, rows in sheets.items():
            sheet = book.create_sheet(title)
            for row in rows:
                sheet.append(row)
        book.save(tmp_path / "data.xlsx")
        return tmp_path / "data.xlsx"

    return workbook


def test_arrays_lists_and_instances():
    instance = Instance(VALUES)
    assert load(instance) is instance
    assert load(VALUES) == load(np.array(VALUES).T, agents_in_rows=True) == instance


def test_numpy_files(tmp_path):
    np.save(tmp_path / "a.npy", np.asfortranarray(VALUES))
    np.savez_compressed(tmp_path / "b.npz", VALUES)
    np.savez(tmp_path / "c.npz", values=VALUES, weights=[1, 2], agent_names=["A", "B"])
    assert load(tmp_path / "a.npy") == load(tmp_path / "b.npz") == Instance(VALUES)
    assert load(tmp_path / "c.npz") == Instance(VALUES, weights=[1, 2], agent_names=["A", "B"])


def test_faults_in_numpy_files(tmp_path, write, refusal):
    np.save(tmp_path / "objects.npy", np.array(VALUES, dtype=object))
    np.save(tmp_path / "whole.npy", VALUES)
    np.savez(tmp_path / "typo.npz", values=VALUES, supply=[1, 2])
    assert "no pickle" in refusal(tmp_path / "objects.npy")
    assert "pickle" in refusal(write(pickle.dumps(VALUES), "a.pkl"))
    assert "cut off" in refusal(write((tmp_path / "whole.npy").read_bytes()[:-3], "cut.npy"))
    assert "did you mean 'supplies'" in refusal(tmp_path / "typo.npz")


def test_faults_in_python_objects(refusal, tmp_path):
    assert "masked" in refusal(np.ma.masked_equal(VALUES, 0))
    assert "shape (3,)" in refusal(np.ones(3))
    assert "row 1, column 3" in refusal([[1, 1, -1], [1, 1, 1]], agents_in_rows=True)
    assert "cannot load a set" in refusal({1, 2})
    assert "No such file" in refusal(tmp_path / "absent.csv")


def test_data_frames(refusal):
    frame = pd.DataFrame(VALUES, columns=["A", "B"], index=["x", "y"])
    expected = Instance(VALUES, agent_names=["A", "B"])
    assert load(frame) == load(frame.assign(item_id=[4, 9])) == expected
    assert load(frame.T, agents_in_rows=True) == expected
    assert load(pd.DataFrame(VALUES)) == Instance(VALUES)
    assert "row 1, column 'B'" in refusal(frame.replace(0, np.nan))
    assert load(frame.replace(0, np.nan).convert_dtypes(), empty_as_zero=True) == expected


def test_a_data_frame_as_a_log():
    times = pd.to_datetime(["2024-02-01", "2024-01-01", "2024-02-01"], utc=True)
    frame = pd.DataFrame({"time": times, "agent": ["A", "A", "B"], "value": [0.1, 1.234, 7]})
    expected = Instance(VALUES, agent_names=["A", "B"])
    assert load(frame) == load(frame.set_index("time")) == expected


def test_a_workbook_with_a_title_dates_and_a_sheet_of_prose(workbook):
    rows = [["Bids"], [], [None, "date", "A", "B"], [None, date(2024, 2, 1), 0.1, "7"]]
    path = workbook(about=[["Read me"]], bids=[*rows, [None, date(2024, 1, 2), 1.234]])
    assert load(path, empty_as_zero=True) == Instance(VALUES, agent_names=["A", "B"])


def test_several_sheets_need_a_choice(workbook, refusal):
    path = workbook(old=[[1, 2]], new=VALUES)
    assert "--sheet" in refusal(path)
    assert load(path, sheet="New") == Instance(VALUES)


def test_text_cells_have_their_own_decimal_mark(workbook, refusal):
    path = workbook(bids=[[1.234, "1,234"], [0.5, 1]])
    assert "--decimal" in refusal(path)
    assert load(path, decimal="comma").values.tolist() == [[1.234, 1.234], [0.5, 1]]


def test_an_uncomputed_formula_is_not_an_empty_cell(workbook, refusal):
    path = workbook(bids=[[1, 2], [3, "=A1+1"]])
    assert "row 2, column 2: the formula" in refusal(path, empty_as_zero=True)


@pytest.mark.parametrize(
    ("name", "content", "options", "expected"),
    [
        ("a.csv", "A,B\n1,2\n", {"sheet": "1"}, "--sheet does not apply"),
        ("a.csv", "A,B\n1,2\n", {"date_order": "dmy"}, "--date-order does not apply"),
        ("a.csv", "A,B\n1,2\n", {"sum_repeats": True}, "--sum-repeats does not apply"),
        ("a.csv", "A,B\n1,2\n", {"header": "maybe"}, "--header takes yes or no"),
        ("a.csv", "A,B\n1,2\n", {"encoding": "base64"}, "not a text encoding"),
        ("a.csv", "Anna,B\n1,2\n", {"ignore_columns": "Ana"}, "did you mean 'Anna'"),
        ("a.csv", "A,B\n1,2\n", {"ignore_columns": "A", "time_column": "A"}, "and to"),
        ("a.json", "[[1]]", {"empty_as_zero": True}, "--empty-as-zero does not apply"),
        ("a.json", '{"values": [[1]]}', {"agents_in_rows": True}, "does not apply"),
    ],
)
def test_no_option_is_ignored(write, refusal, name, content, options, expected):
    assert expected in refusal(write(content, name), **options)


def test_load_takes_exactly_the_declared_options():
    declared = {field.name: field.default for field in dataclasses.fields(ReadOptions)}
    _, *keywords = inspect.signature(load).parameters.values()
    assert {keyword.name: keyword.default for keyword in keywords} == declared
