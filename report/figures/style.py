"""What all figures share: the colours, the cell's outline, a scale bar."""

import math

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import PathPatch
from matplotlib.path import Path

from ...geometry.cell import Cell, is_axon

# Six of Okabe and Ito's colours and four of Tol's, which stay distinct under colour blindness.
PALETTE = (
    *("#0072B2", "#E69F00", "#009E73", "#D55E00", "#CC79A7", "#56B4E9"),
    *("#332288", "#999933", "#882255", "#888888"),
)
INK = "#222222"
MAX_PANELS = 4
DENSITY_GREYS = 0.03, 0.6  # the part of "Greys" on which coloured dots stay clear


def new_figure(width: float, height: float) -> Figure:
    """A figure that needs no window and leaves pyplot's state alone. Sizes are in inches."""
    return Figure(figsize=(width, height), layout="constrained")


def some_times(times: np.ndarray) -> np.ndarray:
    """Choose as many of the times as fit side by side, with the first and the last."""
    return times[np.unique(np.linspace(0, len(times) - 1, MAX_PANELS).round().astype(int))]


def time_label(seconds: float) -> str:
    """Write a time in s or min, or as "steady state" if it is infinite."""
    if math.isinf(seconds):
        return "steady state"
    return f"{seconds / 60:g} min" if seconds >= 60 and seconds % 30 == 0 else f"{seconds:g} s"


def panel_height(cell: Cell, width: float) -> float:
    """Return the height of a panel that shows the cell, in the unit of its `width`."""
    across, up = np.ptp(cell.membrane, axis=0)
    return width * float(np.clip(up / across + 0.1, 0.4, 1.4))


def stretch_of(cell: Cell) -> int:
    """How many times too wide an axon is drawn, so that its inside can be seen."""
    across, up = np.ptp(cell.membrane, axis=0)
    return max(1, int(across / up / 4)) if is_axon(cell) else 1


def draw_cell(axes: Axes, cell: Cell) -> PathPatch:
    """Draw the walls and the MTOC. The returned patch is the cytosol, to clip with."""
    rings = [cell.cytosol.exterior, *cell.cytosol.interiors]
    path = Path.make_compound_path(*(Path(np.array(ring.coords), closed=True) for ring in rings))
    if len(cell.nucleus):
        axes.fill(*cell.nucleus.T, color="0.88", linewidth=0, zorder=0)
    cytosol = PathPatch(path, fill=False, edgecolor="0.25", linewidth=0.6, zorder=2)
    axes.add_artist(cytosol)  # add_patch would work out limits, slowly, which are set below
    axes.plot(*cell.mtoc, marker="+", color="black", markersize=4, markeredgewidth=0.7, zorder=4)
    low, high = cell.membrane.min(axis=0), cell.membrane.max(axis=0)
    margin = 0.03 * (high - low).max()
    rim = margin / stretch_of(cell)
    axes.set(xlim=(low[0] - margin, high[0] + margin), ylim=(low[1] - 2 * rim, high[1] + rim))
    axes.set(aspect=stretch_of(cell), xticks=[], yticks=[])
    axes.set_frame_on(False)
    return cytosol


def scale_bar_of(cell: Cell) -> tuple[float, str]:
    """Return a scale bar's length and label: 5 µm, times a power of ten to suit the cell."""
    length, stretch = (
        5 * 10.0 ** math.floor(math.log10(np.ptp(cell.membrane[:, 0]) / 10)),
        stretch_of(cell),
    )
    return length, f"{length:g} µm" + f" (width drawn × {stretch})" * (stretch > 1)


def add_scale_bar(axes: Axes, cell: Cell) -> None:
    """Draw a scale bar below the cell."""
    length, label = scale_bar_of(cell)
    left, bottom = cell.membrane[:, 0].min(), axes.get_ylim()[0]
    axes.plot([left, left + length], [bottom] * 2, "k", lw=2, solid_capstyle="butt", clip_on=False)
    axes.annotate(
        label,
        (left + length, bottom),
        xytext=(3, 0),
        textcoords="offset points",
        va="center",
        fontsize=8,
        annotation_clip=False,
    )
