"""The page as its user meets it, and a witness to all that it requests and logs."""

import json
import re
from urllib.parse import urlencode, urlsplit

from playwright.async_api import expect

TOKEN = "correct-horse-battery-staple"
MARKUP = '<img src=x onerror="alert(1)">'
"""The name of one of the shared peers, and the stuff of its resources."""

_BLANK = {"content_type": "text/html", "body": '<link rel="icon" href="data:,">'}
"""With no icon of its own, the browser would ask for one, and log the 404 in the next test."""
_ENDED = re.compile("complete|failed")


class Tab:
    def __init__(self, page):
        self.page = page
        self.requests = []
        self._origins = set()
        self._problems = []
        self._allowed = []
        self._listeners = {
            "request": lambda request: self.requests.append(request),
            "pageerror": lambda error: self._problems.append(str(error)),
            "console": self._on_console,
            "dialog": self._on_dialog,
        }
        for event, listener in self._listeners.items():
            page.on(event, listener)

    async def leave(self, url):
        """Leave nothing behind. Going to about:blank would cost the browser a new process."""
        await self.page.unroute_all()
        if self.page.url.startswith("http"):
            await self.page.evaluate("localStorage.clear(), sessionStorage.clear()")
        for event, listener in self._listeners.items():
            self.page.remove_listener(event, listener)
        await self.page.route(url, lambda route: route.fulfill(**_BLANK), times=1)
        await self.page.goto(url)

    def __call__(self, selector):
        return self.page.locator(selector)

    def _on_console(self, message):
        if message.type in ("error", "warning"):
            self._problems.append(f"{message.text} ({message.location['url']})")

    async def _on_dialog(self, dialog):
        self._problems.append(f"a dialog said {dialog.message}")
        await dialog.dismiss()

    def allow(self, failure):
        """The browser logs every failed request, even one that the test provokes."""
        self._allowed.append(re.compile(f"Failed to load resource: .*{failure}"))

    def check(self):
        origins = {urlsplit(request.url).netloc for request in self.requests}
        assert origins == self._origins, origins
        unexpected = [p for p in self._problems if not any(a.match(p) for a in self._allowed)]
        assert not unexpected, unexpected

    async def visit(self, url, **query):
        self._origins.add(urlsplit(url).netloc)
        await self.page.goto(f"{url}/#{urlencode(query)}" if query else url)

    async def open(self, url):
        await self.visit(url)
        await expect(self("#examples button").first).to_be_visible()
        await expect(self("#members-summary")).to_contain_text("peer")

    async def submit(self, where, *, strategy=None, **fields):
        await self("#query").evaluate("form => form.reset()")
        for name, value in fields.items():
            await self(f"[name={name}]").fill(str(value))
        if strategy:
            await self("[name=strategy]").select_option(strategy)
        await self("#where").fill(where)
        await self.page.keyboard.press("Enter")

    async def ask(self, where, **fields):
        await self.submit(where, **fields)
        return await self.verdict()

    async def verdict(self):
        await expect(self("#answer")).to_have_attribute("data-state", _ENDED)
        return await self("#verdict p").first.text_content()

    async def ids(self):
        return await self("#results .opener").all_text_contents()

    async def explained(self, where, **fields):
        """Ask, and return the end of the very answer that the page was given."""
        ends = []

        async def overhear(route):
            response = await route.fetch()
            ends.append(json.loads((await response.text()).splitlines()[-1])["end"])
            await route.fulfill(response=response)

        await self.page.route("**/v1/query", overhear, times=1)
        await self.ask(where, **fields)
        return ends[0]
