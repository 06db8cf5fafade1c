"""Refuse, before any work, agents that would take too much memory or time."""

from ..base.errors import InputError
from ..base.limits import cores, require_memory
from ..model import Model
from ..model.kinetics import kinetics_of
from ..model.motion import motion_of
from ..model.profiles import check_scheme_fits
from .blocks import numbered_vesicles, slots_per_replicate
from .motion.absorbing import NEAR_WALL_STEP
from .slices import slice_starts

BYTES_A_RECORD = 40  # 27 stored, and room to write and compare them
_MAX_STEPS_A_VESICLE = 1e8


def check_agents(model: Model) -> None:
    """Refuse, before any work, a run that cannot be done."""
    check_steps(model)
    require_memory_for_slots(model, slots_per_replicate(model))


def check_steps(model: Model) -> None:
    """Refuse a scheme that does not fit, too long a time step, or a run of too many steps."""
    check_scheme_fits(model)
    run, kinetics = model.run, kinetics_of(model)
    fastest = kinetics.fastest_exits.max()
    if run.engine == "fixed-step" and fastest * run.time_step > 1:
        raise InputError(
            f"run.time_step must be at most {1 / fastest:.3g} s at these rates: "
            "eq. 11 needs the probabilities of one step to sum to 1 or less"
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
    # Drift costs steps only where a mode also diffuses, or walls can turn it to and fro.
    in_steps = (motion.diffusion > 0) | (motion.rule >= 0).any(axis=1)
    moving = 32 * motion.diffusion + in_steps * abs(motion.speed) / NEAR_WALL_STEP
    return float(pace + moving.max())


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
