"""Command-line options as settings."""

import argparse
import contextlib
import tomllib
from typing import Any

from ..formats import load_model
from ..model import InputError, Model

_SHORT_FORMS = {
    "cell": "cell.file",
    "nucleus": "cell.nucleus_file",
    "cell_id": "cell.id",
    "pixel_size": "cell.pixel_size",
    "seed": "run.seed",
}
_ALWAYS_TEXT = ("cell.file", "cell.nucleus_file", "cell.id")


def model_from(options: argparse.Namespace) -> Model:
    short = {key: getattr(options, name) for name, key in _SHORT_FORMS.items()}
    given = {key: value for key, value in short.items() if value is not None}
    return load_model(options.config, overrides(options) | given)


def overrides(options: argparse.Namespace) -> dict[str, Any]:
    settings = {}
    for assignment in options.set:
        key, equals, text = assignment.partition("=")
        if not equals:
            raise InputError(f"--set needs section.key=value, not {assignment!r}")
        key, text = key.strip().lower(), text.strip()
        settings[key] = text.strip("\"'") if key in _ALWAYS_TEXT else parse_value(text)
    return settings


def parse_value(text: str) -> Any:
    """A number, a TOML value, a list without its brackets, or else a bare word."""
    for number in (int, float):
        with contextlib.suppress(ValueError):
            return number(text)
    for spelling in (text, f"[{text}]"):
        with contextlib.suppress(tomllib.TOMLDecodeError):
            return tomllib.loads(f"value = {spelling}")["value"]
    return text
