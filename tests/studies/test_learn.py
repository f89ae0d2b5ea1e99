"""`learn` trains a folder, which is then an allocator.

The stored folder was trained under predicted:over=2 with 2 agents, on 2 and on 3 items.
"""

import json
import math
import shutil
import signal
import subprocess
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest

import nashgym
from nashgym import InputError, Instance
from nashgym.adversaries.search.gradient_ascent import Ascent
from nashgym.game import home_game
from nashgym.game.game import GameOptions
from nashgym.results.stored import load_result
from tests.support import NASHGYM, python, wait_for

STORED = Path(__file__).parents[1] / "stored" / "allocator-1"
GAME = {"constraint": "predicted:over=2", "sizes": "2x2,2x3"}
TINY = {"agents": 2, "items": 2, "evaluations": 600, "jobs": 1}


@pytest.fixture
def run(here):
    home_game._log_once.cache_clear()
    return shutil.copytree(STORED, "run")


def edit(folder, change):
    path = Path(folder, "allocator.json")
    document = json.loads(path.read_text())
    change(document)
    path.write_text(json.dumps(document))


def nudge(document):
    document["network"]["reserve"][1] += 1


def warnings_of(result):
    return [line for line in str(result).splitlines() if "outside that game" in line]


def test_a_stored_folder_plays_the_ratios_that_it_recorded(run):
    for size in load_result(run).sizes:
        check = nashgym.verify(Path(run, size.file))
        assert (check.passed, check.exact_play) == (True, True)
        assert check.ratio == pytest.approx(size.ratio, rel=1e-9)


@pytest.mark.slow
def test_a_stored_folder_resumes(run):
    before = load_result(run).run
    own = Path(shutil.copy("run/worst/2x3.json", "run/worst/2x3-long.json"))
    after = nashgym.learn(out=run, evaluations=3 * before.evaluations, resume=True).run
    assert after.curve[: len(before.curve)] == before.curve != after.curve
    assert own.exists()


@pytest.mark.slow
def test_a_stored_folder_makes_a_report(run):
    page = nashgym.report.write_report(run, "page.html").read_text()
    assert "its worst instances" in page and f"{load_result(run).ratio:.4f}" in page


@pytest.mark.parametrize("given", ["run", "./run/", Path("run")])
def test_an_attack_on_a_folder_is_in_its_own_game_and_is_proved(run, given):
    found = nashgym.attack(given, evaluations=200)
    assert found.verified and not warnings_of(found)
    assert str(found).startswith("run under predicted:over=2, 2 agents × 3 items")


def test_a_folder_joins_a_comparison(run):
    rows = nashgym.compare([[1, 2], [2, 1]], also=run).to_json()["results"]
    assert "run" in [row["allocator"] for row in rows]


def test_a_comparison_warns_of_a_folder_that_is_outside_its_game(run):
    (warning,) = warnings_of(nashgym.compare([[1, 2], [2, 1]], also=run, weights=[1, 2]))
    assert "run was trained" in warning


def test_a_built_in_name_is_never_taken_for_a_folder(run):
    shutil.move(run, "uniform")
    assert nashgym.replay([[1, 0], [0, 1]], "uniform").ratio == pytest.approx(2)
    assert nashgym.replay([[1, 0], [0, 1]], Path("uniform")).allocator == "./uniform"


def test_a_ratio_is_not_held_against_a_network_that_has_changed(run):
    edit(run, nudge)
    check = nashgym.verify("run/worst/2x3.json")
    assert check.ignores_stored_ratio and "found with other parameters" in str(check)


@pytest.mark.slow
def test_a_sweep_runs_a_cell_again_only_if_the_network_has_changed(run):
    plan = {"allocators": "run", "agents": 2, "items": 2, "evaluations": 20}
    ran = [nashgym.sweep(plan, "sweep", jobs=1).ran for _ in range(2)]
    edit(run, nudge)
    assert [*ran, nashgym.sweep(plan, "sweep", jobs=1).ran] == [1, 0, 1]


@pytest.mark.slow
def test_playing_a_folder_needs_no_torch(run):
    code = "import sys, nashgym; nashgym.verify('run/worst/2x3.json'); print(*sys.modules)"
    modules = python(code).stdout.split()
    assert "nashgym.allocators.learned" in modules and "torch" not in modules


