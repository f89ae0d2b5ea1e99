"""What other programs leave in a table beside the values. The values and names are invented."""

import io
import json
import zipfile
from decimal import Decimal

import numpy as np
import openpyxl
import pandas as pd
import pytest

import nashgym
from nashgym import Instance
from nashgym.importers.dispatch import load

VALUES = [[6, 1], [0, 2], [3, 3]]
NAMED = Instance(VALUES, agent_names=["Ida", "Jo"])
CALCULATED = '<calcPr calcId="191029"/>'
TO_CALCULATE = '<calcPr calcId="124519" fullCalcOnLoad="1"/>'


@pytest.fixture
def workbook(write):
    """Save rows, with the given XML for each cell 99 and for the settings of calculation."""

    def workbook(rows, settings, content, attributes=""):
        book, plain, edited = openpyxl.Workbook(), io.BytesIO(), io.BytesIO()
        for row in rows:
            book.active.append(row)
        book.save(plain)
        with zipfile.ZipFile(plain) as source, zipfile.ZipFile(edited, "w") as target:
            for name in source.namelist():
                text = source.read(name).decode()
                if name == "xl/workbook.xml":
                    text = text[: text.index("<calcPr")] + settings + "</workbook>"
                target.writestr(name, text.replace('t="n"><v>99</v>', f"{attributes}>{content}"))
        return write(edited.getvalue(), "a.xlsx")

    return workbook


WITH_FORMULA = [["Ida", "Jo"], [6, 1], [99, 2], [3, 3]]


@pytest.mark.parametrize(
    ("settings", "content", "attributes"),
    [
        (TO_CALCULATE, "<f>A2*2</f><v>0</v>", ""),
        (TO_CALCULATE, "<f>A2*2</f><v></v>", 't="str"'),
        ('<calcPr calcCompleted="0"/>', "<f>A2*2</f><v>0</v>", ""),
        ("", "<f>A2*2</f><v>0.0</v>", ""),
        (CALCULATED, "<f>A2*2</f>", 't="str"'),
    ],
)
def test_an_uncalculated_formula_is_no_zero(settings, content, attributes, workbook, refusal):
    path = workbook(WITH_FORMULA, settings, content, attributes)
    assert "row 3, column 'Ida': the formula has no saved" in refusal(path, empty_as_zero=True)


def test_a_calculated_zero_is_read(workbook):
    assert load(workbook(WITH_FORMULA, CALCULATED, "<f>A2-6</f><v>0</v>")) == NAMED


def test_a_result_that_the_writer_supplied_is_read_and_noted(workbook):
    instance = load(workbook(WITH_FORMULA, TO_CALCULATE, "<f>A2*2</f><v>12</v>"))
    assert instance.values[1, 0] == 12
    assert "their saved results are taken" in " ".join(instance.notes)


def test_uncalculated_totals_are_not_needed(workbook):
    rows = [["item", "Ida", "Jo"], ["a", 6, 1], ["b", 0, 2], ["c", 3, 3], ["Total", 99, 99]]
    assert load(workbook(rows, TO_CALCULATE, "<f>SUM(B2:B4)</f><v>0</v>")) == NAMED


@pytest.mark.parametrize(
    "rows",
    [
        [["Ida", 99], *VALUES],
        [["Ida", "Jo"], *VALUES, [99, 99]],
        [[6, 1, 99], [0, 2, 99]],
        [["item", "agent", "value"], ["a", "Ida", 1], ["b", 99, 2]],
    ],
)
@pytest.mark.parametrize("result", ["", "<v>0</v>"])
def test_an_uncalculated_formula_is_refused_at_any_edge(rows, result, workbook, refusal):
    assert "no saved result" in refusal(workbook(rows, TO_CALCULATE, "<f>A2</f>" + result))


@pytest.mark.parametrize("gap", ["#N/A", "#NV", "#N/D", "#Н/Д", "#N/A N/A", "\\N", "missing", "."])
def test_not_available_is_an_empty_cell(gap, write, refusal):
    path = write(f"Ida,Jo\n6,1\n{gap},2\n3,3\n")
    assert "--empty-as-zero" in refusal(path)
    assert load(path, empty_as_zero=True) == NAMED


def test_not_available_in_a_workbook_is_an_empty_cell(workbook):
    path = workbook(WITH_FORMULA, CALCULATED, "<f>NA()</f><v>#N/A</v>", 't="e"')
    assert load(path, empty_as_zero=True) == NAMED


