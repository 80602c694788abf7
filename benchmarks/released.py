"""Time a piece of code in this tree and in a release, by default the first, in one run.

    from benchmarks.released import beside_release

    beside_release({"power": "belib.power(cv=0.3, n=24)"})

The release is unpacked from git, unless BELIB_RELEASED names a copy of it.
"""

import io
import os
import statistics
import subprocess
import sys
import tarfile
import tempfile
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path

import pandas as pd

RELEASE = "962edbc"
ROOT = Path(__file__).parents[1]

# Answers each statement that it is sent with the CPU seconds of one call, after one to warm up.
_TIMER = """
import sys, time, timeit
import belib
exec(sys.argv[1])
for line in sys.stdin:
    timer = timeit.Timer(eval(line), timer=time.process_time, globals=globals())
    calls = max(int(0.1 / max(timer.timeit(1), 1e-5)), 1)
    print(timer.timeit(calls) / calls, flush=True)
"""


@contextmanager
def released_tree(release: str = RELEASE) -> Iterator[Path]:
    """A folder that holds the release."""
    if copy := os.environ.get("BELIB_RELEASED"):
        yield Path(copy)
        return
    archive = subprocess.check_output(["git", "archive", release], cwd=ROOT)
    with tempfile.TemporaryDirectory() as folder:
        with tarfile.open(fileobj=io.BytesIO(archive)) as files:
            files.extractall(folder, filter="data")
        yield Path(folder)


def beside_release(
    work: Mapping[str, str], setup: str = "", rounds: int = 5, release: str = RELEASE
) -> pd.DataFrame:
    """The median CPU time of each named statement then and now, and their ratio.

    ``setup`` runs once in each tree, after ``import belib``. The trees take turns, so that a busy
    machine slows both alike.
    """
    rows = {}
    with (
        released_tree(release) as folder,
        _timer(folder, setup) as then,
        _timer(ROOT, setup) as now,
    ):
        for name, statement in work.items():
            pairs = [(_seconds(then, statement), _seconds(now, statement)) for _ in range(rounds)]
            rows[name] = [1000 * statistics.median(times) for times in zip(*pairs, strict=True)]
    table = pd.DataFrame(rows, index=[f"{release}, ms", "now, ms"]).T
    return table.assign(ratio=table["now, ms"] / table[f"{release}, ms"])


def _timer(tree: Path, setup: str) -> subprocess.Popen[str]:
    environment = os.environ | {"PYTHONPATH": str(tree), "OPENBLAS_NUM_THREADS": "1"}
    command, pipe = [sys.executable, "-c", _TIMER, setup], subprocess.PIPE
    return subprocess.Popen(command, cwd=tree, env=environment, stdin=pipe, stdout=pipe, text=True)


def _seconds(timer: subprocess.Popen[str], statement: str) -> float:
    assert timer.stdin is not None
    assert timer.stdout is not None
    print(repr(statement), file=timer.stdin, flush=True)
    if not (answer := timer.stdout.readline()):
        raise SystemExit(f"Could not time {statement}")
    return float(answer)
