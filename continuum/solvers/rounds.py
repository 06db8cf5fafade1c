"""One round of solves at one resolution: the finest answer, its errors, and what causes them."""

import time
from collections.abc import Callable
from functools import cached_property
from typing import Any, Generic, NamedTuple, Protocol, TypeVar

import numpy as np
from threadpoolctl import threadpool_limits

from ...base.errors import InputError
from ...base.limits import release_memory
from ...base.threads import run_side_by_side
from ...base.waiting import Forecast, expect_wait
from ...geometry.mesh import Mesh
from ...geometry.regions import regions_of
from ...geometry.sectors import sectors_of
from ...model import Model
from ...model.knots import lines_of
from ...model.meshes import (
    NestedMeshes,
    Resolution,
    coarse_mesh,
    coarsest_mesh,
    nested_meshes,
    weight_of_a_step,
)
from ...model.profiles import profiles_of
from ...model.settings import Solver
from ._estimate import error_left, error_of_chords

PATTERN_FACTOR = 10.0  # a pattern's total variation may be so many times the tolerance
_ROUNDING = 1e-8  # of a figure's scale
_FINE_OVER_COARSE = 10.0  # in time
_SLOWEST = 5e-7  # s for a unit of work: any more was spent on compiling
_TO_SHORTEN = "raise mesh.size or solver.tolerance, lower mesh.steps, or ask for fewer run.times"


class Discretisation(NamedTuple):
    """The steps of one solve. The numbers multiply those that the settings give the fine solve."""

    mesh: Mesh
    time: float = 1.0
    sizes: float = 1.0
    patches: float = 1.0


class Answer(NamedTuple):
    """What the control of errors needs to know of one solve."""

    figures: np.ndarray  # the numbers whose errors are wanted, in one row
    scale: np.ndarray  # for each, what the tolerance is a share of
    work: float  # unknowns times steps
    pattern: np.ndarray | None = None  # by time, mode and element, as shares of all vesicles
    is_stability_bound: bool = False  # whether fusion, and not the grid, set the time steps
    on_pairs: float = 0.0  # the part of `work` that goes to pairs of patches, and to convolutions
    unsettled: float = 0.0  # what iterating may have left, as a share of `scale`
    has_size_classes: bool = False


Solved = TypeVar("Solved")


class Solvable(Protocol[Solved]):
    """Something that can be solved on any grid."""

    model: Model
    takes_steps: bool  # in time
    has_size_rule: bool  # whether it is solved for several sizes, though there is no fusion

    def solve(self, grid: Discretisation, guide: Solved | None, progress: bool) -> Solved:
        """Solve on one grid. `guide` is this round's coarse solve, unless this is that one."""

    def answer(self, solved: Solved) -> Answer:
        """Sum up a solve."""

    def check_memory(self, elements: float, resolution: Resolution) -> None:
        """Raise an InputError if a mesh of so many elements would not fit."""


