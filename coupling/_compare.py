"""Compare agents with the PDE."""

import json
import warnings

import numpy as np
import xarray as xr

from .. import agent
from ..agent._pieces import room
from ..agent._simulate import BYTES_A_RECORD, check_steps, seeded
from ..agent._tallies import part_starts
from ..model import STATES, InputError, Model, model_of
from ..model._measured import check_visible
from ..model._origin import Origin
from ..model._parallel import Workers, in_order
from ..model._placing import MARGIN
from ..model._record import described, new_result
from ..model._resources import cores, require_memory
from . import _tables
from ._closure import Crowded, Ensemble, crowded_model, event_model, same_mean_field
from ._counting import Bins
from ._evidence import Evidence, gather
from ._handover import draw_agents
from ._particles import compare_particles
from ._sampling import Sampling, sampling_for
from ._streaming import count_stream
from ._tests import run_tests
from ._verdict import Trial

# Settings that belong to one side only, or to the comparison, and so cannot be at odds.
_ONE_SIDED = ("cell.", "run.", "mesh.", "comparison.", "reduced.")


def compare(
    agents: xr.Dataset | Model,
    continuum: xr.Dataset,
    *,
    level: float | None = None,
    tolerance: float | None = None,
    visible: str = "all",
    margin: float = MARGIN,
    workers: Workers = None,
    progress: bool = False,
) -> xr.Dataset:
    """Judge whether an ensemble and a PDE solution agree, at the times that they share.

    The attributes `verdict` and `explanation` hold the answer. `level` and `tolerance` default
    to the agents' settings. Where the two sides' settings differ, the attribute `differences`
    lists them, and the data are judged as they are, as shares of the initial count. If they
    disagree and fusion is on, a second ensemble is simulated to see whether the closure is why.

    `agents` may also be a table from `formats.load_vesicles`, with or without states. Then only
    shares are compared, and `visible` and `margin` apply, as in `patterns.features`. Or it may be
    a model, whose ensemble is then counted as it is simulated, and so can be of any size.
    """
    kind = "model" if isinstance(agents, Model) else agents.attrs.get("kind")
    if kind not in ("agents", "vesicles", "model") or continuum.attrs.get("kind") != "continuum":
        raise InputError("compare takes a result of simulate first, then one of solve")
    if check_visible(visible) != "all" and kind != "vesicles":
        raise InputError("agents are compared in all their states; visible is for tables")
    if isinstance(agents, Model):
        agents = _unsimulated(agents)
    criteria = {"level": level, "tolerance": tolerance}
    model = model_of(continuum if kind == "vesicles" else agents).with_settings(
        {"comparison": {key: value for key, value in criteria.items() if value is not None}}
    )
    if kind == "vesicles":
        return compare_particles(agents, continuum, model, visible, margin)
    bins = Bins(continuum)
    evidence, sampling = _collect(bins, model, agents, continuum, workers, progress)
    times = tuple(item.time for item in evidence)
    tests = [run_tests(item, sampling) for item in evidence]
    trial = Trial(model, bins, sampling, [test for row in tests for test in row])
    crowded = None
    if trial.closure_in_question and same_mean_field(model, model_of(continuum)):
        again = event_model(model, sampling.replicates, times)
        crowded = _crowd(
            again, Origin.of(agents), model.run.engine, bins, continuum, workers, progress
        )
    budgets = {item.time: _tables.budget(item, sampling) for item in evidence}

    result = new_result(model, "comparison", times).assign_coords(
        state=[*STATES, "total"], test=[test.name for test in tests[0]]
    )
    result.attrs |= trial.verdict(budgets, crowded)._asdict() | {
        "replicates": sampling.replicates,
        "differences": json.dumps(_differences(model, agents, continuum)),
        "continuum_settings": continuum.attrs["settings"],
        "undershoot": float(continuum["undershoot"].max()),
    }
    result["p_value"] = described("time test", [[t.p for t in row] for row in tests], "p-value")
    result.update(_tables.counts(evidence, sampling, bins))
    result.update(_tables.budgets(evidence, sampling))
    result.update(_tables.curves(model, continuum, bins, times))
    result.update(_tables.sizes(evidence, sampling, continuum))
    if model.fusion.affinity > 0:
        result.update(_tables.closure(evidence, sampling, crowded))
    return result


def _unsimulated(model: Model) -> xr.Dataset:
    """Stands for an ensemble that is counted as it is made."""
    check_counted(model)
    return new_result(seeded(model), "agents", model.run.times)


def check_counted(model: Model) -> None:
    """Refuse, before any work, a run that cannot be done even as counts."""
    check_steps(model)
    at_once = 4 * cores() * part_starts(model).step * room(model) / model.vesicles.count
    require_memory(
        16 * model.run.replicates + BYTES_A_RECORD * len(model.run.times) * at_once,
        f"counting {model.run.replicates:,} replicates at {len(model.run.times):,} times",
        "ask for fewer run.times or run.replicates, or with fusion for fewer vesicles in a cell",
    )


def _collect(
    bins: Bins,
    model: Model,
    agents: xr.Dataset,
    continuum: xr.Dataset,
    workers: Workers,
    progress: bool,
) -> tuple[list[Evidence], Sampling]:
    """The evidence at each shared time."""
    sampling, (ours, theirs) = sampling_for(agents, continuum), _shared_times(agents, continuum).T
    if "x" in agents:
        frames = (agents.isel(time=i).load() for i in ours)
        tallies = list(in_order(lambda frame: bins.count(frame, sampling.group), frames, 2))
    else:
        streamed = count_stream(model, bins, sampling.group, workers, progress)
        tallies = [streamed[i] for i in ours]
    return [
        gather(bins, model, tally, continuum.isel(time=j), sampling.group, sampling.inflation)
        for tally, j in zip(tallies, theirs, strict=True)
    ], sampling


def _crowd(
    again: Model,
    origin: Origin,
    engine: str,
    bins: Bins,
    continuum: xr.Dataset,
    workers: Workers,
    progress: bool,
) -> Crowded | None:
    """`again` is the first ensemble's model with the event engine and another seed."""

    def run(settings: Model) -> Ensemble:
        if not origin.generation:
            result = _unsimulated(settings)
        elif origin.start_time in continuum["time"]:  # these must start where the agents did
            start = draw_agents(continuum.sel(time=[origin.start_time]), settings)
            result = agent.simulate(settings, start=start, workers=workers, progress=progress)
        else:
            raise InputError("the PDE has no field at the time when the agents started")
        evidence, sampling = _collect(bins, settings, result, continuum, workers, progress)
        return Ensemble({item.time: item for item in evidence}, sampling)

    # The fixed-step engine is too slow for the crowd, and its bias must not pass for a gap.
    try:
        return Crowded(run(crowded_model(again)), None if engine == "event" else run(again))
    except InputError as error:
        warnings.warn(f"the mean-field closure could not be checked: {error}", stacklevel=3)
        return None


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


def _differences(model: Model, agents: xr.Dataset, continuum: xr.Dataset) -> list[str]:
    pde_model = model_of(continuum)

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
