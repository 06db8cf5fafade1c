"""The density equations through time, as a problem for the control of errors."""

import numpy as np
import xarray as xr
from threadpoolctl import threadpool_limits

from ..base.errors import InputError
from ..base.progress import progress_bar
from ..model import Model, model_of
from ..model.kinetics import kinetics_of
from ..model.knots import followed_by
from ..model.meshes import NestedMeshes, Resolution
from ..model.origin import Origin
from ..model.results import meshes_of, mode_totals
from ._fipy_engine import FipySystem
from ._marching import march
from ._unfolding import FINEST_STORED, first_resolution, in_the_whole_cell
from .fields import SiteCounts, fields_of, moved_onto, restricted
from .fusion.size_classes import has_size_classes
from .interactions.stability import instability
from .limits import check_continuum
from .results import (
    Solution,
    answer_of,
    coarse_counts,
    continuum_dataset,
    field_means,
    totals_of,
    with_size_errors,
)
from .sampling.sizes import SizeRule, has_size_rule, size_rule
from .sampling.steps import planned_legs
from .solvers.refinement import accuracy_of, resolution_of
from .solvers.rounds import Answer, Discretisation, Round, forecast_from_coarse, grids_at
from .system import System

_ENGINES: dict[str, type[System]] = {"fast": System, "fipy": FipySystem}
_DIVIDED = 2.0  # substeps to a step, on average, above which stability sets the steps
_MANY_STEPS = 500  # with fewer, the coarse solve soon ends, and its first steps mislead
_SINGLE_STEPS = 1 / 3  # of all steps: if more are whole legs, no solve can take longer ones


