"""The linear part of eq. 7 on one mesh, as the sum of its terms."""

from collections.abc import Callable, Iterable
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from ..geometry.mesh import Mesh
from ..model import Model
from .solvers.implicit import implicit_step
from .solvers.operator import Flow, Operator, joined, matrix_of
from .solvers.ordering import dissection_order
from .terms.cross_drift import CrossDrift
from .terms.diffusion import Diffusion
from .terms.drift import Drift
from .terms.sliding import Sliding
from .terms.sources import Sources
from .terms.term import Landing, Moment, Space, Term
from .terms.transitions import Transitions
from .terms.walls import IntoWalls

TERMS: tuple[type[Term], ...] = (
    Diffusion,
    Drift,
    CrossDrift,
    IntoWalls,
    Sliding,
    Transitions,
    Sources,
)


class System(Space):
    """A model's equations on one mesh, for the expected counts that `unknowns` lists."""

    def __init__(self, model: Model, mesh: Mesh) -> None:
        super().__init__(model, mesh)
        self.terms = [kind(self) for kind in TERMS]
        self._latest: dict[int, Operator] = {}
        self._orders: dict[int, np.ndarray] = {}

    @cached_property
    def start(self) -> np.ndarray:
        """The scheme's start, for one vesicle."""
        shares, profile = self.kinetics.start_shares, self.kinetics.start_profile
        modes = np.flatnonzero(shares).tolist()
        return np.sum([shares[mode] * self.placed(mode, profile) for mode in modes], axis=0)

    def start_of_cell(self) -> np.ndarray:
        """Return the same for `vesicles.count` of them."""
        count = self.model.vesicles.count
        return count * self.start if count else np.zeros(self.unknowns.size)

    def operator(self, epoch: int) -> Operator:
        """Return one epoch's equations. The latest are kept."""
        if epoch not in self._latest:
            self._latest, self._orders = {epoch: self.sum_of(self.terms, epoch)}, {}
        return self._latest[epoch]

    def order(self, epoch: int) -> np.ndarray:
        """Return the order in which that operator's unknowns are best eliminated."""
        matrix, unknowns = self.operator(epoch).matrix, self.unknowns
        if epoch not in self._orders:
            element = unknowns.element_of_site[unknowns.site]
            self._orders[epoch] = dissection_order(self.mesh, element, matrix)
        return self._orders[epoch]

    def implicit_step(self, epoch: int, tau: float) -> Callable[[np.ndarray], np.ndarray]:
        """Return the solve of (1 − τA)·u = b. If `b` has columns, u takes its place."""
        return implicit_step(self.operator(epoch), tau, self.order(epoch))

    def sum_of(self, terms: Iterable[Term], epoch: int) -> Operator:
        """Assemble some of the terms."""
        size, flows, supply = self.unknowns.size, [], np.zeros(self.unknowns.size)
        returning: dict[int, np.ndarray] = {}
        for part in (part for term in terms for part in term.parts(Moment(epoch))):
            if isinstance(part, Flow):
                flows.append(part)
            elif isinstance(part, Landing):
                returning.setdefault(part.mode, np.zeros(size))[part.source] += part.rate
            else:
                supply += part.rate
        return Operator(
            matrix_of(flows, size, sum(returning.values(), 0.0)),
            np.reshape([self.placed(mode) for mode in returning], (-1, size)),
            np.reshape([*returning.values()], (-1, size)),
            supply,
        )

    def links(self, epoch: int) -> sp.csr_array:
        """Mark, by target and source, the unknowns between which any term carries vesicles."""
        parts = (part for term in self.terms for part in term.parts(Moment(epoch)))
        target, source, rate = joined(part for part in parts if isinstance(part, Flow))
        return sp.csr_array((rate > 0, (target, source)), shape=(self.unknowns.size,) * 2)

    def release_rate(self, epoch: int, u: np.ndarray) -> float:
        """Return the rate in 1/s at which these counts leave their modes, as an epoch begins."""
        modes = self.unknowns.by_mode(u).sum(axis=1)
        change = modes @ self.kinetics.generator(epoch)
        if epoch:  # a schedule may empty a mode that holds only a few of all vesicles
            return (-change[:-1] / modes.clip(1e-3 * modes.sum() + 1e-300)).max()
        with np.errstate(over="ignore"):  # a rough mesh's counts may have blown up
            return -change.clip(max=0).sum() / max(modes.sum(), 1e-300)
