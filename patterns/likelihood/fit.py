"""Fit a model's numbers by the likelihood of each vesicle's place in its own cell."""

import math
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
import xarray as xr
from threadpoolctl import threadpool_limits

from ...base.errors import InputError
from ...base.progress import progress_bar
from ...base.variables import data_variable
from ...geometry.placing import MARGIN
from ...model import Model
from ...model.kinetics import are_independent
from ...model.results import new_result
from ...model.seeds import seeded
from ...model.settings import OMEGAS
from ..fitting.intervals import CONFIDENCE
from ..fitting.parameters import (
    OMEGA_RANGE,
    Exponential,
    Free,
    Parameter,
    key_of,
    named,
    parameters_of,
)
from ..fitting.result import features_of_both_sides
from ..measuring import features_of
from ..sample import Cells, Sample
from ._check import check, sets_needed
from ._drawing import drawn_sets
from ._estimating import FINE_ENOUGH, Estimates, estimate, held_out
from ._objective import Likelihood
from ._observed import FitData, Reading, observed_of
from .layout import FreeNumbers
from .result import interval_variables

MAX_CONDITIONS = 12
_POOR = 0.01
_SIZE_MU = "vesicles.size_mu"
_SHOWN = 20_000  # drawn vesicles that a result keeps


def fit_likelihood(
    model: Model,
    vesicles: xr.Dataset | Mapping[str, xr.Dataset],
    cells: Cells = None,
    *,
    free: Free = OMEGAS,
    differ: Sequence[str] = (),
    time: float | None = None,
    localisation: float = 0.0,
    use: Sequence[str] | None = None,
    outliers: float = 0.1,
    folds: int = 5,
    visible: str = "all",
    margin: float = MARGIN,
    progress: bool = False,
) -> xr.Dataset:
    """Find the model's numbers under which the measured vesicles are most likely.

    Each vesicle is taken as a draw from the PDE's density in its own cell, with the walls. That is
    exact unless vesicles fuse or interact. Intervals come from the profile likelihood, with the
    cell as the unit where there are several.

    Parameters
    ----------
    model
        It gives the first guess, everything that is not fitted, and the seed of the check of fit.
    vesicles
        A table from `formats.load_vesicles`, or a result of `agent.simulate`; or one of those for
        each condition, by its name.
    cells
        The cell or cells that a table's vesicles lie in. By default it is the model's.
    free
        What is fitted, as in `fit`. Unless a mapping gives it a range, each is searched from 0.05
        to 20 times its value, and 20 times further if the data call for that.
    differ
        Those that have a value of their own in each condition. They are fitted too.
    time
        When the vesicles were seen, in s, or `math.inf` for the steady state. By default it is
        their own last time or, if they have none, the last of `run.times`.
    localisation
        The standard deviation, in µm, of the error in each measured coordinate.
    use
        What counts beside the "place": any of "state", "size" and "number". By default that is the
        state if the table has it, and the size if the model shapes it.
    outliers
        The greatest share of vesicles that may be false spots, spread evenly. The share is fitted.
    folds
        With three or more cells, they are left out of the fit in so many turns, to see how well
        they are predicted. 0 saves that time, but `compare_fits` needs it.
    visible
        "all", or "internal" to pass over the vesicles on the membrane.
    margin
        Without a localisation error, a table's vesicles within this many µm of the cytosol move
        onto its wall, and the others outside it are left out.
    progress
        Whether to show a progress bar on standard error.

    Returns
    -------
    xarray.Dataset
        `estimate`, and the ends `low` and `high` of its 95% interval, along `parameter`. An end
        that the data do not fix is 0 or infinity, and further rows then give the combinations that
        they do fix. The attribute `quality` is "good" or "poor", and `model.model_of` gives the
        fitted model of the first condition.

    Examples
    --------
    >>> from vesicula import agent, formats, patterns
    >>> scheme = {"cell.shape": "annulus", "states.free": {"diffusion": 0.1, "speed": -0.02}}
    >>> model = formats.load_model(settings=scheme | {"run": {"replicates": 1, "seed": 1}})
    >>> guess = model.with_settings({"states.free.speed": -0.1})
    >>> fit = patterns.fit_likelihood(guess, agent.simulate(model), free=["states.free.speed"])
    >>> bool(fit["low"].item() < -0.02 < fit["high"].item() < 0), fit.attrs["quality"]
    (True, 'good')
    """
    _check_options(time, outliers, folds)
    steady = time == math.inf
    differ = [*named(model, differ)] if len(differ) else []
    ranges = dict.fromkeys(differ) | (named(model, free) if len(free) or not differ else {})
    how = Reading(None if steady else time, visible, margin, localisation, use)
    tables = {"": vesicles} if isinstance(vesicles, xr.Dataset) else dict(vesicles)
    if not 1 <= len(tables) <= MAX_CONDITIONS:
        raise InputError(f"a fit takes 1 to {MAX_CONDITIONS} conditions, not {len(tables):,}")
    data = observed_of(model, tables, cells, how, [*map(key_of, ranges)])
    when = model.run.times[-1] if steady or data.sample.time is None else data.sample.time
    model = seeded(replace(model, cell=data.groups[0].cell).with_settings({"run.times": when}))
    layout = FreeNumbers(model, _parameters(model, ranges, data), data.conditions, differ, steady)
    folds *= _can_leave_out(data, bool(differ))

    usual = 6 + 7 * len(layout.labels) + 3 * folds  # evaluations of the likelihood
    with progress_bar("fit", usual, progress) as bar, threadpool_limits(1, "blas"):

        def tick() -> None:
            bar.total = max(bar.total, bar.done + 3)
            bar.update()

        may_widen = np.array(
            [ranges.get(one.name, ranges.get(one.key)) is None for one in layout.parameters]
        )
        found = estimate(Likelihood(data, layout, layout.start, 0, outliers, tick), may_widen)
        best = (found.summit.point + found.shift).clip(*layout.bounds)
        result = new_result(
            model.with_settings(layout.settings(best, 0)), "fit", (math.inf if steady else when,)
        )
        result.update(
            interval_variables(
                layout, found.summit.point, found.shift, found.scatter, found.quantities
            )
        )
        result = _with_check(result, found)
        if folds:
            result.update(_predictions(data, *held_out(found, folds)))
        bar.update(bar.total - bar.done)
    return result.assign_attrs(
        _shortfall(found),
        method="likelihood",
        confidence=CONFIDENCE,
        log_likelihood=found.summit.value,
        most_outliers=outliers,
        localisation=data.localisation,
        used=" ".join(data.use),
        is_approximate=int(not are_independent(model.with_settings(layout.settings(best, 0)))),
        folds=min(folds, data.units),
        visible=visible,
        data_digest=data.digest(),
    )


