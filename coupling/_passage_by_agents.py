"""First-passage times of vesicles that interact, for which there is no backward equation."""

import math
from dataclasses import replace

import numpy as np
import xarray as xr

from ..agent.limits import check_steps
from ..agent.passage import ARRIVED, FATES, UNDER_WAY, Passages, first_passages
from ..base.errors import InputError
from ..base.statistics import ratio_of_sums, standard_error_of_mean
from ..base.threads import Workers
from ..base.variables import data_variable
from ..model import Model
from ..model.kinetics import kinetics_of
from ..model.results import new_result
from ..model.scheme.entries import Start
from ..model.variants import with_scheme
from ._passage_result import BANDS, FIGURES, WAYS, Variables, both_ways, each_agent

_LONGER, _MOST_ROUNDS = 4.0, 7
_PILOT, _AMPLE = 2000, 2.0  # vesicles that find the horizon; and times their last fate's time
_POINTS = 200


def starting_in(model: Model, modes: list[int] | None) -> Model:
    """Return the model whose vesicles begin in those modes' entries, in equal shares."""
    if modes is None:
        return model
    kinetics = kinetics_of(model)
    first = dict.fromkeys(kinetics.entry_of_mode[k] for k in modes)
    start = Start(dict.fromkeys(first, 1 / len(first)))
    return with_scheme(model, replace(kinetics.scheme, start=start))


def followed(
    model: Model, targets: list[int], until: float | None, workers: Workers, progress: bool
) -> tuple[Passages, float]:
    """Time a seeded model's vesicles, and return the s for which they were followed too.

    Without `until`, a few replicates first show how long it takes until no more fates are decided.
    """

    def run(own: Model, end: float) -> Passages:
        check_steps(own := own.with_settings({"run.times": end}))
        return first_passages(own, targets, end, workers, progress)

    if until is None:
        few = min(model.run.replicates, math.ceil(_PILOT / model.vesicles.count))
        pilot, until = model.with_settings({"run.replicates": few}), model.run.times[-1] or 1.0
        for done in range(1, _MOST_ROUNDS + 1):
            found = run(pilot, until)
            last = found.time[found.fate != UNDER_WAY].max(initial=0)
            if not (found.fate == UNDER_WAY).any():
                until = _affordable(model, last, _LONGER * _AMPLE * last) or until
                break
            has_stopped = 0 < last < until / _LONGER or done == _MOST_ROUNDS
            if has_stopped or _affordable(model, until, _LONGER * until) == until:
                break
            until *= _LONGER
    return run(model, until), float(until)


def _affordable(model: Model, known: float, wanted: float) -> float:
    """The s that are wanted, unless the limits on a run allow only the fewer that are known."""
    try:
        check_steps(model.with_settings({"run.times": wanted}))
    except InputError:
        return known
    return wanted


def by_agents_alone(model: Model, agents: Passages, until: float) -> xr.Dataset:
    """Lay out a passage's result, with NaN for the PDE and with errors over the replicates."""
    arrival = np.where(agents.fate == ARRIVED, agents.time, np.nan).reshape(
        model.run.replicates, -1
    )
    is_whole = not (agents.fate == UNDER_WAY).any()
    end = np.nanmax(arrival, initial=0) if is_whole else until
    times = np.linspace(0, end or until, _POINTS + 1)
    result = new_result(model, "passage", tuple(times))
    result = result.assign_coords(way=list(WAYS), fate=list(FATES))
    # The mean of those that have arrived so far would be too short.
    known = arrival if is_whole else np.full(arrival.shape, np.nan)
    result.update(each_agent(agents) | _figures(known, is_whole) | _survival(arrival, times, until))
    result.update(_by_distance(model, agents, known))
    words = (
        "These times are by the agents alone, so no second way checks them: vesicles that interact "
        "have no backward equation. The whole model runs on while each is timed, and the errors "
        "come from the scatter between replicates."
    )
    if not is_whole:
        words += (
            " Some were still under way at the end, so there is no mean: follow them for longer, "
            "or use capped_mean and the survival curve."
        )
    return result.assign_attrs(
        ways="agents", verdict="inconclusive", p_value=math.nan, explanation=words
    )


def _of_agents(name: str, dims: str, found: tuple, meaning: str, units: str = "1") -> Variables:
    return both_ways(name, dims, tuple(np.multiply(found, math.nan)), found, meaning, units)


def _share(counts: np.ndarray, of: int) -> tuple[np.ndarray, np.ndarray]:
    """From counts by replicate. Its error is at least one vesicle in all of them."""
    return counts.mean(axis=0) / of, standard_error_of_mean(counts).clip(1 / len(counts)) / of


def _mean(values: np.ndarray) -> tuple[float, float]:
    """Of all values but NaN, by replicate and vesicle. One replicate alone shows no error."""
    number = np.isfinite(values).sum(axis=1)
    if not number.any():
        return math.nan, math.nan
    found = ratio_of_sums(np.nansum(values, axis=1), number)
    return float(found.value), float(found.error) if (number > 0).sum() > 1 else math.nan


def _figures(arrival: np.ndarray, is_whole: bool) -> Variables:
    chance = _share(np.isfinite(arrival).sum(axis=1), arrival.shape[1])
    mean = _mean(arrival)
    variance, its_error = _mean((arrival - mean[0]) ** 2)
    deviation = math.sqrt(variance), its_error / (2 * math.sqrt(variance) or math.nan)
    variables: Variables = {}
    found = chance if is_whole else (math.nan, math.nan), mean, deviation
    for (name, words), own in zip(FIGURES.items(), found, strict=True):
        variables |= _of_agents(name, "", own, *words)
    return variables


def _survival(arrival: np.ndarray, times: np.ndarray, until: float) -> Variables:
    endless = np.where(np.isnan(arrival), math.inf, arrival)
    left = np.column_stack([(endless > time).sum(axis=1) for time in times])
    curve, capped = _share(left, arrival.shape[1]), _mean(endless.clip(max=until))
    return _of_agents("survival", "time", curve, "share that has not arrived") | _of_agents(
        "capped_mean", "", capped, "mean of all, none over `until`", "s"
    )


def _by_distance(model: Model, agents: Passages, arrival: np.ndarray) -> Variables:
    distance = model.cell.filaments.distance(agents.x, agents.y).reshape(arrival.shape)
    low, high = distance.min() - 1e-6, distance.max() + 1e-6
    edges = np.linspace(low, high, 1 + (BANDS if high - low > 1 else 1))
    band = np.searchsorted(edges, distance) - 1
    found = [_mean(np.where(band == k, arrival, np.nan)) for k in range(len(edges) - 1)]
    (mean, error), dims = np.transpose(found), "start_distance"
    centres = (edges[1:] + edges[:-1]) / 2
    return {
        dims: data_variable(dims, centres, "of the start from the MTOC", "um"),
        "mean_time_by_distance": data_variable(
            f"way {dims}", [mean * math.nan, mean], "mean time", "s"
        ),
        "agents_by_distance_error": data_variable(dims, error, "its standard error", "s"),
    }
