"""Fit a model's numbers to a measured time course of N₄."""

import math
import warnings

import numpy as np
import xarray as xr
from threadpoolctl import threadpool_limits

from ...base.errors import InputError
from ...base.progress import progress_bar
from ...base.variables import data_variable
from ...model import Model
from ...model.formulas.definitions import spelled
from ...model.formulas.parsing import parse
from ...model.kinetics import are_independent, kinetics_of
from ...model.profiles import check_scheme_fits
from ...model.results import new_result
from ...model.scheme.checked import WALLS
from ...model.scheme.entries import rule_at
from ...patterns.fitting.intervals import CONFIDENCE
from ...patterns.fitting.parameters import OMEGA_RANGE, Free, named, parameters_of
from ...patterns.likelihood.layout import FreeNumbers
from ...patterns.likelihood.result import interval_variables
from ._fit_likelihood import CourseLikelihood
from ._fit_master import WellMixed, places_matter
from ._fit_paper import exchange_rates
from ._fit_pde import ThroughSpace
from ._fit_search import FINE_ENOUGH, CourseEstimates, estimate
from ._fit_table import MeasuredCourse, course_of

MAX_TIMES = 500
_POOR = 0.01


def fit_n4(
    model: Model,
    measured: xr.Dataset,
    *,
    cells: int = 1,
    free: Free | None = None,
    progress: bool = False,
) -> xr.Dataset:
    """Fit a model's numbers to a measured time course of N₄, the vesicles on the membrane.

    The curve runs from the scheme's own start. It is the master equation's if places do not matter,
    and else the PDE's. Rows of one cell follow the same vesicles, so they are correlated. The
    likelihood has that covariance, plus measurement noise: `error`, or else one fitted deviation.
    Where vesicles fuse or interact it is approximate. Among several cells, the cell is the unit.

    Without `free`, the paper's model has its rates of leaving and rejoining the membrane, ω(0|4)
    and ω(4|0), fitted by its rate equation (eq. 8) and, unless recycling needs `contact`, by the
    master equation. Neither allows for fusion, nor for cells that differ in their rates.

    Parameters
    ----------
    model
        It gives the first guess, and all that is not fitted. If all vesicles start on the membrane
        and there is a row at t = 0, their number is fitted too.
    measured
        `time` in s, the count `n4`, and optionally `error` and `cell`, along one dimension, as
        `formats.load_n4` gives. It needs four or more times after 0.
    cells
        The number of cells that each row averages, by which the covariance is divided.
    free
        What is fitted, as in `patterns.fit`: up to 8 names, or a mapping from names to the ranges
        to search. The usual range is from 0.05 to 20 times the model's value, and grows to as
        much around the estimate. For a scheme the default is the rates and reactivities that lead
        onto or off the membrane, or the parameters in their formulas.
    progress
        Whether to show a progress bar on standard error.

    Returns
    -------
    xarray.Dataset
        `estimate`, and the ends `low` and `high` of its 95% profile-likelihood interval, along
        `parameter`. An end that the data do not fix is 0 or infinity, and further rows then give
        the combinations that they do fix. `fitted` is the curve at each row, and `p_value` tests
        it. `model.model_of` gives the fitted model. The paper's two rates, in 1/s, are by
        `equation` and `rate` instead, and that result keeps the model as it was given.

    Examples
    --------
    >>> import xarray as xr
    >>> from vesicula import formats, validation
    >>> model = formats.load_model(settings={
    ...     "states": {"bound": {"on": "membrane"}},
    ...     "transitions": {"uptake": {"from": "bound", "to": "outside", "rate": 0.05}},
    ... })
    >>> rows = {"time": ("row", [0, 30, 60, 120, 240]), "n4": ("row", [200, 151, 107, 63, 17])}
    >>> fit = validation.fit_n4(model, xr.Dataset(rows)).sel(parameter="transitions.uptake.rate")
    >>> round(float(fit["estimate"]), 3), bool(fit["determined"])
    (0.01, True)
    """
    table = course_of(measured, cells)
    with threadpool_limits(1, "blas"):  # on matrices this small, threads only wait for each other
        if model.scheme is None and free is None:
            result = exchange_rates(model, table)
        else:
            result = _any_numbers(model, table, free, progress)
    for name, variable in measured.variables.items():
        result[f"measured_{name}"] = xr.Variable("row", variable.values, variable.attrs)
    return result.assign_attrs(cells=cells, confidence=CONFIDENCE)


def _at_the_membrane(model: Model) -> list[str]:
    """The numbers, other than 0, of all that leads onto or off the membrane."""
    scheme, given = kinetics_of(model).scheme, {}
    bound = {name for name, state in scheme.states.items() if state.on == "membrane"}
    for name, one in scheme.transitions.items():
        if (one.source in bound) != (one.target in bound):
            given[f"transitions.{name}.rate"] = one.rate
    for name, state in scheme.states.items():
        for wall in WALLS:
            if (rule := rule_at(state, wall)).to in bound and rule.reactivity is not None:
                given[f"states.{name}.at_{wall}.reactivity"] = rule.reactivity
    words = {word for text in given.values() if isinstance(text, str) for word in parse(text).names}
    used = {spelled(word, model.parameters) for word in words}
    found = [key for key, value in given.items() if value and not isinstance(value, str)]
    found += [f"parameters.{k}" for k, value in model.parameters.items() if k in used and value]
    if not found:
        raise InputError(
            "no plain number or parameter leads onto or off the membrane; name the numbers to fit "
            "with --free"
        )
    return found


