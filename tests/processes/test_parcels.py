"""A user's code in processes that were not forked, and on Dask workers without their files."""

import contextlib
import json
import subprocess
import sys

import pytest

import nashgym
from tests.support import python

pytestmark = pytest.mark.slow

RULES = """
import functools, sqlite3, threading
LOCK, DATABASE, POWER = threading.Lock(), sqlite3.connect(":memory:"), 1

@functools.cache
def power(agents):
    return POWER

def rule(values, utilities):
    from kit.shares import normalised
    with LOCK:
        return normalised(values ** power(len(values)))

def dies(values, utilities):
    import os
    os._exit(1)

def slow(values, utilities):
    import time
    time.sleep(0.01)
    return values / values.sum()
"""
_WORKER = """
import asyncio, sys
from distributed import Worker
{}
async def main():
    local = dict(host="127.0.0.1", dashboard=False, dashboard_address="127.0.0.1:0")
    async with Worker(sys.argv[1], nthreads=2, **local) as worker:
        await worker.finished()
asyncio.run(main())"""
_SCHEDULER = """
import asyncio, sys
from distributed import Scheduler
sys.modules["nashgym"] = None
async def main():
    async with Scheduler(host="127.0.0.1", port=0, dashboard_address="127.0.0.1:0") as scheduler:
        print(scheduler.address, flush=True)
        await scheduler.finished()
asyncio.run(main())"""


@contextlib.contextmanager
def process(code, *arguments, cwd):
    command = [sys.executable, "-c", code, *arguments]
    with subprocess.Popen(command, cwd=cwd, stdout=subprocess.PIPE, text=True) as started:
        try:
            yield started
        finally:
            started.kill()


@pytest.fixture
def scheduler(tmp_path_factory):
    """One that cannot import nashgym."""
    with process(_SCHEDULER, cwd=tmp_path_factory.mktemp("scheduler")) as started:
        yield started.stdout.readline().strip()


@pytest.fixture
def project(here, source_file):
    (here / "kit").mkdir()
    source_file("from .sums import total\ndef normalised(x): return x / total(x)", "kit/shares.py")
    source_file("def total(x): return x.sum()", "kit/sums.py")
    yield source_file(RULES)
    for name in [name for name in sys.modules if name.partition(".")[0] == "kit"]:
        del sys.modules[name]


def test_a_cluster_needs_no_files_and_a_crash_costs_one_cell(project, scheduler, tmp_path_factory):
    rules = [f"{project}:{name}" for name in ("slow", "dies", "rule")]
    plan = {"allocators": rules, "agents": 2, "items": 3, "evaluations": 20}
    said = []
    with contextlib.ExitStack() as stack:

        def start_a_worker_when_asked(done, status):
            if not said:
                worker = process(_WORKER.format(""), scheduler, cwd=tmp_path_factory.mktemp("w"))
                stack.enter_context(worker)
            said.append(status)

        rows = nashgym.sweep(
            plan, "out", scheduler=scheduler, progress=start_a_worker_when_asked
        ).rows
    assert said[0] == f"waiting for a worker; start one with: dask worker {scheduler}"
    assert [row["status"] for row in rows] == ["done", "failed", "done"]
    assert rows[2]["ratio"] == rows[0]["ratio"] > 1


def test_another_version_on_a_worker_is_named(scheduler, here):
    worker = process(
        _WORKER.format("import nashgym; nashgym.__version__ = '9.9'"), scheduler, cwd=here
    )
    with worker, pytest.raises(nashgym.InputError, match=r"a Dask worker has nashgym 9\.9"):
        nashgym.sweep({"allocators": "uniform", "evaluations": 5}, "out", scheduler=scheduler)


