"""Layouts that real tools and data sets have. The values and names are invented."""

import json
import re
import shlex

import numpy as np
import openpyxl
import pandas as pd
import pytest
import scipy.io
import scipy.sparse

from nashgym import InputError, Instance
from nashgym.importers.dispatch import load

VALUES = [[6, 1], [0, 2.5], [3, 3]]
NAMED = Instance(VALUES, agent_names=["Ida", "Jo"])
FRAME = pd.DataFrame(VALUES, columns=["Ida", "Jo"], index=["tea", "jam", "ham"])
TRIPLETS = [(1, 2, 5), (1, 3, 4), (2, 1, 3), (2, 3, 1), (1, 1, 2), (2, 4, 5)]


def lines(rows, separator=","):
    return "".join(separator.join(map(str, row)) + "\n" for row in rows)


def advised(message):
    """The first options that an error offers."""
    words = shlex.split(re.search(r"give (--.*?)(?:, or|;|$)", message)[1])
    return {key[2:].replace("-", "_"): value for key, value in zip(*[iter(words)] * 2, strict=True)}


@pytest.mark.parametrize("separator", ["\t", ",", " ", "::"])
@pytest.mark.parametrize("timed", [False, True])
def test_triplets_are_refused_and_the_advice_reads_them(separator, timed, write, refusal):
    rows = [(*row, 880_000_000 + 977 * k) if timed else row for k, row in enumerate(TRIPLETS)]
    path = write(lines(rows, separator), "u.data")
    assert "--ignore-columns" not in (message := refusal(path))
    assert load(path, **advised(message)).values.tolist() == [[2, 3], [5, 0], [4, 1], [0, 5]]


def test_ratings_without_their_times_are_still_no_matrix(write, refusal):
    rng = np.random.default_rng(0)
    pairs = np.divmod(rng.choice(900 * 1600, 3000, replace=False), 1600)
    rows = np.column_stack([*pairs, rng.integers(1, 6, 3000), rng.integers(8.7e8, 8.9e8, 3000)])
    for count in (20, 3000):
        assert "--agent-column 1" in refusal(write(lines(rows[:count], "\t")), ignore_columns="4")


def test_the_advice_reads_triplets_under_unknown_names(write, refusal):
    path = write("item,pupil,marks\n1,21,30\n1,22,15\n2,21,5\n2,22,60\n")
    assert load(path, **advised(refusal(path))).values.tolist() == [[30, 15], [5, 60]]


@pytest.mark.slow
def test_ordinary_matrices_of_small_whole_numbers_load(write):
    rng, refused = np.random.default_rng(0), 0
    for _ in range(400):
        size, low = (rng.integers(2, 30), rng.integers(2, 6)), rng.integers(2)
        values = rng.integers(low, rng.choice([2, 3, 5, 10, 100]) + low, size)
        values[-1] += ~values.any(axis=0)
        try:
            assert load(write("A,B,C,D,E"[: 2 * size[1] - 1] + "\n" + lines(values))).agents > 1
        except InputError:
            refused += 1
    assert refused <= 2


@pytest.mark.parametrize(
    "text",
    [
        "# DATA TYPE: toi\n5: 3,{1,2}\n",
        "7: 1,3,2\n2: 3,2,1\n",
        "A,B,C,D\n1,2,3,4\n2,1,4,3\n4,1,3,2\n3,4,1,2\n1,4,2,3\n",
    ],
)
def test_rankings_hold_no_values(text, write, refusal):
    assert "rankings, which hold no values" in refusal(write(text, "votes.txt"))


@pytest.mark.parametrize("name", ["kg", "Litres", "net_kg", "Size (lbs)", "rank", "weight"])
def test_a_unit_is_no_agent(name, write, refusal):
    path = write(f"Ida,Jo,{name}\n6,1,12\n0,2.5,40\n3,3,7\n")
    assert "--ignore-columns" in refusal(path)
    assert load(path, ignore_columns="3") == NAMED


def test_agents_may_all_have_a_unit(write):
    assert load(write("north_kg,south_kg\n1,2\n")).agents == 2


HEADER = "good,Ida,Jo,supply\n"
BODY = "tea,6,1,1\njam,0,2.5,1\nham,3,3,1\n"
WEIGHTED = NAMED.replace(weights=[2, 5])


@pytest.mark.parametrize("rows", [f"{BODY}Budget,2,5,\n", f"weights,2,5,\n{BODY}"])
def test_a_first_or_last_row_of_budgets_gives_the_weights(rows, write):
    assert load(write(HEADER + rows)) == WEIGHTED


def test_a_row_that_may_be_budgets_needs_an_option(write, refusal):
    path = write(f"{HEADER}{BODY}income,2,5,1\n")
    assert "--weights-row" in refusal(path)
    assert load(path, weights_row="income") == WEIGHTED
    assert load(path, weights_row="none").items == 4


