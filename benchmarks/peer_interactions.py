"""Vesicles that interact: the agents beside ReaDDy and Smoldyn, and against their own number.

Each program gets its longest step, halving, at which its answer is within a stated bias of
the converged one. Ours is set by `run.tolerance`. docs/speed.md has the method.
"""

import json
import math
import os
import statistics
import subprocess
import sys
import tempfile
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree
from scipy.stats import sem
from timing import ROOT, command, medians, one_core, row, timed

from vesicula import agent, formats
from vesicula.model import Model

READDY = "READDY_PYTHON"  # the environment variable that names a Python with ReaDDy
COUNT, RADII, DIFFUSION = 350, (5.0, 15.0), 0.05  # vesicles; µm; µm²/s
END, INTERVAL = 64.0, 8.0  # s
WIDTH, DEPTH = 0.5, 0.25  # of the attraction: µm, and kT
REACH, RATE = 0.2, 1.0  # of the reaction: µm, and 1/s
ATTRACTION_BIAS, REACTION_BIAS = 0.05, 0.01  # of what the interaction does
STEPS = [2.0 / 2**k for k in range(8)]  # s
TOLERANCES = [0.5 / 2**k for k in range(10)]
CONVERGED = 0.002  # a tolerance
BOXES = (0.5, 1.0, 1.5, 2.0, 3.0, 4.0)  # µm; Smoldyn gets the fastest
# Of a reaction in a step, from rate × step. Smoldyn gets the one that allows the longer step.
CHANCES = (lambda expected: -math.expm1(-expected), lambda expected: min(expected, 1))
_ATTRACTION_CELLS, _REACTION_CELLS = 300, 480
_PILOT = 6  # a sixth of the cells is enough to reject a step that is far off

# From a step or a tolerance, a number of cells and a seed, to each cell's figure.
Answer = Callable[[float, int, int], np.ndarray]


class Choice(NamedTuple):
    """A step in s or a tolerance, and how far the answer then is from the converged one."""

    step: float
    miss: str


def _model(scheme: dict, times: Sequence[float], more: int) -> Model:
    """An annulus with `more` times the area and the vesicles, which start evenly spread."""
    inner, outer = (radius * math.sqrt(more) for radius in RADII)
    cell = {"shape": "annulus", "radius": outer, "nucleus_radius": inner}
    run = {"times": list(times), "seed": 1}
    return formats.load_model(
        settings=scheme | {"cell": cell, "vesicles.count": more * COUNT, "run": run}
    )


def attracting(more: int = 1) -> Model:
    """One state in the wells of its like, too shallow for it to clump."""
    strength = DEPTH * DIFFUSION * 2 * math.pi * WIDTH**2
    state = {"diffusion": DIFFUSION, "landscape": f"{strength} * near(vesicle, {WIDTH})"}
    return _model({"states": {"vesicle": state}}, np.arange(INTERVAL, END + 1, INTERVAL), more)


def reacting(more: int = 1) -> Model:
    """Two kinds in equal shares. A pair that reacts leaves one vesicle of a third."""
    merge = {"between": ["a", "b"], "into": ["c", "outside"], "rate": RATE, "range": REACH}
    scheme = {
        "states": {name: {"diffusion": DIFFUSION} for name in "abc"},
        "reactions": {"merge": merge},
        "start": {"shares": {"a": 0.5, "b": 0.5}},
    }
    return _model(scheme, [END], more)


def _with(model: Model, cells: int, tolerance: float | None, seed: int = 1) -> Model:
    return model.with_settings({"run": {"replicates": cells, "tolerance": tolerance, "seed": seed}})


def _places(model: Model) -> np.ndarray:
    """By cell, time, vesicle and axis."""
    found = agent.simulate(model, workers=1)
    return np.stack([found["x"].values, found["y"].values], axis=-1)


def _even_places(cells: int, seed: int) -> np.ndarray:
    rng, shape = np.random.default_rng(seed), (cells, COUNT)
    radius, angle = np.sqrt(rng.uniform(*np.square(RADII), shape)), rng.uniform(0, math.tau, shape)
    return np.stack([radius * np.cos(angle), radius * np.sin(angle)], axis=-1)


def closeness(places: np.ndarray) -> np.ndarray:
    """By cell, the sum of exp(−r²/2σ²) over its pairs, as a mean over the times."""

    def at_one_time(points: np.ndarray) -> float:
        first, second = points[KDTree(points).query_pairs(4 * WIDTH, output_type="ndarray").T]
        return np.exp(-np.square(first - second).sum(axis=1) / (2 * WIDTH**2)).sum()

    return np.array([np.mean([*map(at_one_time, cell)]) for cell in places])


