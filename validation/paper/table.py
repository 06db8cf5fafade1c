"""The paper's table of log-normal parameters, and the same figures from an ensemble."""

import numpy as np
import xarray as xr
from scipy import stats

TIMES = (60.0, 300.0, 600.0, 900.0)
# By cell, then μ or σ, then time.
TABLE = {
    "control": np.array([[2.69, 2.82, 2.94, 2.96], [0.89, 0.94, 0.94, 0.96]]),
    "cdk8": np.array([[2.87, 2.99, 3.00, 3.04], [0.90, 0.90, 0.94, 0.86]]),
}
INTERNAL_VESICLES = 200
SHAPIRO_LEVEL = 0.05


def log_normal_fits(agents: xr.Dataset, *, internal: bool = True) -> np.ndarray:
    """Fit the log-normal size distribution (eq. 10) to each run's internal vesicles, or to all.

    The result is by replicate, then μ or σ of ln size, then time. A run that at some time has
    fewer than two vesicles to fit could not have given the paper's table, and is left out.
    """
    logs = np.log(np.where(is_internal(agents) | (not internal), agents["size"].values, np.nan))
    logs = logs[(np.isfinite(logs).sum(axis=2) > 1).all(axis=1)]
    return np.stack([np.nanmean(logs, axis=2), np.nanstd(logs, axis=2)], axis=1)


def fails_log_normal(frame: xr.Dataset) -> np.ndarray:
    """Tell in which runs the ln size of the internal vesicles fails a Shapiro–Wilk test."""
    runs = zip(frame["size"].values, is_internal(frame), strict=True)
    samples = (np.log(size[inside]) for size, inside in runs)
    return np.array([len(s) < 3 or stats.shapiro(s).pvalue < SHAPIRO_LEVEL for s in samples])


def is_internal(agents: xr.Dataset) -> np.ndarray:
    """Tell which agents are inside the cell (states 0 to 3), and not bound to the membrane."""
    return (agents["state"].values >= 0) & (agents["state"].values < 4)
