"""Made-up snapshots from a solver along the radius, which shares no code with the product.

Free vesicles diffuse in an annulus and bind to motors, which carry them inward and stall on the
nucleus. All start free, and evenly spread.
"""

import numpy as np
import scipy.sparse as sp
import xarray as xr
from scipy.sparse.linalg import splu
from scipy.special import i0e

from vesicula import formats

INNER, OUTER, TIME = 5.0, 15.0, 60.0  # µm; s
TRUTH = {"diffusion": 0.05, "on": 0.05, "off": 0.2, "speed": 0.3}
SETTINGS = {
    "cell": {"shape": "annulus", "radius": OUTER, "nucleus_radius": INNER},
    "parameters": TRUTH,
    "states": {"free": {"diffusion": "diffusion"}, "riding": {"speed": "-speed"}},
    "transitions": {
        "bind": {"from": "free", "to": "riding", "rate": "on"},
        "unbind": {"from": "riding", "to": "free", "rate": "off"},
    },
    "start": {"shares": {"free": 1}},
    "run": {"times": TIME, "seed": 1},
}
RINGS, STEPS = 2000, 200
EDGES = np.linspace(INNER, OUTER, RINGS + 1)


def model(**parameters):
    return formats.load_model(settings=SETTINGS | {"parameters": TRUTH | parameters})


def chances(time=TIME, **parameters):
    """Of being free in each ring, riding in each ring, and last stalled on the nucleus."""
    diffusion, on, off, speed = (TRUTH | parameters).values()
    areas, width, ring = np.diff(EDGES**2) / 2, EDGES[1] - EDGES[0], np.arange(RINGS)
    through, stalled = diffusion * EDGES[1:-1] / width, 2 * RINGS
    moves = [
        (ring[1:], ring[:-1], through / areas[:-1]),
        (ring[:-1], ring[1:], through / areas[1:]),
        (RINGS + ring, ring, np.full(RINGS, on)),
        (ring, RINGS + ring, np.full(RINGS, off)),
        (np.append(stalled, RINGS + ring[:-1]), RINGS + ring, speed * EDGES[:-1] / areas),
        ([0], [stalled], [off]),
    ]
    to, source, rate = map(np.concatenate, zip(*moves, strict=True))
    gains = sp.csc_array((rate, (to, source)), shape=(stalled + 1,) * 2)
    change, one = gains - sp.diags_array(gains.sum(axis=0)), sp.eye_array(stalled + 1)
    now = np.append(areas / areas.sum(), np.zeros(RINGS + 1))
    step = min(time, 1e7) / STEPS  # one step of Euler's, and then backward differences
    before, now = now, splu(sp.csc_array(one - step * change)).solve(now)
    solve = splu(sp.csc_array(one - 2 / 3 * step * change)).solve
    for _ in range(STEPS - 1):
        before, now = now, solve((4 * now - before) / 3)
    return now.clip(0) / now.clip(0).sum()


def table(cells, count, rng, blur=0.0, states=False):
    """So many vesicles from each of some cells' chances."""
    drawn = np.concatenate([rng.choice(len(own), count, p=own) for own in cells])
    ring = drawn % RINGS
    radius = np.sqrt(rng.uniform(EDGES[ring] ** 2, EDGES[ring + 1] ** 2))
    places = np.where(drawn == 2 * RINGS, INNER, radius) * np.exp(
        2j * np.pi * rng.random(len(ring))
    )
    x, y = np.array([places.real, places.imag]) + rng.normal(0, blur, (2, len(ring)))
    columns = {"x": x, "y": y, "replicate": np.repeat(np.arange(len(cells)).astype(str), count)}
    columns |= {"state": (drawn >= RINGS).astype(np.int8)} if states else {}
    return xr.Dataset({k: ("vesicle", v) for k, v in columns.items()}, attrs={"kind": "vesicles"})


def unlike_cells(cells, spread, rng, names=("diffusion", "on")):
    """The chances of cells whose numbers scatter around the truth, by `spread` in the logarithm."""
    return [
        chances(**{name: TRUTH[name] * rng.lognormal(0, spread) for name in names})
        for _ in range(cells)
    ]


def cramer_rao(names, count, blur):
    """The least standard deviation of each number's logarithm, from blurred places alone."""
    seen = np.arange(INNER - 6 * blur, OUTER + 6 * blur, blur / 10)[:, None]
    middles = (EDGES[1:] + EDGES[:-1]) / 2
    radii = np.concatenate([middles, middles, [INNER]])
    rice = seen * np.exp(-((seen - radii) ** 2) / (2 * blur**2)) * i0e(seen * radii / blur**2)
    rice /= rice.sum(axis=0)
    slopes = np.array(
        [
            rice @ np.subtract(*(chances(**{name: TRUTH[name] * f}) for f in (1.01, 0.99))) / 0.02
            for name in names
        ]
    )
    information = count * (slopes / (rice @ chances()).clip(1e-300)) @ slopes.T
    return np.sqrt(np.diag(np.linalg.inv(information)))
