"""How `count`, `near`, fields, reactions and the kernel are written, checked and changed."""

import math
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

from vesicula import formats
from vesicula.model import Field, InputError, Model, Reaction, Scheme, State, Transition
from vesicula.model.formulas.expression import Felt
from vesicula.model.interactions import kernel_of
from vesicula.model.kinetics import are_independent, kinetics_of, written_out
from vesicula.model.variants import crowded, frozen_at

CROWD = Path(__file__).parents[1] / "reference/formulas/crowd.toml"


@pytest.fixture(scope="module")
def crowd():
    return formats.load_model(CROWD)


def with_rate(rate, name="a", group=None):
    states = {name: State(group=group), "b": State(group=group), "c": State()}
    return Model(scheme=Scheme(states, {"go": Transition(name, "c", rate)}), parameters={"w": 0.25})


def test_a_model_is_the_same_from_its_own_settings_and_from_objects(crowd):
    assert Model().with_settings(crowd.settings()) == crowd
    assert crowd.fields["signal"].diffusion == Field(diffusion=0.3).diffusion
    merge = Reaction(("late", "early"), ("merged", "outside"), 0.0008, 0.8)
    assert crowd.scheme.reactions == {"merge": merge}
    assert not are_independent(crowd)
    assert are_independent(Model())


def test_dotted_keys_reach_fields_and_reactions(crowd):
    changed = crowd.with_settings(
        {"fields.Signal.diffusion": 2, "reactions.MERGE.range": "sites / 100"}
    )
    interactions = kinetics_of(changed).interactions
    assert (interactions.fields[0].diffusion.value, interactions.reactions[0].range) == (2, 0.6)
    assert changed.fields["signal"].change == crowd.fields["signal"].change


@pytest.mark.parametrize(
    ("rate", "felt", "modes"),
    [
        ("COUNT( A ) / 1", Felt("count", "a"), [1, 0, 0]),
        ("1 * near(both, 2 * w) + 0", Felt("near", "both", 0.5), [1, 1, 0]),
        ("count('total')", Felt("count", "total"), [1, 1, 1]),
    ],
)
def test_a_state_a_group_or_all_are_counted(rate, felt, modes):
    interactions = kinetics_of(with_rate(rate, group="both")).interactions
    assert interactions.felt == (felt,)
    assert interactions.modes_of(felt).tolist() == modes


@given(
    st.text(
        st.characters(categories=["L", "N", "P", "S", "Zs"], exclude_characters="'"), min_size=1
    )
)
def test_any_name_of_a_state_can_be_counted_in_quotes(text):
    name = f"s{text[:20]}x"
    if name.isprintable():
        interactions = kinetics_of(with_rate(f"count('{name}')", name)).interactions
        assert interactions.modes_of(*interactions.felt).tolist() == [1, 0, 0]


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        (
            {"transitions.dock.rate": "count(dockd)"},
            "unknown state 'dockd'; the nearest is 'docked'",
        ),
        ({"transitions.dock.rate": "count()"}, "count without a state"),
        ({"transitions.dock.rate": "count"}, "a function needs brackets"),
        ({"transitions.dock.rate": "near(late)"}, r"write near\(state, range in µm\)"),
        ({"transitions.dock.rate": "near(late, x)"}, "a range that is no length"),
        ({"transitions.dock.rate": "near(late, 0)"}, "a range that is no length"),
        ({"transitions.dock.rate": "signl"}, "the nearest is 'signal'"),
        (
            {"transitions.dock.rate": "+".join(f"near(late, {k})" for k in range(1, 17))},
            "limit is 16",
        ),
        ({"start.profile": "signal"}, "start.profile depends on signal, but it may use only"),
        ({"fields.signal.change": "size"}, "a field has no size"),
        ({"fields.signal.diffusion": "signal"}, "it may use only the place"),
        ({"fields.signal.diffusion": -1}, "fields.signal.diffusion must be at least 0"),
        ({"fields.signl.start": 1}, "no entry 'signl'; the nearest is 'signal'"),
        ({"fields": {"sites": {}}}, "both a parameter and a field"),
        ({"fields": {f"c{k}": {} for k in range(8)}}, "9 fields; the limit is 8"),
        ({"reactions.merge.rate": "x"}, "a reaction's rate may use only t and count"),
        ({"reactions.merge.range": "0 * sites"}, "range must be above 0"),
        ({"reactions.merge.between": ["late"]}, "between must be two states"),
        ({"reactions.merge.between": ["late", "outside"]}, "unknown state 'outside'"),
        ({"reactions.merge.into": ["late", "early"]}, "leaves both vesicles as they are"),
        ({"reactions": {"merge": {"into": ["late", "late"], "sizes": "add"}}}, "exactly one"),
        ({"reactions": {f"r{k}": {} for k in range(100)}}, "101 reactions; the limit is 100"),
        ({"fusion.attraction": 0.1}, "for the paper's short form"),
    ],
)
def test_a_slip_is_refused_with_its_key(crowd, changes, message):
    with pytest.raises(InputError, match=message):
        crowd.with_settings(changes)


@pytest.mark.parametrize(
    ("kernel", "message"),
    [("1 / r", "not finite at r = 0"), ("0.5 - r", "negative at r = 0.51"), ("x", "only r, size")],
)
def test_a_kernel_is_checked_for_every_pair(kernel, message):
    with pytest.raises(InputError, match=message):
        formats.load_model(settings={"fusion.kernel": kernel})


def test_a_kernel_is_symmetric_and_a_radius_that_cuts_it_off_is_named():
    with pytest.warns(UserWarning, match="reaches beyond fusion.radius = 1 µm"):
        model = formats.load_model(
            settings={"parameters": {"r0": 2}, "fusion.kernel": "size * (r < r0)"}
        )
    assert kernel_of(model).evaluate({"r": 0.5, "size": 2, "other_size": 4}) == 3
    assert model.fusion.active
    assert not model.with_settings({"fusion": {"kernel": 0, "affinity": 1}}).fusion.active


def test_the_attraction_is_a_landscape_of_state_3_and_the_presets_have_none():
    model = formats.load_model("control", {"fusion.attraction": 0.1})
    landscapes = [state.landscape for state in written_out(model).scheme.states.values()]
    assert landscapes == [None] * 3 + ["0.1 * near(fusing, 0.5)"] * 2 + [None]
    assert not any(kinetics_of(formats.load_model(name)).interacts for name in ("control", "cdk8"))


def test_a_crowd_has_the_same_mean_field(crowd):
    one, many = (kinetics_of(model) for model in (crowd, crowded(crowd, 10)))
    (docked,) = one.jumps[1].formula.felt
    assert many.jumps[1].formula.evaluate({docked: 300}) == one.jumps[1].formula.evaluate(
        {docked: 30}
    )
    assert many.interactions.reactions[0].rate.value == pytest.approx(0.00008)


def test_freezing_the_time_leaves_a_state_called_t_alone():
    frozen = frozen_at(with_rate("count(t) * min(t, 4)", "t"), math.inf)
    assert kinetics_of(frozen).jumps[0].formula.evaluate({Felt("count", "t"): 2}) == 8
