"""Both closures against the agents, on a grid: `python benchmarks/closure_grid.py PART [OUTLINES]`.

Each row gives the PDE less the agents where that is largest over the times: the number in % of
the initial one, and μ and σ of ln size over all vesicles or the internal ones.
"""

import argparse
import sys
from collections.abc import Iterator

import numpy as np
import xarray as xr

from vesicula import agent, continuum, formats
from vesicula.model import Model, Scheme, State, Transition
from vesicula.model.kinetics import kinetics_of
from vesicula.model.presets import CDK8, CONTROL

OMEGAS = {"baseline": {}, "control": CONTROL["reduced"], "cdk8": CDK8["reduced"]}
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


def grid(outlines: str) -> Iterator[tuple[str, Model]]:
    """The paper's scheme, in built-in and real cells."""
    for row in GRID:
        name, rule, rates, reading, affinity, radius = row
        cell = {"file": outlines, "id": name} if name.isdigit() else {"shape": name}
        settings = {
            "cell": cell,
            "motion.at_wall": rule,
            "reduced": OMEGAS[rates] | {"reading": reading},
            "fusion": {"affinity": affinity, "radius": radius},
        }
        yield " | ".join(map(str, row)), formats.load_model(settings=settings)


def beyond(_: str) -> Iterator[tuple[str, Model]]:
    """Settings and schemes that strain the closure, in the round cell."""
    fusing = {"fusion": {"affinity": 1, "radius": 1}}
    for changes in (
        {"fusion.affinity": 10},
        {"fusion.radius": 5},
        {"fusion.fission": 0.002},
        {"vesicles.count": 35, "fusion.affinity": 10},
    ):
        yield str(changes), Model().with_settings(fusing).with_settings(changes)
    binding = {"on": Transition("free", "riding", 0.05), "off": Transition("riding", "free", 0.3)}
    riding = State(speed=-0.5, fuses=True)
    schemes = {
        "always fusing, D 0.01": Scheme({"free": State(diffusion=0.01, fuses=True)}),
        "always fusing, no motion": Scheme({"free": State(fuses=True)}),
        "always fusing, gathering at the nucleus": Scheme(
            {"free": State(diffusion=0.01, fuses=True), "riding": riding}, binding
        ),
    }
    for name, scheme in schemes.items():
        yield name, Model(scheme=scheme).with_settings({"fusion": {"affinity": 0.1, "radius": 0.5}})


def of_agents(model: Model) -> tuple[np.ndarray, float]:
    """The number, μ and σ over all and over the internal ones, by time; and the number's error."""
    agents = agent.simulate(model)
    logs, pooled = np.log(agents["size"]), ["replicate", "agent"]
    inside = logs.where(kinetics_of(model).is_internal[agents["mode"].values])
    number = logs.count("agent")
    figures = (
        number.mean("replicate"),
        *(f(pooled) for v in (logs, inside) for f in (v.mean, v.std)),
    )
    return np.array(figures), float(number.std("replicate").max()) / model.run.replicates**0.5


def of_pde(pde: xr.Dataset) -> np.ndarray:
    names = "mu", "sigma", "internal_mu", "internal_sigma"
    return np.array([pde["count"].sum(["state", "element"]), *(pde[name] for name in names)])


def largest(values: np.ndarray) -> float:
    return float(values.flat[np.abs(values).argmax()])


def measure(name: str, model: Model, closures: list[str]) -> None:
    (truth, error), percent = of_agents(model), 100 / model.vesicles.count
    columns = [name, f"{truth[0, -1]:.1f}"]
    for closure in closures:
        pde = continuum.solve(model.with_settings({"fusion.closure": closure}))
        gap = of_pde(pde) - truth
        number, mu, sigma = percent * largest(gap[0]), largest(gap[1::2]), largest(gap[2::2])
        columns.append(f"{number:+.1f}, {mu:+.3f}, {sigma:+.3f}")
    rough = pde["coarse_count"].sum(["mode", "coarse_element"]).values - of_pde(pde)[0]
    print(
        f"| {' | '.join(columns)} |   sampling {percent * error:.2f}%, discretisation "
        f"{percent * abs(largest(rough)):.2f}%; over all alone: μ {largest(gap[1]):+.3f}, σ "
        f"{largest(gap[2]):+.3f}"
    )


if __name__ == "__main__":
    parts = {"grid": grid, "beyond": beyond}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", choices=parts)
    parser.add_argument("outlines", nargs="?", default="../shared/data/mcf10a/outlines.csv")
    parser.add_argument("--mesh-size", type=float, default=0.5)
    parser.add_argument("--replicates", type=int, default=400)
    parser.add_argument("--rows", type=int, nargs="+", help="only these, counted from 1")
    parser.add_argument("--closures", nargs="+", default=["mean-field", "pair"])
    options = parser.parse_args()
    sys.stdout.reconfigure(line_buffering=True)
    for row, (label, setting) in enumerate(parts[options.part](options.outlines), 1):
        if row in (options.rows or [row]):
            run = {"replicates": options.replicates, "seed": 1}
            model = setting.with_settings({"run": run, "mesh.size": options.mesh_size})
            measure(label, model, options.closures)
