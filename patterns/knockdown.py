"""From a control and a perturbed model to rates at any concentration (sections 5.2 and 6.3)."""

import math
import warnings
from collections.abc import Sequence

import numpy as np
import xarray as xr

from ..base.errors import InputError
from ..base.names import listed
from ..base.variables import data_variable
from ..model import Model
from ..model.keys import loosely_spelled
from ..model.results import new_result
from ..model.settings import OMEGAS, RATIOS
from ._sides import (
    LOG_SIZE,
    Side,
    matching_keys,
    numbers_of,
    ratio_in_one_fit,
    side_of,
    with_numbers,
    without_shared,
)

FORMS = ("linearised", "exact")
# Each hypothesis puts the whole change of an Ω on one of its two rates.
HYPOTHESES = ("forward", "backward")
# A number whose own change is known needs neither, and a combination of numbers is no setting.
DIRECT, COMBINATION = "direct", "combination"
_SIDES = ["control", "perturbed"]


def sensitivities(
    control: Model | xr.Dataset,
    perturbed: Model | xr.Dataset,
    *,
    remaining: float = 0.0,
    conditions: tuple[str | None, str | None] = (None, None),
) -> xr.Dataset:
    """Work out the sensitivity κ of a model's numbers to a protein, from two sets of cells.

    A rate, or any other number, is ω = ω_control · exp(κ (c − 1)) at the concentration c, over the
    normal one. A scheme gets a κ for each number that differs or was fitted. The paper's model is
    compared by its Ω, unless only other numbers differ or were fitted. Each Ω is a ratio of two
    rates, and a hypothesis puts its whole change on the forward or the backward one.

    Parameters
    ----------
    control, perturbed
        Two models of one scheme, or results of `fit` or `validation.fit_n4`. Their cells, images
        and settings of the run may differ. Sets of Ω must be in the same reading.
    remaining
        The protein's concentration in the perturbed cells, over that in the control. It is 0 or
        more, and not 1.
    conditions
        Which condition each side is, if it is a fit to several. By default it is the first.

    Returns
    -------
    xarray.Dataset
        `kappa` by `rate` and `form` ("linearised", as in the paper, or "exact"), and the
        `hypothesis` under which each rate changes. `factor` is exp(−κ), which multiplies the rate
        at concentration 0. `low` and `high` are κ's 95% interval, and NaN unless both Ω were
        fitted. Without Ω, `rate` holds the numbers' keys and the hypothesis is "direct", or
        "combination" for a product of numbers that both fits bound. `given` then has each side's
        value, and one that was not `fitted` counts as exact in the interval.

    Examples
    --------
    >>> from vesicula import formats, patterns
    >>> found = patterns.sensitivities(formats.load_model("control"), formats.load_model("cdk8"))
    >>> round(float(found["kappa"].sel(rate="free_to_plus", form="linearised")), 3)
    -0.405
    """
    if not (0 <= remaining < math.inf and remaining != 1):
        raise InputError(
            f"the remaining concentration must be 0 or more, and not 1; not {remaining}"
        )
    sides = [side_of(*pair) for pair in zip((control, perturbed), conditions, strict=True)]
    if (sides[0].model.scheme is None) != (sides[1].model.scheme is None):
        raise InputError(
            "the two are not the same scheme: one is the paper's model in its short form, and the "
            "other has [states]"
        )
    if any(side.is_poor for side in sides):
        warnings.warn(
            "these numbers come from a poor fit, so their κ are not the cell's", stacklevel=2
        )
    sides = without_shared(*sides)
    changes, about = (_by_omega if _are_sets_of_omega(sides) else _by_number)(sides)
    with np.errstate(divide="ignore"):
        kappas = np.stack([1 - changes, -np.log(changes)], axis=1) / (1 - remaining) + 0.0
    kappa, ends = kappas[..., 0], np.sort(kappas[..., 1:], axis=-1)
    result = new_result(sides[0].model, "sensitivities", ()).drop_vars("time")
    result = result.assign_coords(form=list(FORMS), side=_SIDES).assign(about.variables)
    return result.assign(
        kappa=data_variable("rate form", kappa, "sensitivity to the concentration"),
        low=data_variable("rate form", ends[..., 0], "from"),
        high=data_variable("rate form", ends[..., 1], "to"),
        factor=data_variable(
            "rate form", np.exp(-kappa.clip(-700)), "on the rate, at concentration 0"
        ),
    ).assign_attrs(remaining=remaining)


