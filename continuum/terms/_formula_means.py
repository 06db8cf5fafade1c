"""Formulas at one moment, and their means over the sites of a mesh."""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ...geometry.mesh import Mesh
from ...model.formulas.expression import ONE, Expression
from ...model.kinetics import Kinetics
from ._felt_means import FeltMeans, FeltValues, finite
from ._quadrature import Shapes
from .groundwork import Groundwork

_KEPT = 128  # means. Those that never change are asked for at every moment, and so stay


class Moment(NamedTuple):
    """An epoch, and what formulas are to see if they need it: the time in s, the size, all else.

    Without `felt`, formulas see a cell that has no vesicles and no fields.
    """

    epoch: int
    time: float = math.nan
    size: float = math.nan
    felt: FeltValues | None = None


def varies(*formulas: Expression) -> bool:
    """Tell whether any of these uses the time, the size, or anything that is felt."""
    return any(formula.felt or formula.names & {"t", "size"} for formula in formulas)


def factored(formula: Expression) -> tuple[float, Expression]:
    """Return the product of the numbers among a formula's factors, and that of the others."""
    if formula.constant is not None:
        return formula.constant, ONE
    if formula.op == "negative":
        number, rest = factored(formula.args[0])
        return -number, rest
    if formula.op not in ("*", "/"):
        return 1.0, formula
    (a, first), (b, second) = map(factored, formula.args)
    return (a * b, first * second) if formula.op == "*" else (a / (b or math.nan), first / second)


class FormulaMeans:
    """Formulas on one mesh. What the time or the size only multiplies is worked out once."""

    def __init__(self, kinetics: Kinetics, mesh: Mesh) -> None:
        self._kinetics, self._mesh, self._groundwork = kinetics, mesh, Groundwork.of(mesh)
        self._mean = lru_cache(_KEPT)(lambda shapes, formula: shapes.samples(formula).mean())
        self._in_epoch = lru_cache(None)(kinetics.in_epoch)
        self._given = lru_cache(_KEPT)(Expression.given)  # on a small mesh it takes most of a step
        self.felt = FeltMeans(mesh, lambda formula: self._on_sites(formula, Moment(0)))

    @property
    def elements(self) -> Shapes:
        """The mesh's elements."""
        return self._groundwork.elements

    @property
    def walls(self) -> Shapes:
        """Its wall faces."""
        return self._groundwork.walls

    def at(self, formula: Expression, moment: Moment) -> Expression:
        """Return a formula as it is at one moment, of the place and of what is felt alone."""
        if not varies(formula):
            return formula
        if moment.felt is None:
            formula = formula.with_felt(dict.fromkeys(formula.felt, 0.0))
        size = float(np.clip(moment.size, *self._kinetics.extent.sizes))
        formula = self._given(self._in_epoch(formula, moment.epoch), size=size)
        return self._given(formula, t=moment.time) if "t" in formula.names else formula

    def over(self, shapes: Shapes, formula: Expression, moment: Moment) -> np.ndarray:
        """Return a formula's mean over each of these shapes."""
        if formula.felt and moment.felt is not None:
            count, found = len(self._mesh), self._on_sites(formula, moment)
            return found[:count] if shapes is self.elements else found[count:]
        if formula.op == "+" and varies(formula):
            return np.add(*(self.over(shapes, part, moment) for part in formula.args))
        number, rest = factored(self.at(formula, moment))
        if rest == ONE:
            return np.full(len(shapes.corners), number)
        return number * self._mean(shapes, rest)

    def by_site(self, formula: Expression, moment: Moment) -> np.ndarray:
        """Return the means of a rate or a profile, which rounding must not make negative."""
        return self._on_sites(formula, moment).clip(0)

    def _on_sites(self, formula: Expression, moment: Moment) -> np.ndarray:
        if formula.felt and moment.felt is not None:
            return finite(self.felt.by_site(self.at(formula, moment), moment.felt))
        return np.concatenate(
            [self.over(own, formula, moment) for own in (self.elements, self.walls)]
        )
