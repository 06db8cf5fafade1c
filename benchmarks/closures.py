"""Both closures against the agents, against N and on a grid of settings."""

import io
from collections.abc import Iterator
from dataclasses import replace
from itertools import permutations

import numpy as np
import xarray as xr
from timing import REAL

from vesicula import agent, continuum, formats, report, validation
from vesicula.continuum.fusion.pair_range import doubt_about_pairs
from vesicula.model import Model, Scheme, Start, State, Transition
from vesicula.model.kinetics import kinetics_of
from vesicula.model.presets import CDK8, CONTROL, FAST_FUSION
from vesicula.validation.suite.random_schemes import log_uniform, small_cells

OMEGAS = {"baseline": {}, "control": CONTROL["reduced"], "cdk8": CDK8["reduced"]}
ONE_MESH = {"solver.tolerance": 1}  # refining all of these would take hours
# The cell, the rule at the walls, the rates and their reading, the affinity and the radius.
GRID = (
    ("round", "stall", "baseline", "forward", 1, 1),
    ("round", "stall", "control", "backward", 0.3, 0.5),
    ("round", "slide", "control", "forward", 3, 2),
    ("round", "slide", "cdk8", "relative", 0.1, 2),
    ("branched", "stall", "cdk8", "backward", 3, 2),
    ("branched", "stall", "control", "forward", 0.1, 0.5),
    ("branched", "slide", "cdk8", "forward", 1, 0.5),
    ("branched", "slide", "baseline", "forward", 0.3, 1),
    ("02", "stall", "control", "relative", 1, 1),
    ("02", "slide", "baseline", "forward", 3, 2),
    ("14", "stall", "cdk8", "forward", 3, 0.5),
    ("14", "slide", "control", "forward", 0.3, 2),
)
BEYOND = (
    *("Affinity 10", "Radius 5", "Fission 0.002", "35 vesicles, at affinity 10", "No motion"),
    *("Diffusion at 0.01 µm²/s", "The same, and motors that gather them at the nucleus"),
)


def closure() -> dict:
    """Both closures' gaps from 35 to 3,500 vesicles, as the picture closure.png."""
    run = {"run": {"seed": 1, "replicates": 1000, "times": 900}, "mesh.size": 0.5}
    model, picture = Model().with_settings(FAST_FUSION | run), io.BytesIO()
    few = {"vesicles.count": 35, "fusion.affinity": 10 * model.fusion.affinity}
    study = validation.closure_study(model.with_settings(few | ONE_MESH), (1, 3, 10, 30, 100))
    report.plot_closure(study).savefig(picture, format="png", dpi=150)
    return {"study": study, "pictures": {"docs/closure.png": picture.getvalue()}}


def grid() -> dict:
    """Each closure less the agents: the number in % of N(0), then μ and σ of ln size."""
    return _table([_row(model, 0.5, ["mean-field", "pair"]) for model in _on_the_grid()])


def beyond() -> dict:
    """The same for settings and schemes that strain the pair closure, in the round cell."""
    return _table([_row(model, 1, ["pair"]) for model in _straining()])


def pair_range() -> dict:
    """The pair closure less the agents in 160 random schemes, by whether the solver warns of them.
    Each gap is in the number of vesicles, as a share of N(0), at the worst of 30, 100 and 300 s.
    """
    rows = []
    for seed in range(2000, 2160):
        model = _random_fusion(seed)
        number = agent.simulate(model, workers=1)["size"].count("agent") / model.vesicles.count
        pde = continuum.solve(model)[["total", "total_error"]] / model.vesicles.count
        gap = abs(pde["total"] - number.mean("replicate"))
        sampling = number.std("replicate") / model.run.replicates**0.5
        rows.append(
            {
                "warned": bool(doubt_about_pairs(model)),
                "fused": 1 - float(number.mean("replicate")[-1]),
                "gap": float(gap.max()),
                "beyond": float((gap - pde["total_error"] - 2 * sampling).clip(0).max()),
            }
        )
        print(seed, rows[-1], flush=True)
    return {key: np.array([row[key] for row in rows]) for key in rows[0]}


