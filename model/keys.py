"""The names of all settings, and changes to them in dotted or nested form."""

from collections.abc import Mapping
from dataclasses import fields
from typing import Any

from ..base.errors import InputError, nearest
from ..base.sections import Section
from ..geometry.source import CellSource
from .settings import Criteria, Fusion, Meshing, Motion, Rates, Reduced, Run, Solver, Vesicles

Settings = dict[str, dict[str, Any]]
SECTIONS: tuple[type[Section], ...] = (
    CellSource, Motion, Rates, Reduced, Vesicles, Fusion, Run, Meshing, Solver, Criteria,
)  # fmt: skip
KEYS = tuple(f"{section.name}.{item.name}" for section in SECTIONS for item in fields(section))


SCHEME_SECTIONS = ("states", "transitions", "reactions", "start")
NAMED_SECTIONS = ("parameters", "maps", "filaments", "fields")
SECTIONS_OF_NAMES = SCHEME_SECTIONS + NAMED_SECTIONS  # whose keys hold names of the user's
SHORT_FORM_SECTIONS = ("motion", "rates", "reduced")
_PROFILE_KEYS = ("profile", "profile.distance_to", "profile.um", "profile.factor")
_RULE_KEYS = ("", ".to", ".where", ".reactivity")
_IMAGE_KEYS = ("image", "pixel_size", "origin")
ENTRY_KEYS = {
    "states": (
        *("diffusion", "speed", "on", "fuses", "group"),
        *(f"at_{wall}{key}" for wall in ("membrane", "nucleus") for key in _RULE_KEYS),
        *("along", "directions", "alignment", "landscape", "velocity"),
    ),
    "transitions": (
        *("from", "to", "rate", "landing", "schedule", "schedule.s", "schedule.factor"),
        *_PROFILE_KEYS,
    ),
    "reactions": ("between", "into", "rate", "range", "sizes"),
    "fields": ("diffusion", "start", "change"),
    "maps": _IMAGE_KEYS,
    "filaments": ("direction", "smooth", *_IMAGE_KEYS),
}


class Amendment(dict):
    """Changes to an entry that must exist already, so that a mistyped name makes no new one."""


class Override(float):
    """A parameter that is set by its dotted key. A formula must use it, or its name is a slip."""


def by_section(changes: Mapping[str, Any]) -> Settings:
    """Turn dotted or nested settings into nested ones, and refuse unknown keys.

    Keys come back in lower case, and the names in a scheme as they were given.
    """
    sections: Settings = {}
    for outer, value in changes.items():
        section, dot, rest = str(outer).strip().partition(".")
        section = section.lower()
        if section in SECTIONS_OF_NAMES:
            entries = {rest: value} if dot else value
            sections = merged(sections, {section: _scheme_section(section, entries, bool(dot))})
            continue
        name = f"{section}{dot}{rest.lower()}"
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


def _scheme_section(section: str, entries: Any, is_dotted: bool) -> dict[str, Any]:
    if not isinstance(entries, Mapping):
        raise InputError(f"[{section}] must be a table, not {entries!r:.60}")
    if not is_dotted:
        # Parameters such as k and K may stand side by side.
        spellings = {str(name).strip().casefold() for name in entries}
        if section != "parameters" and len(spellings) < len(entries):
            raise InputError(f"[{section}] gives one name twice, in any letter case")
        return {str(name).strip(): entry for name, entry in entries.items()}
    ((path, value),) = entries.items()
    if section == "parameters":
        is_number = (
            isinstance(value, int | float) and not isinstance(value, bool) and abs(value) < 1e300
        )
        return {path: Override(value) if is_number else value}
    if section == "start":
        key, dot, inner = path.partition(".")
        return {key.lower(): Amendment({inner: value}) if dot else value}
    # A name may hold dots, so the key is found from the right.
    for key in ENTRY_KEYS[section]:
        if path.lower().endswith(f".{key}"):
            first, dot, inner = key.partition(".")
            return {path[: -len(key) - 1]: Amendment({first: {inner: value} if dot else value})}
    if value is None or isinstance(value, Mapping | Section):
        return {path: value}
    name, dot, key = path.rpartition(".")
    closest = f"{section}.{name if dot else key}.{nearest(key[:60].lower(), ENTRY_KEYS[section])}"
    raise InputError(f"unknown setting {f'{section}.{path}'!r:.80}; the nearest is {closest!r:.90}")


def merged(base: Mapping[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
    """Lay nested changes over nested settings, matching names in any letter case.

    A whole table of `shares` replaces the old one, as any other value does. Parameters keep their
    spelling, since only the model can tell whether k and K are two.
    """
    result = _laid_over(base, changes)
    if "parameters" in base and "parameters" in changes:
        result["parameters"] = dict(old := base["parameters"])
        for name, value in changes["parameters"].items():
            is_declared = name in old and isinstance(value, Override)
            result["parameters"][name] = float(value) if is_declared else value
    return result


def _laid_over(base: Mapping[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
    result = Amendment(base) if isinstance(base, Amendment) else dict(base)
    spelling = {str(name).casefold(): name for name in base}
    for given, value in changes.items():
        name = given if given in base else spelling.get(str(given).casefold(), given)
        if isinstance(value, Mapping) and isinstance(result.get(name), str):
            is_rule = str(name).lower().startswith("at_")  # a word is short for { to = word }
            result[name] = {"to": result[name]} if is_rule else {}
        nested = isinstance(value, Mapping) and isinstance(result.get(name), Mapping)
        replaces = str(name).lower() == "shares" and not isinstance(value, Amendment)
        result[name] = _laid_over(result[name], value) if nested and not replaces else value
    return result


def loosely_spelled(key: str) -> str:
    """Return a dotted key as it is compared. Only parameters, such as k and K, differ by case."""
    section, dot, rest = key.strip().partition(".")
    return f"{section.lower()}{dot}{rest if section.lower() == 'parameters' else rest.casefold()}"


def flattened(settings: Mapping[str, Any]) -> dict[str, Any]:
    """Return nested settings by their dotted keys."""
    found: dict[str, Any] = {}
    for name, value in settings.items():
        inner = flattened(value) if isinstance(value, Mapping) else None
        found |= {name: value} if inner is None else {f"{name}.{k}": v for k, v in inner.items()}
    return found


def _nearest(key: str) -> str:
    misplaced = [valid for valid in KEYS if valid.endswith("." + key.rpartition(".")[2])]
    return nearest(key[:80], misplaced or (*KEYS, *SECTIONS_OF_NAMES))
