"""A model from a preset, a settings file or an earlier result."""

import os
import re
import tomllib
import warnings
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from ..base.errors import InputError
from ..geometry.source import CellSource
from ..model import Model, model_of
from ..model.formulas.definitions import spelled
from ..model.keys import Settings, by_section, merged
from ..model.kinetics import warn_of_slips
from ..model.presets import PRESETS
from ..model.profiles import check_formulas
from ..model.results import images_of
from .cells.loading import CellFile
from .cells.pictures import IMAGE_SECTIONS, check_cover, with_images
from .cells.pixel_size import PixelGrid
from .results.netcdf import is_netcdf, opened
from .tables.text import read_text

MAX_BYTES = 1_000_000
_OF_A_SHAPE = {"shape", "radius", "nucleus_radius", "length", "width"}


def load_model(
    config: str | os.PathLike[str] = "baseline", settings: Mapping[str, Any] | None = None
) -> Model:
    """Make a model from a preset, a settings file or an earlier result.

    Parameters
    ----------
    config
        A preset's name, the path of a TOML file of settings, or that of a result's NetCDF file.
        A cell's file or an image that the TOML file names is looked for beside it.
    settings
        Settings that override those of `config`, as in
        `{"cell.file": "outlines.csv", "cell.id": "02"}`. Lengths are in µm and times in s.

    Returns
    -------
    Model
        The checked model, with its cell and its images read from their files.

    Raises
    ------
    InputError
        If a file cannot be read, or a setting is unknown or out of its range.

    Examples
    --------
    >>> from vesicula import formats
    >>> model = formats.load_model("control", {"vesicles.count": 100})
    >>> model.vesicles.count, model.reduced.omega_5
    (100, 0.85)
    """
    base, given = _base(config)
    model = with_settings_and_cell(base, _merged(given, by_section(settings or {})))
    check_formulas(model)
    warn_of_slips(model, as_written=True)
    return model


def with_settings_and_cell(model: Model, settings: Mapping[str, Any]) -> Model:
    """As `Model.with_settings`, but a cell's file and images are read too."""
    others = by_section(settings)
    cell = others.pop("cell", {})
    if cell.get("file") is not None:
        file = CellFile(source := CellSource(**cell))
        model, grid = replace(model, cell=file.cell(file.choose(source.id))), file.grid
    else:
        model = model.with_settings({"cell": cell})
        grid = PixelGrid(model.cell.source.pixel_size)
    model = with_images(model, others, grid)
    check_cover(model, {model.cell.name: model.cell.cytosol})
    return model


def load_model_and_cell_source(
    config: str, settings: Mapping[str, Any]
) -> tuple[Model, CellSource | None]:
    """The model, and the source of its cells if that is a file, which the caller reads."""
    base, given = _base(config)
    settings, source = _merged(given, by_section(settings)), None
    if settings.get("cell", {}).get("file") is not None:
        source = CellSource(**settings.pop("cell"))
    settings.get("cell", {}).pop("pixel_size", None)  # it is for a table of vesicles
    if source is None:
        model = with_settings_and_cell(base, settings)
    elif images_of(base) or any(settings.get(section) for section in IMAGE_SECTIONS):
        with warnings.catch_warnings(action="ignore"):  # the caller's own reading gives them
            file = CellFile(source)
        model = with_images(base, settings, file.grid)
        check_cover(model, file.bodies())
    else:
        model = base.with_settings(settings)
    warn_of_slips(model, as_written=True)
    return model, source


def _base(config: str | os.PathLike[str]) -> tuple[Model, Settings]:
    if isinstance(config, str) and config.lower() in PRESETS:
        return Model(), by_section(PRESETS[config.lower()])
    if not (path := Path(config)).exists():
        raise InputError(f"{path} is neither a file nor a preset ({', '.join(PRESETS)})")
    if not is_netcdf(path):
        return Model(), _read_toml(path)
    with opened(path) as result:
        return model_of(result), {}


def _merged(base: Settings, overrides: Settings) -> Settings:
    settings = merged(base, overrides)
    # A shape's settings say nothing about a file that takes its place, nor the other way round.
    before, after = base.get("cell", {}), overrides.get("cell", {})
    to_a_file = "file" in after and before.keys() & _OF_A_SHAPE
    # Nor do an axon's say anything about another shape.
    changes_kind = "shape" in before and _is_axon(before) != _is_axon(after)
    to_a_shape = "shape" in after and ("file" in before or changes_kind)
    if to_a_file or to_a_shape:
        settings["cell"] = after
    # Filaments from an image likewise take the place of those with a direction.
    for given, entry in overrides.get("filaments", {}).items():
        name = spelled(given, base.get("filaments", {}))
        if name and _kinds(entry) and _kinds(entry) != _kinds(base["filaments"][name]):
            settings["filaments"][name] = entry
    return settings


def _kinds(entry: Any) -> set[str]:
    keys = entry if isinstance(entry, Mapping) else ()
    return {str(key).strip().lower() for key in keys} & {"image", "direction"}


def _is_axon(cell: Mapping[str, Any]) -> bool:
    return str(cell.get("shape")).strip().lower() == "axon"


def _read_toml(path: Path) -> Settings:
    text = read_text(path, MAX_BYTES)
    try:
        settings = by_section(tomllib.loads(text))
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise InputError(f"{path} is not valid TOML: {error}{_hint(text, str(error))}") from None
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    if not any(settings.values()):
        warnings.warn(
            f"{path} is empty of settings, so the paper's model is used, with its defaults",
            stacklevel=1,
        )
    entries = [entry for name in IMAGE_SECTIONS for entry in settings.get(name, {}).values()]
    for table in (own for own in (settings.get("cell"), *entries) if isinstance(own, dict)):
        for key, value in table.items():
            if key.strip().lower() in ("file", "nucleus_file", "image") and isinstance(value, str):
                table[key] = str(path.parent / os.path.expanduser(value))  # noqa: PTH111
    return settings


def _hint(text: str, error: str) -> str:
    place = re.search(r"line (\d+)", error)
    line = text.split("\n")[int(place[1]) - 1] if place else text.rstrip().rpartition("\n")[2]
    hints = (
        (r"=\s*-?\d+,\d", "write decimals with a point"),
        (r"[“”‘’]", "use straight quotes"),
        (r"\\", "write paths with / or in single quotes"),
        (r"=\s*([^\W\d]|0\d)", "put text in quotes"),
        (r"^[^=\[]*$", "start a title or comment with #"),
    )
    advice = next((f"; {words}" for pattern, words in hints if re.search(pattern, line[:200])), "")
    return f", in {line.strip()[:60]!r}{advice}"
