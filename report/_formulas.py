"""Formulas, written once in a small part of LaTeX, and set as LaTeX or as plain HTML."""

import re
from collections.abc import Sequence
from html import escape
from typing import NamedTuple

_MARK = "\0"  # round words and users' names, which can hold no control character
_TERMS_A_LINE = 3
_TOKEN = re.compile(r"\0[^\0]*\0|\\hat\{.\}|\\[a-zA-Z]+ ?|\\.|[_^]\{|.")
_IN_LATEX = {letter: f"\\{letter}" for letter in "$%&#_{}"} | {
    "\\": r"\textbackslash{}",
    "^": r"\textasciicircum{}",
    "~": r"\textasciitilde{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "µ": r"\textmu{}",
}
_IN_HTML = {
    r"\partial": "∂",
    r"\nabla": "∇",
    r"\cdot": "· ",
    r"\lambda": "<i>λ</i>",
    r"\nu": "<i>ν</i>",
    r"\tau": "<i>τ</i>",
    r"\phi": "<i>φ</i>",
    r"\ell": "ℓ",
    r"\int": "∫",
    r"\infty": "∞",
    r"\exp": "exp",
    r"\le": "≤ ",
    r"\ge": "≥ ",
    r"\langle": "⟨",
    r"\rangle": "⟩",
    r"\times": "× ",
    r"\hat{r}": "<i>r\u0302</i>",
    r"\hat{x}": "<i>x\u0302</i>",
    r"\,": "\u2009",
    r"\;": " ",
    r"\quad": "\u2003",
    "-": "−",
    "'": "′",
}


class Equation(NamedTuple):
    """A left side, the terms of the right side, and where it holds. A term may start with "-"."""

    left: str
    terms: Sequence[str]
    where: str = ""


def words(text: str) -> str:
    """Mark words, or a user's name, to be set as text within a formula."""
    return f"{_MARK}{text}{_MARK}"


def number(value: float) -> str:
    """Write a number to six digits, with any power of ten in full."""
    digits, _, power = f"{value:.6g}".replace("inf", r"\infty ").partition("e")
    return rf"{digits} \times 10^{{{int(power)}}}" if power else digits


def _signed(terms: Sequence[str]) -> list[str]:
    first, *others = terms or ["0"]
    return [first, *(f"- {term[1:]}" if term[0] == "-" else f"+ {term}" for term in others)]


def as_html(equation: Equation) -> str:
    """Set an equation with sub- and superscripts, which need no script and no special font."""
    terms = " ".join(f"<span>{_html(term)}</span>" for term in _signed(equation.terms))
    where = f" <small>{_html(equation.where)}</small>" if equation.where else ""
    return f"{_html(equation.left)} = {terms}{where}"


def _html(formula: str) -> str:
    parts, open_tags = [], []
    for token in _TOKEN.findall(formula):
        if token[0] == _MARK:
            parts.append(f"<bdi>{escape(token[1:-1])}</bdi>")
        elif token in ("_{", "^{"):
            open_tags.append("sub" if token == "_{" else "sup")
            parts.append(f"<{open_tags[-1]}>")
        elif token == "}":
            parts.append(f"</{open_tags.pop()}>")
        elif token[0] in "\\-'":
            parts.append(_IN_HTML[token.rstrip()])
        else:
            parts.append(f"<i>{token}</i>" if token.isalpha() else escape(token))
    return "".join(parts)


def as_latex(equations: Sequence[Equation]) -> str:
    """Set equations as one `align*` of amsmath, with long ones broken between their terms."""
    rows = []
    for left, terms, where in equations:
        signed = _signed(terms)
        lines = [
            " ".join(signed[k : k + _TERMS_A_LINE]) for k in range(0, len(signed), _TERMS_A_LINE)
        ]
        if where and len(signed) > 1:
            lines.append(where)
        elif where:
            lines[-1] += rf" \quad {where}"
        rows += [f"  {left} &= {lines[0]}", *(rf"    &\quad {line}" for line in lines[1:])]
    parts = " \\\\\n".join(rows).split(_MARK)
    parts[1::2] = [rf"\text{{{latex_text(text)}}}" for text in parts[1::2]]
    return f"\\begin{{align*}}\n{''.join(parts)}\n\\end{{align*}}"


def latex_text(text: str) -> str:
    """Escape text, so that LaTeX prints it as it is."""
    return "".join(_IN_LATEX.get(letter, letter) for letter in text)
