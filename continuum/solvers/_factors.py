"""Sparse factors in dense blocks, which are faster than SuperLU's here (see docs/speed.md).

A front (see _fronts.py) has the blocks [[D, B], [C, S]], with D among its pivots and S in its
border. It keeps C·D⁻¹ for the way down and [D⁻¹, −D⁻¹·B] for the way back, and leaves
S − C·D⁻¹·B to its parent. Nothing is pivoted, as the diagonal is mostly strong. A residual shows
where it was not, and SuperLU then does the work.

Kept blocks have a column for each pivot, and lie in the order in which a solve reads them, since
memory is far faster that way. Unsigned indices spare numba its check for negative ones.
"""

import numpy as np
import scipy.sparse as sp
from numba import uint64
from scipy.sparse.linalg import SuperLU, splu

from ...base.compiling import allocating_kernel, inner_kernel, summing_kernel, view_kernel
from ._fronts import Fronts, fronts_of

_Compressed = tuple[np.ndarray, np.ndarray, np.ndarray]  # rows or columns: starts, indices, values
_POOR = 1e-9  # a residual, as a share of the terms in its row


class Factors:
    """A matrix, factorised with its unknowns in a given order, ready for many solves."""

    def __init__(self, matrix: sp.csr_array, order: np.ndarray) -> None:
        self._fronts = fronts = fronts_of(matrix, order)
        sizes = np.diff(fronts.first)
        self._largest, borders = int(sizes.max()), sizes - fronts.pivots
        self._down, self._back = np.empty(fronts.pivots @ borders), np.empty(fronts.pivots @ sizes)
        rows, columns = (
            (m.indptr.astype(np.int64), m.indices.astype(np.uint32), m.data)
            for m in (matrix.tocsr(), matrix.tocsc())
        )
        _factorise(fronts, rows, columns, self._down, self._back, self._largest)
        self.pivoted: SuperLU | None = None
        if not self._residual(matrix) < _POOR:
            self._down = self._back = np.empty(0)
            try:
                self.pivoted = splu(matrix.tocsc())
            except RuntimeError:
                raise ArithmeticError("the matrix of the density equations is singular") from None

    def _residual(self, matrix: sp.csr_array) -> float:
        """The worst row's, in a trial solve. It is NaN after a pivot of 0."""
        b = 2 + np.sin(np.arange(matrix.shape[0]))
        x = self.solve(b)
        with np.errstate(invalid="ignore"):
            return float((np.abs(matrix @ x - b) / (abs(matrix) @ np.abs(x) + b)).max())

    def solve(self, b: np.ndarray) -> np.ndarray:
        """If `b` has a column for each class, the solution takes its place."""
        if self.pivoted is not None:
            b = b if b.ndim > 1 else b.astype(float)
            b[...] = self.pivoted.solve(b)
        elif b.ndim == 1:
            b, local = b.astype(float), np.empty(self._largest)
            _one_down(self._fronts, self._down, b, local)
            _one_back(self._fronts, self._back, b, local)
        else:
            given, found = np.empty((2, self._largest, b.shape[1]))
            _solve_many(self._fronts, self._down, self._back, b, given, found)
        return b


@view_kernel
def _members(fronts: Fronts, front: int) -> tuple[np.ndarray, int, int]:
    """A front's unknowns, and how many of them are pivots and how many the border."""
    members = fronts.members[fronts.first[front] : fronts.first[front + 1]]
    return members, fronts.pivots[front], len(members) - fronts.pivots[front]


@view_kernel
def _block(memory: np.ndarray, start: int, rows: int, columns: int) -> np.ndarray:
    return memory[start : start + rows * columns].reshape(rows, columns)