@pytest.mark.parametrize(
    ("allocator", "game", "count"),
    [
        ("run", {"constraint": "predicted:over=3"}, 1),
        ("run", {"constraint": "balanced:ratio=2"}, 1),
        ("run", {"constraint": "impartial"}, 1),
        ("run", {"objective": "p-mean:p=-1"}, 1),
        ("run", {"weights": [1, 3]}, 1),
        ("run", {"constraint": "predicted:over=1.5"}, 0),
        ("run", {"constraint": "balanced", "objective": "p-mean:p=0", "agents": 3}, 0),
        ("learned", {"constraint": "predicted:over=2"}, 1),
        ("learned", {"constraint": "predicted"}, 0),
        # Each agent's scale is then known, and Nash welfare does not mind it.
        ("learned", {"constraint": "free", "predictions": "exact"}, 0),
    ],
)
def test_only_another_game_gets_a_warning(run, allocator, game, count, caplog):
    found = nashgym.attack(allocator, **game, evaluations=20)
    assert (len(warnings_of(found)), len(caplog.records)) == (count, count)


@pytest.mark.parametrize(("prediction", "count"), [(3, 0), (3.1, 1), (2.9, 1)])
def test_a_replay_warns_of_predictions_that_training_never_had(prediction, count):
    instance = Instance([[1, 2], [2, 1]], predictions=[3, prediction])
    assert len(warnings_of(nashgym.replay(instance, "learned"))) == count


def test_the_env_warns_too(run, caplog):
    gym.make("nashgym/Adversary-v1", allocator=run, constraint="free")
    assert "run was trained under predicted:over=2" in caplog.text


@pytest.mark.parametrize(
    ("constraint", "totals"),
    [
        ("balanced:ratio=4", (1, 4)),
        ("predicted:over=2,under=3", (0.5, 3)),
        ("non-extreme:epsilon=0.1,demand=0.25", (0.5, 2)),  # 2 to 8, where 4 is predicted
        ("impartial:ratio=4", None),
        ("free", None),
    ],
)
def test_the_range_of_the_totals_is_the_constraints(constraint, totals):
    assert home_game.totals_in(GameOptions(constraint).make()) == pytest.approx(totals)


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (lambda document: document.update(version=2), "newer"),
        (lambda document: document.pop("network"), "'network' is missing"),
        (lambda document: document["network"]["first"].pop(), "'network.first' must have"),
        (lambda document: document["network"].update(reserve=[0, 1e9]), "within"),
        (lambda document: document["network"].update(totals=[2, 1]), "'network.totals'"),
        (lambda document: document["game"].update(sizes=[]), "'game.sizes'"),
        (lambda document: document["game"].update(objective="mine.py:f"), "'game.objective'"),
    ],
)
def test_a_damaged_folder_is_refused_with_the_cause(run, change, cause):
    edit(run, change)
    with pytest.raises(InputError, match=cause):
        nashgym.replay([[1, 1]], run)


def test_another_folder_is_refused_as_an_allocator(here):
    Path("empty").mkdir()
    with pytest.raises(InputError, match="empty is not a folder that learn wrote"):
        nashgym.attack("empty")


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        (GAME, "finished run"),
        ({"resume": True}, "give a larger one"),
        ({"resume": True, "evaluations": 10}, "give a larger one"),
        (GAME | {"seed": 1}, "with the seed 0"),
        ({"constraint": "free", "sizes": "2x2"}, "constraint predicted:over=2 and sizes"),
        ({"constraint": "predicted:under=1,over=2"}, "finished run"),
        ({"objective": "envy", "overwrite": True}, "nash or p-mean"),
        ({"sizes": "2x2,3x3", "weights": [1, 2], "overwrite": True}, "weights"),
        ({"resume": True, "overwrite": True}, "not both"),
    ],
)
def test_a_run_that_cannot_be_made_leaves_the_folder_alone(run, options, cause):
    with pytest.raises(InputError, match=cause):
        nashgym.learn(**options, out=run)
    assert Path(run, "allocator.json").read_bytes() == (STORED / "allocator.json").read_bytes()


@pytest.mark.parametrize("record", ["policy.json", "sweep.json"])
def test_another_commands_folder_is_never_taken(record, here):
    Path(record).touch()
    with pytest.raises(InputError, match="another command's result"):
        nashgym.learn(out=".", overwrite=True)


def test_an_unfinished_folder_says_so_when_it_plays(run):
    edit(run, lambda document: document["learning"].update(closing=[]))
    assert "The training of run is unfinished." in nashgym.replay([[1, 1]], run).notes


