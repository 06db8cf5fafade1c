"""Command-line options as settings."""

import argparse
import contextlib
import re
import tomllib
import warnings
from collections.abc import Collection
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from .. import formats
from ..base.errors import InputError
from ..base.names import loosely
from ..formats.cells.loading import CellFile
from ..formats.config import load_model_and_cell_source
from ..formats.results.netcdf import is_netcdf
from ..formats.vesicles.loading import read_vesicles
from ..geometry.cell import Cell
from ..geometry.source import CellSource
from ..model import Model
from ..model.formulas.definitions import KERNEL
from ..model.keys import ENTRY_KEYS, SECTIONS, SECTIONS_OF_NAMES
from ..model.scans import idle_rates
from ..model.settings import OMEGAS
from ..report.summaries import cell_with_areas

PAGE = ("report.html", "figures/")
_MAX_CELLS_LISTED = 20
_MAX_VALUES = 20_000
_SHORT_FORMS = {
    "cell": "cell.file",
    "nucleus": "cell.nucleus_file",
    "no_nucleus": "cell.no_nucleus",
    "cell_id": "cell.id",
    "pixel_size": "cell.pixel_size",
    "seed": "run.seed",
}
_ALWAYS_TEXT = ("cell.file", "cell.nucleus_file", "cell.id")
_ENTRY_KEY = "|".join(re.escape(key) for keys in ENTRY_KEYS.values() for key in keys)
# The name of a state, a transition or a reaction may hold "=" itself.
_OF_AN_ENTRY = re.compile(
    rf"\s*(states|transitions|reactions)\.[^{{]*?\.({_ENTRY_KEY})\s*(?==)", re.I
)
_SECTION = "|".join([*SECTIONS_OF_NAMES, *(section.name for section in SECTIONS)])
# A name in a scheme may hold spaces and commas, so it ends only where another setting begins.
_BETWEEN_NAMES = re.compile(rf"[,\s]+(?=(?:{_SECTION})\.|(?:omega_\w|count)(?:[,\s=]|$))", re.I)
_AFTER_A_KEY = re.compile(rf"(\.(?:{_ENTRY_KEY})(?:\s*=[^,]*)?)\s*,(?=[\w\s,]*(?:=|$))", re.I)


def given_settings(options: argparse.Namespace) -> dict[str, Any]:
    """Return the settings from `--set` and from the options that are short for one."""
    short = {key: getattr(options, name, None) for name, key in _SHORT_FORMS.items()}
    return overrides(options) | {key: value for key, value in short.items() if value is not None}


def model_from(options: argparse.Namespace) -> Model:
    """Load the model that the options ask for, and warn of given rates that have no effect."""
    model = formats.load_model(options.config, given_settings(options))
    for idle in idle_rates(model, overrides(options)):
        warnings.warn(idle, stacklevel=1)
    return model


def model_and_source(options: argparse.Namespace) -> tuple[Model, CellSource | None]:
    """Return the model, and the source of its cells if that is a file, which is left unread."""
    return load_model_and_cell_source(
        getattr(options, "config", None) or "baseline", given_settings(options)
    )


def vesicles_from(
    path: Path, options: argparse.Namespace, model: Model | None, also: dict[str, str] | None = None
) -> xr.Dataset:
    """Read a saved result, or the chosen rows of a table, with the states of `model` if any."""
    if is_netcdf(path):
        if options.where:
            warnings.warn(f"--where is for tables, and does not apply to {path}", stacklevel=1)
        return formats.load(path)
    pixel_size = options.vesicle_pixel_size
    if pixel_size is None:
        pixel_size = given_settings(options).get("cell.pixel_size")
    return read_vesicles(path, pixel_size, conditions(options) | (also or {}), model)


def conditions(options: argparse.Namespace) -> dict[str, Any]:
    """Return the values that `--where` allows in each column."""
    where: dict[str, Any] = {}
    for condition in options.where:
        column, equals, value = condition.partition("=")
        if not equals:
            raise InputError(f"--where needs column=value, not {condition!r}")
        where.setdefault(column.strip().lower(), []).append(value.strip())
    return where


def announce(options: argparse.Namespace, summary: str) -> None:
    """Print where the report is, and then the summary."""
    print(f"Report: {options.out / 'report.html'}\n\n{summary}")


def overrides(options: argparse.Namespace) -> dict[str, Any]:
    """Return the settings given as `--set section.key=value`."""
    settings = {}
    for assignment in options.set:
        key, equals, text = split_assignment(assignment)
        if not equals:
            raise InputError(f"--set needs section.key=value, not {assignment!r}")
        settings[key] = text.strip("\"'") if key in _ALWAYS_TEXT else parse_value(text)
    return settings


