"""What a model names for its formulas and its motors: `[parameters]`, `[maps]`, `[filaments]`."""

import math
import re
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Any, NamedTuple, TypeVar

from ...base.errors import InputError, nearest
from ...base.sections import (
    LARGEST,
    POSITIVE,
    Expected,
    Faulty,
    Section,
    ValueCheck,
    check_point,
    check_text,
    number_check,
    setting,
)
from ...geometry.raster import Raster
from .expression import FUNCTIONS, VARIABLES, Expression, number, variable
from .parsing import NAME, fault_at, parse

MAX_PARAMETERS, MAX_MAPS, MAX_FILAMENTS = 1000, 20, 20
MICROTUBULES = "microtubules"
ANY_NUMBER = number_check(-LARGEST)
Entry = TypeVar("Entry")


def or_formula(check_number: ValueCheck) -> ValueCheck:
    """Make a check for a number that passes `check_number`, or the text of a formula."""

    def check(value: Any) -> float | str:
        if not isinstance(value, str):
            return check_number(value)
        parse(value)
        return value

    return check


def check_vector(value: Any) -> tuple[float | str, ...]:
    """Return the x and y parts of a vector, each a number or a formula."""
    if not isinstance(value, list | tuple) or len(value) != 2:
        raise Expected('two numbers or formulas, for x and y, such as ["-y", "x"]')
    return tuple(map(or_formula(ANY_NUMBER), value))


@dataclass(frozen=True, kw_only=True)
class Picture(Section):
    """An entry of `[maps]`: an image's file, and where it lies. Its reader fills in `pixels`."""

    name = ""
    image: str | None = setting(None, check_text)
    pixel_size: float | None = setting(None, POSITIVE)
    origin: tuple[float, float] | None = setting(None, check_point)
    pixels: Raster | None = field(default=None, metadata={"check": lambda pixels: pixels})

    def __post_init__(self) -> None:
        super().__post_init__()
        self._check()

    def _check(self) -> None:
        if not isinstance(self.pixels, Raster):
            raise InputError(
                "image must name a file, which formats.load_model reads; only that can change "
                "an image, its pixel_size or its origin"
            )

    def as_dict(self) -> dict[str, Any]:
        return {key: value for key, value in super().as_dict().items() if key != "pixels"}


@dataclass(frozen=True, kw_only=True)
class FilamentSet(Picture):
    """An entry of `[filaments]`: a `direction`, or an image that is smoothed over `smooth` µm."""

    direction: tuple[float | str, float | str] | None = setting(None, check_vector)
    smooth: float | None = setting(None, POSITIVE)

    def _check(self) -> None:
        if (self.direction is None) == (self.image is None):
            raise InputError("direction or image must be given, and only one of the two")
        if self.direction is None:
            super()._check()
        elif extra := self.as_dict().keys() - {"direction"}:
            raise InputError(f"{min(extra)} is for an image, and these filaments have a direction")


class Named(Mapping[str, Entry]):
    """Entries by name, which cannot change, so that a model can be hashed."""

    def __init__(self, entries: Mapping[str, Entry] | None = None) -> None:
        self._entries = dict(entries or {})

    def __getitem__(self, name: str) -> Entry:
        return self._entries[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._entries)

    def __len__(self) -> int:
        return len(self._entries)

    def __hash__(self) -> int:
        return hash(frozenset(self._entries.items()))

    def __repr__(self) -> str:
        return repr(self._entries)


def checked_names(
    section: str, entries: Any, limit: int, check: Callable[[str, Any], Any]
) -> Named:
    """Check a section's names, and each entry with `check`, which is given its dotted key."""
    if not isinstance(entries, Mapping):
        raise InputError(f"[{section}] must be a table, not {entries!r:.60}")
    if len(entries) > limit:
        raise InputError(f"the model has {len(entries):,} {section}; the limit is {limit:,}")
    for name in entries:
        if not (isinstance(name, str) and len(name) <= 60 and re.fullmatch(NAME, name)):
            raise InputError(
                f"{section}: {name!r:.80} must be a name of up to 60 letters, digits and _, "
                "that does not begin with a digit"
            )
        if section != "filaments" and name in {*VARIABLES, *FUNCTIONS, "pi"}:
            raise InputError(
                f"{section}.{name}: that word has a meaning of its own; choose another"
            )
    return Named({name: check(f"{section}.{name}", entry) for name, entry in entries.items()})


def check_parameter(key: str, value: Any) -> float:
    """Return a parameter's value, which is any finite number."""
    try:
        return ANY_NUMBER(value)
    except Expected as expected:
        raise InputError(f"{key} must be {expected}, not {value!r:.80}") from None


def spelled(name: str, known: Mapping[str, Any] | set[str]) -> str | None:
    """Return the known name as it is given, or else the only one that differs in letter case."""
    alike = [name] if name in known else [own for own in known if own.casefold() == name.casefold()]
    return alike[0] if len(alike) == 1 else None


class Definitions(NamedTuple):
    """A model's three sections of names."""

    parameters: Mapping[str, float] = Named()
    maps: Mapping[str, Picture] = Named()
    filaments: Mapping[str, FilamentSet] = Named()

    def meaning(self, key: str, given: float | str) -> Expression:
        """Return a setting's number or formula, with the parameters and maps put in."""
        try:
            return _meaning(self, given) if isinstance(given, str) else number(given)
        except Faulty as fault:
            raise InputError(f"{key} {fault}") from None

    def name_for(self, name: str) -> str | None:
        """Return the variable, parameter or map that a name in a formula stands for."""
        return spelled(name, _leaves(self))


@lru_cache(maxsize=64)
def _leaves(definitions: Definitions) -> dict[str, Expression]:
    maps = {name: Expression("map", (), one.pixels) for name, one in definitions.maps.items()}
    numbers = {name: number(value) for name, value in definitions.parameters.items()}
    return (
        {name: variable(name) for name in sorted(VARIABLES)}
        | {"pi": number(math.pi)}
        | maps
        | numbers
    )


@lru_cache(maxsize=4096)
def _meaning(definitions: Definitions, text: str) -> Expression:
    leaves = _leaves(definitions)

    def put_in(part: Expression) -> Expression:
        if part.op == "number" and not math.isfinite(part.value):
            raise fault_at(text, part.column, "a value that is not finite")
        if part.op != "name":
            return part
        if (name := spelled(part.value, leaves)) is None:
            hint = f"the nearest is {nearest(part.value[:60], leaves)!r}"
            if part.value.lower() in FUNCTIONS:
                hint = "a function needs brackets"
            raise fault_at(text, part.column, f"the unknown name {part.value[:60]!r}", hint)
        return leaves[name]

    return parse(text).rewritten(put_in)
