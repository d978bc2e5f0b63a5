import pytest

from service.example import SPEC
from tests.data import unemployment
from tests.server import Server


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
