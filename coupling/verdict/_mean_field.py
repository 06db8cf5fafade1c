"""What a mean field can and cannot tell of vesicles that interact, and what that does to a verdict.

More vesicles close a mean field's gap only while every cell stays near it. Where cells clump, or
choose between two ways, chance is amplified, and a gap that stays is no sign of a fault.
"""

from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np
import xarray as xr
from scipy import stats

from ...model import model_of
from ...model.kinetics import kinetics_of
from ...model.variants import stays_sparse
from ..statistics.paired import Paired
from ._closure import CROWDING, Crowded, clearly_closer, same_equations
from ._evidence import Evidence
from ._reading import Observed
from .findings import MeanFieldFindings, Scatter, Verdict
from .significance import Tests

_IN_SPACE, _IN_ALL = 2.5, 5.0  # times Poisson's variance, by region and in the whole cell
_BY_CHANCE = 1e-6
_FEWEST_SEEN = 50  # vesicles of a row in all replicates, for its scatter to be known
_DIP = 0.1  # of a count both before and after


def qualified(
    verdict: Verdict,
    observed: Observed,
    tests: Tests,
    crowded: Crowded | None,
    continuum: xr.Dataset,
) -> Verdict:
    """Add what is known of the mean field, and withdraw a verdict that would mislead."""
    pde = model_of(continuum)
    if not (kinetics_of(observed.model).interacts or kinetics_of(pde).interacts):
        return verdict
    found = MeanFieldFindings(
        str(continuum.attrs.get("unstable", "")),
        str(continuum.attrs.get("several", "")),
        _widest_scatter(tests.evidence)
        or _widest_scatter(crowded.evidence.values() if crowded else ()),
        _nearly_dies_out(continuum),
        bool(observed.table) or same_equations(observed, pde),
    )
    cannot_tell = _obstacle(found, verdict, observed, crowded)
    verdict = replace(verdict, mean_field=replace(found, cannot_tell=cannot_tell))
    if not cannot_tell:
        return verdict
    crowding = verdict.crowding and replace(verdict.crowding, vanishes=False)
    return replace(verdict, verdict="inconclusive", departure=None, remedy=None, crowding=crowding)


def _obstacle(
    found: MeanFieldFindings, verdict: Verdict, observed: Observed, crowded: Crowded | None
) -> str:
    if verdict.budget:
        return "unstable" * bool(found.unstable and found.scatter)
    if verdict.verdict == "closure-gap" and verdict.crowding and crowded:
        # A second ensemble that scatters as widely as the first may pass for lack of power.
        if not (again := _widest_scatter(crowded.evidence.values())):
            return ""
        has_grown = found.scatter == again or again.ratio > 2 * (found.scatter or again).ratio
        is_unproven = has_grown and not clearly_closer(*verdict.crowding.gaps)
        return "unstable" if found.unstable else "scatter" * is_unproven
    # Another simulator is held against our own agents, which clump as well.
    if not (verdict.departure and found.same_equations) or observed.simulated:
        return ""
    if found.unstable or observed.table:
        return "unstable" * bool(found.unstable)
    if found.scatter or found.dies_out:
        return "scatter" if found.scatter else "extinction"
    return "unchecked" if crowded is None else "sparse" * stays_sparse(observed.model, CROWDING)


def _widest_scatter(evidence: Iterable[Evidence]) -> Scatter | None:
    found = [one for item in evidence for one in _scatters(item)]
    return max(found, key=lambda one: (one.in_space, one.ratio), default=None)


def _scatters(evidence: Evidence) -> Iterator[Scatter]:
    """Each state whose replicates differ far more than those of independent vesicles would."""
    rows = evidence.rows
    regions = rows.by_state(evidence.regions)
    for k, name in enumerate(rows.states or rows.names):
        pair = regions.row(k)
        if len(pair.members) < 2 or pair.groups.sum() < _FEWEST_SEEN or not pair.mean.sum() > 0:
            continue
        shares = pair.mean.clip(0) / pair.mean.clip(0).sum()
        # A replicate that holds more of them everywhere has no clump.
        in_space = replace(pair, groups=pair.groups - pair.totals().groups * shares)
        places = min(1 / (shares**2).sum(), pair.mean.sum())
        for own, bins, least in ((in_space, places, _IN_SPACE), (pair.totals(), 1, _IN_ALL)):
            ratio, freedom = (
                _variance(own) / pair.mean.sum(),
                max(bins, 1) * (len(pair.members) - 1),
            )
            if ratio > max(least, stats.chi2.isf(_BY_CHANCE, freedom) / freedom):
                yield Scatter(name, evidence.time, float(ratio), own is in_space)


def _variance(pair: Paired) -> float:
    """Between replicates, summed over the bins."""
    return float(pair.replicates * ((pair.spread / pair.inflation) ** 2).sum())


def _nearly_dies_out(continuum: xr.Dataset) -> str:
    """A state that the PDE takes below one vesicle and then revives, which agents may not."""
    counts = continuum["step_count"].values
    before, after = np.maximum.accumulate(counts), np.maximum.accumulate(counts[::-1])[::-1]
    around = np.minimum(before, after)
    dips = ((counts < np.minimum(1, _DIP * around)) & (around > 1)).any(axis=0)
    return kinetics_of(model_of(continuum)).states[dips.argmax()] if dips.any() else ""
