"""The paper's table of log-normal parameters, and the same figures from an ensemble."""

import numpy as np
import xarray as xr

TIMES = (60.0, 300.0, 600.0, 900.0)
# By cell, then μ or σ, then time.
TABLE = {
    "control": np.array([[2.69, 2.82, 2.94, 2.96], [0.89, 0.94, 0.94, 0.96]]),
    "cdk8": np.array([[2.87, 2.99, 3.00, 3.04], [0.90, 0.90, 0.94, 0.86]]),
}
INTERNAL_VESICLES = 200


def log_normal_fits(agents: xr.Dataset) -> np.ndarray:
    """Fit the log-normal size distribution (eq. 10) to all the vesicles of each run.

    The result is by replicate, then μ or σ of ln size, then time.
    """
    logs = np.log(agents["size"].values)
    return np.stack([np.nanmean(logs, axis=2), np.nanstd(logs, axis=2)], axis=1)


def is_internal(agents: xr.Dataset) -> np.ndarray:
    """Tell which agents are inside the cell (states 0 to 3), and not bound to the membrane."""
    return (agents["state"].values >= 0) & (agents["state"].values < 4)
