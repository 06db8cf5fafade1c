"""Models that are derived from another, to answer one question about it."""

import math
import re
from bisect import bisect_right
from dataclasses import fields, is_dataclass, replace
from typing import Any

import numpy as np

from ..base.errors import InputError, nearest
from ._model import Model, definitions_of
from .formulas.definitions import Definitions
from .formulas.parsing import NAME
from .kinetics import GONE, kinetics_of, vesicles_ever, written_out
from .scheme.checked import Scheme
from .scheme.entries import Start, Transition, WallRule

NO_FUSION = {"fusion": {"affinity": 0, "fission": 0, "kernel": None}}
_QUICK, _FEW_PARTNERS = 0.3, 10  # of the rate at which a pair parts; and vesicles within range
_FORMULA_KEYS = {
    *("rate", "profile", "diffusion", "speed", "landscape", "velocity"),
    *("where", "reactivity", "direction", "change"),
}
_WORD = rf"(?i:count|near)\s*\([^,)]*|{NAME}"  # a state's name is passed over, even if it is t
_AT_REST: dict[str, Any] = {
    **{"diffusion": 0.0, "speed": 0.0, "landscape": None, "velocity": None},
    **{"at_membrane": "stall", "at_nucleus": "stall"},
}


def with_scheme(model: Model, scheme: Scheme) -> Model:
    """Return a model with the same cell and settings, and this scheme."""
    return replace(written_out(model), scheme=scheme)


def scaled(given: float | str, factor: float) -> float | str:
    """Return a number or a formula, times a factor."""
    return f"({given}) * {float(factor)!r}" if isinstance(given, str) else given * factor


def crowded(model: Model, factor: float) -> Model:
    """Return the same mean field with so many times the vesicles, each that much weaker."""
    kinetics, fusion = kinetics_of(model), model.fusion
    transitions = kinetics.scheme.transitions
    supplies = {
        s.name: {"rate": scaled(transitions[s.name].rate, factor)} for s in kinetics.sources
    }
    changes: dict[str, Any] = {"transitions": supplies} if supplies else {}
    changes["vesicles.count"] = round(factor * model.vesicles.count)
    changes["fusion.affinity"] = fusion.affinity / factor
    if fusion.kernel is not None:
        changes["fusion.kernel"] = scaled(fusion.kernel, 1 / factor)
    if kinetics.interacts:
        changes["vesicles.weight"] = (model.vesicles.weight or 1.0) / factor
    return model.with_settings(changes)


def stays_sparse(model: Model, factor: float) -> bool:
    """Tell whether even so many times the vesicles meet one by one, and feel no mean density.

    That holds for a narrow `near`, and for a reaction that is quicker than a pair's parting.
    """
    kinetics = kinetics_of(model)
    own, density = kinetics.interactions, factor * vesicles_ever(model) / model.cell.cytosol.area
    for one in own.reactions:
        modes = [one.first[0], one.second[0]]
        parting = kinetics.diffusion[modes].sum() / one.range**2
        parting += np.abs(kinetics.speed[modes]).max() / one.range
        is_quick = kinetics.typical_peak(one.rate) / factor > _QUICK * parting
        if is_quick and density * math.pi * one.range**2 < _FEW_PARTNERS:
            return True
    return any(
        4 * math.pi * felt.width**2 * density < 1 for felt in own.felt if felt.kind == "near"
    )


def frozen_at(model: Model, time: float) -> Model:
    """Return the model whose schedules and formulas are for ever as they are at this time, in s."""
    kinetics, definitions = kinetics_of(model), definitions_of(model)
    if math.isinf(time) and varies_for_ever(model):
        raise InputError("a formula varies in time for ever, so there are no last rates")
    time = _settled_by(model) if math.isinf(time) else time

    def frozen(one: Transition) -> Transition:
        if not one.schedule:
            return one
        factor = (1.0, *one.schedule.factor)[bisect_right(one.schedule.s, time)]
        return replace(one, rate=scaled(one.rate, factor), schedule=None)

    def at_time(entries: Any) -> dict:
        return {name: _at_time(one, time, definitions) for name, one in entries.items()}

    scheme = kinetics.scheme
    transitions = {name: frozen(one) for name, one in at_time(scheme.transitions).items()}
    states, reactions = at_time(scheme.states), at_time(scheme.reactions)
    changed = replace(scheme, states=states, transitions=transitions, reactions=reactions)
    model = replace(model, filaments=at_time(model.filaments), fields=at_time(model.fields))
    return model if changed == scheme else with_scheme(model, changed)


