"""Where a plot goes: on a figure of a journal's width, or into a user's axes or figure."""

import math
import textwrap
from collections.abc import Callable, Sequence
from numbers import Real
from typing import Any, Self

import numpy as np
from matplotlib import rc_context, rcParams
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure, SubFigure
from matplotlib.layout_engine import ConstrainedLayoutEngine
from matplotlib.transforms import ScaledTranslation, blended_transform_factory

from ...base.errors import InputError
from .lettering import inches_of, letters_within
from .numbers import name_axes, name_panel
from .saving import JournalFigure
from .typography import STYLE, JournalAxes, settle_texts, settle_ticks

ColumnWidth = str | float | None
Target = Axes | Sequence[Axes] | np.ndarray | Figure | SubFigure | None
MM_AN_INCH = 25.4
_COLUMNS = {"single": 85.0, "double": 175.0}  # mm
_LENGTHS = 40, 1000  # mm
_KEY_WIDTH = 1.4  # inches


def new_figure(
    rows: int = 1,
    columns: int = 1,
    *,
    column_width: ColumnWidth = "double",
    height: float | None = None,
) -> tuple[Figure, Any]:
    """Make an empty figure for a journal, with lettered panels for the plots to draw in.

    Every plot takes either a `column_width`, as here, or an `ax`. That may be one of these panels,
    or axes of your own. Given one panel, a plot draws its main one there: the last time, the total
    of the states, or else its first. Given several, it draws as many. Given an empty figure or
    subfigure, it draws all that it has.

    Parameters
    ----------
    rows, columns
        The numbers of panels, down and across.
    column_width
        "single" for 85 mm, "double" for 175 mm, or the width in mm.
    height
        In mm. By default it suits the panels, and grows where a plot puts keys below one.

    Returns
    -------
    matplotlib.figure.Figure
        The figure. Its text has 7 or 8 pt, and stays text in a PDF or an SVG.
    matplotlib.axes.Axes or numpy.ndarray
        The panels, in the form that Matplotlib's `subplots` gives.

    Examples
    --------
    >>> from vesicula import report
    >>> figure, (left, right) = report.new_figure(1, 2, column_width=120)
    >>> round(25.4 * float(figure.get_figwidth()))
    120
    """
    if not all(isinstance(n, int | np.integer) and 1 <= n <= 20 for n in (rows, columns)):
        raise InputError("a figure has 1 to 20 rows and columns")
    with Sheet(column_width) as sheet:
        panels = sheet.panels(rows * columns, columns=columns, least=0)
        if height is not None:
            sheet.figure.set_figheight(_inches("height", height))
        elif isinstance(sheet.figure, JournalFigure):
            sheet.figure.added_height = {}
    return sheet.figure, np.reshape(np.array(panels), (rows, columns)).squeeze()[()]


def _inches(name: str, mm: object) -> float:
    if isinstance(mm, Real) and _LENGTHS[0] <= float(mm) <= _LENGTHS[1]:
        return float(mm) / MM_AN_INCH
    words = '"single", "double" or ' * (name == "column_width")
    raise InputError(f"{name} must be {words}{_LENGTHS[0]} to {_LENGTHS[1]:,} mm, not {mm!r:.20}")


def _for_curves(width: float) -> float:
    return float(np.clip(0.55 * width + 0.45, 1.7, 2.8))


