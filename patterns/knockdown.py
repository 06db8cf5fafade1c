"""From a control and a perturbed set of Ω to rates at any concentration (sections 5.2 and 6.3)."""

import math
import warnings
from collections.abc import Sequence

import numpy as np
import xarray as xr

from ..base.errors import InputError
from ..base.variables import data_variable
from ..model import Model, model_of
from ..model.results import new_result
from ..model.scheme.short_form import require_short_form
from ..model.settings import OMEGAS, RATIOS

FORMS = ("linearised", "exact")
# Each hypothesis puts the whole change of an Ω on one of its two rates.
HYPOTHESES = ("forward", "backward")


def sensitivities(
    control: Model | xr.Dataset, perturbed: Model | xr.Dataset, *, remaining: float = 0.0
) -> xr.Dataset:
    """Work out each rate's sensitivity κ to a protein, from control and perturbed Ω.

    A rate is ω = ω_control · exp(κ (c − 1)) at the concentration c, over the normal one. Each Ω is
    a ratio of two rates, and a hypothesis puts its whole change on the forward or the backward one.

    Parameters
    ----------
    control, perturbed
        Two models, or results of `fit`, in the same reading of Ω.
    remaining
        The protein's concentration in the perturbed cells, over that in the control. It is 0 or
        more, and not 1.

    Returns
    -------
    xarray.Dataset
        `kappa` by `rate` and `form` ("linearised", as in the paper, or "exact"), and the
        `hypothesis` under which each rate changes. `factor` is exp(−κ), which multiplies the rate
        at concentration 0. `low` and `high` are κ's 95% interval, and NaN unless both Ω were
        fitted.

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
    models = [side if isinstance(side, Model) else model_of(side) for side in (control, perturbed)]
    for model in models:
        require_short_form(model, "a knock-down")
    if len({model.reduced.reading for model in models}) > 1:
        raise InputError("the two sets of Ω are in different readings, and cannot be compared")
    if any(
        not isinstance(s, Model) and s.attrs.get("quality") == "poor" for s in (control, perturbed)
    ):
        warnings.warn("these Ω come from a poor fit, so their κ are not the cell's", stacklevel=2)
    rows, kappas = [], []
    for omega, *pair in RATIOS:
        ratio = _ratio(omega, models, (control, perturbed))
        for rate, hypothesis, power in zip(pair, HYPOTHESES, (1, -1), strict=True):
            with np.errstate(divide="ignore"):
                change = ratio**power  # of this rate
                kappas.append(np.array([1 - change, -np.log(change)]) / (1 - remaining) + 0.0)
            rows.append((rate, hypothesis, omega))
    rates, hypotheses, omegas = map(list, zip(*rows, strict=True))
    kappa, ends = np.array(kappas)[..., 0], np.sort(np.array(kappas)[..., 1:], axis=-1)
    given = [[getattr(model.reduced, omega) or np.nan for omega in OMEGAS] for model in models]
    result = new_result(models[0], "sensitivities", ()).drop_vars("time")
    result = result.assign_coords(
        rate=rates, form=list(FORMS), omega=list(OMEGAS), side=["control", "perturbed"]
    )
    return result.assign(
        kappa=data_variable("rate form", kappa, "sensitivity to the concentration"),
        low=data_variable("rate form", ends[..., 0], "from"),
        high=data_variable("rate form", ends[..., 1], "to"),
        factor=data_variable(
            "rate form", np.exp(-kappa.clip(-700)), "on the rate, at concentration 0"
        ),
        hypothesis=("rate", hypotheses),
        of_omega=("rate", omegas),
        given=data_variable("side omega", given, "the reduced rates"),
    ).assign_attrs(remaining=remaining)


def _ratio(omega: str, models: list[Model], sides: Sequence[Model | xr.Dataset]) -> np.ndarray:
    """Perturbed over control, and its interval from the two in quadrature."""
    values = [getattr(model.reduced, omega) for model in models]
    if values == [None, None]:
        return np.array([1, np.nan, np.nan])
    if not all(values):
        raise InputError(f"both sets need {omega}, above 0; they have {values[0]} and {values[1]}")
    spreads = np.full((2, 2), np.nan)
    for k, side in enumerate(sides):
        if (
            not isinstance(side, Model)
            and side.attrs["kind"] == "fit"
            and omega in side["parameter"]
        ):
            ends = np.array([side[end].sel(parameter=omega) for end in ("low", "high")])
            with np.errstate(divide="ignore"):
                spreads[k] = np.abs(np.log(ends / values[k]))
    down, up = np.sqrt(spreads[1] ** 2 + spreads[0, ::-1] ** 2)
    return values[1] / values[0] * np.exp([0, -down, up])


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
        Whether each Ω changes through its "forward" or its "backward" rate.
    form
        Which κ to use: "exact", or the paper's "linearised".

    Returns
    -------
    Model
        The control with the changed rates, in 1/s, and with no Ω set.
    """
    require_short_form(model, "a knock-down")
    if hypothesis not in HYPOTHESES or form not in FORMS:
        raise InputError(f"the hypothesis is one of {HYPOTHESES}, and the form one of {FORMS}")
    rates = model.effective_rates.as_dict()
    for found, concentration in doses:
        if not 0 <= concentration < math.inf:
            raise InputError(f"a concentration must be 0 or more, not {concentration}")
        kappas = found["kappa"].sel(form=form, rate=found["hypothesis"] == hypothesis)
        for rate, kappa in zip(kappas["rate"].values, kappas.values, strict=True):
            rates[rate] *= math.exp(min(kappa * (concentration - 1), 100))
    return model.with_settings({"rates": rates, "reduced": dict.fromkeys(OMEGAS)})
