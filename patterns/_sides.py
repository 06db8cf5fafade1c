"""The two sides of a knock-down: their numbers, and the intervals that fits give for them."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from ..base.errors import InputError
from ..base.names import listed
from ..model import Model, model_of
from ..model.keys import flattened, loosely_spelled
from ..model.kinetics import simulated_settings
from ..model.settings import OMEGAS

COUNT, LOG_SIZE = "vesicles.count", "vesicles.size_mu"
_MEDIAN = f"exp({LOG_SIZE})"  # a likelihood fits this in its place
_KEYS = {name: f"reduced.{name}" for name in OMEGAS} | {"count": COUNT}
# Each cell has its own outline and images, and how it is solved is no part of the biology.
_NOT_COMPARED = ("cell.", "maps.", "run.", "mesh.", "solver.", "comparison.", "reduced.")
_OF_AN_IMAGE = (".image", ".pixel_size", ".origin", ".smooth")
_POOR = 0.01


class Side(NamedTuple):
    """A model, and each row of its fit as estimate, low and high. Settings go by their keys."""

    model: Model
    fitted: dict[str, np.ndarray]
    is_poor: bool = False
    condition: str | None = None
    differ: tuple[str, ...] = ()  # the keys that have a value for each condition


def side_of(given: Model | xr.Dataset, condition: str | None = None) -> Side:
    """Read a model or a result. Of a fit to several conditions it is the first, unless named."""
    model = given if isinstance(given, Model) else model_of(given)
    if isinstance(given, Model) or given.attrs["kind"] not in ("fit", "n4_fit"):
        return _in_condition(Side(model, {}), condition)
    if "equation" in given.dims:
        return _in_condition(_exchange_side(model, given), condition)
    rows = dict(zip(given["parameter"].values.tolist(), _rows(given), strict=True))
    for label in [label for label in rows if label.startswith(_MEDIAN) and "/" not in label]:
        with np.errstate(divide="ignore"):
            rows[LOG_SIZE + label.removeprefix(_MEDIAN)] = np.log(rows.pop(label))
    return _in_condition(Side(model, rows, given.attrs.get("quality") == "poor"), condition)


def _rows(fit: xr.Dataset) -> np.ndarray:
    return np.column_stack([fit[name].values for name in ("estimate", "low", "high")])


def _exchange_side(model: Model, fit: xr.Dataset) -> Side:
    """The fit of the paper's two rates to N₄ keeps the model that it was given."""
    if "master" not in fit["equation"]:
        raise InputError(
            "eq. 8's rates are not the model's; for a knock-down under 'contact', fit N₄ with "
            "--free rates.membrane_to_free,rates.free_to_membrane"
        )
    fit = fit.sel(equation="master")
    rows = {f"rates.{rate}": row for rate, row in zip(fit["rate"].values, _rows(fit), strict=True)}
    changes = {key: row[0] for key, row in rows.items()} | {"reduced.omega_5": None}
    return Side(model.with_settings(changes), rows, bool(fit["p_value"] < _POOR))


def _in_condition(side: Side, wanted: str | None) -> Side:
    names = [*flattened(side.model.settings()), *_KEYS]
    own = {
        (name, label[len(name) + 1 : -1]): row
        for label, row in side.fitted.items()
        for name in names
        if label.startswith(f"{name}[") and label.endswith("]") and f"]/{name}[" not in label
    }
    conditions = list(dict.fromkeys(condition for _, condition in own))
    if wanted is not None and wanted not in conditions:
        known = f"it has {listed(conditions)}" if conditions else "only a fit with --differ has any"
        raise InputError(f"there is no condition {wanted!r:.60} on this side; {known}")
    condition = wanted or next(iter(conditions), None)
    rows = {name: row for (name, its), row in own.items() if its == condition}
    values = {_KEYS.get(name, name): float(row[0]) for name, row in rows.items()}
    model = side.model.with_settings({k: round(v) if k == COUNT else v for k, v in values.items()})
    fitted = {_KEYS.get(name, name): row for name, row in (side.fitted | rows).items()}
    return Side(model, fitted, side.is_poor, condition, tuple(values))


def _are_of_one_fit(control: Side, perturbed: Side) -> bool:
    """Whether they are two conditions of it."""
    by_condition = [
        {label: row.tolist() for label, row in side.fitted.items() if label.endswith("]")}
        for side in (control, perturbed)
    ]
    return control.condition != perturbed.condition and by_condition[0] == by_condition[1]


