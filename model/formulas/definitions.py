"""What a model names for its formulas and its motors: parameters, maps, filaments and fields."""

import math
import re
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Any, NamedTuple, TypeVar

from ...base.errors import InputError, nearest
from ...base.sections import (
    LARGEST,
    NON_NEGATIVE,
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
from .expression import (
    FUNCTIONS,
    OF_A_PAIR,
    OF_STATES,
    VARIABLES,
    Expression,
    Felt,
    number,
    variable,
)
from .parsing import NAME, fault_at, parse

MAX_PARAMETERS, MAX_MAPS, MAX_FILAMENTS, MAX_FIELDS = 1000, 20, 20, 8
KERNEL = "fusion.kernel"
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


@dataclass(frozen=True, kw_only=True)
class Field(Section):
    """A concentration c in the cytosol, which formulas can use by its name.

    It follows ∂c/∂t = ∇·(D∇c) + `change`, with no flux through the walls. Among the agents each
    cell has its own, which its own vesicles drive.

    Parameters
    ----------
    diffusion
        D in µm²/s: a number, or a formula of the place.
    start
        c at t = 0: a number, or a formula of the place.
    change
        What c gains in a second, such as "0.2 * near(late, 0.5) - 0.1 * signal".
    """

    name = ""
    diffusion: float | str = setting(0.0, or_formula(NON_NEGATIVE))
    start: float | str = setting(0.0, or_formula(ANY_NUMBER))
    change: float | str = setting(0.0, or_formula(ANY_NUMBER))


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
    """A model's four sections of names, and what one vesicle weighs in `count` and `near`."""

    parameters: Mapping[str, float] = Named()
    maps: Mapping[str, Picture] = Named()
    filaments: Mapping[str, FilamentSet] = Named()
    fields: Mapping[str, Field] = Named()
    weight: float = 1.0

    def sections(self) -> dict[str, Mapping[str, Any]]:
        """Return the four by their names."""
        return {name: own for name, own in self._asdict().items() if name != "weight"}

    def meaning(self, key: str, given: float | str) -> Expression:
        """Return a setting's number or formula, with the parameters and maps put in."""
        try:
            if not isinstance(given, str):
                return number(given)
            return _meaning(self, given, key == KERNEL)
        except Faulty as fault:
            raise InputError(f"{key} {fault}") from None

    def name_for(self, name: str) -> str | None:
        """Return the variable, parameter, map or field that a name in a formula stands for."""
        return spelled(name, _leaves(self))


@lru_cache(maxsize=64)
def _leaves(definitions: Definitions) -> dict[str, Expression]:
    maps = {name: Expression("map", (), one.pixels) for name, one in definitions.maps.items()}
    numbers = {name: number(value) for name, value in definitions.parameters.items()}
    return (
        {name: variable(name) for name in sorted(VARIABLES)}
        | {"pi": number(math.pi)}
        | {name: variable(Felt("field", name)) for name in definitions.fields}
        | maps
        | numbers
    )


@lru_cache(maxsize=4096)
def _meaning(definitions: Definitions, text: str, is_of_a_pair: bool) -> Expression:
    leaves = _leaves(definitions) | {name: variable(name) for name in OF_A_PAIR if is_of_a_pair}

    def of_a_state(part: Expression) -> Expression:
        state, reach = part.value
        width = 0.0 if reach is None else reach.rewritten(put_in).constant
        if width is None or (reach and not width > 0):
            hint = "give a number above 0, or a formula of parameters"
            raise fault_at(text, part.column, "near with a range that is no length", hint)
        return variable(Felt(part.op, state.casefold(), width)) * definitions.weight

    def put_in(part: Expression) -> Expression:
        if part.op in OF_STATES:
            return of_a_state(part)
        if part.op == "number" and not math.isfinite(part.value):
            raise fault_at(text, part.column, "a value that is not finite")
        if part.op != "name" or part.felt:  # what is felt has been put in already
            return part
        if (name := spelled(part.value, leaves)) is None:
            hint = f"the nearest is {nearest(part.value[:60], leaves)!r}"
            if part.value.lower() in (*FUNCTIONS, *OF_STATES):
                hint = "a function needs brackets"
            raise fault_at(text, part.column, f"the unknown name {part.value[:60]!r}", hint)
        return leaves[name]

    return parse(text).rewritten(put_in)
