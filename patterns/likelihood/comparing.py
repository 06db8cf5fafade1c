"""Which of several fitted schemes best predicts cells that were left out of the fit."""

from collections.abc import Mapping

import numpy as np
import xarray as xr
from scipy import stats

from ...base.errors import InputError
from ...base.statistics import ratio_of_sums
from ...base.variables import data_variable
from ...model.results import model_of, new_result
from ..fitting.intervals import CONFIDENCE
from ..fitting.result import by_likelihood

_SHARED = {
    "localisation": "have different localisation errors",
    "visible": "differ in which vesicles are visible",
    "data_digest": "are not of the same vesicles",
    "used": "do not use the same of each vesicle; choose that with --features",
    "folds": "leave out cells in different folds",
}


def compare_fits(fits: Mapping[str, xr.Dataset]) -> xr.Dataset:
    """Compare schemes by how well each predicts cells that were left out of its fit.

    A scheme with more free numbers has no advantage in this. The cell is the unit of every error.

    Parameters
    ----------
    fits
        Results of `fit_likelihood` for the same vesicles in three or more cells, by any names.

    Returns
    -------
    xarray.Dataset
        Along `scheme`, in nats for each vesicle: `gain` over an even spread; and `behind`, what the
        scheme loses to the best one, with its 95% interval from `behind_low` to `behind_high`. Each
        has a standard `_error`. `cell_gain` has the gain by cell.
    """
    check_comparable(fits)
    first = next(iter(fits.values()))
    names = np.sort(first["left_out"].values)
    count = first["left_out_count"].sel(left_out=names).values
    scores, evens = (
        np.array([fit[name].sel(left_out=names).values for fit in fits.values()])
        for name in ("left_out_score", "left_out_even")
    )
    gains, best = scores - evens.mean(axis=0), int(scores.sum(axis=1).argmax())
    found = {}
    for name, meaning, values in (
        ("gain", "over an even spread, for each vesicle", gains),
        ("behind", "the best scheme, for each vesicle", gains[best] - gains),
    ):
        means = [ratio_of_sums(own, count) for own in values]
        found[name] = data_variable("scheme", [float(one.value) for one in means], meaning, "nat")
        errors = [float(one.error) for one in means]
        found[f"{name}_error"] = data_variable("scheme", errors, "between cells", "nat")
    reach = stats.t.ppf((1 + CONFIDENCE) / 2, len(names) - 1) * found["behind_error"].values
    for name, end in (("behind_low", -reach), ("behind_high", reach)):
        found[name] = data_variable("scheme", found["behind"].values + end, "95% interval", "nat")
    found["cell_gain"] = data_variable("scheme left_out", gains / count.clip(1), "by cell", "nat")
    found["quality"] = xr.Variable("scheme", [fit.attrs["quality"] for fit in fits.values()])
    best_fit = list(fits.values())[best]  # so that the result can serve as that scheme's settings
    result = new_result(model_of(best_fit), "fit_comparison", tuple(best_fit["time"].values))
    result = result.assign_coords(scheme=list(fits), left_out=names).assign(found)
    return result.assign_attrs(best=list(fits)[best])


def check_comparable(fits: Mapping[str, xr.Dataset], fewest: int = 2) -> None:
    """Refuse fits whose predictions are not of the same thing."""
    if len(fits) < fewest:
        raise InputError("a comparison needs two fits or more")
    for name, fit in fits.items():
        if fit.attrs.get("kind") != "fit" or not by_likelihood(fit):
            raise InputError(f"{name} is not a fit by --method likelihood")
        if "left_out_score" not in fit:
            raise InputError(
                f"{name} left no cells out; that needs --folds above 0, and three cells or more, "
                "with two in each condition that differs"
            )
        other, first = next(iter(fits.items()))
        for key, complaint in _SHARED.items():
            if fit.attrs[key] != first.attrs[key]:
                raise InputError(f"{other} and {name} {complaint}")
        if "state" in fit.attrs["used"] and fit.attrs["state_names"] != first.attrs["state_names"]:
            raise InputError(
                f"{other} and {name} have different states; fit both with --features place"
            )
        if {*fit["left_out"].values} != {*first["left_out"].values}:
            raise InputError(f"{other} and {name} divide the vesicles into different cells")
