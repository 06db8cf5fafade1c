"""The sections of a settings file, as frozen objects that check themselves once."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field, fields, replace
from numbers import Integral, Real
from typing import Any, ClassVar

import numpy as np

from ._errors import InputError

MAX_TIMES = 10_000
LARGEST = 1e12

Check = Callable[[Any], Any]


class _Expected(Exception):
    """A check's complaint: what the value should have been."""


def _number(low: float = 0.0, high: float = LARGEST, *, strict: bool = False) -> Check:
    def check(value: Any) -> float:
        if isinstance(value, bool) or not isinstance(value, Real) or value != value:
            raise _Expected("a number")
        if not value <= high:
            raise _Expected(f"at most {high:g}")
        if value <= low and (strict or value != low):
            raise _Expected(f"{'above' if strict else 'at least'} {low:g}")
        return float(value)

    return check


def _whole(low: int, high: float = LARGEST) -> Check:
    def check(value: Any) -> int:
        if isinstance(value, float) and value.is_integer():
            value = int(value)
        if isinstance(value, bool) or not isinstance(value, Integral):
            raise _Expected("a whole number")
        _number(low, high)(value)
        return int(value)

    return check


def _choice(*options: str) -> Check:
    def check(value: Any) -> str:
        word = str(value).strip().lower().replace("_", "-")
        if word not in options:
            raise _Expected("one of " + ", ".join(options))
        return word

    return check


def _text(value: Any) -> str:
    if isinstance(value, bool | list | tuple | dict):
        raise _Expected("text")
    return str(value)


def _point(value: Any) -> tuple[float, ...]:
    if not isinstance(value, list | tuple | np.ndarray) or len(value) != 2:
        raise _Expected("a pair of numbers, [x, y]")
    return tuple(_number(-LARGEST)(v) for v in value)


def _times(value: Any) -> tuple[float, ...]:
    values = value if isinstance(value, list | tuple | range | np.ndarray) else [value]
    if not 0 < len(values) <= MAX_TIMES:
        raise _Expected(f"a list of 1 to {MAX_TIMES:,} times")
    return tuple(sorted({_number()(v) for v in values}))


def _setting(default: Any, check: Check) -> Any:
    return field(default=default, metadata={"check": check})


_NON_NEGATIVE = _number()
_POSITIVE = _number(strict=True)
_POSITIVE_OR_INFINITE = _number(high=math.inf, strict=True)


@dataclass(frozen=True, kw_only=True)
class Section:
    """A `[section]` of the settings. A key whose default is None may be left out."""

    name: ClassVar[str]

    def __post_init__(self) -> None:
        for item in fields(self):
            value = getattr(self, item.name)
            if value is None and item.default is None:
                continue
            try:
                object.__setattr__(self, item.name, item.metadata["check"](value))
            except _Expected as expected:
                raise InputError(
                    f"{self.name}.{item.name} must be {expected}, not {value!r:.80}"
                ) from None

    def as_dict(self) -> dict[str, Any]:
        values = {item.name: getattr(self, item.name) for item in fields(self)}
        return {key: value for key, value in values.items() if value is not None}


@dataclass(frozen=True, kw_only=True)
class CellSource(Section):
    """Where a cell's outline comes from: a built-in shape or a file."""

    name = "cell"
    shape: str | None = _setting(None, _choice("round", "branched", "annulus"))
    radius: float | None = _setting(None, _POSITIVE)
    nucleus_radius: float | None = _setting(None, _POSITIVE)
    file: str | None = _setting(None, _text)
    nucleus_file: str | None = _setting(None, _text)
    id: str | None = _setting(None, _text)
    pixel_size: float | None = _setting(None, _POSITIVE)
    simplify: float | None = _setting(None, _NON_NEGATIVE)
    mtoc: tuple[float, float] | None = _setting(None, _point)


@dataclass(frozen=True, kw_only=True)
class Motion(Section):
    """The free vesicles' diffusion coefficient (µm²/s) and the motors' speeds (µm/s)."""

    name = "motion"
    diffusion: float = _setting(0.001, _NON_NEGATIVE)
    plus_speed: float = _setting(0.33, _NON_NEGATIVE)
    minus_speed: float = _setting(0.33, _NON_NEGATIVE)


