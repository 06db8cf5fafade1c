"""The meshes that a model calls for, at any resolution."""

from typing import NamedTuple

import numpy as np

from ..geometry.cell import is_axon, is_nucleus_beside_rays, nucleus_radius
from ..geometry.contours import Contour, Spots
from ..geometry.mesh import Mesh
from ..geometry.meshing import MOST_ADDED, Layout, build_mesh, count_elements, layer_depths
from ..geometry.traps import beside_tips, near_slide_ends
from ._model import Model
from .formulas.expression import ZERO
from .kinetics import SLIDE, WALL_OF_PART, kinetics_of
from .knots import contours_of, features_of, knots_of, lines_of, spots_of
from .motion import motion_of

_PER_DRIFT_LAYER = 6.0  # µm: makes the thinnest layer about a seventh of D/|v|
_FINEST_GRADING = 30_000.0
THINNEST_DRIFT_LAYER = _PER_DRIFT_LAYER / _FINEST_GRADING / 2
_DEPTHS_AT_A_TIP = 1.6 * (2 / 3) ** np.arange(12)  # in coarse ring spacings

NestedMeshes = tuple[Mesh, Mesh, np.ndarray]


class Resolution(NamedTuple):
    """How many times each kind of step is halved, from what `[mesh]` and the model ask for."""

    along: int = 0  # the elements' length along the rays
    across: int = 0  # their width
    time: int = 0
    sizes: int = 0  # with fusion or fission: the size classes
    patches: int = 0  # with fusion: the patches between which its rate is averaged
    tips: tuple[int, ...] = ()  # the wall edges toward whose starts the rays lie ever closer
    sector: bool = False  # whether one sector of an annulus is solved for all


def ring_spacing(model: Model) -> float:
    """Return the distance between the mesh's rings in µm, which is also the longest wall face.

    Most elements are narrower, and average about `mesh.size`² in area.
    """
    return 2 * model.mesh.size


def nested_meshes(model: Model, resolution: Resolution | None = None) -> NestedMeshes:
    """Return the model's mesh, the one twice as coarse, and each fine element's parent."""
    coarse = coarse_mesh(model, resolution or Resolution())
    fine, parent = coarse.refined()
    return fine, coarse, parent


def coarse_mesh(model: Model, resolution: Resolution) -> Mesh:
    """Return the mesh whose elements, cut in four, are those of the model's own."""
    along, across, *_, tips, sector = resolution
    layout = _layout(model, tips)
    if lines_of(model):
        # They may lie closer than their layers do. No mesh with edges on them would then be twice
        # as coarse as this one, unless this one is made by halving it.
        layout, along = _twice_as_long(layout), along + 1
    return build_mesh(model.cell, layout, along, across, sector=sector)


def coarsest_mesh(model: Model, resolution: Resolution) -> Mesh:
    """Return the mesh that is twice as coarse again as the coarse one, as far as the walls allow.

    Every vertex of a wall keeps its ray.
    """
    layout = _layout(model, resolution.tips)
    along, across = (max(halvings - 1, 0) for halvings in resolution[:2])
    if lines_of(model) or not resolution.along:
        layout, along = _twice_as_long(layout), resolution.along
    if not resolution.across:
        layout = layout._replace(faces=2 * layout.faces, narrow=layout.narrow.doubled())
    return build_mesh(model.cell, layout, along, across, sector=resolution.sector)


def _twice_as_long(layout: Layout) -> Layout:
    return layout._replace(
        rings=2 * layout.rings,
        layers=_every_other(layout.layers),
        contours=[one._replace(layers=_every_other(one.layers)) for one in layout.contours],
        short=layout.short.doubled(),
    )


def _every_other(layers: np.ndarray) -> np.ndarray:
    return layers[::2] if len(layers) % 2 else np.append(layers[::2], 2 * layers[-1])


def _layout(model: Model, tips: tuple[int, ...]) -> Layout:
    spacing = 2 * ring_spacing(model)
    through = [_near_slide_ends(model, spacing), _beside_a_small_nucleus(model, spacing)]
    through.append(beside_tips(model.cell, np.array(tips, int), spacing * _DEPTHS_AT_A_TIP))
    layers = layer_depths(spacing, _grading(model))
    narrow, short, marks = _spots(model, spacing)
    through.append(np.column_stack([marks.real, marks.imag]))
    if is_axon(model.cell):
        through = through[-1:]
    contours = contours_of(model, spacing)
    return Layout(spacing, spacing, layers, np.vstack(through), contours, narrow, short)


