"""The shape of a sparse matrix's factors, as small dense blocks.

A *front* is a run of unknowns that are eliminated together, its *pivots*, with the later unknowns
that they are then coupled to, its *border*. The front that holds the first of those is its parent.
"""

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from ...base.compiling import kernel

# Each front copies its border's whole block, so those with long borders may have more of both.
_WIDEST = 48  # pivots in a front
_SPARE_ZEROS = 24  # that a front may store for one more pivot, since few large fronts are faster


class Fronts(NamedTuple):
    """Fronts in the order of their elimination, in which each subtree comes in one piece."""

    pivots: np.ndarray  # how many each has
    children: np.ndarray  # likewise
    first: np.ndarray  # where each one's members start, and where the last one's end
    members: np.ndarray  # each one's pivots, and then its border in no special order


def fronts_of(matrix: sp.csr_array, order: np.ndarray) -> Fronts:
    """Find the fronts for eliminating in this order, as if every coupling went both ways."""
    graph, size = abs(matrix) + abs(matrix.T), len(order)
    links = graph.indptr.astype(np.int64), graph.indices.astype(np.uint32)
    order, rank = order.astype(np.int32), np.empty(size, np.int32)
    rank[order] = np.arange(size)
    parent, border, place, mark = np.full((4, size), -1, np.int32)
    _elimination_tree(links, order, rank, parent, mark)
    _count_borders(links, order, rank, parent, border, mark)
    _subtrees_together(parent, place, mark)
    moved = np.empty_like(place)
    moved[place] = np.arange(size)
    order, border, parent = order[moved], border[moved], np.append(place, -1)[parent[moved]]
    rank[order] = np.arange(size)

    last = mark[: _last_pivots(parent, border, mark)].copy()
    pivots, above = np.diff(last, prepend=-1), parent[last]
    children = np.bincount(np.searchsorted(last, above[above >= 0]), minlength=len(last))
    first = np.append(0, np.cumsum(pivots + border[last]))
    fronts = Fronts(pivots, children, first, np.empty(first[-1], np.uint32))
    _list_members(links, order, rank, fronts, np.full(size, -1, np.int32), mark)
    return fronts


_Links = tuple[np.ndarray, np.ndarray]  # compressed rows


@kernel
def _elimination_tree(
    links: _Links, order: np.ndarray, rank: np.ndarray, parent: np.ndarray, root: np.ndarray
) -> None:
    """By Liu's method. Unknowns go by their rank here, and `parent` and `root` start at −1."""
    starts, others = links
    for row in range(len(order)):
        for k in range(starts[order[row]], starts[order[row] + 1]):
            node = rank[others[k]]
            while 0 <= node < row:
                if root[node] < 0:
                    parent[node] = row
                root[node], node = row, root[node]


@kernel
def _count_borders(
    links: _Links,
    order: np.ndarray,
    rank: np.ndarray,
    parent: np.ndarray,
    border: np.ndarray,
    seen: np.ndarray,
) -> None:
    """An unknown is in the border of all on the tree's paths from its earlier neighbours to it."""
    starts, others = links
    for row in range(len(order)):
        seen[row], border[row] = row, 0
        for k in range(starts[order[row]], starts[order[row] + 1]):
            node = np.uint32(min(rank[others[k]], row))
            while seen[node] != row:
                seen[node] = row
                border[node] += 1
                node = np.uint32(parent[node])


@kernel
def _subtrees_together(parent: np.ndarray, place: np.ndarray, size: np.ndarray) -> None:
    """Give each node a place right after all that lie below it."""
    for node in range(len(parent)):
        size[node] = 1
    for node in range(len(parent)):
        if parent[node] >= 0:
            size[parent[node]] += size[node]
    free = len(parent) - 1
    for node in range(len(parent) - 1, -1, -1):  # from here on, `size` is a node's last free place
        if parent[node] < 0:
            place[node], free = free, free - size[node]
        else:
            place[node] = size[parent[node]]
            size[parent[node]] -= size[node]
        size[node] = place[node] - 1


@kernel
def _last_pivots(parent: np.ndarray, border: np.ndarray, last: np.ndarray) -> int:
    """Cut the order into fronts, list each one's last pivot, and return how many there are."""
    count, width = 0, 0
    for node in range(len(parent)):
        width += 1
        spare = _SPARE_ZEROS + border[node] ** 2 // 400
        if (
            parent[node] != node + 1
            or width >= max(_WIDEST, border[node] // 5)
            or width * (border[node + 1] + 1 - border[node]) > spare
        ):
            last[count], count, width = node, count + 1, 0
    return count


@kernel
def _list_members(
    links: _Links,
    order: np.ndarray,
    rank: np.ndarray,
    fronts: Fronts,
    seen: np.ndarray,
    waiting: np.ndarray,
) -> None:
    """A border is what is left of the children's borders and of the pivots' neighbours."""
    (starts, others), members, done, depth = links, fronts.members, 0, 0
    for front in range(len(fronts.pivots)):
        pivots, end = order[done : done + fronts.pivots[front]], fronts.first[front]
        done += len(pivots)
        for pivot in pivots:
            members[end], end = pivot, end + 1
        depth -= fronts.children[front]
        for k in range(len(pivots) + fronts.children[front]):
            if k < len(pivots):
                coupled = others[starts[pivots[k]] : starts[pivots[k] + 1]]
            else:
                child = waiting[depth + k - len(pivots)]
                coupled = members[fronts.first[child] : fronts.first[child + 1]]
            for other in coupled:
                if rank[other] >= done and seen[other] != front:
                    seen[other], members[end], end = front, other, end + 1
        if end > fronts.first[front] + len(pivots):
            waiting[depth], depth = front, depth + 1
