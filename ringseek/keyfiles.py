"""Reading files of secrets and tokens. No error from here quotes what they hold."""

import os
import re
from pathlib import Path
from typing import Final

_FILE_BYTES: Final = 16 * 1024
_VISIBLE_ASCII: Final = re.compile(r"[!-~]+")
_LIKE_A_KEY: Final = re.compile(r"[\w+=-]{32,}")


def read_keys(path: Path) -> dict[int, str]:
    """The lines that are neither blank nor comments, by number. Raises ValueError."""
    try:
        with path.open("rb") as file:
            data = file.read(_FILE_BYTES + 1)
    except OSError as error:
        if isinstance(error, FileNotFoundError) and _LIKE_A_KEY.fullmatch(path.name):
            raise ValueError("no such file; give a file's path, not the key itself") from None
        raise ValueError(f"cannot read {path}: {error.strerror}") from None
    if len(data) > _FILE_BYTES:
        raise ValueError(f"{path} is over {_FILE_BYTES} bytes, too large for a file of keys")
    lines = (line.strip() for line in data.decode("utf-8-sig", "replace").split("\n"))
    keys = {number: line for number, line in enumerate(lines, 1) if line and line[0] != "#"}
    if not keys:
        raise ValueError(f"{path} holds no key; make one with `ringseek keygen`")
    for number, key in keys.items():
        checked(key, f"{path}: line {number}")
    return keys


def read_token(path: Path) -> str:
    """Raises ValueError."""
    token, *others = read_keys(path).values()
    if others:
        raise ValueError(f"{path} holds {1 + len(others)} keys, and a token file takes one")
    return token


def token_from_environment() -> str | None:
    """Raises ValueError."""
    if token := os.environ.get("RINGSEEK_API_TOKEN", "").strip():
        return checked(token, "RINGSEEK_API_TOKEN")
    if path := os.environ.get("RINGSEEK_API_TOKEN_FILE"):
        try:
            return read_token(Path(path))
        except ValueError as error:
            raise ValueError(f"RINGSEEK_API_TOKEN_FILE: {error}") from None
    return None


def checked(key: str, place: str) -> str:
    """Anything else would not survive a header, or an editor with another encoding."""
    if not _VISIBLE_ASCII.fullmatch(key):
        raise ValueError(f"{place} may hold only printable ASCII, without spaces")
    return key
