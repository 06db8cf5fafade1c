"""The less usual things that Smoldyn and Cytosim write."""

import numpy as np
import pytest
import simulator_files as files

from vesicula import formats
from vesicula.formats.simulators.loading import is_simulation
from vesicula.model import InputError

MODEL = files.two_species()
SUPPLIED = {"transitions.enter": {"from": "outside", "to": "fast", "rate": 1}}
NUMBERS = {"1": "fast", "2": "slow"}
RUN = [(time, [(0, 3.5, time / 4), (1, -3.5, time / 4), (0, 0.25, 4.5)]) for time in (1, 2, 3)]
pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


@pytest.fixture
def load(tmp_path):
    def load(lines, model=MODEL, **options):
        path = files.write(tmp_path / "out.txt", list(lines))
        assert is_simulation(path)
        found = formats.load_simulation(path, model, **{"species": NUMBERS} | options)
        times = found["time"].values[found["snapshot_index"]].tolist()
        kinds = [files.NAMES.index(k) for k in found["kind"].values[found["kind_index"]]]
        assert not found["replicate"].any()
        return sorted(zip(times, kinds, found["x"].values, found["y"].values, strict=True))

    return load


def rows_of(snapshots):
    return sorted((time, *row) for time, rows in snapshots for row in rows)


def time_last(lines):
    stamp = None
    for line in lines:
        if len(line.split()) == 2:
            line, stamp = stamp, line
        if line:
            yield line
    yield stamp


@pytest.mark.parametrize("layout", [files.listmols, files.listmols2, files.molpos, files.cytosim])
def test_a_last_frame_that_is_written_again_counts_once(layout, load):
    with pytest.warns(UserWarning, match="repeat"):
        assert load([*layout(RUN), *layout(RUN[-1:])]) == rows_of(RUN)


@pytest.mark.parametrize("layout", [files.listmols, files.listmols2])
@pytest.mark.parametrize("end", ["", " 0.25"], ids=["2D", "3D"])
def test_listings_without_serial_numbers(layout, end, load):
    lines = [*layout(RUN), *layout(RUN[-1:])]
    old = [line.rpartition(" ")[0] + end if line.count(" ") > 1 else line for line in lines]
    assert load(old) == rows_of(RUN)


def test_an_empty_listing_at_either_end_is_told_by_the_calls_or_by_the_model(load):
    empty_first, empty_last = [(0.5, []), *RUN], [*RUN, (4, [])]
    either = files.two_species(SUPPLIED)
    assert load(time_last(files.listmols2(empty_first)), either) == rows_of(RUN)
    assert load(files.listmols2(empty_last), either) == rows_of(RUN)
    assert load(files.listmols(empty_last)) == rows_of(RUN)
    filling = files.two_species(SUPPLIED | {"vesicles.count": 0})
    assert load(time_last(files.listmols([(0, []), *RUN])), filling) == rows_of(RUN)
    with pytest.raises(InputError, match=r"before its molecules.* or after them"):
        load(time_last(files.listmols(empty_first)), either)


def test_times_between_the_listings_are_no_empty_cells(load):
    lines = [*files.listmols2(RUN)]
    with pytest.raises(InputError, match="times without a listing"):
        load([*lines[:4], "1.5 0", *lines[4:]])


def test_frames_out_of_order_are_no_second_run(load):
    with pytest.raises(InputError, match=r"out of order, or .* runs with different times"):
        load(files.listmols([RUN[0], RUN[2], RUN[1]]))


def test_molpos_in_three_dimensions_needs_the_option(load):
    rng = np.random.default_rng(1)
    ring = (rng.uniform(2.1, 5.9, 120) * np.exp(2j * np.pi * rng.random(120))).round(3)
    rows = [(1, 0, z.real, z.imag) for z in ring]
    flat, deep = ("1" + "".join(f" {x} {y}{z}" for *_, x, y in rows) for z in ("", " 0.125"))
    assert load([flat]) == load([deep], dimensions=3) == load([deep], count=120, dimensions=3)
    assert load([flat]) == sorted(rows)
    with pytest.raises(InputError, match=r"two dimensions or in three.*--dimensions 3"):
        load([deep])


@pytest.mark.parametrize("averaged", [1, 3, 200])
def test_a_histogram_holds_no_positions(averaged, load):
    counts = np.random.default_rng(1).poisson(20 * averaged, (3, 12)) / averaged
    with pytest.raises(InputError, match="counts, not positions"):
        load(" ".join(f"{value:g}" for value in (k, *row)) for k, row in enumerate(counts, 1))


@pytest.mark.parametrize("rest", ["", " 0 0", " 0.0000 0.0000 0 nan 0", " 0.1 0 0 0 0 nan 0"])
def test_cytosim_without_its_comments_is_not_taken_for_smoldyn(rest, load):
    with pytest.raises(InputError, match=r"verbose=0.*verbose=3"):
        load(line for line in files.cytosim(RUN, rest=rest) if not line.startswith("%"))


@pytest.mark.parametrize("in_turns", [True, False])
def test_two_reports_are_of_one_run(in_turns, load):
    def report(what, species, snapshots):
        own = [(time, [row for row in rows if row[0] == species]) for time, rows in snapshots]
        columns = ("posX posY", "") if what == "bead" else ("posX posY fiber abscissa", " 0 0")
        return [*files.cytosim(own, what, *columns)]

    lines = []
    for part in [[snapshot] for snapshot in RUN] if in_turns else [RUN]:
        lines += report("bead", 0, part) + report("single", 1, part)
        lines += ["% time 9.000", "% report fiber:length", "% class count", "tubule 3", "% end"]
    assert load(lines, species={"bead 1": "fast", "single 2": "slow"}) == rows_of(RUN)


def test_a_foot_and_a_head_are_not_two_singles(load):
    feet = [*files.cytosim(RUN, "single", "posX posY fiber abscissa", " 4 0.5")]
    with pytest.warns(UserWarning, match="foot of a bound single"):
        assert load(feet) == rows_of(RUN)
    moved = [(time, [(s, x + 0.01, y) for s, x, y in rows]) for time, rows in RUN]
    heads = files.cytosim(moved, "single", "posX posY forceX forceY fiber abscissa", " 0 0 4 0.5")
    with pytest.raises(InputError, match="'single:position', 'single:state'"):
        load([*feet, *(line.replace(":position", ":state") for line in heads)])


@pytest.mark.parametrize("prefix", ["{frame}", "{time}.000"])
@pytest.mark.parametrize("has_comments", [True, False])
def test_a_frame_or_a_time_before_each_row(prefix, has_comments, load):
    lines = ["% class identity posX posY"] * (not has_comments)
    for frame, (time, rows) in enumerate(RUN):
        first = prefix.format(frame=frame, time=time)
        for line in files.cytosim([(time, rows)]):
            if line.startswith(" "):
                lines.append(first + line)
            elif has_comments:
                lines.append(line.replace("frame   0", f"frame {frame}"))
    assert load(lines, times=[1, 2, 3]) == rows_of(RUN)


def test_couples_of_2017(load):
    lines = ["% frame 0", "% start 1", "% class id state1 state2 position"]
    lines += ["0 1 0 0 3.5 1.5", "0 2 0 1 4.5 1.5", "% end"]
    found = load(lines, species={"0(free)": "fast", "0(bound)": "slow"})
    assert found == [(1, 0, 3.5, 1.5), (1, 1, 4.5, 1.5)]
