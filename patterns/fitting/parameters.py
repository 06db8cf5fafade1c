"""The numbers that a fit varies: their names, their settings and the ranges to search."""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from ...base.errors import InputError, nearest
from ...model import Model
from ...model.keys import flattened
from ...model.kinetics import kinetics_of
from ...model.settings import OMEGAS

OMEGA_RANGE = (0.05, 20.0)  # for any other setting, times its value in the model
_COUNT_RANGE = (0.5, 6.0)  # times the mean measured count
_LOWER = 10  # times, for the count, if sources add vesicles
_MAX_FREE = 8
_KEYS = {name: f"reduced.{name}" for name in OMEGAS} | {"count": "vesicles.count"}
_NOT_OF_THE_MODEL = ("cell.", "run.", "mesh.", "solver.", "comparison.", "reduced.", "maps.")

Free = Sequence[str] | Mapping[str, tuple[float, float] | None]


class Parameter(NamedTuple):
    """One fitted number. It keeps its sign, and its magnitude lies from `low` to `high`."""

    name: str
    key: str
    sign: float
    low: float
    high: float

    def value(self, magnitude: float) -> float:
        """Return the setting's value at this magnitude."""
        return max(1, round(magnitude)) if self.name == "count" else self.sign * magnitude

    def magnitude(self, value: float) -> float:
        """Return the magnitude at this value of the setting, which is negative for a wrong sign."""
        return self.sign * value


class Exponential(Parameter):
    """The exponential of a setting that is a logarithm."""

    def value(self, magnitude: float) -> float:
        return math.log(magnitude)

    def magnitude(self, value: float) -> float:
        return math.exp(value)


def _numbers(model: Model) -> dict[str, float]:
    return {
        key: value
        for key, value in flattened(model.settings()).items()
        if isinstance(value, float) and not key.startswith(_NOT_OF_THE_MODEL)
    }


def named(model: Model, free: Free) -> dict[str, tuple[float, float] | None]:
    """Return the proper name of each number in `free`, with any range that is given for it.

    An entry of `[parameters]` may go by its name alone.
    """
    given = (
        free
        if isinstance(free, Mapping)
        else dict.fromkeys([free] if isinstance(free, str) else free)
    )
    own = {name: key for name, key in _KEYS.items() if key.partition(".")[0] in model.settings()}
    exact = {
        spelling: key
        for key in _numbers(model)
        for spelling in (key.removeprefix("parameters."), key)
    }
    exact |= {name: name for name in own} | {key: name for name, key in own.items()}
    spellings, ranges = {word.casefold(): name for word, name in exact.items()}, {}
    for word in given or [""]:  # parameters k and K differ
        if (name := exact.get(word.strip()) or spellings.get(word.strip().casefold())) is None:
            raise InputError(_unknown(word, [*own], spellings))
        ranges[name] = given[word]
    return ranges


def key_of(name: str) -> str:
    """Return the setting that a proper name stands for."""
    return _KEYS.get(name, name)


def parameters_of(model: Model, free: Free, mean_count: float) -> tuple[Parameter, ...]:
    """Return what `free` names: any Ω first, then the other settings, and the count last."""
    ranges, numbers = named(model, free), _numbers(model)
    if len(ranges) > _MAX_FREE:
        raise InputError(f"a fit varies at most {_MAX_FREE} numbers, not {len(ranges)}")
    names = [name for name in (*OMEGAS, *numbers, "count") if name in ranges]
    return tuple(
        _parameter(name, ranges[name] or _usual_range(model, name, numbers, mean_count))
        for name in names
    )


def _unknown(word: str, short: list[str], spellings: dict[str, str]) -> str:
    if OMEGAS[0] not in short and (not word or word in OMEGAS):
        rates = [name for name in spellings.values() if name.endswith(".rate")]
        rates = [name for name in spellings.values() if name.startswith("parameters.")] + rates
        return (
            "a scheme has no Ω; name the numbers to fit with --free, such as "
            f"{(*rates, 'count')[0]}"
        )
    closest = spellings[nearest(word[:80].casefold(), spellings)]
    return (
        f"a fit can vary {', '.join(short)} and the model's numeric settings; not "
        f"{word or 'nothing'!s:.80} (the nearest is {closest})"
    )


def _usual_range(
    model: Model, name: str, numbers: dict[str, float], mean_count: float
) -> tuple[float, float]:
    if name == "count":
        low, high = _COUNT_RANGE
        low /= _LOWER if kinetics_of(model).sources else 1
        return max(1, round(low * mean_count)), max(2, round(high * mean_count))
    value = numbers.get(name, 1.0)
    if not 0 < abs(value) < math.inf:
        raise InputError(
            f"{name} is {value:g}, so there is no value to search around; set a first guess, or "
            f"give a range as --free {name}=LOW:HIGH"
        )
    return value * OMEGA_RANGE[0], value * OMEGA_RANGE[1]


def _parameter(name: str, ends: tuple[float, float]) -> Parameter:
    if len(ends) != 2 or ends[0] == ends[1] or not 0 < ends[0] * ends[1] < math.inf:
        raise InputError(
            f"the range of {name} needs two different ends of one sign, neither 0 nor infinite; "
            f"not {ends!r:.60}"
        )
    if name == "count" and min(ends) < 1:
        raise InputError(f"the range of count begins at 1 or more, not at {min(ends):g}")
    low, high = sorted(map(abs, ends))
    return Parameter(name, key_of(name), math.copysign(1, ends[0]), low, high)
