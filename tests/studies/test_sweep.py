import contextlib
import csv
import multiprocessing
import os
import shlex
import shutil
import signal
import subprocess
import sys
import threading
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import nashgym
from nashgym import InputError
from nashgym.storage.sweep_folder import Store
from nashgym.studies.sweep.plan import read_plan
from tests.support import NASHGYM, wait_for

PLAN = {"allocators": ["pace", "myopic-greedy"], "agents": [2, 3], "items": [4], "evaluations": 200}
RULE = "def rule(values, utilities): return values / values.sum()"


def table(folder):
    with (Path(folder) / "results.csv").open() as file:
        return list(csv.DictReader(file))


def finished(folder):
    return {path: path.stat().st_mtime_ns for path in Path(folder).glob("cells/*.json")}


@pytest.fixture
def long_plan(here, source_file):
    source_file(RULE)
    (here / "plan.toml").write_text(
        f'allocators = ["mine.py:rule"]\nseeds = {list(range(10))}\nevaluations = 1000\n'
    )
    nashgym.sweep("plan.toml", "undisturbed")
    return "plan.toml"


@pytest.fixture(scope="module")
def first_sweep(tmp_path_factory):
    return nashgym.sweep(PLAN, tmp_path_factory.mktemp("sweep"), jobs=2)


@pytest.fixture
def swept(first_sweep, here):
    return shutil.copytree(first_sweep.folder, here / "out")


@pytest.mark.slow
def test_a_new_folder_runs_every_cell(first_sweep):
    assert first_sweep.ran == 4


@pytest.mark.slow
def test_a_cell_is_an_attack_that_starts_from_the_smaller_game(swept):
    before = {}
    for row in table(swept):
        start = before.pop(row["allocator"], None)
        direct = nashgym.attack(
            row["allocator"], agents=int(row["agents"]), items=4, evaluations=200, start=start
        )
        assert nashgym.load(swept / row["instance"]) == direct.instance
        assert row["ratio"] == ("" if direct.starved else repr(direct.ratio))
        before[row["allocator"]] = direct.instance.values


@pytest.mark.slow
def test_a_finished_sweep_runs_no_cell_again(swept):
    assert nashgym.sweep(PLAN, swept).ran == 0


@pytest.mark.slow
def test_a_changed_plan_runs_only_its_new_cells(swept):
    assert nashgym.sweep(PLAN | {"agents": [3, 4]}, swept).ran == 2


@pytest.mark.slow
def test_the_table_has_only_the_cells_of_the_latest_plan(swept):
    nashgym.sweep(PLAN | {"agents": [3, 4]}, swept)
    assert [row["agents"] for row in table(swept)] == ["3", "4", "3", "4"]


FAILING = "def rule(v, u): raise ValueError('no')\ndef dies(v, u): import os; os._exit(1)"
FAILING_PLAN = {"allocators": ["=mine.py:rule", "=mine.py:dies", "uniform"], "evaluations": 20}


@pytest.fixture(scope="module")
def failed_folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("failed")
    (folder / "=mine.py").write_text(FAILING)
    with contextlib.chdir(folder):
        nashgym.sweep(FAILING_PLAN, "out")
    return folder


@pytest.fixture
def failed_rows(failed_folder, here):
    shutil.copytree(failed_folder, here, dirs_exist_ok=True)
    return table("out")


def test_an_exception_or_a_crash_costs_only_its_own_cell(failed_rows):
    assert [row["status"] for row in failed_rows] == ["failed", "failed", "done"]


def test_a_failed_cell_records_its_error(failed_rows):
    assert "ValueError: no" in failed_rows[0]["error"]


def test_a_spreadsheet_cannot_take_a_spec_for_a_formula(failed_rows):
    assert failed_rows[0]["allocator"] == "'=mine.py:rule"


def test_each_edit_of_a_rule_runs_its_cells_again(failed_rows, source_file):
    for edit in ("", " "):
        source_file(f"{RULE}\ndies = rule{edit}", "=mine.py")
        assert nashgym.sweep(FAILING_PLAN, "out").ran == 2


@pytest.mark.slow
def test_a_cell_can_train(here):
    plan = {
        "allocators": "uniform",
        "adversaries": ["ppo", "random"],
        "steps": 100,
        "evaluations": 5,
    }
    trained, _ = nashgym.sweep(plan, "out", jobs=1).rows
    (policy,) = (here / "out/policies").iterdir()
    assert nashgym.attack("uniform", adversary=policy, evaluations=1).ratio == trained["ratio"]


