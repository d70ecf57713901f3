import asyncio

import pytest
import uvloop
from structlog.testing import capture_logs

from tests.net.rig import Rig


def pytest_asyncio_loop_factories(config, item):
    return {"uvloop": uvloop.new_event_loop}


@pytest.fixture
async def no_bugs():
    """Production logs an exception in a callback and carries on. A test must not."""
    bugs = []
    asyncio.get_running_loop().set_exception_handler(lambda _, context: bugs.append(context))
    yield
    assert bugs == []


@pytest.fixture
async def rig(no_bugs):
    async with Rig() as rig:
        yield rig


@pytest.fixture(params=[(), ("secret",)], ids=["cleartext", "tls"])
async def either(request, no_bugs):
    """A rig for what must hold with and without a secret."""
    async with Rig(request.param) as rig:
        yield rig


@pytest.fixture
def logged():
    with capture_logs() as events:
        yield events
