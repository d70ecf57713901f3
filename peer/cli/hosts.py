"""From results to an Ansible inventory.

Whoever can write a resource chooses its text, and Ansible runs an inventory's text as templates on
the machine that holds the keys to all the others. So here values are marked as mere data, and names
and keys, which cannot be marked, are spelled so that they hold no template.
"""

import hashlib
import ipaddress
import json
import re
from collections import defaultdict
from collections.abc import Callable, Collection, Hashable, Mapping, Sequence
from typing import Any, Final, NamedTuple, TypeVar

from protocol.query import WILDCARD, Path, values_at
from ringseek import Result

K = TypeVar("K", bound=Hashable)

EVERY_HOST: Final = "ringseek"
"""The group that holds them all."""
OWN_VARIABLES: Final = ("ringseek", "ringseek_peer", "ringseek_peer_id")

_HOST_FACTS: Final = "host"
_BUILT_IN_GROUPS: Final = ("all", "ungrouped", "_meta", EVERY_HOST)
_CONTROLLER: Final = ("localhost", "127.0.0.1", "::1")
"""A host of such a name would receive the tasks that a play delegates to its own machine."""
_NOT_IN_A_HOST: Final = re.compile(r"[^A-Za-z0-9_.-]|^[.-]|^\Z")
_NOT_IN_A_GROUP: Final = re.compile(r"[^A-Za-z0-9_]|^(?=[0-9])")
_NOT_IN_A_KEY: Final = re.compile(r"\{|^#(?=jinja2)|^_(?=_ansible_)|%(?=7B|23|5F|25)")
"""Templates, Ansible's own markers, and whatever already looks like the escape of one."""


class Layout(NamedTuple):
    name_by: Path | None
    group_by: Mapping[str, Path]
    """By the prefix of their groups' names."""
    variables: Mapping[str, Path]


def inventory_of(
    results: Sequence[Result], layout: Layout, warn: Callable[[str], None]
) -> dict[str, Any]:
    """What `--list` prints. `warn` hears of each name that was contested."""
    results = sorted(results, key=lambda result: (result["id"], result["peer"], result["peer_id"]))
    members: dict[tuple[str, str], dict[int, None]] = defaultdict(dict)
    for number, result in enumerate(results):
        for prefix, path in layout.group_by.items():
            for text in _texts_at(result, path):
                members[prefix, text][number] = None
    groups = _settle({key: _group_names(*key) for key in members}, _BUILT_IN_GROUPS, "group", warn)
    # Ansible gives a host's variables to the group of the same name, if there is one.
    hosts = _settle(
        {number: _host_names(result, layout.name_by) for number, result in enumerate(results)},
        {*_BUILT_IN_GROUPS, *_CONTROLLER, *groups.values()},
        "host",
        warn,
    )
    hostvars = {name: _variables(results[number], layout) for number, name in hosts.items()}
    return {
        EVERY_HOST: {"hosts": list(hosts.values())},
        **{groups[key]: {"hosts": [hosts[n] for n in members[key]]} for key in sorted(members)},
        "_meta": {"hostvars": hostvars},
    }


class _Claim(NamedTuple):
    spelled: str
    """As the resource has it."""
    names: list[str]
    """The best first. The last is nobody else's last."""


def _settle(
    claims: Mapping[K, _Claim], reserved: Collection[str], noun: str, warn: Callable[[str], None]
) -> dict[K, str]:
    """A name for each. A contested one goes to whoever alone is spelled so, or else to nobody."""
    left = {key: list(claim.names) for key, claim in claims.items()}
    while True:
        rivals: dict[str, list[K]] = defaultdict(list)
        for key, names in left.items():
            rivals[names[0]].append(key)
        losers = []
        for name, keys in rivals.items():
            if name in reserved:
                losers += keys
            elif len(keys) > 1:
                cornered = [key for key in keys if len(left[key]) == 1]
                entitled = cornered or [key for key in keys if claims[key].spelled == name]
                losers += keys if len(entitled) != 1 else [k for k in keys if k != entitled[0]]
        if not losers:
            break
        for key in losers:
            left[key] = left[key][1:] or [f"{left[key][0]}_"]
    for key, claim in claims.items():
        if left[key][0] != claim.names[0]:
            warn(f"the name {claim.names[0]} is taken or shared, so one {noun} is {left[key][0]}")
    return {key: names[0] for key, names in left.items()}


def _host_names(result: Result, name_by: Path | None) -> _Claim:
    usual = result["peer"] if result["id"] == _HOST_FACTS else result["id"]
    spelled = next(iter(_texts_at(result, name_by) if name_by else ()), usual)
    # Not `.` or `@`: the name is also what ssh dials, and those could make it another machine's.
    on_peer = _NOT_IN_A_HOST.sub("_", f"{spelled}__{result['peer']}")
    plain = spelled if _is_ipv6(spelled) else _NOT_IN_A_HOST.sub("_", spelled)
    return _Claim(
        spelled, [plain, on_peer, f"{on_peer}_{_digest(result['peer_id'], result['id'])}"]
    )


def _group_names(prefix: str, text: str) -> _Claim:
    spelled = f"{prefix}_{text}"
    plain = _NOT_IN_A_GROUP.sub("_", spelled)
    return _Claim(spelled, [plain, f"{plain}_{_digest(prefix, text)}"])


def _digest(*texts: str) -> str:
    return hashlib.sha256(json.dumps(texts).encode()).hexdigest()[:12]


def _is_ipv6(text: str) -> bool:
    try:
        return ipaddress.IPv6Address(text).scope_id is None
    except ValueError:
        return False


def _texts_at(result: Result, path: Path) -> list[str]:
    return [
        value if isinstance(value, str) else json.dumps(value)
        for value in values_at(result["resource"], path)
        if value is not None and not isinstance(value, dict)
    ]


def _variables(result: Result, layout: Layout) -> dict[str, object]:
    own = (result["resource"], result["peer"], result["peer_id"])
    variables: dict[str, object] = dict(zip(OWN_VARIABLES, own, strict=True))
    for name, path in layout.variables.items():
        if (value := _value_at(result["resource"], path)) is not None:
            variables[name] = value
    return {name: _inert(value) for name, value in variables.items()}


def _value_at(resource: object, path: Path) -> object:
    """A path that can reach several values always gives a list, however many it does reach."""
    value = resource
    for step in path:
        if isinstance(value, list) and isinstance(step, int):
            value = value[step] if step < len(value) else None
        elif isinstance(value, list) or step is WILDCARD:
            return values_at(resource, path) or None
        else:
            value = value.get(str(step)) if isinstance(value, dict) else None
    return value


def _inert(value: object) -> object:
    # Every string, not only those with braces: `when` evaluates a bare one as an expression.
    if isinstance(value, str):
        return {"__ansible_unsafe": value}
    if isinstance(value, list):
        return [_inert(element) for element in value]
    if isinstance(value, dict):
        return {_inert_key(key): _inert(member) for key, member in value.items()}
    return value


def _inert_key(key: str) -> str:
    return _NOT_IN_A_KEY.sub(lambda found: f"%{ord(found[0]):02X}", key)