def _are_sets_of_omega(sides: Sequence[Side]) -> bool:
    if sides[0].model.scheme:
        return False
    fitted = {key for side in sides for key in side.fitted}
    if fitted & {f"reduced.{omega}" for omega in OMEGAS}:
        return True
    before, after = (side.model for side in sides)
    is_alike = numbers_of(before) == numbers_of(after)
    return not fitted and (before.reduced != after.reduced or is_alike)


def _by_omega(sides: Sequence[Side]) -> tuple[np.ndarray, xr.Dataset]:
    """Each rate's change with its interval, under the hypothesis in which it changes."""
    models = [side.model for side in sides]
    if len({model.reduced.reading for model in models}) > 1:
        raise InputError("the two sets of Ω are in different readings, and cannot be compared")
    rows, changes = [], []
    for omega, *pair in RATIOS:
        ratio = _omega_ratio(omega, sides)
        for rate, hypothesis, power in zip(pair, HYPOTHESES, (1, -1), strict=True):
            with np.errstate(divide="ignore"):
                changes.append(ratio**power)
            rows.append((rate, hypothesis, omega))
    without = {"reduced": dict.fromkeys(OMEGAS)}
    before, after = (numbers_of(model.with_settings(without)) for model in models)
    if others := [key for key, value in before.items() if after.get(key) != value]:
        warnings.warn(f"only the Ω are compared, though {listed(others)} differ too", stacklevel=3)
    rates, hypotheses, omegas = map(list, zip(*rows, strict=True))
    given = [[getattr(model.reduced, omega) or np.nan for omega in OMEGAS] for model in models]
    about = {
        "hypothesis": ("rate", hypotheses),
        "of_omega": ("rate", omegas),
        "given": data_variable("side omega", given, "the reduced rates"),
    }
    return np.array(changes), xr.Dataset(about, {"rate": rates, "omega": list(OMEGAS)})


def _omega_ratio(omega: str, sides: Sequence[Side]) -> np.ndarray:
    values, key = [getattr(side.model.reduced, omega) for side in sides], f"reduced.{omega}"
    if values == [None, None]:
        return np.array([1, np.nan, np.nan])
    if not all(values):
        raise InputError(f"both sets need {omega}, above 0; they have {values[0]} and {values[1]}")
    if not all(key in side.fitted for side in sides):
        return np.array([values[1] / values[0], np.nan, np.nan])
    return _ratio(sides, (key, key), values)


def _by_number(sides: Sequence[Side]) -> tuple[np.ndarray, xr.Dataset]:
    """The same for each number that differs or was fitted, and for the fits' common products."""
    control, perturbed = sides
    keys = matching_keys(control.model, perturbed.model)
    before, after = (numbers_of(side.model) for side in sides)
    given = {
        key: (before[key], after[other])
        for key, other in keys.items()
        if before[key] != after[other] or key in control.fitted or other in perturbed.fitted
    }
    if not given:
        raise InputError("no number of the scheme differs between the two, and none was fitted")
    hypotheses = [DIRECT] * len(given)
    for name, row in control.fitted.items():
        if name in perturbed.fitted and name not in keys and "[" not in name:
            given[name] = row[0], perturbed.fitted[name][0]
            hypotheses.append(COMBINATION)
    pairs = [(key, keys.get(key, key)) for key in given]
    changes = [_ratio(sides, pair, given[pair[0]]) for pair in pairs]
    fitted = [[pair[k] in side.fitted for pair in pairs] for k, side in enumerate(sides)]
    about = {
        "hypothesis": ("rate", hypotheses),
        "given": data_variable("side rate", np.array([*given.values()], float).T, "in its unit"),
        "fitted": data_variable("side rate", fitted, "whether a fit gave it an interval"),
    }
    return np.array(changes), xr.Dataset(about, {"rate": list(given)})


