"""Readers and writers."""

from ._config import load_model
from ._netcdf import load, save

__all__ = ["load", "load_model", "save"]
