import pytest
from cells import small
from hypothesis import settings
from threadpoolctl import threadpool_limits

from vesicula import agent, continuum

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=30)
settings.load_profile("seeded")


@pytest.fixture(scope="session", autouse=True)
def one_blas_thread():
    """The tests already fill the cores, and idle BLAS threads would spin on them."""
    with threadpool_limits(1, "blas"):
        yield


@pytest.fixture(scope="session")
def small_agents():
    return agent.simulate(small())


@pytest.fixture(scope="session")
def small_pde():
    return continuum.solve(small())
