"""Only a call that really outlasts its patience is a hang."""

import contextlib
import itertools
from types import SimpleNamespace

import pytest

from nashgym.usercode import calls
from nashgym.usercode.calls import Call, Pulse, running
from nashgym.usercode.workers import Worker

CALL = Call("allocator", "mine")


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
