"""The worker processes, started by a Python of their own as a user's would be."""

import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import pytest

import belib

START_WORKERS = """
import os, time
from belib.methods.simulation.runner import in_workers

def work(task):
    import numpy
    time.sleep(0.2)
    return os.getpid()

workers = set(in_workers(work, range(4), 2))
print(os.environ.get("PYTHONSAFEPATH"), *workers, flush=True)
input()
"""


@pytest.fixture
def parent(tmp_path):
    """A Python that has used workers in a folder with a numpy.py, and is still running."""
    (tmp_path / "numpy.py").write_text("open('imported', 'w').close()")
    environment = os.environ | {"PYTHONPATH": str(Path(belib.__file__).parents[1])}
    environment.pop("PYTHONSAFEPATH", None)
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": subprocess.DEVNULL}
    command = [sys.executable, "-P", "-c", START_WORKERS]
    with subprocess.Popen(command, cwd=tmp_path, env=environment, text=True, **pipes) as process:
        yield process


def running(pid):
    """Whether a process is alive. One that nobody has waited for is not."""
    try:
        return Path(f"/proc/{pid}/stat").read_text().rpartition(") ")[2][0] != "Z"
    except (FileNotFoundError, ProcessLookupError):
        return False


def test_workers_import_nothing_from_the_working_folder(parent, tmp_path):
    printed = parent.stdout.readline().split()
    assert not (tmp_path / "imported").exists()
    assert printed[0] == "None", "the parent's environment was left changed"
    assert str(parent.pid) not in printed


@pytest.mark.skipif(sys.platform != "linux", reason="reads the state of processes from /proc")
def test_workers_do_not_outlive_a_hangup(parent):
    workers = parent.stdout.readline().split()[1:]
    assert workers
    assert all(map(running, workers))
    parent.send_signal(signal.SIGHUP)
    assert parent.wait(30) == -signal.SIGHUP
    deadline = time.monotonic() + 30
    while any(map(running, workers)) and time.monotonic() < deadline:
        time.sleep(0.1)
    assert not any(map(running, workers))
