"""Many settings and cells in one run, with checkpoints, on threads or on Dask."""

from ._sweep import sweep

__all__ = ["sweep"]
