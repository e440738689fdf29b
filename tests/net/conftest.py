import pytest

from tests.net.peers import Peers
from tests.support import free_endpoint


@pytest.fixture
def peers():
    running = Peers()
    yield running
    running.close()


@pytest.fixture
def endpoint():
    return free_endpoint()