def test_a_row_of_weights_that_is_not_there_is_refused(write, refusal):
    assert "no row is labelled 'income'" in refusal(write(HEADER + BODY), weights_row="income")


def test_a_budget_of_zero_is_refused(write, refusal):
    assert "positive" in refusal(write(f"{HEADER}{BODY}budget,0,5,\n"))


def test_a_column_of_budgets_gives_the_weights_where_a_row_is_an_agent(write):
    path = write("who,tea,jam,ham,budget\nIda,6,0,3,2\nJo,1,2.5,3,5\n")
    assert load(path, agents_in_rows=True) == WEIGHTED


@pytest.mark.parametrize("suffix", ["xlsx", "csv"])
def test_a_pivot_table_has_no_extra_item(suffix, tmp_path):
    log = FRAME.rename_axis(index="dish", columns="judge").stack().rename("mark").reset_index()
    pivot = log.pivot_table(index="dish", columns="judge", sort=False)
    getattr(pivot, "to_csv" if suffix == "csv" else "to_excel")(path := tmp_path / f"p.{suffix}")
    assert load(path) == load(path, empty_as_zero=True) == NAMED


def test_an_index_is_never_an_agent(tmp_path):
    frame = FRAME.set_axis(pd.Index([17, 4, 9], name="paper"))
    frame.to_parquet(tmp_path / "a.parquet")
    assert load(frame) == load(tmp_path / "a.parquet") == NAMED


@pytest.mark.parametrize("separator", [" ", "\t", ","])
def test_rs_tables_are_read_without_their_row_names(separator, write, refusal):
    rows = [['"Ida"', '"Jo"'], ['"4"', 6, 1], ['"7"', "NA", 2.5], ['"8"', 3, 3]]
    path = write(lines(rows, separator), "r.txt")
    assert "--empty-as-zero" in refusal(path)
    assert load(path, empty_as_zero=True) == NAMED


@pytest.mark.parametrize("orient", ["columns", "index", "records", "split", "table"])
def test_pandas_json_is_read_in_every_orientation(orient, write):
    frame = FRAME.reset_index(drop=True)
    assert load(write(frame.to_json(orient=orient), "a.json")) == NAMED


def test_a_dict_by_agent_is_read():
    assert load(FRAME.to_dict()) == load(FRAME.to_dict("list")) == NAMED


def test_json_by_item_is_read_when_turned(write):
    assert load(write(FRAME.to_json(orient="index"), "a.json"), agents_in_rows=True) == NAMED


def test_an_item_that_an_agent_omits_is_no_silent_zero(refusal):
    by_agent = FRAME.to_dict()
    del by_agent["Ida"]["jam"]
    assert "--empty-as-zero" in refusal(by_agent)


def test_fairpyxs_capacities_are_the_supplies(write):
    fairpyx = {"valuations": FRAME.to_dict(), "item_capacities": {"tea": 2, "jam": 1, "ham": 3}}
    assert load(write(json.dumps(fairpyx), "a.json")) == NAMED.replace(supplies=[2, 1, 3])


def test_matlabs_sparse_matrix_is_read_with_its_budgets(tmp_path):
    path = tmp_path / "a.mat"
    scipy.io.savemat(path, {"V": scipy.sparse.csc_array(VALUES), "budgets": [2, 5], "n": 2})
    assert load(path) == Instance(VALUES, weights=[2, 5])


def test_two_matlab_matrices_need_a_choice(tmp_path, refusal):
    path = tmp_path / "a.mat"
    scipy.io.savemat(path, {"V": VALUES, "X": np.eye(2)})
    assert "--sheet with one of 'V', 'X'" in refusal(path)
    assert load(path, sheet="V") == Instance(VALUES)


def test_a_parquet_file_may_be_a_log(tmp_path):
    times = pd.to_datetime(["2025-03-02", "2025-03-01", "2025-03-01"], utc=True)
    pd.DataFrame({"time": times, "user": [7, 7, 9], "bid": [1, 2, 3.5]}).to_parquet(
        tmp_path / "a.pq"
    )
    assert load(tmp_path / "a.pq").values.tolist() == [[2, 3.5], [1, 0]]


def test_the_notes_name_the_agents(write):
    for source in (FRAME, write("time,agent,value\n1,Jo,2\n1,Ida,1\n")):
        assert "The agents are 'Ida' and 'Jo'." in load(source).notes


LONG_VALUES = np.random.default_rng(0).random((300, 2)).round(12)


