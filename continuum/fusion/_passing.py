"""How fast motion along straight paths brings new pairs of vesicles within the fusion radius.

Followed backward, a pair leaves the radius after a time T. If pairs are lost at the rate s, the
share E(s) = ⟨exp(−sT)⟩ of them has come all the way in. The same share would be new if pairs were
replaced at random at the rate φ(s) = s·E / (1 − E), which is tabulated here for each two parcels.
T is weighted along the path by eq. 2's 1 / (distance + r), and so is the mean.
"""

import math
from typing import NamedTuple

import numpy as np

from ...base.compiling import allocating_kernel, inner_kernel
from ...model.settings import Fusion
from ._parcels import STILL, SWITCHED, WAYS, Parcels
from .patches import Patches

_LEAST_LOSS, _LOSSES = 4.0**-5, 11  # the table's values of s, in 1/s, are a factor of 4 apart
_ENOUGH = 48  # pairs of points within the radius, and three times as many for two patches on walls
_ENTRY = 0.25  # of the radius: the first stretch of a path, over which its loss is averaged
NO_ROW = -1


class ParcelPairs(NamedTuple):
    """Each two parcels that can fuse, once, and each parcel with itself."""

    parcels: np.ndarray  # [pair, 2]
    mean_rate: np.ndarray  # eq. 2 in 1/s, over all their pairs of vesicles
    near_rate: np.ndarray  # the same over those within the radius
    row: np.ndarray  # [pair, 2, way]: φ's row, with one side's velocity as it was before that way
    replacement: np.ndarray  # [row, loss]: φ in 1/s


def parcel_pairs(parcels: Parcels, patches: Patches, fusion: Fusion, radius: float) -> ParcelPairs:
    """List the pairs of parcels, and tabulate φ for those that move against each other."""
    first = np.searchsorted(parcels.patch, np.arange(patches.points.shape[1] + 1))
    (i, j), rates = patches.pairs[patches.rates > 0].T, patches.rates[patches.rates > 0]
    held = np.diff(first)
    each = held[i] * held[j]
    pair = np.repeat(np.arange(len(i)), each)
    left, right = np.divmod(np.arange(len(pair)) - (np.cumsum(each) - each)[pair], held[j][pair])
    both = np.column_stack([first[i][pair] + left, first[j][pair] + right])
    kept = (i != j)[pair] | (left <= right)
    both, rates = both[kept], rates[pair][kept]

    needed = parcels.heading[both] != STILL
    needed[:, 0, SWITCHED], needed[:, 1, SWITCHED] = needed[:, :, SWITCHED].any(axis=1), False
    row = np.where(needed, np.cumsum(needed).reshape(needed.shape) - 1, NO_ROW).astype(np.int32)
    near, table = np.empty(len(both)), np.zeros((needed.sum(), _LOSSES), np.float32)
    in_cytosol = patches.sites[0, :, 0] < parcels.elements
    _tabulate(
        (both, row, near, table),
        (parcels.patch, parcels.speed, parcels.heading),
        (patches.points @ (1, 1j), parcels.directions, in_cytosol),
        fusion.distance,
        radius,
    )
    return ParcelPairs(both, rates, np.maximum(fusion.affinity * near, rates), row, table)


@inner_kernel
def replacement_rate(table: np.ndarray, row: int, loss: float) -> float:
    """Return φ in 1/s, for pairs that are lost at this rate."""
    if row == NO_ROW:
        return 0.0
    place = min(math.log(max(loss / _LEAST_LOSS, 1.0)) / math.log(4), _LOSSES - 1.000001)
    below = int(place)
    return table[row, below] + (place - below) * (table[row, below + 1] - table[row, below])


@allocating_kernel
def _tabulate(pairs: tuple, parcels: tuple, patches: tuple, distance: float, radius: float) -> None:
    (both, row, near, table), (patch, speed, heading) = pairs, parcels
    points, directions, in_cytosol = patches
    samples = points.shape[2]
    chosen, kept = np.empty((samples**2, 2), np.int64), np.empty(_LOSSES)
    for k in range(len(both)):
        p, q = both[k]
        i, j = patch[p], patch[q]
        enough = _ENOUGH * (1 if in_cytosol[i] or in_cytosol[j] else 3)
        count, total = _within(points[0, i], points[1, j], distance, radius, enough, chosen)
        near[k] = total / count if count else 1 / (distance + radius)
        for side in range(2):
            for way in WAYS:
                if row[k, side, way] == NO_ROW or not count:
                    continue
                own = directions[heading[p, way if side == 0 else SWITCHED], 0, i]
                other = directions[heading[q, way if side == 1 else SWITCHED], 1, j]
                kept[:] = 0.0
                for m, n in chosen[:count]:
                    apart = points[0, i, m] - points[1, j, n]
                    velocity = speed[p] * own[m] - speed[q] * other[n]
                    _add_path(apart, velocity, distance, radius, near[k], kept)
                for node in range(_LOSSES):
                    share = min(kept[node] / total, 1 - 1e-9)
                    table[row[k, side, way], node] = _LEAST_LOSS * 4.0**node * share / (1 - share)


@inner_kernel
def _within(
    own: np.ndarray, other: np.ndarray, distance: float, radius: float, enough: int, out: np.ndarray
) -> tuple[int, float]:
    """List pairs of points within the radius. Return their number, and their summed proximity."""
    count, total = 0, 0.0
    for shift in range(len(own)):
        for m in range(len(own)):
            n = (7 * m + 5 * shift) % len(own)  # mixes the patches' ordered points
            apart = own[m] - other[n]
            squared = apart.real**2 + apart.imag**2
            if squared <= radius**2:
                out[count, 0], out[count, 1] = m, n
                count, total = count + 1, total + 1 / (distance + math.sqrt(squared))
        if count >= enough:
            break
    return count, total


@inner_kernel
def _add_path(
    apart: complex, velocity: complex, distance: float, radius: float, near: float, kept: np.ndarray
) -> None:
    """Add one pair's exp(−sT), times its proximity, for every s of the table."""
    speed = math.sqrt(velocity.real**2 + velocity.imag**2)
    if speed < 1e-9:
        return
    place = apart * velocity.conjugate() / speed
    along, miss = place.real, max(abs(place.imag), 1e-9)
    entry = -math.sqrt(max(radius**2 - miss**2, 1e-18))
    # Fast fusion happens in a skin that few points would hit, so its mean stands for all of them.
    skin = min(entry + _ENTRY * radius, -entry)
    path = _exposure(max(along, skin), miss, distance) - _exposure(entry, miss, distance)
    lost = max(_LEAST_LOSS * path / (near * speed), 1e-9)
    weight, left = 1 / (distance + math.sqrt(along**2 + miss**2)), math.exp(-lost)
    for node in range(_LOSSES):
        kept[node] += weight * ((1 - left) / lost if along < skin else left)
        lost, left = 4 * lost, (left * left) ** 2 if left > 1e-30 else 0.0


@inner_kernel
def _exposure(along: float, miss: float, distance: float) -> float:
    """The integral of 1 / (distance + r) along a line, from where it passes `miss` µm from 0."""
    apart = math.sqrt(along**2 + miss**2)
    half, bend = along / (apart + miss), (miss - distance) / (miss + distance)
    root = max(math.sqrt(abs(bend)), 1e-9)
    arc = math.atan(root * half) if bend > 0 else math.atanh(root * half)
    return math.asinh(along / miss) - 2 * distance / (miss + distance) * arc / root
