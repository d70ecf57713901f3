"""The ring, the way that a query took across it, and the page at other sizes."""

import math
import random
from itertools import combinations

import pytest
from playwright.async_api import expect

from tests.page.browsing import MARKUP

pytestmark = pytest.mark.asyncio(loop_scope="session")

ENDS = """paths => paths.map(path => [0, path.getTotalLength()].map(length => {
    const {x, y} = path.getPointAtLength(length);
    return [x, y];
}))"""


def turn_at(x, y):
    return math.atan2(x, -y) / math.tau


def near(turn, identifier):
    return abs((turn - int(identifier, 16) / 2**64 + 0.5) % 1 - 0.5) < 0.004


async def test_waves_are_drawn_over_the_arcs_that_they_asked(peers, tab):
    await tab.open(peers.plain.url)
    await expect(tab("#ring .peer")).to_have_count(3)
    end = await tab.explained("service == redis", want=3, strategy="dynamic")
    waves = end["explain"]["waves"]
    bands = await tab("#ring .band").evaluate_all(ENDS)
    assert len(bands) == len(waves) == await tab("#steps .step").count() > 0
    for (first, last), wave in zip(bands, waves, strict=True):
        assert near(turn_at(*first), wave["arcs"][0][0])
        assert near(turn_at(*last), wave["arcs"][-1][1])
    await expect(tab("#ring .peer.owner")).to_have_count(3)


async def test_keyword_hops_lead_from_peer_to_peer(peers, tab):
    # The first peer is the super node, so it is another that has a way to go.
    await tab.open(peers.hostile.url)
    end = await tab.explained("id == redis.chicago.example", strategy="keyword")
    (lookup,) = end["explain"]["lookups"]
    assert [hop["peer"] for hop in lookup["route"]] == ["amsterdam"]
    await expect(tab("#steps")).to_contain_text("this peer → amsterdam (super ring)")
    for tone, target in (("super", peers.plain), ("direct", peers.locked)):
        ((start, finish),) = await tab(f"#ring .hop.{tone} .line").evaluate_all(ENDS)
        assert near(turn_at(*start), peers.hostile.id)
        assert near(turn_at(*finish), target.id)


async def test_a_range_query_shows_its_tree(peers, tab):
    await tab.open(peers.plain.url)
    await expect(tab("#indexes")).to_contain_text("memory1Gi to 8Ti, log")
    end = await tab.explained("20 <= cores <= 100 and memory >= 128GiB", strategy="range")
    descents = end["explain"]["descents"]
    nodes = [node for descent in descents for node in descent["nodes"]]
    pruned = [prefix for descent in descents for prefix in descent["pruned"]]
    assert len(nodes) > 1 and pruned
    visited = await tab(".tree :is(.node.inner, .node.leaf) title").all_text_contents()
    assert sorted(title.partition(",")[0] for title in visited) == sorted(
        f"{node['prefix'] or 'root'}: on {node['peer']}" for node in nodes
    )
    await expect(tab(".tree .node.pruned")).to_have_count(len(pruned))
    trees = await tab(".tree").count()
    await expect(tab(".tree .branch")).to_have_count(await tab(".tree .node").count() - trees)


async def test_a_thousand_members(peers, tab):
    rng = random.Random(1)
    real = await peers.hostile.client.members()
    names = [*(f"node-{n}" for n in range(996)), "amsterdam"]
    more = [
        {
            "name": name,
            "id": f"{rng.getrandbits(64):016x}",
            "address": "127.0.0.1:1",
            "resources": 1,
        }
        for name in names
    ]
    reply = real | {"members": real["members"] + more}
    await tab.page.route("**/v1/members", lambda route: route.fulfill(json=reply))
    await tab.open(peers.hostile.url)
    await expect(tab("#members-summary")).to_contain_text("1,000 peers")
    await expect(tab("#ring .peer")).to_have_count(1000)
    await expect(tab("#members tbody tr")).to_have_count(12)
    await tab("#members-filter").fill("NODE-99")
    await expect(tab("#members tbody th")).to_have_text(["node-99", *names[990:996]])

    await tab.ask("service == minio", strategy="keyword")
    await expect(tab("#ring .label")).to_have_count(3)
    await expect(tab("#steps")).to_contain_text("no single member has the name: amsterdam")
    await expect(tab("#ring .hop.super")).to_have_count(0)


async def test_labels_of_peers_that_bunch_up_do_not_overlap(peers, tab):
    real = await peers.plain.client.members()
    ids = [f"{2**63 - n * 2**50:016x}" for n in range(1, 16)]
    more = [{"name": f"n{id}", "id": id, "address": "127.0.0.1:1", "resources": 0} for id in ids]
    reply = real | {"members": real["members"] + more}
    await tab.page.route("**/v1/members", lambda route: route.fulfill(json=reply))
    await tab.open(peers.plain.url)
    await expect(tab("#ring text")).to_have_count(18)
    places = await tab("#ring text").evaluate_all(
        "texts => texts.map(text => [text.x.baseVal[0].value, text.y.baseVal[0].value])"
    )
    for (x1, y1), (x2, y2) in combinations(places, 2):
        assert x1 * x2 < 0 or abs(y1 - y2) > 14
    assert all(abs(y) < 160 for _, y in places)


async def test_a_narrow_screen_in_either_theme(peers, tab):
    await tab.page.set_viewport_size({"width": 320, "height": 640})
    await tab.page.emulate_media(color_scheme="dark")
    await tab.open(peers.hostile.url)
    await tab.ask(f"cores > 1 and site != '{MARKUP}{'x' * 200}'")
    await tab(".opener").first.click()
    assert await tab("html").evaluate("page => page.scrollWidth") == 320

    await expect(tab("body")).to_have_css("background-color", "rgb(14, 16, 22)")
    await tab.page.get_by_role("button", name="Light theme").click()
    await tab.page.reload()
    await expect(tab("body")).to_have_css("background-color", "rgb(244, 245, 249)")