def run_readdy(step: float, cells: int, seed: int = 1) -> tuple[float, np.ndarray]:
    """CPU seconds for one cell, without setting it up, and the places."""
    case = {"radii": RADII, "diffusion": DIFFUSION, "width": WIDTH, "depth": DEPTH}
    with tempfile.TemporaryDirectory() as folder:
        settings, starts = Path(folder, "case.json"), Path(folder, "starts.npy")
        settings.write_text(json.dumps(case | {"step": step, "end": END, "interval": INTERVAL}))
        np.save(starts, _even_places(cells, seed))
        script = Path(__file__).with_name("peer_readdy.py")
        words = [os.environ[READDY], "-I", script, settings, starts]
        subprocess.run(words, check=True, stdout=subprocess.DEVNULL)
        with np.load(settings.with_suffix(".npz")) as found:
            return float(found["seconds"]) / cells, found["places"]


def smoldyn_configuration(step: float, chance: float, box: float, seed: int) -> str:
    inner, outer = RADII
    lines = ["dim 2", *(f"boundaries {axis} {-outer - 1} {outer + 1}" for axis in (0, 1))]
    lines += [f"random_seed {seed}", f"boxsize {box}", "species a b c", f"difc all {DIFFUSION}"]
    lines += ["molecule_lists a_list b_list c_list", *(f"mol_list {k} {k}_list" for k in "abc")]
    lines += ["start_surface walls", "action both all reflect"]
    lines += [f"panel sph 0 0 {outer} 256", f"panel sph 0 0 {inner} 256", "end_surface"]
    # Smoldyn goes on until it is past the end.
    lines += ["time_start 0", f"time_stop {END - step / 2}", f"time_step {step}"]
    lines += ["reaction merge a + b -> c", f"binding_radius merge {REACH}"]
    lines.append(f"reaction_probability merge {chance}")
    kinds = np.random.default_rng([seed, 1]).choice(["a", "b"], COUNT)
    places = _even_places(1, seed)[0]
    lines += [f"mol 1 {kind} {x} {y}" for kind, (x, y) in zip(kinds, places, strict=True)]
    return "\n".join([*lines, "end_file", ""])


_SMOLDYN = """
import pathlib, sys, time, smoldyn
with open(pathlib.Path(sys.argv[1], "found"), "w") as found:
    for path in pathlib.Path(sys.argv[1]).glob("*.txt"):
        simulation = smoldyn.Simulation.fromFile(path, "q")
        simulation.updateSim()
        began = time.process_time()
        simulation.runSim()
        seconds = time.process_time() - began
        merged = simulation.getMoleculeCount("c", smoldyn._smoldyn.MolecState.all)
        print(seconds, merged, file=found)
"""


def run_smoldyn(
    step: float, chance: float, box: float, cells: int, seed: int = 1
) -> tuple[float, np.ndarray]:
    """CPU seconds for one cell, without setting it up, and each cell's reactions."""
    with tempfile.TemporaryDirectory() as folder:
        for k in range(cells):
            text = smoldyn_configuration(step, chance, box, 10_000 * seed + k)
            Path(folder, f"{k}.txt").write_text(text)
        subprocess.run([sys.executable, "-c", _SMOLDYN, folder], check=True, capture_output=True)
        seconds, reactions = np.loadtxt(Path(folder, "found"), ndmin=2).T
    return float(seconds.mean()), reactions


