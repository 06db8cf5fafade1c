"""First-passage times by the backward equation and by the agents, held against each other."""

import math
import warnings
from collections.abc import Iterator

import numpy as np
import xarray as xr

from ..agent.limits import check_steps, steps_a_second
from ..agent.passage import UNDER_WAY, first_passages
from ..base.errors import InputError
from ..base.limits import require_memory
from ..base.threads import Workers, check_workers
from ..continuum.limits import check_continuum, require_fast_engine
from ..continuum.passage import PassageOnMesh, long_enough, solve_passage
from ..continuum.solvers.refinement import accuracy_of, ever_finer, warn_of_shortfall
from ..continuum.solvers.rounds import Round
from ..model import Model
from ..model.kinetics import GONE, kinetics_of, warn_of_slips
from ..model.results import new_result
from ..model.seeds import seeded
from ..model.variants import NO_FUSION, modes_called, until_first, varies_for_ever
from ._passage_by_agents import by_agents_alone, followed, starting_in
from ._passage_result import is_near, lay_out

_MAX_STEPS = 3e10  # of all agents together, and a high estimate
_BYTES_AN_AGENT = 120


def passage(
    model: Model,
    to: str,
    *,
    from_state: str | None = None,
    until: float | None = None,
    workers: Workers = None,
    progress: bool = False,
) -> xr.Dataset:
    """Find the time until a vesicle first takes a state, by the backward equation and by agents.

    The clock starts at t = 0, with the vesicles as the model starts them. Those that a source
    supplies later are not timed. Where vesicles can be lost or trapped first, the mean is of those
    that arrive. Vesicles that interact are timed by the agents alone, in the whole model as it runs
    on, and the errors come from the replicates.

    Parameters
    ----------
    model
        A model without fusion or fission. It has `vesicles.count` × `run.replicates` agents, which
        always run on the event engine. `run.times` sets no limit. The PDE is refined to
        `solver.tolerance`, and further before a `disagree`.
    to
        The name of a state or a group, or "outside" for the time until a vesicle leaves the cell.
    from_state
        A state in which all vesicles start instead, uniformly in the cytosol or along its wall.
    until
        For how many s the agents are followed. By default it is until the PDE expects no more
        arrivals. Formulas that vary in time for ever are followed no longer by the PDE either.
    workers
        A number of threads for the agents, by default one a core, or an executor.
    progress
        Whether to show a progress bar on standard error.

    Returns
    -------
    xarray.Dataset
        By `way` ("pde", "agents"), each with its `_error`: the `chance` of arriving, `mean_time`
        and `deviation` in s, and `survival`, the share that has not yet arrived at each `time`.
        `mean_time_map` is by starting mode and element. `arrival_time` has each agent's, and
        `agents_by_fate` counts them all. The attribute `verdict` says whether the ways agree.
        If formulas vary for ever, the attribute `under_way` is the PDE's share that may yet arrive
        after `until`. Unless that is tiny, the chance, the mean and the deviation are NaN.
        With interactions the attribute `ways` is "agents": the PDE's figures are NaN, there are no
        maps, and the verdict is "inconclusive", since nothing is compared.

    Examples
    --------
    >>> from vesicula import coupling, formats
    >>> model = formats.load_model("baseline", {"run.replicates": 10, "mesh.size": 2})
    >>> found = coupling.passage(model, "free")
    >>> round(float(found["mean_time"].sel(way="pde")))  # 1 / ω(0|4)
    303
    """
    name, targets, timed = _timed_model(model := seeded(model), to, from_state, until)
    check_workers(workers)
    attrs = {"to": name, "from_state": from_state or ""}
    if kinetics_of(timed).interacts:
        agents, until = followed(timed, targets, until, workers, progress)
        return by_agents_alone(model, agents, until).assign_attrs(attrs, until=until)
    found = solve_passage(timed, targets, progress)
    end = found.fine.step_times[-1]
    mean = found.best.figures[1] if found.fine.is_decided else end
    until = _horizon(timed, end if varies_for_ever(timed) else until or end, mean)
    if "t" in kinetics_of(timed).variables:
        timed = timed.with_settings({"run.times": max(until, timed.run.times[-1])})
    agents = first_passages(timed, targets, until, workers, progress)
    is_cut_short = (agents.fate == UNDER_WAY).any() and (until < end or not found.coarse.is_whole)

    def judged(solves: Round[PassageOnMesh]) -> xr.Dataset:
        result = new_result(model, "passage", tuple(solves.fine.curve()[0]))
        result.attrs |= attrs | {"until": until}
        if varies_for_ever(timed):
            result.attrs["under_way"] = solves.fine.undecided
        return lay_out(result.assign_attrs(accuracy_of(solves)), solves, agents, bool(is_cut_short))

    result = judged(found)
    if result.attrs["verdict"] == "disagree":
        result = _after_refining(result, map(judged, ever_finer(found, progress)))
    warn_of_shortfall(result.attrs)
    return result


