"""A cell: its membrane, nucleus and MTOC, and the walls that they make."""

import threading
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
import shapely
from numpy.typing import ArrayLike
from shapely.ops import nearest_points

from ..base.errors import InputError
from .filaments import Filaments, Parallel, Rays
from .source import CellSource

MTOC_RADIUS = 0.5
MAX_VERTICES = 100_000
MAX_WIDTH = 2000.0
WALL_PARTS = ("membrane", "nucleus", "mtoc", "side")  # only an axon has sides

_MTOC_OFFSET = 1.0
_MTOC_CLEARANCE = MTOC_RADIUS + 0.1
_DISC_SIDES = 32
_THINNEST = 1e-4  # µm: walls that are closer than this count as touching
_DENSE_OUTLINE = 500
_SIMPLIFY = 0.005


class Walls(NamedTuple):
    """Straight edges with the cytosol on their left. `part` indexes `WALL_PARTS`."""

    start: np.ndarray
    end: np.ndarray
    part: np.ndarray
    previous: np.ndarray  # the edge that ends where each starts

    @property
    def turn(self) -> np.ndarray:
        """The angle through which the wall turns at each edge's start."""
        heading = (self.end - self.start) @ (1, 1j)
        return np.angle(heading / heading[self.previous])

    def lines(self) -> np.ndarray:
        return shapely.linestrings(np.stack([self.start, self.end], axis=1))


class Cell:
    """A cell in two dimensions: its membrane, its nucleus and its microtubule organizing centre.

    Vesicles move in `cytosol`, a shapely polygon: the cell less its nucleus and, unless the MTOC
    lies in the nucleus, less a disc of radius 0.5 µm around the MTOC.

    Parameters
    ----------
    membrane
        The cell's outline, as a sequence of (x, y) in µm. It must not cross itself.
    nucleus
        The nucleus's outline, in the same form. It must lie wholly inside the membrane. None
        makes a cell without a nucleus, whose MTOC lies by default at its centroid.
    mtoc
        The (x, y), in µm, from which the microtubules radiate. By default it lies 1 µm outside
        the nucleus, on the side with most cytosol, or at the nearest place that has room.
    source
        A record of where the outlines came from. They are thinned to within its `simplify` µm;
        by default only outlines of over 500 vertices are, to within 0.005 µm.

    Examples
    --------
    >>> from vesicula.model import Cell
    >>> membrane = [(0, 0), (20, 0), (20, 10), (0, 10)]
    >>> cell = Cell(membrane, nucleus=[(4, 3), (8, 3), (8, 7), (4, 7)])
    >>> cell.mtoc.round(3).tolist()
    [9.0, 5.0]
    >>> round(cell.cytosol.area, 1)  # 200 µm², less the nucleus and the MTOC's disc
    183.2
    """

    def __init__(
        self,
        membrane: ArrayLike,
        nucleus: ArrayLike | None,
        mtoc: ArrayLike | None = None,
        *,
        source: CellSource | None = None,
    ) -> None:
        self.source = source or CellSource()
        self.membrane = _outline(membrane, "cell", self.source.simplify)
        self.nucleus = np.empty((0, 2))
        if nucleus is not None:
            self.nucleus = _outline(nucleus, "nucleus", self.source.simplify)
        body, core = shapely.Polygon(self.membrane), shapely.Polygon(self.nucleus)
        if nucleus is not None:
            _check_nucleus(body, core)
        point = _default_mtoc(body, core) if mtoc is None else CellSource(mtoc=mtoc).mtoc  # type: ignore[arg-type]
        self.mtoc = np.array(point, dtype=float)
        self.mtoc.flags.writeable = False
        self._by_thread = {0: body if is_axon(self) else _cytosol(body, core, self.mtoc)}

    @property
    def cytosol(self) -> shapely.Polygon:
        """Where vesicles move. Each thread gets a copy, since GEOS crashes if they share one."""
        if (thread := threading.get_ident()) not in self._by_thread:
            self._by_thread[thread] = shapely.from_wkb(self._by_thread[0].wkb)
        return self._by_thread[thread]

    @classmethod
    def restored(
        cls, membrane: ArrayLike, nucleus: ArrayLike, mtoc: ArrayLike, source: CellSource
    ) -> "Cell":
        """Rebuild a cell from stored outlines, which are not thinned a second time.

        Parameters
        ----------
        membrane, nucleus
            The two outlines, each a sequence of (x, y) in µm.
        mtoc
            The (x, y) of the microtubule organizing centre, in µm.
        source
            The record of where the outlines first came from.

        Returns
        -------
        Cell
            A cell equal to the one that was stored.
        """
        outline = nucleus if np.size(nucleus) else None
        cell = cls(membrane, outline, mtoc, source=replace(source, simplify=0))
        cell.source = source
        return cell

    def __repr__(self) -> str:
        return f"<Cell {self.name}: {self.cytosol.area:.1f} µm² of cytosol>"

    def __eq__(self, other: object) -> bool:
        return (
            isinstance(other, Cell)
            and is_axon(self) == is_axon(other)
            and all(np.array_equal(getattr(self, p), getattr(other, p)) for p in WALL_PARTS[:3])
        )

    def __hash__(self) -> int:
        return hash((*self.mtoc, len(self.membrane), len(self.nucleus)))

    @property
    def name(self) -> str:
        """The cell's id, or else its built-in shape, or else its file, or else "outline"."""
        return self.source.id or self.source.shape or self.source.file or "outline"

    @property
    def filaments(self) -> Filaments:
        """The microtubules: rays from the MTOC, or in an axon lines along its length."""
        return Parallel() if is_axon(self) else Rays()

    @cached_property
    def walls(self) -> Walls:
        """The straight edges that bound the cytosol: the membrane's first, then the others."""
        rings = [self.cytosol.exterior, *self.cytosol.interiors]
        points = [np.array(ring.coords) for ring in rings]
        start = np.concatenate([ring[:-1] for ring in points])
        end = np.concatenate([ring[1:] for ring in points])
        nucleus = shapely.LinearRing(self.nucleus)
        shapely.prepare(nucleus)
        part = np.where(shapely.dwithin(nucleus, shapely.points((start + end) / 2), 1e-8), 1, 2)
        part[: len(points[0]) - 1] = 0
        if is_axon(self):
            part = np.select([start[:, 0] != end[:, 0], start[:, 0] == 0], [3, 1], 0)
        by_ring = np.split(np.arange(len(start)), np.cumsum([len(ring) - 1 for ring in points]))
        return Walls(start, end, part, np.concatenate([np.roll(ring, 1) for ring in by_ring]))


