"""Without leave to overwrite, no result replaces another, however close together they come."""

import errno
import os
from functools import partial
from pathlib import Path

import pytest

import nashgym
from nashgym import InputError
from nashgym.disk import atomic


@pytest.fixture(params=["hard links", "no hard links"], autouse=True)
def file_system(request, monkeypatch):
    def refuse(*_):
        raise OSError(errno.EPERM, "Operation not permitted")

    if request.param == "no hard links":
        monkeypatch.setattr(os, "link", refuse)


@pytest.fixture
def rival(monkeypatch, here):
    """Another process takes x.json after every check has passed, while the draft is written."""
    write = atomic._write_through

    def write_and_lose(path, content):
        write(path, content)
        (here / "x.json").write_text("rival")

    monkeypatch.setattr(atomic, "_write_through", write_and_lose)


def contents(folder):
    return {path.name: path.read_text() for path in folder.iterdir()}


def test_a_new_name_is_written_and_no_draft_is_left(here):
    atomic.write_atomically("x.json", "mine", overwrite=False)
    assert contents(here) == {"x.json": "mine"}


def test_the_loser_of_a_race_to_save_is_refused(rival, here):
    with pytest.raises(InputError, match=r"x\.json exists"):
        nashgym.save(nashgym.load([[1, 2]]), "x.json")
    assert contents(here) == {"x.json": "rival"}


def test_the_loser_of_a_name_that_was_asked_for_is_set_aside(rival, here):
    write = partial(atomic.write_atomically, content="mine")
    with pytest.raises(InputError, match=r"this result is in x-2\.json"):
        atomic.write_or_set_aside(Path("x.json"), write, overwrite=False)
    assert contents(here) == {"x.json": "rival", "x-2.json": "mine"}


def test_a_rescue_replaces_no_other(rival, here):
    assert atomic.rescue("x.json", "mine").name == "x-2.json"
    assert contents(here) == {"x.json": "rival", "x-2.json": "mine"}


def test_a_folder_made_by_another_run_meanwhile_is_passed_over(here):
    def make_late(path, *, overwrite):
        (here / "growth").mkdir(exist_ok=True)
        atomic.make_folder(path, overwrite=overwrite)

    assert atomic.claim_free_name("growth", make_late) == Path("growth-2")
