"""Compare a table of particles, from another simulator or a microscope, with the PDE."""

import json
import warnings

import numpy as np
import xarray as xr
from scipy import stats

from ..model import STATES, InputError, Model
from ..model._measured import grouped, require_one, rows_by_cell
from ..model._names import listed
from ..model._placing import COUNTS, place, placement_in_words
from ..model._record import described, new_result
from ..model._states import sum_into_states
from . import _tables
from ._counting import Bins, Partition
from ._evidence import Paired
from ._sampling import ReplicateSampling, Sampling
from ._verdict import Budget, explained, remedies, too_blunt, unexplained


class _Frame:
    """One time: rows are states, or their sum alone, and the PDE is scaled to the table's count."""

    def __init__(
        self,
        bins: Bins,
        field: xr.Dataset,
        table: xr.Dataset,
        runs: int,
        visible: str,
        fusing: bool,
    ) -> None:
        self.time, self.has_states = float(field["time"]), "state" in table
        self.sampling = (ReplicateSampling if fusing else Sampling)(
            table.sizes["vesicle"] / runs, runs
        )
        fine, coarse = (
            sum_into_states(field[name].values, axis=0) for name in ("mode_count", "coarse_count")
        )
        if visible == "internal":
            fine[-1], coarse[-1] = 0, 0
        if fine.sum() <= 1e-9:
            raise InputError(f"the PDE has no internal vesicles at {self.time:g} s")
        self.expected_total = float(fine.sum())
        if not self.has_states:
            fine, coarse = fine.sum(axis=0)[None], coarse.sum(axis=0)[None]
        group = self.sampling.group[table["run"].values]
        members, row = (
            np.bincount(self.sampling.group),
            table["state"].values if self.has_states else 0 * group,
        )

        def pair(part: Partition) -> Paired:
            counted = np.zeros((len(members), len(fine), len(part.area)))
            np.add.at(counted, (group, row, part.of_element[table["element"].values]), 1)
            shares, count = part.sum(fine) / fine.sum(), self.sampling.count
            # Only the shares are compared, so a replicate's own total is no part of the scatter.
            counted -= np.multiply.outer(counted.sum(axis=(1, 2)) - count * members, shares)
            return Paired(
                counted,
                members,
                count * shares,
                count * (shares - part.sum_coarse(coarse) / coarse.sum()),
            )

        self.regions, self.bands = pair(bins.regions), pair(bins.bands)
        self.tests = {
            "bands": self.sampling.p_value(self.bands),
            "regions": self.sampling.p_value(self.regions),
        }
        if not fusing:
            self.tests["distance"] = self._distance_p()
        for k, name in enumerate(STATES if self.has_states else ()):
            self.tests[f"{name} count"] = self.sampling.p_value(self.regions.totals().row(k))
        self.budget = Budget(*_tables.variation(self.regions, self.sampling).sum(axis=1).tolist())

    def _distance_p(self) -> float:
        """Kolmogorov's test, which still has power when every bin is thin."""
        below = self.bands.map(lambda values: values.sum(axis=-2).cumsum(axis=-1))
        gap = (
            np.abs(below.mean - below.expected) - np.abs(below.error)
        ).max() / self.sampling.count
        return float(stats.kstwo.sf(gap, round(self.sampling.count * self.sampling.replicates)))

    def shown(self, pair: Paired) -> Paired:
        return pair.with_total() if self.has_states else pair

    def variables(self) -> xr.Dataset:
        regions, sampling = self.shown(self.regions), self.sampling
        found = {
            **_tables.side_by_side("count", "state -", [regions.totals()], sampling),
            **_tables.side_by_side("region", "state region", [regions], sampling),
            **_tables.side_by_side("band", "state band", [self.shown(self.bands)], sampling),
            **_tables.budget_variables([self.budget], [_tables.variation(regions, sampling)]),
            "p_value": described("time test", [list(self.tests.values())], "p-value"),
            "pde_number": described("time", [self.expected_total], "the PDE's own, before scaling"),
        }
        return xr.Dataset(found)

    def where(self, bins: Bins) -> str:
        residual = np.abs(self.bands.residual(self.sampling.scatter(self.bands)))
        at = np.unravel_index(residual.argmax(), residual.shape)
        state = f"in state {at[0]} ({STATES[at[0]]}), " * self.has_states
        return (
            f"The counts differ most at {self.time:g} s, {state}about {bins.bands.centre[at[1]]:g} "
            f"µm from the MTOC: {self.bands.mean[at]:.4g} ± "
            f"{self.sampling.standard_error(self.bands)[at]:.2g} in the table and "
            f"{self.bands.expected[at]:.4g} for the PDE."
        )


