"""When formulas of time jump, and when they stop changing."""

import math
from collections.abc import Iterable

import numpy as np

from ...base.errors import InputError
from ...base.rounding import to_digits
from .bounds import bounds, bounds_of_parts
from .expression import COMPARISONS, Expression, apply, number
from .extremes import Extent

MAX_JUMPS = 1000  # in time, of all formulas together
_MOST_KINKS = 100  # more are left to the control of errors
_SETTLED = 1e-9  # what a part may still change by, of itself or of 1
_TRIED = 4.0 ** np.arange(13)  # s: times from which a formula may no longer change
_DIGITS = 11
_MOST_STRETCHES = 200_000


def during(formula: Expression, extent: Extent, start: float, end: float) -> Expression:
    """Return a formula for the times between two, with what no longer changes as numbers."""
    if "t" not in formula.names:
        return formula
    margin = 10.0 ** (2 - _DIGITS)
    ranges = extent.ranges(formula) | {"t": (start * (1 + margin) + 1e-12, end * (1 - margin))}

    def settle(part: Expression) -> Expression:
        if "t" not in part.names:
            return part
        if part.op in ("min", "max"):  # one of the two may always win
            found = bounds_of_parts(part, ranges)
            for lesser, greater in (part.args, part.args[::-1]):
                if found[lesser][1] <= found[greater][0]:
                    return lesser if part.op == "min" else greater
        low, high = map(float, bounds(part, ranges))
        # What fades away has gone once it is tiny, but only if it then stays so for ever.
        scale = max(abs(low), abs(high), 1e-3 * math.isinf(end) * (part.op == "exp"))
        return number(low) if high - low <= _SETTLED * scale < math.inf else part

    return formula.rewritten(settle)


def changes_in_time(formulas: Iterable[Expression], extent: Extent) -> set[float]:
    """Return the times in s of the formulas' jumps and kinks, and from which all are constant.

    If some never are, only the times within the run are given.
    """
    timed = {formula for formula in formulas if "t" in formula.names}
    settled = (at for at in _TRIED.tolist() if _are_constant(timed, extent, at))
    end = next(settled, 0.0) if timed else 0.0
    horizon = max(end, extent.last_time)
    parts = {part for formula in timed for part in formula.parts() if part.names == {"t"}}
    jumps = _switches({part for part in parts if part.op in COMPARISONS}, horizon, MAX_JUMPS)
    if jumps is None:
        raise InputError(f"the formulas jump over {MAX_JUMPS:,} times in {horizon:g} s, the limit")
    bends = [part.args for part in parts if part.op in ("min", "max", "abs")]
    kinks = {apply("<", args[0], args[1] if args[1:] else 0.0) for args in bends}
    found = jumps | (_switches(kinks, horizon, _MOST_KINKS) or set())
    if end and not _are_constant(timed, extent, max(found, default=0.0)):
        found.add(end)
    return found


def integral(formula: Expression, start: float, end: float) -> float:
    """Integrate a formula of time between two times, in s. No pulse is too short to count.

    Gauss's rule is taken on stretches that are halved until the formula's bounds on them are close.
    """
    if formula.constant is not None:
        return formula.constant * (end - start) if formula.constant else 0.0
    (nodes, weights), total = np.polynomial.legendre.leggauss(8), 0.0
    starts, length = np.linspace(start, end, 256, endpoint=False), (end - start) / 256
    for left in reversed(range(40)):
        low, high = bounds(formula, {"t": (starts, starts + length)})
        values = formula.evaluate({"t": starts[:, None] + length * (nodes + 1) / 2})
        parts = values @ weights * length / 2
        is_rough = (high - low > high / 4) & (high * length > _SETTLED * (total + parts.sum()))
        is_rough &= left > 0 and len(starts) < _MOST_STRETCHES
        total, length = total + parts[~is_rough].sum(), length / 2
        if not len(starts := np.append(starts[is_rough], starts[is_rough] + length)):
            break
    return float(total)


def _are_constant(formulas: set[Expression], extent: Extent, start: float) -> bool:
    return all("t" not in during(one, extent, start, math.inf).names for one in formulas)


def _switches(comparisons: set[Expression], horizon: float, limit: int) -> set[float] | None:
    """The times at which comparisons of time alone change, by bisection; None if too many do."""
    found: set[float] = set()
    for comparison in comparisons:
        starts, length = np.zeros(1), 2.0 ** math.ceil(math.log2(horizon + 1))
        for _ in range(52):
            length /= 2
            starts = np.column_stack([starts, starts + length]).ravel()
            starts = starts[starts <= horizon * (1 + 1e-9)]
            low, high = bounds(comparison, {"t": (starts, starts + length)})
            if len(starts := starts[low != high]) > 100 * MAX_JUMPS:
                return None
        found |= {to_digits(time, _DIGITS) for time in starts if time > 1e-12 * horizon}
    return found if len(found) <= limit else None
