import pytest
from threadpoolctl import threadpool_limits


@pytest.fixture(autouse=True, scope="session")
def _one_blas_thread():
    """The dense oracles are small, and test processes run side by side."""
    with threadpool_limits(1):
        yield
