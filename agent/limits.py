"""Refuse, before any work, agents that would take too much memory or time."""

from ..base.errors import InputError
from ..base.limits import cores, require_memory
from ..model import Model
from ..model.states import rate_table
from .blocks import slots_per_replicate
from .slices import slice_starts

BYTES_A_RECORD = 40  # 27 stored, and room to write and compare them
_MAX_STEPS_A_VESICLE = 1e8


def check_agents(model: Model) -> None:
    """Refuse, before any work, a run that cannot be done."""
    require_memory_for_slots(model, slots_per_replicate(model))
    check_steps(model)


def check_steps(model: Model) -> None:
    """Refuse a time step that is too long for the rates, or a run of too many steps."""
    run = model.run
    fastest = rate_table(model.effective_rates).sum(axis=1).max()
    if run.engine == "fixed-step" and fastest * run.time_step > 1:
        raise InputError(
            f"run.time_step must be at most {1 / fastest:.3g} s at these rates: "
            "eq. 11 needs the probabilities of one step to sum to 1 or less"
        )
    pace = 1 / run.time_step if run.engine == "fixed-step" else fastest
    steps = run.times[-1] * (pace + 32 * model.motion.diffusion)
    if steps > _MAX_STEPS_A_VESICLE:
        raise InputError(
            f"one vesicle could take {steps:.1e} steps, and the limit is "
            f"{_MAX_STEPS_A_VESICLE:.0e}; shorten run.times, or check the rates and the diffusion"
        )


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
        4 * cores() * slice_starts(model).step * slots_per_replicate(model) / model.vesicles.count
    )
    require_memory(
        16 * model.run.replicates + BYTES_A_RECORD * len(model.run.times) * at_once,
        f"counting {model.run.replicates:,} replicates at {len(model.run.times):,} times",
        "ask for fewer run.times or run.replicates, or with fusion for fewer vesicles in a cell",
    )
