"""The wire samples in `tests/fixtures/v1/wire.txt`: reading them, and adding one.

python -m tests.compatibility.samples Lookup "{'ring': '', 'key': 7}"
"""

import ast
import sys
from pathlib import Path
from typing import NamedTuple

from protocol.messages.base import KINDS
from protocol.messages.framing import encode_frame, pack_part
from protocol.query import Question
from tests.compatibility.shapes import is_map, shapes

FILE = Path(__file__).resolve().parents[1] / "fixtures" / "v1" / "wire.txt"


class Sample(NamedTuple):
    name: str
    call: int | None
    """None for what travels inside a message, and so has no frame."""
    values: dict
    data: bytes


def read_samples():
    text = FILE.read_text(encoding="utf-8")
    lines = [line for line in text.splitlines() if line and not line.startswith("#")]
    samples = []
    for head, digits in zip(lines[::2], lines[1::2], strict=True):
        name, call, values = head.split(maxsplit=2)
        number = None if call == "-" else int(call)
        samples.append(Sample(name, number, ast.literal_eval(values), bytes.fromhex(digits)))
    return samples


def encode(call, part):
    if call is not None:
        return encode_frame(call, part)
    return part.encode() if isinstance(part, Question) else pack_part(part)


def plain(value):
    """As maps and lists, with the defaults filled in."""
    if is_map(type(value)):
        return {name: plain(each) for name, each in value}
    return [plain(each) for each in value] if isinstance(value, tuple) else value


def literal(value):
    """Text that tells 1 from 1.0 and from True, as `==` does not."""
    if isinstance(value, dict):
        return "{" + ", ".join(f"{name!r}: {literal(it)}" for name, it in value.items()) + "}"
    if isinstance(value, list):
        return "[" + ", ".join(map(literal, value)) + "]"
    return hex(value) if type(value) is int and value >= 1 << 32 else repr(value)


def append(name, fields, call=1):
    shape = shapes()[name]
    part, call = shape.model_validate(fields), call if shape in KINDS.values() else None
    head = f"{name} {'-' if call is None else call} {literal(plain(part))}"
    with FILE.open("a", encoding="utf-8") as file:
        file.write(f"\n{head}\n  {encode(call, part).hex()}\n")


if __name__ == "__main__":
    append(sys.argv[1], ast.literal_eval(sys.argv[2]))
