"""Compare agents with the PDE."""

import json

import numpy as np
import xarray as xr

from ..model import MODES, STATES, InputError, Model, model_of
from ..model._record import described, new_result
from ..model._states import MEMBRANE
from ._counting import Bins
from ._evidence import Evidence, Paired, gather
from ._internalization import n4_rate_equation, n4_steady
from ._sampling import Independent
from ._verdict import Budget, Test, judge

# Settings that belong to one side only, or to the comparison, and so cannot be at odds.
_ONE_SIDED = ("cell.", "run.", "mesh.", "comparison.", "reduced.")


def compare(
    agents: xr.Dataset,
    continuum: xr.Dataset,
    *,
    level: float | None = None,
    tolerance: float | None = None,
) -> xr.Dataset:
    """Judge whether an ensemble and a PDE solution agree, at the times that they share.

    The attributes `verdict` and `explanation` hold the answer. `level` and `tolerance` default
    to the agents' settings. Where the two sides' settings differ, the attribute `differences`
    lists them, and the data are judged as they are, as shares of the initial count.
    """
    for result, kind in ((agents, "agents"), (continuum, "continuum")):
        if result.attrs.get("kind") != kind:
            raise InputError("compare takes a result of simulate first, then one of solve")
    criteria = {"level": level, "tolerance": tolerance}
    model = model_of(agents).with_settings(
        {"comparison": {key: value for key, value in criteria.items() if value is not None}}
    )
    pde_model, bins = model_of(continuum), Bins(continuum)
    scale = model.vesicles.count / pde_model.vesicles.count
    sampling = Independent(model.vesicles.count, agents.sizes["replicate"])
    evidence = [
        gather(bins, agents.isel(time=i), continuum.isel(time=j), sampling.group, scale)
        for i, j in _shared_times(agents, continuum)
    ]
    tests = [_tests(item, sampling) for item in evidence]
    budgets = [_budget(item.regions, sampling) for item in evidence]
    times = tuple(item.time for item in evidence)

    result = new_result(model, "comparison", times).assign_coords(
        state=[*STATES, "total"], test=[test.name for test in tests[0]]
    )
    result.attrs |= judge(model, bins, sampling, tests, budgets)
    result.attrs |= {
        "replicates": sampling.replicates,
        "differences": json.dumps(_differences(model, pde_model, agents, continuum)),
        "continuum_settings": continuum.attrs["settings"],
        "undershoot": float(continuum["undershoot"].max()),
    }
    p_values = [[test.p for test in row] for row in tests]
    return result.assign(
        {
            "p_value": described("time test", p_values, "p-value"),
            "outside": described(
                "time", [item.outside for item in evidence], "agents off the mesh"
            ),
            **_budget_variables(budgets, evidence, sampling),
            **_side_by_side("count", "", [item.regions.totals() for item in evidence], sampling),
            **_side_by_side("region", "region", [item.regions for item in evidence], sampling),
            **_side_by_side("band", "band", [item.bands for item in evidence], sampling),
            **_places(bins),
            **_membrane_curves(model, continuum, scale, times),
        }
    )


def _shared_times(agents: xr.Dataset, continuum: xr.Dataset) -> np.ndarray:
    ours, theirs = agents["time"].values, continuum["time"].values
    pairs = np.argwhere(np.isclose(ours[:, None], theirs, rtol=1e-12, atol=0))
    if not len(pairs):
        raise InputError(
            f"the two results share no time: the agents have {_listed(ours)} s, "
            f"the PDE {_listed(theirs)} s"
        )
    return pairs


def _listed(times: np.ndarray) -> str:
    return ", ".join(f"{time:g}" for time in times[:8]) + (", …" if len(times) > 8 else "")


def _tests(evidence: Evidence, sampling: Independent) -> list[Test]:
    """Coarse views find a small shift of many vesicles; fine ones, a large shift of few."""
    totals = evidence.regions.totals()
    views = {f"{name} count": totals.row(mode) for mode, name in enumerate(MODES)}
    views |= {"bands": evidence.bands, "regions": evidence.regions}
    return [Test(name, evidence, pair, sampling.p_value(pair)) for name, pair in views.items()]


