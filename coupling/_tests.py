"""The tests that are made at each time."""

from typing import NamedTuple

from ..model import MODES, STATES
from ._evidence import Evidence, Paired
from ._sampling import ReplicateSampling, Sampling

# Fusion and fission keep mass inside state 3, so the mean field is exact for these.
MASS_TESTS = tuple(f"{state} mass" for state in STATES)


class Test(NamedTuple):
    name: str
    evidence: Evidence
    pair: Paired
    p: float


def views(evidence: Evidence, sampling: Sampling) -> dict[str, Paired]:
    """Coarse views find a small shift of many vesicles; fine ones, a large shift of few."""
    totals = evidence.regions.totals()
    found = {f"{name} count": totals.row(mode) for mode, name in enumerate(MODES)}
    found |= {"bands": evidence.bands, "regions": evidence.regions}
    if isinstance(sampling, ReplicateSampling):
        found["number"] = evidence.number(sampling.count)
    if sizes := evidence.sizes:
        found |= {name: sizes.mass.totals().row(k) for k, name in enumerate(MASS_TESTS)}
        found |= {"mass by band": sizes.mass, "sizes": sizes.classes}
        found |= {"mu": sizes.mu, "sigma": sizes.sigma}
    return found


def run_tests(evidence: Evidence, sampling: Sampling) -> list[Test]:
    pairs = views(evidence, sampling)
    return [Test(name, evidence, pair, sampling.p_value(pair)) for name, pair in pairs.items()]
