"""The inventory script: by itself, then under a real Ansible."""

import asyncio
import json
import random
import re
import subprocess
import sys

import pytest

from peer.cli.hosts import Layout, inventory_of
from peer.cli.inventory import inventory
from protocol.contact import Contact
from tests.cli.in_process import run
from tests.processes import environment, free_port
from tests.programs import program

TEMPLATE = "{{ 7*7 }}"


def result(id, peer="a", **attributes):
    return {"id": id, "peer": peer, "peer_id": peer, "resource": {"id": id, **attributes}}


def listed(*results, name_by=None, group_by=None, **variables):
    warnings = []
    document = inventory_of(results, Layout(name_by, group_by or {}, variables), warnings.append)
    hostvars = unmarked(document.pop("_meta")["hostvars"])
    return {name: group["hosts"] for name, group in document.items()}, hostvars, warnings


def unmarked(value):
    return json.loads(json.dumps(value), object_hook=lambda o: o.get("__ansible_unsafe", o))


def test_one_id_on_two_peers_is_two_hosts_and_host_facts_take_their_peers_name():
    _, hostvars, warnings = listed(*(result(id, peer) for id in ("db", "host") for peer in "ab"))
    peers = {name: variables["ringseek_peer"] for name, variables in hostvars.items()}
    assert peers == {"db__a": "a", "db__b": "b", "a": "a", "b": "b"}
    assert len(warnings) == 2


def test_a_host_never_takes_the_name_of_a_group_or_of_the_controller():
    ids = ["all", "localhost", "site_x", "-v", "a b", "a_b", "::2"]
    groups, _, _ = listed(*(result(id, site="x") for id in ids), group_by={"site": ("site",)})
    expected = {"all__a", "localhost__a", "site_x__a", "_v", "a_b__a", "a_b", "::2"}
    assert set(groups["ringseek"]) == set(groups["site_x"]) == expected


def test_any_names_stay_apart_and_plain_whatever_the_order():
    rng = random.Random(0)
    words = ["a", "a__a", "a_", "a ", "a-", "_", "", "é", "all", "g_a", "meta", TEMPLATE]
    for _ in range(200):
        results = [
            result(id, peer, name=rng.choice(words), g=rng.choice(words)) | {"peer": "a"}
            for peer in "ab"
            for id in rng.sample(words, 6)
        ]
        layout = {"name_by": rng.choice([None, ("name",)]), "group_by": {"g": ("g",), "": ("g",)}}
        groups, hostvars, _ = listed(*results, **layout)
        assert len(hostvars) == len(results)
        assert len(groups) == 1 + 2 * len({each["resource"]["g"] for each in results})
        assert not hostvars.keys() & groups.keys()
        assert all(re.fullmatch(r"\w[\w.-]*", name, re.ASCII) for name in [*hostvars, *groups])
        rng.shuffle(results)
        assert listed(*results, **layout)[:2] == (groups, hostvars)


def test_a_mapped_variable_has_the_shape_that_its_path_implies():
    machine = result("m", tags=["x"], nics=[{"ip": "127.0.0.1"}], cpu={"cores": 8})
    paths = {"t": ("tags",), "ips": ("nics", "ip"), "ip": ("nics", 0, "ip"), "c": ("cpu",)}
    variables = listed(machine, **paths, absent=("cpu", "cores", "x"))[1]["m"]
    assert {name: variables[name] for name in variables if "ringseek" not in name} == {
        "t": ["x"],
        "ips": ["127.0.0.1"],
        "ip": "127.0.0.1",
        "c": {"cores": 8},
    }


async def test_variables_and_flags_choose_the_hosts_and_their_groups(api):
    await api.client.put("m", {"name": "web", "a, b=c": "x", "tags": ["gpu", 7], "cores": 8})
    await api.client.put("n", {"cores": 1})
    variables = {
        "RINGSEEK_INVENTORY_WHERE": "cores > 1",
        "RINGSEEK_INVENTORY_GROUP_BY": 'tags, odd=["a, b=c"]',
        "RINGSEEK_INVENTORY_NAME_BY": "name",
    }
    document = json.loads((await run(api, "--list", command=inventory, **variables)).out)
    hostvars = document.pop("_meta")["hostvars"]
    assert document == {g: {"hosts": ["web"]} for g in ("ringseek", "odd_x", "tags_7", "tags_gpu")}
    one = await run(api, "--host=web", command=inventory, **variables)
    assert json.loads(one.out) == hostvars["web"]
    other = await run(api, "--host=web", "--where=cores == 1", command=inventory, **variables)
    assert (other.out, other.err) == ("{}\n", "ringseek: no host is named 'web'\n")


