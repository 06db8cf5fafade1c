"""Interval arithmetic: bounds on a formula that hold, up to rounding, everywhere in a box.

They hold wherever the formula is a number. A root or a logarithm of what may be negative is
bounded as if that were 0.
"""

import math
from collections.abc import Callable, Mapping
from functools import reduce
from typing import Any

import numpy as np

from .expression import COMPARISONS, Expression, Felt

Interval = tuple[Any, Any]  # the lower and the upper ends, as numbers or arrays that broadcast


def bounds(formula: Expression, ranges: Mapping[Any, Interval]) -> tuple[np.ndarray, np.ndarray]:
    """Return a lower and an upper bound, for variables within `ranges`. They may be infinite."""
    low, high = np.broadcast_arrays(*bounds_of_parts(formula, ranges)[formula])
    return low, high


def bounds_of_parts(
    formula: Expression, ranges: Mapping[Any, Interval]
) -> dict[Expression, Interval]:
    """Return the same for each of its parts."""
    found: dict[Expression, Interval] = {}
    with np.errstate(all="ignore"):
        for part in formula.parts():
            if part.op == "map":
                low, high = part.value.range_in(ranges["x"], ranges["y"])
            elif isinstance(part.value, Felt) and part.value not in ranges:
                low, high = -np.inf if part.value.kind == "field" else 0.0, np.inf
            elif not part.args:
                low, high = ranges[part.value] if part.op == "name" else (part.value,) * 2
            elif part.op == "*" and part.args[0] == part.args[1]:
                low, high = np.square(_magnitude(found[part.args[0]]))
            else:
                low, high = _RULES[part.op](*(found[arg] for arg in part.args))
            found[part] = (
                np.where(np.isnan(low), -np.inf, low),
                np.where(np.isnan(high), np.inf, high),
            )
    return found


def may_jump(formula: Expression, ranges: Mapping[str, Interval]) -> np.ndarray:
    """Tell for each box whether a comparison may change in it, or atan2 may pass from π to −π."""
    found, jumps = bounds_of_parts(formula, ranges), np.array(False)
    for part, (low, high) in found.items():
        if part.op in (*COMPARISONS, "atan2"):
            jumps = jumps | (high - low >= (math.pi if part.op == "atan2" else 1))
    return jumps & (found[formula][0] != found[formula][1])


def may_be_undefined(formula: Expression, ranges: Mapping[str, Interval]) -> np.ndarray:
    """Tell for each box whether a part may be infinite, or a root or logarithm of less than 0."""
    found, doubt = bounds_of_parts(formula, ranges), np.array(False)
    for part in found:
        whole_power = part.op == "**" and (part.args[1].constant or 0.5).is_integer()
        if part.op in ("sqrt", "log", "**") and not whole_power:
            doubt = doubt | (found[part.args[0]][0] < 0)
    return doubt | np.isinf(found[formula][0]) | np.isinf(found[formula][1])


def _hull(values: list) -> Interval:
    return reduce(np.minimum, values), reduce(np.maximum, values)


def _magnitude(a: Interval) -> Interval:
    low, high = np.broadcast_arrays(*a)
    return np.maximum(np.maximum(low, -high), 0), np.maximum(-low, high)


def _product(a: Interval, b: Interval) -> Interval:
    # An infinite end is never reached, so 0 times it is 0.
    return _hull([np.where((p == 0) | (q == 0), 0.0, p * q) for p in a for q in b])


def _inverse(a: Interval) -> Interval:
    low, high = a
    return (
        np.where((low < 0) & (high >= 0), -np.inf, 1 / high),
        np.where((low <= 0) & (high >= 0), np.inf, 1 / low),
    )


def _power(base: Interval, exponent: Interval) -> Interval:
    if exponent[0].ndim == 0 and exponent[0] == exponent[1] and float(exponent[0]).is_integer():
        ends = base if exponent[0] % 2 else _magnitude(base)
        whole = ends[0] ** abs(exponent[0]), ends[1] ** abs(exponent[0])
        return _inverse(whole) if exponent[0] < 0 else whole
    # With a base of 0 or more, a power is monotonic in each of the two. A negative base has a
    # power only where the exponent is whole, and that may have either sign.
    low, high = _hull([np.maximum(p, 0) ** q for p in base for q in exponent])
    signed = (base[0] < 0) & (np.floor(exponent[1]) >= exponent[0])
    most = _hull([p**q for p in _magnitude(base) for q in exponent])[1]
    return np.where(signed, -most, low), np.where(signed, most, high)


def _wave(function: np.ufunc, crest: float) -> Callable[[Interval], Interval]:
    def rule(a: Interval) -> Interval:
        low, high = _hull([function(a[0]), function(a[1])])
        top, bottom = (
            np.floor((a[1] - at) / math.tau) >= (a[0] - at) / math.tau
            for at in (crest, crest + math.pi)
        )
        return np.where(bottom, -1.0, low), np.where(top, 1.0, high)

    return rule


def _angle(y: Interval, x: Interval) -> Interval:
    low, high = _hull([np.arctan2(p + 0.0, q + 0.0) for p in y for q in x])
    on_the_cut = (y[0] <= 0) & (y[1] >= 0) & (x[0] <= 0)
    return np.where(on_the_cut, -math.pi, low), np.where(on_the_cut, math.pi, high)


def _rising(function: np.ufunc, least: float = -math.inf) -> Callable[[Interval], Interval]:
    return lambda a: (function(np.maximum(a[0], least)), function(np.maximum(a[1], least)))


def _equal(a: Interval, b: Interval) -> Interval:
    return 1.0 * ((a[0] == b[1]) & (a[1] == b[0])), 1.0 * ((a[0] <= b[1]) & (b[0] <= a[1]))


_RULES: dict[str, Callable[..., Interval]] = {
    "+": lambda a, b: (a[0] + b[0], a[1] + b[1]),
    "-": lambda a, b: (a[0] - b[1], a[1] - b[0]),
    "*": _product,
    "/": lambda a, b: _product(a, _inverse(b)),
    "**": _power,
    "negative": lambda a: (-a[1], -a[0]),
    "exp": _rising(np.exp),
    "log": _rising(np.log, 0.0),
    "sqrt": _rising(np.sqrt, 0.0),
    "tanh": _rising(np.tanh),
    "abs": _magnitude,
    "sin": _wave(np.sin, math.pi / 2),
    "cos": _wave(np.cos, 0.0),
    "atan2": _angle,
    "min": lambda a, b: (np.minimum(a[0], b[0]), np.minimum(a[1], b[1])),
    "max": lambda a, b: (np.maximum(a[0], b[0]), np.maximum(a[1], b[1])),
    "<": lambda a, b: (1.0 * (a[1] < b[0]), 1.0 * (a[0] < b[1])),
    "<=": lambda a, b: (1.0 * (a[1] <= b[0]), 1.0 * (a[0] <= b[1])),
    ">": lambda a, b: _RULES["<"](b, a),
    ">=": lambda a, b: _RULES["<="](b, a),
    "==": _equal,
    "!=": lambda a, b: tuple(1 - end for end in _equal(a, b)[::-1]),
}
