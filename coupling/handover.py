"""Turn agents into a PDE field, and a PDE field into agents."""

import json
import warnings
from dataclasses import replace

import numpy as np
import shapely
import xarray as xr
from scipy.special import ndtr, ndtri

from ..agent.blocks import empty_snapshots
from ..agent.limits import check_agents
from ..agent.results import agents_dataset
from ..base.errors import InputError
from ..continuum.fields import SiteCounts, reclassed, restricted
from ..continuum.fusion.size_classes import SizeClasses, has_size_classes
from ..continuum.limits import check_continuum
from ..continuum.results import Solution, continuum_dataset
from ..continuum.sampling.sizes import SizeRule, size_rule
from ..geometry.mesh import Mesh
from ..model import Model, model_of
from ..model.kinetics import kinetics_of, scale_between
from ..model.meshes import Resolution, nested_meshes
from ..model.origin import Origin
from ..model.results import counts_by_site, mesh_of
from ..model.seeds import seeded
from ..model.sizes import LOG_OF_CLASS_0, share_between
from ._field_handover import fields_for_agents, fields_on_mesh, require_fields

_INSIDE = 1e-8  # µm from its wall, for a vesicle on it
_BINS, _RESCALINGS = 120, 8  # of the sizes that are drawn by a rule
_STRAYS = 1e-6  # of the agents: far more than lie beyond a rule's sizes by chance


def _last_frame(result: xr.Dataset, kind: str) -> xr.Dataset:
    if result.attrs.get("kind") != kind:
        raise InputError(f"this needs a result of kind {kind!r}, not {result.attrs.get('kind')!r}")
    return result.isel(time=-1)


def to_continuum(agents: xr.Dataset, *, mesh_size: float | None = None) -> xr.Dataset:
    """Turn an ensemble's mean at its last time into a start for `continuum.solve`.

    Stalled and membrane-bound vesicles go to the walls, and with fusion, fission or formulas of
    size every vesicle to its size classes. Each of `[fields]` becomes its mean over the replicates.

    Parameters
    ----------
    agents
        A result of `agent.simulate`. Select another time with `agents.sel(time=[t])`.
    mesh_size
        The size of a typical element, in µm. By default it is the agents' setting `mesh.size`.

    Returns
    -------
    xarray.Dataset
        A result like that of `continuum.solve`, at that one time. It records the ensemble's
        sampling noise, for which `compare` allows.
    """
    frame, origin = _last_frame(agents, "agents"), Origin.after(agents)
    model = model_of(agents).with_settings({"run.times": origin.start_time})
    if mesh_size is not None:
        model = model.with_settings({"mesh.size": mesh_size})
    require_fields(model, agents)
    check_continuum(model)
    mesh, coarse, parent = nested_meshes(model)
    present = frame["mode"].values >= 0
    x, y, size, mode, on_wall = (
        frame[v].values[present] for v in ("x", "y", "size", "mode", "on_wall")
    )
    site = mesh.locate(x, y)
    site[on_wall] = mesh.nearest_wall(x[on_wall], y[on_wall])
    if (site < 0).any():
        raise InputError(f"{(site < 0).sum():,} agents lie outside the cytosol, or off their wall")
    site[on_wall] += len(mesh)

    shape, weight = (
        (len(kinetics_of(model).modes), len(mesh) + len(mesh.walls.face)),
        1 / frame.sizes["replicate"],
    )
    classes, rough_classes, rule = None, None, size_rule(model)
    if has_size_classes(model):
        classes, rough_classes = (
            SizeClasses(model, k, covering=size if len(size) else None) for k in (1, 2)
        )
        counts, (lower, share) = (
            np.zeros((*shape, len(classes))),
            share_between(classes.sizes, size),
        )
        np.add.at(counts, (mode, site, lower), weight * (1 - share))
        np.add.at(counts, (mode, site, lower + 1), weight * share)
    elif rule:
        _require_within(rule, size)
        counts = np.zeros((*shape, len(rule)))
        np.add.at(counts, (mode, site), weight * rule.weights_of(size))
    else:
        counts = np.zeros((*shape, 1))
        np.add.at(counts[..., 0], (mode, site), weight)
    rough = restricted(SiteCounts(mesh, counts, None), coarse, parent).counts
    if classes is not None and rough_classes is not None:
        rough = rough @ reclassed(classes.sizes, rough_classes)

    times = np.array(model.run.times)
    best, doubled = (
        Solution(grid, sizes, values[None], times, values.sum(axis=1)[None], rule=rule)
        for grid, sizes, values in ((mesh, classes, counts), (coarse, rough_classes, rough))
    )
    noise = origin.inherited_noise + weight / max(model.vesicles.count, 1)
    exact = np.zeros(shape[0] + 1)  # binning leaves the totals as they are
    result = continuum_dataset(model, model.run.times, best, doubled, parent, exact)
    result.update(fields_on_mesh(model, agents, mesh, parent))
    attrs = origin._replace(inherited_noise=noise)._asdict()
    return result.assign_attrs(attrs, resolution=json.dumps(Resolution()._asdict()))


