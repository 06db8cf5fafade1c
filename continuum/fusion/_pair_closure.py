"""The pair closure: eq. 2's rate, times the chance h that a close pair has not fused already.

docs/derivation.md derives it. In short, h = R / (R + K), where K is the pair's rate of fusion and
R the rate at which such pairs are renewed: by changes of mode, by motion, and by arrivals at a
wall. K holds the factor γ = g(s₁) · g(s₂) for the sizes, so h is found at a few values of γ.
"""

import math

import numpy as np

from ...base.compiling import inner_kernel, kernel
from ...base.lanes import LANES, in_whole_lanes, lanes_at, plus_times, put_lanes
from ..solvers.operator import Operator
from ..terms.term import Space
from ._parcels import STOPPED, SWITCHED, TRAPPED, WAYS, Parcels
from ._passing import ParcelPairs, parcel_pairs, replacement_rate
from .patches import Patches
from .size_classes import SizeClasses

_GAMMA_RANGE = 300.0  # pairs that fuse this much more slowly than the fastest all get one h
_GAMMA_STEP = 3.2
_SLOW = 0.4  # of the rate at which changes of mode renew a pair
_FASTEST_RENEWAL = 1e6  # 1/s, for a parcel that is empty


class PairClosure:
    """Fusion and fission between parcels, which are this closure's groups of unknowns."""

    def __init__(
        self, system: Space, classes: SizeClasses, patches: Patches, crowding: float
    ) -> None:
        fusion, self._classes = system.model.fusion, classes
        self._radius = min(fusion.radius, float(np.hypot(*np.ptp(system.mesh.nodes, axis=0))))
        self._parcels = Parcels(system, patches)
        pairs = system.once(
            ("pairs", fusion, patches.width),
            lambda: parcel_pairs(self._parcels, patches, fusion, self._radius),
        )
        self._pairs = pairs._replace(near_rate=pairs.near_rate / crowding)
        self._affinity, self._distance = fusion.affinity / crowding, fusion.distance
        self.group = self._parcels.of_row
        products = np.outer(classes.readiness, classes.readiness)
        self._gammas = _gammas(products)
        weights = interpolation_weights(self._gammas, products)
        self.fusion_tables = np.einsum("bka,abm->mbka", classes.fusion_table(), weights)
        tables = [
            classes.fission_table(lambda g, m=m: interpolation_weights(self._gammas, g)[:, m])  # type: ignore[misc]
            for m in range(len(self._gammas) * (fusion.fission > 0))
        ]
        self.fission_tables = np.reshape(tables, (-1, len(classes), len(classes)))
        self._operator: Operator | None = None

    def look_at(self, ready: np.ndarray, operator: Operator, ages: tuple[float, float]) -> None:
        """Take from these counts how fast each parcel is renewed, for the calls that follow.

        Each vesicle counts for as much as it can fuse. `ages` are the s since the vesicles were
        placed, at the step's start and at its end.
        """
        parcels, readiness = self._parcels, self._classes.readiness
        if operator is not self._operator:
            self._operator, self._inflows = operator, parcels.inflows(operator)
        joining = (self._inflows @ ready).reshape(len(WAYS), -1)
        supplied = operator.supply * (self._classes.initial @ readiness)
        joining[SWITCHED] += parcels.sum((operator.returning @ ready) @ operator.landing + supplied)
        renewal = np.abs(joining) / np.abs(parcels.sum(ready)).clip(1e-100)
        self._renewal, self._ages = renewal.clip(max=_FASTEST_RENEWAL).T.copy(), ages

    def partners(self, fusing: np.ndarray) -> np.ndarray:
        """Sum each parcel's partners, weighted by eq. 2 and by h: by parcel, γ and column."""
        gathered = in_whole_lanes(self._parcels.gather @ fusing)
        found = np.zeros((len(gathered), len(self._gammas) * gathered.shape[1]))
        motion = self._renewal, self._parcels.diffusion, self._radius, *self._ages
        _add_partners(self._pairs, motion, self._gammas, gathered, found)
        return found.reshape(len(found), len(self._gammas), -1)[..., : fusing.shape[1]]

    def parting(self) -> np.ndarray:
        """Return the share of the splits whose fragments part for good, by parcel and γ."""
        found = np.empty((len(self._parcels), len(self.fission_tables)))
        if found.size:
            motion = self._renewal, self._parcels.diffusion, self._radius, *self._ages
            _parting(motion, self._gammas * self._affinity, self._distance, found)
        return found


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
    last, width = len(gammas) - 1, ready.shape[1]
    for k in range(len(pairs.parcels)):
        p, q, fastest = pairs.parcels[k, 0], pairs.parcels[k, 1], gammas[0] * pairs.near_rate[k]
        is_slow = last > 1 and fastest < _SLOW * (motion[0][p, SWITCHED] + motion[0][q, SWITCHED])
        first, slope = 0.0, 0.0
        for m in range(len(gammas)):
            if is_slow and m > 1:  # (1/h − 1) / γ is then all but linear in γ
                unfused = 1 / (1 + gammas[m] * (first + slope * (gammas[m] - gammas[0])))
            else:
                unfused = _unfused(pairs, k, motion, gammas[m] * pairs.near_rate[k])
                odds = (1 / unfused - 1) / gammas[m]
                first, slope = (
                    (first, (odds - first) / (gammas[m] - gammas[0])) if m else (odds, 0.0)
                )
            rate = pairs.mean_rate[k] * unfused / (1 + (p == q))
            for j in range(0, width, LANES):
                at = m * width + j
                put_lanes(out, p, at, plus_times(lanes_at(out, p, at), rate, lanes_at(ready, q, j)))
                put_lanes(out, q, at, plus_times(lanes_at(out, q, at), rate, lanes_at(ready, p, j)))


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
