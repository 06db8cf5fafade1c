"""The commands and their options."""

import argparse
import os
from pathlib import Path
from typing import Any

from ..base.waiting import LONGEST_UNASKED

Parser = argparse.ArgumentParser
_VESICLE_FILES = (
    "a file from 'simulate', a table (also in Excel), points in GeoJSON, or TrackMate's XML"
)
_CELL_FILES = "an outline table, a mask, labels, OME-Zarr, ROIs, GeoJSON, or Cellpose's text"


class _Version(argparse.Action):
    def __call__(self, parser: argparse.ArgumentParser, *_: Any, **__: Any) -> None:
        from importlib.metadata import version

        print("vesicula", version("vesicula"))
        parser.exit()


def _folder(text: str) -> Path:
    return Path(os.path.expanduser(text))  # noqa: PTH111


def _file(text: str) -> Path:
    if text.endswith(("/", os.sep)):
        raise argparse.ArgumentTypeError(f"{text} is a folder; give a file's name")
    return _folder(text)


def _seconds(text: str) -> float:
    try:
        return float("inf" if text.lower() == "steady" else text)
    except ValueError:
        raise argparse.ArgumentTypeError(f"{text[:40]!r} is no number of seconds") from None


class _Commands:
    def __init__(self, parser: Parser) -> None:
        self._commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")

    def add(self, name: str, home: str, summary: str, out: str | None = "DIR") -> Parser:
        """`home` is the module with the function `name`."""
        sub = self._commands.add_parser(name, help=summary, description=summary, allow_abbrev=False)
        sub.set_defaults(home=home)
        if out:
            kind = _folder if out == "DIR" else _file
            sub.add_argument("--out", required=True, type=kind, metavar=out, help="where to write")
        sub.add_argument("--force", action="store_true", help="replace earlier results")
        sub.add_argument("--quiet", action="store_true", help="show no progress bars")
        return sub


def parser() -> Parser:
    """Build the parser of the `vesicula` command, with all its subcommands."""
    main = Parser(
        prog="vesicula",
        description="Vesicle transport in a cell: stochastic agents checked against their PDE.",
        epilog="Exit status: 0 done, 1 'disagree' or a failed study, 2 bad input.",
        allow_abbrev=False,
    )
    main.add_argument("--version", action=_Version, nargs=0, help="show the version and exit")
    commands = _Commands(main)
    _main_job(commands)
    _sweep(commands)
    _studies(commands)
    _data(commands)
    _patterns(commands)
    return main


def _main_job(commands: _Commands) -> None:
    run = commands.add("run", "._commands", "simulate, solve, compare, and write the report")
    simulate = commands.add("simulate", "._commands", "run the stochastic agents", "FILE.nc")
    solve = commands.add("solve", "._commands", "solve the density equations", "FILE.nc")
    for solver in (run, simulate, solve):
        _add_model(solver)
        _add_go_on(solver)
        solver.add_argument(
            "--start",
            metavar="FILE.nc",
            help="go on from a result of either solver, or from 'steady'",
        )
    run.add_argument(
        "--counts", action="store_true", help="keep only counts, for ensembles too large for memory"
    )
    for solver in (run, simulate):
        _add_workers(solver)
    tracks = simulate.add_argument_group("tracks of one cell, in place of an ensemble")
    tracks.add_argument("--frame-rate", type=float, metavar="HZ", help="frames a second (1)")
    tracks.add_argument(
        "--track", metavar="N", help="the first N vesicles (100), 'all', or their numbers as 3,7,12"
    )
    solve.add_argument("--steady", action="store_true", help="solve for the steady state")
    compare = commands.add(
        "compare", "._compare", "judge whether vesicles and a PDE solution agree"
    )
    compare.add_argument(
        "agents",
        type=_file,
        nargs="+",
        metavar="VESICLES",
        help=f"{_VESICLE_FILES}; or what Smoldyn, ReaDDy or Cytosim wrote, a file for each run",
    )
    compare.add_argument("continuum", type=_file, metavar="CONTINUUM", help="a file from 'solve'")
    _add_set(compare, "set comparison.level or comparison.tolerance")
    _add_pixel_size(compare)
    _add_table(compare, "the PDE's time to hold a table without times against (its last)")
    _add_simulation(compare)


