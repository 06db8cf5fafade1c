"""Whether another simulator's gap to the PDE is the closure's, which our own agents have too."""

import math
from dataclasses import replace

import numpy as np

from ...model import model_of
from ...model.origin import Origin
from ..statistics.paired import Paired
from ..statistics.sampling import ReplicateSampling
from ._binning import Binning, in_kinds_of
from ._closure import event_model, second_ensembles
from ._decision import decide
from ._evidence import Evidence, SizeEvidence
from ._reading import Observed, to_be_simulated
from ._simulated import Simulated
from .findings import Verdict
from .significance import Tests, run_tests

_TIMES_AS_MANY = 5
_FEWEST = 200


def as_our_agents(simulated: Simulated, tests: Tests, binning: Binning) -> Verdict | None:
    """Return a `closure-gap` if the particles match our agents, and those get that verdict.

    More of our agents alone would prove nothing: they come close to the PDE whatever rates the
    other simulator has used.
    """
    model, theirs = simulated.model, tests.evidence
    if (
        not model_of(binning.continuum).fusion.affinity
        or simulated.sampling.replicates < ReplicateSampling.fewest_replicates
        or Origin.of(binning.continuum).generation
        or math.isinf(theirs[0].time)
    ):
        return None
    replicates = max(_TIMES_AS_MANY * simulated.sampling.replicates, _FEWEST)
    model = event_model(model, replicates, tuple(item.time for item in theirs))
    observed = Observed(model, to_be_simulated(model), None, simulated.pde_scale)
    ours, level = binning.evidence(observed), model.comparison.level
    pairs = zip(theirs, ours, strict=True)
    if run_tests([_against(a, in_kinds_of(simulated, b)) for a, b in pairs], level).failed:
        return None
    own_tests = run_tests(ours, level)
    verdict = decide(model, own_tests, second_ensembles(observed, own_tests, binning), binning.bins)
    return replace(verdict, p_value=tests.p) if verdict.verdict == "closure-gap" else None


def _against(theirs: Evidence, ours: Evidence) -> Evidence:
    """Put our agents' mean in the PDE's place. Its own noise widens the scatter."""

    def paired(one: Paired, other: Paired) -> Paired:
        wider = math.sqrt(1 + one.replicates / other.replicates)
        return replace(
            one,
            expected=other.mean,
            error=np.zeros_like(one.error),
            stated=None,
            inflation=wider * one.inflation,
        )

    sizes = None
    if (own := theirs.sizes) and (other := ours.sizes):
        moments = {name: paired(one, other.moments[name]) for name, one in own.moments.items()}
        sizes = SizeEvidence(
            paired(own.mass, other.mass), paired(own.classes, other.classes), moments
        )
    return theirs._replace(
        regions=paired(theirs.regions, ours.regions),
        bands=paired(theirs.bands, ours.bands),
        sizes=sizes,
        stated_error=None,
    )
