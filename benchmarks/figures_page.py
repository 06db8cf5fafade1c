"""The text of docs/figures.md: a head, and a section of tables for each study."""

import re
import textwrap
from collections.abc import Sequence

Table = Sequence[Sequence[object]]  # the first row is the header
_RAISED = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")


def section(name: str, about: str, commit: str, tables: Sequence[Table]) -> str:
    """Return one study's section. `about` is its docstring."""
    words = textwrap.fill(" ".join(about.split("\n\n")[0].split()), 100)
    parts = [f"## {name}", f"{words}\nMeasured at commit {commit}."]
    for header, *rows in tables:
        lines = [header, ["---"] * len(header), *([*map(_typeset, row)] for row in rows)]
        parts.append("\n".join(f"| {' | '.join(line)} |" for line in lines))
    return "\n\n".join(parts) + "\n"


def _typeset(figure: object) -> str:
    def power(found: re.Match) -> str:
        return f" × 10{str(int(found[1])).translate(_RAISED)}"

    return re.sub(r"(?<!\w)-(?=\d)", "−", re.sub(r"(?<=\d)e([-+]\d+)", power, str(figure)))


def _sections(page: str) -> dict[str, str]:
    """By name. The head's is empty."""
    head, *sections = re.split(r"\n(?=## )", page)
    return {"": head} | {own.split()[1]: own for own in sections}


def with_section(page: str, name: str, text: str, order: Sequence[str]) -> str:
    """Return the page with one section replaced or added, and the others as they are."""
    sections = _sections(page) | {name: text}
    return "\n".join(sections[own] for own in ("", *order) if own in sections)


def commits(page: str) -> dict[str, str]:
    """Return the commit at which each study was measured."""
    found = {k: re.search(r"Measured at commit (\w+)", own) for k, own in _sections(page).items()}
    return {name: match[1] for name, match in found.items() if match}
