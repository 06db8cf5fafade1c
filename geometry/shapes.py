"""The built-in cells. Their circles are polygons that keep the cytosol inside the true shape."""

from dataclasses import replace

import numpy as np
import shapely

from ..base.errors import InputError
from .cell import Cell, circle
from .source import CellSource

ARM_TIPS = ((30, 6), (27, -9), (-26, 2))
_AXON_LENGTH, _AXON_WIDTH = 40.0, 2.0
_RADIUS, _NUCLEUS_RADIUS = 15.0, 5.0


def built_in(source: CellSource) -> Cell:
    """Build the built-in cell that `source` describes, by default the round one."""
    source = replace(source, shape=source.shape or "round")
    if source.shape == "axon":
        return _axon(source)
    if source.length or source.width:
        raise InputError("cell.length and cell.width apply only to the axon")
    build = {"round": _round, "branched": _branched, "annulus": _annulus}[str(source.shape)]
    membrane, nucleus, mtoc = build(source)
    return Cell(
        membrane, None if source.no_nucleus else nucleus, source.mtoc or mtoc, source=source
    )


def _axon(source: CellSource) -> Cell:
    if source.radius or source.nucleus_radius or source.mtoc or source.no_nucleus:
        raise InputError(
            "an axon takes only cell.length and cell.width: its end at x = 0 is its nucleus and "
            "its MTOC"
        )
    length, width = source.length or _AXON_LENGTH, source.width or _AXON_WIDTH
    corners = [(0, 0), (length, 0), (length, width), (0, width)]
    return Cell(corners, None, (0, width / 2), source=source)


_Parts = tuple[np.ndarray, np.ndarray, tuple[float, float] | None]


def _round(source: CellSource) -> _Parts:
    radius, core = source.radius or _RADIUS, source.nucleus_radius or _NUCLEUS_RADIUS
    centre = -2.0 * radius / _RADIUS
    mtoc = (centre + core + 1.0, 0.0)
    return (
        circle((0, 0), radius, 128),
        circle((centre, 0), core, 64, outside=True),
        mtoc if mtoc[0] + 1.0 < radius else None,
    )


def _annulus(source: CellSource) -> _Parts:
    radius, core = source.radius or _RADIUS, source.nucleus_radius or _NUCLEUS_RADIUS
    return circle((0, 0), radius, 256), circle((0, 0), core, 256, outside=True), (0.0, 0.0)


def _branched(source: CellSource) -> _Parts:
    if source.radius or source.nucleus_radius:
        raise InputError("cell.radius and cell.nucleus_radius do not apply to the branched shape")
    ellipse = shapely.Polygon(circle((0, 0), 1.0, 256) * (14.0, 7.5))
    arms = [shapely.LineString([(0, 0), tip]).buffer(1.6) for tip in ARM_TIPS]
    rounded = shapely.union_all([ellipse, *arms]).buffer(1.5).buffer(-1.5).simplify(0.02)
    membrane = np.round(rounded.exterior.coords, 6)
    return membrane, circle((-2, 0), 4.5, 64, outside=True), (3.5, 0.0)