def _spots(model: Model, spacing: float) -> tuple[Spots, Spots, np.ndarray]:
    """As `spots_of`. If anything varies across an axon, its sides get layers too."""
    (narrow, short, marks), kinetics = spots_of(model, spacing), kinetics_of(model)
    crosses = any(
        "y" in own.landscape.names or not own._replace(landscape=ZERO).keeps_to_rays
        for own in kinetics.movements
    )
    if is_axon(model.cell) and (crosses or "y" in kinetics.variables):
        width = model.cell.membrane[:, 1].max()
        first = min(layer_depths(spacing, _grading(model))[1] if crosses else spacing, width / 8)
        narrow = Spots.of([narrow, (np.array([0, 1j * width]), first, 1.0)])
    return narrow, short, marks


def estimate_elements(model: Model) -> float:
    """Estimate how many elements the model's mesh has, without building it."""
    spacing = ring_spacing(model)
    kinds = contours_of(model, 2 * spacing)
    at_contours = sum(4 * len(one.layers) - 6.0 for one in kinds if isinstance(one, Contour))
    at_contours += sum(
        k.crossings * 4 * np.log2(2 + 2 * spacing / k.first) for k in lines_of(model)
    )
    more_rays = min(4 * len(_spots(model, 2 * spacing)[0].points), MOST_ADDED)
    return count_elements(model.cell, spacing, _grading(model), at_contours, more_rays)


def weight_of_a_step(model: Model) -> float:
    """Return how many units of work one unknown's step counts as.

    Each mode that drifts across the rays makes the factors that much larger, as measured.
    """
    return 1 + 0.8 * sum(own.crosses_rays for own in kinetics_of(model).movements)


def _grading(model: Model) -> float:
    """How many times thinner than a ring the layers start. It follows the vesicles' own layers."""
    kinetics, features = kinetics_of(model), features_of(model)
    free, held = features.at_walls if features else (np.inf, np.inf)
    at_patches = 3 * features.patch_ends.length.min(initial=np.inf) if features else np.inf
    lengths = kinetics.wall_layer, kinetics.run_length, nucleus_radius(model.cell) / 4, free
    grading = np.clip(3.0 / min(length for length in lengths if length > 0), 64, 2048)
    thinnest = min(kinetics.drift_layer, held, at_patches)
    return float(max(grading, min(_PER_DRIFT_LAYER / thinnest, _FINEST_GRADING)))


def _near_slide_ends(model: Model, spacing: float) -> np.ndarray:
    """Points for extra rays, ever closer to the places where sliding vesicles gather or leave."""
    motion, points = motion_of(model), []
    # Any other drift may end in the same corners as a run one way or the other does.
    heading = np.sign([own.speed.constant or 0 for own in motion.modes])
    for direction in (1, -1):
        slides = (motion.rule[heading != -direction] == SLIDE).any(axis=0)
        parts = np.flatnonzero(np.isin(WALL_OF_PART, np.flatnonzero(slides))).tolist()
        points += [near_slide_ends(model.cell, direction, parts, spacing / k) for k in (3, 10)]
    return np.concatenate(points)


def _beside_a_small_nucleus(model: Model, spacing: float) -> np.ndarray:
    """Points for extra rays, which graze the contours that closely surround the nucleus."""
    radius, cell = nucleus_radius(model.cell), model.cell
    if not (0 < radius < spacing and is_nucleus_beside_rays(cell)):
        return np.empty((0, 2))
    centre = cell.nucleus.mean(axis=0)
    aside = (centre - cell.mtoc) @ [[0, 1], [-1, 0]] / np.hypot(*(centre - cell.mtoc))
    reach = [radius + um for to, um in knots_of(model, spacing) if to == "nucleus" and um < spacing]
    return centre + np.outer(np.outer((1, -1), [1.4 * radius, *reach]), aside)
