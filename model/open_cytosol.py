"""A scheme as a vesicle meets it far from every wall."""

from dataclasses import replace

import numpy as np

from ..base.errors import InputError
from ..base.graphs import closed_classes
from ..base.names import listed
from ._model import Model
from .kinetics import IN_CYTOSOL, kinetics_of
from .scheme.checked import Scheme
from .scheme.entries import Profile, Start, Transition
from .variants import NO_FUSION, frozen_at, with_scheme


def in_open_cytosol(model: Model, time: float) -> tuple[Model, np.ndarray]:
    """Return the modes that a vesicle keeps coming back to, as a model, with the rates at `time`.

    It starts with their steady shares. Also return each one's rate, in 1/s, of the transitions out
    of the cytosol, which that model lacks.
    """
    if not kinetics_of(model).is_plain:
        raise InputError(
            "effective motion is for constant rates and speeds along straight microtubules, and "
            "does not go together with formulas, curved filaments, flows, directions, wall tables "
            "or interactions"
        )
    visited, kinetics = kinetics_of(model).reachable[:-1], kinetics_of(frozen_at(model, time))
    rates = np.zeros((len(kinetics.modes), len(kinetics.modes) + 1))
    for jump in kinetics.jumps:
        far_factor = jump.profile.factor[-1] if isinstance(jump.profile, Profile) else 1.0
        rates[jump.source, jump.target] += jump.rates[0] * far_factor
    inside = np.flatnonzero(visited & (kinetics.on == IN_CYTOSOL))
    if not len(inside):
        raise InputError("no vesicle is ever in the cytosol, so there is no motion to average")
    group = closed_classes(rates[np.ix_(inside, inside)] > 0)
    names = np.array(kinetics.modes, object)
    if group.max() > 0:
        sets = (listed(names[inside[group == k]].tolist()) for k in range(min(group.max() + 1, 4)))
        raise InputError(
            "there is no single effective motion, since far from the walls no transition joins "
            f"these sets of states: {'; '.join(sets)}"
        )
    own = inside[group == 0]
    among = rates[np.ix_(own, own)]
    balance = np.vstack([(among - np.diag(among.sum(axis=1))).T[1:], np.ones(len(own))])
    shares = np.linalg.solve(balance, np.eye(len(own))[-1]).clip(0)
    kept = names[own].tolist()
    scheme = Scheme(
        {
            name: replace(kinetics.scheme.states[name], at_membrane="stall", at_nucleus="stall")
            for name in kept
        },
        {f"{i} {j}": Transition(kept[i], kept[j], among[i, j]) for i, j in np.argwhere(among)},
        Start(dict(zip(kept, shares.tolist(), strict=True))),
    )
    leaving = np.delete(rates[own], own, axis=1).sum(axis=1)
    return with_scheme(model, scheme).with_settings(NO_FUSION), leaving
