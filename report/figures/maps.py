"""Pictures of the cell: vesicles, densities, and residuals."""

import math
from typing import Any

import numpy as np
import shapely
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.colors import Colormap, LogNorm, Normalize
from matplotlib.figure import Figure
from matplotlib.image import AxesImage
from matplotlib.ticker import LogLocator
from scipy.ndimage import distance_transform_edt

from ...coupling.measured import rows_by_cell
from ...geometry.cell import Cell
from ...geometry.mesh import Mesh
from ...geometry.regions import REGION_SIZE
from ...model import Model, model_of
from ...model.results import mesh_of
from ..movie.frames import Frames
from .lettering import use_fonts_for
from .states import add_state_legend, looks_of, states_with_panels
from .style import INK, add_scale_bar, draw_cell, new_figure, panel_height, some_times, time_label

MAX_DOTS = 3000
_MAX_COLUMNS = 7
_PIXELS = 500
_RESIDUAL_RANGE = 5


def plot_snapshots(agents: xr.Dataset, replicate: int = 0) -> Figure:
    """Draw one replicate's vesicles in the cell, at a few times from the first to the last.

    Parameters
    ----------
    agents
        A result of `agent.simulate`.
    replicate
        The index of the replicate, from 0.

    Returns
    -------
    matplotlib.figure.Figure
        A panel for each time, with at most 3,000 vesicles. Colour is the state, and a dot's area
        follows its size.
    """
    cell, times = model_of(agents).cell, some_times(agents["time"].values)
    figure = new_figure(max(2.6 * len(times), 5.5), panel_height(cell, 2.6) + 0.7)
    for axes, time in zip(figure.subplots(1, len(times), squeeze=False)[0], times, strict=True):
        draw_vesicles(axes, agents.isel(replicate=replicate).sel(time=time), cell)
        axes.set_title(time_label(time), fontsize=10)
    add_scale_bar(figure.axes[0], cell)
    add_state_legend(figure, model_of(agents))
    return figure


def plot_measured(table: xr.Dataset, comparison: xr.Dataset) -> Figure:
    """Draw a table's vesicles at the last compared time, before any is moved or left out."""
    model = model_of(comparison)
    cell = model.cell
    rows = rows_by_cell(table, [cell])[0][1]
    if "time" in table:
        rows = rows[np.isclose(table["time"].values[rows], comparison["time"].values[-1])]
    shown = table.isel(vesicle=rows[:MAX_DOTS])
    figure = new_figure(5.5, panel_height(cell, 4) + 0.5)
    axes = figure.subplots()
    draw_cell(axes, cell)
    if "state" in shown:
        _scatter_by_state(axes, shown, np.full(shown.sizes["vesicle"], 6), model)
        add_state_legend(figure, model)
    else:
        axes.scatter(shown["x"], shown["y"], s=6, c=INK, alpha=0.8, linewidths=0, zorder=3)
    add_scale_bar(axes, cell)
    return figure


def plot_first_run(frames: Frames) -> Figure:
    """Draw another simulator's first run at a few times, before any particle is moved."""
    model, shown = frames.model, some_times(np.arange(len(frames.times)))
    figure = new_figure(max(2.6 * len(shown), 5.5), panel_height(model.cell, 2.6) + 0.7)
    for axes, k in zip(figure.subplots(1, len(shown), squeeze=False)[0], shown, strict=True):
        there = frames.state[k] >= 0
        columns = {name: getattr(frames, name)[k, there] for name in ("x", "y", "state")}
        vesicles = xr.Dataset({name: ("vesicle", values) for name, values in columns.items()})
        draw_cell(axes, model.cell)
        _scatter_by_state(axes, vesicles, dot_area(frames.size[k, there], model), model)
        axes.set_title(time_label(frames.times[k]), fontsize=10)
    add_scale_bar(figure.axes[0], model.cell)
    add_state_legend(figure, model)
    return figure


