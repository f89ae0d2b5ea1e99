from datetime import datetime

import pytest

from nashgym.importers.dispatch import load

TIMES = [datetime(2024, 2, 1, 9, 5), datetime(2024, 1, 15, 13, 30), datetime(2023, 12, 31, 0, 10)]
ORDERED = [[3, 0], [0, 2], [1, 4]]


def log(times, header="time,agent,value"):
    late, middle, early = times
    return f'{header}\n"{late}",a10,4\n"{middle}",a10,2\n"{early}",a2,3\n"{late}",a2,1\n'


@pytest.mark.parametrize(
    "form",
    [
        "%Y-%m-%d",
        "%Y-%m-%dT%H:%M:%SZ",
        "%Y-%m-%d %H:%M:%S.%f+02:00",
        "%Y/%m/%d",
        "%Y%m%d",
        "%d/%m/%Y %H:%M",
        "%m/%d/%Y %I:%M %p",
        "%m/%d/%y",
        "%d.%m.%y",
        "%d-%b-%y",
        "%B %d, %Y",
        "%a, %d %b %Y %H:%M:%S GMT",
        "%a %b %d %H:%M:%S %Y",
    ],
)
def test_dates_are_read_in_their_usual_spellings(write, form):
    instance = load(write(log([time.strftime(form) for time in TIMES])))
    assert (instance.values.tolist(), instance.agent_names) == (ORDERED, ("a2", "a10"))


@pytest.mark.parametrize(
    "times",
    [
        (100, 20, -3),
        ("10,5", "10,25", "9"),
        (1700000000000000003, 1700000000000000002, 1700000000000000001),
        ("2024-01-01 00:00:00.000000002", "2024-01-01 00:00:00.000000001", "2024-01-01"),
        ("2024-01-01T08:00-05:00", "2024-01-01T12:00Z", "2024-01-01T13:00+0200"),
        ("1:00 PM", "12:30 PM", "12:45 AM"),
    ],
)
def test_times_are_ordered_exactly(write, times):
    assert load(write(log(times))).values.tolist() == ORDERED


@pytest.mark.parametrize(
    ("times", "expected"),
    [
        (("01/03/2024", "02/02/2024", "03/01/2024"), "--date-order dmy or --date-order mdy"),
        (("13/01/2024", "01/13/2024", "01/01/2024"), "row 3, column 'time'"),
        (("2024-02-30", "2024-01-01", "2024-01-02"), "row 2, column 'time'"),
        (("2024-01-03 10:00Z", "2024-01-02 10:00", "2024-01-01"), "time zone"),
        (("3", "", "1"), "row 3, column 'time': the cell is empty"),
        (("3", "2024-01-01", "1"), "row 3, column 'time'"),
        (("1.70003E+12", "1.70002E+12", "1.70001E+12"), "rounded by a spreadsheet"),
        (("25:00", "10:00", "09:00"), "impossible time of day"),
        (("1,5", "2.5", "3"), "another decimal mark"),
        (("1,500", "20", "3"), "could mean two numbers"),
        (("1e999", "2", "1"), "out of range"),
    ],
)
def test_unclear_times_are_refused(write, refusal, times, expected):
    assert expected in refusal(write(log(times)))


def test_the_date_order_settles_unclear_dates(write):
    path = write(log(("01/03/2024", "02/02/2024", "03/01/2024")))
    assert load(path, date_order="dmy").values.tolist() == ORDERED
    assert load(path, date_order="mdy").values.tolist() == ORDERED[::-1]


@pytest.mark.parametrize(
    ("options", "wanted"),
    [({}, "--agent-column"), ({"agent_column": "shop", "value_column": "clicks"}, "--time-column")],
)
def test_unknown_columns_are_asked_for(options, wanted, write, refusal):
    assert wanted in refusal(write(log((3, 2, 1), "moment,shop,clicks")), **options)


def test_columns_can_be_named(write):
    path = write(log((3, 2, 1), "moment,shop,clicks"))
    instance = load(path, time_column="1", agent_column="shop", value_column="clicks")
    assert instance.values.tolist() == ORDERED
    assert "in order of column 'moment'" in " ".join(instance.notes)


def test_a_date_column_and_a_time_column_make_one_time(write):
    text = "Time,Date,User ID,Bid\n08:00,2024-01-02,7,1\n09:00,2024-01-01,7,2\n"
    assert load(write(text)).values.tolist() == [[2], [1]]


def test_numbered_items_without_times_arrive_by_number(write):
    assert load(write(log((30, 20, 4), "item,agent,value"))).values.tolist() == ORDERED


def test_named_items_without_times_arrive_as_they_appear(write):
    assert load(write(log("zyx", "item,agent,value"))).values.tolist() == ORDERED[::-1]


def test_without_items_or_times_each_row_is_an_item(write):
    assert load(write("agent,value\nB,1\nA,2\n")).values.tolist() == [[0, 1], [2, 0]]


def test_items_at_the_same_time_stay_apart(write):
    text = "time,item,agent,value,supply\n5,y,A,1,2\n5,x,B,2,3\n1,z,A,3,4\n5,y,B,4,2\n"
    instance = load(write(text))
    assert instance.values.tolist() == [[3, 0], [1, 4], [0, 2]]
    assert instance.supplies.tolist() == [4, 2, 3]


def test_an_item_at_several_times_is_one_only_if_asked(write, refusal):
    path = write("time,item,agent,value\n1,x,A,1\n2,x,B,2\n")
    assert "--item-column item" in refusal(path)
    assert load(path, item_column="item").values.tolist() == [[1, 2]]


def test_an_item_that_an_agent_values_again_is_a_new_one(write):
    path = write("time,item,agent,value\n1,x,A,1\n2,x,B,2\n2,x,A,3\n")
    assert load(path).values.tolist() == [[1, 0], [3, 2]]


def test_a_repeated_pair_is_summed_only_if_asked(write, refusal):
    path = write("time,agent,value\n1,A,1\n1,B,5\n1,A,2\n")
    assert "row 4, column 'agent'" in refusal(path)
    assert load(path, sum_repeats=True).values.tolist() == [[3, 5]]


@pytest.mark.parametrize(
    ("rows", "expected"),
    [
        ("1,Bob,1,1\n2,bob,1,1\n", "duplicate agent name"),
        ("1,7,1,1\n2,7.0,1,1\n", "duplicate agent name"),
        ("1,A,1,1\n2,,1,1\n", "row 3, column 'agent'"),
        ("1,A,1,1\n1,B,1,2\n", "row 3, column 'supply'"),
    ],
)
def test_faults_in_a_log_are_named(write, refusal, rows, expected):
    assert expected in refusal(write("time,agent,value,supply\n" + rows))