def _variation(pair: Paired, sampling: Independent) -> np.ndarray:
    """Difference, sampling and discretisation, each as a total variation for every row."""
    parts = pair.mean - pair.expected, sampling.mean_deviation(pair), pair.error
    return np.abs(parts).sum(axis=-1) / (2 * sampling.count)


def _budget(regions: Paired, sampling: Independent) -> Budget:
    return Budget(*_variation(regions, sampling).sum(axis=1).tolist())


def _budget_variables(
    budgets: list[Budget], evidence: list[Evidence], sampling: Independent
) -> dict[str, xr.Variable]:
    by_state = np.array([_variation(item.regions.by_state(), sampling) for item in evidence])
    variables = {}
    for k, name in enumerate(Budget._fields):
        meaning = f"{name}, as total variation over regions"
        variables[name] = described("time", np.array(budgets)[:, k], f"{meaning} and modes")
        variables[f"state_{name}"] = described("time state", by_state[:, k], meaning)
    return variables


def _side_by_side(
    name: str, place: str, pairs: list[Paired], sampling: Independent
) -> dict[str, xr.Variable]:
    pairs = [pair.by_state() for pair in pairs]
    columns = {
        f"agent_{name}": ("the agents' mean", [pair.mean for pair in pairs]),
        f"agent_{name}_error": ("its standard error", [sampling.standard_error(p) for p in pairs]),
        f"pde_{name}": ("the PDE's expected count", [pair.expected for pair in pairs]),
        f"pde_{name}_error": ("its discretisation error", [np.abs(p.error) for p in pairs]),
        f"{name}_residual": (
            "agents less PDE, in units of both errors together",
            [pair.residual(sampling.scatter(pair)) for pair in pairs],
        ),
    }
    return {
        key: described(f"time state {place}", values if place else np.array(values)[..., 0], text)
        for key, (text, values) in columns.items()
    }


def _places(bins: Bins) -> dict[str, xr.Variable]:
    regions, bands = bins.regions, bins.bands
    return {
        "region_x": described("region", regions.centre.real, "centre of the region's square", "um"),
        "region_y": described("region", regions.centre.imag, "centre of the region's square", "um"),
        "region_area": described("region", regions.area, "area", "um2"),
        "band_distance": described("band", bands.centre, "distance from the MTOC", "um"),
        "band_area": described("band", bands.area, "area", "um2"),
    }


def _membrane_curves(
    model: Model, continuum: xr.Dataset, scale: float, times: tuple[float, ...]
) -> dict[str, xr.Variable]:
    steps = continuum["step_time"].values
    pde = scale * continuum["step_count"].values[:, STATES.index(MODES[MEMBRANE])]
    return {
        "step_time": described("step_time", steps, "time of every PDE step", "s"),
        "pde_n4_curve": described("step_time", pde, "N4 from the PDE"),
        "eq8_n4": described("time", n4_rate_equation(model, times), "N4 from eq. 8"),
        "eq9_n4": described("", n4_steady(model), "steady N4 from eq. 9"),
    }


def _differences(
    model: Model, pde_model: Model, agents: xr.Dataset, continuum: xr.Dataset
) -> list[str]:
    def flat(side: Model) -> dict[str, object]:
        nested = side.settings() | {"rates": side.effective_rates.as_dict()}
        return {f"{name}.{key}": v for name, keys in nested.items() for key, v in keys.items()}

    ours, theirs = flat(model), flat(pde_model)
    found = [
        f"{key}: {ours[key]} for the agents, {theirs[key]} for the PDE"
        for key in ours
        if not key.startswith(_ONE_SIDED) and ours[key] != theirs[key]
    ]
    if model.cell != pde_model.cell:
        found.append("cell: the outlines or the MTOC differ")
    if not np.array_equal(agents["time"], continuum["time"]):
        listed = [_listed(side["time"].values) for side in (agents, continuum)]
        found.append(f"run.times: {listed[0]} for the agents, {listed[1]} for the PDE")
    return found
