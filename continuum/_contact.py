"""Where free vesicles land under the `contact` rule."""

import numpy as np
import shapely

from ..geometry.mesh import Mesh

_POINTS = 4  # along each side of an element, and along a wall face


def contact_landing(mesh: Mesh, reach: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return arrays of site, wall face and the share of that site that lands on that face.

    The share of a site within `reach` of the membrane is exact. Sample points then split it
    between the faces nearest to them.
    """
    deep = shapely.Polygon(mesh.cell.membrane).buffer(-reach, quad_segs=32)
    shapely.prepare(deep)
    walls = mesh.walls
    share = np.append(
        _share_outside(deep, mesh.polygons(), shapely.area),
        _share_outside(deep, shapely.linestrings(walls.ends), shapely.length),
    )
    share[len(mesh) + np.flatnonzero(walls.part == 0)] = 1.0
    site = np.flatnonzero(share > 1e-9)

    in_area, area_weight = mesh.quadrature(_POINTS)
    steps = ((np.arange(_POINTS**2) + 0.5) / _POINTS**2)[:, None]
    on_wall = walls.ends[:, :1] * (1 - steps) + walls.ends[:, 1:] * steps
    points = np.concatenate([in_area, on_wall])[site]
    weight = np.concatenate([area_weight, np.ones(on_wall.shape[:2])])[site]
    # Points out of reach keep a trace of weight, for a site whose share lies between its points.
    weight *= np.where(shapely.contains_xy(deep, points[..., 0], points[..., 1]), 1e-9, 1.0)
    weight *= (share[site] / weight.sum(axis=1))[:, None]

    membrane = np.flatnonzero(walls.part == 0)
    tree = shapely.STRtree(shapely.linestrings(walls.ends[membrane]))
    # Behind a vertex, its two faces are equally near.
    point, face = tree.query_nearest(shapely.points(points.reshape(-1, 2)))
    ties = np.bincount(point)[point]
    return site[point // _POINTS**2], membrane[face], weight.ravel()[point] / ties


def _share_outside(region: shapely.Geometry, shapes: np.ndarray, measure: np.ufunc) -> np.ndarray:
    share = np.where(shapely.intersects(region, shapes), 0.0, 1.0)
    cut = (share == 0) & ~shapely.contains(region, shapes)
    share[cut] = 1 - measure(shapely.intersection(region, shapes[cut])) / measure(shapes[cut])
    return share
