"""A comparison as JSON."""

import json
import math
from pathlib import Path
from typing import Any

import xarray as xr

from ..coupling.verdict.findings import verdict_of

_BUDGET = ("difference", "sampling", "discretisation")
_CLOSURE = ("closure", "closure_error", "crowded_closure", "crowded_closure_error")
_MOMENTS = ("mu", "sigma", "internal_mu", "internal_sigma")
_SIDES = ("agents", "agents_error", "pde", "pde_error")
_ROW = {
    "agents": "agent_count",
    "agents_error": "agent_count_error",
    "pde": "pde_count",
    "pde_error": "pde_count_error",
    "residual": "count_residual",
} | {name: f"state_{name}" for name in _BUDGET}


def write_comparison(comparison: xr.Dataset, path: Path) -> None:
    """Write a comparison's verdict, error budget and counts as a JSON file."""
    attrs, found = comparison.attrs, verdict_of(comparison)
    frames = [comparison.isel(time=k) for k in range(comparison.sizes["time"])]
    deciding = comparison.sel(time=found.deciding_time)
    settings = json.loads(attrs["settings"])
    document = {
        "format_version": attrs["format_version"],
        "verdict": found.verdict,
        "explanation": found.explanation,
        "p_value": found.p_value,
        "compared": attrs["compared"],
        "findings": found.findings(),
        **settings["comparison"],
        "budget": _budget(deciding),
        "budget_by_time": [_budget(frame) for frame in frames],
        "rows": [
            {"time": float(frame["time"]), "state": state}
            | {key: float(frame[name].values[k]) for key, name in _ROW.items()}
            for frame in frames
            for k, state in enumerate(comparison["state"].values.tolist())
        ],
        **({"n4": [_membrane(frame) for frame in frames]} if "eq8_n4" in comparison else {}),
        **({"table": _table(comparison)} if "table" in attrs else {}),
        **({"sizes": [_sizes(frame) for frame in frames]} if "pde_mu" in comparison else {}),
        **_interactions(comparison, frames),
        "tests": [
            {"time": float(frame["time"]), "test": name, "p_value": p}
            for frame in frames
            for name, p in zip(frame["test"].values.tolist(), frame["p_value"].values, strict=True)
        ],
        "undershoot": attrs["undershoot"],
        "shortfall": attrs.get("shortfall"),
        "differences": found.differences,
        "settings": {"agents": settings, "continuum": json.loads(attrs["continuum_settings"])},
        "versions": json.loads(attrs["versions"]),
    }
    text = json.dumps(_strict(document), indent=1, ensure_ascii=False, allow_nan=False)
    path.write_text(text + "\n", encoding="utf-8")


def _table(comparison: xr.Dataset) -> dict[str, Any]:
    placed = zip(comparison["place"].values, comparison["placed"].values, strict=True)
    return {"file": comparison.attrs["table"], "notes": comparison.attrs["notes"], **dict(placed)}


def _budget(frame: xr.Dataset) -> dict[str, float]:
    names = ("time", *_BUDGET, *_CLOSURE)
    return {name: float(frame[name]) for name in names if name in frame}


def _sizes(frame: xr.Dataset) -> dict[str, Any]:
    def sides(name: str, values: xr.Dataset) -> dict[str, Any]:
        return {key: values[_ROW[key].replace("count", name)].values.tolist() for key in _SIDES}

    return {
        "time": float(frame["time"]),
        "number": sides("count", frame.sel(state="total")),
        **{name: sides(name, frame) for name in _MOMENTS if f"pde_{name}" in frame},
        "mass": {
            state: sides("mass", frame.sel(state=state)) for state in frame["state"].values.tolist()
        },
        "distribution": {"size": frame["size_class"].values.tolist()} | sides("size_count", frame),
    }


def _interactions(comparison: xr.Dataset, frames: list[xr.Dataset]) -> dict[str, Any]:
    found: dict[str, Any] = {}
    if "agent_field_mean" in comparison:
        names = {key: _ROW[key].replace("count", "field_mean") for key in _SIDES}
        found["fields"] = [
            {"time": float(frame["time"]), "field": field}
            | {key: float(frame[name].values[k]) for key, name in names.items()}
            for frame in frames
            for k, field in enumerate(comparison["field"].values.tolist())
        ]
    if "pair_correlation" in comparison:
        found["pair_correlation"] = [
            {
                "time": float(frame["time"]),
                "pair": pair,
                "separation": comparison["separation"].values.tolist(),
                "agents": frame["pair_correlation"].values[k].tolist(),
                "agents_error": frame["pair_correlation_error"].values[k].tolist(),
            }
            for frame in frames
            for k, pair in enumerate(comparison["pair"].values.tolist())
        ]
    return found


def _membrane(frame: xr.Dataset) -> dict[str, float]:
    bound = frame.sel(state="membrane")
    names = {key: _ROW[key] for key in _SIDES}
    return {
        key: float(bound[name]) for key, name in {"time": "time", **names, "eq8": "eq8_n4"}.items()
    }


def _strict(value: Any) -> Any:
    """JSON has no NaN or infinity: they become null and "inf"."""
    if isinstance(value, dict):
        return {key: _strict(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_strict(item) for item in value]
    if isinstance(value, float) and not math.isfinite(value):
        return None if math.isnan(value) else str(value)
    return value.item() if hasattr(value, "item") else value
