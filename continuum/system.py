"""The linear part of the density equations: transport, walls, switching and sources."""

import threading
from collections.abc import Collection, Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from ..geometry.mesh import Mesh
from ..model import Model, Profile
from ..model.kinetics import GONE, IN_CYTOSOL, SLIDE, Jump, kinetics_of
from .terms.faces import Transport
from .terms.profile_means import ProfileMeans
from .terms.sites import Unknowns
from .terms.walls import absorption_rates, sliding, trapping_corners

Entries = tuple[np.ndarray, np.ndarray, np.ndarray]  # target unknown, source unknown, rate
_FIPY = threading.Lock()  # FiPy has global state, so threads take turns with it


def _joined(entries: list[Entries]) -> Iterator[np.ndarray]:
    nothing = np.empty(0, int), np.empty(0, int), np.empty(0)
    return map(np.concatenate, zip(nothing, *entries, strict=True))


class Operator(NamedTuple):
    """du/dt = matrix·u + landingᵀ·(returning·u) + supply, in one epoch.

    Landing anywhere on a wall would fill the matrix, so it is kept apart, with a row for each
    mode that is landed in. Apart from `supply`, the sum of u is kept.
    """

    matrix: sp.csr_array
    landing: np.ndarray
    returning: np.ndarray
    supply: np.ndarray


