"""Add up a sweep's parts, in whatever order they come, to the same dataset."""

import json
from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from ..base.variables import data_variable
from ..coupling.statistics.multinomial import standard_error
from ..geometry.cell import Cell
from ..model import Model
from ..model.formulas.definitions import spelled
from ..model.keys import flattened, loosely_spelled
from ..model.kinetics import are_independent, kinetics_of
from ..model.results import new_result
from ._counts import RING_WIDTH, SliceCounts, ring_count
from .checkpoints import SweepPart


class SweepTotals:
    """The running totals of a sweep's parts, from which its dataset is made."""

    def __init__(self, models: list[Model]) -> None:
        self._models, run = models, models[0].run
        self._states = kinetics_of(models[0]).states
        shape = len(models), run.replicates, len(run.times)
        self._counts = np.zeros((*shape, len(self._states)), np.int64)
        rings = max(map(ring_count, models))
        self._rings = np.zeros((len(models), len(run.times), len(self._states), rings, 2), np.int64)
        self._sums: list[tuple[SweepPart, np.ndarray]] = []  # rounding depends on their order

    def add(self, part: SweepPart, found: SliceCounts) -> None:
        self._counts[part.ensemble, part.vesicles.replicates] += found.counts
        self._rings[part.ensemble, :, :, : found.rings.shape[2]] += found.rings
        self._sums.append((part, found.sums))

    def _profile_error(self, k: int) -> np.ndarray:
        """Binomial for a fixed number of independent vesicles, and else between replicates."""
        model, (total, squares) = self._models[k], np.moveaxis(self._rings[k].astype(float), -1, 0)
        runs = model.run.replicates
        if are_independent(model) and not kinetics_of(model).sources:
            return standard_error(total, runs * model.vesicles.count) / runs
        if runs == 1:
            return np.full(total.shape, np.nan)
        return np.sqrt((squares - total**2 / runs).clip(0) / (runs * (runs - 1)))

    def dataset(
        self,
        model: Model,
        axes: dict[str, list],
        points: list[dict[str, Any]],
        cells: Mapping[str, Cell],
    ) -> xr.Dataset:
        states, fields = len(self._states), list(self._models[0].fields)
        sums = np.zeros((*self._counts.shape[:-1], states + len(fields) + 2))
        self._sums.sort(key=lambda added: -added[0].vesicles.first)
        while self._sums:
            part, own = self._sums.pop()
            sums[part.ensemble, part.vesicles.replicates] += own
        number = np.where(self._counts.any(axis=-1), self._counts.sum(axis=-1), np.nan)
        mu = sums[..., -2] / number
        leading = {_variable_name(key): own for key, own in axes.items()} | {"cell": list(cells)}

        def laid_out(dims: str, values: Any, meaning: str, units: str = "1") -> xr.Variable:
            shape = *map(len, leading.values()), *np.shape(values)[1:]
            attrs = {"long_name": meaning, "units": units}
            return xr.Variable([*leading, *dims.split()], np.reshape(values, shape), attrs)

        by_state, by_ring = "replicate time state", "time state ring"
        errors = [self._profile_error(k) for k in range(len(self._models))]
        rings = RING_WIDTH * (np.arange(self._rings.shape[3]) + 0.5)
        result = new_result(model, "sweep", model.run.times).assign_coords(
            leading
            | {
                "state": list(self._states),
                "ring": data_variable("ring", rings, "distance from the MTOC", "um"),
            }
        )
        if "setting" in axes:
            columns = self._columns(points, len(cells))
            # NetCDF lists a file's coordinates with spaces between them.
            result = result.assign(columns).set_coords([key for key in columns if " " not in key])
        outlines = {
            name: {part: getattr(cell, part).tolist() for part in ("membrane", "nucleus", "mtoc")}
            for name, cell in cells.items()
        }
        if not any(key.startswith("cell.") for point in points for key in point):
            texts = np.array([json.dumps(outline) for outline in outlines.values()], object)
            result["outline"] = data_variable("cell", texts, "as JSON", "um")
        if fields:
            means = laid_out("replicate time field", sums[..., states:-2], "mean over the cytosol")
            result = result.assign_coords(field=fields).assign(field_mean=means)
        return result.assign(
            count=laid_out(by_state, self._counts, "vesicles"),
            mass=laid_out(by_state, sums[..., :states], "summed size"),
            mu=laid_out("replicate time", mu, "mean of ln size"),
            sigma=laid_out(
                "replicate time", np.sqrt((sums[..., -1] / number - mu**2).clip(0)), "its deviation"
            ),
            profile=laid_out(by_ring, self._rings[..., 0] / model.run.replicates, "mean vesicles"),
            profile_error=laid_out(by_ring, errors, "its standard error"),
            run_seed=laid_out("", [m.run.seed for m in self._models], "gives this ensemble again"),
            cytosol_area=laid_out("", [m.cell.cytosol.area for m in self._models], "area", "um2"),
        )

    def _columns(self, points: list[dict[str, Any]], cells: int) -> dict[str, tuple]:
        """Each changed setting along the table's rows, as it was simulated."""
        settings = [flattened(model.settings()) for model in self._models[::cells]]
        columns = {}
        for folded, key in {loosely_spelled(key): key for point in points for key in point}.items():
            unset = 0.0 if folded.startswith("start.shares.") else np.nan
            values = [own.get(spelled(key, own) or key, unset) for own in settings]
            if any(isinstance(value, list | tuple) for value in values):
                values = [json.dumps(value) for value in values]
            columns[_variable_name(key)] = "setting", values
        return columns


def _variable_name(key: str) -> str:
    """NetCDF allows no "/" in a name."""
    return key.replace("/", "%2F")