def _ratio(sides: Sequence[Side], keys: tuple[str, str], values: Sequence[float]) -> np.ndarray:
    """Perturbed over control, and its interval: from the two in quadrature, or from one fit."""
    rows = np.array(
        [
            (value, *side.fitted.get(key, [value] * 3)[1:])
            for side, key, value in zip(sides, keys, values, strict=True)
        ],
        float,
    )
    rows = np.exp(rows) if keys[0] == LOG_SIZE else rows  # its κ is that of the median size
    _check_proportion(keys[0], *rows[:, 0])
    ratio = rows[1, 0] / rows[0, 0]
    if not any(key in side.fitted for side, key in zip(sides, keys, strict=True)):
        return np.array([ratio, np.nan, np.nan])
    if keys[0] != LOG_SIZE and (row := ratio_in_one_fit(sides[0], sides[1], keys[0])) is not None:
        return np.array([ratio, *row[1:]])
    with np.errstate(divide="ignore"):
        spreads = np.abs(np.log(np.sort(np.abs(rows[:, 1:] / rows[:, :1]))))
    down, up = np.hypot(spreads[1], spreads[0, ::-1])
    return ratio * np.exp([0, -down, up])


def _check_proportion(key: str, before: float, after: float) -> None:
    change = f"{key} goes from {before:g} to {after:g}"
    if not (0 < abs(before) < math.inf and 0 < abs(after) < math.inf):
        raise InputError(
            f"{change}. A number that changes by the factor exp(κ (c − 1)) is never 0 or infinite; "
            "give the value that your data cannot tell from that"
        )
    if (before < 0) != (after < 0):
        raise InputError(
            f"{change}. A number that changes by the factor exp(κ (c − 1)) keeps its sign; write "
            "it as the difference of two [parameters]"
        )


def knocked_down(
    model: Model,
    *doses: tuple[xr.Dataset, float],
    hypothesis: str = "forward",
    form: str = "exact",
) -> Model:
    """Predict the model of a cell in which proteins are at other concentrations.

    Parameters
    ----------
    model
        The control.
    *doses
        For each protein, a pair: its result of `sensitivities`, and its concentration over the
        normal one. Several multiply their effects, which holds only for genes in different
        pathways.
    hypothesis
        Whether each Ω changes through its "forward" or its "backward" rate. Other numbers change
        under either.
    form
        Which κ to use: "exact", or the paper's "linearised".

    Returns
    -------
    Model
        The control with the changed numbers. The paper's has its rates in 1/s, and no Ω set.
    """
    if hypothesis not in HYPOTHESES or form not in FORMS:
        raise InputError(f"the hypothesis is one of {HYPOTHESES}, and the form one of {FORMS}")
    numbers, logs = numbers_of(model), dict[str, float]()
    spelling = {loosely_spelled(key): key for key in numbers}
    for found, concentration in doses:
        if not 0 <= concentration < math.inf:
            raise InputError(f"a concentration must be 0 or more, not {concentration}")
        for key, kappa in _kappas_by_key(found, hypothesis, form).items():
            if (own := spelling.get(loosely_spelled(key))) is None:
                raise InputError(f"these κ are of another scheme: the model has no number {key}")
            logs[own] = logs.get(own, 0.0) + kappa * (concentration - 1)
    changed = {
        key: numbers[key] + log if key == LOG_SIZE else numbers[key] * math.exp(min(log, 100))
        for key, log in logs.items()
    }
    try:
        return with_numbers(model, changed)
    except InputError as error:
        at = " and ".join(f"{concentration:g}" for _, concentration in doses)
        raise InputError(f"at the concentration {at}, {error}") from None


def _kappas_by_key(found: xr.Dataset, hypothesis: str, form: str) -> dict[str, float]:
    """Return the κ of the settings that change under a hypothesis, by their dotted keys."""
    own = found["kappa"].sel(form=form, rate=found["hypothesis"].isin([hypothesis, DIRECT]))
    prefix = "rates." * ("of_omega" in found)
    return dict(zip((prefix + k for k in own["rate"].values), own.values.tolist(), strict=True))


def changed_numbers(model: Model, genes: Sequence[xr.Dataset]) -> dict[str, float]:
    """Return a model's value of each number that has a κ, and of all the paper's rates."""
    changed = {loosely_spelled(key) for found in genes for key in found["rate"].values}
    return {
        key: value
        for key, value in numbers_of(model).items()
        if loosely_spelled(key) in changed or (key.startswith("rates.") and "_to_" in key)
    }
