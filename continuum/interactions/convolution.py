"""Sum a `Reach` over all vesicles, as a mean over each site, without a matrix of all pairs.

Counts are spread on the nodes of an even grid by B-splines, convolved there, and gathered with the
same weights. So what one site feels of another is what that one feels of it, and never negative.
"""

import math
from collections.abc import Iterator
from functools import cached_property
from typing import Protocol

import numpy as np
import scipy.sparse as sp
from scipy import fft

from ...geometry.mesh import Mesh
from ...geometry.sectors import SectorMesh, sectors_of
from ...model import Model
from ...model.meshes import estimate_elements
from ._short_range import ShortRange
from .reach import Reach

_NODES_A_SIGMA, _NODES_A_RADIUS, _NODES_ON_RINGS = 2.5, 6.0, 24.0  # for the first fine solve
_NODES_ACROSS = 24  # the cell, at least
_NODES_AN_ELEMENT, _FEW_NODES = 30, 60_000  # a grid with more is slower than `ShortRange`
_SUBDIVISIONS = 12  # of a grid's square, for the share of it that a disc covers
_POINTS_AT_ONCE = 200_000
_NODES_A_STEP = 8  # that take about as long as one unknown's time step


class Convolution(Protocol):
    """One reach on one mesh."""

    work: float  # of one call, as so many unknowns' time steps

    def __call__(self, counts: np.ndarray) -> np.ndarray:
        """Return each site's mean of the sum over the vesicles, from their counts by site."""


def convolution(model: Model, mesh: Mesh, reach: Reach, coarseness: float) -> Convolution:
    """Choose the method. Its error grows as the square of `coarseness`."""
    if isinstance(mesh, SectorMesh):
        return OnRings(mesh, reach, coarseness)
    if grid_nodes(model, reach):
        return OnSquares(mesh, reach, _spacing(model, reach, coarseness))
    return ShortRange(mesh, reach, coarseness)


def _spacing(model: Model, reach: Reach, coarseness: float) -> float:
    """The grid's, in µm. The error is of fourth order in it for a Gaussian."""
    left, bottom, right, top = model.cell.cytosol.bounds
    widest = max(right - left, top - bottom) / _NODES_ACROSS
    if reach.is_disc:
        return min(reach.width / _NODES_A_RADIUS, widest) * coarseness
    return min(reach.width / _NODES_A_SIGMA, widest) * math.sqrt(coarseness)


def grid_nodes(model: Model, reach: Reach, coarseness: float = 1.0) -> float:
    """Return about how many nodes the grid has, or 0 if the reach is too short for one."""
    left, bottom, right, top = model.cell.cytosol.bounds
    first, now = (
        (right - left) * (top - bottom) / _spacing(model, reach, own) ** 2
        for own in (1.0, coarseness)
    )
    return now * (first <= max(_NODES_AN_ELEMENT * estimate_elements(model), _FEW_NODES))


