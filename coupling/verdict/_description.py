"""Step 4 of a comparison: the verdict, explained, and its evidence as one xarray result."""

from collections.abc import Callable
from dataclasses import astuple, fields, replace

import numpy as np
import xarray as xr

from ...base.names import listed_times
from ...base.variables import data_variable
from ...geometry.placing import COUNTS
from ...model import Model, model_of
from ...model.keys import flattened
from ...model.kinetics import kinetics_of, simulated_settings, written_out
from ...model.results import images_of, new_result
from .._internalization import beside_eq8
from ..statistics.paired import Paired
from ._closure import CROWDING, Crowded, has_closure
from ._evidence import Evidence, SizeEvidence
from ._explanation import explain
from ._gaps import budget_of, closure_error, variations
from ._reading import Observed
from .bins import MeshBins
from .findings import Budget, Gap, Verdict
from .significance import Tests

Variables = dict[str, xr.Variable]
# Settings that belong to one side only, or to the comparison, and so cannot be at odds.
_ONE_SIDED = ("cell.", "run.", "mesh.", "solver.", "comparison.", "reduced.", "fusion.closure")
_FROM_THE_PDE = {"shortfall", "unstable"}


def describe(
    verdict: Verdict,
    observed: Observed,
    tests: Tests,
    crowded: Crowded | None,
    bins: MeshBins,
    continuum: xr.Dataset,
) -> xr.Dataset:
    """Lay out what `compare` returns."""
    model, table, evidence = observed.model, observed.table, tests.evidence
    times, closure = tuple(item.time for item in evidence), model_of(continuum).fusion.closure
    result = new_result(model, "comparison", times).assign_coords(
        state=[*evidence[0].rows.states, "total"], test=[test.name for test in tests.by_time[0]]
    )
    result = replace(
        verdict,
        explanation=explain(verdict, observed, closure, continuum.attrs.get("shortfall")),
        differences=() if table else tuple(_differences(observed, continuum)),
    ).attached_to(result)
    result.attrs |= {
        "replicates": evidence[0].sampling.replicates,
        "continuum_settings": continuum.attrs["settings"],
        "undershoot": float(continuum["undershoot"].max()),
        "pde_closure": closure,
        "compared": "shares" if observed.shares_only else "counts",
    }
    result.attrs |= {name: continuum.attrs[name] for name in _FROM_THE_PDE & {*continuum.attrs}}
    p_values = [[test.p for test in own] for own in tests.by_time]
    result["p_value"] = data_variable("time test", p_values, "p-value")
    result.update(_counts(evidence) | _places(bins) | _budgets(evidence))
    if table:
        result["placed"] = data_variable("place", table.placed, "vesicles of the table")
        result.attrs |= {"table": table.file, "notes": " ".join(table.notes)}
        result = result.assign_coords(place=list(COUNTS))
    if observed.shares_only:
        numbers = [item.unscaled_pde_number for item in evidence]
        return result.assign(
            pde_number=data_variable("time", numbers, "the PDE's own, before scaling")
        )
    result["outside"] = data_variable("time", [e.outside for e in evidence], "agents off the mesh")
    result.update(_curves(observed, continuum, times, evidence[0].rows.states))
    if evidence[0].sizes:
        result.update(_sizes(evidence, continuum))
    if has_closure(model):
        result.update(_closure(evidence, crowded))
    result.update(_fields(evidence) | _pair_correlation(evidence))
    return result


