"""How a steady count depends on each rate."""

import copy
from collections.abc import Callable, Collection, Mapping

import numpy as np

from .fusion.balance import balance_sizes
from .fusion.smoluchowski import Smoluchowski
from .solvers.operator import Operator
from .steady import Steady
from .terms.sources import Sources
from .terms.transitions import Transitions

_LONG = 1e10  # s, beyond every relaxation time
_NUDGE = 1e-3  # of a rate, where fusion makes the equations nonlinear
FUSION_RATES = ("fusion.affinity", "fusion.fission")


def sensitivities(
    steady: Steady, modes: np.ndarray, rates: Mapping[str, Collection[str]], tick: Callable
) -> np.ndarray:
    """Return dN / d ln k for each rate k, where N is the steady count in the marked modes.

    `rates` names the transitions that each rate stands for. `FUSION_RATES` need none.
    """
    system, found = steady.system, []
    counted = np.zeros(system.unknowns.size)
    counted[: system.unknowns.outside] = modes[system.unknowns.mode]
    respond = _with_sizes(steady) if steady.reaction else _linear(steady)
    for name, transitions in rates.items():
        jumps, sources = (
            [one for one in own if one.name in transitions]
            for own in (system.kinetics.jumps, system.kinetics.sources)
        )
        part = system.sum_of([Transitions(system, jumps), Sources(system, sources)], steady.epoch)
        found.append(counted @ respond(name, part))
        tick()
    return np.array(found)


def _linear(steady: Steady) -> Callable[[str, Operator], np.ndarray]:
    """The exact derivative of one very long implicit step, which also holds any branching."""
    solve = steady.system.implicit_step(steady.epoch, _LONG)
    u = solve(steady.start + _LONG * steady.operator.supply)
    return lambda _, part: _LONG * solve(part(u))


def _with_sizes(steady: Steady) -> Callable[[str, Operator], np.ndarray]:
    """The change when the steady state is solved again, with the rate a little higher."""

    def respond(name: str, part: Operator) -> np.ndarray:
        whole, reaction, system = steady.operator, steady.reaction, copy.copy(steady.system)
        assert reaction is not None and steady.classes is not None
        nudged = Operator(
            whole.matrix + _NUDGE * part.matrix,
            np.vstack([whole.landing, part.landing]),
            np.vstack([whole.returning, _NUDGE * part.returning]),
            whole.supply + _NUDGE * part.supply,
        )
        if name in FUSION_RATES:
            value = getattr(system.model.fusion, name.removeprefix("fusion."))
            system.model = system.model.with_settings({name: (1 + _NUDGE) * value})
            classes = steady.classes.with_fusion(system.model.fusion)
            reaction = Smoluchowski(system, classes, steady.patch_width)
        u = balance_sizes(nudged, steady.order, reaction, steady.u, steady.inside)
        return (u - steady.u).sum(axis=1) / np.log1p(_NUDGE)

    return respond
