"""Time the jobs of docs/speed.md: `make bench`, or `python benchmarks/speed.py [PART …]`.

Each figure is a ratio of medians from this one run. What is compared takes turns, so that a busy
spell of the machine falls on both sides. The first thirteen parts are held to one core.
"""

import argparse
import json
import os
import platform
import statistics
import sys
import tempfile
import time
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

import formulas
import likelihood
import numpy as np
import own_code
import peer
import peer_interactions
import peer_native
import release
import shapely
import states
from timing import (
    CELL,
    CELL_OPTIONS,
    REAL,
    ROUNDS,
    command,
    medians,
    one_core,
    process,
    row,
    timed,
)

from vesicula import agent, continuum, formats
from vesicula.continuum.solvers.stepping import Leg, Stepper
from vesicula.continuum.system import System
from vesicula.geometry.source import CellSource
from vesicula.model import Cell, Model
from vesicula.model.meshes import nested_meshes

RUN = {"times": 900, "seed": 1, "replicates": 300}
MATCH_LEVEL = 0.001


def annulus(settings: dict) -> Model:
    return formats.load_model(settings={"cell.shape": "annulus", "run": RUN}).with_settings(
        settings
    )


def one_cell(model: Model) -> Callable[[], float]:
    """Measures the CPU seconds for one replicate, through the public call."""
    agent.simulate(model.with_settings({"run.replicates": 1}))
    return lambda: timed(lambda: agent.simulate(model, workers=1)) / model.run.replicates


@one_core()
def smoldyn() -> None:
    """How many times as fast as Smoldyn we are, for one cell of the paper's model and 900 s."""
    for label, affinity, target in (("no fusion", 0, 3000), ("with fusion", 1, 300)):
        model = annulus({"fusion.affinity": affinity})
        p = peer.match(model, np.array([peer.run(model, seed)[1] for seed in range(1, 7)]))
        if p < MATCH_LEVEL:
            sys.exit(f"Smoldyn's answer, {label}, is not ours (p = {p:.1e}), so it is not timed")
        stepped = model.with_settings({"run": {"engine": "fixed-step", "replicates": 2}})
        theirs, start_up, ours, fixed = medians(
            lambda model=model: peer.run(model, 7)[0],
            lambda model=model: peer.run(model.with_settings({"run.times": peer.TIME_STEP}), 7)[0],
            one_cell(model),
            one_cell(stepped),
        )
        theirs -= start_up
        figures = (
            f"{theirs / ours:,.0f} × ({1e3 * ours:.2f} ms, {theirs:.1f} s; answers match, p = "
            f"{p:.2f})"
        )
        row(
            f"event engine, annulus, {label}",
            f"{target:,} × Smoldyn",
            figures,
            theirs / ours >= target,
        )
        row(f"fixed-step engine, {label}", "", f"{theirs / fixed:.0f} × ({fixed:.2f} s)", None)


@one_core()
def native() -> None:
    """How many times as fast as Smoldyn the agents are.
    It gets the longest step at which its counts cannot be told from the exact ones.
    """
    model = peer_native.model_in(formats.load_model(settings={"cell": CELL}).cell)
    exact, step = peer_native.exact_shares(model), peer_native.LONGEST_STEP
    if peer_native.p_value(peer_native.our_counts(model), exact) < MATCH_LEVEL:
        sys.exit("our agents do not match the PDE in Smoldyn's native case, so it is not timed")
    while peer_native.p_value(peer_native.run(model, step)[1], exact) < MATCH_LEVEL:
        step /= 2
        if step < peer_native.SHORTEST_STEP:
            sys.exit("Smoldyn matches the PDE at no step, so it is not timed")
    theirs, start_up, ours = medians(
        lambda: peer_native.run(model, step)[0],
        lambda: peer_native.run(model.with_settings({"run.times": step}), step)[0],
        one_cell(model),
        rounds=3,
    )
    theirs -= start_up
    figures = f"{theirs / ours:.1f} × ({ours:.2f} s; {theirs:.1f} s at a step of {step:g} s)"
    row("Smoldyn's native case, in the real cell", "60 × Smoldyn", figures, theirs >= 60 * ours)


@one_core()
def outlines() -> None:
    """The agents' time in outlines of many edges, over that in the annulus."""
    real = formats.load_model(settings={"cell": CELL, "run": RUN})
    ring = shapely.LinearRing(real.cell.membrane)
    points = shapely.get_coordinates(ring.interpolate(np.arange(5000) / 5000, normalized=True))
    thinned, dense = (
        replace(real, cell=Cell(points, real.cell.nucleus, source=CellSource(simplify=s)))
        for s in (None, 0)
    )
    base, *others = medians(*map(one_cell, (annulus({}), real, thinned, dense)))
    labels = (
        f"real outline, {len(real.cell.membrane)} edges",
        "resampled to 5,000",
        "the same, not thinned",
    )
    for label, seconds, target in zip(labels, others, (2, 3, 3), strict=True):
        row(label, f"≤ {target} × the annulus", f"{seconds / base:.2f} ×", seconds <= target * base)


