"""After a `disagree`: the single number of the model whose change would explain it best.

Each number is changed in turn, the PDE is solved again on its coarse mesh, and the change in that
solution is added to the one that was judged. The best few are then fitted by least squares over
bands, states and times, and the verdict's tests of counts are made again with each.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from threadpoolctl import threadpool_limits

from ...base.errors import InputError
from ...base.progress import progress_bar
from ...continuum.limits import check_continuum
from ...continuum.transient import Transient
from ...model import Model, model_of
from ...model.formulas.uses import names_used
from ...model.keys import flattened
from ...model.kinetics import are_independent, kinetics_of, simulated_settings, written_out
from ...model.origin import Origin
from ...model.scheme.short_form import attraction_of
from ...model.variants import scaled
from ..statistics.paired import Paired
from ._binning import Binning
from ._decision import departure_in
from ._evidence import Evidence
from ._simulated import Simulated
from .findings import Cause, Verdict
from .significance import Tests, run_tests

MAX_SUSPECTS = 40
_FITTED = 3
_NUDGE = 0.2  # all changes are in the logarithm of the number
_LONGEST_STEP, _FURTHEST = 1.2, math.log(30)
_ROUNDS = 5
_COUNT = "vesicles.count"
_NUMBERS = (
    *(("transitions", "rate"), ("states", "diffusion"), ("states", "speed")),
    *(("reactions", "rate"), ("fields", "diffusion")),
)
_QUICK = {"solver.engine": "fast"}  # only differences between solves count, and there are many


class Suspect(NamedTuple):
    """One number of the model, and the settings of its written-out scheme that hold it."""

    name: str
    value: float
    changes: Callable[[float], dict]  # the settings, with that number so many times as large
    modes: set[str]  # by their entries' names


def suspects_in(model: Model) -> list[Suspect]:
    """List every parameter, rate, speed and diffusion coefficient that is not 0.

    For a formula, the number is a factor before it.
    """
    kinetics, settings = kinetics_of(model), flattened(simulated_settings(model))
    groups: dict[tuple[str, str, str], dict[str, float | str]] = {}
    alike: dict[tuple[str, float | str], dict[str, str]] = {}
    for section, key in _NUMBERS:
        entries = model.fields if section == "fields" else getattr(kinetics.scheme, section)
        for name, entry in entries.items():
            own = f"{section}.{name}.{key}"
            label = kinetics.setting_behind.get(own, own)
            if value := getattr(entry, key):
                groups.setdefault((label, section, key), {})[name] = value
            if section == "transitions":
                alike.setdefault((entry.target, value), {})[name] = label
    for (_, rate), labels in alike.items():  # such as one decay of several species
        if len(together := dict.fromkeys(labels.values())) > 1:
            groups[" with ".join(together), "transitions", "rate"] = dict.fromkeys(labels, rate)

    def of_entries(label: str, section: str, key: str, values: dict[str, Any]) -> Suspect:
        ends = [kinetics.scheme.transitions[n] for n in values if section == "transitions"]
        value = settings.get(label, next(iter(values.values())))
        if isinstance(value, str):
            label, value = f"a factor before {label}", 1.0
        return Suspect(
            label,
            value,
            lambda by: {section: {name: {key: scaled(own, by)} for name, own in values.items()}},
            {end for one in ends for end in (one.source, one.target)} or {*values},
        )

    def of_setting(key: str, given: float | str) -> Suspect:
        label, value = (f"a factor before {key}", 1.0) if isinstance(given, str) else (key, given)
        return Suspect(label, value, lambda by: {key: scaled(given, by)}, {*kinetics.entry_of_mode})

    used = names_used(kinetics.scheme, kinetics.definitions, model.fusion.kernel)
    found = [of_setting(f"parameters.{k}", v) for k, v in model.parameters.items() if k in used]
    found += [of_entries(*key, values) for key, values in groups.items()]
    found.append(
        of_setting("fusion.affinity", model.fusion.affinity * (model.fusion.kernel is None))
    )
    found.append(of_setting("fusion.fission", model.fusion.fission))
    found.append(of_setting("fusion.kernel", model.fusion.kernel or 0.0))
    if attraction := attraction_of(model):
        climbing = [name for name, one in kinetics.scheme.states.items() if one.landscape]
        heights = dict.fromkeys(climbing, attraction)
        found.append(of_entries("fusion.attraction", "states", "landscape", heights))
    return [suspect for suspect in found if suspect.value]


def with_cause(verdict: Verdict, simulated: Simulated, tests: Tests, binning: Binning) -> Verdict:
    """Add to a `disagree` of another simulator where it sets in, and what could explain it."""
    if verdict.departure is None:
        return verdict
    test = min(tests.failed, key=lambda test: (test.evidence.time, test.p))
    first = departure_in(simulated.model, test, binning.bins)
    causes = _likely_causes(simulated, tests, binning, simulated.rows.names.index(first.name))
    return replace(verdict, first_departure=first, first_time=test.evidence.time, causes=causes)


def _likely_causes(
    simulated: Simulated, tests: Tests, binning: Binning, first_row: int
) -> tuple[Cause, ...]:
    """Return the best few explanations, best first. `first_row` is the row that departs first."""
    continuum, evidence = binning.continuum, tests.evidence
    origin, model = Origin.of(continuum), model_of(continuum)
    if math.isinf(evidence[0].time) or (
        origin.generation and origin.start_time not in continuum["time"]
    ):
        return ()
    involved = {*np.array(kinetics_of(model).entry_of_mode)[simulated.modes[first_row]]}
    suspects = sorted(suspects_in(model), key=lambda one: not one.modes & involved)[:MAX_SUSPECTS]
    if are_independent(model) and not kinetics_of(model).sources:
        suspects.append(Suspect(_COUNT, simulated.model.vesicles.count, lambda _: {}, set()))
    search = _Search(simulated, evidence, binning)
    with (
        progress_bar("causes", len(suspects) + _FITTED, binning.progress) as bar,
        threadpool_limits(1, "blas"),
    ):
        tried = []
        for suspect in suspects:
            try:
                tried.append((suspect, search.shift(suspect, _NUDGE)))
            except InputError:  # past a limit of the solver
                continue
            finally:
                bar.update()
        tried.sort(key=lambda pair: search.misfit_at_best(pair[1]))
        causes = []
        for suspect, shift in tried[:_FITTED]:
            causes.append(search.fit(suspect, shift))
            bar.update()
    return tuple(sorted(filter(None, causes), key=lambda cause: cause.misfit_left))


class _Search:
    """The misfit of the PDE when one number changes. A shift is by time, row and coarse element."""

    def __init__(self, simulated: Simulated, evidence: list[Evidence], binning: Binning) -> None:
        self._simulated, self._evidence, self._binning = simulated, evidence, binning
        self._model = written_out(model_of(binning.continuum)).with_settings(_QUICK)
        self._unchanged = self._solve(self._model)
        pairs = [item.bands for item in evidence]
        self._gap = np.array([pair.mean - pair.expected for pair in pairs])
        scatter = [np.hypot(e.sampling.scatter(e.bands), e.bands.error) for e in evidence]
        # A bin that the PDE leaves all but empty must not outweigh the others.
        thin = np.sqrt(np.abs(self._gap) / evidence[0].sampling.replicates)
        self._weight = 1 / np.maximum(scatter, thin) ** 2
        self._noise = float(
            (np.array([pair.expected for pair in pairs]) ** 2 * self._weight > 1).sum()
        )

    def _solve(self, model: Model) -> np.ndarray:
        check_continuum(model)
        continuum = self._binning.continuum
        counts = Transient.behind(continuum, model).coarse_count(continuum)
        own = counts.sel(time=[item.time for item in self._evidence]).values
        return self._simulated.pde_scale * self._simulated.modes @ own

    def shift(self, suspect: Suspect, change: float) -> np.ndarray:
        """Return how the PDE's counts move, if the logarithm of one number does by `change`."""
        if suspect.name == _COUNT:
            return self._unchanged * math.expm1(change)
        changed = self._model.with_settings(suspect.changes(math.exp(change)))
        return self._solve(changed) - self._unchanged

    def _in_bands(self, shift: np.ndarray) -> np.ndarray:
        return self._binning.bins.bands.sum_coarse(shift)

    def _misfit(self, shift: np.ndarray) -> float:
        return float((self._weight * (self._gap - self._in_bands(shift)) ** 2).sum())

    def _influence(self, slope: np.ndarray) -> np.ndarray:
        """How much the fitted change moves with the count in each band."""
        bands = self._in_bands(slope)
        return self._weight * bands / max((self._weight * bands**2).sum(), 1e-300)

    def misfit_at_best(self, nudged: np.ndarray) -> float:
        """Return the least misfit that a multiple of this shift gives."""
        return self._misfit(nudged * (self._influence(nudged) * self._gap).sum())

    def fit(self, suspect: Suspect, nudged: np.ndarray) -> Cause | None:
        """Fit one number by the secant method. Return None if it makes nothing better."""
        change, shift, slope = _NUDGE, nudged, nudged / _NUDGE
        for _ in range(_ROUNDS):
            step = (self._influence(slope) * (self._gap - self._in_bands(shift))).sum()
            step = np.clip(step, -_LONGEST_STEP, _LONGEST_STEP)
            step = float(np.clip(change + step, -_FURTHEST, _FURTHEST) - change)
            if abs(step) <= min(0.1 * self._error(slope), 0.02):
                break
            try:
                moved = self.shift(suspect, change + step)
            except InputError:
                break
            change, shift, slope = change + step, moved, (moved - shift) / step
        before, after = (self._misfit(s) - self._noise for s in (0 * shift, shift))
        if after >= before:
            return None
        value = suspect.value * math.exp(change)
        error, left = abs(value) * self._error(slope), after / max(before, 1.0)
        return Cause(
            suspect.name, suspect.value, value, error, self._p(suspect, change, shift), left
        )

    def _error(self, slope: np.ndarray) -> float:
        """The times' errors are added outright, as their snapshots are of the same runs."""
        sampling, discretisation = 0.0, 0.0
        for item, influence in zip(self._evidence, self._influence(slope), strict=True):
            bands = item.bands
            projected = bands.map(lambda v, w=influence: (w * v).sum(axis=(-2, -1)))  # type: ignore[misc]
            poisson = math.sqrt((influence**2 * bands.mean).sum() / bands.replicates)
            spread = 0.0 if item.sampling.independent else np.nan_to_num(projected.spread)
            sampling += max(bands.inflation * poisson, float(spread))
            discretisation += float(projected.error)
        return math.hypot(sampling, discretisation)

    def _p(self, suspect: Suspect, change: float, shift: np.ndarray) -> float:
        bins, items = self._binning.bins, []

        def moved(pair: Paired, by: np.ndarray) -> Paired:
            return replace(pair, expected=pair.expected + by)

        for item, own in zip(self._evidence, shift, strict=True):
            regions = moved(item.regions, bins.regions.sum_coarse(own))
            bands, sampling = moved(item.bands, bins.bands.sum_coarse(own)), item.sampling
            if suspect.name == _COUNT:
                sampling = sampling.with_count(self._fitted_count(suspect.value * math.exp(change)))
                by = sampling.count / (suspect.value * math.exp(change))
                regions, bands = (replace(p, expected=by * p.expected) for p in (regions, bands))
            items.append(item._replace(regions=regions, bands=bands, sampling=sampling, sizes=None))
        return run_tests(items, 0.0).p

    def _fitted_count(self, count: float) -> float:
        """A model that keeps its vesicles fits only with the very number that the files have."""
        if kinetics_of(self._model).is_open or not self._simulated.modes.any(axis=0).all():
            return count
        return float(self._evidence[0].bands.mean.sum())
