"""Place the nodes of a graph on a grid, so that its edges are short and miss other nodes."""

import math

import numpy as np
from scipy.optimize import linear_sum_assignment
from scipy.sparse import csr_array
from scipy.sparse.csgraph import shortest_path

_TURNS = 12
_SHUFFLES = 30  # further starts for a small graph
_SMALL = 16


def grid_places(linked: np.ndarray) -> np.ndarray:
    """Return each node's column and row, given a symmetric table of which nodes are linked.

    Several first guesses are each improved by swaps, and the best is kept.
    """
    nodes = len(linked)
    columns = min(nodes, math.ceil(math.sqrt(nodes)) + (nodes <= 12))
    rows = math.ceil(nodes / columns) + (2 < nodes <= 8)
    row, column = np.divmod(np.arange(rows * columns), columns)
    slots = np.column_stack([np.where(row % 2, columns - 1 - column, column), row])  # as a snake
    across, down = np.abs(slots[:, None] - slots).T
    cost = across**2 + 1.1 * down**2 + 4 * (np.gcd(across, down) > 1)
    weight = np.pad(linked.astype(float), (0, len(slots) - nodes))
    guesses = [np.arange(len(slots)), *_unfolded(linked, slots)]
    if nodes <= _SMALL:
        guesses += map(np.random.default_rng(0).permutation, [len(slots)] * _SHUFFLES)
    found = [_improved(guess, weight, cost) for guess in guesses]
    best = min(found, key=lambda order: round((weight * cost[order][:, order]).sum(), 6))
    places = slots[best[:nodes]]
    return np.column_stack([np.unique(axis, return_inverse=True)[1] for axis in places.T])


def _unfolded(linked: np.ndarray, slots: np.ndarray) -> list[np.ndarray]:
    """First guesses from classical scaling of the graph's distances, turned to several angles."""
    if len(linked) < 3:
        return []
    steps = shortest_path(linked.astype(float), unweighted=True)
    squares = np.minimum(steps, steps[np.isfinite(steps)].max() + 1) ** 2
    centred = squares - squares.mean(axis=0) - squares.mean(axis=1)[:, None] + squares.mean()
    points = np.linalg.eigh(-centred)[1][:, -2:] @ (1j, 1)
    grid = (slots - slots.mean(axis=0)) @ (1, 1j)
    points *= grid.std() / points.std()
    guesses = []
    for turn in np.exp(1j * np.pi * np.arange(_TURNS) / _TURNS):
        taken = linear_sum_assignment(np.abs(turn * points[:, None] - grid) ** 2)[1]
        guesses.append(np.append(taken, np.setdiff1d(np.arange(len(slots)), taken)))
    return guesses


def _improved(order: np.ndarray, weight: np.ndarray, cost: np.ndarray) -> np.ndarray:
    """Make the best swap of two slots' nodes, until none shortens the edges."""
    links = csr_array(weight)
    for _ in range(2 * len(order)):
        between = cost[order][:, order]
        moved = links @ between
        moved -= moved.diagonal()[:, None].copy()
        change = moved + moved.T + 2 * weight * between
        first, second = np.unravel_index(change.argmin(), change.shape)
        if change[first, second] > -1e-9:
            break
        order[[first, second]] = order[[second, first]]
    return order
