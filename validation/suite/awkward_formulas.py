"""Random models whose formulas have narrow peaks and jumps, against a reference of their own."""

import math
from dataclasses import replace

import numpy as np

from ...model import Model, Scheme, Start, State, Transition, WallRule
from .awkward import GRAIN, coverage_in, errors_against, in_grains, line_cell
from .checks import Effort, Study
from .formula_reference import (
    LineScheme,
    LineState,
    LineTransition,
    Written,
    constant,
    formula_totals,
)
from .line_reference import Stretch
from .random_schemes import log_uniform

_MAX_WORK = 100  # with the default, a narrow front and a rate of time are refined for minutes


def _feature(rng: np.random.Generator, line: Stretch, near: float, far: float) -> Written:
    """A band or a peak of height 1 and 0.1 to 2 µm wide, between two shares of the way out."""
    name = "to_mtoc" if line.inner or rng.random() < 0.5 else "x"
    middle = in_grains(line.inner + rng.uniform(near, far) * (line.outer - line.inner))
    half = in_grains(log_uniform(rng, 0.1, 2) / 2 + GRAIN / 2)
    if rng.random() < 0.5:
        return Written(
            f"(abs({name} - {middle}) < {half})", lambda r: 1.0 * (abs(r - middle) < half)
        )
    return Written(
        f"exp(-(({name} - {middle}) / {half}) ** 2)",
        lambda r: np.exp(-(((r - middle) / half) ** 2)),
    )


def _raised(base: float, height: float, feature: Written) -> Written:
    return Written(
        f"{base!r} + {height!r} * {feature.text}", lambda r: base + height * feature.at(r)
    )


def _of_time(rng: np.random.Generator, end: float) -> Written:
    """A wave, or a pulse that lasts a tenth to a hundredth of the run."""
    if rng.random() < 0.5:
        period = end / log_uniform(rng, 3, 30)
        return Written(f"(1 + sin(t / {period!r}))", lambda t: 1 + math.sin(t / period))
    when, share = rng.uniform(0.1, 0.7) * end, log_uniform(rng, 0.005, 0.05)
    return Written(
        f"({0.3 / share!r} * exp(-((t - {when!r}) / {share * end!r}) ** 2))",
        lambda t: 0.3 / share * math.exp(-(((t - when) / (share * end)) ** 2)),
    )


def line_scheme(rng: np.random.Generator, line: Stretch) -> tuple[LineScheme, list[float]]:
    """Draw a motor that pauses to diffuse and may be caught, and the times in s to look at."""

    def sometimes(base: float, lowest: float, highest: float) -> Written:
        """The base, or half of the time with a feature that makes it so many times as large."""
        height = base * (log_uniform(rng, lowest, highest) - 1)
        return (
            _raised(base, height, _feature(rng, line, 0.1, 0.9))
            if rng.random() < 0.5
            else constant(base)
        )

    way, speed, diffusion = (
        int(rng.choice([1, -1])),
        log_uniform(rng, 0.3, 2),
        log_uniform(rng, 0.01, 0.3),
    )
    crossing = (line.outer - line.inner) / speed
    times = [crossing * rng.uniform(0.3, 1), crossing * rng.uniform(1.1, 3)]
    reactivity = rng.choice([0, 0, math.inf, log_uniform(rng, 0.01, 1)], 2).tolist()
    resting = LineState(sometimes(diffusion, 0.1, 10), reactivity=(reactivity[0], reactivity[1]))
    if rng.random() < 0.5:  # a well or a barrier, with D the same on both sides of any jump
        well = _raised(0.0, diffusion * rng.uniform(-3, 4), _feature(rng, line, 0.1, 0.9))
        resting = resting._replace(diffusion=constant(diffusion), landscape=well)
    states = {
        "riding": LineState(speed=sometimes(way * speed, 0.2, 3)),
        "resting": resting,
        "held": LineState(),
    }

    zone = _raised(0.0, log_uniform(rng, 0.3, 10), _feature(rng, line, 0.25, 0.75))
    transitions = [
        LineTransition("riding", "resting", sometimes(log_uniform(rng, 0.02, 2), 0.1, 10)),
        LineTransition("resting", "riding", constant(log_uniform(rng, 0.05, 1))),
        LineTransition(str(rng.choice(["riding", "resting"])), "held", zone),
        LineTransition("held", "resting", constant(log_uniform(rng, 0.005, 0.2))),
    ]
    if rng.random() < 0.4:
        transitions[1] = transitions[1]._replace(of_time=_of_time(rng, times[-1]))
    elif line.inner and rng.random() < 0.5:  # an axon is too long to solve for many sizes
        saturating = Written("(size / (10 + size))", lambda size: size / (10 + size))
        transitions[2] = transitions[2]._replace(of_size=saturating)
    behind = (0.02, 0.3) if way > 0 else (0.7, 0.98)
    start = _feature(rng, line, *behind) if rng.random() < 0.7 else constant(1.0)
    return LineScheme(states, transitions, start), times


