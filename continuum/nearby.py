"""Solve many models that differ only in their numbers, on one grid, with their sensitivities.

A fit needs its objective to be smooth in those numbers, so the mesh and the time steps stay fixed.
"""

import math
from collections.abc import Callable, Sequence
from functools import cache, cached_property, partial
from typing import NamedTuple

import numpy as np

from ..geometry.cell import is_axon
from ..geometry.mesh import Mesh
from ..geometry.sectors import SectorMesh
from ..model import Model
from ..model.kinetics import are_independent, kinetics_of
from ..model.meshes import coarse_mesh, coarsest_mesh, weight_of_a_step
from ..model.profiles import check_formulas
from ..model.variants import until_settled
from ._marching import march
from ._unfolding import first_resolution
from .limits import check_continuum, require_fast_engine
from .results import Solution
from .sampling.steps import planned_legs
from .solvers.leaving import LeavingSolve
from .solvers.operator import Operator
from .solvers.rounds import Discretisation
from .solvers.stepping import Leg
from .solvers.tangent import TangentStepper, closed_steady_changes
from .steady import Steady, SteadyProblem
from .system import System
from .terms.groundwork import Groundwork


class ExpectedCounts(NamedTuple):
    """The expected vesicles of one cell, by mode, site and size class.

    `per_log_size` gives, for each of some sizes and each class, what one vesicle of the class adds
    to the density in ln size there.
    """

    counts: np.ndarray
    per_log_size: Callable[[np.ndarray], np.ndarray]


class FixedGrid:
    """The grid that a model calls for, at its last time or for its steady state.

    Each `level` halves every step. Level 2 is where `solve` begins, and level 0 is the coarsest.
    """

    def __init__(self, model: Model, level: int, *, steady: bool) -> None:
        require_fast_engine(model, "a likelihood")
        check_continuum(model, steady=steady)
        self._model, self._steady = model, steady
        mesh, step = _mesh_at(until_settled(model) if steady else model, level), 4 / 2**level
        check_continuum(model, steady=steady, elements=len(mesh))
        self.discretisation = Discretisation(mesh, step, min(step, 2), min(step, 2))
        self._groundwork = Groundwork.of(mesh)  # held here, so that every solve finds it
        self._legs = [] if steady else self.plan(model)

    @property
    def effort(self) -> float:
        """A measure of one solve's time: its unknowns, weighted by their steps and how hard."""
        unknowns = len(self.discretisation.mesh) * len(kinetics_of(self._model).modes)
        unknowns *= 1 if are_independent(self._model) else 4
        return unknowns * weight_of_a_step(self._model) / min(self.discretisation.time, 1)

    @cached_property
    def whole(self) -> tuple[Mesh, np.ndarray]:
        """The whole cell's mesh, and the solved site that each of its sites is a copy of."""
        if isinstance(mesh := self.discretisation.mesh, SectorMesh):
            return mesh.unfolded()
        return mesh, np.arange(len(mesh) + len(mesh.walls.face))

    def solve(self, model: Model, nudged: Sequence[Model] = ()) -> list[ExpectedCounts]:
        """Return the counts of a model, and then those of models that are nearly the same.

        Where the equations are linear, the latter come from the sensitivity equations, to first
        order. Otherwise they are solved for one by one.
        """
        check_formulas(model)
        models, kinetics = [model, *nudged], kinetics_of(model)
        if nudged and are_independent(model) and "size" not in kinetics.variables:
            counts = (self._steady_tangents if self._steady else self._tangents)(models)
            if counts is not None:
                return [
                    ExpectedCounts(counts[..., k, None], partial(_log_normal, own))
                    for k, own in enumerate(models)
                ]
        return [
            ExpectedCounts(solved.counts[-1], _size_density(own, solved))
            for own, solved in zip(models, self.one_by_one(models), strict=True)
        ]

    def plan(self, model: Model) -> list[Leg]:
        """Return the time steps that a model calls for at this level."""
        legs = planned_legs(model, model.run.times, model.mesh.steps)
        return [leg.refined(2 / self.discretisation.time) for leg in legs]

    def legs_of(self, model: Model) -> list[Leg]:
        """Return the grid's own steps, unless the rates change at other times."""
        return self._legs if _share_epochs(model, self._model) else self.plan(model)

    def one_by_one(self, models: list[Model]) -> list[Solution]:
        """Solve each model in full."""
        if not self._steady:
            return [
                march(
                    System(own, self.discretisation.mesh),
                    None,
                    self.legs_of(own),
                    self.discretisation,
                    _nothing,
                )
                for own in models
            ]
        first = SteadyProblem(models[0]).limit_on(self.discretisation, None)
        others = [SteadyProblem(own).limit_on(self.discretisation, first) for own in models[1:]]
        return [limit.solution() for limit in (first, *others)]

    def _neighbours(self, system: System, models: Sequence[Model]) -> list[System] | None:
        """Their equations, if they have the same unknowns and epochs."""
        others = [System(own, self.discretisation.mesh) for own in models]
        alike = all(
            np.array_equal(own.unknowns.occupied, system.unknowns.occupied)
            and own.unknowns.size == system.unknowns.size
            and _share_epochs(own.model, system.model)
            for own in others
        )
        return others if alike else None

    def _tangents(self, models: list[Model]) -> np.ndarray | None:
        """The counts by mode, site and model."""
        system, legs = System(models[0], self.discretisation.mesh), self.legs_of(models[0])
        if any(system.varies_in(leg.epoch) for leg in legs):
            return None
        if (others := self._neighbours(system, models[1:])) is None:
            return None
        stepper = TangentStepper(system, cache(partial(_changes, system, others)))
        u = np.column_stack([own.start_of_cell() for own in (system, *others)])
        u[:, 1:] -= u[:, :1]
        for leg in legs:
            for _, stepped in stepper.through(leg, u):
                u = stepped
        u[:, 1:] += u[:, :1]
        return system.unknowns.by_site(u)

    def _steady_tangents(self, models: list[Model]) -> np.ndarray | None:
        steady = Steady(until_settled(models[0]), self.discretisation)
        (limit,), system = steady.limits, steady.system
        others = self._neighbours(system, [*map(until_settled, models[1:])])
        if others is None or limit.several or not limit.u.any():
            return None
        driven = np.column_stack([one(limit.u) for one in _changes(system, others, limit.epoch)])
        if limit.fed.any():
            solve = LeavingSolve(limit.operator, limit.order, limit.fed)
            changes = np.column_stack([solve(column) for column in driven.T])
        elif limit.epoch and system.kinetics.is_open:  # the way there sets the number
            return None
        else:
            added = np.array([own.vesicles.count - models[0].vesicles.count for own in models[1:]])
            found = closed_steady_changes(limit.operator, limit.order, limit.u, driven, added)
            if found is None:
                return None
            changes = found
        return system.unknowns.by_site(np.column_stack([limit.u, limit.u[:, None] + changes]))