def longest_step(
    name: str,
    steps: Sequence[float],
    answer: Answer,
    cells: int,
    converged: np.ndarray,
    bias: float,
) -> Choice | None:
    """Return the first step that is within the bias, unless fewer cells reject the next one.

    Trying the next one keeps out a step at which two errors happen to cancel.
    """

    def miss_of(found: np.ndarray) -> tuple[float, float]:
        error = math.hypot(sem(found), sem(converged))
        return found.mean() / converged.mean() - 1, error / converged.mean()

    before = None
    for k, step in enumerate(steps, 1):
        miss, error = miss_of(pilot := answer(step, cells // _PILOT, 2 * k))
        if abs(miss) <= bias + 2 * error:
            if before:
                return before
            miss, error = miss_of(np.append(pilot, answer(step, cells - len(pilot), 2 * k + 1)))
        before = Choice(step, f"{miss:+.1%} ± {error:.1%}") if abs(miss) <= bias else None
        print(f"{name} at {step:g}: {miss:+.2%} ± {error:.2%}", file=sys.stderr, flush=True)
    return None


def _our_seconds(model: Model, cells: int, tolerance: float | None) -> Callable[[], float]:
    """Measures the CPU seconds for one cell, through the public call."""
    agent.simulate(_with(model, 1, tolerance))
    return lambda: timed(lambda: agent.simulate(_with(model, cells, tolerance), workers=1)) / cells


def _side_by_side(
    work: str,
    peer: str,
    target: int,
    model: Model,
    ours: Choice | None,
    theirs: Choice | None,
    their_seconds: Callable[[float], float],
) -> None:
    if not (ours and theirs):
        sys.exit(f"{peer if ours else 'vesicula'} converges at no step, so nothing is timed")
    slow, fast, usual = medians(
        partial(their_seconds, theirs.step),
        _our_seconds(model, 100, ours.step),
        _our_seconds(model, 100, None),
        rounds=3,
    )
    figures = (
        f"{slow / fast:.1f} × ({1e3 * fast:.2f} ms at a tolerance of {ours.step:.3g}, off by "
        f"{ours.miss}; {1e3 * slow:.1f} ms at a step of {theirs.step:g} s, off by {theirs.miss})"
    )
    row(work, f"{target} × {peer}", figures, slow >= target * fast)
    row("ours at the default tolerance", "", f"{slow / usual:.1f} × ({1e3 * usual:.2f} ms)", None)


@one_core()
def attraction() -> None:
    """How many times as fast as ReaDDy we are, for 350 vesicles that attract for 64 s."""
    work, cells = "a Gaussian attraction, within 5% of its effect", _ATTRACTION_CELLS
    if not os.environ.get(READDY):
        row(work, "30 × ReaDDy", f"skipped: set {READDY} to a Python that has ReaDDy", None)
        return
    model, even = attracting(), closeness(_even_places(10_000, 0)[:, None]).mean()

    def ours(tolerance: float, cells: int, seed: int) -> np.ndarray:
        return closeness(_places(_with(model, cells, tolerance, seed))) - even

    def theirs(step: float, cells: int, seed: int) -> np.ndarray:
        return closeness(run_readdy(step, cells, seed)[1]) - even

    rule = cells, ours(CONVERGED, 3 * cells, 1), ATTRACTION_BIAS
    own = longest_step("vesicula", TOLERANCES, ours, *rule)
    other = longest_step("ReaDDy", STEPS, theirs, *rule)
    _side_by_side(work, "ReaDDy", 30, model, own, other, lambda step: run_readdy(step, 15)[0])


@one_core()
def reaction() -> None:
    """How many times as fast as Smoldyn we are, for 350 vesicles that react for 64 s."""
    work, model, cells = "a Doi reaction, within 1% of its number", reacting(), _REACTION_CELLS
    box = min(BOXES, key=lambda box: run_smoldyn(0.125, 0.125 * RATE, box, 20)[0])

    def ours(tolerance: float, cells: int, seed: int) -> np.ndarray:
        found = agent.simulate(_with(model, cells, tolerance, seed), workers=1)
        return (found["state"].values[:, -1] == 2).sum(axis=1)

    def theirs(chance: Callable[[float], float], step: float, cells: int, seed: int) -> np.ndarray:
        return run_smoldyn(step, chance(RATE * step), box, cells, seed)[1]

    def their_seconds(step: float) -> float:
        return run_smoldyn(step, CHANCES[0](RATE * step), box, 50)[0]

    rule, other = (cells, ours(CONVERGED, 4 * cells, 1), REACTION_BIAS), None
    own = longest_step("vesicula", TOLERANCES, ours, *rule)
    for chance in CHANCES:
        steps = [step for step in STEPS if not other or step >= other.step]
        other = longest_step("Smoldyn", steps, partial(theirs, chance), *rule) or other
    _side_by_side(work, "Smoldyn", 10, model, own, other, their_seconds)


@one_core()
def same_density() -> None:
    """How many times as long those two models take with ten times the vesicles and the area."""
    for label, make in (("an attraction", attracting), ("a reaction", reacting)):
        few, many = medians(_our_seconds(make(1), 200, None), _our_seconds(make(10), 20, None))
        figures = f"{many / few:.1f} × ({1e3 * few:.1f} to {1e3 * many:.0f} ms)"
        row(f"3,500 vesicles against 350, {label}", "≤ 13 × the time", figures, many <= 13 * few)


def crowd() -> None:
    """The main job on the reference model with a field, an attraction, sites and a reaction."""
    path = ROOT / "tests/reference/formulas/crowd.toml"
    job = "run", str(path), "--seed", "1"
    command(*job, "--set", "run.replicates=30", "--set", "run.times=10")  # so that it is compiled
    runs = [command(*job)]
    runs += [command(*job) for _ in range(2 * (runs[0][0] < 60))]
    seconds, peak = (statistics.median(run[k] for run in runs) for k in (0, 1))
    figures = (
        f"{seconds:.0f} s, {peak / 1e9:.2f} GB; {runs[0][2].split('Verdict: ')[-1].split()[0]}"
    )
    row("crowd's whole `run`, once compiled", "60 s", figures, seconds <= 60)
