"""Random models with narrow zones, starts and sources, which a mesh can easily miss."""

import math
import warnings
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import shapely
from scipy import stats

from ... import agent, continuum, coupling
from ...model import Model, Profile, Scheme, Start, State, Transition
from .checks import SIGMAS, Check, Curve, Effort, Plot, Study
from .line_reference import Stretch, reference_totals
from .random_schemes import log_uniform, small_cells

GRAIN = 0.02  # µm: lengths are multiples of this, as the reference needs
_COUNT = 350
_MISSED = 1 - 0.95  # of the models, so that exactly 95% passes in floating point too
_LARGEST = 0.005  # of the count: the goal for any total's error
_UNRESOLVED = 1e-6  # of the count: the reference cannot show a smaller error


class Awkward(NamedTuple):
    """A scheme, and the times in s while its motors are under way."""

    scheme: Scheme
    times: list[float]


def in_grains(um: float) -> float:
    """Round a length to a multiple of `GRAIN`, above 0."""
    return round(max(round(um / GRAIN), 1) * GRAIN, 2)


def _zone(rng: np.random.Generator, near: float, far: float, references: Sequence[str]) -> Profile:
    """A band 0.1 to 2 µm wide: mostly with sharp edges, and else a peak."""
    half = in_grains(log_uniform(rng, 0.1, 2) / 2 + GRAIN / 2)
    begins = in_grains(rng.uniform(near, far)) if far else 0.0
    middle, ends = in_grains(begins + half), in_grains(begins + 2 * half)
    reference = str(rng.choice(references))
    if not begins:
        return Profile(reference, (ends, ends), (1, 0))
    if rng.random() < 0.25:
        return Profile(reference, (begins, middle, ends), (0, 1, 0))
    return Profile(reference, (begins, begins, ends, ends), (0, 1, 1, 0))


def awkward_scheme(rng: np.random.Generator, depth: float) -> Awkward:
    """Draw a motor that runs and pauses past a zone of capture, in a cytosol `depth` µm deep."""
    way = int(rng.choice([1, -1]))
    speed, (behind, ahead) = log_uniform(rng, 0.3, 2), ("nucleus", "membrane")[::way]
    rule = "outside" if rng.random() < 0.6 else "stall"
    diffusion = log_uniform(rng, 0.002, 0.2) * (rng.random() < 0.4)
    states = {
        "riding": State(speed=way * speed, at_membrane=rule, at_nucleus=rule),
        "resting": State(diffusion=diffusion),
        "held": State(),
    }
    zone = _zone(rng, 0.15 * depth, 0.6 * depth, (behind, behind, ahead))
    caught_from = str(rng.choice(["riding", "riding", "resting"]))
    transitions = {
        "stop": Transition("riding", "resting", log_uniform(rng, 0.02, 2)),
        "go": Transition("resting", "riding", log_uniform(rng, 0.1, 2)),
        "catch": Transition(caught_from, "held", log_uniform(rng, 0.3, 10), zone),
    }
    if rng.random() < 0.5:
        after = str(rng.choice(["riding", "outside"]))
        transitions["release"] = Transition("held", after, log_uniform(rng, 0.005, 0.2))
    if rule == "outside" and rng.random() < 0.3:
        states["back"] = State(speed=-way * speed, at_membrane=rule, at_nucleus=rule)
        transitions["turn"] = Transition("resting", "back", log_uniform(rng, 0.02, 0.5))
        transitions["stop again"] = Transition("back", "resting", log_uniform(rng, 0.1, 1))
    times = [
        in_grains(share * depth) / speed for share in (rng.uniform(0.3, 1), rng.uniform(1.1, 3))
    ]

    def entrance() -> Profile:
        return _zone(rng, 0, 0.3 * depth * (rng.random() < 0.4), (behind,))

    if rng.random() < 0.35:
        rate = rng.uniform(0.2, 1) * _COUNT / times[-1]
        transitions["enter"] = Transition("outside", "riding", rate, entrance())
    start = Start({"riding": 1.0}, entrance() if rng.random() < 0.75 else None)
    return Awkward(Scheme(states, transitions, start), times)


def annulus_settings(inner: float, outer: float) -> dict:
    """Return `[cell]` for an annulus whose polygons have the areas of circles of these radii."""
    cell: dict = {"shape": "annulus", "radius": outer, "nucleus_radius": inner}
    drawn = Model().with_settings({"cell": cell}).cell
    for key, ring in (("radius", drawn.membrane), ("nucleus_radius", drawn.nucleus)):
        cell[key] *= cell[key] / math.sqrt(shapely.Polygon(ring).area / math.pi)
    return cell


def line_cell(rng: np.random.Generator, is_annulus: bool) -> tuple[Model, Stretch]:
    """Draw an annulus or an axon, and return a model of it with the line that it comes down to."""
    if is_annulus:
        inner = in_grains(rng.uniform(1, 5))
        line = Stretch(inner, inner + in_grains(rng.uniform(6, 12)))
        cell = annulus_settings(*line)
    else:
        line = Stretch(0.0, in_grains(rng.uniform(10, 40)))
        cell = {"shape": "axon", "length": line.outer, "width": rng.uniform(1, 3)}
    return Model().with_settings({"cell": cell, "vesicles.count": _COUNT}), line


def line_model(seed: int) -> tuple[Model, Stretch]:
    """Draw an awkward model: for an even seed in an axon, and for an odd one in an annulus."""
    rng = np.random.default_rng(seed)
    model, line = line_cell(rng, bool(seed % 2))
    scheme, times = awkward_scheme(rng, line.outer - line.inner)
    return replace(model, scheme=scheme).with_settings({"run.times": times}), line