def _nothing() -> None:
    pass


def _mesh_at(model: Model, level: int) -> Mesh:
    resolution = first_resolution(model)
    if resolution.sector:  # the rings are all that matters, and they cost little
        return coarse_mesh(model, resolution._replace(along=level + 1, across=0))
    level += is_axon(model.cell)
    mesh = (coarse_mesh if level else coarsest_mesh)(model, resolution)
    for _ in range(level - 1):
        mesh, _ = mesh.refined()
    return mesh


def _share_epochs(one: Model, other: Model) -> bool:
    return np.array_equal(kinetics_of(one).epoch_starts, kinetics_of(other).epoch_starts)


def _changes(system: System, others: Sequence[System], epoch: int) -> list[Operator]:
    return [own.operator(epoch).plus(system.operator(epoch), -1.0) for own in others]


def _log_normal(model: Model, sizes: np.ndarray) -> np.ndarray:
    mu, sigma = model.vesicles.size_mu, max(model.vesicles.size_sigma, 1e-6)
    return np.exp(-(((np.log(sizes)[:, None] - mu) / sigma) ** 2) / 2) / sigma / math.tau**0.5


def _size_density(model: Model, solved: Solution) -> Callable[[np.ndarray], np.ndarray]:
    if rule := solved.rule:
        return lambda sizes: rule.weights_of(sizes) / rule.shares * _log_normal(model, sizes)
    if solved.classes:
        return partial(_between_classes, solved.classes.sizes)
    return partial(_log_normal, model)


def _between_classes(classes: np.ndarray, sizes: np.ndarray) -> np.ndarray:
    """Linear in ln size. A class of size 0 is spread evenly up to the next."""
    logs = np.log(classes[classes > 0])
    spacing = logs[1] - logs[0]
    density = (1 - np.abs(np.log(sizes)[:, None] - logs) / spacing).clip(0) / spacing
    if classes[0] > 0:
        return density
    return np.column_stack([sizes / classes[1] * (sizes < classes[1]), density])
