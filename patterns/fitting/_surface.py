"""A smooth surface through simulated counts, and the divergence of data from it."""

import numpy as np

from .._divergence import between_densities, log_share, mean_log_share
from ._problem import Problem

_BUMPS = ((60, 2.5), (140, 1.4))  # how many Gaussians of what width, in standard deviations
_RIDGES = np.geomspace(1e-7, 1e3, 31)
_LEAST_SHARE = 1e-3
_AT_ONCE = 10_000


class Surface:
    """The expected share of each bin and the expected total, by ridge regression."""

    def __init__(self, problem: Problem, points: np.ndarray, counts: np.ndarray) -> None:
        """`counts` is the mean over repeats, by point and bin. Points come in random order."""
        self._problem, self._mean = problem, points.mean(axis=0)
        covariance = np.atleast_2d(np.cov(points.T)) + 1e-8 * np.eye(points.shape[1])
        self._whiten = np.linalg.inv(np.linalg.cholesky(covariance)).T
        self._width = np.repeat([w for _, w in _BUMPS], [n for n, _ in _BUMPS])[: len(points)]
        self._centres = (points[: len(self._width)] - self._mean) @ self._whiten
        basis, total = self._basis(points), counts[:, -1:]
        # Weighting shares by their totals makes this the ratio of two means.
        self._shares = _ridge(
            basis, counts[:, :-1] / total.clip(1e-9), total[:, 0] / total.mean().clip(1e-9)
        )
        self._total = _ridge(
            basis, total / problem.vesicles_ever(points)[:, None], np.ones(len(points))
        )

    def _basis(self, points: np.ndarray) -> np.ndarray:
        z = (points - self._mean) @ self._whiten
        squared = (
            (z**2).sum(axis=1)[:, None] - 2 * z @ self._centres.T + (self._centres**2).sum(axis=1)
        )
        bumps = np.exp((squared / (-2 * self._width**2)).astype(np.float32))
        return np.column_stack([np.full(len(z), 100.0), z, bumps])  # 100 escapes the ridge

    def at(self, points: np.ndarray, with_density: bool) -> "Expectation":
        weights = np.column_stack([self._shares, self._total])
        values = np.concatenate(
            [
                self._basis(points[k : k + _AT_ONCE]) @ weights
                for k in range(0, len(points), _AT_ONCE)
            ]
        )
        shares, slices = values[:, :-1].clip(_LEAST_SHARE), list(self._problem.bins.slices.values())
        for own in slices:
            shares[:, own] /= shares[:, own].sum(axis=1, keepdims=True)
        total = values[:, -1].clip(_LEAST_SHARE) * self._problem.vesicles_ever(points)
        return Expectation(shares, total if with_density else None, slices)


class Expectation:
    """What the model expects at many points."""

    def __init__(self, shares: np.ndarray, total: np.ndarray | None, slices: list[slice]) -> None:
        self._shares, self._logs, self._total, self._slices = shares, np.log(shares), total, slices
        self._own = (shares * self._logs).sum(axis=1)

    def divergence(self, counts: np.ndarray) -> np.ndarray:
        """Of one data set from each point: `between_counts`, with endless simulated vesicles."""
        total, logs, own = max(counts[-1], 1), np.empty(len(counts) - 1), 0.0
        for bins in self._slices:
            logs[bins], own = log_share(counts[bins]), own + float(mean_log_share(counts[bins]))
        found = own + self._own - self._logs @ (counts[:-1] / total) - self._shares @ logs
        return (
            found
            if self._total is None
            else found + between_densities(np.array(total), self._total)
        )


def _ridge(basis: np.ndarray, values: np.ndarray, weight: np.ndarray) -> np.ndarray:
    """Each column gets the penalty that generalised cross-validation prefers."""
    root = np.sqrt(weight)[:, None]
    u, singular, vt = np.linalg.svd(root * basis, full_matrices=False)
    projected = u.T @ (root * values)
    kept = singular**2 / (singular**2 + _RIDGES[:, None])
    unexplained = ((root * values) ** 2).sum(axis=0) - (projected**2).sum(axis=0)
    score = (unexplained + (1 - kept) ** 2 @ projected**2) / (len(basis) - kept.sum(axis=1))[
        :, None
    ] ** 2
    ridge = _RIDGES[score.argmin(axis=0)]
    return vt.T @ (singular[:, None] / (singular[:, None] ** 2 + ridge) * projected)
