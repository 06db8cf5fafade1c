"""A model's totals with formulas, in an axon or an annulus, by a method of its own.

It shares not even the parser with the solver: each formula comes as its text and as a NumPy
function. The one coordinate is cut into equal cells, sizes are summed by Gauss's rule, and two
widths and time steps are extrapolated to zero.
"""

import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import splu
from scipy.special import exprel

from .line_reference import Stretch

_STEPS = 200  # to each of the times, on the rougher grid
_SIZES = 10


class Written(NamedTuple):
    """A formula as a user writes it, and as a function of one variable."""

    text: str
    at: Callable[[Any], Any]


def constant(value: float) -> Written:
    """Return a number as a formula."""
    return Written(repr(value), lambda variable: value + 0 * variable)


class LineState(NamedTuple):
    """Formulas of the distance from the MTOC. A state without diffusion leaves at a wall.

    Its speed keeps one sign. One with diffusion is taken out at the `reactivity` of each wall, in
    µm/s and from the nucleus out, which may be 0 or infinite.
    """

    diffusion: Written | None = None
    speed: Written = constant(0.0)
    landscape: Written = constant(0.0)
    reactivity: tuple[float, float] = (0.0, 0.0)


class LineTransition(NamedTuple):
    """Its rate is the product of formulas of the distance, the time and the size."""

    source: str
    target: str
    of_place: Written
    of_time: Written | None = None
    of_size: Written | None = None


class LineScheme(NamedTuple):
    """All start in the first state. At most one transition depends on the time."""

    states: dict[str, LineState]
    transitions: list[LineTransition]
    start: Written


def formula_totals(
    scheme: LineScheme,
    line: Stretch,
    times: Sequence[float],
    width: float,
    log_size: tuple[float, float],
) -> tuple[np.ndarray, np.ndarray]:
    """Return the shares by time and state, and what the extrapolation has added to them.

    Jumps must lie at multiples of `width`, in µm. `log_size` is the mean and deviation of ln size.
    """
    count = _SIZES if any(one.of_size for one in scheme.transitions) else 1
    nodes, weights = np.polynomial.hermite_e.hermegauss(count)
    sizes = np.exp(log_size[0] + log_size[1] * nodes)
    rough, fine = (
        np.tensordot(
            weights / weights.sum(),
            [_totals(scheme, line, times, width / k, k * _STEPS, s) for s in sizes],
            1,
        )
        for k in (2, 4)
    )
    return fine + (fine - rough) / 3, (fine - rough) / 3


def _totals(
    scheme: LineScheme, line: Stretch, times: Sequence[float], width: float, steps: int, size: float
) -> np.ndarray:
    """Backward Euler, extrapolated to second order. Strang's rule splits off a rate of time."""
    faces = np.linspace(*line, round((line.outer - line.inner) / width) + 1)
    centres, names = (faces[1:] + faces[:-1]) / 2, list(scheme.states)
    matrix = sp.block_diag([_motion(state, faces) for state in scheme.states.values()])
    timed = None
    for one in scheme.transitions:
        rate = one.of_place.at(centres) * (one.of_size.at(size) if one.of_size else 1)
        ends = names.index(one.source), names.index(one.target)
        if one.of_time:
            timed = *ends, rate, one.of_time
        else:
            pair = sp.coo_array(([-1, 1], (ends, [ends[0]] * 2)), (len(names),) * 2)
            matrix = matrix + sp.kron(pair, sp.diags_array(rate))
    counts = np.zeros((len(names), len(centres)))
    counts[0] = scheme.start.at(centres) * (centres if line.inner else 1)
    counts /= counts.sum()

    def switch(middle: float, duration: float) -> None:
        if timed:
            source, target, rate, of_time = timed
            moved = -counts[source] * np.expm1(-rate * of_time.at(middle) * duration)
            counts[source], counts[target] = counts[source] - moved, counts[target] + moved

    found, identity = [], sp.eye_array(counts.size)
    for start, end in zip((0, *times), times, strict=False):
        dt = (end - start) / steps
        whole, half = (splu(sp.csc_array(identity - step * matrix)).solve for step in (dt, dt / 2))
        for now in start + dt * np.arange(steps):
            switch(now + dt / 4, dt / 2)
            flat = (
                counts.ravel() + 1e-30
            )  # keeps far tails from the smallest floats, which are slow
            counts[:] = (2 * half(half(flat)) - whole(flat)).reshape(counts.shape)
            switch(now + 3 * dt / 4, dt / 2)
        found.append(counts.sum(axis=1))
    return np.array(found)


def _motion(state: LineState, faces: np.ndarray) -> sp.csr_array:
    """The change of each cell's count, from the flux through each face."""
    cells, width = len(faces) - 1, faces[1] - faces[0]
    flux = _diffusive_flux(state, faces) if state.diffusion else _carried_flux(state, faces)
    net = sp.eye_array(cells, cells + 1) - sp.eye_array(cells, cells + 1, k=1)
    return sp.csr_array(net @ flux / width)


def _carried_flux(state: LineState, faces: np.ndarray) -> sp.csr_array:
    """Speed times count, which has no jump where the speed has, from the two cells upstream."""
    speed, cells = state.speed.at((faces[1:] + faces[:-1]) / 2), len(faces) - 1
    weights = sp.lil_array(
        1.5 * sp.eye_array(cells + 1, cells, k=-1) - 0.5 * sp.eye_array(cells + 1, cells, k=-2)
    )
    weights[1, 0] = 1.0
    ordered = sp.csr_array(weights)
    return (ordered if speed[0] > 0 else ordered[::-1, ::-1]) @ sp.diags_array(speed)


def _diffusive_flux(state: LineState, faces: np.ndarray) -> sp.csr_array:
    """Scharfetter and Gummel's flux between the centres, and from the last ones to the walls."""
    assert state.diffusion is not None
    centres, girth = (faces[1:] + faces[:-1]) / 2, faces if faces[0] else np.ones(len(faces))
    points = np.concatenate([faces[:1] + 1e-9, centres, faces[-1:] - 1e-9])
    resistance, gap = 1 / state.diffusion.at(points), np.diff(points)
    resistance, speed = ((own[1:] + own[:-1]) / 2 for own in (resistance, state.speed.at(points)))
    peclet = (np.diff(state.landscape.at(points)) + speed * gap) * resistance
    outward, inward = (1 / (gap * resistance * exprel(sign * peclet)) for sign in (-1, 1))
    # What reaches a wall is taken at κ, or goes back.
    for toward, back, end, kappa in zip(
        (inward, outward), (outward, inward), (0, -1), state.reactivity, strict=True
    ):
        toward[end] *= 1.0 if math.isinf(kappa) else kappa / (kappa + back[end])
    diagonals = [(girth * outward)[1:], -(girth * inward)[:-1]]
    flux = sp.diags_array(diagonals, offsets=[-1, 0], shape=(len(faces), len(centres)))
    return flux @ sp.diags_array(2 / (girth[1:] + girth[:-1]))
