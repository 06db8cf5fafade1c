"""The page of measured figures, as `make figures` writes it, and the links to it."""

import importlib
import re
from pathlib import Path

import pytest

from vesicula import formats

ROOT = Path(__file__).parents[1]
RELEASED = ROOT / "tests/released/format_2"
PAGES = [ROOT / "README.md", *(ROOT / "docs").glob("*.md")]


@pytest.fixture
def figures(monkeypatch):
    monkeypatch.syspath_prepend(ROOT / "benchmarks")
    return importlib.import_module("figures")


def test_every_study_has_a_section_that_names_its_commit(figures):
    assert [*figures.figures_page.commits(figures.PAGE.read_text("utf-8"))] == [*figures.STUDIES]
    assert all(
        hasattr(figures.tables, name) for name in figures.STUDIES.keys() - figures.speed.PARTS
    )


def test_one_study_is_rewritten_and_the_others_stay(figures):
    page, before = figures.figures_page, figures.PAGE.read_text("utf-8")
    own = page.section("annulus", "About it.", "abc1234", figures.tables.annulus(-0.012, 3e-14))
    after = page.with_section(before, "annulus", own, [*figures.STUDIES])
    assert "| −1.200% |" in after and "| 3 × 10⁻¹⁴ |" in after
    assert page.commits(after) == page.commits(before) | {"annulus": "abc1234"}
    assert after.endswith(before[before.index("\n## fusion") :])


def test_a_study_ages_with_its_own_code_and_not_with_its_neighbours(figures):
    source = "import a\nSIZE = 1\ndef mesh(): return 2\ndef cells(): return 3\n"

    def ages(old, new):
        return figures.own_code("mesh", source) != figures.own_code(
            "mesh", source.replace(old, new)
        )

    assert ages("SIZE = 1", "SIZE = 5") and ages("return 2", "return 5")
    assert not ages("return 3", "return 5") and not ages("import a", "import a, b")


def test_stored_results_make_whole_tables(figures):
    tables, fit = figures.tables, formats.load(RELEASED / "fit.nc")
    found = [
        *tables.reproduce(formats.load(RELEASED / "reproduction.nc")),
        *tables.n4(formats.load(RELEASED / "n4.nc"), formats.load(RELEASED / "n4_scan.nc")),
        *tables.passage(axon=formats.load(RELEASED / "passage.nc")),
        *tables.turnover(formats.load(RELEASED / "fusion_comparison.nc").isel(time=-1)),
        *tables.lysosomes([fit, fit], ["1", "2"], "3"),
    ]
    assert all(rows and {*map(len, rows)} == {len(header)} for header, *rows in found)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_every_link_leads_to_a_page_and_a_heading(page):
    for file, anchor in re.findall(r"\]\(([\w./]*)(?:#([\w-]+))?\)", page.read_text("utf-8")):
        target = page.parent / file if file else page
        assert target.exists(), file
        headings = (
            re.findall(r"^#+ (.*)", target.read_text("utf-8"), re.MULTILINE) if anchor else []
        )
        slugs = [re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings]
        assert not anchor or anchor in slugs, (file, anchor)
