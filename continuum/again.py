"""Solve a stored result again, more finely, from what its file holds."""

import hashlib
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import lru_cache

import numpy as np
import xarray as xr

from ..base.errors import InputError
from ..base.limits import release_memory
from ..model import model_of
from ..model.meshes import Resolution
from ..model.origin import Origin
from ..model.profiles import profiles_of
from ..model.results import meshes_of
from .solvers.refinement import further, refined, resolution_of
from .solvers.rounds import Round
from .steady import SteadyProblem
from .transient import Transient

_REPEATS_WITHIN = 1e-4  # of the vesicles: a stored start has its sizes in single precision


@dataclass
class _Solved:
    """The finer results so far, and the resolution of the next."""

    results: list[xr.Dataset] = field(default_factory=list)
    following: Resolution | None = None
    is_checked: bool = False


@lru_cache(maxsize=1)
def _solved_for(digest: bytes) -> _Solved:
    """One result is often held against many ensembles, so its finer ones are kept."""
    return _Solved()


class _NotItsOwn(InputError):
    """A result is not what its settings give."""


def _checked(result: xr.Dataset, progress: bool) -> tuple[SteadyProblem | Transient, _Solved]:
    """A result's problem, once that has given the same again, and what is known of finer ones."""
    times, origin = result["time"].values, Origin.of(result)
    if origin.generation and times[-1] <= origin.start_time:
        raise InputError("it was counted from vesicles, or is only the start of a solve")
    is_steady = np.isinf(times).all()
    problem: SteadyProblem | Transient = (
        SteadyProblem(model_of(result)) if is_steady else Transient.behind(result)
    )
    parts = [str(result.attrs).encode(), times.tobytes(), result["mode_count"].values.tobytes()]
    solved = _solved_for(hashlib.sha256(b"".join(parts)).digest())
    if not solved.is_checked:
        resolution = resolution_of(result)
        meshes = None if resolution.sector else meshes_of(result)
        found: Round = Round(problem, resolution, meshes, progress)
        _check_same(result, problem.result(found))
        solved.following, solved.is_checked = further(found), True
    return problem, solved


def holds_its_solution(result: xr.Dataset, progress: bool = False) -> bool:
    """Tell whether a result is what its own settings give. One that cannot be checked passes."""
    try:
        _checked(result, progress)
    except InputError as error:
        return not isinstance(error, _NotItsOwn)
    return True


def finer_results(result: xr.Dataset, progress: bool) -> Iterator[xr.Dataset]:
    """Yield ever finer solutions at a result's times, until the limit on work is reached.

    A result that is not what its own settings give would be replaced rather than refined, so it
    raises an InputError.
    """
    problem, solved = _checked(result, progress)
    yield from solved.results.copy()
    while solved.following:
        found = refined(Round(problem, solved.following, None, progress), progress)
        solved.results.append(problem.result(found).sel(time=result["time"].values))
        solved.following = further(found)
        del found  # its solves may be large
        release_memory()
        yield solved.results[-1]


def _check_same(given: xr.Dataset, again: xr.Dataset) -> None:
    """Format versions 1 and 2 averaged profiles and fusion less well, and are taken on trust."""
    model = model_of(given)
    if given.attrs["format_version"] < 3 and (model.fusion.active or any(profiles_of(model))):
        return
    if np.isin(given["time"], again["time"]).all():
        again = again.sel(time=given["time"].values)
        allowed = _REPEATS_WITHIN + 3 * float(again["undershoot"].max())
        if all(
            given[name].shape == again[name].shape
            and np.abs(given[name].values - again[name].values).sum()
            <= allowed * np.abs(again[name].values).sum()
            for name in ("mode_count", "mass", "size_count", "mu", "sigma", "field_value")
            if name in given and name in again
        ):
            return
    raise _NotItsOwn("its settings do not give the solution that it holds")
