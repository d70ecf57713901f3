"""What a subtree sends up in place of hits, for the subjects `summary` and `paths`."""

from typing import Annotated, Final, NamedTuple

from pydantic import Field, StrictFloat, StrictInt

from protocol import limits
from protocol.messages.base import Count, Part
from protocol.query import Scalar

SUGGESTION_CHARS: Final = 256


class Figures(NamedTuple):
    """Of the numbers at one path. The sum is in four parts, so that no order of adding shows."""

    numbers: Count
    least: StrictInt | StrictFloat
    most: StrictInt | StrictFloat
    integers_high: int
    """In units of 2^32."""
    integers_low: int
    floats: float
    floats_error: float


class Group(NamedTuple):
    key: Scalar
    resources: Count
    figures: Annotated[tuple[Figures | None, ...], Field(max_length=limits.SUMMARY_PATHS)]


class Sighting(NamedTuple):
    """Of one path."""

    types: Annotated[tuple[Annotated[str, Field(max_length=16)], ...], Field(max_length=8)]
    likeness: float
    suggestion: Annotated[str, Field(max_length=SUGGESTION_CHARS)]
    """The existing path that is most like it, if it was not seen itself."""


class Digest(Part):
    groups: Annotated[tuple[Group, ...], Field(max_length=limits.SUMMARY_GROUPS)] = ()
    groups_left_out: bool = False
    sightings: Annotated[tuple[Sighting, ...], Field(max_length=limits.SUMMARY_PATHS)] = ()
