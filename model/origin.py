"""Where a run starts: at t = 0 on the membrane, or from the end of an earlier result."""

import math
from typing import NamedTuple

import xarray as xr

from ..base.errors import InputError
from ._model import Model
from .kinetics import kinetics_of
from .results import model_of


class Origin(NamedTuple):
    """A result's history, kept in its attributes."""

    start_time: float = 0.0
    generation: int = 0  # results before this one; each gets random numbers of its own
    inherited_noise: float = 0.0  # the sum of 1 / vesicles over ensembles that were averaged

    @classmethod
    def of(cls, result: xr.Dataset) -> "Origin":
        time, generation, noise = (result.attrs.get(name, 0) for name in cls._fields)
        return cls(float(time), int(generation), float(noise))

    @classmethod
    def after(cls, start: xr.Dataset) -> "Origin":
        """Return the origin of a run that goes on from `start`. A steady state resets the clock."""
        time, before = float(start["time"][-1]), cls.of(start)
        return cls(
            time if math.isfinite(time) else 0.0, before.generation + 1, before.inherited_noise
        )


def continued(model: Model, start: xr.Dataset | None, kind: str) -> tuple[Model, Origin]:
    """Return the model as it goes on from `start`. Its times begin with the start's own."""
    if start is None:
        return model, Origin()
    if start.attrs.get("kind") != kind:
        raise InputError(
            f"this solver needs a start of kind {kind!r}; coupling.to_{kind} makes one"
        )
    before, origin = model_of(start), Origin.after(start)
    if before.cell != model.cell:
        raise InputError("the start comes from another cell; use its file as CONFIG too")
    if not _same_modes(before, model):
        raise InputError(
            "the start comes from a scheme with other states; they must have the same names, "
            "order and walls"
        )
    if before.vesicles.count != model.vesicles.count:
        raise InputError(
            f"the start began with {before.vesicles.count:,} vesicles, "
            f"but vesicles.count is {model.vesicles.count:,}"
        )
    later = [time for time in model.run.times if time > origin.start_time]
    if not later:
        raise InputError(
            f"the start is at {origin.start_time:g} s, and run.times has no later time; "
            "times count from t = 0, not from the start"
        )
    changes = {"run.times": [origin.start_time, *later]}
    if kind == "agents":
        return model.with_settings(changes | {"run.replicates": start.sizes["replicate"]}), origin
    return model.with_settings(changes | {"mesh.size": before.mesh.size}), origin


def _same_modes(first: Model, second: Model) -> bool:
    one, other = kinetics_of(first), kinetics_of(second)
    return one.modes == other.modes and bool((one.on == other.on).all())
