"""A sweep's finished parts on disk. Each file is whole or absent."""

import hashlib
import json
from collections.abc import Mapping
from numbers import Real
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from .. import formats
from ..agent.slices import EnsembleSlice
from ..base.errors import InputError
from ..base.provenance import FORMAT_VERSION, versions
from ..base.variables import data_variable
from ..formats.results.staging import staged
from ..geometry.cell import Cell
from ..model import Model
from ..model.keys import flattened
from ..model.kinetics import kinetics_of
from ..model.results import images_of, new_result
from ..model.seeds import seeded
from ._counts import SliceCounts

PLAN = "plan.json"
# What an earlier plan meant by leaving them out.
_LATER_SETTINGS = {"fusion.attraction": 0.0, "fusion.attraction_range": 0.5}


class SweepPart(NamedTuple):
    """One job of a sweep, and one file of its checkpoints."""

    ensemble: int  # which setting and cell
    vesicles: EnsembleSlice


class Checkpoints:
    """The folder that holds a sweep's plan and finished parts, so that it can be resumed."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder

    def open(
        self, model: Model, points: list[dict[str, Any]], cells: Mapping[str, Cell], restart: bool
    ) -> Model:
        """Go on with the sweep that was begun here, or begin it. The model comes back seeded."""
        if (self._folder / PLAN).exists() or any(self._folder.glob("part-*.nc")):
            try:
                return self._resumed(model, points, cells)
            except InputError:
                if not restart:
                    raise
                self.clear()
        model = seeded(model)
        with staged(self._folder, [PLAN], force=False) as scratch:
            (scratch / PLAN).write_text(json.dumps(_plan(model, points, cells)), "utf-8")
        return model

    def _resumed(
        self, model: Model, points: list[dict[str, Any]], cells: Mapping[str, Cell]
    ) -> Model:
        path = self._folder / PLAN
        try:
            begun = json.loads(path.read_text("utf-8"))
            seed = begun["run.seed"]
        except (FileNotFoundError, ValueError, KeyError, TypeError):
            raise InputError(f"{path} is damaged or missing; start again with --force") from None
        if begun.get("format_version") in (1, 2):  # its parts are samples of the same distribution
            implied = {"motion.at_wall": "stall", "fusion.closure": "mean-field"}
            implied = implied if begun["format_version"] == 1 else {}
            begun = implied | begun | _versions()
        begun = _LATER_SETTINGS | begun
        model = model if model.run.seed is not None else model.with_settings({"run.seed": seed})
        plan = json.loads(json.dumps(_plan(model, points, cells)))
        if other := [key for key in plan | begun if plan.get(key) != begun.get(key)]:
            raise InputError(
                f"the sweep in {self._folder} was begun with other settings ({', '.join(other)}); "
                "go on with those, choose another --out, or start again with --force"
            )
        return model

    def _path(self, part: SweepPart) -> Path:
        return self._folder / f"part-{part.ensemble}-{part.vesicles.first}.nc"

    def save(self, part: SweepPart, found: SliceCounts) -> None:
        model, first = part.vesicles.model, part.vesicles.replicates.start
        result = new_result(model, "sweep_part", model.run.times).assign(
            count=data_variable("replicate time state", found.counts, "vesicles in this part"),
            sums=data_variable(
                "replicate time sum", found.sums, "mass by state, fields, ln size, ln² size"
            ),
            rings=data_variable(
                "time state ring power", found.rings, "vesicles, and their squares"
            ),
        )
        coords = {
            "replicate": first + np.arange(len(found.counts)),
            "state": list(kinetics_of(model).states),
        }
        formats.save(result.assign_coords(coords), self._path(part), force=True)

    def load(self, part: SweepPart) -> SliceCounts | None:
        """None if the part is missing, or was damaged since, and so has to be run."""
        try:
            stored = formats.load(self._path(part))
            return SliceCounts(*(stored[name].values for name in ("count", "sums", "rings")))
        except (InputError, KeyError):
            return None

    def clear(self) -> None:
        """Remove what a sweep wrote, and nothing else."""
        for path in [*self._folder.glob("part-*.nc"), self._folder / PLAN]:
            path.unlink(missing_ok=True)
        if self._folder.is_dir() and not any(self._folder.iterdir()):
            self._folder.rmdir()


def _plan(model: Model, points: list[dict[str, Any]], cells: Mapping[str, Cell]) -> dict[str, Any]:
    """All that the parts depend on."""
    shapes = hashlib.sha256()
    for cell in cells.values():
        shapes.update(np.vstack([cell.membrane, cell.nucleus, cell.mtoc]).tobytes())
    settings = model.settings()
    sections = {name: settings[name] for name in settings if name not in ("cell", "solver")}
    order = {"the order of the states": list(settings["states"])} if "states" in settings else {}
    return (
        flattened(sections)
        | order
        | {f"the pixels of {key}": image.digest for key, image in images_of(model).items()}
        | {
            "the swept values": [{key: _plain(v) for key, v in point.items()} for point in points],
            "the cells": [*cells, shapes.hexdigest()],
        }
        | _versions()
    )


def _versions() -> dict[str, Any]:
    return {"vesicula's version": versions()["vesicula"], "format_version": FORMAT_VERSION}


def _plain(value: Any) -> Any:
    """A swept value as JSON can hold it."""
    if isinstance(value, list | tuple | range | np.ndarray) and np.ndim(value):
        return [_plain(item) for item in value]
    if isinstance(value, Real | np.bool_ | np.ndarray):
        return float(value)
    return value if isinstance(value, str | None) else repr(value)
