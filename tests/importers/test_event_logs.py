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
def test_dates_in_their_usual_spellings(write, form):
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
    ],
)
def test_unclear_times_are_refused(write, refusal, times, expected):
    assert expected in refusal(write(log(times)))


def test_date_order_settles_it(write):
    path = write(log(("01/03/2024", "02/02/2024", "03/01/2024")))
    assert load(path, date_order="dmy").values.tolist() == ORDERED
    assert load(path, date_order="mdy").values.tolist() == ORDERED[::-1]


def test_columns_can_be_named(write, refusal):
    path = write(log((3, 2, 1), "moment,shop,clicks"))
    assert "--agent-column" in refusal(path)
    assert "--time-column" in refusal(path, agent_column="shop", value_column="clicks")
    instance = load(path, time_column="1", agent_column="shop", value_column="clicks")
    assert instance.values.tolist() == ORDERED
    assert "in order of column 'moment'" in " ".join(instance.notes)


def test_a_date_column_with_a_time_column(write):
    text = "Time,Date,User ID,Bid\n08:00,2024-01-02,7,1\n09:00,2024-01-01,7,2\n"
    assert load(write(text)).values.tolist() == [[2], [1]]


def test_items_without_times(write):
    assert load(write(log((30, 20, 4), "item,agent,value"))).values.tolist() == ORDERED
    assert load(write(log("zyx", "item,agent,value"))).values.tolist() == ORDERED[::-1]


def test_items_at_the_same_time_stay_apart(write):
    text = "time,item,agent,value,supply\n5,y,A,1,2\n5,x,B,2,3\n1,z,A,3,4\n5,y,B,4,2\n"
    instance = load(write(text))
    assert instance.values.tolist() == [[3, 0], [1, 4], [0, 2]]
    assert instance.supplies.tolist() == [4, 2, 3]


def test_an_item_at_several_times(write, refusal):
    text = "time,item,agent,value\n1,x,A,1\n2,x,B,2\n"
    assert "--item-column item" in refusal(write(text))
    assert load(write(text), item_column="item").values.tolist() == [[1, 2]]
    assert load(write(text + "2,x,A,3\n")).values.tolist() == [[1, 0], [3, 2]]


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
def test_faults_in_a_log(write, refusal, rows, expected):
    assert expected in refusal(write("time,agent,value,supply\n" + rows))
