import pytest

from peer.api.app import ROUTES
from peer.api.guard import Guard

TOKEN = "correct-horse-battery-staple"
BEARER = {"Authorization": f"Bearer {TOKEN}"}


@pytest.fixture
async def locked(start_api):
    return await start_api("locked", token=TOKEN)


async def test_only_the_page_and_the_health_checks_are_open_without_the_token(locked):
    open_paths = {
        route.path
        for route in ROUTES
        if (await locked(route.method, route.path.format(id="a", name="a"))).status != 401
    }
    assert open_paths == {"/", "/static/{name}", "/healthz", "/readyz"}
    reply = await locked("GET", "/v1/nothing")
    assert "Bearer" in reply.refusal(401, "unauthorized")
    assert reply.headers["WWW-Authenticate"] == 'Bearer realm="ringseek"'


async def test_only_the_token_itself_will_do(locked):
    for wrong in ("", TOKEN, f"Basic {TOKEN}", "Bearer", f"Bearer {TOKEN[:-1]}", "Bearer é"):
        reply = await locked("GET", "/v1/status", headers={"Authorization": wrong})
        assert TOKEN[:-1] not in reply.refusal(401, "unauthorized")
    for right in (f"Bearer {TOKEN}", f"bearer  {TOKEN}"):
        assert (await locked("GET", "/v1/status", headers={"Authorization": right})).status == 200


async def test_openapi_says_which_routes_need_the_token(locked):
    document = (await locked("GET", "/openapi.json", headers=BEARER)).json
    assert document["components"]["securitySchemes"]["token"]["scheme"] == "bearer"
    assert document["paths"]["/healthz"]["get"]["security"] == []
    assert "401" in document["paths"]["/v1/query"]["post"]["responses"]


async def test_another_sites_page_can_neither_write_nor_ask(api, locked):
    foreign = [{"Origin": origin} for origin in ("https://evil.example", "null", "")]
    foreign += [{"Origin": "http://127.0.0.1:1"}]
    foreign += [{"Sec-Fetch-Site": site} for site in ("cross-site", "same-site")]
    for peer in (api, locked):
        for headers in foreign:
            for request in (("POST", "/v1/resources", {"id": "a"}), ("GET", "/v1/query")):
                (await peer(*request, headers=headers | BEARER)).refusal(403, "forbidden")
        assert (len(peer.node.catalog), peer.node.counters.queries_evaluated) == (0, 0)


async def test_our_own_page_and_links_to_it_are_welcome(api):
    for headers in (
        {"Origin": f"http://{api.address}"},
        {"Origin": "https://proxy.example", "Sec-Fetch-Site": "same-origin"},
        {"Sec-Fetch-Site": "none"},
    ):
        assert (await api("POST", "/v1/query", headers=headers)).status == 200
    assert (await api("GET", "/", headers={"Sec-Fetch-Site": "cross-site"})).status == 200


async def test_a_rebound_name_is_refused_unless_there_is_a_token(api, locked):
    rebound = {"Host": "evil.example:7480", "Origin": "http://evil.example:7480"}
    rebound["Sec-Fetch-Site"] = "same-origin"
    reply = await api("GET", "/v1/status", headers=rebound)
    assert "evil.example" in reply.refusal(403, "forbidden")
    assert (await locked("GET", "/v1/status", headers=rebound | BEARER)).status == 200


@pytest.mark.parametrize(
    ("host", "on_loopback", "exposed"),
    [
        ("localhost:7480", True, True),
        ("ui.localhost.", True, True),
        ("192.0.2.7", True, True),
        ("[::1]:7480", True, True),
        ("own.example:7480", True, True),
        ("project_peer_1:7480", False, True),
        ("ringseek.default.svc.cluster.local", False, True),
        ("host.docker.internal", False, True),
        ("localhost.evil.example", False, False),
        ("127.0.0.1.evil.example", False, False),
        ("localhost:80@evil.example", False, False),
    ],
)
def test_the_names_that_an_api_without_a_token_answers_to(host, on_loopback, exposed):
    assert Guard(None, own_names=["Own.example"]).answers_to(host) is on_loopback
    assert Guard(None, own_names=["Own.example"], exposed=True).answers_to(host) is exposed