def draw_vesicles(axes: Axes, frame: xr.Dataset, cell: Cell) -> None:
    """Draw the cell and the vesicles of one replicate at one time, coloured by state."""
    draw_cell(axes, cell)
    shown = frame.isel(agent=np.flatnonzero(frame["state"].values >= 0)[:MAX_DOTS])
    model = model_of(frame)
    _scatter_by_state(axes, shown, dot_area(shown["size"].values, model), model, clip_on=False)


def _scatter_by_state(
    axes: Axes, vesicles: xr.Dataset, area: np.ndarray, model: Model, *, clip_on: bool = True
) -> None:
    looks = list(looks_of(model).values())
    x, y, state = (vesicles[name].values for name in ("x", "y", "state"))
    colours = np.array([look.colour for look in looks])[state]
    markers = np.array([look.marker for look in looks])[state]
    style: dict[str, Any] = {"alpha": 0.8, "linewidths": 0, "zorder": 3, "clip_on": clip_on}
    for marker in np.unique(markers).tolist():
        own = markers == marker
        axes.scatter(x[own], y[own], area[own], colours[own].tolist(), marker=marker, **style)


def dot_area(size: np.ndarray | float, model: Model) -> np.ndarray:
    """Return a dot's area in points², in proportion to size up to 80 times the initial median."""
    return np.minimum(5 * size / np.exp(model.vesicles.size_mu), 400)


def plot_maps(comparison: xr.Dataset, time: float | None = None) -> Figure:
    """Map the agents' density, the PDE's, and the residual between them, for each state.

    Parameters
    ----------
    comparison
        A result of `coupling.compare`.
    time
        One of the comparison's times, in s. By default it is the last.

    Returns
    -------
    matplotlib.figure.Figure
        A column for each state. The two densities, in vesicles per µm², share a colour scale. The
        residual is in standard errors. Of over 25 states, the fullest 25 are shown.
    """
    frame = comparison.isel(time=-1) if time is None else comparison.sel(time=time)
    looks, states = looks_of(model_of(comparison)), states_with_panels(comparison)
    figure = _side_by_side(comparison, [(looks[s].label, frame.sel(state=s)) for s in states])
    title = f"t = {time_label(float(frame['time']))}"
    figure.suptitle(title, fontsize=11, y=1 - 0.12 / figure.get_figheight())
    use_fonts_for(figure, states)
    return figure


def plot_total_maps(comparison: xr.Dataset) -> Figure:
    """Map both sides and their residual for all states together, at a few times."""
    total = comparison.sel(state="total")
    times = some_times(comparison["time"].values)
    return _side_by_side(
        comparison, [(time_label(t), total.sel(time=t)) for t in times], one_scale=True
    )


