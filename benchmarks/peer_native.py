"""A case that Smoldyn does by itself: diffusion, reactions and an absorbing wall, with no drift."""

import numpy as np
import peer
from scipy import stats

from vesicula import agent, continuum
from vesicula.model import Cell, Model, Scheme, State, Transition

LONGEST_STEP, SHORTEST_STEP = 2.0, 0.001  # s
SCHEME = Scheme(
    {
        "fast": State(diffusion=0.1, at_membrane="outside"),
        "slow": State(diffusion=0.01, at_membrane="outside"),
    },
    {"bind": Transition("fast", "slow", 0.05), "unbind": Transition("slow", "fast", 0.05)},
)


def model_in(cell: Cell) -> Model:
    """All start fast, evenly spread. The membrane absorbs them, and the nucleus reflects."""
    run = {"times": 120, "replicates": 1, "seed": 1}
    return Model(cell=cell, scheme=SCHEME).with_settings({"vesicles.count": 50_000, "run": run})


def exact_shares(model: Model) -> np.ndarray:
    """The PDE's share in each state at the end, and then the share that has been absorbed."""
    left = continuum.solve(model)["count"].values[-1].sum(axis=1) / model.vesicles.count
    return np.append(left, 1 - left.sum())


def our_counts(model: Model) -> np.ndarray:
    state = agent.simulate(model)["state"].values[0, -1]
    return np.array([(state == number).sum() for number in (0, 1, -1)])


def p_value(counts: np.ndarray, shares: np.ndarray) -> float:
    return float(stats.chisquare(counts, counts.sum() * shares).pvalue)


def configuration(model: Model, step: float) -> str:
    walls, lines = model.cell.walls, ["dim 2", "random_seed 1", "boxsize 1"]
    for axis, places in enumerate(walls.start.T):
        lines.append(f"boundaries {axis} {places.min() - 1} {places.max() + 1}")
    lines.append(f"species {' '.join(SCHEME.states)}")
    lines += [f"difc {name} {state.diffusion}" for name, state in SCHEME.states.items()]
    for name, jump in SCHEME.transitions.items():
        lines.append(f"reaction {name} {jump.source} -> {jump.target} {jump.rate}")
    for action, own in (("absorb", walls.part == 0), ("reflect", walls.part != 0)):
        lines += [f"start_surface {action}ing", f"action both all {action}"]
        edges = np.hstack([walls.start[own], walls.end[own]])
        lines += [*(f"panel tri {a} {b} {c} {d}" for a, b, c, d in edges), "end_surface"]
    start = agent.simulate(model.with_settings({"run": {"times": 0, "seed": 2}}))
    places = zip(start["x"].values.ravel(), start["y"].values.ravel(), strict=True)
    lines += [f"mol 1 fast {x} {y}" for x, y in places]
    lines += ["time_start 0", f"time_stop {model.run.times[-1]}", f"time_step {step}"]
    return "\n".join([*lines, "output_files out.txt", "cmd A molcount out.txt", "end_file", ""])


def run(model: Model, step: float) -> tuple[float, np.ndarray]:
    """CPU seconds, with the start of the process, and the counts as in `exact_shares`."""
    seconds, rows = peer.run_text(configuration(model, step))
    left = np.array(rows[-1][1:], int)
    return seconds, np.append(left, model.vesicles.count - left.sum())
