"""The model in FiPy's own terms: its variables for users, its `solve` as a check on ours."""

from functools import reduce
from operator import and_
from typing import Any

import fipy
import numpy as np
import scipy.sparse as sp
import xarray as xr
from fipy.solvers.scipy import LinearLUSolver

from ..base.errors import InputError
from ..geometry.mesh import Mesh
from ..model import Model, model_of
from ..model.kinetics import kinetics_of
from ..model.results import mesh_of
from .system import System
from .terms.faces import to_fipy


def fipy_variables(result: xr.Dataset, time: float | None = None) -> dict[str, fipy.CellVariable]:
    """Return each state's density at one time as a FiPy variable.

    Parameters
    ----------
    result
        A result of `solve` or `steady_state`.
    time
        One of the result's times, in s. By default it is the last.

    Returns
    -------
    dict of str to fipy.CellVariable
        The density in 1/µm², by the state's name. Vesicles on the walls are left out, so that of
        "membrane" is 0. All share one FiPy mesh, `.mesh`, whose cells are the result's elements.
    """
    mesh = to_fipy(mesh_of(result))
    density = result["density"].isel(time=-1) if time is None else result["density"].sel(time=time)
    return {
        name: fipy.CellVariable(mesh, name=name, value=values.copy())
        for name, values in zip(kinetics_of(model_of(result)).states, density.values, strict=True)
    }


class _StencilTerm(fipy.ImplicitSourceTerm):
    """An implicit term from a matrix, for stencils that reach past a face's two elements."""

    def __init__(self, stencil: sp.csr_array, var: fipy.CellVariable) -> None:
        super().__init__(coeff=0.0, var=var)
        self._stencil = stencil

    def __neg__(self) -> "_StencilTerm":
        return _StencilTerm(-self._stencil, self.var)

    def _buildMatrix(self, var: fipy.CellVariable, SparseMatrix: Any, **_: Any) -> tuple:
        entries = self._stencil.tocoo()
        matrix = self._getMatrix(SparseMatrix=SparseMatrix, mesh=var.mesh)
        matrix.addAt(entries.data, entries.row, entries.col)
        return var, matrix, np.zeros(len(var))


class FipyReference:
    """The coupled equations, advanced by FiPy's `solve` (backward Euler), in the first epoch.

    Diffusion and drift are FiPy's own terms, and FiPy assembles and solves. The walls and the
    switching are the fast stepper's stencils. Each mode has one variable for the cytosol, and
    as many more as it takes for their values to stand for the wall faces.
    """

    def __init__(self, model: Model, mesh: Mesh) -> None:
        if model.fusion.active:
            raise InputError("the FiPy reference takes no fusion")
        self._system = system = System(model, mesh)
        self._operator = system.operator(0, list(system.at_walls()))
        unknowns, inside = system.unknowns, slice(system.unknowns.outside)
        sheet, cell = np.divmod(unknowns.site, len(mesh))  # sheet 0 is the cytosol
        place = sheet * len(system.kinetics.modes) + unknowns.mode
        # For each variable, the matrix that picks its counts out of the fast stepper's.
        self._picks = {
            k: sp.csr_array(
                (1.0 * (place == k), (cell, np.arange(len(cell)))), (len(mesh), unknowns.size)
            )
            for k in np.unique(place[inside]).tolist()
        }
        self._fields, self._gains = (
            {k: fipy.CellVariable(system.transport.fipy_mesh, value=0.0) for k in self._picks}
            for _ in range(2)
        )
        self._set(self._fields, model.vesicles.count * system.start)
        equations = [fipy.TransientTerm(var=self._fields[k]) == self._terms(k) for k in self._picks]
        self._equation = reduce(and_, equations)

    def _set(self, variables: dict[int, fipy.CellVariable], counts: np.ndarray) -> None:
        for k, pick in self._picks.items():
            variables[k].setValue(pick @ counts / self._system.mesh.areas)

    def _terms(self, k: int) -> Any:
        system, own, rows = self._system, self._fields[k], self._picks[k] @ self._operator.matrix
        terms = fipy.ImplicitSourceTerm(0.0, var=own) + self._gains[k]
        for source, pick in self._picks.items():
            # FiPy's own source term would make a gain explicit, and lose vesicles by it.
            stencil = sp.csr_array(rows @ pick.T @ sp.diags_array(system.mesh.areas))
            if stencil.count_nonzero():
                terms += _StencilTerm(stencil, self._fields[source])
        (on_wall, mode), transport = divmod(k, len(system.kinetics.modes)), system.transport
        diffusion, speed = system.kinetics.diffusion[mode], system.kinetics.speed[mode]
        if diffusion and not on_wall:
            terms += transport.diffusion_term(own, diffusion)
            terms += _StencilTerm(diffusion * transport.skew_correction(), own)
        if speed and not on_wall:
            direction = int(np.sign(speed))
            beyond_upwind = transport.outflow_density(direction) - sp.eye_array(len(own))
            terms -= transport.drift_term(own, speed)
            terms += _StencilTerm(
                abs(speed) * transport.upwind_drift(direction) @ beyond_upwind, own
            )
        return terms

    def _unknowns(self) -> np.ndarray:
        areas = self._system.mesh.areas
        parts = [pick.T @ (self._fields[k].value * areas) for k, pick in self._picks.items()]
        return np.sum(parts, axis=0)

    def step(self, dt: float) -> None:
        """Take a step of `dt` s. Landing uses the step's start: first order, like the rest."""
        _, landing, returning, supply = self._operator
        self._set(self._gains, (returning @ self._unknowns()) @ landing + supply)
        # At FiPy's default tolerance a slowly changing field freezes without a warning.
        self._equation.solve(dt=dt, solver=LinearLUSolver(tolerance=1e-12))

    def counts(self) -> np.ndarray:
        """Return the expected vesicles by mode and element."""
        unknowns = self._system.unknowns
        by_site = unknowns.by_site(self._unknowns())[..., 0]
        return np.array([np.bincount(unknowns.element_of_site, row) for row in by_site])
