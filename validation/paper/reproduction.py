"""The paper's two cells, simulated and held against its table and its claims."""

from typing import NamedTuple

import numpy as np
import xarray as xr
from scipy import stats

from ... import agent
from ...base.errors import InputError
from ...base.provenance import FORMAT_VERSION
from ...base.variables import data_variable
from ...model import Model
from ...model.presets import CALIBRATED, PRESETS, READING
from ...model.seeds import seeded
from ._claims import Claim, measure_claims
from .table import TABLE, TIMES, is_internal, log_normal_fits

_FEWEST_RUNS = 40  # for the ends of a 95% band


class Reproduction(NamedTuple):
    """The figures, and the ensembles of the chosen reading that they come from."""

    table: xr.Dataset
    ensembles: dict[str, xr.Dataset]


def reproduce(
    *, replicates: int = 1000, seed: int | None = None, progress: bool = False
) -> Reproduction:
    """Simulate the paper's control and CDK8 cells, and hold them against its table and claims.

    Each reading of Ω is run with its own calibration.

    Parameters
    ----------
    replicates
        The number of runs of each cell in each reading, at least 40.
    seed
        The seed of the random numbers. By default one is drawn, and recorded in the result.
    progress
        Whether to show progress bars on standard error.

    Returns
    -------
    Reproduction
        A named pair. `table` is a dataset with the `paper`'s μ and σ of ln size, our `mean`, the
        band from `low` to `high` that holds 95% of single runs, and whether each claim `holds`.
        Those are over the internal vesicles, and `all_mean` is over all.
        `ensembles` has the agents of the chosen reading, by cell.
    """
    base = seeded(Model().with_settings({"run": {"replicates": replicates, "seed": seed}}))
    if base.run.replicates < _FEWEST_RUNS:
        raise InputError(f"a 95% band needs at least {_FEWEST_RUNS} replicates, not {replicates}")
    rows, chosen = [], {}
    for reading, calibrated in CALIBRATED.items():
        for k, cell in enumerate(TABLE):
            model = base.with_settings(PRESETS[cell]).with_settings(calibrated)
            own_seed = ((base.run.seed or 0) + k * 2**41) % 2**63
            run = {"reduced.reading": reading, "run.times": TIMES, "run.seed": own_seed}
            agents = agent.simulate(model.with_settings(run), progress=progress)
            rows.append(against_the_paper(agents, cell).expand_dims(reading=[reading], cell=[cell]))
            if reading == READING:
                chosen[cell] = agents
            del agents  # to make room for the next
    table = xr.merge(rows, join="outer", compat="no_conflicts", combine_attrs="override")
    table = table.sel(reading=list(CALIBRATED), cell=list(TABLE))
    table["paper"] = data_variable("cell quantity time", list(TABLE.values()), "the paper's table")
    table["inside"] = (table["low"] <= table["paper"]) & (table["paper"] <= table["high"])
    columns = zip(*measure_claims(chosen), strict=True)
    table.update(
        {name: ("claim", list(values)) for name, values in zip(Claim._fields, columns, strict=True)}
    )
    table.attrs = {
        "kind": "reproduction",
        "format_version": FORMAT_VERSION,
        "chosen_reading": READING,
        "seed": base.run.seed,
        "replicates": base.run.replicates,
        "settings": chosen["control"].attrs["settings"],
        "versions": chosen["control"].attrs["versions"],
    }
    return Reproduction(table, chosen)


def _row_p(fits: np.ndarray, cell: str) -> float:
    """The share of runs that lie as far from the mean as the paper's row, rounded as that is.

    A run's eight numbers move together, so the distance is Mahalanobis's. Once rounded, two of
    them may be the same in every run.
    """
    runs = np.vstack([TABLE[cell].ravel(), fits.reshape(len(fits), -1).round(2)])
    centred = runs - runs.mean(axis=0)
    distance = (centred @ np.linalg.pinv(np.cov(centred.T), hermitian=True) * centred).sum(axis=1)
    return float((distance >= distance[0]).mean())


def against_the_paper(agents: xr.Dataset, cell: str) -> xr.Dataset:
    """Hold an ensemble against one cell's row of the paper's table."""
    fits, internal = log_normal_fits(agents), is_internal(agents)[:, -1].sum(axis=1)
    low, high = np.quantile(fits, (0.025, 0.975), axis=0)
    of_all = log_normal_fits(agents, internal=False)
    dims = "quantity time"
    return xr.Dataset(
        {
            "mean": data_variable(dims, fits.mean(axis=0), "of internal vesicles, over runs"),
            "mean_error": data_variable(dims, stats.sem(fits), "its standard error"),
            "low": data_variable(dims, low, "2.5% of single runs lie below"),
            "high": data_variable(dims, high, "2.5% of single runs lie above"),
            "row_p_value": data_variable("", _row_p(fits, cell), "of the whole row"),
            "all_mean": data_variable(dims, of_all.mean(axis=0), "of all vesicles, over runs"),
            "all_mean_error": data_variable(dims, stats.sem(of_all), "its standard error"),
            "all_row_p_value": data_variable("", _row_p(of_all, cell), "of the row, over all"),
            "internal": data_variable("", internal.mean(), "vesicles in states 0 to 3 at 15 min"),
            "internal_error": data_variable("", stats.sem(internal), "its standard error"),
        },
        coords={
            "quantity": ["mu", "sigma"],
            "time": data_variable("time", list(TIMES), "time", "s"),
        },
    )
