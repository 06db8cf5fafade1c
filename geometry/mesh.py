"""A mesh of the cytosol whose elements lie between rays from the MTOC."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import shapely

from ..base.compiling import kernel
from .cell import Cell, is_axon

# An element's corners, anticlockwise: on its first ray, then on the next.
INNER_FIRST, OUTER_FIRST, OUTER_NEXT, INNER_NEXT = range(4)
# Side k runs from corner k to corner k + 1.
FIRST_RAY, OUTER_CHORD, NEXT_RAY, INNER_CHORD = range(4)

_ON_MESH = 1e-3  # µm: a point this near to an element counts as in it


class Faces(NamedTuple):
    """The elements' sides, each once. `other` is −1 on a wall; `of_element` is −1 for none."""

    nodes: np.ndarray
    owner: np.ndarray
    other: np.ndarray
    side: np.ndarray  # which of the owner's sides the face is
    of_element: np.ndarray


class WallFaces(NamedTuple):
    """The faces of the mesh that lie on a wall, each with the element behind it."""

    face: np.ndarray
    element: np.ndarray
    part: np.ndarray
    blocks: np.ndarray  # +1 where outward motion stalls, −1 where inward does, 0 along a ray
    length: np.ndarray
    ends: np.ndarray  # wall, end, xy


