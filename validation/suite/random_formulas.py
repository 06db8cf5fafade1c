"""Random schemes with formulas, curved filaments, flows, directions and patches of wall."""

from dataclasses import replace

import numpy as np

from ...model import Model, Scheme, State, Transition, WallRule
from ...model.kinetics import kinetics_of
from ...model.meshes import Resolution, coarse_mesh
from ...model.scheme.entries import rule_at
from .checks import Effort, Study
from .random_schemes import log_uniform, random_scheme, small_cells, study_in

_MOST_UNKNOWNS = 8000  # on the coarse mesh. Some draws have twenty times that
_SIZES = 4  # about as many as are solved for, if a formula has the size


def _pattern(rng: np.random.Generator) -> str:
    """A formula of the place from 0 to 1: a wave, a ramp, a peak, a half plane or a rim."""
    a, b, x, y = (f"{value:.2f}" for value in (*rng.uniform(-1, 1, 2), *rng.uniform(0, 4, 2)))
    width = f"{log_uniform(rng, 0.3, 2):.2f}"
    patterns = (
        f"(1 + sin({a} * x + {b} * y)) / 2",
        f"exp(-to_membrane / {width})",
        f"exp(-((x - {x}) ** 2 + (y - {y} / 2) ** 2) / {width} ** 2)",
        f"({a} * (x - {x}) + {b} * (y - 1) > 0)",
        f"(to_nucleus < {width})",
    )
    return str(rng.choice(patterns))


def _varied(rng: np.random.Generator, value: float | str, chance: float = 0.5) -> float | str:
    """The number, or with this chance a formula that takes it up or down by a few times."""
    if not value or rng.random() > chance:
        return value
    factors = (
        f"(0.3 + 2 * {_pattern(rng)})",
        f"(1 + 0.8 * sin(t / {log_uniform(rng, 2, 10):.2f}))",
        "(0.3 + 1.5 * size / (15 + size))",
    )
    return f"{value:.4g} * {rng.choice(factors, p=[0.8, 0.12, 0.08])}"


def _state(rng: np.random.Generator, plain: State) -> State:
    changes: dict = {"diffusion": _varied(rng, plain.diffusion), "speed": _varied(rng, plain.speed)}
    if plain.speed and rng.random() < 0.4:
        changes["along"] = "actin"
    if plain.speed and rng.random() < 0.2:
        changes |= {"directions": int(rng.integers(2, 5)), "alignment": rng.uniform(-1, 2)}
    if plain.diffusion and rng.random() < 0.4:
        height = float(plain.diffusion) * rng.uniform(-2, 2)
        changes |= {"diffusion": plain.diffusion, "landscape": f"{height:.4g} * {_pattern(rng)}"}
    if (plain.diffusion or plain.speed) and rng.random() < 0.15:
        changes["velocity"] = "-0.03 * y", f"0.03 * x + {rng.uniform(-0.1, 0.1):.3f}"
    for wall in ("membrane", "nucleus"):
        if (to := rule_at(plain, wall).to) != "stall":
            is_reactive = plain.diffusion and to != "slide" and rng.random() < 0.5
            changes[f"at_{wall}"] = WallRule(
                to,
                f"sin({rng.uniform(0.3, 2):.2f} * (x + y)) > 0" if rng.random() < 0.5 else None,
                _varied(rng, log_uniform(rng, 0.02, 1)) if is_reactive else None,
            )
    return replace(plain, **changes)


def _transition(rng: np.random.Generator, plain: Transition) -> Transition:
    if plain.source != "outside":
        return replace(plain, rate=_varied(rng, plain.rate))
    rate = f"{plain.rate:.4g} * (1 + cos(t / 7))" if rng.random() < 0.3 else plain.rate
    return replace(plain, rate=rate, profile=f"0.05 + {_pattern(rng)}")


def with_formulas(in_cell: Model, rng: np.random.Generator) -> Model:
    """Draw random schemes with formulas, until one's mesh is small enough to solve in seconds."""
    while True:
        kinetics = kinetics_of(model := _any_size(in_cell, rng))
        copies = len(kinetics.modes) * (_SIZES if "size" in kinetics.variables else 1)
        if copies * len(coarse_mesh(model, Resolution())) <= _MOST_UNKNOWNS:
            return model


def _any_size(in_cell: Model, rng: np.random.Generator) -> Model:
    """A random scheme, about half of whose numbers are formulas."""
    plain, (x, y) = random_scheme(rng), in_cell.cell.mtoc.round(2).tolist()
    scheme = Scheme(
        {name: _state(rng, state) for name, state in plain.states.items()},
        {name: _transition(rng, one) for name, one in plain.transitions.items()},
        replace(plain.start, profile=f"0.1 + {_pattern(rng)}")
        if rng.random() < 0.4
        else plain.start,
    )
    bend = f"{rng.uniform(0, 6):.2f} + {rng.uniform(-0.3, 0.3):.2f} * x"
    filaments = {"actin": {"direction": [f"cos({bend})", f"sin({bend})"]}}
    if rng.random() < 0.5:
        spiral = f"(x - {x}) - twist * (y - {y})", f"(y - {y}) + twist * (x - {x})"
        filaments["microtubules"] = {"direction": [*spiral]}
    parameters = {"twist": rng.uniform(-1, 1)}
    return replace(in_cell, scheme=scheme, parameters=parameters, filaments=filaments)


def random_formulas(effort: Effort) -> Study:
    """Check that random models with formulas keep their vesicles, and raise few alarms."""
    seeds = range(effort.seed, effort.seed + effort.pick(3, 90))
    method = (
        f"{len(seeds)} random schemes in 3 cells, with formulas of place, time and size, curved "
        "filaments, directions, landscapes, flows, patches and reactive walls; 10,000 agents each. "
        f"A scheme with over {_MOST_UNKNOWNS:,} unknowns on its coarse mesh is drawn again."
    )
    return study_in(small_cells(), seeds, with_formulas)._replace(
        name="Random formulas", method=method
    )