def errors_in(seed: int) -> np.ndarray:
    """Return `errors_against` the reference, for this seed's model."""
    model, line = line_model(seed)
    assert model.scheme is not None
    return errors_against(
        model, *reference_totals(model.scheme, _COUNT, line, model.run.times, GRAIN)
    )


def errors_against(model: Model, exact: np.ndarray, added: np.ndarray) -> np.ndarray:
    """Return the true, the stated and the reference's error of each total, as shares of N(0).

    The reference's own is put at what its extrapolation `added`.
    """
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)  # of undershoots at fronts
        solved = continuum.solve(model)
    errors = solved["mode_total"].values - exact, solved["mode_total_error"].values, added
    return np.abs(errors).reshape(3, -1) / _COUNT


def coverage_in(
    seeds: Sequence[int],
    errors: Callable[[int], np.ndarray] = errors_in,
    may_fall_short: bool = False,
) -> Study:
    """Hold the stated errors of these seeds' models against the reference.

    If the solver `may_fall_short`, only totals that it states as within 0.5% must be so.
    """
    found = [errors(seed) for seed in seeds]
    covered = np.mean(
        [(true <= stated + own + _UNRESOLVED / 10).all() for true, stated, own in found]
    )
    true, stated, own = np.hstack(found)
    shows = true > np.maximum(own, _UNRESOLVED)
    too_large, goal = np.median(stated[shows] / true[shows]), "the design goal"
    largest = true[stated <= (_LARGEST if may_fall_short else np.inf)].max()
    which = "a total" + f" that is stated as within {_LARGEST:.1%}" * may_fall_short
    checks = [
        Check("share of models in which every stated error covers", 1, goal, covered, _MISSED),
        Check(f"largest error of {which}, as a share of N(0)", 0, goal, largest, _LARGEST),
        Check("stated error over the true one, at the median", 3, f"{goal}: 1 to 5", too_large, 2),
    ]
    ends = np.array([_UNRESOLVED, _LARGEST])
    curves = [
        Curve("equal", ends, ends, dashed=True),
        Curve("one total", true[shows], stated[shows], 0 * true[shows], 1),
    ]
    method = (
        f"{len(seeds)} random models in an axon or an annulus, with zones, starts and sources 0.1 "
        "to 2 µm wide, at the default settings. The reference moves motors exactly, along one "
        "coordinate. The median is over the totals whose error it can resolve."
    )
    plot = Plot("true error / N(0)", "stated error / N(0)", curves, log=True)
    return Study("Error bars of awkward models", method, checks, plot)


def error_bars(effort: Effort) -> Study:
    """Check that the PDE's stated errors cover the true ones, and are not far too large."""
    return coverage_in(range(effort.seed, effort.seed + effort.pick(20, 200)))


def awkward_model(in_cell: Model, seed: int) -> Model:
    """Return this seed's scheme in a model's cell."""
    cell = in_cell.cell
    nucleus = shapely.MultiPoint(cell.nucleus if len(cell.nucleus) else [cell.mtoc]).convex_hull
    depth = np.median(shapely.distance(nucleus, shapely.points(cell.membrane)))
    scheme, times = awkward_scheme(np.random.default_rng(seed), float(depth))
    return replace(in_cell, scheme=scheme).with_settings({"run": {"times": times, "seed": seed}})


def _verdict_on(model: Model) -> tuple[str, float]:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)
        found = coupling.compare(agent.simulate(model), continuum.solve(model))
    return found.attrs["verdict"], found.attrs["p_value"]


def verdicts_in(cells: Sequence[Model], seeds: Sequence[int]) -> Study:
    """Judge one awkward scheme for each seed, in these models' cells by turns."""
    found = [
        _verdict_on(awkward_model(cells[k % len(cells)], seed)) for k, seed in enumerate(seeds)
    ]
    verdicts, p_values = map(np.array, zip(*found, strict=True))
    level, levels = cells[0].comparison.level, np.array([0.01, 0.05, 0.1, 0.2, 0.5])
    bound = stats.binom.isf(stats.norm.sf(SIGMAS), len(seeds), level) / len(seeds)
    within = f"between 0 and the level of {level:g}, up to the binomial bound"
    checks = [
        Check("share of `disagree`", 0, within, np.mean(verdicts == "disagree"), bound),
        Check("share of `agree`", 1, "the design goal", np.mean(verdicts == "agree"), 0.1),
    ]
    alarms = (p_values[:, None] < levels).mean(axis=0)
    curves = [
        Curve("the level", levels, levels, dashed=True),
        Curve("measured", levels, alarms, np.sqrt(alarms * (1 - alarms) / len(seeds))),
    ]
    method = f"{len(seeds)} awkward models in {len(cells)} cells, with the default agents."
    plot = Plot("level", "share of p-values below it", curves)
    return Study("Verdicts on awkward models", method, checks, plot)


def awkward_verdicts(effort: Effort) -> Study:
    """Check that the verdict blames no agents where a mesh could miss a zone."""
    built_in = [Model(), Model().with_settings({"cell.shape": "branched"})]
    rough = [cell.with_settings({"solver.max_work": 100}) for cell in small_cells()[:2]]
    cells = rough if effort.quick else built_in
    return verdicts_in(cells, range(effort.seed, effort.seed + effort.pick(2, 10)))
