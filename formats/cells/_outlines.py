"""Make the two outlines of a cell, in µm, from the shapes that were paired."""

from typing import NamedTuple

import numpy as np
import shapely

from ...base.errors import InputError
from ...geometry.cell import check_vertex_count
from . import _holes, _tidying
from ._drawing import Shape, enclosed, largest_piece, vertices
from ._pairing import Pair
from .pixel_size import Placement

_HUGE_NUCLEUS = 0.75  # of its cell; one that the file calls a nucleus is still used


class Grid(NamedTuple):
    """The coordinates of one file."""

    placement: Placement
    in_pixels: bool

    @property
    def seam(self) -> float:
        """The widest seam between a cytoplasm and its nucleus, in µm."""
        pixel = abs(self.placement.scale).max()
        return _tidying.SEAM_PIXELS * pixel if self.in_pixels else _tidying.SEAM_UM

    def smoothed(self, points: np.ndarray) -> np.ndarray:
        """Return an outline in µm, and without the steps of the pixels."""
        is_stepped = self.in_pixels and len(points) > 2 and _tidying.is_stepped(points)
        if is_stepped and shapely.Polygon(points).is_valid:
            points = _tidying.without_steps(points)
        return self.placement.to_um(points)

    def area(self, points: np.ndarray) -> shapely.Polygon:
        """Return the area within an outline in µm, with the steps left as they are."""
        return largest_piece(enclosed(self.placement.to_um(points)))


def membrane_and_nucleus(
    pair: Pair, cell_grid: Grid, nucleus_grid: Grid
) -> tuple[np.ndarray, np.ndarray, list[str]]:
    """Return the membrane and the nucleus in µm, and a note on each guess and repair."""
    notes = [*pair.outline.notes, *pair.notes]
    outline = _without_loops(pair.outline, cell_grid, "cell", notes)
    membrane = cell_grid.smoothed(outline.points)
    holes = _holes.hole_areas(tuple(map(cell_grid.smoothed, outline.holes + outline.neighbours)))
    core, *spare = _own_nuclei(pair, nucleus_grid, enclosed(membrane), holes)
    notes += core.notes
    if spare:
        notes.append(
            f"{len(spare) + 1} outlines may be its nucleus; the largest, or the one so named, is "
            "taken, and the rest count as cytosol"
        )
    nucleus = nucleus_grid.smoothed(_without_loops(core, nucleus_grid, "nucleus", notes).points)
    if not (_is_simple(membrane) and _is_simple(nucleus)):
        return membrane, nucleus, notes  # `Cell` says what is wrong with them

    body, core_area = shapely.Polygon(membrane), shapely.Polygon(nucleus)
    if not body.contains(core_area):
        cytoplasm = shapely.union_all([body, *map(cell_grid.area, outline.pieces)])
        if _tidying.share_in_bay(cytoplasm, core_area, cell_grid.seam) > _tidying.IN_BAY:
            whole = _tidying.with_nucleus(cytoplasm, core_area, cell_grid.seam)
            holes += [shapely.Polygon(ring) for ring in whole.interiors]
            body = shapely.Polygon(whole.exterior)
            membrane = vertices(body)
            notes.append(
                "its outline leaves out the nucleus, which reaches the edge; the cell is taken as "
                "the two together, with any piece that the nucleus cuts off"
            )
    if holes:
        nuclei = [core_area, *(nucleus_grid.area(shape.points) for shape in spare)]
        pixel_area = abs(cell_grid.placement.scale.prod())
        opened, more = _holes.without_gaps(body, holes, nuclei, pixel_area)
        membrane = membrane if opened is body else vertices(opened)
        notes += more
    if _HUGE_NUCLEUS < (share := core_area.area / body.area) < 1:
        notes.append(f"the nucleus covers {share:.0%} of it; is that a second outline of the cell?")
    if repair := _tidying.nucleus_inside(membrane, nucleus):
        nucleus, outside = repair
        notes.append(
            f"the nucleus touches or crosses the membrane ({outside:.1%} of it lies outside), and "
            f"is cut back to {_tidying.GAP:g} µm inside"
        )
    return membrane, nucleus, notes


def membrane_alone(pair: Pair, grid: Grid) -> tuple[np.ndarray, list[str]]:
    """Return the membrane in µm of a cell that is to have no nucleus, and notes on repairs."""
    if pair.nuclei:
        membrane = membrane_and_nucleus(pair, grid, grid)[0]
        note = f"what seems its nucleus ({pair.basis}) counts as cytosol, by cell.no_nucleus"
        return membrane, [*pair.outline.notes, note]
    notes = [*pair.outline.notes]
    outline = _without_loops(pair.outline, grid, "cell", notes)
    membrane = grid.smoothed(outline.points)
    holes = _holes.hole_areas(tuple(map(grid.smoothed, outline.holes + outline.neighbours)))
    if not (holes and _is_simple(membrane)):
        return membrane, notes
    body, pixel_area = shapely.Polygon(membrane), abs(grid.placement.scale.prod())
    opened, more = _holes.without_gaps(body, holes, [shapely.Polygon()], pixel_area)
    return membrane if opened is body else vertices(opened), notes + more


def _own_nuclei(
    pair: Pair, grid: Grid, body: shapely.Geometry, holes: list[shapely.Polygon]
) -> list[Shape]:
    """Return the cell's nuclei, the likeliest first, without those that lie in its gaps."""
    own = [
        nucleus
        for nucleus in pair.nuclei
        if not (holes and _holes.lies_in_gap(grid.area(nucleus.points), body, holes))
    ]
    if not own:
        raise InputError(
            "the only nucleus within it lies in a gap between its arms; if that gap is cytosol, "
            "fill it"
        )
    return sorted(own, key=lambda shape: (shape.part != "nucleus", -shape.polygon().area))


def _without_loops(shape: Shape, grid: Grid, part: str, notes: list[str]) -> Shape:
    check_vertex_count(shape.points, part)
    if not grid.in_pixels or (mended := _tidying.without_loops(shape.points)) is None:
        return shape
    if not _tidying.is_stepped(shape.points):
        notes.append(f"the {part} outline touches itself or makes tiny loops, which are cut off")
    shut_in = (shapely.get_coordinates(ring)[:-1] for ring in mended.interiors)
    return shape._replace(points=vertices(mended), holes=(*shape.holes, *shut_in))


def _is_simple(points: np.ndarray) -> bool:
    return len(points) > 2 and (polygon := shapely.Polygon(points)).is_valid and polygon.area > 0
