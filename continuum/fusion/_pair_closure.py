"""The pair closure: eq. 2's rate, times the chance h that a close pair has not fused already.

docs/derivation.md derives it. In short, h = R / (R + K), where K is the pair's rate of fusion and
R the rate at which such pairs are renewed: by changes of mode, by motion, and by arrivals at a
wall. K holds the factor γ = g(s₁) · g(s₂) for the sizes, so h is found at a few values of γ.
"""

import math

import numpy as np

from ...base.compiling import inner_kernel, kernel
from ..solvers.operator import Operator
from ..terms.term import Space
from ._parcels import STOPPED, SWITCHED, TRAPPED, WAYS, Parcels
from ._passing import ParcelPairs, parcel_pairs, replacement_rate
from .patches import Patches
from .size_classes import SizeClasses

_GAMMA_RANGE = 300.0  # pairs that fuse this much more slowly than the fastest all get one h
_GAMMA_STEP = 3.2
_FASTEST_RENEWAL = 1e6  # 1/s, for a parcel that is empty


class PairClosure:
    """Fusion and fission between parcels, which are this closure's groups of unknowns."""

    def __init__(
        self, system: Space, classes: SizeClasses, patches: Patches, crowding: float
    ) -> None:
        fusion, self._classes = system.model.fusion, classes
        self._radius = min(fusion.radius, float(np.hypot(*np.ptp(system.mesh.nodes, axis=0))))
        self._parcels = Parcels(system, patches)
        pairs = parcel_pairs(self._parcels, patches, fusion, self._radius)
        self._pairs = pairs._replace(near_rate=pairs.near_rate / crowding)
        self._affinity, self._distance = fusion.affinity / crowding, fusion.distance
        self.group = self._parcels.of_row
        products = np.outer(classes.readiness, classes.readiness)
        self._gammas = _gammas(products)
        weights = interpolation_weights(self._gammas, products)
        self._table = np.einsum("bka,abm->mbka", classes.fusion_table(), weights)
        self._fission = [
            classes.fission_table(lambda g, m=m: interpolation_weights(self._gammas, g)[:, m])  # type: ignore[misc]
            for m in range(len(self._gammas) * (fusion.fission > 0))
        ]
        self._operator: Operator | None = None

    def look_at(self, u: np.ndarray, operator: Operator, ages: tuple[float, float]) -> None:
        """Take from these counts how fast each parcel is renewed, for the calls that follow.

        `ages` are the s since the vesicles were placed, at the step's start and at its end.
        """
        parcels, readiness = self._parcels, self._classes.readiness
        if operator is not self._operator:
            self._operator, self._inflows = operator, parcels.inflows(operator)
        ready = u @ readiness  # a vesicle counts for as much as it can fuse
        joining = (self._inflows @ ready).reshape(len(WAYS), -1)
        supplied = operator.supply * (self._classes.initial @ readiness)
        joining[SWITCHED] += parcels.sum((operator.returning @ ready) @ operator.landing + supplied)
        renewal = np.abs(joining) / np.abs(parcels.sum(ready)).clip(1e-100)
        self._renewal, self._ages = renewal.clip(max=_FASTEST_RENEWAL).T.copy(), ages

    def fusion_rates(self, fusing: np.ndarray) -> np.ndarray:
        """`rates[group, k, a]`: what class a + k gains a second for each vesicle of class a."""
        ready = self._parcels.gather @ fusing * self._classes.readiness
        partners = np.zeros((len(ready), len(self._gammas), ready.shape[1]))
        motion = self._renewal, self._parcels.diffusion, self._radius, *self._ages
        _add_partners(self._pairs, motion, self._gammas, ready, partners)
        return np.tensordot(partners, self._table, 2)

    def fission(self, fusing: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The change by splits whose fragments part for good, and the losses by group and class."""
        parting = np.empty((len(self._parcels), len(self._gammas)))
        motion = self._renewal, self._parcels.diffusion, self._radius, *self._ages
        _parting(motion, self._gammas * self._affinity, self._distance, parting)
        change = np.zeros_like(fusing)
        for share, table in zip(parting.T, self._fission, strict=True):
            change += share[self.group, None] * (fusing @ table)
        return change, -parting @ np.array([table.diagonal() for table in self._fission])


def _gammas(products: np.ndarray) -> np.ndarray:
    """The values of γ at which h is found. One is enough where sizes play no part."""
    most = max(products.max(), 1e-200)
    least = max(products.min(), most / _GAMMA_RANGE)
    if least > 0.999 * most:
        return np.array([most])
    return np.geomspace(most, least, 1 + math.ceil(math.log(most / least, _GAMMA_STEP)))


def interpolation_weights(gammas: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    """Return the weights, along a new last axis, that give h at each `wanted` γ from h at `gammas`.

    They fit 1 / (1 + γθ) for any θ by least squares, and add up to 1, so that h = 1 stays exact.
    """
    theta = np.geomspace(1e-2, 1e4, 25) / gammas[0]
    ratio = (1 + wanted.clip(gammas[-1])[..., None] * theta)[..., None] / (
        1 + np.outer(theta, gammas)
    )
    others = np.linalg.pinv(ratio[..., 1:] - ratio[..., :1], rcond=1e-10) @ (1 - ratio[..., :1])
    return np.concatenate([1 - others.sum(axis=-2), others[..., 0]], axis=-1)


@kernel
def _add_partners(
    pairs: ParcelPairs, motion: tuple, gammas: np.ndarray, ready: np.ndarray, out: np.ndarray
) -> None:
    """Sum each parcel's partners, weighted by eq. 2 and by h, for each γ and size class."""
    for k in range(len(pairs.parcels)):
        p, q = pairs.parcels[k, 0], pairs.parcels[k, 1]
        for m in range(len(gammas)):
            rate = pairs.mean_rate[k] * _unfused(pairs, k, motion, gammas[m] * pairs.near_rate[k])
            _add_times(rate, ready[q], out[p, m])
            if p != q:
                _add_times(rate, ready[p], out[q, m])


@inner_kernel
def _add_times(factor: float, values: np.ndarray, out: np.ndarray) -> None:
    for k in range(len(values)):
        out[k] += factor * values[k]


@inner_kernel
def _unfused(pairs: ParcelPairs, k: int, motion: tuple, fusion: float) -> float:
    """The chance h for one pair of parcels that fuses at this rate, as a mean over the step."""
    renewal, diffusion, radius, start, end = motion
    p, q, table = pairs.parcels[k, 0], pairs.parcels[k, 1], pairs.replacement
    new = renewal[p, SWITCHED] + renewal[q, SWITCHED]
    if diffusion[p] + diffusion[q] > 0:
        new += _by_diffusion(diffusion[p] + diffusion[q], radius, new + 2 / (start + end), fusion)
    # One that arrives at a wall has been exposed on its way there, at the velocity that it had.
    arriving = survivors = 0.0
    for side in range(2):
        for way in (STOPPED, TRAPPED):
            rate = renewal[pairs.parcels[k, side], way]
            if rate > 0:
                before = new + replacement_rate(table, pairs.row[k, side, way], new + fusion)
                arriving, survivors = arriving + rate, survivors + rate * before / (before + fusion)
    passing = replacement_rate(table, pairs.row[k, 0, SWITCHED], new + arriving + fusion)
    total = new + passing + arriving + fusion
    settled = (new + passing + survivors) / total
    if total * start > 30:
        return settled
    step = total * (end - start)  # at first no pair has fused, and that wears off
    return settled + (1 - settled) * math.exp(-total * start) * -math.expm1(-step) / step


@inner_kernel
def _by_diffusion(diffusion: float, radius: float, renewal: float, fusion: float) -> float:
    """The rate φ, in 1/s, at which diffusion replaces the pairs within the radius.

    The two terms are I₂(y) / y·I₁(y) and K₀(z) / z·K₁(z), each within 4%.
    """
    mixing = diffusion / radius**2
    inside = 1 / (1.5 + math.sqrt(6.25 + (renewal + fusion) / mixing))
    return 2 * mixing / (inside + math.log1p(math.sqrt(mixing / max(renewal, 1e-9))))


@kernel
def _parting(motion: tuple, affinities: np.ndarray, distance: float, out: np.ndarray) -> None:
    """The chance, by parcel and γ, that two fragments part before they fuse again."""
    renewal, diffusion, radius, start, end = motion
    for p in range(len(out)):
        for m in range(len(affinities)):
            parting, fusion = 2 * renewal[p, SWITCHED], affinities[m] / distance
            if diffusion[p] > 0:  # they drift apart while they wait
                apart = min(math.sqrt(2 * diffusion[p] / (parting + fusion)), radius / 2)
                fusion = affinities[m] / (distance + apart)
                forgetting = parting + 2 / (start + end)
                parting += _by_diffusion(2 * diffusion[p], radius, forgetting, fusion)
            out[p, m] = parting / (parting + fusion)
