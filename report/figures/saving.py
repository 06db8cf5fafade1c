"""A figure as a file."""

import io
import warnings
from pathlib import Path
from typing import Any

from matplotlib.figure import Figure


def as_bytes(figure: Figure, kind: str, **options: Any) -> bytes:
    """Draw a figure as "png", "pdf" or "svg"."""
    drawn = io.BytesIO()
    with warnings.catch_warnings():
        # A name that no font can draw has its number beside it, and is whole in the tables.
        warnings.filterwarnings("ignore", "Glyph .* missing from|Matplotlib currently does not")
        figure.savefig(drawn, format=kind, **options)
    return drawn.getvalue()


def save_figure(figure: Figure, path: Path, **options: Any) -> None:
    """Draw in memory first: on a full disk, Matplotlib's PDF writer hides the error in its own."""
    path.write_bytes(as_bytes(figure, path.suffix[1:].lower(), **options))
