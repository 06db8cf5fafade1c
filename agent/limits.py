"""Refuse, before any work, agents that would take too much memory or time."""

import numpy as np

from ..base.errors import InputError
from ..base.limits import cores, require_memory
from ..model import Model
from ..model.kinetics import kinetics_of
from ..model.motion import motion_of
from ..model.profiles import check_scheme_fits
from ._world import world_of
from .blocks import numbered_vesicles, slots_per_replicate
from .formulas.tables import NO_SHEET
from .interacting.blocks import runs_in_batches
from .interacting.limits import check_interactions, least_steps_a_second
from .motion.absorbing import NEAR_WALL_STEP
from .slices import slice_starts

BYTES_A_RECORD = 40  # 27 stored, and room to write and compare them
_MAX_STEPS_A_VESICLE = 1e8


def check_agents(model: Model) -> None:
    """Refuse, before any work, a run that cannot be done."""
    check_steps(model, keeps_fields=True)
    require_memory_for_slots(model, slots_per_replicate(model))


def check_steps(model: Model, keeps_fields: bool = False) -> None:
    """Refuse a scheme that does not fit, too long a time step, or a run of too many steps."""
    check_scheme_fits(model)
    if runs_in_batches(model):
        check_interactions(model, keeps_fields)
    run, kinetics = model.run, kinetics_of(model)
    # Formulas are thinned against bounds, and to build those is to find what the agents refuse.
    fastest = (kinetics.fastest_exits if kinetics.is_plain else world_of(model).total_rates).max()
    if run.engine == "fixed-step" and fastest * run.time_step > 1:
        raise InputError(
            f"run.time_step must be at most {1 / fastest:.3g} s at these rates: "
            "eq. 11 needs the probabilities of one step to sum to 1 or less"
            + ("" if kinetics.is_plain else ", at any place, time and size that may occur")
        )
    steps = run.times[-1] * steps_a_second(model)
    if steps > _MAX_STEPS_A_VESICLE:
        raise InputError(
            f"one vesicle could take {steps:.1e} steps, and the limit is "
            f"{_MAX_STEPS_A_VESICLE:.0e}; shorten run.times, or check the rates and the diffusion"
        )


def steps_a_second(model: Model) -> float:
    """Estimate, on the high side, the steps that one vesicle takes in a simulated second."""
    run, kinetics, motion = model.run, kinetics_of(model), motion_of(model)
    pace = 1 / run.time_step if run.engine == "fixed-step" else kinetics.fastest_exits.max()
    if not kinetics.is_plain:
        events, steps = _usual_paces(model)
        pace = (pace if run.engine == "fixed-step" else events) + steps
    pace += least_steps_a_second(model) if kinetics.interacts else 0.0
    # Drift costs steps only where a mode also diffuses, or walls can turn it to and fro.
    in_steps = (motion.diffusion > 0) | (motion.rule >= 0).any(axis=1)
    moving = 32 * motion.diffusion + in_steps * abs(motion.speed) / NEAR_WALL_STEP
    return float(pace + moving.max())


def _usual_paces(model: Model) -> tuple[float, float]:
    """The chances of a transition, and the steps that formulas need, in an average second.

    A peak that is narrow in place or in time counts only for its share.
    """
    world = world_of(model)
    formulas, sizes = world.formulas, model.vesicles
    assert formulas is not None
    shares = np.diff(world.epoch_ends.clip(max=model.run.times[-1]), prepend=0)
    shares = (shares + 1e-300) / (shares + 1e-300).sum()
    rates = world.total_rates.reshape(len(shares), -1, formulas.levels, len(world.modes))
    usual = sizes.size_mu + 2 * sizes.size_sigma * np.array([-1, 1]) - formulas.least_log_size
    first, last = (usual * formulas.classes_per_log).astype(int).clip(0, rates.shape[1] - 1)
    by_level = np.tensordot(shares, rates[:, first : last + 1].max(axis=1), 1)
    events, steps = np.zeros((2, len(world.modes)))
    for mode, course in enumerate(formulas.courses):
        levels = 0 if course["level"] == NO_SHEET else formulas.terrain.coarse[course["level"]]
        events[mode] = by_level[np.int64(levels), mode].mean()
        steps[mode] = course["pace"] + shares @ (1 / formulas.longest[:, mode])
    return events.max(), steps.max()


def require_memory_for_slots(model: Model, places: int) -> None:
    """Refuse a run whose snapshots, at `places` vesicles a replicate, do not fit in memory."""
    run = model.run
    require_memory(
        BYTES_A_RECORD * run.replicates * len(run.times) * places,
        f"{run.replicates:,} replicates of {places:,} vesicles at {len(run.times):,} times",
        "lower run.replicates or vesicles.count, ask for fewer run.times, or keep only counts (run "
        "--counts, or sweep)",
    )


def check_counted(model: Model) -> None:
    """Refuse, before any work, a run that cannot be done even as counts."""
    check_steps(model)
    at_once = (
        4
        * cores()
        * slice_starts(model).step
        * slots_per_replicate(model)
        / numbered_vesicles(model)
    )
    require_memory(
        16 * model.run.replicates + BYTES_A_RECORD * len(model.run.times) * at_once,
        f"counting {model.run.replicates:,} replicates at {len(model.run.times):,} times",
        "ask for fewer run.times or run.replicates, or with fusion for fewer vesicles in a cell",
    )