@pytest.mark.slow
def test_a_second_sweep_is_turned_away(here):
    with Store(here / "out").opened_for([]), pytest.raises(InputError, match="another sweep"):
        nashgym.sweep(PLAN, "out")


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"seed": [1]}, "did you mean 'seeds'"),
        ({"allocators": []}, "at least one"),
        ({"constraints": ["balance"]}, "did you mean 'balanced'"),
        ({"agents": [10**9]}, "at most"),
        ({"seconds": 1}, "not both"),
        ({"patience": 0}, "patience must be a positive"),
        ({"adversaries": ["ppo"]}, "steps or seconds"),
        ({"seeds": list(range(10**5))}, "cells"),
    ],
)
def test_a_bad_plan_fails_before_any_work(change, cause, here):
    with pytest.raises(InputError, match=cause):
        nashgym.sweep(PLAN | change, "out")
    assert not (here / "out").exists()


_JUNK = st.recursive(
    st.one_of(
        st.integers(),
        st.floats(),
        st.booleans(),
        st.text(max_size=8),
        st.dates(),
        st.sampled_from(["pace", "ppo", "free"]),
    ),
    lambda inner: (
        st.lists(inner, max_size=2) | st.dictionaries(st.text(max_size=2), inner, max_size=1)
    ),
    max_leaves=3,
)


@settings(max_examples=300)
@given(
    st.dictionaries(
        st.sampled_from(
            [*PLAN, "seeds", "seconds", "steps", "adversaries", "objectives", "constraints"]
        ),
        _JUNK,
        max_size=2,
    )
)
@pytest.mark.slow
def test_any_plan_has_distinct_cells_or_is_refused(change):
    with contextlib.suppress(InputError):
        cells = read_plan(PLAN | change).cells
        assert len({cell.id for cell in cells}) == len(cells) > 0


def test_a_plan_from_a_windows_editor_is_read(here):
    (here / "plan.toml").write_bytes('allocators = ["pace"]\r\nseeds = [0, 1]\r\n'.encode("utf-16"))
    assert len(read_plan("plan.toml").cells) == 2


_WORKER = """
import asyncio, sys
from distributed import Worker
async def main():
    local = dict(host="127.0.0.1", dashboard=False, dashboard_address="127.0.0.1:0")
    async with Worker(sys.argv[1], nthreads=1, **local) as worker:
        await worker.finished()
asyncio.run(main())"""


@pytest.fixture
def cluster(tmp_path_factory):
    """A real scheduler, and two workers that cannot see the test's folder."""
    from distributed import LocalCluster

    options = {"host": "127.0.0.1", "protocol": "tcp://", "scheduler_port": 0, "processes": False}
    quiet = {"dashboard_address": "127.0.0.1:0", "scheduler_kwargs": {"dashboard": False}}
    with LocalCluster(n_workers=0, **options, **quiet) as scheduler:
        command = [sys.executable, "-c", _WORKER, scheduler.scheduler_address]
        workers = [
            subprocess.Popen(command, cwd=tmp_path_factory.mktemp("worker")) for _ in range(2)
        ]
        try:
            wait_for(lambda: len(scheduler.scheduler.workers) == 2)
            yield scheduler.scheduler_address, workers
        finally:
            for worker in workers:
                worker.kill()
                worker.wait()


@pytest.mark.slow
def test_a_killed_cluster_worker_changes_no_result(long_plan, cluster, here):
    address, workers = cluster

    def kill_one(done, status):
        (here / "mine.py").unlink(missing_ok=True)  # so it can only have travelled
        if done > 0.2:
            workers[0].kill()

    nashgym.sweep(long_plan, "out", scheduler=address, progress=kill_one)
    assert workers[0].poll() is not None
    assert table("out") == table("undisturbed")


@pytest.mark.parametrize("engine", ["local", "cluster"])
@pytest.mark.slow
def test_a_killed_sweep_resumes_from_its_finished_cells(engine, long_plan, request, cli):
    options = (
        ["--jobs", "1"]
        if engine == "local"
        else ["--scheduler", request.getfixturevalue("cluster")[0]]
    )
    command = [*NASHGYM, "sweep", long_plan, "--out", "out", *options]
    with subprocess.Popen(command) as driver:
        wait_for(lambda: len(finished("out")) >= 2)
        driver.kill()
    before = finished("out")
    assert len(before) < 10
    assert cli("", *command[len(NASHGYM) :]).status == 0
    assert before.items() <= finished("out").items()
    assert table("out") == table("undisturbed")


