"""Awkward models with formulas of one coordinate, and a plain solver for them along that line.

The coordinate r is the length of an axon, the radius of an annulus, or the distance from a point
in the open cytosol of a square cell, whose mesh knows nothing of that symmetry.
"""

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import splu
from scipy.special import exprel

from vesicula import formats
from vesicula.model import Cell, Model, Scheme, Start, State, Transition

COORDINATE = {"axon": "x", "annulus": "to_mtoc", "open": "sqrt((x - 1) ** 2 + (y - 0.5) ** 2)"}
ENDS = {"axon": (0, 8), "annulus": (2, 8), "open": (0, 8)}
_FUNCTIONS = {"exp": np.exp, "tanh": np.tanh, "max": np.maximum, "abs": np.abs}


class LineCase(NamedTuple):
    """Vesicles start `free`, bind to a `motor` and come off it, and are `caught` in either state.

    Each formula has R for the coordinate.
    """

    place: str
    start: str
    diffusion: str = "0.05"
    landscape: str = "0"
    speed: str = "0"
    bind: str = "0"
    catch: str = "0"
    time: float = 20.0

    def model(self, settings: dict | None = None) -> Model:
        r = COORDINATE[self.place]
        start, diffusion, landscape, speed, bind, catch = (f.replace("R", r) for f in self[1:7])
        motor = State(speed=speed)
        if self.place == "open":
            motor = State(
                velocity=[f"({speed}) * ({d}) / max({r}, 1e-9)" for d in ("x-1", "y-0.5")]
            )
        states = {"free": State(diffusion=diffusion, landscape=landscape), "motor": motor}
        transitions = {
            "bind": Transition("free", "motor", bind),
            "release": Transition("motor", "free", 0.5),
            "catch": Transition("free", "caught", catch),
            "stop": Transition("motor", "caught", catch),
        }
        scheme = Scheme(states | {"caught": State()}, transitions, Start({"free": 1}, start))
        model = Model(cell=self._cell(), scheme=scheme)
        return model.with_settings({"run.times": self.time} | (settings or {}))

    def _cell(self) -> Cell:
        if self.place == "open":
            return Cell([(-7, -6), (7, -6), (7, 7), (-7, 7)], None, (-6, -4))
        sizes = {"length": 8} if self.place == "axon" else {"radius": 8, "nucleus_radius": 2}
        return formats.load_model("baseline", {"cell": {"shape": self.place} | sizes}).cell

    def shares(self) -> np.ndarray:
        """Those of the three states at the end. The drift is upwind, so they are extrapolated."""
        return 2 * self._shares(0.001) - self._shares(0.002)

    def _shares(self, step: float) -> np.ndarray:
        low, high = ENDS[self.place]
        edges = np.linspace(low, high, round((high - low) / step) + 1)
        r, inner = (edges[1:] + edges[:-1]) / 2, edges[1:-1]
        start, diffusion, height, speed, bind, catch = (
            eval(f, _FUNCTIONS | {"R": r}) + 0.0 * r for f in self[1:7]
        )
        girth, volume = (1 + 0 * x if self.place == "axon" else x for x in (inner, r))
        between = 2 / (1 / diffusion[1:] + 1 / diffusion[:-1])
        climb = np.diff(height) / between

        def moving(up: np.ndarray, down: np.ndarray) -> sp.sparray:
            gains = sp.diags_array(
                [girth * up / volume[:-1], girth * down / volume[1:]], offsets=[-1, 1]
            )
            return (gains - sp.diags_array(gains.sum(axis=0))) / step

        free = moving(*(between / step / exprel(way * climb) for way in (-1, 1)))
        motor = moving(speed[:-1].clip(0), (-speed[1:]).clip(0))
        free, motor = free - sp.diags_array(bind + catch), motor - sp.diags_array(0.5 + catch)
        matrix = sp.block_array([[free, 0.5 * sp.eye_array(len(r))], [sp.diags_array(bind), motor]])
        u, gamma, steps = np.append(start * volume / (start @ volume), 0 * r), 1 - 0.5**0.5, 300
        solve = splu(sp.csc_array(sp.eye_array(len(u)) - gamma * self.time / steps * matrix)).solve
        for _ in range(steps):
            u = solve(u + (1 - gamma) / gamma * (solve(u) - u))
        left = u.reshape(2, -1).sum(axis=1)
        return np.append(left, 1 - left.sum())


def random_case(seed: int, place: str) -> LineCase:
    """Zones, peaks and steps that are 0.04 to 1 µm wide, in every kind of formula."""
    rng = np.random.default_rng(seed)
    first = {"axon": 3, "annulus": 3, "open": 0.2}[place]

    def between(low: float, high: float) -> float:
        return float(f"{np.exp(rng.uniform(np.log(low), np.log(high))):.2g}")

    def shape(*kinds: int) -> str:
        at, width = round(first + rng.uniform(0, 1.6), 2), round(between(0.04, 0.5), 2)
        return [
            f"(abs(R - {at}) < {width})",
            f"exp(-((R - {at}) / {width}) ** 2 / 2)",
            f"max(0, 1 - abs(R - {at}) / {2 * width})",
            f"(R < {at})",
            f"(1 + tanh(({at} - R) / {width})) / 2",
        ][rng.choice(kinds or 5)]

    diffusion, speed = between(0.01, 0.05), rng.choice([-1, 1]) * between(0.05, 0.2)
    varies = rng.integers(3)
    return LineCase(
        place,
        start=shape(0, 1, 2),
        diffusion=f"{diffusion} * (1 + {between(0.1, 4) - 1:.2f} * {shape()} * {int(varies == 0)})",
        landscape=f"{diffusion * rng.uniform(-4, 4):.3f} * {shape()}" if varies == 1 else "0",
        speed=f"{speed} * (1 + {rng.uniform(-1.5, 1):.2f} * {shape()})",
        bind=f"0.1 + {between(0.1, 2)} * {shape()}",
        catch=f"{between(0.05, 3)} * {shape(0, 1, 2)}",
        time=between(5, 12),
    )
