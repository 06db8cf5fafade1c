"""The directions of the filaments in an image."""

from .cell import Cell
from .raster import Raster

DEFAULT_SMOOTH = 1.0  # µm


def directions_in(image: Raster, smooth: float, cell: Cell) -> tuple[Raster, Raster]:
    """Return the x and y parts of the local orientation, pointing away from the MTOC."""
    raise NotImplementedError
