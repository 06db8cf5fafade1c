"""The mean field of vesicles that interact, in an axon or an annulus, by a method of its own.

It shares no code with the solver: each formula is a NumPy function. The one coordinate is cut into
equal cells, sums over a range are dense matrices from quadrature across that coordinate, SciPy
steps the equations, and two widths are extrapolated to zero. In an axon the density must be even
across it, so one whose vesicles feel a range must be far narrower than that.
"""

from collections.abc import Callable, Mapping, Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy.integrate import solve_ivp

_ANGLES = 24  # points around a ring, or across an axon
# Parts of either cell, for the means between two. With no common factor they resolve a disc's edge.
_PARTS, _PARTS_FOR_A_DISC = (4, 4), (31, 37)


class WallToWall(NamedTuple):
    """From wall to wall, in µm. With a `width` it is an axon, and else an annulus."""

    inner: float
    outer: float
    width: float = 0.0


class Surroundings:
    """What formulas can ask at one moment. Arrays are by cell, and then the outer wall."""

    def __init__(self, cells: "_Cells", t: float, counts: Mapping, fields: Mapping) -> None:
        self._cells, self._counts, self._fields = cells, counts, fields
        self.t, self.r = t, cells.places

    def count(self, state: str) -> float:
        """Return the vesicles in a state."""
        return self._counts[state].sum()

    def near(self, state: str, sigma: float) -> np.ndarray:
        """Return their density, smoothed over σ µm."""
        return self._cells.between(sigma, False) @ self._counts[state]

    def within(self, state: str, reach: float) -> np.ndarray:
        """Return how many of them are within so many µm."""
        return self._cells.between(reach, True) @ self._counts[state]

    def field(self, name: str) -> np.ndarray:
        """Return a field."""
        return np.append(self._fields[name], self._fields[name][-1])


Law = Callable[[Surroundings], np.ndarray | float]


class Mover(NamedTuple):
    """A state in the cytosol, which the walls reflect."""

    diffusion: Law
    landscape: Law = lambda s: 0.0
    speed: Law = lambda s: 0.0


class MeanFieldOnALine(NamedTuple):
    """A state without a `Mover` is on the outer wall. All start evenly in the first."""

    states: dict[str, Mover | None]
    transitions: list[tuple[str | None, str | None, Law]]  # None is outside; a source is even
    fields: dict[str, tuple[float, float, Law]]  # D, the start, and the change
    reactions: list[tuple[tuple[str, str], tuple[str | None, str | None], float, float]]
    vesicles: float


class _Cells:
    def __init__(self, line: WallToWall, count: int) -> None:
        self._line, self.faces = line, np.linspace(line.inner, line.outer, count + 1)
        self.step, centres = self.faces[1] - self.faces[0], (self.faces[1:] + self.faces[:-1]) / 2
        self.places, self.between = np.append(centres, line.outer), lru_cache(None)(self._between)
        self.girth = self._girth(self.faces[1:-1])
        self.areas = self._girth(centres) * self.step

    def _girth(self, place: np.ndarray) -> np.ndarray:
        return self._line.width + 0 * place if self._line.width else 2 * np.pi * place

    def _points(self, parts: int) -> tuple[np.ndarray, np.ndarray]:
        """By cell, and last for the outer wall: points along the line, and their shares."""
        points = self.faces[:-1, None] + self.step * (np.arange(parts) + 0.5) / parts
        points = np.vstack([points, np.full(parts, self._line.outer)])
        return points, self._girth(points) / self._girth(points).sum(axis=1, keepdims=True)

    def _between(self, reach: float, is_disc: bool) -> np.ndarray:
        here, (points, shares) = map(self._points, _PARTS_FOR_A_DISC if is_disc else _PARTS)
        angles, width, rows = 1 if is_disc else _ANGLES, self._line.width, []
        steps = (np.arange(angles) + 0.5) / angles
        for own, weights in zip(*here, strict=True):
            a, b = own[:, None, None, None], points[None, :, :, None]
            # The mean is over the part of the ring, or of the axon's width, that is within reach.
            room = np.sqrt(((reach if is_disc else 7 * reach) ** 2 - (a - b) ** 2).clip(0))
            if width:
                far = np.minimum(room / width, 1)
                share, aside = far * 2 * (1 - far * steps), width * far * steps
            else:
                far = 2 * np.arcsin((room / (2 * np.sqrt(a * b))).clip(max=1))
                share = far / np.pi
                aside = 2 * np.sqrt(a * b) * np.sin(far * steps / 2)
            bell = np.exp(-((a - b) ** 2 + aside**2) / (2 * reach**2)) / (2 * np.pi * reach**2)
            mean = (share * (1.0 + 0 * aside if is_disc else bell)).mean(axis=-1)
            rows.append(np.einsum("p,pcq,cq->c", weights, mean, shares))
        return np.array(rows)

    def gain(self, amounts: np.ndarray, diffusion: np.ndarray, drift: np.ndarray) -> np.ndarray:
        """By cell, from central differences. The coefficients are on the inner faces."""
        density = amounts / self.areas
        flux = drift * (density[1:] + density[:-1]) / 2 - diffusion * np.diff(density) / self.step
        return -np.diff(self.girth * flux, prepend=0, append=0)


