import gc

import pytest
from threadpoolctl import threadpool_limits

from service.example import SPEC
from tests.data import unemployment
from tests.server import Server


def pytest_collection_finish():
    """What has been imported lives to the end, so full garbage collections need not scan it."""
    gc.freeze()


@pytest.fixture(autouse=True, scope="session")
def _one_blas_thread():
    """The dense oracles are small, and test processes run side by side."""
    with threadpool_limits(1):
        yield


@pytest.fixture(scope="session")
def server(tmp_path_factory):
    with Server(tmp_path_factory.mktemp("server")) as running:
        yield running


@pytest.fixture(scope="session")
def http(server):
    return server.http


@pytest.fixture(scope="session")
def example_fit(server):
    return server.fit(unemployment(), SPEC)
