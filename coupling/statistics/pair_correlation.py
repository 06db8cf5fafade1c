"""The agents' pair correlation g(r): pairs in one replicate, over pairs from two different ones.

The second kind has the same cell and the same mean density, so g is 1 for independent vesicles
anywhere. To bound the cost, vesicles are thinned at random, and those left weigh that much more.
"""

import itertools
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...base.compiling import kernel
from ...base.statistics import standard_error_of_mean
from ...model import Model
from ...model.kinetics import kinetics_of, vesicles_ever

MAX_PAIRS = 12
_BINS = 24
_DISTANCES = 1e8  # that are worked out for each of the two kinds of pair, at all times together
_KEPT = 2e6  # vesicles of one state, at all times together
_ENOUGH = 150  # vesicles of one state and replicate, beyond which more replicates tell more
_FEWEST_REPLICATES, _MOST_REPLICATES = 20, 20_000
_SURELY_SOME = 7  # expected vesicles, of which none is kept under once in 1,000 times
_FEWEST_PAIRS = 10  # from different replicates, for a bin to have a value


class Thinned(NamedTuple):
    """Vesicles in the order of their replicates, with places in µm."""

    x: np.ndarray
    y: np.ndarray
    state: np.ndarray
    replicate: np.ndarray
    number: np.ndarray  # in the replicate
    weight: np.ndarray  # how many vesicles each stands for

    def only(self, kept: np.ndarray) -> "Thinned":
        return Thinned(*(column[kept] for column in self))


class PairPlan:
    """Which pairs of states, replicates and separations an ensemble's g(r) is found for."""

    def __init__(self, model: Model, replicates: int, times: int) -> None:
        kinetics = kinetics_of(model)
        self._state_of_mode, self._initial = kinetics.state_of_mode, model.vesicles.count
        self._salts = np.random.SeedSequence(model.run.seed or 0).generate_state(2, np.uint64)
        self.pairs = _pairs_of(model)
        self.names = [" with ".join(kinetics.states[k] for k in pair) for pair in self.pairs]
        each = _DISTANCES / (times * max(len(self.pairs), 1))
        usual = min(max(vesicles_ever(model), 1), _ENOUGH)
        affordable = min(each / usual**2, _KEPT / (times * usual), _MOST_REPLICATES)
        self.replicates = min(replicates, max(int(affordable), _FEWEST_REPLICATES))
        self._most_in_one, self._most_in_all = math.sqrt(each / self.replicates), math.sqrt(each)
        # Bins widen outward, to half the side of a square as large as the cytosol.
        self._reach = math.sqrt(model.cell.cytosol.area) / 2
        edges = self._reach * (np.arange(_BINS + 2) / (_BINS + 1)) ** 2
        self.edges = np.delete(edges, 1)

    def thinned(
        self, x: np.ndarray, y: np.ndarray, mode: np.ndarray, run: np.ndarray, number: np.ndarray
    ) -> Thinned:
        """Keep some vesicles of whole replicates, the same ones however the ensemble is cut up."""
        state = np.append(self._state_of_mode, -1)[mode].astype(np.int64)
        all_of_them = Thinned(x, y, state, run, number, np.ones(len(x)))
        found = all_of_them.only(np.isin(state, self.pairs) & (run < self.replicates))
        key = found.replicate * len(self._state_of_mode) + found.state
        return _fewer(found, self._most_in_one / np.bincount(key)[key], self._salts[0])

    def correlation(self, parts: Sequence[Thinned]) -> tuple[np.ndarray, np.ndarray]:
        """Return g and its standard error at one time, by pair of states and separation."""
        found = Thinned(*map(np.concatenate, zip(*parts, strict=True)))
        found = found.only(np.lexsort((found.number, found.replicate)))
        pooled = self._pooled(found)
        values = [self._of_pair(found, pooled, pair) for pair in self.pairs]
        value, error = np.reshape(values, (-1, 2, _BINS)).swapaxes(0, 1)
        return value, error

    def _pooled(self, found: Thinned) -> Thinned:
        """Fewer still. Where a replicate keeps enough of a state, they weigh what all did."""
        chance = self._most_in_all / np.bincount(found.state)[found.state]
        kept = _fewer(found, chance, self._salts[1])
        before, after = (
            own.replicate * len(self._state_of_mode) + own.state for own in (found, kept)
        )
        ratio = np.bincount(before, found.weight)[after] / np.bincount(after, kept.weight)[after]
        is_ample = np.bincount(before, chance.clip(max=1))[after] >= _SURELY_SOME
        return kept._replace(weight=kept.weight * np.where(is_ample, ratio, 1))

    def _of_pair(self, found: Thinned, pooled: Thinned, pair: tuple[int, int]) -> np.ndarray:
        """The error follows from the first-order change that each replicate makes to the ratio."""
        runs, seen = self.replicates, np.zeros(_BINS)
        within, between = np.zeros((2, runs, _BINS))
        first, second = (found.only(found.state == state) for state in pair)
        starts = np.searchsorted(second.replicate, np.arange(runs + 1))
        _count_within(first, second, starts, self._reach, within)
        one_pair = first.weight.max(initial=1) * second.weight.max(initial=1) / runs
        first, second = (pooled.only(pooled.state == state) for state in pair)
        _count_between(first, second, self._initial, self._reach, between, seen)
        between /= 2 * max(runs - 1, 1)
        usual = np.where(seen >= _FEWEST_PAIRS, between.mean(axis=0), math.nan)
        value = within.mean(axis=0) / usual
        error = standard_error_of_mean(within - 2 * value * between)
        return np.array([value, np.maximum(error, one_pair) / usual])


