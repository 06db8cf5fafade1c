"""From what each study returns to its tables in docs/figures.md, by the study's name."""

import json

import numpy as np
from closures import BEYOND, GRID
from n4_rates import n4_rates_table as n4_rates  # noqa: F401
from n4_study import table as n4_study  # noqa: F401

from vesicula.base.rounding import to_digits


def _pairs(rows: dict[str, object], subject: str = "what") -> list:
    return [[(subject, "measured"), *rows.items()]]


def _with_error(result, name: str, style: str, scale: float = 1.0) -> str:
    value, error = (scale * result[key].item() for key in (name, f"{name}_error"))
    return "–" if np.isnan(value) else f"{value:{style}} ± {error:{style}}"


def _with_interval(*figures) -> str:
    estimate, low, high = (f"{to_digits(own, 2):g}".replace("inf", "∞") for own in figures)
    return f"{estimate} ({low} to {high})"


def timings(rows):
    return [[("work", "measured"), *rows]]


def validate(study):
    def check(name: str, k: int, style: str, with_error: bool = False) -> str:
        own = study[name].checks[k]
        return f"{own.measured:{style}}" + f" ± {own.error:{style}}" * with_error

    curves = study["Closure error"].plot.curves
    wrong, verdicts = study["Wrong models"].checks, "Verdicts on awkward models"
    overview = _pairs(
        {
            "Studies that pass": f"{sum(own.passed for own in study.values())} of {len(study)}",
            "Order of the PDE in space": check("PDE in space", 0, ".2f"),
            "Order of the PDE in time": check("PDE in time", 0, ".2f"),
            "Order of the fixed-step engine": check("Fixed-step engine", 0, ".2f", True),
            "Variance that it lacks at the paper's 0.02 s": check("Fixed-step engine", 1, ".2%"),
            "Power of N at which agents approach the PDE": check(
                "Agents toward the PDE", 0, ".2f", True
            ),
            "The mean field's gap with fast fusion, of N(0), at 350, 3,500 and 35,000 vesicles": (
                ", ".join(f"{gap:.1%}" for gap in curves[0].y)
            ),
            "The discretisation error there": f"{curves[2].y[0]:.1%}",
            "The gap's slopes": " and ".join(
                check("Closure error", k, ".2f", True) for k in (0, 1)
            ),
            "False alarms at a level of 0.05, in 1,000 seeds": check(
                "False alarms", 0, ".1%", True
            ),
            "Wrong models that are caught": f"{sum(own.passed for own in wrong)} of {len(wrong)}",
            "Vesicles that escape in 200 random schemes": check("Random schemes", 0, ".0f"),
            "The PDE's totals there balance to": check("Random schemes", 1, ".0e"),
            "Alarms there at a level of 0.05": check("Random schemes", 2, ".1%"),
            "Of 10 more in the round and the branched cell, `agree`": check(verdicts, 1, ".0%"),
            "And `disagree`": check(verdicts, 0, ".0%"),
        }
    )
    return [
        *overview,
        *_error_bars(study["Error bars of awkward models"]),
        *_error_bars_that_may_be_wide(
            study["Error bars with formulas"], "200 models whose formulas jump or peak"
        ),
        *_formula_alarms(study["Random formulas"]),
    ]


def _error_bars(study):
    covered, largest, ratio = (check.measured for check in study.checks)
    return _pairs(
        {
            "Models in which every stated error covers": f"{covered:.1%}",
            "The largest true error, of N(0)": f"{largest:.2%}",
            "Stated over true error, at the median": f"{ratio:.1f}",
        },
        "200 awkward models, at the default settings",
    )


def _error_bars_that_may_be_wide(study, subject="what"):
    covered, largest, ratio = (check.measured for check in study.checks)
    true, stated = study.plot.curves[-1].x, study.plot.curves[-1].y
    worst, beyond = true.argmax(), (true > study.checks[1].tolerance).sum()
    return _pairs(
        {
            "Models in which every stated error covers": f"{covered:.1%}",
            "Stated over true error, at the median": f"{ratio:.1f}",
            "The largest true error that is stated as within 0.5%, of N(0)": f"{largest:.2%}",
            "Totals that are off by more than 0.5%": f"{beyond}",
            "The worst of them, and its stated error": f"{true[worst]:.1%}, {stated[worst]:.1%}",
        },
        subject,
    )


