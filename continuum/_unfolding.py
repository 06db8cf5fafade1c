"""Solve in one sector of an annulus, and spread the solution over the whole cell."""

import numpy as np

from ..geometry.mesh import Mesh
from ..geometry.sectors import SectorMesh, sectors_of
from ..model import Model
from ..model.formulas.expression import ZERO
from ..model.kinetics import SLIDE, kinetics_of
from ..model.meshes import NestedMeshes, Resolution, nested_meshes
from ..model.motion import motion_of
from .fields import Field, moved_onto
from .results import Solution

FINEST_STORED = 1  # halvings along the rays: finer detail would make the files huge


def is_symmetric(model: Model) -> bool:
    """Tell whether one sector can stand for all.

    Formulas must know the place only by its distances. Fusion, sliding, and any drift off the rays
    but a landscape's, reach into the next sector.
    """
    motion = motion_of(model)
    crosses = not all(own._replace(landscape=ZERO).keeps_to_rays for own in motion.modes)
    reaches = model.fusion.active or crosses or (motion.rule == SLIDE).any()
    knows_the_angle = kinetics_of(model).variables & {"x", "y"}
    return sectors_of(model.cell) > 1 and not (reaches or knows_the_angle)


def stored_sectors(model: Model, resolution: Resolution) -> NestedMeshes:
    """Return the sectors of the meshes that a result is stored on."""
    return nested_meshes(model, Resolution(min(resolution.along, FINEST_STORED), sector=True))


def whole_parents(sectors: NestedMeshes) -> np.ndarray:
    """Return each fine element's parent, in the whole cell."""
    fine, coarse, parent = sectors
    return (parent + len(coarse) * np.arange(sectors_of(fine.cell))[:, None]).ravel()


def unfolded(solved: Solution, stored: Mesh) -> Solution:
    """Gather a sector's solution on the `stored` sector, and share it among all the sectors."""
    assert isinstance(stored, SectorMesh)
    whole, site = stored.unfolded()

    def spread(counts: np.ndarray) -> np.ndarray:
        """By time, mode and site."""
        rows = Field(solved.mesh, counts.reshape(-1, counts.shape[2], 1), None)
        gathered = moved_onto(rows, stored).counts.reshape(*counts.shape[:2], -1)
        return gathered[..., site] / sectors_of(stored.cell)

    film = solved.film
    if film is not None:
        film = spread(np.pad(film, [(0, 0), (0, 0), (0, len(solved.mesh.walls.face))]))
        film = film[..., : len(whole)]
    return solved._replace(mesh=whole, counts=spread(solved.counts[..., 0])[..., None], film=film)
