"""Marks that remember their numbers, so that a figure can be saved as a table."""

from collections.abc import Iterator, Mapping
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from numpy.typing import ArrayLike

from ...base.errors import InputError
from ...formats.tables.csv_writer import csv_text
from .lettering import as_typed

X, Y, X_ERROR, Y_ERROR = "{x}", "{y}", "error of {x}", "error of {y}"  # by the names of the axes
_PIXELS_KEPT = 80  # along each side of a picture
_SERIES = WeakKeyDictionary[Axes, list[tuple[str, dict[str, np.ndarray]]]]()
_AXIS_NAMES = WeakKeyDictionary[Axes, tuple[str, str]]()
_LETTERS = WeakKeyDictionary[Axes, str]()


def keep(axes: Axes, series: str, columns: Mapping[str, ArrayLike | None]) -> None:
    """Remember the numbers of something that a panel shows, by their names with units."""
    given = {name: np.array(values) for name, values in columns.items() if values is not None}
    flat = map(np.ravel, np.broadcast_arrays(*given.values()))
    _SERIES.setdefault(axes, []).append((series, dict(zip(given, flat, strict=True))))


def keep_at(axes: Axes, series: str, places: np.ndarray, values: Mapping[str, Any]) -> None:
    """Remember values at places in the cell, which are rows of x and y in µm."""
    keep(axes, series, {"x (µm)": places[:, 0], "y (µm)": places[:, 1], **values})


def keep_picture(
    axes: Axes, series: str, extent: np.ndarray, pictures: Mapping[str, np.ndarray]
) -> None:
    """Remember some of the pixels of pictures between the corners `extent`, where they are set."""
    first = next(iter(pictures.values()))
    step = -(-len(first) // _PIXELS_KEPT)
    row, column = step * np.array(np.nonzero(np.isfinite(first[::step, ::step])))
    shares = (np.column_stack([column, row]) + 0.5) / first.shape[::-1]
    values = {name: picture[row, column] for name, picture in pictures.items()}
    keep_at(axes, series, extent[0] + shares * (extent[1] - extent[0]), values)


def name_axes(axes: Axes, x: str, y: str) -> None:
    """Give the table the names of axes that the figure labels only on another panel."""
    _AXIS_NAMES[axes] = x, y


def name_panel(axes: Axes, letter: str) -> None:
    """Give the table a panel's letter."""
    _LETTERS[axes] = letter


def line(
    axes: Axes, series: str, x: ArrayLike, y: ArrayLike, error: Any = None, **style: Any
) -> None:
    """Draw a curve. Any error goes into the table only."""
    keep(axes, series, {X: x, Y: y, Y_ERROR: error})
    style = {"label": series} | style
    axes.plot(x, y, **style)


def points(axes: Axes, series: str, x: ArrayLike, y: ArrayLike, error: Any, **style: Any) -> None:
    """Draw points with error bars."""
    keep(axes, series, {X: x, Y: y, Y_ERROR: error})
    style = {"fmt": "o", "color": "k", "ms": 2.5, "lw": 0.8, "label": series, **style}
    axes.errorbar(x, y, None if error is None else np.nan_to_num(error), **style)


def band(axes: Axes, series: str, x: Any, low: Any, high: Any, **style: Any) -> None:
    """Shade what lies between two curves."""
    keep(axes, f"{series}, lower edge", {X: x, Y: low})
    keep(axes, f"{series}, upper edge", {X: x, Y: high})
    style = {"alpha": 0.25, "lw": 0, "label": series, **style}
    axes.fill_between(x, low, high, **style)


def as_table(figure: Figure) -> str:
    """Return a CSV text with a row for each point that was kept, and a column for each quantity."""
    if not (found := list(_all_series(figure))):
        raise InputError("this figure holds no plot of vesicula's, so it has no numbers to save")
    names = [*dict.fromkeys(name for *_, columns in found for name in columns)]
    blocks = (
        [panel, series, *(own.get(name, "") for name in names)] for panel, series, own in found
    )
    return csv_text(["panel", "series", *names], blocks)


def _all_series(figure: Figure) -> Iterator[tuple[str, str, dict[str, np.ndarray]]]:
    """Each one's panel, name and columns. A panel goes by its letter and title, or its number."""
    panels = [axes for axes in dict.fromkeys(figure.findobj(Axes)) if axes in _SERIES]
    for number, axes in enumerate(panels, 1):
        title = as_typed(axes.get_title())
        panel = ": ".join(filter(None, [_LETTERS.get(axes), title])) or str(number)
        x, y = map(as_typed, _AXIS_NAMES.get(axes, (axes.get_xlabel(), axes.get_ylabel())))
        meaning = {own: own.format(x=x or "x", y=y or "y") for own in (X, Y, X_ERROR, Y_ERROR)}
        for series, columns in _SERIES[axes]:
            yield panel, as_typed(series), {meaning.get(k, k): v for k, v in columns.items()}
