"""Figures at a journal's width or in a user's axes, their files, and their numbers."""

import inspect
import io
import re
import zlib
from functools import cache
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from cells import small
from fontTools import subset
from fontTools.ttLib import TTFont
from matplotlib import font_manager, rc_context, rcParams
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.text import Text

import vesicula
from vesicula import continuum, formats, patterns, report
from vesicula.formats.tables.csv_writer import csv_text
from vesicula.model import InputError, Model, Scheme, State
from vesicula.model.results import mesh_of
from vesicula.report import by_kind
from vesicula.report.drawing import lettering
from vesicula.report.drawing.choosing import KINDS
from vesicula.report.figures.density import local_means

RELEASED = Path(__file__).parents[1] / "released/format_2"
OF_A_COMPARISON = "profiles", "maps", "maps_by_time", "counts", "n4", "growth", "sizes", "scheme"
FIGURES = [
    *(("fusion_comparison", name) for name in OF_A_COMPARISON),
    *(("n4", name) for name in ("n4", "sensitivity", "four_ways", "fluctuations", "fusion")),
    *(("passage", "mean_time"), ("fit", "features"), ("reproduction", "claims")),
    *((file, None) for file in ("agents", "continuum", "tracks", "passage", "closure", "n4_scan")),
    *((file, None) for file in ("scheme_n4_scan", "n4_fit", "fit", "sensitivities", "sweep")),
    ("reproduction", None),
]
PUBLIC_PLOTS = [name for name in report.__all__ if name.startswith("plot_")]


@cache
def stored(name):
    return formats.load(RELEASED / f"{name}.nc")


def numbers_of(figure, folder):
    report.save_figure(figure, folder / "numbers.csv")
    return pd.read_csv(folder / "numbers.csv")


def sizes_of_text(figure, folder):
    """From the SVG, which holds subscripts and ticks too."""
    report.save_figure(figure, folder / "figure.svg")
    texts = ElementTree.parse(folder / "figure.svg").iter()
    styles = " ".join(one.get("style", "") for one in texts if one.tag.endswith(("text", "tspan")))
    return [float(size) for size in re.findall(r"font(?:-size)?: (?:\d00 )?([\d.]+)px", styles)]


@pytest.mark.slow
@pytest.mark.parametrize(("column", "mm"), [("single", 85), (140, 140)])
@pytest.mark.parametrize(("file", "name"), FIGURES)
def test_each_figure_fits_its_column_with_text_of_7_pt(file, name, column, mm, tmp_path):
    figure = stored(file).vesicula.plot(name, column_width=column)
    assert 25.4 * figure.get_figwidth() == pytest.approx(mm)
    assert min(sizes_of_text(figure, tmp_path)) >= 7
    (canvas := FigureCanvasAgg(figure)).draw()
    left, bottom, right, top = figure.get_tightbbox(canvas.get_renderer()).extents
    width, height = figure.get_size_inches()
    assert min(left, bottom, width - right, height - top) > -0.02  # inches
    assert len(numbers_of(figure, tmp_path)) > 0


@pytest.mark.slow
@pytest.mark.parametrize(("file", "name"), FIGURES)
def test_each_figure_draws_in_a_users_panel_and_leaves_the_others(file, name, tmp_path):
    with rc_context({"font.size": 5}):
        figure = Figure((9, 5), layout="constrained")
        ours, theirs = figure.subplots(1, 2)
        theirs.set_axis_off()
        assert stored(file).vesicula.plot(name, ax=ours) is figure
        assert min(sizes_of_text(figure, tmp_path)) >= 7
    assert (ours.has_data() or ours.child_axes) and not theirs.has_data()
    assert not figure.legends and tuple(figure.get_size_inches()) == (9, 5)


@pytest.mark.parametrize("file", ["continuum", "agents"])
def test_keys_stay_on_a_users_figure_that_has_no_layout(file):
    figure = stored(file).vesicula.plot(ax=Figure().subplots())
    assert figure.get_tightbbox(FigureCanvasAgg(figure).get_renderer()).ymin > 0


@pytest.mark.parametrize("height", [None, 80])
def test_a_cell_with_its_keys_fits_into_a_third_of_a_figure(height):
    figure, panels = report.new_figure(1, 3, height=height)
    report.plot_density(stored("continuum"), ax=panels[0])
    (canvas := FigureCanvasAgg(figure)).draw()
    whole = figure.get_tightbbox(canvas.get_renderer())
    assert 0 < whole.ymin < whole.ymax < figure.get_figheight()
    assert panels[0].bbox.height > figure.dpi


def test_panels_with_one_scale_show_the_highest_of_them():
    result = stored("fusion_comparison")
    grown = result.assign(pde_band_mass=result["pde_band_mass"] * (result["time"] / 40) ** 2)
    highest = float(grown["pde_band_mass"].max())
    assert all(axes.get_ylim()[1] > highest for axes in report.plot_sizes(grown).axes[2:])


