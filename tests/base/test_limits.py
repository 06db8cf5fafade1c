"""Memory that finished work has left is given back."""

import gc
import weakref
from types import SimpleNamespace

import pytest

from vesicula import continuum, formats
from vesicula.base import limits
from vesicula.continuum.solvers.rounds import Round
from vesicula.continuum.system import System


class Cycle:
    def __init__(self):
        self.itself = self


@pytest.fixture
def hold(monkeypatch):
    """Set the GB that the process seems to hold. Python's own collector is off meanwhile."""

    def set_to(gigabytes):
        usage = SimpleNamespace(rss=gigabytes * 1e9)
        monkeypatch.setattr(limits.psutil.Process, "memory_info", lambda _: usage)

    monkeypatch.setattr(limits, "_held_after_the_last", 0)
    gc.disable()
    yield set_to
    gc.enable()


def test_dead_cycles_are_looked_for_only_after_much_growth(hold):
    outcomes = []
    for gigabytes in (0.8, 3, 3.2, 4, 1, 2):
        dead = weakref.ref(Cycle())
        hold(gigabytes)
        limits.release_memory()
        outcomes.append(dead() is None)
    assert outcomes == [False, True, False, True, False, True]


def test_a_job_is_not_refused_for_memory_that_can_be_released(hold, monkeypatch):
    dead = weakref.ref(Cycle())
    hold(5)
    monkeypatch.setattr(limits, "_free_memory", lambda: 1e9 if dead() else 5e9)
    limits.require_memory(4e9, "the job", "make it smaller")
    with pytest.raises(limits.InputError, match=r"6\.0 GB of memory, and 5\.0 GB is free"):
        limits.require_memory(6e9, "the job", "make it smaller")


@pytest.mark.parametrize("solve", [continuum.solve, continuum.steady_state])
def test_a_large_solve_leaves_none_of_its_equations_behind(solve, hold, monkeypatch):
    made = []
    for kind in (Round, System):

        def noted(self, *args, begin=kind.__init__, **options):
            made.append(weakref.ref(self))
            begin(self, *args, **options)
            hold(len(made))

        monkeypatch.setattr(kind, "__init__", noted)
    result = solve(formats.load_model(settings={"mesh.size": 3, "run.times": 5}))
    assert len(made) > 3 and not any(own() for own in made)
    assert float(result["count"].sum()) == pytest.approx(350)
