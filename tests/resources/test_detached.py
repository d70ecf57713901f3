import asyncio
import threading

from peer.resources.detached import Lane
from tests.processes import until


async def test_a_lane_stays_taken_until_an_abandoned_call_ends():
    lane, release, started = Lane("lane"), threading.Event(), []

    def work():
        started.append(threading.current_thread())
        release.wait()

    abandoned = asyncio.create_task(lane.run(work))
    await until(lambda: started)
    abandoned.cancel()
    await asyncio.wait([abandoned])
    following = asyncio.create_task(lane.run(release.is_set))
    await asyncio.wait([following], timeout=0.05)
    release.set()
    assert await following
    assert started[0].daemon
