"""Readers and writers."""

from ._config import load_model
from ._n4 import load_n4
from ._netcdf import load, save

__all__ = ["load", "load_model", "load_n4", "save"]
