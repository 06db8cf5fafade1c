"""The names of all settings, and changes to them in dotted or nested form."""

from collections.abc import Mapping
from dataclasses import fields
from typing import Any

from ..base.errors import InputError, nearest
from ..base.sections import Section
from ..geometry.source import CellSource
from .settings import Criteria, Fusion, Meshing, Motion, Rates, Reduced, Run, Vesicles

Settings = dict[str, dict[str, Any]]
SECTIONS: tuple[type[Section], ...] = (
    CellSource, Motion, Rates, Reduced, Vesicles, Fusion, Run, Meshing, Criteria,
)  # fmt: skip
KEYS = tuple(f"{section.name}.{item.name}" for section in SECTIONS for item in fields(section))


def by_section(changes: Mapping[str, Any]) -> Settings:
    """Turn dotted or nested settings into nested ones in lower case, and refuse unknown keys."""
    sections: Settings = {}
    for outer, value in changes.items():
        name = str(outer).strip().lower()
        if isinstance(value, Mapping):
            pairs = [(f"{name}.{str(key).strip().lower()}", item) for key, item in value.items()]
        else:
            pairs = [(name, value)]
        for key, item in pairs:
            if key not in KEYS:
                raise InputError(f"unknown setting {key!r:.80}; the nearest is {_nearest(key)!r}")
            section, _, option = key.partition(".")
            if option in sections.setdefault(section, {}):
                raise InputError(f"the setting {key!r} is given twice")
            sections[section][option] = item
    return sections


def _nearest(key: str) -> str:
    misplaced = [valid for valid in KEYS if valid.endswith("." + key.rpartition(".")[2])]
    return nearest(key[:80], misplaced or KEYS)
