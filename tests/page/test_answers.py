"""Results, and what the page says of how far to trust them."""

import asyncio
import json
import signal
from contextlib import asynccontextmanager

import aiohttp
import pytest
from aiohttp import web
from aiohttp.test_utils import TestServer
from playwright.async_api import expect

from tests.page.browsing import MARKUP
from tests.processes import Fleet

pytestmark = pytest.mark.asyncio(loop_scope="session")

HOLD_LONG_TIMERS = """() => {
    const real = setTimeout;
    setTimeout = (act, ms) => (ms > 5000 ? void (window.fireLongTimer = act) : real(act, ms));
}"""


@asynccontextmanager
async def withholding_proxy(peer):
    """Serves the peer under a prefix, and holds each answer's end until told whether to send it."""
    decisions = asyncio.Queue()

    async def relay(request):
        path = request.path_qs.removeprefix("/prefix")
        options = {"data": await request.read(), "headers": {"Accept": request.headers["Accept"]}}
        async with aiohttp.request(request.method, peer.url + path, **options) as real:
            body = await real.read()
        if path != "/v1/query":
            return web.Response(body=body, content_type=real.content_type, charset="utf-8")
        response = web.StreamResponse()
        await response.prepare(request)
        within_the_end = body.rindex(b'{"end"') + 20
        await response.write(body[:within_the_end])
        if await decisions.get():
            await response.write(body[within_the_end:])
        return response

    app = web.Application()
    app.router.add_route("*", "/prefix/{rest:.*}", relay)
    async with TestServer(app, host="127.0.0.1") as server:
        yield str(server.make_url("/prefix/")), decisions.put_nowait


async def test_results_come_before_the_end_and_are_incomplete_without_it(peers, tab):
    async with withholding_proxy(peers.plain) as (url, deliver_the_end):
        await tab.open(url)

        async def begin():
            await tab.submit("service == redis")
            await expect(tab("#verdict")).to_have_text("Searching 3 results so far")
            assert len(await tab.ids()) == 3

        await begin()
        deliver_the_end(True)
        assert await tab.verdict() == "Complete 3 results: every match in the fleet"

        await begin()
        deliver_the_end(False)
        assert await tab.verdict() == "Incomplete 3 results, and there may be more"
        await expect(tab("#caveats")).to_contain_text("connection closed")

        await begin()
        await tab.page.keyboard.press("Escape")
        assert (await tab.verdict()).startswith("Incomplete")
        await expect(tab("#caveats")).to_contain_text("you stopped")

        await tab.page.evaluate(HOLD_LONG_TIMERS)
        await begin()
        await tab.page.evaluate("fireLongTimer()")
        assert (await tab.verdict()).startswith("Incomplete")
        await expect(tab("#caveats")).to_contain_text("fell silent")


async def test_the_columns_are_what_the_query_names_and_then_what_fits(peers, tab):
    await tab.open(peers.plain.url)
    await tab.ask("os != none and exists(gpu)", order_by="-memory", want=1)
    headings = await tab("#results thead th").all_text_contents()
    assert headings[:5] == ["id", "peer", "memory", "os", "gpu.model"]
    assert await tab("#results").evaluate("card => card.scrollWidth === card.clientWidth")
    await expect(tab("#results td.numeric").first).to_have_text("1536Gi")


async def test_users_text_stays_text(peers, tab):
    resource = {
        "id": f"</td>{MARKUP}",
        "trap": MARKUP,
        MARKUP: "<script>alert(1)</script>",
        "link": "javascript:alert(1)",
        "disguise": "gpj.\u202eexe\x1b[2J",
        "serial": 2**63 - 1,
        "__proto__": {"constructor": [{"toString": 1}]},
        "long": "x" * 100_000,
    }
    await peers.hostile.client.upload(json.dumps(resource).encode())
    definition = {"kind": "keyword", "path": f"['{MARKUP}']"}
    await peers.plain.http("PUT", "/v1/indexes/<img src=x>", json=definition)
    await tab.open(peers.plain.url)
    await tab.ask(f"serial > 0 and trap == '{MARKUP}'")
    await tab(".opener").click()

    cells = await tab("#results tbody tr:first-child > *").all_text_contents()
    assert cells[:4] == [resource["id"], MARKUP, "9223372036854775807", MARKUP]
    shown = await tab("#results pre").text_content()
    assert json.loads(shown) == resource
    assert "\u202e" not in shown
    for place in ("#members", "#ring", "#peer", "#mirror"):
        await expect(tab(place)).to_contain_text(MARKUP)
    await expect(tab("#indexes")).to_contain_text("<img src=x>")
    await expect(tab("main :is(img, script, a)")).to_have_count(0)

    await tab.open(peers.hostile.url)
    await expect(tab("#health")).to_have_text(f"{MARKUP} ready")
    await expect(tab.page).to_have_title(f"{MARKUP} · Ringseek")


async def test_a_long_answer_is_counted_in_full_and_shown_in_part(peers, tab):
    await tab.open(peers.plain.url)
    end = await tab.explained("service == redis")
    owner = {"peer": "amsterdam", "peer_id": peers.plain.id}
    lines = [{"result": {"id": str(n), "resource": {"n": n}} | owner} for n in range(10_100)]
    body = "".join(json.dumps(line) + "\n" for line in [*lines, {"end": end}])
    await tab.page.route("**/v1/query", lambda route: route.fulfill(body=body))
    assert await tab.ask("") == "Complete 10,100 results: every match in the fleet"
    await expect(tab("#caveats")).to_contain_text("keeps the first 10,000")
    assert await tab.ids() == [str(n) for n in range(15)]
    assert await tab("*").count() < 1000


async def test_a_fleet_that_is_not_the_sample_and_then_fails(tab, tmp_path):
    async with Fleet(tmp_path) as fleet:
        asked, other = await fleet.start(2, "--no-host-facts")
        await asked.client.put("a", {"Instance type": "m5 large", "disk": {"size": 2**31}})
        await tab.open(asked.url)
        examples = tab("#examples button")
        await expect(examples).to_have_text(
            ["Any ten", '["Instance type"] == "m5 large"', "disk.size >= 2Gi", "Greatest disk.size"]
        )
        for example in await examples.all():
            await example.click()
            await tab.verdict()
            assert await tab.ids() == ["a"]

        other.send_signal(signal.SIGSTOP)
        verdict = await tab.ask("", timeout_ms=200)
        assert verdict == "Incomplete 1 result, and there may be more"
        await expect(tab("#caveats")).to_contain_text(other.name)
        await expect(tab("#ring path.missing")).to_have_count(1)
        await expect(tab("#ring .label.missing")).to_have_text(other.name)

        await other.kill()
        await fleet.whole()
        await tab("html").dispatch_event("visibilitychange")
        await expect(tab("#members-summary")).to_contain_text("1 peer with")
        verdict = await tab.ask("")
        assert verdict == "Complete 1 result: every match among the peers still in touch"
        await expect(tab("#caveats")).to_contain_text(f"Unreachable {other.name}")
        await expect(tab("#ring .label.lost")).to_have_text(other.name)

        tab.allow("net::ERR_")
        await asked.kill()
        assert await tab.ask("") == "No answer This peer did not answer"
        await expect(tab("#health")).to_have_text(f"{asked.name} not answering")