def _sweep(commands: _Commands) -> None:
    sweep = commands.add("sweep", "._sweep", "settings × cells × replicates, as counts; resumable")
    _add_model(sweep)
    _add_scan(sweep, "each is one axis of a grid")
    sweep.add_argument("--table", type=_file, metavar="FILE", help="or a setting in each column")
    _add_workers(sweep)


def _studies(commands: _Commands) -> None:
    passage = commands.add("passage", "._studies", "the time until a vesicle first takes a state")
    _add_model(passage)
    _add_go_on(passage)
    passage.add_argument("--to", required=True, metavar="STATE", help="a state, or 'outside'")
    passage.add_argument(
        "--from", dest="from_state", metavar="STATE", help="start all there (as the model does)"
    )
    passage.add_argument(
        "--until",
        type=float,
        metavar="S",
        help="how long to follow the agents (to the last arrival)",
    )
    _add_workers(passage)
    reproduce = commands.add("reproduce", "._studies", "the paper's patterns, histograms and table")
    reproduce.add_argument(
        "--replicates", type=int, default=1000, metavar="N", help="runs of each cell (1000)"
    )
    _add_seed(reproduce)
    n4 = commands.add("n4", "._studies", "study the membrane-bound count N4")
    _add_model(n4)
    _add_go_on(n4)
    n4.add_argument(
        "--internal",
        type=float,
        default=200,
        metavar="N",
        help="internal vesicles to find N(0) for (200)",
    )
    _add_scan(n4, "once or twice")
    n4.add_argument("--pde-only", action="store_true", help="run no agents, and give no verdict")
    n4.add_argument("--measured", metavar="FILE", help="fit the model to a table of N4(t)")
    n4.add_argument(
        "--free", metavar="A,B", help="the numbers to fit to it, as in 'fit' (N4's own rates)"
    )
    n4.add_argument(
        "--cells", type=int, default=1, metavar="N", help="cells averaged in each of its rows (1)"
    )
    validate = commands.add("validate", "._studies", "check both solvers and the verdict")
    validate.add_argument("--quick", action="store_true", help="small cells and ensembles")
    validate.add_argument("--seed", type=int, default=0, metavar="N", help="0 by default")


def _data(commands: _Commands) -> None:
    cell = commands.add("cell", "._data", "list the cells in a file, and draw them", None)
    cell.add_argument("cell", metavar="FILE", help=_CELL_FILES)
    cell.add_argument(
        "--out",
        type=_folder,
        metavar="PICTURE",
        help="a .png, .pdf or .svg file, or a folder for a page (FILE-cells.png)",
    )
    _add_set(cell, "such as cell.mtoc or mesh.size")
    _add_cell(cell, named=False)
    export = commands.add(
        "export", "._data", "write a result as CSV, for ParaView, or as a movie", "FILE"
    )
    export.add_argument(
        "result",
        type=_file,
        metavar="RESULT.nc",
        help="agents, tracks or fields, for .csv, .mp4 or .gif; fields, for .vtu or .pvd; tracks, "
        "for a kymograph as .png, .pdf or .svg",
    )
    export.add_argument("--width", type=int, default=720, metavar="PIXELS", help="of a movie (720)")
    export.add_argument(
        "--angle", type=float, metavar="DEGREES", help="of a kymograph's ray (the busiest)"
    )


