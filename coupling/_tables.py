"""The evidence as the variables of a comparison."""

import numpy as np
import xarray as xr

from ..model import STATES, Model
from ..model._record import described
from ._closure import CROWDING, Crowded, Gap, closure_error
from ._counting import Bins
from ._evidence import Evidence, Paired
from ._internalization import n4_rate_equation, n4_steady
from ._sampling import ReplicateSampling, Sampling
from ._verdict import Budget

Variables = dict[str, xr.Variable]


def variation(pair: Paired, sampling: Sampling) -> np.ndarray:
    """Difference, sampling and discretisation, each as a total variation for every row."""
    parts = pair.mean - pair.expected, sampling.mean_deviation(pair), pair.error
    return np.abs(parts).sum(axis=-1) / (2 * sampling.count)


def budget(evidence: Evidence, sampling: Sampling) -> Budget:
    """Over regions and modes, with the vesicles that fusion has removed as one more bin."""
    parts = variation(evidence.regions, sampling).sum(axis=1)
    if isinstance(sampling, ReplicateSampling):
        parts += variation(evidence.number(sampling.count), sampling).sum(axis=1)
    return Budget(*parts.tolist())


def budgets(evidence: list[Evidence], sampling: Sampling) -> Variables:
    return budget_variables(
        [budget(item, sampling) for item in evidence],
        [variation(item.regions.by_state(), sampling) for item in evidence],
    )


def budget_variables(totals: list[Budget], states: list[np.ndarray]) -> Variables:
    whole, by_state = np.array(totals), np.array(states)
    variables = {}
    for k, name in enumerate(Budget._fields):
        meaning = f"{name}, as total variation over regions"
        variables[name] = described("time", whole[:, k], f"{meaning} and modes")
        variables[f"state_{name}"] = described("time state", by_state[:, k], meaning)
    return variables


def side_by_side(name: str, dims: str, pairs: list[Paired], sampling: Sampling) -> Variables:
    """`dims` names the pairs' rows and places; a dash stands for an axis of length 1."""
    columns = {
        f"agent_{name}": ("the agents' mean", [pair.mean for pair in pairs]),
        f"agent_{name}_error": ("its standard error", [sampling.standard_error(p) for p in pairs]),
        f"pde_{name}": ("the PDE's value", [pair.expected for pair in pairs]),
        f"pde_{name}_error": ("its discretisation error", [np.abs(p.error) for p in pairs]),
        f"{name}_residual": (
            "agents less PDE, in units of both errors together",
            [pair.residual(sampling.scatter(pair)) for pair in pairs],
        ),
    }
    single = tuple(k for k, dim in enumerate(dims.split(), 1) if dim == "-")
    return {
        key: described(f"time {dims.replace('-', '')}", np.squeeze(values, single), text)
        for key, (text, values) in columns.items()
    }


def counts(evidence: list[Evidence], sampling: Sampling, bins: Bins) -> Variables:
    by_region = [item.regions.by_state() for item in evidence]
    return {
        **side_by_side("count", "state -", [pair.totals() for pair in by_region], sampling),
        **side_by_side("region", "state region", by_region, sampling),
        **side_by_side("band", "state band", [e.bands.by_state() for e in evidence], sampling),
        "outside": described("time", [item.outside for item in evidence], "agents off the mesh"),
        **places(bins),
    }


def places(bins: Bins) -> Variables:
    regions, bands, square = bins.regions, bins.bands, "centre of the region's square"
    return {
        "region_x": described("region", regions.centre.real, square, "um"),
        "region_y": described("region", regions.centre.imag, square, "um"),
        "region_area": described("region", regions.area, "area", "um2"),
        "band_distance": described("band", bands.centre, "distance from the MTOC", "um"),
        "band_area": described("band", bands.area, "area", "um2"),
    }


def sizes(evidence: list[Evidence], sampling: Sampling, continuum: xr.Dataset) -> Variables:
    found = [item.sizes for item in evidence if item.sizes]
    if not found:
        return {}
    mass = [item.mass.with_total() for item in found]
    return {
        **side_by_side("mass", "state -", [pair.totals() for pair in mass], sampling),
        **side_by_side("band_mass", "state band", mass, sampling),
        **side_by_side("size_count", "- size_class", [item.classes for item in found], sampling),
        **side_by_side("mu", "- -", [item.mu for item in found], sampling),
        **side_by_side("sigma", "- -", [item.sigma for item in found], sampling),
        "size_class": described("size_class", continuum["coarse_size_class"].values, "size"),
        "pde_mu_curve": described("step_time", continuum["step_mu"].values, "mean of ln size"),
        "pde_sigma_curve": described("step_time", continuum["step_sigma"].values, "its deviation"),
    }


def curves(model: Model, continuum: xr.Dataset, bins: Bins, times: tuple[float, ...]) -> Variables:
    steps = continuum["step_time"].values
    pde = continuum["step_count"].values * model.vesicles.count / bins.initial_count
    bound = pde[:, STATES.index("membrane")]

    def eq8(at: np.ndarray) -> np.ndarray:
        return n4_rate_equation(model, at - steps[0], initial=bound[0])

    return {
        "step_time": described("step_time", steps, "time of every PDE step", "s"),
        "pde_n4_curve": described("step_time", bound, "N4 from the PDE"),
        "pde_number_curve": described("step_time", pde.sum(axis=1), "all vesicles in the PDE"),
        "eq8_n4_curve": described("step_time", eq8(steps), "N4 from eq. 8"),
        "eq8_n4": described("time", eq8(np.array(times)), "N4 from eq. 8"),
        "eq9_n4": described("", n4_steady(model), "steady N4 from eq. 9"),
    }


def closure(evidence: list[Evidence], sampling: Sampling, crowded: Crowded | None) -> Variables:
    def with_errors(name: str, gaps: list[Gap], meaning: str) -> Variables:
        values, errors = np.array(gaps).T
        return {
            name: described("time", values, meaning),
            f"{name}_error": described("time", errors, "its standard error"),
        }

    gaps = [closure_error(item, sampling.count) for item in evidence]
    variables = with_errors("closure", gaps, "the gap, as total variation over bands and modes")
    if crowded:
        others = [crowded.ensemble.evidence[item.time] for item in evidence]
        gaps = [
            closure_error(a, crowded.ensemble.sampling.count, b)
            for a, b in zip(others, evidence, strict=True)
        ]
        numbers = [other.bands.totals().by_state().row(-1) for other in others]
        scaled = [Gap(n.mean.item() / CROWDING, n.spread.item() / CROWDING) for n in numbers]
        variables |= with_errors("crowded_closure", gaps, "the same with ten times the vesicles")
        variables |= with_errors("crowded_number", scaled, "a tenth of that ensemble's vesicles")
    return variables
