import io

import numpy as np
import pandas as pd
import pytest

from nashgym.importers.dispatch import load

VALUES = [[1234.5, 0], [0.25, 12000], [7, 1.125]]
NAMES = ("Zoë", "Bob")
BODY = "1234.5,0\n0.25,12000\n7,1.125\n"
CLEAN = "Zoë,Bob\n" + BODY
SEMICOLONS = CLEAN.replace(",", ";")

SAME = {
    "clean": CLEAN,
    **{
        code: CLEAN.encode(code)
        for code in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252")
    },
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "no last line end": CLEAN.strip(),
    "tabs": CLEAN.replace(",", "\t"),
    "bars": CLEAN.replace(",", "|"),
    "aligned": "  Zoë \t Bob\n" + BODY.replace(",", "    "),
    "comma and tab": CLEAN.replace(",", ",\t"),
    "decimal commas": SEMICOLONS.replace(".", ","),
    "decimal commas and spaces": CLEAN.replace(",", " ").replace(".", ","),
    "quoted decimal commas": 'Zoë,Bob\n"1234,5",0\n"0,25",12000\n7,"1,125"\n',
    "thousands commas": 'Zoë,Bob\n"1,234.5",0\n0.25,"12,000"\n7,1.125\n',
    "thousands points": "Zoë;Bob\n1.234,5;0\n0,25;12.000\n7;1,125\n",
    "thousands spaces": "Zoë;Bob\n1\u00a0234,5;0\n0,25;12 000\n7;1,125\n",
    "exponents": "Zoë,Bob\n1.2345E+03,0e0\n2.5e-1,1.2e4\n+7,1.125\n",
    "spaces in the header": " Zoe\u0308 , Bob \n" + BODY,
    "title": "Bids of 2024\n\n" + CLEAN,
    "padded title": "Bids,,\n,,\n" + CLEAN.replace("\n", ",\n"),
    "title over spaces": "Our bids for the year\n" + CLEAN.replace(",", " "),
    "declared separator": "sep=;\n" + SEMICOLONS,
    "empty rows": CLEAN.replace("\n", "\n\n,\n  \n"),
    "empty columns": CLEAN.replace("\n", ",,\n"),
    "code fence": f"```csv\n{CLEAN}```\n",
    "pandas index": pd.DataFrame(VALUES, columns=NAMES).to_csv(),
    "index saved twice": ",Unnamed: 0,Zoë,Bob\n0,0,1234.5,0\n1,1,0.25,12000\n2,2,7,1.125\n",
    "labels": "fruit,Zoë,Bob\nfig,1234.5,0\nred pear 2,0.25,12000\nx;y,7,1.125\n",
    "ids and years": "OrderID,Zoë,Bob, YEAR\n9,1234.5,0,2001\n4,0.25,12000,1999\n5,7,1.125,2000\n",
    "totals": "item,Zoë,Bob,Total\na,1234.5,0,1\nb,0.25,12000,1\nc,7,1.125,1\nTotal,1,1,1\n",
    "newest first": "Date,Zoë,Bob\nMar 2024,7,1.125\nFeb 2024,0.25,12000\n9 Jan 2024,1234.5,0\n",
    "day and time": "day,time,Zoë,Bob\n2024-01-02,08:00,7,1.125\n2024-01-01,09:00,1234.5,0\n"
    "2024-01-01,17:00,0.25,12000\n",
    "a film": "film,Zoë,Bob\nUp,1234.5,0\nAll In,0.25,12000\nTotal Recall,7,1.125\n",
    **{
        name: f"Zoë,Bob,{name}\n1234.5,0,412\n0.25,12000,87\n7,1.125,903\n"
        for name in ("orderid", "OrderNo", "ItemNum", "Sr. No.", "uuid", "Unnamed: 0.1", "unix")
    },
    **{
        name: f"{name},Zoë,Bob\n1,1234.5,0\n2,0.25,12000\n3,7,1.125\n"
        for name in ("_N_", "_n", "_OBS_", "Obs", "$CASENUM", ".I")
    },
    "two header rows": "Bidders,,Other\nZoë,Bob,note\n" + BODY.replace("\n", ",x\n"),
}


@pytest.mark.parametrize("content", SAME.values(), ids=SAME)
def test_every_spelling_gives_the_same_instance(write, content):
    instance = load(write(content))
    assert instance.values.tolist() == VALUES
    assert instance.agent_names == NAMES


@pytest.mark.parametrize(
    "content",
    [
        BODY,
        "Bids\n" + BODY,
        "# seed 3 of 4\n" + BODY,
        pd.DataFrame(VALUES).to_csv(),
        *(title + BODY.replace(",", " ") for title in ("# per round\n", "by week\n")),
    ],
)
def test_a_table_without_a_header_has_no_names(write, content):
    instance = load(write(content))
    assert (instance.values.tolist(), instance.agent_names) == (VALUES, None)


