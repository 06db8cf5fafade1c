"""This code beside earlier releases, which are taken from git and run with the same libraries."""

import io
import json
import re
import subprocess
import sys
import tarfile
import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path

import numpy as np
from timing import CELL, CELL_OPTIONS, ROOT, command, medians, one_core, process, row

RELEASE, FIXED_MESH = "e18c171", "c747bcf"
# The first release's `control`, written out because the preset has been calibrated again.
CONTROL = """
cell = { shape = "round" }
reduced = { omega_1 = 0.925, omega_2 = 1.1, omega_f = 1.0, omega_5 = 0.85, reading = "backward" }
fusion = { affinity = 0.3, radius = 0.5, max_size = 5.0 }
vesicles = { size_mu = 2.66, size_sigma = 0.9 }
"""
# Free vesicles cross the cell to the nucleus, rest there, and start again from the membrane.
ABSORBING = {
    "states": {
        "free": {"diffusion": 10, "at_nucleus": "held"},
        "held": {"on": "nucleus"},
        "stored": {"on": "membrane"},
    },
    "transitions": {
        "back": {"from": "held", "to": "stored", "rate": 0.1},
        "release": {"from": "stored", "to": "free", "rate": 0.1},
    },
    "start": {"shares": {"free": 1}},
    "run.replicates": 3,
}
_AGENTS = """
import json, sys, time
from vesicula import agent, formats
model = formats.load_model(settings=json.loads(sys.argv[1]))
agent.simulate(model.with_settings({"run.replicates": 1}))
start = time.process_time()
agent.simulate(model, workers=1)
print((time.process_time() - start) / model.run.replicates)
"""
Measure = Callable[[dict], float]  # takes the environment that chooses the code, and returns s


@contextmanager
def _checked_out(commit: str) -> Iterator[str | None]:
    """A folder that holds the commit as the package; or None, if the clone lacks it."""
    archive = subprocess.run(["git", "-C", ROOT, "archive", commit], capture_output=True)
    if archive.returncode:
        print(f"Commit {commit} is not in this clone, so it is not timed", file=sys.stderr)
        yield None
        return
    with tempfile.TemporaryDirectory() as folder:
        with tarfile.open(fileobj=io.BytesIO(archive.stdout)) as files:
            files.extractall(Path(folder, "vesicula"), filter="data")
        yield folder


def beside_the_latest() -> None:
    """How many times as fast as c747bcf each command is, and its peak memory beside that one's."""
    with _checked_out(FIXED_MESH) as folder:
        if folder is None:
            return
        released = {"PYTHONPATH": folder}
        for env in (released, {}):  # compiles
            command("run", "control", "--set", "run.replicates=20", "--set", "run.times=1", env=env)
            command("run", *CELL_OPTIONS, env=env)
        for work, target, measure, rounds in (
            ("`solve control`", None, _command("solve", "control"), 3),
            ("`run control`", 3, _command("run", "control"), 3),
            ("`reproduce`", 2, _command("reproduce"), 3),
            ("the main job in the real cell", 1.3, _command("run", *CELL_OPTIONS), 5),
            ("its first run", 1.5, _first(_command("run", *CELL_OPTIONS)), 3),
        ):
            seeds = range(1, rounds + 1)
            runs = [[measure(env, seed) for env in (released, {})] for seed in seeds]
            (theirs, their_peak), (ours, peak) = np.median([[r[:2] for r in p] for p in runs], 0)
            figures = f"{theirs / ours:.2f} × ({theirs:.3g} to {ours:.3g} s)"
            if work == "`run control`":  # a `closure-gap` takes a second ensemble and solve
                verdicts = (", ".join(pair[k][2] for pair in runs) for k in (0, 1))
                figures += "; verdicts {}, and now {}".format(*verdicts)
            wanted = f"{target:g} × {FIXED_MESH}" if target else ""
            row(work, wanted, figures, target and theirs >= target * ours)
            figures = f"{peak / their_peak:.2f} × ({their_peak / 1e9:.2f} to {peak / 1e9:.2f} GB)"
            row("its memory", "no more" * bool(target), figures, target and peak <= their_peak)


def diffusion() -> None:
    """How many times as fast as c747bcf the agents are, on one core."""
    cases = (
        ("at the paper's D", 1.5, {"run.replicates": 500}),
        ("at D = 1 µm²/s", 3, {"run.replicates": 30, "motion.diffusion": 1}),
        ("at D = 10 µm²/s, if the nucleus absorbs", 10, ABSORBING),
    )
    with _checked_out(FIXED_MESH) as folder, one_core():
        for name, cell in (("round", {"shape": "round"}), ("real", CELL)) if folder else ():
            for work, target, settings in cases:
                measure = _agents(settings | {"cell": cell})
                released, ours = medians(
                    partial(measure, {"PYTHONPATH": folder}), partial(measure, {}), rounds=3
                )
                figures = f"{released / ours:.2f} × ({1e3 * released:.3g} to {1e3 * ours:.3g} ms)"
                wanted = f"{target:g} × {FIXED_MESH}"
                row(f"one {name} cell {work}", wanted, figures, released >= target * ours)


def side_by_side() -> None:
    """How many times as fast as the first release each job is."""
    with _checked_out(RELEASE) as folder:
        if folder is None:
            return
        Path(folder, "control.toml").write_text(CONTROL)

        def compare(work: str, target: float, measure: Measure, rounds: int = 5) -> None:
            released, ours = medians(
                lambda: measure({"PYTHONPATH": folder}), lambda: measure({}), rounds=rounds
            )
            figures = f"{released / ours:.2f} × ({released:.3g} to {ours:.3g} s)"
            row(work, f"{target:.2g} × {RELEASE}", figures, released >= target * ours)

        # The first round compiles, and the median leaves it out.
        compare("the main job in the real cell", 2, _run(*CELL_OPTIONS))
        compare("`run` with that release's `control`", 2.5, _run(f"{folder}/control.toml"), 3)
        with one_core():
            compare("one real cell's agents", 2, _agents({"run.replicates": 500}))
            diffusing = {"run.replicates": 30, "motion.diffusion": 1}
            compare("the same at D = 1 µm²/s", 3, _agents(diffusing))
            fusing = {"run.replicates": 300, "fusion.affinity": 1}
            compare("the same with fusion, at the usual D", 1 / 1.1, _agents(fusing))


def _run(*arguments: str) -> Measure:
    return lambda env: command("run", *arguments, "--seed", "1", env=env)[0]


def _command(*arguments: str) -> Callable[[dict, int], tuple[float, float, str]]:
    """Measures the s on the clock, the peak bytes, and any verdict."""

    def measure(env: dict, seed: int) -> tuple[float, float, str]:
        if arguments[0] == "solve":
            seconds, peak, output = command(*arguments, env=env, file="continuum.nc")
        else:
            seconds, peak, output = command(*arguments, "--seed", str(seed), env=env)
        return seconds, peak, "".join(re.findall(r"Verdict: (\S+)", output))

    return measure


def _first(measure: Callable[[dict, int], tuple]) -> Callable[[dict, int], tuple]:
    def with_an_empty_cache(env: dict, seed: int) -> tuple:
        with tempfile.TemporaryDirectory() as cache:
            return measure(env | {"NUMBA_CACHE_DIR": cache}, seed)

    return with_an_empty_cache


def _agents(settings: dict) -> Measure:
    text = json.dumps({"cell": CELL, "run.seed": 1, "run.times": 900} | settings)
    return lambda env: float(process("-c", _AGENTS, text, env=env)[2])
