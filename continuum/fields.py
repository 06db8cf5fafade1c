"""An earlier result as the initial state, on any mesh."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp
import shapely
import xarray as xr

from ..geometry.mesh import Mesh
from ..model.results import counts_by_site, meshes_of, model_of
from ..model.sizes import share_between
from .fusion.size_classes import SizeClasses
from .system import System

_SAME_WALL = 1e-4  # µm


class SiteCounts(NamedTuple):
    """Counts by mode, site and size class. Without `sizes` there is one class."""

    mesh: Mesh
    counts: np.ndarray
    sizes: np.ndarray | None
    age: float = 0.0  # the s for which fusion has been using up close pairs
    concentrations: np.ndarray | None = None  # those of `[fields]`, by field and element

    def unknowns(self, system: System, classes: SizeClasses | None) -> np.ndarray:
        """Lay the counts out as the system's unknowns.

        What is on a wall that its mode now leaves enters the element behind it.
        """
        mode, site = np.nonzero(self.counts.any(axis=2))
        unknown = system.unknowns.arrival(mode, site)
        u = np.zeros((system.unknowns.size, self.counts.shape[2]))
        np.add.at(u, unknown[unknown >= 0], self.counts[mode, site][unknown >= 0])
        if classes is None:
            return u.sum(axis=1)
        return u @ (classes.initial[None] if self.sizes is None else reclassed(self.sizes, classes))


def reclassed(sizes: np.ndarray, classes: SizeClasses) -> np.ndarray:
    """Return the matrix that shares each of `sizes` between its two classes."""
    lower, share = share_between(classes.sizes, sizes)
    each = np.eye(len(classes))
    return each[lower] * (1 - share[:, None]) + each[lower + 1] * share[:, None]


def restricted(fine: SiteCounts, coarse: Mesh, parent: np.ndarray) -> SiteCounts:
    """Sum a field's counts from the fine mesh onto the coarse one."""
    wall = coarse.nearest_wall(*fine.mesh.walls.ends.mean(axis=1).T)
    counts = np.zeros(
        (len(fine.counts), len(coarse) + len(coarse.walls.face), fine.counts.shape[2])
    )
    np.add.at(
        counts.swapaxes(0, 1), np.append(parent, len(coarse) + wall), fine.counts.swapaxes(0, 1)
    )
    found = fine._replace(mesh=coarse, counts=counts)
    if fine.concentrations is None:
        return found
    amounts = [np.bincount(parent, own * fine.mesh.areas) for own in fine.concentrations]
    return found._replace(concentrations=np.array(amounts) / coarse.areas)


def moved_onto(field: SiteCounts, mesh: Mesh) -> SiteCounts:
    """Share each site's counts among the sites of another mesh, by how much they overlap."""
    old = field.mesh
    if np.array_equal(old.radii, mesh.radii) and np.array_equal(old.angles, mesh.angles):
        return field._replace(mesh=mesh)
    overlaps = sp.block_diag([_shared_areas(old, mesh), _shared_walls(old, mesh)], "csr")
    shares = overlaps.T @ sp.diags_array(1 / np.ravel(overlaps.sum(axis=1)))
    found = field._replace(mesh=mesh, counts=np.array([shares @ own for own in field.counts]))
    if field.concentrations is None:
        return found
    shared = overlaps[: len(old), : len(mesh)]
    return found._replace(
        concentrations=field.concentrations @ shared / np.ravel(shared.sum(axis=0)).clip(1e-300)
    )


def _shared_areas(old: Mesh, new: Mesh) -> sp.coo_array:
    """By old and new element. Each old one has a trace at its centroid, however thin it is."""
    ours, theirs = old.polygons(), new.polygons()
    tree = shapely.STRtree(theirs)
    rows, columns = tree.query(ours, "intersects")
    areas = shapely.area(shapely.intersection(ours[rows], theirs[columns]))
    traces = np.arange(len(old)), tree.nearest(shapely.points(old.centroids))
    places = np.append(rows, traces[0]), np.append(columns, traces[1])
    return sp.coo_array((np.append(areas, 1e-12 * old.areas), places), shape=(len(old), len(new)))


def _shared_walls(old: Mesh, new: Mesh) -> sp.coo_array:
    """By old and new wall face, the length that they have in common, and a trace if they touch."""
    ours, theirs = old.walls.ends, new.walls.ends
    tree = shapely.STRtree(shapely.linestrings(theirs))
    rows, columns = tree.query(shapely.linestrings(ours), "dwithin", _SAME_WALL)
    start, end = (ours[rows] @ (1, 1j)).T
    # The new face's ends, in a frame in which the old one runs from 0 along the real axis.
    ends = ((theirs[columns] @ (1, 1j)).T - start) * np.abs(end - start) / (end - start)
    along = ends.real.clip(0, old.walls.length[rows])
    shared = (along[1] - along[0]).clip(0) * (np.abs(ends.imag).max(axis=0) < _SAME_WALL)
    return sp.coo_array((shared + 1e-15, (rows, columns)), shape=(len(ours), len(theirs)))


def fields_of(
    start: xr.Dataset, names: Sequence[str] = ()
) -> tuple[SiteCounts, SiteCounts, np.ndarray]:
    """Return a result's last time on its fine and its coarse mesh, and the elements' parents.

    Of its `[fields]`, those of these `names` are kept.
    """
    frame, (mesh, coarse_mesh, parent) = start.isel(time=-1), meshes_of(start)
    sizes = frame["size_class"].values if "size_class" in frame.coords else None
    age = float(frame["time"]) if model_of(start).fusion.fuses else 0.0
    fine = SiteCounts(mesh, counts_by_site(frame), sizes, age)
    coarse = restricted(fine, coarse_mesh, parent)

    # The coarse solve goes on from its own counts, so that the error made so far stays in the
    # estimate. The file does not split them by wall and size; the fine ones do that.
    element = np.append(np.arange(len(coarse.mesh)), coarse.mesh.walls.element)
    for counts, own in zip(coarse.counts, frame["coarse_count"].values, strict=True):
        missing = own - np.bincount(element, counts.sum(axis=1))
        weight = np.bincount(element, np.abs(counts).sum(axis=1))
        counts += np.abs(counts) / weight.clip(1e-200)[element, None] * missing[element, None]
    if names:
        fine = fine._replace(concentrations=frame["field_value"].sel(field=[*names]).values)
        coarse = coarse._replace(
            concentrations=frame["coarse_field_value"].sel(field=[*names]).values
        )
    return fine, coarse, parent
