import pytest

from vesicula.base.rounding import plus_minus


@pytest.mark.parametrize(
    ("value", "error", "text"),
    [
        (63.18712, 0.0512, "63.187 ± 0.051"),
        (226873981.0, 880727.0, "226,870,000 ± 880,000"),
        (1.23456, 0.0999, "1.23 ± 0.10"),
        (-0.0001, 3.0, "0.0 ± 3.0"),
        (5.0, float("nan"), "5 ± ?"),
    ],
)
def test_a_figure_ends_at_its_errors_second_digit(value, error, text):
    assert plus_minus(value, error) == text