@dataclass(frozen=True, kw_only=True)
class Rates(Section):
    """The ten transition rates in 1/s, and the rule for returning to the membrane."""

    name = "rates"
    free_to_plus: float = _setting(0.05, _NON_NEGATIVE)
    free_to_minus: float = _setting(0.05, _NON_NEGATIVE)
    plus_to_free: float = _setting(0.33, _NON_NEGATIVE)
    minus_to_free: float = _setting(0.33, _NON_NEGATIVE)
    plus_to_fusing: float = _setting(0.01, _NON_NEGATIVE)
    minus_to_fusing: float = _setting(0.01, _NON_NEGATIVE)
    fusing_to_plus: float = _setting(0.02, _NON_NEGATIVE)
    fusing_to_minus: float = _setting(0.02, _NON_NEGATIVE)
    membrane_to_free: float = _setting(0.0033, _NON_NEGATIVE)
    free_to_membrane: float = _setting(0.00083, _NON_NEGATIVE)
    recycling: str = _setting("free", _choice("free", "any", "contact"))
    contact_range: float = _setting(0.5, _NON_NEGATIVE)


# Each reduced rate is the ratio of a forward rate to a backward one.
RATIOS = (
    ("omega_1", "free_to_plus", "plus_to_free"),
    ("omega_2", "free_to_minus", "minus_to_free"),
    ("omega_f", "plus_to_fusing", "fusing_to_plus"),
    ("omega_f", "minus_to_fusing", "fusing_to_minus"),
    ("omega_5", "membrane_to_free", "free_to_membrane"),
)
OMEGAS = tuple(dict.fromkeys(name for name, _, _ in RATIOS))


@dataclass(frozen=True, kw_only=True)
class Reduced(Section):
    """The reduced rates Ω of the paper's section 4.2. One left out changes nothing."""

    name = "reduced"
    omega_1: float | None = _setting(None, _NON_NEGATIVE)
    omega_2: float | None = _setting(None, _NON_NEGATIVE)
    omega_f: float | None = _setting(None, _NON_NEGATIVE)
    omega_5: float | None = _setting(None, _NON_NEGATIVE)
    reading: str = _setting("forward", _choice("forward", "backward", "relative"))

    def applied_to(self, baseline: Rates) -> Rates:
        """The rates that these Ω give, in this reading, on top of `baseline`."""
        changed = {}
        for key, forward, backward in RATIOS:
            omega = getattr(self, key)
            if omega is None:
                continue
            if self.reading == "forward":
                changed[forward] = omega * getattr(baseline, backward)
            elif self.reading == "relative":
                changed[forward] = omega * getattr(baseline, forward)
            elif omega > 0:
                changed[backward] = getattr(baseline, forward) / omega
            else:
                raise InputError(
                    f"reduced.{key} must be above 0: the backward reading divides by it"
                )
        return replace(baseline, **changed)


@dataclass(frozen=True, kw_only=True)
class Vesicles(Section):
    """How many vesicles start on the membrane, and their log-normal sizes (eq. 10)."""

    name = "vesicles"
    count: int = _setting(350, _whole(1))
    size_mu: float = _setting(2.69, _number(-30, 30))
    size_sigma: float = _setting(0.89, _number(0, 3))

    @property
    def mean_size(self) -> float:
        return math.exp(self.size_mu + self.size_sigma**2 / 2)


@dataclass(frozen=True, kw_only=True)
class Fusion(Section):
    """The constants of eq. 2, and the rate of each possible split."""

    name = "fusion"
    affinity: float = _setting(0.0, _NON_NEGATIVE)
    distance: float = _setting(0.1, _POSITIVE)
    radius: float = _setting(1.0, _POSITIVE_OR_INFINITE)
    max_size: float = _setting(200.0, _POSITIVE_OR_INFINITE)
    fission: float = _setting(0.0, _NON_NEGATIVE)

    @property
    def active(self) -> bool:
        """Whether vesicles can change in number and size."""
        return self.affinity > 0 or self.fission > 0


@dataclass(frozen=True, kw_only=True)
class Run(Section):
    """When to take snapshots (s), and how the agents are run."""

    name = "run"
    times: tuple[float, ...] = _setting((60.0, 300.0, 600.0, 900.0), _times)
    replicates: int = _setting(1000, _whole(1))
    engine: str = _setting("event", _choice("event", "fixed-step"))
    time_step: float = _setting(0.02, _POSITIVE)
    seed: int | None = _setting(None, _whole(0, 2**63 - 1))


@dataclass(frozen=True, kw_only=True)
class Meshing(Section):
    """The size of a typical element in µm, and the PDE's steps from 0 to an output time."""

    name = "mesh"
    size: float = _setting(0.25, _number(1e-4, 100))
    steps: int = _setting(20, _whole(2, 100_000))


@dataclass(frozen=True, kw_only=True)
class Criteria(Section):
    """The verdict's false-alarm rate, and the largest error budget that counts as agreement."""

    name = "comparison"
    level: float = _setting(0.001, _number(0, 0.5, strict=True))
    tolerance: float = _setting(0.05, _number(0, 1, strict=True))