def _as_written(scheme: LineScheme) -> Scheme:
    def rule(kappa: float) -> str | WallRule:
        return "outside" if math.isinf(kappa) else WallRule("outside", reactivity=kappa)

    def state(own: LineState) -> State:
        nucleus, membrane = map(rule, own.reactivity if own.diffusion else (math.inf,) * 2)
        return State(
            diffusion=own.diffusion.text if own.diffusion else 0.0,
            speed=own.speed.text,
            landscape=own.landscape.text,
            at_nucleus=nucleus,
            at_membrane=membrane,
        )

    def transition(own: LineTransition) -> Transition:
        factors = (f"({one.text})" for one in (own.of_place, own.of_time, own.of_size) if one)
        return Transition(own.source, own.target, " * ".join(factors))

    return Scheme(
        {name: state(own) for name, own in scheme.states.items()},
        {f"{own.source} to {own.target}": transition(own) for own in scheme.transitions},
        Start(profile=scheme.start.text),
    )


def formula_model(seed: int) -> tuple[Model, LineScheme, Stretch]:
    """Draw a model: for an even seed in an axon, and for an odd one in an annulus."""
    rng = np.random.default_rng(seed)
    model, line = line_cell(rng, bool(seed % 2))
    scheme, times = line_scheme(rng, line)
    return (
        replace(model, scheme=_as_written(scheme)).with_settings({"run.times": times}),
        scheme,
        line,
    )


def errors_in(seed: int) -> np.ndarray:
    """Return `errors_against` the reference, for this seed's model."""
    model, scheme, line = formula_model(seed)
    log_size = model.vesicles.size_mu, model.vesicles.size_sigma
    shares = formula_totals(scheme, line, model.run.times, GRAIN, log_size)
    model = model.with_settings({"solver.max_work": _MAX_WORK})
    return errors_against(model, *(model.vesicles.count * share for share in shares))


def error_bars(effort: Effort) -> Study:
    """Check that the PDE's stated errors cover the true ones, where formulas jump or peak."""
    seeds = range(effort.seed, effort.seed + effort.pick(20, 200))
    study = coverage_in(seeds, errors_in, may_fall_short=True)
    method = (
        f"{len(seeds)} random models in an axon or an annulus, with solver.max_work = "
        f"{_MAX_WORK} and otherwise the default settings. Their "
        "speeds, diffusion, landscapes, rates and starts have bands and peaks 0.1 to 2 µm wide; "
        "some have reactive walls, or a rate of time or of size. The reference is a fine grid "
        "along one coordinate. The median is over the totals whose error it can resolve. "
        "Where the limit on work stops the solver, it warns and states wider errors. With those "
        f"totals, the largest true error is {np.max(study.plot.curves[-1].x):.2%} of N(0)."
    )
    return study._replace(name="Error bars with formulas", method=method)
