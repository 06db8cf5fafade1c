"""A figure as a file."""

import io
import os
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from pathlib import Path
from typing import Any

from matplotlib import rc_context, rcParams
from matplotlib.figure import Figure

from ...base.errors import InputError
from ...formats.results.staging import staged
from .numbers import as_table

PICTURES = (".pdf", ".svg", ".png")
_PRINT_DPI, _SCREEN_DPI = 300, 130
_TYPESETTING_TABLES = "GDEF", "GPOS", "GSUB", "MATH", "kern"


@contextmanager
def _for_print() -> Iterator[None]:
    """Matplotlib's own default turns letters into outlines, which many journals refuse."""
    dpi = _PRINT_DPI if rcParams["savefig.dpi"] == "figure" else rcParams["savefig.dpi"]
    fonts = {"pdf.fonttype": 42, "ps.fonttype": 42, "svg.fonttype": "none"}
    settings: dict[Any, Any] = fonts | {"savefig.dpi": dpi, "svg.hashsalt": "vesicula"}
    with rc_context(settings):
        yield


@contextmanager
def _lean_fonts() -> Iterator[None]:
    """Leave the tables for setting text out of embedded fonts, which are most of a PDF's time.

    A PDF gives the place of each letter itself. Matplotlib has no option for this, so fontTools's
    default is changed for the while. A version without that default is only slower.
    """
    from fontTools import subset  # slow to import, and many jobs draw nothing

    dropped = getattr(subset.Options, "_drop_tables_default", [])
    dropped += (added := [name for name in _TYPESETTING_TABLES if name not in dropped])
    try:
        yield
    finally:
        dropped[:] = [name for name in dropped if name not in added]


class JournalFigure(Figure):
    """A figure that needs no window, keeps its text as text in a file, and shows in a notebook."""

    added_height: dict[int, float] | None = None  # inches by row, if plots may add room for keys

    def savefig(self, *args: Any, **options: Any) -> None:
        with _for_print(), _lean_fonts():
            super().savefig(*args, **options)

    def _repr_png_(self) -> bytes:
        return as_bytes(self, "png", dpi=_SCREEN_DPI)


@contextmanager
def unwarned_of_letters() -> Iterator[None]:
    """Do not warn of a name that no font can draw: it has its number, and is whole in tables."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from|Matplotlib currently does not")
        yield


def as_bytes(figure: Figure, kind: str, **options: Any) -> bytes:
    """Return a figure as "png", "pdf", "svg" or "csv". None holds a date, which would differ."""
    if kind == "csv":
        return as_table(figure).encode()
    drawn, undated = io.BytesIO(), {"pdf": {"CreationDate": None}, "svg": {"Date": None}}
    with unwarned_of_letters(), _for_print(), _lean_fonts() if kind == "pdf" else nullcontext():
        Figure.savefig(figure, drawn, format=kind, metadata=undated.get(kind), **options)
    return drawn.getvalue()


def write_figure(figure: Figure, path: Path) -> None:
    """Draw in memory first: on a full disk, Matplotlib's PDF writer hides the error in its own."""
    path.write_bytes(as_bytes(figure, path.suffix[1:].lower()))


def save_figure(figure: Figure, path: str | os.PathLike[str]) -> None:
    """Save a figure for a journal, or its numbers as a table. Like `savefig`, it replaces a file.

    Parameters
    ----------
    figure
        Any of Matplotlib's figures, such as a plot returns.
    path
        The file. In a .pdf or an .svg the text stays text, and a .png has 300 dots an inch. A .csv
        has a row for each point that vesicula's plots have drawn: its panel, its series, and a
        column for each quantity and each error, under their names and units.

    Examples
    --------
    >>> from vesicula import report
    >>> from vesicula.model import Model
    >>> report.save_figure(report.plot_scheme(Model()), "scheme.svg")
    """
    path = Path(path).expanduser()
    if not isinstance(figure, Figure):
        raise InputError("save_figure takes a figure; for a result, give result.vesicula.plot()")
    if path.suffix.lower() not in (*PICTURES, ".csv"):
        raise InputError(f"a figure must end in .pdf, .svg, .png or .csv, and {path.name} does not")
    with staged(path.parent, [path.name], force=True) as folder:
        write_figure(figure, folder / path.name)
