"""Time courses of N₄ from simulators that share no code with vesicula, and their schemes.

Each case has the true numbers that are fitted, by their keys. benchmarks/n4_rates.py uses them too.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import xarray as xr

from vesicula import formats, validation

TIMES = np.arange(0.0, 301, 20)
UPTAKE, DOCK, FORM = (f"transitions.{name}.rate" for name in ("uptake", "dock", "form"))
K, SITES = "parameters.k", "parameters.sites"


def gillespie(start, jumps, rng):
    """N₄ at TIMES. A jump is from, to, and its rate in the whole cell, given the counts."""
    counts, now, found = dict(start), 0.0, []
    while len(found) < len(TIMES):
        rates = [rate(counts) for _, _, rate in jumps]
        now += rng.exponential() / (sum(rates) + 1e-300)
        while len(found) < len(TIMES) and TIMES[len(found)] < now:
            found.append(counts["bound"])
        left = rng.random() * sum(rates)
        for (source, target, _), rate in zip(jumps, rates, strict=True):
            if (left := left - rate) < 0:
                counts[source] = counts.get(source, 0) - 1
                counts[target] = counts.get(target, 0) + 1
                break
    return np.array(found, float)


def _each(source, target, rate):
    return source, target, lambda counts: rate * counts.get(source, 0)


def _recycling(numbers, rng, count=150):
    jumps = [
        _each("bound", "sorted", numbers[UPTAKE]),
        _each("sorted", "ready", 0.05),
        _each("ready", "bound", numbers[DOCK]),
    ]
    return gillespie({"bound": count}, jumps, rng)


def _source(numbers, rng):
    jumps = [
        ("outside", "bound", lambda _: numbers[FORM]),
        _each("bound", "free", numbers[UPTAKE]),
        _each("free", "bound", 0.005),
        _each("free", "outside", 0.02),
    ]
    return gillespie({"bound": 0}, jumps, rng)


def _limited(numbers, rng):
    def docking(counts):
        return numbers[K] * counts["free"] * max(0, 1 - counts["bound"] / numbers[SITES])

    jumps = [("free", "bound", docking), _each("bound", "free", 0.005)]
    return gillespie({"bound": 0, "free": 200}, jumps, rng)


def _axon(numbers, rng, count=1500):
    """Vesicles run back along 20 µm at 0.5 µm/s, turn at a rate or at the end, and dock again."""
    now, bound = np.zeros(count), np.zeros(len(TIMES))
    while (now <= TIMES[-1]).any():
        leaves = now + rng.exponential(1 / numbers[UPTAKE], count)
        bound += ((now <= TIMES[:, None]) & (TIMES[:, None] < leaves)).sum(axis=1)
        now = leaves + 2 * rng.exponential(1 / numbers["transitions.turn.rate"], count).clip(max=40)
    return bound


def _jump(source, target, rate):
    return {"from": source, "to": target, "rate": rate}


class Case(NamedTuple):
    settings: dict
    truth: dict[str, float]
    simulate: Callable

    def model(self, factor=1.0):
        """With the fitted numbers so many times too high."""
        wrong = {key: factor * value for key, value in self.truth.items()}
        return formats.load_model(settings=self.settings).with_settings(wrong)


BOUND = {"bound": {"on": "membrane"}}
CASES = {
    "recycling": Case(
        {
            "states": BOUND | {"sorted": {"speed": -0.3}, "ready": {"diffusion": 0.1}},
            "transitions": {
                "uptake": _jump("bound", "sorted", 0.02),
                "sort": _jump("sorted", "ready", 0.05),
                "dock": _jump("ready", "bound", 0.01),
            },
            "vesicles": {"count": 150},
        },
        {UPTAKE: 0.02, DOCK: 0.01},
        _recycling,
    ),
    "source": Case(
        {
            "states": BOUND | {"free": {"diffusion": 0.1}},
            "transitions": {
                "form": _jump("outside", "bound", 2.0),
                "uptake": _jump("bound", "free", 0.02),
                "recycle": _jump("free", "bound", 0.005),
                "degrade": _jump("free", "outside", 0.02),
            },
            "vesicles": {"count": 0},
        },
        {FORM: 2.0, UPTAKE: 0.02},
        _source,
    ),
    "limited sites": Case(
        {
            "parameters": {"k": 0.01, "sites": 80},
            "states": {"free": {"diffusion": 0.1}} | BOUND,
            "transitions": {
                "dock": _jump("free", "bound", "k * max(0, 1 - count(bound) / sites)"),
                "uptake": _jump("bound", "free", 0.005),
            },
            "vesicles": {"count": 200},
        },
        {K: 0.01, SITES: 80.0},
        _limited,
    ),
    "axon": Case(
        {
            "cell": {"shape": "axon", "length": 20, "width": 1},
            "states": BOUND
            | {
                "back": {"speed": -0.5, "at_nucleus": "forth"},
                "forth": {"speed": 0.5, "at_membrane": "bound"},
            },
            "transitions": {
                "uptake": _jump("bound", "back", 0.03),
                "turn": _jump("back", "forth", 0.05),
            },
            "vesicles": {"count": 1500},
        },
        {UPTAKE: 0.03, "transitions.turn.rate": 0.05},
        _axon,
    ),
}


def table_of(courses, error=None):
    """A table with a cell for each course."""
    courses = np.atleast_2d(courses)
    columns = {"time": np.tile(TIMES, len(courses)), "n4": courses.ravel()}
    columns |= {"cell": np.repeat(np.arange(len(courses)), len(TIMES))} if len(courses) > 1 else {}
    columns |= {} if error is None else {"error": np.full(courses.size, float(error))}
    return xr.Dataset({name: ("row", values) for name, values in columns.items()})


def made_up(name, rng, cells=1, differ=0.0):
    """With a noise of 3 vesicles. Each cell's numbers `differ` by so much in the logarithm."""
    case, courses = CASES[name], []
    for _ in range(cells):
        own = {key: value * rng.lognormal(0, differ) for key, value in case.truth.items()}
        count = {"count": round(150 * rng.lognormal(0, 2 * differ))} if name == "recycling" else {}
        courses.append(case.simulate(own, rng, **count))
    return table_of(courses + rng.normal(0, 3, np.shape(courses)))


def trials(name, sets, rng, **how):
    """Fit so many made-up tables from a guess that is twice too high. Give ln(figure / truth)."""
    case = CASES[name]
    guess, truth = case.model(2.0), np.array([*case.truth.values()])
    fits = [
        validation.fit_n4(guess, made_up(name, rng, **how), free=[*case.truth]).sel(
            parameter=[*case.truth]
        )
        for _ in range(sets)
    ]
    with np.errstate(divide="ignore"):
        found = {
            k: np.log([f[k].values / truth for f in fits]) for k in ("low", "estimate", "high")
        }
    return found | {"p_value": np.array([float(fit["p_value"]) for fit in fits])}
