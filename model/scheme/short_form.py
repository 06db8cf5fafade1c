"""The paper's model: the scheme that `[motion]` and `[rates]` stand for.

`kinetics_of` writes it out, and the solvers know only the scheme. The studies of the paper's own
results go on to use its states and rates by name.
"""

from dataclasses import replace

import numpy as np
from scipy.linalg import expm

from ...base.errors import InputError
from .._model import Model
from ..settings import Motion, Rates
from .checked import Scheme
from .entries import Profile, Start, State, Transition

STATES = ("free", "plus", "minus", "fusing", "membrane")
MODES = ("free", "plus", "minus", "fusing_plus", "fusing_minus", "membrane")
FREE, PLUS, MINUS, FUSING_PLUS, FUSING_MINUS, MEMBRANE = range(len(MODES))

# From, to, and the setting with the rate. State 3 keeps its direction, and may leave in either.
_INSIDE = (
    ("free", "plus", "free_to_plus"),
    ("free", "minus", "free_to_minus"),
    ("plus", "free", "plus_to_free"),
    ("minus", "free", "minus_to_free"),
    ("plus", "fusing_plus", "plus_to_fusing"),
    ("minus", "fusing_minus", "minus_to_fusing"),
    ("fusing_plus", "plus", "fusing_to_plus"),
    ("fusing_minus", "plus", "fusing_to_plus"),
    ("fusing_plus", "minus", "fusing_to_minus"),
    ("fusing_minus", "minus", "fusing_to_minus"),
    ("membrane", "free", "membrane_to_free"),
)


def paper_scheme(motion: Motion, rates: Rates, attraction: str | None = None) -> Scheme:
    """Write the short form out as a scheme. `attraction` is the landscape of state 3."""

    def motor(speed: float, group: str | None = None) -> State:
        rule = motion.at_wall
        state = State(speed=speed, at_membrane=rule, at_nucleus=rule)
        return replace(state, fuses=True, group=group, landscape=attraction) if group else state

    outward, inward = motion.plus_speed, -motion.minus_speed
    moving = motor(outward), motor(inward), motor(outward, "fusing"), motor(inward, "fusing")
    states = State(diffusion=motion.diffusion), *moving, State(on="membrane")
    transitions = [Transition(a, b, getattr(rates, name)) for a, b, name in _INSIDE]
    in_range, landing = None, "uniform"
    if rates.recycling == "contact":
        in_range, landing = Profile("membrane", (rates.contact_range,) * 2, (1, 0)), "nearest"
    transitions += [
        Transition(mode, "membrane", rates.free_to_membrane, in_range, landing=landing)
        for mode in (MODES[:MEMBRANE] if rates.recycling == "any" else ["free"])
    ]
    return Scheme(
        dict(zip(MODES, states, strict=True)),
        {f"{one.source}_to_{one.target}": one for one in transitions},
        Start({"membrane": 1}),
    )


def attraction_of(model: Model) -> str | None:
    """Return the paper's h₃ as a formula, or None if the model has none."""
    strength, width = model.fusion.attraction, model.fusion.attraction_range
    return f"{strength!r} * near(fusing, {width!r})" if strength else None


# The setting that holds each of that scheme's numbers.
SETTING_BEHIND = {
    **{f"transitions.{a}_to_{b}.rate": f"rates.{name}" for a, b, name in _INSIDE},
    **{f"transitions.{mode}_to_membrane.rate": "rates.free_to_membrane" for mode in MODES},
    **{f"states.{m}.speed": f"motion.{m.removeprefix('fusing_')}_speed" for m in MODES[1:-1]},
    "states.free.diffusion": "motion.diffusion",
}


def rate_table(rates: Rates) -> np.ndarray:
    """Return the paper's rates in 1/s as `table[source, target]`, with zeros on the diagonal.

    Under `contact`, the rate into the membrane holds only within `contact_range` of it.
    """
    table = np.zeros((len(MODES), len(MODES)))
    for one in paper_scheme(Motion(), rates).transitions.values():
        table[MODES.index(one.source), MODES.index(one.target)] = one.rate
    return table


def generator(rates: Rates) -> np.ndarray:
    """Return the master equation's matrix (eq. 6): the rates, less each mode's total loss.

    It is indexed `[source, target]`, with the losses on the diagonal, so each row sums to 0.
    """
    table = rate_table(rates)
    return table - np.diag(table.sum(axis=1))


def mode_shares(rates: Rates, times: np.ndarray) -> np.ndarray:
    """Solve the master equation (eq. 6) for a vesicle's chance to be in each mode, by time.

    It is exact for every rule but `contact`, where it counts all free vesicles as in range.
    """
    return expm(np.multiply.outer(times, generator(rates)))[:, MEMBRANE]


def require_short_form(model: Model, subject: str) -> None:
    """Refuse a user's own scheme for a `subject` that is about the paper's states and rates."""
    if model.scheme is not None:
        raise InputError(
            f"{subject} is about the paper's model, and takes its short form ([rates] and "
            "[motion]), not a scheme with [states]"
        )
