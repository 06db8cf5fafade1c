"""Solve in one sector of an annulus, and spread the solution over the whole cell."""

import math

import numpy as np

from ..geometry.cell import is_axon
from ..geometry.mesh import Mesh
from ..geometry.sectors import SectorMesh, sectors_of
from ..model import Model
from ..model.formulas.expression import OF_PLACE, ZERO
from ..model.kinetics import SLIDE, kinetics_of
from ..model.meshes import NestedMeshes, Resolution, coarse_mesh, nested_meshes
from ..model.motion import motion_of
from .fields import SiteCounts, moved_onto
from .interactions.convolution import is_round_for
from .interactions.reach import reaches_of
from .results import Solution
from .solvers.rounds import Round

FINEST_STORED = 1  # halvings along the rays: finer detail would make the files huge
_FEWEST_ROWS = 4  # of an axon's coarse mesh, if vesicles feel over a range
_NARROW = 0.15  # of that range: across an axon that is narrower, all feel the same


def is_symmetric(model: Model) -> bool:
    """Tell whether one sector can stand for all.

    Formulas must know the place only by its distances. Fusion, sliding, and any drift off the rays
    but a landscape's, reach into the next sector. What is felt over a range is summed over rings.
    """
    motion = motion_of(model)
    crosses = not all(own._replace(landscape=ZERO).keeps_to_rays for own in motion.modes)
    reaches = model.fusion.active or crosses or (motion.rule == SLIDE).any()
    knows_the_angle = kinetics_of(model).variables & {"x", "y"}
    is_round = all(is_round_for(model, one) for one in reaches_of(kinetics_of(model).interactions))
    return sectors_of(model.cell) > 1 and is_round and not (reaches or knows_the_angle)


def first_resolution(model: Model) -> Resolution:
    """Return where refining begins, from the model's own start."""
    if not is_symmetric(model):
        return Resolution(across=_halvings_across_an_axon(model))
    # Narrow wedges cost little here, and follow the contours. So do thinner rings. Formulas and
    # interactions shape the density everywhere, and not only at knots.
    kinetics = kinetics_of(model)
    return Resolution(
        int(bool(kinetics.variables & OF_PLACE) or kinetics.interacts), across=2, sector=True
    )


def _halvings_across_an_axon(model: Model) -> int:
    """What is felt over a range is weaker at the sides, and two rows would mirror each other."""
    reaches = reaches_of(kinetics_of(model).interactions)
    if not (reaches and is_axon(model.cell)):
        return 0
    if model.cell.membrane[:, 1].max() < _NARROW * min(one.width for one in reaches):
        return 0
    rows = len(coarse_mesh(model, Resolution()).angles) - 1
    return max(math.ceil(math.log2(_FEWEST_ROWS / rows)), 0)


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
        rows = SiteCounts(solved.mesh, counts.reshape(-1, counts.shape[2], 1), None)
        gathered = moved_onto(rows, stored).counts.reshape(*counts.shape[:2], -1)
        return gathered[..., site] / sectors_of(stored.cell)

    film = solved.film
    if film is not None:
        film = spread(np.pad(film, [(0, 0), (0, 0), (0, len(solved.mesh.walls.face))]))
        film = film[..., : len(whole)]
    times, *shape, classes = solved.counts.shape  # each size class is as one more time
    counts = spread(np.moveaxis(solved.counts, -1, 1).reshape(-1, *shape))
    counts = np.moveaxis(counts.reshape(times, classes, shape[0], -1), 1, -1)
    if (fields := solved.fields) is not None:
        rows = SiteCounts(
            solved.mesh, solved.counts[0, :1], None, 0.0, fields.reshape(-1, len(solved.mesh))
        )
        gathered = np.reshape(moved_onto(rows, stored).concentrations, (*fields.shape[:2], -1))  # type: ignore[arg-type]
        fields = gathered[..., site[: len(whole)]]
    return solved._replace(mesh=whole, counts=counts, film=film, fields=fields)


def in_the_whole_cell(
    model: Model, found: Round, best: Solution, rough: Solution
) -> tuple[Solution, Solution, np.ndarray]:
    """Return a round's two solutions on the meshes that are stored, and the elements' parents."""
    if not found.resolution.sector:
        return best, rough, found.meshes[2]
    stored = stored_sectors(model, found.resolution)
    return unfolded(best, stored[0]), unfolded(rough, stored[1]), whole_parents(stored)
