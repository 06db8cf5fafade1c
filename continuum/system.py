"""The linear part of the density equations: transport, walls and switching, assembled once.

The unknowns are expected counts. Each belongs to a mode and a site, where a site is an element
or a wall face: sites number the elements first, then the wall faces.
"""

from collections.abc import Iterator

import numpy as np
import scipy.sparse as sp

from ..geometry.mesh import Mesh
from ..model import MODES, Model
from ..model.states import FREE, MEMBRANE, radial_speeds, rate_table
from ._contact import contact_landing
from ._transport import Transport

_Entries = tuple[np.ndarray, np.ndarray, np.ndarray]  # target unknown, source unknown, rate


class System:
    """The density equations on one mesh, without fusion and fission, as a linear system.

    For the expected counts u it reads du/dt = matrix·u + landing·(returning·u), which keeps
    their sum. The second term is the return to the membrane.
    """

    def __init__(self, model: Model, mesh: Mesh) -> None:
        self.model, self.mesh = model, mesh
        self.transport = Transport(mesh)
        self.speeds = radial_speeds(model.motion)
        self.rates = rate_table(model.effective_rates)
        self.element_of_site = np.append(np.arange(len(mesh)), mesh.walls.element)
        self.occupied = self._occupied_sites()
        self.size = int(self.occupied.sum())
        self.unknown = np.full(self.occupied.shape, -1)
        self.unknown[self.occupied] = np.arange(self.size)
        self.mode, self.site = np.nonzero(self.occupied)

        # Landing anywhere on the membrane would fill the matrix, so it is kept apart.
        membrane = np.flatnonzero(self.mode == MEMBRANE)
        self.landing = np.zeros(self.size)
        self.landing[membrane] = mesh.walls.length[self.site[membrane] - len(mesh)]
        self.landing /= self.landing.sum()
        by_contact = model.effective_rates.recycling == "contact"
        self.returning = self.rates[self.mode, MEMBRANE] * (not by_contact)

        entries = [*self._diffusion(), *self._drift(), *self._switching()]
        if by_contact:
            entries.append(self._contact())
        target, source, rate = map(np.concatenate, zip(*entries, strict=True))
        # Only gains are kept. Each loss is the sum of the gains that it feeds, to the last bit.
        gain = (target != source) & (rate != 0)
        gains = sp.csc_array((rate[gain], (target[gain], source[gain])), shape=(self.size,) * 2)
        self.matrix = sp.csr_array(gains - sp.diags_array(gains.sum(axis=0) + self.returning))

    def _occupied_sites(self) -> np.ndarray:
        """By mode and site: can a vesicle stay here?"""
        walls = self.mesh.walls
        on_wall = np.array([(walls.blocks * speed > 0) | (speed == 0) for speed in self.speeds])
        on_wall[FREE] = self.model.motion.diffusion == 0
        on_wall[MEMBRANE] = walls.part == 0
        in_area = np.ones((len(MODES), len(self.mesh)), dtype=bool)
        in_area[MEMBRANE] = False
        return np.hstack([in_area, on_wall])

    def _within(self, mode: int, operator: sp.csr_array) -> _Entries:
        """An operator on one mode's densities, as rates between its counts."""
        entries = operator.tocoo()
        unknown = self.unknown[mode]
        return (
            unknown[entries.row],
            unknown[entries.col],
            entries.data / self.mesh.areas[entries.col],
        )

    def _diffusion(self) -> Iterator[_Entries]:
        if (diffusion := self.model.motion.diffusion) > 0:
            laplacian = self.transport.diffusion() + self.transport.skew_correction()
            yield self._within(FREE, diffusion * laplacian)

    def _drift(self) -> Iterator[_Entries]:
        walls = self.mesh.walls
        for direction in (1, -1):
            outflow = self.transport.outflow_density(direction)
            inside = self.transport.upwind_drift(direction) @ outflow
            blocking = np.flatnonzero(walls.blocks == direction)
            behind = walls.element[blocking]
            flux = self.transport.outflow_width(direction) * outflow.diagonal() / self.mesh.areas
            for mode in np.flatnonzero(self.speeds * direction > 0).tolist():
                speed, unknown = abs(self.speeds[mode]), self.unknown[mode]
                yield self._within(mode, speed * inside)
                yield unknown[len(self.mesh) + blocking], unknown[behind], speed * flux[behind]

    def _switching(self) -> Iterator[_Entries]:
        """A vesicle on a wall stays there if its new mode can, and else enters the element."""
        for source, target in np.argwhere(self.rates[:, :MEMBRANE] > 0):
            site = np.flatnonzero(self.occupied[source])
            place = np.where(self.occupied[target, site], site, self.element_of_site[site])
            rate = np.full(len(site), self.rates[source, target])
            yield self.unknown[target, place], self.unknown[source, site], rate

    def _contact(self) -> _Entries:
        site, wall, share = contact_landing(self.mesh, self.model.effective_rates.contact_range)
        kept = self.occupied[FREE, site]
        return (
            self.unknown[MEMBRANE, len(self.mesh) + wall[kept]],
            self.unknown[FREE, site[kept]],
            self.rates[FREE, MEMBRANE] * share[kept],
        )

    def by_site(self, u: np.ndarray) -> np.ndarray:
        """Counts by mode, site and size class."""
        u = u.reshape(self.size, -1)
        table = np.zeros((*self.occupied.shape, u.shape[1]))
        table[self.occupied] = u
        return table

    def by_mode(self, u: np.ndarray) -> np.ndarray:
        """Counts by mode and size class."""
        first = np.searchsorted(self.mode, np.arange(1, len(MODES)))
        return np.array([part.sum(axis=0) for part in np.split(u.reshape(self.size, -1), first)])