@pytest.mark.parametrize("delimiter", [" ", ",", "\t", ";"])
def test_savetxt_reads_back_bit_for_bit(write, delimiter):
    values = 10 ** np.random.default_rng(0).uniform(-300, 300, (40, 3))
    text = io.StringIO()
    np.savetxt(text, values, delimiter=delimiter, header=delimiter.join("ABC"), footer="the end")
    instance = load(write(text.getvalue(), "data.txt"))
    assert np.array_equal(instance.values, values)
    assert instance.agent_names == ("A", "B", "C")


WRONG = [
    ("A,B\n1,2\n3,-4\n", "row 3, column 'B': -4.0 is not allowed"),
    ("A,B\n\n1,2\n3,NaN\n", "row 4, column 'B': 'NaN'"),
    ("nan,nan\n1,2\n", "row 1, column 1"),
    ("A,B\n1,inf\n2,inf\n", "row 2, column 'B'"),
    ("A,B\n1,1e999\n", "row 2, column 'B'"),
    ("A,B\n1,1e-999\n2,1\n", "out of range"),
    ("A,B\n1,1_0\n", "'1_0' is not a number"),
    ("A,B\n1,1\x002\n3,4\n", "row 2, column 'B'"),
    ("A,B\n1,x\n2,y\n3,4\n", "row 2, column 'B': 'x' is not a number"),
    ("A,B,C\n1,2,$3\n2,1,$4\n", "row 2, column 'C'"),
    ("A,B\nx,y\n1,2\n", "row 2, column 'A'"),
    ("1,2\nx,y\n3,4\n", "row 2, column 1"),
    ("x,2\n1,2\n3,4\n", "--header"),
    ("A,B\n1,2\n3\n", "row 3, column 2: the row has 1 cell"),
    ("A,B\n1,5,2,5\n3,5,4,5\n", "row 2, column 3"),
    ("A,B\n1,\n2,3\n", "--empty-as-zero"),
    (",5\n1,2\n3,4\n", "row 1, column 1: the cell is empty"),
    ("A;B\n1,234;2\n", "--decimal"),
    ("A;B\n1.234;2\n", "--decimal"),
    ("A;B\n1.5;2,5\n", "write all numbers one way"),
    ("A,B,a\n1,2,3\n", "column 3: duplicate agent name"),
    ("A,,B\n1,2,3\n", "column 2 has numbers but no name"),
    ('A,B\n1,"2\n', "quote"),
    ("", "empty"),
    ("\ufeff \n", "empty"),
    ("A,B\n", "no values"),
    (CLEAN.encode("utf-16")[:-1], "cut off"),
    (CLEAN.encode() + b"\xe9,1\n", "line 5 is not valid utf-8"),
    ("0,1,2\n5,3,4\n", "--header yes"),
    ("fruit,2023,2024\nfig,3,4\n", "--header yes"),
    ("guest,A,B\n170,.5,.2\n4,.1,.9\n23,.3,.3\n", "column 'guest' looks like ids"),
    ("time,shop,clicks\n1,1,2\n1,2,3\n2,1,1\n", "--value-column"),
    ('item,A,B\n"two\nlines",1,2\nx,3,-4\n', "row 4, column 'B'"),
    ("0,.5,2\n1,.1,3\n2,.7,1\n", "column 1 looks like a running number"),
    ("vintage,A,B\n2019,1,2\n2017,3,1\n", "--ignore-columns vintage"),
    ("ref,A,B\n70412,1,2\n31877,3,1\n55020,2,2\n", "looks like ids"),
    ("A,B,price\n1,2,3\n", "column 'price' may be"),
    ("A,B,supply\n1,2,0\n", "row 2, column 'supply'"),
    ("item,A,B\nx,1,2\nweights,2,1\ny,1,1\n", "row 3, column 'item'"),
    ("agent,x,y\nA,1,2\nB,2,1\n", "--agents-in-rows"),
    ("1,A,3\n1,B,4\n2,A,5\n", "--value-column"),
    ("item,x,y,All\na,1,2,1.4\nb,3,4,3.1\nAll,2.2,2.5,2.4\n", "row 4, column 'item'"),
    ("item,x,y\na,1,2\nb,3,4\nQ1 Total,4,6\nc,1,1\n", "row 4, column 'item'"),
    ("item,x,y\na,1,2\nb,3,4\nMean,2,3\nMax,3,4\n", "row 4, column 'item'"),
    ("item,x,y\na,1,2\nb,3,4\n,4,6\n", "looks like a summary"),
    ("x,y,total_value\n1,2,3\n4,4,8\n", "column 'total_value' looks like a summary"),
    ("ref,A,B\n0042,1,2\n0007,3,1\n", "column 'ref' looks like ids"),
    ("at,A,B\n1700000001.37,1,2\n1700000002.5,3,1\n", "looks like timestamps"),
    ("A,ref\n" + "".join(f"{n % 5},{n * 7919 % 9973}\n" for n in range(30)), "looks like ids"),
    ("time,customer,amount\n1,101,5\n2,102,3\n", "column 'customer' may be"),
    ("101,205,307\n1,2,3\n4,0,1\n", "--header yes"),
    ("# item values\n1 2\n5 4\n", "--agent-columns"),
    ("day,time,A,B\n1,17:00,1,2\n2,09:00,3,4\n", "--time-column day,time"),
    ("date,hour,agent,value\n2024-01-01,9,a,2\n2024-01-01,17,b,4\n", "--time-column date,hour"),
    ("round,time,agent,value\n1,1,a,2\n2,1,b,4\n", "--time-column round,time"),
    ("A,B\n1e308,1e308\n", "overflow"),
    ("item,A,B\nx,1,2\npredictions,2,1\n", "a row named 'predictions' does not hold values"),
    ("A,B,supply,supplies\n1,2,3,4\n", "could each be a supply"),
]


