"""Readers and writers."""

from ._n4 import load_n4
from .cells.loading import load_cells
from .config import load_model
from .results.exporting import export
from .results.netcdf import load, save
from .simulators.loading import load_simulation
from .vesicles.loading import load_vesicles

__all__ = [
    "export",
    "load",
    "load_cells",
    "load_model",
    "load_n4",
    "load_simulation",
    "load_vesicles",
    "save",
]
