import pytest

from tests.servers import HttpServer


@pytest.fixture
def anyio_backend():
    return "asyncio"


@pytest.fixture
def hook():
    with HttpServer() as server:
        yield server