@dataclass(frozen=True, eq=False)
class Mesh:
    """Convex quadrilaterals and triangles, sorted by wedge and then outward.

    Wedge k lies between the rays at `angles[k]` and `angles[k + 1]`. `radii` holds each
    element's four corners as distances from the MTOC; a triangle has two that are equal.
    """

    cell: Cell
    angles: np.ndarray
    wedge: np.ndarray
    radii: np.ndarray

    def __len__(self) -> int:
        return len(self.wedge)

    @cached_property
    def opening(self) -> np.ndarray:
        """The angle of each element's wedge."""
        return np.diff(self.angles, append=self.angles[0] + 2 * np.pi)[self.wedge]

    def girth(self, radius: np.ndarray) -> np.ndarray:
        """A wedge's width, in µm, at these distances from the MTOC, over its opening."""
        return radius

    @cached_property
    def _topology(self) -> tuple[np.ndarray, np.ndarray]:
        ray = (self.wedge[:, None] + np.array([0, 0, 1, 1])) % len(self.angles)
        polar, corners = np.unique((ray + 1j * self.radii).ravel(), return_inverse=True)
        offset = polar.imag * np.exp(1j * self.angles[polar.real.astype(int)])
        return np.column_stack([offset.real, offset.imag]), corners.reshape(-1, 4)

    @cached_property
    def nodes(self) -> np.ndarray:
        return self._topology[0] + self.cell.mtoc

    @property
    def corners(self) -> np.ndarray:
        """Each element's four nodes, anticlockwise; a triangle repeats one."""
        return self._topology[1]

    @cached_property
    def _halves(self) -> np.ndarray:
        """Areas of the two triangles on the diagonal from corner 0 to corner 2."""
        a, b, c, d = self.radii.T
        return np.column_stack([(b - a) * c, (c - d) * a]) * np.sin(self.opening)[:, None] / 2

    @cached_property
    def areas(self) -> np.ndarray:
        return self._halves.sum(axis=1)

    @cached_property
    def centroids(self) -> np.ndarray:
        points = self.nodes[self.corners]
        centres = np.stack([points[:, :3].mean(axis=1), points[:, [0, 2, 3]].mean(axis=1)], 1)
        return (centres * (self._halves / self.areas[:, None])[..., None]).sum(axis=1)

    @cached_property
    def chord_radii(self) -> np.ndarray:
        """Where each element's inner and outer chord cross the middle ray of its wedge."""
        first, following = self.radii[:, [0, 1]], self.radii[:, [3, 2]]
        return 2 * first * following * np.cos(self.opening / 2)[:, None] / (first + following)

    @cached_property
    def faces(self) -> Faces:
        start, end = self.corners.ravel(), np.roll(self.corners, -1, axis=1).ravel()
        sides = np.flatnonzero(start != end)
        key = (np.minimum(start, end) * len(self.nodes) + np.maximum(start, end))[sides]
        _, first, face = np.unique(key, return_index=True, return_inverse=True)
        owned = sides[first]
        other = np.full(len(owned), -1)
        second = sides != owned[face]
        other[face[second]] = sides[second] // 4
        of_element = np.full(start.shape, -1)
        of_element[sides] = face
        nodes = np.column_stack([start[owned], end[owned]])
        return Faces(nodes, owned // 4, other, owned % 4, of_element.reshape(-1, 4))

    @cached_property
    def walls(self) -> WallFaces:
        face = np.flatnonzero(self.faces.other < 0)
        ends = self.nodes[self.faces.nodes[face]]
        edge = shapely.STRtree(self.cell.walls.lines()).nearest(shapely.points(ends.mean(axis=1)))
        return WallFaces(
            face=face,
            element=self.faces.owner[face],
            part=self.cell.walls.part[edge],
            blocks=np.array([0, 1, 0, -1])[self.faces.side[face]],
            length=np.hypot(*(ends[:, 1] - ends[:, 0]).T),
            ends=ends,
        )

    def neighbour(self, side: int) -> np.ndarray:
        """The element across one side of each element, or −1."""
        face = self.faces.of_element[:, side]
        owner, other = self.faces.owner[face], self.faces.other[face]
        return np.where(face < 0, -1, np.where(owner == np.arange(len(self)), other, owner))

    def polygons(self) -> np.ndarray:
        return shapely.polygons(self.nodes[self.corners])

    def quadrature(self, order: int) -> tuple[np.ndarray, np.ndarray]:
        """`order`² evenly spread points in each element, and each one's share of its area."""
        steps = (np.arange(order) + 0.5) / order
        out, across = (grid.ravel() for grid in np.meshgrid(steps, steps))
        shape = np.array(
            [(1 - out) * (1 - across), out * (1 - across), out * across, (1 - out) * across]
        )
        a, b, c, d = self.radii.T[:, :, None]
        first, following = self.girth(a + out * (b - a)), self.girth(d + out * (c - d))
        weight = (1 - across) * (b - a) * following + across * (c - d) * first
        points = np.einsum("kq,ekx->eqx", shape, self.nodes[self.corners])
        return points, weight / weight.sum(axis=1, keepdims=True)

    def locate(self, x: np.ndarray, y: np.ndarray) -> np.ndarray:
        """The element that holds each point, or −1 outside the cytosol."""
        dx, dy = x - self.cell.mtoc[0], y - self.cell.mtoc[1]
        radius = np.hypot(dx, dy)
        angle = self.angles[0] + (np.arctan2(dy, dx) - self.angles[0]) % (2 * np.pi)
        wedge = np.searchsorted(self.angles, angle, side="right") - 1
        bounds = np.searchsorted(self.wedge, np.arange(len(self.angles) + 1))
        found, turned = np.empty_like(wedge), angle - self.angles[wedge]
        _search_wedges(bounds, self.opening, 1 / self.radii, wedge, turned, radius, found)
        return self._or_behind_a_wall(found, found >= 0, x, y)

    def _or_behind_a_wall(
        self, found: np.ndarray, inside: np.ndarray, x: np.ndarray, y: np.ndarray
    ) -> np.ndarray:
        element = np.where(inside, found, -1)
        missed = np.flatnonzero(~inside)
        if len(missed):  # rounding may have put them just past a wall
            wall = self.nearest_wall(x[missed], y[missed])
            element[missed] = np.where(wall >= 0, self.walls.element[wall], -1)
        return element

    def nearest_wall(self, x: np.ndarray, y: np.ndarray) -> np.ndarray:
        """The wall face that each point lies on, or −1."""
        tree = shapely.STRtree(shapely.linestrings(self.walls.ends))
        point, nearest = tree.query_nearest(shapely.points(x, y), _ON_MESH, all_matches=False)
        wall = np.full(len(x), -1)
        wall[point] = nearest
        return wall

    def uniform_points(self, element: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """A random point in each of these elements."""
        second_half = rng.random(len(element)) * self.areas[element] > self._halves[element, 0]
        triangle = np.where(second_half[:, None], [0, 2, 3], [0, 1, 2])
        corners = self.nodes[self.corners[element[:, None], triangle]]
        return np.einsum("pk,pkx->px", rng.dirichlet(np.ones(3), len(element)), corners)

    def coarsened(self, parent: np.ndarray) -> "Mesh":
        """The mesh that `refined` made this one from."""
        quarters = np.argsort(parent, kind="stable").reshape(-1, 4)
        radii = self.radii[quarters[:, [0, 1, 3, 2]], np.arange(4)]
        return type(self)(self.cell, self.angles[::2], self.wedge[quarters[:, 0]] // 2, radii)

    def refined(self) -> tuple["Mesh", np.ndarray]:
        """This mesh with every element cut in four, and each new element's parent."""
        a, b, c, d = self.radii.T
        inner, outer = self.chord_radii.T
        first, middle, following = (a + b) / 2, (inner + outer) / 2, (c + d) / 2
        quarters = (
            (a, first, middle, inner),
            (first, b, outer, middle),
            (inner, middle, following, d),
            (middle, outer, c, following),
        )
        return self._in_halved_wedges(quarters, [0, 0, 1, 1])

    def with_halved_wedges(self) -> tuple["Mesh", np.ndarray]:
        """This mesh with a ray through the middle of every wedge, and each new element's parent."""
        (a, b, c, d), (inner, outer) = self.radii.T, self.chord_radii.T
        return self._in_halved_wedges(((a, b, outer, inner), (inner, outer, c, d)), [0, 1])

    def _in_halved_wedges(self, parts: tuple, half: list[int]) -> tuple["Mesh", np.ndarray]:
        """`parts` has the corners' radii of each part of the elements, and `half` its wedge."""
        radii = np.array(parts).transpose(2, 0, 1).reshape(-1, 4)
        wedge = (2 * self.wedge[:, None] + np.array(half)).ravel()
        order = np.argsort(wedge, kind="stable")
        return type(self)(self.cell, self._halved(), wedge[order], radii[order]), order // len(half)

    def _halved(self) -> np.ndarray:
        between = self.angles + np.diff(self.angles, append=self.angles[0] + 2 * np.pi) / 2
        return np.column_stack([self.angles, between]).ravel()


@kernel
def _search_wedges(
    bounds: np.ndarray,
    opening: np.ndarray,
    inverse_radii: np.ndarray,
    wedge: np.ndarray,
    turned: np.ndarray,
    radius: np.ndarray,
    found: np.ndarray,
) -> None:
    """Find each point's element, or −1, from its wedge, its angle within that, and its radius."""
    for k in range(len(found)):
        low, high = bounds[wedge[k]], bounds[wedge[k] + 1] - 1
        # A straight chord's inverse radius is this mix of those at its two ends.
        to_first = math.sin(opening[low] - turned[k]) / math.sin(opening[low])
        to_next = math.sin(turned[k]) / math.sin(opening[low])
        while low < high:
            middle = (low + high + 1) // 2
            own = inverse_radii[middle]
            beyond = radius[k] >= 1 / (to_first * own[INNER_FIRST] + to_next * own[INNER_NEXT])
            low, high = (middle, high) if beyond else (low, middle - 1)
        own = inverse_radii[low]
        inner = 1 / (to_first * own[INNER_FIRST] + to_next * own[INNER_NEXT])
        outer = 1 / (to_first * own[OUTER_FIRST] + to_next * own[OUTER_NEXT])
        found[k] = low if inner <= radius[k] <= outer else -1


class StripMesh(Mesh):
    """The rectangles of an axon. `angles` holds the y of its parallel rays, and `radii` their x."""

    @cached_property
    def opening(self) -> np.ndarray:
        """The width of each element, in µm."""
        return np.diff(self.angles)[self.wedge]

    def girth(self, radius: np.ndarray) -> np.ndarray:
        """Parallel rays are equally far apart everywhere."""
        return np.ones_like(radius)

    @cached_property
    def _topology(self) -> tuple[np.ndarray, np.ndarray]:
        y = self.angles[self.wedge[:, None] + np.array([0, 0, 1, 1])]
        points, corners = np.unique((self.radii + 1j * y).ravel(), return_inverse=True)
        return np.column_stack([points.real, points.imag]) - self.cell.mtoc, corners.reshape(-1, 4)

    @cached_property
    def _halves(self) -> np.ndarray:
        return np.outer((self.radii[:, 1] - self.radii[:, 0]) * self.opening, [0.5, 0.5])

    @cached_property
    def chord_radii(self) -> np.ndarray:
        """The x of each element's two ends."""
        return self.radii[:, :2]

    def locate(self, x: np.ndarray, y: np.ndarray) -> np.ndarray:
        """The element that holds each point, or −1 outside the axon."""
        ends = np.unique(self.radii)
        column, row = np.searchsorted(ends, x) - 1, np.searchsorted(self.angles, y) - 1
        inside = (column >= 0) & (x <= ends[-1]) & (row >= 0) & (y <= self.angles[-1])
        return self._or_behind_a_wall(row * (len(ends) - 1) + column, inside, x, y)

    def _halved(self) -> np.ndarray:
        return np.sort(np.append(self.angles, (self.angles[1:] + self.angles[:-1]) / 2))


def mesh_in(cell: Cell, angles: np.ndarray, wedge: np.ndarray, radii: np.ndarray) -> Mesh:
    """Return the kind of mesh that this cell has, from its stored arrays."""
    return (StripMesh if is_axon(cell) else Mesh)(cell, angles, wedge, radii)