def _differences(observed: Observed, continuum: xr.Dataset) -> list[str]:
    model, agents, pde_model = observed.model, observed.vesicles, model_of(continuum)

    def flat(side: Model) -> dict[str, object]:
        """Two models that are written in different forms are both written out."""
        is_alike = model.settings().keys() == pde_model.settings().keys()
        return flattened(simulated_settings(side if is_alike else written_out(side)))

    ours, theirs = flat(model), flat(pde_model)
    found = [
        f"{key}: {ours.get(key, 'none')} for the agents, {theirs.get(key, 'none')} for the PDE"
        for key in ours | theirs
        if not key.startswith(_ONE_SIDED) and ours.get(key) != theirs.get(key)
    ]
    if images_of(model) != images_of(pde_model):
        found.append("images: their pixels or their places are not the same")
    if model.cell != pde_model.cell:
        found.append("cell: the outlines or the MTOC differ")
    if not np.array_equal(agents["time"], continuum["time"]):
        listed = [listed_times(side["time"].values) for side in (agents, continuum)]
        found.append(f"run.times: {listed[0]} for the agents, {listed[1]} for the PDE")
    return found


def _side_by_side(
    name: str, dims: str, evidence: list[Evidence], pick: Callable[[Evidence], Paired]
) -> Variables:
    """`dims` names the picked pairs' rows and places; a dash stands for an axis of length 1."""
    found = [(pick(item), item.sampling) for item in evidence]
    columns = {
        f"agent_{name}": ("the agents' mean", [pair.mean for pair, _ in found]),
        f"agent_{name}_error": ("its standard error", [s.standard_error(p) for p, s in found]),
        f"pde_{name}": ("the PDE's value", [pair.expected for pair, _ in found]),
        f"pde_{name}_error": ("its discretisation error", [p.bound for p, _ in found]),
        f"{name}_residual": (
            "agents less PDE, in units of both errors together",
            [pair.residual(sampling.scatter(pair)) for pair, sampling in found],
        ),
    }
    single = tuple(k for k, dim in enumerate(dims.split(), 1) if dim == "-")
    return {
        key: data_variable(f"time {dims.replace('-', '')}", np.squeeze(values, single), text)
        for key, (text, values) in columns.items()
    }


def _counts(evidence: list[Evidence]) -> Variables:
    by_state = evidence[0].rows.by_state
    return {
        **_side_by_side("count", "state -", evidence, lambda e: e.totals(by_state=True)),
        **_side_by_side("region", "state region", evidence, lambda e: by_state(e.regions)),
        **_side_by_side("band", "state band", evidence, lambda e: by_state(e.bands)),
    }


def _places(bins: MeshBins) -> Variables:
    regions, bands, square = bins.regions, bins.bands, "centre of the region's square"
    return {
        "region_x": data_variable("region", regions.centre.real, square, "um"),
        "region_y": data_variable("region", regions.centre.imag, square, "um"),
        "region_area": data_variable("region", regions.area, "area", "um2"),
        "band_distance": data_variable("band", bands.centre, "distance from the MTOC", "um"),
        "band_area": data_variable("band", bands.area, "area", "um2"),
    }


def _budgets(evidence: list[Evidence]) -> Variables:
    whole = np.array([astuple(budget_of(item)) for item in evidence])
    by_state = np.array([variations(e.rows.by_state(e.regions), e) for e in evidence])
    variables = {}
    for k, name in enumerate(entry.name for entry in fields(Budget)):
        meaning = f"{name}, as total variation over regions"
        variables[name] = data_variable("time", whole[:, k], f"{meaning} and modes")
        variables[f"state_{name}"] = data_variable("time state", by_state[:, k], meaning)
    return variables


def _sizes(evidence: list[Evidence], continuum: xr.Dataset) -> Variables:
    def sides(name: str, dims: str, pick: Callable[[SizeEvidence], Paired]) -> Variables:
        return _side_by_side(name, dims, evidence, lambda item: pick(item.sizes))  # type: ignore[arg-type]

    variables = {
        **sides("mass", "state -", lambda sizes: sizes.mass.with_total().totals()),
        **sides("band_mass", "state band", lambda sizes: sizes.mass.with_total()),
        **sides("size_count", "- size_class", lambda sizes: sizes.classes),
        "size_class": data_variable("size_class", continuum["coarse_size_class"].values, "size"),
    }
    for name in evidence[0].sizes.moments:  # type: ignore[union-attr]
        variables |= sides(name, "- -", lambda sizes, name=name: sizes.moments[name])  # type: ignore[misc]
        curve = continuum[f"step_{name}"]
        variables[f"pde_{name}_curve"] = data_variable("step_time", curve.values, curve.long_name)
    return variables


