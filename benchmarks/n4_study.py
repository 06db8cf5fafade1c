"""The N₄ study against references that share no code with it. `table` lays out the result."""

import itertools
import resource
import subprocess
import sys
import time

import numpy as np
from n4_references import along_an_axon, exact_chain, mean_and_variance, well_mixed
from timing import ROOT

from vesicula import formats, validation
from vesicula.model import InputError, Model

EXAMPLE = ROOT / "examples/docking.toml"
AXON = {"cell": {"shape": "axon", "length": 4, "width": 1}, "mesh.size": 0.5}


def sites_model(count, sites, dock, cap=False):
    """Limited sites with recycling: the model, and the exact chances of its steady N₄.

    With a `cap`, docking keeps its pace until the last site is taken.
    """
    room = f"(count(docked) < {sites})" if cap else f"max(0, 1 - count(docked) / {sites})"
    scheme = {
        "states": {"docked": {"on": "membrane"}, "inside": {}, "ready": {"diffusion": 0.1}},
        "transitions": {
            "dock": {"from": "ready", "to": "docked", "rate": f"{dock} * {room}"},
            "uptake": {"from": "docked", "to": "inside", "rate": 0.05},
            "recycle": {"from": "inside", "to": "ready", "rate": 0.2},
        },
        "start.shares": {"ready": 1},
    }
    moves = [
        (2, 0, lambda n: dock * (n[0] < sites if cap else (1 - n[0] / sites).clip(0))),
        *((0, 1, lambda n: 0.05), (1, 2, lambda n: 0.2)),
    ]
    exact = exact_chain(moves, count, [min(count, int(np.ceil(sites))), min(count, 80)])
    return Model().with_settings(AXON | scheme | {"vesicles.count": count}), exact


def example_chances():
    """Those of examples/docking.toml. Over 26 inward or 50 outward are too rare to count."""
    docked, inward, outward, free = range(4)
    moves = [(outward, docked, lambda n: 0.1 * (1 - n[0] / 60)), (docked, inward, lambda n: 0.02)]
    moves += [(inward, free, lambda n: 0.1), (free, outward, lambda n: 0.02)]
    return exact_chain([*moves, (outward, free, lambda n: 0.1)], 200, [60, 26, 50])


def _between(rng, low, high):
    return float(f"{low * (high / low) ** rng.random():.3g}")


def mixed_errors(seed):
    """By figure, the true and the stated error in a random scheme whose rates feel counts."""
    rng = np.random.default_rng(seed)
    names, count = ["docked", "a", "b", "c"][: rng.integers(2, 5)], int(rng.integers(50, 500))
    pairs = [(k, (k + 1) % len(names)) for k in range(len(names))]
    pairs += [tuple(rng.permutation(len(names))[:2].tolist())]
    pairs += [(None, 1), (len(names) - 1, None)] * (rng.random() < 0.4)
    rates = [_between(rng, 0.003, 1) if a is not None else _between(rng, 1, 5) for a, _ in pairs]
    # A rate falls with the count of the state that it leads to, or else feels nothing.
    felt = [b if b is not None and rng.random() < 0.6 * (seed % 4 > 0) else None for _, b in pairs]
    half, named = _between(rng, 20, 200), dict(enumerate(names)) | {None: "outside"}
    transitions = {
        f"k{k}": {"from": named[a], "to": named[b]}
        | {"rate": rate if own is None else f"{rate} / (1 + (count({named[own]}) / half) ** 2)"}
        for k, ((a, b), rate, own) in enumerate(zip(pairs, rates, felt, strict=True))
    }
    states = {name: {"diffusion": 0.1} for name in names} | {"docked": {"on": "membrane"}}
    settings = {"states": states, "transitions": transitions, "start.shares": {"a": 1}}
    settings |= {"parameters": {"half": half}} if {*felt} != {None} else {}
    model = Model().with_settings(AXON | settings | {"vesicles.count": count})
    study = validation.n4_study(model, pde_only=True).sel(way="pde")

    def reference(numbers):
        def rate(k):
            return lambda x: (
                numbers[k] / (1 + (0 if felt[k] is None else x[felt[k]] / numbers[-1]) ** 2)
            )

        return well_mixed(
            [(*pair, rate(k)) for k, pair in enumerate(pairs)], count * np.eye(len(names))[1]
        )

    exact = reference(numbers := np.array([*rates, half]))
    nudges = np.exp(1e-4 * np.eye(len(numbers)))[: study.sizes["rate"]]
    slopes = [
        np.log(reference(numbers * f).steady[0] / reference(numbers / f).steady[0]) for f in nudges
    ]
    covariance = exact.covariance(study["lag"].values)
    return _errors(
        study,
        n4=exact.course(study["time"].values),
        steady_n4=exact.steady[0],
        steady_variance=covariance[0],
        pde_autocorrelation=covariance / covariance[0],
        sensitivity=np.divide(slopes, 2e-4),
    )


def _errors(study, **exact):
    return {
        name: np.array([np.ravel(abs(study[name] - own)), np.ravel(study[f"{name}_error"])])
        for name, own in exact.items()
    }


