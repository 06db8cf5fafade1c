"""Parcels: the vesicles of one fusing mode in one patch, how they move, and what renews them."""

import numpy as np
import scipy.sparse as sp

from ...model.kinetics import SLIDE
from ..solvers.operator import Operator
from ..terms.term import Space
from .patches import Patches

# The ways to join a parcel: by a change of mode; by running into its wall; by sliding into its
# corner. A vesicle's velocity is indexed in the same way: now, and before either kind of arrival.
SWITCHED, STOPPED, TRAPPED = WAYS = 0, 1, 2
STILL, ALONG_RAY, ALONG_WALL = range(3)


class Parcels:
    """The parcels of one system. `of_row` gives the parcel of each fusing unknown."""

    def __init__(self, system: Space, patches: Patches) -> None:
        kinetics, unknowns, elements = system.kinetics, system.unknowns, len(system.mesh)
        self._unknowns, self._rows = unknowns, np.flatnonzero(kinetics.fuses[unknowns.mode])
        mode, site = unknowns.mode[self._rows], unknowns.site[self._rows]
        keys, first, self.of_row = np.unique(
            np.column_stack([patches.of_site[site], mode]),
            axis=0,
            return_index=True,
            return_inverse=True,
        )
        self.patch, self.mode = keys.T
        self.speed, self.diffusion = (
            system.motion.speed[self.mode],
            system.motion.diffusion[self.mode],
        )
        self.gather = sp.csr_array(
            (np.ones(len(mode)), (self.of_row, np.arange(len(mode)))), shape=(len(keys), len(mode))
        )

        face = (site[first] - elements).clip(0)
        on_wall, moves = site[first] >= elements, self.speed != 0
        slides = on_wall & moves & (unknowns.rule[self.mode, face] == SLIDE)
        self._is_trap = slides & (patches.corners[face] >= 0)
        self.elements = elements
        self.heading = np.column_stack(  # by parcel and way
            [
                np.where(on_wall, ALONG_WALL * (slides & ~self._is_trap), ALONG_RAY * moves),
                ALONG_RAY * (on_wall & moves),
                ALONG_WALL * self._is_trap,
            ]
        )
        self.directions = _directions(system, patches)

    def __len__(self) -> int:
        return len(self.patch)

    def inflows(self, operator: Operator) -> sp.csr_array:
        """Return the matrix from all counts to the vesicles a second that join, by way and parcel.

        It leaves out sources and uniform landing, and motion from parcel to parcel at one velocity.
        """
        entries, unknowns = operator.matrix[self._rows].tocoo(), self._unknowns
        parcel, source = self.of_row[entries.row], entries.col
        from_cytosol = unknowns.site[source] < self.elements
        way = np.select(
            [
                unknowns.mode[source] != self.mode[parcel],
                from_cytosol & (self.heading[parcel, STOPPED] != STILL),
                self._is_trap[parcel] & (source != self._rows[entries.row]),
            ],
            WAYS,
            -1,
        )
        kept = way >= 0
        return sp.csr_array(
            (entries.data[kept], ((way * len(self) + parcel)[kept], source[kept])),
            shape=(len(WAYS) * len(self), unknowns.size),
        )

    def sum(self, by_unknown: np.ndarray) -> np.ndarray:
        """Add up a value of every unknown by parcel."""
        return self.gather @ by_unknown[self._rows]


def _directions(system: Space, patches: Patches) -> np.ndarray:
    """The velocity at a speed of 1, as x + iy, by heading and then as the patches' points are."""
    mesh = system.mesh
    ray = mesh.cell.filaments.direction(*np.moveaxis(patches.points - mesh.cell.mtoc, -1, 0))
    tangent = np.diff(mesh.walls.ends @ (1, 1j))[:, 0] / mesh.walls.length
    tangent = tangent[(patches.sites - len(mesh)).clip(0)]
    return np.stack([0 * ray, ray, (ray / tangent).real * tangent])