def _random_fusion(seed: int) -> Model:
    """Up to three states that rest, diffuse or ride. Every other scheme has two motors as well."""
    rng = np.random.default_rng(seed)

    def state(fuses: bool) -> State:
        diffusion, speed = log_uniform(rng, 1e-4, 0.3), log_uniform(rng, 0.03, 1)
        motions = {}, {"diffusion": diffusion}, {"speed": speed * float(rng.choice([-1, 1]))}
        return State(fuses=fuses, **motions[rng.integers(3)])

    states = {name: state(name == "a" or rng.random() < 0.25) for name in "abc"[: 1 + seed % 3]}
    shares = dict.fromkeys(states, 1.0)
    if seed % 2:
        speeds = log_uniform(rng, 0.1, 1), -log_uniform(rng, 0.1, 1)
        states |= {"outward": State(speed=speeds[0]), "inward": State(speed=speeds[1])}
        shares = {"outward": 1.0, "inward": 1.0}
    transitions = {
        f"{a} to {b}": Transition(a, b, log_uniform(rng, 0.003, 0.5))
        for a, b in permutations(states, 2)
    }
    fusion = {"affinity": log_uniform(rng, 0.003, 2), "radius": log_uniform(rng, 0.25, 2)}
    scheme = Scheme(states, transitions, Start(shares))
    return replace(small_cells()[seed // 2 % 2], scheme=scheme).with_settings(
        {
            "vesicles.count": round(log_uniform(rng, 30, 350)),
            "fusion": fusion | {"closure": "pair"},
            "run": {"times": [30, 100, 300], "replicates": 200, "seed": seed},
            "solver.max_work": 5,
        }
    )


def _on_the_grid() -> Iterator[Model]:
    for name, rule, rates, reading, affinity, radius in GRID:
        settings = {
            "cell": {"file": str(REAL), "id": name} if name.isdigit() else {"shape": name},
            "motion.at_wall": rule,
            "reduced": OMEGAS[rates] | {"reading": reading},
            "fusion": {"affinity": affinity, "radius": radius},
            "run.replicates": 2000,
        }
        yield formats.load_model(settings=settings)


def _straining() -> Iterator[Model]:
    fusing = {"fusion": {"affinity": 1, "radius": 1}, "run.replicates": 400}
    for changes in (
        {"fusion.affinity": 10},
        {"fusion.radius": 5},
        {"fusion.fission": 0.002},
        {"vesicles.count": 35, "fusion.affinity": 10},
    ):
        yield Model().with_settings(fusing).with_settings(changes)
    fusing = {"fusion": {"affinity": 0.1, "radius": 0.5}, "run.replicates": 100}
    binding = {"on": Transition("free", "riding", 0.05), "off": Transition("riding", "free", 0.3)}
    free, riding = State(diffusion=0.01, fuses=True), State(speed=-0.5, fuses=True)
    for scheme in (
        Scheme({"free": State(fuses=True)}),
        Scheme({"free": free}),
        Scheme({"free": free, "riding": riding}, binding),
    ):
        yield Model(scheme=scheme).with_settings(fusing)


def _of_agents(model: Model) -> tuple[np.ndarray, np.ndarray]:
    """The number, and μ and σ over all and over the internal ones, by time; and their errors."""
    agents = agent.simulate(model)
    logs, pooled = np.log(agents["size"]), ["replicate", "agent"]
    inside = logs.where(kinetics_of(model).is_internal[agents["mode"].values])
    number = logs.count("agent")
    moments = [moment for own in (logs, inside) for moment in (own.mean, own.std)]
    figures = number.mean("replicate"), *(moment(pooled) for moment in moments)
    by_run = number, *(moment("agent") for moment in moments)
    scatter = np.array([values.std("replicate") for values in by_run])
    return np.array(figures), scatter / model.run.replicates**0.5


def _of_pde(pde: xr.Dataset, prefix: str = "") -> np.ndarray:
    names = "mu", "sigma", "internal_mu", "internal_sigma"
    number = pde[f"{prefix}count"].sum(axis=(1, 2))
    return np.array([number, *(pde[prefix + name] for name in names)])


def _largest(gaps: np.ndarray, model: Model) -> list[float]:
    """The number's in % of the initial one, then μ's and σ's, over any time and either set."""
    kinds = 100 * gaps[0] / model.vesicles.count, gaps[1::2], gaps[2::2]
    return [float(own.flat[np.abs(own).argmax()]) for own in kinds]


def _row(model: Model, mesh_size: float, closures: list[str]) -> dict:
    """Each closure less the agents. The discretisation error is that of the last closure."""
    model = model.with_settings({"run.seed": 1, "mesh.size": mesh_size} | ONE_MESH)
    truth, error = _of_agents(model)
    row = {"left": truth[0, -1], "sampling": _largest(error, model)}
    for closure in closures:
        pde = continuum.solve(model.with_settings({"fusion.closure": closure}))
        row[closure.replace("-", "_")] = _largest(_of_pde(pde) - truth, model)
    return row | {"discretisation": _largest(_of_pde(pde, "coarse_") - _of_pde(pde), model)}


def _table(rows: list[dict]) -> dict:
    """An array for each column and, as `row`, the cells of the manual's table."""
    table = {key: np.array([row[key] for row in rows]) for key in rows[0]}
    triples = [key for key in ("mean_field", "pair") if key in table]
    table["row"] = [
        [f"{row['left']:.1f}", *("{:+.1f}, {:+.3f}, {:+.3f}".format(*row[key]) for key in triples)]
        for row in rows
    ]
    return table
