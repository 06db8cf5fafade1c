"""How far a profile may fall within a 95% interval, with the cell as the unit.

The likelihood takes vesicles as independent, so its curvature shows sampling alone. Leaving out
each cell in turn shows how the estimate really scatters. The allowed fall grows by the ratio of the
two variances, with Student's t for the number of cells that bear on the quantity.
"""

import numpy as np
from scipy.stats import chi2, t

from ...base.errors import InputError
from ..fitting.intervals import CONFIDENCE
from .climbing import RIDGE, Scorer, Summit, with_ridge

_BY_SAMPLING = float(chi2.ppf(CONFIDENCE, 1))
_ALONE = 0.95
_WEAK = 1.0  # a variance of a logarithm, above which the summit says little of an interval's ends


class CellScatter:
    """The curvature at a summit, and the change of the estimate without each cell."""

    def __init__(self, score_at: Scorer, summit: Summit, bounds: np.ndarray) -> None:
        score = summit.score
        self._informations, information = score.informations, with_ridge(score.information)
        self.has_cells = len(score.values) > 1
        self._by_scores = np.linalg.inv(information)
        curvature = _curvature(score_at, summit, bounds) if self.has_cells else information
        self.covariance = np.linalg.inv(curvature)
        # At the summit the cells' gradients sum to 0, unless an edge of the box holds it back.
        gradients = score.gradients - score.informations @ self._by_scores @ score.gradient
        root = np.linalg.cholesky(information)
        turn = np.linalg.inv(root)
        # A cell's leverage is its share of the information. Where it has all, no other can differ.
        leverages, axes = np.linalg.eigh(turn @ score.informations @ turn.T)
        along = np.einsum("cji,cj->ci", axes, gradients @ turn.T)
        along *= (leverages < _ALONE) / (1 - leverages.clip(max=_ALONE))
        self._changes = np.einsum("cij,cj->ci", axes, along) @ root.T @ self.covariance
        variances, axes = np.linalg.eigh(self.covariance)
        factors = [self._factor(axis) for axis in axes.T[variances < _WEAK]]
        self._usual = max(factors, default=1.0)

    def cells_behind(self, weights: np.ndarray) -> float:
        """Return the number of equal cells that would tell as much about a quantity."""
        direction = self._by_scores @ weights
        shares = (self._informations @ direction @ direction).clip(1e-300)
        return float(1 / np.square(shares / shares.sum()).sum())

    def _factor(self, weights: np.ndarray) -> float:
        if not self.has_cells:
            return 1.0
        freedom = max(self.cells_behind(weights) - 1, 1)
        variance = np.square(self._changes @ weights).sum() * freedom / (freedom + 1)
        quantile = t.ppf((1 + CONFIDENCE) / 2, freedom) ** 2
        return max(1.0, quantile / _BY_SAMPLING * variance / self.variance(weights))

    def variance(self, weights: np.ndarray) -> float:
        """Return the variance of weights·point that sampling alone gives."""
        return float(weights @ self.covariance @ weights)

    def allowed_fall(self, weights: np.ndarray) -> float:
        """Return twice the fall of the log-likelihood at the ends of a quantity's interval."""
        factor = self._factor(weights)
        if self.variance(weights) > _WEAK * (weights @ weights):
            factor = max(factor, self._usual)
        return _BY_SAMPLING * factor

    def half_width(self, weights: np.ndarray) -> float:
        """Return half of that interval, if the profile were a parabola."""
        return float(np.sqrt(self.allowed_fall(weights) * self.variance(weights)))


def _curvature(score_at: Scorer, summit: Summit, bounds: np.ndarray) -> np.ndarray:
    """From the gradient's change, since the information is the curvature only for a true model."""
    root = np.linalg.cholesky(with_ridge(summit.score.information))
    turn, here = np.linalg.inv(root.T), summit.scored_at
    changes = np.eye(len(root))  # in the coordinates in which the information is the unit matrix
    for k, axis in enumerate(turn.T):
        length = min(1.0, 0.1 / np.abs(axis).max()) * np.sign(
            axis @ (bounds.mean(axis=0) - here) or 1
        )
        try:
            other = score_at(here + length * axis)
        except (InputError, ArithmeticError):
            continue
        changes[k] = ((summit.score.gradient - other.gradient) / length + RIDGE * axis) @ turn
    ratios, axes = np.linalg.eigh((changes + changes.T) / 2)
    return root @ (axes * ratios.clip(0.25, 4)) @ axes.T @ root.T
