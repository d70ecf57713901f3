"""Requests generated from our own OpenAPI document, and answers checked against it.

`FUZZ_EXAMPLES` and `FUZZ_SEED` make a run longer, or different.
"""

import asyncio
import os
import subprocess
import sys

from tests.processes import until

TOKEN = "correct-horse-battery-staple"
CHECKS = (
    "not_a_server_error",
    "status_code_conformance",
    "content_type_conformance",
    "response_headers_conformance",
    "response_schema_conformance",
    "ignored_auth",
)


async def test_no_request_gets_a_500_or_an_undocumented_answer(start_api, tmp_path):
    api = await start_api("fuzzed", token=TOKEN)
    await until(lambda: api.node.ready)
    options = {
        "header": f"Authorization: Bearer {TOKEN}",
        "checks": ",".join(CHECKS),
        "phases": "examples,coverage,fuzzing",
        "max-examples": os.environ.get("FUZZ_EXAMPLES", "10"),
        "seed": os.environ.get("FUZZ_SEED", "1"),
        "generation-database": "none",
        "suppress-health-check": "all",
    }
    command = [
        sys.executable,
        "-m",
        "schemathesis.cli",
        "run",
        f"http://{api.address}/openapi.json",
    ]
    command += [f"--{name}={value}" for name, value in options.items()]
    ran = await asyncio.to_thread(
        subprocess.run, command, cwd=tmp_path, capture_output=True, text=True
    )
    print(ran.stdout, ran.stderr)
    assert ran.returncode == 0
