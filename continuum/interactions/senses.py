"""What vesicles feel on one mesh, from the counts and the fields at one moment."""

from functools import cached_property

import numpy as np
import scipy.sparse as sp

from ...model.formulas.expression import Felt
from ..terms.term import Space
from .convolution import Convolution, OnGrid, convolution
from .reach import Reach, counted_modes, reach_of

_SOFTNESS = 0.002  # for the first fine solve


class Senses:
    """All that stays the same from one moment to the next."""

    def __init__(self, space: Space, coarseness: float = 1.0, time_step: float = 1.0) -> None:
        """The two numbers multiply the first fine solve's grids and time steps."""
        self.space, self.softness, self._coarseness = space, _SOFTNESS * time_step**2, coarseness
        interactions, unknowns = space.kinetics.interactions, space.unknowns
        self.field_number = {one.felt: k for k, one in enumerate(interactions.fields)}
        self.rows = {
            felt: np.flatnonzero(modes[unknowns.mode])
            for felt, modes in counted_modes(interactions, len(space.kinetics.modes)).items()
        }
        self.work = 0.0  # of the convolutions so far, in unknowns times steps

    def convolution(self, reach: Reach) -> Convolution:
        """Return that of one reach. The space keeps it for its next solve."""
        space, key = self.space, (reach, self._coarseness)
        found = space.once(key, lambda: convolution(space.model, space.mesh, *key))
        self.work += found.work
        return found

    def gathered(self, felt: Felt, counts: np.ndarray) -> np.ndarray:
        """Sum by site those of the counts by unknown that something felt is of."""
        unknowns, rows = self.space.unknowns, self.rows[felt]
        return np.bincount(unknowns.site[rows], counts[rows], len(unknowns.element_of_site))

    @cached_property
    def gradient(self) -> sp.csr_array:
        """From the elements' means to the gradient on each face, as x + iy.

        It is that of the planes through either element's neighbours. Along the line between the two
        centroids, their own difference takes its place.
        """
        mesh, polar = self.space.mesh, self.space.faces
        offsets = mesh.centroids[polar.around] - mesh.centroids[:, None]
        weights = 1 / np.linalg.norm(offsets, axis=2).clip(1e-12)
        fit = (np.linalg.pinv(offsets * weights[..., None], 0.05) * weights[:, None]).swapaxes(1, 2)
        fit = (fit @ (1, 1j)) * (polar.around != np.arange(len(mesh))[:, None])
        rows = np.arange(len(mesh)).repeat(4), polar.around.ravel()
        planes = sp.csr_array((fit.ravel(), rows), (len(mesh),) * 2) - sp.diags_array(fit.sum(1))
        owner, other = mesh.faces.owner, np.where(mesh.faces.other < 0, *mesh.faces[1:3])
        mean, line = (
            (planes[owner] + planes[other]) / 2,
            mesh.centroids[other] - mesh.centroids[owner],
        )
        line = line @ (1, 1j)
        missed = polar.jump - (sp.diags_array(line.conj()) @ mean).real
        return sp.csr_array(mean + sp.diags_array(line / (np.abs(line) ** 2).clip(1e-300)) @ missed)


class Sensed:
    """The values of what is felt. Each is worked out when it is first asked for."""

    def __init__(self, senses: Senses, counts: np.ndarray, fields: np.ndarray) -> None:
        """`counts` are by unknown, and `fields` by field and element."""
        self._senses, self._counts, self._fields = senses, counts, fields
        self.softness = senses.softness
        self._values: dict[Felt, np.ndarray] = {}
        self._slopes: dict[Felt, np.ndarray] = {}
        self._on_nodes: dict[Felt, tuple[OnGrid, np.ndarray]] = {}

    def with_fields(self, fields: np.ndarray) -> "Sensed":
        """Return the same with other fields."""
        other = Sensed(self._senses, self._counts, fields)
        other._values, other._on_nodes = self._values, self._on_nodes
        return other

    def by_site(self, felt: Felt) -> np.ndarray:
        """Return its mean over each site, or one number for a count. It may undershoot 0."""
        senses = self._senses
        if felt.kind == "field":
            return self._fields[senses.field_number[felt]][senses.space.unknowns.element_of_site]
        if felt not in self._values:
            self._values[felt] = self._of_vesicles(felt)
        return self._values[felt]

    def _of_vesicles(self, felt: Felt) -> np.ndarray:
        if felt.kind == "count":
            return self._counts[self._senses.rows[felt]].sum()
        method = self._senses.convolution(reach_of(felt))
        counts = self._senses.gathered(felt, self._counts)
        if not isinstance(method, OnGrid):
            return method(counts)
        self._on_nodes[felt] = method, method.on_nodes(counts)
        return method.on_sites(self._on_nodes[felt][1])

    def slope(self, felt: Felt) -> np.ndarray:
        """Return the gradient of a `near` or a field on each face, as x + iy."""
        values, mesh = self.by_site(felt), self._senses.space.mesh
        if felt in self._on_nodes:
            method, coefficients = self._on_nodes[felt]
            if felt not in self._slopes:
                self._slopes[felt] = method.slope(coefficients)
            return self._slopes[felt]
        found = self._senses.gradient @ values[: len(mesh)]
        if felt.kind == "field":  # none of it passes a wall
            along = np.diff(mesh.walls.ends @ (1, 1j))[:, 0] / mesh.walls.length
            found[mesh.walls.face] = along * (found[mesh.walls.face] / along).real
        return found
