"""The entries of a scheme: states, transitions, what varies their rates, reactions, the start."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ...base.errors import InputError
from ...base.sections import (
    NON_NEGATIVE,
    POSITIVE,
    Expected,
    Section,
    ValueCheck,
    check_flag,
    choice_check,
    setting,
    whole_check,
)
from ..formulas.definitions import ANY_NUMBER, check_vector, or_formula

MAX_KNOTS = 100
MAX_NAME = 60
MAX_DIRECTIONS = 64


def check_name(value: Any) -> str:
    """Return a name without the spaces round it, and refuse what cannot be one."""
    if not isinstance(value, str) or not 0 < len(value.strip()) <= MAX_NAME:
        raise Expected(f"a name of 1 to {MAX_NAME} letters, in quotes")
    if not value.isprintable():
        raise Expected("a name without control characters")
    return value.strip()


def _knots(value: Any) -> tuple[float, ...]:
    values = value if isinstance(value, list | tuple | range | np.ndarray) else [value]
    if not 0 < len(values) <= MAX_KNOTS:
        raise Expected(f"a list of 1 to {MAX_KNOTS} numbers")
    return tuple(NON_NEGATIVE(number) for number in values)


def _instance_of(kind: type) -> ValueCheck:
    def check(value: Any) -> Any:
        if not isinstance(value, kind):
            raise Expected(f"a {kind.__name__.lower()}")
        return value

    return check


def _profile(value: Any) -> Any:
    if not isinstance(value, Profile | str):
        raise Expected("a profile or a formula")
    return value if isinstance(value, Profile) else or_formula(NON_NEGATIVE)(value)


def _wall_rule(value: Any) -> Any:
    if not isinstance(value, WallRule):
        return check_name(value)
    return value.to if value.where is None and value.reactivity is None else value


def _shares(value: Any) -> dict[str, float]:
    if not isinstance(value, Mapping):
        raise Expected("a table of states and their shares, such as { free = 1 }")
    try:
        return {check_name(name): NON_NEGATIVE(share) for name, share in value.items()}
    except Expected:
        raise Expected("a number of 0 or more for each state") from None


def _two_names(value: Any) -> tuple[str, ...]:
    if not isinstance(value, list | tuple) or len(value) != 2:
        raise Expected('two states, such as ["late", "early"]')
    return tuple(map(check_name, value))


def _required(check: ValueCheck) -> Any:
    return field(metadata={"check": check})


def _check_factors(key: str, knots: tuple[float, ...], factor: tuple[float, ...]) -> None:
    if len(knots) != len(factor):
        raise InputError(f"factor has {len(factor)} numbers, and {key} has {len(knots)}")
    if (np.diff(knots) < 0).any():
        raise InputError(f"{key} has its knots out of order: {list(knots)!r:.80}")


@dataclass(frozen=True)
class Profile(Section):
    """A factor that depends on the place: straight between its knots, and flat beyond the ends.

    Parameters
    ----------
    distance_to
        What the distance is measured to: "nucleus", "membrane" or "mtoc".
    um
        The knots, as distances in µm in rising order. A repeated knot is a jump.
    factor
        The factor at each knot, 0 or more.
    """

    name = ""
    distance_to: str = _required(choice_check("nucleus", "membrane", "mtoc"))
    um: tuple[float, ...] = _required(_knots)
    factor: tuple[float, ...] = _required(_knots)

    def __post_init__(self) -> None:
        super().__post_init__()
        _check_factors("um", self.um, self.factor)
        if any(self.um.count(knot) > 2 for knot in self.um):
            raise InputError("um has one knot three times; twice makes a jump")


@dataclass(frozen=True)
class Schedule(Section):
    """A factor that changes in steps, as when a drug is added or washed out.

    Parameters
    ----------
    s
        The times of the steps, in s, in rising order. Before the first, the factor is 1.
    factor
        The factor from each of those times on, 0 or more.
    """

    name = ""
    s: tuple[float, ...] = _required(_knots)
    factor: tuple[float, ...] = _required(_knots)

    def __post_init__(self) -> None:
        super().__post_init__()
        _check_factors("s", self.s, self.factor)
        if len(set(self.s)) < len(self.s):
            raise InputError(f"s has one time twice: {list(self.s)!r:.80}")


@dataclass(frozen=True)
class WallRule(Section):
    """A rule that holds on a patch of a wall, or takes diffusing vesicles at a finite rate.

    Parameters
    ----------
    to
        Another state's name, "outside" or "slide".
    where
        A formula. Where it is 0, a vesicle stalls or is reflected instead.
    reactivity
        κ in µm/s, as a number or a formula: each µm of wall takes κ·n vesicles a second from a
        density n. By default a vesicle is taken at first contact.
    """

    name = ""
    to: str = _required(check_name)
    where: float | str | None = setting(None, or_formula(ANY_NUMBER))
    reactivity: float | str | None = setting(None, or_formula(NON_NEGATIVE))

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.where is not None and self.to.casefold() == "stall":
            raise InputError("where needs a rule other than 'stall', which holds elsewhere anyway")
        if self.reactivity is not None and self.to.casefold() in ("stall", "slide"):
            raise InputError(f"reactivity needs a state or 'outside' to lead to, not {self.to!r}")


@dataclass(frozen=True, kw_only=True)
class State(Section):
    """How a vesicle moves while it is in one state, and what it does at the walls.

    `diffusion`, `speed`, `landscape` and `velocity` take numbers, or formulas as text. The drift is
    the sum of what the last three give.

    Parameters
    ----------
    diffusion
        The diffusion coefficient, in µm²/s.
    speed
        The speed along the filaments, in µm/s, positive away from the MTOC.
    on
        "membrane" or "nucleus", for a state that sits on that wall and does not move.
    at_membrane, at_nucleus
        What happens at that wall: "stall", "slide", another state's name, or "outside". A state
        that diffuses is reflected under the first two, and else absorbed at first contact. The
        MTOC's disc follows the nucleus's rule. A `WallRule` gives a patch, or a reactivity.
    fuses
        Whether the state takes part in fusion and fission.
    group
        The name under which it is reported together with other states. By default its own.
    along
        The entry of the model's `filaments` that `speed` is along. By default, the microtubules.
    directions
        Makes so many modes of the state, evenly turned against the filaments. A vesicle that
        enters the state draws one, with a weight in proportion to exp(`alignment` · cos angle).
    alignment
        See `directions`. By default it is 0, and all are equally likely.
    landscape
        h in µm²/s. Vesicles drift up it at ∇h, and settle at a density in proportion to exp(h/D).
    velocity
        A flow of the cytosol, as its x and y parts in µm/s.
    """

    name = ""
    diffusion: float | str = setting(0.0, or_formula(NON_NEGATIVE))
    speed: float | str = setting(0.0, or_formula(ANY_NUMBER))
    on: str | None = setting(None, choice_check("membrane", "nucleus"))
    at_membrane: str | WallRule = setting("stall", _wall_rule)  # noqa: RUF009
    at_nucleus: str | WallRule = setting("stall", _wall_rule)  # noqa: RUF009
    fuses: bool = setting(False, check_flag)
    group: str | None = setting(None, check_name)
    along: str | None = setting(None, check_name)
    directions: int | None = setting(None, whole_check(1, MAX_DIRECTIONS))
    alignment: float | str | None = setting(None, or_formula(ANY_NUMBER))
    landscape: float | str | None = setting(None, or_formula(ANY_NUMBER))
    velocity: tuple[float | str, float | str] | None = setting(None, check_vector)

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.on and (may_move(self) or self.directions):
            raise InputError(
                f"on is {self.on!r}, so the state can have no diffusion or speed, nor other motion"
            )
        if self.alignment is not None and self.directions is None:
            raise InputError("alignment needs directions, the number of ways to choose among")


def may_move(state: State) -> bool:
    """Tell whether a state has any motion, whatever the parameters are."""
    return any((state.diffusion, state.speed, state.landscape, *(state.velocity or ())))


def rule_at(state: State, wall: str) -> WallRule:
    """Return a state's rule at the "membrane" or the "nucleus", as a table."""
    rule = getattr(state, f"at_{wall}")
    return rule if isinstance(rule, WallRule) else WallRule(rule)


