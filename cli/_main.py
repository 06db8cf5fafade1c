"""Parse the command line, and turn errors into messages and exit statuses.

Nothing heavy is imported here, so that `--help` answers at once.
"""

import argparse
import io
import os
import signal
import sys
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any

BAD_INPUT, FAULT, INTERRUPTED = 2, 3, 130


def main(arguments: Sequence[str] | None = None) -> int:
    """Run one command and return its exit status."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="replace")  # µ and ± on a console that lacks them
    options = _parser().parse_args(arguments)
    previous = signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        with warnings.catch_warnings():
            warnings.showwarning = _show_warning
            return _dispatch(options)
    except KeyboardInterrupt:
        print("\nvesicula: interrupted; earlier results are whole", file=sys.stderr)
        return INTERRUPTED
    finally:
        signal.signal(signal.SIGTERM, previous)


def _dispatch(options: argparse.Namespace) -> int:
    from ..model import InputError
    from . import _commands, _studies

    try:
        home = _commands if hasattr(_commands, options.command) else _studies
        return getattr(home, options.command)(options)
    except (InputError, OSError) as error:
        print(f"vesicula: error: {error}", file=sys.stderr)
    except MemoryError:
        print("vesicula: error: out of memory; make the run smaller", file=sys.stderr)
    except Exception:
        # Python would exit with 1, which scripts read as the verdict `disagree`.
        sys.excepthook(*sys.exc_info())
        return FAULT
    return BAD_INPUT


def _show_warning(message: Warning | str, *_: Any, **__: Any) -> None:
    print(f"vesicula: warning: {message}", file=sys.stderr)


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


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="vesicula",
        description="Vesicle transport in a cell: stochastic agents checked against their PDE.",
        epilog="Exit status: 0 done, 1 'disagree' or a failed study, 2 bad input.",
        allow_abbrev=False,
    )
    parser.add_argument("--version", action=_Version, nargs=0, help="show the version and exit")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")

    def command(name: str, summary: str, out: str) -> argparse.ArgumentParser:
        sub = commands.add_parser(name, help=summary, description=summary, allow_abbrev=False)
        kind = _folder if out == "DIR" else _file
        sub.add_argument("--out", required=True, type=kind, metavar=out, help="where to write")
        sub.add_argument("--force", action="store_true", help="replace earlier results")
        sub.add_argument("--quiet", action="store_true", help="show no progress bars")
        return sub

    run = command("run", "simulate, solve, compare, and write the report", "DIR")
    simulate = command("simulate", "run the stochastic agents", "FILE.nc")
    solve = command("solve", "solve the density equations", "FILE.nc")
    for solver in (run, simulate, solve):
        _add_model(solver)
        solver.add_argument(
            "--start",
            metavar="FILE.nc",
            help="go on from a result of either solver, or from 'steady'",
        )
    solve.add_argument("--steady", action="store_true", help="solve for the steady state")
    compare = command("compare", "judge whether agents and a PDE solution agree", "DIR")
    compare.add_argument("agents", type=Path, metavar="AGENTS", help="a file from 'simulate'")
    compare.add_argument("continuum", type=Path, metavar="CONTINUUM", help="a file from 'solve'")
    _add_set(compare, "set comparison.level or comparison.tolerance")
    reproduce = command("reproduce", "the paper's patterns, histograms and table", "DIR")
    reproduce.add_argument(
        "--replicates", type=int, default=1000, metavar="N", help="runs of each cell (1000)"
    )
    _add_seed(reproduce)
    _add_n4(command("n4", "study the membrane-bound count N4", "DIR"))
    validate = command("validate", "check both solvers and the verdict", "DIR")
    validate.add_argument("--quick", action="store_true", help="small cells and ensembles")
    validate.add_argument("--seed", type=int, default=0, metavar="N", help="0 by default")
    return parser


def _add_n4(parser: argparse.ArgumentParser) -> None:
    _add_model(parser)
    parser.add_argument(
        "--internal",
        type=float,
        default=200,
        metavar="N",
        help="internal vesicles to find N(0) for (200)",
    )
    parser.add_argument(
        "--scan",
        action="append",
        default=[],
        metavar="SECTION.KEY=VALUES",
        help="as A,B,C or FIRST:LAST:COUNT; once or twice",
    )
    parser.add_argument("--measured", metavar="FILE", help="fit the two rates to a table of N4(t)")
    parser.add_argument(
        "--cells", type=int, default=1, metavar="N", help="cells averaged in each of its rows (1)"
    )


def _add_seed(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--seed", type=int, metavar="N", help="drawn and recorded when absent")


def _add_set(parser: argparse.ArgumentParser, summary: str) -> None:
    parser.add_argument(
        "--set", action="append", default=[], metavar="SECTION.KEY=VALUE", help=summary
    )


def _add_model(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "config",
        nargs="?",
        default="baseline",
        metavar="CONFIG",
        help="a TOML file, an earlier .nc result, or a preset: baseline (default), control, cdk8",
    )
    _add_set(parser, "override a setting; may be repeated")
    parser.add_argument("--cell", metavar="FILE", help="an outline table")
    parser.add_argument("--nucleus", metavar="FILE", help="the nucleus, if in a file of its own")
    parser.add_argument("--cell-id", metavar="ID", help="which of the file's cells")
    parser.add_argument("--pixel-size", type=float, metavar="UM", help="µm in one pixel")
    _add_seed(parser)
