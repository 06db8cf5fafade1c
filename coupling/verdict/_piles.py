"""Elements that must share a bin, because a drift gathers vesicles on the face between them.

Without diffusion such a pile has no width. The side of the face on which each solver counts it is
then a matter of rounding, and no refining would make the two agree.
"""

import itertools

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from ...geometry.mesh import Mesh
from ...model import Model
from ...model.formulas.expression import Expression
from ...model.formulas.places import Places
from ...model.kinetics import kinetics_of
from ...model.motion import motion_of
from ...model.sizes import usual_sizes

_HEAD_ON = 0.3  # of the speed: how fast the drifts on a face's two sides must close in
_NUDGE = 1e-6  # µm, for a landscape's slope


def joined_at_piles(model: Model, fine: Mesh, parent: np.ndarray) -> np.ndarray:
    """Number the coarse elements, with one number for those that a pile may lie between."""
    motion = motion_of(model)
    if not (modes := [k for k, mode in enumerate(motion.modes) if mode.may_pile_up]):
        return np.arange(parent.max() + 1)
    mesh = fine.coarsened(parent)
    inner = mesh.faces.other >= 0
    sides = np.array([mesh.faces.owner[inner], mesh.faces.other[inner]])
    along = np.diff(mesh.nodes[mesh.faces.nodes[inner]] @ (1, 1j))[:, 0]
    normal, meets = -1j * along / np.abs(along), np.zeros(len(along), bool)
    places = Places(mesh.cell, mesh.centroids + _NUDGE * np.array([[[0, 0]], [[1, 0]], [[0, 1]]]))
    moments = itertools.product(np.linspace(0, model.run.times[-1], 5), usual_sizes(model))
    for (time, size), mode in itertools.product(moments, modes):
        drift = _drift(model, mode, places, time, size)[sides]
        toward, slack = (drift / normal).real * [[1], [-1]], 1e-6 * np.abs(drift).max(axis=0)
        is_closing = toward.sum(axis=0) > _HEAD_ON * np.abs(drift).max(axis=0)
        meets |= is_closing & (toward.min(axis=0) >= -slack)
    links = sp.coo_array((np.ones(meets.sum()), tuple(sides[:, meets])), (len(mesh),) * 2)
    return connected_components(links, directed=False)[1]


def _drift(model: Model, mode: int, places: Places, time: float, size: float) -> np.ndarray:
    """In µm/s as x + iy, by element. `places` are its centroid, and that nudged along x and y."""
    motion, stand_ins = motion_of(model), kinetics_of(model).interactions.stand_ins

    def value(formula: Expression) -> np.ndarray:
        usual = stand_ins(formula)
        return places.value(usual[len(usual) // 2], time, size)

    u, v = (value(part)[0] for part in motion.velocity(mode))
    height = value(motion.modes[mode].landscape)
    return u + 1j * v + (1, 1j) @ (height[1:] - height[0]) / _NUDGE
