"""The suite of validation studies."""

from ...base.progress import progress_bar
from ...model import Model
from ...model.seeds import seeded
from . import (
    _closed_forms,
    _convergence,
    _verdict_studies,
    awkward,
    awkward_formulas,
    random_formulas,
    random_schemes,
)
from .checks import Effort, Study

STUDIES = (
    _closed_forms.occupancies,
    _closed_forms.steady_n4,
    _closed_forms.switching_motion,
    _closed_forms.annulus_profile,
    _convergence.pde_in_space,
    _convergence.pde_in_time,
    _convergence.fixed_step_bias,
    _convergence.agents_toward_pde,
    _convergence.closure_convergence,
    _verdict_studies.false_alarms,
    _verdict_studies.power,
    _verdict_studies.wrong_models,
    _verdict_studies.right_models,
    random_schemes.random_schemes,
    awkward.error_bars,
    awkward.awkward_verdicts,
    random_formulas.random_formulas,
    awkward_formulas.error_bars,
)


def validate(*, quick: bool = False, seed: int = 0, progress: bool = False) -> list[Study]:
    """Run every validation study: closed forms, convergence, and the verdict's own errors.

    Parameters
    ----------
    quick
        Whether to run the small version of each study.
    seed
        The seed from which each study's own is derived.
    progress
        Whether to show progress bars on standard error.

    Returns
    -------
    list of Study
        Each has a `name`, its `method` in words, its `checks`, a `plot`, and `passed`.
    """
    seed, studies = (seeded(Model().with_settings({"run.seed": seed})).run.seed or 0) % 2**40, []
    with progress_bar("studies", len(STUDIES), progress) as bar:
        for k, study in enumerate(STUDIES):
            studies.append(study(Effort(1000 * (len(STUDIES) * seed + k), quick)))
            bar.update()
    return studies
