"""An order of the unknowns that keeps the factors sparse: nested dissection of the mesh.

Only diffusing vesicles cross a ray, so a cut along one is far cheaper than a cut across the rays.
Each part is halved in whichever way cuts fewest unknowns, and the cut is numbered last. Among many
modes, of which each changes into few others, that may be a cut between the modes.
"""

import numpy as np
import scipy.sparse as sp

from ...base.compiling import allocating_kernel, kernel
from ...geometry.mesh import Mesh

_LEAF = 12
_MANY_MODES = 8
_HUB = 3  # times the links across that a neighbour has
_LOW, _HIGH, _CUT, _ELSEWHERE = range(4)


def dissection_order(
    mesh: Mesh, element: np.ndarray, matrix: sp.csr_array, mode: np.ndarray | None = None
) -> np.ndarray:
    """Order a matrix's unknowns, given each one's element and mode. Any with neither come last."""
    inside, size = len(element), matrix.shape[0]
    matrix = matrix[:inside, :inside] if size > inside else matrix
    first, last = (np.searchsorted(mesh.wedge, mesh.wedge, side) for side in ("left", "right"))  # type: ignore[call-overload]
    place = np.arange(len(mesh))
    keys = np.array([mesh.wedge, place - first, last - place, mesh.chord_radii.mean(axis=1)])
    graph = sp.csr_array(abs(matrix) + abs(matrix.T))
    order = np.argsort(element, kind="stable")
    links = graph.indptr.astype(np.int64), graph.indices.astype(np.int32)
    keys = keys[:, element]
    if mode is not None and mode.max() >= _MANY_MODES:
        keys = np.vstack([keys, _places_in_the_scheme(graph, mode)[:, mode]])
    _dissect(links, np.ascontiguousarray(keys), order)
    return np.append(order, np.arange(inside, size))


def _places_in_the_scheme(graph: sp.csr_array, mode: np.ndarray) -> np.ndarray:
    """Coordinates in which modes that change into each other lie close: Fiedler's vectors."""
    joined, entries = np.zeros((mode.max() + 1,) * 2), graph.tocoo()
    joined[mode[entries.row], mode[entries.col]] = 1
    return np.linalg.eigh(np.diag(joined.sum(axis=0)) - joined)[1][:, 1:4].T


@kernel
def _halve(
    links: tuple[np.ndarray, np.ndarray],
    key: np.ndarray,
    own: np.ndarray,
    side: np.ndarray,
    crossing: np.ndarray,
) -> float:
    """Mark the two sides of the key's mean and the cut, and return what the cut costs.

    The cut takes the high end of each link across, unless the low end is a hub: a place on a wall
    on which the vesicles of many elements land.
    """
    middle, low, cut = 0.0, 0, 0
    for i in own:
        middle += key[i] / len(own)
    for i in own:
        side[i] = _LOW if key[i] < middle else _HIGH
        low += key[i] < middle
    starts, others = links
    for i in own:
        crossing[i] = 0
        for k in range(starts[i], starts[i + 1]):
            crossing[i] += side[others[k]] == 1 - side[i]
    for half, lead in ((_LOW, _HUB), (_HIGH, 0)):
        for i in own:
            if crossing[i] and side[i] == half:
                for k in range(starts[i], starts[i + 1]):
                    if side[others[k]] == 1 - half and crossing[i] > lead * crossing[others[k]]:
                        side[i], cut = _CUT, cut + 1
                        break
    return (cut + 1) / min(low, len(own) - low)


@allocating_kernel
def _dissect(links: tuple[np.ndarray, np.ndarray], keys: np.ndarray, order: np.ndarray) -> None:
    side, scratch, parts = np.full(len(order), _ELSEWHERE, np.int8), order.copy(), [(0, len(order))]
    crossing = np.zeros(len(order), np.int32)
    while parts:
        first, last = parts.pop()
        own, least, best = order[first:last], np.inf, 0
        for k in range(len(keys)):
            cost = _halve(links, keys[k], own, side, crossing)
            if cost < least:
                least, best = cost, k
        _halve(links, keys[best], own, side, crossing)
        end = first
        for which in (_LOW, _HIGH, _CUT):
            start = end
            for i in own:
                if side[i] == which:
                    scratch[end], end = i, end + 1
            if which != _CUT and _LEAF < end - start < last - first:
                parts.append((start, end))
        for k in range(first, last):
            order[k], side[scratch[k]] = scratch[k], _ELSEWHERE
