"""Tell what a hole in a cell is: its nucleus, a gap between arms that touch, or a pinhole.

Each test compares lengths or areas with one another, so it holds in any unit.
"""

import math

import numpy as np
import shapely
from shapely.ops import polylabel

from ...base.errors import InputError
from ._drawing import LARGEST_NUCLEUS, SMALLEST_NUCLEUS, enclosed, largest_piece

_PINHOLE = 0.005  # of the cell's area
_PINHOLE_PIXELS = 25  # in a coarse image, a pinhole may be this large
_COMPACT = 0.75  # a nucleus fills at least this share of its convex hull
_ARMLESS = 0.15  # of a hole's area; a cell whose bays add up to less has no arms round it
_CLEARLY_LARGEST = 3  # times the area of the next hole
_WIDE = 2  # times the area of the nucleus that lies in the hole
_SLIT = 0.1  # µm between arms that are parted
_SAMPLES = 200  # points round a hole at which the cell's thickness is measured


def nucleus_among(
    body: shapely.Geometry, holes: list[shapely.Geometry]
) -> tuple[int | None, list[str]]:
    """Return the index of the hole that is the nucleus, or None, and notes on the choice.

    `body` is the cell with its holes filled. An InputError says that the holes allow more than
    one reading.
    """
    large = [k for k, hole in enumerate(holes) if hole.area >= SMALLEST_NUCLEUS * body.area]
    if not large:
        return None, []
    large.sort(key=lambda k: -holes[k].area)
    share = holes[large[0]].area / body.area
    if share > LARGEST_NUCLEUS:
        raise InputError(
            f"its hole takes up {share:.0%} of it, so it may be a line drawn round the cell; fill "
            "the cell, and give the nucleus with --nucleus"
        )
    all_large = [holes[k] for k in large]
    fitting = [k for k in large if not is_gap(body, holes[k], all_large)]
    if len(fitting) > 1:
        # A nucleus's hole hides the bulk of the cell, so each is judged with its rivals filled.
        gaps = [holes[k] for k in large if k not in fitting]
        in_bulk = [k for k in fitting if not is_gap(body, holes[k], [holes[k], *gaps])]
        # If each lies in a lobe of its own, a nucleus has more than its radius of cytosol round it.
        fitting = in_bulk or [k for k in fitting if _depth(body, holes[k]) > 2 * _radius(holes[k])]
    if not fitting:
        raise InputError(
            f"its hole ({share:.0%} of it) may be a gap between arms that touch, so it is not "
            "taken for the nucleus; give the nucleus with --nucleus"
        )
    hole, *rivals = (holes[k] for k in fitting)
    if any(
        hole.area < _CLEARLY_LARGEST * rival.area or _depth(body, hole) < _depth(body, rival)
        for rival in rivals
    ):
        raise InputError(
            f"any of {len(fitting)} holes in it may be the nucleus; give the nucleus with --nucleus"
        )
    is_central = hole.contains(_widest_place(body, _radius(body) / 100)[0])
    is_marginal = hole.distance(body.boundary) < _radius(hole) * (0.5 if is_central else 1.5)
    note = "a hole near its edge is taken as its nucleus; if that is a gap, give --nucleus"
    return fitting[0], [note] * is_marginal


def is_gap(body: shapely.Geometry, hole: shapely.Geometry, holes: list[shapely.Geometry]) -> bool:
    """Tell whether `hole`, which is one of the `holes` of `body`, looks unlike a nucleus.

    A nucleus is compact and lies in the bulk of its cell. A gap is ragged, or has only thin arms
    round it while the bulk lies elsewhere.
    """
    if hole.area < _COMPACT * hole.convex_hull.area:
        return True
    if body.convex_hull.area - body.area < _ARMLESS * min(hole.area, body.area / 3):
        return False
    tolerance = _radius(body) / 100
    solid = body.difference(shapely.union_all(holes)).simplify(tolerance)
    if solid.is_empty:
        return False
    centre, bulk_radius = _widest_place(solid, tolerance)
    wall = np.median(shapely.distance(_points_round(hole), body.boundary))
    if wall > 2 * bulk_radius / 3:
        return False
    bulk = body.simplify(tolerance).buffer(-0.8 * bulk_radius).buffer(0.8 * bulk_radius)
    lies_apart = hole.intersection(bulk).area < hole.area / 2
    span = centre.buffer(bulk_radius).union(hole).convex_hull
    is_past_a_waist = span.difference(body).area > 0.01 * span.area
    has_thin_arms = wall < min(0.3 * _radius(hole), bulk_radius / 2)
    return bool(lies_apart or is_past_a_waist or has_thin_arms)


