import errno
import resource
import signal
import subprocess

import pytest

import nashgym
from nashgym.storage import atomic
from nashgym.studies.catalogue import REGISTRIES
from tests.support import NASHGYM


def test_attack_then_look(cli, here):
    found = cli("attack set-aside-greedy --evaluations 2000 --json")
    assert (found.status, found.json["file"], found.json["starved"]) == (0, "found.json", [])
    assert cli("replay found.json --json").json["ratio"] == found.json["ratio"]
    assert "optimum's shares" in cli("replay found.json").out
    assert cli("verify found.json --json").json["lower_bound"] == pytest.approx(found.json["ratio"])
    assert cli("verify found.json --constraint non-extreme:epsilon=1").status == 1
    ratios = {
        row["allocator"]: row["ratio"] for row in cli("compare found.json --json").json["results"]
    }
    assert ratios["set-aside-greedy"] == found.json["ratio"]
    simple = cli("simplify found.json --out s.json --out s.csv --out s.tex --keep 0.9 --json").json
    assert cli("replay s.csv --allocator set-aside-greedy --json").json["ratio"] == pytest.approx(
        simple["ratio"]
    )
    assert (
        cli("attack set-aside-greedy --start s.json --evaluations 9 --json").json["file"]
        == "found-2.json"
    )
    assert cli("report s.json").status == 0
    assert (here / "report.html").exists()


def test_starvation_is_null_in_json(cli, here):
    (here / "x.json").write_text("[[1, 1], [1, 0]]")
    result = cli("replay x.json --allocator pace --json").json
    assert (result["ratio"], result["starved"]) == (None, [1])
    assert "Starved: agent 2" in cli("replay x.json --allocator pace").out


def test_replay_says_how_it_read_and_what_it_assumed(cli, here):
    (here / "x.csv").write_text(
        "id,a,b\n" + "".join(f"{i},1,{'' if i % 2 else 2.5}\n" for i in range(60))
    )
    assert "--empty-as-zero" in cli("replay x.csv --allocator pace").err
    out = cli("replay x.csv --allocator proportional --empty-as-zero").out
    assert all(
        part in out for part in ("60 items", "Set aside column 'id'", "true totals", "55–60")
    )


def test_a_users_print_stays_out_of_the_json(cli, source_file):
    source_file("print('hello')\ndef rule(v, u):\n    print(v)\n    return v / v.sum()")
    assert cli("attack mine.py:rule --evaluations 5 --json").json["allocator"] == "mine.py:rule"
    assert cli("replay found.json --allocator mine.py:rule --json").json["ratio"] >= 1


def test_list(cli):
    names = {kind: [row["name"] for row in rows] for kind, rows in cli("list --json").json.items()}
    for kind, registry in REGISTRIES.items():
        assert names[kind] == registry.names()
    assert cli("replay", names["records"][0]).status == 0


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("attack pase", "did you mean 'pace'"),
        ("attack pace --agents 0", "agents"),
        ("attack pace --agents many", "--agents"),
        ("attack pace --seconds nan", "seconds"),
        ("attack pace --seconds 1 --evaluations 1", "not both"),
        ("attack pace --seed -1", "seed"),
        ("attack pace --jobs 0", "jobs"),
        ("attack pace --adversary aneal", "did you mean 'anneal'"),
        ("attack pace --adversary .", "train"),
        ("attack pace --adversary staircase --constraint balanced", "it fits free"),
        ("attack pace --sheet 1", "--start"),
        ("attack pace --out .", "not a regular file"),
        ("attack", "ALLOCATOR"),
        ("atack", "atack"),
        ("replay absent.json", "absent.json"),
        ("replay record:pace", "record:"),
        ("sweep absent.toml", "absent.toml"),
        ("report .", "not a folder that"),
        ("list allocator", "did you mean 'allocators'"),
        ("stress pace --max-ratio 0", "max_ratio"),
        ("harden pace", "--tune"),
        ("attack pace --weights 1,x", "--weights"),
        ("attack pace --weights 1,0", "weights, agent 2"),
        ("attack pace --weights 1,2 --agents 3", "one number for each agent"),
        ("attack pace --patience 0", "patience"),
        ("attack pace --constraint impartial:ratio=2,binary=true --weights 1,3", "above 3"),
    ],
)
def test_bad_input_is_one_line_and_status_2(line, cause, cli):
    outcome = cli(line)
    assert (outcome.status, outcome.out, len(outcome.err.splitlines())) == (2, "", 1)
    assert cause in outcome.err


def test_an_existing_result_needs_force(cli, here):
    (here / "x.json").write_text("precious")
    assert cli("attack uniform --seconds 1000 --out x.json").status == 2
    assert (here / "x.json").read_text() == "precious"
    assert cli("attack uniform --evaluations 1 --out x.json --force").status == 0


def test_a_disk_that_fills_during_the_search_loses_nothing(cli, here, monkeypatch):
    (here / "full").mkdir()
    (here / "full/x.json").write_text("precious")
    write = atomic._write_through

    def fill_up(path, content):
        write(path, content[:9] if path.parent.name == "full" else content)
        if path.parent.name == "full" and any(content):
            raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(atomic, "_write_through", fill_up)
    outcome = cli("attack uniform --evaluations 1 --out full/x.json --force")
    assert (outcome.status, "nashgym-rescued.json" in outcome.err) == (2, True)
    assert [path.read_text() for path in (here / "full").iterdir()] == ["precious"]
    assert nashgym.load("nashgym-rescued.json") == nashgym.attack("uniform", evaluations=1).instance


def test_a_huge_game_is_refused_within_2_gb(here):
    result = subprocess.run(
        [*NASHGYM, "attack", "pace", "--agents", "1000000000"],
        capture_output=True,
        text=True,
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_AS, (2 * 10**9,) * 2),
    )
    assert (result.returncode, "at most 1,000,000 values" in result.stderr) == (2, True)


@pytest.mark.parametrize("jobs", ["1", "2"])
def test_ctrl_c_saves_the_best_so_far(jobs, here):
    command = [*NASHGYM, "attack", "set-aside-greedy", "--seconds", "500", "--jobs", jobs]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as process:
        next(line for line in process.stderr if "best" in line)
        process.send_signal(signal.SIGINT)
        assert process.wait(100) == 130
    assert nashgym.verify("found.json").passed


def test_every_command_that_takes_a_game_takes_weights(cli, here):
    """One item that both value: `uniform` gives halves where 1/4 and 3/4 are due."""
    due = pytest.approx((1 / 2) ** (1 / 4) * (3 / 2) ** (3 / 4))
    (here / "x.json").write_text("[[1, 1]]")
    for line in (
        "attack uniform --items 1 --evaluations 5",
        "train uniform --items 1 --steps 1",
        "harden set-aside-greedy:reserve=1 --items 1 --tune prior=0:1 --rounds 1 --evaluations 9",
        "replay x.json --allocator uniform",
        "verify x.json --allocator uniform",
        "simplify x.json --allocator uniform",
    ):
        assert cli(line, "--weights", "1,3", "--json").json["ratio"] == due, line
    assert cli("verify found.json --json").json["ratio"] == due
    assert cli("attack uniform --adversary policy --evaluations 1 --json").json["ratio"] == due
    rows = cli("compare x.json --weights 1,3 --json").json["results"]
    assert {row["allocator"]: row["ratio"] for row in rows}["uniform"] == due
    assert cli("stress uniform --case x.json --max-ratio 1.1").status == 0
    assert cli("stress uniform --case x.json --max-ratio 1.1 --weights 1,3").status == 1
    assert cli("report x.json --allocator uniform --weights 1,3").status == 0
