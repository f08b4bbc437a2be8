import pytest
from threadpoolctl import threadpool_limits


@pytest.fixture(scope="module", autouse=True)
def _one_thread():
    """The dense references are tiny, and a pool of threads only spins on them."""
    with threadpool_limits(1):
        yield
