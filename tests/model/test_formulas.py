"""Formulas: their grammar, their bounds, and what is refused."""

import math
import pickle
import re

import numpy as np
import pytest
from hypothesis import assume, example, given, settings
from hypothesis import strategies as st
from scipy import integrate

from vesicula.base.sections import Faulty
from vesicula.formats import load_model
from vesicula.geometry.raster import Raster
from vesicula.model import InputError, Model, Scheme, State, Transition, WallRule
from vesicula.model.formulas.bounds import bounds
from vesicula.model.formulas.definitions import Definitions
from vesicula.model.formulas.parsing import MAX_DEPTH, MAX_LENGTH, MAX_NESTING, parse
from vesicula.model.kinetics import STALL, kinetics_of
from vesicula.model.profiles import check_scheme_fits

SEEDED = settings(derandomize=True, max_examples=300, deadline=None, database=None)
ANNULUS = {"cell": {"shape": "annulus", "radius": 10, "nucleus_radius": 3}, "run.times": 300}


def texts(operators, functions):
    def larger(inner):
        return st.one_of(
            st.tuples(inner, st.sampled_from(operators), inner).map(" ".join),
            st.tuples(st.sampled_from(["", "-", *functions]), inner).map("{0[0]}({0[1]})".format),
            st.tuples(st.sampled_from(["min", "max", "atan2"]), inner, inner).map(
                "{0[0]}({0[1]}, {0[2]})".format
            ),
        )

    leaves = st.sampled_from(["x", "y", "t", "-x", "2.0", "3.", ".5", "1e-1", "pi"])
    return st.recursive(leaves, larger, max_leaves=8)


FORMULAS = texts(
    ["+", "-", "*", "/", "**", "<", ">=", "==", "!="],
    ["exp", "log", "sqrt", "abs", "sin", "cos", "tanh"],
)


def with_rate(rate, source="a", **changes):
    scheme = Scheme({"a": State(), "b": State()}, {"go": Transition(source, "b", rate)})
    model = Model(scheme=scheme, parameters={"binding": 0.1}).with_settings(ANNULUS | changes)
    check_scheme_fits(model)
    return model


@SEEDED
@given(FORMULAS)
@example("-x ** 2.0")
@example("2.0 ** -x ** 2.0")
@example("x / y / t - x - y")
@example("y < x < t")
def test_a_formula_means_what_it_does_in_python(text):
    values = {"x": 0.7, "y": -1.3, "t": 2.9}
    try:
        expected = eval(
            text, vars(math) | values | {"__builtins__": {"abs": abs, "min": min, "max": max}}
        )
    except (ArithmeticError, ValueError, TypeError):
        assume(False)
    found = parse(text).evaluate(values | {"pi": math.pi})
    assume(not isinstance(expected, complex) and not np.isnan(found))
    assert found == pytest.approx(float(expected), rel=1e-6, abs=1e-9)


@SEEDED
@given(FORMULAS, st.integers(0, 1000))
def test_bounds_hold_everywhere_in_a_box(text, seed):
    try:
        formula = Definitions().meaning("rate", text)
    except InputError:
        assume(False)
    rng = np.random.default_rng(seed)
    low = rng.choice([-3, -1, -0.2, 0, 0.5, 2], (3, 40))
    high = low + rng.choice([0, 0.01, 0.2, 1, 7], (3, 40))
    shares = np.append(rng.random((30, 3, 40)), rng.integers(2, size=(10, 3, 40)), axis=0)
    points = np.moveaxis(np.where(shares == 1, high, low + shares * (high - low)), 1, 0)
    values = dict(zip("xyt", points, strict=True))
    is_defined = np.ones(points.shape[1:], bool)
    for part in formula.parts():
        is_defined &= np.isfinite(part.evaluate(values))
    found = formula.evaluate(values)
    lower, upper = bounds(formula, dict(zip("xyt", zip(low, high, strict=True), strict=True)))
    slack = 1e-9 * (1 + np.abs(np.nan_to_num(found, posinf=0, neginf=0)))
    assert ((lower - slack <= found) & (found <= upper + slack) | ~is_defined).all()


def test_a_maps_bounds_hold_and_close_in():
    rng = np.random.default_rng(0)
    raster = Raster(rng.random((23, 37)), -1.0, 2.0, 0.25)
    low, width = rng.uniform(-2, 9, (2, 3000)), 10 ** rng.uniform(-4, 1, 3000)
    lower, upper = raster.range_in(*zip(low, low + width, strict=True))
    values = raster.at(*(low[:, None] + width * rng.random((2, 50, 3000))))
    assert (lower <= values + 1e-12).all() and (values <= upper + 1e-12).all()
    assert (upper - lower)[width < 0.01].max() < 0.1
    assert raster.at(np.array(-0.875), np.array(2.25)) == pytest.approx(raster.values[1, :2].mean())


