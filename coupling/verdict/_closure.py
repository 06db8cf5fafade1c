"""Whether more vesicles close the gap between the agents and the PDE's closure."""

import math
import warnings
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import xarray as xr

from ... import agent
from ...base.errors import InputError
from ...base.threads import run_side_by_side
from ...continuum.transient import Transient
from ...model import Model, model_of
from ...model.kinetics import kinetics_of
from ...model.origin import Origin
from ...model.variants import crowded as with_more_vesicles
from ..handover import draw_agents
from ..statistics.sampling import ReplicateSampling
from ._binning import Binning
from ._evidence import Evidence
from ._gaps import gap
from ._reading import Observed, to_be_simulated
from .findings import Gap
from .significance import Test, Tests, views

CROWDING = 10
_CLEARLY, _SURELY = 2.0, 3.0  # standard errors
_AT_MOST = 0.8  # of the first gap
_SHOWN_AT = 5.0  # standard errors of the second ensemble, for a gap that stays
_PASSES = 0.01  # the least p-value at which a second ensemble shows no gap
_WORTH_KEEPING = 5e6  # snapshots of vesicles, which can then be made while the PDE is solved
_REPEATS_WITHIN = 1e-3  # of the vesicles: a stored start has its sizes in single precision


class Crowded(NamedTuple):
    """The evidence, by time in s, that tells a closure gap from a disagreement."""

    evidence: dict[float, Evidence]  # ten times the vesicles, each a tenth as strong
    unbiased: dict[float, Evidence] | None  # the first ensemble by the event engine, if it was not


def has_closure(model: Model) -> bool:
    """Tell whether the PDE is exact only in the limit of many vesicles."""
    return model.fusion.fuses or kinetics_of(model).interacts


def exact_failures(model: Model, tests: Tests) -> list[Test]:
    """Return the failed tests that the closure cannot be to blame for."""
    closes = kinetics_of(model).mass_is_exact and not kinetics_of(model).interacts
    return [test for test in tests.failed if closes and test.view.keeps_mass]


def second_ensembles(observed: Observed, tests: Tests, binning: Binning) -> Crowded | None:
    """Simulate and bin more agents, if the sides differ and the closure could be to blame."""
    model, continuum = observed.model, binning.continuum
    if (
        observed.table
        or not (has_closure(model) and tests.failed)
        or exact_failures(model, tests)
        or any(item.outside for item in tests.evidence)
        or not same_equations(observed, model_of(continuum))
    ):
        return None
    origin = Origin.of(observed.vesicles)

    def ensemble(settings: Model, scale: float, is_kept: bool = False) -> Observed:
        """Unless it `is_kept`, one from t = 0 is simulated only as it is counted."""
        start = None
        if origin.generation:  # these must start where the agents did
            if origin.start_time not in continuum["time"]:
                raise InputError("the PDE has no field at the time when the agents started")
            start = draw_agents(continuum.sel(time=[origin.start_time]), settings, scale)
        elif not is_kept:
            return Observed(settings, to_be_simulated(settings), None, scale)
        how: dict = {"workers": binning.workers, "progress": binning.progress}
        return Observed(settings, agent.simulate(settings, start=start, **how), None, scale)

    def by_time(against: Binning, agents: Observed) -> dict[float, Evidence]:
        return {item.time: item for item in against.evidence(agents)}

    # The fixed-step engine is too slow for the crowd, and its bias must not pass for a gap.
    times = tuple(item.time for item in tests.evidence)
    again = event_model(model, tests.evidence[0].sampling.replicates, times)
    try:
        crowded, scale = _crowded_model(again, tests), observed.pde_scale
        snapshots = crowded.vesicles.count * crowded.run.replicates * len(times)
        meanwhile = model.fusion.follows_pairs and snapshots < _WORTH_KEEPING
        crowd = run_side_by_side(
            lambda: _for_the_crowd(binning), lambda: ensemble(crowded, CROWDING * scale, meanwhile)
        )
        if model.run.engine == "event":
            return Crowded(by_time(*crowd), None)
        return Crowded(by_time(*crowd), by_time(binning, ensemble(again, scale)))
    except InputError as error:
        warnings.warn(f"the closure could not be checked: {error}", stacklevel=3)
        return None


def _for_the_crowd(binning: Binning) -> Binning:
    """The PDE for ten times the vesicles. A mean field is the same for any number of them.

    The pair closure is not, and is solved again from its settings. That would mend a PDE that is
    not what its settings say, so its coarse solve is repeated first, and must come out the same.
    """
    if not model_of(binning.continuum).fusion.follows_pairs:
        return binning
    order = {name: binning.continuum[name].values for name in ("mode", "state")}
    given = binning.continuum.sortby(list(order))
    stored, again = xr.align(given["coarse_count"], Transient.behind(given).coarse_count(given))
    if not stored.size or np.abs(again - stored).sum() > _REPEATS_WITHIN * np.abs(stored).sum():
        raise InputError("the PDE's settings do not give the solution that it holds")
    crowd = (
        Transient.behind(given, crowding=CROWDING).result_like(given, binning.progress).sel(order)
    )
    return Binning(crowd, binning.workers, binning.progress)


