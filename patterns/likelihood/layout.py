"""Which number of which condition each coordinate of a point is."""

import math
from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from ...base.errors import InputError
from ...base.names import listed
from ...continuum.sensitivity import moves_a_jump
from ...model import Model
from ...model.keys import flattened
from ...model.kinetics import are_independent
from ...model.scans import idle_rates
from ..fitting.parameters import Parameter

MAX_COORDINATES = 24
_NUDGE = 1e-3  # of a number, for its sensitivity
_WIDE_NUDGE = 0.02  # where iterating leaves fewer digits, or a mesh feels a jump only in steps


class Nudge(NamedTuple):
    """A small change of one setting, by `step` in its coordinate.

    The model's count is a whole number, and the point lies a `remainder` beyond that.
    """

    coordinate: int
    setting: dict[str, float]
    step: float
    remainder: float = 0.0


class FreeNumbers:
    """A model's fitted numbers. Those in `differ` have a coordinate for each condition."""

    def __init__(
        self,
        model: Model,
        parameters: Sequence[Parameter],
        conditions: Sequence[str],
        differ: Sequence[str],
        steady: bool,
    ) -> None:
        if differ and len(conditions) < 2:
            raise InputError(f"{listed(differ)} can differ only between conditions; give --by")
        self.model, self.steady, self._own = model, steady, parameters
        self.parameters, self.labels, columns = list[Parameter](), list[str](), []
        for one in parameters:
            differs = one.name in differ or one.key in differ
            names = [f"{one.name}[{c}]" for c in conditions] if differs else [one.name]
            columns.append(len(self.labels) + np.arange(len(conditions)) % len(names))
            self.parameters += [one] * len(names)
            self.labels += names
        if len(self.labels) > MAX_COORDINATES:
            raise InputError(
                f"a fit varies at most {MAX_COORDINATES} numbers over all conditions, "
                f"not {len(self.labels)}"
            )
        self.coordinates = np.transpose(columns)  # by condition and parameter
        self.bounds = np.log([(one.low, one.high) for one in self.parameters]).T
        start = model.with_settings(self.settings(self.start, 0))
        if idle := idle_rates(start, self.settings(self.start, 0)):
            raise InputError(f"{idle[0]}; fit that instead")
        self._steps = [
            _NUDGE
            if are_independent(start) and not moves_a_jump(start, partial(_scaled, start, one))
            else _WIDE_NUDGE
            for one in parameters
        ]

    @property
    def start(self) -> np.ndarray:
        """The model's own values, or the middle of a range that does not hold its value."""
        given = flattened(self.model.settings())
        values = np.array(
            [one.magnitude(given.get(one.key, 1.0)) for one in self.parameters], float
        )
        logs = np.log(values.clip(1e-300))
        is_inside = (self.bounds[0] <= logs) & (logs <= self.bounds[1])
        return np.where(is_inside, logs, self.bounds.mean(axis=0))

    def settings(self, point: np.ndarray, condition: int) -> dict[str, float]:
        """Return one condition's values, by their keys."""
        magnitudes = np.exp(point[self.coordinates[condition]]).tolist()
        return {one.key: one.value(m) for one, m in zip(self._own, magnitudes, strict=True)}

    def nudges(self, point: np.ndarray, condition: int, of_all: bool) -> list[Nudge]:
        """Return one for each of a condition's numbers, or only the count's."""
        found, own = [], zip(self._own, self.coordinates[condition], self._steps, strict=True)
        for one, coordinate, step in own:
            value = one.value(magnitude := math.exp(point[coordinate]))
            if one.name == "count":
                more = math.ceil(value * step)
                remainder = 1 - value / magnitude
                found.append(
                    Nudge(coordinate, {one.key: value + more}, more / magnitude, remainder)
                )
            elif of_all:  # downward, since a share may be at its limit of 1
                found.append(Nudge(coordinate, {one.key: one.value(magnitude * (1 - step))}, -step))
        return found

    def ratios(self) -> dict[str, np.ndarray]:
        """Return each condition's values over the first one's, as weights on a point."""
        unit, first = np.eye(len(self.labels)), self.coordinates[0]
        return {
            f"{self.labels[own]}/{self.labels[reference]}": unit[own] - unit[reference]
            for row in self.coordinates[1:]
            for own, reference in zip(row, first, strict=True)
            if own != reference
        }


def _scaled(model: Model, parameter: Parameter, factor: float) -> Model:
    value = flattened(model.settings()).get(parameter.key, 1.0)
    return model.with_settings(
        {parameter.key: parameter.value(parameter.magnitude(value) * factor)}
    )
