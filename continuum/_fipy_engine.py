"""A system's terms as one coupled FiPy equation, and the engine that steps with it.

A FiPy variable has a value in every element. So vesicles on the walls need variables of their own,
in which those on a wall face count as a density in the element behind it. An element may have
several wall faces, and a mode then has as many such variables.
"""

from collections.abc import Iterator
from functools import reduce
from operator import add, and_
from typing import Any

import fipy
import numpy as np
import scipy.sparse as sp
from fipy.solvers.scipy import LinearLUSolver
from scipy.sparse.linalg import SuperLU, splu

from ..model.kinetics import IN_CYTOSOL
from .solvers.changing import Solve
from .solvers.operator import Flow, matrix_of
from .system import System
from .terms.faces import FIPY_LOCK
from .terms.term import Landing, Moment, Part, Supply

Terms = dict[str, dict[str, Any]]  # FiPy's, by the name of the variable and then by their own


class StencilTerm(fipy.ImplicitSourceTerm):
    """An implicit term from a matrix, for what reaches past the two elements of a face."""

    def __init__(self, stencil: sp.csr_array, var: fipy.CellVariable) -> None:
        super().__init__(coeff=0.0, var=var)
        self._stencil = stencil

    def __repr__(self) -> str:
        return f"StencilTerm({self._stencil.nnz} entries, var={self.var.name})"

    def __neg__(self) -> "StencilTerm":
        return StencilTerm(-self._stencil, self.var)

    def _buildMatrix(self, var: fipy.CellVariable, SparseMatrix: Any, **_: Any) -> tuple:
        entries, matrix = self._stencil.tocoo(), SparseMatrix(mesh=var.mesh)
        matrix.addAt(entries.data, entries.row, entries.col)
        return var, matrix, np.zeros(len(var))