class Transient:
    """A model from its own start, or from an earlier result, to each of `run.times`."""

    takes_steps = True

    def __init__(
        self, model: Model, origin: Origin, start: xr.Dataset | None = None, crowding: float = 1.0
    ) -> None:
        """With a `crowding`, each count stands for so many vesicles."""
        self.model, self._origin, self._start, self._crowding = model, origin, start, crowding
        names = [one.name for one in kinetics_of(model).interactions.fields]
        self._fields = None if start is None else fields_of(start, names)
        self._start_rule = None if start is None else SizeRule.of(start)
        self.has_size_rule = has_size_rule(model)
        self._legs = planned_legs(model, model.run.times, model.mesh.steps, origin.start_time)
        self._coarse: tuple[Discretisation, System] | None = None

    @classmethod
    def behind(
        cls, result: xr.Dataset, changed: Model | None = None, crowding: float = 1.0
    ) -> "Transient":
        """Return the problem that a result's settings describe, from its own start if it had one.

        With a `changed` model it is that one's, from the same start.
        """
        origin = Origin.of(result)
        if origin.generation and origin.start_time not in result["time"]:
            raise InputError("the PDE has no field at the time when it started")
        start = result.sel(time=[origin.start_time]) if origin.generation else None
        return cls(changed or model_of(result), origin, start, crowding)

    def first_round(self, progress: bool = False) -> Round[Solution]:
        """Solve at the settings' resolution, or at the start's and if possible on its meshes."""
        steps, resolution, meshes = [leg.steps for leg in self._legs], Resolution(), None
        if self._start is not None:
            resolution, meshes = (
                stored_resolution(self._start)._replace(time=0),
                self._start_meshes(),
            )
        else:
            resolution = first_resolution(self.model)
        if steps.count(1) > _SINGLE_STEPS * sum(steps):
            resolution = resolution._replace(time=1)
        return Round(self, resolution, meshes, progress)

    def _start_meshes(self) -> NestedMeshes | None:
        """None if the model has contours that those meshes do not follow."""
        assert self._start is not None and self._fields is not None
        followed = (
            followed_by(model_of(self._start)) if "resolution" in self._start.attrs else set()
        )
        if followed_by(self.model) - followed:
            return None
        return self._fields[0].mesh, self._fields[1].mesh, self._fields[2]

    def solve(self, grid: Discretisation, guide: Solution | None, progress: bool) -> Solution:
        """Solve on one grid. Every grid starts from the finest field that there is."""
        start = self._fields and self._fields[0]
        if self._fields and len(grid.mesh) <= len(self._fields[1].mesh):  # far quicker to move
            start = restricted(self._fields[0], self._fields[1].mesh, self._fields[2])
        return self._march(grid, start, guide, progress)

    def _march(
        self,
        grid: Discretisation,
        start: SiteCounts | None,
        guide: Solution | None,
        progress: bool = False,
    ) -> Solution:
        if guide is None:
            self._coarse = grid, _ENGINES[self.model.solver.engine](self.model, grid.mesh)
        assert self._coarse is not None
        coarse, system = self._coarse
        # Where stability sets the substeps, the fine solve has the coarse one's. They are halved
        # with the resolution, and once more to measure their error.
        caution = 2 / coarse.time
        if grid.mesh is not coarse.mesh:
            system = _ENGINES[self.model.solver.engine](self.model, grid.mesh)
        elif guide is not None and _is_stability_bound(guide):
            caution = 2 / grid.time
        legs = [leg.refined(2 / grid.time) for leg in self._legs]
        start = start and moved_onto(start, grid.mesh)
        steps = sum(leg.steps for leg in legs)
        if not system.kinetics.interacts:  # or else all sizes take their steps together
            steps *= len(size_rule(self.model, grid.sizes) or [1])
        forecast = forecast_from_coarse() if guide is None and steps > _MANY_STEPS else None
        with progress_bar("PDE", steps, progress, forecast) as bar:
            found = march(
                system,
                start,
                legs,
                grid,
                bar.update,
                clock=self._origin.start_time,
                start_rule=self._start_rule,
                caution=caution,
                crowding=self._crowding,
                filming=guide is None,
            )
        return found._replace(step_times=found.step_times + self._origin.start_time)

    def answer(self, solved: Solution) -> Answer:
        """The totals, as shares of the most vesicles that the cell has held until then."""
        most = np.maximum.accumulate(np.abs(solved.step_totals.sum(axis=(1, 2))))
        steps = np.searchsorted(solved.step_times, np.multiply(self.model.run.times, 1 - 1e-12))
        found = answer_of(solved, np.maximum(most[steps], self.model.vesicles.count))
        return found._replace(is_stability_bound=_is_stability_bound(solved))

    def check_memory(self, elements: float, resolution: Resolution) -> None:
        """Raise an InputError if a mesh of so many elements would not fit."""
        check_continuum(self.model, elements=elements, resolution=resolution)

    def result(self, found: Round[Solution], *, is_judged: bool = True) -> xr.Dataset:
        """Lay out a round's fine and coarse solve, and the errors of the totals.

        Only one that `is_judged` says what would mend a shortfall, which takes more solves.
        """
        times, attrs = self.model.run.times, accuracy_of(found, is_judged)
        rough, errors = found.coarse, found.errors[: _figures(found.fine).size]
        if self._fields is not None:
            with threadpool_limits(1, "blas"):
                rough = self._march(found.coarse_grid, self._fields[1], None)
            errors = (
                errors
                + np.abs(_figures(rough) - _figures(found.coarse))
                + self._hidden_in_start(rough)
            )
            share = (errors / found.best.scale[: len(errors)]).max()
            if share > self.model.solver.tolerance and "shortfall" not in attrs:
                attrs["shortfall"] = (
                    f"The PDE has not reached solver.tolerance = {self.model.solver.tolerance:g}: "
                    f"with the error that its start brings, a total may be off by {share:.2%} of "
                    "all vesicles. Make the start with a lower mesh.size or solver.tolerance."
                )
        if _is_stability_bound(found.coarse):
            rough = rough._replace(counts=rough.counts + _doubling(found.coarse, found.same_steps))
        best, rough, parent = in_the_whole_cell(self.model, found, found.fine, rough)
        if unstable := instability(self.model, found, found.fine.on_the_way):
            attrs["unstable"] = unstable
        result = continuum_dataset(self.model, times, best, rough, parent, errors)
        return with_size_errors(result, found.with_error).assign_attrs(
            self._origin._asdict() | attrs
        )

    def _hidden_in_start(self, solved: Solution) -> np.ndarray:
        """The part of the start's errors that its two meshes' difference does not show."""
        assert self._start is not None
        last = self._start.isel(time=[-1])
        total, error = (values[0] for values in mode_totals(last))
        hidden = (error - np.abs(total - last["coarse_count"].values[0].sum(axis=1))).clip(0)
        in_all = hidden.sum() * (kinetics_of(self.model).is_open or has_size_classes(self.model))
        of_totals, of_fields = np.append(np.full(len(hidden), hidden.max()), in_all), np.empty(0)
        if self._fields and solved.fields is not None:
            names = [one.name for one in kinetics_of(self.model).interactions.fields]
            fine, coarse = (
                one.concentrations @ one.mesh.areas / one.mesh.areas.sum()
                for one in self._fields[:2]
            )
            of_fields = (
                last["field_mean_error"].sel(field=names).values[0] - np.abs(fine - coarse)
            ).clip(0)
        return np.append(*(np.tile(own, len(solved.counts)) for own in (of_totals, of_fields)))

    def result_like(self, result: xr.Dataset, progress: bool = False) -> xr.Dataset:
        """Solve on a result's own meshes and with its steps, without refining."""
        found = Round(self, stored_resolution(result), meshes_of(result), progress)
        return self.result(found, is_judged=False)

    def coarse_count(self, result: xr.Dataset) -> xr.DataArray:
        """Solve on a result's coarse grid alone, for the counts by time, mode and element."""
        _, grid = grids_at(stored_resolution(result), meshes_of(result))
        start = self._fields and self._fields[1]
        with threadpool_limits(1, "blas"):
            rough = self._march(grid, start, None)
            if _is_stability_bound(rough):
                halved = self._march(grid._replace(time=grid.time / 2), start, rough)
                rough = rough._replace(counts=rough.counts + _doubling(rough, halved))
        coords = {"time": list(self.model.run.times), "mode": np.arange(rough.counts.shape[1])}
        return xr.DataArray(coarse_counts(rough), coords, ("time", "mode", "coarse_element"))


def stored_resolution(result: xr.Dataset) -> Resolution:
    """Return the resolution of a result's own meshes, which are coarser if a sector was solved."""
    solved = resolution_of(result)
    if not solved.sector:
        return solved
    return Resolution(
        min(solved.along, FINEST_STORED),
        time=solved.time,
        sizes=solved.sizes,
        patches=solved.patches,
    )


def _figures(solved: Solution) -> np.ndarray:
    return np.append(totals_of(solved), field_means(solved))


def _is_stability_bound(solved: Solution) -> bool:
    return bool(np.max(solved.substeps) >= _DIVIDED)


def _doubling(rough: Solution, halved: Solution) -> np.ndarray:
    """What the coarse counts would change by, with time steps twice as long as the fine solve's.

    With fast fusion, stability gives both solves the same substeps, and their difference would
    miss the time error. At second order, doubling a step changes a result four times as much as
    halving it does. With under two substeps to a step, the fine solve's steps are shorter already.
    """
    factor = 4 / 3 * (np.clip(rough.substeps, 1, 2) ** 2 - 1)
    return factor[:, None, None, None] * (rough.counts - halved.counts)
