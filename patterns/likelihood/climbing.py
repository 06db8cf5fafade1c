"""Find the greatest likelihood within a box, everywhere or where one quantity is held fixed."""

from collections.abc import Callable
from contextlib import suppress
from typing import NamedTuple

import numpy as np
from scipy.optimize import LinearConstraint, lsq_linear, minimize
from scipy.stats import qmc

from ...base.errors import InputError

RIDGE = 0.02  # added to the information, so that a direction without any has a finite step
_STRIDE = 1.0  # in the logarithm: how far one round may go
_SCATTERED = 4  # points for each coordinate
_ROUNDS, _ITERATIONS = 25, 8


class LogLikelihood(NamedTuple):
    """The log-likelihood, its gradient and its information, each by independent cell."""

    values: np.ndarray
    gradients: np.ndarray
    informations: np.ndarray
    outliers: float = 0.0  # the share of them, where a likelihood has any

    @property
    def value(self) -> float:
        return float(self.values.sum())

    @property
    def gradient(self) -> np.ndarray:
        return self.gradients.sum(axis=0)

    @property
    def information(self) -> np.ndarray:
        return self.informations.sum(axis=0)


Scorer = Callable[[np.ndarray], LogLikelihood]  # from a point: the logarithms of the fitted numbers


class Plane(NamedTuple):
    """The points origin + axes·z, for z between `bounds`. z is a point's `free` coordinates."""

    origin: np.ndarray
    axes: np.ndarray
    bounds: np.ndarray
    free: np.ndarray

    @classmethod
    def whole(cls, bounds: np.ndarray) -> "Plane":
        """All points of a box."""
        size = bounds.shape[1]
        return cls(np.zeros(size), np.eye(size), bounds, np.arange(size))

    @classmethod
    def where(cls, weights: np.ndarray, value: float, bounds: np.ndarray) -> "Plane":
        """Those with weights·point = value. The weightiest coordinate follows, past any bound."""
        unit, follower = np.eye(len(weights)), int(np.argmax(np.abs(weights)))
        free, step = (
            np.delete(np.arange(len(weights)), follower),
            unit[follower] / weights[follower],
        )
        return cls(value * step, (unit - np.outer(step, weights))[:, free], bounds[:, free], free)


class Summit(NamedTuple):
    """The best point and its log-likelihood, one Newton step on from the last `score`.

    `beyond` is what the value would gain if the box were wider by a factor of e.
    """

    point: np.ndarray
    value: float
    gradient: np.ndarray
    beyond: float
    scored_at: np.ndarray
    score: LogLikelihood


def with_ridge(information: np.ndarray) -> np.ndarray:
    """Return an information matrix that can be inverted."""
    return information + (RIDGE + 1e-12 * np.trace(information)) * np.eye(len(information))


def newton_step(
    score: LogLikelihood, axes: np.ndarray, low: np.ndarray, high: np.ndarray
) -> tuple[np.ndarray, float]:
    """Return the best step along some axes, between limits, and what it is expected to gain."""
    if not axes.size:
        return np.zeros(0), 0.0
    gradient, information = score.gradient @ axes, with_ridge(axes.T @ score.information @ axes)
    root = np.linalg.cholesky(information)
    limits = np.minimum(low, 0), np.maximum(high, 1e-12)
    step = lsq_linear(root.T, np.linalg.solve(root, gradient), limits, "bvls").x
    return step, float(gradient @ step - step @ information @ step / 2)


def scattered_points(bounds: np.ndarray) -> np.ndarray:
    """Return a few points that are spread over a box, as other starts for a climb."""
    size = bounds.shape[1]
    return qmc.scale(qmc.Halton(size, scramble=False).random(_SCATTERED * size + 1)[1:], *bounds)


class _Arrived(Exception):
    pass


def climb(score_at: Scorer, plane: Plane, start: np.ndarray, tolerance: float) -> Summit:
    """Climb until Newton's step would gain less than `tolerance`, or nothing is gained any more.

    Each round is SciPy's SLSQP, in coordinates in which the information is the unit matrix. So its
    first step is Fisher's scoring, and it then learns how the true curvature differs.
    """
    best = start[plane.free].clip(*plane.bounds)
    score = score_at(plane.origin + plane.axes @ best)

    def gain(bounds: np.ndarray) -> tuple[np.ndarray, float]:
        return newton_step(score, plane.axes, *(bounds - best))

    def one_round() -> None:
        origin, first = best, score
        near = np.clip([origin - _STRIDE, origin + _STRIDE], *plane.bounds)
        root = np.linalg.cholesky(with_ridge(plane.axes.T @ score.information @ plane.axes))
        turn = np.linalg.inv(root.T)

        def loss(step: np.ndarray) -> tuple[float, np.ndarray]:
            nonlocal best, score
            tried = (origin + turn @ step).clip(*near)
            try:
                found = score_at(plane.origin + plane.axes @ tried) if step.any() else first
            except (InputError, ArithmeticError):  # such as a rate that turns negative
                return 1 + float(step @ step), step
            if found.value > score.value:
                best, score = tried, found
                is_far = np.abs(best - origin).max() > 0.99 * _STRIDE
                if is_far or gain(near)[1] < tolerance:
                    raise _Arrived
            return first.value - found.value, -(found.gradient @ plane.axes @ turn)

        limits = LinearConstraint(turn, *(near - origin))
        options = {"maxiter": _ITERATIONS, "ftol": tolerance / 10}
        with suppress(_Arrived):
            minimize(
                loss, 0 * origin, jac=True, method="SLSQP", constraints=limits, options=options
            )

    is_rising = True
    for _ in range(_ROUNDS):
        if gain(plane.bounds)[1] < tolerance or not is_rising:
            break
        before = score.value
        one_round()
        is_rising = score.value > before + tolerance / 2
    step, more = gain(np.clip([best - 0.2, best + 0.2], *plane.bounds))
    if more > tolerance:  # the step has not kept its promise
        step, more = 0 * step, 0.0
    scored_at, wider = plane.origin + plane.axes @ best, np.add(plane.bounds, [[-1], [1]])
    return Summit(
        scored_at + plane.axes @ step,
        score.value + more,
        score.gradient - score.information @ plane.axes @ step,
        gain(wider)[1] - gain(plane.bounds)[1],
        scored_at,
        score,
    )