@SEEDED
@given(st.text("xy01.e+-*/()<>=!, _'\"[]^²\\\n\0√", max_size=30))
def test_any_text_is_parsed_or_refused_with_its_place(text):
    try:
        assert parse(text).op
    except Faulty as fault:
        assert "at character" in str(fault) or not text.strip()


@pytest.mark.parametrize(
    ("rate", "words"),
    [
        (
            "2 * bindng",
            "the unknown name 'bindng' at character 5 of '2 * bindng'; the nearest is 'binding'",
        ),
        ("to_nuclues", "the nearest is 'to_nucleus'"),
        ("ln(2)", "the unknown function 'ln' at character 1 of 'ln(2)'; the nearest is 'log'"),
        ("x.__class__", "at character 2 of 'x.__class__'; a formula has no attributes"),
        ("__import__('os')", "the unknown function '__import__'"),
        ("import os", "an unexpected 'os'"),
        ("lambda: 1", "an unexpected ':'"),
        ("[x for x in t]", "use round brackets"),
        ("9 ** 9 ** 9 ** 9", "a value that is not finite at character 8"),
        ("x + 1 / (binding - 0.1)", "a value that is not finite at character 7"),
        ("1e999", "a number that is not finite"),
        ("x ^ 2", "write a power as **"),
        ("0,5 * x", "write decimals with a point"),
        ("2 x", "an operator such as * is missing"),
        ("(x + 1", "a bracket is not closed"),
        ("x +", "an unexpected end"),
        ("x > 0 and y > 0", "multiply comparisons"),
        ("atan2(x)", "atan2 with 1 argument"),
        ("exp * 2", "a function needs brackets"),
        (" ", "is empty"),
        ("-binding", "must be at least 0"),
        ("1" * (MAX_LENGTH + 1), "the limit is 2,000"),
        ("(" * (MAX_NESTING + 1) + "1" + ")" * (MAX_NESTING + 1), "too deep a nesting"),
        ("-" * 1500 + "1", "too deep a nesting"),
        ("+".join("t" * (MAX_DEPTH + 2)), "too many operations in a row"),
    ],
)
def test_a_wrong_formula_is_refused_with_its_entry_and_place(rate, words):
    with pytest.raises(InputError, match=r"^transitions\.go\.rate .*" + re.escape(words)):
        with_rate(0.1).with_settings({"transitions.go.rate": rate})


def test_the_deepest_formulas_that_are_allowed_work():
    nested = "abs(" * MAX_NESTING + "x" + ")" * MAX_NESTING
    for rate in (nested, "+".join("t" * (MAX_DEPTH + 1))):
        assert kinetics_of(with_rate(rate)).fastest_exits[0] > 9


@pytest.mark.parametrize(
    ("rate", "fault", "is_there"),
    [
        (
            "0.5 - exp(-((x - 5) ** 2 + (y - 3) ** 2) * 1e8)",
            "negative",
            lambda x, y: (x, y) == (5, 3),
        ),
        ("0.1 - 0.2 * (abs(t - 123.4) < 0.001)", "negative", lambda t: abs(t - 123.4) < 0.002),
        ("0.1 - size / 1000", "negative", lambda size: size > 100),
        ("1 / to_nucleus", "not finite", lambda x, y: abs(math.hypot(x, y) - 3) < 0.01),
        ("1 / abs(x - 4.321)", "not finite", lambda x, y: abs(x - 4.321) < 0.01),
        ("sqrt(abs(y - 4.321) - 1e-4)", "not finite", lambda x, y: abs(y - 4.321) < 0.01),
        ("1 / t", "not finite", lambda t: t == 0),
    ],
)
def test_a_value_that_cannot_be_is_found_however_narrow_its_place(rate, fault, is_there):
    with pytest.raises(InputError, match=f"transitions.go.rate is {fault} at") as error:
        with_rate(rate)
    place = re.findall(r"(\w+) = ([-\d.e+]+)", str(error.value))
    assert is_there(**{name: float(value) for name, value in place})


@pytest.mark.parametrize(
    "rate",
    [
        "1 / (x * x + y * y)",
        "1 / to_mtoc",
        "sqrt(to_mtoc - 2.9)",
        "101 - x ** 2 - y ** 2",
        "1 + sin(x * y * t)",
        "max(0, 1 - t / 100)",
        "1 - t / 300",
    ],
)
def test_what_is_wrong_only_outside_the_cell_or_the_run_is_accepted(rate):
    assert 0 < kinetics_of(with_rate(rate)).fastest_exits[0] < 100


def test_a_source_has_no_rate_of_place_and_needs_room():
    with pytest.raises(InputError, match="depends on x, but a source's rate is for the whole cell"):
        with_rate("x * x", "outside")
    with pytest.raises(InputError, match="0 almost everywhere in the cytosol"):
        with_rate(1, "outside", **{"transitions.go.profile": "to_mtoc < 1"})


def test_the_short_form_says_where_formulas_belong():
    with pytest.raises(InputError, match="a formula needs a scheme"):
        load_model(settings={"rates.free_to_plus": "0.1 / to_mtoc"})


