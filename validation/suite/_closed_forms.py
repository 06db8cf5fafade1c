"""Both solvers against results that are known exactly."""

import warnings

import numpy as np
from scipy import linalg, stats

from ... import agent, continuum, coupling
from ...model import STATES, Model
from ...model.kinetics import kinetics_of
from ...model.results import mesh_of
from ...model.scheme.short_form import FREE, MEMBRANE, generator, mode_shares
from ..n4 import master
from .checks import Check, Curve, Effort, Plot, Study, sampled

NO_STATE_3 = {"plus_to_fusing": 0, "minus_to_fusing": 0}
_MASTER = "the master equation's matrix exponential"
_FAR_OUT = 500.0


def occupancies(effort: Effort) -> Study:
    """Check both solvers' share of vesicles in each state against the master equation."""
    model = effort.model(
        {"run.times": np.arange(100, 901, 100), "run.replicates": effort.pick(300, 2000)}
    )
    times, count = np.array(model.run.times), model.vesicles.count
    exact = kinetics_of(model).sum_into_states(mode_shares(model.rates, times), axis=1)
    state = agent.simulate(model)["state"].values
    runs = np.stack([(state == k).mean(axis=2) for k in range(len(STATES))], axis=-1)
    mean, error = runs.mean(axis=0), stats.sem(runs)
    pde = continuum.solve(model)["count"].values.sum(axis=2) / count
    checks = [
        sampled(
            f"agents' share in state {k} at 900 s", exact[-1, k], _MASTER, mean[-1, k], error[-1, k]
        )
        for k in range(len(STATES))
    ]
    checks += [
        Check("the PDE's largest miss in any share", 0, _MASTER, np.abs(pde - exact).max(), 1e-3),
        Check(
            "vesicles that the PDE loses, as a share",
            0,
            "conservation",
            np.abs(pde.sum(axis=1) - 1).max(),
            1e-10,
        ),
    ]
    curves = [
        curve
        for k, name in enumerate(STATES)
        for curve in (
            Curve(f"{name}, exact", times, exact[:, k], None, name),
            Curve(f"{name}, agents", times, mean[:, k], error[:, k], name),
        )
    ]
    method = (
        "Without fusion, each state's share follows a linear equation in which space plays no part."
    )
    return Study(
        "State occupancies", method, checks, Plot("time (s)", "share of the vesicles", curves)
    )


def steady_n4(effort: Effort) -> Study:
    """Check the steady membrane-bound count against theory, and its variance against a binomial."""
    checks, curves = [], []
    for k, rule in enumerate(("free", "any")):
        model = effort.model({"rates.recycling": rule, "vesicles.count": 50, "run.times": 4000})
        model = model.with_settings({"run.replicates": effort.pick(1000, 10_000)})
        share, source = master.steady_share(model.rates), "the master equation"
        if rule == "any":
            share, source = coupling.n4_steady(model) / 50, "eq. 9"
        n4 = (agent.simulate(model)["mode"].values[:, 0] == MEMBRANE).sum(axis=1)
        pde = float(continuum.steady_state(model)["count"][0, -1].sum()) / 50
        squares = (n4 - 50 * share) ** 2
        checks += [
            sampled(
                f"agents' membrane share under `{rule}`",
                share,
                source,
                n4.mean() / 50,
                stats.sem(n4) / 50,
            ),
            Check(f"the PDE's under `{rule}`", share, source, pde, 1e-6),
            sampled(
                f"variance of N₄ under `{rule}`",
                50 * share * (1 - share),
                "the binomial distribution",
                squares.mean(),
                stats.sem(squares),
            ),
        ]
        values = np.arange(25)
        seen = np.bincount(n4, minlength=25)[:25]
        curves += [
            Curve(f"{rule}, binomial", values, stats.binom.pmf(values, 50, share), None, k),
            Curve(f"{rule}, agents", values, seen / len(n4), np.sqrt(seen) / len(n4), k),
        ]
    method = "Fifty vesicles a cell, at 4,000 s, which is over 14 relaxation times."
    return Study("Steady N4", method, checks, Plot("$N_4$", "probability", curves))