def _check_options(time: float | None, outliers: float, folds: int) -> None:
    if time is not None and not time >= 0:
        raise InputError(f"the time of observation must be 0 s or more, not {time}")
    if not 0 <= outliers <= 0.5:
        raise InputError(f"the share of outliers must be from 0 to 0.5, not {outliers}")
    if folds != 0 and folds not in range(2, 101):
        raise InputError(f"folds must be 0, or a whole number from 2 to 100; not {folds}")


def _parameters(model: Model, ranges: dict, data: FitData) -> list[Parameter]:
    """`vesicles.size_mu` may have either sign, so the median size stands for it."""
    others = {name: ends for name, ends in ranges.items() if name != _SIZE_MU}
    mean_count = float(np.mean([len(pattern.x) for pattern in data.sample.patterns]))
    found = [*parameters_of(model, others, mean_count)] if others else []
    if _SIZE_MU in ranges:
        sizes = np.concatenate([group.size for group in data.groups])
        middle = np.median(sizes) if "size" in data.use else math.exp(model.vesicles.size_mu)
        ends = np.sort(ranges[_SIZE_MU] or np.log(np.multiply(middle, OMEGA_RANGE)))
        if not (len(ends) == 2 and -50 < ends[0] < ends[1] < 50):
            raise InputError(f"the range of {_SIZE_MU} needs two different ends within ±50")
        found.append(Exponential(f"exp({_SIZE_MU})", _SIZE_MU, 1.0, *np.exp(ends).tolist()))
    return found


def _can_leave_out(data: FitData, differ: bool) -> bool:
    """A condition with numbers of its own must keep a cell to fit them to."""
    conditions = [group.condition for group in data.groups for _ in group.patterns]
    return data.units >= 3 and not (differ and np.bincount(conditions).min() < 2)


def _shortfall(found: Estimates) -> dict[str, str]:
    """Warn if the grids are too rough for these data, and return that as an attribute."""
    if found.moved <= 2 * FINE_ENOUGH:
        return {}
    words = (
        f"The PDE's grid is too rough for these data: halving its steps moves the estimates by "
        f"{found.moved:.1f} times half their intervals, which may therefore miss. Lower mesh.size "
        "and raise mesh.steps."
    )
    warnings.warn(words, stacklevel=3)
    return {"shortfall": words}


def _with_check(result: xr.Dataset, found: Estimates) -> xr.Dataset:
    """Add the tests of fit and both sides' features, from the finer grids' last solves."""
    data, solvers, here = found.finer.data, found.finer.solvers, found.summit.scored_at
    model, share = solvers[0].model_at(here), found.finer.score(here).outliers
    drawn = drawn_sets(
        data, solvers, share, sets_needed(data), np.random.default_rng(model.run.seed)
    )
    numbers = np.concatenate(
        [[one.terms(here).number / (1 - share)] * len(one.group.patterns) for one in solvers]
    )
    numbers /= -np.expm1(-numbers) if data.hides_empty_cells else 1
    tests = check(data, drawn, numbers, are_independent(model))
    p = min(1.0, len(tests.p_values) * min(tests.p_values.values()))
    kept = drawn[: _SHOWN // sum(len(group.x) for group in data.groups) + 1]
    patterns = [one._replace(unit=k) for k, one in enumerate(p for s in kept for p in s.patterns)]
    measured, simulated = (
        features_of(own, tests.radius) for own in (data.sample, Sample(patterns, None, {}, []))
    )
    result = result.assign(features_of_both_sides(measured, simulated))
    result["measured_cell"] = "measured_pattern", [one.cell.name for one in data.sample.patterns]
    result["check_p_value"] = data_variable("check", [*tests.p_values.values()], "of each test")
    return result.assign_coords(check=[*tests.p_values]).assign_attrs(
        quality="poor" if p < _POOR else "good",
        p_value=p,
        outliers=round(share, 6),
        p_between_cells=tests.p_between_cells,
        radius=tests.radius,
        notes=measured.attrs["notes"],
    )


def _predictions(data: FitData, fitted: np.ndarray, even: np.ndarray) -> dict[str, xr.Variable]:
    counts = np.zeros(data.units, int)
    for pattern in data.sample.patterns:
        counts[pattern.unit] += len(pattern.x)
    return {
        "left_out": xr.Variable("left_out", data.cell_names),
        "left_out_count": data_variable("left_out", counts, "vesicles of the cell"),
        "left_out_score": data_variable(
            "left_out", fitted, "log-likelihood, fitted to other cells"
        ),
        "left_out_even": data_variable("left_out", even, "log-likelihood of an even spread"),
    }