@one_core()
def vesicles() -> None:
    """How many times as long more agents take than 350, at fixed affinity · N."""
    for label, affinity, target in (("no fusion", 0, 12), ("with fusion", 1, 20)):
        more = {"vesicles.count": 3500, "fusion.affinity": affinity / 10, "run.replicates": 30}
        few, many = medians(
            one_cell(annulus({"fusion.affinity": affinity})), one_cell(annulus(more))
        )
        row(
            f"10 × the vesicles, {label}",
            f"≤ {target} × the time",
            f"{many / few:.1f} ×",
            many <= target * few,
        )


@one_core()
def crowds() -> None:
    """The same in crowded cells."""
    few, many = medians(
        *(
            one_cell(
                annulus({"vesicles.count": n, "fusion.affinity": 350 / n, "run.replicates": k})
            )
            for n, k in ((10_000, 10), (100_000, 1))
        )
    )
    figures = f"{many / few:.1f} × ({few:.2f} to {many:.1f} s)"
    row("with fusion, from 10,000 to 100,000", "≤ 15 × the time", figures, many <= 15 * few)


def tips() -> None:
    """A star of seven sharp tips, where the PDE's counts are most likely to swing below 0."""
    angle, radius = np.arange(14) * np.pi / 7, np.tile([20, 4], 7)
    membrane = np.column_stack([radius * np.cos(angle), radius * np.sin(angle)])
    star = Model(cell=Cell(membrane, [(-2, -2), (2, -2), (2, 2), (-2, 2)]))
    outward = star.with_settings({"reduced": {"omega_1": 5, "omega_2": 0.2}})
    negative = float(continuum.solve(outward)["undershoot"].max())
    row(
        "undershoot in a star, with an outward bias",
        "under 0.5%",
        f"{negative:.2%}",
        negative < 0.005,
    )


