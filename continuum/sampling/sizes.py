"""The few sizes that stand for all, where formulas depend on the size and nothing changes it.

With z = (ln size − μ) / σ, the range of z is cut into panels at the formulas' jumps and kinks, and
around their narrow features. Each panel has the nodes of Gauss's rule for the normal density on it.
The vesicles at a site, over that density, are taken as a polynomial in z on each panel.
"""

import math
from collections.abc import Callable, Iterator
from functools import lru_cache
from itertools import pairwise

import numpy as np
import xarray as xr
from scipy.linalg import eigh_tridiagonal
from scipy.special import ndtr

from ...base.errors import InputError
from ...model import Model, model_of
from ...model.formulas.bounds import bounds
from ...model.formulas.expression import COMPARISONS, ZERO, Expression, apply, variable
from ...model.kinetics import Kinetics, kinetics_of
from ..fusion.size_classes import has_size_classes
from .probes import Probes, factors_in, lagrange

_LEAST_SIGMA = 1e-6  # below it, all vesicles have one size
_NODES_OF_A_WIDE_PANEL, _NODES_A_PANEL, _MOST_AT_FIRST = 6, 4, 12  # before any refining
_MOST_NODES, _MOST_PANELS = 48, 32
_WIDE = 0.25  # of all vesicles
_CLOSE = 2e-3  # of all vesicles: what a panel's polynomial may miss a formula's effect by
_TRIED = 4096  # sizes, at which features are looked for


