"""Readers and writers."""

from ._cells import load_cells
from ._config import load_model
from ._export import export
from ._n4 import load_n4
from ._netcdf import load, save
from ._vesicles import load_vesicles

__all__ = ["export", "load", "load_cells", "load_model", "load_n4", "load_vesicles", "save"]