def _formula_alarms(study):
    escaped, imbalance, alarms = study.checks
    return _pairs(
        {
            "Vesicles that escape": f"{escaped.measured:.0f}",
            "The PDE's totals balance to": f"{imbalance.measured:.0e}",
            "Alarms at a level of 0.05": f"{alarms.measured:.1%} ± {alarms.error:.1%}",
        },
        "90 random schemes with formulas, in three cells",
    )


def annulus(gap, lost):
    return _pairs({"Total variation": f"{gap:.3%}", "Share of vesicles lost": f"{lost:.0e}"})


def fusion(**engines):
    rows = [
        (name.replace("_", "-"), f"{own['left']:.1f} ± {own['error']:.1f}", f"{own['offset']:.1f}")
        for name, own in engines.items()
    ]
    return [[("engine", "left of 350", "the worst of 12 figures, in standard errors"), *rows]]


def mesh(**meshes):
    rows = [
        (name, f"{own['elements']:,}", f"{own['gap']:.2%}", f"{own['sampling']:.2%}")
        for name, own in meshes.items()
    ]
    return [[("mesh", "elements", "total variation", "from sampling alone"), *rows]]


def cells(verdicts, sampling, discretisation):
    return _pairs(
        {
            "`agree`": f"{verdicts.count('agree')} of {len(verdicts)}",
            "Sampling": f"{min(sampling):.1%} to {max(sampling):.1%}",
            "Discretisation": f"{min(discretisation):.2%} to {max(discretisation):.2%}",
        }
    )


def power(verdicts):
    return _pairs({"`disagree`": f"{verdicts.count('disagree')} of {len(verdicts)}"})


def detection(percent):
    rows = zip(("3,500", "35,000", "350,000"), (f"{own}%" for own in percent), strict=True)
    return [[("agents", "excess"), *rows]]


def alarms(p, offsets):
    error = np.std(p < 0.05) / len(p) ** 0.5
    return _pairs(
        {
            f"Of {len(p):,}, alarms at a level of 0.05": f"{np.mean(p < 0.05):.1%} ± {error:.1%}",
            "Alarms at the default level of 0.001": np.sum(p < 0.001),
            "The counts' scatter, in their stated errors": f"{np.mean(offsets**2) ** 0.5:.2f}",
        }
    )


def awkward_cells(verdicts, seconds, short, p, later, covers):
    def tally(found: np.ndarray, *names: str) -> str:
        return f"{', '.join(str(np.sum(found == name)) for name in names)} of {found.size}"

    failed = p < 0.001
    return _pairs(
        {
            "`agree`, `inconclusive`, `disagree`": tally(
                verdicts, "agree", "inconclusive", "disagree"
            ),
            "Time, at the median and at most": f"{np.median(seconds):.0f} s, {max(seconds):.0f} s",
            "Reach the limit on work": short.sum(),
            "More ensembles: `inconclusive`, `disagree`": tally(later, "inconclusive", "disagree"),
            "Fail a test before refining": f"{failed.sum()}, in {failed.any(axis=1).sum()} models",
            "All error bars reach to 4 standard errors from those agents": f"{covers.sum()} models",
        }
    )


def closure(study):
    return []


def grid(row, sampling, discretisation, **_):
    header = "cell", "wall", "Ω", "reading", "affinity", "radius", "left at 900 s"
    errors = {"Sampling": sampling, "The pair closure's discretisation": abs(discretisation)}
    return [
        [
            (*header, "mean field", "pair closure"),
            *((*a, *b) for a, b in zip(GRID, row, strict=True)),
        ],
        [
            ("largest error", "number", "μ"),
            *(
                (k, f"{own[:, 0].max():.2f}%", f"{own[:, 1].max():.3f}")
                for k, own in errors.items()
            ),
        ],
    ]


def beyond(row, **_):
    rows = [(name, *own) for name, own in zip(BEYOND, row, strict=True)]
    return [[("setting", "left at 900 s", "pair closure"), *rows]]


