"""Negative counts: cure those that a sharp tip causes, and warn of what is left.

Vesicles that stall on an oblique wall, come free and bind again creep along it. Where two such
walls meet they crowd into a layer far thinner than an element, and the solution swings around it.
"""

import warnings
from collections.abc import Callable

import numpy as np
import xarray as xr

from ..base.errors import InputError
from ..geometry.traps import tips_near
from ..model import Model
from ..model.meshes import NestedMeshes, nested_meshes, ring_spacing
from ..model.results import mesh_of
from .limits import check_continuum

_NOTABLE = 1e-3
_WORTH_ANOTHER_SOLVE = 5e-3
_MOST = 0.95  # of the negative counts, whose places are looked at
_NEAR = 4.0  # ring spacings from a tip


def with_tips_resolved(model: Model, solve_on: Callable[[NestedMeshes], xr.Dataset]) -> xr.Dataset:
    """Solve on the model's meshes and, if the counts swing at tips, again with more rays there."""
    first = solve_on(nested_meshes(model))
    if _undershoot(first) <= _WORTH_ANOTHER_SOLVE:
        return first
    tips = tips_near(model.cell, _negative_places(first), _NEAR * ring_spacing(model))
    if not len(tips):
        return first
    meshes = nested_meshes(model, tips)
    try:
        check_continuum(model, steady=bool(np.isinf(first["time"][0])), elements=len(meshes[0]))
    except InputError:  # too large for this machine, so the warning has to do
        return first
    second = solve_on(meshes)
    return second if _undershoot(second) < _undershoot(first) / 2 else first


def _undershoot(result: xr.Dataset) -> float:
    """The largest share of negative counts, which is infinite if the swings have overflowed."""
    return float(np.nan_to_num(result["undershoot"].values, nan=np.inf, posinf=np.inf).max())


def _negative_places(result: xr.Dataset) -> np.ndarray:
    """The centres, in µm, of the elements that hold most of the negative counts."""
    negative = -np.nan_to_num(result["mode_count"].values).clip(-1e100, 0).sum(axis=(0, 1))
    worst_first = np.argsort(-negative)
    enough = np.searchsorted(np.cumsum(negative[worst_first]), _MOST * negative.sum()) + 1
    return mesh_of(result).centroids[worst_first[:enough]]


def warn_of_undershoot(result: xr.Dataset) -> None:
    """Warn the caller of the public function if a notable share of the counts is negative."""
    if (undershoot := _undershoot(result)) > _NOTABLE:
        warnings.warn(
            f"the PDE's negative values sum to {undershoot:.2%} of all vesicles; lower mesh.size"
            + " or raise mesh.steps" * bool(np.isfinite(result["time"][0])),
            stacklevel=3,
        )
