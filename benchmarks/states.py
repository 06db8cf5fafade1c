"""The PDE's time against the number of states, in four kinds of scheme."""

import runpy
from dataclasses import replace
from itertools import pairwise

from timing import CELL, ROOT, medians, one_core, row, timed

from vesicula import continuum, formats
from vesicula.model import Model, Scheme, Start, State, Transition


def chain(count: int) -> Scheme:
    """One state that diffuses, and then ones that run or rest. Each changes into its neighbours."""
    names = [f"s{k}" for k in range(count)]
    own = {name: State(speed=(0, 0.33, -0.33)[k % 3]) for k, name in enumerate(names)}
    pairs = [*pairwise(names), *pairwise(names[::-1])]
    jumps = {f"{a}_{b}": Transition(a, b, 0.2) for a, b in pairs}
    return Scheme(own | {"s0": State(diffusion=0.01)}, jumps, Start({"s0": 1}))


def stages(count: int, back: float = 0.0) -> Scheme:
    """Stages of a free state and two motors. Free vesicles mature, or go `back` at that rate."""
    own, rates = {}, {}
    for k in range(count):
        own[f"free{k}"] = State(diffusion=0.01)
        for name, speed in ((f"plus{k}", 0.33), (f"minus{k}", -0.33)):
            own[name] = State(speed=speed)
            rates |= {(f"free{k}", name): 0.05, (name, f"free{k}"): 0.33}
        if k:
            rates |= {(f"free{k - 1}", f"free{k}"): 0.02, (f"free{k}", f"free{k - 1}"): back}
    jumps = {f"{a}_{b}": Transition(a, b, rate) for (a, b), rate in rates.items() if rate}
    return Scheme(own, jumps, Start({"free0": 1}))


def tug_of_war(plus: int, minus: int) -> Scheme:
    scheme = runpy.run_path(str(ROOT / "examples/tug_of_war.py"))["tug_of_war"](plus, minus)
    return replace(scheme, start=replace(scheme.start, profile=None))


@one_core()
def states() -> None:
    """How many times as long ten times the states take in the real cell.
    The start is even, and the PDE is not refined.
    """
    cell = formats.load_model(settings={"cell": CELL}).cell

    def seconds(scheme: Scheme, until: float) -> float:
        settings = {"run.times": until, "solver.tolerance": 1}
        return timed(
            lambda: continuum.solve(Model(cell=cell, scheme=scheme).with_settings(settings))
        )

    seconds(chain(3), 1)  # compiles
    for label, few, many, until in (
        ("a chain, 3 to 30", chain(3), chain(30), 900),
        ("stages that lead one way, 3 to 30", stages(1), stages(10), 900),
        ("stages that lead both ways, 3 to 30", stages(1), stages(10, 0.01), 900),
        ("a tug of war, 4 to 40", tug_of_war(1, 1), tug_of_war(4, 7), 20),
    ):
        (short,), long = medians(lambda: seconds(few, until), rounds=3), seconds(many, until)  # noqa: B023
        figures = f"{long / short:.1f} × ({short:.1f} to {long:.0f} s)"
        row(label, "≤ 20 × the time", figures, long <= 20 * short)
