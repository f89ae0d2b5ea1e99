import json

import numpy as np
import pytest

from nashgym.core.errors import InputError
from nashgym.core.instance import Instance, Origin
from nashgym.disk.documents import check_format, read_json, read_toml
from nashgym.importers.dispatch import load
from nashgym.storage.instance_json import to_text


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "cp1252"])
@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r"])
def test_documents_from_any_editor_are_read(write, encoding, line_end):
    toml = f'name = "Zoë"{line_end}sizes = [1, 2.5]{line_end}'
    text = f'{{"name": "Zoë",{line_end}"sizes": [1, 2.5]}}'
    expected = {"name": "Zoë", "sizes": [1, 2.5]}
    assert read_toml(write(toml.encode(encoding))) == expected
    assert read_json(write(text.encode(encoding))) == expected


@pytest.mark.parametrize(
    ("read", "text", "expected"),
    [
        (read_json, '{"a": 1,\n "\\u0061": 2}', "line 2, column 2: duplicate key 'a'"),
        (read_json, "[1,\nNaN]", "line 2, column 1: NaN"),
        (read_json, "[-Infinity]", "Infinity is not allowed"),
        (read_json, "[1e999]", "out of range"),
        (read_json, '{"a": [1, 2', "cut off"),
        (read_json, "[" * 100_000, "line 1, column 33: nested"),
        (read_json, "9" * 5000, "too many digits"),
        (read_json, " \n", "empty"),
        (read_toml, "a = 1\na = 2\n", "line 2"),
        (read_toml, "[b]\na = [1, nan]\n", r"'b.a\[1\]' is nan"),
        (read_toml, 'a = "x', "not valid TOML"),
        (read_toml, "a = " + "[" * 100_000, "nested"),
        (read_toml, "a." * 100_000 + "a = 1", "nested"),
        (read_toml, "#" * 2**21, "bytes"),
    ],
    ids=lambda value: str(value)[:20] if isinstance(value, str) else value.__name__,
)
def test_faults_in_documents_are_named(write, read, text, expected):
    path = write(text)
    with pytest.raises(InputError, match=expected) as caught:
        read(path)
    assert str(caught.value).startswith(str(path))


def test_checks_do_not_look_inside_texts(write):
    document = {"a": 'NaN "a": 1e999 ' + "[." * 50, "b": {"a": 1}}
    assert read_json(write(json.dumps(document))) == document
    assert read_toml(write(f"a = '{document['a']}'  # {'[' * 50}\nb.a = 1")) == document


def test_another_format_is_refused():
    with pytest.raises(InputError, match="not a plan file"):
        check_format({"format": "result", "version": 1}, "plan", 1)


def test_an_instance_survives_bit_for_bit_across_pieces(write):
    values = 10 ** np.random.default_rng(0).uniform(-290, 290, (30_000, 3))
    origin = Origin(allocator="pace", seed=3, starved=(2,))
    instance = Instance(values, None, [1, 2, 3], [0.1, 5, 7], ["é", "values", "]]"], origin=origin)
    read = load(write(to_text(instance), "found.json"))
    assert read == instance
    assert (read.origin, read.notes) == (origin, ("The agents are 'é', 'values' and ']]'.",))


def test_only_the_top_level_values_count(write):
    instance = load(write('{"old": {"values": [[9, 9]]}, "values": [[1, 2]]}', "a.json"))
    assert instance.values.tolist() == [[1, 2]]
    assert "'old'" in instance.notes[0]


def test_a_bare_list_of_rows_is_read_either_way_round(write):
    path = write("[[1, 2, 3],\n [4, 5, 6]]", "rows")
    assert load(path).values.tolist() == [[1, 2, 3], [4, 5, 6]]
    assert load(path, agents_in_rows=True).values.tolist() == [[1, 4], [2, 5], [3, 6]]


@pytest.mark.parametrize(
    ("fields", "expected"),
    [
        ({"values": None}, "no 'values'"),
        ({"values": [[1, True]]}, "row 1, column 2: True"),
        ({"values": [[1, "2"]]}, "row 1, column 2: '2'"),
        ({"values": [[1, 2], [3]]}, "row 2"),
        ({"values": [[1, 2], [3, -4]]}, "row 2, column 2"),
        ({"values": [1, 2]}, "row 1"),
        ({"values": [[10**400]]}, "real numbers"),
        ({"version": 3}, "newer"),
        ({"version": True}, "'version'"),
        ({"format": "other"}, "'other'"),
        ({"weight": [1, 2]}, "did you mean 'weights'"),
        ({"supply": [1]}, "did you mean 'supplies'"),
        ({"Predictions": [1, 1]}, "did you mean 'predictions'"),
        ({"weights": [1, True]}, "weights, entry 2"),
        ({"agent_names": ["A", "A"]}, "two agents"),
        ({"agent_names": ["A", "\ud800"]}, "agent_names"),
        ({"allocator": 3}, "'allocator'"),
        ({"seed": 1.5}, "'seed'"),
        ({"ratio": "2"}, "'ratio'"),
        ({"starved": [2]}, "'starved'"),
    ],
)
def test_faults_in_an_instance_file_are_named(write, refusal, fields, expected):
    assert expected in refusal(write(json.dumps({"values": [[1, 2]]} | fields), "a.json"))


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("[[1, 1e-400], [1, 1]]", "out of range"),
        ("[[1, 2], [3, 4],]", "line 1"),
        ('{"values": [[1],\n[2]],\n"values": [[3]]}', "line 3, column 1: duplicate"),
    ],
)
def test_the_fast_path_hides_no_fault(write, refusal, text, expected):
    assert expected in refusal(write(text, "a.json"))


@pytest.mark.parametrize(
    ("row", "expected"),
    [("[1]", "row 6001"), ("[1 2]", "line 6001, column 4"), ("[NaN]", "line 6001, column 2")],
)
def test_a_fault_far_down_a_large_table_has_its_own_place(write, refusal, row, expected):
    text = "[" + f"[1,{' ' * 200}2],\n" * 6000 + row + "]"
    assert expected in refusal(write(text, "a.json"))
