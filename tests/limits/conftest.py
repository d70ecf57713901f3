"""Real processes that may not grow past 512 MB."""

import resource

import pytest

from tests.processes import Fleet

MEMORY_CAP_BYTES = 512 * 10**6


@pytest.fixture
async def start_capped(tmp_path):
    if not hasattr(resource, "prlimit"):
        pytest.skip("only Linux can cap another process's memory")

    async def start(count=1):
        peers = await fleet.start(count, "--no-host-facts")
        for peer in peers:
            # RLIMIT_DATA counts all private writable memory. RLIMIT_AS would also count the
            # address space that malloc reserves for each thread and never touches.
            resource.prlimit(peer.process.pid, resource.RLIMIT_DATA, (MEMORY_CAP_BYTES,) * 2)
        return peers

    async with Fleet(tmp_path) as fleet:
        yield start
