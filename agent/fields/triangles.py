"""The cell's mesh in triangles, on which the agents' fields are linear. Lengths are in µm."""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp
import shapely
from numba import uint64

from ...base.compiling import inner_kernel
from ...base.errors import InputError
from ...geometry.cell import Cell, is_axon
from ...geometry.meshing import Layout, build_mesh

_FACES = 1.5  # ring spacings: the longest wall face
_STRAY = 0.01  # ring spacings: how far the mesh's boundary may lie from a wall
_MOST_SQUARES = 300_000


class TriangleIndex(NamedTuple):
    """Lists the triangles that meet each square of a grid. Points are relative to the MTOC."""

    corners: np.ndarray  # by triangle, its three nodes
    planes: np.ndarray  # by triangle and corner, the a, b, c of that corner's share a·x + b·y + c
    left: float
    bottom: float
    per_pitch: float
    columns: int
    first: np.ndarray  # by square, and one more: into `listed`
    listed: np.ndarray


NO_TRIANGLES = TriangleIndex(
    np.zeros((0, 3), np.uint32),
    np.zeros((0, 3, 3)),
    *(0.0, 0.0, 0.0, 0),
    *np.zeros((2, 0), np.uint32),
)


class Triangles:
    """Linear finite elements. `masses` is the area that each node stands for."""

    def __init__(self, cell: Cell, spacing: float) -> None:
        layout = Layout(spacing, _FACES * spacing, np.array([0.0, spacing]), np.empty((0, 2)))
        mesh = build_mesh(_thinned(cell, _STRAY * spacing), layout)
        self.nodes, quads = mesh.nodes - cell.mtoc, mesh.corners
        diagonals = np.linalg.norm(self.nodes[quads[:, :2]] - self.nodes[quads[:, 2:]], axis=2)
        quads = np.where(diagonals[:, :1] < diagonals[:, 1:], quads, np.roll(quads, 1, axis=1))
        corners = np.vstack([quads[:, [0, 1, 2]], quads[:, [2, 3, 0]]])
        frames = np.dstack([self.nodes[corners], np.ones(corners.shape)])
        areas = np.abs(np.linalg.det(frames)) / 2
        kept = (corners != np.roll(corners, 1, axis=1)).all(axis=1) & (areas > 1e-13)
        areas *= cell.cytosol.area / areas[kept].sum()
        used, numbers = np.unique(corners[kept], return_inverse=True)
        self.nodes, self.corners, self.areas = self.nodes[used], numbers.reshape(-1, 3), areas[kept]
        self.masses = np.bincount(self.corners.ravel(), np.repeat(self.areas / 3, 3))
        self.index = self._indexed(
            np.linalg.inv(frames[kept]).swapaxes(1, 2), 1.5 * _STRAY * spacing
        )

    def _indexed(self, planes: np.ndarray, margin: float) -> TriangleIndex:
        extent = np.ptp(self.nodes, axis=0)
        pitch = math.sqrt(max(self.areas.mean() / 4, extent.prod() / _MOST_SQUARES))
        origin, (columns, rows) = (
            self.nodes.min(axis=0) - margin,
            (extent + 2 * margin) // pitch + 1,
        )
        low = origin + pitch * np.indices((int(rows), int(columns)))[::-1].reshape(2, -1).T
        tree = shapely.STRtree(shapely.polygons(self.nodes[self.corners]))
        square, listed = tree.query(
            shapely.box(*(low - margin).T, *(low + pitch + margin).T), "intersects"
        )
        return TriangleIndex(
            self.corners.astype(np.uint32),
            np.ascontiguousarray(planes),
            float(origin[0]),
            float(origin[1]),
            1 / pitch,
            int(columns),
            np.searchsorted(square, np.arange(len(low) + 1)).astype(np.uint32),
            listed.astype(np.uint32),
        )

    def samples(self, cuts: int) -> tuple[np.ndarray, sp.csr_array]:
        """Return `cuts`² points in each triangle, and the matrix from them to each node's mean.

        That mean is weighted by the node's share, so that the sum over the masses is kept.
        """
        i, j = np.indices((cuts, cuts)).reshape(2, -1)
        upright = np.column_stack([i, j])[i + j < cuts] + 1 / 3
        shares = np.vstack([upright, np.column_stack([i, j])[i + j < cuts - 1] + 2 / 3]) / cuts
        shares = np.column_stack([shares, 1 - shares.sum(axis=1)])
        points = (shares @ self.nodes[self.corners]).reshape(-1, 2)
        node = np.repeat(self.corners, len(shares), axis=0).ravel()
        weights = (self.areas[:, None, None] * shares).ravel() / (len(shares) * self.masses[node])
        return points, sp.csr_array((weights, (node, np.arange(len(node)) // 3)))

    def stiffness(self, diffusion: np.ndarray) -> sp.csc_array:
        """Return the matrix of −∇·(D∇c) times the masses, for D in µm²/s by triangle."""
        slopes = self.index.planes[..., :2]
        entries = (diffusion * self.areas)[:, None, None] * (slopes @ slopes.swapaxes(1, 2))
        rows, columns = np.repeat(self.corners, 3, axis=1), np.tile(self.corners, 3)
        matrix = sp.csc_array((entries.ravel(), (rows.ravel(), columns.ravel())))
        return sp.csc_array(matrix - sp.diags_array(matrix.sum(axis=0)))  # so nothing is lost


def _thinned(cell: Cell, tolerance: float) -> Cell:
    """Every vertex costs a ray, and those of a smooth wall lie far closer than fields need."""
    rings = (shapely.Polygon(own).simplify(tolerance) for own in (cell.membrane, cell.nucleus))
    membrane, nucleus = (shapely.get_coordinates(ring)[:-1] for ring in rings)
    try:
        return cell if is_axon(cell) else Cell.restored(membrane, nucleus, cell.mtoc, cell.source)
    except InputError:  # the walls all but touch
        return cell


@lru_cache(maxsize=4)
def triangles_of(cell: Cell, spacing: float) -> Triangles:
    """Return a cell's triangles, between rings that are `spacing` µm apart."""
    return Triangles(cell, spacing)


@inner_kernel
def triangle_at(index: TriangleIndex, x: float, y: float) -> int:
    """Return the triangle that holds a point of the cytosol, or misses it by the least."""
    row, column = int((y - index.bottom) * index.per_pitch), int((x - index.left) * index.per_pitch)
    square, best, depth = uint64(row * index.columns + column), 0, -math.inf
    for k in range(index.first[square], index.first[square + uint64(1)]):
        planes, least = index.planes[index.listed[k]], math.inf
        for corner in range(3):
            least = min(least, planes[corner, 0] * x + planes[corner, 1] * y + planes[corner, 2])
        if least > depth:
            best, depth = int(np.int64(index.listed[k])), least
            if depth >= 0:
                break
    return best


@inner_kernel
def value_at(
    index: TriangleIndex, values: np.ndarray, triangle: int, x: float, y: float
) -> tuple[float, float, float]:
    """Return a field and its slopes at a point of a triangle, from its `values` by node."""
    planes, by_x, by_y, level = index.planes[uint64(triangle)], 0.0, 0.0, 0.0
    base = values[index.corners[uint64(triangle), 0]]
    for corner in range(1, 3):
        rise = values[index.corners[uint64(triangle), corner]] - base
        by_x, by_y = by_x + rise * planes[corner, 0], by_y + rise * planes[corner, 1]
        level += rise * planes[corner, 2]
    return base + level + by_x * x + by_y * y, by_x, by_y
