"""Sections of settings: frozen objects that check their values once, on the way in."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field, fields
from numbers import Integral, Real
from typing import Any, ClassVar

import numpy as np

from .errors import InputError

LARGEST = 1e12
ValueCheck = Callable[[Any], Any]


class Expected(Exception):
    """A check's complaint: what the value should have been."""


class Faulty(Exception):
    """A check's complaint in words of its own, which follow the setting's key."""


def number_check(low: float = 0.0, high: float = LARGEST, *, strict: bool = False) -> ValueCheck:
    """Make a check for a number from `low` to `high`. With `strict`, `low` itself is refused."""

    def check(value: Any) -> float:
        if isinstance(value, bool) or not isinstance(value, Real) or value != value:
            raise Expected("a number")
        if not value <= high:
            raise Expected(f"at most {high:g}")
        if value <= low and (strict or value != low):
            raise Expected(f"{'above' if strict else 'at least'} {low:g}")
        return float(value)

    return check


def whole_check(low: int, high: float = LARGEST) -> ValueCheck:
    """Make a check for a whole number from `low` to `high`."""

    def check(value: Any) -> int:
        if isinstance(value, float) and value.is_integer():
            value = int(value)
        if isinstance(value, bool) or not isinstance(value, Integral):
            raise Expected("a whole number")
        number_check(low, high)(value)
        return int(value)

    return check


def choice_check(*options: str) -> ValueCheck:
    """Make a check for one of these words, in any case and with "_" allowed for "-"."""

    def check(value: Any) -> str:
        word = str(value).strip().lower().replace("_", "-")
        if word not in options:
            raise Expected("one of " + ", ".join(options))
        return word

    return check


def check_text(value: Any) -> str:
    """Return a value as text, and refuse truth values, lists and tables."""
    if isinstance(value, bool | list | tuple | dict):
        raise Expected("text")
    return str(value)


def check_flag(value: Any) -> bool:
    """Return true or false, in any letter case, and refuse anything else."""
    if str(value).strip().lower() not in ("true", "false"):
        raise Expected("true or false")
    return str(value).strip().lower() == "true"


def check_point(value: Any) -> tuple[float, ...]:
    """Return a pair of finite numbers as (x, y), and refuse anything else."""
    if not isinstance(value, list | tuple | np.ndarray) or len(value) != 2:
        raise Expected("a pair of numbers, [x, y]")
    return tuple(number_check(-LARGEST)(v) for v in value)


def setting(default: Any, check: ValueCheck) -> Any:
    """Declare one key of a section, with its default and the check of its value."""
    return field(default=default, metadata={"check": check})


NON_NEGATIVE = number_check()
POSITIVE = number_check(strict=True)
POSITIVE_OR_INFINITE = number_check(high=math.inf, strict=True)


@dataclass(frozen=True, kw_only=True)
class Section:
    """A `[section]` of the settings. A key whose default is None may be left out."""

    name: ClassVar[str]

    def __post_init__(self) -> None:
        for item in fields(self):
            value = getattr(self, item.name)
            if value is None and item.default is None:
                continue
            key = f"{self.name}.{item.name}".lstrip(".")
            try:
                object.__setattr__(self, item.name, item.metadata["check"](value))
            except Expected as expected:
                raise InputError(f"{key} must be {expected}, not {value!r:.80}") from None
            except Faulty as fault:
                raise InputError(f"{key} {fault}") from None

    def as_dict(self) -> dict[str, Any]:
        values = {item.name: getattr(self, item.name) for item in fields(self)}
        return {key: value for key, value in values.items() if value is not None}