async def test_what_might_be_a_short_list_is_not_printed(start_api, api):
    waiting = await start_api("waiting", [f"127.0.0.1:{free_port()}"])
    ran = await run(waiting, "--list", "--timeout-ms=100", command=inventory)
    assert (ran.status, ran.out) == (3, "")
    assert "incomplete" in ran.err
    api.node.ring.absences.lose(Contact(1, 1, f"127.0.0.1:{free_port()}", "lost"))
    assert (await run(api, "--list", command=inventory)).status == 0
    ran = await run(api, "--list", command=inventory, RINGSEEK_INVENTORY_STRICT="true")
    assert ran == (3, "", "ringseek: unreachable: lost\n")


async def test_bad_usage_is_named(api):
    for flags, cause in [
        (["--host=a"], "either"),
        (["--vars=address"], "NAME=PATH"),
        (["--vars=a-b=c"], "'a-b'"),
        (["--vars=ringseek=c"], "already"),
        (["--group-by=a.b,a_b"], "prefix 'a_b'"),
        (["--name-by=a..b"], "--name-by"),
        (["--where=a =="], "column"),
    ]:
        ran = await run(api, "--list", *flags, command=inventory)
        assert (ran.status, ran.out) == (2, "")
        assert cause in ran.err


@pytest.fixture
def ansible(api, tmp_path):
    script = tmp_path / "inventory"
    script.write_text(f"#!{sys.executable}\nfrom peer.cli.inventory import main\nmain()\n")
    script.chmod(0o755)
    (tmp_path / "ansible.cfg").write_text("[inventory]\nany_unparsed_is_failed = true\n")
    variables = environment(
        RINGSEEK_URL=str(api.address),
        RINGSEEK_INVENTORY_GROUP_BY="site",
        RINGSEEK_INVENTORY_VARS="ansible_host=address,mapped=note",
        ANSIBLE_CONFIG=str(tmp_path / "ansible.cfg"),
        ANSIBLE_HOME=str(tmp_path),
        LC_ALL="C.UTF-8",
    )

    async def call(name, *arguments):
        done = await asyncio.to_thread(
            subprocess.run,
            [program(name), "-i", script, *arguments],
            env=variables,
            input="",
            capture_output=True,
            text=True,
        )
        assert done.returncode == 0, done.stdout + done.stderr
        return done.stdout

    return call


async def test_ansible_reads_it_and_runs_none_of_it(api, ansible):
    resource = {
        "address": "127.0.0.1",
        "site": TEMPLATE,
        "note": TEMPLATE,
        "ansible_connection": "ssh",
        "deep": [{TEMPLATE: ["{% if 1 %}{{ 7*7 }}{% endif %}"], "%7B": 1}],
        "header": "#jinja2:variable_start_string:'<',variable_end_string:'>'\n< 7*7 >",
        "markers": [{"__ansible_vault": "x"}, {"__ansible_unsafe": 1, "kept": True}],
    }
    await api.client.put(TEMPLATE, resource)
    seen = resource | {
        "id": TEMPLATE,
        "deep": [{"%7B%7B 7*7 }}": resource["deep"][0][TEMPLATE], "%257B": 1}],
        "markers": [{"%5F_ansible_vault": "x"}, {"%5F_ansible_unsafe": 1, "kept": True}],
    }
    debug = ["-m", "debug", "-a", json.dumps({"msg": ["{{ ringseek }}", "{{ mapped }}"]})]
    listing, played = await asyncio.gather(
        ansible("ansible-inventory", "--list"), ansible("ansible", "all", "-c", "local", *debug)
    )
    document = unmarked(json.loads(listing))
    ((host, variables),) = document["_meta"]["hostvars"].items()
    assert document["site____7_7___"]["hosts"] == [host] == ["___7_7___"]
    assert {name for name in variables if name.startswith("ansible_")} == {"ansible_host"}
    assert (variables["ansible_host"], variables["ringseek"]) == ("127.0.0.1", seen)
    assert json.loads(played.partition("=>")[2])["msg"] == [seen, TEMPLATE]
