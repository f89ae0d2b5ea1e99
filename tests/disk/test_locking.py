"""A folder is held while its holder lives, and no longer."""

import errno
import fcntl
import subprocess
import sys

import pytest

from nashgym import InputError
from nashgym.disk import atomic
from nashgym.disk.atomic import locked

pytestmark = pytest.mark.slow

LEASE_SECONDS = 0.5

# It holds the folder as a job on another machine would, whose process id means nothing here.
HOLDER = f"""
import errno, fcntl, os, pathlib, socket, sys
def refuse(*_): raise OSError(errno.ENOSYS, "no locks")
if sys.argv[1] == "no system locks": fcntl.flock = refuse
socket.gethostname = lambda: "another-machine"
from nashgym.disk import atomic
atomic._LEASE_SECONDS = {LEASE_SECONDS}
with atomic.locked(pathlib.Path(), "sweep"):
    if os.fork():  # the child stands for one that a user's code leaves behind
        print("holding", flush=True)
    sys.stdin.read()
    os._exit(0)
"""


@pytest.fixture(params=["system locks", "no system locks"])
def holder(request, monkeypatch, here):
    def refuse(*_):
        raise OSError(errno.ENOSYS, "no locks")

    if request.param == "no system locks":
        monkeypatch.setattr(fcntl, "flock", refuse)
    monkeypatch.setattr(atomic, "_LEASE_SECONDS", LEASE_SECONDS)
    command = [sys.executable, "-c", HOLDER, request.param]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as process:
        assert process.stdout.readline() == b"holding\n"
        yield process


def test_a_killed_holder_does_not_block_the_folder(holder, here):
    holder.kill()
    holder.wait()
    with locked(here, "sweep"):
        (here / "result").touch()
    assert (here / "result").exists()


def test_a_living_holder_blocks_the_folder(holder, here, monkeypatch):
    monkeypatch.setattr(atomic, "_WAIT_SECONDS", 0.1)
    with pytest.raises(InputError, match="another sweep is running"), locked(here, "sweep"):
        pass