def open_space(effort: Effort, settings: dict) -> Model:
    """A cell so large that vesicles halfway out meet no wall, and no recycling."""
    cell = {"shape": "annulus", "radius": 2 * _FAR_OUT - 10, "nucleus_radius": 5}
    common = {"cell": cell, "rates.free_to_membrane": 0, "run.replicates": 1}
    return effort.model(common).with_settings(settings)


def displacements(model: Model) -> np.ndarray:
    """Return displacements as x + iy in µm, by time and agent.

    The vesicles start free, and together on the x axis.
    """
    start = agent.simulate(model.with_settings({"run.times": 0}))
    for name, value in (("x", _FAR_OUT), ("y", 0), ("mode", FREE), ("on_wall", False)):
        start[name].values[:] = value
    result = agent.simulate(model, start=start)
    return (result["x"] - _FAR_OUT + 1j * result["y"]).values[0, 1:]


def exact_moments(model: Model, time: float, step: float = 0.0) -> tuple[float, float]:
    """Mean and variance of the displacement along the ray; with `step`, for fixed steps.

    E[xᵏ; mode] for k = 0, 1, 2 obey one linear system.
    """
    switching, speed = generator(model.rates), np.diag(kinetics_of(model).speed)
    spread = np.diag(2 * model.motion.diffusion * (np.arange(len(speed)) == FREE))
    zero = np.zeros_like(speed)
    motion = np.block([[zero, speed, spread], [zero, zero, 2 * speed], [zero, zero, zero]])
    rates = np.kron(np.eye(3), switching)
    if step:
        one_step = linalg.expm(step * motion) @ (np.eye(len(rates)) + step * rates)
        advance = np.linalg.matrix_power(one_step, round(time / step))
    else:
        advance = linalg.expm(time * (motion + rates))
    _, mean, square = advance[FREE].reshape(3, -1).sum(axis=1)
    return mean, square - mean**2


def switching_motion(effort: Effort) -> Study:
    """Check the drift and spread of vesicles that switch motors against exact results."""
    times, crowd = np.arange(100, 701, 100), {"vesicles.count": effort.pick(100_000, 1_000_000)}
    model = open_space(effort, crowd | {"rates.free_to_plus": 0.08, "run.times": times})
    x = displacements(model).real
    squares = (x - x.mean(axis=1, keepdims=True)) ** 2
    # In the long run, drift is the mean speed and diffusion the integral of its autocorrelation.
    q, speed = generator(model.rates)[:MEMBRANE, :MEMBRANE], kinetics_of(model).speed[:MEMBRANE]
    share = linalg.null_space(q.T)[:, 0]
    share /= share.sum()
    drift = share @ speed
    lag = np.linalg.solve(np.outer(np.ones(len(q)), share) - q, speed - drift)
    diffusion = share[FREE] * model.motion.diffusion + share @ ((speed - drift) * lag)
    moved, widened = (x[-1] - x[2]) / 400, (squares[-1] - squares[2]) / 800

    unbound = model.with_settings({"rates": {"free_to_plus": 0, "free_to_minus": 0}})
    free = np.abs(displacements(unbound)) ** 2
    exact = [exact_moments(model, time)[1] for time in times.tolist()]
    checks = [
        sampled(
            "mean squared displacement of free vesicles at 700 s (µm²)",
            2.8,
            "4Dt",
            free[-1].mean(),
            stats.sem(free[-1]),
        ),
        sampled(
            "variance along the ray at 100 s (µm²)",
            exact[0],
            "the moment equations",
            squares[0].mean(),
            stats.sem(squares[0]),
        ),
        sampled(
            "effective drift (µm/s)",
            drift,
            "the steady shares times the speeds",
            moved.mean(),
            stats.sem(moved),
        ),
        sampled(
            "effective diffusion (µm²/s)",
            diffusion,
            "the Green–Kubo formula",
            widened.mean(),
            stats.sem(widened),
        ),
    ]
    curves = [
        Curve("switching, exact", times, exact),
        Curve("switching, agents", times, squares.mean(axis=1), stats.sem(squares, axis=1)),
        Curve("free, 4Dt", times, 0.004 * times, None, 1),
        Curve("free, agents", times, free.mean(axis=1), stats.sem(free, axis=1), 1),
    ]
    method = (
        "Agents far from any wall, with ω(1|0) = 0.08/s. Drift and diffusion are taken from "
        "300 to 700 s."
    )
    return Study(
        "Switching motion",
        method,
        checks,
        Plot("time (s)", "variance of displacement (µm²)", curves, log=True),
    )


