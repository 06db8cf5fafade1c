"""Cut the cytosol into wedges along rays, and the wedges into rings and wall layers.

Drift follows rays, so elements whose sides are rays keep it from leaking sideways. A ray
passes through every vertex of the walls, so the mesh's boundary is the wall itself. Free
vesicles pile up within about 0.1 µm of a wall, so thin layers run parallel to it.
"""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from .cell import Cell, is_axon
from .mesh import Mesh, StripMesh

_SAME_RAY = 1e-7  # radians
_NEAR_RAY = 1e-4  # radians: no ray is added so near to another
_WIDEST_WEDGE = np.pi / 12
GRADED_DEPTH = 0.9  # µm from a wall, where the layers reach the ring spacing


class _Crossings(NamedTuple):
    """Each passage of a wall edge through a wedge, sorted by wedge and then outward."""

    wedge: np.ndarray
    first: np.ndarray  # distance from the MTOC on the wedge's first ray
    following: np.ndarray  # and on its next


def build_mesh(cell: Cell, spacing: float, layers: np.ndarray, through: np.ndarray) -> Mesh:
    """Mesh the cytosol with rings `spacing` µm apart, and wall layers at the depths `layers`."""
    if is_axon(cell):
        return _strip(cell, spacing, layers)
    angles, walls = _rays(cell, spacing, through)
    ray = np.concatenate([walls.wedge, (walls.wedge + 1) % len(angles)])
    hits = np.unique(ray + 1j * np.concatenate([walls.first, walls.following]))
    by_ray = np.split(hits.imag, np.searchsorted(hits.real, np.arange(1, len(angles))))
    nodes = [_nodes_on_ray(radii, layers, spacing) for radii in by_ray]

    wedges, radii = [], []
    # Going outward in a wedge, the walls take turns to open and to close a stretch of cytosol.
    for wedge, first, following in zip(
        walls.wedge[::2], walls.first.reshape(-1, 2), walls.following.reshape(-1, 2), strict=True
    ):
        chords = _chords(
            _between(nodes[wedge], *first), _between(nodes[(wedge + 1) % len(angles)], *following)
        )
        radii.append(np.column_stack([chords[:-1, 0], chords[1:], chords[:-1, 1]]))
        wedges.append(np.full(len(chords) - 1, wedge))
    return Mesh(cell, angles, np.concatenate(wedges), np.concatenate(radii))


def _strip(cell: Cell, spacing: float, layers: np.ndarray) -> Mesh:
    length, width = cell.membrane.max(axis=0)
    x, rows = _nodes_on_ray(np.array([0, length]), layers, spacing), int(np.ceil(width / spacing))
    radii = np.tile(np.column_stack([x[:-1], x[1:], x[1:], x[:-1]]), (rows, 1))
    wedge = np.repeat(np.arange(rows), len(x) - 1)
    return StripMesh(cell, np.linspace(0, width, rows + 1), wedge, radii)


def _rays(cell: Cell, longest_face: float, through: np.ndarray) -> tuple[np.ndarray, _Crossings]:
    """A ray through every vertex and each point of `through`, and more to keep wall faces short."""
    ends = (np.stack([cell.walls.start, cell.walls.end], axis=1) - cell.mtoc) @ (1, 1j)
    direction = np.angle(ends)
    direction[direction > np.pi - _SAME_RAY] -= 2 * np.pi
    angles = np.unique(direction)
    angles = angles[np.diff(angles, prepend=-np.inf) > _SAME_RAY]
    direction = angles[np.searchsorted(angles, direction, side="right") - 1]
    for extra in np.angle((through - cell.mtoc) @ (1, 1j)):
        if np.abs((angles - extra + np.pi) % (2 * np.pi) - np.pi).min() > _NEAR_RAY:
            angles = np.sort(np.append(angles, extra))
    while True:
        walls = _cross(angles, direction, np.abs(ends))
        opening = np.diff(angles, append=angles[0] + 2 * np.pi)[walls.wedge]
        start, end = walls.first + 0j, walls.following * np.exp(1j * opening)
        excess = np.maximum(np.abs(end - start) / longest_face, opening / _WIDEST_WEDGE)
        worst_first = np.argsort(-excess, kind="stable")
        worst = worst_first[np.unique(walls.wedge[worst_first], return_index=True)[1]]
        added = [
            angles[walls.wedge[k]]
            + np.angle(np.linspace(start[k], end[k], int(np.ceil(excess[k])) + 1)[1:-1])
            for k in worst[excess[worst] > 1 + 1e-9]
        ]
        if not added:
            return angles, walls
        angles = np.unique(np.concatenate([angles, *added]))


