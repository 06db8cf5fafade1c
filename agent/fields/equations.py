"""A model's fields as equations on the cell's triangles, which all replicates share."""

import math
import threading
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import splu

from ...base.compiling import summing_kernel
from ...model import Model
from ...model.formulas.expression import OF_PLACE, Expression, Felt, apply, variable
from ...model.formulas.places import Places
from ...model.interactions import FieldLaw
from ...model.kinetics import Kinetics, kinetics_of
from ..formulas.derivatives import derivative
from .densities import GRID, grid_for, reading_matrix
from .triangles import triangles_of

_CUTS = 4  # of a triangle's side, for the means of formulas
_OF_A_SOURCE, _OF_A_REACH = 0.6, 0.25  # the ring spacing, as a share of σ and of √(D/k)
_KEPT_ENTRIES = 40_000_000  # of all factors together
_POINTS_AT_ONCE = 500_000


class SparseRows(NamedTuple):
    """A sparse matrix by rows."""

    first: np.ndarray
    column: np.ndarray
    value: np.ndarray

    @classmethod
    def of(cls, matrix: sp.sparray) -> "SparseRows":
        """Return those of one of SciPy's."""
        own = sp.csr_array(matrix)
        return cls(own.indptr.astype(np.uint32), own.indices.astype(np.uint32), own.data)


class SymmetricFactors(NamedTuple):
    """A symmetric matrix, with its nodes in `order`, as (1 + lower)·pivots·(1 + upper)."""

    order: np.ndarray
    lower: SparseRows
    pivots: np.ndarray
    upper: SparseRows


def decay_of(law: FieldLaw) -> float:
    """Return the rate in 1/s at which a field decays, as far as that is a plain number."""
    slope = derivative(law.change, law.felt)
    terms = [slope]
    while sums := [term for term in terms if term.op == "+"]:
        terms = [term for term in terms if term.op != "+"] + [a for s in sums for a in s.args]
    return max(-sum(term.constant or 0.0 for term in terms), 0.0)


def lengths_of(kinetics: Kinetics, law: FieldLaw) -> tuple[float, float]:
    """Return the narrowest σ that drives a field, and how far it spreads before it decays."""
    widths = [felt.width for felt in law.change.felt if felt.kind == "near"]
    lifetime = 1 / max(decay_of(law), 1 / max(kinetics.extent.last_time, 1e-9))
    return min(widths, default=math.inf), math.sqrt(kinetics.typical_peak(law.diffusion) * lifetime)


def peak_of_one(kinetics: Kinetics, felt: Felt) -> float:
    """Return about the most that a vesicle at rest adds to a `near`, or through that to a field."""
    if felt.kind != "field":
        return 1 / (math.tau * felt.width**2) if felt.kind == "near" else 0.0
    (law,), found = (law for law in kinetics.interactions.fields if law.felt == felt), 0.0
    lifetime = 1 / max(decay_of(law), 1 / max(kinetics.extent.last_time, 1e-9))
    for source in (one for one in law.change.felt if one.kind == "near"):
        spreading = 2 * (lengths_of(kinetics, law)[1] / source.width) ** 2 + 1e-9
        gain = kinetics.typical_peak(derivative(law.change, source)) * peak_of_one(kinetics, source)
        found += gain * lifetime * math.log1p(spreading) / spreading
    return found


def field_spacing(model: Model) -> float:
    """Return the µm between the rings of the fields' mesh: once to twice `mesh.size`."""
    kinetics, size = kinetics_of(model), model.mesh.size
    lengths = [lengths_of(kinetics, law) for law in kinetics.interactions.fields]
    wanted = min(
        min(_OF_A_SOURCE * width, _OF_A_REACH * reach or math.inf) for width, reach in lengths
    )
    return min(max(wanted, size), 2 * size)