def mean_field_on_a_line(
    scheme: MeanFieldOnALine, line: WallToWall, times: Sequence[float], cells: int
) -> tuple[np.ndarray, np.ndarray]:
    """Return by time each state's total and each field's mean, and what extrapolating added."""
    rough, fine = (_figures(scheme, _Cells(line, k * cells), times) for k in (1, 2))
    return fine + (fine - rough) / 3, (fine - rough) / 3


def _figures(scheme: MeanFieldOnALine, cells: _Cells, times: Sequence[float]) -> np.ndarray:
    count, even = len(cells.areas), np.append(cells.areas / cells.areas.sum(), 0)
    start = np.zeros((len(scheme.states) + len(scheme.fields), count + 1))
    start[0] = scheme.vesicles * even
    start[len(scheme.states) :] = np.c_[[own[1] for own in scheme.fields.values()]]

    def on_faces(values: np.ndarray | float) -> np.ndarray:
        own = (values + np.zeros(count + 1))[:count]
        return (own[1:] + own[:-1]) / 2

    def change(t: float, row: np.ndarray) -> np.ndarray:
        now, found = row.reshape(start.shape), np.zeros(start.shape)
        counts, gains = (dict(zip(scheme.states, own, strict=False)) for own in (now, found))
        fields = dict(zip(scheme.fields, now[len(counts) :, :count], strict=True))
        felt = Surroundings(cells, t, counts, fields)

        def move(source: str | None, target: str | None, flux: np.ndarray) -> None:
            if source:
                gains[source] -= flux
            if target and scheme.states[target] is None:
                gains[target][-1] += flux.sum()
            elif target:
                gains[target][:count] += flux[:count]
                gains[target][count - 1] += flux[count]

        for name, own in scheme.states.items():
            if own:
                height = (own.landscape(felt) + np.zeros(count + 1))[:count]
                drift = np.diff(height) / cells.step + on_faces(own.speed(felt))
                gains[name][:count] += cells.gain(
                    counts[name][:count], on_faces(own.diffusion(felt)), drift
                )
        for source, target, rate in scheme.transitions:
            move(source, target, rate(felt) * (counts[source] if source else even))
        for pair, products, k, reach in scheme.reactions:
            for own_state, other, product in zip(pair, pair[::-1], products, strict=True):
                share = 0.5 if own_state == other else 1.0
                move(own_state, product, share * k * counts[own_state] * felt.within(other, reach))
        for into, (name, (diffusion, _, law)) in zip(
            found[len(counts) :], scheme.fields.items(), strict=True
        ):
            spread = cells.gain(fields[name] * cells.areas, on_faces(diffusion), on_faces(0.0))
            into[:count] = spread / cells.areas + (law(felt) + np.zeros(count + 1))[:count]
        return found.ravel()

    solved = solve_ivp(change, (0, times[-1]), start.ravel(), "BDF", times, rtol=1e-7, atol=1e-9)
    found = solved.y.T.reshape(len(times), *start.shape)
    return np.hstack(
        [found[:, : len(scheme.states)].sum(axis=2), found[:, len(scheme.states) :] @ even]
    )
