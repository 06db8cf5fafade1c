"""The numbers of an N₄ study, as text and as CSV. Files of earlier releases have fewer."""

import math
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import xarray as xr

from ..base.names import printable
from ..formats.tables.csv_writer import write_csv
from ..model import model_of
from ..validation.n4.study import APART_BY_WAY
from ._text_table import TextTable, significant

WAY_NAMES = {"eq8": "eqs. 8 and 9", "master": "master equation", "pde": "PDE", "agents": "agents"}
ROWS = {
    "steady_n4": "steady N4",
    "steady_variance": "its variance",
    "relaxation": "relaxation time (s)",
    "two_state_leaving": "eq. 8's effective rate off the membrane (1/s)",
    "two_state_returning": "eq. 8's effective rate back to it (1/s)",
    "two_state_miss": "its greatest miss (vesicles)",
}
_CURVES = {"n4": "time", "distribution": "value", "autocorrelation": "lag"}
ByWay = dict[str, tuple[np.ndarray, np.ndarray]]


def cases_of(study: xr.Dataset) -> dict[str, xr.Dataset]:
    """Split the paper's model by recycling rule, with its own rule first. A scheme is one case."""
    if "rule" not in study.dims:
        return {"": study}
    model = model_of(study)
    if "steady_n4" not in study:
        counts = model.vesicles.count * study[["steady_share", "steady_share_error"]]
        study = study.assign(
            steady_n4=counts.steady_share, steady_n4_error=counts.steady_share_error
        )
    rules = sorted(study["rule"].values.tolist(), key=lambda rule: rule != model.rates.recycling)
    return {rule: study.sel(rule=rule) for rule in rules}


def by_way(case: xr.Dataset, name: str) -> ByWay:
    """Return a figure's values and errors, for each way that gives it."""
    if name in APART_BY_WAY:
        labels = dict(zip(("pde", "agents"), APART_BY_WAY[name][2:], strict=True))
        sides = {way: (case, label) for way, label in labels.items()}
    else:
        # The agents' greatest miss is mostly their own noise, which its error does not show.
        ways = ["pde"] if name == "two_state_miss" else case["way"].values.tolist()
        sides = {way: (case.sel(way=way), name) for way in ways}
    return {
        way: (own[label].values, np.asarray(own.get(f"{label}_error", math.nan * own[label])))
        for way, (own, label) in sides.items()
        if label in own and own[label].notnull().any()
    }


def _ways(study: xr.Dataset) -> list[str]:
    return [way for way in study["way"].values if way != "agents" or study.attrs["replicates"]]


def _cell(value: float, error: float) -> str:
    """A closed form has no error."""
    if error == 0 and math.isfinite(value):
        return f"{round(value, 12):z.5g}"
    return significant(value, error)


def _table(corner: str, rows: dict[str, ByWay], ways: list[str]) -> TextTable:
    cells = [
        [title, *(_cell(*map(float, own[way])) if way in own else "–" for way in ways)]
        for title, own in rows.items()
        if own
    ]
    return TextTable([corner, *(WAY_NAMES[way] for way in ways)], cells)


def figures_table(case: xr.Dataset) -> TextTable:
    """Tabulate one case's single figures, by way."""
    return _table("", {title: by_way(case, name) for name, title in ROWS.items()}, _ways(case))


def by_rule_table(study: xr.Dataset, name: str, scale: float = 1) -> TextTable:
    """Tabulate one figure of the paper's model, by recycling rule and way."""
    scaled = scale * study[[name, f"{name}_error"]]
    rows = {rule: by_way(scaled.sel(rule=rule), name) for rule in study["rule"].values}
    return _table("recycling", rows, _ways(study))


def slopes_of(study: xr.Dataset, limit: int | None = None) -> dict[str, ByWay]:
    """Return the sensitivities by rate, with the rates that matter most first."""
    if "pde" not in (ways := by_way(study, "sensitivity")):
        return {}
    return {
        str(study["rate"].values[k]): {way: (own[0][k], own[1][k]) for way, own in ways.items()}
        for k in np.argsort(-np.abs(ways["pde"][0]), kind="stable")[:limit]
    }


def sensitivity_table(study: xr.Dataset, limit: int | None = None) -> TextTable:
    """Tabulate d ln N₄ / d ln k."""
    rows = {printable(name): own for name, own in slopes_of(study, limit).items()}
    return _table("d ln N4 / d ln of", rows, [*by_way(study, "sensitivity")])


def initial_count_table(study: xr.Dataset) -> TextTable:
    """Tabulate the initial count needed for the wanted internal one, from eq. 9 to fusion."""
    rule, own = next(iter(cases_of(study).items()))
    end = f"at {model_of(study).run.times[-1]:g} s"
    steps = {
        "eq. 9": (own.sel(way="eq8"), "initial_needed"),
        f"the steady state under '{rule}'": (own.sel(way="pde"), "initial_needed"),
        f"{end}, without fusion": (own.sel(fusion="off"), "initial_at_end"),
        f"{end}, with fusion": (own.sel(fusion="on"), "initial_at_end"),
    }
    rows = [[k, _cell(float(s[name]), float(s[f"{name}_error"]))] for k, (s, name) in steps.items()]
    header = [f"for {study.attrs['internal']:g} internal vesicles", "N(0)"]
    return TextTable(header, rows[: 4 if study.attrs["replicates"] else 2])


def scan_rows(scan: xr.Dataset) -> tuple[list[str], list[tuple]]:
    """Return a scan's columns, with its settings first, and a row for each point."""
    names = (
        ["n4", "n4_error", "reason"] if "n4" in scan else ["eq9", "share", "share_error", "method"]
    )
    points = scan[names].to_dataframe(scan[names[0]].dims).reset_index()
    return [*points.columns], [*points.itertuples(index=False, name=None)]


def write_numbers(study: xr.Dataset, scans: dict[str, xr.Dataset], folder: Path) -> None:
    """Write n4_table.csv, n4_curves.csv and a file for each scan, with every error."""
    cases, ways = cases_of(study), _ways(study)

    def row(rule: str, labels: list, own: ByWay, at: int | tuple = ()) -> list:
        pairs = (own.get(way) for way in ways)
        numbers = (float(pair[k][at]) if pair else "" for pair in pairs for k in (0, 1))
        return [rule] * bool(rule) + [*labels, *numbers]

    def figures() -> Iterator[list]:
        for rule, case in cases.items():
            yield from (row(rule, [k, title], by_way(case, k)) for k, title in ROWS.items())
        for name, own in slopes_of(study).items():
            yield row(next(iter(cases)), ["sensitivity", name], own)

    def curves() -> Iterator[list]:
        for rule, case in cases.items():
            for name, dim in _CURVES.items():
                own, axis = by_way(case, name), {"value": "n4"}.get(dim, f"{dim}_s")
                for k, at in enumerate(case[dim].values.tolist() if own else ()):
                    yield row(rule, [name, axis, at], own, k)

    first, last = ["rule"] * (len(cases) > 1), [w + end for w in ways for end in ("", "_error")]
    write_csv(folder / "n4_table.csv", [*first, "figure", "meaning", *last], figures())
    write_csv(folder / "n4_curves.csv", [*first, "curve", "against", "at", *last], curves())
    for name, scan in scans.items():
        write_csv(folder / f"{name}.csv", *scan_rows(scan))