@pytest.mark.parametrize("plot", PUBLIC_PLOTS)
def test_each_public_plot_takes_a_width_and_axes_and_names_the_right_one(plot):
    draw = getattr(report, plot)
    assert {"column_width", "ax"} <= {*inspect.signature(draw).parameters}
    if plot in ("plot_scheme", "plot_formulas"):
        other, right = "model.toml", "load_model"
    elif plot == "plot_kymograph":
        other, right = stored("agents"), "plot_snapshots"
    else:
        other, right = stored("tracks"), "plot_kymograph"
    with pytest.raises(InputError, match=right):
        draw(other)


def test_every_kind_of_result_has_a_summary_and_a_plot_or_a_message():
    assert KINDS.keys() == by_kind._SHOWN.keys()
    features = patterns.features(stored("agents"))
    without = [stored("motion"), patterns.divergence(features, features)]
    without.append(formats.load_vesicles(RELEASED / "vesicles.csv"))
    files = "tracks", "passage", "closure", "sensitivities", "reproduction", "sweep"
    for result in (features, *without, *map(stored, files)):
        assert re.search(r"\d", vesicula.summary(result))
    for result in without:
        with pytest.raises(InputError, match=r"vesicula\.summary|coupling\.compare"):
            result.vesicula.plot()
    assert len(features.vesicula.plot().axes) == 4
    with pytest.raises(InputError, match="'profiles', 'maps'"):
        stored("comparison").vesicula.plot("growth")


def test_a_pdf_and_an_svg_hold_real_text_whatever_the_users_settings(tmp_path):
    before, figure = dict(rcParams), report.plot_counts(stored("comparison"), states="free")
    figure.savefig(pdf := io.BytesIO(), format="pdf")
    report.plot_counts(stored("comparison"), ax=(theirs := Figure()).subplots())
    report.save_figure(theirs, tmp_path / "theirs.pdf")
    for content in (pdf.getvalue(), (tmp_path / "theirs.pdf").read_bytes()):
        assert b"/FontFile2" in content and b"/Type3" not in content
    figure.savefig(tmp_path / "ours.svg")
    assert ">time (s)</text>" in (tmp_path / "ours.svg").read_text("utf-8")
    assert dict(rcParams) == before


def test_an_embedded_font_has_the_letters_and_no_tables_for_setting_them():
    before = subset.Options().drop_tables
    report.plot_counts(stored("comparison"), states="free").savefig(
        pdf := io.BytesIO(), format="pdf"
    )
    packed = re.search(rb"/Length1 .*?stream\n(.*)", pdf.getvalue(), re.DOTALL)[1]
    font = TTFont(io.BytesIO(zlib.decompressobj().decompress(packed)))
    assert {*"time"} <= {*font.getGlyphOrder()} and not {"GPOS", "GSUB"} & {*font.keys()}
    assert subset.Options().drop_tables == before


def test_a_users_bold_text_is_no_panels_letter(tmp_path):
    (axes := Figure().subplots()).text(0, 0, "note", fontweight="bold")
    figure = report.plot_counts(stored("comparison"), states="plus", ax=axes)
    assert [*numbers_of(figure, tmp_path)["panel"].unique()] == ["1 plus"]


def test_columns_keep_their_signs_and_gaps_and_text_stays_text():
    numbers, names = np.array([-1 / 3, np.nan, np.inf]), np.array(["-x", "nan", "a,b"])
    text = csv_text(["=of", "number", "name"], [["=s", numbers, names], ["", numbers[:0], ""]])
    assert text.splitlines() == [
        *("'=of,number,name", "'=s,-0.33333333,'-x", "'=s,,nan", '\'=s,inf,"a,b"')
    ]


def test_the_table_holds_what_is_drawn_with_units_and_errors(tmp_path):
    result = stored("comparison")
    table = numbers_of(report.plot_profiles(result, states=["plus", "total"], times=120), tmp_path)
    assert [*table["panel"].unique()] == ["a: 1 plus", "b: all states"]
    own = result.sel(state="plus", time=120)
    for series, side in (("agents, 2 min", "agent"), ("PDE, 2 min", "pde")):
        rows = table[(table["panel"] == "a: 1 plus") & (table["series"] == series)]
        assert rows["distance from the MTOC (µm)"].values == pytest.approx(own["band_distance"])
        assert rows["vesicles / µm"].values == pytest.approx(own[f"{side}_band"])
        assert rows["error of vesicles / µm"].values == pytest.approx(own[f"{side}_band_error"])


def test_a_name_in_the_table_is_no_formula_for_a_spreadsheet(tmp_path):
    table = numbers_of(report.plot_scheme(Model(scheme=Scheme({"=1+1": State()}))), tmp_path)
    assert table["from"].tolist() == ["'=1+1"]