def _layout_for(
    model: Model, table: MeasuredCourse, free: Free | None
) -> tuple[FreeNumbers, np.ndarray]:
    """What is fitted, and which cells have an initial count of their own beside that."""
    kinetics, times = kinetics_of(model), np.unique(table.time)
    if kinetics.is_internal.all():
        raise InputError('N₄ counts the states with on = "membrane", and this scheme has none')
    if len(times) > MAX_TIMES:
        raise InputError(
            f"a fit takes at most {MAX_TIMES} different times, not {len(times):,}; round them"
        )
    ranges = named(model, _at_the_membrane(model) if free is None else free)
    count, own_count = model.vesicles.count, np.zeros(table.cell.max() + 1, bool)
    is_counted = count and not kinetics.start_shares[kinetics.is_internal].any() and times[0] == 0
    if is_counted:
        count = max(1, round(table.n4[table.time == 0].mean()))
        if are_independent(model) and "count" not in ranges:
            own_count[table.cell[table.time == 0]] = True
        else:
            ranges.setdefault("count", None)
    if "count" in ranges:
        count = count or math.ceil(table.n4.max())
        ranges["count"] = ranges["count"] or (
            max(1, count * OMEGA_RANGE[0]),
            count * OMEGA_RANGE[1],
        )
    if own_count.any() and not own_count.all():
        raise InputError("only some cells have a row at t = 0; give one for all of them, or none")
    if len(table.time) <= (unknown := len(ranges) + own_count.sum()):
        raise InputError(
            f"{len(table.time)} rows cannot give {unknown} numbers and their errors; name fewer "
            "with --free"
        )
    model = model.with_settings({"run.times": times, "vesicles.count": count})
    check_scheme_fits(model)
    return FreeNumbers(model, parameters_of(model, ranges, count), [""], (), False), own_count


def _any_numbers(
    model: Model, table: MeasuredCourse, free: Free | None, progress: bool
) -> xr.Dataset:
    layout, own_count = _layout_for(model, table, free)
    given = {} if free is None else named(model, free)
    may_grow = np.array([given.get(label) is None for label in layout.labels])
    guess = layout.model.with_settings(layout.settings(layout.start, 0))
    times = np.array(guess.run.times)
    course = ThroughSpace(guess, 0) if places_matter(guess) else WellMixed(guess, times)
    with progress_bar("fit", 30 * len(layout.labels), progress) as bar:

        def tick() -> None:
            bar.total = max(bar.total, bar.done + 3)
            bar.update()

        try:
            found = estimate(CourseLikelihood(table, layout, course, own_count, tick), may_grow)
        except (ArithmeticError, np.linalg.LinAlgError) as error:
            raise InputError(f"N₄ cannot be followed at the model's numbers: {error}") from None
        result = _result(model, found)
        bar.update(bar.total - bar.done)
    _warn_of_the_grid(found)
    return result.assign_attrs(
        method="likelihood", solved_by=course.name, is_approximate=int(not are_independent(guess))
    )


def _result(model: Model, found: CourseEstimates) -> xr.Dataset:
    likelihood, layout, summit = found.finest, found.finest.layout, found.summit
    best = (summit.point + found.shift).clip(*layout.bounds)
    fitted, counts = likelihood.fitted(best)
    numbers = {"vesicles.count": max(round(counts.mean()), int(counts.any()))}
    numbers |= layout.settings(best, 0)
    result = new_result(model.with_settings(numbers), "n4_fit", ()).drop_vars("time")
    result.update(
        interval_variables(layout, summit.point, found.shift, found.scatter, found.quantities)
    )
    p_shape, p_scatter = likelihood.p_values(summit.scored_at)
    # Cells that differ scatter more than the model's do, which the intervals allow for.
    tests = [p for p in (p_shape, p_scatter)[: 1 + (len(counts) == 1)] if not math.isnan(p)]
    p = min(1.0, len(tests) * min(tests, default=1.0)) if tests else math.nan
    weights = np.array([own for own, _ in found.quantities.values()])
    alone = np.einsum("qi,ij,qj->q", weights, summit.score.information, weights)
    rival = np.full(len(best), np.nan) if found.rival is None else found.rival
    other = np.sign(result["estimate"].values) * np.exp(weights @ rival)
    return result.assign(
        bounded_alone=data_variable(
            "parameter", alone > result["allowed_rise"].values, "bounded if the others were known"
        ),
        other_estimate=data_variable("parameter", other, "at another summit that fits as well"),
        fitted=data_variable("row", fitted, "N4 on the fitted curve"),
        spread=data_variable("row", likelihood.spread, "standard deviation about that curve"),
        initial_count=data_variable("row", counts[likelihood.table.cell], "of the row's cell"),
        noise=data_variable("", likelihood.noise, "measurement noise beyond `error`"),
        p_value=data_variable("", p, "of the fit"),
        p_scatter=data_variable("", p_scatter, "of the rows' scatter, if errors were given"),
    ).assign_attrs(
        quality="poor" if p < _POOR else "untested" if math.isnan(p) else "good",
        has_own_counts=int(likelihood.own_count.any()),
    )


def _warn_of_the_grid(found: CourseEstimates) -> None:
    shares = {
        name: abs(weights @ found.shift) / found.scatter.half_width(weights)
        for name, (weights, _) in found.quantities.items()
    }
    if (share := shares[name := max(shares, key=shares.__getitem__)]) > 3 * FINE_ENOUGH:
        warnings.warn(
            f"halving the PDE's steps moves {name} by {share:.1f} times half its interval. The "
            "interval is widened for that; to narrow it, lower mesh.size or raise mesh.steps",
            stacklevel=4,
        )
