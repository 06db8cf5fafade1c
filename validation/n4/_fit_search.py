"""From a first guess to the estimates and profiles of a fit to N₄."""

import math
from contextlib import suppress
from itertools import combinations as pairs_of
from typing import NamedTuple

import numpy as np

from ...base.errors import InputError
from ...model.kinetics import are_independent
from ...patterns.fitting.parameters import OMEGA_RANGE
from ...patterns.likelihood.climbing import Plane, Summit, climb, newton_step, scattered_points
from ...patterns.likelihood.profiles import (
    HigherSummit,
    ProfileInterval,
    Profiler,
    Quantities,
    profile_all,
)
from ...patterns.likelihood.scatter import CellScatter
from ._fit_likelihood import CourseLikelihood
from ._fit_pde import ThroughSpace

FINE_ENOUGH = 0.1  # of half an interval: what a finer grid may move an estimate by
# What is left after that, over the move, if errors fall only as √step. They do at a sharp front.
LEFT_AFTER_HALVING = 1 / (math.sqrt(2) - 1)
_TOLERANCE = 0.005  # of the log-likelihood
_SETTLED = 0.05  # what a new covariance may let it gain
_HELD_BACK = 0.5  # what a wider range would let it gain
_WEIGHINGS, _RESTARTS = 8, 3
_MOST_SWAPS = 3  # starts with two numbers swapped that climb


class CourseEstimates(NamedTuple):
    """A fit, whose point the `finest` likelihood moves by `shift`. A `rival` fits about as well."""

    finest: CourseLikelihood
    summit: Summit
    scatter: CellScatter
    shift: np.ndarray
    quantities: Quantities
    rival: np.ndarray | None


def estimate(likelihood: CourseLikelihood, may_grow: np.ndarray) -> CourseEstimates:
    """Climb from several starts, refine any grid, and follow each quantity's profile.

    The layout's marked ranges grow, so that they reach as far around the estimate as the guess.
    """
    layout = likelihood.layout
    likelihood.weigh(layout.start, is_a_guess=True)
    summit = _settled(likelihood, _climbed(likelihood, layout.start).scored_at)
    others = _other_summits(likelihood, summit)
    if others and others[0].value > summit.value + 2 * _SETTLED:
        summit, others = _settled(likelihood, others[0].scored_at), [summit, *others[1:]]
    restarts = 0
    while True:
        summit = _with_room(likelihood, summit, may_grow)
        likelihood, finest, summit, shift = _refined(likelihood, summit)
        scatter = CellScatter(likelihood.score, summit, layout.bounds)
        try:
            quantities = profile_all(
                likelihood.score, summit, scatter, layout, may_grow, restarts == _RESTARTS
            )
            break
        except HigherSummit as higher:
            others = [*others, summit]
            summit, restarts = _settled(likelihood, higher.point), restarts + 1
    rivals = [one for one in others if _widen(quantities, likelihood, summit, scatter, one)]
    for name, (weights, profile) in quantities.items():
        (low, high), left = profile.ends, LEFT_AFTER_HALVING * abs(weights @ shift)
        quantities[name] = weights, profile._replace(ends=(low - left, high + left))
    return CourseEstimates(
        likelihood.through(finest.course) if finest else likelihood,
        *(summit, scatter, shift, quantities),
        rivals[0].point if rivals else None,
    )


def _with_room(likelihood: CourseLikelihood, summit: Summit, may_grow: np.ndarray) -> Summit:
    """Let the ranges grow around a summit, and climb on if they had held it back."""
    layout = likelihood.layout
    is_count = [one.name == "count" for one in layout.parameters]
    for _ in range(_RESTARTS if may_grow.any() else 0):
        low, high = summit.point + np.log(OMEGA_RANGE)[:, None]
        low = np.where(is_count, low.clip(0), low)
        grown = np.minimum(layout.bounds[0], low), np.maximum(layout.bounds[1], high)
        layout.bounds = np.where(may_grow, grown, layout.bounds)
        if summit.beyond < _HELD_BACK:
            break
        summit = _settled(likelihood, summit.scored_at)
    return summit


