import gzip
import io
import json

import pytest

from peer.resources.record import make_record
from peer.resources.store import DiskFull
from protocol import limits
from ringseek import ApiError
from tests.processes import until


async def test_put_get_replace_delete(api):
    form = {"Content-Type": "application/x-www-form-urlencoded"}  # What `curl -d` sends.
    put = await api("PUT", "/v1/resources/a", {"cores": 8}, headers=form)
    assert (put.status, put.json) == (200, {"stored": 1, "indexed": True})
    assert (await api("GET", "/v1/resources/a")).json == {"id": "a", "cores": 8}

    await api("PUT", "/v1/resources/a", {"memory": 1})
    assert (await api("GET", "/v1/resources/a")).json == {"id": "a", "memory": 1}

    assert (await api("DELETE", "/v1/resources/a")).json == {"deleted": 1, "indexed": True}
    for method in ("GET", "DELETE"):
        assert "'a'" in (await api(method, "/v1/resources/a")).refusal(404, "no_such_resource")


async def test_any_text_is_an_id(api):
    ids = ["a/b", "/", "a//b/", ".", "..", "../x", "a b+c", "?#&=", "%", "%2F", "%FF", "{id}"]
    ids += ["é", "機械", "two\nlines", "\0", '"\\', "x" * limits.RESOURCE_ID_BYTES]
    for id in ids:
        await api.client.put(id, {})
        assert await api.client.get(id) == {"id": id}
    assert {result["id"] for result in (await api.client.query())["results"]} == set(ids)
    assert (await api("GET", "/v1/resources/a/b")).json == {"id": "a/b"}
    assert [await api.client.delete(id) for id in ids] == [True] * len(ids)
    assert await api.client.get("a/b") is None


async def test_an_id_must_be_utf8_and_short(api):
    assert "UTF-8" in (await api("PUT", "/v1/resources/%FF", {})).refusal(400, "bad_request")
    too_long = await api("PUT", "/v1/resources/" + "x" * 513, {})
    assert "512" in too_long.refusal(400, "bad_resource")


@pytest.mark.parametrize(
    ("body", "cause"),
    [
        (b"", "line 1, column 1"),
        (b'{\n "a": }', "line 2, column 7"),
        (b"[1]", "must be a JSON object"),
        (b'{"a": NaN}', "finite"),
        (b'{"a": "\\ud800"}', "surrogate"),
        (b'{"a": "\xff"}', "UTF-8"),
        (b'{"id": "other"}', "'other'"),
        pytest.param(b'{"a":' * 5000, "32 levels", id="deep"),
    ],
)
async def test_a_bad_resource_is_refused_with_its_cause(api, body, cause):
    assert cause in (await api("PUT", "/v1/resources/a", body)).refusal(400, "bad_resource")


@pytest.mark.parametrize("times_the_limit", [1, 10])
async def test_a_large_resource_is_refused_by_name(api, times_the_limit):
    body = json.dumps({"a": "x" * limits.RESOURCE_BYTES * times_the_limit}).encode()
    reply = await api("PUT", "/v1/resources/a", io.BytesIO(body))
    assert "256 KiB" in reply.refusal(413, "too_large")


async def test_a_compressed_body_counts_at_its_true_size(api):
    headers = {"Content-Encoding": "gzip"}
    bomb = gzip.compress(b" " * 8 * limits.MIB)
    (await api("PUT", "/v1/resources/a", bomb, headers=headers)).refusal(413, "too_large")


async def test_a_ttl_expires_a_resource(api):
    await api.client.put("lasting", {}, ttl_s=3600)
    await api.client.put("brief", {}, ttl_s=0.05)
    await until(lambda: api.node.catalog.get("brief") is None)
    assert [resource["id"] async for resource in api.client.resources()] == ["lasting"]


@pytest.mark.parametrize("ttl", ["0", "-1", "nan", "inf", "1e99", "soon", "", "1&ttl=2"])
async def test_a_bad_ttl_is_refused(api, ttl):
    reply = await api("PUT", f"/v1/resources/a?ttl={ttl}", {})
    assert "'ttl'" in reply.refusal(400, "bad_request")


async def test_an_upload_names_its_id_field_and_encoding(api):
    lines = '{"meta": {"name": "café"}}\n{"meta": {"name": "b"}}\n'.encode("latin-1")
    stored = await api.client.upload(lines, id_path="meta.name", format="jsonl", encoding="latin-1")
    assert stored == {"stored": 2, "indexed": True}
    assert await api.client.get("café") == {"id": "café", "meta": {"name": "café"}}


async def test_a_table_is_refused_until_its_options_settle_it(api):
    table = b"host name;rack;disk\nweb 1;12;1,500\nweb 2;14;to do\n"
    path = "/v1/resources?id=host+name&type=rack:text"
    (warning,) = (await api("POST", path, table)).json["warnings"]
    path += "&" + warning.split()[-1]
    assert "decimal=comma" in (await api("POST", path, table)).refusal(400, "bad_resource")

    reply = await api("POST", path + "&decimal=comma&type=disk:number", table)
    assert reply.json == {"stored": 2, "indexed": True}
    stored = {"id": "web 1", "host name": "web 1", "rack": "12", "disk": 1.5}
    assert await api.client.get("web 1") == stored


async def test_an_upload_is_all_or_nothing(api):
    reply = await api("POST", "/v1/resources", b'{"id": "a"}\n{"id": "b"}\n{"id": }\n')
    assert "line 3" in reply.refusal(400, "bad_resource")
    assert len(api.node.catalog) == 0


@pytest.mark.parametrize(
    "parameter", ["format=xls", "encoding=zip", "encoding=%00", "id=a..b", "header=0"]
)
async def test_a_bad_upload_parameter_is_refused(api, parameter):
    assert (await api("POST", f"/v1/resources?{parameter}", {"a": 1})).status == 400


async def test_pages_cover_every_resource_once(api):
    ids = [f"r&{n:03}" for n in range(250)]
    await api("POST", "/v1/resources", [{"id": id} for id in ids])
    first = (await api("GET", "/v1/resources?limit=2")).json
    assert first == {"resources": [{"id": ids[0]}, {"id": ids[1]}], "next": ids[1]}
    assert (await api("GET", "/v1/resources?limit=250")).json["next"] is None
    assert [resource["id"] async for resource in api.client.resources()] == ids


async def test_the_host_facts_cannot_be_deleted(api):
    api.node.catalog.publish_volatile(make_record("host", {}))
    reply = await api("DELETE", "/v1/resources/host")
    assert "--no-host-facts" in reply.refusal(409, "not_deletable")


async def test_a_full_disk_refuses_writes_and_serves_reads(api, monkeypatch):
    async def no_room(*_):
        raise DiskFull("the disk is full")

    await api.client.put("before", {})
    monkeypatch.setattr(type(api.store), "write", no_room)
    with pytest.raises(ApiError, match="the disk is full") as refused:
        await api.client.put("after", {})
    assert (refused.value.status, refused.value.code) == (507, "disk_full")
    assert [result["id"] for result in (await api.client.query())["results"]] == ["before"]
