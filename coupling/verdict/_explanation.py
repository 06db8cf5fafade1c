"""A verdict in words, for the attribute `explanation`. It reads the verdict's data alone."""

from typing import NamedTuple

from ...base.rounding import plus_minus
from ...model import Model
from ...model.kinetics import kinetics_of
from ._closure import CROWDING, clearly_closer
from ._reading import Observed
from .findings import (
    Budget,
    Cause,
    Crowding,
    Departure,
    Figures,
    MeanFieldFindings,
    Refining,
    Remedy,
    Scatter,
    Verdict,
)


class _Subject(NamedTuple):
    name: str
    after_a_figure: str
    more_replicates: str


_AGENTS = _Subject("the agents", "for the agents", "raise run.replicates to")
_TABLE = _Subject("the table", "in the table", "bring the table's replicates to")
_FILES = _Subject("the files", "in the files", "bring the number of runs to")
_RIVAL = 0.01  # the least p-value at which a second cause is named too
_NO_FAULT = "So the difference is no sign of a fault, and neither side can be blamed."
_OBSTACLES = {
    "unstable": (
        "Chance then decides what each cell does, however many vesicles it has, so the mean over "
        f"cells need not come near the PDE. {_NO_FAULT}"
    ),
    "scatter": (
        "Where cells part ways like that, their mean need not come near the PDE with "
        f"{CROWDING} times the vesicles. {_NO_FAULT}"
    ),
    "extinction": (
        "The PDE takes {dies_out} below one vesicle and then revives it. Among agents it may die "
        f"out for good, even with {CROWDING} times as many. {_NO_FAULT}"
    ),
    "sparse": (
        f"Even with {CROWDING} times as many, vesicles meet one by one within the short range of "
        "their interactions, where the PDE has them feel a mean density. Its gap then closes only "
        "with far more, and cannot be told from a fault here. Of the two, trust the agents."
    ),
    "unchecked": (
        "The PDE is a mean field, and the second ensemble that would tell its gap from a fault "
        "could not be run. So neither side can be blamed."
    ),
}


def explain(verdict: Verdict, observed: Observed, closure: str, shortfall: str | None) -> str:
    """Say in a few sentences why the verdict is what it is, and what would settle it."""
    model, is_table, time, words = observed.model, observed.shares_only, verdict.deciding_time, []
    subject = _TABLE if is_table else _FILES if observed.simulated else _AGENTS
    if verdict.agents_outside:
        hint = " Check the cell, --length-unit and --offset." * (subject is _FILES)
        return (
            f"At {time:g} s, {verdict.agents_outside:,} agents lie outside the PDE's cytosol.{hint}"
        )
    if verdict.budget is None:
        size = f"= {verdict.p_value:.1e}" if verdict.p_value > 1e-15 else "< 1e-15"
        words.append(
            "Sampling and discretisation error do not explain the difference "
            f"(p {size}, level {model.comparison.level:g})."
        )
    elif verdict.remedy:
        words.append(_too_blunt(verdict.budget, verdict.remedy, model, subject))
    elif verdict.cannot_tell:
        words.append("Nothing contradicts the PDE in the means over cells, but they say little.")
    else:
        words.append(_explained(verdict.budget, time, model, subject))
    if verdict.refining:
        words.append(_refining(verdict.refining, verdict))
    if observed.simulated and (verdict.crowding or (verdict.cannot_tell and not verdict.budget)):
        words.append("The files do agree with vesicula's own agents, which have the same gap.")
    if verdict.crowding:
        words.append(_crowding(verdict.crowding, verdict, closure, model.fusion.kernel is not None))
    if verdict.first_departure and verdict.first_time is not None:
        words.append(_departure(verdict.first_departure, verdict.first_time, subject, "first"))
        words.append(_causes(verdict.causes, model.comparison.level))
    elif verdict.departure:
        words.append(_departure(verdict.departure, time, subject, "most"))
        if is_table and model.fusion.fuses and not verdict.mean_field:
            words.append(f"With fusion the PDE's {closure} closure may be the cause.")
        if subject is _AGENTS and model.run.engine == "fixed-step":
            words.append(
                "The fixed-step engine's bias is not in the budget: try a smaller run.time_step."
            )
    if verdict.mean_field:
        words += _mean_field(verdict.mean_field, verdict, subject)
    if is_table:
        words.append("Only shares are compared: the PDE is scaled to the table's count.")
    if observed.simulated:
        sizes = ", and sizes too" * (observed.simulated.has_sizes and model.fusion.active)
        words.append(f"Counts are compared as well as shares{sizes}.")
    return " ".join([*words, shortfall] if shortfall else words)


def _refining(refining: Refining, verdict: Verdict) -> str:
    first, last = refining.elements[0], refining.elements[-1]
    refined = f"from {first:,} to {last:,} elements" if last > first else "in its other steps"
    if refining.obstacle:
        return f"The PDE is judged as it is, and is not refined: {refining.obstacle}."
    if verdict.verdict == "inconclusive" and not (verdict.budget or verdict.cannot_tell):
        return (
            "But the PDE's error is a fair part of that difference, and the limit on work or "
            "memory stops its refining, so neither side can be blamed. To settle it, raise "
            "solver.max_work."
        )
    if len(refining.elements) == 1:
        return (
            "The difference is far beyond the PDE's error; solver.max_work allows no finer solve."
        )
    if verdict.verdict == "disagree" or (verdict.cannot_tell and not verdict.budget):
        return f"Nor does refining the PDE {refined}, which the figures here are from."
    return f"That holds after refining the PDE {refined}: the one that was given did not pass."


def _short(value: float) -> str:
    return f"{value:,.0f}" if abs(value) >= 1000 else f"{value:.4g}"


