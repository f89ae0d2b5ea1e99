import errno
import importlib
import resource
import signal
import subprocess

import pytest

import nashgym
from nashgym.cli.main import COMMANDS
from nashgym.disk import atomic
from nashgym.studies.catalogue import REGISTRIES
from tests.support import NASHGYM


@pytest.fixture(scope="module")
def hard_instance():
    return nashgym.attack("set-aside-greedy", evaluations=300)


@pytest.fixture
def found(hard_instance, here):
    """Put an attack's result in found.json, and return its ratio."""
    hard_instance.save("found.json")
    return hard_instance.ratio


@pytest.mark.parametrize("name", COMMANDS)
def test_a_command_is_the_file_of_its_name(name, cli):
    summary = importlib.import_module(f"nashgym.cli.{name}").command.__doc__
    assert summary in " ".join(cli(name, "--help").out.split())


def test_version_prints_the_version(cli):
    assert cli("--version").out == f"nashgym {nashgym.__version__}\n"


def test_attack_saves_to_found_json(cli):
    outcome = cli("attack set-aside-greedy --evaluations 50 --json")
    assert (outcome.status, outcome.json["file"], outcome.json["starved"]) == (0, "found.json", [])


def test_the_file_of_an_attack_replays_to_its_ratio(cli):
    ratio = cli("attack set-aside-greedy --evaluations 50 --json").json["ratio"]
    assert cli("replay found.json --json").json["ratio"] == ratio


def test_replay_shows_the_optimum(cli, found):
    assert "optimum's shares" in cli("replay found.json").out


def test_verify_proves_the_found_ratio(cli, found):
    assert cli("verify found.json --json").json["lower_bound"] == pytest.approx(found)


def test_verify_exits_with_1_under_a_constraint_that_the_instance_breaks(cli, found):
    assert cli("verify found.json --constraint non-extreme:epsilon=1").status == 1


def test_compare_has_the_found_ratio_in_its_allocators_row(cli, found):
    rows = cli("compare found.json --json").json["results"]
    assert {row["allocator"]: row["ratio"] for row in rows}["set-aside-greedy"] == found


@pytest.mark.slow
@pytest.mark.parametrize("file", ["s.json", "s.csv"])
def test_each_file_of_simplify_replays_to_its_ratio(file, cli, found):
    simple = cli("simplify found.json --out s.json --out s.csv --out s.tex --keep 0.9 --json").json
    replayed = cli(f"replay {file} --allocator set-aside-greedy --json").json
    assert replayed["ratio"] == pytest.approx(simple["ratio"])


def test_an_attack_from_found_json_takes_the_next_name(cli, found):
    outcome = cli("attack set-aside-greedy --start found.json --evaluations 9 --json")
    assert outcome.json["file"] == "found-2.json"


@pytest.mark.slow
def test_report_writes_report_html(cli, found, here):
    assert (cli("report found.json").status, (here / "report.html").exists()) == (0, True)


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


@pytest.mark.slow
def test_a_users_print_stays_out_of_the_json(cli, source_file):
    source_file("print('hello')\ndef rule(v, u):\n    print(v)\n    return v / v.sum()")
    assert cli("attack mine.py:rule --evaluations 5 --json").json["allocator"] == "mine.py:rule"
    assert cli("replay found.json --allocator mine.py:rule --json").json["ratio"] >= 1


@pytest.mark.parametrize("kind", REGISTRIES)
def test_list_names_every_registered_part(kind, cli):
    rows = cli("list --json").json[kind]
    assert [row["name"] for row in rows] == REGISTRIES[kind].names()


def test_a_listed_record_can_be_replayed(cli):
    first = cli("list records --json").json["records"][0]
    assert cli("replay", first["name"]).status == 0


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
        ("harden pace --tune a=1", "KEY=LOW:HIGH"),
        ("harden pace --tune a=0:1 --tune a=0:2", "twice"),
        ("attack pace --start agent:x --sheet 1", "a trained policy"),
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


@pytest.mark.slow
def test_a_huge_game_is_refused_within_2_gb(here):
    result = subprocess.run(
        [*NASHGYM, "attack", "pace", "--agents", "1000000000"],
        capture_output=True,
        text=True,
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_AS, (2 * 10**9,) * 2),
    )
    assert (result.returncode, "at most 1,000,000 values" in result.stderr) == (2, True)


@pytest.mark.parametrize("jobs", ["1", "2"])
@pytest.mark.slow
def test_ctrl_c_saves_the_best_so_far(jobs, here):
    command = [*NASHGYM, "attack", "set-aside-greedy", "--seconds", "500", "--jobs", jobs]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as process:
        next(line for line in process.stderr if "best" in line)
        process.send_signal(signal.SIGINT)
        assert process.wait(100) == 130
    assert nashgym.verify("found.json").passed


# One item that both value: `uniform` gives halves where 1/4 and 3/4 are due.
WEIGHTED_RATIO = pytest.approx((1 / 2) ** (1 / 4) * (3 / 2) ** (3 / 4))


@pytest.fixture
def one_item(here):
    (here / "x.json").write_text("[[1, 1]]")


@pytest.mark.parametrize(
    "line",
    [
        "attack uniform --items 1 --evaluations 5",
        pytest.param("train uniform --items 1 --steps 1", marks=pytest.mark.slow),
        "harden set-aside-greedy:reserve=1 --items 1 --tune prior=0:1 --rounds 1 --evaluations 9",
        "replay x.json --allocator uniform",
        "verify x.json --allocator uniform",
        "simplify x.json --allocator uniform",
    ],
)
def test_a_command_scores_with_the_given_weights(line, cli, one_item):
    assert cli(line, "--weights", "1,3", "--json").json["ratio"] == WEIGHTED_RATIO


def test_a_found_instance_keeps_its_weights(cli):
    cli("attack uniform --items 1 --evaluations 5 --weights 1,3")
    assert cli("verify found.json --json").json["ratio"] == WEIGHTED_RATIO


@pytest.mark.slow
def test_a_trained_policy_keeps_its_weights(cli):
    cli("train uniform --items 1 --steps 1 --weights 1,3")
    outcome = cli("attack uniform --adversary policy --evaluations 1 --json")
    assert outcome.json["ratio"] == WEIGHTED_RATIO


def test_compare_scores_with_the_given_weights(cli, one_item):
    rows = cli("compare x.json --weights 1,3 --json").json["results"]
    assert {row["allocator"]: row["ratio"] for row in rows}["uniform"] == WEIGHTED_RATIO


@pytest.mark.slow
@pytest.mark.parametrize(("weights", "status"), [("", 0), ("--weights 1,3", 1)])
def test_stress_judges_with_the_given_weights(weights, status, cli, one_item):
    assert cli(f"stress uniform --case x.json --max-ratio 1.1 {weights}").status == status


@pytest.mark.slow
def test_report_takes_weights(cli, one_item):
    assert cli("report x.json --allocator uniform --weights 1,3").status == 0