def without_shared(control: Side, perturbed: Side) -> list[Side]:
    """Drop the rows that one fit took to be the same in both conditions: they say nothing of κ."""
    if not _are_of_one_fit(control, perturbed):
        return [control, perturbed]
    kept = [k for k in control.fitted if k.endswith("]") or k in control.differ]
    return [
        side._replace(fitted={k: side.fitted[k] for k in kept}) for side in (control, perturbed)
    ]


def ratio_in_one_fit(control: Side, perturbed: Side, key: str) -> np.ndarray | None:
    """Return perturbed over control with its interval, if a fit of both conditions has that row."""
    if not _are_of_one_fit(control, perturbed):
        return None
    name = next((short for short, own in _KEYS.items() if own == key), key)
    before, after = (f"{name}[{side.condition}]" for side in (control, perturbed))
    if (row := control.fitted.get(f"{after}/{before}")) is not None:
        return row
    if (row := control.fitted.get(f"{before}/{after}")) is not None:
        with np.errstate(divide="ignore"):
            return 1 / row[[0, 2, 1]]
    return None


def _compared_settings(model: Model) -> dict[str, Any]:
    """By dotted key. The parts of a list are KEY[0], KEY[1] and so on."""
    found: dict[str, Any] = {}
    for key, value in flattened(simulated_settings(model)).items():
        is_of_an_image = key.startswith("filaments.") and key.endswith(_OF_AN_IMAGE)
        if not (key.startswith(_NOT_COMPARED) or key == "fusion.closure" or is_of_an_image):
            is_list = isinstance(value, list | tuple)
            found |= {f"{key}[{k}]": v for k, v in enumerate(value)} if is_list else {key: value}
    return found


def numbers_of(model: Model) -> dict[str, float]:
    """Return the numbers that a protein may change. The paper's rates are those after any Ω."""
    settings = _compared_settings(model).items()
    return {key: value for key, value in settings if isinstance(value, float) or key == COUNT}


def with_numbers(model: Model, numbers: Mapping[str, float]) -> Model:
    """Return the model with some of those numbers changed. The paper's then has no Ω."""
    settings = flattened(simulated_settings(model))
    changes: dict[str, Any] = {"parameters": {}}
    if model.scheme is None:
        changes |= {key: value for key, value in settings.items() if key.startswith("rates.")}
        changes["reduced"] = dict.fromkeys(OMEGAS)
    for key, value in numbers.items():
        if key.startswith("parameters."):  # in a table, since no formula need use it
            changes["parameters"][key.partition(".")[2]] = value
        elif key in settings:
            changes[key] = round(value) if key == COUNT else value
        else:
            whole, _, place = key[:-1].rpartition("[")
            changes.setdefault(whole, list(settings[whole]))[int(place)] = value
    return model.with_settings(changes)


def matching_keys(control: Model, perturbed: Model) -> dict[str, str]:
    """Return the perturbed model's spelling of each number's key, if both are of one scheme."""
    before, after = map(_compared_settings, (control, perturbed))
    first, second = ({loosely_spelled(key): key for key in own} for own in (before, after))
    for name, own, other in (("control", first, second), ("perturbed model", second, first)):
        if only := [key for loose, key in own.items() if loose not in other]:
            raise InputError(f"the two are not the same scheme: only the {name} has {only[0]}")
    keys, numbers = {key: second[loose] for loose, key in first.items()}, numbers_of(control)
    both = numbers.keys() & {key for key in keys if isinstance(after[keys[key]], float | int)}
    for key in (key for key in keys if key not in both):
        one, other = before[key], after[keys[key]]
        if _spelling(one, control) != _spelling(other, perturbed):
            is_formula = any({*str(value)} & {*"*/+()"} for value in (one, other))
            raise InputError(
                f"the two are not the same scheme: {key} is {one!r:.60} in the control, and "
                f"{other!r:.60} in the perturbed model"
                + ". Name the number that differs in [parameters], and keep the formula the same"
                * is_formula
            )
    return {key: keys[key] for key in numbers}


def _spelling(value: Any, model: Model) -> str:
    """Spaces never matter, and letter case only where it tells parameters apart."""
    text = "".join(str(value).split())
    has_twins = len({name.casefold() for name in model.parameters}) < len(model.parameters)
    return text if has_twins else text.casefold()