@allocating_kernel
def _factorise(
    fronts: Fronts,
    rows: _Compressed,
    columns: _Compressed,
    down: np.ndarray,
    back: np.ndarray,
    largest: int,
) -> None:
    """What children leave for their parents waits on a stack."""
    scratch, stack = np.empty((2, largest * largest)), np.empty(largest * largest)
    place, waiting = np.empty(len(rows[0]), np.int32), np.empty_like(fronts.pivots)
    local, depth, top, in_down, in_back = np.empty(largest, np.uint32), 0, 0, 0, len(back)
    for i in range(len(place)):
        place[i] = -1
    for front in range(len(fronts.pivots)):
        members, pivots, border = _members(fronts, front)
        size = len(members)
        whole = _block(scratch[0], 0, size, size)
        for i in range(size):
            place[members[i]] = i
        _own_entries(whole, members[:pivots], place, rows, columns)
        for _ in range(fronts.children[front]):
            depth -= 1
            theirs, skipped, count = _members(fronts, waiting[depth])
            top -= count * count
            for i in range(count):
                local[i] = place[theirs[skipped + i]]
            _add_at(whole, local, _block(stack, top, count, count))
        for i in range(size):
            place[members[i]] = -1

        if top + border * border > len(stack):
            stack = np.concatenate((stack, stack))
        in_back -= size * pivots
        _eliminate(
            whole,
            _block(scratch[1], 0, size, pivots),
            _block(down, in_down, border, pivots),
            _block(back, in_back, size, pivots),
            _block(stack, top, border, border),
        )
        waiting[depth] = front
        depth, top, in_down = depth + (border > 0), top + border * border, in_down + border * pivots


@inner_kernel
def _own_entries(
    whole: np.ndarray,
    pivots: np.ndarray,
    place: np.ndarray,
    rows: _Compressed,
    columns: _Compressed,
) -> None:
    """Start a front with the matrix's entries in its pivots' rows and columns."""
    for i in range(uint64(len(whole))):
        for j in range(uint64(len(whole))):
            whole[i, j] = 0.0
    for i in range(len(pivots)):
        for k in range(rows[0][pivots[i]], rows[0][pivots[i] + 1]):
            if place[rows[1][k]] >= 0:
                whole[i, place[rows[1][k]]] += rows[2][k]
        for k in range(columns[0][pivots[i]], columns[0][pivots[i] + 1]):
            if place[columns[1][k]] >= len(pivots):
                whole[place[columns[1][k]], i] += columns[2][k]


@inner_kernel
def _add_at(whole: np.ndarray, places: np.ndarray, part: np.ndarray) -> None:
    for i in range(uint64(len(part))):
        for j in range(uint64(len(part))):
            whole[places[i], places[j]] += part[i, j]


@allocating_kernel
def _eliminate(
    whole: np.ndarray, scratch: np.ndarray, down: np.ndarray, back: np.ndarray, rest: np.ndarray
) -> None:
    """From a whole front, fill in the two blocks that are kept and what is left for its parent."""
    size, pivots = uint64(back.shape[0]), uint64(back.shape[1])
    for i in range(size):
        for j in range(pivots):
            scratch[i, j] = whole[i, j]
    inverse, lower = scratch[:pivots], scratch[pivots:]
    _invert(inverse)
    np.dot(whole[:pivots].T, inverse.T, back)
    for i in range(size):
        for j in range(pivots):
            back[i, j] = inverse[j, i] if i < pivots else -back[i, j]
    if size > pivots:
        np.dot(lower, inverse, down)
        np.dot(lower, back[pivots:].T, rest)
        for i in range(size - pivots):
            for j in range(size - pivots):
                rest[i, j] += whole[pivots + i, pivots + j]


@inner_kernel
def _invert(block: np.ndarray) -> None:
    """In place, by Gauss and Jordan."""
    size = uint64(len(block))
    for k in range(size):
        scale = 1 / block[k, k]
        block[k, k] = 1.0
        for j in range(size):
            block[k, j] *= scale
        for i in range(size):
            factor = block[i, k]
            if i != k and factor != 0:
                block[i, k] = 0.0
                for j in range(size):
                    block[i, j] -= factor * block[k, j]


