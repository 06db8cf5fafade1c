"""One model's solves on the fine mesh and on the coarse one, side by side."""

import numpy as np
import xarray as xr
from threadpoolctl import threadpool_limits

from ..base.progress import progress_bar
from ..base.threads import run_side_by_side
from ..model import Model, model_of
from ..model.kinetics import kinetics_of
from ..model.meshes import NestedMeshes
from ..model.origin import Origin
from ..model.results import mesh_of
from ._marching import march, march_with_doubled_steps
from .fields import Field, fields_of
from .results import continuum_dataset
from .stepping import coarse_schedule
from .system import System


class TwoSolves:
    """The meshes, starts and time steps of one solution and of its error estimate."""

    def __init__(self, model: Model, origin: Origin, basis: xr.Dataset | NestedMeshes) -> None:
        """`basis` is a result to go on from, on its meshes, or meshes for the model's own start."""
        self._model, self._origin = model, origin
        self._starts: tuple[Field | None, Field | None] = None, None
        if isinstance(basis, xr.Dataset):
            on_fine, on_coarse, self._parent = fields_of(basis)
            self._starts, self._meshes = (on_fine, on_coarse), (on_fine.mesh, on_coarse.mesh)
        else:
            self._meshes, self._parent = basis[:2], basis[2]
        self._legs = coarse_schedule(
            np.subtract(model.run.times, origin.start_time).tolist(),
            model.mesh.steps,
            (kinetics_of(model).epoch_starts - origin.start_time).tolist(),
        )

    @classmethod
    def behind(cls, result: xr.Dataset, changed: Model | None = None) -> "TwoSolves":
        """Return the solves that a result's settings describe, from its own start if it had one.

        With a `changed` model they are that one's, on the same meshes and from the same start.
        """
        model, origin = changed or model_of(result), Origin.of(result)
        if origin.generation:
            return cls(model, origin, result.sel(time=[origin.start_time]))
        fine, parent = mesh_of(result), result["coarse_parent"].values
        return cls(model, origin, (fine, fine.coarsened(parent), parent))

    def result(self, progress: bool, crowding: float = 1.0) -> xr.Dataset:
        """Solve on both meshes. With a `crowding`, each count stands for so many vesicles."""
        model, legs, starts = self._model, self._legs, self._starts
        halved = [leg.refined(2) for leg in legs]
        bar = progress_bar("PDE", 3 * sum(leg.steps for leg in legs), progress)
        # The dense products are small, and idle BLAS threads spin on the cores that solves need.
        with bar, threadpool_limits(1, "blas"):
            fine, coarse = (System(model, mesh, crowding) for mesh in self._meshes)  # FiPy: in turn
            best, rough = run_side_by_side(
                lambda: march(fine, starts[0], halved, 1, bar.update)[0],
                lambda: march_with_doubled_steps(coarse, starts[1], legs, bar.update),
            )
        best = best._replace(step_times=best.step_times + self._origin.start_time)
        result = continuum_dataset(model, model.run.times, best, rough, self._parent)
        return result.assign_attrs(self._origin._asdict())

    def coarse_count(self) -> xr.DataArray:
        """Solve on the coarse mesh alone, and return what a result would hold of that."""
        system, times = System(self._model, self._meshes[1]), self._model.run.times
        with threadpool_limits(1, "blas"):
            rough = march_with_doubled_steps(system, self._starts[1], self._legs, lambda: None)
        parent = np.arange(len(rough.mesh))
        return continuum_dataset(self._model, times, rough, rough, parent)["coarse_count"]
