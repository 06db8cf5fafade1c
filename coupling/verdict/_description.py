"""Step 5 of a comparison: the verdict and its evidence as one xarray result."""

import json
from collections.abc import Callable
from dataclasses import asdict, astuple, fields

import numpy as np
import xarray as xr

from ...base.names import listed_times
from ...base.variables import data_variable
from ...geometry.placing import COUNTS
from ...model import STATES, Model, model_of
from ...model.keys import flattened
from ...model.kinetics import kinetics_of, written_out
from ...model.results import new_result
from .._internalization import n4_rate_equation, n4_steady
from ..statistics.paired import Paired
from ._budget import Budget, budget_of, variations
from ._closure import CROWDING, Crowded
from ._decision import Verdict
from ._evidence import Evidence, SizeEvidence
from ._explanation import explain
from ._gaps import Gap, closure_error
from ._reading import Observed
from .bins import MeshBins
from .tests import Tests

Variables = dict[str, xr.Variable]
# Settings that belong to one side only, or to the comparison, and so cannot be at odds.
_ONE_SIDED = ("cell.", "run.", "mesh.", "solver.", "comparison.", "reduced.", "fusion.closure")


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
    result.attrs |= {
        "verdict": verdict.verdict,
        "explanation": explain(verdict, observed, closure, continuum.attrs.get("shortfall")),
        "findings": json.dumps(asdict(verdict)),
        "p_value": verdict.p_value,
        "deciding_time": verdict.deciding_time,
        "replicates": evidence[0].sampling.replicates,
        "differences": json.dumps([] if table else _differences(observed, continuum)),
        "continuum_settings": continuum.attrs["settings"],
        "undershoot": float(continuum["undershoot"].max()),
        "pde_closure": closure,
        "compared": "shares" if observed.shares_only else "counts",
    }
    result.attrs |= {name: continuum.attrs[name] for name in {"shortfall"} & {*continuum.attrs}}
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
    if model.fusion.affinity > 0:
        result.update(_closure(evidence, crowded))
    return result


def _differences(observed: Observed, continuum: xr.Dataset) -> list[str]:
    model, agents, pde_model = observed.model, observed.vesicles, model_of(continuum)

    def flat(side: Model) -> dict[str, object]:
        if model.scheme or pde_model.scheme:  # the short form is written out, beside a scheme
            return flattened(written_out(side).settings())
        return flattened(side.settings() | {"rates": side.effective_rates.as_dict()})

    ours, theirs = flat(model), flat(pde_model)
    found = [
        f"{key}: {ours.get(key, 'none')} for the agents, {theirs.get(key, 'none')} for the PDE"
        for key in ours | theirs
        if not key.startswith(_ONE_SIDED) and ours.get(key) != theirs.get(key)
    ]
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
    if model.scheme or states != kinetics.states:
        return curves
    bound = pde[:, STATES.index("membrane")]

    def eq8(at: np.ndarray) -> np.ndarray:
        return n4_rate_equation(model, at - steps[0], initial=bound[0])

    return curves | {
        "pde_n4_curve": data_variable("step_time", bound, "N4 from the PDE"),
        "eq8_n4_curve": data_variable("step_time", eq8(steps), "N4 from eq. 8"),
        "eq8_n4": data_variable("time", eq8(np.array(times)), "N4 from eq. 8"),
        "eq9_n4": data_variable("", n4_steady(model), "steady N4 from eq. 9"),
    }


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
