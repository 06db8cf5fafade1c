"""Round a number to a few digits, or to those that its error allows."""

import math
from typing import SupportsFloat


def to_digits(value: SupportsFloat, digits: int) -> float:
    """Round to so many significant digits."""
    return float(f"{float(value):.{digits}g}")


def rounded(value: float, error: float, grouped: bool = False) -> tuple[str, str]:
    """Write a value and its error, which must be above 0, both to the error's second digit.

    With `grouped`, commas set off the thousands.
    """
    decimals = 1 - math.floor(math.log10(to_digits(error, 2)))
    form = f"z{',' * grouped}.{max(decimals, 0)}f"
    return format(round(value, decimals), form), format(round(error, decimals), form)


def plus_minus(value: float, error: float) -> str:
    """Write a figure with its error in a sentence, to at most seven digits."""
    if not (math.isfinite(value) and math.isfinite(error)):
        return f"{value:.4g} ± ?"
    return " ± ".join(rounded(value, max(error, 1e-5 * abs(value), 1e-9), grouped=True))
