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


def test_an_instance_is_loaded_as_itself():
    instance = Instance(VALUES)
    assert load(instance) is instance


def test_lists_and_arrays_are_read_either_way_round():
    assert load(VALUES) == load(np.array(VALUES).T, agents_in_rows=True) == Instance(VALUES)


def test_a_lone_array_in_a_numpy_file_is_the_values(tmp_path):
    np.save(tmp_path / "a.npy", np.asfortranarray(VALUES))
    np.savez_compressed(tmp_path / "b.npz", VALUES)
    assert load(tmp_path / "a.npy") == load(tmp_path / "b.npz") == Instance(VALUES)


def test_an_npz_file_gives_its_arrays_by_name(tmp_path):
    np.savez(tmp_path / "c.npz", values=VALUES, weights=[1, 2], agent_names=["A", "B"])
    assert load(tmp_path / "c.npz") == Instance(VALUES, weights=[1, 2], agent_names=["A", "B"])


def test_the_second_version_of_npy_is_read(tmp_path):
    with (tmp_path / "a.npy").open("wb") as file:
        np.lib.format.write_array(file, np.array(VALUES), version=(2, 0))
    assert load(tmp_path / "a.npy") == Instance(VALUES)


def test_an_array_of_objects_is_not_unpickled(tmp_path, refusal):
    np.save(tmp_path / "objects.npy", np.array(VALUES, dtype=object))
    assert "no pickle" in refusal(tmp_path / "objects.npy")


def test_a_pickle_is_refused(write, refusal):
    assert "pickle" in refusal(write(pickle.dumps(VALUES), "a.pkl"))


def test_a_cut_off_npy_file_is_refused(tmp_path, write, refusal):
    np.save(tmp_path / "whole.npy", VALUES)
    assert "cut off" in refusal(write((tmp_path / "whole.npy").read_bytes()[:-3], "cut.npy"))


def test_a_misspelt_array_gets_a_suggestion(tmp_path, refusal):
    np.savez(tmp_path / "typo.npz", values=VALUES, supply=[1, 2])
    assert "did you mean 'supplies'" in refusal(tmp_path / "typo.npz")


@pytest.mark.parametrize(
    ("source", "options", "expected"),
    [
        (np.ma.masked_equal(VALUES, 0), {}, "masked"),
        (np.ones(3), {}, "shape (3,)"),
        ([[1, 1, -1], [1, 1, 1]], {"agents_in_rows": True}, "row 1, column 3"),
        ({1, 2}, {}, "cannot load a set"),
    ],
)
def test_faults_in_python_objects_are_named(source, options, expected, refusal):
    assert expected in refusal(source, **options)


def test_an_absent_file_is_refused(refusal, tmp_path):
    assert "No such file" in refusal(tmp_path / "absent.csv")


FRAME = pd.DataFrame(VALUES, columns=["A", "B"], index=["x", "y"])
NAMED = Instance(VALUES, agent_names=["A", "B"])


def test_a_data_frame_is_read_without_its_labels():
    assert load(FRAME) == load(FRAME.assign(item_id=[4, 9])) == NAMED


def test_a_data_frames_index_may_name_the_agents():
    assert load(FRAME.T, agents_in_rows=True) == NAMED


def test_a_data_frames_default_columns_are_no_names():
    assert load(pd.DataFrame(VALUES)) == Instance(VALUES)


def test_a_gap_in_a_data_frame_is_named(refusal):
    assert "row 1, column 'B'" in refusal(FRAME.replace(0, np.nan))


def test_a_gap_in_a_nullable_column_may_be_zero():
    assert load(FRAME.replace(0, np.nan).convert_dtypes(), empty_as_zero=True) == NAMED


def test_a_data_frame_may_be_a_log():
    times = pd.to_datetime(["2024-02-01", "2024-01-01", "2024-02-01"], utc=True)
    frame = pd.DataFrame({"time": times, "agent": ["A", "A", "B"], "value": [0.1, 1.234, 7]})
    expected = Instance(VALUES, agent_names=["A", "B"])
    assert load(frame) == load(frame.set_index("time")) == expected


def test_a_table_is_found_among_titles_and_sheets_of_prose(workbook):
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