def _require_within(rule: SizeRule, sizes: np.ndarray) -> None:
    low, high = rule.size_at(rule.edges[[0, -1]])
    if (strays := int(((sizes < low) | (sizes > high)).sum())) > 1 + _STRAYS * len(sizes):
        raise InputError(
            f"{strays:,} agents have sizes outside {low:.3g} to {high:.3g}. Without fusion or "
            "fission, formulas of size need the log-normal sizes of [vesicles]"
        )


def to_agents(
    continuum: xr.Dataset, *, replicates: int | None = None, seed: int | None = None
) -> xr.Dataset:
    """Draw vesicles independently from a PDE result's last time, as a start for `agent.simulate`.

    They get the field's modes and walls, and its sizes as they are at each place. Where it has no
    sizes, these are drawn from the initial log-normal distribution. Every replicate gets the PDE's
    `[fields]`. If formulas use `count`, each also gets the PDE's count in every state, rounded up
    or down, so that none begins with more vesicles than there are sites.

    Parameters
    ----------
    continuum
        A result of `continuum.solve` or `continuum.steady_state`.
    replicates
        The number of cells to draw. By default it is the field's setting `run.replicates`.
    seed
        The seed of the draw. By default it is the field's `run.seed`, or without one a new seed.

    Returns
    -------
    xarray.Dataset
        A result like that of `agent.simulate`, at that one time. A steady state's time becomes 0.
    """
    _last_frame(continuum, "continuum")
    given = {key: v for key, v in (("replicates", replicates), ("seed", seed)) if v is not None}
    return draw_agents(continuum, model_of(continuum).with_settings({"run": given}))


def draw_agents(continuum: xr.Dataset, model: Model, scale: float | None = None) -> xr.Dataset:
    """Draw agents as `to_agents` does, but with the replicates, seed and count of `model`.

    The field is multiplied by `scale`, or else in proportion to that count.
    """
    frame, origin, drawn_from = (
        continuum.isel(time=-1),
        Origin.after(continuum),
        model_of(continuum),
    )
    model = seeded(
        replace(model, cell=drawn_from.cell).with_settings({"run.times": origin.start_time})
    )
    require_fields(model, continuum)
    check_agents(model)
    rng = np.random.default_rng(
        np.random.SeedSequence(model.run.seed, spawn_key=(0, origin.generation))
    )
    counts = counts_by_site(frame) * (scale or scale_between(drawn_from, model))
    # After fusion the expected number is not whole; each replicate rounds it up or down.
    number = np.floor(round(counts.sum(), 4) + rng.random(model.run.replicates)).astype(int)
    kinetics, by_mode = kinetics_of(model), None
    if any(felt.kind == "count" for felt in kinetics.interactions.felt):
        by_mode = _rounded(counts.clip(min=0).sum(axis=(1, 2)), model, rng)
        number = by_mode.sum(axis=1)
    elif np.isinf(frame["time"]) and kinetics.sources and "several" not in frame.attrs:
        number = rng.poisson(max(counts.sum(), 0), model.run.replicates)  # all came from a source
    out = empty_snapshots(model.run.replicates, 1, max(int(number.max()), 1))
    present = (np.arange(out.x.shape[2]) < number[:, None])[:, None]

    rule, by_class = SizeRule.of(frame), counts
    counts = counts.sum(axis=2, keepdims=True) if rule else counts
    chance = counts.clip(min=0).ravel() + (not number.any())  # or any, if none is drawn
    if by_mode is None:
        drawn = rng.choice(len(chance), number.sum(), p=chance / chance.sum())
    else:
        drawn = _drawn_by_mode(chance.reshape(len(counts), -1), by_mode, rng)
    mode, site, size_class = np.unravel_index(drawn, counts.shape)
    mesh = mesh_of(continuum)
    out.x[present], out.y[present] = (_points(mesh, site, rng) - mesh.cell.mtoc).T
    out.mode[present], out.on_wall[present] = mode, site >= len(mesh)
    if rule:
        out.size[present] = _sizes_by_rule(rule, by_class, mode, site, rng)
    else:
        out.size[present] = _sizes(model, frame, size_class, rng)
    adds_sizes = any(one.adds_sizes for one in kinetics.interactions.reactions)
    if adds_sizes and "size_class" not in frame.coords and float(frame["time"]) > 0:
        warnings.warn(
            "this PDE does not follow the sizes that reactions add up, so the agents' sizes are "
            "drawn from the initial distribution",
            stacklevel=3,
        )
    fields = fields_for_agents(model, continuum, mesh, origin.start_time)
    return agents_dataset(model, out).assign(fields).assign_attrs(origin._asdict())


