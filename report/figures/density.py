"""The PDE's density, in the cytosol and on the walls."""

import math
from numbers import Real

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure
from scipy.ndimage import gaussian_filter, map_coordinates

from ...base.errors import InputError
from ...base.rounding import to_digits
from ...geometry.mesh import Mesh
from ...model import model_of
from ...model.kinetics import SLIDE, kinetics_of
from ...model.results import mesh_of
from ..drawing.choosing import Times, require_kind, times_for, usual_width
from ..drawing.numbers import keep_at
from ..drawing.painting import PER_AREA, as_pixels, element_pixels, log_bar, log_scale, paint
from ..drawing.sheet import ColumnWidth, Sheet, Target
from ..drawing.style import add_scale_bar, cell_panels, time_label

_PER_LENGTH = "vesicles / µm of wall"
_WORTH_SHOWING = 5e-4  # of all vesicles, on the walls
_SMOOTHING = 1 / 50  # of the square root of the cytosol's area
_MOST_NODES = 1000  # along a side of the grid that averages


def plot_density(
    continuum: xr.Dataset,
    *,
    times: Times = None,
    smoothing: float | None = None,
    column_width: ColumnWidth = None,
    ax: Target = None,
) -> Figure:
    """Map the PDE's density of vesicles in the cytosol, n(r, t) of eq. 7, and on the walls.

    Parameters
    ----------
    continuum
        A result of `continuum.solve` or `continuum.steady_state`. All states are summed.
    times
        One or more of the result's times, in s. By default up to four, from first to last.
    smoothing
        The deviation in µm of a Gaussian over which both densities are averaged. By default it is
        0, unless vesicles slide along walls. Those gather in points and leave them along single
        rays, whose height on a map depends on the mesh. It is then about a fiftieth of the cell's
        width, and the figure states it.
    column_width, ax
        "single", "double" or a width in mm; or else axes or a figure to draw in. See `new_figure`.

    Returns
    -------
    matplotlib.figure.Figure
        A panel for each time. The cytosol is coloured in vesicles per µm², and a band along the
        walls in vesicles per µm, both on logarithmic scales. Titles give the share on the walls.
    """
    require_kind(continuum, "plot_density", "continuum")
    mesh, um = mesh_of(continuum), _smoothing_for(continuum, smoothing)
    with Sheet(column_width, ax, usual_width(continuum, times)) as sheet:
        shown = continuum.sel(time=times_for(sheet, continuum, times))
        inside, on_walls = shown["total_density"].values, shown["line_density"].values.sum(axis=1)
        held = on_walls @ mesh.walls.length
        shares = held / (held + inside @ mesh.areas).clip(1e-300)
        if um:
            inside = local_means(inside, *_points_in_elements(mesh), um)
            on_walls = local_means(on_walls, *_points_on_walls(mesh), um)
        has_walls, (element, extent) = shares.max() >= _WORTH_SHOWING, element_pixels(mesh)
        norm, wall_norm = log_scale(inside, mesh.areas), log_scale(on_walls, mesh.walls.length)
        panels = cell_panels(sheet, mesh.cell, len(inside), title_lines=1 + has_walls, keys=True)
        for k, axes in enumerate(panels):
            pixels = as_pixels(inside[k].clip(norm.vmin), element)
            image = paint(axes, mesh.cell, pixels, extent, norm, "viridis")
            keep_at(axes, "cytosol", mesh.centroids, {PER_AREA: inside[k]})
            title = time_label(float(shown["time"][k]))
            if has_walls:
                walls = _draw_walls(axes, mesh, on_walls[k], wall_norm)
                title += f",\n{shares[k]:.{0 if 0.095 < shares[k] < 0.995 else 1}%} on the walls"
            axes.set_title(title)
        keys = [(image, PER_AREA + f"\naveraged over {um:g} µm" * (um > 0))]
        keys += [(walls, _PER_LENGTH)] if has_walls else []  # type: ignore[list-item]
        for (colours, label), key in zip(keys, sheet.keys_below(len(keys)), strict=True):
            log_bar(colours, panels[0], label, cax=key, orientation="horizontal")
        add_scale_bar(panels[0], mesh.cell)
    return sheet.figure


def _smoothing_for(continuum: xr.Dataset, given: float | None) -> float:
    if given is None:
        model = model_of(continuum)
        slides = SLIDE in kinetics_of(model).rule
        return slides * to_digits(_SMOOTHING * math.sqrt(model.cell.cytosol.area), 1)
    if not (isinstance(given, Real) and 0 <= given < math.inf):
        raise InputError(f"smoothing must be 0 or more µm, not {given!r:.20}")
    return float(given)


def _draw_walls(axes: Axes, mesh: Mesh, density: np.ndarray, norm: LogNorm) -> LineCollection:
    """The band lies under the cytosol's picture, so only its outer half shows."""
    band = LineCollection(list(mesh.walls.ends), lw=4.5, capstyle="round", zorder=-1, clip_on=False)
    band.set(array=density.clip(norm.vmin or 0), norm=norm, cmap="RdPu", rasterized=True)
    axes.add_collection(band, autolim=False)
    band.set_in_layout(False)
    keep_at(axes, "walls", mesh.walls.ends.mean(axis=1), {_PER_LENGTH: density})
    return band


def _points_in_elements(mesh: Mesh) -> tuple[np.ndarray, np.ndarray]:
    points, shares = mesh.quadrature(3)
    return points, shares * mesh.areas[:, None]


def _points_on_walls(mesh: Mesh) -> tuple[np.ndarray, np.ndarray]:
    ends, along = mesh.walls.ends, (np.arange(4)[:, None] + 0.5) / 4
    return ends[:, :1] + along * np.diff(ends, axis=1), np.outer(mesh.walls.length, [0.25] * 4)


def local_means(
    values: np.ndarray, points: np.ndarray, weights: np.ndarray, um: float
) -> np.ndarray:
    """Average densities, by time and site, under a Gaussian with a deviation of so many µm.

    Each site has several `points`, whose `weights` add up to its area or length. So only the sites
    count, and the mean does not fade toward a wall.
    """
    low, high = points.min(axis=(0, 1)), points.max(axis=(0, 1))
    pitch = np.maximum(um / 4, (high - low) / _MOST_NODES)
    places = np.moveaxis((points - low) / pitch, -1, 0)
    shape = tuple(np.ceil((high - low) / pitch).astype(int) + 1)
    node = np.ravel_multi_index(tuple(places.round().astype(int)), shape).ravel()

    def spread(density: np.ndarray) -> np.ndarray:
        amounts = np.bincount(node, (density[:, None] * weights).ravel(), math.prod(shape))
        blurred = gaussian_filter(amounts.reshape(shape), um / pitch, mode="constant")
        return (map_coordinates(blurred, places, order=1, mode="nearest") * weights).sum(axis=1)

    room = spread(np.ones(len(weights)))
    return np.array([spread(density) / room for density in values])
