"""Frames: four bytes of big-endian length, then the msgpack array `[kind, call, fields]`.

`call` is positive in a request, its negative in the reply, and 0 where no reply is wanted.
"""

from collections.abc import Iterator
from typing import Any, Final

import msgpack
from pydantic import ValidationError

from protocol import limits
from protocol.messages import link, ring, search  # noqa: F401  (importing them fills KINDS)
from protocol.messages.base import KINDS, Message, Part

_HEADER_BYTES: Final = 4


class FrameError(ValueError):
    """The other side sent something that no version of the protocol allows."""


def _fields(part: Part) -> dict[str, Any]:
    given = part.model_fields_set
    return {name: value for name, value in part.__dict__.items() if name in given}


def encode_frame(call: int, message: Message) -> bytes:
    body: bytes = msgpack.packb((message.KIND, call, _fields(message)), default=_fields)
    if len(body) > limits.FRAME_BYTES:
        raise OverflowError(f"a {type(message).__name__} of {len(body)} bytes fits no frame")
    return len(body).to_bytes(_HEADER_BYTES) + body


def _decode(body: bytes | bytearray) -> tuple[int, Message | None]:
    try:
        frame = msgpack.unpackb(body, use_list=False)
    except (ValueError, TypeError, OverflowError, msgpack.UnpackException) as error:
        raise FrameError(f"a frame is not msgpack ({type(error).__name__})") from None
    match frame:
        case (int(kind), int(call), dict(fields), *_) if abs(call) < 1 << 63:
            pass
        case _:
            raise FrameError("a frame is not [kind, call, fields]")
    model = KINDS.get(kind)
    if model is None:
        return call, None
    try:
        return call, model.model_validate(fields)
    except ValidationError as error:
        first = error.errors(include_input=False)[0]
        place = ".".join(map(str, first["loc"]))
        raise FrameError(f"bad {model.__name__}: {place}: {first['msg']}") from None


class FrameReader:
    """Cuts a stream of bytes into messages. A kind from a newer peer comes out as None."""

    __slots__ = ("_buffer", "limit")

    def __init__(self, limit: int = limits.FRAME_BYTES) -> None:
        self._buffer = bytearray()
        self.limit = limit

    @property
    def mid_frame(self) -> bool:
        return bool(self._buffer)

    def feed(self, data: bytes) -> Iterator[tuple[int, Message | None]]:
        buffer = self._buffer
        buffer += data
        while len(buffer) >= _HEADER_BYTES:
            size = int.from_bytes(buffer[:_HEADER_BYTES])
            if size > self.limit:
                raise FrameError(f"a frame of {size} bytes is over the limit of {self.limit}")
            end = _HEADER_BYTES + size
            if len(buffer) < end:
                return
            body = buffer[_HEADER_BYTES:end]
            del buffer[:end]
            yield _decode(body)
