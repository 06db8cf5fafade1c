"""Changes to a model that must have an effect, as at the points of a scan."""

from collections.abc import Mapping
from typing import Any

from ..base.errors import InputError
from ._model import Model
from .keys import by_section
from .settings import RATIOS


def idle_rates(model: Model, changes: Mapping[str, Any]) -> list[str]:
    """Name, in a sentence each, the changed rates that a reduced rate then overrides."""
    changed, reduced = by_section(changes).get("rates", {}), model.reduced
    return [
        f"rates.{rate} has no effect, since reduced.{omega} sets it in the {reduced.reading} "
        "reading"
        for omega, forward, backward in RATIOS
        for rate in {"forward": [forward], "backward": [backward]}.get(reduced.reading, [])
        if rate in changed and getattr(reduced, omega) is not None
    ]


def scan_point(model: Model, changes: Mapping[str, Any]) -> Model:
    """Apply the changes for one point of a scan, and refuse a rate that would have no effect."""
    point = model.with_settings(changes)
    if idle := idle_rates(point, changes):
        raise InputError(f"{idle[0]}; vary that instead")
    return point
