"""Step 2 of a comparison: count the vesicles, and sum the PDE, in the same bins."""

import math
from dataclasses import replace

import numpy as np
import xarray as xr

from ...base.errors import InputError
from ...base.names import listed_times
from ...base.threads import Workers, in_order
from ...continuum.transient import Transient
from ...model import Model, model_of
from ...model.kinetics import kinetics_of
from ...model.origin import continued
from ...model.results import error_of_sums
from ..measured import grouped, visible_modes
from ..statistics.pair_correlation import PairPlan
from ..statistics.paired import Paired
from ..statistics.sampling import Sampling, by_replicate, sampling_for
from ._evidence import Evidence, Rows, SizeEvidence
from ._reading import Observed
from ._simulated import Sampled, Simulated
from ._streaming import Counted, count_stream
from .bins import BinCounts, MeshBins, Partition, into_classes

_FEWEST_SIZES = 50
_FIELD_BIAS = 0.005  # of a field: what the agents' own mesh and steps may leave in its mean
_NEVER = 1e-3  # vesicles in all replicates
_UNSEEN = 1e-3  # a lag is passed over if (lag / time)² times the particles is less


class Binning:
    """The bins of one PDE result, and the workers for agents that are still to be simulated."""

    def __init__(self, continuum: xr.Dataset, workers: Workers, progress: bool) -> None:
        self.continuum, self.workers, self.progress = continuum, workers, progress
        self.bins = MeshBins(continuum)

    def evidence(self, observed: Observed) -> list[Evidence]:
        """The evidence at each time that the two sides share."""
        model, vesicles, table, scale, simulated = observed
        if simulated:
            return [self._of_simulated(sample, simulated) for sample in simulated.samples]
        if table:
            runs = len(np.unique(vesicles["run"].values))
            return [
                self._of_table(vesicles.isel(vesicle=rows), time, runs, table.visible, model)
                for (time,), rows in sorted(grouped(vesicles, "time").items())
            ]
        sampling = sampling_for(vesicles, self.continuum)
        ours, theirs = _shared_times(vesicles, self.continuum).T
        kinetics, plan, group = kinetics_of(model), None, sampling.group
        if kinetics.interacts:
            plan = PairPlan(model, sampling.replicates, vesicles.sizes["time"])
        if "x" in vesicles:
            frames = (vesicles.isel(time=i).load() for i in ours)
            kept = list(in_order(lambda frame: self._count(frame, group, plan), frames, 2))
        else:
            streamed = count_stream(model, self.bins, group, plan, self.workers, self.progress)
            kept = [streamed[i] for i in ours]
        frames = (self.continuum.isel(time=j) for j in theirs)
        return [
            self._of_agents(own.counts, frame, sampling, model, scale)._replace(
                keeps_number=kinetics.interacts and not model.fusion.active,
                fields=_field_means(own.fields, frame, sampling, model, scale),
                for_pairs=(plan, own.for_pairs) if plan and plan.pairs else None,
            )
            for own, frame in zip(kept, frames, strict=True)
        ]

    def _count(self, frame: xr.Dataset, group: np.ndarray, plan: PairPlan | None) -> Counted:
        means = frame["field_mean"].values if "field_mean" in frame else np.empty((len(group), 0))
        found = Counted(self.bins.count(frame, group), np.zeros((group[-1] + 1, len(means.T))), [])
        np.add.at(found.fields, group, means)
        if plan:
            x, y, mode = (frame[name].values[: plan.replicates] for name in ("x", "y", "mode"))
            columns = x, y, mode, *np.indices(x.shape)
            found.for_pairs.append(plan.thinned(*(column.ravel() for column in columns)))
        return found

    def _of_agents(
        self, counts: BinCounts, field: xr.Dataset, sampling: Sampling, model: Model, scale: float
    ) -> Evidence:
        """Pair one time of each side, with the PDE scaled to the agents' initial count."""
        bins, members, inflation = self.bins, np.bincount(sampling.group), sampling.inflation
        kinetics = kinetics_of(model)

        def pair(counted: np.ndarray, fine: np.ndarray, coarse: np.ndarray) -> Paired:
            error = scale * (fine - coarse)
            return Paired(counted, members, scale * fine, error, inflation=inflation)

        fine, coarse = field["mode_count"].values, field["coarse_count"].values
        regions = pair(counts.regions, bins.regions.sum(fine), bins.regions.sum_coarse(coarse))
        bands = pair(counts.bands, bins.bands.sum(fine), bins.bands.sum_coarse(coarse))
        sizes = None
        if model.fusion.active and "mass" in field:
            mass = pair(
                kinetics.sum_into_states(counts.mass, axis=1),
                bins.bands.sum(field["mass"].values),
                bins.bands.sum_coarse(field["coarse_mass"].values),
            )
            # Mass comes in lumps: a typical unit of it sits in a vesicle of size e^(μ + 3σ²/2).
            lump = math.exp(float(field["mu"] + 1.5 * field["sigma"] ** 2))
            by_class = into_classes(
                *(field[name].values for name in ("coarse_size_class", "size_class", "size_count"))
            )
            coarse = field["coarse_size_count"].values
            moments = _log_moments(counts.moments, members, field, "")
            if "internal_mu" in field:
                inside = counts.moments[:, kinetics.is_internal]
                moments |= _log_moments(inside, members, field, "internal_")
            sizes = SizeEvidence(
                replace(mass, unit=lump),
                pair(counts.classes[:, None], by_class[None], coarse[None]),
                {name: replace(m, inflation=inflation) for name, m in moments.items()},
            )
        rows = Rows(kinetics.modes, kinetics.state_of_mode, kinetics.states)
        reference = max(model.vesicles.count, bool(kinetics.sources) * bands.expected.sum()) or 1.0
        counted = regions, bands, reference, kinetics.is_open, int(counts.outside.sum())

        error_in = error_of_sums(field)

        def stated_error(modes: np.ndarray) -> float:
            return scale * float(error_in(modes))

        return Evidence(float(field["time"]), rows, sampling, *counted, sizes, None, stated_error)

    def _of_simulated(self, sample: Sampled, simulated: Simulated) -> Evidence:
        """Pair one time as for agents, in the kinds of vesicle that the files tell apart."""
        sampling, field = simulated.sampling, _field_at(self.continuum, sample)
        counts = self.bins.empty_counts(sampling.group[-1] + 1)
        self.bins.add(counts, sample.vesicles._replace(group=sampling.group[sample.vesicles.group]))
        if not simulated.has_sizes:
            field = field.drop_vars("mass", errors="ignore")
        scale = simulated.pde_scale * sample.kept_share
        found = self._of_agents(counts, field, sampling, simulated.model, scale)
        return in_kinds_of(simulated, found)._replace(
            outside=found.outside + sample.strays * sample.too_many_strays
        )

    def _of_table(
        self, table: xr.Dataset, time: float, runs: int, visible: str, model: Model
    ) -> Evidence:
        """Pair one time of each side, with the PDE scaled to the table's count."""
        kind = by_replicate(model) or Sampling
        sampling, field = kind(table.sizes["vesicle"] / runs, runs), self.continuum.sel(time=time)
        kinetics = kinetics_of(model)
        names, seen = kinetics.states, visible_modes(kinetics, visible)[:-1, None]
        fine, coarse = (
            kinetics.sum_into_states(field[name].values * seen, axis=0)
            for name in ("mode_count", "coarse_count")
        )
        if (number := float(fine.sum())) <= 1e-9:
            raise InputError(f"the PDE has no visible vesicles at {time:g} s")
        group, members = sampling.group[table["run"].values], np.bincount(sampling.group)
        if "state" in table:
            rows, row = Rows(names, np.arange(len(names)), names), table["state"].values
        else:
            rows, row = Rows(("total",), np.empty(0, int), ()), 0 * group
            fine, coarse = fine.sum(axis=0)[None], coarse.sum(axis=0)[None]
        element = self.bins.mesh.locate(table["x"].values, table["y"].values)

        def pair(places: Partition) -> Paired:
            counted = np.zeros((len(members), len(fine), len(places.area)))
            np.add.at(counted, (group, row, places.of_element[element]), 1)
            shares, count = places.sum(fine) / fine.sum(), sampling.count
            # Only the shares are compared, so a replicate's own total is no part of the scatter.
            counted -= np.multiply.outer(counted.sum(axis=(1, 2)) - count * members, shares)
            error = count * (shares - places.sum_coarse(coarse) / coarse.sum())
            return Paired(counted, members, count * shares, error)

        regions, bands = pair(self.bins.regions), pair(self.bins.bands)
        return Evidence(
            time, rows, sampling, regions, bands, sampling.count, unscaled_pde_number=number
        )