def _patterns(commands: _Commands) -> None:
    features = commands.add("features", "._patterns", "measure patterns, and their divergence")
    fit = commands.add("fit", "._fit", "fit a model's numbers to measured patterns")
    for sub in (features, fit):
        sub.add_argument("vesicles", type=_file, metavar="VESICLES", help=_VESICLE_FILES)
        sub.add_argument(
            "--radius", type=float, default=2.0, metavar="UM", help="for neighbours (2)"
        )
        _add_table(sub, "the time of observation (the last there is)")
    features.add_argument("other", type=_file, nargs="?", metavar="OTHER", help="a second set")
    features.add_argument("--by", metavar="COLUMN", help="divide one table into two sets")
    features.add_argument(
        "--model",
        dest="config",
        metavar="CONFIG",
        help="the scheme whose states a table names, and the cell if there is no --cell",
    )
    _add_set(features, "such as cell.mtoc, or cell.shape for a built-in cell")
    _add_cell(features)
    _add_model(fit)
    fit.add_argument("--count", metavar="N", help="the starting count, or 'fit' (vesicles.count)")
    omegas, known = "omega_1,omega_2,omega_f,omega_5", "size,distance,neighbours,density"
    fit.add_argument(
        "--free",
        default=omegas,
        metavar="A,B",
        help=f"some of {omegas} (all), or settings such as transitions.bind.rate; "
        "NAME=LOW:HIGH gives the range to search",
    )
    fit.add_argument(
        "--method",
        type=str.lower,
        choices=("divergence", "likelihood"),
        default="divergence",
        help="match simulated cells' features (the default), or each vesicle to the PDE's density",
    )
    fit.add_argument(
        "--features",
        default=known,
        metavar="A,B",
        help=f"some of {known} (all); for the likelihood, of place,state,size,number",
    )
    fit.add_argument(
        "--trials", type=int, default=1000, metavar="N", help="settings tried in each round (1000)"
    )
    _add_workers(fit)
    _add_likelihood(fit)

    knockdown = commands.add("knockdown", "._knockdown", "sensitivities, and predicted knock-downs")
    kinds = (
        "a preset, a TOML file, fit.nc[:CONDITION], or the paper's four ratios as 0.9,1.1,1,0.85"
    )
    knockdown.add_argument(
        "control", nargs="?", default="control", metavar="CONTROL", help=f"{kinds} (control)"
    )
    knockdown.add_argument(
        "perturbed", nargs="?", default="cdk8", metavar="PERTURBED", help="the like (cdk8)"
    )
    knockdown.add_argument(
        "--second", metavar="PERTURBED", help="another gene, for the double knock-down"
    )
    knockdown.add_argument(
        "--concentration",
        default="0,0.5",
        metavar="A,B",
        help="to predict at, over the normal one (0,0.5)",
    )
    knockdown.add_argument(
        "--remaining",
        type=float,
        default=0.0,
        metavar="C",
        help="the concentration in the perturbed cells (0)",
    )
    knockdown.add_argument(
        "--form",
        choices=("exact", "linearised"),
        default="exact",
        help="the kappa to predict with (exact)",
    )
    _add_set(knockdown, "override a setting of the predicted cells")
    _add_cell(knockdown)
    _add_seed(knockdown)


def _add_likelihood(fit: Parser) -> None:
    group = fit.add_argument_group("with --method likelihood")
    group.add_argument(
        "--localisation",
        "--localization",
        type=float,
        metavar="UM",
        help="the standard deviation of each measured coordinate (0)",
    )
    group.add_argument(
        "--steady", action="store_true", default=None, help="the cells are at their steady state"
    )
    group.add_argument("--by", metavar="COLUMN", help="the table's column of conditions")
    group.add_argument("--differ", metavar="A,B", help="the numbers that differ between those")
    group.add_argument(
        "--outliers", type=float, metavar="SHARE", help="the most that may be false spots (0.1)"
    )
    group.add_argument(
        "--folds", type=int, metavar="N", help="turns in which cells are left out, or 0 (5)"
    )
    group.add_argument(
        "--against",
        type=_file,
        action="append",
        metavar="FIT.nc",
        help="another scheme's fit to the same cells, to compare with; may be repeated",
    )