def _climbed(likelihood: CourseLikelihood, start: np.ndarray) -> Summit:
    return climb(likelihood.score, Plane.whole(likelihood.layout.bounds), start, _TOLERANCE)


def _settled(likelihood: CourseLikelihood, point: np.ndarray) -> Summit:
    """Take the covariance from the estimate, and the estimate from that, until they agree."""
    for _ in range(_WEIGHINGS):
        noise = likelihood.noise
        likelihood.weigh(point)
        before, summit = likelihood.score(point).value, _climbed(likelihood, point)
        point = summit.scored_at
        if summit.value < before + _SETTLED and likelihood.noise > noise / 2:
            break
    return summit


def _other_summits(likelihood: CourseLikelihood, summit: Summit) -> list[Summit]:
    """The highest first. Two steps in a row often give the same curve with their rates swapped."""
    bounds, size = likelihood.layout.bounds, len(summit.point)
    swapped = np.tile(summit.point, (math.comb(size, 2), 1))
    for point, (i, j) in zip(swapped, pairs_of(range(size), 2), strict=True):
        point[[i, j]] = point[[j, i]]
    swapped = swapped[((bounds[0] <= swapped) & (swapped <= bounds[1])).all(axis=1)]

    def value(point: np.ndarray) -> float:
        with suppress(InputError, ArithmeticError):
            return likelihood.score(point, with_slopes=False).value
        return -math.inf

    found = []
    for points, most in ((swapped, _MOST_SWAPS), (scattered_points(bounds), 1)):
        for point in sorted(points, key=value, reverse=True)[:most]:
            with suppress(InputError, ArithmeticError):
                found.append(_climbed(likelihood, point))
    return sorted(found, key=lambda one: -one.value)


def _refined(
    likelihood: CourseLikelihood, summit: Summit
) -> tuple[CourseLikelihood, CourseLikelihood | None, Summit, np.ndarray]:
    """Go to finer grids until the next hardly moves the estimates, or would take too long."""
    if not isinstance(likelihood.course, ThroughSpace):
        return likelihood, None, _climbed(likelihood, summit.scored_at), 0 * summit.point
    layout, unit = likelihood.layout, np.eye(len(summit.point))
    last = 2 if are_independent(layout.model) else 1
    for level in range(last + 1):
        model = likelihood.model_at(summit.scored_at)  # its lengths set the mesh
        likelihood = likelihood.through(ThroughSpace(model, level))
        summit = _settled(likelihood, summit.scored_at)
        finer, here = likelihood.through(ThroughSpace(model, level + 1)), summit.scored_at
        room = np.clip(layout.bounds - here, -1, 1)
        steps = [newton_step(own, unit, *room)[0] for own in (finer.score(here), summit.score)]
        shift, scatter = steps[0] - steps[1], CellScatter(likelihood.score, summit, layout.bounds)
        directions = np.vstack([unit, np.linalg.eigh(scatter.covariance)[1].T])
        if all(abs(own @ shift) <= FINE_ENOUGH * scatter.half_width(own) for own in directions):
            break
    return likelihood, finer, summit, shift


def _widen(
    quantities: Quantities,
    likelihood: CourseLikelihood,
    best: Summit,
    scatter: CellScatter,
    other: Summit,
) -> bool:
    """Let the intervals hold another summit, if that fits as well. Tell whether any has grown."""

    def misses(weights: np.ndarray, profile: ProfileInterval) -> bool:
        return not profile.ends[0] <= weights @ other.point <= profile.ends[1]

    if not any(misses(*own) for own in quantities.values()):
        return False
    other = _climbed(likelihood, other.scored_at)  # the covariance or the grid may have changed
    fall, bounds = 2 * (best.value - other.value), likelihood.layout.bounds
    profiler = Profiler(likelihood.score, other._replace(value=best.value), scatter, bounds, True)
    near = {name: own for name, own in quantities.items() if fall < own[1].allowed}
    if not any(misses(*own) for own in near.values()):
        return False
    for name, (weights, profile) in near.items():
        ends = [*profile.ends, *profiler(weights).ends]
        quantities[name] = weights, profile._replace(ends=(min(ends), max(ends)))
    return True