class Round(Generic[Solved]):
    """The `fine` solve, the `coarse` one with every step doubled, and the figures' `errors`.

    Errors in space and in time may cancel, so each is bounded by itself, from three resolutions.
    Each has a margin of 2, so adding them in quadrature still covers the sum of the true ones.
    All but the fine solve are on coarser meshes, and cost far less. Among them, `same_steps`
    has the fine one's time steps.
    """

    def __init__(
        self,
        problem: Solvable[Solved],
        resolution: Resolution,
        meshes: NestedMeshes | None = None,
        progress: bool = False,
    ) -> None:
        """`meshes` take the place of those that the model has at this resolution."""
        release_memory()  # of the round before
        self.problem, self.resolution = problem, resolution
        self.meshes = meshes or nested_meshes(problem.model, resolution)
        fine, self.coarse_grid = grids_at(resolution, self.meshes)
        # The dense products are small, and idle BLAS threads spin on the cores that solves need.
        with threadpool_limits(1, "blas"):
            began = time.perf_counter()
            self.coarse = problem.solve(self.coarse_grid, None, False)
            self._rough = problem.answer(self.coarse)
            slowest = _SLOWEST * self._rough.work * weight_of_a_step(problem.model)
            spent = min(time.perf_counter() - began, slowest)
            expect_wait(_FINE_OVER_COARSE * spent, "the PDE", _TO_SHORTEN)
            self.fine, cheap = run_side_by_side(
                lambda: problem.solve(fine, self.coarse, progress), self._cheap_solves
            )
        self.same_steps, self._longer_steps, self._coarsest, self._more_rays = cheap
        self.best, self._between = problem.answer(self.fine), problem.answer(self.same_steps)
        self.in_space, self.in_time = self._errors(lambda solved: problem.answer(solved).figures)
        if self.best.unsettled:  # it falls with the time steps too
            self.in_time = self.in_time + self.best.unsettled * np.nan_to_num(self.best.scale)
        errors = np.hypot(self.in_space, self.in_time) + _unseen(problem.model, self.best)
        self.errors = np.where(np.isnan(errors) & ~np.isnan(self.best.figures), np.inf, errors)

    def _on(self, **changes: Any) -> Solved:
        return self.problem.solve(self.coarse_grid._replace(**changes), self.coarse, False)

    def _cheap_solves(self) -> tuple[Solved, Solved | None, Solved | None, Solved | None]:
        """The coarse mesh with time steps half and twice as long; the coarsest; and more rays."""
        grid, model = self.coarse_grid, self.problem.model
        same_steps, longer_steps, more_rays = self.coarse, None, None
        if self.problem.takes_steps:
            same_steps = self._on(time=grid.time / 2)
            if not self._rough.is_stability_bound:
                longer_steps = self._on(time=2 * grid.time)
        mesh = coarsest_mesh(model, self.resolution)
        try:
            coarsest = self._on(mesh=mesh, sizes=2 * grid.sizes, patches=2 * grid.patches)
        except (ArithmeticError, InputError):  # what fails on so rough a mesh may work on others
            coarsest = None
        if _has_oblique_contours(model):
            across = self.resolution.across + 1
            more_rays = self._on(mesh=coarse_mesh(model, self.resolution._replace(across=across)))
        return same_steps, longer_steps, coarsest, more_rays

    def _errors(self, figures: Callable[[Solved], Any]) -> tuple[np.ndarray, np.ndarray]:
        """The errors in space and in time."""
        best, between, rough = map(figures, (self.fine, self.same_steps, self.coarse))
        in_space, in_time, at_contours = (
            None if solved is None else rough - figures(solved)
            for solved in (self._coarsest, self._longer_steps, self._more_rays)
        )
        error = error_left(best - between, in_space)
        if at_contours is not None:
            error = np.hypot(error, error_of_chords(at_contours))
        return error, error_left(between - rough, in_time)

    def with_error(self, figures: Callable[[Solved], Any]) -> tuple[np.ndarray, np.ndarray]:
        """Return any figures of the fine solve, and a bound on their errors."""
        best = np.asarray(figures(self.fine))
        return best, np.hypot(*self._errors(figures)) + _ROUNDING * np.abs(best)

    @cached_property
    def excess(self) -> np.ndarray:
        """Each figure's error, and then each time's pattern's, over what the tolerance allows."""
        pattern = self._variation(self.best.pattern, self._rough.pattern, self.meshes[2])
        found = np.append(np.nan_to_num(self.errors / self.best.scale, posinf=np.inf), pattern)
        return found / self.problem.model.solver.tolerance

    def _variation(
        self, finer: np.ndarray | None, rough: np.ndarray | None, parent: np.ndarray | None = None
    ) -> np.ndarray:
        """By time, two patterns' total variation over regions and modes, over `PATTERN_FACTOR`."""
        if finer is None or rough is None:
            return np.empty(0)
        regions = regions_of(self.meshes[1])
        own = regions if parent is None else regions[parent]
        change = np.abs(_sums(own, finer) - _sums(regions, rough)).reshape(len(finer), -1)
        return np.nan_to_num(change.sum(axis=1), nan=np.inf, posinf=np.inf) / (2 * PATTERN_FACTOR)

    @cached_property
    def causes(self) -> dict[str, np.ndarray]:
        """Split `excess` among the fields of `Resolution`, by halving one kind of step at a time.

        The elements' length gets what the others leave of the change in space.
        """
        grid, model, rough = self.coarse_grid, self.problem.model, self._rough
        narrower, parent = grid.mesh.with_halved_wedges()
        trials: dict[str, dict] = {"across": {"mesh": narrower}}
        if self.problem.has_size_rule or model.fusion.active or rough.has_size_classes:
            trials["sizes"] = {"sizes": grid.sizes / 2}
        if model.fusion.fuses or rough.on_pairs:
            trials["patches"] = {"patches": grid.patches / 2}
        figures, patterns = {}, {}
        with threadpool_limits(1, "blas"):
            for name, changes in trials.items():
                tried = self.problem.answer(self._on(**changes))
                figures[name] = tried.figures - rough.figures
                own = parent if name == "across" else None
                patterns[name] = self._variation(tried.pattern, rough.pattern, own)
        figures["along"] = self.best.figures - self._between.figures - sum(figures.values())
        if self._more_rays is not None:
            moved = self.problem.answer(self._more_rays).figures - rough.figures
            figures["across"] = np.hypot(figures["across"], error_of_chords(moved))
        in_space = self._variation(self.best.pattern, self._between.pattern, self.meshes[2])
        patterns["along"] = (in_space - sum(patterns.values())).clip(in_space / 10)
        whole = sum(np.abs(change) + 1e-300 for change in figures.values())
        shares = {
            name: self.in_space * (np.abs(own) + 1e-300) / whole for name, own in figures.items()
        }
        shares["time"] = self.in_time
        patterns["time"] = self._variation(self._between.pattern, rough.pattern)
        tolerance = self.problem.model.solver.tolerance
        return {
            name: np.nan_to_num(np.append(own / self.best.scale, patterns[name]), posinf=1)
            / tolerance
            for name, own in shares.items()
        }


