"""Models that are derived from another, to answer one question about it."""

from bisect import bisect_right
from dataclasses import replace

import numpy as np

from ..base.errors import InputError, nearest
from ._model import Model
from .kinetics import GONE, kinetics_of, written_out
from .scheme.checked import Scheme
from .scheme.entries import Start, Transition

NO_FUSION = {"fusion": {"affinity": 0, "fission": 0}}


def with_scheme(model: Model, scheme: Scheme) -> Model:
    """Return a model with the same cell and settings, and this scheme."""
    return replace(written_out(model), scheme=scheme)


def scaled(given: float | str, factor: float) -> float | str:
    """Return a number or a formula, times a factor."""
    return f"({given}) * {float(factor)!r}" if isinstance(given, str) else given * factor


def frozen_at(model: Model, time: float) -> Model:
    """Return the model with the rates that its schedules give at this time, in s, for ever."""

    def frozen(one: Transition) -> Transition:
        if not one.schedule:
            return one
        factor = (1.0, *one.schedule.factor)[bisect_right(one.schedule.s, time)]
        return replace(one, rate=scaled(one.rate, factor), schedule=None)

    scheme = kinetics_of(model).scheme
    changed = replace(scheme, transitions={k: frozen(one) for k, one in scheme.transitions.items()})
    return model if changed == scheme else with_scheme(model, changed)


def modes_called(model: Model, name: str, role: str) -> tuple[str, list[int]]:
    """Return the spelling and the modes of a group, of an entry of `[states]`, or of "outside"."""
    kinetics = kinetics_of(model)
    modes = {"outside": [GONE]} | {own: [k] for k, own in enumerate(kinetics.modes)}
    for k, own in enumerate(kinetics.states):
        modes[own] = np.flatnonzero(kinetics.state_of_mode == k).tolist()
    spelling = {own.casefold(): own for own in modes} | kinetics.aliases
    if (wanted := str(name).strip().casefold()) not in spelling:
        closest = spelling[nearest(wanted, spelling)]
        raise InputError(f"{role} the unknown state {name!r}; the nearest is {closest!r}")
    return spelling[wanted], modes[spelling[wanted]]


def until_first(model: Model, targets: list[int], starts: list[int] | None = None) -> Model:
    """Return the model without sources, in which a vesicle stays in the first target that it takes.

    With `starts`, the vesicles begin in those modes, in equal shares.
    """
    kinetics = kinetics_of(model)
    scheme, ends = kinetics.scheme, {kinetics.modes[k] for k in targets if k != GONE}
    states = dict(scheme.states)
    for name in ends:
        states[name] = replace(
            states[name], diffusion=0.0, speed=0.0, at_membrane="stall", at_nucleus="stall"
        )
    kept = {k: one for k, one in scheme.transitions.items() if one.source not in {*ends, "outside"}}
    start = Start({kinetics.modes[k]: 1 / len(starts) for k in starts}) if starts else scheme.start
    return with_scheme(model, Scheme(states, kept, start))
