import numpy as np
import pytest
import scipy.sparse as sp
from cells import small
from scipy.sparse.linalg import spsolve

from vesicula.continuum._ordering import dissection_order
from vesicula.continuum._substitution import Substitution
from vesicula.continuum.system import System
from vesicula.model.meshes import nested_meshes


@pytest.mark.parametrize("sizes", [(), (2,), (41,)])
def test_our_substitution_gives_scipys_solution(sizes):
    model = small({"mesh.size": 1})
    system = System(model, nested_meshes(model)[1])
    matrix = sp.eye_array(system.unknowns.size, format="csr") - 5 * system.operator(0).matrix
    b = np.random.default_rng(1).random((system.unknowns.size, *sizes))
    expected = spsolve(matrix.tocsc(), b)
    found = Substitution(matrix, dissection_order(system, matrix)).solve(b)
    assert np.abs(found - expected).max() < 1e-10 * np.abs(expected).max()


def test_the_number_of_cores_may_change_between_two_solves(monkeypatch):
    factors = Substitution(2 * sp.eye_array(3, format="csr"), np.arange(3))
    for cores in (2, 1, 4):
        monkeypatch.setattr("vesicula.continuum._substitution.cores", lambda n=cores: n)
        assert (factors.solve(np.ones((3, 40))) == 0.5).all()
