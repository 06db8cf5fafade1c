"""Every formula of a model with its key, and the checks that need no cell."""

from collections.abc import Iterator, Mapping
from functools import lru_cache, partial
from itertools import combinations
from typing import Any, NamedTuple

from ...base.errors import InputError, nearest
from ..keys import Amendment, Override, Settings, merged
from ..scheme.as_settings import entry_of
from ..scheme.checked import WALLS, Scheme
from ..scheme.entries import rule_at
from .definitions import (
    KERNEL,
    MAX_FIELDS,
    MAX_FILAMENTS,
    MAX_MAPS,
    MAX_PARAMETERS,
    MICROTUBULES,
    Definitions,
    Field,
    FilamentSet,
    Picture,
    check_parameter,
    checked_names,
    spelled,
)
from .expression import ALL_STATES, OF_A_PAIR, OF_PLACE, VARIABLES, Felt
from .parsing import parse

MAX_WIDTHS = 16  # different pairs of a state and a range, in all uses of `near`
_ANYTHING = VARIABLES | {"count", "near", "field"}
_OF_THE_CELL = frozenset({"t", "count"})
_OF_A_FIELD = _ANYTHING - {"size"}
# Why a formula may use no more than these.
_ONLY = {
    frozenset(): "it may use parameters alone",
    _OF_THE_CELL: "a source's rate is for the whole cell, and only its profile says where",
    VARIABLES: "it may use only the place, the time and the size",
    OF_PLACE: "it may use only the place",
    OF_A_PAIR: "it may use only r, size and other_size",
    _OF_A_FIELD: "a field has no size",
}
_OF_A_REACTION = "a reaction's rate may use only t and count"


class Use(NamedTuple):
    """A setting that is a formula."""

    key: str
    text: str
    is_signed: bool  # whether it may be negative
    variables: frozenset[str] = _ANYTHING  # that it may depend on, with the kinds of `Felt`


def formulas_in(scheme: Scheme | None, definitions: Definitions) -> list[Use]:
    """Return all formulas of a scheme, of the filaments and of the fields."""
    return [Use(*row) for row in _settings(scheme, definitions) if isinstance(row[1], str)]


def _settings(scheme: Scheme | None, definitions: Definitions) -> Iterator[tuple]:
    for name, filaments in definitions.filaments.items():
        for part in filaments.direction or ():
            yield f"filaments.{name}.direction", part, True, VARIABLES
    for name, field in definitions.fields.items():
        yield f"fields.{name}.diffusion", field.diffusion, False, OF_PLACE
        yield f"fields.{name}.start", field.start, True, OF_PLACE
        yield f"fields.{name}.change", field.change, True, _OF_A_FIELD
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
        is_source = one.source == "outside"
        yield f"transitions.{name}.rate", one.rate, False, _OF_THE_CELL if is_source else _ANYTHING
        yield (
            f"transitions.{name}.profile",
            one.profile,
            False,
            VARIABLES if is_source else _ANYTHING,
        )
    for name, reaction in scheme.reactions.items():
        yield f"reactions.{name}.rate", reaction.rate, False, _OF_THE_CELL
        yield f"reactions.{name}.range", reaction.range, False, frozenset()
    yield "start.profile", scheme.start.profile, False, VARIABLES


@lru_cache(maxsize=64)
def check_names(
    scheme: Scheme | None, definitions: Definitions, kernel: float | str | None
) -> None:
    """Refuse a name that is unknown or out of place, and a constant that is negative."""
    uses, widths = formulas_in(scheme, definitions), set()
    uses += [Use(KERNEL, kernel, False, OF_A_PAIR)] if isinstance(kernel, str) else []
    for key, text, is_signed, variables in uses:
        formula = definitions.meaning(key, text)
        kinds = {str(name): getattr(name, "kind", name) for name in formula.names}
        if misplaced := [name for name, kind in kinds.items() if kind not in variables]:
            is_pair = key.startswith("reactions.") and variables
            reason = _OF_A_REACTION if is_pair else _ONLY[variables]
            raise InputError(f"{key} depends on {min(misplaced)}, but {reason}")
        if not is_signed and (formula.constant or 0) < 0:
            raise InputError(f"{key} must be at least 0, but {text!r:.80} is {formula.constant:g}")
        if key.startswith("reactions.") and not variables and not formula.constant:
            raise InputError(f"{key} must be above 0, but {text!r:.80} is 0")
        for felt in sorted(formula.felt):
            assert scheme is not None
            _check_state(key, felt, scheme)
        widths |= {felt for felt in formula.felt if felt.kind == "near"}
    if len(widths) > MAX_WIDTHS:
        raise InputError(
            f"the formulas use near with {len(widths)} different states and ranges; the limit is "
            f"{MAX_WIDTHS}"
        )
    known = {MICROTUBULES, *definitions.filaments}
    for name, state in scheme.states.items() if scheme else ():
        if state.along and not spelled(state.along, known):
            raise InputError(
                f"states.{name}.along names the unknown filaments {state.along!r}; "
                f"the nearest is {nearest(state.along, known)!r}"
            )


