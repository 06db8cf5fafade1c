"""The `[cell]` section of the settings."""

from dataclasses import dataclass

from ..base.sections import (
    NON_NEGATIVE,
    POSITIVE,
    Section,
    check_flag,
    check_point,
    check_text,
    choice_check,
    setting,
)


@dataclass(frozen=True, kw_only=True)
class CellSource(Section):
    """Where a cell's outline comes from: a built-in shape or a file."""

    name = "cell"
    shape: str | None = setting(None, choice_check("round", "branched", "annulus", "axon"))
    radius: float | None = setting(None, POSITIVE)
    nucleus_radius: float | None = setting(None, POSITIVE)
    length: float | None = setting(None, POSITIVE)
    width: float | None = setting(None, POSITIVE)
    no_nucleus: bool | None = setting(None, check_flag)
    file: str | None = setting(None, check_text)
    nucleus_file: str | None = setting(None, check_text)
    id: str | None = setting(None, check_text)
    pixel_size: float | None = setting(None, POSITIVE)
    simplify: float | None = setting(None, NON_NEGATIVE)
    mtoc: tuple[float, float] | None = setting(None, check_point)