class OnGrid:
    """The transfers between a mesh and a grid, whose first node is at 0 of `_coordinates`."""

    def __init__(self, mesh: Mesh, spacing: float, shape: tuple[int, ...], is_cubic: bool) -> None:
        self._mesh, self._spacing, self._shape, self._is_cubic = mesh, spacing, shape, is_cubic
        sites = len(mesh) + len(mesh.walls.face)
        self._gather = sp.csr_array((sites, math.prod(shape)))
        for site, points, share in _gauss_points(mesh, spacing):
            self._gather += self._weights(points, site, share, sites)
        self.work = (math.prod(shape) + self._gather.nnz / 20) / _NODES_A_STEP

    def _coordinates(self, points: np.ndarray) -> list[np.ndarray]:
        """By axis of the grid, in µm, for points that are given as x + iy."""
        raise NotImplementedError

    def _convolved(self, counts: np.ndarray) -> np.ndarray:
        raise NotImplementedError

    def _weights(
        self, points: np.ndarray, row: np.ndarray, share: np.ndarray, rows: int, slope: int = -1
    ) -> sp.csr_array:
        """By row and node, the splines' values at the points, or their `slope` along an axis."""
        node, weight = np.zeros((len(points), 1), int), share[:, None]
        for axis, place in enumerate(self._coordinates(points)):
            own, values = _splines(place / self._spacing, self._is_cubic, axis == slope)
            node = (node[:, :, None] * self._shape[axis] + own[:, None]).reshape(len(points), -1)
            weight = (weight[:, :, None] * values[:, None]).reshape(len(points), -1)
        entries = weight.ravel(), (row.repeat(node.shape[1]), node.ravel())
        return sp.csr_array(entries, shape=(rows, math.prod(self._shape)))

    def __call__(self, counts: np.ndarray) -> np.ndarray:
        return self.on_sites(self.on_nodes(counts))

    def on_nodes(self, counts: np.ndarray) -> np.ndarray:
        """Return the splines' coefficients for the sum over these counts by site."""
        return self._convolved((self._gather.T @ counts).reshape(self._shape)).ravel()

    def on_sites(self, coefficients: np.ndarray) -> np.ndarray:
        """Return each site's mean."""
        return self._gather @ coefficients

    def slope(self, coefficients: np.ndarray) -> np.ndarray:
        """Return the mean gradient on each face, as x + iy."""
        return np.sum([unit * (matrix @ coefficients) for unit, matrix in self._slopes], axis=0)

    def _units(self, points: np.ndarray) -> list:
        """By axis of the grid, its direction at these points."""
        return [1, 1j]

    @cached_property
    def _slopes(self) -> list[tuple[np.ndarray, sp.csr_array]]:
        start, end = (self._mesh.nodes @ (1, 1j))[self._mesh.faces.nodes].T
        points = (start + np.outer(0.5 + np.array([-1, 1]) / math.sqrt(12), end - start)).ravel()
        face, half = np.tile(np.arange(len(start)), 2), np.full(len(points), 0.5 / self._spacing)
        return [
            (unit, self._weights(points, face, half, len(start), axis))
            for axis, unit in enumerate(self._units((start + end) / 2))
        ]


class OnSquares(OnGrid):
    """A Cartesian grid over the whole cell, with fast Fourier transforms."""

    def __init__(self, mesh: Mesh, reach: Reach, spacing: float) -> None:
        self._corner = mesh.nodes.min(axis=0) - 2 * spacing
        shape = (np.ptp(mesh.nodes, axis=0) / spacing).astype(int) + 6
        super().__init__(mesh, spacing, tuple(shape.tolist()), not reach.is_disc)
        half = np.minimum(math.ceil(reach.furthest / spacing) + 1, shape - 1)
        x, y = np.meshgrid(*(spacing * np.arange(-k, k + 1) for k in half), indexing="ij")
        if reach.is_disc:
            offsets = spacing * ((np.arange(_SUBDIVISIONS) + 0.5) / _SUBDIVISIONS - 0.5)
            parts = (np.hypot(x + dx, y + dy) for dx in offsets for dy in offsets)
            kernel = sum((reach.at(apart, spacing / _SUBDIVISIONS) for apart in parts), 0 * x)
            kernel /= _SUBDIVISIONS**2
        else:  # each of the two transfers adds a variance of a third of the spacing's square
            narrower = reach._replace(width=math.sqrt(reach.width**2 - 2 / 3 * spacing**2))
            kernel = narrower.at(np.hypot(x, y), 0.0)
        self._padded = [fft.next_fast_len(int(n), real=True) for n in shape + half]
        wrapped = np.zeros(self._padded)
        np.add.at(wrapped, np.ix_(*(np.arange(-k, k + 1) for k in half)), kernel)
        self._spectrum = fft.rfft2(wrapped).real

    def _coordinates(self, points: np.ndarray) -> list[np.ndarray]:
        return [points.real - self._corner[0], points.imag - self._corner[1]]

    def _convolved(self, counts: np.ndarray) -> np.ndarray:
        found = fft.irfft2(fft.rfft2(counts, self._padded) * self._spectrum, self._padded)
        return found[: self._shape[0], : self._shape[1]]


