"""A scheme's totals in an axon or an annulus, by a method that shares nothing with the solver.

There all depends on one coordinate, which is cut into equal cells. A time step moves each motor by
exactly one cell, so fronts stay sharp. Transitions and diffusion are split off by Strang's rule,
and two cell widths are extrapolated to zero. It reads the scheme as its user wrote it.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from scipy.linalg import expm, lapack

from ...model import Profile, Scheme, State

_SETTLED = 1e-5  # of the count
_MOST_HALVINGS = 2
_TRACE = 1e-30  # keeps far tails from the smallest floats, which are slow


class Stretch(NamedTuple):
    """From the nucleus to the membrane, in µm from the MTOC. Only an axon begins at 0."""

    inner: float
    outer: float


def reference_totals(
    scheme: Scheme, count: float, line: Stretch, times: Sequence[float], width: float
) -> tuple[np.ndarray, np.ndarray]:
    """Return the vesicles by time and state, and what the extrapolation has added to them.

    States that drift without diffusing must share one speed's size. Every knot, and that speed
    times each time, must be a multiple of `width`, in µm. Walls stall, mirror or absorb.
    The scheme has no formulas.
    """
    fine = _totals(scheme, count, line, times, width)
    for halvings in range(1, _MOST_HALVINGS + 1):
        rough, fine = fine, _totals(scheme, count, line, times, width / 2**halvings)
        if np.abs(fine - rough).max() < _SETTLED * count:
            break
    return fine + (fine - rough) / 3, (fine - rough) / 3


def _totals(
    scheme: Scheme, count: float, line: Stretch, times: Sequence[float], width: float
) -> np.ndarray:
    states, names = list(scheme.states.values()), list(scheme.states)
    faces = np.linspace(*line, round((line.outer - line.inner) / width) + 1)
    girth = faces if line.inner else np.ones(len(faces))
    centres, volume = (faces[1:] + faces[:-1]) / 2, (girth[1:] + girth[:-1]) / 2
    dt = width / max(abs(float(state.speed)) for state in states if not state.diffusion)

    def factor(profile: Profile | str | None) -> np.ndarray:
        if not isinstance(profile, Profile):
            return np.ones(len(centres))
        origin = {"mtoc": 0.0, "nucleus": line.inner, "membrane": line.outer}[profile.distance_to]
        return np.interp(np.abs(centres - origin), profile.um, profile.factor)

    def placed(profile: Profile | str | None) -> np.ndarray:
        return factor(profile) * volume / (factor(profile) @ volume)

    # The last row of the counts is 1 everywhere, and feeds the sources.
    rates = np.zeros((len(centres), len(names) + 1, len(names) + 1))
    for one in scheme.transitions.values():
        if one.source == "outside":
            rates[:, names.index(one.target), -1] += float(one.rate) * placed(one.profile)
            continue
        source = names.index(one.source)
        rates[:, source, source] -= float(one.rate) * factor(one.profile)
        if one.target != "outside":
            rates[:, names.index(one.target), source] += float(one.rate) * factor(one.profile)
    half = np.ascontiguousarray(expm(rates * dt / 2).transpose(1, 2, 0))
    shares = [count * (scheme.start.shares or {}).get(name, 0) for name in names]
    counts = np.vstack([np.outer(shares, placed(scheme.start.profile)), np.ones(len(centres))])
    movers = [
        _diffusing(state, girth, volume, width, dt) if state.diffusion else _riding(state)
        for state in states
    ]
    found = []
    for steps in np.diff(np.round(np.append(0, times) / dt).astype(int)):
        for _ in range(steps):
            counts = np.einsum("ijx,jx->ix", half, counts) + _TRACE
            for k, move in enumerate(movers):
                counts[k] = move(counts[k])
            counts = np.einsum("ijx,jx->ix", half, counts)
        found.append(counts[:-1].sum(axis=1))
    return np.array(found)


def _riding(state: State) -> Callable[[np.ndarray], np.ndarray]:
    way = 1 if float(state.speed) > 0 else -1
    stays = (state.at_membrane if way > 0 else state.at_nucleus) != "outside"

    def shift(counts: np.ndarray) -> np.ndarray:
        moved = np.append(0, counts[::way][:-1])
        moved[-1] += stays * counts[::way][-1]
        return moved[::way]

    return shift if state.speed else lambda counts: counts


def _diffusing(
    state: State, girth: np.ndarray, volume: np.ndarray, width: float, dt: float
) -> Callable[[np.ndarray], np.ndarray]:
    """Central differences, and backward Euler steps that are extrapolated to second order."""
    hop, drift = float(state.diffusion) / width**2, float(state.speed) / (2 * width)
    outward, inward = girth[1:] * (hop + drift) / volume, girth[:-1] * (hop - drift) / volume
    outward[-1] = (state.at_membrane == "outside") * 2 * girth[-1] * (hop + drift / 2) / volume[-1]
    inward[0] = (state.at_nucleus == "outside") * 2 * girth[0] * (hop - drift / 2) / volume[0]
    whole, half = (
        lapack.dgttrf(-step * outward[:-1], 1 + step * (outward + inward), -step * inward[1:])[:-1]
        for step in (dt, dt / 2)
    )

    def spread(counts: np.ndarray) -> np.ndarray:
        twice = lapack.dgttrs(*half, lapack.dgttrs(*half, counts)[0])[0]
        return 2 * twice - lapack.dgttrs(*whole, counts)[0]

    return spread