def nucleus_radius(cell: Cell) -> float:
    """Return the radius in µm of a disc as large as the nucleus, or 0 without one."""
    return float(np.sqrt(shapely.Polygon(cell.nucleus).area / np.pi))


def is_axon(cell: Cell) -> bool:
    """Tell whether the cell is the built-in rectangle, whose end at x = 0 is its nucleus."""
    return cell.source.shape == "axon"


def is_nucleus_beside_rays(cell: Cell) -> bool:
    """Tell whether some rays pass the nucleus by, so that its wall layers do not surround it."""
    return not (is_axon(cell) or shapely.contains_xy(shapely.Polygon(cell.nucleus), *cell.mtoc))


def typical_ray_length(cell: Cell) -> float:
    """Return the median over all directions of a microtubule's length in the cytosol, in µm."""
    if is_axon(cell):
        return float(np.ptp(cell.membrane[:, 0]))
    angle = np.linspace(0, 2 * np.pi, 90, endpoint=False)
    ends = cell.mtoc + 2 * MAX_WIDTH * np.column_stack([np.cos(angle), np.sin(angle)])
    rays = shapely.linestrings([(cell.mtoc, end) for end in ends])
    return float(np.median(shapely.length(shapely.intersection(rays, cell.cytosol))))


def landing_part(cell: Cell, wall: str) -> int:
    """Return the part of the walls that stands for "membrane" or "nucleus".

    In a cell without a nucleus, the MTOC's disc takes its place.
    """
    return 0 if wall == "membrane" else 1 if 1 in cell.walls.part else 2


def circle(centre: ArrayLike, radius: float, sides: int, *, outside: bool = False) -> np.ndarray:
    """Return a regular polygon that touches the circle from inside, or from `outside`."""
    angle = 2 * np.pi * np.arange(sides) / sides
    reach = radius / np.cos(np.pi / sides) if outside else radius
    return np.asarray(centre) + reach * np.column_stack([np.cos(angle), np.sin(angle)])


def check_vertex_count(points: np.ndarray, part: str) -> None:
    """Refuse an outline of more than `MAX_VERTICES` vertices."""
    if len(points) > MAX_VERTICES:
        raise InputError(
            f"the {part} outline has {len(points):,} vertices; the limit is {MAX_VERTICES:,}"
        )


