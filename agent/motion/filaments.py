"""The model's field of directions, for the kernels. Coordinates are relative to the MTOC.

Rays and parallel lines are both straight, so a run along one is a single exact move. Which of the
two a cell has is chosen here, and no other kernel asks.
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numba import uint64

from ...base.compiling import inner_kernel, kernel
from ...geometry.cell import Cell
from ..walls.index import WallIndex, spread
from ..walls.moves import first_hit


class FilamentIndex(NamedTuple):
    """The wall edges that a run can meet, by sector around the MTOC."""

    parallel: bool  # whether all filaments run along x, and so share one sector
    sectors: int
    first: np.ndarray  # into `listed`: the edges that stop outward, then inward motion
    listed: np.ndarray


@lru_cache(maxsize=16)
def index_filaments(cell: Cell) -> FilamentIndex:
    """Choose the special case for a cell's filaments, and build its table."""
    sectors, walls = max(1024, 2 * len(cell.walls.part)), cell.walls
    if parallel := not cell.filaments.fan_out:  # the far end, and then the near one
        first, listed = np.arange(3), np.argsort(walls.part, kind="stable")[:2]
    else:
        first, listed = _by_sector(walls.start - cell.mtoc, walls.end - cell.mtoc, sectors)
    return FilamentIndex(parallel, sectors, first.astype(np.uint32), listed.astype(np.uint32))


def _by_sector(start: np.ndarray, end: np.ndarray, sectors: int) -> tuple[np.ndarray, np.ndarray]:
    turn = np.angle((end @ (1, 1j)) / (start @ (1, 1j)))
    ends = np.array([[_bearing(*a), _bearing(*b)] for a, b in zip(start, end, strict=True)])
    span = ((ends[:, 1] - ends[:, 0]) * np.where(turn < 0, -1, 1) + 0.25) % 1 - 0.25
    low = np.where(turn < 0, ends[:, 1], ends[:, 0])
    first, last = (np.floor(at * sectors).astype(int) for at in (low - 1e-6, low + span + 1e-6))
    edge, step = spread(last - first + 1)
    sector = (first[edge] + step) % sectors
    # A bearing of exactly 1 falls in one more sector, which is the first again.
    edge, sector = (
        np.append(edge, edge[sector == 0]),
        np.append(sector, sector[sector == 0] + sectors),
    )
    outward, inward = turn[edge] > -1e-6, turn[edge] < 1e-6
    key = np.append(2 * sector[outward], 2 * sector[inward] + 1)
    order = np.argsort(key, kind="stable")
    listed = np.append(edge[outward], edge[inward])[order]
    return np.searchsorted(key[order], np.arange(2 * sectors + 3)), listed


@kernel
def _bearing(x: float, y: float) -> float:
    """Return a point's direction from the MTOC, from 0 to 1: ordered as the angle, but cheaper."""
    return 0.5 - math.copysign(0.25 + 0.25 * x / (abs(x) + abs(y)), y)


@inner_kernel
def direction(filaments: FilamentIndex, x: float, y: float, sign: float) -> tuple[float, float]:
    """Return the unit vector along the filament: toward its plus end if `sign` is positive."""
    if filaments.parallel:
        return math.copysign(1.0, sign), 0.0
    scale = math.copysign(1 / math.sqrt(x * x + y * y), sign)
    return x * scale, y * scale


@inner_kernel
def minus_end(filaments: FilamentIndex, x: float, y: float) -> tuple[float, float, float]:
    """Return where the filament through a point begins, and the µm from there to the point."""
    return (0.0, y, x) if filaments.parallel else (0.0, 0.0, math.sqrt(x * x + y * y))


@inner_kernel
def turning_length(filaments: FilamentIndex, x: float, y: float) -> float:
    """Return the µm across the filaments over which their direction turns by a radian."""
    return math.inf if filaments.parallel else math.sqrt(x * x + y * y)


@inner_kernel
def run_along(
    filaments: FilamentIndex, walls: WallIndex, x: float, y: float, distance: float
) -> tuple[float, float, float, int]:
    """Run so many µm outward. Return the end, the µm covered, and the edge in the way."""
    sector = 0 if filaments.parallel else int(_bearing(x, y) * filaments.sectors)
    key = uint64(2 * sector + (distance < 0))
    ux, uy = direction(filaments, x, y, distance)
    among = filaments.listed, filaments.first[key], filaments.first[key + uint64(1)]
    free, edge = first_hit(walls, among, x, y, ux, uy, abs(distance))
    return x + free * ux, y + free * uy, free, edge
