"""Schemes drawn at random, which hold the two solvers to each other beyond any worked example."""

import warnings
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import shapely
from scipy import stats

from ... import agent, continuum, coupling
from ...base.errors import InputError
from ...geometry.cell import Cell
from ...model import Model, Profile, Schedule, Scheme, Start, State, Transition
from .checks import SIGMAS, Check, Curve, Effort, Plot, Study

_END = 40.0  # s
_SETTINGS = {"vesicles.count": 100, "run.replicates": 100, "run.times": [_END / 4, _END]}
_SETTINGS["solver.max_work"] = 20  # so few agents cannot tell a finer PDE from a rough one
Draw = Callable[[Model, np.random.Generator], Model]


class Trial(NamedTuple):
    """What one scheme gave. The imbalance is a share of all the vesicles that it ever had."""

    escaped: int
    imbalance: float
    p_value: float


def random_scheme(rng: np.random.Generator) -> Scheme:
    """Draw two to five states, with every kind of motion, wall rule and transition but fusion."""
    while True:
        names = list("abcde"[: rng.integers(2, 6)])
        try:
            states = {name: _state(rng, names) for name in names}
            pairs = [(a, b) for a in names for b in names if a != b and rng.random() < 0.5]
            pairs += [("outside", str(rng.choice(names)))] * (rng.random() < 0.4)
            pairs += [(str(rng.choice(names)), "outside")] * (rng.random() < 0.3)
            transitions = {f"{a} to {b}": _transition(rng, a, b, states) for a, b in pairs}
            shares = dict(zip(names, rng.dirichlet(np.ones(len(names))).tolist(), strict=True))
            return Scheme(states, transitions, Start(shares, _profile(rng)))
        except InputError:  # such as wall rules that lead round in a circle
            continue


def log_uniform(rng: np.random.Generator, low: float, high: float) -> float:
    """Draw a number whose logarithm is uniform."""
    return float(low * (high / low) ** rng.random())


def _state(rng: np.random.Generator, names: list[str]) -> State:
    kind = rng.choice(
        ["diffuses", "drifts", "both", "rests", "on"], p=[0.3, 0.35, 0.15, 0.05, 0.15]
    )
    if kind == "on":
        return State(on=str(rng.choice(["membrane", "nucleus"])))
    if kind == "rests":
        return State()
    rules = ["stall", "slide", "slide", "outside", *rng.choice(names, 2)]
    speed = float(rng.choice([-1, 1])) * log_uniform(rng, 0.05, 1)
    return State(
        diffusion=0.0 if kind == "drifts" else log_uniform(rng, 0.01, 0.5),
        speed=0.0 if kind == "diffuses" else speed,
        at_membrane=str(rng.choice(rules)),
        at_nucleus=str(rng.choice(rules)),
    )


def _profile(rng: np.random.Generator) -> Profile | None:
    """None, or a ramp, or a jump."""
    if rng.random() < 0.6:
        return None
    near, far = np.sort(rng.uniform(0.2, 4, 2)).tolist()
    knots = (near, near if rng.random() < 0.5 else far)
    factors = tuple(rng.uniform(0.05, 2, 2).tolist())
    return Profile(str(rng.choice(["membrane", "nucleus", "mtoc"])), knots, factors)


def _transition(
    rng: np.random.Generator, source: str, target: str, states: dict[str, State]
) -> Transition:
    rate = log_uniform(rng, 0.3, 3) if source == "outside" else log_uniform(rng, 0.01, 0.5)
    step = Schedule((rng.uniform(0, _END),), (float(rng.choice([0, 0.3, 3])),))
    lands = source != "outside" and target != "outside" and states[target].on is not None
    return Transition(
        source,
        target,
        rate / 5 if target == "outside" else rate,
        _profile(rng),
        step if rng.random() < 0.15 else None,
        "nearest" if lands and rng.random() < 0.5 else "uniform",
    )


def _with_a_scheme(in_cell: Model, rng: np.random.Generator) -> Model:
    return replace(in_cell, scheme=random_scheme(rng))


def try_scheme(in_cell: Model, seed: int, draw: Draw = _with_a_scheme) -> Trial:
    """Run the random scheme of this seed by both solvers, in a model's cell and on its mesh."""
    model = draw(in_cell, np.random.default_rng(seed)).with_settings(_SETTINGS | {"run.seed": seed})
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)  # of unreached states, and of undershoots
        agents, fields = agent.simulate(model), continuum.solve(model)
        p_value = coupling.compare(agents, fields).attrs["p_value"]
    there, cytosol = agents["mode"].values >= 0, model.cell.cytosol
    shapely.prepare(cytosol)
    inside = shapely.contains_xy(cytosol, agents["x"].values[there], agents["y"].values[there])
    ever = model.vesicles.count + fields.get("supplied", 0)
    accounted = fields["count"].sum(["state", "element"]) + fields.get("removed", 0)
    return Trial(int((~inside).sum()), float(abs(accounted / ever - 1).max()), p_value)


def small_cells() -> list[Model]:
    """Return models of a round cell, a branched one and an axon, each about 12 µm across."""
    angle, radius = np.arange(15) * 2 * np.pi / 15, np.tile([7.5, 7.0, 2.8], 5)
    arms = np.column_stack([radius * np.cos(angle), radius * np.sin(angle)])
    nucleus = shapely.Point(0.3, 0).buffer(1.3, quad_segs=3).exterior.coords[:-1]
    disc = shapely.Point(0, 0).buffer(6, quad_segs=6).exterior.coords[:-1]
    axon = Model().with_settings({"cell": {"shape": "axon", "length": 12, "width": 2}})
    cells = Model(cell=Cell(disc, nucleus)), Model(cell=Cell(arms, nucleus)), axon
    return [cell.with_settings({"mesh.size": 0.5}) for cell in cells]


def study_in(cells: Sequence[Model], seeds: Sequence[int], draw: Draw = _with_a_scheme) -> Study:
    """Try one random scheme for each seed, in these models' cells by turns."""
    trials = [try_scheme(cells[k % len(cells)], seed, draw) for k, seed in enumerate(seeds)]
    escaped, imbalance, p_values = np.array(trials).T
    levels = np.array([0.01, 0.05, 0.1, 0.2, 0.5])
    alarms = (p_values[:, None] < levels).mean(axis=0)
    errors = np.sqrt(alarms * (1 - alarms) / len(trials))
    bound = stats.binom.isf(stats.norm.sf(SIGMAS), len(trials), 0.05) / len(trials)
    within = "between 0 and the level, up to the binomial bound"
    checks = [
        Check("vesicles outside the cytosol", 0, "walls do not leak", escaped.sum(), 0),
        Check("largest imbalance of the PDE's total", 0, "conservation", imbalance.max(), 1e-9),
        Check("share of `disagree` at a level of 0.05", 0, within, alarms[1], bound, errors[1]),
    ]
    curves = [
        Curve("the level", levels, levels, dashed=True),
        Curve("measured", levels, alarms, errors),
    ]
    method = (
        f"{len(trials)} schemes of two to five states with random motion, wall rules, profiles, "
        f"schedules, sources and sinks, in {len(cells)} cells; 10,000 agents each, to {_END:g} s."
    )
    return Study("Random schemes", method, checks, Plot("level", "share of `disagree`", curves))


def random_schemes(effort: Effort) -> Study:
    """Check that random schemes keep their vesicles, and raise no more alarms than the level."""
    return study_in(small_cells(), range(effort.seed, effort.seed + effort.pick(9, 200)))