def _pairs_of(model: Model) -> list[tuple[int, int]]:
    """Those that react; then each state that is felt or feels with itself, and with the others."""
    kinetics = kinetics_of(model)
    own, state = kinetics.interactions, kinetics.state_of_mode.tolist()
    reacting = [(state[one.first[0]], state[one.second[0]]) for one in own.reactions]

    def felt_by(kind: str) -> list[int]:
        masks = (own.modes_of(felt) for felt in own.felt if felt.kind == kind)
        return [state[mode] for mask in masks for mode in np.flatnonzero(mask)]

    moved = [k for k, one in enumerate(kinetics.movements) if any(f.felt for f in one.formulas)]
    feeling = [state[mode] for mode in moved + [j.source for j in kinetics.jumps if j.formula.felt]]
    involved = dict.fromkeys(
        [*felt_by("near"), *feeling, *itertools.chain(*reacting), *felt_by("count")]
    )
    alike, half = [(k, k) for k in involved], MAX_PAIRS // 2
    wanted = [*alike[:half], *reacting, *alike[half:], *itertools.combinations(involved, 2)]
    return list(dict.fromkeys((min(pair), max(pair)) for pair in wanted))[:MAX_PAIRS]


def _fewer(found: Thinned, chance: np.ndarray, salt: np.uint64) -> Thinned:
    """Keep each vesicle with a chance. SplitMix64 of its numbers stands for a random draw."""
    bits = (found.replicate.astype(np.uint64) << np.uint64(34)) + salt
    bits = (bits + (found.number.astype(np.uint64) << np.uint64(2))) * np.uint64(0x9E3779B97F4A7C15)
    for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB)):
        bits = (bits ^ (bits >> np.uint64(shift))) * np.uint64(factor)
    return found._replace(weight=found.weight / chance.clip(max=1)).only(bits / 2.0**64 < chance)


@kernel
def _bin_of(first: Thinned, i: int, second: Thinned, j: int, reach: float) -> int:
    """The bin of two vesicles' separation, or −1 beyond the last."""
    squared = ((first.x[i] - second.x[j]) ** 2 + (first.y[i] - second.y[j]) ** 2) / reach**2
    if squared >= 1:
        return -1
    return min(max(int((_BINS + 1) * math.sqrt(math.sqrt(squared))) - 1, 0), _BINS - 1)


@kernel
def _count_within(
    first: Thinned, second: Thinned, starts: np.ndarray, reach: float, out: np.ndarray
) -> None:
    for i in range(len(first.x)):
        run = first.replicate[i]
        for j in range(starts[run], starts[run + 1]):
            k = _bin_of(first, i, second, j, reach)
            if k >= 0 and first.number[i] != second.number[j]:
                out[run, k] += first.weight[i] * second.weight[j]


@kernel
def _count_between(
    first: Thinned, second: Thinned, initial: int, reach: float, out: np.ndarray, seen: np.ndarray
) -> None:
    """Add each pair to both of its replicates.

    N initial vesicles make N(N − 1) pairs in one replicate, so none is paired with its namesake.
    """
    for i in range(len(first.x)):
        namesake = first.number[i] if first.number[i] < initial else -1
        for j in range(len(second.x)):
            k = _bin_of(first, i, second, j, reach)
            if (
                k >= 0
                and first.replicate[i] != second.replicate[j]
                and second.number[j] != namesake
            ):
                out[first.replicate[i], k] += first.weight[i] * second.weight[j]
                out[second.replicate[j], k] += first.weight[i] * second.weight[j]
                seen[k] += 1