def test_a_moved_folder_is_asked_for(run):
    shutil.move(run, "moved")
    with pytest.raises(InputError, match="the folder 'run', which is not here"):
        nashgym.verify("moved/worst/2x3.json")
    assert not nashgym.verify("moved/worst/2x3.json", "moved").ignores_stored_ratio


@pytest.mark.parametrize(
    ("closing", "has_verdict", "marks"),
    [
        ({}, True, 0),
        ({"doubts": ["The best was still rising."]}, False, 2),
        ({"rivals": {"uniform": 1.2}}, False, 0),
        ({"doubtful_rivals": ["uniform"]}, True, 2),  # a rival can only be worse than was found
        ({"floor": 1.15}, True, 2),  # the fresh attack's figures are then below it
    ],
)
def test_a_weak_closing_attack_is_marked_and_wins_nothing(run, closing, has_verdict, marks):
    plain = {"ratio": 1.2, "fresh": 1.1, "floor": None, "rivals": {"uniform": 2}}
    edit(run, lambda document: [x.update(plain | closing) for x in document["learning"]["closing"]])
    text = str(load_result(run))
    assert ("At every size" in text, text.count("(in doubt)")) == (has_verdict, marks)


@pytest.mark.slow
def test_a_constraint_that_admits_nothing_is_named(here):
    with pytest.raises(nashgym.NashgymError, match="no legal instance"):
        nashgym.learn(lambda values, history: 0 * values, **TINY, out="run")


@pytest.mark.filterwarnings("error")
def test_an_ascent_starts_quietly_from_values_that_are_all_at_their_bound():
    game = GameOptions("non-extreme:epsilon=0.1,demand=0.25").make()
    assert (Ascent(game, np.ones((2, *game.shape))).stream.values == 1).all()


def test_a_damaged_checkpoint_is_refused(run):
    np.savez(Path(run, "checkpoint.npz"), networks=np.ones((1, 3)))
    with pytest.raises(InputError, match=r"checkpoint\.npz is damaged"):
        nashgym.learn(**GAME, out=run, evaluations=10**9, resume=True)


@pytest.mark.slow
def test_it_comes_close_to_the_best_rule_of_a_tiny_game(here):
    """No rule's worst case is below the floor, which is proved, and so within 2% of it is close."""
    (size,) = nashgym.learn(agents=2, items=3, evaluations=400_000, out="run").sizes
    found = nashgym.attack("run", evaluations=100_000)
    assert size.floor < max(found.ratio, size.ratio) < 1.02 * size.floor < size.rivals["outlook"]


@pytest.mark.slow
def test_the_same_evaluations_give_the_same_network_on_any_cores(here):
    for jobs in (1, 2):
        nashgym.learn(**TINY | {"jobs": jobs}, out=f"run{jobs}")
    one, two = (json.loads(Path(f"run{jobs}/allocator.json").read_text()) for jobs in (1, 2))
    assert one["network"] == two["network"] and np.any(one["network"]["second"])


@pytest.mark.slow
@pytest.mark.parametrize(
    "game",
    [
        "--constraint impartial:ratio=2",
        "--constraint non-extreme:epsilon=0.1,demand=0.5 --weights 1,4",
        "--constraint balanced:ratio=3 --predictions exact --objective p-mean:p=-1",
        "--constraint mine.py:halves",
    ],
)
def test_it_learns_in_any_game(game, cli, source_file):
    source_file("def halves(values, history): return np.clip(values, 0.5, 1)")
    result = cli(f"learn {game} --agents 2 --items 3 --evaluations 60000 --json").json
    (size,) = result["sizes"]
    assert size["verified"] and size["fresh"] <= size["ratio"] < size["rivals"]["set-aside-greedy"]


@pytest.mark.slow
@pytest.mark.parametrize("number", [signal.SIGTERM, signal.SIGKILL])
def test_a_stopped_run_is_an_allocator_and_resumes(number, here):
    command = [*NASHGYM, "learn", "--sizes", "2x3", "--seconds", "12", "--out", "run"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL) as process:
        wait_for(lambda: Path("run/allocator.json").exists() and load_result("run").run.curve)
        process.send_signal(number)
        assert process.wait(100) == (130 if number == signal.SIGTERM else -number)
    stopped = load_result("run")
    assert math.isnan(stopped.ratio) and nashgym.attack("run", evaluations=100).verified
    resumed = nashgym.learn(sizes="2x3", evaluations=stopped.run.evaluations + 1, out="run")
    assert resumed.finished and resumed.run.curve[0] == stopped.run.curve[0]
