import asyncio
from types import SimpleNamespace

from peer.net.throttle import ThrottledLog


def test_repeats_are_held_back_and_counted(logged, monkeypatch):
    log = ThrottledLog()
    for now, event in [(0, "a"), (1, "a"), (2, "b"), (9, "a"), (10, "a")]:
        loop = SimpleNamespace(time=lambda now=now: now)
        monkeypatch.setattr(asyncio, "get_running_loop", lambda loop=loop: loop)
        log.warning(event)
    said = [(each["event"], each.get("repeats")) for each in logged]
    assert said == [("a", None), ("b", None), ("a", 2)]
