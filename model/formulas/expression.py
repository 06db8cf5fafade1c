"""A formula as a tree, and its value."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

DISTANCES = ("to_membrane", "to_nucleus", "to_mtoc")
OF_PLACE = frozenset({"x", "y", *DISTANCES})
VARIABLES = OF_PLACE | {"t", "size"}
OF_A_PAIR = frozenset({"r", "size", "other_size"})  # the variables of `fusion.kernel`
OF_STATES = {"count": 1, "near": 2}  # the functions of a state, with the number of their arguments
ALL_STATES = "total"


@dataclass(frozen=True, order=True)
class Felt:
    """A variable that the vesicles themselves set: a "count", a "near" or a "field".

    `name` is a state's or a field's, and `width` is the σ of a `near`, in µm.
    """

    kind: str
    name: str
    width: float = 0.0

    def __str__(self) -> str:
        width = f", {self.width:g}" * (self.kind == "near")
        return self.name if self.kind == "field" else f"{self.kind}({self.name}{width})"


class Call(NamedTuple):
    """The arguments of `count` or `near`, as they were written."""

    state: str
    range: "Expression | None"


def _as_number(compare: np.ufunc) -> Callable[..., np.ndarray]:
    """A comparison gives 1 or 0, and passes on what is not a number."""
    return lambda a, b: np.where(np.isnan(a) | np.isnan(b), np.nan, compare(a, b))


COMPARISONS = {
    **{"<": np.less, "<=": np.less_equal, ">": np.greater, ">=": np.greater_equal},
    **{"==": np.equal, "!=": np.not_equal},
}
FUNCTIONS: dict[str, np.ufunc] = {
    **{"exp": np.exp, "log": np.log, "sqrt": np.sqrt, "abs": np.abs, "sin": np.sin, "cos": np.cos},
    **{"tanh": np.tanh, "atan2": np.arctan2, "min": np.minimum, "max": np.maximum},
}
OPERATIONS: dict[str, Callable[..., Any]] = {
    **{"+": np.add, "-": np.subtract, "*": np.multiply, "/": np.divide, "**": np.power},
    **{"negative": np.negative, **FUNCTIONS},
    **{symbol: _as_number(compare) for symbol, compare in COMPARISONS.items()},
}


@dataclass(frozen=True)
class Expression:
    """One of `OPERATIONS` on its `args`, or a leaf.

    A leaf's `op` is "number", "name" or "map", and its `value` a float, a text or a `Raster`.
    As written it may also be one of `OF_STATES`, with a `Call`. Once a model has put in its
    parameters and maps, the only names left are `VARIABLES` and what is `Felt`.
    Python's arithmetic on expressions makes new ones.
    """

    op: str
    args: tuple["Expression", ...] = ()
    value: Any = None
    column: int = field(default=0, compare=False)  # where it stands in the text, from 0

    def __hash__(self) -> int:
        return self._hash

    @cached_property
    def _hash(self) -> int:
        return hash((self.op, self.args, self.value))

    @cached_property
    def names(self) -> frozenset[Any]:
        """The names that it depends on."""
        own = {"name": (self.value,), "map": ("x", "y")}.get(self.op, ())
        inner = (self.value.range,) if self.op == "near" else self.args
        return frozenset(own).union(*(arg.names for arg in inner))

    @cached_property
    def felt(self) -> frozenset[Felt]:
        """Those of them that the vesicles set."""
        return frozenset(name for name in self.names if isinstance(name, Felt))

    @property
    def constant(self) -> float | None:
        """Its value if it is a plain number, or else None."""
        return self.value if self.op == "number" else None

    def parts(self) -> Iterator["Expression"]:
        """Yield each different part once, after its own parts."""
        seen: dict[Expression, None] = {}

        def visit(part: Expression) -> None:
            if part not in seen:
                for arg in part.args:
                    visit(arg)
                seen[part] = None

        visit(self)
        return iter(seen)

    def evaluate(self, values: Mapping[Any, Any]) -> np.ndarray:
        """Return its value for arrays of the variables, which broadcast. It may be NaN or ±∞."""
        found: dict[Expression, Any] = {}
        with np.errstate(all="ignore"):
            for part in self.parts():
                if part.args:
                    found[part] = OPERATIONS[part.op](*(found[arg] for arg in part.args))
                elif part.op == "map":
                    found[part] = part.value.at(values["x"], values["y"])
                else:
                    found[part] = values[part.value] if part.op == "name" else part.value
        return np.asarray(found[self], float)

    def rewritten(self, change: Callable[["Expression"], "Expression"]) -> "Expression":
        """Return it with each part changed, from the leaves up, and its numbers worked out."""
        new: dict[Expression, Expression] = {}
        for part in self.parts():
            args = [new[arg] for arg in part.args]
            new[part] = change(apply(part.op, *args, column=part.column) if args else part)
        return new[self]

    def given(self, **values: float) -> "Expression":
        """Return it with some variables fixed, as in `given(t=0)`."""
        fixed = {variable(name): number(value) for name, value in values.items()}
        return self.rewritten(lambda part: fixed.get(part, part))

    def with_felt(self, values: Mapping[Felt, Any]) -> "Expression":
        """Return it with numbers or expressions in place of some of what is felt."""

        def put_in(part: Expression) -> Expression:
            if part.op != "name" or part.value not in values:
                return part
            new = values[part.value]
            return new if isinstance(new, Expression) else number(new)

        return self.rewritten(put_in) if self.felt else self

    def __add__(self, other: "Expression | float") -> "Expression":
        return apply("+", self, other)

    def __sub__(self, other: "Expression | float") -> "Expression":
        return apply("-", self, other)

    def __mul__(self, other: "Expression | float") -> "Expression":
        return apply("*", self, other)

    def __truediv__(self, other: "Expression | float") -> "Expression":
        return apply("/", self, other)


def number(value: float, column: int = 0) -> Expression:
    """Return a number as an expression."""
    return Expression("number", (), float(value), column)


def variable(name: str | Felt) -> Expression:
    """Return a name as an expression."""
    return Expression("name", (), name)


ZERO, ONE = number(0), number(1)


def apply(op: str, *operands: Expression | float, column: int = 0) -> Expression:
    """Return an operation on expressions, without what numbers, 0 and 1 settle at once."""
    args = tuple(arg if isinstance(arg, Expression) else number(arg) for arg in operands)
    if all(arg.op == "number" for arg in args):
        with np.errstate(all="ignore"):
            return number(OPERATIONS[op](*(arg.value for arg in args)), column)
    first, last = args[0], args[-1]
    if (op == "*" and ZERO in args) or (op == "/" and first == ZERO):
        return ZERO
    if (op in ("+", "-") and last == ZERO) or (op in ("*", "/", "**") and last == ONE):
        return first
    if (op, first) in (("+", ZERO), ("*", ONE)):
        return last
    return ONE if (op, last) == ("**", ZERO) else Expression(op, args, None, column)
