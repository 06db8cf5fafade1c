"""From a formula's text to its tree. The grammar has arithmetic and nothing else."""

import math
import re
from collections.abc import Callable
from functools import lru_cache, reduce

from ...base.errors import nearest
from ...base.sections import Faulty
from .expression import COMPARISONS, FUNCTIONS, OF_STATES, Call, Expression, number

MAX_LENGTH = 2000  # characters
MAX_NESTING = 40  # brackets, calls, signs and powers within each other
MAX_DEPTH = 100  # operations on the way from the whole formula to one of its names or numbers

NAME = r"[^\W\d]\w*"
_TOKEN = re.compile(
    rf"(?P<number>([0-9]+\.?[0-9]*|\.[0-9]+)([eE][-+]?[0-9]+)?)|(?P<name>{NAME})|\*\*|[<>=!]=|\S"
)
_STATE = re.compile(r"""\s*(?:'([^']+)'|"([^"]+)"|([^'",()]+))\s*""")
_AS_PRINTED = str.maketrans("−–×·", "--**")  # what a formula from a paper or a document has
_AND_OR = "multiply comparisons for 'and', and take their max for 'or'"
_HINTS = {
    "^": "write a power as **",
    "=": "write == to compare",
    ",": "write decimals with a point",
    ".": "a formula has no attributes",
    **dict.fromkeys("[]{}", "use round brackets"),
    **dict.fromkeys(("and", "or", "&", "|"), _AND_OR),
    **dict.fromkeys(("if", "?"), "multiply by a comparison instead, as in 0.1 * (x > 0)"),
}


def fault_at(text: str, column: int, what: str, hint: str = "") -> Faulty:
    """Return the complaint that a formula has `what` at a place in its text."""
    start, end = max(column - 30, 0), column + 40
    shown = "…" * (start > 0) + text[start:end] + "…" * (end < len(text))
    return Faulty(f"has {what} at character {column + 1} of {shown!r}" + f"; {hint}" * bool(hint))


@lru_cache(maxsize=4096)
def parse(text: str) -> Expression:
    """Return a formula's tree as it was written, with all its names. Bad text raises `Faulty`."""
    if len(text) > MAX_LENGTH:
        raise Faulty(f"is a formula of {len(text):,} characters; the limit is {MAX_LENGTH:,}")
    if not text.strip():
        raise Faulty("is empty; give a number or a formula")
    parser = _Parser(text)
    tree = parser.comparison()
    parser.expect("")
    return tree


class _Parser:
    """Recursive descent, with a method for each level of precedence, which is Python's."""

    def __init__(self, text: str) -> None:
        self._text, self._nesting, self._depths = text, 0, dict[int, int]()
        self._read_from(0)

    def _read_from(self, column: int) -> None:
        self._tokens = _TOKEN.finditer(self._text.translate(_AS_PRINTED), column)
        self._advance()

    def _advance(self) -> None:
        token = next(self._tokens, None)
        self._word, self._kind = (token[0], token.lastgroup) if token else ("", None)
        self._column = token.start() if token else len(self._text)

    def _take(self) -> tuple[str, int]:
        taken = self._word, self._column
        self._advance()
        return taken

    def _unexpected(self, hint: str) -> Faulty:
        what = f"an unexpected {self._word[:40]!r}" if self._word else "an unexpected end"
        return fault_at(self._text, self._column, what, _HINTS.get(self._word, hint))

    def expect(self, word: str) -> None:
        if self._word != word:
            lacks_operator = self._kind or self._word == "("
            closing = "a bracket is not closed" * bool(word)
            raise self._unexpected(
                "an operator such as * is missing" if lacks_operator else closing
            )
        self._advance()

    def _node(self, op: str, column: int, *args: Expression) -> Expression:
        node = Expression(op, args, None, column)
        self._depths[id(node)] = 1 + max(self._depths[id(arg)] if arg.args else 0 for arg in args)
        if self._depths[id(node)] > MAX_DEPTH:
            hint = f"the limit is {MAX_DEPTH}; group a long sum with brackets"
            raise fault_at(self._text, column, "too many operations in a row", hint)
        return node

    def _nested(self, level: Callable[[], Expression]) -> Expression:
        self._nesting += 1
        if self._nesting > MAX_NESTING:
            hint = f"the limit is {MAX_NESTING} levels"
            raise fault_at(self._text, self._column, "too deep a nesting", hint)
        found = level()
        self._nesting -= 1
        return found

    def comparison(self) -> Expression:
        """A chain such as 1 < x < 2 holds where each of its links does."""
        left, links = self._sum(), []
        while self._word in COMPARISONS:
            links.append(self._node(*self._take(), left, left := self._sum()))
        return reduce(lambda a, b: self._node("*", b.column, a, b), links or [left])

    def _sum(self) -> Expression:
        found = self._product()
        while self._word in ("+", "-"):
            found = self._node(*self._take(), found, self._product())
        return found

    def _product(self) -> Expression:
        found = self._signed()
        while self._word in ("*", "/"):
            found = self._node(*self._take(), found, self._signed())
        return found

    def _signed(self) -> Expression:
        if self._word in ("+", "-"):
            (sign, column), operand = self._take(), self._nested(self._signed)
            return operand if sign == "+" else self._node("negative", column, operand)
        base = self._atom()
        if self._word != "**":
            return base
        return self._node(*self._take(), base, self._nested(self._signed))

    def _atom(self) -> Expression:
        if self._word == "(":
            self._advance()
            found = self._nested(self.comparison)
            self.expect(")")
            return found
        if not (kind := self._kind):
            raise self._unexpected("a number, a name or a bracket belongs there")
        word, column = self._take()
        if kind == "number":
            if not math.isfinite(float(word)):
                raise fault_at(self._text, column, "a number that is not finite")
            return number(float(word), column)
        if self._word == "(":
            return self._call(word, column)
        return Expression("name", (), word, column)

    def _call(self, word: str, column: int) -> Expression:
        if (name := word.lower()) in OF_STATES:
            return self._of_a_state(name, column)
        if name not in FUNCTIONS:
            closest = "log" if name == "ln" else nearest(name[:60], [*FUNCTIONS, *OF_STATES])
            hint = f"the nearest is {closest!r}"
            raise fault_at(self._text, column, f"the unknown function {word[:60]!r}", hint)
        args: list[Expression] = []
        while not args or self._word == ",":
            self._advance()
            args.append(self._nested(self.comparison))
        self.expect(")")
        if name in ("min", "max") and len(args) > 1:
            return reduce(lambda a, b: self._node(name, column, a, b), args)
        if len(args) != (wanted := FUNCTIONS[name].nin):
            given = f"{name} with {len(args)} argument{'s' * (len(args) > 1)}"
            raise fault_at(self._text, column, given, f"it takes {wanted}")
        return self._node(name, column, *args)

    def _of_a_state(self, name: str, column: int) -> Expression:
        """A state's name needs quotes only if it holds a comma or a bracket."""
        hint = "write count(state)" if name == "count" else "write near(state, range in µm)"
        found = _STATE.match(self._text, self._column + 1)
        if not (found and (state := found[found.lastindex or 0].strip())):
            raise fault_at(self._text, column, f"{name} without a state", hint)
        self._read_from(found.end())
        if (self._word == ",") != (name == "near"):
            raise fault_at(self._text, column, f"{name} with the wrong number of arguments", hint)
        reach = None
        if name == "near":
            self._advance()
            reach = self._nested(self.comparison)
        self.expect(")")
        return Expression(name, (), Call(state, reach), column)
