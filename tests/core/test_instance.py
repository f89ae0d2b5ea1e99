import numpy as np
import pytest

import nashgym
from nashgym import InputError, Instance


def test_totals_count_supplies():
    assert Instance([[1, 2], [4, 0]], supplies=[1, 2]).totals.tolist() == [9, 2]


def test_balance_counts_supplies():
    assert Instance([[1, 2], [4, 0]], supplies=[1, 2]).balance == 4.5


def test_epsilon_counts_supplies():
    assert Instance([[1, 2], [4, 0]], supplies=[1, 2]).epsilon == 1 / 8


def test_arrays_are_copies():
    values = np.ones((2, 2))
    instance = Instance(values)
    values[0, 0] = 5
    assert instance.values[0, 0] == 1


def test_arrays_are_read_only():
    instance = Instance(np.ones((2, 2)))
    with pytest.raises(ValueError, match="read-only"):
        instance.values[0, 0] = 2


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"values": [[1, 0], [2, 0]]}, "agent 2 values nothing"),
        ({"values": [[1, -1]]}, "row 1, column 2"),
        ({"values": [[np.nan]]}, "row 1, column 1"),
        ({"values": [[1], [1, 2]]}, "different lengths"),
        ({"values": []}, "table"),
        ({"values": [[1e308], [1e308]]}, "overflow"),
        ({"values": [[1e-320]]}, "underflow"),
        ({"values": [[1]], "supplies": [0]}, "supplies, item 1"),
        ({"values": [[1, 1]], "weights": [1]}, "one number for each agent"),
        ({"values": [[1, 1]], "agent_names": ["a", "a"]}, "two agents are named"),
    ],
)
def test_bad_data_names_the_cause(arguments, cause):
    with pytest.raises(InputError, match=cause):
        Instance(**arguments)


def test_a_file_keeps_every_bit(tmp_path):
    rng = np.random.default_rng(0)
    instance = Instance(
        10 ** rng.uniform(-200, 200, (5, 2)), rng.random(5), [1, 1 / 3], [0.1, 7], ["é", "b"]
    )
    assert nashgym.load(nashgym.save(instance, tmp_path / "x.json")) == instance


def test_version_1_opens(tmp_path):
    (tmp_path / "x.json").write_text(
        '{"format": "nashgym-instance", "version": 1, "values": [[1, 1], [0, 4]],'
        ' "supplies": [1, 2], "weights": [1, 3], "predictions": [1, 5], "allocator": "uniform"}'
    )
    loaded = nashgym.load(tmp_path / "x.json")
    assert loaded == Instance([[1, 1], [0, 4]], [1, 2], [1, 3], [1, 5])
    assert nashgym.replay(loaded).utilities.tolist() == [0.5, 4.5]
