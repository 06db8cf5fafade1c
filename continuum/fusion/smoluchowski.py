"""The Smoluchowski term: fusion and fission, under either closure."""

import math
from collections.abc import Callable
from functools import reduce
from operator import add

import numpy as np
import scipy.sparse as sp

from ...base.compiling import kernel
from ...base.errors import InputError
from ..solvers.operator import Operator
from ..solvers.stepping import Ages
from ..terms.sliding import resting_corners
from ..terms.term import Space
from ._kernel import separated
from ._pair_closure import PairClosure
from .patches import Patches, patches_of
from .size_classes import SizeClasses

_MAX_EVENTS = 90_000  # of one vesicle in a run, which take 50,000 explicit steps
FOR_EVER = math.inf, math.inf


class MeanField:
    """The closure that takes all pairs as uncorrelated. Its groups of unknowns are the patches."""

    def __init__(self, system: Space, classes: SizeClasses, patches: Patches) -> None:
        fuses = system.kinetics.fuses[system.unknowns.mode]
        self.group, self._readiness = (
            patches.of_site[system.unknowns.site[fuses]],
            classes.readiness,
        )
        # Each product is a matrix between the patches, and a table of what the classes gain.
        if system.model.fusion.kernel is None:
            self.products = [(patches.matrix(), classes.fusion_table())]
        else:
            reach, profiles, tables = separated(system.model, classes.sizes)
            pairs = zip(patches.with_profiles(reach, profiles), tables, strict=True)
            self.products = [
                (own.matrix(), classes.fusion_table() * of_sizes[:, None])
                for own, of_sizes in pairs
            ]
        rows = np.arange(len(self.group))
        self._gather = sp.csr_array(
            (np.ones(len(rows)), (self.group, rows)), shape=(patches.points.shape[1], len(rows))
        )

    def fusion_rates(self, fusing: np.ndarray) -> np.ndarray:
        """`rates[group, k, a]`: what class a + k gains a second for each vesicle of class a."""
        ready = self._gather @ fusing * self._readiness
        return reduce(add, (np.tensordot(near @ ready, table, 1) for near, table in self.products))


class Smoluchowski:
    """Rates of change for counts by unknown and size class. Only `rows` change."""

    def __init__(
        self, system: Space, classes: SizeClasses, patch_width: float, crowding: float = 1.0
    ) -> None:
        """Each count stands for `crowding` vesicles, whose pairs fuse that much more slowly."""
        rows = np.flatnonzero(system.kinetics.fuses[system.unknowns.mode])
        in_one_run = rows[-1] - rows[0] + 1 == len(rows)
        self.rows = slice(rows[0], rows[-1] + 1) if in_one_run else rows  # a slice is not copied
        self.sizes = classes.sizes
        self.new_sizes = classes.initial  # the share of each class in what a source supplies
        fusion, self._duration = system.model.fusion, system.model.run.times[-1]
        self._rate_key = "affinity" if fusion.kernel is None else "kernel"
        self._fission = classes.fission_table() if fusion.fission > 0 else None
        self._closure: MeanField | PairClosure | None = None
        self.pair_work = 0.0  # of one call, as so many unknowns' time steps
        if fusion.fuses:
            corners = resting_corners(system, system.kinetics.fuses)
            patches = patches_of(system.mesh, fusion, patch_width, corners)
            if fusion.follows_pairs:
                self._closure = PairClosure(system, classes, patches, crowding)
            else:
                self._closure = MeanField(system, classes, patches)
            modes = system.kinetics.fuses.sum()
            each = (3 + len(classes) / 8) * modes**2 if fusion.follows_pairs else len(classes) / 50
            pairs = int(np.count_nonzero(patches.rates))
            if isinstance(self._closure, MeanField) and fusion.kernel is not None:
                pairs = len(patches.pairs) * len(self._closure.products)
            self.pair_work = float(each * pairs)

    def __call__(
        self, u: np.ndarray, operator: Callable[[], Operator], ages: Ages = FOR_EVER
    ) -> tuple[np.ndarray, float]:
        """The change of `u[rows]` a second, and the fastest rate at which any class is lost."""
        change, losses = self._terms(u, operator, ages)
        return change, float(sum(loss.max() for loss in losses))

    def check_rate(self, rate: float) -> None:
        """Refuse a rate, in 1/s, that explicit steps cannot follow to the end of the run."""
        if rate * self._duration > _MAX_EVENTS:
            raise InputError(
                f"fusion or fission reaches {rate:.3g} events a second for one vesicle, so the PDE "
                "would need over 50,000 steps; lower "
                f"fusion.{self._rate_key} or fusion.fission, or shorten run.times"
            )

    def losses(self, u: np.ndarray, operator: Operator) -> np.ndarray:
        """The rate in 1/s at which each of `u[rows]` is lost, if the counts have long been so."""
        change, losses = self._terms(u, lambda: operator, FOR_EVER)
        group = self._closure.group if self._closure else None
        return sum((loss if loss.ndim == 1 else loss[group] for loss in losses), 0 * change)

    def _terms(
        self, u: np.ndarray, operator: Callable[[], Operator], ages: Ages
    ) -> tuple[np.ndarray, list[np.ndarray]]:
        """The change, and the losses to fission and to fusion: by class, or by group and class."""
        fusing, closure, losses = u[self.rows], self._closure, list[np.ndarray]()
        if isinstance(closure, PairClosure):
            closure.look_at(u, operator(), ages)
        if self._fission is None:
            change = np.zeros_like(fusing)
        elif isinstance(closure, PairClosure):
            change, *losses = closure.fission(fusing)
        else:
            change, losses = fusing @ self._fission, [-self._fission.diagonal()]
        if closure:
            rates = closure.fusion_rates(fusing)
            _add_fusion(fusing, closure.group, rates, change)
            losses.append(-rates[:, 0])
        return change, losses


@kernel
def _add_fusion(
    fusing: np.ndarray, patch: np.ndarray, rates: np.ndarray, change: np.ndarray
) -> None:
    classes = fusing.shape[1]
    for row in range(len(fusing)):
        for rise in range(min(rates.shape[1], classes)):
            source, rate, target = fusing[row], rates[patch[row], rise], change[row, rise:]
            for a in range(classes - rise):
                target[a] += source[a] * rate[a]