def _check_state(key: str, felt: Felt, scheme: Scheme) -> None:
    names = [own for name, state in scheme.states.items() for own in (name, state.group or name)]
    known = {name.casefold(): name for name in (*names, ALL_STATES)}
    if felt.kind != "field" and felt.name not in known:
        raise InputError(
            f"{key} has {felt.kind} of the unknown state {felt.name!r:.80}; the nearest is "
            f"{known[nearest(felt.name[:60], known)]!r}"
        )


def names_used(
    scheme: Scheme | None, definitions: Definitions, kernel: float | str | None = None
) -> set[str | None]:
    """Return the variables, parameters, maps and fields that any formula names."""
    texts = [use.text for use in formulas_in(scheme, definitions)]
    texts += [kernel] if isinstance(kernel, str) else []
    return {definitions.name_for(name) for text in texts for name in parse(text).names}


def require_used(
    in_use: set[str | None], definitions: Definitions, given: Mapping[str, Any]
) -> None:
    """Refuse to set, by its dotted key, a parameter that would change nothing."""
    for name in (name for name, value in given.items() if isinstance(value, Override)):
        used = in_use & definitions.parameters.keys()
        if spelled(name, definitions.parameters) not in used:
            hint = (
                f"; the nearest that one does is {nearest(name, map(str, used))!r}" if used else ""
            )
            raise InputError(f"no formula uses parameters.{name}{hint}")


def unused_definitions(
    scheme: Scheme, definitions: Definitions, kernel: float | str | None
) -> list[str]:
    """Name, in a sentence each, the parameters, maps and filaments that nothing uses."""
    along = [state.along or MICROTUBULES for state in scheme.states.values() if state.speed]
    in_formulas = names_used(scheme, definitions, kernel)
    used = in_formulas, in_formulas, {spelled(name, definitions.filaments) for name in along}
    return [
        f"{section}.{name} is never used"
        for (section, entries), names in zip(definitions.sections().items(), used, strict=False)
        for name in entries
        if name not in names
    ]


def checked_definitions(given: Definitions) -> Definitions:
    """Check the four sections, whose entries may still be tables."""
    found = Definitions(
        checked_names("parameters", given.parameters, MAX_PARAMETERS, check_parameter),
        checked_names("maps", given.maps, MAX_MAPS, partial(entry_of, kind=Picture)),
        checked_names(
            "filaments", given.filaments, MAX_FILAMENTS, partial(entry_of, kind=FilamentSet)
        ),
        checked_names("fields", given.fields, MAX_FIELDS, partial(entry_of, kind=Field)),
        given.weight,
    )
    kinds = {"parameter": found.parameters, "map": found.maps, "field": found.fields}
    for first, second in combinations(kinds, 2):
        if both := kinds[first].keys() & kinds[second].keys():
            raise InputError(f"{min(both)!r} is the name of both a {first} and a {second}")
    return found


def changed_definitions(old: Definitions, changes: Settings) -> Definitions:
    """Merge changes into the four sections. An entry that is set to None is removed."""
    found = [_changed_parameters(old.parameters, changes["parameters"])]
    for section, entries in [*old.sections().items()][1:]:
        tables: dict[str, Any] = dict(entries)
        for given, change in changes[section].items():
            name = spelled(given, tables) or given
            tables[name] = _changed_entry(section, name, entries, change)
        found.append(tables)
    kept: list[Any] = [{k: v for k, v in own.items() if v is not None} for own in found]
    return old._replace(**dict(zip(old.sections(), kept, strict=True)))


def _changed_parameters(old: Mapping[str, float], changes: Mapping[str, Any]) -> dict[str, Any]:
    """A name in another letter case means the one that is there, unless both are given together."""
    found = dict(old)
    for is_dotted in (False, True):
        given = {k: v for k, v in changes.items() if isinstance(v, Override) == is_dotted}
        others = found.keys() - given.keys()
        found |= {k if k in found else spelled(k, others) or k: v for k, v in given.items()}
    return found


def _changed_entry(section: str, name: str, entries: Mapping[str, Any], change: Any) -> Any:
    """An image keeps its pixels for as long as its file and its place stay the same."""
    if not isinstance(change, Mapping):
        return change
    keys = {str(key).strip().lower() for key in change}
    if (old := entries.get(name)) is None:
        if isinstance(change, Amendment) and not keys & {"image", "direction"}:
            hint = f"; the nearest is {nearest(name[:80], entries)!r}" if entries else ""
            raise InputError(f"[{section}] has no entry {name!r:.80}{hint}")
        return change
    if isinstance(old, Field):
        return merged(old.as_dict(), change)
    if ("direction" if old.image else "image") in keys:  # filaments of the other kind
        return change
    table = merged(old.as_dict(), change)
    place = entry_of(f"{section}.{name}", {"pixels": old.pixels} | table, type(old))
    is_same = all(
        getattr(place, key) == getattr(old, key) for key in ("image", "pixel_size", "origin")
    )
    return place if is_same else table