def split_assignment(assignment: str) -> tuple[str, str, str]:
    """Split `key=value` as `partition` does. Only a user's name keeps its letter case."""
    match = _OF_AN_ENTRY.match(assignment)
    cut = match.end() if match else len(assignment.partition("=")[0])
    key = assignment[:cut].strip()
    key = key if holds_a_name(key) else key.lower()
    return key, assignment[cut : cut + 1], assignment[cut + 1 :].strip()


def free_from(text: str) -> dict[str, tuple[float, float] | None]:
    """Return the names in `--free`, each with its range if it is given as NAME=LOW:HIGH."""
    free: dict[str, tuple[float, float] | None] = {}
    for piece in _BETWEEN_NAMES.split(text.strip(", ")):
        entry, rest = list[str](), piece
        if holds_a_name(piece) and not piece.lower().startswith("parameters."):
            key = _AFTER_A_KEY.search(piece)  # the bare names of parameters may follow
            entry, rest = ([piece[: key.end(1)]], piece[key.end() :]) if key else ([piece], "")
        for word in [*entry, *re.findall(r"[^\s,=]+(?:\s*=\s*[^\s,]*)?", rest)]:
            name, equals, ends = split_assignment(word)
            if "." not in name and name not in (*OMEGAS, "count"):
                name = word.partition("=")[0].strip()  # a parameter, and k is not K
            low, _, high = ends.partition(":")
            try:
                free[name] = (float(low), float(high)) if equals else None
            except ValueError:
                raise InputError(f"--free needs NAME or NAME=LOW:HIGH, not {word!r}") from None
    return free


def holds_a_name(key: str) -> bool:
    """Tell whether a dotted key holds a name of the user's, such as a state's or a parameter's."""
    return key.partition(".")[0].lower() in SECTIONS_OF_NAMES


def parse_value(text: str) -> Any:
    """A number, a TOML value, a list without its brackets, or else a bare word."""
    for number in (int, float):
        with contextlib.suppress(ValueError):
            return number(text)
    for spelling in (text, f"[{text}]"):
        with contextlib.suppress(tomllib.TOMLDecodeError):
            return tomllib.loads(f"value = {spelling}")["value"]
    return text


def grid_from(scans: list[str]) -> dict[str, list]:
    """Return the values of each setting in `--scan`, given as a list or as FIRST:LAST:COUNT."""
    grid = {}
    for scan in scans:
        key, _, text = split_assignment(scan)
        text = text if holds_a_name(key) or key == KERNEL else text.lower()
        values = [parse_value(word.strip()) for word in _split_values(text.replace(":", ","))]
        if ":" in text:
            numbers = all(isinstance(value, int | float) for value in values)
            if not (numbers and len(values) == 3 and values[2] in range(2, _MAX_VALUES + 1)):
                raise InputError(
                    f"--scan needs FIRST:LAST:COUNT, with 2 to {_MAX_VALUES} values, not {text!r}"
                )
            values = np.linspace(values[0], values[1], int(values[2])).tolist()
        if not text or key in grid:
            raise InputError(f"--scan needs a new section.key=values each time, not {scan!r}")
        grid[key] = values
    return grid


def _split_values(text: str) -> list[str]:
    """Split at the commas that are not within a formula's brackets."""
    values: list[str] = []
    for piece in text.split(","):
        is_open = values and values[-1].count("(") > values[-1].count(")")
        values.append(f"{values.pop()},{piece}" if is_open else piece)
    return values


def cells_from(source: CellSource, wanted: Collection[str] = ()) -> list[Cell]:
    """The chosen cell of a file; or else all that can be used, or those of them that are wanted.

    The areas of what was taken are printed.
    """
    file = CellFile(source)
    if source.id or len(file.names) == 1:
        cells = [file.cell(file.choose(source.id))]
    else:
        spellings = {loosely(name) for name in wanted}
        names = [name for name in file.names if loosely(name) in spellings] or file.names
        cells, problems = file.usable(names)
        for problem in problems:
            warnings.warn(problem, stacklevel=1)
    print_areas(cells)
    return cells


def print_areas(cells: list[Cell]) -> None:
    """Say what was read from a file of cells."""
    lines = [cell_with_areas(cell) for cell in cells[:_MAX_CELLS_LISTED]]
    if more := len(cells) - len(lines):
        lines.append(f"… and {more:,} more, which `vesicula cell` lists")
    print(*lines, "", sep="\n")


def words(text: str) -> list[str]:
    """Split text at commas and spaces, into words in lower case."""
    return re.findall(r"[^\s,]+", text.lower())
