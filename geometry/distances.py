"""Exact distances from points to a set of straight edges."""

import math

import numpy as np

from ..base.compiling import kernel


@kernel
def squared_distance(edges: np.ndarray, edge: int, x: float, y: float) -> float:
    """Return a point's squared distance in µm² to one edge, which may have no length."""
    dx, dy = x - edges[edge, 0, 0], y - edges[edge, 0, 1]
    ex, ey = edges[edge, 1, 0] - edges[edge, 0, 0], edges[edge, 1, 1] - edges[edge, 0, 1]
    along = min(max((dx * ex + dy * ey) / (ex * ex + ey * ey + 1e-300), 0.0), 1.0)
    return (dx - along * ex) ** 2 + (dy - along * ey) ** 2


def distances(edges: np.ndarray, points: np.ndarray) -> np.ndarray:
    """Return each point's distance in µm to the nearest of `edges`, given by edge, end and xy."""
    found = np.empty(points.shape[:-1])
    _least(edges, np.ascontiguousarray(points).reshape(-1, 2), found.reshape(-1))
    return found


@kernel
def _least(edges: np.ndarray, points: np.ndarray, found: np.ndarray) -> None:
    for k in range(len(points)):
        least = math.inf
        for edge in range(len(edges)):
            least = min(least, squared_distance(edges, edge, points[k, 0], points[k, 1]))
        found[k] = math.sqrt(least)