def _outline(given: ArrayLike, part: str, simplify: float | None) -> np.ndarray:
    """Checked vertices, each once. Dense outlines are thinned: every vertex costs a mesh ray."""
    try:
        points = np.array(given, dtype=float)
    except (TypeError, ValueError):
        points = np.empty(0)
    if points.ndim != 2 or points.shape[1] != 2 or not np.isfinite(points).all():
        raise InputError(f"the {part} outline must be a list of finite (x, y) points")
    check_vertex_count(points, part)
    points = points[np.hypot(*(points - np.roll(points, -1, axis=0)).T) > 1e-7]
    if len(points) < 3:
        raise InputError(f"the {part} outline needs at least 3 different points")
    if (width := np.ptp(points, axis=0).max()) > MAX_WIDTH:
        raise InputError(
            f"the {part} outline is {width:,.0f} µm wide; the limit is {MAX_WIDTH:,.0f}. "
            "Are its coordinates in µm?"
        )
    polygon = shapely.Polygon(points)
    if polygon.convex_hull.area < _THINNEST**2:
        raise InputError(f"the {part} outline encloses no area")
    if not polygon.is_valid:
        where = shapely.is_valid_reason(polygon).partition("[")[2].rstrip("]").split()
        place = ", ".join(f"{float(value):.6g}" for value in where)
        raise InputError(f"the {part} outline crosses itself near ({place})")
    if simplify is None:
        simplify = _SIMPLIFY if len(points) > _DENSE_OUTLINE else 0.0
    if simplify > 0:
        points = np.array(polygon.simplify(simplify).exterior.coords)[:-1]
    points.flags.writeable = False
    return points


def _check_nucleus(body: shapely.Polygon, core: shapely.Polygon) -> None:
    if core.contains(body):
        raise InputError("the cell lies inside its nucleus: are the two outlines swapped?")
    if not body.intersects(core):
        raise InputError("the nucleus lies outside its cell")
    if not body.contains(core):
        outside = core.difference(body).area
        raise InputError(f"the nucleus lies partly outside its cell ({outside:.3g} µm² of it)")
    if body.exterior.distance(core) < _THINNEST:
        raise InputError("the nucleus touches the membrane; it must lie wholly inside its cell")


def _default_mtoc(body: shapely.Polygon, core: shapely.Polygon) -> np.ndarray:
    if core.is_empty:
        clear_of_walls = body.buffer(-_MTOC_CLEARANCE)
        if clear_of_walls.is_empty:
            raise InputError("the cell is too thin for the MTOC's disc")
        return np.array(nearest_points(clear_of_walls, body.centroid)[0].coords[0])
    cytosol = body.difference(core)
    origin = np.array(core.centroid.coords[0])
    heading = np.array(cytosol.centroid.coords[0]) - origin
    length = np.hypot(*heading)
    heading = heading / length if length > 1e-6 else np.array([1.0, 0.0])
    ray = shapely.LineString([origin, origin + core.length * heading])
    crossings = shapely.get_coordinates(ray.intersection(core))
    leaves_at = ((crossings - origin) @ heading).max(initial=0.0)
    wanted = shapely.Point(origin + (leaves_at + _MTOC_OFFSET) * heading)
    clear_of_walls = cytosol.buffer(-_MTOC_CLEARANCE)
    place = (
        core.point_on_surface()
        if clear_of_walls.is_empty
        else nearest_points(clear_of_walls, wanted)[0]
    )
    return np.array(place.coords[0])


def _cytosol(body: shapely.Polygon, core: shapely.Polygon, mtoc: np.ndarray) -> shapely.Polygon:
    point = shapely.Point(mtoc)
    named = f"the MTOC at ({mtoc[0]:g}, {mtoc[1]:g})"
    if not body.contains(point):
        raise InputError(f"{named} lies outside the cell")
    obstacles = core
    if not (core.contains(point) and core.exterior.distance(point) > _THINNEST):
        disc = shapely.Polygon(circle(mtoc, MTOC_RADIUS, _DISC_SIDES, outside=True))
        if body.exterior.distance(disc) < _THINNEST:
            raise InputError(
                f"{named} is too near the membrane for its disc of radius {MTOC_RADIUS} µm"
            )
        # A disc that grazes the nucleus is joined to it, so that no pinch point is left.
        grazes = core.distance(disc) < _THINNEST and core.intersection(disc).area < _THINNEST**2
        obstacles = core.union(disc.buffer(2 * _THINNEST, join_style="mitre") if grazes else disc)
    # Only outer rings: a pocket that the disc seals off against the nucleus is out of reach.
    holes = [part.exterior for part in shapely.get_parts(obstacles) if not part.is_empty]
    cytosol = shapely.remove_repeated_points(shapely.Polygon(body.exterior, holes), 1e-7)
    return shapely.geometry.polygon.orient(cytosol)