def _has_oblique_contours(model: Model) -> bool:
    """Whether the contours of profiles and formulas bend within wedges, or run along the rays.

    Elements then mix vesicles from both sides of a contour. The fine mesh has the coarse one's
    chords, so only a mesh that is laid out anew, with more rays, shows that error.
    """
    bend = sectors_of(model.cell) == 1 and _has_contours(model)
    return model.cell.filaments.fan_out and (
        bend or any(k.is_oblique and k.has_edges for k in lines_of(model))
    )


def _has_contours(model: Model) -> bool:
    return any(profiles_of(model)) or any(line.has_edges for line in lines_of(model))


def _unseen(model: Model, best: Answer) -> np.ndarray:
    """What no difference of meshes shows: rounding, and in an annulus the contours' slight arcs."""
    scale = np.nan_to_num(best.scale, posinf=0)
    if sectors_of(model.cell) == 1 or not _has_contours(model):
        return _ROUNDING * scale
    return min(model.solver.tolerance, Solver().tolerance) * (
        np.minimum(np.abs(best.figures), scale) / 20 + scale / 500
    )


def forecast_from_coarse() -> Forecast:
    """Return the forecast of a round's time, for a coarse solve that may itself be long."""
    return Forecast("the PDE", _TO_SHORTEN, 1 + _FINE_OVER_COARSE)


def _sums(places: np.ndarray, values: np.ndarray) -> np.ndarray:
    return np.array([np.bincount(places, row) for row in values.reshape(-1, len(places))])


def grids_at(resolution: Resolution, meshes: NestedMeshes) -> tuple[Discretisation, Discretisation]:
    """Return the fine and the coarse grid of a resolution."""
    steps = 0.5 ** np.array([resolution.time, resolution.sizes, resolution.patches])
    return Discretisation(meshes[0], *steps.tolist()), Discretisation(
        meshes[1], *(2 * steps).tolist()
    )