@summing_kernel
def _one_down(fronts: Fronts, down: np.ndarray, x: np.ndarray, local: np.ndarray) -> None:
    """Rows go four at a time, so that no sum has to wait for the one before it."""
    members, at = fronts.members, 0
    for front in range(len(fronts.pivots)):
        first, end, pivots = fronts.first[front], fronts.first[front + 1], fronts.pivots[front]
        for i in range(pivots):
            local[uint64(i)] = x[members[uint64(first + i)]]
        row = first + pivots
        while row + 4 <= end:
            a, b, c, d = 0.0, 0.0, 0.0, 0.0
            for i in range(pivots):
                a += local[uint64(i)] * down[uint64(at + i)]
                b += local[uint64(i)] * down[uint64(at + pivots + i)]
                c += local[uint64(i)] * down[uint64(at + 2 * pivots + i)]
                d += local[uint64(i)] * down[uint64(at + 3 * pivots + i)]
            x[members[uint64(row)]] -= a
            x[members[uint64(row + 1)]] -= b
            x[members[uint64(row + 2)]] -= c
            x[members[uint64(row + 3)]] -= d
            row, at = row + 4, at + 4 * pivots
        while row < end:
            a = 0.0
            for i in range(pivots):
                a += local[uint64(i)] * down[uint64(at + i)]
            x[members[uint64(row)]] -= a
            row, at = row + 1, at + pivots


@summing_kernel
def _one_back(fronts: Fronts, back: np.ndarray, x: np.ndarray, local: np.ndarray) -> None:
    """Rows go four at a time, so that the sums are read and written less often."""
    members, at = fronts.members, 0
    for front in range(len(fronts.pivots) - 1, -1, -1):
        first, end, pivots = fronts.first[front], fronts.first[front + 1], fronts.pivots[front]
        for i in range(pivots):
            local[uint64(i)] = 0.0
        row = first
        while row + 4 <= end:
            a, b = x[members[uint64(row)]], x[members[uint64(row + 1)]]
            c, d = x[members[uint64(row + 2)]], x[members[uint64(row + 3)]]
            for i in range(pivots):
                upper = a * back[uint64(at + i)] + b * back[uint64(at + pivots + i)]
                lower = (
                    c * back[uint64(at + 2 * pivots + i)] + d * back[uint64(at + 3 * pivots + i)]
                )
                local[uint64(i)] += upper + lower
            row, at = row + 4, at + 4 * pivots
        while row < end:
            a = x[members[uint64(row)]]
            for i in range(pivots):
                local[uint64(i)] += a * back[uint64(at + i)]
            row, at = row + 1, at + pivots
        for i in range(pivots):
            x[members[uint64(first + i)]] = local[uint64(i)]


@allocating_kernel
def _solve_many(
    fronts: Fronts,
    down: np.ndarray,
    back: np.ndarray,
    x: np.ndarray,
    given: np.ndarray,
    found: np.ndarray,
) -> None:
    """Solve for all columns of `x` at once, by way of two scratch arrays."""
    at, width = 0, uint64(x.shape[1])
    for front in range(len(fronts.pivots)):
        members, pivots, border = _members(fronts, front)
        if border:
            _gather(x, members, pivots, given)
            np.dot(_block(down, at, border, pivots), given[:pivots], found[:border])
            at += border * pivots
            for i in range(uint64(border)):
                row = members[uint64(pivots) + i]
                for k in range(width):
                    x[row, k] -= found[i, k]
    at = 0
    for front in range(len(fronts.pivots) - 1, -1, -1):
        members, pivots, border = _members(fronts, front)
        size = pivots + border
        _gather(x, members, size, given)
        np.dot(_block(back, at, size, pivots).T, given[:size], found[:pivots])
        at += size * pivots
        for i in range(uint64(pivots)):
            row = members[i]
            for k in range(width):
                x[row, k] = found[i, k]


@inner_kernel
def _gather(x: np.ndarray, rows: np.ndarray, count: int, into: np.ndarray) -> None:
    for i in range(uint64(count)):
        row = rows[i]
        for k in range(uint64(x.shape[1])):
            into[i, k] = x[row, k]
