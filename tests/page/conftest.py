"""Headless Chromium and a fleet of three real peers, shared by all the page's tests."""

import os
import shutil
from typing import NamedTuple

import pytest
import pytest_asyncio
from playwright.async_api import async_playwright, expect

from peer.cli.sample import site_lines
from ringseek import Client
from tests.page.browsing import MARKUP, TOKEN, Tab
from tests.processes import PATIENCE_S, Fleet, Peer, until

ONLY_LOOPBACK = (
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
    "--no-proxy-server",
    "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
)
FRUGAL = ("--disable-gpu", "--renderer-process-limit=1", "--disable-site-isolation-trials")
SHARED_FLAGS = ("--no-host-facts", "--leaf-size=4")
SIZES = {
    "kind": "range",
    "attributes": [
        {"path": "cores", "min": 1, "max": 1024, "scale": "log"},
        {"path": "memory", "min": 2**30, "max": 2**43, "scale": "log"},
    ],
}


class Peers(NamedTuple):
    """Each has one site of the sample fleet."""

    plain: Peer
    locked: Peer
    hostile: Peer


@pytest_asyncio.fixture(scope="package", loop_scope="session")
async def page():
    """One for all the tests: a new window costs more than most of them do."""
    if (chromium := shutil.which("chromium") or shutil.which("chromium-browser")) is None:
        (pytest.fail if "CI" in os.environ else pytest.skip)("chromium is not installed")
    expect.set_options(timeout=PATIENCE_S * 1000)
    async with async_playwright() as playwright:
        browser = await playwright.chromium.launch(
            executable_path=chromium, args=[*ONLY_LOOPBACK, *FRUGAL]
        )
        opened = await browser.new_page(
            reduced_motion="reduce", permissions=["clipboard-read", "clipboard-write"]
        )
        opened.set_default_timeout(PATIENCE_S * 1000)
        yield opened
        await browser.close()


@pytest_asyncio.fixture(scope="package", loop_scope="session")
async def peers(page, tmp_path_factory):
    directory = tmp_path_factory.mktemp("page")
    (directory / "token").write_text(TOKEN)
    own_flags = (
        ["--name=amsterdam"],
        ["--name=chicago", f"--api-token-file={directory / 'token'}"],
        [f"--name={MARKUP}"],
    )
    async with Fleet(directory) as fleet:
        for site, flags in enumerate(own_flags, start=1):
            (file := directory / f"{site}.jsonl").write_text(site_lines(site))
            seeds = [f"--join={seed.address}" for seed in fleet.peers[:1]]
            spawned = fleet.spawn(*SHARED_FLAGS, f"--resources={file}", *seeds, *flags)
            if not seeds:
                await spawned.listening()
        started = Peers(*fleet.peers)
        await started.locked.listening()
        await started.hostile.listening()
        started.locked.client = Client(started.locked.url, token=TOKEN)
        await fleet.whole()
        await started.plain.http("PUT", "/v1/indexes/sizes", json=SIZES)

        async def indexed():
            states = [
                (await peer.http("GET", "/v1/indexes/sizes"))[1]
                for peer in (started.plain, started.hostile)
            ]
            return all(index.get("state") == "ready" for index in states)

        await until(indexed, "the range index")
        yield started


@pytest_asyncio.fixture(loop_scope="session")
async def tab(page, peers):
    """Fails its test if the page requests another origin or logs an error."""
    await page.set_viewport_size({"width": 1280, "height": 720})
    await page.emulate_media(color_scheme="light")
    watched = Tab(page)
    yield watched
    await watched.leave(f"{peers.plain.url}/blank")
    watched.check()
