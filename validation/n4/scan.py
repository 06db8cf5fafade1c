"""Where eq. 9 holds: the steady membrane share over one or two settings."""

import itertools
import math
from collections.abc import Mapping, Sequence

import numpy as np
import xarray as xr

from ... import agent, continuum, coupling
from ...agent.limits import check_agents
from ...base.errors import InputError
from ...base.progress import progress_bar
from ...base.statistics import ratio_of_sums
from ...base.variables import data_variable
from ...continuum.limits import check_continuum
from ...model import Model
from ...model.results import new_result, summed_modes
from ...model.scans import scan_point
from ...model.scheme.short_form import MEMBRANE, require_short_form
from ...model.seeds import seeded
from . import master
from ._steady import SteadyN4, without_places
from .papers_rows import APART
from .study import plain_rates, require_membrane_state

MAX_POINTS = 2500
Grid = Mapping[str, Sequence[float | str]]


def scan_models(model: Model, grid: Grid) -> list[Model]:
    """Return the model at each point of a grid, after checking that all can be run."""
    require_membrane_state(model)
    if not 1 <= len(grid) <= 2:
        raise InputError(f"a scan takes one or two settings, not {len(grid)}")
    if not 1 <= (points := math.prod(map(len, grid.values()))) <= MAX_POINTS:
        raise InputError(f"a scan takes 1 to {MAX_POINTS:,} points, not {points:,}")
    if unfit := [key for key in grid if key.lower().startswith(("run.times", "cell.mtoc"))]:
        raise InputError(f"{unfit[0]} is not one value, and cannot be scanned")
    models = [
        scan_point(model, dict(zip(grid, values, strict=True)))
        for values in itertools.product(*grid.values())
    ]
    for point in models:
        if model.scheme:
            check_continuum(without_places(point), steady=True)
            continue
        require_short_form(point, "a scan that starts from the paper's model")
        if point.fusion.active:
            check_agents(_until_settled(point))
        elif not master.closes(point.effective_rates):
            check_continuum(point)
    return models


def n4_scan(
    model: Model, grid: Grid, *, pde_only: bool = False, progress: bool = False
) -> xr.Dataset:
    """Find where eq. 9, the paper's steady share of vesicles on the membrane, holds.

    Each point uses the best method that it allows: the master equation; the PDE's steady state
    under `contact`; with fusion or fission the agents, once N₄'s own transient has passed.
    For a scheme of your own, each point is the PDE's steady state, and eq. 9 plays no part.

    Parameters
    ----------
    model
        It gives the settings that are not scanned.
    grid
        One or two settings with their values, as `{"reduced.omega_5": [0.5, 1, 2]}`, for at most
        2,500 points.
    pde_only
        Whether to take the PDE in place of the agents, at the same time, where vesicles fuse.
    progress
        Whether to show progress bars on standard error.

    Returns
    -------
    xarray.Dataset
        With a dimension for each setting: the model's `share` and `share_error`, the share by
        `eq9`, the `miss` (eq. 9 less the model), and the `method`. For a scheme: `n4` and
        `n4_error`, which are NaN where there is no steady state, and the `reason` for that.

    Examples
    --------
    >>> from vesicula import formats, validation
    >>> scan = validation.n4_scan(formats.load_model(), {"rates.recycling": ["any", "free"]})
    >>> (abs(scan["miss"]) < 0.01).values.tolist()
    [True, False]
    """
    model, rows = seeded(model), []
    models = scan_models(model, grid)
    with progress_bar("scan", len(models), progress) as bar:
        for point in models:
            rows.append(_steady_count(point) if model.scheme else _beside_eq9(point, pde_only))
            bar.update()
    shape, dims = [len(values) for values in grid.values()], " ".join(key.strip() for key in grid)
    columns = [np.reshape(column, shape) for column in zip(*rows, strict=True)]
    scan = new_result(model, "n4_scan", ()).drop_vars("time")
    scan = scan.assign_coords({key.strip(): list(values) for key, values in grid.items()})
    if model.scheme:
        meanings = {"n4": "steady N4", "n4_error": "its error", "reason": "why there is none"}
        for (name, meaning), column in zip(meanings.items(), columns, strict=True):
            scan[name] = [key.strip() for key in grid], column, {"long_name": meaning, "units": "1"}
        return scan
    eq9, share, error, method = columns
    return scan.assign(
        eq9=data_variable(dims, eq9, "membrane share by eq. 9"),
        share=data_variable(dims, share, "membrane share of the vesicles"),
        share_error=data_variable(dims, error, "its error"),
        miss=data_variable(dims, eq9 - share, "eq. 9 less the share"),
        method=data_variable(dims, method, "where the share comes from"),
    )


def paper_ranges(model: Model, *, progress: bool = False) -> xr.Dataset:
    """The scan over the paper's ranges for ω(0|4) and ω(4|0), without fusion."""
    require_short_form(model, "a scan of N₄")
    points = 5 if master.closes(model.effective_rates) else 3
    grid = {
        "rates.membrane_to_free": np.linspace(0.0025, 0.0033, points).tolist(),
        "rates.free_to_membrane": np.linspace(0.00083, 0.0012, points).tolist(),
    }
    alone = plain_rates(model).with_settings(APART)
    return n4_scan(alone, grid, progress=progress)


def _until_settled(model: Model) -> Model:
    return model.with_settings({"run.times": master.settling_time(model)})


def _steady_count(model: Model) -> tuple[float, float, str]:
    try:
        n4, error = SteadyN4(model).figures["steady_n4"]
    except InputError as reason:
        return math.nan, math.nan, str(reason)
    return n4, error, ""


def _beside_eq9(model: Model, pde_only: bool) -> tuple[float, float, float, str]:
    count = model.vesicles.count
    eq9 = coupling.n4_steady(model) / count
    if model.fusion.active and pde_only:
        solved = continuum.solve(_until_settled(model))
        (n4,), (error,) = summed_modes(solved, require_membrane_state(model))
        total, its_error = solved["total"].item(), solved["total_error"].item()
        return eq9, n4 / total, (error + n4 / total * its_error) / total, "pde"
    if model.fusion.active:
        mode = agent.simulate(_until_settled(model))["mode"].values[:, 0]
        share = ratio_of_sums((mode == MEMBRANE).sum(axis=1), (mode >= 0).sum(axis=1))
        return eq9, float(share.value), float(share.error), "agents"
    if master.closes(model.effective_rates):
        return eq9, master.steady_share(model.effective_rates), 0.0, "master"
    n4, error = SteadyN4(model).figures["steady_n4"]
    return eq9, n4 / count, error / count, "pde"
