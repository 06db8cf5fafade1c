"""Measured orders of convergence."""

import numpy as np
from scipy import stats

from ... import agent, continuum, coupling
from ...continuum.solvers.stepping import Leg, Stepper
from ...continuum.system import System
from ...model.meshes import nested_meshes
from ...model.presets import FAST_FUSION
from ...model.scheme.short_form import mode_shares
from ._closed_forms import NO_STATE_3, displacements, exact_moments, open_space
from .checks import SIGMAS, Check, Curve, Effort, Plot, Study, sampled, slope
from .closure import closure_study


def _at_end(system: System, end: float, steps: int) -> np.ndarray:
    *_, (_, u) = Stepper(system).through(Leg(end, steps, end / steps), system.start)
    return u


def _power_law(x: np.ndarray, y: np.ndarray, order: float) -> Curve:
    return Curve(f"slope {order:g}", x, y[-1] * (x / x[-1]) ** order, None, 1, dashed=True)


def pde_in_space(effort: Effort) -> Study:
    """Check that the PDE converges at second order as its mesh is refined."""
    model = effort.model()
    _, mesh, _ = nested_meshes(model)
    region, shares = np.unique(mesh.centroids // 2, axis=0, return_inverse=True)[1], []
    sizes = 2 * model.mesh.size / 2 ** np.arange(effort.pick(3, 4))
    for _ in sizes:
        system = System(model, mesh)
        place = (
            system.unknowns.mode * (region.max() + 1)
            + region[system.unknowns.element_of_site[system.unknowns.site]]
        )
        shares.append(
            np.bincount(np.unique(place, return_inverse=True)[1], _at_end(system, 900, 12))
        )
        mesh, parent = mesh.refined()
        region = region[parent]
    change = np.abs(np.diff(shares, axis=0)).sum(axis=1) / 2
    checks = [
        Check(
            "order, between the finest meshes",
            2,
            "a second-order scheme",
            slope(sizes[-2:], change[-2:]),
            0.5,
        ),
        Check("change from the coarse mesh to the default", 0, "the exact limit", change[0], 0.01),
    ]
    curves = [Curve("measured", sizes[1:], change, 0 * change), _power_law(sizes[1:], change, 2)]
    method = (
        "Every element is cut in four, again and again. The change is a total variation over "
        "regions and modes at 900 s."
    )
    return Study(
        "PDE in space",
        method,
        checks,
        Plot("element size (µm)", "change from the mesh before", curves, log=True),
    )


def pde_in_time(effort: Effort) -> Study:
    """Check that the PDE converges at second order as its time step shrinks."""
    model = effort.model({"mesh.size": 1})
    system, steps = System(model, nested_meshes(model)[1]), np.array([10, 20, 40, 80])
    exact = mode_shares(model.rates, np.array([900.0]))[0]
    error = np.array(
        [
            np.abs(system.unknowns.by_mode(_at_end(system, 900, n))[:, 0] - exact).sum() / 2
            for n in steps
        ]
    )
    checks = [
        Check("order", 2, "a second-order scheme", slope(900 / steps, error), 0.1),
        Check("error at the default step", 0, "the master equation", error[1], 1e-3),
    ]
    curves = [Curve("measured", 900 / steps, error, 0 * error), _power_law(900 / steps, error, 2)]
    method = "The modes' shares at 900 s have no error from the mesh, and are known exactly."
    return Study(
        "PDE in time", method, checks, Plot("time step (s)", "total variation", curves, log=True)
    )


def fixed_step_bias(effort: Effort) -> Study:
    """Measure how the fixed-step engine's bias in the vesicles' spread falls with its step."""
    steps, end = np.array([2.0, 1.0, 0.5, 0.25, 0.02]), 60.0
    run = {"engine": "fixed-step", "times": end}
    model = open_space(
        effort, {"rates": NO_STATE_3, "run": run, "vesicles.count": effort.pick(100_000, 1_000_000)}
    )
    exact = exact_moments(model, end)[1]
    predicted = np.array([1 - exact_moments(model, end, step)[1] / exact for step in steps])
    # The paper's step is slow, and its bias shows only through the fit; it gets fewer agents.
    counts = model.vesicles.count // np.array([1, 1, 1, 1, 10])
    runs = (
        model.with_settings({"run.time_step": s, "vesicles.count": n})
        for s, n in zip(steps, counts, strict=True)
    )
    squares = [displacements(run)[0].real ** 2 / exact for run in runs]
    bias, error = np.array([(1 - values.mean(), stats.sem(values)) for values in squares]).T
    weight = (bias / error)[:-1]
    (order, _), covariance = np.polyfit(
        np.log(steps[:-1]), np.log(bias[:-1]), 1, w=weight, cov="unscaled"
    )
    order_error = np.sqrt(covariance[0, 0])
    design = np.column_stack([steps, steps**2]) / error[:, None]
    at_paper = np.array([0.02, 0.02**2])
    fitted = at_paper @ np.linalg.lstsq(design, bias / error)[0]
    fitted_error = np.sqrt(at_paper @ np.linalg.solve(design.T @ design, at_paper))
    source = "the moment equations of the stepped process"
    checks = [
        Check("order", 1, "Euler's method", order, 0.05 + SIGMAS * order_error, order_error),
        sampled(
            "bias at the paper's 0.02 s, from the fit to all steps",
            predicted[-1],
            source,
            fitted,
            fitted_error,
        ),
        sampled("bias at 0.02 s, measured there", predicted[-1], source, bias[-1], error[-1]),
    ]
    curves = [
        Curve("exact", steps, predicted),
        Curve("agents", steps[:-1], bias[:-1], error[:-1]),
        Curve("fit", [0.02], [fitted], [fitted_error], 1),
    ]
    method = (
        "Fixed steps make runs on a microtubule too even, so vesicles spread too slowly. The "
        "bias is the share of the variance at 60 s that is missing."
    )
    return Study(
        "Fixed-step engine",
        method,
        checks,
        Plot("time step (s)", "missing share of the variance", curves, log=True),
    )


def agents_toward_pde(effort: Effort) -> Study:
    """Check that the agents' gap from the PDE falls as one over the root of their number."""
    model = effort.model({"run.times": 300})
    pde, replicates = (
        continuum.solve(model),
        np.array([10, 30, 100, 300, 1000])[: effort.pick(4, 5)],
    )
    gaps = np.empty((len(replicates), effort.pick(6, 20)))
    for k, trial in np.ndindex(gaps.shape):
        run = {
            "replicates": replicates[k],
            "seed": (model.run.seed or 0) + k * gaps.shape[1] + trial,
        }
        result = coupling.compare(agent.simulate(model.with_settings({"run": run})), pde).isel(
            state=slice(5)
        )
        gaps[k, trial] = np.abs(result["agent_band"] - result["pde_band"]).sum() / 700
    total, orders = 350.0 * replicates, [slope(replicates, column) for column in gaps.T]
    error = float(stats.sem(orders))
    reach = stats.t.isf(stats.norm.sf(SIGMAS), len(orders) - 1)
    checks = [
        Check(
            "order",
            -0.5,
            "the central limit theorem",
            float(np.mean(orders)),
            min(reach * error, 0.15),
            error,
        )
    ]
    curves = [
        Curve("measured", total, gaps.mean(axis=1), stats.sem(gaps, axis=1)),
        _power_law(total, gaps.mean(axis=1), -0.5),
    ]
    method = "The total variation over states and 1 µm bands at 300 s, without fusion."
    return Study(
        "Agents toward the PDE", method, checks, Plot("agents", "total variation", curves, log=True)
    )


def closure_convergence(effort: Effort) -> Study:
    """Check that, with fusion, the gap from the mean field falls as one over the count.

    The pair closure must be within 2% of the initial count at every one.
    """
    settings = {"run.replicates": effort.pick(150, 1000), "run.times": 900}
    model = effort.model(FAST_FUSION | settings).with_settings(
        {"mesh": {"size": 0.75, "steps": 8} if effort.quick else {}}
    )
    study = closure_study(model, (1, 10) if effort.quick else (1, 10, 100))
    count, gap, error = (study[name].values for name in ("vesicles", "gap", "gap_error"))
    source = "pair correlations, which fall as 1/N once they are weak"
    checks = [
        Check(
            f"slope from {count[k]:,} to {count[k + 1]:,} vesicles",
            -1,
            source,
            order,
            0.3 + SIGMAS * spread,
            spread,
        )
        for k, (order, spread) in enumerate(
            zip(study["slope"].values, study["slope_error"].values, strict=True)
        )
    ]
    floor = float(study["discretisation"])
    if not effort.quick:
        checks.append(
            Check(
                f"gap at {count[-1]:,}",
                0,
                "the mean-field limit, to the PDE's own error",
                gap[-1],
                floor + SIGMAS * error[-1],
                error[-1],
            )
        )
    pair = study["pair_gap"].values
    checks += [
        Check(f"pair closure's gap at {n:,}", 0, "the agents", found, 0.02, spread)
        for n, found, spread in zip(count, pair, error, strict=True)
    ]
    curves = [
        Curve("mean field", count, np.abs(gap), error),
        Curve("pair closure", count, np.abs(pair), error, 3),
        Curve("discretisation error", count, np.full(len(count), floor), None, 1, dashed=True),
    ]
    method = (
        "The paper's control cell with fast fusion, and affinity · N fixed. The gap is the agents' "
        "number at 900 s less the PDE's, as a share of the initial count: "
        f"{gap[0]:.2%} ± {error[0]:.2%} at {count[0]} vesicles for the mean field, and "
        f"{pair[0]:.2%} for the pair closure."
    )
    return Study("Closure error", method, checks, Plot("vesicles", "gap", curves, log=True))
