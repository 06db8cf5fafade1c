"""Cellpose's _cp_outlines.txt: for each mask a line of x,y,x,y,… through its rim's pixels."""

import re
from pathlib import Path

import numpy as np

from ...base.errors import InputError
from ..tables.table import MAX_BYTES
from ..tables.text import first_lines, read_text
from ._drawing import MAX_SHAPES, Drawing, Shape

_FEWEST_POINTS = 5  # Cellpose leaves the line of a smaller mask empty
_SEPARATOR = re.compile(r"[,;\s\"]+")
_OUTLINE = re.compile(r"[\d,;\s\"]+")


def _fields(line: str) -> list[str]:
    """A spreadsheet may have changed the separator, and padded the line."""
    return [field for field in _SEPARATOR.split(line) if field]


def is_cellpose_text(path: Path) -> bool:
    """Tell whether a file begins with a long line of whole numbers, under a title at most."""
    if path.name.lower().removesuffix(".gz").endswith("_cp_outlines.txt"):
        return True
    lines = [line for line in first_lines(path).split("\n", 50)[:50] if _fields(line[:99])][:4]
    titles = [line for line in lines if not _OUTLINE.fullmatch(line)]
    widths = [len(_fields(line)) for line in lines if line not in titles]
    is_header = any(len(_fields(title)) >= max(widths, default=0) - 1 for title in titles)
    return max(widths, default=0) >= 4 * _FEWEST_POINTS and not is_header


def read_cellpose_text(path: Path) -> Drawing:
    """Read the outlines, in pixels. Each is named by its line, which is its mask's label."""
    shapes: list[Shape] = []
    seen: dict[bytes, int] = {}
    titles = 0
    for number, line in enumerate(read_text(path, MAX_BYTES).split("\n"), 1):
        if not (fields := _fields(line)):
            continue
        if not (shapes or fields[0][0].isdigit()):
            titles = number
            continue
        points = _points(f"{path}, line {number}", fields)
        if (first := seen.setdefault(points.tobytes(), number)) != number:
            raise InputError(f"{path}: lines {first} and {number} are the same outline; delete one")
        shapes.append(Shape(points, str(number - titles)))
        if len(shapes) > MAX_SHAPES:
            raise InputError(f"{path} holds more than the limit of {MAX_SHAPES:,} outlines")
    if not shapes:
        raise InputError(f"{path} holds none of Cellpose's outlines")
    return Drawing(path, "Cellpose's outlines", [shapes])


def _points(where: str, fields: list[str]) -> np.ndarray:
    """A field that is lost, doubled or moved swaps x and y from there on, which shows as a leap."""
    if len(fields) % 2 or not all(field.isdecimal() and len(field) < 10 for field in fields):
        raise InputError(
            f"{where} is not pairs of whole x and y, as Cellpose writes them; is it cut short?"
        )
    points = np.array(fields, float).reshape(-1, 2)
    steps = np.abs(points - np.roll(points, 1, axis=0)).max(axis=1)
    # Other programs write this form with the corners alone.
    if np.median(steps) <= 1 < steps.max():
        raise InputError(
            f"{where}: Cellpose's outlines go from pixel to pixel, and this one leaps at its point "
            f"{steps.argmax() + 1}; is the line damaged or cut short?"
        )
    return points
