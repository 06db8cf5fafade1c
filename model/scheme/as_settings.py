"""A scheme as the sections `[states]`, `[transitions]`, `[reactions]` and `[start]`, and back."""

from collections.abc import Mapping
from dataclasses import MISSING, fields
from typing import Any

from ...base.errors import InputError, nearest
from ...base.sections import Section
from ..keys import Amendment, Settings, merged
from .checked import MAX_REACTIONS, MAX_STATES, MAX_TRANSITIONS, Scheme
from .entries import Profile, Reaction, Schedule, Start, State, Transition, WallRule

_IN_FILES = {"source": "from", "target": "to"}
_NESTED: dict[str, type[Section]] = {
    **{"profile": Profile, "schedule": Schedule},
    **{"at_membrane": WallRule, "at_nucleus": WallRule},
}


def scheme_settings(scheme: Scheme) -> Settings:
    """Return the scheme's sections. That of reactions is left out if there are none."""

    def table(entry: Section) -> dict[str, Any]:
        return {
            _IN_FILES.get(key, key): table(value) if isinstance(value, Section) else value
            for key, value in entry.as_dict().items()
        }

    reactions = {name: table(one) for name, one in scheme.reactions.items()}
    return {
        "states": {name: table(state) for name, state in scheme.states.items()},
        "transitions": {name: table(one) for name, one in scheme.transitions.items()},
        **({"reactions": reactions} if reactions else {}),
        "start": table(scheme.start),
    }


def changed_scheme(scheme: Scheme | None, changes: Settings) -> Scheme:
    """Merge changes to those sections into a scheme, or make one from them."""
    sections = merged(scheme_settings(scheme) if scheme else {}, changes)
    if all(isinstance(entry, Amendment) for entry in sections.get("states", {}).values()):
        raise InputError(
            f"[{next(iter(changes))}] belongs to a scheme, and this model has no [states]; the "
            "paper's model is changed through [rates] and [motion]"
        )
    return Scheme(
        _entries("states", sections["states"], State, MAX_STATES),
        _entries("transitions", sections.get("transitions", {}), Transition, MAX_TRANSITIONS),
        entry_of("start", sections.get("start", {}), Start),
        _entries("reactions", sections.get("reactions", {}), Reaction, MAX_REACTIONS),
    )


def _entries(section: str, tables: Mapping[str, Any], kind: type, limit: int) -> dict[str, Any]:
    if len(tables) > limit:
        raise InputError(f"the scheme has {len(tables):,} {section}; the limit is {limit:,}")
    known = [name for name, table in tables.items() if not isinstance(table, Amendment)]
    for name, table in tables.items():
        if isinstance(table, Amendment) and not _is_whole(table):
            hint = f"; the nearest is {nearest(name[:80], known)!r}" if known else ""
            raise InputError(f"[{section}] has no entry {name!r:.80}{hint}")
    return {
        name: entry_of(f"{section}.{name:.80}", table, kind)
        for name, table in tables.items()
        if table is not None
    }


def _is_whole(table: Mapping[str, Any]) -> bool:
    return {"from", "to"} <= table.keys() or {"between", "into"} <= table.keys()


def entry_of(path: str, table: Any, kind: type) -> Any:
    """Return one object from its table. Every message begins with the entry's dotted `path`."""
    if isinstance(table, kind):
        return table
    keys = {_IN_FILES.get(item.name, item.name): item for item in fields(kind)}
    if not isinstance(table, Mapping):
        raise InputError(
            f"{path} must be a table, such as {{ {next(iter(keys))} = … }}, not {table!r:.60}"
        )
    given = {}
    for spelling, value in table.items():
        if (key := str(spelling).strip().lower()) not in keys:
            raise InputError(
                f"unknown setting {f'{path}.{key:.60}'!r}; the nearest is "
                f"{f'{path}.{nearest(key[:60], keys)}'!r}"
            )
        if keys[key].name in given:
            raise InputError(f"the setting {f'{path}.{key}'!r} is given twice")
        if value is not None:
            # A profile may be a formula instead, and a rule a word.
            nested = key in _NESTED and (key == "schedule" or isinstance(value, Mapping))
            given[keys[key].name] = (
                entry_of(f"{path}.{key}", value, _NESTED[key]) if nested else value
            )
    if missing := [k for k, f in keys.items() if f.default is MISSING and f.name not in given]:
        raise InputError(f"{path} needs {' and '.join(missing)}")
    try:
        return kind(**given)
    except InputError as error:
        key, _, rest = str(error).partition(" ")
        raise InputError(f"{path}.{_IN_FILES.get(key, key)} {rest}") from None