@one_core()
def fipy() -> None:
    """How many times as fast as FiPy's own `solve` ours is.
    Both run to 60 s, from the membrane, and ours takes the steps that match FiPy's error.
    """
    model, end, steps = formats.load_model(settings={"cell": CELL, "mesh.size": 1}), 60.0, 20
    mesh = nested_meshes(model)[0]

    def ours(steps: int) -> np.ndarray:
        system = System(model, mesh)
        *_, (_, u) = Stepper(system).through(Leg(end, steps, end / steps), system.start)
        return system.unknowns.by_mode(u)[:, 0]

    def theirs(steps: int) -> np.ndarray:
        equations = continuum.fipy_equations(model)
        for _ in range(steps):
            equations.step(end / steps)
        return np.array([*equations.totals().values()]) / model.vesicles.count

    exact = ours(200)
    half, whole = (np.abs(theirs(n) - exact).sum() / 2 for n in (steps // 2, steps))
    if not 1.6 < half / whole < 2.4:
        sys.exit(
            f"FiPy's solve does not converge to ours ({half:.1e}, {whole:.1e}), so it is not timed"
        )
    own = next(n for n in range(1, steps) if np.abs(ours(n) - exact).sum() / 2 <= whole)
    slow, fast = medians(
        lambda: timed(lambda: theirs(steps)), lambda: timed(lambda: ours(own)), rounds=3
    )
    figures = (
        f"{slow / fast:.0f} × ({own} steps in {fast:.2f} s, {steps} in {slow:.0f} s; error "
        f"{whole:.2%})"
    )
    row(
        f"PDE, {len(mesh):,} elements, same time error",
        "30 × FiPy's `solve`",
        figures,
        slow >= 30 * fast,
    )


_SOLVE = """
import json, sys, time
from vesicula import continuum, formats
model = formats.load_model(settings=json.loads(sys.argv[1]))
rough = {"mesh": {"size": 5, "steps": 2}, "run.times": 1, "solver.tolerance": 1}
continuum.solve(formats.load_model(settings=rough))
start = time.process_time()
print(continuum.solve(model).sizes["element"], time.process_time() - start)
"""


@one_core()
def elements() -> None:
    """How many times the time and the memory more elements cost the PDE, in the real cell."""

    def solve(size: float) -> Callable[[], list[float]]:
        def measure() -> list[float]:
            _, peak, output = process("-c", _SOLVE, json.dumps({"cell": CELL, "mesh.size": size}))
            return [*map(float, output.split()), peak]

        return measure

    few, many = medians(solve(0.5), solve(0.099), rounds=3)
    count, seconds, peak = many / few
    label = f"{count:.1f} × the elements ({few[0]:,.0f} to {many[0]:,.0f})"
    row(
        label,
        "≤ 13 × the time",
        f"{seconds:.1f} × ({few[1]:.1f} to {many[1]:.0f} s)",
        seconds <= 13,
    )
    row(
        "their memory",
        "≤ 15 × the memory",
        f"{peak:.1f} × ({few[2] / 1e9:.2f} to {many[2] / 1e9:.2f} GB)",
        peak <= 15,
    )


_READ = """
import resource, sys, time
from vesicula import formats
model = formats.load_model()
before, start = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss, time.process_time()
formats.load_simulation(sys.argv[1], model)
print(time.process_time() - start, 1024 * before)
"""


@one_core()
def reading() -> None:
    """How many times the time and the memory a longer file of another simulator costs."""

    def read(path: Path, particles: int) -> Callable[[], list[float]]:
        places = np.random.default_rng(1).uniform(-15, 15, (particles, 2))
        lines = (f"free(solution) {x:g} {y:g} {k}\n" for k, (x, y) in enumerate(places, 1))
        path.write_text("60 0\n" + "".join(lines))

        def measure() -> list[float]:
            _, peak, output = process("-c", _READ, str(path))
            seconds, before = map(float, output.split())
            return [seconds, peak - before]

        return measure

    with tempfile.TemporaryDirectory() as folder:
        few, many = medians(*(read(Path(folder, f"{n}"), n) for n in (10**5, 10**6)), rounds=3)
    seconds, memory = many / few
    row(
        "10 × the particles in Smoldyn's file, to a million",
        "≤ 12 × the time and memory",
        f"{seconds:.1f} × ({many[0]:.1f} s), {memory:.1f} × ({many[1] / 1e6:.0f} MB)",
        max(seconds, memory) <= 12,
    )


def cores() -> None:
    """How many times as fast the agents are on two cores as on one."""
    model = annulus({"run.replicates": 1500})
    one_cell(model)

    def on(workers: int) -> Callable[[], float]:
        return lambda: timed(lambda: agent.simulate(model, workers=workers), time.perf_counter)

    one, two = medians(on(1), on(2), rounds=2 * ROUNDS - 1)
    row("two cores", "1.8 × one", f"{one / two:.2f} ×", one >= 1.8 * two)


def commands() -> None:
    """The commands, by the clock. The main job is in the real cell."""
    seconds = statistics.median(command("--help")[0] for _ in range(ROUNDS))
    row("`vesicula --help`", "0.3 s", f"{seconds:.2f} s", seconds <= 0.3)
    job = "run", *CELL_OPTIONS, "--seed", "1"
    with tempfile.TemporaryDirectory() as cache:
        (first, *_), *runs = (
            command(*job, env={"NUMBA_CACHE_DIR": cache}) for _ in range(1 + ROUNDS)
        )
    seconds, peak = np.median([run[:2] for run in runs], axis=0)
    row(
        "the main job, once compiled",
        "15 s",
        f"{seconds:.1f} s, {peak / 1e9:.2f} GB",
        seconds <= 15,
    )
    row("compiling for it", "", f"{first - seconds:.0f} s more, once", None)


def motors() -> None:
    """The tug of war's 25 states in the real cell, to 20 s, from an even start."""
    scheme = states.tug_of_war(4, 4)
    model = Model(cell=formats.load_model(settings={"cell": CELL}).cell, scheme=scheme)
    model = model.with_settings({"run": {"times": 20, "seed": 1}})
    pde, agents = (
        timed(lambda solver=solver: solver(model), time.perf_counter)
        for solver in (continuum.solve, agent.simulate)
    )
    figures = f"{pde:.0f} s for the PDE, and {agents:.0f} s for the agents"
    row("the tug of war in the real cell", "60 s", figures, pde + agents <= 60)


def counts() -> None:
    """A very large ensemble in a sweep."""
    seconds, peak, _ = command("sweep", "--set", "run.replicates=285715", "--seed", "1")
    row(
        "10⁸ vesicles, reduced to counts",
        "under 1 GB",
        f"{peak / 1e9:.2f} GB, in {seconds:.0f} s",
        peak < 1e9,
    )


_ON_ONE_CORE = (
    smoldyn,
    native,
    outlines,
    vesicles,
    crowds,
    fipy,
    elements,
    reading,
    states.states,
    formulas.formulas,
    peer_interactions.attraction,
    peer_interactions.reaction,
    peer_interactions.same_density,
)
_OTHERS = (
    *(tips, cores, commands, motors, counts),
    *(own_code.own, formulas.real_filaments, peer_interactions.crowd),
    likelihood.likelihood_speed,
)
PARTS = {f.__name__: f for f in (*_ON_ONE_CORE, *_OTHERS)}
_BESIDE_RELEASES = {  # which are for developers, and not in the manual
    "diffusion": release.diffusion,
    "release": release.side_by_side,
    "latest": release.beside_the_latest,
}

if __name__ == "__main__":
    parser, parts = argparse.ArgumentParser(description=__doc__), PARTS | _BESIDE_RELEASES
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"some of {', '.join(parts)}")
    chosen = parser.parse_args().parts or parts
    if unknown := set(chosen) - set(parts):
        parser.error(f"no such part: {', '.join(unknown)}")
    print(
        f"{platform.machine()}, {os.cpu_count()} cores, Python {platform.python_version()}",
        end="; ",
    )
    print("real cell 02" if REAL.exists() else "examples/cell.csv, since the real cells are absent")
    print("\n| work | target | measured | |\n|---|---|---|---|")
    for name in chosen:
        parts[name]()
