"""Frames: four bytes of big-endian length, then the msgpack array `[kind, call, fields]`.

`call` is positive in a request, its negative in the reply, and 0 where no reply is wanted. In
every version the keys of maps are text, and there are no extension types.
"""

from collections.abc import Iterator, Sized
from typing import Any, Final, Self, TypeVar

import msgpack
from pydantic import ValidationError

from protocol import limits
from protocol.messages import index, kautz, keywords, link, ranges, ring, search  # noqa: F401
from protocol.messages.base import KINDS, Message, Part

P = TypeVar("P", bound=Part)
S = TypeVar("S", bound=Sized)

_HEADER_BYTES: Final = 4
_HARMLESS_BYTES: Final = 1024
"""Too few to expand into much, and enough for nearly every frame."""
_FAULTS_LISTED: Final = 100


class FrameError(ValueError):
    """The other side sent something that no version of the protocol allows."""


def _plain(value: Part | int) -> dict[str, Any] | bytes:
    """For what msgpack cannot pack: a model, or a key of more than 64 bits."""
    if isinstance(value, int):
        return value.to_bytes((value.bit_length() + 7) // 8)
    fields, given = value.__dict__, value.__pydantic_fields_set__
    if len(given) == len(fields):
        return fields
    return {name: fields[name] for name in fields if name in given}


_pack: Final = msgpack.Packer(default=_plain).pack
"""Only ever called from the loop. Making a packer costs more than a small frame does."""


def pack_part(part: Part) -> bytes:
    """For a part that relays pass on unopened."""
    packed: bytes = _pack(part)
    return packed


def unpack_part(packed: bytes, model: type[P]) -> P:
    """Raises FrameError."""
    try:
        return model.model_validate(_unpack(packed))
    except (ValueError, TypeError, OverflowError, msgpack.UnpackException):
        raise FrameError(f"bad {model.__name__}") from None


def encode_frame(call: int, message: Message) -> bytes:
    body: bytes = _pack((message.KIND, call, _plain(message)))
    if len(body) > limits.FRAME_BYTES:
        raise OverflowError(f"a {type(message).__name__} of {len(body)} bytes fits no frame")
    return len(body).to_bytes(_HEADER_BYTES) + body


def _unpack(body: bytes | bytearray) -> Any:
    if len(body) <= _HARMLESS_BYTES:
        return msgpack.unpackb(body, use_list=False, max_ext_len=0)

    # msgpack allocates an array on reading its length, so nested lies about lengths would take
    # gigabytes. Skipping allocates nothing, and fails unless every length is true.
    dry_run = msgpack.Unpacker(max_buffer_size=len(body))
    dry_run.feed(body)
    dry_run.skip()
    values = 0

    def count(container: S) -> S:
        nonlocal values
        # An empty container is counted now: the one that holds it may be a long time closing.
        values += len(container) or 1
        if values > limits.FRAME_VALUES:
            raise FrameError(f"a frame holds over {limits.FRAME_VALUES} values")
        return container

    return msgpack.unpackb(body, use_list=False, max_ext_len=0, list_hook=count, object_hook=count)


def _decode(body: bytes | bytearray) -> tuple[int, Message | None]:
    try:
        frame = _unpack(body)
    except FrameError:
        raise
    except (ValueError, TypeError, OverflowError, msgpack.UnpackException) as error:
        raise FrameError(f"a frame is not msgpack ({type(error).__name__})") from None
    kind, call, fields = frame[:3] if type(frame) is tuple and len(frame) >= 3 else (None,) * 3
    if not (type(kind) is type(call) is int and type(fields) is dict and abs(call) < 1 << 63):
        raise FrameError("a frame is not [kind, call, fields]")
    model = KINDS.get(kind)
    if model is None:
        return call, None
    try:
        return call, model.__pydantic_validator__.validate_python(fields)
    except ValidationError as error:
        if error.error_count() > _FAULTS_LISTED:
            # pydantic lists all of them or none, and the list would dwarf the frame.
            raise FrameError(f"bad {model.__name__}: {error.error_count()} faults") from None
        first = error.errors(include_input=False)[0]
        place = ".".join(map(str, first["loc"]))
        raise FrameError(f"bad {model.__name__}: {place}: {first['msg']}") from None


class FrameReader:
    """Feed it bytes, and take calls and messages. A newer peer's kind comes out as None."""

    __slots__ = ("_buffer", "limit")

    def __init__(self, limit: int = limits.FRAME_BYTES) -> None:
        self._buffer = bytearray()
        self.limit = limit

    @property
    def mid_frame(self) -> bool:
        return bool(self._buffer)

    def feed(self, data: bytes) -> Self:
        self._buffer += data
        return self

    def __iter__(self) -> Iterator[tuple[int, Message | None]]:
        return iter(self.take, None)

    def take(self) -> tuple[int, Message | None] | None:
        """None when it needs more bytes. Raises FrameError."""
        buffer = self._buffer
        if len(buffer) < _HEADER_BYTES:
            return None
        size = int.from_bytes(buffer[:_HEADER_BYTES])
        if size > self.limit:
            raise FrameError(f"a frame of {size} bytes is over the limit of {self.limit}")
        end = _HEADER_BYTES + size
        if len(buffer) < end:
            return None
        body = buffer[_HEADER_BYTES:end]
        del buffer[:end]
        return _decode(body)
