"""Pictures of a quantity inside the cell, and their colour scales."""

from typing import Any

import numpy as np
import shapely
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colorbar import Colorbar
from matplotlib.colors import Colormap, LogNorm, Normalize
from matplotlib.image import AxesImage

from ...geometry.cell import Cell
from ...geometry.mesh import Mesh
from .style import draw_cell

PER_AREA = "vesicles / µm²"
_PIXELS = 500


def paint(
    axes: Axes,
    cell: Cell,
    pixels: np.ndarray,
    extent: np.ndarray,
    norm: Normalize,
    colours: str | Colormap,
) -> AxesImage:
    """Draw the cell, and a picture between the corners `extent` inside its cytosol."""
    left, right, bottom, top = extent.T.ravel()
    image = axes.imshow(
        pixels,
        colours,
        norm,
        origin="lower",
        extent=(left, right, bottom, top),
        interpolation="none",
    )
    image.set_clip_path(draw_cell(axes, cell))
    return image


def element_pixels(mesh: Mesh, pixels: int = _PIXELS) -> tuple[np.ndarray, np.ndarray]:
    """Return the element under each pixel of the cell's picture, or −1, and its corners."""
    cell, steps = mesh.cell, (np.arange(pixels) + 0.5) / pixels
    extent = np.array([cell.membrane.min(axis=0), cell.membrane.max(axis=0)])
    x, y = np.meshgrid(*(low + steps * (high - low) for low, high in extent.T))
    shapely.prepare(cell.cytosol)
    element, inside = np.full(x.shape, -1), shapely.contains_xy(cell.cytosol, x, y)
    element[inside] = mesh.locate(x[inside], y[inside])
    return element, extent


def as_pixels(by_element: np.ndarray, element: np.ndarray) -> np.ndarray:
    """Turn values by element into a picture of `element_pixels`, which is NaN outside the cell."""
    return np.where(element >= 0, by_element[element], np.nan)


def log_scale(density: np.ndarray, area: np.ndarray) -> LogNorm:
    """A range of one to three powers of ten that a few slivers of area cannot stretch."""
    area, filled = np.broadcast_to(area, density.shape), density > 1e-9
    if not filled.any():
        return LogNorm(0.01, 1.0)
    low, top = np.quantile(
        density[filled], (0.02, 0.995), weights=area[filled], method="inverted_cdf"
    )
    return LogNorm(np.clip(low, top / 1000, top / 12), top)


def log_bar(
    colours: ScalarMappable, beside: Axes, label: str, most: int = 5, **placement: Any
) -> Colorbar:
    """Add a colour bar for a logarithmic scale, with at `most` so many ticks."""
    low, high = colours.get_clim()
    powers = 10.0 ** np.arange(np.floor(np.log10(low)), np.log10(high) + 1)
    ticks, powers = (
        own[(own >= low) & (own <= high)] for own in (np.outer(powers, (1, 3)), powers)
    )
    if len(ticks) > most:
        ticks = powers if len(powers) > 1 else ticks
        ticks = ticks[:: -(-len(ticks) // most)]
    placement = placement if "cax" in placement else {"ax": beside} | placement
    bar = beside.figure.colorbar(
        colours, ticks=ticks, format="%g", extend="both", label=label, **placement
    )
    bar.minorticks_off()
    return bar