class FieldEquations:
    """Arrays are by node, with a last axis for the replicates."""

    def __init__(self, kinetics: Kinetics, spacing: float) -> None:
        self.kinetics, self.laws, cell = (
            kinetics,
            kinetics.interactions.fields,
            kinetics.extent.cell,
        )
        self.mesh = mesh = triangles_of(cell, spacing)
        points, self._to_nodes = mesh.samples(_CUTS)
        self._samples = Places(cell, points + cell.mtoc)
        self.of_place: dict[Any, np.ndarray] = {}
        self.starts = [self._node_means(law.start) for law in self.laws]
        self.changes = [self._averaged(law.change) for law in self.laws]
        self.decays = [decay_of(law) for law in self.laws]
        self._stiffness = [
            mesh.stiffness(self._samples.value(law.diffusion).reshape(-1, _CUTS**2).mean(axis=1))
            for law in self.laws
        ]
        sources = sorted({f for law in self.laws for f in law.change.felt if f.kind == "near"})
        self.readings = {felt: self._reading(felt, spacing) for felt in sources}
        self._factors: dict[tuple[int, float], SymmetricFactors] = {}
        self._lock = threading.Lock()

    def _node_means(self, formula: Expression) -> np.ndarray:
        return (self._to_nodes @ self._samples.value(formula))[:, None]

    def _averaged(self, part: Expression) -> Expression:
        """Each part of the place alone becomes a variable, which holds its means by node."""
        if not part.names & OF_PLACE:
            return part
        if part.names - OF_PLACE and part.args:
            return apply(part.op, *map(self._averaged, part.args))
        self.of_place[name := f"part {len(self.of_place)}"] = self._node_means(part)
        return variable(name)

    def _reading(self, felt: Felt, spacing: float) -> SparseRows:
        """From the grid of a `near` to its mean around each node."""
        grid = np.array([grid_for(self.kinetics.extent.cell, felt.width)], GRID)[0]
        points, to_nodes = self.mesh.samples(max(math.ceil(2 * spacing / felt.width), 2))
        to_nodes, matrix = sp.csc_array(to_nodes), sp.csr_array((to_nodes.shape[0], grid["nodes"]))
        for first in range(0, len(points), _POINTS_AT_ONCE):
            own = slice(first, first + _POINTS_AT_ONCE)
            matrix += sp.csr_array(to_nodes[:, own]) @ reading_matrix(grid, points[own])
        return SparseRows.of(matrix)

    def factors(self, field: int, rate: float) -> SymmetricFactors:
        """Return those of masses · rate + stiffness, for a rate in 1/s. The latest are kept."""
        with self._lock:
            if (found := self._factors.pop((field, rate), None)) is None:
                found = _factorised(
                    self._stiffness[field] + sp.diags_array(rate * self.mesh.masses)
                )
                while len(self._factors) * len(found.lower.value) > _KEPT_ENTRIES / 2:
                    del self._factors[next(iter(self._factors))]
            self._factors[field, rate] = found
        return found


@lru_cache(maxsize=2)
def equations_of(kinetics: Kinetics, spacing: float) -> FieldEquations:
    """Return a scheme's field equations, on rings that are `spacing` µm apart."""
    return FieldEquations(kinetics, spacing)


def _factorised(matrix: sp.sparray) -> SymmetricFactors:
    options = {"SymmetricMode": True}
    found = splu(sp.csc_array(matrix), "MMD_AT_PLUS_A", diag_pivot_thresh=0, options=options)
    lower, order = sp.tril(found.L, -1), np.argsort(found.perm_c).astype(np.uint32)
    numbered = sp.csr_array((lower.data, (lower.row, order[lower.col])), lower.shape)
    transposed = sp.csr_array((lower.data, (lower.col, order[lower.row])), lower.shape)
    return SymmetricFactors(
        order, SparseRows.of(numbered), found.U.diagonal(), SparseRows.of(transposed)
    )


@summing_kernel
def _add_row(rows: SparseRows, row: int, sign: float, values: np.ndarray, out: np.ndarray) -> None:
    """Add one row of a matrix times `values` to `out`, four entries at a time."""
    at, last, columns, entries = (
        np.int64(rows.first[row]),
        rows.first[row + 1],
        rows.column,
        rows.value,
    )
    while at + 4 <= last:
        a, b = values[columns[at]], values[columns[at + 1]]
        c, d = values[columns[at + 2]], values[columns[at + 3]]
        p, q, r, s = entries[at], entries[at + 1], entries[at + 2], entries[at + 3]
        for k in range(len(out)):
            out[k] += sign * (p * a[k] + q * b[k] + r * c[k] + s * d[k])
        at += 4
    for rest in range(at, last):
        a, p = values[columns[rest]], sign * entries[rest]
        for k in range(len(out)):
            out[k] += p * a[k]


@summing_kernel
def multiply(rows: SparseRows, values: np.ndarray, out: np.ndarray) -> None:
    """Fill `out` with a matrix times `values`."""
    for row in range(len(out)):
        for k in range(out.shape[1]):
            out[row, k] = 0.0
        _add_row(rows, row, 1.0, values, out[row])


@summing_kernel
def solve(factors: SymmetricFactors, values: np.ndarray) -> None:
    """Solve for each column of `values`, in its place."""
    for row in range(len(values)):
        _add_row(factors.lower, row, -1.0, values, values[factors.order[row]])
    for row in range(len(values) - 1, -1, -1):
        own, scale = values[factors.order[row]], 1 / factors.pivots[row]
        for k in range(len(own)):
            own[k] *= scale
        _add_row(factors.upper, row, -1.0, values, own)
