"""The meshes that a model's settings call for."""

import numpy as np

from ..geometry.cell import is_axon
from ..geometry.mesh import Mesh
from ..geometry.meshing import GRADED_DEPTH, build_mesh, layer_depths
from ..geometry.traps import beside_tips, near_slide_ends
from ._model import Model
from .kinetics import SLIDE, WALL_OF_PART, kinetics_of

_PER_DRIFT_LAYER = 6.0  # µm: makes the thinnest layer about a seventh of D/|v|
_FINEST_GRADING = 30_000.0
THINNEST_DRIFT_LAYER = _PER_DRIFT_LAYER / _FINEST_GRADING / 2
_DEPTHS_AT_A_TIP = 1.6 * (2 / 3) ** np.arange(12)  # in coarse ring spacings

NestedMeshes = tuple[Mesh, Mesh, np.ndarray]


def ring_spacing(model: Model) -> float:
    """Return the distance between the mesh's rings in µm, which is also the longest wall face.

    Most elements are narrower, and average about `mesh.size`² in area.
    """
    return 2 * model.mesh.size


def nested_meshes(model: Model, tips: np.ndarray | None = None) -> NestedMeshes:
    """Return the model's mesh, the one twice as coarse, and each fine element's parent.

    Rays lie ever closer together toward the starts of the wall edges that `tips` lists.
    """
    spacing = 2 * ring_spacing(model)
    layers = layer_depths(spacing, _grading(model))
    through = _near_slide_ends(model, spacing)
    if tips is not None:
        through = np.vstack([through, beside_tips(model.cell, tips, spacing * _DEPTHS_AT_A_TIP)])
    coarse = build_mesh(model.cell, spacing, layers, through)
    fine, parent = coarse.refined()
    return fine, coarse, parent


def estimate_elements(model: Model) -> float:
    """Estimate how many elements the model's mesh has, without building it."""
    cell, spacing = model.cell, ring_spacing(model)
    if is_axon(cell):
        length, width = cell.membrane.max(axis=0) / spacing
        return (length + 2 * GRADED_DEPTH * np.log(_grading(model)) / spacing) * max(width, 2)
    start, end = cell.walls.start - cell.mtoc, cell.walls.end - cell.mtoc
    rays = len(start) + max(len(start), 0.7 * cell.cytosol.length / spacing)
    turn = np.angle((end @ (1, 1j)) / (start @ (1, 1j)))
    depth = (turn * np.hypot(*((start + end) / 2).T)).sum() / (2 * np.pi)
    walls_a_ray = np.abs(turn).sum() / (2 * np.pi)
    return rays * (depth + walls_a_ray * GRADED_DEPTH * np.log(_grading(model))) / spacing


def _grading(model: Model) -> float:
    """How many times thinner than a ring the layers start. It follows the vesicles' own layers."""
    kinetics = kinetics_of(model)
    grading = np.clip(3.0 / kinetics.wall_layer, 64, 2048) if kinetics.wall_layer > 0 else 64.0
    return float(max(grading, min(_PER_DRIFT_LAYER / kinetics.drift_layer, _FINEST_GRADING)))


def _near_slide_ends(model: Model, spacing: float) -> np.ndarray:
    """Points for extra rays, ever closer to the places where sliding vesicles gather or leave."""
    kinetics, points = kinetics_of(model), [np.empty((0, 2))]
    for direction in (1, -1) if not is_axon(model.cell) else ():
        slides = (kinetics.rule[kinetics.speed * direction > 0] == SLIDE).any(axis=0)
        parts = np.flatnonzero(np.isin(WALL_OF_PART, np.flatnonzero(slides))).tolist()
        points += [near_slide_ends(model.cell, direction, parts, spacing / k) for k in (3, 10)]
    return np.concatenate(points)