def _after_refining(result: xr.Dataset, finer: Iterator[xr.Dataset]) -> xr.Dataset:
    """Refine once, and then for as long as the PDE's error is a fair part of the difference."""
    words = " The limit on work allows no finer solve."
    for result in finer:
        words = " That holds after refining the PDE."
        if not (result.attrs["verdict"] == "disagree" and is_near(result)):
            break
    if result.attrs["verdict"] == "disagree" and is_near(result):
        result.attrs["verdict"] = "inconclusive"
        words = (
            " But the PDE's error is a fair part of it, so neither way can be blamed. To settle "
            "it, raise solver.max_work."
        )
    return result.assign_attrs(explanation=result.attrs["explanation"] + words)


def _timed_model(
    model: Model, to: str, from_state: str | None, until: float | None
) -> tuple[str, list[int], Model]:
    """Refuse what cannot be timed. Return the target's name and modes, and the model to run."""
    if model.fusion.active and kinetics_of(model).fuses.any():
        raise InputError(
            "a passage time follows one vesicle, and with fusion or fission a vesicle has no "
            "single history: it merges with others, or splits. Set "
            f"fusion.{'affinity' if model.fusion.kernel is None else 'kernel'} and "
            "fusion.fission to 0"
        )
    if until is not None and not 0 < until < math.inf:
        raise InputError(f"until must be a time above 0 s, not {until}")
    if not model.vesicles.count:
        raise InputError("the vesicles of the start are timed, so vesicles.count must be above 0")
    name, targets = modes_called(model, to, "the passage leads to")
    starts = None if from_state is None else modes_called(model, from_state, "it starts in")[1]
    if starts == [GONE]:
        raise InputError("the passage must start in a state, not outside")
    entries = kinetics_of(model)
    for modes in (targets, starts or []):
        if modes and not {*entries.directions_of(modes[0])} <= {*modes}:
            raise InputError(
                f"a passage cannot begin or end in the single direction {entries.modes[modes[0]]!r}"
                f"; name the whole state, {entries.entry_of_mode[modes[0]]!r}"
            )
    warn_of_slips(model)
    timed = model.with_settings(NO_FUSION | {"run.engine": "event"})
    if entries.interacts:  # those that have arrived still act on the others
        timed = starting_in(timed, starts)
    else:
        timed = until_first(timed, targets, starts).with_settings({"run.times": 1})
    kinetics = kinetics_of(timed)
    if set(np.flatnonzero(kinetics.start_shares)) <= set(targets):
        raise InputError(f"all vesicles start in {name!r}; name another start with --from")
    if not kinetics.reachable[targets].any():
        raise InputError(f"no transition or wall leads from the start to {name!r}")
    agents = model.vesicles.count * model.run.replicates
    require_memory(_BYTES_AN_AGENT * agents, f"timing {agents:,} agents", "lower run.replicates")
    if entries.interacts:
        return name, targets, timed
    require_fast_engine(timed, "a passage time")
    check_steps(timed)
    check_continuum(timed)
    check_continuum(timed := long_enough(timed, targets, until))
    return name, targets, timed


def _horizon(model: Model, wanted: float, mean: float) -> float:
    """The s for which the agents are followed: as wanted, unless that is too much work."""
    affordable = _MAX_STEPS / (model.vesicles.count * model.run.replicates)
    affordable /= max(steps_a_second(model), 1e-300)
    if min(wanted, mean) <= affordable:
        return float(wanted)
    warnings.warn(
        f"the passage takes {mean:.3g} s, and so many agents can be followed for {affordable:.3g} "
        "s only; lower run.replicates to follow them to the end",
        stacklevel=3,
    )
    return affordable
