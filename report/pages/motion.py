"""The part of a report on the effective drift and diffusivity."""

import math
import textwrap

import xarray as xr

from ... import coupling
from ...base.errors import InputError
from ...base.rounding import to_digits
from ...model import Model
from ...model.kinetics import kinetics_of
from .._text_table import TextTable, significant
from .html import Page

_AGENTS = 4000
_MAX_EPOCHS = 4


def add_motion(page: Page, model: Model) -> None:
    """Add the effective motion to a page, for the first sets of rates and the last."""
    page.heading("Effective motion")
    starts = kinetics_of(model).epoch_starts.tolist()
    found = {t: _motion_from(model, t) for t in sorted({*starts[: _MAX_EPOCHS - 1], starts[-1]})}
    reasons = [motion for motion in found.values() if isinstance(motion, str)]
    if len(reasons) == len(found) and len({*reasons}) == 1:
        page.paragraph(f"None is given: {reasons[0]}.")
        return
    page.paragraph(
        "After many changes of state, and far from the walls, a vesicle drifts and spreads along "
        "its microtubule at a steady pace. The drift is positive away from the MTOC. The agents "
        "that check it run on a straight microtubule without ends, and carry one standard error."
    )
    for start, motion in found.items():
        when = f"With the rates from {start:g} s on: " * (len(starts) > 1)
        if isinstance(motion, str):
            page.paragraph(f"{when}{motion}.")
            continue
        page.paragraph(when + _whether_it_applies(motion))
        page.table(_table(motion))


def motion_summary(motion: xr.Dataset) -> str:
    """Return the effective motion, and whether it applies in the cell, as text for a terminal."""
    return f"{_table(motion).whole()}\n\n{textwrap.fill(_whether_it_applies(motion), 88)}"


def _table(motion: xr.Dataset) -> TextTable:
    """Tabulate the effective drift and diffusivity from the rates, and from any agents."""
    rows = []
    for name, title in (("drift", "drift (µm/s)"), ("diffusivity", "diffusivity (µm²/s)")):
        rows.append([title, f"{float(motion[name]):z.4g}" if abs(motion[name]) > 1e-12 else "0"])
        if "agent_drift" in motion:
            rows[-1].append(significant(motion[f"agent_{name}"], motion[f"agent_{name}_error"]))
    agents = [f"{motion.attrs['agents']:,} agents"] if "agent_drift" in motion else []
    return TextTable(["", "from the rates", *agents], rows)


def _motion_from(model: Model, start: float) -> xr.Dataset | str:
    """The effective motion with the rates from a time on, or the reason why there is none."""
    try:
        return coupling.compare_motion(model, time=start, agents=_AGENTS)
    except InputError as reason:
        return str(reason)


def _whether_it_applies(motion: xr.Dataset) -> str:
    time, length, room, life = (
        to_digits(motion[name], 3)
        for name in ("mixing_time", "mixing_length", "ray_length", "lifetime")
    )
    stay = f", and a vesicle travels for {life:,g} s before it leaves" * math.isfinite(life)
    outcome = (
        "That is ample, so these figures describe the motion in this cell."
        if motion["applies"]
        else "That is under five times as much, so here these figures are a rough guide only."
    )
    return (
        f"A vesicle forgets its state in {time:,g} s, over {length:,g} µm. A typical microtubule "
        f"has {room:,g} µm in the cytosol{stay}. {outcome}"
    )