def _side_by_side(
    comparison: xr.Dataset, panels: list[tuple[str, xr.Dataset]], *, one_scale: bool = False
) -> Figure:
    cell, area = model_of(comparison).cell, comparison["region_area"].values
    region, extent = _region_squares(comparison)
    densities = np.array([[p["agent_region"], p["pde_region"]] for _, p in panels]) / area

    # Placed by hand, in inches: an automatic layout of so many panels takes seconds.
    blocks = math.ceil(len(panels) / _MAX_COLUMNS)
    columns = math.ceil(len(panels) / blocks)
    width = min(12 / columns, 2.6)
    height = panel_height(cell, width)
    block_height = 3 * height + 1.2 + 0.17 * max(title.count("\n") for title, _ in panels)
    whole = np.array([width * columns + 1.2, blocks * block_height + 0.3])
    figure = Figure(figsize=tuple(whole))

    def place(*box: float) -> Axes:
        return figure.add_axes(tuple(np.divide(box, np.tile(whole, 2))))

    limits = Normalize(-_RESIDUAL_RANGE, _RESIDUAL_RANGE)
    for k, (title, panel) in enumerate(panels):
        left, base = 0.4 + k % columns * width, (blocks - 1 - k // columns) * block_height
        rows = (2 * height + 0.9, height + 0.9, 0.25)
        column = [place(left, base + y, width, height) for y in rows]
        norm = log_scale(densities if one_scale else densities[k], area)
        for axes, values in zip(column[:2], densities[k], strict=True):
            image = paint(axes, cell, values.clip(norm.vmin)[region], extent, norm, "viridis")
        density_bar(
            image,
            cax=place(left + 0.1 * width, base + height + 0.75, 0.8 * width, 0.08),
            orientation="horizontal",
        )
        residual = panel["region_residual"].values[region]
        image = paint(column[2], cell, residual, extent, limits, "RdBu_r")
        column[0].set_title(title, fontsize=10, y=1)
        if k % columns == 0:
            add_scale_bar(column[2], cell)
            for axes, label in zip(column, ("agents", "PDE", "agents − PDE"), strict=True):
                axes.set_ylabel(label, fontsize=10)
    key = place(whole[0] - 0.7, 0.25, 0.1, height)
    figure.colorbar(image, cax=key, label="standard errors", extend="both")
    return figure


def density_bar(image: AxesImage, **placement: Any) -> None:
    """Add a colour bar for a logarithmic map of density."""
    low, high = image.get_clim()
    ticks = LogLocator(subs=(1.0,) if high > 50 * low else (1.0, 3.0))
    figure = image.axes.figure
    bar = figure.colorbar(image, ticks=ticks, format="%g", extend="both", **placement)
    bar.minorticks_off()
    bar.set_label("vesicles / µm²", fontsize=8)
    bar.ax.tick_params(labelsize=8)


def _region_squares(comparison: xr.Dataset) -> tuple[np.ndarray, np.ndarray]:
    """The region that each square of the grid shows: its own, or else the nearest."""
    centres = np.column_stack([comparison["region_x"], comparison["region_y"]])
    corner = centres.min(axis=0) - 1.5 * REGION_SIZE
    column, row = ((centres - corner) // REGION_SIZE).astype(int).T
    region = np.full((row.max() + 2, column.max() + 2), -1)
    region[row, column] = np.arange(len(centres))
    nearest = distance_transform_edt(region < 0, return_distances=False, return_indices=True)
    return region[tuple(nearest)], np.array([corner, centres.max(axis=0) + 1.5 * REGION_SIZE])


def log_scale(density: np.ndarray, area: np.ndarray) -> LogNorm:
    """A range of one to three powers of ten that a few slivers of area cannot stretch."""
    area, filled = np.broadcast_to(area, density.shape), density > 1e-9
    if not filled.any():
        return LogNorm(0.01, 1.0)
    low, top = np.quantile(
        density[filled], (0.02, 0.995), weights=area[filled], method="inverted_cdf"
    )
    return LogNorm(np.clip(low, top / 1000, top / 12), top)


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


def plot_density(continuum: xr.Dataset) -> Figure:
    """Map the PDE's density of vesicles, n(r, t) of eq. 7, at the mesh's own resolution.

    All states are summed. Vesicles on the walls are left out.

    Parameters
    ----------
    continuum
        A result of `continuum.solve` or `continuum.steady_state`.

    Returns
    -------
    matplotlib.figure.Figure
        A panel for each of a few times, on one logarithmic scale in vesicles per µm².
    """
    mesh, times = mesh_of(continuum), some_times(continuum["time"].values)
    cell = mesh.cell
    element, extent = element_pixels(mesh)
    fields = continuum["total_density"].sel(time=times).values
    norm = log_scale(fields, mesh.areas)
    figure = new_figure(2.6 * len(times) + 0.9, panel_height(cell, 2.6) + 0.5)
    row = figure.subplots(1, len(times), squeeze=False)[0]
    for axes, time, field in zip(row, times, fields, strict=True):
        pixels = np.where(element >= 0, field.clip(norm.vmin)[element], np.nan)
        image = paint(axes, cell, pixels, extent, norm, "viridis")
        axes.set_title(time_label(time), fontsize=10)
    density_bar(image, ax=row[-1], shrink=0.85)
    add_scale_bar(row[0], cell)
    return figure
