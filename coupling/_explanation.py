"""A verdict in words, for the attribute `explanation`. It reads the verdict's data alone."""

from typing import NamedTuple

from ..model import Model
from ._budget import Budget
from ._closure import CROWDING
from ._verdict import Crowding, Departure, Figures, Remedy, Verdict


class _Subject(NamedTuple):
    name: str
    after_a_figure: str
    more_replicates: str


_AGENTS = _Subject("the agents", "for the agents", "raise run.replicates to")
_TABLE = _Subject("the table", "in the table", "bring the table's replicates to")


def explain(verdict: Verdict, model: Model, is_table: bool, closure: str) -> str:
    """Say in a few sentences why the verdict is what it is, and what would settle it."""
    subject, time, words = _TABLE if is_table else _AGENTS, verdict.deciding_time, []
    if verdict.agents_outside:
        return f"At {time:g} s, {verdict.agents_outside:,} agents lie outside the PDE's cytosol."
    if verdict.budget is None:
        size = f"= {verdict.p_value:.1e}" if verdict.p_value > 1e-15 else "< 1e-15"
        words.append(
            "Sampling and discretisation error do not explain the difference "
            f"(p {size}, level {model.comparison.level:g})."
        )
    elif verdict.remedy:
        words.append(_too_blunt(verdict.budget, verdict.remedy, model, subject))
    else:
        words.append(_explained(verdict.budget, time, model, subject))
    if verdict.crowding:
        words.append(_crowding(verdict.crowding, time, verdict.verdict == "closure-gap", closure))
    if verdict.departure:
        words.append(_departure(verdict.departure, time, subject))
        if is_table and model.fusion.affinity > 0:
            words.append(f"With fusion the PDE's {closure} closure may be the cause.")
        if not is_table and model.run.engine == "fixed-step":
            words.append(
                "The fixed-step engine's bias is not in the budget: try a smaller run.time_step."
            )
    if is_table:
        words.append("Only shares are compared: the PDE is scaled to the table's count.")
    return " ".join(words)


def _explained(budget: Budget, time: float, model: Model, subject: _Subject) -> str:
    return (
        f"Sampling and discretisation error explain the difference between {subject.name} and the "
        f"PDE at every time. The error budget is widest at {time:g} s: {budget.sampling:.2%} from "
        f"sampling and {budget.discretisation:.2%} from discretisation, against a difference of "
        f"{budget.difference:.2%} and a tolerance of {100 * model.comparison.tolerance:g}%."
    )


def _too_blunt(budget: Budget, remedy: Remedy, model: Model, subject: _Subject) -> str:
    tolerance, steps = model.comparison.tolerance, []
    reason = "with fusion or fission, error bars come from the replicates, and these are too few"
    if budget.resolution >= tolerance:
        reason = (
            f"sampling ({budget.sampling:.2%}) and discretisation ({budget.discretisation:.2%}) "
            f"together exceed the tolerance of {100 * tolerance:g}%"
        )
    if factor := remedy.refine_mesh_by:
        steps.append(f"divide mesh.size by {factor}, with {factor} times the mesh.steps")
    if remedy.replicates:
        steps.append(f"{subject.more_replicates} {remedy.replicates} or more")
    return (
        f"Nothing contradicts the PDE, but the comparison is too blunt to confirm it: {reason}. "
        f"To settle it, {' and '.join(steps)}."
    )


def _crowding(crowding: Crowding, time: float, closer: bool, closure: str) -> str:
    first, second = (f"{gap.value:.3g} ± {gap.error:.2g}" for gap in crowding.gaps)
    words = (
        f"With {CROWDING} times the vesicles at a tenth of the affinity, the agents lie "
        f"{'clearly' if closer else 'not clearly'} closer to the PDE: at {time:g} s the gap in "
        f"{crowding.quantity} goes from {first} to {second}, scaled to the same initial count."
    )
    if closer:
        first, second = (f"{gap.value:.2%} ± {gap.error:.2%}" for gap in crowding.variations)
        words += (
            f" In total variation it goes from {first} to {second}. So the PDE's {closure} "
            "closure is the cause: with this few vesicles, trust the agents."
        )
        if closure == "mean-field":
            words += ' With fusion.closure = "pair" the PDE comes far closer.'
    return words


def _departure(found: Departure, time: float, subject: _Subject) -> str:
    def figures(own: Figures) -> str:
        return (
            f"{own.observed:.4g} ± {own.error:.2g} {subject.after_a_figure} and {own.pde:.4g} "
            "for the PDE"
        )

    there = f"about {found.place[0]:g} µm from the MTOC"
    if len(found.place) == 2:
        there = f"around ({found.place[0]:g}, {found.place[1]:g}) µm"
    state = "" if found.state is None else f"in state {found.state} ({found.name}), "
    words = f"The counts differ most at {time:g} s, {state}{there}: {figures(found.there)}."
    if state:
        words += f" In the whole cell, that state's count is {figures(found.whole_cell)}."
    if found.clearest:
        words += f" Clearest of all is {found.clearest[0]}: {figures(found.clearest[1])}."
    return words
