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

from ...base.compiling import (
    allocating_kernel,
    awaits_compiling,
    inner_kernel,
    kernel,
    summing_kernel,
    view_kernel,
)
from ...base.lanes import LANES, in_whole_lanes, lanes_at, no_lanes, plus_times, put_lanes
from ...base.prefetch import fetch_ahead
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
            x = in_whole_lanes(b)
            _solve_many(self._fronts, self._down, self._back, x, np.empty_like(x[: self._largest]))
            if x is not b:
                b[...] = x[:, : b.shape[1]]
        return b


def is_first_use() -> bool:
    """Tell whether the PDE's kernels have yet to be compiled."""
    return awaits_compiling(_factorise)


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
            fetch_ahead(down, at, 4 * pivots)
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
            fetch_ahead(back, at, 4 * pivots)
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


@inner_kernel
def _four_sums(
    factors: np.ndarray,
    at: tuple,
    stride: int,
    x: np.ndarray,
    rows: np.ndarray,
    span: tuple,
    k: int,
) -> tuple:
    """Four sums of lanes `k` in a `span` of the `rows`. The factors of each begin `at` a place."""
    a, b, c, d, step = no_lanes(), no_lanes(), no_lanes(), no_lanes(), 0
    for i in range(uint64(span[0]), uint64(span[1])):
        own = lanes_at(x, rows[i], k)
        a = plus_times(a, factors[uint64(at[0] + step)], own)
        b = plus_times(b, factors[uint64(at[1] + step)], own)
        c = plus_times(c, factors[uint64(at[2] + step)], own)
        d = plus_times(d, factors[uint64(at[3] + step)], own)
        step += stride
    return a, b, c, d


@inner_kernel
def _four(first: int, end: int) -> tuple[int, int, int, int]:
    """Four numbers in a row, where the last before `end` stands in for any beyond it."""
    return first, min(first + 1, end - 1), min(first + 2, end - 1), min(first + 3, end - 1)


@kernel
def _solve_many(
    fronts: Fronts, down: np.ndarray, back: np.ndarray, x: np.ndarray, found: np.ndarray
) -> None:
    """Solve for all columns of `x` at once, four rows at a time, by way of a scratch array."""
    members, width, at = fronts.members, x.shape[1], 0
    for front in range(len(fronts.pivots)):
        first, end, pivots = fronts.first[front], fronts.first[front + 1], fronts.pivots[front]
        inner, border = first + pivots, end - first - pivots
        for row in range(0, border, 4):
            i, j, m, n = _four(row, border)
            starts = at + i * pivots, at + j * pivots, at + m * pivots, at + n * pivots
            i, j = members[uint64(inner + i)], members[uint64(inner + j)]
            m, n = members[uint64(inner + m)], members[uint64(inner + n)]
            for k in range(0, width, LANES):
                a, b, c, d = _four_sums(down, starts, 1, x, members, (first, inner), k)
                a, b = plus_times(lanes_at(x, i, k), -1, a), plus_times(lanes_at(x, j, k), -1, b)
                c, d = plus_times(lanes_at(x, m, k), -1, c), plus_times(lanes_at(x, n, k), -1, d)
                _put_four(x, (i, j, m, n), k, (a, b, c, d))
        at += border * pivots
    at = 0
    for front in range(len(fronts.pivots) - 1, -1, -1):
        first, end, pivots = fronts.first[front], fronts.first[front + 1], fronts.pivots[front]
        for row in range(0, pivots, 4):
            i, j, m, n = rows = _four(row, pivots)
            starts = at + i, at + j, at + m, at + n
            for k in range(0, width, LANES):
                sums = _four_sums(back, starts, pivots, x, members, (first, end), k)
                _put_four(found, rows, k, sums)
        for row in range(pivots):
            for k in range(0, width, LANES):
                put_lanes(x, members[uint64(first + row)], k, lanes_at(found, row, k))
        at += (end - first) * pivots


@inner_kernel
def _put_four(table: np.ndarray, rows: tuple, k: int, lanes: tuple) -> None:
    put_lanes(table, rows[0], k, lanes[0])
    put_lanes(table, rows[1], k, lanes[1])
    put_lanes(table, rows[2], k, lanes[2])
    put_lanes(table, rows[3], k, lanes[3])
