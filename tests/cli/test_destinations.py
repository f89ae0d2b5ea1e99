"""Runs that want one name all keep their results, and a search keeps its best as it goes."""

import json
from pathlib import Path

import pytest

import nashgym
from nashgym.cli import destinations
from nashgym.core import progress
from nashgym.disk import atomic

HARDEN = "harden set-aside-greedy --tune reserve=0:1 --rounds 2 --evaluations 50"
SEARCHES = ["attack uniform --evaluations 50", "floor --agents 3 --items 3 --evaluations 9", HARDEN]


@pytest.fixture
def rival(monkeypatch, here):
    """Make another run take a name just as this one writes its result there."""

    def take(name):
        write = atomic._write_through

        def write_and_lose(path, content):
            write(path, content)
            if any(content) and not (here / name).exists():  # a check writes only zeros
                (here / name).parent.mkdir(exist_ok=True)
                (here / name).write_text("rival")

        monkeypatch.setattr(atomic, "_write_through", write_and_lose)
        return here / name

    (here / "in.json").write_text("[[1, 1], [1, 0]]")
    return take


@pytest.mark.parametrize(
    ("line", "name", "aside"),
    [
        *((f"{line} --out x.json", "x.json", "x-2.json") for line in SEARCHES),
        ("simplify in.json --allocator uniform --out x.csv", "x.csv", "x-2.csv"),
        ("report in.json --allocator uniform --out x.tex", "x.tex", "x-2.tex"),
        ("stress uniform --case in.json --out x", "x/stress.json", "x-2"),
    ],
)
def test_a_run_that_loses_its_out_says_where_its_result_is(line, name, aside, rival, cli):
    theirs = rival(name)
    outcome = cli(line)
    assert (outcome.status, f"this result is in {aside}" in outcome.err) == (2, True)
    assert (theirs.read_text(), Path(aside).exists()) == ("rival", True)


@pytest.mark.parametrize(
    ("line", "name"),
    [
        (SEARCHES[0], "found"),
        (SEARCHES[1], "floor"),
        ("simplify in.json --allocator uniform --force", "simple"),
    ],
)
def test_a_run_that_loses_its_default_name_takes_the_next(line, name, rival, cli):
    theirs = rival(f"{name}.json")
    outcome = cli(line)
    assert (outcome.status, f"{name}-2.json" in outcome.out) == (0, True)
    assert theirs.read_text() == "rival"


def test_runs_that_have_written_nothing_yet_have_different_folders(here):
    with (
        destinations.folder_for(None, "growth") as first,
        destinations.folder_for(None, "growth") as second,
    ):
        assert (first, second) == (Path("growth"), Path("growth-2"))


@pytest.mark.parametrize("command", ["growth", "stress", "train"])
def test_a_refused_command_leaves_no_folder(command, cli, here):
    assert (cli(f"{command} pase").status, list(here.iterdir())) == (2, [])


@pytest.fixture
def interim_texts(monkeypatch):
    """Save at every chance, and collect what is saved."""
    texts = []
    save = destinations.InterimFile.save
    monkeypatch.setattr(progress, "INTERIM_SECONDS", 0)
    monkeypatch.setattr("nashgym.adversaries.search.islands._REPORT_EVERY", 0)
    monkeypatch.setattr(
        destinations.InterimFile, "save", lambda f, t: (texts.append(t), save(f, t))
    )
    return texts


@pytest.mark.parametrize("line", SEARCHES)
def test_a_search_that_ends_well_removes_its_own_interim_file(line, interim_texts, cli, here):
    (here / "x.interim.json").write_text("another run's")
    assert cli(f"{line} --out x.json").status == 0
    assert interim_texts
    assert sorted(path.name for path in here.iterdir()) == ["x.interim.json", "x.json"]
    assert (here / "x.interim.json").read_text() == "another run's"


def test_an_interim_instance_claims_no_ratio(interim_texts, cli):
    cli(SEARCHES[0])
    assert {json.loads(text).get("ratio") for text in interim_texts} == {None}


def test_an_interim_floor_claims_only_the_trivial_floor(interim_texts, cli):
    cli(SEARCHES[1])
    assert {json.loads(text)["floor"] for text in interim_texts} == {1}


def test_interim_saves_do_not_change_a_repeatable_result(cli, request):
    plain = nashgym.floor(agents=3, items=3, evaluations=9).floor
    request.getfixturevalue("interim_texts")
    assert cli(SEARCHES[1], "--json").json["floor"] == plain


def test_a_weaker_find_does_not_replace_an_interim_save():
    texts = []
    saver = progress.SavingProgress(progress.silent, texts.append)
    for score in (2, 1, 3):
        progress.save_interim(saver, score, score.__str__)
    assert texts == ["2", "3"]


def test_simplify_writes_its_other_files_when_one_name_is_taken(rival, cli):
    rival("x.csv")
    outcome = cli("simplify in.json --allocator uniform --out x.csv --out x.json --out x.tex")
    assert outcome.status == 2
    assert "this result is in x-2.csv; saved x.json, x.tex" in outcome.err
    assert all(Path(name).exists() for name in ("x-2.csv", "x.json", "x.tex"))