def compare_particles(
    table: xr.Dataset, continuum: xr.Dataset, model: Model, visible: str, margin: float
) -> xr.Dataset:
    """`model` is the PDE's, with the criteria."""
    bins = Bins(continuum)
    notes: list[str] = []
    table, counts = _usable(table, continuum, bins, visible, margin, notes)
    runs = len(np.unique(table["run"].values))
    frames = [
        _Frame(
            bins,
            continuum.sel(time=time),
            table.isel(vesicle=rows),
            runs,
            visible,
            model.fusion.active,
        )
        for (time,), rows in sorted(grouped(table, "time").items())
    ]
    states = [*STATES, "total"] if "state" in table else ["total"]
    result = new_result(model, "comparison", tuple(frame.time for frame in frames))
    result = result.assign_coords(state=states, test=list(frames[0].tests), place=list(COUNTS))
    result.update(xr.concat([frame.variables() for frame in frames], "time"))
    result.update(_tables.places(bins))
    result["placed"] = described("place", counts, "vesicles of the table")
    verdict, explanation, p, deciding = _verdict(frames, bins, model)
    return result.assign_attrs(
        verdict=verdict,
        explanation=(
            f"{explanation} Only shares are compared: the PDE is scaled to the table's count."
        ),
        p_value=p,
        deciding_time=deciding.time,
        replicates=runs,
        differences=json.dumps([]),
        continuum_settings=continuum.attrs["settings"],
        undershoot=float(continuum["undershoot"].max()),
        table=table.attrs.get("file", "table"),
        notes=" ".join(notes),
    )


def _usable(
    table: xr.Dataset,
    continuum: xr.Dataset,
    bins: Bins,
    visible: str,
    margin: float,
    notes: list[str],
) -> tuple[xr.Dataset, np.ndarray]:
    """The rows that count, each with its `run`, `element` and one of the PDE's times."""

    def keep(rows: np.ndarray, why: str) -> xr.Dataset:
        kept = table.isel(vesicle=rows)
        if lost := table.sizes["vesicle"] - kept.sizes["vesicle"]:
            notes.append(f"{lost:,} rows {why}, and are not used.")
        return kept

    table = keep(rows_by_cell(table, [bins.mesh.cell])[0][1], "are in other cells")
    times = continuum["time"].values
    if "time" not in table:
        require_one(table, "frame")
        if len(times) > 1:
            notes.append(
                f"The table has no time, so it is held against the PDE's last, {times[-1]:g} s."
            )
            warnings.warn(notes[-1], stacklevel=4)
        table = table.assign(time=("vesicle", np.full(table.sizes["vesicle"], times[-1])))
    own, which = np.unique(table["time"].values, return_inverse=True)
    same = np.isclose(own[:, None], times, rtol=1e-6, atol=0)
    if not same.any():
        raise InputError(
            f"the table has the times {listed(own.tolist())} s, and the PDE "
            f"{listed(times.tolist())} s"
        )
    table = table.assign(time=("vesicle", times[same.argmax(axis=1)][which]))
    table = keep(same.any(axis=1)[which], "are at times that the PDE does not have")
    if visible == "internal" and "state" in table:
        table = keep(table["state"].values != STATES.index("membrane"), "are on the membrane")

    x, y, kept, counts = place(bins.mesh.cell, table["x"].values, table["y"].values, margin)
    notes.append(placement_in_words(counts, margin))
    if not kept.any():
        raise InputError(f"{notes[-1]} Do the table and the outline share their unit and origin?")
    table = table.isel(vesicle=kept).assign(element=("vesicle", bins.mesh.locate(x[kept], y[kept])))
    run = np.zeros(table.sizes["vesicle"], int)
    for k, rows in enumerate(grouped(table, "image", "replicate").values()):
        run[rows] = k
    return table.assign(run=("vesicle", run)), counts


def _verdict(frames: list[_Frame], bins: Bins, model: Model) -> tuple[str, str, float, _Frame]:
    level, tolerance = model.comparison.level, model.comparison.tolerance
    worst = min(frames, key=lambda frame: min(frame.tests.values()))
    p = min(1.0, len(frames) * len(worst.tests) * min(worst.tests.values()))
    if p < level:
        closure = " With fusion the PDE is a mean field, which may be the cause." * (
            model.fusion.affinity > 0
        )
        return "disagree", f"{unexplained(p, level)}{worst.where(bins)}{closure}", p, worst
    widest = max(frames, key=lambda frame: frame.budget.resolution)
    budget, sampling = widest.budget, widest.sampling
    if budget.resolution < tolerance and sampling.replicates >= sampling.fewest_replicates:
        return (
            "agree",
            explained(model, budget, widest.time).replace("the agents", "the table"),
            p,
            widest,
        )
    steps = [
        step.replace("raise run.replicates to", "bring the table's replicates to")
        for step in remedies(model, budget, sampling)
    ]
    return "inconclusive", too_blunt(model, budget, steps), p, widest