def test_the_density_shows_every_vesicle_on_the_walls_too(tmp_path):
    result = stored("continuum").isel(time=[0])
    figure, mesh = report.plot_density(result), mesh_of(result)
    table = numbers_of(figure, tmp_path)
    inside = table["vesicles / µm²"].dropna() @ mesh.areas
    on_walls = table["vesicles / µm of wall"].dropna() @ mesh.walls.length
    assert (
        inside + on_walls == pytest.approx(float(result["count"].sum())) and on_walls > inside / 2
    )
    assert f"{on_walls / (inside + on_walls):.0%} on the walls" in figure.axes[0].get_title()
    assert len(figure.axes[0].collections[0].get_array()) == len(mesh.walls.length)


def test_a_local_mean_is_that_of_a_direct_sum_and_does_not_fade_toward_a_wall():
    rng = np.random.default_rng(1)
    places, weights = rng.uniform(0, (4, 2), (600, 1, 2)), rng.uniform(0.5, 2, (600, 1))
    wave = np.sin(3 * places[:, 0, 0])
    even, found = local_means(np.array([np.full(600, 2.0), wave]), places, weights, 0.3)
    kernel = np.exp(-((places - places[:, 0]) ** 2).sum(axis=2) / (2 * 0.3**2)) * weights[:, 0]
    direct = kernel @ wave / kernel.sum(axis=1)
    assert even == pytest.approx(2)
    assert found == pytest.approx(direct, abs=0.04) and np.abs(found - wave).max() > 0.3


def test_a_density_is_averaged_only_where_vesicles_slide_and_says_so():
    def words(figure):
        return " ".join(text.get_text() for text in figure.findobj(Text))

    rough = {"run.times": 20, "mesh.size": 2, "solver.tolerance": 1}
    sliding = continuum.solve(small(rough | {"motion.at_wall": "slide"}))
    assert "averaged over" in words(report.plot_density(sliding))
    assert "averaged" not in words(report.plot_density(sliding, smoothing=0))
    assert "averaged" not in words(report.plot_density(stored("continuum")))


def test_panels_have_letters_unless_they_are_part_of_another_figure():
    def letters(figure):
        return "".join(t.get_text() for t in figure.findobj(Text) if t.get_fontweight() == "bold")

    assert letters(report.plot_counts(stored("comparison"))) == "abcdef"
    figure, (left, right) = report.new_figure(1, 2)
    report.plot_counts(stored("comparison"), ax=left)
    assert letters(figure) == "ab" and left.get_title() == "all states"
    assert right.set_title("mine").get_fontsize() == 8
    part = Figure(layout="constrained").subfigures(1, 2)[0]
    assert letters(report.plot_counts(stored("comparison"), ax=part)) == "" and len(part.axes) == 6


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"column_width": 3.5}, "40 to 1,000 mm"),
        ({"column_width": "wide"}, '"single", "double"'),
        ({"column_width": float("nan")}, "40 to 1,000 mm"),
        ({"column_width": 85, "ax": Figure()}, "not both"),
        ({"ax": "left"}, "Matplotlib's axes"),
        ({"ax": Figure().subplots().figure}, "not empty"),
        ({"ax": Figure().subplots(), "states": ["free", "plus"]}, "1 panel.* for 2 states"),
        ({"states": "flying"}, "'free', 'plus'"),
        ({"times": 41}, "40, 120 s"),
        ({"times": "late"}, "40, 120 s"),
    ],
)
def test_a_bad_option_gets_a_message(options, message):
    with pytest.raises(InputError, match=message):
        report.plot_profiles(stored("comparison"), **options)


def test_what_cannot_be_saved_leaves_the_earlier_file(tmp_path):
    (earlier := tmp_path / "numbers.csv").write_text("earlier")
    for figure, name, message in (
        (Figure(), "numbers.csv", "no numbers"),
        (Figure(), "figure.doc", r"\.pdf, \.svg"),
        (xr.Dataset(), "figure.pdf", r"vesicula\.plot"),
    ):
        with pytest.raises(InputError, match=message):
            report.save_figure(figure, tmp_path / name)
    assert [*tmp_path.iterdir()] == [earlier] and earlier.read_text() == "earlier"


@pytest.mark.filterwarnings("error:Glyph")
def test_a_font_serves_even_if_it_came_after_matplotlibs_list(monkeypatch):
    if not lettering.can_draw("小胞"):
        pytest.skip("no font for Chinese or Japanese is installed")
    fonts = font_manager.fontManager.ttflist
    older = [font for font in fonts if ord("小") not in lettering._letters_of(font.fname)]
    monkeypatch.setattr(font_manager.fontManager, "ttflist", older)
    lettering.family_with.cache_clear()
    lettering._has_new_fonts.cache_clear()
    features = patterns.features(stored("agents"))
    figure = report.plot_features({"小胞": features})
    figure.savefig(io.BytesIO(), format="png", dpi=30)
    assert figure.legends[0].get_texts()[0].get_fontfamily()[-1] == lettering.family_with("小")
