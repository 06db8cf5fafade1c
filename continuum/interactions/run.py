"""All that a solve with interactions needs on one grid."""

import numpy as np

from ...model.meshes import ring_spacing
from .._starts import start_with_classes, starts_by_class
from ..fields import SiteCounts
from ..fusion.size_classes import SizeClasses, has_size_classes, steady_sizes
from ..fusion.smoluchowski import Smoluchowski
from ..results import Solution
from ..sampling.sizes import SizeRule, size_rule
from ..solvers.feedback import FeedbackStepper, Levels
from ..solvers.rounds import Discretisation
from ..solvers.stepping import ExplicitTerm
from ..system import System
from .mean_field import Interacting
from .merging import Merging


class InteractingRun:
    """Vesicles that interact, on one grid. All sizes take their steps together."""

    def __init__(
        self,
        system: System,
        grid: Discretisation,
        start: SiteCounts | None = None,
        start_rule: SizeRule | None = None,
        steady: bool = False,
    ) -> None:
        """`start` then has the counts by unknown and size class, and the fields."""
        model, self.system = system.model, system
        system.felt = None
        self.rule, self.classes = size_rule(model, grid.sizes), None
        if self.rule:
            systems = [(system.at_size(s), np.array([k])) for k, s in enumerate(self.rule.sizes)]
            shares = self.rule.shares
            u = np.column_stack([*starts_by_class(system, start, start_rule, self.rule)]) * shares
        elif has_size_classes(model):
            self.classes = SizeClasses(
                steady_sizes(model) if steady else model,
                grid.sizes,
                start.sizes if start and not start_rule else None,
            )
            systems, shares = system.by_class(self.classes.sizes), self.classes.initial
            u = start_with_classes(systems, start, start_rule, self.classes)
        else:
            systems, shares = [(system, np.zeros(1, int))], np.ones(1)
            u = (system.start_of_cell() if start is None else start.unknowns(system, None))[:, None]
        self.interacting = Interacting(systems, shares, grid)
        fields = start and start.concentrations
        self.start = Levels(u, self.interacting.first_fields() if fields is None else fields)
        self.fusion: Smoluchowski | None = None
        if self.classes and model.fusion.active:
            self.fusion = Smoluchowski(system, self.classes, grid.patches * ring_spacing(model))

    def stepper(
        self, fields: np.ndarray, time_step: float, caution: float = 1.0, clock: float = 0.0
    ) -> FeedbackStepper:
        """Return one that begins with these fields. The other arguments are its own."""
        explicit: list[ExplicitTerm] = [self.fusion] if self.fusion else []
        if self.classes:
            explicit += [
                Merging(self.interacting, self.classes, one) for one in self.system.merging
            ]
        return FeedbackStepper(
            self.interacting,
            fields,
            explicit,
            time_step=time_step,
            caution=caution,
            clock=clock,
        )

    def labelled(self, solved: Solution, stepper: FeedbackStepper) -> Solution:
        """Return a solution with its size classes, and with the work that a stepper leaves out."""
        each = 2 * self.fusion.pair_work if self.fusion else 0.0
        on_pairs = self.interacting.senses.work + each * (stepper.substeps + stepper.added_steps)
        work = solved.work + on_pairs + self.interacting.work
        return solved._replace(classes=self.classes, rule=self.rule, on_pairs=on_pairs, work=work)