def annulus_profile(effort: Effort) -> Study:
    """Check the steady radial profile in an annulus, without diffusion, against its closed form."""
    inner, outer = (2.0, 7.0) if effort.quick else (5.0, 15.0)
    rates = NO_STATE_3 | {
        "free_to_plus": 0.1,
        "free_to_minus": 0.16,
        "membrane_to_free": 1,
        "free_to_membrane": 0,
    }
    cell = {"shape": "annulus", "radius": outer, "nucleus_radius": inner}
    run = {"times": effort.pick(1000, 3000), "replicates": effort.pick(200, 1000)}
    model = effort.model({"cell": cell, "rates": rates, "motion.diffusion": 0, "run": run})
    # No net flux means equal plus and minus densities p per unit radius, with p′/p constant.
    k1, k2, off, v = 0.1, 0.16, 0.33, 0.33
    kappa, edges = (k1 - k2) * off / (v * (k1 + k2)), np.arange(inner, outer + 0.5)
    p, cycle = np.exp(kappa * edges), 1 + (k1 + k2) / off
    exact = np.array(
        [
            v * p[0] / k1 * cycle,
            *(np.diff(p) / kappa * (2 + 2 * off / (k1 + k2))),
            v * p[-1] / k2 * cycle,
        ]
    )
    exact /= exact.sum()

    agents = agent.simulate(model)
    radius, held = (
        np.hypot(agents["x"].values, agents["y"].values).ravel(),
        agents["on_wall"].values.ravel(),
    )
    place = np.where(held, (radius > edges.mean()) * len(edges), np.searchsorted(edges, radius))
    seen = np.bincount(place) / len(place)
    error = np.sqrt(exact * (1 - exact) / len(place))
    with warnings.catch_warnings():  # without diffusion, each ray keeps its own vesicles
        warnings.filterwarnings("ignore", "there are several steady states")
        field = continuum.steady_state(model).isel(time=0)
    mesh, on_walls = mesh_of(field), field["wall_count"].values.sum(axis=0)
    pde = np.bincount(
        np.searchsorted(edges, np.hypot(*mesh.centroids.T)),
        field["total_density"] * mesh.areas,
        len(exact),
    )
    pde = (pde + np.bincount((mesh.walls.part == 0) * len(edges), on_walls)) / model.vesicles.count

    diffusing = model.with_settings(
        {"motion.diffusion": 0.001, "rates": {"free_to_plus": 0, "free_to_minus": 0}}
    )
    density = continuum.steady_state(diffusing)["total_density"].values
    source, worst = (
        "an exponential profile, with its wall terms",
        np.abs((seen - exact) / error).argmax(),
    )
    checks = [
        sampled("agents' share on the nucleus", exact[0], source, seen[0], error[0]),
        sampled(
            "agents' share in the bin that misses most",
            exact[worst],
            source,
            seen[worst],
            error[worst],
        ),
        Check(
            "the PDE's total variation over rings and walls",
            0,
            source,
            np.abs(pde - exact).sum() / 2,
            0.005,
        ),
        Check(
            "unevenness of the PDE's density under diffusion alone",
            0,
            "a uniform density",
            np.ptp(density) / density.mean(),
            1e-6,
        ),
    ]
    at = np.array([inner, *(edges[1:] - 0.5), outer])
    curves = [
        Curve("exact", at, exact),
        Curve("PDE", at, pde, None, 1, dashed=True),
        Curve("agents", at, seen, error),
    ]
    method = (
        "The steady state with D = 0, no state 3 and no recycling. The end points are the walls."
    )
    return Study(
        "Annulus profile",
        method,
        checks,
        Plot("distance from the MTOC (µm)", "share of the vesicles", curves),
    )
