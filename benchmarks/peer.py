"""The annulus in Smoldyn, and whether its answer is ours."""

import resource
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
from scipy import stats

from vesicula import agent
from vesicula.model import MODES, Model
from vesicula.model.kinetics import kinetics_of
from vesicula.model.scheme.short_form import MEMBRANE, rate_table

TIME_STEP = 0.02
FUSION_RATE = 2.0  # 1/s within 1 µm, about the mean of eq. 2 there at an affinity of 1
# Smoldyn has no sizes and a flat kernel. These settings give our engine the same.
FLAT_KERNEL = {"affinity": 1e6 * FUSION_RATE, "distance": 1e6, "max_size": np.inf}
_LANDED = 14.9999


def configuration(model: Model, seed: int) -> str:
    speeds, rates = kinetics_of(model).speed, rate_table(model.effective_rates)
    lines = ["dim 2", "boundaries 0 -16 16", "boundaries 1 -16 16", f"random_seed {seed}"]
    lines += ["boxsize 1", f"species {' '.join(MODES)} landing"]
    for name in MODES:
        lines += [f"molecule_lists {name}_list", f"mol_list {name} {name}_list"]
    lines.append("mol_list landing membrane_list")  # replacemol leaves a molecule in its list
    lines += [f"difc free {model.motion.diffusion}", "start_surface walls"]
    lines += [
        "action both all reflect",
        "panel sph 0 0 15 256",
        "panel sph 0 0 5 256",
        "end_surface",
    ]
    lines += ["time_start 0", f"time_stop {model.run.times[-1]}", f"time_step {TIME_STEP}"]
    for source, target in np.argwhere(rates > 0):
        product = "landing" if target == MEMBRANE else MODES[target]
        lines.append(
            f"reaction r{source}{target} {MODES[source]} -> {product} {rates[source, target]}"
        )
    for mode in np.flatnonzero(speeds):
        step = speeds[mode] * TIME_STEP
        lines.append(
            f"cmd E translatemol {MODES[mode]} {step:.6f}*x/sqrt(x*x+y*y) "
            f"{step:.6f}*y/sqrt(x*x+y*y)"
        )
    # By symmetry a vesicle may land straight outward. A fifth of a second's wait is cheap.
    lines.append(
        f"cmd N 10 translatemol landing x*({_LANDED}/sqrt(x*x+y*y)-1) y*({_LANDED}/sqrt(x*x+y*y)-1)"
    )
    lines.append("cmd N 10 replacemol landing membrane 1")
    if model.fusion.affinity:
        # Without a diffusion coefficient, a moved species never changes its box, and never fuses.
        lines += ["difc fusing_plus 1e-12", "difc fusing_minus 1e-12"]
        # Where the two differ, either may be the one that stays.
        kinds = [
            (a, b, c)
            for a, b in (("plus", "plus"), ("plus", "minus"), ("minus", "minus"))
            for c in sorted({a, b})
        ]
        for k, (a, b, c) in enumerate(kinds):
            chance = (1 - np.exp(-FUSION_RATE * TIME_STEP)) / len({a, b})
            lines.append(f"reaction f{k} fusing_{a} + fusing_{b} -> fusing_{c}")
            lines.append(f"binding_radius f{k} {model.fusion.radius}")
            lines.append(f"reaction_probability f{k} {chance}")
    angles = np.random.default_rng(seed).uniform(0, 2 * np.pi, model.vesicles.count)
    lines += [f"mol 1 membrane {_LANDED * np.cos(a)} {_LANDED * np.sin(a)}" for a in angles]
    return "\n".join([*lines, "output_files out.txt", "cmd A listmols out.txt", "end_file", ""])


def run_text(text: str) -> tuple[float, list[list[str]]]:
    """Run a configuration: CPU seconds, with the start of the process, and the rows of out.txt."""
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "model.txt").write_text(text)
        before = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])
        command = [sys.executable, "-m", "smoldyn", "model.txt", "-w", "-q"]
        subprocess.run(command, cwd=folder, check=True, capture_output=True)
        seconds = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - before
        rows = [line.split() for line in Path(folder, "out.txt").read_text().splitlines()]
    return seconds, rows


def run(model: Model, seed: int) -> tuple[float, np.ndarray]:
    """CPU seconds, with the start of the process, and the `summary` at the end."""
    seconds, rows = run_text(configuration(model, seed))
    mode = np.array([(*MODES, "landing").index(row[0].partition("(")[0]) for row in rows])
    radius = np.array([np.hypot(float(row[1]), float(row[2])) for row in rows])
    return seconds, summary(mode.clip(max=MEMBRANE), radius)


def summary(mode: np.ndarray, radius: np.ndarray) -> np.ndarray:
    """Vesicles in all, in each mode, and inside the cell in four rings."""
    inside = radius[(mode >= 0) & (mode != MEMBRANE)]
    rings = np.histogram(inside, [0, 6, 10, 14, 16])[0]
    return np.array(
        [(mode >= 0).sum(), *np.bincount(mode[mode >= 0], minlength=len(MODES)), *rings]
    )


def match(model: Model, theirs: np.ndarray) -> float:
    """The p-value, after Bonferroni's correction, that the peer's runs have our means."""
    flat = {"fusion": FLAT_KERNEL} if model.fusion.affinity else {}
    ours = agent.simulate(model.with_settings(flat | {"run.replicates": 1000})).isel(time=-1)
    radius = np.hypot(ours["x"].values, ours["y"].values)
    runs = np.array([summary(*pair) for pair in zip(ours["mode"].values, radius, strict=True)])
    spread = runs.std(axis=0).clip(1e-9) * np.sqrt(1 / len(theirs) + 1 / len(runs))
    z = np.abs(theirs.mean(axis=0) - runs.mean(axis=0)) / spread
    return float(min(1, 2 * len(z) * stats.norm.sf(z.max())))
