"""The linear part of eq. 7 on one mesh, as the sum of its terms."""

import copy
import math
from collections.abc import Iterable
from functools import cached_property, lru_cache
from typing import Self

import numpy as np
import scipy.sparse as sp

from ..geometry.mesh import Mesh
from ..model import Model
from ..model.kinetics import Kinetics
from .solvers.changing import Solve
from .solvers.implicit import implicit_step
from .solvers.operator import Flow, Operator, Unassembled, joined
from .solvers.ordering import dissection_order
from .terms.cross_drift import CrossDrift
from .terms.diffusion import Diffusion
from .terms.drift import Drift
from .terms.reactions import Reactions
from .terms.sliding import Sliding
from .terms.sources import Sources
from .terms.term import FeltValues, Landing, Moment, Space, Term
from .terms.transitions import Transitions
from .terms.walls import IntoWalls

TERMS: tuple[type[Term], ...] = (
    Diffusion,
    Drift,
    CrossDrift,
    IntoWalls,
    Sliding,
    Transitions,
    Reactions,
    Sources,
)
_INSIDE = 1e-9  # of the time: how far within its epoch a moment is kept, since formulas jump there


class System(Space):
    """A model's equations on one mesh, for the expected counts that `unknowns` lists.

    They are those of vesicles of one `size`, which is the median unless `at_size` gives another.
    Where vesicles interact, they are linear only for as long as what is `felt` is held fixed.
    """

    def __init__(self, model: Model, mesh: Mesh) -> None:
        super().__init__(model, mesh)
        self.terms, self.size = [kind(self) for kind in TERMS], math.exp(model.vesicles.size_mu)
        self.felt: FeltValues | None = None
        # All sizes share these three, which are by epoch.
        self._sorted: dict[int, list[list[Term]]] = {}
        self._common: dict[int, Operator] = {}
        self._orders: dict[int, tuple[int, np.ndarray]] = {}
        self._lasting: dict[int, tuple[Operator, Unassembled]] = {}
        self._latest: dict[Moment, Operator] = {}

    def at_size(self, size: float) -> Self:
        """Return the equations of another size. They share what does not depend on it."""
        other = copy.copy(self)
        other.size = float(np.clip(size, *self.kinetics.extent.sizes))
        other._lasting, other._latest = {}, {}
        vars(other).pop("start", None)
        return other

    def by_class(self, sizes: np.ndarray) -> list[tuple[Self, np.ndarray]]:
        """Return the different equations that these sizes obey, each with its classes."""
        if "size" not in self.kinetics.variables:
            return [(self, np.arange(len(sizes)))]
        groups: dict[tuple, list[int]] = {}
        for k, size in enumerate(sizes.clip(*self.kinetics.extent.sizes).tolist()):
            formulas = tuple(formula.given(size=size) for formula in self.kinetics.formulas)
            groups.setdefault(formulas, []).append(k)
        return [(self.at_size(sizes[own[0]]), np.array(own)) for own in groups.values()]

    def moment(self, epoch: int, time: float = 0.0) -> Moment:
        """Return the moment of an epoch that is nearest to a time in s."""
        start, end = [*self.kinetics.epoch_starts[epoch : epoch + 2].tolist(), math.inf][:2]
        time = min(max(time, start * (1 + _INSIDE) + 1e-12), end * (1 - _INSIDE))
        return Moment(epoch, time, self.size, self.felt)

    @cached_property
    def start(self) -> np.ndarray:
        """The scheme's start, for one vesicle."""
        shares, profile = self.kinetics.start_shares, self.kinetics.start_profile
        modes, moment = np.flatnonzero(shares).tolist(), self.moment(0)
        return np.sum([shares[mode] * self.placed(mode, profile, moment) for mode in modes], axis=0)

    def start_of_cell(self) -> np.ndarray:
        """Return the same for `vesicles.count` of them."""
        count = self.model.vesicles.count
        return count * self.start if count else np.zeros(self.unknowns.size)

    def _terms_in(self, epoch: int) -> list[list[Term]]:
        """Those that stay the same; those of the size; and those of the time or what is felt."""
        if epoch not in self._sorted:
            self._sorted[epoch] = [[], [], []]
            for term in self.terms:
                names = {n for f in term.formulas() for n in self.kinetics.in_epoch(f, epoch).names}
                changes = "t" in names or any(f.felt for f in term.formulas())
                self._sorted[epoch][2 if changes else int("size" in names)].append(term)
        return self._sorted[epoch]

    def varies_in(self, epoch: int) -> bool:
        """Tell whether the equations change within an epoch."""
        return bool(self._terms_in(epoch)[2])

    def _throughout(self, epoch: int) -> tuple[Operator, Unassembled]:
        """The terms that do not change with the time, and their supply alone."""
        if epoch not in self._lasting:
            common, of_size, _ = self._terms_in(epoch)
            if epoch not in self._common:
                self._common.clear()
                self._orders.clear()
                self._common[epoch] = self.sum_of(common, epoch)
            whole = self._common[epoch]
            whole = whole.plus(self.sum_of(of_size, epoch)) if of_size else whole
            self._lasting = {epoch: (whole, self._parts([], epoch)._replace(supply=whole.supply))}
        return self._lasting[epoch]

    def changing(self, epoch: int, time: float) -> Unassembled:
        """Return the terms that change with the time, as they are at one in s, and all supply."""
        _, supplied = self._throughout(epoch)
        if not self.varies_in(epoch):
            return supplied
        found = self._parts(self._terms_in(epoch)[2], epoch, time)
        return found._replace(supply=found.supply + supplied.supply)

    def operator(self, epoch: int, time: float = 0.0) -> Operator:
        """Return the equations at a time in s. Only what has changed is assembled again."""
        lasting, _ = self._throughout(epoch)
        if not self.varies_in(epoch):
            return lasting
        if (moment := self.moment(epoch, time)) not in self._latest:
            self._latest = {
                moment: lasting.plus(self.sum_of(self._terms_in(epoch)[2], epoch, time))
            }
        return self._latest[moment]

    def order(self, epoch: int, time: float = 0.0) -> np.ndarray:
        """Return the order in which that operator's unknowns are best eliminated."""
        matrix, unknowns = self.operator(epoch, time).matrix, self.unknowns
        if epoch not in self._orders or matrix.nnz > 1.02 * self._orders[epoch][0]:
            element = unknowns.element_of_site[unknowns.site]
            order = dissection_order(self.mesh, element, matrix, unknowns.mode)
            self._orders[epoch] = matrix.nnz, order
        return self._orders[epoch][1]

    def implicit_step(self, epoch: int, tau: float, time: float = 0.0) -> Solve:
        """Return the solve of (1 − τA)·u = b. If `b` has columns, u takes its place."""
        return implicit_step(self.operator(epoch, time), tau, self.order(epoch, time))

    def supplied(self, start: float, end: float) -> float:
        """Return the vesicles that the sources supply between two times in s."""
        return _supplied(self.kinetics, start, end) if self.kinetics.sources else 0.0

    def sum_of(self, terms: Iterable[Term], epoch: int, time: float = 0.0) -> Operator:
        """Assemble some of the terms."""
        return self._parts(terms, epoch, time).assembled()

    def _parts(self, terms: Iterable[Term], epoch: int, time: float = 0.0) -> Unassembled:
        size, flows, supply = self.unknowns.size, [], np.zeros(self.unknowns.size)
        returning: dict[int, np.ndarray] = {}
        for part in (part for term in terms for part in term.parts(self.moment(epoch, time))):
            if isinstance(part, Flow):
                flows.append(part)
            elif isinstance(part, Landing):
                returning.setdefault(part.mode, np.zeros(size))[part.source] += part.rate
            else:
                supply += part.rate
        return Unassembled(
            flows,
            np.reshape([self.placed(mode) for mode in returning], (-1, size)),
            np.reshape([*returning.values()], (-1, size)),
            supply,
        )

    def links(self, epoch: int) -> sp.csr_array:
        """Mark, by target and source, the unknowns between which any term carries vesicles."""
        parts = (part for term in self.terms for part in term.parts(self.moment(epoch)))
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


# Every mesh and size takes the same steps.
_supplied = lru_cache(maxsize=1 << 16)(Kinetics.supplied)
