"""This code beside earlier releases, which are taken from git and run with the same libraries."""

import io
import json
import subprocess
import sys
import tarfile
import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path

from timing import CELL, CELL_OPTIONS, ROOT, command, medians, one_core, process, row

RELEASE, FIXED_MESH = "e18c171", "c747bcf"
# The first release's `control`, written out because the preset has been calibrated again.
CONTROL = """
cell = { shape = "round" }
reduced = { omega_1 = 0.925, omega_2 = 1.1, omega_f = 1.0, omega_5 = 0.85, reading = "backward" }
fusion = { affinity = 0.3, radius = 0.5, max_size = 5.0 }
vesicles = { size_mu = 2.66, size_sigma = 0.9 }
"""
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
    """What the main job costs, beside the last release that had one fixed mesh."""
    with _checked_out(FIXED_MESH) as folder:
        for cell, options in (("round", ()), ("real", CELL_OPTIONS)) if folder else ():
            released, ours = medians(
                partial(_run(*options), {"PYTHONPATH": folder}),
                partial(_run(*options), {}),
                rounds=5,
            )
            figures = f"{ours / released:.2f} × ({released:.3g} to {ours:.3g} s)"
            target = f"≤ 1.2 × {FIXED_MESH}"
            row(f"the main job in the {cell} cell", target, figures, ours <= 1.2 * released)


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


def _agents(settings: dict) -> Measure:
    text = json.dumps({"cell": CELL, "run.seed": 1, "run.times": 900} | settings)
    return lambda env: float(process("-c", _AGENTS, text, env=env)[2])