def event_model(model: Model, replicates: int, times: tuple[float, ...]) -> Model:
    """The model for a second ensemble by the event engine, with random numbers of its own."""
    seed = ((model.run.seed or 0) + 2**40) % 2**63
    return model.with_settings(
        {"run": {"replicates": replicates, "engine": "event", "times": times, "seed": seed}}
    )


def _crowded_model(model: Model, tests: Tests) -> Model:
    """The same mean field, with twice the vesicles in all and random numbers of its own.

    `near` and reactions make a run slow, so with them a clear gap gets fewer.
    """
    in_all, kinetics = 2.0, kinetics_of(model)
    if any(felt.kind == "near" for felt in kinetics.interactions.felt) or (
        kinetics.interactions.reactions
    ):
        clearest = max(significance(gap(test.view.pair)) for test in tests.failed)
        in_all = min(in_all, (_SHOWN_AT / max(clearest, 1)) ** 2)
    replicates = int(in_all * model.run.replicates) // CROWDING
    replicates = max(replicates, ReplicateSampling.fewest_replicates)
    return with_more_vesicles(event_model(model, replicates, model.run.times), CROWDING)


def significance(found: Gap) -> float:
    """Return a gap in units of its standard error."""
    return found.value / max(found.error, 1e-12)


def same_equations(observed: Observed, pde: Model) -> bool:
    """Tell whether the PDE is the agents' own. A mean field may be of more, weaker vesicles."""
    agents = observed.model
    if observed.pde_scale != 1 and not pde.fusion.follows_pairs:
        pde = with_more_vesicles(pde, observed.pde_scale)
    ours, theirs = ((m.fusion.affinity, m.vesicles.weight or 1.0) for m in (agents, pde))
    # The attraction is in the scheme, however that was written.
    apart = "affinity", "closure", "attraction", "attraction_range"
    fusion = replace(pde.fusion, **{key: getattr(agents.fusion, key) for key in apart})
    definitions = kinetics_of(pde).definitions._replace(weight=ours[1])
    return (
        np.allclose(ours, theirs, rtol=1e-6, atol=0)
        and kinetics_of(agents).scheme == kinetics_of(pde).scheme
        and kinetics_of(agents).definitions == definitions
        and agents.vesicles == replace(pde.vesicles, weight=agents.vesicles.weight)
        and (agents.cell, agents.fusion) == (pde.cell, fusion)
    )


def gaps_in(test: Test, crowded: Crowded) -> tuple[Gap, Gap]:
    """Return the gap that a test found, and the crowded ensemble's, scaled to the same count."""
    pair = test.view.pair

    def gap_of(ensemble: dict[float, Evidence]) -> Gap:
        return gap(views(ensemble[test.evidence.time])[test.name].pair, pair)

    first = gap_of(crowded.unbiased) if crowded.unbiased else gap(pair)
    scale = CROWDING if pair.unit else 1  # μ, σ and fields do not grow with the count
    value, error = gap_of(crowded.evidence)
    return first, Gap(value / scale, error / scale)


def persists(test: Test, crowded: Crowded) -> bool:
    """Return whether a gap over many bins clearly stays with ten times the vesicles.

    If the closure's part shrinks by a factor r and the discretisation's stays, the second gap is
    at most r times the first plus (1 − r) times the discretisation error. A single figure never
    counts, since its gap may be passing through zero.
    """
    first, second = gaps_in(test, crowded)
    stays = np.abs(test.view.pair.error).sum()
    explained = max(r * first.value + (1 - r) * stays for r in (0, _AT_MOST))
    noise = _CLEARLY * math.hypot(first.error, second.error)
    return test.view.pair.expected.size > 1 and second.value - explained > noise


def vanishes(tests: Tests, crowded: Crowded) -> bool:
    """Return whether the second ensemble passes, with ease, every test that the first one failed.

    A gap that has only just shown cannot fall by two standard errors. But the second ensemble is
    large enough to show it again, if it stays.
    """
    for test in tests.failed:
        again = crowded.evidence[test.evidence.time]
        view = views(again)[test.name]
        first, second = gaps_in(test, crowded)
        stays = second.value - _AT_MOST * first.value > _SURELY * math.hypot(
            first.error, second.error
        )
        if stays or len(tests.failed) * view.p_value(view.pair, again.sampling) < _PASSES:
            return False
    return crowded.unbiased is None


def clearly_closer(first: Gap, second: Gap) -> bool:
    """Return whether the second gap is smaller than the first beyond noise, and by over a fifth."""
    fall = first.value - abs(second.value)
    noise = math.hypot(first.error, second.error)
    return fall > _CLEARLY * noise and abs(second.value) < _AT_MOST * first.value
