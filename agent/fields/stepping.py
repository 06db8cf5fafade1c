"""Each replicate's own fields, which follow its vesicles from one instant to the next.

Diffusion and plain decay are implicit, by the backward difference formula of second order. The rest
of a field's change is taken at the fields that the last two instants point to. Diffusion keeps each
field's total, so that changes by what `change` gives or takes, to rounding.
"""

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from scipy.interpolate import LinearNDInterpolator, NearestNDInterpolator

from ...base.compiling import kernel
from ...base.errors import InputError
from ...base.rounding import to_digits
from ...model.formulas.expression import ZERO, Felt
from ..formulas.derivatives import derivative
from .equations import FieldEquations, multiply, solve

_BLOWN_UP = 1e30
_JUST_BEFORE = 1 - 1e-10  # a formula may jump at the end of a step


class FieldValues(NamedTuple):
    """Some replicates' fields at points of the cell, in µm."""

    points: np.ndarray
    values: np.ndarray  # by replicate, field and point


class Fields:
    """`values` is by field, node and replicate. The vesicles read it, so it stays one array."""

    def __init__(
        self, equations: FieldEquations, replicates: int, start: FieldValues | None, clock: float
    ) -> None:
        """`clock` is the time in s of the start."""
        self._equations, self._time, mesh = equations, clock, equations.mesh
        self.values = np.repeat(equations.starts, replicates, axis=2)
        if start is not None:
            self.values[:] = _moved_onto(start, self._nodes).transpose(1, 2, 0)
        self._shares = mesh.masses / mesh.masses.sum()
        self._now, self._slope = self.values.copy(), np.zeros_like(self.values)
        self._spare, self._last_step = np.empty_like(self.values), math.inf
        self._near = {felt: np.empty(self.values.shape[1:]) for felt in equations.readings}
        self._slopes = [
            [slope for slope in own if slope != ZERO]
            for own in (
                [derivative(change, one.felt) + decay * (one == law) for one in equations.laws]
                for law, change, decay in zip(
                    equations.laws, equations.changes, equations.decays, strict=True
                )
            )
        ]
        # For the choice of steps: the fastest rate in 1/s of what is not implicit, and by how much
        # the fields' mean has strayed from its course in the last step, of what it is to reach.
        self.stiffness, self.surprise = 0.0, 0.0

    @property
    def _nodes(self) -> np.ndarray:
        return self._equations.mesh.nodes + self._equations.kinetics.extent.cell.mtoc

    def forget_course(self) -> None:
        """Take the next step without the last, since a formula jumps."""
        self._last_step = math.inf
        self._slope[:] = 0

    def foresee(self, time: float) -> None:
        """Put into `values` what the fields' course so far gives for a time in s."""
        _foresee(self._now.ravel(), self._slope.ravel(), time - self._time, self.values.ravel())

    def advance(self, time: float, felt: Mapping[Felt, np.ndarray], time_left: float) -> None:
        """Step to the time that was foreseen. `felt` has each count, and each grid of a `near`."""
        equations, step = self._equations, time - self._time
        known: dict = {"t": time * _JUST_BEFORE, **felt, **equations.of_place}
        known |= {law.felt: own for law, own in zip(equations.laws, self.values, strict=True)}
        for source, reading in equations.readings.items():
            multiply(reading, felt[source], self._near[source])
        known |= self._near
        self.stiffness = max(
            float(np.nan_to_num(sum(np.abs(one.evaluate(known)) for one in own), posinf=0).max())
            for own in self._slopes
        )
        if step <= 0:
            return
        ratio = step / self._last_step
        rate = (1 + 2 * ratio) / (1 + ratio) / step
        masses, new = equations.mesh.masses, self._spare
        # (rate + decay) · (c − foreseen) + slope = change(foreseen) + ∇·(D∇c). The sums are
        # rounded, so that equal steps share their factors.
        implicit = [to_digits(rate + decay, 9) for decay in equations.decays]
        for k, change in enumerate(equations.changes):
            np.subtract(change.evaluate(known), self._slope[k], out=new[k])
            if not _add_and_weigh(new[k], implicit[k], self.values[k], masses):
                raise self._blow_up(k, new[k] / masses[:, None], time)
            solve(equations.factors(k, implicit[k]), new[k])
        for k in range(len(new)):
            sums = _moved_on(self.values[k], self._now[k], self._slope[k], new[k], masses, step)
            surprise, change, magnitude = np.abs(sums)
            scale = magnitude + change / step * time_left / 2 + 1e-300
            self.surprise = max(self.surprise * bool(k), surprise / scale * bool(ratio))
        self._time, self._last_step = time, step

    def blow_up(self) -> InputError:
        """Return the complaint about the field that changes fastest, when no step can follow it."""
        pace = np.abs(self._slope).max(axis=(1, 2)) / (np.abs(self._now).max(axis=(1, 2)) + 1e-300)
        return self._blow_up(field := int(pace.argmax()), self._slope[field], self._time)

    def _blow_up(self, field: int, values: np.ndarray, time: float) -> InputError:
        x, y = self._nodes[np.nan_to_num(np.abs(values), nan=np.inf).max(axis=1).argmax()].round(2)
        return InputError(
            f"fields.{self._equations.laws[field].name} blows up, or its change is no number, at "
            f"t = {time:.4g} s, x = {x + 0:g} µm, y = {y + 0:g} µm, among the agents; let its "
            "growth saturate, or shorten run.times"
        )

    def means(self) -> np.ndarray:
        """Return each field's mean over the cytosol, by replicate and field."""
        return np.einsum("n,fnr->rf", self._shares, self._now)

    def mean_slopes(self) -> np.ndarray:
        """Return what those means gain in a second, by field and replicate."""
        return np.einsum("n,fnr->fr", self._shares, self._slope)

    def kept(self) -> FieldValues:
        """Return the fields as a result holds them."""
        return FieldValues(self._nodes, self._now.transpose(2, 0, 1).astype(np.float32))