@pytest.mark.parametrize(("content", "expected"), WRONG)
def test_faults_are_named(write, refusal, content, expected):
    path = write(content)
    message = refusal(path)
    assert message.startswith(str(path))
    assert expected in message


@pytest.mark.parametrize(
    ("content", "options", "values"),
    [
        ("A,B\n1,\n,3\n", {"empty_as_zero": True}, [[1, 0], [0, 3]]),
        ("A;B\n1,234;2\n", {"decimal": "comma"}, [[1.234, 2]]),
        ("A;B\n1,234;2\n", {"decimal": "point"}, [[1234, 2]]),
        ("A\n1,5\n2,5\n", {"decimal": "comma"}, [[1.5], [2.5]]),
        ("0,1\n5,3\n", {"header": "yes"}, [[5, 3]]),
        ("0,1\n5,3\n", {"header": "no"}, [[0, 1], [5, 3]]),
        ("0,5,2\n1,1,3\n2,7,1\n", {"ignore_columns": "1"}, [[5, 2], [1, 3], [7, 1]]),
        ("year,A,B\n2019,1,2\n", {"agent_columns": "b, Year"}, [[2, 2019]]),
        ("k,A,B\n2,1,2\n1,3,4\n", {"time_column": "k"}, [[3, 4], [1, 2]]),
        ("1,2,7\n3,4,5\n", {"agents_in_rows": True}, [[1, 3], [2, 4], [7, 5]]),
    ],
)
def test_options_settle_what_is_unclear(write, content, options, values):
    assert load(write(content), **options).values.tolist() == values


@pytest.mark.parametrize(
    "names", ["day,time", "event_date,time", "date,event_time", "Datum,Uhrzeit"]
)
def test_a_date_and_a_clock_make_one_time(write, names):
    rows = "2024-01-01,09:00,a,2\n2024-01-01,17:00,b,4\n2024-01-02,09:00,b,1\n"
    assert load(write(f"{names},agent,value\n{rows}")).values.tolist() == [[2, 0], [0, 4], [0, 1]]


def test_doubling_values_are_no_totals(write):
    assert load(write("item,A,B,C\na,1,0,1\nb,1,1,2\nc,2,1,3\n")).values.shape == (3, 3)


def test_supplies_move_with_their_rows(write):
    instance = load(write("time,A,B,Supply\n2,1,2,5\n1,3,4,0.5\n"))
    assert instance.values.tolist() == [[3, 4], [1, 2]]
    assert instance.supplies.tolist() == [0.5, 5]


@pytest.mark.parametrize("header", ["", "agent,1,2,3\n", ",x,y,z\n", "name,x,y,z\n"])
def test_a_row_may_be_an_agent(write, header):
    path = write(header + "Zoë,1234.5,0.25,7\nBob,0,12000,1.125\nsupply,1,2,3\n")
    instance = load(path, agents_in_rows=True)
    assert (instance.values.tolist(), instance.agent_names) == (VALUES, NAMES)
    assert instance.supplies.tolist() == [1, 2, 3]


def test_notes_say_how_it_was_read(write):
    path = write("Bids\nid;Zoë;Bob\n1;1.000,5;\n2;3;4\n".encode("cp1252"))
    notes = " ".join(load(path, empty_as_zero=True).notes)
    for fact in ("2 items and 2 agents", "cp1252", "semicolons", "'Bids'", "Row 2 is the header"):
        assert fact in notes
    for fact in ("mark is a comma", "is 1000.5", "1 empty cell", "Set aside column 'id'"):
        assert fact in notes


def test_a_short_count_is_values_but_not_in_silence(write):
    instance = load(write("A,B\n1,5\n2,1\n3,4\n"))
    assert instance.agents == 2
    assert "looks like a running number" in " ".join(instance.notes)


def test_a_code_page_is_told_from_whole_words(write):
    text = "Александр,Екатерина\n1,2\n"
    assert load(write(text.encode("cp1251"))).agent_names == ("Александр", "Екатерина")


def test_a_code_page_can_be_given(write):
    path = write("Łukasz,B\n1,2\n".encode("cp1250"))
    assert load(path, encoding="cp1250").agent_names == ("Łukasz", "B")


def test_a_fault_far_down_has_its_own_row(write, refusal):
    assert "row 70002, column 'B'" in refusal(write("A,B\n" + "1,2\n" * 70_000 + "1,x\n"))


def test_a_row_of_prices_is_no_agent(write, refusal):
    path = write("name,x,y\nZoë,5,2\nprice,3,4\nBob,1,7\n")
    assert "row 3, column 'name': by its name" in refusal(path, agents_in_rows=True)
