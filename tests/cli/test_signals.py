"""However a long command is ended, its work is kept."""

import fcntl
import os
import pty
import re
import signal
import subprocess
import sys
import termios
import time
from pathlib import Path

import pytest

import nashgym
from nashgym.processes import interrupts
from nashgym.processes.supervisor import deferred_interrupt
from tests.support import NASHGYM

OWN_RULE = "def rule(v, u, a=1.0): return v / v.sum()"
HIDE_CURSOR = b"\x1b[?25l"
SHOW_CURSOR = b"\x1b[?25h"


def start(line, program=NASHGYM, **options):
    options = {"stderr": subprocess.PIPE, "text": True, "process_group": 0} | options
    return subprocess.Popen([*program, *line.split()], **options)


def wait_for_a_find(process):
    next(line for line in process.stderr if re.search(r"best \d", line))


def start_in_terminal(line):
    """Return the process, the terminal's end, and what it showed until the search began."""
    terminal, its_end = pty.openpty()
    process = start(
        line,
        stdin=its_end,
        stdout=its_end,
        stderr=its_end,
        process_group=None,
        start_new_session=True,
        preexec_fn=lambda: fcntl.ioctl(0, termios.TIOCSCTTY, 0),
        env=os.environ | {"TERM": "xterm"},
    )
    os.close(its_end)
    shown = b""
    while not re.search(rb"best \d", shown):
        shown += os.read(terminal, 4096)
    return process, terminal, shown


@pytest.mark.slow
@pytest.mark.parametrize(
    ("line", "number", "send"),
    [
        ("attack uniform --jobs 1", signal.SIGTERM, os.kill),
        ("attack uniform --jobs 2", signal.SIGHUP, os.killpg),
        ("attack mine.py:rule --jobs 1", signal.SIGHUP, os.kill),
        ("attack mine.py:rule --jobs 2", signal.SIGTERM, os.killpg),
        ("floor --jobs 2", signal.SIGTERM, os.killpg),
    ],
)
def test_a_termination_saves_the_best_so_far(line, number, send, source_file):
    source_file(OWN_RULE)
    with start(f"{line} --seconds 100 --out x.json") as process:
        wait_for_a_find(process)
        send(process.pid, number)
        assert process.wait(100) == 130
    assert nashgym.verify("x.json", "mine.py:rule" if "mine" in line else None).passed


@pytest.mark.slow
def test_a_closed_terminal_saves_the_best_so_far_of_a_rule_that_prints(source_file):
    source_file("def rule(v, u):\n    print(end=' ', flush=True)\n    return v / v.sum()")
    process, terminal, _ = start_in_terminal("attack mine.py:rule --seconds 100 --jobs 2")
    os.close(terminal)
    assert process.wait(100) == 130
    assert nashgym.verify("found.json", "mine.py:rule").passed


@pytest.mark.slow
def test_the_cursor_is_showing_whenever_a_search_is_killed(here):
    process, terminal, shown = start_in_terminal("attack uniform --seconds 100 --jobs 1")
    process.kill()
    process.wait()
    os.close(terminal)
    assert shown.rfind(SHOW_CURSOR) >= shown.rfind(HIDE_CURSOR)


@pytest.fixture
def handlers():
    """Put back the handlers that a test changes."""
    before = {n: signal.getsignal(n) for n in (signal.SIGINT, *interrupts.TERMINATIONS)}
    for number in interrupts.TERMINATIONS:
        signal.signal(number, signal.SIG_DFL)
    yield
    for number, handler in before.items():
        signal.signal(number, handler)


def test_an_ignored_signal_stays_ignored(handlers):
    signal.signal(signal.SIGHUP, signal.SIG_IGN)
    with interrupts.terminations_interrupt(), deferred_interrupt() as pressed:
        signal.raise_signal(signal.SIGHUP)
    assert not pressed.is_set()


def test_a_termination_is_heard_in_a_background_job_which_ignores_ctrl_c(handlers):
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    with interrupts.terminations_interrupt(), deferred_interrupt() as pressed:
        signal.raise_signal(signal.SIGTERM)
    assert pressed.is_set()


def test_the_signals_of_one_ending_count_once(handlers):
    heard = []
    with interrupts.terminations_interrupt(), interrupts.on_interrupt(lambda: heard.append(1)):
        for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP, signal.SIGHUP):
            signal.raise_signal(number)
    assert heard == [1]


def test_the_python_functions_leave_terminations_alone(handlers):
    seen = set()
    nashgym.attack(
        "uniform", evaluations=5, progress=lambda *_: seen.add(signal.getsignal(signal.SIGTERM))
    )
    assert seen == {signal.SIG_DFL}


@pytest.mark.slow
def test_a_users_code_can_still_terminate_its_own_children(handlers, cli, source_file):
    source_file(f"""
        import multiprocessing, time
        def sleep(started):
            started.set()
            time.sleep(10)
        context = multiprocessing.get_context("fork")
        started = context.Event()
        child = context.Process(target=sleep, args=[started])
        child.start(), started.wait(), child.terminate(), child.join()
        assert child.exitcode == -15
        {OWN_RULE}""")
    assert cli("attack mine.py:rule --evaluations 1").status == 0


@pytest.mark.slow
@pytest.mark.parametrize("stream", ["stdout", "stderr"])
def test_a_broken_pipe_keeps_the_result_and_exits_with_141(stream, here):
    reader, writer = os.pipe()
    os.close(reader)
    with start("attack uniform --evaluations 5", **{stream: writer}) as process:
        os.close(writer)
        assert (process.wait(100), Path("found.json").exists()) == (141, True)


@pytest.mark.slow
@pytest.mark.parametrize("line", ["attack set-aside-greedy --jobs 2", "floor --jobs 1"])
def test_a_killed_search_leaves_an_interim_file_that_verifies(line, here):
    hurried = (
        "import nashgym.core.progress, nashgym.cli.main;"
        "nashgym.core.progress.INTERIM_SECONDS = 0.2; nashgym.cli.main.main()"
    )
    interim = here / "x.interim.json"
    with start(f"{line} --seconds 100 --out x.json", [sys.executable, "-c", hurried]) as process:
        while process.poll() is None and not interim.exists():
            time.sleep(0.05)
        process.kill()
    check = nashgym.verify(interim)
    assert check.passed
    assert check.lower_bound > 1
