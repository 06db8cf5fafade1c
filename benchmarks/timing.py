"""What the speed benchmarks share: the real cell, clocks, fresh processes, and the table's rows."""

import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np

ROOT = Path(__file__).parents[1]
REAL = ROOT.parent / "shared/data/mcf10a/outlines.csv"
CELL = (
    {"file": str(REAL), "id": "02"} if REAL.exists() else {"file": str(ROOT / "examples/cell.csv")}
)
CELL_OPTIONS = [word for key, value in CELL.items() for word in ("--set", f"cell.{key}={value}")]
ROUNDS = 5
MEASURED: list[tuple[str, str]] = []  # each row so far, without its target, for docs/figures.md


def row(work: str, target: str, measured: str, met: bool | None) -> None:
    outcome = {True: "met", False: "MISSED", None: ""}[None if met is None else bool(met)]
    print(f"| {work} | {target} | {measured} | {outcome} |", flush=True)
    MEASURED.append((work, measured))


@contextmanager
def one_core() -> Iterator[None]:
    everything = os.sched_getaffinity(0)
    os.sched_setaffinity(0, {max(everything)})
    yield
    os.sched_setaffinity(0, everything)


def timed(work: Callable[[], object], clock: Callable[[], float] = time.process_time) -> float:
    start = clock()
    work()
    return clock() - start


def medians(*measures: Callable[[], float], rounds: int = ROUNDS) -> np.ndarray:
    return np.median([[measure() for measure in measures] for _ in range(rounds)], axis=0)


def process(*arguments: str, env: dict | None = None) -> tuple[float, float, str]:
    """A fresh Python's seconds on the clock, peak bytes, and output."""
    start = time.perf_counter()
    command = [sys.executable, str(Path(__file__).with_name("peak.py")), *arguments]
    warm = os.environ | {"PYTHONDONTWRITEBYTECODE": ""} | (env or {})
    done = subprocess.run(command, env=warm, capture_output=True, text=True, check=True)
    output, _, peak = done.stdout.rstrip().rpartition("\n")
    return time.perf_counter() - start, float(peak), output


def command(*arguments: str, env: dict | None = None, file: str = "") -> tuple[float, float, str]:
    """As `process`, for a command that writes into a folder, or to one `file`."""
    with tempfile.TemporaryDirectory() as folder:
        return process("-m", "vesicula.cli", *arguments, "--out", str(Path(folder, file)), env=env)
