"""What linear equations lead to in the end, or the reason why they have no steady state."""

import numpy as np
import scipy.sparse as sp

from ..base.errors import InputError
from ..base.names import listed
from .sampling.steps import planned_legs
from .solvers.leaving import LeavingSolve
from .solvers.operator import Operator
from .solvers.routes import Routes
from .solvers.stepping import (
    STEPS_A_DIRECT_SOLVE,
    Stepper,
    long_time_limit,
)
from .system import System

_INSTEAD = "; solve up to a late time instead"


class LinearLimit:
    """The unknowns `u` that one system's last linear equations lead to, from its `start`.

    `several` is empty, or else says in a sentence why the steady state depends on the start.
    """

    def __init__(
        self, system: System, operator: Operator, links: sp.csr_array, step: float
    ) -> None:
        """`step` multiplies the time steps until the last rates begin."""
        self.system, self.operator = system, operator
        self.work = float(STEPS_A_DIRECT_SOLVE * system.unknowns.size)
        self.epoch, self._routes = len(system.kinetics.epoch_starts) - 1, Routes(operator, links)
        self.order = system.order(self.epoch)
        self.inside = np.arange(system.unknowns.size) < system.unknowns.outside
        self._traps = self._routes.traps()
        self.several = self._why_several()
        self.fed = self._routes.reached_from(self.operator.supply > 0) & self.inside
        self._refuse_a_pile()
        if system.model.fusion.active:
            self._refuse_unbalanced_sizes()
        self.start = self._before_the_last_epoch(step)
        self.u = self._limit()

    @property
    def fuses(self) -> bool:
        """Whether any of the vesicles that stay are in a state that fuses."""
        return bool(self._fusing(self.u > 0).any() and self._fusing(self._lasting).any())

    def refuse_traps_by_size(self, system: System) -> None:
        """Refuse a size that is held for ever where it cannot change, though others move on."""
        traps = Routes(system.operator(self.epoch), system.links(self.epoch)).traps()
        fusing = traps[self.inside][self._fusing(self.inside)]
        if (held := (traps >= 0) & ~np.isin(traps, fusing) & self.inside & self._lasting).any():
            raise InputError(
                f"vesicles of size {system.size:.3g} never leave {self._names(held)}, so with "
                f"fusion or fission they pile up there, or the way there decides{_INSTEAD}"
            )

    def _names(self, marked: np.ndarray) -> str:
        modes = np.unique(self.system.unknowns.mode[marked[self.inside]])
        return listed([self.system.kinetics.modes[mode] for mode in modes])

    def _fusing(self, marked: np.ndarray) -> np.ndarray:
        return marked[self.inside] & self.system.kinetics.fuses[self.system.unknowns.mode]

    @property
    def _lasting(self) -> np.ndarray:
        """The unknowns that can hold vesicles in the end."""
        return self.fed | (self._traps >= 0) & self.inside

    def _why_several(self) -> str:
        if self._traps.max() < 1:
            return ""
        return (
            "there are several steady states, since vesicles can end in separate sets of states or "
            f"places that they never leave (in {self._names(self._traps >= 0)}"
            f"{', or outside' * bool((self._traps[~self.inside] >= 0).any())})"
        )

    def _refuse_a_pile(self) -> None:
        if (piling := self.fed & (self._traps >= 0)).any():
            raise InputError(
                "there is no steady state: a source keeps supplying vesicles, and they pile up in "
                f"{self._names(piling)}, from where nothing leads outside"
            )

    def _refuse_unbalanced_sizes(self) -> None:
        """Sizes settle if a source renews all vesicles, or fission balances fusion in one pool."""
        system, fusion = self.system, self.system.model.fusion
        held = (self._traps >= 0) & self.inside
        if not self.epoch:  # a trap that nothing reaches stays empty
            held &= self._routes.reached_from(system.start_of_cell() > 0)
        if not held.any():
            return
        if len(np.unique(self._traps[held])) > 1 or system.kinetics.is_open:
            reason = self.several or "there are several steady states"
            raise InputError(
                f"{reason}, and with fusion or fission the way there decides{_INSTEAD}"
            )
        if not self._fusing(held).any():
            raise InputError(
                f"there are several steady states: all vesicles end in {self._names(held)}, where "
                f"they keep the sizes that they had on the way{_INSTEAD}"
            )
        if not fusion.fission:
            raise InputError(
                "there is no steady state: fusion keeps lowering the number of vesicles, and "
                "neither fission nor a source with a sink balances it. Add one, or solve up to a "
                "late time"
            )
        if not fusion.affinity:
            raise InputError(
                "there is no steady state: fission keeps raising the number of vesicles, and "
                "neither fusion nor a sink balances it. Add one, or solve up to a late time"
            )

    def _before_the_last_epoch(self, step: float) -> np.ndarray:
        """The counts when the last rates begin, as far as they matter to the limit."""
        system, starts = self.system, self.system.kinetics.epoch_starts
        u = system.start_of_cell()
        if self.epoch and (self.several or system.kinetics.is_open):
            stepper = Stepper(system)
            for leg in planned_legs(system.model, [starts[-1]], 2 * system.model.mesh.steps):
                *_, (_, u) = stepper.through(leg.refined(2 / step), u)
            self.work += stepper.work
        return u

    def _limit(self) -> np.ndarray:
        """What the start leaves in the traps, and what the sources keep up on the way out."""
        u = np.zeros(self.system.unknowns.size)
        if (self._traps[self.inside] >= 0).any() and self.start.sum() > 0:
            u = long_time_limit(self.operator, self.order, self.start) * self.inside
        if self.fed.any():
            u += LeavingSolve(self.operator, self.order, self.fed)(self.operator.supply)
        return u