def _at_time(entry: Any, time: float, definitions: Definitions) -> Any:
    """An entry, or the value of one of its keys, with a number in place of t in its formulas."""
    if isinstance(entry, tuple):
        return tuple(_at_time(part, time, definitions) for part in entry)
    if isinstance(entry, str):
        return _text_at_time(entry, time, definitions)
    keys = {key.name for key in fields(entry)} if is_dataclass(entry) else set()
    keys &= _FORMULA_KEYS | {k for k in keys if isinstance(getattr(entry, k), WallRule)}
    changes = {key: _at_time(getattr(entry, key), time, definitions) for key in keys}
    return replace(entry, **changes) if changes else entry


def _text_at_time(text: str, time: float, definitions: Definitions) -> str:
    def with_t_as(value: str) -> str:
        return re.sub(_WORD, lambda m: value if definitions.name_for(m[0]) == "t" else m[0], text)

    try:
        definitions.meaning("", frozen := with_t_as(repr(float(time))))
    except InputError:  # a part such as exp(t) may overflow, which is refused among plain numbers
        return with_t_as(f"({float(time)!r} + (t < 0))")
    return frozen


def varies_for_ever(model: Model) -> bool:
    """Tell whether a formula never stops changing with the time."""
    kinetics = kinetics_of(model)
    return kinetics.varies_in(len(kinetics.epoch_starts) - 1)


def _settled_by(model: Model) -> float:
    """A time in s that is well within the last epoch."""
    return 2 * float(kinetics_of(model).epoch_starts[-1]) + 1


def until_settled(model: Model) -> Model:
    """Return the model with a run that lasts until its formulas have come to rest."""
    if "t" not in kinetics_of(model).variables:
        return model
    return model.with_settings({"run.times": _settled_by(model)})


def modes_called(model: Model, name: str, role: str) -> tuple[str, list[int]]:
    """Return the spelling and the modes of a group, of an entry of `[states]`, or of "outside"."""
    kinetics = kinetics_of(model)
    modes = {"outside": [GONE]} | {own: [k] for k, own in enumerate(kinetics.modes)}
    modes |= {own: kinetics.directions_of(k) for k, own in enumerate(kinetics.entry_of_mode)}
    for k, own in enumerate(kinetics.states):
        modes[own] = np.flatnonzero(kinetics.state_of_mode == k).tolist()
    spelling = {own.casefold(): own for own in modes} | kinetics.aliases
    if (wanted := str(name).strip().casefold()) not in spelling:
        closest = spelling[nearest(wanted, spelling)]
        raise InputError(f"{role} the unknown state {name!r}; the nearest is {closest!r}")
    return spelling[wanted], modes[spelling[wanted]]


def until_first(model: Model, targets: list[int], starts: list[int] | None = None) -> Model:
    """Return the model without sources, in which a vesicle stays in the first target that it takes.

    With `starts`, the vesicles begin in those modes' entries of `[states]`, in equal shares.
    """
    kinetics = kinetics_of(model)
    scheme, ends = kinetics.scheme, {kinetics.entry_of_mode[k] for k in targets if k != GONE}
    states = dict(scheme.states)
    for name in ends:
        states[name] = replace(states[name], **_AT_REST)
    kept = {k: one for k, one in scheme.transitions.items() if one.source not in {*ends, "outside"}}
    first = dict.fromkeys(kinetics.entry_of_mode[k] for k in starts or ())
    start = Start(dict.fromkeys(first, 1 / len(first))) if first else scheme.start
    return with_scheme(model, Scheme(states, kept, start))