def in_kinds_of(simulated: Simulated, evidence: Evidence) -> Evidence:
    """Sum the modes that a simulator's files do not tell apart, and drop those that they lack.

    Its particles could be lost in any model, so their number is always tested.
    """
    regions, bands = (
        pair.map(lambda values: simulated.modes @ values)
        for pair in (evidence.regions, evidence.bands)
    )
    sizes = evidence.sizes if simulated.has_sizes else None
    by_mode = evidence.stated_error
    return evidence._replace(
        rows=simulated.rows,
        regions=regions,
        bands=bands,
        is_open=True,
        sizes=sizes,
        stated_error=by_mode and (lambda kinds: by_mode(simulated.modes[kinds].any(axis=0))),
    )


def _shared_times(agents: xr.Dataset, continuum: xr.Dataset) -> np.ndarray:
    ours, theirs = agents["time"].values, continuum["time"].values
    pairs = np.argwhere(np.isclose(ours[:, None], theirs, rtol=1e-12, atol=0))
    if not len(pairs):
        raise InputError(
            f"the two results share no time: the agents have {listed_times(ours)} s, "
            f"the PDE {listed_times(theirs)} s"
        )
    return pairs


def _field_means(
    sums: np.ndarray, frame: xr.Dataset, sampling: Sampling, model: Model, scale: float
) -> dict[str, Paired]:
    """The fields that both sides have. `sums` is by group, and by the fields of `model`."""
    if not sums.size or "field_mean" not in frame:
        return {}
    found, members = {}, np.bincount(sampling.group)
    for name, own in zip(model.fields, sums.T, strict=True):
        if name not in frame["field"]:
            continue
        pde, mean = frame.sel(field=name), own.sum() / sampling.replicates
        expected, stated = (float(pde[key]) for key in ("field_mean", "field_mean_error"))
        magnitude = float(np.average(np.abs(pde["field_value"]), weights=pde["element_area"]))
        # Replicates that lack some of the rare vesicles behind a field lack their variance too.
        share = 1 / (_fewest_felt(model, frame, scale, sampling.replicates) * sampling.replicates)
        lacking = share * abs(expected) * min(abs(expected), abs(mean - expected))
        found[name] = Paired(
            own.reshape(-1, 1, 1),
            members,
            np.full((1, 1), expected),
            np.full((1, 1), stated + (_FIELD_BIAS + (model.run.tolerance or 0)) * magnitude),
            unit=0.0,
            least_spread=max(math.sqrt(lacking), 1e-9 * abs(mean), 1e-100),
            inflation=sampling.inflation,
            stated=np.full((1, 1), stated),
        )
    return found


