"""The meshes that a model's settings call for."""

import numpy as np

from ..geometry.mesh import Mesh
from ..geometry.meshing import GRADED_DEPTH, build_mesh, layer_depths
from ._model import Model
from .states import wall_layer


def ring_spacing(model: Model) -> float:
    """Return the distance between the mesh's rings in µm, which is also the longest wall face.

    Most elements are narrower, and average about `mesh.size`² in area.
    """
    return 2 * model.mesh.size


def nested_meshes(model: Model) -> tuple[Mesh, Mesh, np.ndarray]:
    """Return the model's mesh, the one twice as coarse, and each fine element's parent."""
    spacing = 2 * ring_spacing(model)
    coarse = build_mesh(model.cell, spacing, layer_depths(spacing, _grading(model)))
    fine, parent = coarse.refined()
    return fine, coarse, parent


def estimate_elements(model: Model) -> float:
    """Estimate how many elements the model's mesh has, without building it."""
    cell, spacing = model.cell, ring_spacing(model)
    start, end = cell.walls.start - cell.mtoc, cell.walls.end - cell.mtoc
    rays = len(start) + max(len(start), 0.7 * cell.cytosol.length / spacing)
    turn = np.angle((end @ (1, 1j)) / (start @ (1, 1j)))
    depth = (turn * np.hypot(*((start + end) / 2).T)).sum() / (2 * np.pi)
    walls_a_ray = np.abs(turn).sum() / (2 * np.pi)
    return rays * (depth + walls_a_ray * GRADED_DEPTH * np.log(_grading(model))) / spacing


def _grading(model: Model) -> float:
    """How many times thinner than a ring the layers start. It follows the free vesicles' layer."""
    layer = wall_layer(model.motion, model.effective_rates)
    return float(np.clip(3.0 / layer, 64, 2048)) if layer > 0 else 64.0
