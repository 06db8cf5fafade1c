"""Reactions that add sizes, where sizes are resolved. They are explicit, as fusion is."""

from bisect import bisect_right
from collections.abc import Callable

import numpy as np

from ...base.compiling import kernel
from ...base.errors import InputError
from ...model.formulas.expression import ONE
from ...model.interactions import Meeting
from ...model.kinetics import GONE
from ...model.sizes import share_between
from ..fusion.size_classes import SizeClasses
from ..solvers.operator import Operator
from ..solvers.stepping import Ages
from ..terms.reactions import jumps_of
from ..terms.transitions import Transitions
from .mean_field import Interacting
from .reach import partners, reach_of

_MAX_EVENTS = 90_000  # of one vesicle in a run


class Merging:
    """One such reaction. It keeps the mass to rounding."""

    rows: slice | np.ndarray = slice(None)

    def __init__(self, interacting: Interacting, classes: SizeClasses, reaction: Meeting) -> None:
        self._senses, self._system = interacting.senses, interacting.system
        self._reaction, self.new_sizes, kinetics = reaction, classes.initial, self._system.kinetics
        self._kept = int(reaction.into[0] == GONE)  # the side of the one that is left
        self._rows = [self._senses.rows[partners(reaction, 1 - side)] for side in (0, 1)]
        self._share = 0.5 if reaction.first == reaction.second else 1.0
        # A product goes where a transition at the rate 1 would take it. It may also stay.
        jumps = jumps_of(kinetics, reaction, self._kept)
        plain = Transitions(self._system, (jump._replace(formula=ONE) for jump in jumps))
        self._moves = (
            self._system.sum_of([plain], 0).matrix[:, self._rows[self._kept]] / self._share
        )
        product = np.add.outer(classes.sizes, classes.sizes)
        self._lower, self._upper_share = share_between(classes.sizes, product)
        self._number = np.maximum(product / classes.sizes[-1], 1)  # past the end only mass is kept

    def __call__(
        self, u: np.ndarray, operator: Callable[[], Operator], ages: Ages
    ) -> tuple[np.ndarray, float]:
        """Return the change a second, and the fastest loss. The `ages` are the time in s."""
        system, unknowns, change = self._system, self._system.unknowns, np.zeros_like(u)
        moment = system.moment(
            bisect_right(system.kinetics.epoch_starts, ages[0] * (1 + 1e-9)) - 1, ages[0]
        )
        rate, fastest = self._share * system.means.by_site(self._reaction.rate, moment)[0], 0.0
        for side, rows in enumerate(self._rows):
            felt, columns = (
                partners(self._reaction, side),
                u.T if side == self._kept else [u.sum(axis=1)],
            )
            within = [
                self._senses.convolution(reach_of(felt))(self._senses.gathered(felt, own))
                for own in columns
            ]
            rates = rate * np.column_stack(within)[unknowns.site[rows]]
            loss = u[rows] * rates.sum(axis=1, keepdims=True)
            change[rows] -= loss
            fastest += rates.sum(axis=1).max(initial=0)
            if side != self._kept:
                change[unknowns.outside] += loss.sum(axis=0)
                continue
            gain = np.zeros_like(loss)
            _add_products(u[rows], rates, self._lower, self._upper_share, self._number, gain)
            change[rows] += gain
            change += self._moves @ gain
        return change, float(fastest)

    def check_rate(self, rate: float) -> None:
        """Refuse a rate, in 1/s, that explicit steps cannot follow to the end of the run."""
        if rate * self._system.model.run.times[-1] > _MAX_EVENTS:
            raise InputError(
                f"reactions.{self._reaction.name} adds sizes at up to {rate:.3g} events a second "
                "for one vesicle, so the PDE would need over 50,000 steps; lower its rate, or "
                "shorten run.times"
            )


@kernel
def _add_products(
    counts: np.ndarray,
    rates: np.ndarray,
    lower: np.ndarray,
    upper_share: np.ndarray,
    number: np.ndarray,
    gain: np.ndarray,
) -> None:
    for row in range(len(counts)):
        for a in range(counts.shape[1]):
            for b in range(counts.shape[1]):
                made = counts[row, a] * rates[row, b] * number[a, b]
                gain[row, lower[a, b]] += made * (1 - upper_share[a, b])
                gain[row, lower[a, b] + 1] += made * upper_share[a, b]