def long_workbook(path, **cells):
    book = openpyxl.Workbook()
    book.active.append([None, "item", "Ida", "Jo"])
    for number, row in enumerate(LONG_VALUES):
        book.active.append([None, f"x{number}", *row])
    for place, value in cells.items():
        book.active[place] = value
    book.save(path)
    return path


def test_a_long_workbook_keeps_its_floats(tmp_path):
    assert np.array_equal(load(long_workbook(tmp_path / "a.xlsx")).values, LONG_VALUES)


def test_an_error_far_down_a_workbook_is_named(tmp_path, refusal):
    path = long_workbook(tmp_path / "a.xlsx", D250="#DIV/0!")
    assert "row 250, column 'Jo': '#DIV/0!'" in refusal(path, empty_as_zero=True)


def test_a_far_cell_that_would_swell_a_sheet_is_refused(tmp_path, refusal):
    assert "the limit" in refusal(long_workbook(tmp_path / "a.xlsx", XFD1000000=1))


@pytest.mark.parametrize(
    "label", ["Budget in EUR", "budget_usd", "daily budget", "Budget 2024", "Weight %", "Budget:"]
)
def test_budgets_under_any_label_are_never_an_item(label, write):
    rows = [["item", "Ida", "Jo"], *zip("abc", *zip(*VALUES, strict=True), strict=True)]
    rows.append([label, 100, 400])
    for table, turned in ((rows, False), (zip(*rows, strict=True), True)):
        path = write(lines(table).replace("item", "agent" if turned else "item"))
        try:
            found = load(path, agents_in_rows=turned)
        except InputError as error:
            (named,) = shlex.split(re.search("--weights-row (.*?) if", str(error))[1])
            found = load(path, agents_in_rows=turned, weights_row=named)
        assert found == NAMED.replace(weights=[100, 400])


@pytest.mark.parametrize("weights", [{"Jo": 4, "Ida": 1}, [1, 4]])
def test_weights_beside_valuations_are_honoured(weights):
    document = {"valuations": FRAME.to_dict(), "budgets": weights, "item_capacities": 2}
    assert load(document) == NAMED.replace(weights=[1, 4], supplies=[2, 2, 2])


def test_weights_beside_valuations_must_cover_every_agent(refusal):
    document = {"valuations": FRAME.to_dict(), "budgets": {"Ida": 1}}
    assert "one number for each agent" in refusal(document)


def test_valuations_are_by_agent_whatever_the_names():
    by_number = dict(zip("01", FRAME.to_dict().values(), strict=True))
    assert load({"valuations": by_number}).values.tolist() == VALUES


def test_matlabs_budgets_are_found_under_another_name(tmp_path):
    scipy.io.savemat(tmp_path / "a.mat", {"V": VALUES, "budget": [2, 5]})
    assert load(tmp_path / "a.mat") == Instance(VALUES, weights=[2, 5])


@pytest.fixture
def ratings():
    """Unsorted triplets of user, item and rating, and the matrix that they describe."""
    rng = np.random.default_rng(0)
    matrix = rng.integers(1, 6, (30, 9)) * (rng.random((30, 9)) < 0.7)
    items, users = np.nonzero(matrix)
    return rng.permutation(np.c_[users + 1, items + 1, matrix[items, users]]), matrix


def test_no_advice_turns_an_edge_list_into_two_agents(ratings, write, refusal):
    path = write("source,target,weight\n" + lines(ratings[0]))
    for message in (refusal(path), refusal(path, ignore_columns="weight")):
        assert np.array_equal(load(path, **advised(message)).values, ratings[1])


@pytest.mark.parametrize("name", ["a.npy", "a.mat", "a.json"])
def test_triplets_in_a_bare_matrix_file_need_an_option(name, ratings, tmp_path, refusal):
    triplets, matrix = ratings
    np.save(tmp_path / "a.npy", triplets)
    scipy.io.savemat(tmp_path / "a.mat", {"R": triplets})
    (tmp_path / "a.json").write_text(str(triplets.tolist()))
    path = tmp_path / name
    assert np.array_equal(load(path, **advised(refusal(path))).values, matrix)
    assert np.array_equal(load(path, agent_columns="1,2,3").values, triplets)
    assert np.array_equal(load(triplets).values, triplets)


@pytest.mark.parametrize(("header", "first"), [("a,b,c,d", 0), ("first,second,third,fourth", 1)])
def test_rankings_from_zero_or_under_ordinals_are_refused(header, first, write, refusal):
    ranks = np.random.default_rng(0).random((20, 4)).argsort() + first
    assert "rankings" in refusal(write(f"{header}\n{lines(ranks)}"))


def test_a_latin_square_in_a_json_list_is_values(write):
    square = [np.roll(range(1, 6), shift).tolist() for shift in range(5)]
    assert load(write(str(square), "a.json")).values.tolist() == square
