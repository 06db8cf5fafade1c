"""Fit a model's numbers to measured patterns."""

import json
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import xarray as xr
from threadpoolctl import threadpool_limits

from ... import agent
from ...agent.limits import check_steps
from ...base.errors import InputError
from ...base.progress import progress_bar
from ...base.threads import Workers, check_workers
from ...geometry.placing import MARGIN
from ...model import Model
from ...model.kinetics import kinetics_of, vesicles_ever
from ...model.results import new_result
from ...model.scans import idle_rates
from ...model.seeds import seeded
from ...model.settings import OMEGAS
from .._divergence import FeatureBins, divergence, feature_values, usable_features
from ..measuring import FEATURES, RADIUS, features_of
from ..sample import Cells, Pattern, Sample, check_independent, sample_of
from ._problem import Problem, Simulator
from ._search import MOST_ROUNDS, search
from .intervals import CONFIDENCE, judge
from .parameters import Free, parameters_of
from .result import estimates, features_of_both_sides, quantities

MAX_PATTERNS, MAX_VESICLES = 200, 50_000
_FEWEST_VESICLES = 10
_MOST_BINS = 12
_POOR = 0.01


def fit(
    model: Model,
    vesicles: xr.Dataset,
    cells: Cells = None,
    *,
    free: Free = OMEGAS,
    use: Sequence[str] = FEATURES,
    radius: float = RADIUS,
    time: float | None = None,
    visible: str = "all",
    margin: float = MARGIN,
    trials: int = 1000,
    workers: Workers = None,
    progress: bool = False,
) -> xr.Dataset:
    """Find the model's numbers whose simulated patterns diverge least from measured ones.

    Each pattern is simulated in its own cell. An Ω is searched from 0.05 to 20, and another
    setting from 0.05 to 20 times its value in `model`.

    Parameters
    ----------
    model
        It gives the seed and everything that is not fitted.
    vesicles
        A table from `formats.load_vesicles`, or a result of `agent.simulate`.
    cells
        The cell or cells that a table's vesicles lie in. By default it is the model's.
    free
        What is fitted: any of "omega_1", "omega_2", "omega_f", "omega_5" and the initial "count",
        or numeric settings by their keys, such as "transitions.bind.rate". A mapping also gives
        each a range to search, as `{"states.free.diffusion": (0.01, 0.1)}`, or None for the usual.
    use
        Which of "size", "distance", "neighbours" and "density" to compare.
    radius
        The distance in µm within which other vesicles count as neighbours.
    time
        When the patterns were seen, in s. By default it is their own last time or, if they have
        none, the last of `run.times`.
    visible
        "all", or "internal" to pass over the vesicles on the membrane.
    margin
        For a table: vesicles within this many µm of the cytosol move onto its wall, and the others
        outside it are left out.
    trials
        The number of settings simulated in each round of the search, from 300 to 10,000.
    workers
        A number of threads, or an executor, for the simulations.
    progress
        Whether to show progress bars on standard error.

    Returns
    -------
    xarray.Dataset
        `estimate`, and the ends `low` and `high` of its 95% interval, along `parameter`. An end
        that the data do not fix is 0 or infinity. The attribute `quality` is "good" or "poor", and
        `model.model_of` gives the fitted model.
    """
    check_workers(workers)
    if not 300 <= trials <= 10_000:
        raise InputError(f"trials must be from 300 to 10,000, not {trials}")
    _check_states(model, vesicles, visible)
    sample = sample_of(vesicles, cells or model.cell, time, visible, margin)
    when = model.run.times[-1] if sample.time is None else sample.time
    model = seeded(replace(model, cell=sample.patterns[0].cell).with_settings({"run.times": when}))
    _check_size(sample)
    measured = features_of(sample, radius)
    names = usable_features([measured], use)
    problem = _problem(
        model, free, measured, FeatureBins.around([measured], names, _MOST_BINS), visible
    )
    counts = problem.bins.tally(
        feature_values(measured), measured["of_pattern"].values, len(sample.patterns)
    ).astype(float)

    rng = np.random.default_rng(model.run.seed)
    simulate = Simulator(problem, [pattern.cell for pattern in sample.patterns], rng, workers)
    with progress_bar("fit", MOST_ROUNDS + 1, progress) as bar, threadpool_limits(1, "blas"):
        landscape = search(
            problem, simulate, counts.sum(axis=0), "density" in names, trials, rng, bar.update
        )
        bar.update(MOST_ROUNDS - bar.n)
        labels, weights = quantities(problem.names)
        found = judge(landscape, landscape.points @ weights, counts, simulate, 2 * trials // 5, rng)
        best = model.with_settings(problem.settings(found.best))
        simulated = features_of(_at_best(best, sample, visible, rng), radius)
        bar.update()

    result = new_result(best, "fit", (when,)).assign_coords(parameter=labels)
    result.update(estimates(problem, landscape, weights, counts.sum(axis=0), found))
    result.update(divergence(measured, simulated, use=names))
    result.update(features_of_both_sides(measured, simulated))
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
    check_independent(sample)
    if len(patterns) > MAX_PATTERNS or not _FEWEST_VESICLES <= total <= MAX_VESICLES:
        raise InputError(
            f"a fit takes up to {MAX_PATTERNS} cells with {_FEWEST_VESICLES} to {MAX_VESICLES:,} "
            f"vesicles in all, not {len(patterns):,} with {total:,}"
        )


def _problem(
    model: Model, free: Free, measured: xr.Dataset, bins: FeatureBins, visible: str
) -> Problem:
    parameters = parameters_of(model, free, float(measured["count"].mean()))
    problem = Problem(model, parameters, bins, measured.attrs["radius"], visible)
    for corner in map(problem.settings, problem.bounds):
        if idle := idle_rates(_within_limits(model, corner), corner):
            raise InputError(f"{idle[0]}; fit that instead")
    return problem


def _within_limits(model: Model, corner: dict[str, float]) -> Model:
    try:
        check_steps(changed := model.with_settings(corner))
    except InputError as error:
        raise InputError(
            f"at an end of the range to search, {error}. --free NAME=LOW:HIGH sets that range"
        ) from None
    return changed


def _check_states(model: Model, vesicles: xr.Dataset, visible: str) -> None:
    states = json.dumps(kinetics_of(model).states)
    if visible != "all" and vesicles.attrs.get("states", states) != states:
        raise InputError(
            "the table's states are not the model's; give formats.load_vesicles the model"
        )


def _at_best(best: Model, sample: Sample, visible: str, rng: np.random.Generator) -> Sample:
    """Many fresh runs of each measured cell. The first run of each comes first."""
    runs = int(np.clip(20_000 // max(vesicles_ever(best) * len(sample.patterns), 1), 3, 200))
    by_cell: list[list[Pattern]] = []
    for pattern in sample.patterns:
        run = {"replicates": runs, "seed": rng.integers(2**62)}
        agents = agent.simulate(replace(best, cell=pattern.cell).with_settings({"run": run}))
        by_cell.append(sample_of(agents, None, None, visible, 0).patterns)
    patterns = [own[k] for k in range(runs) for own in by_cell]
    return Sample([p._replace(unit=k) for k, p in enumerate(patterns)], sample.time, {}, [])
