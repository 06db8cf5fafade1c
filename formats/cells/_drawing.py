"""What every reader of cells hands back: outlines in the file's own units."""

import re
from pathlib import Path
from typing import NamedTuple

import numpy as np
import shapely

MAX_SHAPES = 100_000
# Shares of a cell's area, for an outline, hole or colour that the file does not call a nucleus.
SMALLEST_NUCLEUS = 0.02
LARGEST_NUCLEUS = 0.6


class Shape(NamedTuple):
    """One closed outline of a file, and what the file tells about it."""

    points: np.ndarray
    name: str | None = None
    part: str | None = None  # "cell" or "nucleus", if the file says
    notes: tuple[str, ...] = ()  # warnings for whoever uses this shape
    holes: tuple[np.ndarray, ...] = ()  # each may be a nucleus, a gap or a pinhole
    neighbours: tuple[np.ndarray, ...] = ()  # holes in which another cell lies
    pieces: tuple[np.ndarray, ...] = ()  # smaller pieces that lie apart from `points`
    nuclei: tuple["Shape", ...] = ()  # those that the reader itself has matched to this cell
    refusal: str | None = None  # why it cannot be used as a cell, and what to do

    def polygon(self) -> shapely.Geometry:
        """Return the area within the outline, with the holes filled."""
        return enclosed(self.points)


class Calibration(NamedTuple):
    """What an image records about the size and the place of its pixels."""

    pixel_size: tuple[float, float] | None = None  # µm along x and along y
    origin: tuple[float, float] = (0.0, 0.0)  # pixels from the image's top left corner
    y_upward: bool = False

    @property
    def moves_pixels(self) -> bool:
        return self.y_upward or any(self.origin)


class Drawing(NamedTuple):
    """All the outlines of one file."""

    path: Path
    form: str  # what kind of file it is, in words
    readings: list[list[Shape]]  # the likeliest first: a mask can be read in either polarity
    calibration: Calibration = Calibration()
    in_um: bool = False
    unit: float = 1.0  # what a table's coordinates were multiplied by, to be in µm
    linked: bool = False  # whether a cell and its nucleus share a name
    frame: tuple[int, ...] | None = None  # an image's rows and columns
    columns: tuple[str, ...] = ()  # those of a table that were used


def part_named(name: str) -> str | None:
    """Return the part that a name such as 'Nucleus 2' or 'cell_outline' speaks of."""
    name = name.casefold()
    if re.search(r"(?<!peri)nuc(?!leol)|dapi|hoechst", name):
        return "nucleus"
    return "cell" if any(word in name for word in ("cell", "membrane", "cyto")) else None


def enclosed(points: np.ndarray) -> shapely.Geometry:
    """Return the area within an outline, valid for measuring even if the outline is not."""
    if len(points) < 3:
        return shapely.Polygon()
    valid = shapely.make_valid(shapely.Polygon(points))
    return valid if "Polygon" in valid.geom_type else valid.buffer(0)  # without its bare lines


def largest_piece(geometry: shapely.Geometry) -> shapely.Polygon:
    """Return the largest polygon in a geometry, or an empty one if it has none."""
    pieces = shapely.get_parts(shapely.get_parts(geometry))
    polygons = [piece for piece in pieces if isinstance(piece, shapely.Polygon)]
    return max(polygons, key=lambda piece: piece.area, default=shapely.Polygon())


def vertices(polygon: shapely.Polygon) -> np.ndarray:
    """Return the corners of a polygon's outline, without repeating the first."""
    return shapely.get_coordinates(polygon.exterior)[:-1]


def in_pieces(pieces: list[Shape], subject: str) -> Shape:
    """Return the largest of the pieces of one object, with a note if there are others."""
    if len(pieces) == 1:
        return pieces[0]
    largest, *others = sorted(pieces, key=lambda piece: -piece.polygon().area)
    note = f"{subject} is in {len(pieces)} pieces, and the largest is used"
    return largest._replace(
        notes=(*largest.notes, note), pieces=tuple(other.points for other in others)
    )