class System:
    """A model's equations on one mesh, for the expected counts that `unknowns` lists."""

    def __init__(self, model: Model, mesh: Mesh, crowding: float = 1.0) -> None:
        """Each count stands for `crowding` vesicles, whose pairs fuse that much more slowly."""
        self.crowding = crowding
        self.model, self.mesh, self.kinetics = model, mesh, kinetics_of(model)
        self.profiles, self.unknowns = ProfileMeans(mesh), Unknowns(self.kinetics, mesh)
        with _FIPY:
            self.transport = Transport(mesh)
            self._transport = [*self._in_cytosol(), *self.at_walls()]

    @cached_property
    def start(self) -> np.ndarray:
        """The scheme's start, for one vesicle."""
        shares, profile = self.kinetics.start_shares, self.kinetics.scheme.start.profile
        modes = np.flatnonzero(shares).tolist()
        return np.sum([shares[mode] * self._placed(mode, profile) for mode in modes], axis=0)

    @cached_property
    def fusing_corners(self) -> np.ndarray:
        """For each wall face, the node at which fusing vesicles that slide stop on it, or −1."""
        kinetics, corners = self.kinetics, np.full(len(self.mesh.walls.face), -1)
        for direction in (1, -1):
            own = kinetics.fuses & (direction * kinetics.speed > 0)
            if (slides := (self.unknowns.rule[own] == SLIDE).any(axis=0)).any():
                found = np.where(slides, trapping_corners(self.mesh, direction), -1)
                corners = np.maximum(corners, found)
        return corners

    def operator(
        self,
        epoch: int,
        transport: list[Entries] | None = None,
        only: Collection[str] | None = None,
    ) -> Operator:
        """Assemble one epoch's equations.

        `transport` takes the place of all motion, and `only` names the transitions to keep.
        """
        size, entries = (
            self.unknowns.size,
            list(self._transport if transport is None else transport),
        )
        returning: dict[int, np.ndarray] = {}
        for jump, (target, source, factor) in zip(self.kinetics.jumps, self._jumps, strict=True):
            if not jump.rates[epoch] or not (only is None or jump.name in only):
                continue
            if target is None:
                returning.setdefault(jump.target, np.zeros(size))[source] += (
                    jump.rates[epoch] * factor
                )
            else:
                entries.append((target, source, jump.rates[epoch] * factor))
        target, source, rate = _joined(entries)
        # Only gains are kept. Each loss is the sum of the gains that it feeds, to the last bit.
        gain = (target != source) & (rate != 0)
        gains = sp.csc_array((rate[gain], (target[gain], source[gain])), shape=(size, size))
        sources = (s for s in self.kinetics.sources if only is None or s.name in only)
        supply = (s.rates[epoch] * self._placed(s.target, s.profile) for s in sources)
        return Operator(
            sp.csr_array(gains - sp.diags_array(gains.sum(axis=0) + sum(returning.values()))),
            np.reshape([self._placed(mode, None) for mode in returning], (-1, size)),
            np.reshape([*returning.values()], (-1, size)),
            sum(supply, np.zeros(size)),
        )

    def moves(self) -> sp.csr_array:
        """Mark, by target and source, the unknowns between which motion carries vesicles."""
        target, source, rate = _joined(self._transport)
        return sp.csr_array((rate > 0, (target, source)), shape=(self.unknowns.size,) * 2)

    def _placed(self, mode: int, profile: Profile | None) -> np.ndarray:
        """One new vesicle of this mode, spread over the unknowns."""
        shares = self.profiles.placing(self.kinetics.on[mode], profile)
        site = np.flatnonzero(shares)
        return np.bincount(self.unknowns.number[mode, site], shares[site], self.unknowns.size)

    def _in_cytosol(self) -> Iterator[Entries]:
        transport, kinetics = self.transport, self.kinetics
        operators = []
        if kinetics.diffusion.any():
            operators.append(
                (transport.diffusion() + transport.skew_correction(), kinetics.diffusion)
            )
        for direction in (1, -1):
            if (speeds := (direction * kinetics.speed).clip(0)).any():
                drift = transport.upwind_drift(direction) @ transport.outflow_density(direction)
                operators.append((drift, speeds))
        for operator, coefficients in operators:  # on densities, and so divided by the areas
            entries = operator.tocoo()
            for mode in np.flatnonzero(coefficients):
                number = self.unknowns.number[mode]
                rates = coefficients[mode] * entries.data / self.mesh.areas[entries.col]
                yield number[entries.row], number[entries.col], rates

    def at_walls(self) -> Iterator[Entries]:
        """Yield the flows into the walls, and along them."""
        mesh, unknowns, behind = self.mesh, self.unknowns, self.mesh.walls.element
        for mode, (diffusion, speed) in enumerate(
            zip(self.kinetics.diffusion, self.kinetics.speed, strict=True)
        ):
            direction, rule, number = (
                int(np.sign(speed)),
                unknowns.rule[mode],
                unknowns.number[mode],
            )
            if diffusion > 0:
                face = np.flatnonzero(rule >= GONE)
                rates = absorption_rates(mesh, diffusion, speed)[face]
            elif direction:
                face = np.flatnonzero(mesh.walls.blocks == direction)
                rates = abs(speed) * self._outflow[direction][behind[face]]
            else:
                continue
            yield unknowns.arrival(mode, len(mesh) + face), number[behind[face]], rates
            for target, face, rates in sliding(mesh, direction) if SLIDE in rule else ():
                own = (rule[face] == SLIDE) & (rates != 0)
                yield number[target[own]], number[len(mesh) + face[own]], abs(speed) * rates[own]

    @cached_property
    def _outflow(self) -> dict[int, np.ndarray]:
        """By direction, the rate at which a speed of 1 empties an element next to a wall."""
        transport, areas = self.transport, self.mesh.areas
        return {
            d: transport.outflow_width(d) * transport.outflow_density(d).diagonal() / areas
            for d in (1, -1)
        }

    @cached_property
    def _jumps(self) -> list[tuple[np.ndarray | None, np.ndarray, np.ndarray]]:
        """For each jump, its entries at a rate of 1. One that lands uniformly has no targets."""
        return [self._entries_of(jump) for jump in self.kinetics.jumps]

    def _entries_of(self, jump: Jump) -> tuple[np.ndarray | None, np.ndarray, np.ndarray]:
        unknowns = self.unknowns
        on = IN_CYTOSOL if jump.target == GONE else self.kinetics.on[jump.target]
        if jump.lands_nearest:
            site, face, factor = self.profiles.nearest_landing(on, jump.profile)
            own = unknowns.occupied[jump.source, site]
            target = unknowns.number[jump.target, len(self.mesh) + face[own]]
            return target, unknowns.number[jump.source, site[own]], factor[own]
        factor = self.profiles.mean(jump.profile)
        site = np.flatnonzero(unknowns.occupied[jump.source] & (factor > 0))
        targets = unknowns.arrival(jump.target, site) if on == IN_CYTOSOL else None
        return targets, unknowns.number[jump.source, site], factor[site]
