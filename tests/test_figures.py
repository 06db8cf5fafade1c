"""The manual's measured figures, as `make figures` finds and rewrites them."""

import runpy
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
QUOTES = runpy.run_path(str(ROOT / "benchmarks/quotes.py"))
Quote = QUOTES["Quote"]


def test_every_quote_is_on_its_page():
    quotes = QUOTES["all_quotes"]()
    assert quotes
    for quote in quotes:
        assert all(quote.place_in((ROOT / quote.page).read_text(encoding="utf-8")).groups())


def test_only_the_figures_are_rewritten():
    quote = Quote("study", "page.md", "is off by {gap:.1%}, and loses {lost:.0e} of")
    figures = quote.figures({"gap": -0.012, "lost": 3e-14})
    page = quote.rewritten("It is off\nby 5%, and loses 2 × 10⁻⁹ of 350.", figures)
    assert page == "It is off\nby −1.2%, and loses 3 × 10⁻¹⁴ of 350."


@pytest.mark.parametrize("page", ["It has changed.", "off by 1 here, off by 2 here"])
def test_a_quote_that_is_gone_or_stands_twice_is_refused(page):
    with pytest.raises(LookupError, match="must hold this once"):
        Quote("study", "page.md", "off by {gap} here").place_in(page)
