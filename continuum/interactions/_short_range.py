"""A convolution whose reach is too short for a grid, as a sparse matrix between nearby sites.

From evenly spread points of each site, steps are taken that follow the reach. Where they end gives
the integral over each pair of sites, however much smaller than an element the reach is.
"""

import math

import numpy as np
import scipy.sparse as sp
import shapely
from scipy.spatial import KDTree
from scipy.stats import qmc

from ...geometry.mesh import Mesh
from .reach import Reach

_STEPS_AN_ELEMENT, _STEPS_A_WALL_FACE = 256, 2048  # for the first fine solve
_POINTS_ON_WALLS = 8  # in the reach's width
_AT_ONCE = 500_000
_BALANCINGS = 8


class ShortRange:
    """It is symmetric, and an even density gives the reach's integral away from the walls."""

    def __init__(self, mesh: Mesh, reach: Reach, coarseness: float) -> None:
        self._mesh, self._reach, walls = mesh, reach, mesh.walls
        in_area, on_walls = (
            2 ** round(math.log2(steps / coarseness))
            for steps in (_STEPS_AN_ELEMENT, _STEPS_A_WALL_FACE)
        )
        inner = self._among_elements(self._ends_of_steps(mesh.nodes[mesh.corners], in_area))
        beside = self._ends_of_steps(walls.ends[:, [0, 1, 1, 0]], on_walls)
        beside = reach.integral * beside @ sp.diags_array(1 / mesh.areas)
        self._matrix = sp.block_array(
            [[inner, beside.T], [beside, self._along_walls(coarseness)]], format="csr"
        )
        self.work = self._matrix.nnz / 200

    def __call__(self, counts: np.ndarray) -> np.ndarray:
        return self._matrix @ counts

    def _ends_of_steps(self, corners: np.ndarray, steps: int) -> sp.csr_array:
        """By quadrilateral or segment, the share of the steps from it that end in each element."""
        found, rng = [], np.random.default_rng(0)
        lattice = qmc.Sobol(4, scramble=False).random(steps // 2)
        for own in np.array_split(corners @ (1, 1j), 1 + len(corners) * steps // _AT_ONCE):
            along, across, far, turn = np.moveaxis(
                (lattice + rng.random((len(own), 1, 4))) % 1, 2, 0
            )
            a, b, c, d = own.T[..., None]
            first, last = a + along * (b - a), d + along * (c - d)
            weight = np.abs(((b - a + across * (c - d - b + a)).conj() * (last - first)).imag)
            weight = np.tile(weight + 1e-200, 2)
            length = np.sqrt(far if self._reach.is_disc else -2 * np.log1p(-far))
            step = self._reach.width * length * np.exp(2j * np.pi * turn)
            ends = np.tile(first + across * (last - first), 2) + np.hstack([step, -step])
            shapely.prepare(cytosol := self._mesh.cell.cytosol)
            inside = shapely.contains_xy(cytosol, ends.real, ends.imag)
            element = self._mesh.locate(ends.real[inside], ends.imag[inside])
            share = (weight / weight.sum(axis=1, keepdims=True))[inside] * (element >= 0)
            places = np.nonzero(inside)[0], element.clip(0)
            found.append(sp.csr_array((share, places), shape=(len(own), len(self._mesh))))
        return sp.vstack(found, format="csr")

    def _among_elements(self, shares: sp.csr_array) -> sp.csr_array:
        """Pool the steps of both ways, and give each element back the share that stays inside."""
        areas, both = self._mesh.areas, sp.coo_array(shares + shares.T)
        both.data = both.data / (1 / areas[both.row] + 1 / areas[both.col])
        wanted, scale = areas * shares.sum(axis=1), np.ones(len(areas))
        for _ in range(_BALANCINGS):
            scale = np.sqrt(scale * wanted / (both @ scale).clip(1e-300))
        sides = sp.diags_array(scale / areas)
        return sp.csr_array(self._reach.integral * sides @ both @ sides)

    def _along_walls(self, coarseness: float) -> sp.csr_array:
        """The mean between each two wall faces, from close points on them."""
        walls, spacing = self._mesh.walls, self._reach.width / _POINTS_ON_WALLS * coarseness**0.5
        each = np.ceil(walls.length / spacing).astype(int)
        face = np.arange(len(each)).repeat(each)
        along = (np.arange(len(face)) - (np.cumsum(each) - each)[face] + 0.5) / each[face]
        points = walls.ends[face, 0] + along[:, None] * np.diff(walls.ends, axis=1)[face, 0]
        gap = (walls.length / each)[face]
        i, j = KDTree(points).query_pairs(self._reach.furthest + spacing, output_type="ndarray").T
        values = self._reach.at(np.hypot(*(points[i] - points[j]).T), (gap[i] + gap[j]) / 2)
        half = sp.csr_array(
            (values / (each[face[i]] * each[face[j]]), (face[i], face[j])), (len(each),) * 2
        )
        return sp.csr_array(
            half + half.T + sp.diags_array(self._reach.at(np.zeros(1), spacing) / each)
        )
