"""Two teams of motors pull one cargo in opposite directions: a scheme built from Python.

The model is that of M. J. I. Müller, S. Klumpp and R. Lipowsky, "Tug-of-war as a cooperative
mechanism for bidirectional cargo transport by molecular motors", PNAS 105, 4609–4614 (2008).
A state says how many motors of each team hold the microtubule, so N₊ and N₋ motors make
(N₊ + 1)(N₋ + 1) states. Both teams here are alike.

The formulas, the detachment force, the two rates and the forward speed agree with the simulation
code at github.com/sciencedryad/Tug-of-war-simulation. The stall force and the backward speed are
our choice for kinesin-1. The axon, the start and the diffusion of an unbound cargo are ours too.
"""

import itertools
import math
from typing import NamedTuple

from vesicula import agent, continuum, coupling, report
from vesicula.model import Model, Profile, Scheme, Start, State, Transition


class Motor(NamedTuple):
    """One motor. The defaults are like kinesin-1."""

    stall_force: float = 6.0  # pN
    detachment_force: float = 3.0  # pN: each such load makes unbinding e times faster
    unbinding_rate: float = 1.0  # 1/s, without load
    binding_rate: float = 5.0  # 1/s
    forward_speed: float = 1.0  # µm/s, without load
    backward_speed: float = 0.006  # µm/s, at twice the stall force


KINESIN = Motor()


def force_and_speed(n_plus: int, n_minus: int, plus: Motor, minus: Motor) -> tuple[float, float]:
    """Return the force between the teams in pN, and the cargo's speed toward the plus end in µm/s.

    A team shares its load equally, and its speed falls linearly with the load: through 0 at the
    stall force, and with another slope beyond. The force is that at which both teams keep pace.
    """
    strong, weak = n_plus * plus.stall_force, n_minus * minus.stall_force
    if strong < weak:
        force, speed = force_and_speed(n_minus, n_plus, minus, plus)
        return force, -speed
    if strong == weak:
        return strong, 0.0
    speed = (strong - weak) / (strong / plus.forward_speed + weak / minus.backward_speed)
    return weak * (1 + speed / minus.backward_speed), speed


def unbinding_rate(motor: Motor, bound: int, force: float) -> float:
    """Return the rate in 1/s at which a team loses one of its `bound` motors, under a force."""
    return bound * motor.unbinding_rate * math.exp(force / (bound * motor.detachment_force))


def tug_of_war(
    plus_motors: int, minus_motors: int, plus: Motor = KINESIN, minus: Motor = KINESIN
) -> Scheme:
    """Return the scheme for a cargo with so many motors. In the state "p3m1", 3 and 1 are bound."""
    states, transitions = {}, {}
    for p, m in itertools.product(range(plus_motors + 1), range(minus_motors + 1)):
        name, rates = f"p{p}m{m}", {}
        force, speed = force_and_speed(p, m, plus, minus)
        if p and m:
            states[name] = State(speed=speed, group="contested")
        elif p or m:
            states[name] = State(speed=speed, group="plus" if p else "minus")
        else:
            states[name] = State(diffusion=0.1, group="unbound")
        if p < plus_motors:
            rates[f"p{p + 1}m{m}"] = (plus_motors - p) * plus.binding_rate
        if m < minus_motors:
            rates[f"p{p}m{m + 1}"] = (minus_motors - m) * minus.binding_rate
        if p:
            rates[f"p{p - 1}m{m}"] = unbinding_rate(plus, p, force)
        if m:
            rates[f"p{p}m{m - 1}"] = unbinding_rate(minus, m, force)
        transitions |= {f"{name}_to_{to}": Transition(name, to, rate) for to, rate in rates.items()}
    midway = Profile("nucleus", um=(18, 19, 21, 22), factor=(0, 1, 1, 0))
    return Scheme(states, transitions, Start({"p0m0": 1}, midway))


if __name__ == "__main__":
    model = Model(scheme=tug_of_war(4, 4)).with_settings(
        {"cell.shape": "axon", "run": {"times": [10, 20], "replicates": 100, "seed": 1}}
    )
    comparison = coupling.compare(agent.simulate(model), continuum.solve(model))
    print(report.summary(comparison))
