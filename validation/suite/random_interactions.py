"""Random models of vesicles that interact, each with an independent solution."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ... import continuum
from ...base.rounding import to_digits
from ...model import Model
from ...model.kinetics import kinetics_of
from .awkward import annulus_settings, coverage_in
from .checks import Study
from .interacting_reference import MeanFieldOnALine, Mover, WallToWall, mean_field_on_a_line

_CELLS = 40  # of the reference's rougher grid
_AXON_WIDTH = 0.05  # µm, which is far below every range


class InteractingCase(NamedTuple):
    """One model, for the solver and for the reference."""

    model: Model
    scheme: MeanFieldOnALine
    line: WallToWall


def random_case(rng: np.random.Generator) -> InteractingCase:
    """Draw an annulus or an axon, with three states, a field and some of every interaction."""

    def between(low: float, high: float) -> float:
        return to_digits(low * (high / low) ** rng.random(), 3)

    def sign() -> int:
        return int(rng.choice([-1, 1]))

    line = WallToWall(inner := between(2, 4), inner + between(3, 5))
    cell, place, area = (
        annulus_settings(line.inner, line.outer),
        "to_mtoc",
        np.pi * (line.outer**2 - inner**2),
    )
    if rng.random() < 0.3:
        line = WallToWall(0.0, between(4, 6), _AXON_WIDTH)
        cell, place, area = (
            {"shape": "axon", "length": line.outer, "width": line.width},
            "x",
            line.outer * 1.5,
        )
    vesicles = int(rng.integers(100, 600))
    dense = to_digits(vesicles / area, 3)  # about the most that `near` is at first
    d_a, d_b, d_c = between(0.03, 0.2), between(0.03, 0.2), between(0.1, 1)
    sigma, wider, reach = between(0.4, 0.8), between(0.5, 1.5), between(0.4, 1.2)
    climb, pull = sign() * between(0.2, 0.6) * d_a, sign() * between(0.2, 0.6) * d_b / dense
    speed, crowding = sign() * between(0.005, 0.03), between(0.1, 1) / dense
    turn, back, dock, undock = (between(0.005, 0.05) for _ in range(4))
    sites, decay, supply = (
        between(20, 100),
        between(0.02, 0.3),
        between(0.1, 2) * (rng.random() < 0.4),
    )
    meet = between(0.003, 0.03) / (dense * np.pi * reach**2)
    pair, into = [
        (("a", "b"), ("b", None)),
        (("b", "b"), ("a", None)),
        (("a", "docked"), ("b", "docked")),
        (("a", "b"), ("docked", "a")),
    ][rng.integers(4)]
    middle, most = (line.inner + line.outer) / 2, 2 * vesicles
    settings: dict[str, Any] = {
        "states": {
            "a": {"diffusion": d_a, "landscape": f"{climb} * c", "speed": f"{speed} / (1 + c)"},
            "b": {
                "diffusion": f"{d_b} / (1 + {crowding} * near(a, {wider}))",
                "landscape": f"{pull} * near(b, {sigma})",
            },
            "docked": {"on": "membrane"},
        },
        "fields": {
            "c": {
                "diffusion": d_c,
                "start": 0.2,
                "change": f"{decay} * (near(b, {sigma}) / {dense} - c * (1 + c))",
            }
        },
        "transitions": {
            "turn": {
                "from": "a",
                "to": "b",
                "rate": f"{turn} * (1 + tanh({middle} - {place})) * (0.5 + c)",
            },
            "back": {"from": "b", "to": "a", "rate": f"{back} * (1 + 0.5 * sin(t / 20))"},
            "dock": {
                "from": "a",
                "to": "docked",
                "rate": f"{dock} * max(0, 1 - count(docked) / {sites})",
            },
            "undock": {"from": "docked", "to": "b", "rate": undock},
            "supply": {"from": "outside", "to": "a", "rate": f"{supply} * exp(-count(b) / {most})"},
        },
        "reactions": {
            "meet": {
                "between": pair,
                "into": [own or "outside" for own in into],
                "rate": meet,
                "range": reach,
            }
        },
        "start.shares": {"a": 1},
        "vesicles.count": vesicles,
        "run.times": [between(10, 40), between(60, 200)],
    }
    scheme = MeanFieldOnALine(
        {
            "a": Mover(
                lambda s: d_a, lambda s: climb * s.field("c"), lambda s: speed / (1 + s.field("c"))
            ),
            "b": Mover(
                lambda s: d_b / (1 + crowding * s.near("a", wider)),
                lambda s: pull * s.near("b", sigma),
            ),
            "docked": None,
        },
        [
            ("a", "b", lambda s: turn * (1 + np.tanh(middle - s.r)) * (0.5 + s.field("c"))),
            ("b", "a", lambda s: back * (1 + 0.5 * np.sin(s.t / 20))),
            ("a", "docked", lambda s: dock * max(0, 1 - s.count("docked") / sites)),
            ("docked", "b", lambda s: undock),
            (None, "a", lambda s: supply * np.exp(-s.count("b") / most)),
        ],
        {
            "c": (
                d_c,
                0.2,
                lambda s: decay * (s.near("b", sigma) / dense - s.field("c") * (1 + s.field("c"))),
            )
        },
        [(pair, into, meet, reach)],
        vesicles,
    )
    return InteractingCase(Model().with_settings({"cell": cell} | settings), scheme, line)


def errors_in(seed: int) -> np.ndarray:
    """Return the true, the stated and the reference's error of this seed's totals and field.

    They are shares of the vesicles at the start, or of the field's greatest mean.
    """
    model, scheme, line = random_case(np.random.default_rng(seed))
    result, modes = continuum.solve(model), kinetics_of(model).modes
    exact, added = mean_field_on_a_line(scheme, line, model.run.times, _CELLS)
    order = [modes.index(name) for name in scheme.states]
    found, stated = (
        np.hstack([result[f"mode_total{own}"].values[:, order], result[f"field_mean{own}"].values])
        for own in ("", "_error")
    )
    scale = np.append([scheme.vesicles] * len(order), exact[:, len(order) :].max(axis=0))
    return np.abs(np.array([found - exact, stated, added]) / scale).reshape(3, -1)


def error_bars(seeds: Sequence[int]) -> Study:
    """Check that the PDE's stated errors cover the true ones, where vesicles interact."""
    method = (
        f"{len(seeds)} random models in an axon or an annulus, at the default settings. Each has a "
        "field, limited sites, a reaction, and rates and motion that depend on the field and on "
        "`near`. The reference is a fine grid along one coordinate. The fields' means count as "
        "totals, and the median is over those whose error the reference can resolve."
    )
    study = coverage_in(seeds, errors_in)
    return study._replace(name="Error bars with interactions", method=method)
