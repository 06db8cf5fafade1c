"""A user's formula as mathematics, in the small part of LaTeX that _formulas.py sets."""

import re
from collections.abc import Callable
from typing import NamedTuple

from ..model.formulas.expression import COMPARISONS, OF_STATES, Expression
from ..model.formulas.parsing import parse
from ._formulas import GREEK, MARK, number, with_signs, words

_RELATIONS = {"<=": r"\le ", ">=": r"\ge ", "==": "= ", "!=": r"\ne ", "<": "< ", ">": "> "}
_OPPOSITE = {"<": ">=", "<=": ">", ">": "<=", ">=": "<", "==": "!=", "!=": "=="}
_CALLS = {"log": r"\ln ", "atan2": r"\operatorname{atan2}"}
_STACKED = 2  # fractions within each other; deeper ones, and those in a power, get a slash
# How tightly each holds together. A factor after a slash would seem to be part of the divisor.
_SUM, _SLASHED, _PRODUCT, _POWER, _ATOM = range(5)
_BY_LETTER = {letter: name for name, letter in GREEK.items()} | {"µ": "mu"}
OfState = Callable[[str, str, str], str]


class _Piece(NamedTuple):
    text: str
    binding: int


def symbol_for(name: str) -> str:
    """Write a name as a symbol: `k_on` and `k1` get subscripts, and `alpha` is a Greek letter."""
    parts = re.fullmatch(r"([^\W\d_]+)(?:_(\w+)|([0-9]+))?", name)
    stem = _BY_LETTER.get(parts[1], parts[1]) if parts else ""
    if not parts or not (stem in GREEK or (len(stem) == 1 and stem.isascii())):
        return words(name)
    index = parts[2] or parts[3]
    return (f"\\{stem} " if stem in GREEK else stem) + (f"_{{{words(index)}}}" if index else "")


def felt_symbol(kind: str, state: str, reach: str = "") -> str:
    """Write a `count` or a `near` of a state. The range is written already."""
    return f"C_{{{words(state)}}}" if kind == "count" else rf"\rho _{{{words(state)},\,{reach}}}"


def terms_of(
    given: float | str, symbol: Callable[[str], str], of_state: OfState = felt_symbol
) -> list[str]:
    """Write a number or a formula as the terms of a sum.

    `symbol` writes each name in it, and `of_state` each `count` and `near`.
    """
    if not isinstance(given, str):
        return [number(given)]
    return _Typesetter(symbol, of_state).terms(parse(given), _STACKED)


def conditions_of(given: str, symbol: Callable[[str], str], of_state: OfState) -> tuple[str, str]:
    """Write that a formula is not 0, and that it is. A comparison says so itself."""
    tree, typesetter = parse(given), _Typesetter(symbol, of_state)
    if tree.op in COMPARISONS:
        left, right = (typesetter.whole(side, _STACKED) for side in tree.args)
        holds, fails = (f"{left} {_RELATIONS[op]}{right}" for op in (tree.op, _OPPOSITE[tree.op]))
        return holds, fails
    whole = typesetter.whole(tree, _STACKED)
    return typesetter.relation(tree, _STACKED) or rf"{whole} \ne 0", f"{whole} = 0"


def _enclosed(text: str, pair: str = "()") -> str:
    """Brackets grow round a fraction."""
    if r"\frac" in text:
        return rf"\left{pair[0]}{text}\right{pair[1]}"
    return rf"\lvert {text}\rvert " if pair == "||" else f"{pair[0]}{text}{pair[1]}"


