"""Whether another simulator's gap to the PDE is the closure's, which our own agents have too."""

import math
from dataclasses import replace

import numpy as np

from ...model import model_of
from ...model.origin import Origin
from ..statistics.paired import Paired
from ..statistics.sampling import ReplicateSampling
from ._binning import Binning, in_kinds_of
from ._closure import event_model, has_closure, second_ensembles
from ._decision import decide
from ._evidence import Evidence, SizeEvidence
from ._mean_field import qualified
from ._reading import Observed, to_be_simulated
from ._simulated import Simulated
from .findings import Verdict
from .significance import Tests, run_tests

_TIMES_AS_MANY = 5
_FEWEST = 200


def as_our_agents(simulated: Simulated, tests: Tests, binning: Binning) -> Verdict | None:
    """Return our agents' verdict if the particles match them, and the closure is to blame.

    More of our agents alone would prove nothing: they come close to the PDE whatever rates the
    other simulator has used.
    """
    model, theirs = simulated.model, tests.evidence
    if (
        not has_closure(model_of(binning.continuum))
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
    crowded = second_ensembles(observed, own_tests, binning)
    verdict = decide(model, own_tests, crowded, binning.bins)
    verdict = qualified(verdict, observed, own_tests, crowded, binning.continuum)
    is_excused = verdict.verdict == "closure-gap" or verdict.cannot_tell
    return replace(verdict, p_value=tests.p) if is_excused else None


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