def axon_model(seed):
    """A narrow axon with limited sites, `near`, a field and a reaction; and its random numbers."""
    rng = np.random.default_rng(seed)
    k = {"length": 4.0, "count": int(rng.integers(100, 400))}
    dense = k["count"] / 6
    ranges = {
        "diffusion": (0.05, 0.2),
        "sigma": (0.4, 0.8),
        "range": (0.4, 1),
        "dock": (0.01, 0.05),
    }
    ranges |= {"undock": (0.02, 0.1), "sites": (50, 200), "jam": (0.3 / dense, 2 / dense)}
    ranges |= {"meet": (0.005 / dense, 0.02 / dense), "spread": (0.1, 1), "decay": (0.02, 0.2)}
    k |= {name: _between(rng, *own) for name, own in ranges.items()} | {"make": 1 / dense}
    k["pull"], k["climb"] = rng.uniform(-1, 0.4, 2) * k["diffusion"] / (dense, 1)
    near, room = f"near(free, {k['sigma']})", f"max(0, 1 - count(docked) / {k['sites']})"
    landscape = f"{k['pull']} * {near} + {k['climb']} * c"
    dock = f"{k['dock']} * {room} * (0.5 + c) / (1 + {k['jam']} * {near})"
    settings = {
        "cell": {"shape": "axon", "length": k["length"], "width": 0.05},
        "states": {
            "docked": {"on": "membrane"},
            "free": {"diffusion": k["diffusion"], "landscape": landscape},
        },
        "fields.c": {
            "diffusion": k["spread"],
            "change": f"{k['decay']} * ({k['make']} * {near} - c)",
        },
        "transitions": {
            "dock": {"from": "free", "to": "docked", "rate": dock},
            "undock": {"from": "docked", "to": "free", "rate": k["undock"]},
        },
        "reactions.meet": {"between": ["free"] * 2, "into": ["docked"] * 2}
        | {"rate": k["meet"], "range": k["range"]},
        "start.shares": {"free": 1},
    }
    return Model().with_settings(settings | {"vesicles.count": k["count"]}), k


def axon_errors(seed):
    """The same for `axon_model`, against two fine grids along a line, extrapolated."""
    model, k = axon_model(seed)
    study = validation.n4_study(model, pde_only=True).sel(way="pde")
    lines = (along_an_axon(k, cells) for cells in (30, 60))
    rough, fine = (np.append(own.steady[0], own.covariance(study["lag"].values)) for own in lines)
    n4, *covariance = fine + (fine - rough) / 3
    correlation = np.divide(covariance, covariance[0])
    return _errors(
        study, steady_n4=n4, steady_variance=covariance[0], pde_autocorrelation=correlation
    )


def variance_miss(*case):
    """The PDE's variance over that of the exact chain, less 1; and whether the study doubts it."""
    model, exact = sites_model(*case)
    try:
        study = validation.n4_study(model, pde_only=True)
    except InputError:  # the mean field of a cap that is reached may not come to rest
        return np.nan, True
    miss = study["steady_variance"].sel(way="pde").item() / mean_and_variance(exact)[1] - 1
    return miss, bool({"variance_doubt", "no_variance"} & {*study.attrs})


def _timed(*words):
    """The s on the clock and of the processor that the whole command takes, at best of three."""
    command = sys.executable, "-m", "vesicula.cli", "n4", EXAMPLE, "--out", "n4", "--force", *words
    found = []
    for _ in range(3):
        began = time.perf_counter(), sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])
        subprocess.run(command, check=True, capture_output=True)
        ended = time.perf_counter(), sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])
        found.append(np.subtract(ended, began))
    return np.min(found, axis=0)


def n4_study() -> dict:
    """N₄ with limited sites against exact chains, and its error bars on random models."""
    cases = itertools.product((10, 30, 100, 300), (2, 10.5, 30, 100), (0.02, 0.1, 1), (False, True))
    return {
        "study": validation.n4_study(formats.load_model(EXAMPLE, {"run.seed": 1})),
        "exact": mean_and_variance(example_chances()),
        "misses": {case: variance_miss(*case) for case in cases},
        "errors": {
            "40 schemes without places": [*map(mixed_errors, range(40))],
            "8 axons with `near`, a field and a reaction": [*map(axon_errors, range(8))],
        },
        "seconds": {
            "with `--pde-only`": _timed("--pde-only"),
            "with agents": _timed("--seed", "1"),
        },
    }


def table(study, exact, misses, errors, seconds):
    """Return the tables of docs/figures.md, as the functions of tables.py do."""
    example = [("examples/docking.toml", "exact chain", "PDE", "agents")]
    for name, value in zip(("steady_n4", "steady_variance"), exact, strict=True):
        sides = zip(study[name].values, study[f"{name}_error"].values, strict=True)
        example.append((f"`{name}`", f"{value:.3f}", *(f"{v:.3f} ± {e:.2g}" for v, e in sides)))
    awkward = [
        ("limited sites, 10 to 300 vesicles, 2 to 100 sites", "cases", "over 3% off", "worst")
    ]
    for cap, doubted in itertools.product((False, True), repeat=2):
        own = np.abs([m for case, (m, said) in misses.items() if (case[3], said) == (cap, doubted)])
        label = "a hard cap" if cap else "docking in proportion to the free sites"
        label += ", with a warning or refused" if doubted else ", with no warning"
        awkward.append(
            (label, len(own), int((own > 0.03).sum()), f"{np.nanmax(own, initial=0):.1%}")
        )
    covered = [("random models", "figure", "within the stated error", "worst true / stated error")]
    for label, models in errors.items():
        for name in models[0]:
            true, stated = np.hstack([own[name] for own in models])
            within = f"{(true <= stated).sum()} of {len(true)}"
            covered.append((label, f"`{name}`", within, f"{np.max(true / stated):.2f}"))
    timed = [(label, f"{wall:.1f} s", f"{cpu:.1f} s") for label, (wall, cpu) in seconds.items()]
    return [example, awkward, covered, [("the example's command", "clock", "processor"), *timed]]