_HANGS = """import time
def spins(v, u):
    while True:
        try: v.sum()
        except Exception: pass
def sleeps(v, u): time.sleep(1e4)
def slow(v, u): time.sleep(0.02); return v / v.sum()"""


@pytest.mark.parametrize("engine", ["local", "cluster"])
@pytest.mark.slow
def test_a_hanging_cell_fails_and_a_slow_one_does_not(engine, here, request):
    (here / "mine.py").write_text(_HANGS)
    # On a cluster each hang costs a fresh process, so one kind is enough there.
    hangs = ["spins", "sleeps"] if engine == "local" else ["spins"]
    rules = [f"mine.py:{name}" for name in (*hangs, "slow")]
    plan = {"allocators": rules, "evaluations": 8, "patience": 1}
    options = (
        {"jobs": 1} if engine == "local" else {"scheduler": request.getfixturevalue("cluster")[0]}
    )
    spins, *sleeps, slow = nashgym.sweep(plan, "out", **options).rows
    assert "patience of 1 s" in spins["error"]
    assert ["line 6" in row["error"] for row in sleeps] == [True] * len(hangs[1:])
    assert slow["status"] == "done"
    with pytest.raises(nashgym.AllocatorError, match="patience"):
        nashgym.replay(here / "out" / spins["fault"], "mine.py:spins", patience=0.2)


@pytest.mark.slow
def test_a_killed_local_worker_changes_no_result(long_plan):
    killed = threading.Event()

    def kill_one(done, status):
        if not killed.is_set():
            killed.set()
            os.kill(multiprocessing.active_children()[0].pid, signal.SIGKILL)

    nashgym.sweep(long_plan, "out", jobs=2, progress=kill_one)
    assert table("out") == table("undisturbed")


@pytest.fixture
def crashing_plan(source_file, here):
    source_file("def dies(v, u): import os; os._exit(0)")
    (here / "plan.toml").write_text('allocators = ["mine.py:dies", "uniform"]\nevaluations = 9')
    return "plan.toml"


def test_a_crash_does_not_fail_a_sweep(crashing_plan, cli):
    assert cli("sweep", crashing_plan).status == 0


def test_a_crash_fails_a_strict_sweep_once_the_other_cells_are_done(crashing_plan, cli):
    outcome = cli("sweep --strict --json", crashing_plan)
    _, uniform = outcome.json["rows"]
    assert (outcome.status, uniform["status"]) == (1, "done")


def test_a_crash_is_saved_with_the_command_that_repeats_it(crashing_plan, cli):
    dies, _ = cli("sweep --json", crashing_plan).json["rows"]
    again = cli("", *shlex.split(dies["command"])[1:])
    assert (again.status, "exited with status 0" in again.err) == (2, True)


TINY_PLAN = {"allocators": "uniform", "agents": 2, "items": 2, "evaluations": 30}


@pytest.fixture(scope="module")
def weighted(tmp_path_factory):
    """A sweep with weights, in the folder of the same plan without them."""
    folder = tmp_path_factory.mktemp("weighted")
    nashgym.sweep(TINY_PLAN, folder)
    return nashgym.sweep(TINY_PLAN | {"weights": [[1, 1], [1, 3]]}, folder)


def test_weights_are_an_axis(weighted):
    assert [row["weights"] for row in weighted.rows] == [None, [1, 3]]


def test_equal_weights_keep_the_cells_of_a_plan_without(weighted):
    assert weighted.ran == 1


def test_a_cells_instance_has_its_weights(weighted):
    assert nashgym.load(weighted.folder / weighted.rows[1]["instance"]).weights.tolist() == [1, 3]


def test_weights_for_another_number_of_agents_are_refused(here):
    with pytest.raises(InputError, match="weights of that length"):
        nashgym.sweep(TINY_PLAN | {"weights": [1, 2, 3]}, "out")


@pytest.mark.slow
def test_a_larger_or_looser_game_never_scores_less(here):
    constraints = ["balanced:ratio=4", "balanced:ratio=1"]
    plan = {"allocators": "myopic-greedy", "constraints": constraints, "agents": [8, 2, 4]}
    rows = nashgym.sweep(plan | {"items": [6, 3], "evaluations": 30}, "out").rows
    ratios = np.reshape([row["ratio"] for row in rows], (2, 3, 2))[::-1, [1, 2, 0], ::-1]
    for axis in range(3):
        assert (np.diff(ratios, axis=axis) > -1e-9).all()
