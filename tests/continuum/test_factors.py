import numpy as np
import pytest
import scipy.sparse as sp
from cells import small
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.sparse.linalg import spsolve

from vesicula.continuum.solvers._factors import Factors
from vesicula.continuum.system import System
from vesicula.model.meshes import nested_meshes


@pytest.mark.parametrize("sizes", [(), (2,), (41,)])
def test_our_factors_give_scipys_solution(sizes):
    model = small({"mesh.size": 1})
    system = System(model, nested_meshes(model)[1])
    matrix = sp.eye_array(system.unknowns.size, format="csr") - 5 * system.operator(0).matrix
    b = np.random.default_rng(1).random((system.unknowns.size, *sizes))
    expected = spsolve(matrix.tocsc(), b)
    found = Factors(matrix, system.order(0)).solve(b)
    assert np.abs(found - expected).max() < 1e-10 * np.abs(expected).max()


@settings(max_examples=200, deadline=None, derandomize=True)
@given(st.integers(1, 150), st.sampled_from([0, 0.5, 1, 3, 200]), st.integers(0, 2**32))
def test_any_pattern_is_solved_in_any_order(size, entries_a_row, seed):
    """From a diagonal matrix, through separate parts, to one that is wider than a front."""
    rng = np.random.default_rng(seed)
    dense = rng.normal(size=(size, size)) * (rng.random((size, size)) < entries_a_row / size)
    np.fill_diagonal(dense, 1 + np.abs(dense).sum(axis=0))
    factors, b = Factors(sp.csr_array(dense), rng.permutation(size)), rng.random((size, 3))
    expected = np.linalg.solve(dense, b)
    assert factors.solve(b[:, 0]) == pytest.approx(expected[:, 0], abs=1e-12)
    assert factors.solve(b) == pytest.approx(expected, abs=1e-12)


def test_a_singular_matrix_is_refused():
    with pytest.raises(ArithmeticError, match="singular"):
        Factors(sp.csr_array(np.ones((2, 2))), np.arange(2))


@pytest.mark.parametrize("pivot", [0.0, 1e-14, 5.0])
def test_superlu_takes_over_after_a_poor_pivot(pivot):
    dense = np.array([[pivot, 1.1, 0.3], [1.3, 1.7, 0.9], [0.7, 0.2, 1.9]])
    factors, b = Factors(sp.csr_array(dense), np.arange(3)), np.arange(6.0).reshape(3, 2)
    assert (factors.pivoted is not None) == (pivot < 1)
    assert factors.solve(b[:, 0]) == pytest.approx(np.linalg.solve(dense, b[:, 0]), rel=1e-10)
    assert factors.solve(b.copy()) == pytest.approx(np.linalg.solve(dense, b), rel=1e-10)
