"""Refine until the errors are within `solver.tolerance`, or the limit on work is reached.

Every solve of the PDE goes through here: in time, for a steady state, for passage times and for
sensitivities. Only the kinds of step that cause the error are halved.
"""

import json
import math
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from functools import reduce
from typing import Any

import numpy as np
import xarray as xr

from ...base.errors import InputError
from ...geometry.traps import tips_near
from ...model.meshes import Resolution, ring_spacing, weight_of_a_step
from .rounds import Round, Solved

_AIM = 0.8  # of the tolerance
_MOST_AT_ONCE = 2  # halvings of one kind of step, from one round to the next
_SWINGING = 5e-3  # of the vesicles: negative counts that call for more rays at a tip
_NEAR_A_TIP = 4.0  # ring spacings
# What one halving multiplies the work by.
_COST = {"along": 2.0, "across": 2.0, "time": 2.0, "sizes": 2.5, "patches": 1.1}
_COST_OF_PAIRS = {"time": 2.0, "sizes": 2.0, "patches": 8.0}
_OUT_OF_REACH = 4.0  # times `solver.max_work`
_FURTHER_WORK = 2.0  # times `solver.max_work`, to explain a difference from the agents
_noted: ContextVar[dict[str, str] | None] = ContextVar("noted", default=None)


def refined(first: Round[Solved], progress: bool = False) -> Round[Solved]:
    """Return the first round that meets the tolerance, or else the last that can be afforded."""
    found = first
    del first
    while resolution := _with_more_tips(found) or _toward_the_tolerance(found):
        problem = found.problem
        del found  # its solves may be large
        found = Round(problem, resolution, None, progress)
    return found


def further(found: Round) -> Resolution | None:
    """Halve every step once more, whatever the errors are, or as many as can be afforded.

    Those that cause most of the error come first. Without room for any, the result is None.
    """
    resolution, limit = found.resolution, _FURTHER_WORK * found.problem.model.solver.max_work
    for name in sorted(found.causes, key=lambda name: -found.causes[name].max()):
        finer = _halved(resolution, name)
        if (name != "time" or found.problem.takes_steps) and not _obstacle(found, finer, limit):
            resolution = finer
    return None if resolution == found.resolution else resolution


def ever_finer(found: Round[Solved], progress: bool) -> Iterator[Round[Solved]]:
    """Yield rounds that are each refined `further` than the last."""
    while resolution := further(found):
        found = refined(Round(found.problem, resolution, None, progress), progress)
        yield found


def _halved(resolution: Resolution, name: str) -> Resolution:
    return resolution._replace(**{name: getattr(resolution, name) + 1})


def _halvings(found: Round) -> Iterator[str]:
    """The steps to halve, the most useful first, until second order would meet the tolerance."""
    causes = dict(found.causes)
    for _ in range(60):
        worst = int(np.argmax(sum(causes.values())))
        name = max(causes, key=lambda name: causes[name][worst])
        if not causes[name][worst]:  # the counts have overflowed, and say nothing
            name = "across"
        yield name
        is_gaussian = name == "sizes" and found.problem.has_size_rule  # far above second order
        causes[name] = causes[name] / (16 if is_gaussian else 4)
        if np.max(sum(causes.values())) < _AIM:
            return


def _wanted(found: Round) -> Resolution:
    return reduce(_halved, _halvings(found), found.resolution)


def _toward_the_tolerance(found: Round) -> Resolution | None:
    if found.excess.max() <= 1:
        return None
    resolution, limit = found.resolution, found.problem.model.solver.max_work
    if _work_at(found, _wanted(found)) > _OUT_OF_REACH * limit:
        limit /= _OUT_OF_REACH  # the user is not kept waiting for what will fall short anyway
    for name in _halvings(found):
        finer = _halved(resolution, name)
        steps = getattr(finer, name) - getattr(found.resolution, name)
        if steps > _MOST_AT_ONCE or _obstacle(found, finer, limit):
            break
        resolution = finer
    return None if resolution == found.resolution else resolution


