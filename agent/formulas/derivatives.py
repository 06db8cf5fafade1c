"""The derivatives of a formula. Its jumps have none, and are left out."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ...model.formulas.bounds import Interval
from ...model.formulas.expression import (
    COMPARISONS,
    DISTANCES,
    ONE,
    ZERO,
    Expression,
    Felt,
    apply,
    variable,
)


class SlopeOf(NamedTuple):
    """The name of the slope, along "x" or "y", of a distance, map or `Felt`."""

    leaf: Expression
    axis: str


def derivative(formula: Expression, name: str | Felt) -> Expression:
    """Return the derivative by "x", "y", "t" or something felt, with the rest held."""
    found: dict[Expression, Expression] = {}
    for part in formula.parts():
        inner = [found[arg] for arg in part.args]
        if not part.args:
            found[part] = _of_leaf(part, name)
        elif part.op in COMPARISONS or all(one == ZERO for one in inner):
            found[part] = ZERO
        else:
            outer = _OUTER[part.op](part, *part.args)
            found[part] = sum((a * b for a, b in zip(inner, outer, strict=True)), ZERO)
    return found[formula]


def gradient(formula: Expression) -> tuple[Expression, Expression]:
    """Return the derivatives by x and by y."""
    return derivative(formula, "x"), derivative(formula, "y")


def felt_gradient(formula: Expression) -> tuple[Expression, Expression]:
    """Return what `gradient` leaves out: the slopes that come from those of `near` and fields."""

    def along(axis: str) -> Expression:
        slopes = (
            derivative(formula, felt) * Expression("name", (), SlopeOf(variable(felt), axis))
            for felt in sorted(formula.felt)
            if felt.kind != "count"
        )
        return sum(slopes, ZERO)

    return along("x"), along("y")


def felt_in(*formulas: Expression) -> set[Felt]:
    """Return what is felt in some formulas or their derivatives, be it only by its slope."""
    names = {name for formula in formulas for name in formula.names}
    names |= {name.leaf.value for name in names if isinstance(name, SlopeOf)}
    return {name for name in names if isinstance(name, Felt)}


def slope_ranges(formula: Expression) -> dict:
    """Return the range of each `SlopeOf` that a derivative depends on."""
    leaves = (part.value for part in formula.parts())
    return {name: _slope_range(name) for name in leaves if isinstance(name, SlopeOf)}


def _slope_range(slope: SlopeOf) -> Interval:
    if slope.leaf.op != "map":
        return -1.0, 1.0
    image = slope.leaf.value
    steps = np.diff(image.values.astype(float), axis=int(slope.axis == "x")) / image.pitch
    return steps.min(initial=0), steps.max(initial=0)


def _of_leaf(leaf: Expression, name: str | Felt) -> Expression:
    if name in ("x", "y") and (leaf.op == "map" or leaf.value in DISTANCES):
        return Expression("name", (), SlopeOf(leaf, str(name)))
    return ONE if (leaf.op, leaf.value) == ("name", name) else ZERO


# For f = op(a, b), the derivatives of f by a and by b.
_OUTER: dict[str, Callable[..., tuple]] = {
    "+": lambda f, a, b: (1, 1),
    "-": lambda f, a, b: (1, -1),
    "*": lambda f, a, b: (b, a),
    "/": lambda f, a, b: (ONE / b, f * (ONE / b) * -1),
    "**": lambda f, a, b: (b * apply("**", a, b - 1), f * apply("log", a)),
    "negative": lambda f, a: (-1,),
    "exp": lambda f, a: (f,),
    "log": lambda f, a: (ONE / a,),
    "sqrt": lambda f, a: (apply("/", 0.5, f),),
    "abs": lambda f, a: (apply(">", a, 0) - apply("<", a, 0),),
    "sin": lambda f, a: (apply("cos", a),),
    "cos": lambda f, a: (apply("sin", a) * -1,),
    "tanh": lambda f, a: (ONE - f * f,),
    "atan2": lambda f, a, b: (b / (a * a + b * b), a / (a * a + b * b) * -1),
    "min": lambda f, a, b: (apply("<", a, b), apply(">=", a, b)),
    "max": lambda f, a, b: (apply(">", a, b), apply("<=", a, b)),
}