@dataclass(frozen=True)
class Transition(Section):
    """A change from one state to another, or into or out of the cell.

    Parameters
    ----------
    source, target
        The states' names, which a settings file calls `from` and `to`. A target "outside" removes
        the vesicle. A source "outside" supplies new ones, at random times.
    rate
        The rate for one vesicle, in 1/s. From "outside", vesicles a second in the whole cell.
        It may be a formula.
    profile
        Multiplies the rate by a `Profile` or a formula. From "outside", it only says where the
        vesicles appear.
    schedule
        Multiplies the rate by a function of the time.
    landing
        Where a vesicle goes that enters a state on a wall: "uniform" along that wall, or to the
        "nearest" point.
    """

    name = ""
    source: str = _required(check_name)
    target: str = _required(check_name)
    rate: float | str = _required(or_formula(NON_NEGATIVE))
    profile: Profile | str | None = setting(None, _profile)  # noqa: RUF009
    schedule: Schedule | None = setting(None, _instance_of(Schedule))  # noqa: RUF009
    landing: str = setting("uniform", choice_check("uniform", "nearest"))


@dataclass(frozen=True)
class Reaction(Section):
    """Two vesicles that are close change their states together.

    Parameters
    ----------
    between
        The two states' names. If they are the same, a pair counts once, and either may be first.
    into
        The states that the first and the second take, each where it is, or "outside". One that
        takes a state on a wall goes to the nearest point of that.
    rate
        The rate for each pair within `range`, in 1/s. A formula may use t and `count`.
    range
        The distance in µm. Walls do not change it.
    sizes
        "keep", or "add" to give both sizes to the one vesicle that is left.
    """

    name = ""
    between: tuple[str, str] = _required(_two_names)
    into: tuple[str, str] = _required(_two_names)
    rate: float | str = _required(or_formula(NON_NEGATIVE))
    range: float | str = _required(or_formula(POSITIVE))
    sizes: str = setting("keep", choice_check("keep", "add"))


@dataclass(frozen=True)
class Start(Section):
    """The states and places of the vesicles at t = 0.

    Parameters
    ----------
    shares
        Each state's share of `vesicles.count`. They are scaled to add up to 1, and each vesicle
        draws its state by itself. By default all start in the scheme's first state.
    profile
        Where they lie: uniformly in the cytosol, or along their state's wall, times this factor,
        which is a `Profile` or a formula.
    """

    name = ""
    shares: Mapping[str, float] | None = setting(None, _shares)
    profile: Profile | str | None = setting(None, _profile)  # noqa: RUF009
