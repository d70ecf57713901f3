"""The README's examples, and the fleet that it asks them of."""

import asyncio
import json
import re
import subprocess

from tests.processes import CHECKOUT, PATIENCE_S, environment
from tests.programs import program

_README = (CHECKOUT / "README.md").read_text()


def demo_flags():
    """What `scripts/demo` gives to `ringseek cluster`."""
    return re.search(r' cluster (.*) "\$@"', (CHECKOUT / "scripts/demo").read_text())[1].split()


def curl_commands(text):
    return re.findall(r"^ *(curl (?:.*\\\n)*.*)", text, re.MULTILINE)


async def run_curl(command):
    """The answer, which must be 200, complete, indexed and not empty, as far as it can be."""
    program("curl")
    out = await asyncio.to_thread(
        subprocess.check_output,
        'curl() { command curl -q --silent --noproxy "*" -w "\\n%{http_code}" "$@"; }\n' + command,
        shell=True,
        env=environment(),
        timeout=PATIENCE_S,
    )
    body, status = out.decode().rsplit("\n", 1)
    assert status == "200", (command, body)
    answer = json.loads(body)
    if "stored" in answer:
        assert answer == {"stored": 1, "indexed": True}, command
    else:
        [found] = (answer[key] for key in ("results", "groups", "members") if key in answer)
        assert found and answer["complete"], (command, answer)
    return answer


async def check_readme(url):
    """Run every `curl` in order. A block of JSON shows the answer to the last one before it."""
    ran = shown = 0
    for language, block in re.findall(r"^```(\w+)\n(.*?)^```", _README, re.MULTILINE | re.DOTALL):
        for command in curl_commands(block) if language == "sh" else ():
            assert " localhost:7480/" in command
            answer = await run_curl(command.replace(":7480/", f":{url.rpartition(':')[2]}/"))
            ran += 1
        if language == "json":
            _check_shape(json.loads(block), answer)
            shown += 1
    assert shown and ran == len(curl_commands(_README))


def _check_shape(shown, real, key=None):
    """The same keys and types throughout, but a resource may be abridged."""
    assert type(shown) is type(real) or {type(shown), type(real)} == {int, float}, key
    if isinstance(shown, dict):
        assert shown.keys() <= real.keys() if key == "resource" else shown.keys() == real.keys()
        for name in shown:
            _check_shape(shown[name], real[name], name)
    elif isinstance(shown, list):
        assert bool(shown) == bool(real), key
        for each in real:
            _check_shape(shown[0], each, key)
