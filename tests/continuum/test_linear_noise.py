"""The linear-noise approximation, on one grid."""

import math

import numpy as np
import pytest

from vesicula.continuum.interactions.linear_noise import LinearNoise, NoLinearNoise
from vesicula.continuum.interactions.senses import Sensed, Senses
from vesicula.continuum.interactions.settling import Settled
from vesicula.continuum.solvers.rounds import Discretisation
from vesicula.model import Model
from vesicula.model.meshes import Resolution, coarse_mesh

DOCKED = np.array([True, False])
UNDOCK = {"undock": {"from": "docked", "to": "free", "rate": 0.1}}
PAIRS = {"between": ["free", "free"], "into": ["docked", "docked"], "rate": 0.002, "range": 10}


def settled(cell, free=None, **settings):
    states = {"docked": {"on": "membrane"}, "free": {"diffusion": 0.2} | (free or {})}
    given = {"cell": cell, "states": states, "start.shares": {"free": 1}, "vesicles.count": 100}
    model = Model().with_settings(given | {"mesh.size": 0.3} | settings)
    return Settled(model, Discretisation(coarse_mesh(model, Resolution())))


def test_a_reaction_that_docks_two_at_once_doubles_its_noise():
    axon = {"shape": "axon", "length": 2, "width": 1}
    steady = settled(axon, transitions=UNDOCK, reactions={"pair": PAIRS})
    noise, lags = LinearNoise(steady, DOCKED), np.array([0.0, 2, 10])
    assert noise.mean == pytest.approx(50, rel=1e-3)  # 0.002 (100 − n)² = 0.1 n
    # Vesicles dock and leave at 5 a second, the former in twos, and n relaxes at 0.3/s.
    exact = (2 * 5 + 5) / (2 * 0.3) * np.exp(-0.3 * lags)
    assert noise.covariance(lags) == pytest.approx(exact, abs=0.05)


def test_what_reactions_conserve_is_not_taken_for_forgotten():
    """Nothing but the start says how many more there are of one kind than of the other."""
    axon = {"shape": "axon", "length": 2, "width": 1}
    both = PAIRS | {"between": ["free", "docked"], "into": ["outside", "outside"], "rate": 0.01}
    steady = settled(axon, reactions={"pair": both}, start={"shares": {"docked": 0.7, "free": 0.3}})
    with pytest.raises(NoLinearNoise, match="does not forget"):
        LinearNoise(steady, DOCKED)


@pytest.mark.slow
@pytest.mark.parametrize(
    "free",
    [
        {"landscape": "-0.1 * near(free, 1)", "speed": 0.1},
        {"diffusion": "0.2 / (1 + near(free, 1))", "speed": "0.2 / (1 + near(free, 1))"},
    ],
)
def test_the_adjoint_is_that_of_the_equations_in_a_round_cell(free):
    dock = {"from": "free", "to": "docked", "rate": "0.02 * near(docked, 1)", "landing": "nearest"}
    moves = UNDOCK | {"dock": dock, "land": {"from": "free", "to": "docked", "rate": 0.02}}
    steady = settled({"shape": "round", "radius": 4, "nucleus_radius": 1}, free, transitions=moves)
    linear, system, u = LinearNoise(steady, DOCKED, 4).linear, steady.system, steady.u[:, 0]
    x, y = system.mesh.centroids[system.unknowns.element_of_site[system.unknowns.site]].T
    change, phi = u * np.sin(x / 2 + 1), np.cos(x / 3) + y / 4 + 0.1 * system.unknowns.mode

    def through_what_is_felt(step):
        system.felt = Sensed(Senses(system), u + step * change, steady.fields)
        return phi @ system.operator(0, math.inf)(u)

    held = phi @ linear.systems[0].operator(0, math.inf).times(change)
    exact = (through_what_is_felt(1e-4) - through_what_is_felt(-1e-4)) / 2e-4
    # A landscape's slope is taken from the elements here, and from a finer grid there.
    assert linear.times(phi) @ change - held == pytest.approx(exact, rel=0.02)
    assert np.abs(linear.times(np.ones_like(u))).max() < 1e-6  # no vesicle is made or lost