def _add_model(sub: Parser) -> None:
    sub.add_argument(
        "config",
        nargs="?",
        default="baseline",
        metavar="CONFIG",
        help="a TOML file, an earlier .nc result, or a preset: baseline (default), control, cdk8",
    )
    _add_set(sub, "override a setting; may be repeated")
    _add_cell(sub)
    _add_seed(sub)


def _add_cell(sub: Parser, *, named: bool = True) -> None:
    if named:
        sub.add_argument("--cell", metavar="FILE", help=_CELL_FILES)
    sub.add_argument("--nucleus", metavar="FILE", help="the nuclei, if in a file of their own")
    sub.add_argument(
        "--no-nucleus", action="store_true", default=None, help="the cells have no nucleus"
    )
    sub.add_argument("--cell-id", metavar="ID", help="which of the file's cells")
    _add_pixel_size(sub)


def _add_pixel_size(sub: Parser) -> None:
    sub.add_argument("--pixel-size", type=float, metavar="UM", help="µm in one pixel")


def _add_table(sub: Parser, time: str) -> None:
    group = sub.add_argument_group("tables of vesicles")
    group.add_argument(
        "--where",
        action="append",
        default=[],
        metavar="COLUMN=VALUE",
        help="keep these rows; may be repeated",
    )
    group.add_argument(
        "--vesicle-pixel-size", type=float, metavar="UM", help="if it differs from --pixel-size"
    )
    group.add_argument("--time", type=_seconds, metavar="S", help=time)
    group.add_argument(
        "--visible",
        choices=("all", "internal"),
        default="all",
        help="whether vesicles on the membrane count (all)",
    )
    group.add_argument(
        "--margin",
        type=float,
        default=0.5,
        metavar="UM",
        help="vesicles this near the cytosol move onto its wall, others outside are left out (0.5)",
    )


def _add_simulation(sub: Parser) -> None:
    group = sub.add_argument_group("other simulators")
    for flag, form, summary in (
        ("--species", "NAME=STATE", "the state of a species; 'outside' leaves it out"),
        ("--size", "NAME=SIZE", "the size of a species, to test sizes with fusion"),
    ):
        group.add_argument(flag, action="append", default=[], metavar=form, help=summary)
    group.add_argument("--length-unit", metavar="UNIT", help="nm, um, mm, m, or the µm in one (um)")
    group.add_argument(
        "--time-unit",
        metavar="UNIT",
        help="us, ms, s, min, or the s in one (s); ReaDDy's time step",
    )
    group.add_argument(
        "--offset", type=float, nargs=2, metavar=("X", "Y"), help="µm to add to every position"
    )
    group.add_argument("--snapshot-times", metavar="A,B", help="in s, for files without times")
    group.add_argument("--count", type=int, metavar="N", help="the vesicles that a run began with")
    group.add_argument(
        "--dimensions", type=int, choices=(2, 3), help="of the points of Smoldyn's molpos"
    )
    group.add_argument(
        "--all-seen", action="store_true", help="a table lists every vesicle: test counts and sizes"
    )


def _add_go_on(sub: Parser) -> None:
    hours = f"{LONGEST_UNASKED / 3600:g} hours"
    sub.add_argument("--go-on", action="store_true", help=f"go on even if it takes over {hours}")


def _add_workers(sub: Parser) -> None:
    group = sub.add_mutually_exclusive_group()
    group.add_argument("--workers", type=int, metavar="N", help="start N local Dask workers")
    group.add_argument("--scheduler", metavar="ADDRESS", help="use a running Dask cluster")


def _add_scan(sub: Parser, how_often: str) -> None:
    sub.add_argument(
        "--scan",
        action="append",
        default=[],
        metavar="SECTION.KEY=VALUES",
        help=f"as A,B,C or FIRST:LAST:COUNT; {how_often}",
    )


def _add_seed(sub: Parser) -> None:
    sub.add_argument("--seed", type=int, metavar="N", help="drawn and recorded when absent")


def _add_set(sub: Parser, summary: str) -> None:
    sub.add_argument(
        "--set", action="append", default=[], metavar="SECTION.KEY=VALUE", help=summary
    )
