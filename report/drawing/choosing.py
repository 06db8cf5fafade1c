"""Which results a plot takes, and which of their times and states it draws."""

from collections.abc import Sequence, Sized
from typing import TypeVar

import numpy as np
import xarray as xr

from ...base.errors import InputError
from ...base.names import listed, listed_times
from ...model import Model, model_of
from .sheet import Sheet
from .states import states_with_panels
from .style import MAX_PANELS, some_times

Times = float | Sequence[float] | None
States = str | Sequence[str] | None
Chosen = TypeVar("Chosen", bound=Sized)
# For each kind of result: what makes it, and what draws it.
KINDS = {
    "agents": ("simulate", "plot_snapshots"),
    "continuum": ("solve or steady_state", "plot_density"),
    "comparison": ("run or compare", "plot_profiles, plot_maps or plot_counts"),
    "tracks": ("track", "plot_kymograph"),
    "passage": ("passage", "plot_passage"),
    "closure": ("closure_study", "plot_closure"),
    "features": ("features", "plot_features"),
    "n4": ("n4_study", "plot_n4"),
    "n4_scheme": ("n4_study", "plot_n4"),
    "n4_scan": ("n4_scan", "plot_n4_scan"),
    "n4_fit": ("fit_n4", "plot_n4_fit"),
    "fit": ("fit or fit_likelihood", "its .vesicula.plot()"),
    "fit_comparison": ("compare_fits", "its .vesicula.plot()"),
    "sensitivities": ("sensitivities", "its .vesicula.plot()"),
    "reproduction": ("reproduce", "its .vesicula.plot()"),
    "sweep": ("sweep", "its .vesicula.plot()"),
    "motion": ("effective_motion or compare_motion", ""),
    "divergence": ("divergence", ""),
    "vesicles": ("load_vesicles", ""),
    "simulation": ("load_simulation", ""),
}
_WITHOUT_A_PLOT = {
    "motion": "which is a few numbers that vesicula.summary shows",
    "divergence": "which vesicula.summary shows; plot_features draws its two sets",
    "vesicles": "which can be drawn after coupling.compare or patterns.features",
    "simulation": "which can be drawn after coupling.compare, or by write_movie",
}


def kind_of(result: object) -> str | None:
    """Return what kind of result something is, if it is one."""
    return result.attrs.get("kind") if isinstance(result, xr.Dataset) else None


def holds_a_model(result: xr.Dataset) -> bool:
    """Tell whether `model_of` can read a model from a result."""
    return "membrane" in result and "settings" in result.attrs


def what_it_is(result: object) -> str:
    """Say in a clause what something is, and what draws it."""
    if (kind := kind_of(result)) not in KINDS:
        return f"this {type(result).__name__} is of no kind of result that can be shown"
    maker, plot = KINDS[kind]
    return f"this is a result of {maker}, " + _WITHOUT_A_PLOT.get(kind, f"which {plot} draws")


def require_kind(result: object, plot: str, *kinds: str) -> None:
    """Refuse a result that a plot cannot draw, and name the plot that can."""
    if kind_of(result) not in kinds:
        makers = " or ".join(dict.fromkeys(KINDS[kind][0] for kind in kinds))
        is_a_side = isinstance(result, xr.Dataset) and kinds[0] in result.encoding
        side = f"; give its .vesicula.{kinds[0]}" * is_a_side
        raise InputError(f"{plot} takes a result of {makers}, but {what_it_is(result)}{side}")


def model_in(given: object, plot: str) -> Model:
    """Return a model, or else the model that made a result."""
    if isinstance(given, xr.Dataset) and holds_a_model(given):
        return model_of(given)
    if not isinstance(given, Model):
        raise InputError(f"{plot} takes a model, such as vesicula.load_model returns")
    return given


def chosen_times(result: xr.Dataset, times: Times, most: int = MAX_PANELS) -> np.ndarray:
    """Return the result's own times that are meant, in s. By default they are at `most` so many."""
    known = result["time"].values
    if times is None:
        return some_times(known, most)
    try:
        matches = np.isclose(np.ravel(np.array(times, float))[:, None], known, rtol=1e-6, atol=0)
    except (TypeError, ValueError):
        matches = np.zeros((0, 0), bool)
    if not (len(matches) and matches.any(axis=1).all()):
        own = listed_times(known)
        raise InputError(f"this result has the times {own} s, and not {times!r:.60}")
    return known[matches.argmax(axis=1)]


def usual_width(result: xr.Dataset, times: Times) -> str:
    """Return the column's width for a panel at each of these times."""
    return "single" if len(chosen_times(result, times)) == 1 else "double"


def times_for(sheet: Sheet, result: xr.Dataset, times: Times) -> np.ndarray:
    """Return the times that get a panel each."""
    return _for_all(sheet, chosen_times(result, times, len(sheet.given) or MAX_PANELS), "times")


def chosen_states(comparison: xr.Dataset, states: States) -> list[str]:
    """Return the states that are meant. By default they are the fullest, and their total."""
    if states is None:
        return states_with_panels(comparison)
    known, chosen = comparison["state"].values.tolist(), np.ravel(states).tolist()
    if not chosen or not all(name in known for name in chosen):
        own = listed(known)
        raise InputError(f"this result has the states {own}, and not {states!r:.60}")
    return chosen


def states_for(sheet: Sheet, comparison: xr.Dataset, states: States) -> list[str]:
    """Return the states that get a panel each. A user's single panel gets their total."""
    chosen = chosen_states(comparison, states)
    is_one = states is None and len(sheet.given) == 1
    return _for_all(sheet, chosen[-1:] if is_one else chosen, "states")


def _for_all(sheet: Sheet, chosen: Chosen, what: str) -> Chosen:
    if sheet.given and len(sheet.given) != len(chosen):
        raise InputError(f"ax has {len(sheet.given)} panel(s) for {len(chosen)} {what}")
    return chosen
