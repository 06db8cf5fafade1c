"""The places where the README and the manual quote a measured figure.

figures.toml lists them by study and page. Each is a piece of the page's text, with a field in
braces for each figure. A field is written as in an f-string, over the names that the study returns.
"""

import json
import re
import tomllib
from pathlib import Path
from typing import NamedTuple

import numpy as np

_FIELD = re.compile(r"({[^{}]*})")
_RAISED = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")


class Quote(NamedTuple):
    study: str
    page: str
    text: str

    def place_in(self, page: str) -> re.Match:
        """Find the quote, however its lines are broken, with a group for each figure."""
        parts = _FIELD.split(self.text)
        words = (r"\s+".join(map(re.escape, part.split(" "))) for part in parts[::2])
        found = list(re.finditer(r"([^|\n]{1,120}?)".join(words), page))
        if len(found) != 1 or not (parts[0] and parts[-1]):
            raise LookupError(f"{self.page} must hold this once, between plain text: {self.text}")
        return found[0]

    def figures(self, measured: dict) -> list[str]:
        names = measured | {"np": np, "json": json}
        return [_typeset(eval(f"f'''{field}'''", names)) for field in _FIELD.findall(self.text)]

    def filled(self, figures: list[str]) -> str:
        left = iter(figures)
        return _FIELD.sub(lambda _: next(left), self.text)

    def rewritten(self, page: str, figures: list[str]) -> str:
        """Return the page with these figures in the place of the old ones."""
        place = self.place_in(page)
        for group in range(len(figures), 0, -1):
            page = page[: place.start(group)] + figures[group - 1] + page[place.end(group) :]
        return page


def _typeset(figure: str) -> str:
    figure = re.sub(
        r"(?<=\d)e([-+]\d+)", lambda m: f" × 10{str(int(m[1])).translate(_RAISED)}", figure
    )
    return re.sub(r"(?<!\w)-(?=\d)", "−", figure)


def all_quotes() -> list[Quote]:
    listed = tomllib.loads(Path(__file__).with_name("figures.toml").read_text(encoding="utf-8"))
    return [
        Quote(study, page, text)
        for study, pages in listed.items()
        for page, texts in pages.items()
        for text in texts
    ]