def test_settings_and_data_that_were_loaded_arrive(here, source_file):
    source_file("POWER = 1\ndef rule(v, u): return v**POWER", "tuned.py")
    source_file("TABLE = np.loadtxt('table.txt')\ndef rule(v, u): return v * TABLE", "tabled.py")
    (here / "table.txt").write_text("3")
    code = """
import tuned, tabled, pathlib
from nashgym.processes.parcels import pack
tuned.POWER = 5
for module in (tuned, tabled):
    pathlib.Path(f"far/{module.__name__}").write_bytes(pack(module.rule))"""
    (here / "far").mkdir()
    assert python(code).stderr == ""
    code = """
from nashgym.processes.parcels import unpack
print([float(unpack(open(name, "rb").read())(2, 0)) for name in ("tuned", "tabled")])"""
    assert python(code, cwd="far").stdout == "[32.0, 6.0]\n"


TUNED = """
import dataclasses, enum, functools, sqlite3, types
from os import environ
import helper
Mode = enum.Enum("Mode", "ON OFF")
CONFIG, HOLDER = types.SimpleNamespace(k=0), {"k": 0, "db": sqlite3.connect(":memory:")}
SHAPE, MODE = abs, Mode.OFF

@dataclasses.dataclass
class Rule:
    k = 0
    class Inner:
        k = 0
    @property
    def twice(self): return 2 * self.k
    @classmethod
    def make(cls): return cls()
    def method(self): return 0

@dataclasses.dataclass(slots=True)
class Slotted:
    k: int = 0
SLOTTED = Slotted()

def defaulted(k=0, config=CONFIG): return k, config.k

def state():
    return {
        "class attribute": Rule.make().twice,
        "inner class": Rule.Inner.k,
        "method": Rule().method(),
        "namespace": CONFIG.k,
        "dict beside a connection": HOLDER["k"],
        "function of another module": SHAPE(4),
        "slot": SLOTTED.k,
        "default argument": defaulted()[0],
        "shared default argument": defaulted()[1],
        "function attribute": state.k,
        "enum member": MODE is Mode.ON,
        "global of another module": helper.RULE.k,
        "environment": "TOKEN" in environ,
    }
"""


_TUNING = """
import os, pathlib, tuned, other
from nashgym.processes.parcels import pack
os.environ["TOKEN"] = "secret"
tuned.Rule.k = 1
tuned.Rule.Inner.k = 3
tuned.Rule.method = lambda self: 4
tuned.CONFIG.k = 5
tuned.HOLDER["k"] = 6
tuned.SHAPE = other.halve
tuned.MODE = tuned.Mode.ON
tuned.defaulted.__defaults__ = (7, tuned.CONFIG)
tuned.state.k = 8
tuned.helper.RULE = tuned.Rule()
tuned.SLOTTED.k = 9
pathlib.Path("parcel").write_bytes(pack(tuned.state))"""
_UNPACKING = """
import json, pathlib
from nashgym.processes.parcels import unpack
print(json.dumps(unpack(pathlib.Path("parcel").read_bytes())()))"""


def state_on_arrival(folder):
    """Return what the function in the folder's parcel returns in a new process."""
    arrived = python(_UNPACKING, cwd=folder)
    assert arrived.returncode == 0, arrived.stderr
    return json.loads(arrived.stdout)


@pytest.fixture(scope="module")
def tuned_state(tmp_path_factory):
    home = tmp_path_factory.mktemp("home")
    (home / "tuned.py").write_text(TUNED)
    (home / "helper.py").write_text("import tuned")
    (home / "other.py").write_text("def halve(x): return x // 2")
    assert python(_TUNING, cwd=home).stderr == ""
    far = tmp_path_factory.mktemp("far")
    (home / "parcel").rename(far / "parcel")
    return state_on_arrival(far)


@pytest.mark.parametrize(
    ("change", "expected"),
    [
        ("class attribute", 2),
        ("inner class", 3),
        ("method", 4),
        ("namespace", 5),
        ("dict beside a connection", 6),
        ("function of another module", 2),
        ("slot", 9),
        ("default argument", 7),
        ("shared default argument", 5),
        ("function attribute", 8),
        ("enum member", True),
        ("global of another module", 1),
    ],
)
def test_a_change_after_the_import_arrives(tuned_state, change, expected):
    assert tuned_state[change] == expected


