"""A model and its results as FiPy's own objects, for those who work with FiPy."""

import math
import warnings
from bisect import bisect_right
from typing import Any

import fipy
import numpy as np
import scipy.sparse as sp
import xarray as xr
from fipy.solvers.scipy import LinearLUSolver

from ..base.errors import InputError
from ..model import Model, model_of
from ..model.kinetics import kinetics_of
from ..model.meshes import nested_meshes
from ..model.results import mesh_of
from ..model.variants import NO_FUSION
from ._fipy_engine import FipyForm, StencilTerm
from .fusion.size_classes import has_size_classes
from .interactions.mean_field import Interacting
from .limits import check_continuum
from .sampling.sizes import has_size_rule
from .solvers.feedback import Levels
from .solvers.rounds import Discretisation
from .system import System
from .terms.faces import to_fipy
from .terms.term import Moment


class _OfOneSize(System):
    resolves_sizes = False


class FipyEquations:
    """What `fipy_equations` returns, and describes."""

    def __init__(self, model: Model) -> None:
        self._system = _OfOneSize(model, nested_meshes(model)[0])
        self._form, self._epoch, self.time = FipyForm(self._system), 0, 0.0
        self.mesh, self.variables = self._form.mesh, self._form.variables
        # At FiPy's default tolerance a slowly changing field freezes without a warning.
        self.solver = LinearLUSolver(tolerance=1e-12)
        self._form.set_counts(self._system.start_of_cell())
        self.fields: dict[str, fipy.CellVariable] = {}
        self._interacting: Interacting | None = None
        if self._system.kinetics.interacts:
            alone, grid = [(self._system, np.zeros(1, int))], Discretisation(self._system.mesh)
            self._interacting = Interacting(alone, np.ones(1), grid)
            for one in self._interacting.concentrations:
                self.fields[one.law.name] = fipy.CellVariable(self.mesh, one.law.name, one.start())
        self._feel()
        self.terms = self._form.terms(self._system.moment(0))

    def _feel(self) -> None:
        """Give the terms what the variables and the fields hold now."""
        if self._interacting:
            fields = np.reshape(
                [c.value for c in self.fields.values()], (-1, len(self._system.mesh))
            )
            self._interacting.feel(Levels(self._form.counts()[:, None], fields))

    def _step_fields(self, dt: float, moment: Moment) -> None:
        """A field's decay is implicit, and the rest of its change is that of the step's start."""
        for one in self._interacting.concentrations if self._interacting else ():
            c, decay = self.fields[one.law.name], one.decay(moment)
            spreading = sp.csr_array(sp.diags_array(self.mesh.cellVolumes) @ one.diffusion)
            gain, loss = (
                fipy.CellVariable(self.mesh, value=own)
                for own in (one.change(moment) + decay * c.value, decay)
            )
            right = StencilTerm(spreading, c) + gain - fipy.ImplicitSourceTerm(loss, var=c)
            (fipy.TransientTerm(var=c) == right).solve(dt=dt, solver=self.solver)

    @property
    def equation(self) -> Any:
        """The coupled equation, with `terms` as they are now."""
        return self._form.equation(self.terms)

    def step(self, dt: float) -> None:
        """Advance by `dt` s with FiPy's `solve`, in parts if a schedule changes on the way.

        Formulas of t are taken at the middle of each part, and what is felt at its start.
        """
        if not 0 < dt < math.inf:
            raise InputError(f"dt must be a time above 0 s, not {dt}")
        end, starts = self.time + dt, [*self._system.kinetics.epoch_starts, math.inf]
        while self.time < end:
            epoch = bisect_right(starts, self.time) - 1
            until = min(end, starts[epoch + 1])
            self._feel()
            moment = self._system.moment(epoch, (self.time + until) / 2)
            if epoch != self._epoch or self._system.varies_in(epoch):
                ours, self._epoch = {term.name for term in self._system.terms}, epoch
                for name, new in self._form.terms(moment).items():
                    self.terms[name] = new | {
                        k: v for k, v in self.terms[name].items() if k not in ours
                    }
            self.equation.solve(dt=until - self.time, solver=self.solver)
            self._step_fields(until - self.time, moment)
            self.time = until

    def totals(self) -> dict[str, float]:
        """Return the vesicles in each entry of the scheme, with those on the walls."""
        mode, counts = self._system.unknowns.mode, self._form.counts()
        return {
            name: float(counts[mode == k].sum())
            for k, name in enumerate(self._system.kinetics.modes)
        }


def fipy_equations(model: Model) -> FipyEquations:
    """Write a model's density equations (eq. 7) with FiPy's terms, to solve or extend yourself.

    For each entry of the scheme, ∂n/∂t = diffusion + drift + walls + transitions + sources. FiPy's
    steps are of first order, and nothing here estimates their error or the mesh's: halve the step
    and `mesh.size` to see them.

    Parameters
    ----------
    model
        Any model. Fusion and fission are left out, with a warning. Formulas of size are taken at
        the median size, with a warning too. `step` keeps formulas of t up to date, and
        what vesicles feel and react with, which it takes from the start of each step.

    Returns
    -------
    FipyEquations
        Its `mesh` is FiPy's, in µm. `variables` has a `CellVariable` for each entry's density in
        1/µm², at the model's start. Vesicles that stall on a wall are in further variables, such as
        "plus, wall 1", as a density in the element behind. `terms[variable][name]` holds each
        equation's right side, and takes terms of your own. `equation` couples them all, and
        `solver` suits it. `step(dt)` solves it and advances `time`, in s, and `totals()` counts
        the vesicles. `fields` has a `CellVariable` for each of `[fields]`, which `step` advances.

    Examples
    --------
    >>> import fipy
    >>> from vesicula import continuum
    >>> from vesicula.model import Model, Scheme, State
    >>> model = Model(scheme=Scheme({"free": State(diffusion=0.1)})).with_settings({"mesh.size": 2})
    >>> equations = continuum.fipy_equations(model)
    >>> n = equations.variables["free"]
    >>> equations.terms["free"]["decay"] = -fipy.ImplicitSourceTerm(0.25, var=n)
    >>> equations.step(1.0)
    >>> round(equations.totals()["free"])  # 350 / (1 + 0.25), by backward Euler
    280
    """
    if model.fusion.active:
        warnings.warn(
            "these equations leave out fusion and fission, which couple the size classes; solve "
            'with solver.engine = "fipy" to include them',
            stacklevel=2,
        )
    model = model.with_settings({"solver.engine": "fipy"} | NO_FUSION)
    if has_size_rule(model) or has_size_classes(model):
        warnings.warn(
            "these equations give every vesicle the median size, "
            f"{math.exp(model.vesicles.size_mu):.4g}, in the formulas; solve with solver.engine = "
            '"fipy" to resolve the sizes',
            stacklevel=2,
        )
        model = model.with_settings({"vesicles.size_sigma": 0})
    check_continuum(model)
    return FipyEquations(model)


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
