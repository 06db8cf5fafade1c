"""Fit the reduced rates Ω to measured patterns."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import xarray as xr
from threadpoolctl import threadpool_limits

from .. import agent
from ..agent._simulate import check_steps, seeded
from ..model import InputError, Model
from ..model._parallel import Workers, check_workers
from ..model._placing import MARGIN
from ..model._record import described, new_result
from ..model._resources import progress_bar
from ..model._settings import OMEGAS
from ._divergence import Bins, divergence, usable_features, values_of
from ._features import FEATURES, OF_VESICLE, RADIUS, features_of
from ._intervals import CONFIDENCE, Judgement, interval, judge
from ._problem import Problem, Simulator
from ._sample import Cells, Pattern, Sample, sample_of
from ._search import MOST_ROUNDS, Landscape, search

OMEGA_RANGE = (0.05, 20.0)
_COUNT_RANGE = (0.5, 6.0)  # times the mean measured count
MAX_PATTERNS, MAX_VESICLES = 200, 50_000
RATIO = "omega_1/omega_2"
_FEWEST_VESICLES = 10
_MOST_BINS = 12
_POOR = 0.01
_PROFILE_STEPS = 30


def fit(
    model: Model,
    vesicles: xr.Dataset,
    cells: Cells = None,
    *,
    free: Sequence[str] = OMEGAS,
    use: Sequence[str] = FEATURES,
    radius: float = RADIUS,
    time: float | None = None,
    visible: str = "all",
    margin: float = MARGIN,
    trials: int = 1000,
    workers: Workers = None,
    progress: bool = False,
) -> xr.Dataset:
    """The Ω whose simulated patterns diverge least from these, with 95% intervals.

    `vesicles`, `cells` (by default the model's), `radius`, `visible` and `margin` are as for
    `features`. `free` names what is fitted, and may include "count"; the rest is the model's.
    The patterns are taken to be seen at `time`: by default their own, or the last of `run.times`.
    `trials` is the number of settings simulated in each round of the search.

    An end of an interval that the data do not fix is 0 or infinity. The attribute `quality` says
    whether the best fit is `good` or `poor`, and `model.model_of` gives the fitted model.
    """
    check_workers(workers)
    if not 300 <= trials <= 10_000:
        raise InputError(f"trials must be from 300 to 10,000, not {trials}")
    sample = sample_of(vesicles, cells or model.cell, time, visible, margin)
    when = model.run.times[-1] if sample.time is None else sample.time
    model = seeded(replace(model, cell=sample.patterns[0].cell).with_settings({"run.times": when}))
    _check_size(sample)
    measured = features_of(sample, radius)
    names = usable_features([measured], use)
    problem = _problem(model, free, measured, Bins.around([measured], names, _MOST_BINS), visible)
    counts = problem.bins.tally(
        values_of(measured), measured["of_pattern"].values, len(sample.patterns)
    ).astype(float)

    rng = np.random.default_rng(model.run.seed)
    simulate = Simulator(problem, [pattern.cell for pattern in sample.patterns], rng, workers)
    with progress_bar("fit", MOST_ROUNDS + 1, progress) as bar, threadpool_limits(1, "blas"):
        landscape = search(
            problem, simulate, counts.sum(axis=0), "density" in names, trials, rng, bar.update
        )
        bar.update(MOST_ROUNDS - bar.n)
        labels, weights = _quantities(problem.names)
        found = judge(landscape, landscape.points @ weights, counts, simulate, 2 * trials // 5, rng)
        best = model.with_settings(problem.settings(found.best))
        simulated = features_of(_at_best(best, sample, visible, rng), radius)
        bar.update()

    result = new_result(best, "fit", (when,)).assign_coords(parameter=labels)
    result.update(_estimates(problem, landscape, weights, counts.sum(axis=0), found))
    result.update(divergence(measured, simulated, use=names))
    result.update(_both_sides(measured, simulated))
    p = float(min(1, np.nanmin([found.p_pooled, found.p_between_cells]) * min(len(counts), 2)))
    return result.assign_attrs(
        quality="poor" if p < _POOR else "good",
        p_value=p,
        p_pooled=found.p_pooled,
        p_between_cells=found.p_between_cells,
        widened=int(found.widened),
        confidence=CONFIDENCE,
        radius=radius,
        visible=visible,
        trials=trials,
        notes=measured.attrs["notes"],
    )


def _check_size(sample: Sample) -> None:
    patterns, total = sample.patterns, sum(len(pattern.x) for pattern in sample.patterns)
    if len({pattern.unit for pattern in patterns}) < len(patterns):
        raise InputError(
            "the frames of a film are not independent; choose one with --where frame=N"
        )
    if len(patterns) > MAX_PATTERNS or not _FEWEST_VESICLES <= total <= MAX_VESICLES:
        raise InputError(
            f"a fit takes up to {MAX_PATTERNS} cells with {_FEWEST_VESICLES} to {MAX_VESICLES:,} "
            f"vesicles in all, not {len(patterns):,} with {total:,}"
        )


def _problem(
    model: Model, free: Sequence[str], measured: xr.Dataset, bins: Bins, visible: str
) -> Problem:
    known = (*OMEGAS, "count")
    if not free or set(free) - set(known):
        raise InputError(f"a fit can vary {', '.join(known)}; not {', '.join(free) or 'nothing'}")
    names, mean = tuple(name for name in known if name in free), float(measured["count"].mean())
    counts = [max(1, round(factor * mean)) for factor in _COUNT_RANGE]
    bounds = np.log([counts if name == "count" else OMEGA_RANGE for name in names]).T
    problem = Problem(model, names, bounds, bins, measured.attrs["radius"], visible)
    for corner in bounds:
        check_steps(model.with_settings(problem.settings(corner)))
    return problem


def _quantities(names: tuple[str, ...]) -> tuple[list[str], np.ndarray]:
    """What gets an interval, as weights on a point. The balance of the motors often does best."""
    weights = np.eye(len(names))
    if names[:2] != OMEGAS[:2]:
        return list(names), weights
    return [*names, RATIO], np.column_stack([weights, weights[0] - weights[1]])


def _estimates(
    problem: Problem,
    landscape: Landscape,
    weights: np.ndarray,
    counts: np.ndarray,
    found: Judgement,
) -> dict[str, xr.Variable]:
    rise = landscape.expectation.divergence(counts)
    rise -= rise.min()
    reach = problem.bounds[:, :, None] * weights
    ranges = np.array([reach.min(axis=0).sum(axis=0), reach.max(axis=0).sum(axis=0)]).T
    ends, values, profiles = [], [], []
    for own, allowed in zip(weights.T, found.rise, strict=True):
        logs = landscape.points @ own
        is_lost = allowed > landscape.reach  # the interval runs out of the region that was searched
        inside = landscape.points[rise <= allowed]
        ends.append((0.0, math.inf) if is_lost else interval(inside, own, problem.bounds))
        edges, profile = (
            np.linspace(logs.min(), logs.max(), _PROFILE_STEPS + 1),
            np.full(_PROFILE_STEPS, np.nan),
        )
        np.fmin.at(profile, np.searchsorted(edges[1:-1], logs), rise)
        values.append(np.exp((edges[1:] + edges[:-1]) / 2))
        profiles.append(profile)
    low, high = np.array(ends).T
    estimate = np.exp(found.best @ weights)
    if "count" in problem.names:
        k = problem.names.index("count")
        estimate[k], low[k], high[k] = estimate[k].round(), np.floor(low[k]), np.ceil(high[k])
    return {
        "estimate": described("parameter", estimate, "where the divergence is least"),
        "low": described("parameter", low, "0 if the data do not bound it"),
        "high": described("parameter", high, "infinite if the data do not bound it"),
        "determined": described(
            "parameter", (low > 0) & np.isfinite(high), "bounded on both sides"
        ),
        "searched": described("parameter end", np.exp(ranges), "the range that was searched"),
        "profile_value": described("parameter step", values, "the parameter's value"),
        "profile": described("parameter step", profiles, "least divergence there, above the best"),
        "allowed_rise": described(
            "parameter", found.rise, "the profile's height at the interval's ends"
        ),
    }


def _at_best(best: Model, sample: Sample, visible: str, rng: np.random.Generator) -> Sample:
    """Many fresh runs of each measured cell. The first run of each comes first."""
    runs = int(np.clip(20_000 // (best.vesicles.count * len(sample.patterns)), 3, 200))
    by_cell: list[list[Pattern]] = []
    for pattern in sample.patterns:
        run = {"replicates": runs, "seed": rng.integers(2**62)}
        agents = agent.simulate(replace(best, cell=pattern.cell).with_settings({"run": run}))
        by_cell.append(sample_of(agents, None, None, visible, 0).patterns)
    patterns = [own[k] for k in range(runs) for own in by_cell]
    return Sample([p._replace(unit=k) for k, p in enumerate(patterns)], sample.time, {}, [])


def _both_sides(measured: xr.Dataset, simulated: xr.Dataset) -> dict[str, xr.Variable]:
    """The features, for a report: `measured_…` and `simulated_…`."""
    names = (*OF_VESICLE, "x", "y", "of_pattern", "density", "count", "area", "unit")
    both = {
        f"{side}_{name}": xr.Variable(
            f"{side}_{found[name].dims[0]}", found[name].values, found[name].attrs
        )
        for side, found in (("measured", measured), ("simulated", simulated))
        for name in names
    }
    both["measured_label"] = xr.Variable("measured_pattern", measured["label"].values)
    if measured.sizes["cell"]:
        both |= {name: measured[name].variable for name in ("placed", "cell", "place")}
    return both


def side_of(result: xr.Dataset, side: str) -> xr.Dataset:
    """The `measured` or the `simulated` features in a fit."""
    prefix = f"{side}_"
    found = result[[name for name in result.data_vars if str(name).startswith(prefix)]]
    names = [str(name) for name in (*found.data_vars, *found.dims)]
    found = found.rename({name: name.removeprefix(prefix) for name in names})
    return found.assign_attrs(kind="features")