def test_the_environment_does_not_travel(tuned_state):
    assert tuned_state["environment"] is False


LINKED = """
import concurrent.futures, logging, tempfile, numba, numba.experimental
class Part:
    def __init__(self, *others): self.others, self.made = others, object()
gain = logging.LogRecord("gain", 0, "", 0, 0, None, None)  # some library's mutable object
machine = logging.LoggerAdapter(None, gain)  # and another that refers to it
POOL, SCRATCH = concurrent.futures.ThreadPoolExecutor(1), tempfile.NamedTemporaryFile()
early = late = None
TABLE, PARTS = np.zeros(2), [Part(gain)]

@numba.experimental.jitclass
class Counter:
    def __init__(self): pass

def state():
    return {
        "made on import": machine.extra is gain is PARTS[0].others[0],
        "made later": late.extra is early,
        "array": int(TABLE[1]),
        "pool": POOL.submit(abs, -1).result(),
        "temporary file": open(SCRATCH.name).read(),
    }
"""


_LINKING = """
import logging, pathlib, linked
from nashgym.processes.parcels import pack
linked.gain.msg = "used"
linked.TABLE[1] = 7
linked.early = logging.makeLogRecord({})
linked.late = logging.LoggerAdapter(None, linked.early)
pathlib.Path("parcel").write_bytes(pack(linked.state))"""


@pytest.fixture(scope="module")
def linked_state(tmp_path_factory):
    home = tmp_path_factory.mktemp("home")
    (home / "linked.py").write_text(f"import numpy as np\n{LINKED}")
    assert python(_LINKING, cwd=home).stderr == ""
    return state_on_arrival(home)


@pytest.mark.parametrize("objects", ["made on import", "made later"])
def test_objects_that_refer_to_each_other_stay_linked(linked_state, objects):
    assert linked_state[objects] is True


def test_an_array_that_was_changed_in_place_arrives(linked_state):
    assert linked_state["array"] == 7


def test_a_thread_pool_works_on_arrival(linked_state):
    assert linked_state["pool"] == 1


def test_a_temporary_file_opens_on_arrival(linked_state):
    assert linked_state["temporary file"] == ""


def test_a_change_that_cannot_arrive_is_refused(here, source_file):
    source_file("def rule(v, u): return v / v.sum()", "tuned.py")
    code = """
import functools, pathlib, tuned
from nashgym.processes.parcels import pack
plain = tuned.rule
tuned.rule = functools.wraps(plain)(lambda v, u: plain(v**2, u))
pathlib.Path("parcel").write_bytes(pack(tuned.rule))"""
    assert python(code).stderr == ""
    code = "from nashgym.processes.parcels import *; unpack(open('parcel', 'rb').read())"
    assert "cannot be sent to a worker (it was wrapped after the import)" in python(code).stderr


_SCRIPT = """
import functools, multiprocessing, threading, nashgym, nashgym.testing
multiprocessing.set_start_method("spawn", force=True)
LOCK = threading.Lock()

@functools.cache
def power(): return 2

def rule(values, utilities):
    from kit.shares import normalised
    with LOCK:
        return normalised((values / values.max()) ** power())

def ratio(_):
    return nashgym.attack(rule, agents=2, items=2, seconds=0.2, jobs=2).ratio > 1
"""


def test_a_script_needs_no_main_guard_under_spawn(project, here):
    (here / "script.py").write_text(
        f"{_SCRIPT}print(ratio(0), nashgym.stress(rule, seconds=1, constraints=()).passed)"
    )
    result = subprocess.run([sys.executable, "script.py"], capture_output=True, text=True)
    assert result.stdout == "True True\n", result.stderr


def test_a_daemonic_pool_worker_can_call_it(project, here):
    pool = "if __name__ == '__main__': print(multiprocessing.Pool(1).map(ratio, [0]))"
    (here / "script.py").write_text(_SCRIPT + pool)
    result = subprocess.run([sys.executable, "script.py"], capture_output=True, text=True)
    assert result.stdout == "[True]\n", result.stderr
