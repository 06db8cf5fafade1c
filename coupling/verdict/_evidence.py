"""Both sides' figures for one time, side by side in the same bins."""

from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np

from ..statistics.pair_correlation import PairPlan, Thinned
from ..statistics.paired import Paired
from ..statistics.sampling import Sampling


class Rows(NamedTuple):
    """What the rows of the counts are: modes; or states; or one row for a table without states."""

    names: tuple[str, ...]
    state: np.ndarray  # of each row, as an index into `states`
    states: tuple[str, ...]

    def first_of(self, state: int) -> int:
        """The first row of a state."""
        return int(np.argmax(self.state == state))

    def by_state(self, pair: Paired) -> Paired:
        """Sum the rows of each state, and add the total as a last row."""
        if not self.states:
            return pair
        belongs = self.state == np.arange(len(self.states))[:, None]
        return pair.map(lambda values: belongs @ values).with_total()


class SizeEvidence(NamedTuple):
    """What fusion and fission change."""

    mass: Paired  # by state and band
    classes: Paired  # one row, by the coarse solve's size classes
    moments: dict[str, Paired]  # "mu" and "sigma"; with "internal_" too, if the PDE has those


class Evidence(NamedTuple):
    """Vesicles by row and place at one time, in s, and how much they scatter."""

    time: float
    rows: Rows
    sampling: Sampling
    regions: Paired
    bands: Paired
    reference: float  # the vesicles that shares are of: the initial ones, or more with a source
    is_open: bool = False  # whether vesicles enter or leave the cell
    outside: int = 0  # agents that lie off the mesh
    sizes: SizeEvidence | None = None
    unscaled_pde_number: float | None = None  # given where the PDE was scaled to a table's count
    # The PDE's error in the whole cell's count of the marked rows, where its file states one.
    stated_error: Callable[[np.ndarray], float] | None = None
    keeps_number: bool = False  # whether the vesicles interact, but none can come or go
    fields: Mapping[str, Paired] = {}  # each one's mean over the cytosol
    for_pairs: tuple[PairPlan, list[Thinned]] | None = None  # with interactions

    @property
    def shares_only(self) -> bool:
        """Whether the number of vesicles is unknown, so that only their shares are compared."""
        return self.unscaled_pde_number is not None

    @property
    def number_varies(self) -> bool:
        """Whether the number of vesicles is random, and so is tested itself."""
        is_fixed = self.sampling.independent or self.keeps_number
        return (self.is_open or not is_fixed) and not self.shares_only

    def totals(self, by_state: bool = False) -> Paired:
        """The whole cell's count in each row; or in each state, and then in all."""
        totals, marked = self.regions.totals(), np.eye(len(self.rows.names), dtype=bool)
        if by_state and self.rows.states:
            marked = self.rows.state == np.arange(len(self.rows.states))[:, None]
            totals, marked = self.rows.by_state(totals), np.vstack([marked, marked.any(axis=0)])
        if self.stated_error is None:
            return totals
        return totals.with_bound(np.array([[self.stated_error(rows)] for rows in marked]))

    @property
    def number(self) -> Paired:
        """The number of vesicles; if they interact, its change since the start."""
        total = self.totals(by_state=True).row(-1)
        return total if self.sampling.independent else total.less(self.sampling.count)