@pytest.mark.parametrize("error", ["#DIV/0!", "#REF!", "#NAME?", "#¡VALOR!", "#ЗНАЧ!", "Err:502"])
def test_a_column_of_errors_is_neither_zeros_nor_labels(error, write, refusal):
    path = write(f"Ida,Jo,Kim\n6,1,{error}\n0,2,{error}\n")
    assert "row 2, column 'Kim'" in refusal(path, empty_as_zero=True)


SURVEYS = {
    "Qualtrics": "StartDate,Status,Progress,Duration (in seconds),Finished,ResponseId,"
    "RecipientEmail,LocationLatitude,tea,jam,ham\n"
    "{}2025-01-02 10:00,0,100,312,1,Ida,,-33.9,6,0,3\n2025-01-02 10:00,0,60,95,0,Jo,,48.1,1,2,3\n",
    "SurveyMonkey": "Respondent ID,Collector ID,Start Date,Rate these,,\n,,,tea,jam,ham\n"
    "Ida,4071,2025-01-02,6,0,3\nJo,4071,2025-01-03,1,2,3\n",
    "LimeSurvey": "id,submitdate,lastpage,startlanguage,seed,name,tea,jam,ham,interviewtime\n"
    "1,2025-01-02,2,en,81723,Ida,6,0,3,31.5\n2,2025-01-02,2,en,1201,Jo,1,2,3,80.1\n",
    "Microsoft Forms": "ID,Start time,Completion time,Email,Name,Total points,tea,jam,ham\n"
    "1,1/2/25 9:00,1/2/25 9:05,anonymous,Ida,9,6,0,3\n"
    "2,1/2/25 9:10,1/2/25 9:12,anonymous,Jo,6,1,2,3\n",
}
QUESTIONS = (
    "Start Date,Response Type,Progress,Duration (in seconds),Finished,Response ID,Recipient Email,"
    'Location Latitude,"Tea, hot",Jam,Ham\n' + ",".join(['"{""ImportId"":""x""}"'] * 11) + "\n"
)
SURVEYS["Qualtrics with its questions"] = SURVEYS["Qualtrics"].format(QUESTIONS)
SURVEYS["Qualtrics"] = SURVEYS["Qualtrics"].format("")


@pytest.mark.parametrize("text", SURVEYS.values(), ids=SURVEYS)
def test_a_survey_gives_its_answers_alone(text, write):
    assert load(write(text), agents_in_rows=True) == NAMED


def test_the_notes_name_the_items(write):
    notes = load(write(SURVEYS["Qualtrics"]), agents_in_rows=True).notes
    assert "The items are 'tea', 'jam' and 'ham'." in notes


def test_a_surveys_words_without_its_ids_need_an_option(write, refusal):
    path = write("name,Progress,Finished,tea\nIda,100,1,6\nJo,60,0,1\n")
    assert "--ignore-columns Progress,Finished" in refusal(path, agents_in_rows=True)


def test_agents_named_like_bookkeeping_survive_a_csv(tmp_path):
    instance = Instance([[4, 9, 1, 2], [7, 3, 2, 2]], agent_names=["X", "Age", "Status", "HitId"])
    assert load(nashgym.save(instance, tmp_path / "a.csv")) == instance


def pivot(index):
    columns = pd.MultiIndex.from_product([["mark"], ["Ida", "Jo"]], names=[None, "judge"])
    return pd.DataFrame(VALUES, index, columns)


def saved(frame, path):
    (frame.to_csv if path.suffix == ".csv" else frame.to_excel)(path)
    return path


@pytest.mark.parametrize("name", ["a.csv", "a.xlsx"])
@pytest.mark.parametrize(
    "index",
    [
        pd.Index([11, 25, 37], name="paper"),
        pd.Index([4, 1, 2], name="rank"),
        pd.MultiIndex.from_arrays([[1, 1, 2], [11, 25, 37]], names=["track", "paper"]),
    ],
)
def test_a_pivots_index_is_no_agent(index, name, tmp_path):
    assert load(saved(pivot(index), tmp_path / name)) == NAMED


@pytest.mark.parametrize("name", ["a.csv", "a.xlsx"])
def test_a_pivot_without_any_names_is_read(name, tmp_path):
    frame = pivot([11, 25, 37]).rename_axis(columns=[None, None])
    assert load(saved(frame, tmp_path / name)) == NAMED