def _cross(angles: np.ndarray, direction: np.ndarray, distance: np.ndarray) -> _Crossings:
    """Intersect edges, given by their ends in polar coordinates, with the rays."""
    clockwise = ((direction[:, 1] - direction[:, 0]) % (2 * np.pi) > np.pi)[:, None]
    direction = np.where(clockwise, direction[:, ::-1], direction)
    distance = np.where(clockwise, distance[:, ::-1], distance)
    ray = np.searchsorted(angles, direction)
    spanned = (ray[:, 1] - ray[:, 0]) % len(angles)
    edge = np.repeat(np.arange(len(ray)), spanned)
    step = np.arange(len(edge)) - np.repeat(np.cumsum(spanned) - spanned, spanned)
    near, far = distance[edge].T
    sweep = (direction[edge, 1] - direction[edge, 0]) % (2 * np.pi)

    def radius(steps: np.ndarray) -> np.ndarray:
        turned = (angles[(ray[edge, 0] + steps) % len(angles)] - direction[edge, 0]) % (2 * np.pi)
        along = np.sin(sweep) / (np.sin(sweep - turned) / near + np.sin(turned) / far)
        return np.select([steps == 0, steps == spanned[edge]], [near, far], along)

    wedge, first, following = (ray[edge, 0] + step) % len(angles), radius(step), radius(step + 1)
    order = np.lexsort((first + following, wedge))
    return _Crossings(wedge[order], first[order], following[order])


def layer_depths(spacing: float, grading: float) -> np.ndarray:
    """Return the wall layers' boundaries as depths in µm; thickness grows with depth."""
    count = max(3, round(np.log(grading) * GRADED_DEPTH / spacing))
    return GRADED_DEPTH * (grading ** (np.arange(count + 1) / count) - 1) / grading


def _nodes_on_ray(walls: np.ndarray, layers: np.ndarray, spacing: float) -> np.ndarray:
    """Layers from each wall, and between them rings at whole multiples of the spacing."""
    nodes = [walls]
    margin = layers[-2] + 0.3 * spacing
    for inner, outer in pairwise(walls):
        rings = spacing * np.arange(np.ceil((inner + margin) / spacing), (outer - margin) / spacing)
        middle = (outer - inner) / 2
        free_depths = (rings[0] - inner, outer - rings[-1]) if len(rings) else (middle, middle)
        below, above = (
            layers[1:][layers[1:] + 0.4 * np.diff(layers) < depth] for depth in free_depths
        )
        nodes += [inner + below, outer - above, rings]
    return np.sort(np.concatenate(nodes))


def _between(nodes: np.ndarray, inner: float, outer: float) -> np.ndarray:
    return nodes[(nodes >= inner) & (nodes <= outer)]


def _chords(first: np.ndarray, following: np.ndarray) -> np.ndarray:
    """Join the nodes on a wedge's two rays: layer to layer, then as squarely as they allow."""
    inner = _shared_layers(first, following)
    outer = _shared_layers(first[inner:][::-1], following[inner:][::-1])
    chords = [(k, k) for k in range(inner + 1)]
    last_i, last_j = len(first) - 1 - outer, len(following) - 1 - outer
    while chords[-1] != (last_i, last_j):
        i, j = chords[-1]
        moves = [(i + 1, j + 1), (i + 1, j), (i, j + 1)]
        allowed = [(i, j) for i, j in moves if i <= last_i and j <= last_j]
        chords.append(min(allowed, key=lambda move: abs(first[move[0]] - following[move[1]])))
    chords += [(last_i + k, last_j + k) for k in range(1, outer + 1)]
    on_first, on_following = np.array(chords).T
    return np.column_stack([first[on_first], following[on_following]])


def _shared_layers(first: np.ndarray, following: np.ndarray) -> int:
    """How many leading nodes lie at the same depth on both rays."""
    count = min(len(first), len(following))
    same = np.abs(first[:count] - first[0] - following[:count] + following[0]) < 1e-9
    return int(np.argmin(np.append(same, False))) - 1