def _fields(evidence: list[Evidence]) -> Variables:
    if not (names := list(evidence[0].fields)):
        return {}
    each = [
        _side_by_side("field_mean", "- -", evidence, lambda e, name=name: e.fields[name])  # type: ignore[misc]
        for name in names
    ]
    return {"field": xr.Variable("field", names)} | {
        key: xr.Variable.concat([own[key] for own in each], "field").transpose("time", "field")
        for key in each[0]
    }


def _pair_correlation(evidence: list[Evidence]) -> Variables:
    if not (samples := [item.for_pairs for item in evidence if item.for_pairs]):
        return {}
    plan, dims = samples[0][0], "time pair separation"
    value, error = np.stack([plan.correlation(parts) for _, parts in samples], axis=1)
    meaning = "pairs in one replicate over pairs from two; 1 for independent vesicles"
    centres = (plan.edges[1:] + plan.edges[:-1]) / 2
    return {
        "pair": xr.Variable("pair", plan.names),
        "separation": data_variable("separation", centres, "middle of the bin", "um"),
        "separation_width": data_variable("separation", np.diff(plan.edges), "of the bin", "um"),
        "pair_correlation": data_variable(dims, value, meaning),
        "pair_correlation_error": data_variable(dims, error, "its standard error"),
    }


def _curves(
    observed: Observed, continuum: xr.Dataset, times: tuple[float, ...], states: tuple[str, ...]
) -> Variables:
    """The PDE's whole cell at every step and, for the paper's model, eqs. 8 and 9 beside it."""
    model, steps = observed.model, continuum["step_time"].values
    pde = continuum["step_count"].values * observed.pde_scale
    kinetics = kinetics_of(model)
    shown = [kinetics.states.index(name) for name in states]
    needed = np.isin(kinetics.state_of_mode, shown)
    if observed.simulated and not observed.simulated.modes[:, needed].any(axis=0).all():
        return {}  # the PDE keeps its curves by state, and the files hold only a part of one
    by_state = np.column_stack([pde[:, shown], pde[:, shown or slice(None)].sum(axis=1)])
    curves = {
        "step_time": data_variable("step_time", steps, "time of every PDE step", "s"),
        "pde_count_curve": data_variable("step_time state", by_state, "vesicles in the PDE"),
        "pde_number_curve": data_variable("step_time", by_state[:, -1], "all vesicles in the PDE"),
    }
    return curves | (beside_eq8(model, steps, pde, times) if states == kinetics.states else {})


def _closure(evidence: list[Evidence], crowded: Crowded | None) -> Variables:
    def with_errors(name: str, gaps: list[Gap], meaning: str) -> Variables:
        values, errors = np.array(gaps).T
        return {
            name: data_variable("time", values, meaning),
            f"{name}_error": data_variable("time", errors, "its standard error"),
        }

    gaps = [closure_error(item) for item in evidence]
    variables = with_errors("closure", gaps, "the gap, as total variation over bands and modes")
    if crowded:
        others = [crowded.evidence[item.time] for item in evidence]
        gaps = [closure_error(other, own) for other, own in zip(others, evidence, strict=True)]
        numbers = [other.bands.totals().with_total().row(-1) for other in others]
        scaled = [Gap(n.mean.item() / CROWDING, n.spread.item() / CROWDING) for n in numbers]
        variables |= with_errors("crowded_closure", gaps, "the same with ten times the vesicles")
        variables |= with_errors("crowded_number", scaled, "a tenth of that ensemble's vesicles")
    return variables
