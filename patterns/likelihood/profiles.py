"""Profile-likelihood intervals, and the combinations that data bound where they bound no number."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.linalg import qr

from ...base.errors import InputError
from .climbing import Plane, Scorer, Summit, climb, with_ridge
from .layout import FreeNumbers
from .scatter import CellScatter

MOST_STEPS = 12  # points of a profile, on one side
_CLOSE = 0.12  # of the root of the allowed fall: from this near, one Newton step finds the end
_FURTHER = 3.0  # in the logarithm
_BY_THE_BOX = 0.3  # of a fall: if a wider box would win back more, the box has set the end


class HigherSummit(Exception):
    """A profile has passed a point that is clearly better than the estimate."""

    def __init__(self, point: np.ndarray) -> None:
        self.point = point


class ProfileInterval(NamedTuple):
    """A quantity's interval, in its logarithm, and twice the fall at the points that were tried."""

    ends: tuple[float, float]
    allowed: float
    tried: list[tuple[float, float]]

    @property
    def is_bounded(self) -> bool:
        return all(map(math.isfinite, self.ends))


Quantities = dict[str, tuple[np.ndarray, ProfileInterval]]  # by name, with their weights on a point


class Profiler:
    """Follows the ridge of the likelihood away from its summit, for any weights on a point."""

    def __init__(
        self,
        score_at: Scorer,
        summit: Summit,
        scatter: CellScatter,
        bounds: np.ndarray,
        final: bool,
    ) -> None:
        """Unless the summit is `final`, a higher one ends the work with `HigherSummit`."""
        self._score_at, self._summit, self._scatter = score_at, summit, scatter
        self._bounds, self._final = bounds, final

    def __call__(self, weights: np.ndarray) -> ProfileInterval:
        allowed, tried = self._scatter.allowed_fall(weights), [(weights @ self._summit.point, 0.0)]
        low, high = (self._end(weights, side, allowed, tried) for side in (-1, 1))
        return ProfileInterval((low, high), allowed, sorted(tried))

    def _end(self, weights: np.ndarray, side: int, allowed: float, tried: list) -> float:
        """By Newton's method on the root of the fall, which is a straight line for a parabola."""
        best, last, target = weights @ self._summit.point, self._summit, math.sqrt(allowed)
        edge = float((side * weights * self._bounds).max(axis=0).sum() - side * best)
        inside, outside, covariance = 0.0, math.inf, self._scatter.covariance
        distance = min(self._scatter.half_width(weights), 1.0, edge)
        for _ in range(MOST_STEPS if edge > 1e-6 else 0):
            value = best + side * distance
            ridge = covariance @ weights / (weights @ covariance @ weights)
            guess = last.point + ridge * (value - weights @ last.point)
            plane = Plane.where(weights, value, self._bounds)
            try:
                found = climb(self._score_at, plane, guess, allowed / 50)
            except (InputError, ArithmeticError):  # the model ends before the data bound it
                edge = distance = (inside + distance) / 2
                continue
            fall = 2 * (self._summit.value - found.value)
            if fall < -allowed / 5 - 4 * self._summit.beyond and not self._final:
                raise HigherSummit(found.point)
            if 2 * (found.beyond - self._summit.beyond) > _BY_THE_BOX * max(fall, allowed):
                break
            tried.append((value, fall))
            root = math.sqrt(max(fall, 1e-12))
            if 2 * found.beyond > max(fall, allowed):  # the box holds another number far back
                break
            if root < target:
                inside = distance
            else:
                outside = distance
            rise = (
                -side
                * float(found.gradient @ Plane.where(weights, 1.0, self._bounds).origin)
                / root
            )
            newton = distance + (target - root) / rise if rise > 0 else math.inf
            is_near = abs(root - target) < _CLOSE * target and abs(newton - distance) < distance / 3
            if is_near and inside <= newton <= min(outside, edge):
                return best + side * newton
            if inside >= edge:
                break
            if root < 2 * target:
                last, covariance = found, np.linalg.inv(with_ridge(found.score.information))
            if outside == math.inf:
                distance = min(newton, distance + max(1.0, distance), edge)
            elif outside - inside < 0.02 * outside:
                return best + side * outside
            else:
                distance = newton if inside < newton < outside else (inside + outside) / 2
        else:
            return best + side * outside
        return side * math.inf


def profile_all(
    score_at: Scorer,
    summit: Summit,
    scatter: CellScatter,
    numbers: FreeNumbers,
    may_grow: np.ndarray,
    final: bool,
) -> Quantities:
    """Profile the numbers, their ratios between conditions, and bounded products of open ones.

    The numbers that `may_grow` marks may leave their ranges in another's profile. Or else one that
    tends to 0 would leave all others open.
    """

    def with_profile(weights: np.ndarray) -> tuple[np.ndarray, ProfileInterval]:
        room = numbers.bounds + np.outer((-_FURTHER, _FURTHER), may_grow & (weights == 0))
        return weights, Profiler(score_at, summit, scatter, room, final)(weights)

    labels = numbers.labels
    wanted = dict(zip(labels, np.eye(len(labels)), strict=True)) | numbers.ratios()
    found = {name: with_profile(weights) for name, weights in wanted.items()}
    open_ = np.flatnonzero([not found[name][1].is_bounded for name in labels])
    for name, weights in combinations(scatter, open_, labels).items():
        is_new = not any(np.array_equal(abs(weights), abs(own)) for own in wanted.values())
        if is_new and (quantity := with_profile(weights))[1].is_bounded:
            found[name] = quantity
    return found


def combinations(
    scatter: CellScatter, open_: np.ndarray, labels: Sequence[str]
) -> dict[str, np.ndarray]:
    """Return products of powers of the `open_` numbers that the curvature bounds, by their names.

    They are a basis in echelon form, so that each has few factors: ratios, if only a common scale
    is open.
    """
    if len(open_) < 2:
        return {}
    _, axes = np.linalg.eigh(scatter.covariance[np.ix_(open_, open_)])
    rows = np.zeros((len(open_), len(labels)))
    rows[:, open_] = axes.T
    rows = rows[:-1][[scatter.half_width(row) < 1 for row in rows[:-1]]]
    if not len(rows):
        return {}
    leading = np.sort(qr(rows.round(3), mode="r", pivoting=True)[1][: len(rows)])
    powers = np.linalg.solve(rows[:, leading], rows)
    halves = (2 * powers).round() / 2
    powers = np.where(np.abs(powers - halves) < 0.03, halves, powers.round(2))
    return {_name(row, labels): row for row in powers if np.count_nonzero(row) > 1}


def _name(powers: np.ndarray, labels: Sequence[str]) -> str:
    above, below = (
        [name + f"^{power:g}" * bool(power != 1) for name, power in pairs if power > 0]
        for pairs in (zip(labels, sign * powers, strict=True) for sign in (1, -1))
    )
    return "/".join(["*".join(above), *below])
