"""What a peer sends for the page, seen with no browser."""

import re

import pytest

from tests.api import conftest
from tests.page.browsing import TOKEN
from tests.processes import CHECKOUT

STATIC = CHECKOUT / "peer" / "api" / "static"

start_api = conftest.start_api


@pytest.fixture
async def locked(start_api):
    return await start_api("locked", token=TOKEN)


async def test_only_a_client_that_accepts_html_gets_the_page(locked):
    for accept, expected in {
        "text/html,application/xhtml+xml,*/*;q=0.8": "text/html",
        "text/plain;q=0.1, TEXT/HTML;q=0.5": "text/html",
        "*/*": "text/plain",
        "text/html; q=0, */*": "text/plain",
        "": "text/plain",
    }.items():
        reply = await locked("GET", "/", headers={"Accept": accept})
        assert reply.headers["Content-Type"] == f"{expected}; charset=utf-8"
        assert reply.headers["Vary"] == "Accept"


async def test_the_policy_allows_nothing_inline_and_no_other_origin(locked):
    reply = await locked("GET", "/", headers={"Accept": "text/html", "Sec-Fetch-Site": "none"})
    policy = dict(
        rule.split(" ", 1) for rule in reply.headers["Content-Security-Policy"].split("; ")
    )
    assert policy.pop("require-trusted-types-for") == "'script'"
    assert policy["default-src"] == policy["frame-ancestors"] == "'none'"
    assert set(policy.values()) == {"'none'", "'self'"}
    assert reply.headers["Cross-Origin-Opener-Policy"] == "same-origin"


async def test_every_file_is_used_and_served_without_the_token(locked):
    sources = "".join(file.read_text() for file in STATIC.iterdir())
    named = set(re.findall(r'"(?:static|\.)/([\w.]+)"', sources))
    assert named == {file.name for file in STATIC.iterdir()} - {"index.html"}
    for name in named:
        reply = await locked("GET", f"/static/{name}")
        assert reply.body == (STATIC / name).read_bytes()
        held = {"If-None-Match": reply.headers["ETag"]}
        assert (await locked("GET", f"/static/{name}", headers=held)).status == 304


async def test_nothing_else_is_reached_through_the_files(locked):
    for name in ("absent.js", "../page.py", "..%2Fpage.py", "../v1/status", "%FF", "index.html"):
        assert "no file" in (await locked("GET", f"/static/{name}")).refusal(404, "not_found")
