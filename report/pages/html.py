"""Pieces of a self-contained HTML page. All text passes through `escape` here."""

import base64
import io
from collections.abc import Sequence
from html import escape
from importlib.resources import files
from pathlib import Path

from matplotlib.figure import Figure
from PIL import Image

from .._formulas import Equation, as_html
from .._text_table import TextTable
from ._rendering import DPI, FORMATS, Maker, render

MAX_BYTES = 5_000_000
_SHOWN_DPI = 145


class Page:
    """A report that is built from top to bottom, with its figures also saved beside it."""

    def __init__(self, title: str, folder: Path, formats: Sequence[str] = FORMATS) -> None:
        self._title, self._folder, self._formats = title, folder, formats
        self._parts = [f"<h1>{escape(title)}</h1>"]
        self._figures: dict[int, tuple[Path, Maker]] = {}  # by their place among the parts
        self._sources: dict[str, str] = {}

    def heading(self, text: str) -> None:
        self._parts.append(f"<h2>{escape(text)}</h2>")

    def paragraph(self, text: str) -> None:
        self._parts.append(f"<p>{escape(text)}</p>")

    def banner(self, kind: str, headline: str, text: str) -> None:
        self._parts.append(
            f'<section class="banner {escape(kind)}"><strong>{escape(headline)}</strong>'
            f"<p>{escape(text)}</p></section>"
        )

    def items(self, lines: list[str]) -> None:
        self._parts.append(f"<ul>{''.join(f'<li>{escape(line)}</li>' for line in lines)}</ul>")

    def table(self, table: TextTable, *, folded_as: str | None = None, prose: bool = False) -> None:
        style = "prose" if prose else "wide"
        self._add(f'<div class="{style}">{table_html(table)}</div>', folded_as)

    def equations(
        self, groups: Sequence[tuple[str, list[Equation]]], *, folded_as: str | None = None
    ) -> None:
        """Show groups of equations, each under its title."""
        lines = []
        for title, own in groups:
            lines.append(f"<h3>{escape(title)}</h3>")
            lines += [f'<div class="equation">{as_html(equation)}</div>' for equation in own]
        self._add("\n".join(lines), folded_as)

    def source(self, file_name: str, text: str, folded_as: str) -> None:
        """Show text to copy, and save it in figures/ too."""
        self._sources[file_name] = text
        self._add(f"<pre>{escape(text)}</pre>", folded_as)

    def quotation(self, file_name: str, text: str) -> None:
        """Show a paragraph to copy, and save it in figures/ too."""
        self._sources[file_name] = f"{text}\n"
        self._parts.append(f"<blockquote>{escape(text)}</blockquote>")

    def own_html(self, html: str) -> None:
        """Add markup as it is. The caller has made any user's text in it safe."""
        self._parts.append(html)

    def _add(self, html: str, folded_as: str | None) -> None:
        if folded_as:
            html = f"<details><summary>{escape(folded_as)}</summary>{html}</details>"
        self._parts.append(html)

    def figure(self, name: str, figure: Figure | Maker, caption: str) -> None:
        """Show a figure, and save it in figures/ in each format. A function makes it later."""
        make = (lambda: figure) if isinstance(figure, Figure) else figure
        self._figures[len(self._parts)] = self._folder / "figures" / f"{name}.png", make
        self._parts.append(f"<figcaption>{escape(caption)}</figcaption>")

    def save(self) -> None:
        drawn = render([make for _, make in self._figures.values()], self._formats)
        for (picture, _), formats in zip(self._figures.values(), drawn, strict=True):
            picture.parent.mkdir(exist_ok=True)
            for kind, content in formats.items():
                picture.with_suffix(f".{kind}").write_bytes(content)
        for name, text in self._sources.items():
            (self._folder / "figures" / name).write_text(text, encoding="utf-8")
        pictures = [formats["png"] for formats in drawn]
        room = (MAX_BYTES - sum(len(part.encode()) + 200 for part in self._parts) - 10_000) * 3 / 4
        for (k, (picture, _)), whole, data in zip(
            self._figures.items(), pictures, _fitted(pictures, room), strict=True
        ):
            width = int.from_bytes(whole[16:20]) * _SHOWN_DPI / DPI  # from the PNG's header
            self._parts[k] = (
                f'<figure><img alt="{escape(picture.stem.replace("_", " "))}" width="{width:.0f}" '
                f'src="data:image/png;base64,{base64.b64encode(data).decode()}">'
                f"{self._parts[k]}</figure>"
            )
        style = files(__package__).joinpath("report.css").read_text(encoding="utf-8")
        body = "\n".join(self._parts)
        (self._folder / "report.html").write_text(
            '<!DOCTYPE html>\n<html lang="en"><head><meta charset="utf-8">\n'
            '<meta name="viewport" content="width=device-width, initial-scale=1">\n'
            f"<title>{escape(self._title)}</title>\n<style>\n{style}</style></head>\n"
            f"<body><main>\n{body}\n</main></body></html>\n",
            encoding="utf-8",
        )


def table_html(table: TextTable) -> str:
    """Return a table as HTML."""

    def row(cells: list[str], tag: str) -> str:
        return f"<tr>{''.join(f'<{tag}>{escape(cell)}</{tag}>' for cell in cells)}</tr>"

    body = "\n".join(row(cells, "td") for cells in table.rows)
    return f"<table>{row(table.header, 'th')}\n{body}</table>"


def _fitted(pictures: list[bytes], room: float) -> list[bytes]:
    """Give PNGs fewer colours, and then fewer pixels, until they fit into so many bytes."""
    fitted = pictures
    for scale in (1.0, 0.7, 0.5, 0.35):
        if sum(map(len, fitted)) <= room:
            break
        fitted = []
        for data in pictures:
            image, packed = Image.open(io.BytesIO(data)).convert("RGB"), io.BytesIO()
            image = image.resize((round(scale * image.width), round(scale * image.height)))
            image.quantize(256, Image.Quantize.FASTOCTREE).save(packed, "PNG")
            fitted.append(packed.getvalue())
    return fitted