class SizeRule:
    """The `sizes` of the classes, and their `shares` of the log-normal distribution."""

    def __init__(self, mu: float, sigma: float, edges: np.ndarray, counts: np.ndarray) -> None:
        """The panels lie between `edges` in z, and have `counts` nodes."""
        self.mu, self.sigma, self.edges = mu, sigma, edges
        panels = zip(pairwise(edges.tolist()), counts.tolist(), strict=True)
        self._nodes, weights = zip(*(_gauss(*ends, count) for ends, count in panels), strict=True)
        self.sizes = self.size_at(np.concatenate(self._nodes))
        self.shares = np.concatenate(weights) / np.concatenate(weights).sum()

    def __len__(self) -> int:
        return len(self.sizes)

    @classmethod
    def of(cls, result: xr.Dataset) -> "SizeRule | None":
        """Return the rule that a result's classes are of, if any."""
        if "size_edge" not in result:
            return None
        vesicles, edges = model_of(result).vesicles, result["size_edge"].values
        counts = np.histogram(result["size_class"].values, edges)[0]
        mu, sigma = vesicles.size_mu, vesicles.size_sigma
        return cls(mu, sigma, (np.log(edges) - mu) / sigma, counts)

    def size_at(self, z: np.ndarray) -> np.ndarray:
        """Return the size that lies so many deviations of ln size above the median."""
        return np.exp(self.mu + self.sigma * z)

    def weights_of(self, sizes: np.ndarray) -> np.ndarray:
        """Return what one vesicle of each size counts for in each class. Some are negative."""
        z = ((np.log(sizes) - self.mu) / self.sigma).clip(self.edges[0], self.edges[-1])
        panel, weights, first = (
            np.searchsorted(self.edges[1:-1], z),
            np.zeros((len(z), len(self))),
            0,
        )
        for k, nodes in enumerate(self._nodes):
            weights[panel == k, first : first + len(nodes)] = lagrange(nodes, z[panel == k])
            first += len(nodes)
        return weights

    def spread(self, sizes: np.ndarray, shares: np.ndarray) -> np.ndarray:
        """Return how each class spreads over finer sizes, which have these shares of all."""
        table = self.weights_of(sizes).T * shares
        return table / table.sum(axis=1, keepdims=True)

    def finely(self, cuts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return many sizes, and `spread` over them. It is exact between the `cuts` in z."""
        edges = np.union1d(self.edges, cuts)
        z, shares = np.hstack([_densely(*ends) for ends in pairwise(edges.tolist())])
        return self.size_at(z), self.spread(self.size_at(z), shares)

    def onto(self, other: "SizeRule") -> np.ndarray:
        """Return the matrix from this rule's counts to another's, of the same distribution."""
        sizes, table = self.finely(other.edges)
        return table @ other.weights_of(sizes)


def has_size_rule(model: Model) -> bool:
    """Tell whether formulas tell the vesicles' sizes apart, and no fusion or fission does."""
    varies = "size" in kinetics_of(model).variables and model.vesicles.size_sigma > _LEAST_SIGMA
    return varies and not has_size_classes(model)


def size_rule(model: Model, coarsening: float = 1.0) -> SizeRule | None:
    """Return a model's rule, if it has one, with so many times fewer classes."""
    if not has_size_rule(model):
        return None
    mu, sigma = model.vesicles.size_mu, model.vesicles.size_sigma
    edges, counts = _panels(kinetics_of(model), mu, sigma)
    finer = np.ceil(counts / coarsening).astype(int).clip(max=_MOST_NODES)
    return SizeRule(mu, sigma, edges, np.where(counts > 1, finer, 1))


def _densely(low: float, high: float) -> np.ndarray:
    """Many values of z between two, and their weights under the normal density."""
    nodes, weights = _legendre()
    z = low + (high - low) * (nodes + 1) / 2
    return np.array([z, weights * (high - low) * np.exp(-(z**2) / 2) / math.sqrt(8 * math.pi)])


@lru_cache(maxsize=1)
def _legendre() -> tuple[np.ndarray, np.ndarray]:
    return np.polynomial.legendre.leggauss(2 * _MOST_NODES)


@lru_cache(maxsize=512)
def _gauss(low: float, high: float, count: int) -> tuple[np.ndarray, np.ndarray]:
    """Gauss's nodes and weights for the normal density between two z, by Lanczos's method."""
    z, weights = _densely(low, high)
    basis, diagonal, beside = np.sqrt(weights / weights.sum())[None], [], []
    for _ in range(count):
        diagonal.append(z @ basis[-1] ** 2)
        new = (z - diagonal[-1]) * basis[-1]
        for _ in range(2):
            new -= basis @ new @ basis
        beside.append(np.linalg.norm(new))
        basis = np.vstack([basis, new / beside[-1]])
    nodes, vectors = eigh_tridiagonal(np.array(diagonal), np.array(beside[:-1]))
    return nodes, weights.sum() * vectors[0] ** 2


@lru_cache(maxsize=64)
def _panels(kinetics: Kinetics, mu: float, sigma: float) -> tuple[np.ndarray, np.ndarray]:
    """The edges in z, and each panel's nodes before any refining: 1 if nothing changes in it."""
    factors = factors_in(
        (f for one in kinetics.formulas for f in kinetics.interactions.stand_ins(one)), "size"
    )
    low, high = (np.log(kinetics.extent.sizes) - mu) / sigma
    grid = np.linspace(low, high, _TRIED + 1)
    jumps, kinks = (
        np.unique([z for one in own for z in _switches(one, grid, mu, sigma)])
        for own in _comparisons(factors)
    )
    if len(jumps) >= _MOST_PANELS:
        raise InputError(
            f"the formulas jump at {len(jumps):,} sizes; the PDE's limit is {_MOST_PANELS - 1}"
        )
    cuts = np.union1d(jumps, kinks) if len(jumps) + len(kinks) < _MOST_PANELS else jumps
    probes = [Probes(factor, "size", kinetics.extent) for factor in factors or [variable("size")]]

    def misses(edges: np.ndarray, counts: np.ndarray) -> np.ndarray:
        rule = SizeRule(mu, sigma, edges, counts)
        return np.max([_misses(one, rule, grid) for one in probes], axis=0)

    edges, counts = _fitted(np.union1d([low, high], cuts), misses)
    inside = np.exp(mu + sigma * (edges[:-1] + 1e-7)), np.exp(mu + sigma * (edges[1:] - 1e-7))
    is_flat = np.ones(len(counts), bool)
    for factor in factors:
        is_flat &= factor.names == {"size"} and np.equal(*bounds(factor, {"size": inside}))
    return edges, np.where(is_flat, 1, counts)


def _fitted(
    edges: np.ndarray, misses: Callable[[np.ndarray, np.ndarray], np.ndarray]
) -> tuple[np.ndarray, np.ndarray]:
    """Give the worst panel more nodes while that helps, and else cut it, until none misses much."""
    counts = np.where(np.diff(ndtr(edges)) > _WIDE, _NODES_OF_A_WIDE_PANEL, _NODES_A_PANEL)
    while len(edges) <= _MOST_PANELS and (missed := misses(edges, counts)).max() > _CLOSE:
        worst = int(missed.argmax())
        more = counts + 2 * (np.arange(len(counts)) == worst)
        if more[worst] <= _MOST_AT_FIRST and misses(edges, more)[worst] < missed[worst] / 2:
            counts = more
        else:
            edges = np.insert(edges, worst + 1, _gauss(*edges[worst : worst + 2].tolist(), 1)[0])
            counts = np.array([*counts[:worst], *[_NODES_A_PANEL] * 2, *counts[worst + 1 :]])
    return edges, counts


def _comparisons(factors: list[Expression]) -> tuple[list[Expression], list[Expression]]:
    """Those of the size alone at which the factors jump, and those at which they have a kink."""
    parts = {part for factor in factors for part in factor.parts() if part.names == {"size"}}
    bends = [(*part.args, ZERO)[:2] for part in parts if part.op in ("min", "max", "abs")]
    return [p for p in parts if p.op in COMPARISONS], [apply("<", *args) for args in bends]


def _switches(comparison: Expression, grid: np.ndarray, mu: float, sigma: float) -> Iterator[float]:
    """The z at which a comparison changes, by bisection from a grid."""

    def holds(z: np.ndarray) -> np.ndarray:
        return comparison.evaluate({"size": np.exp(mu + sigma * z)}) > 0

    apart = np.flatnonzero(np.diff(holds(grid)))
    low, high = grid[apart], grid[apart + 1]
    for _ in range(32):
        is_later = holds(middle := (low + high) / 2) == holds(low)
        low, high = np.where(is_later, middle, low), np.where(is_later, high, middle)
    return (z for z in low.round(8).tolist() if grid[1] < z < grid[-2])


def _misses(probes: Probes, rule: SizeRule, grid: np.ndarray) -> np.ndarray:
    """By panel, the share of all vesicles by which the rule misses a factor's effect.

    However large a rate is, it can do no more than move them all. So its effect is taken as
    f / (|f| + the mean of |f|).
    """
    z = ((grid[1:] + grid[:-1]) / 2)[:: 8 if probes.is_mixed else 1]
    density, sizes = np.exp(-(z**2) / 2) / np.exp(-(z**2) / 2).sum(), rule.size_at(z)
    values = probes.values(sizes), probes.values(rule.sizes)
    typical = density @ np.abs(values[0]) + 1e-300
    effect, at_nodes = (own / (np.abs(own) + typical) for own in values)
    miss = density[:, None] * probes.means(np.abs(effect - rule.weights_of(sizes) @ at_nodes))
    panel = np.searchsorted(rule.edges[1:-1], z)
    return np.max([np.bincount(panel, own, len(rule.edges) - 1) for own in miss.T], axis=0)