def _rounded(totals: np.ndarray, model: Model, rng: np.random.Generator) -> np.ndarray:
    """Whole counts by replicate and mode. Each mode, each state and their sum is off by under 1."""
    order = np.argsort(kinetics_of(model).state_of_mode, kind="stable")
    ends = np.floor(totals[order].cumsum().round(4) + rng.random((model.run.replicates, 1)))
    return np.diff(ends.astype(int), prepend=0)[:, np.argsort(order)]


def _drawn_by_mode(chance: np.ndarray, by_mode: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Draw so many of each mode for each replicate, as flat indices into `chance`."""
    own = np.arange(len(chance))
    mode = np.concatenate([rng.permutation(np.repeat(own, counts)) for counts in by_mode])
    drawn = mode * chance.shape[1]
    for k in np.unique(mode):
        drawn[mode == k] += rng.choice(
            len(chance[k]), (mode == k).sum(), p=chance[k] / chance[k].sum()
        )
    return drawn


def _sizes(
    model: Model, frame: xr.Dataset, size_class: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    if "size_class" not in frame.coords:
        return rng.lognormal(model.vesicles.size_mu, model.vesicles.size_sigma, len(size_class))
    sizes = frame["size_class"].values
    return np.where(sizes > 0, sizes, sizes[1] * np.exp(LOG_OF_CLASS_0))[size_class]


def _sizes_by_rule(
    rule: SizeRule, counts: np.ndarray, mode: np.ndarray, site: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    """Draw from the distribution of sizes at each vesicle's site, in narrow bins of ln size."""
    edges = np.union1d(np.linspace(rule.edges[0], rule.edges[-1], _BINS + 1), rule.edges)
    shares, z = np.diff(ndtr(edges)), np.empty(len(mode))
    spread = rule.spread(rule.size_at((edges[1:] + edges[:-1]) / 2), shares)
    for own in np.unique(mode):
        drawn, (chances, row) = mode == own, _chances_by_bin(counts[own], spread, shares)
        # One search serves all sites, since each row's cumulative chances lie above the last one's.
        rows = row[site[drawn]]
        found = np.searchsorted(np.cumsum(chances), rows + rng.random(len(rows)), "right")
        bins = (found - rows * len(shares)).clip(0, len(shares) - 1)
        z[drawn] = ndtri(rng.uniform(*ndtr([edges[bins], edges[bins + 1]])))
    return rule.size_at(z)


def _chances_by_bin(
    counts: np.ndarray, spread: np.ndarray, shares: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """One mode's chances by row and bin, and the row of each site that holds any vesicles.

    A site's polynomial may dip below 0. It is cut off there, and the bins are scaled until the
    sizes of the whole mode are as they were.
    """
    held = counts.sum(axis=1) > 0
    totals, wanted = counts[held].sum(axis=1), (counts[held].sum(axis=0) @ spread).clip(0)
    chances = (counts[held] @ spread).clip(0) + 1e-9 * np.outer(totals, shares)
    for _ in range(_RESCALINGS):
        chances /= chances.sum(axis=1, keepdims=True)
        chances *= (wanted + 1e-9 * totals.sum() * shares) / (totals @ chances)
    return chances / chances.sum(axis=1, keepdims=True), np.cumsum(held) - 1


def _points(mesh: Mesh, site: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Uniform in each element or along each wall face, and strictly inside the cytosol."""
    points, in_area = np.empty((len(site), 2)), site < len(mesh)
    points[in_area] = mesh.uniform_points(site[in_area], rng)
    wall = site[~in_area] - len(mesh)
    start, along = mesh.walls.ends[wall, 0], np.diff(mesh.walls.ends[wall], axis=1)[:, 0]
    inward = along @ [[0, 1], [-1, 0]] / mesh.walls.length[wall, None]
    points[~in_area] = start + rng.random((len(wall), 1)) * along + _INSIDE * inward
    # Where two rays were merged, the mesh's boundary is off the wall by up to 1e-5 µm.
    shapely.prepare(mesh.cell.cytosol)
    strays = ~shapely.contains_xy(mesh.cell.cytosol, *points.T)
    if strays.any():
        links = shapely.shortest_line(
            mesh.cell.cytosol.buffer(-_INSIDE), shapely.points(points[strays])
        )
        points[strays] = shapely.get_coordinates(links)[::2]
    return points
