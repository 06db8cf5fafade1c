"""Step 3 of a comparison: the statistical tests that are made at each time."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import stats

from ..statistics.paired import Paired
from ..statistics.sampling import Sampling
from ._evidence import Evidence

NEAR = 3.0  # times the PDE's error: a difference that further refining might still explain


def _usual_p_value(pair: Paired, sampling: Sampling) -> float:
    return sampling.p_value(pair)


class View(NamedTuple):
    """One look at the evidence, and the way in which it is tested."""

    pair: Paired
    words: str  # what it holds, to finish "the gap in …"
    row: int | None = None  # the one row of the counts that it is about
    keeps_mass: bool = False  # whether fusion leaves it alone, so that any closure is exact
    p_value: Callable[[Paired, Sampling], float] = _usual_p_value


class Test(NamedTuple):
    """One view at one time, with its p-value before the correction for the number of tests."""

    name: str
    evidence: Evidence
    view: View
    p: float

    @property
    def is_near(self) -> bool:
        """Whether the PDE's error is a fair part of the difference, so that refining may tell."""
        pair = self.view.pair
        scatter = self.evidence.sampling.scatter(pair)
        beyond_noise = (((pair.mean - pair.expected) / scatter) ** 2 - 4).clip(0).sum()
        return bool(beyond_noise < NEAR**2 * ((pair.bound / scatter) ** 2).sum())


class Tests(NamedTuple):
    """All tests of one comparison."""

    by_time: list[list[Test]]
    p: float  # of all together
    failed: list[Test]

    @property
    def evidence(self) -> list[Evidence]:
        """What was tested, by time."""
        return [tests[0].evidence for tests in self.by_time]


def views(evidence: Evidence) -> dict[str, View]:
    """Name each look at the evidence. Whatever is listed here is tested, stored and reported.

    Coarse views find a small shift of many vesicles; fine ones, a large shift of few.
    """
    rows, totals = evidence.rows, evidence.totals()
    counts = {
        f"{name} count": View(totals.row(k), f"the {name} count", k)
        for k, name in enumerate(rows.names if rows.states else ())
    }
    places = {
        "bands": View(evidence.bands, "the counts by distance"),
        "regions": View(evidence.regions, "the counts by region"),
    }
    if evidence.shares_only:
        if evidence.sampling.independent:
            places["distance"] = View(evidence.bands, "the distances", p_value=_kolmogorov_p)
        return places | counts
    found = counts | places
    if evidence.number_varies:
        found["number"] = View(evidence.number, "the number of vesicles")
    for name, pair in evidence.fields.items():
        found[f"{name} mean"] = View(pair, f"the mean of {name}")
    if sizes := evidence.sizes:
        for k, state in enumerate(rows.states):
            mass = sizes.mass.totals().row(k)
            found[f"{state} mass"] = View(mass, f"the {state} mass", rows.first_of(k), True)
        found["mass by band"] = View(sizes.mass, "the mass by distance")
        found["sizes"] = View(sizes.classes, "the counts by size")
        found["mu"] = View(sizes.moments["mu"], "the mean of ln size")
        found["sigma"] = View(sizes.moments["sigma"], "the deviation of ln size")
    return found


def run_tests(evidence: list[Evidence], level: float) -> Tests:
    """Test every view at every time, so that all together give a false alarm at `level`."""
    by_time = [
        [
            Test(name, item, view, view.p_value(view.pair, item.sampling))
            for name, view in views(item).items()
        ]
        for item in evidence
    ]
    # Bonferroni's correction holds however the tests depend on each other, as snapshots do.
    tests = [test for own in by_time for test in own]
    failed = [test for test in tests if len(tests) * test.p < level]
    return Tests(by_time, min(1.0, len(tests) * min(test.p for test in tests)), failed)


def _kolmogorov_p(bands: Paired, sampling: Sampling) -> float:
    """Kolmogorov's test on the distances, which still has power when every bin is thin."""
    below = bands.map(lambda values: values.sum(axis=-2).cumsum(axis=-1))
    gap = (np.abs(below.mean - below.expected) - np.abs(below.error)).max() / sampling.count
    return float(stats.kstwo.sf(gap, round(sampling.count * sampling.replicates)))