class Sheet:
    """The room for one plot, which is drawn within `with`. Lengths are in inches.

    On a figure of ours the text has a journal's sizes. On a user's it follows Matplotlib's
    settings, but is never below 7 pt.
    """

    def __init__(
        self, column_width: ColumnWidth = None, ax: Target = None, usual: ColumnWidth = "double"
    ) -> None:
        self.is_own, self.given = ax is None, list[Axes]()
        self.shown: list[Axes] = []
        self._host: Figure | SubFigure
        self._foot: Axes  # what colour bars hang from
        if ax is None:
            chosen = usual if column_width is None else column_width
            mm = _COLUMNS.get(chosen.lower(), chosen) if isinstance(chosen, str) else chosen
            self.width = _inches("column_width", mm)
            self._host = JournalFigure(figsize=(self.width, 1), layout="constrained")
        elif column_width is not None:
            raise InputError("give a column_width or an ax, not both: an ax has its own width")
        elif isinstance(ax, Figure | SubFigure):
            if ax.axes:
                raise InputError("this figure is not empty; give some of its axes, or a subfigure")
            self._host, self.width = ax, ax.bbox.width / ax.dpi
        else:
            self.given = list(np.ravel(np.array(ax, dtype=object)))
            if not self.given or not all(isinstance(one, Axes) for one in self.given):
                raise InputError("ax must be Matplotlib's axes, several of them, or a figure")
            self._host = self.given[0].figure
            self.width = self.given[0].bbox.width / self._host.dpi
        self.figure: Figure = self._host.figure  # type: ignore[assignment]
        if self._is_whole and self.figure.get_layout_engine() is None:
            self.figure.set_layout_engine("constrained")
        self._is_styled = isinstance(self.figure, JournalFigure)
        self._settings = rc_context(STYLE if self._is_styled else {"legend.frameon": False})
        self._columns, self.panel_width = 1, self.width
        room = self.given[0] if self.given else self._host
        self.height = None if self.is_own else room.bbox.height / self._host.dpi

    @property
    def _is_whole(self) -> bool:
        return self._host is self.figure and not self.given

    def __enter__(self) -> Self:
        self._settings.__enter__()
        self._before = {*self._host.findobj(Axes)} - {*self.given}
        return self

    def __exit__(self, *failure: Any) -> None:
        try:
            if failure[0] is None:
                self._finish()
        finally:
            self._settings.__exit__(*failure)

    def panels(
        self,
        count: int,
        *,
        columns: int | None = None,
        least: float = 1.5,
        height: Callable[[float], float] = _for_curves,
        keys: bool = False,
        last_fills: bool = False,
        **sharing: bool,
    ) -> list[Axes]:
        """Return so many panels, row by row. Those that a user's axes do not cover are not shown.

        A row has as many `columns` as fit at the `least` width. `height` gives a row's from a
        panel's width. With `keys`, there is room for `keys_below`. `last_fills` lets the last panel
        take the rest of its row. `sharing` is `sharex` or `sharey`, as in Matplotlib.
        """
        if self.given:
            if len(self.given) > count:
                raise InputError(f"this plot has {count} panel(s), and ax has {len(self.given)}")
            self.shown, self._foot = self.given, self.given[0]
            return [*self.given, *(Figure().add_subplot() for _ in range(count - len(self.given)))]
        most = max(1, min(columns or count, int(self.width / least) if least else count))
        rows = math.ceil(count / most)
        self._columns = math.ceil(count / rows)
        self.panel_width = self.width / self._columns
        self.grow(rows * height(self.panel_width) - 1)
        ratios = [1.0] * rows + [1e-3] * keys
        grid = self._host.add_gridspec(len(ratios), self._columns, height_ratios=ratios)
        own: dict[str, Any] = {"axes_class": JournalAxes} if self._is_styled else {}
        for k in range(count):
            shared = {name: self.shown[0] for name, is_on in sharing.items() if is_on and k}
            row, column = divmod(k, self._columns)
            end = None if last_fills and k == count - 1 else column + 1
            self.shown.append(self._host.add_subplot(grid[row, column:end], **shared, **own))
        if keys:
            self._foot = self._host.add_subplot(grid[-1, :])
            self._foot.set_axis_off()
        if count > 1:
            self.letter(self.shown)
        return self.shown

    def keys_below(self, count: int) -> list[Axes]:
        """Return places for so many flat colour bars, side by side if they fit."""
        across = count if self.width >= count * _KEY_WIDTH else 1
        length, gap = min(0.8 / across, 2.2 / self.width), 0.22 if self.given else 0.08
        frame: Any = self._foot.transAxes
        in_inches = self.figure.dpi_scale_trans + ScaledTranslation(0, 0, frame)
        placing = blended_transform_factory(frame, in_inches)
        self.grow(0.7 * count / across)
        self._clear_below(0.1 + 0.55 * count / across)
        corners = [
            ((k % across + 0.5) / across - length / 2, -gap - 0.55 * (k // across))
            for k in range(count)
        ]
        return [self._foot.inset_axes((*at, length, 0.06), transform=placing) for at in corners]

    def board(self, width: float, height: float, heading: str) -> Callable[..., Axes]:
        """Return a function that puts a panel at (left, bottom, width, height) on a board."""
        scale = np.array([width, height] * 2)
        if self.is_own:  # an automatic layout of many panels takes seconds
            self.figure.set_layout_engine("none")
            self.figure.set_size_inches(width, height)
            self.figure.suptitle(heading, y=1 - 0.04 / height)
            return lambda *box: self.figure.add_axes(tuple(box / scale))
        (frame,) = self.panels(1)
        frame.set_axis_off()
        frame.text(0.5, 1, heading, ha="center", va="top", transform=frame.transAxes)
        return lambda *box: frame.inset_axes(tuple(box / scale))

    def grow(self, inches: float) -> None:
        """Make a figure of ours higher."""
        if self.is_own:
            self.figure.set_figheight(self.figure.get_figheight() + inches)

    def _clear_below(self, inches: float) -> None:
        """Make room below a user's first panel: by a higher figure, or else by a lower panel."""
        added = getattr(self.figure, "added_height", None)
        if self.given and added is not None and (slot := self.given[0].get_subplotspec()):
            more = max(inches - added.get(row := slot.rowspan.start, 0.0), 0.0)
            added[row] = added.get(row, 0.0) + more
            self.figure.set_figheight(self.figure.get_figheight() + more)
        elif self.given and self.figure.get_layout_engine() is None:
            left, bottom, width, height = self.given[0].get_position(original=True).bounds
            rise = min(inches * self._host.dpi / self._host.bbox.height, height / 2)
            self.given[0].set_position((left, bottom + rise, width, height - rise))
            self.given[0].set_in_layout(True)

    def letter(self, panels: Sequence[Axes], *, inside: bool = False) -> None:
        """Letter the panels, unless they are part of a user's figure, which has its own letters."""
        for k, axes in enumerate(panels if self._is_whole else ()):
            letter = chr(ord("a") + k // 26 - 1) * (k >= 26) + chr(ord("a") + k % 26)
            name_panel(axes, letter)
            axes.annotate(
                letter,
                (0, 1),
                xycoords="axes fraction",
                xytext=(1, -7) if inside else (-5, 4),
                textcoords="offset points",
                ha="left" if inside else "right",
                fontweight="bold",
                fontsize=rcParams["font.size"] + 1,
            )

    def label(self, x: str, y: str) -> None:
        """Name the axes of panels that all show the same quantities, at the left and the bottom."""
        for k, axes in enumerate(self.shown):
            name_axes(axes, x, y)
            is_lowest = bool(self.given) or k + self._columns >= len(self.shown)
            wrapped = textwrap.fill(x, letters_within(self.panel_width - 0.1))
            axes.set(xlabel=wrapped * is_lowest, ylabel=y * (k % self._columns == 0))

    def legend(self, keys: Sequence[Artist], *, below: bool = False) -> None:
        """Add one legend for all panels: above or `below` them, or else to the first."""
        labels = [str(key.get_label()) for key in keys]
        widths = [0.4 + inches_of(label) for label in labels]
        fit = len(keys) if sum(widths) <= self.width else max(1, int(self.width / max(widths)))
        rows = math.ceil(len(keys) / fit)
        style: dict[str, Any] = {"handles": keys, "ncols": math.ceil(len(keys) / rows)}
        if not self.given and isinstance(self.figure.get_layout_engine(), ConstrainedLayoutEngine):
            self.grow(0.1 + 0.15 * rows * (1 + max(label.count("\n") for label in labels)))
            style["loc"] = f"outside {'lower' if below else 'upper'} center"
            self._host.legend(**style)
        elif below:
            self._clear_below(0.1 + 0.18 * rows)
            self.shown[0].legend(loc="upper center", bbox_to_anchor=(0.5, -0.02), **style)
        else:
            self.shown[0].legend(handles=keys)

    def legend_of(self, panels: Sequence[Axes]) -> None:
        """Add one legend for all that has a label in these panels."""
        keys: dict[str, Artist] = {}
        for axes in panels:
            keys |= {
                label: key for key, label in zip(*axes.get_legend_handles_labels(), strict=True)
            }
        self.legend([*keys.values()])

    def _finish(self) -> None:
        ours = [axes for axes in self._host.findobj(Axes) if axes not in self._before]
        settle_ticks(ours, self._is_styled)
        settle_texts(ours if self.given else [self._host])
        engine = self.figure.get_layout_engine()
        if self.given and isinstance(engine, ConstrainedLayoutEngine):
            for _ in range(2 * any(axes.get_aspect() != "auto" for axes in self.given)):
                engine.execute(self.figure)  # around a cell, one round does not settle it
