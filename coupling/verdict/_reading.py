"""Step 1 of a comparison: check what was given, and pick the vesicles that count."""

import json
import math
import warnings
from typing import NamedTuple

import numpy as np
import xarray as xr

from ...agent.limits import check_counted
from ...base.errors import InputError
from ...base.names import listed
from ...geometry.placing import place, placement_in_words
from ...model import Model, model_of
from ...model.kinetics import kinetics_of, scale_between
from ...model.results import new_result
from ...model.seeds import seeded
from ..measured import RowSelection, check_visible, grouped, require_one
from ._simulated import Simulated, read_simulation


class TableAccount(NamedTuple):
    """What became of a table's rows."""

    file: str
    visible: str
    placed: np.ndarray  # how many lay where, by `placing.COUNTS`
    notes: list[str]


class Observed(NamedTuple):
    """The side of a comparison that is held against the PDE.

    `vesicles` holds agents; or only their settings, if they are still to be simulated; or the
    usable rows of a table, each with a `run` and one of the PDE's times. A table's `model` is
    the PDE's. Another simulator's files have a `table` for their account, and `simulated`.
    """

    model: Model
    vesicles: xr.Dataset
    table: TableAccount | None = None
    pde_scale: float = 1.0  # what the PDE is multiplied by, to have as many vesicles as the agents
    simulated: Simulated | None = None

    @property
    def shares_only(self) -> bool:
        """Whether some vesicles may have gone unseen, as in a microscope."""
        return self.table is not None and self.simulated is None


def read(
    given: xr.Dataset | Model,
    continuum: xr.Dataset,
    criteria: dict[str, float | None],
    visible: str,
    margin: float,
) -> Observed:
    """Take the arguments of `compare`. Criteria that are not None replace the model's."""
    kind = "agents" if isinstance(given, Model) else given.attrs.get("kind")
    if (
        kind not in ("agents", "vesicles", "simulation")
        or continuum.attrs.get("kind") != "continuum"
    ):
        raise InputError("compare takes a result of simulate first, then one of solve")
    if check_visible(visible) != "all" and kind != "vesicles":
        raise InputError("agents are compared in all their states; visible is for tables")
    vesicles = to_be_simulated(given) if isinstance(given, Model) else given
    model = model_of(vesicles if kind == "agents" else continuum).with_settings(
        {"comparison": {key: value for key, value in criteria.items() if value is not None}}
    )
    if kind == "agents":
        return Observed(model, vesicles, None, _pde_scale(model_of(continuum), model))
    if kind == "simulation":
        found, attrs = read_simulation(vesicles, model, continuum, margin), vesicles.attrs
        notes = [*filter(None, [attrs["notes"]]), *found.notes]
        account = TableAccount(
            f"{attrs['file']}, from {attrs['program']}", visible, found.placed, notes
        )
        return Observed(found.model, vesicles, account, found.pde_scale, found)
    return _usable_rows(
        _in_states_of(model, vesicles), model, continuum["time"].values, visible, margin
    )


def _pde_scale(pde: Model, agents: Model) -> float:
    """With interactions, a PDE stands for more vesicles only if each weighs that much less."""
    lighter = (pde.vesicles.weight or 1.0) / (agents.vesicles.weight or 1.0)
    is_crowded = math.isclose(lighter * pde.vesicles.count, agents.vesicles.count, rel_tol=1e-9)
    return lighter if is_crowded and kinetics_of(pde).interacts else scale_between(pde, agents)


def in_order_of(model: Model, continuum: xr.Dataset) -> xr.Dataset:
    """Return the PDE result with its modes and states in the order of the agents' `model`.

    They are matched by name. If the names differ, and nothing else does, they are taken in turn.
    """
    ours, theirs = kinetics_of(model), kinetics_of(model_of(continuum))
    mode = np.arange(len(theirs.modes))
    if set(ours.modes) == set(theirs.modes):
        mode = np.array([theirs.modes.index(name) for name in ours.modes])
    state = list(dict.fromkeys(theirs.state_of_mode[mode].tolist()))
    grouping = [state.index(own) for own in theirs.state_of_mode[mode]]
    if grouping != ours.state_of_mode.tolist():
        raise InputError(
            f"the two sides have other states or groups: the agents {listed(ours.modes)}, and "
            f"the PDE {listed(theirs.modes)}"
        )
    return continuum if (np.diff(mode) > 0).all() else continuum.isel(mode=mode, state=state)


def _in_states_of(model: Model, table: xr.Dataset) -> xr.Dataset:
    """Refuse a table whose states were read for another scheme."""
    kinetics = kinetics_of(model)
    if "state" in table:
        names = json.loads(table.attrs.get("states", json.dumps(kinetics.states)))
        if tuple(names) != kinetics.states or table["state"].values.max(initial=0) >= len(names):
            raise InputError(
                f"the table's states are not the PDE's ({listed(kinetics.states)}); give "
                "formats.load_vesicles the PDE's model"
            )
    return table.assign_attrs(membrane_states=kinetics.membrane_states)


def to_be_simulated(model: Model) -> xr.Dataset:
    """Return a seeded, empty result that stands for an ensemble to be counted as it is made."""
    check_counted(model)
    return new_result(seeded(model), "agents", model.run.times)


def _usable_rows(
    given: xr.Dataset, model: Model, times: np.ndarray, visible: str, margin: float
) -> Observed:
    rows = RowSelection(given)
    rows.keep_cells([model.cell])
    _keep_times(rows, times)
    rows.keep_visible(visible)
    table = rows.table
    x, y, kept, counts = place(model.cell, table["x"].values, table["y"].values, margin)
    notes = [*rows.notes, placement_in_words(counts, margin)]
    if not kept.any():
        raise InputError(f"{notes[-1]} Do the table and the outline share their unit and origin?")
    table = table.assign(x=("vesicle", x), y=("vesicle", y)).isel(vesicle=kept)
    run = np.zeros(table.sizes["vesicle"], int)
    for k, own in enumerate(grouped(table, "image", "replicate").values()):
        run[own] = k
    account = TableAccount(given.attrs.get("file", "table"), visible, counts, notes)
    return Observed(model, table.assign(run=("vesicle", run)), account)


def _keep_times(rows: RowSelection, times: np.ndarray) -> None:
    """Give each row one of the PDE's `times`, in s, and drop the rows that have none of them."""
    table = rows.table
    if "time" not in table:
        require_one(table, "frame")
        if len(times) > 1:
            rows.notes.append(
                f"The table has no time, so it is held against the PDE's last, {times[-1]:g} s."
            )
            warnings.warn(rows.notes[-1], stacklevel=5)
        table = table.assign(time=("vesicle", np.full(table.sizes["vesicle"], times[-1])))
    own, which = np.unique(table["time"].values, return_inverse=True)
    same = np.isclose(own[:, None], times, rtol=1e-6, atol=0)
    if not same.any():
        raise InputError(
            f"the table has the times {listed(own.tolist())} s, and the PDE "
            f"{listed(times.tolist())} s"
        )
    rows.table = table.assign(time=("vesicle", times[same.argmax(axis=1)][which]))
    rows.keep(same.any(axis=1)[which], "are at times that the PDE does not have")
