"""The query box, and the ways to and from it."""

import asyncio
import json
import os
import subprocess

import pytest
from playwright.async_api import expect

from tests.page.browsing import TOKEN

pytestmark = pytest.mark.asyncio(loop_scope="session")


async def test_every_example_finds_something_in_the_sample(peers, tab):
    await tab.open(peers.plain.url)
    examples = await tab("#examples button").all()
    assert len(examples) == 5
    for example in examples:
        await example.click()
        assert (await tab.verdict()).startswith("Complete"), await example.text_content()
        assert await tab.ids(), await example.text_content()


async def test_an_error_is_marked_where_it_is(peers, tab):
    tab.allow("400")
    await tab.open(peers.plain.url)
    await tab.ask("cores > 1")
    for before, marked, after in (
        ("cores >= ", ")", " or a == 1"),
        ('a == "😀😀😀" and b ', "like", " c"),
        ('  a == "😀"\nand b == "😀" ', "oops", ""),
        ("cores >=", "", ""),
    ):
        await tab.submit(before + marked + after)
        await expect(tab("#query-error")).to_contain_text("column")
        assert await tab("#mirror mark").text_content() == marked
        caret = await tab("#where").evaluate("box => box.value.slice(0, box.selectionStart)")
        assert caret == before
        assert await tab("#mirror").text_content() == f"{before}{marked}{after} "
    assert await tab.ids() == [], "the last answer would pass for this query's"

    for field, value in (("want", "many"), ("timeout_ms", 10**12), ("order_by", "a b")):
        await tab.submit("cores > 1", **{field: value})
        await expect(tab("[aria-invalid]")).to_have_attribute("name", field)
        await expect(tab("#mirror mark")).to_have_count(0)


async def test_a_hint_corrects_the_path_and_leaves_the_value(peers, tab):
    await tab.open(peers.plain.url)
    verdict = await tab.ask("servce == redis and id != servce", order_by="-site", want=2)
    assert verdict == "Complete Nothing matches in the fleet"
    await tab.page.get_by_role("button", name="Use service").click()
    await expect(tab("#where")).to_have_value("service == redis and id != servce")
    assert await tab.verdict() == "Complete 2 results: the first in that order in the fleet"
    assert await tab.ids() == ["redis.tokyo.example", "redis.chicago.example"]


async def test_a_link_runs_its_query_and_back_returns_to_it(peers, tab):
    tab.allow("400")
    await tab.visit(peers.plain.url, where="service == redis", want=2)
    assert await tab.verdict() == "Complete 2 results, as wanted; more may match"
    await tab.ask("id == nginx.tokyo.example")
    await tab.page.go_back()
    await expect(tab("#where")).to_have_value("service == redis")
    await expect(tab("#results .opener")).to_have_count(2)

    await tab.visit(peers.plain.url, where="", strategy="psychic")
    await expect(tab("[aria-invalid]")).to_have_attribute("name", "strategy")


async def test_the_token_is_asked_for_kept_in_the_tab_and_never_shared(peers, tab):
    tab.allow("401")
    await tab.visit(peers.locked.url, where='service == redis or a == "it\'s"')
    for wrong in ("not-the-token", "пароль"):
        await expect(tab("#token")).to_be_focused()
        await tab("#token").fill(wrong)
        await tab("#token").press("Enter")
        await expect(tab("#token-error")).to_contain_text("not this peer's token")
    await tab("#token").fill(TOKEN)
    await tab("#token").press("Enter")
    assert await tab.verdict() == "Complete 3 results: every match in the fleet"

    copied = {}
    for button in ("#copy-link", "#copy-curl"):
        await tab(button).click()
        await expect(tab("#copied")).to_have_text("Copied")
        copied[button] = await tab.page.evaluate("navigator.clipboard.readText()")
    assert copied["#copy-link"] == tab.page.url
    shared = [*copied.values(), *(request.url for request in tab.requests)]
    assert TOKEN not in "".join(shared) + await tab.page.evaluate(
        "JSON.stringify(localStorage) + document.cookie"
    )

    # A stand-in for curl that prints its arguments, as the shell has understood them.
    script = 'curl() { printf "%s\\n" "$@"; }; ' + copied["#copy-curl"]
    variables = os.environ | {"RINGSEEK_API_TOKEN": TOKEN}
    printed = await asyncio.to_thread(subprocess.check_output, ["sh", "-c", script], env=variables)
    url, _, header, _, body = printed.decode().splitlines()
    assert (url, header) == (f"{peers.locked.url}/v1/query", f"Authorization: Bearer {TOKEN}")
    assert json.loads(body) == {"where": 'service == redis or a == "it\'s"'}

    await tab.page.reload()
    assert (await tab.verdict()).startswith("Complete 3")
    await tab("#forget-token").click()
    await expect(tab("#token")).to_be_visible()
    assert await tab.ids() == []


async def test_the_keyboard_alone_is_enough(peers, tab):
    keys = tab.page.keyboard
    await tab.open(peers.plain.url)
    await tab("#theme").focus()
    await keys.press("/")
    await keys.type("kind == machine")
    await keys.press("Shift+Enter")
    await keys.type("and id != a/b")
    await keys.press("Enter")
    await tab.verdict()
    await expect(tab("#where")).to_have_value("kind == machine\nand id != a/b")

    async def tab_past(stops, to):
        for _ in range(stops + 1):
            await keys.press("Tab")
        await expect(to).to_be_focused()

    await tab_past(await tab("#query :is(input, select, button)").count(), to=tab(".opener").first)
    await keys.press("Enter")
    await expect(tab("#results pre")).to_contain_text('"kind": "machine"')
    # The open resource, the other rows, and Previous.
    await tab_past(1 + 14 + 1, to=tab("#results-pager button").last)
    await keys.press("Enter")
    await expect(tab("#results-pager")).to_contain_text("16 to 30 of")
    await expect(tab("#results-pager button").last).to_be_focused()