class OnRings(OnGrid):
    """A grid of radii, for a sector that holds all vesicles of an annulus."""

    def __init__(self, mesh: Mesh, reach: Reach, coarseness: float) -> None:
        low, high = mesh.chord_radii.min(), mesh.radii.max()
        spacing = min(reach.width, high - low, 2 * low) / _NODES_ON_RINGS * coarseness
        self._first, count = low - 2 * spacing, int((high - low) / spacing) + 6
        super().__init__(mesh, spacing, (count,), True)
        radii, half = self._first + spacing * np.arange(count), reach.furthest / spacing + 1
        offsets = range(-min(int(half), count - 1), min(int(half), count - 1) + 1)
        # A disc's mean rises from 0 as a square root, which the nodes alone would sum poorly.
        shifts = ((np.arange(8) + 0.5) / 8 - 0.5 if reach.is_disc else np.zeros(1))[:, None]
        shifts = shifts * spacing / 2
        bands = [
            reach.between_rings(radii[: count - abs(k)] - shifts, radii[abs(k) :] + shifts).mean(0)
            for k in offsets
        ]
        self._matrix = sp.diags_array(bands, offsets=offsets, format="csr")

    def _coordinates(self, points: np.ndarray) -> list[np.ndarray]:
        return [np.abs(points - self._mesh.cell.mtoc @ (1, 1j)) - self._first]

    def _units(self, points: np.ndarray) -> list:
        return [np.exp(1j * np.angle(points - self._mesh.cell.mtoc @ (1, 1j)))]

    def _convolved(self, counts: np.ndarray) -> np.ndarray:
        return self._matrix @ counts


def is_round_for(model: Model, reach: Reach) -> bool:
    """Tell whether an annulus's polygons are circles, as far as a reach can tell."""
    sectors, radius = (
        sectors_of(model.cell),
        math.sqrt(model.cell.cytosol.convex_hull.area / math.pi),
    )
    return sectors >= 64 and radius * (1 - math.cos(math.pi / sectors)) < reach.width / 50


def _splines(place: np.ndarray, is_cubic: bool, is_slope: bool) -> tuple[np.ndarray, np.ndarray]:
    """By point, the nodes around it and their weights. `place` is in units of the spacing."""
    below = np.floor(place).astype(int)[:, None]
    f, g = place - below[:, 0], 1 - place + below[:, 0]
    if not is_cubic:
        return below + np.arange(2), np.column_stack([g, f])
    if is_slope:
        weights = [-3 * g**2, (9 * f - 12) * f, (12 - 9 * g) * g, 3 * f**2]
    else:
        weights = [g**3, 4 + (3 * f - 6) * f**2, 4 + (3 * g - 6) * g**2, f**3]
    return below + np.arange(-1, 3), np.column_stack(weights) / 6


def _gauss_points(mesh: Mesh, spacing: float) -> Iterator[tuple[np.ndarray, ...]]:
    """Yield batches of sites, points as x + iy, and each point's share of its site."""
    corners = np.vstack([mesh.nodes[mesh.corners], mesh.walls.ends[:, [0, 1, 1, 0]]]) @ (1, 1j)
    sides = np.abs(corners - np.roll(corners, -1, axis=1))
    lengths = np.maximum(sides[:, :2], sides[:, 2:]) / spacing
    lengths[:, 1] *= not isinstance(mesh, SectorMesh)
    # A piece of up to one and a half spacings gets two points, and a very short one its middle.
    counts = np.where(lengths < 0.1, 1, 2 * np.ceil(lengths / 1.5)).astype(int)
    batch = np.cumsum(counts.prod(axis=1)) // _POINTS_AT_ONCE
    for own in np.split(np.arange(len(batch)), np.flatnonzero(np.diff(batch)) + 1):
        each = counts[own].prod(axis=1)
        site = own.repeat(each)
        number = np.arange(len(site)) - (np.cumsum(each) - each).repeat(each)
        along, across = (
            np.where(n > 1, (k // 2 * 2 + 1 + (2 * (k % 2) - 1) / math.sqrt(3)) / n, 0.5)
            for k, n in zip(np.divmod(number, counts[site, 1]), counts[site].T, strict=True)
        )
        a, b, c, d = corners[site].T
        first, last = a + along * (b - a), d + along * (c - d)
        area = np.abs(((b - a + across * (c - d - b + a)).conj() * (last - first)).imag)
        weight = np.where(site < len(mesh), area + 1e-300, 1.0)
        yield site, first + across * (last - first), weight / np.bincount(site, weight)[site]
