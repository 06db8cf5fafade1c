"""Readers and writers."""

from ._export import export
from ._n4 import load_n4
from .cells import load_cells
from .config import load_model
from .netcdf import load, save
from .simulation import load_simulation
from .vesicles import load_vesicles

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
