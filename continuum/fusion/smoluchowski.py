"""The Smoluchowski term: fusion and fission, under either closure."""

import math
from collections.abc import Callable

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
        self.group, table = patches.of_site[system.unknowns.site[fuses]], classes.fusion_table()
        # The rate is a sum of products: a matrix between the patches, and a table for the classes.
        if system.model.fusion.kernel is None:
            self._near, self.fusion_tables = [patches.matrix()], table[None]
        else:
            reach, profiles, tables = separated(system.model, classes.sizes)
            self._near = [own.matrix() for own in patches.with_profiles(reach, profiles)]
            self.fusion_tables = table * tables[:, :, None]
        rows = np.arange(len(self.group))
        self._gather = sp.csr_array(
            (np.ones(len(rows)), (self.group, rows)), shape=(patches.points.shape[1], len(rows))
        )

    def partners(self, fusing: np.ndarray) -> np.ndarray:
        """Sum each group's partners, weighted by their rate: by group, table and column."""
        gathered = self._gather @ fusing
        return np.stack([near @ gathered for near in self._near], axis=1)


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
        self.readiness, self.group = classes.readiness, np.zeros(len(rows), int)
        # `fusion_tables[m, b, k, a]`: what class a + k gains for each of a, and each partner of b.
        # `fission_tables[m, a, j]`: what class j gains for each of a.
        self.fusion_tables = np.empty((0, len(classes), 1, len(classes)))
        self.fission_tables = np.reshape(
            [classes.fission_table()] if fusion.fission > 0 else [], (-1, *[len(classes)] * 2)
        )
        self._closure: MeanField | PairClosure | None = None
        self.pair_work = 0.0  # of one call, as so many unknowns' time steps
        if fusion.fuses:
            corners = resting_corners(system, system.kinetics.fuses)
            patches = system.once(
                ("patches", fusion, patch_width),
                lambda: patches_of(system.mesh, fusion, patch_width, corners),
            )
            if fusion.follows_pairs:
                self._closure = PairClosure(system, classes, patches, crowding)
                self.fission_tables = self._closure.fission_tables
            else:
                self._closure = MeanField(system, classes, patches)
            self.group = self._closure.group
            self.fusion_tables = self._closure.fusion_tables * self.readiness[:, None, None]
            modes = system.kinetics.fuses.sum()
            each = (3 + len(classes) / 8) * modes**2 if fusion.follows_pairs else len(classes) / 50
            pairs = int(np.count_nonzero(patches.rates))
            if isinstance(self._closure, MeanField) and fusion.kernel is not None:
                pairs = len(patches.pairs) * len(self.fusion_tables)
            self.pair_work = float(each * pairs)

    def __call__(
        self, u: np.ndarray, operator: Callable[[], Operator], ages: Ages = FOR_EVER
    ) -> tuple[np.ndarray, float]:
        """The change of `u[rows]` a second, and the fastest rate at which any class is lost."""
        change, losses = self._terms(u, operator, ages)
        return change, float(losses.max())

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
        return self._terms(u, lambda: operator, FOR_EVER)[1][self.group]

    def causes(
        self, u: np.ndarray, readiness: np.ndarray, operator: Callable[[], Operator], ages: Ages
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return what multiplies each group's tables, for any columns of this mean `readiness`.

        Those of fusion are by group, table and column, and those of fission by group and table.
        """
        closure = self._closure
        if isinstance(closure, PairClosure):
            closure.look_at(u @ readiness, operator(), ages)
            return closure.partners(u[self.rows]), closure.parting()
        partners = closure.partners(u[self.rows]) if closure else np.empty((1, 0, u.shape[1]))
        return partners, np.ones((len(partners), len(self.fission_tables)))

    def _terms(
        self, u: np.ndarray, operator: Callable[[], Operator], ages: Ages
    ) -> tuple[np.ndarray, np.ndarray]:
        """The change, and the rates of loss by group and class."""
        partners, splitting = self.causes(u, self.readiness, operator, ages)
        fusing, rates = u[self.rows], np.tensordot(partners, self.fusion_tables, 2)
        change, losses = np.zeros_like(fusing), -rates[:, 0]
        _add_fusion(fusing, self.group, rates, change)
        for share, table in zip(splitting.T, self.fission_tables, strict=True):
            change += share[self.group, None] * (fusing @ table)
            losses -= np.outer(share, table.diagonal())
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