@pytest.mark.parametrize("name", ["a.csv", "a.xlsx"])
def test_a_levels_name_above_an_unnamed_index_is_no_agent(name, tmp_path, refusal):
    assert "'judge' may stand above the index" in refusal(saved(pivot([7, 2, 5]), tmp_path / name))


@pytest.mark.parametrize(
    "text",
    [
        '"","X","Ida","Jo"\n"1",9,6,1\n"2",2,0,2\n"3",7,3,3\n',
        '"","X.1","X","Ida","Jo"\n"1",1,9,6,1\n"2",2,2,0,2\n"3",3,7,3,3\n',
        '"X" "Ida" "Jo"\n"1" 9 6 1\n"2" 2 0 2\n"3" 7 3 3\n',
        ",x,Ida,Jo\n1,9.0,6,1\n2,2.0,0,2\n3,7.0,3,3\n",
        "...1,Ida,Jo\n9,6,1\n2,0,2\n7,3,3\n",
        "Row.names,Ida,Jo\n9,6,1\n2,0,2\n7,3,3\n",
        "Ida,Jo,__index_level_0__\n6,1,9\n0,2,2\n3,3,7\n",
    ],
)
def test_old_row_names_are_set_aside(text, write):
    assert load(write(text)) == NAMED


@pytest.mark.parametrize("name", ["X", "V1", "Var1", "_c0"])
def test_what_may_be_old_row_names_needs_an_option(name, write, refusal):
    assert f"--ignore-columns {name}" in refusal(write(f"{name},Ida,Jo\n9,6,1\n2,0,2\n7,3,3\n"))


@pytest.mark.parametrize("names", ["X,Y", "V1,V2", "X1,X2", "X.1,X.2"])
def test_a_series_of_names_is_agents(names, write):
    assert load(write(f",{names}\n1,6,1\n2,0,2\n3,3,3\n")).values.tolist() == VALUES


@pytest.mark.parametrize("points", [[100] * 3, [1000] * 3, [2000] * 3, [10**9] * 3])
def test_everyone_may_put_all_points_on_one_item(points, write):
    rows = "".join(f"{name},{n},0\n" for name, n in zip("ABC", points, strict=True))
    instance = load(write("name,house,car\n" + rows), agents_in_rows=True)
    assert instance.values.tolist() == [points, [0, 0, 0]]


def test_agents_ids_do_not_repeat(write, refusal):
    text = "name,house,car\nA,1000,0\nB,{},0\nC,1200,5\n"
    assert load(write(text.format(1000)), agents_in_rows=True).items == 2
    assert "looks like ids" in refusal(write(text.format(1100)), agents_in_rows=True)


@pytest.mark.parametrize("decimal", [None, "point", "comma"])
@pytest.mark.parametrize("kind", [Decimal, np.float32, float])
def test_the_decimal_mark_changes_no_stored_number(kind, decimal, tmp_path):
    cells = [[kind("1.125"), kind("3.000")], [kind("2.250"), kind("4.125")]]
    frame = pd.DataFrame(cells, columns=["Ida", "Jo"], dtype=object)
    frame.to_parquet(tmp_path / "a.parquet")
    for source in (
        frame,
        tmp_path / "a.parquet",
        dict(zip("AB", np.array(cells).T.tolist(), strict=True)),
    ):
        assert load(source, decimal=decimal).values.tolist() == [[1.125, 3], [2.25, 4.125]]


def test_the_decimal_mark_changes_no_stored_time():
    frame = pd.DataFrame({"time": [2.0, 1.125, 3.0], "Ida": [0, 6, 3], "Jo": [2, 1, 3]})
    assert load(frame, decimal="comma") == NAMED


def test_weights_appended_under_a_comment_are_no_item(write, refusal):
    assert "a second table" in refusal(write("6 1\n0 2\n3 3\n# weights\n2 5\n"))


@pytest.mark.parametrize(
    "key",
    [{"capacities": [1, 2, 3]}, {"entitlements": [1, 2]}, {"agents_in_rows": True}, {"agents": 3}],
    ids=str,
)
def test_a_key_that_would_change_an_instance_is_refused(key, write, refusal):
    assert f"'{next(iter(key))}'" in refusal(write(json.dumps({"values": VALUES} | key), "a.json"))


def test_supplies_beside_valuations_are_honoured():
    document = {"valuations": {"Ida": [6, 0, 3], "Jo": [1, 2, 3]}, "supplies": [2, 1, 4]}
    assert load(document) == NAMED.replace(supplies=[2, 1, 4])