def pair_range(warned, fused, gap, beyond):
    header = "schemes", "number", "median gap", "largest gap", "largest beyond the error bars"
    sets = {
        "No warning": ~warned,
        "No warning, and over a fifth of the vesicles fuse": ~warned & (fused > 0.2),
        "A warning": warned,
    }
    rows = [
        (
            name,
            own.sum(),
            *(f"{x:.1%}" for x in (np.median(gap[own]), gap[own].max(), beyond[own].max())),
        )
        for name, own in sets.items()
    ]
    return [[header, *rows]]


def references(**gaps):
    return [[("scheme", "total variation"), *((name, f"{gap:.2%}") for name, gap in gaps.items())]]


def engines(**found):
    header = (
        "model",
        "elements",
        "totals differ by (vesicles)",
        "stated error",
        "patterns differ by",
    )
    rows = [
        (
            name,
            f"{own['elements']:,}",
            *(f"{own['totals']:.0e}", f"{own['stated']:.2f}", f"{own['pattern']:.0e}"),
            "{:.1f} and {:.0f}".format(*own["seconds"]),
        )
        for name, own in found.items()
    ]
    return [[(*header, "s, by `fast` and by `fipy`"), *rows]]


def schemes(checks):
    escapes, balance, share = (check.measured for check in checks[:3])
    rows = f"{escapes:.0f}", f"{balance:.0e}", f"{24 * share:.0f} of 24"
    return [[("escapes", "the totals balance to", "alarms at 0.05"), rows]]


def formula_references(**found):
    header = "model", "agents (sampling alone)", "PDE (the reference's sampling)", "verdict"
    rows = [
        (
            name,
            *(f"{own[side]:.2%} ({own[f'{side}_sampling']:.2%})" for side in ("agents", "pde")),
            *(f"`{verdict}`" for verdict in own["verdicts"]),
        )
        for name, own in found.items()
    ]
    return [[(*header, "with binding 10% off"), *rows]]


def formula_bias(**cases):
    rows = [
        (name.replace("_", " "), f"{count:,}", f"{100 * bias:+.2f} ± {100 * error:.2f}%")
        for name, (count, bias, error) in cases.items()
    ]
    return [[("case", "vesicles", "bias"), *rows]]


interacting_error_bars = _error_bars_that_may_be_wide


def crowd_gap(rows):
    shown = [
        (n, f"{100 * gap:.2f} ± {100 * error:.2f}%", f"`{word}`") for n, gap, error, word in rows
    ]
    return [[("vesicles", "the agents' gap to the mean field", "verdict"), *shown]]


def interacting_steps(rows):
    shown = [(*case, f"{100 * bias:+.1f} ± {100 * error:.1f}%") for *case, bias, error in rows]
    return [[("depth of the well, in kT", "`run.tolerance`", "bias"), *shown]]


def chemotaxis(rows):
    shown = [
        (chi, "yes" if warns else "no", f"{pde:.3f}", f"{agents:.2f} ± {error:.2f}")
        for chi, warns, pde, agents, error in rows
    ]
    header = "chi", "the even PDE is called unstable", "unevenness of the tilted PDE"
    return [[(*header, "of one cell of agents"), *shown]]


def h3(scan, chosen):
    def claim(k: int) -> tuple:
        figures = (own.claims[k] for own in scan)
        shown = (
            f"{own.value:.3f} ± {own.error:.3f} against {own.reference:.2f}: "
            + ("holds" if own.holds else "fails")
            for own in figures
        )
        return scan[0].claims[k].claim, *shown

    def row(cell: str) -> list[tuple]:
        found = [own.rows[cell] for own in scan]
        last = [own.isel(time=-1) for own in found]
        return [
            (f"p of the {cell} row", *(f"{own.row_p_value.item():.2g}" for own in found)),
            *(
                (
                    f"{cell}: {name} at 15 min",
                    *(_with_error(own.sel(quantity=key), "mean", ".3f") for own in last),
                )
                for name, key in (("μ", "mu"), ("σ", "sigma"))
            ),
        ]

    best = min(own.score.deviance for own in scan)
    header = (f"{own.strength:g}" + " (chosen)" * (own.strength == chosen) for own in scan)
    return [
        [
            ("h₃ in µm⁴/s", *header),
            (
                "The control's deviance, above the best",
                *(f"{own.score.deviance - best:.1f}" for own in scan),
            ),
            *row("control"),
            *row("cdk8"),
            *map(claim, range(len(scan[0].claims))),
        ]
    ]


