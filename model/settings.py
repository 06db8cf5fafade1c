"""The sections of a settings file, as frozen objects that check themselves once."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..base.errors import InputError
from ..base.sections import (
    NON_NEGATIVE,
    POSITIVE,
    POSITIVE_OR_INFINITE,
    Expected,
    Section,
    choice_check,
    number_check,
    setting,
    whole_check,
)
from .formulas.definitions import ANY_NUMBER, or_formula

MAX_TIMES = 10_000


def _times(value: Any) -> tuple[float, ...]:
    values = value if isinstance(value, list | tuple | range | np.ndarray) else [value]
    if not 0 < len(values) <= MAX_TIMES:
        raise Expected(f"a list of 1 to {MAX_TIMES:,} times")
    return tuple(sorted({number_check()(v) for v in values}))


def _no_formula(value: Any) -> float:
    if isinstance(value, str) and {*value} & {*"*/()<>"}:
        raise Expected("a number (a formula needs a scheme, with [states] and [transitions])")
    return NON_NEGATIVE(value)


@dataclass(frozen=True, kw_only=True)
class Motion(Section):
    """The free vesicles' diffusion coefficient (µm²/s) and the motors' speeds (µm/s)."""

    name = "motion"
    diffusion: float = setting(0.001, _no_formula)
    plus_speed: float = setting(0.33, _no_formula)
    minus_speed: float = setting(0.33, _no_formula)
    at_wall: str = setting("stall", choice_check("stall", "slide"))


@dataclass(frozen=True, kw_only=True)
class Rates(Section):
    """The ten transition rates in 1/s, and the rule for returning to the membrane."""

    name = "rates"
    free_to_plus: float = setting(0.05, _no_formula)
    free_to_minus: float = setting(0.05, _no_formula)
    plus_to_free: float = setting(0.33, _no_formula)
    minus_to_free: float = setting(0.33, _no_formula)
    plus_to_fusing: float = setting(0.01, _no_formula)
    minus_to_fusing: float = setting(0.01, _no_formula)
    fusing_to_plus: float = setting(0.02, _no_formula)
    fusing_to_minus: float = setting(0.02, _no_formula)
    membrane_to_free: float = setting(0.0033, _no_formula)
    free_to_membrane: float = setting(0.00083, _no_formula)
    recycling: str = setting("free", choice_check("free", "any", "contact"))
    contact_range: float = setting(0.5, _no_formula)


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
    omega_1: float | None = setting(None, NON_NEGATIVE)
    omega_2: float | None = setting(None, NON_NEGATIVE)
    omega_f: float | None = setting(None, NON_NEGATIVE)
    omega_5: float | None = setting(None, NON_NEGATIVE)
    reading: str = setting("forward", choice_check("forward", "backward", "relative"))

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
    count: int = setting(350, whole_check(0))
    size_mu: float = setting(2.69, number_check(-30, 30))
    size_sigma: float = setting(0.89, number_check(0, 3))
    weight: float | None = setting(None, POSITIVE)  # of one in count, near and reactions; unset, 1

    @property
    def mean_size(self) -> float:
        return math.exp(self.size_mu + self.size_sigma**2 / 2)


@dataclass(frozen=True, kw_only=True)
class Fusion(Section):
    """The constants of eq. 2, the rate of each possible split, and the PDE's closure.

    A `kernel`, in 1/s, takes the place of eq. 2 within the `radius`. The `attraction`, in µm⁴/s, is
    the paper's h₃: state 3 climbs that many times its own density, smoothed over the range in µm.
    """

    name = "fusion"
    affinity: float = setting(0.0, NON_NEGATIVE)
    distance: float = setting(0.1, POSITIVE)
    radius: float = setting(1.0, POSITIVE_OR_INFINITE)
    max_size: float = setting(200.0, POSITIVE_OR_INFINITE)
    fission: float = setting(0.0, NON_NEGATIVE)
    closure: str = setting("mean-field", choice_check("mean-field", "pair"))
    kernel: float | str | None = setting(None, or_formula(NON_NEGATIVE))
    attraction: float = setting(0.0, ANY_NUMBER)
    attraction_range: float = setting(0.5, POSITIVE)

    @property
    def fuses(self) -> bool:
        """Whether two vesicles can become one."""
        return self.affinity > 0 if self.kernel is None else self.kernel != 0

    @property
    def active(self) -> bool:
        """Whether vesicles can change in number and size."""
        return self.fuses or self.fission > 0

    @property
    def follows_pairs(self) -> bool:
        """Whether the PDE allows for the close pairs that fusion has used up."""
        return self.fuses and self.closure == "pair"


@dataclass(frozen=True, kw_only=True)
class Run(Section):
    """When to take snapshots (s), and how the agents are run.

    `tolerance` is the share of an interaction's effect that the agents' adaptive steps may miss.
    """

    name = "run"
    times: tuple[float, ...] = setting((60.0, 300.0, 600.0, 900.0), _times)
    replicates: int = setting(1000, whole_check(1))
    engine: str = setting("event", choice_check("event", "fixed-step"))
    time_step: float = setting(0.02, POSITIVE)
    seed: int | None = setting(None, whole_check(0, 2**63 - 1))
    tolerance: float | None = setting(None, number_check(1e-7, 0.5))


@dataclass(frozen=True, kw_only=True)
class Meshing(Section):
    """The PDE's first try: an element's size in µm, and the steps from 0 to an output time."""

    name = "mesh"
    size: float = setting(0.25, number_check(1e-4, 100))
    steps: int = setting(20, whole_check(2, 100_000))


@dataclass(frozen=True, kw_only=True)
class Solver(Section):
    """The error allowed in each total, as a share of all vesicles, and the work allowed for it.

    Work is counted in millions of unknowns times time steps. The `engine` "fipy" takes the steps
    with FiPy's coupled equation.
    """

    name = "solver"
    tolerance: float = setting(0.002, number_check(1e-8, 1))
    max_work: float = setting(1000.0, POSITIVE_OR_INFINITE)
    engine: str = setting("fast", choice_check("fast", "fipy"))


@dataclass(frozen=True, kw_only=True)
class Criteria(Section):
    """The verdict's false-alarm rate, and the largest error budget that counts as agreement."""

    name = "comparison"
    level: float = setting(0.001, number_check(0, 0.5, strict=True))
    tolerance: float = setting(0.05, number_check(0, 1, strict=True))
