"""Figures from the agents' N₄, by replicate and time, with their standard errors."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
import xarray as xr
from scipy import stats

from ...base.variables import data_variable

_BLOCKS = 20


def jackknife(figure: Callable[..., Any], *runs: np.ndarray) -> tuple[Any, Any]:
    """Return a figure of some ensembles, and its error from leaving out blocks of replicates."""
    blocks = np.array_split(np.arange(len(runs[0])), _BLOCKS)
    left_out = [figure(*(np.delete(own, block, 0) for own in runs)) for block in blocks]
    return figure(*runs), np.std(left_out, axis=0) * math.sqrt(_BLOCKS - 1)


def autocorrelation(steady_runs: np.ndarray, lags: np.ndarray) -> dict[str, xr.Variable]:
    """Return the correlation of the first time's N₄ with that at each lag, in s."""
    centred = steady_runs - steady_runs.mean()
    products, variance = centred[:, :1] * centred, (centred[:, 0] ** 2).mean() or math.nan
    correlation = products.mean(axis=0) / variance
    error = stats.sem(products - correlation * products[:, :1]) / variance
    return {
        "lag": data_variable("lag", lags, "lag", "s"),
        "autocorrelation": data_variable("lag", correlation, "of the agents' steady N4"),
        "autocorrelation_error": data_variable("lag", error, "its standard error"),
    }
