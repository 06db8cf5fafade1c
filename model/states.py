"""The six modes and their transitions: the one table that both solvers read."""

import math
from typing import NamedTuple

import numpy as np
from scipy.linalg import expm

from .settings import Motion, Rates

STATES = ("free", "plus", "minus", "fusing", "membrane")
MODES = ("free", "plus", "minus", "fusing_plus", "fusing_minus", "membrane")
FREE, PLUS, MINUS, FUSING_PLUS, FUSING_MINUS, MEMBRANE = range(len(MODES))
STATE_OF_MODE = np.array([0, 1, 2, 3, 3, 4], dtype=np.int8)
GONE = -1


class Transition(NamedTuple):
    """A change from one mode to another, and the name of the setting that holds its rate."""

    source: int
    target: int
    rate: str


# State 3 keeps the direction that it had, and may leave in either direction.
_INSIDE = (
    Transition(FREE, PLUS, "free_to_plus"),
    Transition(FREE, MINUS, "free_to_minus"),
    Transition(PLUS, FREE, "plus_to_free"),
    Transition(MINUS, FREE, "minus_to_free"),
    Transition(PLUS, FUSING_PLUS, "plus_to_fusing"),
    Transition(MINUS, FUSING_MINUS, "minus_to_fusing"),
    Transition(FUSING_PLUS, PLUS, "fusing_to_plus"),
    Transition(FUSING_MINUS, PLUS, "fusing_to_plus"),
    Transition(FUSING_PLUS, MINUS, "fusing_to_minus"),
    Transition(FUSING_MINUS, MINUS, "fusing_to_minus"),
    Transition(MEMBRANE, FREE, "membrane_to_free"),
)


def transitions(recycling: str) -> tuple[Transition, ...]:
    """Return every transition under a recycling rule."""
    returning = range(MEMBRANE) if recycling == "any" else [FREE]
    return _INSIDE + tuple(Transition(mode, MEMBRANE, "free_to_membrane") for mode in returning)


def rate_table(rates: Rates) -> np.ndarray:
    """Return the rates in 1/s as `table[source, target]`, with zeros on the diagonal.

    Under `contact`, the rate into the membrane holds only within `contact_range` of it.
    """
    table = np.zeros((len(MODES), len(MODES)))
    for source, target, name in transitions(rates.recycling):
        table[source, target] = getattr(rates, name)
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


def radial_speeds(motion: Motion) -> np.ndarray:
    """Return each mode's velocity along its ray in µm/s, positive away from the MTOC."""
    speeds = np.zeros(len(MODES))
    speeds[[PLUS, FUSING_PLUS]] = motion.plus_speed
    speeds[[MINUS, FUSING_MINUS]] = -motion.minus_speed
    return speeds


def wall_layer(motion: Motion, rates: Rates) -> float:
    """Return √(D/k) in µm: how far a vesicle that comes free at a wall diffuses before it binds."""
    return math.sqrt(motion.diffusion / max(rate_table(rates)[FREE].sum(), 1e-12))


def sum_into_states(by_mode: np.ndarray, axis: int) -> np.ndarray:
    """Add the two directions of state 3 along an axis of modes."""
    return np.add.reduceat(by_mode, np.unique(STATE_OF_MODE, return_index=True)[1], axis=axis)
