import gc
import json
import multiprocessing
import os
import signal
import textwrap
from typing import NamedTuple

import pytest
from hypothesis import HealthCheck, settings

from nashgym.cli.main import main
from nashgym.studies.stress import scores, soundness

pytest.register_assert_rewrite("tests.allocators.checks", "tests.objectives.checks")

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    max_examples=25,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")
os.environ.setdefault("OMP_NUM_THREADS", "1")
# A background job starts with Ctrl-C ignored, and the tests' own children would inherit that.
signal.signal(signal.SIGINT, signal.default_int_handler)


def pytest_addoption(parser):
    parser.addoption("--start-method", help="such as spawn, the default of macOS and Windows")


def pytest_configure(config):
    if method := config.getoption("--start-method"):
        multiprocessing.set_start_method(method, force=True)


def pytest_collection_finish():
    # With torch, CVXPY and every test imported, each full collection would take half a second.
    gc.freeze()
    gc.set_threshold(20_000)


class Outcome(NamedTuple):
    status: int
    out: str
    err: str

    @property
    def json(self):
        return json.loads(self.out, parse_constant=lambda name: pytest.fail(f"{name} in the JSON"))


@pytest.fixture(autouse=True, scope="session")
def stress_clock():
    """Probing may be brief, and a busy machine must not cost a stress test its probes or scores."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(soundness, "_LEAST_PROBING", 0.2)
        patch.setattr(soundness, "_LEAST_PROBES", 20)  # up to 100 items, and up to 8 agents
        patch.setattr(soundness, "_LEAST_FOR_A_JOB", 100)
        patch.setattr(soundness, "_SAMPLING_SECONDS", 6)
        patch.setattr(scores, "_LEAST_FOR_STREAMS", 100)
        yield


@pytest.fixture
def here(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)  # and forgets the folders that a test's imports add
    return tmp_path


@pytest.fixture
def cli(here, capsys):
    def run(line, *more):
        capsys.readouterr()
        status = main([*line.split(), *map(str, more)])
        return Outcome(status, *capsys.readouterr())

    return run


@pytest.fixture
def source_file(here):
    def write(code, name="mine.py"):
        (here / name).write_text("import numpy as np\n" + textwrap.dedent(code))
        return name

    return write
