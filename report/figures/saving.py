"""Write a figure to a file."""

import io
from pathlib import Path
from typing import Any

from matplotlib.figure import Figure


def save_figure(figure: Figure, path: Path, **options: Any) -> None:
    """Draw in memory first: on a full disk, Matplotlib's PDF writer hides the error in its own."""
    drawn = io.BytesIO()
    figure.savefig(drawn, format=path.suffix[1:].lower(), **options)
    path.write_bytes(drawn.getbuffer())