def _with_more_tips(found: Round) -> Resolution | None:
    """Ask for more rays at sharp tips, if the counts swing there.

    Vesicles that stall on an oblique wall, come free and bind again creep along it. Where two such
    walls meet they crowd into a layer far thinner than an element, which halving is slow to reach.
    """
    if (pattern := found.best.pattern) is None or found.resolution.sector:
        return None
    negative = -np.nan_to_num(pattern, nan=-1.0).clip(-1e100, 0).sum(axis=1)
    if negative.sum(axis=1).max() <= _SWINGING:
        return None
    by_element, model = negative.sum(axis=0), found.problem.model
    worst_first = np.argsort(-by_element)
    most = np.searchsorted(np.cumsum(by_element[worst_first]), 0.95 * by_element.sum()) + 1
    places = found.meshes[0].centroids[worst_first[:most]]
    tips = {*tips_near(model.cell, places, _NEAR_A_TIP * ring_spacing(model)).tolist()}
    resolution = found.resolution._replace(tips=tuple(sorted(tips | {*found.resolution.tips})))
    if resolution == found.resolution or _obstacle(found, resolution, math.inf):
        return None
    return resolution


def _work_at(found: Round, resolution: Resolution) -> float:
    """The fine solve's work at another resolution, in millions of unknowns times steps."""
    more = {name: getattr(resolution, name) - getattr(found.resolution, name) for name in _COST}
    on_pairs = found.best.on_pairs
    on_steps = (found.best.work - on_pairs) * weight_of_a_step(found.problem.model)
    parts = (on_steps, _COST), (on_pairs, _COST_OF_PAIRS)
    return 1e-6 * sum(work * math.prod(cost[k] ** more[k] for k in cost) for work, cost in parts)


def _obstacle(found: Round, resolution: Resolution, limit: float) -> str:
    """What stands in the way of a resolution: "work", "memory" or nothing."""
    if _work_at(found, resolution) > limit:
        return "work"
    more = sum(resolution[:2]) - sum(found.resolution[:2])
    try:
        found.problem.check_memory(len(found.meshes[0]) * 2**more, resolution)
    except InputError:
        return "memory"
    return ""


def accuracy_of(found: Round, is_judged: bool = True) -> dict[str, Any]:
    """Return a result's attributes: its `resolution`, and a `shortfall` if the errors are too wide.

    The latter is a sentence that names the setting which would settle it.
    """
    attrs = {"resolution": json.dumps(found.resolution._asdict())}
    solver, excess = found.problem.model.solver, float(found.excess.max())
    if excess <= 1 or not is_judged:
        return attrs
    is_pattern = found.excess[: len(found.errors)].max() <= 1
    wanted = _wanted(found)
    work = _rounded_up(1.5 * _work_at(found, wanted))
    remedy = f"Raise solver.max_work from {solver.max_work:g} to about {work:,.0f}"
    if _obstacle(found, wanted, math.inf):
        remedy += " on a machine with more memory"
    if excess * solver.tolerance < 0.5:
        remedy += f", or accept solver.tolerance = {_rounded_up(excess * solver.tolerance):g}"
    limit = "work" if _work_at(found, wanted) > solver.max_work else "memory"
    attrs["shortfall"] = (
        f"The PDE has not reached solver.tolerance = {solver.tolerance:g}: the limit on {limit} "
        f"stopped its refining while the error of {'its pattern' if is_pattern else 'a figure'} "
        f"was {excess:.2g} times what that allows. {remedy}."
    )
    return attrs


def _rounded_up(value: float) -> float:
    digit = 10.0 ** math.floor(math.log10(value))
    return math.ceil(value / digit) * digit


def resolution_of(result: xr.Dataset) -> Resolution:
    """Return the resolution that a result was solved at. Format versions 1 and 2 have just one."""
    stored = json.loads(result.attrs.get("resolution", "{}"))
    return Resolution(**stored | {"tips": tuple(stored.get("tips", ()))})


def warn_of_shortfall(attrs: dict) -> None:
    """Warn the caller of the public function if a result has not met the tolerance."""
    if "shortfall" in attrs:
        warnings.warn(attrs["shortfall"], stacklevel=3)
        if (noted := _noted.get()) is not None:
            noted.setdefault("shortfall", attrs["shortfall"])


@contextmanager
def first_shortfall() -> Iterator[dict[str, str]]:
    """Yield the attributes of a study, which get the `shortfall` of its first solve with one."""
    noted: dict[str, str] = {}
    before = _noted.set(noted)
    try:
        yield noted
    finally:
        _noted.reset(before)