def lies_in_gap(
    nucleus: shapely.Geometry, body: shapely.Geometry, holes: list[shapely.Geometry]
) -> bool:
    """Tell whether a nucleus lies in a gap of this cell, and so belongs to another."""
    return any(
        hole.area > _WIDE * nucleus.area and _holds(hole, nucleus) and is_gap(body, hole, [hole])
        for hole in holes
    )


def without_gaps(
    body: shapely.Polygon,
    holes: list[shapely.Geometry],
    nuclei: list[shapely.Geometry],
    pixel_area: float,
) -> tuple[shapely.Polygon, list[str]]:
    """Return a cell with one outline, and notes on what became of its holes. All are in µm.

    The holes of the `nuclei`, of which the first is the one in use, are filled. So are pinholes.
    Each gap is opened to the outside by a slit.
    """
    pinhole = max(
        _PINHOLE * body.area, min(_PINHOLE_PIXELS * pixel_area, SMALLEST_NUCLEUS * body.area)
    )
    filled, gaps, notes = [], [], []
    for hole in holes:
        if held := [nucleus.area for nucleus in nuclei if _holds(hole, nucleus)]:
            if hole.area > _WIDE * sum(held):
                notes.append(
                    f"the nucleus lies in a hole of {hole.area:.1f} µm², the rest of which is "
                    "counted as cytosol"
                )
        elif hole.area < pinhole or (
            hole.area < SMALLEST_NUCLEUS * body.area and _is_deep(hole, body)
        ):
            filled.append(hole.area)
        else:
            gaps.append(hole)
    if len(notes) + bool(notes and gaps) > 1:
        raise InputError("it looks like lines drawn round several cells; fill each cell")
    if filled:
        count = "1 small hole" if len(filled) == 1 else f"{len(filled):,} small holes"
        notes.append(f"{count} of {sum(filled):.3g} µm² in all: filled, and counted as cytosol")
    while gaps:
        gap = gaps.pop(int(np.argmin(shapely.distance(gaps, body.exterior))))
        body, place = _opened(body, gap, nuclei[0])
        notes.append(
            f"a gap of {gap.area:.1f} µm² is no cytosol; the arms round it are parted where they "
            f"are thinnest, at ({place.x:.1f}, {place.y:.1f}) µm"
        )
    return body, notes


def _opened(
    body: shapely.Polygon, gap: shapely.Geometry, nucleus: shapely.Geometry
) -> tuple[shapely.Polygon, shapely.Point]:
    """Return the cell less a gap and a slit that leads to it, and the middle of that slit."""
    starts = np.append(_points_round(gap), gap)
    slits = shapely.shortest_line(starts, body.exterior)
    slits = slits[~shapely.dwithin(slits, nucleus, 3 * _SLIT)]
    if len(slits) and not _is_deep(gap, body):
        slit = slits[shapely.length(slits).argmin()]
        rest = body.difference(gap.union(slit.buffer(_SLIT / 2, cap_style="square")))
        opened = shapely.Polygon(largest_piece(rest).exterior)
        if math.isclose(opened.area, rest.area, rel_tol=_PINHOLE):
            return opened, slit.centroid
    raise InputError(
        f"it has a hole of {gap.area:.1f} µm² at ({gap.centroid.x:.1f}, {gap.centroid.y:.1f}) µm "
        "that is not its nucleus, and the model has no place for one; fill it if it is cytosol, "
        "or else join it to the background with a line"
    )


def _widest_place(solid: shapely.Geometry, tolerance: float) -> tuple[shapely.Point, float]:
    """Return the centre and the radius of the largest disc that fits in `solid`."""
    centre = polylabel(largest_piece(solid), tolerance)
    return centre, centre.distance(solid.boundary)


def _holds(hole: shapely.Geometry, nucleus: shapely.Geometry) -> bool:
    return hole.intersection(nucleus).area > min(hole.area, nucleus.area) / 2


def _is_deep(hole: shapely.Geometry, body: shapely.Polygon) -> bool:
    """Tell whether a hole lies so far inside, for its size, that no arms can have made it."""
    return hole.distance(body.exterior) > 3 * _radius(hole)


def _depth(body: shapely.Geometry, hole: shapely.Geometry) -> float:
    return hole.centroid.distance(body.boundary)


def _radius(area: shapely.Geometry) -> float:
    return math.sqrt(area.area / math.pi)


def _points_round(hole: shapely.Geometry) -> np.ndarray:
    along = np.linspace(0, 1, _SAMPLES, endpoint=False)
    return shapely.line_interpolate_point(largest_piece(hole).exterior, along, normalized=True)


def hole_areas(outlines: tuple[np.ndarray, ...]) -> list[shapely.Polygon]:
    """Return a valid polygon for the outline of each hole, in the same order."""
    return [largest_piece(enclosed(outline)) for outline in outlines]
