"""Lines that a mesh should have edges on, and where its rays cross them."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from .distances import distances

_SEARCH_STEP = 0.1  # µm along a ray; a contour that it only grazes for less is passed over
_MOST_SAMPLES = 2000  # on one ray
_BISECTIONS = 40


class Contour(NamedTuple):
    """The points `distance` µm from some edges, and the depths in µm of the layers beside them."""

    edges: np.ndarray  # by edge, end and xy
    distance: float
    layers: np.ndarray


class FoundContour(NamedTuple):
    """Any other line, and its layers.

    `crossings` takes the starts and the ends of segments as x + iy. It returns rows of a segment, a
    point where that crosses the line, and which way it does.
    """

    crossings: Callable[[np.ndarray, np.ndarray], tuple[np.ndarray, np.ndarray, np.ndarray]]
    layers: np.ndarray


class Spots(NamedTuple):
    """Points as x + iy, and the most that elements may measure there one way, in µm.

    Further off they may be larger, by `growth` times their distance.
    """

    points: np.ndarray = np.empty(0, complex)
    size: np.ndarray = np.empty(0)
    growth: np.ndarray = np.empty(0)

    @classmethod
    def of(cls, rows: Sequence[tuple]) -> "Spots":
        """Join rows of points, sizes and growths, each of which broadcast."""
        parts = (np.broadcast_arrays(*row) for row in rows)
        return cls(*map(np.concatenate, zip(cls(), *parts, strict=True)))

    def doubled(self) -> "Spots":
        """Return those of a mesh that is twice as coarse."""
        return Spots(self.points, 2 * self.size, 2 * self.growth)


class Crossings(NamedTuple):
    """Each place where a ray crosses a contour."""

    ray: np.ndarray
    radius: np.ndarray
    kind: np.ndarray  # twice the contour's number, and 1 more if the distance grows along the ray


def cross_contours(
    contours: Sequence[Contour | FoundContour],
    origin: np.ndarray,
    angles: np.ndarray,
    walls: list[np.ndarray],
) -> Crossings:
    """Find the crossings of the rays from `origin`. `walls` lists the radii of each ray's walls."""
    found = [(np.empty(0, int), np.empty(0), np.empty(0, int))]
    if contours:
        ray, radius = _samples(walls)
        heading = np.column_stack([np.cos(angles), np.sin(angles)])
        points, known = origin + radius[:, None] * heading[ray], {}
    for number, contour in enumerate(contours):
        if isinstance(contour, FoundContour):
            start = complex(*origin)
            ends = start + np.array([own[[0, -1]] for own in walls]).T * np.exp(1j * angles)
            crossed, at, rises = contour.crossings(*ends)
            found.append((crossed, np.abs(at - start), 2 * number + rises))
            continue
        edges, distance, _ = contour
        if (key := edges.tobytes()) not in known:
            known[key] = distances(edges, points)
        beyond = known[key] > distance
        first = np.flatnonzero((beyond[1:] != beyond[:-1]) & (ray[1:] == ray[:-1]))
        low, high, grows = radius[first], radius[first + 1], beyond[first + 1]
        for _ in range(_BISECTIONS):
            middle = (low + high) / 2
            is_beyond = distances(edges, origin + middle[:, None] * heading[ray[first]]) > distance
            is_past = is_beyond == grows
            low, high = np.where(is_past, low, middle), np.where(is_past, middle, high)
        found.append((ray[first], low, 2 * number + grows))
    return Crossings(*map(np.concatenate, zip(*found, strict=True)))


def _samples(walls: list[np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
    """Points along every ray, as its number and a radius. Those on walls show the nearest zones."""
    radii = []
    for own in walls:
        step = max(_SEARCH_STEP, (own[-1] - own[0]) / _MOST_SAMPLES)
        radii.append(np.union1d(own, np.arange(own[0], own[-1], step)))
    return np.repeat(np.arange(len(walls)), [len(own) for own in radii]), np.concatenate(radii)