# These three each make one pass through a field, since memory sets their speed.
@kernel
def _foresee(now: np.ndarray, slope: np.ndarray, ahead: float, out: np.ndarray) -> None:
    for k in range(len(out)):
        out[k] = now[k] + ahead * slope[k]


@kernel
def _add_and_weigh(out: np.ndarray, factor: float, values: np.ndarray, masses: np.ndarray) -> bool:
    """Tell too whether all is still a number, and has not blown up."""
    is_sound = True
    for node in range(len(out)):
        for k in range(out.shape[1]):
            total = out[node, k] + factor * values[node, k]
            out[node, k] = total * masses[node]
            is_sound &= abs(total) < _BLOWN_UP
    return is_sound


@kernel
def _moved_on(
    values: np.ndarray,
    now: np.ndarray,
    slope: np.ndarray,
    new: np.ndarray,
    masses: np.ndarray,
    step: float,
) -> tuple[float, float, float]:
    """Take the new values. Sum them beyond what was foreseen, their change, and their sizes."""
    surprise, change, magnitude, per_step = 0.0, 0.0, 0.0, 1 / step
    for node in range(len(new)):
        beyond, rise, size = 0.0, 0.0, 0.0
        for k in range(new.shape[1]):
            own, gain = new[node, k], new[node, k] - now[node, k]
            beyond, rise, size = beyond + (own - values[node, k]), rise + gain, size + abs(own)
            values[node, k], now[node, k], slope[node, k] = own, own, gain * per_step
        surprise, change = surprise + masses[node] * beyond, change + masses[node] * rise
        magnitude += masses[node] * size
    return surprise, change, magnitude


def _moved_onto(start: FieldValues, nodes: np.ndarray) -> np.ndarray:
    if start.points.shape == nodes.shape and np.allclose(start.points, nodes, rtol=0, atol=1e-9):
        return start.values
    by_point = start.values.transpose(2, 0, 1).astype(float)
    found = NearestNDInterpolator(start.points, by_point)(nodes)
    if np.linalg.matrix_rank(start.points - start.points[0], 1e-6) == 2:
        between = LinearNDInterpolator(start.points, by_point)(nodes)
        found = np.where(np.isnan(between), found, between)
    return found.transpose(1, 2, 0)
