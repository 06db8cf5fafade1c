"""The model in FiPy's own terms: its variables for users, its `solve` as a check on ours."""

from typing import Any

import fipy
import numpy as np
import scipy.sparse as sp
import xarray as xr
from fipy.solvers.scipy import LinearLUSolver

from ..base.errors import InputError
from ..geometry.mesh import Mesh
from ..model import MODES, STATES, Model
from ..model.results import mesh_of
from ..model.states import FREE, MEMBRANE, radial_speeds, rate_table
from ._transport import Transport, to_fipy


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
        for name, values in zip(STATES, density.values, strict=True)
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
    """The coupled equations, advanced by FiPy's `solve` (backward Euler).

    It shares the transport terms with the fast stepper, but not the walls, the switching or
    the assembly. What is on a wall is held as a density in the element behind it.
    """

    def __init__(self, model: Model, mesh: Mesh) -> None:
        self._rates, self._speeds = rate_table(model.effective_rates), radial_speeds(model.motion)
        moving = min(model.motion.as_dict().values()) > 0
        if not moving or model.fusion.active or model.effective_rates.recycling == "contact":
            raise InputError("the FiPy reference needs motion, no fusion, and uniform landing")
        self._model, self._mesh, self._transport = model, mesh, Transport(mesh)
        places = [(mode, False) for mode in range(MEMBRANE)]
        places += [(mode, True) for mode in range(FREE + 1, len(MODES))]
        self._fields = {place: self._field(0.0) for place in places}
        walls = mesh.walls
        share = np.bincount(walls.element, walls.length * (walls.part == 0), len(mesh))
        self._landing = share / share.sum() / mesh.areas
        self._fields[MEMBRANE, True].setValue(model.vesicles.count * self._landing)
        self._landed = self._field(0.0)
        equations = [fipy.TransientTerm(var=self._fields[p]) == self._terms(*p) for p in places]
        self._equation = equations[0]
        for equation in equations[1:]:
            self._equation &= equation

    def _field(self, value: float | np.ndarray) -> fipy.CellVariable:
        return fipy.CellVariable(self._transport.fipy_mesh, value=value)

    def _gain(self, rate: float | np.ndarray, var: fipy.CellVariable) -> _StencilTerm:
        """FiPy's own source term would make a gain explicit, and lose vesicles by it."""
        return _StencilTerm(sp.diags_array(rate * self._mesh.areas, format="csr"), var)

    def _terms(self, mode: int, on_wall: bool) -> Any:
        own = self._fields[mode, on_wall]
        terms = fipy.ImplicitSourceTerm(-self._rates[mode].sum(), var=own)
        if mode == MEMBRANE:
            return terms + self._landed
        for (source, stalled), field in self._fields.items():
            stays = stalled and self._speeds[source] * self._speeds[mode] > 0
            if self._rates[source, mode] > 0 and stays == on_wall:
                terms += self._gain(self._rates[source, mode], field)
        if mode == FREE:
            diffusion = self._model.motion.diffusion
            terms += self._transport.diffusion_term(own, diffusion)
            return terms + _StencilTerm(diffusion * self._transport.skew_correction(), own)

        speed, direction = abs(self._speeds[mode]), int(np.sign(self._speeds[mode]))
        walls, stalling = self._mesh.walls, np.zeros(len(self._mesh))
        stalling[walls.element[walls.blocks == direction]] = speed
        outflow = self._transport.outflow_density(direction)
        stalling *= self._transport.outflow_width(direction) * outflow.diagonal() / self._mesh.areas
        stall = self._gain(stalling, self._fields[mode, False])
        if on_wall:
            return terms + stall
        higher_order = self._transport.upwind_drift(direction) @ (outflow - sp.eye_array(len(own)))
        drift = self._transport.drift_term(own, direction * speed)
        return terms - drift + _StencilTerm(speed * higher_order, own) - stall

    def step(self, dt: float) -> None:
        """One step. Landing uses the step's start, which is first order like the rest."""
        returning = self._rates[:, MEMBRANE] @ self.counts().sum(axis=1)
        self._landed.setValue(returning * self._landing)
        # At FiPy's default tolerance a slowly changing field freezes without a warning.
        self._equation.solve(dt=dt, solver=LinearLUSolver(tolerance=1e-12))

    def counts(self) -> np.ndarray:
        """Expected vesicles by mode and element."""
        counts = np.zeros((len(MODES), len(self._mesh)))
        for (mode, _), field in self._fields.items():
            counts[mode] += field.value * self._mesh.areas
        return counts