class FipyForm:
    """A system's unknowns as FiPy's `variables`, and its terms as FiPy's.

    Landing anywhere on a wall goes by way of the flux into that wall's mode, an unknown without a
    time derivative. That keeps the matrix sparse, and the number of vesicles exact.
    """

    def __init__(self, system: System) -> None:
        self._system, unknowns, elements = system, system.unknowns, len(system.mesh)
        self.mesh, element = system.faces.fipy_mesh, unknowns.element_of_site[unknowns.site]
        # Each mode's unknowns in one element are numbered from 0, with the cytosol's first.
        key = unknowns.mode * elements + element
        order, rank = np.argsort(key, kind="stable"), np.empty_like(key)
        rank[order] = np.arange(len(key)) - np.searchsorted(key[order], key[order])
        kinds, variable = np.unique([unknowns.mode, rank], axis=1, return_inverse=True)
        self._landed = np.flatnonzero(system.kinetics.on != IN_CYTOSOL).tolist()
        self._fluxes = kinds.shape[1] * elements + np.arange(len(self._landed))
        self.slot = variable * elements + element  # of each unknown, in FiPy's coupled vector

        modes, self.variables = system.kinetics.modes, dict[str, fipy.CellVariable]()
        names = [modes[mode] + f", wall {k}" * bool(k) for mode, k in kinds.T]
        for k, name in enumerate(names + ["landing flux"] * -(-len(self._landed) // elements)):
            while name in self.variables or (name in modes and (k >= len(names) or kinds[1, k])):
                name += "'"
            self.variables[name] = fipy.CellVariable(self.mesh, name=name, value=0.0)
        self._densities = [*self.variables][: len(names)]
        self.volumes = np.tile(self.mesh.cellVolumes, len(self.variables))

    def terms(self, moment: Moment, *, supplied: bool = True) -> Terms:
        """Write out every term as it is at one moment, and with the sources if `supplied`."""
        kinetics, found = self._system.kinetics, {name: {} for name in self.variables}  # type: ignore[var-annotated]
        in_cytosol = np.flatnonzero(kinetics.on == IN_CYTOSOL).tolist()
        n = {mode: self.variables[kinetics.modes[mode]] for mode in in_cytosol}
        for term in self._system.terms:
            own = [(kinetics.modes[mode], one) for mode, one in term.fipy_terms(moment, n)]
            parts = [
                p for p in term.parts_beyond_fipy(moment) if supplied or not isinstance(p, Supply)
            ]
            for name, one in (*own, *self._as_terms(parts)):
                found[name][term.name] = (
                    found[name][term.name] + one if term.name in found[name] else one
                )
        return found

    def _as_terms(self, parts: list[Part]) -> Iterator[tuple[str, Any]]:
        size, elements = len(self.volumes), len(self._system.mesh)
        slot, supply = np.append(self.slot, size), np.zeros(size)  # the last is for outside
        flows, landed = [], set()
        for part in parts:
            if isinstance(part, Flow):
                flows.append(Flow(slot[part.target], slot[part.source], part.rate))
            elif isinstance(part, Landing):
                flux = self._fluxes[self._landed.index(part.mode)]
                flows.append(Flow(np.full(len(part.source), flux), slot[part.source], part.rate))
                landed.add((part.mode, flux))
            else:
                supply[self.slot] += part.rate[: len(self.slot)]
        matrix = matrix_of(flows, size + 1)[:size, :size]
        for mode, flux in landed:
            shares = self._system.placed(mode)[: len(self.slot)]
            matrix += sp.csr_array((shares, (self.slot, np.full(len(shares), flux))), matrix.shape)
        matrix, variables = (
            sp.csr_array(matrix @ sp.diags_array(self.volumes)),
            [*self.variables.values()],
        )
        matrix.eliminate_zeros()
        for k, name in enumerate(self.variables):
            rows = slice(k * elements, (k + 1) * elements)
            for j in np.unique((block := matrix[rows]).indices // elements):
                yield name, StencilTerm(block[:, j * elements : (j + 1) * elements], variables[j])
            if supply[rows].any():
                yield name, fipy.CellVariable(self.mesh, "source", (supply / self.volumes)[rows])

    def equation(self, terms: Terms) -> Any:
        """Couple the equations ∂n/∂t = the sum of n's terms."""
        equations = []
        for name, n in self.variables.items():
            left = fipy.TransientTerm if name in self._densities else fipy.ImplicitSourceTerm
            right = reduce(add, terms[name].values(), fipy.ImplicitSourceTerm(0.0, var=n))
            equations.append(left(1.0, var=n) == right)
        return reduce(and_, equations)(self.variables.values()) if equations[1:] else equations[0]

    def counts(self) -> np.ndarray:
        """Return what the variables hold, as the system's unknowns without that for outside."""
        return (np.concatenate([n.value for n in self.variables.values()]) * self.volumes)[
            self.slot
        ]

    def set_counts(self, u: np.ndarray) -> None:
        """Put the system's unknowns into the variables."""
        values = np.zeros(len(self.volumes))
        values[self.slot] = u[: len(self.slot)]
        rows = (values / self.volumes).reshape(len(self.variables), -1)
        for n, row in zip(self.variables.values(), rows, strict=True):
            n.setValue(row)


class _KeptLUSolver(LinearLUSolver):
    """FiPy's direct solver, which here keeps its factors."""

    factors: SuperLU | None = None

    def _solve_(self, matrix: sp.csr_matrix, x: np.ndarray, b: np.ndarray) -> np.ndarray:
        self.factors = splu(matrix.tocsc())
        return self.factors.solve(np.asarray(b))


class FipySystem(System):
    """The engine "fipy": an implicit step is FiPy's `solve` of the coupled equation."""

    def implicit_step(self, epoch: int, tau: float, time: float = 0.0) -> Solve:
        """FiPy assembles and solves once. Later stages and size classes have the same matrix."""
        solver, inside = _KeptLUSolver(), self.unknowns.outside
        with FIPY_LOCK:
            form = FipyForm(self)

        def solve(b: np.ndarray) -> np.ndarray:
            u = b if b.ndim > 1 else b.astype(float)
            columns = u.reshape(len(u), -1)
            total = columns.sum(axis=0)
            for column in columns.T:
                if solver.factors is None:
                    with FIPY_LOCK:  # the stepper adds the sources itself
                        form.set_counts(column)
                        equation = form.equation(
                            form.terms(self.moment(epoch, time), supplied=False)
                        )
                        equation.solve(dt=tau, solver=solver)
                        column[:inside] = form.counts()
                else:
                    old = np.bincount(form.slot, column[:inside] / tau, len(form.volumes))
                    column[:inside] = (solver.factors.solve(old) * form.volumes)[form.slot]
            columns[inside:] = total - columns[:inside].sum(axis=0)  # what has left the cell
            return u

        return solve
