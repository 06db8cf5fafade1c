"""Every formula of a model with its key, and the checks that need no cell."""

from collections.abc import Iterator, Mapping
from functools import lru_cache, partial
from typing import Any, NamedTuple

from ...base.errors import InputError, nearest
from ..keys import Amendment, Override, Settings, merged
from ..scheme.as_settings import entry_of
from ..scheme.checked import WALLS, Scheme
from ..scheme.entries import rule_at
from .definitions import (
    MAX_FILAMENTS,
    MAX_MAPS,
    MAX_PARAMETERS,
    MICROTUBULES,
    Definitions,
    FilamentSet,
    Picture,
    check_parameter,
    checked_names,
    spelled,
)
from .expression import VARIABLES
from .parsing import parse

_OF_A_SOURCE = "a source's rate is for the whole cell, and only its profile says where"


class Use(NamedTuple):
    """A setting that is a formula."""

    key: str
    text: str
    is_signed: bool  # whether it may be negative
    variables: frozenset[str] = VARIABLES  # that it may depend on


def formulas_in(scheme: Scheme | None, definitions: Definitions) -> list[Use]:
    """Return all formulas of a scheme and of the filaments."""
    return [Use(*row) for row in _settings(scheme, definitions) if isinstance(row[1], str)]


def _settings(scheme: Scheme | None, definitions: Definitions) -> Iterator[tuple]:
    for name, filaments in definitions.filaments.items():
        for part in filaments.direction or ():
            yield f"filaments.{name}.direction", part, True
    if scheme is None:
        return
    for name, state in scheme.states.items():
        yield f"states.{name}.diffusion", state.diffusion, False
        yield f"states.{name}.speed", state.speed, True
        yield f"states.{name}.landscape", state.landscape, True
        yield f"states.{name}.alignment", state.alignment, True, frozenset()
        for part in state.velocity or ():
            yield f"states.{name}.velocity", part, True
        for wall in WALLS:
            yield f"states.{name}.at_{wall}.where", rule_at(state, wall).where, True
            yield f"states.{name}.at_{wall}.reactivity", rule_at(state, wall).reactivity, False
    for name, one in scheme.transitions.items():
        variables = frozenset("t") if one.source == "outside" else VARIABLES
        yield f"transitions.{name}.rate", one.rate, False, variables
        yield f"transitions.{name}.profile", one.profile, False
    yield "start.profile", scheme.start.profile, False


@lru_cache(maxsize=64)
def check_names(scheme: Scheme | None, definitions: Definitions) -> None:
    """Refuse a name that is unknown or out of place, and a constant that is negative."""
    for key, text, is_signed, variables in formulas_in(scheme, definitions):
        formula = definitions.meaning(key, text)
        if misplaced := formula.names - variables:
            reason = _OF_A_SOURCE if variables else "it may use parameters alone"
            raise InputError(f"{key} depends on {min(misplaced)}, but {reason}")
        if not is_signed and (formula.constant or 0) < 0:
            raise InputError(f"{key} must be at least 0, but {text!r:.80} is {formula.constant:g}")
    known = {MICROTUBULES, *definitions.filaments}
    for name, state in scheme.states.items() if scheme else ():
        if state.along and not spelled(state.along, known):
            raise InputError(
                f"states.{name}.along names the unknown filaments {state.along!r}; "
                f"the nearest is {nearest(state.along, known)!r}"
            )


def names_used(scheme: Scheme | None, definitions: Definitions) -> set[str | None]:
    """Return the variables, parameters and maps that any formula names."""
    trees = (parse(use.text) for use in formulas_in(scheme, definitions))
    return {definitions.name_for(name) for tree in trees for name in tree.names}


def require_used(scheme: Scheme | None, definitions: Definitions, given: Mapping[str, Any]) -> None:
    """Refuse to set, by its dotted key, a parameter that would change nothing."""
    for name in (name for name, value in given.items() if isinstance(value, Override)):
        used = names_used(scheme, definitions) & definitions.parameters.keys()
        if spelled(name, definitions.parameters) not in used:
            hint = (
                f"; the nearest that one does is {nearest(name, map(str, used))!r}" if used else ""
            )
            raise InputError(f"no formula uses parameters.{name}{hint}")


def unused_definitions(scheme: Scheme, definitions: Definitions) -> list[str]:
    """Name, in a sentence each, the parameters, maps and filaments that nothing uses."""
    along = [state.along or MICROTUBULES for state in scheme.states.values() if state.speed]
    in_formulas = names_used(scheme, definitions)
    used = in_formulas, in_formulas, {spelled(name, definitions.filaments) for name in along}
    return [
        f"{section}.{name} is never used"
        for (section, entries), names in zip(definitions._asdict().items(), used, strict=True)
        for name in entries
        if name not in names
    ]


def checked_definitions(given: Definitions) -> Definitions:
    """Check the three sections, whose entries may still be tables."""
    found = Definitions(
        checked_names("parameters", given.parameters, MAX_PARAMETERS, check_parameter),
        checked_names("maps", given.maps, MAX_MAPS, partial(entry_of, kind=Picture)),
        checked_names(
            "filaments", given.filaments, MAX_FILAMENTS, partial(entry_of, kind=FilamentSet)
        ),
    )
    if both := found.parameters.keys() & found.maps.keys():
        raise InputError(f"{min(both)!r} is the name of both a parameter and a map")
    return found


def changed_definitions(old: Definitions, changes: Settings) -> Definitions:
    """Merge changes into the three sections. An entry that is set to None is removed."""
    found = [_changed_parameters(old.parameters, changes["parameters"])]
    for section, entries in (("maps", old.maps), ("filaments", old.filaments)):
        tables: dict[str, Any] = dict(entries)
        for given, change in changes[section].items():
            name = spelled(given, tables) or given
            tables[name] = _changed_entry(section, name, entries, change)
        found.append(tables)
    return Definitions(*({k: v for k, v in own.items() if v is not None} for own in found))


def _changed_parameters(old: Mapping[str, float], changes: Mapping[str, Any]) -> dict[str, Any]:
    """A name in another letter case means the one that is there, unless both are given together."""
    found = dict(old)
    for is_dotted in (False, True):
        given = {k: v for k, v in changes.items() if isinstance(v, Override) == is_dotted}
        others = found.keys() - given.keys()
        found |= {k if k in found else spelled(k, others) or k: v for k, v in given.items()}
    return found


def _changed_entry(section: str, name: str, entries: Mapping[str, Picture], change: Any) -> Any:
    """An image keeps its pixels for as long as its file and its place stay the same."""
    if not isinstance(change, Mapping):
        return change
    keys = {str(key).strip().lower() for key in change}
    if (old := entries.get(name)) is None:
        if isinstance(change, Amendment) and not keys & {"image", "direction"}:
            hint = f"; the nearest is {nearest(name[:80], entries)!r}" if entries else ""
            raise InputError(f"[{section}] has no entry {name!r:.80}{hint}")
        return change
    if ("direction" if old.image else "image") in keys:  # filaments of the other kind
        return change
    table = merged(old.as_dict(), change)
    place = entry_of(f"{section}.{name}", {"pixels": old.pixels} | table, type(old))
    is_same = all(
        getattr(place, key) == getattr(old, key) for key in ("image", "pixel_size", "origin")
    )
    return place if is_same else table
