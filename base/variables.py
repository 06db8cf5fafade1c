"""Arrays that carry their meaning and their unit into a result."""

import xarray as xr


def data_variable(dims: str, values: object, meaning: str, units: str = "1") -> xr.Variable:
    """Make an xarray variable with its meaning and unit. `dims` are separated by spaces."""
    return xr.Variable(dims.split(), values, {"long_name": meaning, "units": units})
