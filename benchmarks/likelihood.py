"""The likelihood fit: its intervals, its speed beside the divergence's, and the real lysosomes."""

import importlib
import math
import shutil
import sys
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np
import xarray as xr
from timing import REAL, ROOT, command, medians, row, timed
from worked_examples import _command

from vesicula import agent, formats, patterns
from vesicula.formats.tables.csv_writer import write_csv

sys.path.append(str(ROOT / "tests/patterns"))
snapshots = importlib.import_module("snapshots")  # a solver that shares no code with ours

FREE, BLUR, SETS = ("diffusion", "on"), 0.1, 200
_FOR_BOTH = 1000  # places, with which the two methods are timed
GUESS = {"diffusion": 0.15, "on": 0.02}  # three times too high, and 2.5 times too low
SCHEMES = {  # what is fitted to the lysosomes
    "motors": "--steady --free inward,outward",
    "landscape": "--steady --free depth,reach",
    "anchor": "--steady --free hold,at,width",
    "baseline": "--time 900 --free omega_1,omega_2",
}


def _half_widths(fit: xr.Dataset) -> np.ndarray:
    """Of the logarithms of the fitted numbers."""
    with np.errstate(divide="ignore"):
        return np.log(fit["high"].values / fit["low"].values)[: len(FREE)] / 2


def _coverage(made_up: Callable[[np.random.Generator], xr.Dataset], seed: int) -> dict:
    rng, truth = np.random.default_rng(seed), [snapshots.TRUTH[name] for name in FREE]
    covers, widths, poor = [], [], []
    for k in range(SETS):
        guess = snapshots.model(**GUESS).with_settings({"run.seed": k})
        fit = patterns.fit_likelihood(guess, made_up(rng), free=FREE, localisation=BLUR, folds=0)
        own = fit.isel(parameter=slice(len(FREE)))
        covers.append((own["low"].values <= truth) & (truth <= own["high"].values))
        widths.append(_half_widths(fit))
        poor.append(fit.attrs["quality"] == "poor")
    least = 1.96 * snapshots.cramer_rao(FREE, 5000, BLUR)
    return {"covers": np.array(covers), "widths": np.array(widths) / least, "poor": np.mean(poor)}


def likelihood_one_cell() -> dict:
    """200 data sets of 5,000 places in one annulus, from an independent solver, blurred by 0.1 µm.
    Vesicles diffuse, bind to inward motors, and stall on the nucleus. The first guesses are about
    three times off.
    """
    chances = snapshots.chances()
    return _coverage(lambda rng: snapshots.table([chances], 5000, rng, BLUR), 1)


def likelihood_unlike_cells() -> dict:
    """The same with ten cells of 500 places, whose two numbers each scatter by 25%.
    The truth is the median of all cells. The bound is that for cells which are alike.
    """

    def made_up(rng: np.random.Generator) -> xr.Dataset:
        return snapshots.table(snapshots.unlike_cells(10, 0.25, rng), 500, rng, BLUR)

    return _coverage(made_up, 2)


def likelihood_speed() -> None:
    """Both methods of `fit` on the scheme of the made-up snapshots, on two cores.
    The divergence gets 1,000 places. The likelihood gets as few of them as make neither of its
    intervals wider, in steps of √2, and the time of each includes its check of fit.
    """
    chances, rng = snapshots.chances(), np.random.default_rng(1)
    seen = snapshots.table([chances], 5000, rng, BLUR)
    write_csv(
        Path("places.csv"), ["x_um", "y_um"], zip(seen["x"].values, seen["y"].values, strict=True)
    )
    guess = snapshots.model(**GUESS).with_settings({"vesicles.count": _FOR_BOTH})
    formats.save(agent.simulate(guess.with_settings({"run.replicates": 1})), "guess.nc")
    job = "fit", "places.csv", "guess.nc", "--method", "likelihood", "--free", ",".join(FREE)
    job += "--localisation", str(BLUR)
    command(*job)
    (seconds,) = medians(lambda: command(*job)[0], rounds=3)
    row("the whole command, for 5,000 places", "20 s", f"{seconds:.1f} s", seconds < 20)

    exact = snapshots.table([chances], _FOR_BOTH, rng)  # the divergence knows no localisation error
    patterns.fit(guess, exact.isel(vesicle=slice(100)), free=FREE, trials=300)  # to compile
    began = time.perf_counter()
    theirs = _half_widths(patterns.fit(guess, exact, free=FREE))
    slow = time.perf_counter() - began

    def ours(count: int) -> xr.Dataset:
        return patterns.fit_likelihood(guess, exact.isel(vesicle=slice(count)), free=FREE)

    count = _FOR_BOTH
    while count > 100 and (_half_widths(ours(round(count / math.sqrt(2)))) <= theirs).all():
        count = round(count / math.sqrt(2))
    fast, whole = medians(
        *(lambda n=n: timed(lambda: ours(n), time.perf_counter) for n in (count, _FOR_BOTH))
    )

    def shown(widths: np.ndarray) -> str:
        return " and ".join(f"±{width:.0%}" for width in widths).replace("inf%", "∞")

    widths = _half_widths(ours(count))
    figures = f"{slow / fast:.0f} × ({fast:.2f} s for {shown(widths)} from {count:,} places; "
    figures += f"{slow:.0f} s for {shown(theirs)})"
    is_met = slow >= 20 * fast and (widths <= theirs).all()
    row("the likelihood's gain, at equal intervals", "20 × the divergence", figures, is_met)
    figures = f"{slow / whole:.0f} × ({whole:.2f} s for {shown(_half_widths(ours(_FOR_BOTH)))})"
    row("its gain on the same places", "", figures, None)


def lysosome_schemes() -> dict:
    """Four schemes, fitted by the likelihood to the twelve cells of lysosomes, in five folds."""
    for name in ("lysosomes.csv", "outlines.csv"):
        shutil.copy(REAL.with_name(name), name)
    for name, how in SCHEMES.items():
        scheme = name if name == "baseline" else f"examples/lysosomes/{name}.toml"
        _command(
            f"fit lysosomes.csv {scheme} --cell outlines.csv --method likelihood {how} "
            f"--localisation 0.2 --visible internal --seed 1 --quiet --out {name}"
        )
    fits = {name: formats.load(f"{name}/fit.nc") for name in SCHEMES}
    return {"fits": fits, "comparison": patterns.compare_fits(fits)}