def test_a_name_that_nothing_uses_gets_a_warning():
    with pytest.warns(UserWarning, match="filaments.microtubles is never used"):
        load_model(settings={"filaments.microtubles.direction": ["-y", "x"]})


def test_a_formula_of_parameters_alone_is_a_plain_number():
    model = with_rate("3 * Binding").with_settings({"parameters.BINDING": 0.2})
    assert kinetics_of(model).is_plain and model.parameters == {"binding": 0.2}
    assert kinetics_of(model).jumps[0].rates == pytest.approx([0.6])


def test_parameters_may_differ_by_case_and_be_words_of_python():
    numbers = {"k": 2, "K": 3, "T": 5, "lambda": 7, "κ": 11}
    model = with_rate(1).with_settings(
        {"parameters": numbers, "transitions.go.rate": "k + K × T − lambda · κ + 100"}
    )
    changed = model.with_settings({"parameters.K": 4})
    assert [kinetics_of(m).jumps[0].rates[0] for m in (model, changed)] == [40, 45]
    both = model.with_settings({"parameters.K": 4, "parameters.k": 1, "parameters.LAMBDA": 0})
    assert both.parameters == dict(model.parameters) | {"K": 4, "k": 1, "lambda": 0}
    assert pickle.loads(pickle.dumps(changed)) == changed != model


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        (
            {"parameters.bindng": 1},
            "no formula uses parameters.bindng; the nearest that one does is 'binding'",
        ),
        ({"parameters.binding": "fast"}, "parameters.binding must be a number"),
        ({"parameters.binding": None}, "the unknown name 'binding'"),
        ({"parameters": {"size": 1}}, "has a meaning of its own"),
        ({"parameters": {"k on": 1}}, "letters, digits and _"),
        ({"states.a.along": "microtubule"}, "the nearest is 'microtubules'"),
        ({"states.a.alignment": 1}, "alignment needs directions"),
        ({"states.a.velocity": "x"}, "two numbers or formulas"),
        ({"states.a.at_membrane": {"to": "b", "reactivity": 1}}, "for a state that diffuses"),
        ({"states.a.at_membrane": {"where": "x > 0"}}, "states.a.at_membrane"),
        ({"states.a.directions": 64, "states.b.directions": 64}, "128 states; the limit is 125"),
        ({"filaments.actin.direction": ["1"]}, "filaments.actin.direction must be two"),
        ({"filaments.actin.smooth": 1}, "has no entry 'actin'"),
        ({"maps.er.image": "er.tif"}, "formats.load_model reads"),
        ({"rates": {"free_to_plus": 1}}, "short form"),
    ],
)
def test_wrong_settings_are_named(changes, words):
    with pytest.raises(InputError, match=words):
        with_rate("binding").with_settings(changes)


@pytest.mark.parametrize(
    ("rate", "starts", "for_ever"),
    [
        ("0.1 * (t > 60.3)", [0, 60.3], False),
        ("(100 <= t < 2000) * x * x", [0, 100, 2000], False),
        ("min(t / 100, 1)", [0, 100], False),
        ("sin(pi * t / 125) > 0", [0, 125, 250], True),
        ("1 + sin(t)", [0], True),
        ("1e-15 * t", [0], True),
    ],
)
def test_a_jump_in_time_begins_an_epoch(rate, starts, for_ever):
    kinetics = kinetics_of(with_rate(rate))
    assert kinetics.epoch_starts == pytest.approx(starts, rel=1e-10)
    assert kinetics.varies_in(len(starts) - 1) == for_ever


@pytest.mark.parametrize(
    ("rate", "expected"),
    [
        ("2 * (t < 50.5)", 101),
        ("exp(-((t - 123.456) / 0.001) ** 2) * 1000", math.sqrt(math.pi)),
        (
            "1 + sin(t * t / 20)",
            300 + integrate.quad(lambda t: math.sin(t * t / 20), 0, 300, limit=5000)[0],
        ),
    ],
)
def test_a_source_supplies_the_integral_of_its_rate(rate, expected):
    assert kinetics_of(with_rate(rate, "outside")).supplied(0, 300) == pytest.approx(expected, 1e-7)


def test_directions_are_modes_of_one_state_that_are_drawn_by_their_alignment():
    turning = State(speed=1, directions=4, alignment="log(2)")
    patchy = State(diffusion=1, at_membrane=WallRule("b", "0"), at_nucleus="b")
    scheme = Scheme(
        {"a": patchy, "b": turning}, {"on": Transition("a", "b", 9), "off": Transition("b", "a", 1)}
    )
    kinetics = kinetics_of(Model(scheme=scheme))
    assert kinetics.states == ("a", "b") and kinetics.modes[1:] == ("b[0]", "b[1]", "b[2]", "b[3]")
    assert kinetics.generator(0)[0, :-1] == pytest.approx([-9, 4, 2, 1, 2])
    assert kinetics.generator(0)[1:, 0].tolist() == [1] * 4
    assert kinetics.rule[0].tolist() == [STALL, 1] and kinetics.links[0, 1:5].all()
