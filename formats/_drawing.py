"""What every reader of cells hands back: outlines in the file's own units."""

import re
from pathlib import Path
from typing import NamedTuple

import numpy as np
import shapely

MAX_SHAPES = 100_000


class Shape(NamedTuple):
    points: np.ndarray
    name: str | None = None
    part: str | None = None  # "cell" or "nucleus", if the file says
    notes: tuple[str, ...] = ()  # warnings for whoever uses this shape

    def polygon(self) -> shapely.Geometry:
        """Valid, for measuring overlaps, even if the outline is not."""
        if len(self.points) < 3:
            return shapely.Polygon()
        return shapely.make_valid(shapely.Polygon(self.points))


class Drawing(NamedTuple):
    path: Path
    readings: list[list[Shape]]  # the likeliest first: a mask can be read in either polarity
    scale: tuple[float, float] | None = None  # µm in one unit of x and y, if the file says
    in_um: bool = False
    linked: bool = False  # whether a cell and its nucleus share a name
    frame: tuple[int, ...] | None = None  # an image's rows and columns


def part_named(name: str) -> str | None:
    """The part that a name such as 'Nucleus 2' or 'cell_outline' speaks of."""
    name = name.casefold()
    if re.search(r"(?<!peri)nuc(?!leol)|dapi", name):
        return "nucleus"
    return "cell" if any(word in name for word in ("cell", "membrane", "cyto")) else None


def largest_piece(geometry: shapely.Geometry) -> shapely.Polygon:
    pieces = shapely.get_parts(shapely.get_parts(geometry))
    polygons = [piece for piece in pieces if isinstance(piece, shapely.Polygon)]
    return max(polygons, key=lambda piece: piece.area, default=shapely.Polygon())


def vertices(polygon: shapely.Polygon) -> np.ndarray:
    return shapely.get_coordinates(polygon.exterior)[:-1]