def steps(left, height):
    return [
        [
            ("at a nucleus of 1 µm radius", "agents", "exact"),
            ("Left, if it absorbs", "{:.2%} ± {:.2%}".format(*left), f"{left[2]:.2%}"),
            ("Mean µm from it, with drift", "{:.4f} ± {:.4f}".format(*height), f"{height[2]:.4f}"),
        ]
    ]


def passage(**found):
    rows = [
        (name, *(_with_error(own.sel(way=way), "mean_time", ".2f") for way in own.way), own.verdict)
        for name, own in found.items()
    ]
    return [[("cell", "PDE (s)", "agents (s)", "verdict"), *rows]]


def steady(**found):
    rows = [(name, f"{own['gap']:.0e}", f"{own['gain']:.1f}") for name, own in found.items()]
    return [[("model", "difference from a run to 5,000 s", "times as fast"), *rows]]


def divergence(**sides):
    def row(name: str, own) -> tuple:
        mean, scatter = own.divergence.mean().item(), own.divergence.std().item()
        figure = f"{mean:.3f} ± {scatter / own.sizes['trial'] ** 0.5:.3f}"
        return name, figure, f"{scatter:.2f}", f"{own.error.mean().item():.2f}"

    header = "cells a side", "mean", "scatter", "stated error"
    return [[header, *(row(*side) for side in sides.items())]]


def rich(names, covered, bounded, poor):
    header = "parameter", "trials whose 95% interval holds the truth", "bounded both ways"
    return [
        [header, *zip(names, covered, bounded, strict=True)],
        *_pairs({"Fits called poor": poor}),
    ]


sparse = rich


def calibration(best, pick, tied, no_fusion, **_):
    header = "reading", "affinity", "radius", "max_size", "initial μ", "initial σ", "χ², 8 numbers"
    rows = [
        (
            name,
            *(f"{own.fusion[key]:g}" for key in header[1:4]),
            *(f"{own.start[key]:.2f}" for key in ("size_mu", "size_sigma")),
            f"{own.chi_squared:.1f}",
            f"{own.deviance - best.deviance:.1f}",
        )
        for name, own in pick.items()
    ]
    mu, sigma = (sorted(own.start[key] for own in tied) for key in ("size_mu", "size_sigma"))
    affinity = max(own.fusion["affinity"] for own in tied if own.reading == "backward")
    among_the_tied = {
        "Settings that tie": len(tied),
        "Their initial μ and σ": f"{mu[0]:.2f} to {mu[-1]:.2f}, {sigma[0]:.2f} to {sigma[-1]:.2f}",
        "Their highest affinity in `backward`": f"{affinity:g}",
        "The radius of the lowest score": f"{best.fusion['radius']:.2f} µm",
        "Deviance above the best without fusion": f"{no_fusion.deviance - best.deviance:.1f}",
    }
    return [[(*header, "deviance above the best"), *rows], *_pairs(among_the_tied)]


def reproduce(table):
    readings = [
        (
            name,
            *(f"{p:.2g}" for p in table.row_p_value.loc[name].values),
            _with_error(table.sel(reading=name, cell="control"), "internal", ".1f"),
            f"{table.all_row_p_value.loc[name].max().item():.2g}",
        )
        for name in table.reading.values
    ]
    claims = [
        (
            own.claim.item(),
            "reproduced" if own.holds else "not reproduced",
            own.measure.item(),
            f"{own.value.item():.3f} ± {own.error.item():.3f}",
            own.compared_with.item(),
        )
        for own in (table.isel(claim=k) for k in range(table.sizes["claim"]))
    ]
    header = "reading", "p of the control row", "p of the CDK8 row", "internal in control"
    return [
        [(*header, "highest p over all vesicles"), *readings],
        [("claim", "outcome", "measure", "measured", "compared with"), *claims],
    ]


def likelihood_one_cell(covers, widths, poor):
    header = "number", "95% intervals that cover", "their median width, over the Cramér–Rao bound's"
    rows = [
        (name, f"{share:.1%} ± {(share * (1 - share) / len(covers)) ** 0.5:.1%}", f"{width:.2f}")
        for name, share, width in zip(
            ("Diffusion", "Rate of binding"),
            covers.mean(axis=0),
            np.median(widths, axis=0),
            strict=True,
        )
    ]
    return [[header, *rows], *_pairs({"Fits that are called poor": f"{poor:.1%}"})]


