import pytest
from cells import small
from hypothesis import settings

from vesicula import agent, continuum

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=30)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def small_agents():
    return agent.simulate(small())


@pytest.fixture(scope="session")
def small_pde():
    return continuum.solve(small())
