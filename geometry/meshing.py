"""Cut the cytosol into wedges along rays, and the wedges into rings and wall layers.

Drift follows rays, so elements whose sides are rays keep it from leaking sideways. A ray
passes through every vertex of the walls, so the mesh's boundary is the wall itself. Free
vesicles pile up within about 0.1 µm of a wall, so thin layers run parallel to it. They
also run beside the contours on which a model's rates change.
"""

from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from .cell import Cell, is_axon
from .contours import Contour, FoundContour, Spots, cross_contours
from .mesh import Mesh, StripMesh
from .sectors import SectorMesh, sectors_of

_SAME_RAY = 1e-7  # radians
_NEAR_RAY = 1e-4  # radians: no ray is added so near to another
_WIDEST_WEDGE = np.pi / 12
_SAME_NODE = 1e-5  # µm: a contour so near to a wall, or to another, gets no node
_MOST_OBLIQUE = 2.0  # ring spacings that a contour may run along a wedge, and still get a chord
_GRADED_DEPTH = 0.9  # µm from a wall, where the layers reach the ring spacing
MOST_ADDED = 200  # rays for the sake of spots, and nodes on one ray


class _WallPassages(NamedTuple):
    """Each passage of a wall edge through a wedge, sorted by wedge and then outward."""

    wedge: np.ndarray
    first: np.ndarray  # distance from the MTOC on the wedge's first ray
    following: np.ndarray  # and on its next


class Layout(NamedTuple):
    """Where a mesh's edges are wanted. Lengths are in µm."""

    rings: float  # their spacing
    faces: float  # the longest that a wall face may be
    layers: np.ndarray  # the depths of the layers' boundaries, from any wall
    through: np.ndarray  # points that need a ray
    contours: Sequence[Contour | FoundContour] = ()
    narrow: Spots = Spots()  # across the rays
    short: Spots = Spots()  # along them


class _Ray(NamedTuple):
    """The radii of a ray's nodes, and of those among them that lie on contours."""

    nodes: np.ndarray
    crossings: np.ndarray
    kinds: np.ndarray  # of the crossings


