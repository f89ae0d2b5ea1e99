"""Only a call that really outlasts its patience is a hang."""

import contextlib
import itertools
import subprocess
import sys
import time
from types import SimpleNamespace

import pytest

import nashgym
from nashgym.processes import workers
from nashgym.processes.workers import Worker
from nashgym.usercode import calls
from nashgym.usercode.calls import Call, Pulse, running

CALL = Call("allocator", "mine")


@pytest.mark.slow
def test_a_call_that_ends_while_it_is_looked_at_is_no_hang():
    def call_briefly(owner):
        owner.send("begun")
        while True:
            with running(CALL):
                sum(range(2000))

    with contextlib.closing(Worker(call_briefly, patience=60)) as worker:
        assert worker.receive() == "begun"
        assert not any(worker.pulse.is_stuck() for _ in range(300_000))


@pytest.fixture
def looks_until_stuck(monkeypatch):
    def count(gap, patience):
        ticks = itertools.count(step=gap)
        monkeypatch.setattr(calls, "time", SimpleNamespace(monotonic=lambda: next(ticks)))
        pulse = Pulse()
        pulse.begin(CALL, patience)
        looks = next(look for look in range(1000) if pulse.is_stuck())
        pulse.end()
        return looks, pulse.complaint

    return count


def test_a_hang_is_seen_at_the_first_look_after_its_patience(looks_until_stuck):
    assert looks_until_stuck(1 / 32, 0.5) == (17, "one call outlasted the patience of 0.5 s")


def test_one_pause_of_the_whole_machine_is_no_hang(looks_until_stuck):
    assert looks_until_stuck(3600, 0.5)[0] > 2


def test_a_breakpoint_that_waits_through_monitoring_is_no_hang(monkeypatch):
    """This is how pdb waits from Python 3.14: it holds the debugger's id, and sets no trace."""
    monitoring = SimpleNamespace(DEBUGGER_ID=0, get_tool={0: "bdbtracer"}.get)
    monkeypatch.setattr(calls, "sys", SimpleNamespace(**vars(sys) | {"monitoring": monitoring}))
    pauses = [0.3]

    def rule(values, utilities):
        time.sleep(pauses.pop() if pauses else 0)
        return values / values.sum()

    assert nashgym.replay([[1, 1]], rule, patience=0.05).ratio == pytest.approx(1)


POOLS = {
    "torch": """
import torch
def work():
    torch.set_num_threads(2)
    torch.ones(500, 500).exp().sum()""",
    "executor": """
import concurrent.futures, functools
pool = functools.cache(lambda: concurrent.futures.ThreadPoolExecutor(1))
def work():
    pool().submit(int).result()""",
}


@pytest.mark.slow
@pytest.mark.parametrize("pool", POOLS)
def test_a_pool_of_threads_that_ran_before_the_fork_is_no_hang(pool, source_file):
    source_file(f"{POOLS[pool]}\ndef rule(v, u):\n    work()\n    return v / v.sum()")
    program = (
        "import mine, nashgym; mine.work(); print(nashgym.compare([[1, 2]], mine.rule).faults)"
    )
    assert subprocess.check_output([sys.executable, "-c", program], text=True) == "{}\n"


def test_no_wait_takes_more_handles_than_windows_allows(monkeypatch):
    def wait(connections, timeout):
        assert len(connections) <= 63
        return connections

    monkeypatch.setattr(workers, "wait", wait)
    assert workers._ready(list(range(200))) == list(range(200))