def _explained(budget: Budget, time: float, model: Model, subject: _Subject) -> str:
    return (
        f"Sampling and discretisation error explain the difference between {subject.name} and the "
        f"PDE at every time. The error budget is widest at {time:g} s: {budget.sampling:.2%} from "
        f"sampling and {budget.discretisation:.2%} from discretisation, against a difference of "
        f"{budget.difference:.2%} and a tolerance of {100 * model.comparison.tolerance:g}%."
    )


def _too_blunt(budget: Budget, remedy: Remedy, model: Model, subject: _Subject) -> str:
    tolerance, steps = model.comparison.tolerance, []
    kind = "interactions" if kinetics_of(model).interacts else "fusion or fission"
    reason = f"with {kind}, error bars come from the replicates, and these are too few"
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


def _crowding(crowding: Crowding, verdict: Verdict, closure: str, has_kernel: bool) -> str:
    first, second = (plus_minus(*gap) for gap in crowding.gaps)
    closer, time = verdict.verdict == "closure-gap", verdict.deciding_time
    rate = "kernel" if has_kernel else "affinity"
    weaker = ", each weighing a tenth" if verdict.mean_field else f" at a tenth of the {rate}"
    has_fallen = clearly_closer(*crowding.gaps)
    outcome = f"lie {'clearly' if has_fallen else 'not clearly'} closer to the PDE"
    if crowding.vanishes and not has_fallen:
        outcome = "no longer differ from the PDE"
    words = (
        f"With {CROWDING} times the vesicles{weaker}, the agents {outcome}: at {time:g} s the gap "
        f"in {crowding.quantity} goes from {first} to {second}, scaled to the same initial count."
    )
    if closer:
        first, second = (f"{gap.value:.2%} ± {gap.error:.2%}" for gap in crowding.variations)
        words += (
            f" In total variation it goes from {first} to {second}. So the PDE's {closure} "
            "closure is the cause: with this few vesicles, trust the agents."
        )
        if closure == "mean-field" and not (has_kernel or verdict.mean_field):
            words += ' With fusion.closure = "pair" the PDE comes far closer.'
    return words


def _mean_field(found: MeanFieldFindings, verdict: Verdict, subject: _Subject) -> list[str]:
    """What the PDE can and cannot tell."""
    words = [*filter(None, [found.unstable])]
    if found.several:
        words.append(f"Note that {found.several}. Cells may settle in another.")
    if found.scatter:
        words.append(_scatter(found.scatter))
    if found.cannot_tell and not verdict.budget:
        words.append(_OBSTACLES[found.cannot_tell].format(dies_out=found.dies_out))
    elif verdict.departure and not found.same_equations:
        words.append(
            "The two sides' settings give different equations, so no second ensemble was run: a "
            "part of the difference may be the mean field's own gap."
        )
    elif verdict.departure and subject is not _AGENTS:
        words.append("With interactions the PDE is a mean field, whose own gap may play a part.")
    if found.scatter and not found.scatter.in_space:
        words.append(
            "The PDE follows one course, and cannot tell how cells spread around it, or how many "
            "take another. For that, use the agents, replicate by replicate."
        )
    elif found.scatter:
        words.append(
            "The PDE can tell whether its solution is stable, but not where clumps form, how many "
            "there are, or what one cell looks like. For that, use the agents and their pair "
            "correlation."
        )
    return words


def _scatter(found: Scatter) -> str:
    figures = f"vary {found.ratio:.3g} times as much as those of independent vesicles could"
    if found.in_space:
        return (
            "Each replicate clumps in places of its own, which the mean density hides: at "
            f"{found.time:g} s the counts of {found.state} by region {figures}."
        )
    return (
        f"The replicates differ widely, as where a cell has two stable states: at {found.time:g} s "
        f"the counts of {found.state} in the whole cell {figures}."
    )


def _departure(found: Departure, time: float, subject: _Subject, how: str) -> str:
    def figures(own: Figures) -> str:
        return (
            f"{plus_minus(own.observed, own.error)} {subject.after_a_figure} and "
            f"{plus_minus(own.pde, max(own.pde_error, own.error / 100))} for the PDE"
        )

    there = f"about {found.place[0]:g} µm from the MTOC"
    if len(found.place) == 2:
        there = f"around ({found.place[0]:g}, {found.place[1]:g}) µm"
    state = "" if found.state is None else f"in state {found.state} ({found.name}), "
    words = f"The counts differ {how} at {time:g} s, {state}{there}: {figures(found.there)}."
    if state:
        words += f" In the whole cell, that state's count is {figures(found.whole_cell)}."
    if found.clearest:
        words += f" Clearest of all is {found.clearest[0]}: {figures(found.clearest[1])}."
    return words


def _causes(causes: tuple[Cause, ...], level: float) -> str:
    def fitted(cause: Cause) -> str:
        return f"{plus_minus(cause.fitted, cause.error)} in place of {_short(cause.in_pde)}"

    if not causes:
        return "No single rate was found that explains it."
    best, *others = sorted(causes, key=lambda cause: cause.p_value < level)
    if best.p_value < level:
        return (
            f"No single rate explains it. The nearest is {best.setting} at {fitted(best)}, which "
            f"leaves {max(best.misfit_left, 0):.0%} of the misfit. Check the start, the walls and "
            "the simulator's time step too."
        )
    words = (
        f"One number would explain it: {best.setting} at {fitted(best)} "
        f"(p = {best.p_value:.2g} for the counts then)."
    )
    for rival in others:
        if rival.p_value >= max(level, _RIVAL):
            words += f" So would {rival.setting} at {fitted(rival)}."
    return words