class _Typesetter:
    """Writes trees with only the brackets that they need. `room` is for so many more fractions."""

    def __init__(self, symbol: Callable[[str], str], of_state: OfState) -> None:
        self._symbol, self._of_state = symbol, of_state

    def whole(self, tree: Expression, room: int) -> str:
        return self._piece(tree, room).text

    def terms(self, tree: Expression, room: int) -> list[str]:
        if tree.op not in ("+", "-"):
            return [self.whole(tree, room)]
        first, last = tree.args
        if tree.op == "+":
            return self.terms(first, room) + self.terms(last, room)
        return [*self.terms(first, room), self._negated(last, room).text]

    def relation(self, tree: Expression, room: int) -> str | None:
        """A comparison, or a chain of them, whose links share the very same middle."""
        if tree.op == "*" and (link := tree.args[1]).op in COMPARISONS:
            before = tree.args[0].args[1] if tree.args[0].op == "*" else tree.args[0]
            is_chain = before.op in COMPARISONS and before.args[1] is link.args[0]
            start = self.relation(tree.args[0], room) if is_chain else None
        elif (link := tree).op in COMPARISONS:
            start = self.whole(tree.args[0], room)
        else:
            return None
        return start and f"{start} {_RELATIONS[link.op]}{self.whole(link.args[1], room)}"

    def _operand(self, tree: Expression, room: int, least: int, *, leads: bool = False) -> _Piece:
        """Only what `leads` a product may begin with a minus."""
        own = self._piece(tree, room)
        is_loose = own.binding < least or (own.text[0] == "-" and not leads)
        return _Piece(_enclosed(own.text), _ATOM) if is_loose else own

    def _negated(self, tree: Expression, room: int) -> _Piece:
        text, binding = self._operand(tree, room, _SLASHED)
        return _Piece(f"-{text}", min(binding, _PRODUCT))

    def _piece(self, tree: Expression, room: int) -> _Piece:
        if tree.op == "number":
            text = number(tree.value, 12)
            return _Piece(text, _PRODUCT if r"\times" in text else _ATOM)
        if tree.op == "name":
            return _Piece(self._symbol(tree.value), _ATOM)
        if tree.op in OF_STATES:
            state, reach = tree.value
            return _Piece(self._of_state(tree.op, state, reach and self.whole(reach, 0)), _ATOM)
        if relation := self.relation(tree, room):
            return _Piece(_enclosed(relation, "[]"), _ATOM)
        if tree.op in ("+", "-"):
            return _Piece(" ".join(with_signs(self.terms(tree, room))), _SUM)
        if tree.op == "negative":
            return self._negated(tree.args[0], room)
        write = {"*": self._product, "/": self._quotient, "**": self._power}.get(tree.op)
        return write(tree.args[0], tree.args[1], room) if write else self._call(tree, room)

    def _product(self, first: Expression, last: Expression, room: int) -> _Piece:
        left = self._operand(first, room, _PRODUCT, leads=True)
        right, binding = self._operand(last, room, _SLASHED)
        # Side by side, two numbers would be one, 2 ½ a mixed number, and a word a function.
        needs_dot = re.match(r"[0-9]|\\frac\{[0-9]", right) or left.text[-1] == MARK
        between = r" \cdot " if needs_dot else r"\,"
        return _Piece(left.text + between + right, min(binding, _PRODUCT))

    def _quotient(self, above: Expression, below: Expression, room: int) -> _Piece:
        if not room:
            left = self._operand(above, 0, _SLASHED, leads=True)
            return _Piece(f"{left.text}/{self._operand(below, 0, _POWER).text}", _SLASHED)
        sign = "-" * (above.op == "negative")
        top, bottom = (
            self.whole(own, room - 1) for own in (above.args[0] if sign else above, below)
        )
        return _Piece(rf"{sign}\frac{{{top}}}{{{bottom}}}", _PRODUCT)

    def _power(self, base: Expression, exponent: Expression, room: int) -> _Piece:
        power = f"^{{{self.whole(exponent, 0)}}}"
        if base.op in ("sin", "cos", "tanh") and exponent.constant in range(2, 10):
            return _Piece(f"\\{base.op}{power}{_enclosed(self.whole(base.args[0], room))}", _POWER)
        return _Piece(self._operand(base, room, _ATOM).text + power, _POWER)

    def _call(self, tree: Expression, room: int) -> _Piece:
        args = list(tree.args)
        while tree.op in ("min", "max") and args[0].op == tree.op:
            args[:1] = args[0].args
        inner = ", ".join(self.whole(arg, room) for arg in args)
        if tree.op == "abs":
            return _Piece(_enclosed(inner, "||"), _ATOM)
        if tree.op == "sqrt":
            return _Piece(rf"\sqrt{{{inner}}}", _POWER)
        # ln(x)² could be read as the logarithm of x².
        return _Piece(_CALLS.get(tree.op, f"\\{tree.op} ") + _enclosed(inner), _POWER)
