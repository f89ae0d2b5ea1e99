"""Code that hangs, crashes or returns nonsense is named, and its instance is kept."""

import itertools
import os
import shlex
import signal
import subprocess
import time

import numpy as np
import pytest

import nashgym
from nashgym.allocators.base import ALLOCATORS
from tests.support import NASHGYM, python

FAULTS = {
    "spins": ("while True: pass", "outlasted the patience"),
    "exits": ("os._exit(0)", "exited with status 0"),
    "quits": ("raise SystemExit(0)", "SystemExit"),
    "segfaults": ("signal.raise_signal(signal.SIGSEGV)", "SIGSEGV"),
    "overspends": ("return np.ones(len(v))", "shares sum to at most 1"),
}
COMMANDS = [
    "attack {} --evaluations 500",
    "attack {} --seconds 30 --jobs 2",
    "harden {} --tune a=0:1 --evaluations 500",
    "train {} --steps 5000",
    "replay x.json --allocator {}",
    "verify x.json --allocator {}",
    "simplify x.json --allocator {}",
    "report x.json --allocator {}",
]


@pytest.fixture
def faulty(source_file, here):
    (here / "x.json").write_text("[[1, 2], [2, 1], [1, 1]]")

    def write(fault):
        source_file(f"""
            import os, signal
            def rule(v, u, a=0):
                if u.any():
                    {FAULTS[fault][0]}
                return v / v.sum()""")
        return FAULTS[fault][1]

    return write


def assert_named_saved_and_repeated(cli, outcome, name, cause):
    assert (outcome.status, outcome.out) == (2, "")
    assert name in outcome.err
    assert cause in outcome.err
    again = cli("", *shlex.split(outcome.err.rpartition("Repeat it with: nashgym")[2]))
    assert (again.status, name in again.err, cause in again.err) == (2, True, True)


@pytest.mark.parametrize(
    ("command", "fault"),
    [
        *((COMMANDS[0], fault) for fault in FAULTS),
        *(
            pytest.param(command, fault, marks=pytest.mark.slow)
            for command, fault in itertools.product(COMMANDS[1:], ["spins", "exits"])
        ),
    ],
)
def test_every_command_outlives_a_faulty_rule(command, fault, faulty, cli):
    cause = faulty(fault)
    outcome = cli(command.format("mine.py:rule"), "--patience", 0.2)
    assert_named_saved_and_repeated(cli, outcome, "allocator mine.py:rule", cause)


@pytest.mark.parametrize("role", ["constraint", "objective"])
@pytest.mark.parametrize("fault", ["spins", "exits"])
@pytest.mark.slow
def test_a_constraint_and_an_objective_are_contained_too(role, fault, source_file, cli):
    source_file(f"import os\ndef part(values, other):\n    {FAULTS[fault][0]}")
    outcome = cli(f"attack uniform --{role} mine.py:part --patience 0.2 --evaluations 9")
    assert_named_saved_and_repeated(cli, outcome, f"{role} mine.py:part", FAULTS[fault][1])


@pytest.mark.slow
def test_the_episode_that_crashed_a_batched_rule_is_the_one_saved(source_file, cli):
    source_file("""
        import os
        class Rule:
            batched = True
            def allocate(self, v, u):
                if ((0.3 < v[:, 0]) & (v[:, 0] < 0.31)).any():
                    os._exit(0)
                return v / v.sum(axis=1, keepdims=True)""")
    outcome = cli("attack mine.py:Rule --adversary random --evaluations 9000")
    assert_named_saved_and_repeated(cli, outcome, "mine.py:Rule", "exited with status 0")


@pytest.mark.parametrize("fault", ["spins", "exits", "overspends"])
@pytest.mark.slow
def test_compare_loses_only_that_row(fault, faulty, source_file, cli):
    cause = faulty(fault)
    source_file("def rule(v, u): return v / v.sum()", "good.py")
    both = "--allocator mine.py:rule --allocator good.py:rule"
    outcome = cli(f"compare x.json {both} --patience 0.2 --json")
    names = {row["allocator"] for row in outcome.json["results"]}
    assert (outcome.status, names) == (2, {*ALLOCATORS.built_in, "good.py:rule"})
    (fault,) = outcome.json["faults"]
    assert cause in fault["message"]
    assert cause in cli("", *shlex.split(fault["command"])[1:], "--patience", 0.2).err


@pytest.mark.parametrize("line", ["while True: pass", "import os; os._exit(0)"])
@pytest.mark.parametrize("command", ["attack", "stress", "compare x.json --allocator"])
@pytest.mark.slow
def test_a_file_that_fails_on_import_is_named(command, line, source_file, cli, here, monkeypatch):
    monkeypatch.setattr("nashgym.usercode.lookup.IMPORT_PATIENCE", 0.2)
    (here / "x.json").write_text("[[1, 2]]")
    source_file(line)
    outcome = cli(command, "mine.py:rule", "--patience", 0.2)
    assert (outcome.status, "mine.py:rule, on import" in outcome.err + outcome.out) == (2, True)


def sleeps(values, utilities, seconds=0.03):
    time.sleep(seconds)
    return values / values.sum()


@pytest.mark.slow
def test_patience_is_for_one_call_and_not_for_the_episode():
    assert nashgym.replay(np.ones((20, 2)), sleeps, patience=0.3).ratio == pytest.approx(1)


def test_python_gives_up_on_a_hang():
    with pytest.raises(nashgym.AllocatorError, match=r"time\.sleep") as caught:
        nashgym.replay([[1, 2]], lambda v, u: sleeps(v, u, 100), patience=0.1)
    assert (caught.value.kind, caught.value.values.tolist()) == ("hang", [[1, 2]])


@pytest.mark.slow
def test_a_users_exit_handlers_and_open_files_work_as_in_any_program(source_file, cli, here):
    source_file("""
        import atexit, pathlib
        log = open("log.txt", "w")
        atexit.register(pathlib.Path("bye").touch)
        def rule(v, u):
            log.write("x")
            return v / v.sum()""")
    assert cli("attack mine.py:rule --evaluations 1").status == 0
    assert (here / "bye").exists()
    assert (here / "log.txt").read_text()


@pytest.mark.parametrize("to_group", [False, True])
@pytest.mark.slow
def test_one_ctrl_c_keeps_the_best_so_far_under_a_supervisor(to_group, source_file):
    source_file("def rule(v, u): return v / v.sum()")
    command = [*NASHGYM, "attack", "mine.py:rule", "--seconds", "500"]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True, process_group=0) as process:
        next(line for line in process.stderr if "best" in line)
        (os.killpg if to_group else os.kill)(process.pid, signal.SIGINT)
        assert process.wait(100) == 130
    assert nashgym.verify("found.json", "mine.py:rule").passed


@pytest.mark.slow
def test_a_rule_with_parallel_loops_is_not_blamed(source_file):
    """Also once the program has run it, after which OpenMP would abort a forked child."""
    source_file("""
        import numba
        @numba.njit(parallel=True, cache=True)
        def total(v):
            result = 0.0
            for i in numba.prange(len(v)):
                result += v[i]
            return result
        def rule(v, u): return v / total(v)""")
    result = python("""
import nashgym, mine
print(nashgym.stress("mine:rule", cases=[[[1, 2]]]).passed)
nashgym.replay([[1, 2]], mine.rule)
print(nashgym.stress("mine:rule", cases=[[[1, 2]]]).passed)""")
    assert result.stdout == "True\nTrue\n", result.stderr