def build_mesh(
    cell: Cell, layout: Layout, along: int = 0, across: int = 0, *, sector: bool = False
) -> Mesh:
    """Mesh the cytosol, and halve the elements so many times `along` the rays and `across` them.

    With `sector`, the cell must be an annulus, of which one sector is meshed.
    """
    if is_axon(cell):
        return _strip(cell, layout, along, across)
    angles, walls = _rays(cell, layout, across)
    if sector:
        angles = angles[: len(angles) // sectors_of(cell) + 1]
        walls = _WallPassages(*(values[walls.wedge < len(angles) - 1] for values in walls))
        walls.following[-2:] = walls.first[:2]  # to the last bit, so that the sectors fit together
    ray = np.concatenate([walls.wedge, (walls.wedge + 1) % len(angles)])
    hits = np.unique(ray + 1j * np.concatenate([walls.first, walls.following]))
    by_ray = np.split(hits.imag, np.searchsorted(hits.real, np.arange(1, len(angles))))
    rays = _lay_out_rays(cell, layout, angles, by_ray, along)
    if sector:
        rays[-1] = rays[0]

    wedges, radii = [], []
    has_loops = any(isinstance(one, FoundContour) for one in layout.contours)
    # Going outward in a wedge, the walls take turns to open and to close a stretch of cytosol.
    for wedge, first, following in zip(
        walls.wedge[::2], walls.first.reshape(-1, 2), walls.following.reshape(-1, 2), strict=True
    ):
        sides = _part(rays[wedge], *first), _part(rays[(wedge + 1) % len(angles)], *following)
        chords = _chords_along_contours(*sides, layout.rings, has_loops)
        radii.append(np.column_stack([chords[:-1, 0], chords[1:], chords[:-1, 1]]))
        wedges.append(np.full(len(chords) - 1, wedge))
    kind = SectorMesh if sector else Mesh
    return kind(cell, angles, np.concatenate(wedges), np.concatenate(radii))


def count_elements(
    cell: Cell, spacing: float, grading: float, at_contours: float, more_rays: float = 0.0
) -> float:
    """Estimate the elements of a mesh with this ring spacing in µm, without building it.

    `grading` is as for `layer_depths`, and contours add `at_contours` elements to every wedge.
    """
    at_a_wall = _GRADED_DEPTH * np.log(grading) / spacing
    if is_axon(cell):
        length, width = cell.membrane.max(axis=0) / spacing
        return (length + 2 * at_a_wall + at_contours) * (max(width, 2) + more_rays)
    start, end = cell.walls.start - cell.mtoc, cell.walls.end - cell.mtoc
    rays = len(start) + max(len(start), 0.7 * cell.cytosol.length / spacing) + more_rays
    turn = np.angle((end @ (1, 1j)) / (start @ (1, 1j)))
    depth = (turn * np.hypot(*((start + end) / 2).T)).sum() / (2 * np.pi)
    walls_a_ray = np.abs(turn).sum() / (2 * np.pi)
    return rays * (depth / spacing + walls_a_ray * at_a_wall + at_contours)


def _strip(cell: Cell, layout: Layout, along: int, across: int) -> Mesh:
    length, width = cell.membrane.max(axis=0)
    x = _lay_out_rays(cell, layout, np.zeros(1), [np.array([0, length])], along)[0].nodes
    rows = int(np.ceil(width / layout.faces))
    y, spots = np.linspace(0, width, rows * 2**across + 1), layout.narrow
    if len(spots.points):
        y = _rows_through(width, layout.through[:, 1], layout.faces)
        y = _halved(_graded(y, spots._replace(points=spots.points.imag)), across)
    rows = len(y) - 1
    radii = np.tile(np.column_stack([x[:-1], x[1:], x[1:], x[:-1]]), (rows, 1))
    wedge = np.repeat(np.arange(rows), len(x) - 1)
    return StripMesh(cell, y, wedge, radii)


def _rows_through(width: float, marks: np.ndarray, widest: float) -> np.ndarray:
    """The y of an axon's rays: at its sides, at each of the `marks`, and evenly between them."""
    marks = np.sort(marks[(marks > _SAME_NODE) & (marks < width - _SAME_NODE)])
    ends = [0.0, *marks[np.diff(marks, prepend=0) > _SAME_NODE], width]
    parts = (np.linspace(a, b, int(np.ceil((b - a) / widest)) + 1)[1:] for a, b in pairwise(ends))
    return np.concatenate([[0.0], *parts])


def _graded(nodes: np.ndarray, spots: Spots) -> np.ndarray:
    """Halve the steps between nodes on the real axis, until they are as short as `spots` ask.

    Halving keeps the nodes of neighbouring rays abreast, and so the chords between them square.
    If it would take too many nodes, all steps may be twice as long.
    """
    found, places = nodes, spots.points.real
    while len(found) <= len(nodes) + MOST_ADDED:
        low, high = found[:-1, None], found[1:, None]
        away = np.hypot(np.maximum(low - places, places - high).clip(0), spots.points.imag)
        too_long = np.diff(found) > (spots.size + spots.growth * away).min(axis=1, initial=np.inf)
        if not too_long.any():
            return found
        found = np.sort(np.append(found, (low + high)[too_long] / 2))
    return _graded(nodes, spots.doubled())


def _toward_spots(cell: Cell, angles: np.ndarray, spots: Spots) -> np.ndarray:
    offset = spots.points - complex(*cell.mtoc)
    places = angles[0] + (np.angle(offset) - angles[0]) % (2 * np.pi)
    size = (spots.size / np.abs(offset)).clip(_NEAR_RAY / 4)
    around = Spots.of([(places + turn, size, spots.growth) for turn in (-2 * np.pi, 0, 2 * np.pi)])
    return _graded(np.append(angles, angles[0] + 2 * np.pi), around)[:-1]


def _seen_from_a_ray(cell: Cell, angle: float, layout: Layout) -> Spots:
    """The spots that bear on a ray, in its own frame. An axon's rays all have the same nodes."""
    points, size, growth = layout.short
    offset = (points - complex(*cell.mtoc)) / np.exp(1j * angle)
    offset = offset.real if is_axon(cell) else offset
    near = size + growth * np.abs(offset.imag) < 2 * layout.rings
    return Spots(offset[near], size[near], growth[near])


def _rays(cell: Cell, layout: Layout, halvings: int) -> tuple[np.ndarray, _WallPassages]:
    """A ray through every vertex and each point that needs one, and more for faces and spots."""
    ends = (np.stack([cell.walls.start, cell.walls.end], axis=1) - cell.mtoc) @ (1, 1j)
    direction = np.angle(ends)
    direction[direction > np.pi - _SAME_RAY] -= 2 * np.pi
    angles = np.unique(direction)
    angles = angles[np.diff(angles, prepend=-np.inf) > _SAME_RAY]
    direction = angles[np.searchsorted(angles, direction, side="right") - 1]
    for extra in np.angle((layout.through - cell.mtoc) @ (1, 1j)):
        if np.abs((angles - extra + np.pi) % (2 * np.pi) - np.pi).min() > _NEAR_RAY:
            angles = np.sort(np.append(angles, extra))
    while True:
        walls = _cross(angles, direction, np.abs(ends))
        opening = np.diff(angles, append=angles[0] + 2 * np.pi)[walls.wedge]
        start, end = walls.first + 0j, walls.following * np.exp(1j * opening)
        excess = np.maximum(np.abs(end - start) / layout.faces, opening / _WIDEST_WEDGE)
        worst_first = np.argsort(-excess, kind="stable")
        worst = worst_first[np.unique(walls.wedge[worst_first], return_index=True)[1]]
        added = [
            angles[walls.wedge[k]]
            + np.angle(np.linspace(start[k], end[k], int(np.ceil(excess[k])) + 1)[1:-1])
            for k in worst[excess[worst] > 1 + 1e-9]
        ]
        if not added:
            break
        angles = np.unique(np.concatenate([angles, *added]))
    if len(layout.narrow.points):
        angles = _toward_spots(cell, angles, layout.narrow)
    if halvings or len(layout.narrow.points):
        angles = _halved(np.append(angles, angles[0] + 2 * np.pi), halvings)[:-1]
        walls = _cross(angles, direction, np.abs(ends))
    return angles, walls


def _cross(angles: np.ndarray, direction: np.ndarray, distance: np.ndarray) -> _WallPassages:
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
    return _WallPassages(wedge[order], first[order], following[order])


def layer_depths(spacing: float, grading: float) -> np.ndarray:
    """Return the wall layers' boundaries as depths in µm; thickness grows with depth."""
    count = max(3, round(np.log(grading) * _GRADED_DEPTH / spacing))
    return _GRADED_DEPTH * (grading ** (np.arange(count + 1) / count) - 1) / grading


def _halved(nodes: np.ndarray, times: int) -> np.ndarray:
    """Put a node midway between each two, so many times over."""
    steps = np.diff(nodes)[:, None] * (np.arange(2**times) / 2**times)
    return np.append(nodes[:-1, None] + steps, nodes[-1])


def _lay_out_rays(
    cell: Cell, layout: Layout, angles: np.ndarray, walls: list[np.ndarray], halvings: int
) -> list[_Ray]:
    """Place each ray's nodes, given the radii at which it meets the walls."""
    found, rays = cross_contours(layout.contours, cell.mtoc, angles, walls), []
    for number, own_walls in enumerate(walls):
        anchors, kinds = dict.fromkeys(own_walls.tolist(), layout.layers), {}
        own = found.ray == number
        for radius, kind in zip(found.radius[own].tolist(), found.kind[own].tolist(), strict=True):
            if min(abs(radius - other) for other in anchors) > _SAME_NODE:
                anchors[radius], kinds[radius] = layout.contours[kind // 2].layers, kind
        nodes = _nodes_on_ray(anchors, layout.rings)
        if len(layout.short.points):
            nodes = _graded(nodes, _seen_from_a_ray(cell, angles[number], layout))
        nodes = _halved(nodes, halvings)
        crossings = sorted(kinds)
        rays.append(_Ray(nodes, np.array(crossings), np.array([kinds[r] for r in crossings])))
    return rays


def _nodes_on_ray(anchors: dict[float, np.ndarray], spacing: float) -> np.ndarray:
    """Layers from each wall and contour, and between them rings at whole multiples of the spacing.

    `anchors` gives the layers' depths by the radius that they start from.
    """
    nodes = [np.array([*anchors])]
    for inner, outer in pairwise(sorted(anchors)):
        first, last = (anchors[end][-2] + 0.3 * spacing for end in (inner, outer))
        rings = spacing * np.arange(np.ceil((inner + first) / spacing), (outer - last) / spacing)
        middle = (outer - inner) / 2
        free_depths = (rings[0] - inner, outer - rings[-1]) if len(rings) else (middle, middle)
        below, above = (
            layers[1:][layers[1:] + 0.4 * np.diff(layers) < depth]
            for layers, depth in zip((anchors[inner], anchors[outer]), free_depths, strict=True)
        )
        nodes += [inner + below, outer - above, rings]
    return np.sort(np.concatenate(nodes))


def _part(ray: _Ray, inner: float, outer: float) -> _Ray:
    inside = (ray.crossings > inner) & (ray.crossings < outer)
    return _Ray(_between(ray.nodes, inner, outer), ray.crossings[inside], ray.kinds[inside])


def _between(nodes: np.ndarray, inner: float, outer: float) -> np.ndarray:
    return nodes[(nodes >= inner) & (nodes <= outer)]


def _chords_along_contours(
    first: _Ray, following: _Ray, spacing: float, mutual: bool
) -> np.ndarray:
    """Join the nodes on a wedge's two rays, with a chord on each contour that crosses both.

    A formula's lines may be small loops, so two crossings then must be each other's nearest.
    """
    pairs = [(first.nodes[0], following.nodes[0])]
    for radius, kind in zip(first.crossings, first.kinds, strict=True):
        others = following.crossings
        others = others[(following.kinds == kind) & (others > pairs[-1][1])]
        if len(others) and np.abs(others - radius).min() < _MOST_OBLIQUE * spacing:
            other, alike = (
                others[np.abs(others - radius).argmin()],
                first.crossings[first.kinds == kind],
            )
            if alike[np.abs(alike - other).argmin()] == radius or not mutual:
                pairs.append((radius, other))
    pairs.append((first.nodes[-1], following.nodes[-1]))
    sections = [
        _chords(_between(first.nodes, low[0], high[0]), _between(following.nodes, low[1], high[1]))
        for low, high in pairwise(pairs)
    ]
    return np.vstack([pairs[0], *(section[1:] for section in sections)])


def _chords(first: np.ndarray, following: np.ndarray) -> np.ndarray:
    """Join the nodes on a wedge's two rays: layer to layer, then as squarely as they allow."""
    inner = _shared_layers(first, following)
    outer = _shared_layers(first[inner:][::-1], following[inner:][::-1])
    chords = [(k, k) for k in range(inner + 1)]
    last_i, last_j = len(first) - 1 - outer, len(following) - 1 - outer
    one, other = first.tolist(), following.tolist()
    i = j = inner
    while i < last_i and j < last_j:
        both, own = abs(one[i + 1] - other[j + 1]), abs(one[i + 1] - other[j])
        least = min(both, own, abs(one[i] - other[j + 1]))
        i, j = (i + 1, j + 1) if both == least else (i + 1, j) if own == least else (i, j + 1)
        chords.append((i, j))
    chords += [(k, j) for k in range(i + 1, last_i + 1)]
    chords += [(i, k) for k in range(j + 1, last_j + 1)]
    chords += [(last_i + k, last_j + k) for k in range(1, outer + 1)]
    on_first, on_following = np.array(chords).T
    return np.column_stack([first[on_first], following[on_following]])


def _shared_layers(first: np.ndarray, following: np.ndarray) -> int:
    """How many leading nodes lie at the same depth on both rays."""
    count = min(len(first), len(following))
    same = np.abs(first[:count] - first[0] - following[:count] + following[0]) < 1e-9
    return int(np.argmin(np.append(same, False))) - 1
