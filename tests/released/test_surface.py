"""A program written against a release keeps working. The lists here are never edited."""

import functools
import json
from pathlib import Path

import pytest

from tests.released import surface

RELEASES = sorted(Path(__file__).parent.glob("*.json"))


@pytest.fixture(params=RELEASES, ids=lambda path: path.stem)
def released(request):
    return json.loads(request.param.read_text())


@functools.cache
def offered_now(section):
    return getattr(surface, section)()


def as_released(argument, before):
    """A default that is a dataclass may have gained fields, after those that it had."""
    for old in before:
        if old[:2] == argument[:2] and argument[2].startswith(old[2].removesuffix(")") + ", "):
            return old
    return argument


def test_every_call_is_still_valid_and_keeps_its_defaults(released):
    offered = surface.offered()
    assert released["arguments"].keys() <= offered.keys()
    for name, before in released["arguments"].items():
        now = [as_released(new, before) for new in surface.arguments(offered[name])]
        positional = [argument for argument in before if argument[1] == "POSITIONAL_OR_KEYWORD"]
        assert now[: len(positional)] == positional, name
        assert [argument for argument in before if argument not in now] == [], name
        assert [new for new in now if new not in before and new[2] == "required"] == [], name


@pytest.mark.parametrize("section", ["flags", pytest.param("attributes", marks=pytest.mark.slow)])
def test_nothing_is_missing(released, section):
    now = offered_now(section)
    missing = {key: set(names) - set(now[key]) for key, names in released[section].items()}
    assert {key: names for key, names in missing.items() if names} == {}