def _fewest_felt(model: Model, frame: xr.Dataset, scale: float, replicates: int) -> float:
    """The PDE's most vesicles until now, of the rarest state that drives a field; or infinity."""
    kinetics = kinetics_of(model)
    own, until_now = kinetics.interactions, frame["step_time"] <= frame["time"] * (1 + 1e-9)
    most = scale * frame["step_count"].values[until_now.values].max(axis=0, initial=0)
    felt = {felt for one in own.fields for felt in one.change.felt if felt.kind != "field"}
    counts = [most[np.unique(kinetics.state_of_mode[own.modes_of(one)])].sum() for one in felt]
    seen = [count for count in counts if count * replicates > _NEVER]
    return min(seen) if seen else max(counts, default=0.0) or math.inf


def _log_moments(
    sums: np.ndarray, members: np.ndarray, field: xr.Dataset, prefix: str
) -> dict[str, Paired]:
    """μ and σ over these modes' vesicles in all replicates, which is what the PDE predicts.

    Both are ratios of sums, so each group's part in them is taken to first order.
    """
    number, logs, squares = sums.sum(axis=1).T
    names = f"{prefix}mu", f"{prefix}sigma"
    if (total := number.sum()) < _FEWEST_SIZES:  # so few say nothing, and their errors are wide
        total, known = max(total, 1), 2 * float(field[names[1]])
    else:
        known = 0.0
    mu = logs.sum() / total if number.any() else float(field[names[0]])
    centred = squares - 2 * mu * logs + mu**2 * number
    sigma = math.sqrt(max(centred.sum() / total, 0))
    influence = logs - mu * number, (centred - sigma**2 * number) / (2 * max(sigma, 1e-3))
    return {
        name: Paired(
            (value * members + part * members.sum() / total).reshape(-1, 1, 1),
            members,
            field[name].values.reshape(1, 1),
            (field[name] - field[f"coarse_{name}"]).values.reshape(1, 1),
            stated=field[f"{name}_error"].values.reshape(1, 1) if "mu_error" in field else None,
            unit=0.0,
            # From equal sizes, one fusion more or less moves σ by about twice this.
            least_spread=max(0.35, known) / math.sqrt(total),
        )
        for name, value, part in zip(names, (mu, sigma), influence, strict=True)
    }


def _field_at(continuum: xr.Dataset, sample: Sampled) -> xr.Dataset:
    """Return the PDE at the snapshots' own time, by short steps from the time that it holds.

    The equations cannot be run backward, so an earlier time lies on the parabola through two steps.
    """
    field, lag = continuum.sel(time=sample.time), sample.lag
    if not lag or (lag / sample.time) ** 2 * len(sample.vesicles.x) < _UNSEEN:
        return field
    weights = np.array([-1.0, 1.0] if lag > 0 else [2.0, -3.0, 1.0])
    times = sample.time + abs(lag) * np.arange(1, len(weights))
    model = model_of(continuum).with_settings({"run.times": times, "mesh.steps": 2})
    start = continuum.sel(time=[sample.time])
    later = Transient(*continued(model, start, "continuum"), start).result_like(continuum)
    moved = {
        name: field[name] + np.tensordot(weights, values.values, 1)
        for name, values in later.data_vars.items()
        if name in field
        and values.dims[:1] == ("time",)
        and values.shape[1:] == field[name].shape
        and not str(name).endswith("_error")
    }
    return field.assign(moved)
