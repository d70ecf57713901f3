"""What a YAML scalar means.

PyYAML follows YAML 1.1, where `no` is false, `010` is 8, `12:30` is 750 and a date is not text.
These rules are close to YAML 1.2's core schema, with the query language's units.
"""

import re
from typing import Final

from peer.resources.reader.numbers import ends_in_zero, names_a_version, read_number
from peer.resources.record import TOO_WIDE, ResourceError, quote

STANDARD_TAG: Final = "tag:yaml.org,2002:"

_CONSTANTS: Final = {
    **dict.fromkeys(("", "~", "null", "Null", "NULL")),
    **dict.fromkeys(("true", "True", "TRUE"), True),
    **dict.fromkeys(("false", "False", "FALSE"), False),
}
# One letter is not unit enough with no column to confirm it: a rack may be 12B, a screen 4K.
_NUMBER: Final = re.compile(
    r"[-+]?(?:(?:0|[1-9][0-9]*+)(?:\.[0-9]++)?|\.[0-9]++)(?:[eE][-+]?[0-9]++)?"
    r"(?: [A-Za-z]+|[A-Za-z]{2,})?"
)
_TELEPHONE: Final = re.compile(r"\+[0-9]{8,}")
_NOT_FINITE: Final = re.compile(r"[-+]?\.(?:inf|nan)", re.IGNORECASE)
_TEXT_TAGS: Final = ("!", *(STANDARD_TAG + name for name in ("str", "timestamp", "binary")))


def read_plain(text: str, key: str) -> object:
    """The value of a scalar with no quotes and no tag, found under `key`."""
    if text in _CONSTANTS:
        return _CONSTANTS[text]
    if not key and ":\xa0" in text:
        raise ResourceError("a no-break space follows a colon; make it a plain space")
    if key == "id" or text[0] not in "0123456789+-.":
        return text
    if _NOT_FINITE.fullmatch(text):
        raise ResourceError("a number must be finite, not NaN or infinity")
    if not _NUMBER.fullmatch(text) or _TELEPHONE.fullmatch(text):
        return text
    if ends_in_zero(text) and names_a_version(key):
        return text
    if (number := read_number(text, ".")) is None and text.lstrip("+-").isdigit():
        raise ResourceError(TOO_WIDE)
    return text if number is None else number


def read_tagged(text: str, tag: str) -> object:
    if tag in _TEXT_TAGS:
        return text
    name, number = tag.removeprefix(STANDARD_TAG), read_number(text, ".")
    constant = _CONSTANTS.get(text, text)
    if (name == "null" and constant is None) or (name == "bool" and isinstance(constant, bool)):
        return constant
    if name == "int" and isinstance(number, int):
        return number
    if name == "float" and number is not None:
        return float(number)
    raise unreadable_tag(tag, quote(text))


def unreadable_tag(tag: str, what: str) -> ResourceError:
    return ResourceError(f"cannot read {what} as {quote(tag.replace(STANDARD_TAG, '!!'))}")