likelihood_unlike_cells = likelihood_one_cell


def lysosome_schemes(fits, comparison):
    def numbers(fit) -> str:
        rows = zip(fit.parameter.values, fit.estimate, fit.low, fit.high, strict=True)
        found = (f"`{name}` {_with_interval(*own)}" for name, *own in rows)
        return "; ".join(found).replace("parameters.", "")

    header = "scheme", "gain in cells left out, nats a vesicle", "behind the best (95%)", "p of fit"
    rows = [
        (
            name,
            _with_error(own, "gain", ".3f"),
            f"{own.behind_low.item():.3f} to {own.behind_high.item():.3f}" if own.behind else "–",
            f"{fit.p_value:.1g}: {fit.quality}",
            f"{fit.outliers:.0%}",
            numbers(fit),
        )
        for name, fit in fits.items()
        for own in [comparison.sel(scheme=name)]
    ]
    return [[(*header, "outliers", "best values, with 95% intervals"), *rows]]


def lysosomes(fits, distances, between):
    def column(fit, distance: str) -> dict:
        placed, total = fit.placed.values.sum(axis=0), (fit.divergence[-1], fit.error[-1])
        intervals = zip(fit.parameter.values, fit.estimate, fit.low, fit.high, strict=True)
        return {
            "Lysosomes": placed[:4].sum(),
            "Over the nucleus": placed[1],
            "Left out, as over 0.5 µm from the cytosol": placed[5],
            "Relative distance to the nucleus": distance,
            **{f"`{name}`": _with_interval(*own) for name, *own in intervals},
            "Divergence at the best fit": "{:.2f} ± {:.2f}".format(*total),
            "p of a fit as bad": f"{fit.p_pooled:.4f}",
            "Quality": fit.quality,
        }

    control, treated = map(column, fits, distances)
    rows = [(name, control[name], treated[name]) for name in control]
    return [[("", "control", "treated"), *rows], *_pairs({"Divergence between the two": between})]


def n4(study, ranges):
    shares = [
        (rule, *(_with_error(own.sel(way=way), "steady_share", ".2f", 100) for way in own.way))
        for rule in study.rule.values
        for own in [study.sel(rule=rule)]
    ]
    needed, at_end = (
        study.initial_needed.values[0],
        study[["initial_at_end", "initial_at_end_error"]],
    )
    initial = {
        "N(0) for 200 internal vesicles, by eq. 9": f"{needed[0]:.1f}",
        "By the master equation": f"{needed[1]:.1f}",
        "To have them at 15 min": _with_error(at_end.isel(fusion=0), "initial_at_end", ".1f"),
        "With the example's fusion": _with_error(at_end.isel(fusion=1), "initial_at_end", ".1f"),
        "Eq. 9's excess over the paper's ranges of rates, in percentage points": (
            f"{100 * ranges.miss.min().item():.1f} to {100 * ranges.miss.max().item():.1f}"
        ),
    }
    header = "steady share on the membrane, %", "eq. 9", "master equation", "PDE", "agents"
    return [[header, *shares], *_pairs(initial)]


def turnover(end):
    figures = {
        "N₄, the state `bound`": (end.isel(state=0), "count", ".2f"),
        "All vesicles": (end.isel(state=-1), "count", ".1f"),
        "μ of ln size": (end, "mu", ".3f"),
        "σ of ln size": (end, "sigma", ".3f"),
    }
    rows = [
        (label, *(_with_error(own, f"{side}_{name}", style) for side in ("pde", "agent")))
        for label, (own, name, style) in figures.items()
    ]
    gap = {"Verdict": end.verdict, "Gap in total variation": _with_error(end, "closure", ".2%")}
    return [[("after 1,800 s", "PDE", "agents"), *rows], *_pairs(gap)]


def simulator(right, wrong):
    found = json.loads(wrong["findings"])
    cause = "`{setting}` at {fitted:.4f} ± {error:.4f}".format(**found["causes"][0])
    return _pairs(
        {
            "Verdicts, for the right and the wrong rate": f"{right['verdict']}, {wrong['verdict']}",
            "Departs first": f"`{found['first_departure']['name']}`, at {found['first_time']:g} s",
            "Would explain it": cause,
        }
    )


def pictures():
    return []
