"""Formulas of what the vesicles feel, which change at every moment and must be quick.

They are worked out on each site's means: of what is felt, and of the parts that do without it.
That is of second order. A comparison counts with the share of the site in which it holds.
"""

from collections.abc import Callable, Mapping
from functools import cached_property, lru_cache
from typing import Protocol

import numpy as np

from ...geometry.mesh import Mesh
from ...model.formulas.expression import OPERATIONS, Expression, Felt

_UNDERSHOOT = (
    1e-3  # of a field's peak: what it may lie below 0 by, where a formula cannot take that
)
_NUDGE = 1e-6  # of what is felt, for a derivative


class FeltValues(Protocol):
    """What is felt at one moment."""

    softness: float  # a comparison turns from 0 to 1 within this share of its two sides

    def __hash__(self) -> int:
        """Return one that is its own, so that what follows from it can be kept."""

    def by_site(self, felt: Felt) -> np.ndarray:
        """Return its mean over each site, or one number for a count."""

    def slope(self, felt: Felt) -> np.ndarray:
        """Return the gradient of a `near` or a field on each face, as x + iy."""


class FeltMeans:
    """Such formulas on one mesh. They no longer depend on the time or the size."""

    def __init__(self, mesh: Mesh, of_place: Callable[[Expression], np.ndarray]) -> None:
        """`of_place` gives the means by site of a formula in which nothing is felt."""
        self._mesh, self._of_place = mesh, lru_cache(64)(of_place)
        self.derivative = lru_cache(4)(self._derivative)
        self._sites = len(mesh) + len(mesh.walls.face)

    def by_site(self, formula: Expression, felt: FeltValues) -> np.ndarray:
        """Return a formula's mean over each site. It may be NaN or ±∞."""
        return self._value(formula, self.values(formula, felt), felt.softness)

    def values(self, formula: Expression, felt: FeltValues) -> dict[Felt, np.ndarray]:
        """Return by site all that a formula feels. No number of vesicles is negative."""
        found = {one: felt.by_site(one) for one in formula.felt}
        return {one: own if one.kind == "field" else own.clip(0) for one, own in found.items()}

    def _derivative(self, formula: Expression, felt: FeltValues, by: Felt) -> np.ndarray:
        """Return by site how a formula changes with one thing that it feels."""
        values = self.values(formula, felt)
        step = _NUDGE * (np.abs(values[by]) + 1e-3 * np.abs(values[by]).max()) + 1e-14
        here, there = (
            self._value(formula, values | {by: values[by] + own}, felt.softness)
            for own in (0.0, step)
        )
        with np.errstate(all="ignore"):
            return finite((there - here) / step)

    def _value(
        self, formula: Expression, values: Mapping[Felt, np.ndarray], soft: float
    ) -> np.ndarray:
        def of(part: Expression) -> np.ndarray:
            if not part.felt:
                return self._of_place(part) if part.names else part.value
            if not part.args:
                return values[part.value]
            args = [of(arg) for arg in part.args]
            if part.op in ("<", "<=", ">", ">="):
                greater, lesser = args if ">" in part.op else args[::-1]
                return self._share_above(greater, lesser, soft, "=" in part.op)
            return OPERATIONS[part.op](*args)

        with np.errstate(all="ignore"):
            found = of(formula) + np.zeros(self._sites)
            if np.isnan(found).any():
                values = {
                    one: np.where(own > -_UNDERSHOOT * own.max(), own.clip(0), own)
                    for one, own in values.items()
                }
                found = np.where(np.isnan(found), of(formula), found)
        return found

    def _share_above(self, a: np.ndarray, b: np.ndarray, soft: float, or_equal: bool) -> np.ndarray:
        """The share of each site in which a > b, if their difference is linear in it.

        Where the difference is even, a ramp takes the jump's place. Without that, vesicles that
        switch a rate off by their own number would have no solution at the threshold.
        """
        gap, ramp, spread = np.subtract(a, b), soft * (np.abs(a) + np.abs(b)) / 2, 0.0
        if gap.ndim:
            around = gap[self._around]
            spread = np.hypot(around[0] - around[2], around[1] - around[3]) / 2
            opposite = (-np.sign(gap) * around).max(axis=0).clip(0)
            spread = np.minimum(spread, 2 * (np.abs(gap) + opposite))
        share = 0.5 + (gap + (ramp if or_equal else -ramp) / 2) / (spread + ramp)
        return np.where(spread + ramp == 0, (gap > 0) | or_equal & (gap == 0), share.clip(0, 1))

    @cached_property
    def _around(self) -> np.ndarray:
        """By side and site, the site beyond it or else itself. A wall face has two such."""
        mesh, here = self._mesh, np.arange(self._sites)
        around = np.tile(here, (4, 1))
        for side in range(4):
            beyond = mesh.neighbour(side)
            around[side, : len(mesh)] = np.where(beyond < 0, here[: len(mesh)], beyond)
        ends = mesh.faces.nodes[mesh.walls.face].T
        for end in (0, 1):
            touching = np.full(len(mesh.nodes), -1)
            touching[ends[1 - end]] = here[len(mesh) :]
            beyond = touching[ends[end]]
            around[2 * end, len(mesh) :] = np.where(beyond < 0, here[len(mesh) :], beyond)
        return around


def finite(values: np.ndarray) -> np.ndarray:
    """Return values with 0 for those that are not finite, which only a guess may lead to."""
    return np.where(np.isfinite(values), values, 0.0)
