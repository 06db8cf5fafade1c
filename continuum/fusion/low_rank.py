"""A few spectra of size that stand for all size classes, where motion does not depend on size.

Every site's counts by class are then a sum of the same few spectra, and only their amounts are
moved about. Fusion and fission make new spectra, and those that matter are added as they arise.
"""

from collections.abc import Callable

import numpy as np
from numba import uint64

from ...base.compiling import kernel
from ...base.lanes import LANES, in_whole_lanes, lanes_at, no_lanes, plus_times, put_lanes
from ..solvers.operator import Operator
from ..solvers.stepping import Ages
from .smoluchowski import Smoluchowski

_SAMPLES = 128  # of the unknowns, at which a change is also found class by class
# Times the share that may be missed. A figure that has hardly changed has a minute error.
_AT_THE_START, _OF_A_CHANGE = 0.1, 3.0
_GROUPS_AT_ONCE = 256  # whose matrices stay in the processor's cache


class LowRankSizes:
    """Fusion and fission for counts by unknown and spectrum. Number and mass are kept exactly.

    A change may have more columns than the counts that it came from, which have none of the rest.
    """

    def __init__(self, term: Smoluchowski, start: np.ndarray, share: float, span: float) -> None:
        """Begin with the spectra of a `start`, by unknown and class.

        A `share` of the vesicles may be put in wrong classes within `span` s.
        """
        self._term, self.rows, self.check_rate = term, term.rows, term.check_rate
        self._share, self._span, initial = share, span, term.new_sizes
        self._weight = 1 + term.sizes / (initial @ term.sizes)  # a class's number and its mass
        self._basis = np.empty((0, len(initial)))  # orthonormal: it spans the spectra times that
        # With the second of these, number and mass can each be set.
        for spectrum in (initial, np.roll(initial, 1)):
            self._extend(spectrum * self._weight)
        self._add(start[start.any(axis=1)], _AT_THE_START * share * np.abs(start).sum())
        self._tabulate()
        self._order = np.argsort(term.group, kind="stable")
        self._first = np.searchsorted(term.group[self._order], np.arange(term.group.max() + 2))

    def _add(self, counts: np.ndarray, allowed: float) -> bool:
        """Add spectra until no more vesicles of these counts are missed. Tell whether any were."""
        rest, before = counts * self._weight, len(self._basis)
        rest -= rest @ self._basis.T @ self._basis
        while len(self._basis) < len(self._weight) and np.abs(rest).sum() > allowed:
            # Each row counts for its size, and not for the square of that.
            scaled = rest / np.sqrt(np.abs(rest).sum(axis=1, keepdims=True) + 1e-300)
            new = np.linalg.eigh(scaled.T @ scaled)[1][:, -1]
            self._extend(new)
            rest -= np.outer(rest @ self._basis[-1], self._basis[-1])
        return len(self._basis) > before

    def _extend(self, new: np.ndarray) -> None:
        new = np.linalg.qr(np.vstack([self._basis, new]).T)[0][:, -1]
        self._basis = np.vstack([self._basis, new])

    def _tabulate(self) -> None:
        # Each spectrum is given so much of the first that it holds one vesicle.
        term, number = self._term, self._basis @ (1 / self._weight)
        mixing = np.eye(len(number))
        mixing[:, 0] += (1 - number) / number[0]
        self.spectra = mixing @ self._basis / self._weight
        kept = np.column_stack([np.ones(len(self._weight)), term.sizes / term.sizes.max()])
        nearest = (self._basis * self._weight).T @ np.linalg.inv(mixing)
        missed = kept - nearest @ self.spectra @ kept
        self.into_spectra = nearest + missed @ np.linalg.pinv(self.spectra @ kept)
        # Columns that are always 0 fill up the lanes.
        self.into_spectra, self.spectra = (
            in_whole_lanes(self.into_spectra),
            in_whole_lanes(self.spectra.T).T,
        )
        self.new_sizes = term.new_sizes @ self.into_spectra
        # By each of a group's causes: the change of every class, from every class.
        fusion = np.einsum("jb,mbka->mjka", self.spectra, term.fusion_tables)
        classes = len(self._weight)
        tables = np.zeros((*fusion.shape[:2], classes, classes))
        for rise in range(min(fusion.shape[2], classes)):
            source = np.arange(classes - rise)
            tables[:, :, source, source + rise] = fusion[:, :, rise, source]
        tables = np.concatenate([tables.reshape(-1, classes, classes), term.fission_tables])
        self._losses = -tables.diagonal(axis1=1, axis2=2).copy()
        self._by_class = self.spectra @ tables
        self._by_spectrum = (self._by_class @ self.into_spectra).reshape(len(tables), -1)

    def by_class(self, amounts: np.ndarray) -> np.ndarray:
        """Turn a last axis of spectra into one of size classes."""
        return amounts @ self.spectra[: amounts.shape[-1]]

    def __call__(
        self, u: np.ndarray, operator: Callable[[], Operator], ages: Ages
    ) -> tuple[np.ndarray, float]:
        """The change of `u[rows]` a second, and the fastest rate at which any class is lost."""
        spectra, fusing = self.spectra[: u.shape[1]], u[self.rows]
        partners, splitting = self._term.causes(u, spectra @ self._term.readiness, operator, ages)
        vesicles, held = max(abs(u.sum()), 1e-300), np.abs(fusing @ np.ones(u.shape[1]))
        while True:
            more = len(self.spectra) - u.shape[1]
            wide = np.pad(fusing, [(0, 0), (0, more)]) if more else np.ascontiguousarray(fusing)
            causes = np.pad(partners, [(0, 0), (0, 0), (0, more)]) if more else partners
            causes = causes.reshape(len(causes), -1)
            causes = np.hstack([causes, splitting]) if splitting.size else causes
            losses = causes @ self._losses
            typical = np.abs(losses @ np.abs(self._term.new_sizes))
            typical += np.abs(losses).mean(axis=1)
            sample = self._sampled(causes, wide, typical[self._term.group] * held)
            at_most = min(vesicles / self._span, _OF_A_CHANGE * np.abs(sample * self._weight).sum())
            if not self._add(sample, self._share * at_most):
                return self._change(causes, wide), float(losses.max())
            self._tabulate()

    def _sampled(self, causes: np.ndarray, fusing: np.ndarray, activity: np.ndarray) -> np.ndarray:
        """The change by class at evenly spaced shares of all activity, each scaled to its share."""
        running = np.cumsum(activity)
        if not 0 < running[-1] < np.inf:
            return np.zeros((1, len(self._weight)))
        rows = np.searchsorted(running, running[-1] * (np.arange(_SAMPLES) + 0.5) / _SAMPLES)
        products = causes[self._term.group[rows], :, None] * fusing[rows, None, :]
        change = products.reshape(_SAMPLES, -1) @ self._by_class.reshape(-1, len(self._weight))
        return change * (running[-1] / _SAMPLES / activity[rows, None])

    def _change(self, causes: np.ndarray, fusing: np.ndarray) -> np.ndarray:
        change = np.empty_like(fusing)
        for low in range(0, len(causes), _GROUPS_AT_ONCE):
            matrices = causes[low : low + _GROUPS_AT_ONCE] @ self._by_spectrum
            _multiply(fusing, matrices, self._first[low:], self._order, change)
        return change


@kernel
def _multiply(
    fusing: np.ndarray,
    matrices: np.ndarray,
    first: np.ndarray,
    rows: np.ndarray,
    change: np.ndarray,
) -> None:
    """Multiply each row by its group's matrix. A group's `rows` begin at its `first`."""
    width = fusing.shape[1]
    for group in range(min(len(matrices), len(first) - 1)):
        for place in range(first[group], first[group + 1]):
            row = uint64(rows[place])
            for k in range(0, width, LANES):
                total = no_lanes()
                for i in range(width):
                    effect = lanes_at(matrices, group, i * width + k)
                    total = plus_times(total, fusing[row, uint64(i)], effect)
                put_lanes(change, row, k, total)
