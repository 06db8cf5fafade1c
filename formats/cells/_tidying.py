"""Mend what segmentation leaves: pixel steps, small loops, a nucleus on the membrane."""

import numpy as np
import shapely
from scipy.ndimage import gaussian_filter1d

from ._drawing import largest_piece, vertices

_SMOOTHING = 1.5  # pixels along the outline
_STRAIGHT = 0.2  # pixels
_FEWEST_STEPS = 24
_SMALL_LOOPS = 0.01  # of the area
_TOUCHING = 0.02  # µm
_LEFT_OUT = 0.3  # of a nucleus, at most, lies in a mask that leaves it out
IN_BAY = 0.4  # of such a nucleus's outline, at least, borders on the mask
SEAM_PIXELS = 1.5  # at most, between that mask and the nucleus
SEAM_UM = 0.3  # the same, where the size of a pixel is not known
GAP = 0.1  # µm left between a repaired nucleus and the membrane
SLIGHTLY = 0.15  # of the nucleus's area


def is_stepped(points: np.ndarray) -> bool:
    """Whether an outline runs along the edges of pixels."""
    steps = points - np.roll(points, 1, axis=0)
    on_grid = (steps == steps.round()).all() and (steps == 0).any(axis=1).all()
    return bool(len(points) >= _FEWEST_STEPS and on_grid)


def without_steps(points: np.ndarray) -> np.ndarray:
    """A smooth outline of the same area, in pixels.

    Steps would lengthen the membrane, and catch vesicles that creep along it.
    """
    polygon = largest_piece(shapely.make_valid(shapely.Polygon(points)))
    ring = shapely.get_coordinates(polygon.exterior.segmentize(1.0))
    smooth = gaussian_filter1d((ring[1:] + ring[:-1]) / 2, _SMOOTHING, axis=0, mode="wrap")
    result = largest_piece(shapely.make_valid(shapely.Polygon(smooth))).simplify(_STRAIGHT)
    if not result.area > 0.9 * polygon.area:  # too thin or small to smooth
        return vertices(polygon)
    grow = (shapely.Polygon(polygon.exterior).area - result.area) / result.length
    return vertices(largest_piece(result.buffer(grow, join_style="mitre")).simplify(0.01))


def without_loops(points: np.ndarray) -> shapely.Polygon | None:
    """A drawn outline less the tiny loops that it makes; None if there is nothing so slight.

    Where the outline touches itself, what it shuts in is a hole of the result.
    """
    if len(points) < 4 or (polygon := shapely.Polygon(points)).is_valid:
        return None
    whole = shapely.make_valid(polygon)
    main = largest_piece(whole)
    return main if main.area > (1 - _SMALL_LOOPS) * whole.area else None


def share_in_bay(body: shapely.Geometry, nucleus: shapely.Geometry, reach: float) -> float:
    """The share of a nucleus's outline that is within `reach` of a cell that leaves it out.

    It is zero unless the nucleus lies in a bay of the cell, as in a mask of the cytoplasm alone.
    """
    if not nucleus.area or nucleus.intersection(body).area > _LEFT_OUT * nucleus.area:
        return 0.0
    if nucleus.intersection(body.convex_hull).area < nucleus.area / 3:
        return 0.0
    return share_touching(body, nucleus, reach)


def share_touching(body: shapely.Geometry, nucleus: shapely.Geometry, reach: float) -> float:
    """The share of a nucleus's outline that is within `reach` of a cell."""
    outline = largest_piece(nucleus).exterior
    near = body.intersection(outline.buffer(2 * reach)).buffer(reach)
    return outline.intersection(near).length / outline.length


def with_nucleus(
    body: shapely.Geometry, nucleus: shapely.Geometry, reach: float
) -> shapely.Polygon:
    """The cytoplasm and its nucleus as one, with the seam between them closed."""
    seam = nucleus.buffer(2 * reach)
    both = body.union(nucleus)
    closed = both.buffer(reach).buffer(-reach).intersection(seam)
    return largest_piece(both.union(closed)).simplify(reach / 100)


def nucleus_inside(membrane: np.ndarray, nucleus: np.ndarray) -> tuple[np.ndarray, float] | None:
    """A nucleus cut back from the membrane, and the share of it that lay outside.

    None if it needs no repair, or is beyond one.
    """
    if min(len(membrane), len(nucleus)) < 3:
        return None
    body, core = shapely.Polygon(membrane), shapely.Polygon(nucleus)
    if not (body.is_valid and core.is_valid) or body.exterior.distance(core) >= _TOUCHING:
        return None
    outside = core.difference(body).area / core.area
    kept = largest_piece(core.intersection(body.buffer(-GAP, join_style="mitre")))
    if outside > SLIGHTLY or kept.area < core.area / 2 or core.area > body.area / 1.05:
        return None
    return vertices(kept.simplify(1e-3)), outside
