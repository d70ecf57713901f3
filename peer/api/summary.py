"""Counts and totals over the fleet."""

from time import perf_counter
from typing import Annotated, Any, Final

from aiohttp import web
from pydantic import BeforeValidator, Field

from peer.api.answers import Coverage, Gap, Stats, coverage_of, stats_of
from peer.api.capacity import CAPACITY, QUICK_QUESTION_CHARS
from peer.api.inputs import read_model
from peer.api.questions import DEFAULT_TIMEOUT_MS, TimeoutMs, path_in, split_paths
from peer.api.routing import JSON, NODE, Model, NoParameters, Route, json_model
from peer.search.request import SearchRequest
from protocol import limits
from protocol.digests import SUMMARY
from protocol.digests.totals import Tally
from protocol.messages import digest
from protocol.query import Question


class SummaryQuery(Model):
    where: str | None = Field(None, examples=["cores >= 32"])
    """The expression. Absent matches everything."""
    group_by: str | None = Field(None, examples=["site"])
    """A path. A resource is in the group of each value that it has there, or else in null's."""
    of: list[str] = Field([], max_length=limits.SUMMARY_PATHS, examples=[["cores"]])
    """Paths whose numbers are to be added up."""
    timeout_ms: TimeoutMs = DEFAULT_TIMEOUT_MS
    """After this long the answer is what has arrived, marked incomplete."""

    def to_search(self) -> SearchRequest:
        """Raises QueryError."""
        paths = {
            "group_by": None if self.group_by is None else path_in("group_by", self.group_by),
            "of": tuple(path_in("of", text) for text in self.of),
        }
        return SearchRequest(
            question=Question.from_text(self.where).model_copy(update=paths).encode(),
            subject=SUMMARY,
            strategy="broadcast",
            timeout_s=self.timeout_ms / 1000,
        )


class SummaryQueryInUrl(SummaryQuery):
    of: Annotated[list[str], BeforeValidator(split_paths)] = Field(
        [], max_length=limits.SUMMARY_PATHS
    )
    """Paths whose numbers are to be added up. Repeat the parameter, or use commas."""


class Figures(Model):
    """All null if the group has no number at the path."""

    sum: int | float | None
    min: int | float | None
    max: int | float | None
    mean: float | None

    @classmethod
    def of(cls, figures: digest.Figures | None) -> "Figures":
        if figures is None:
            return cls(sum=None, min=None, max=None, mean=None)
        total = Tally.of(figures).sum
        mean = None if total is None else total / figures.numbers
        return cls(sum=total, min=figures.least, max=figures.most, mean=mean)


class Group(Model):
    key: bool | int | float | str | None
    count: int
    of: dict[str, Figures]


class Summary(Coverage):
    groups: list[Group]
    """In order of key."""
    stats: Stats


_LEFT_OUT: Final = Gap(
    reason="limit",
    message=f"a summary has at most {limits.SUMMARY_GROUPS:,} groups, with keys of up to "
    f"{limits.GROUP_KEY_BYTES} bytes; the others are left out",
)


async def post_summary(request: web.Request, _: NoParameters) -> web.Response:
    """Count the fleet's resources, and add up their numbers, by group."""
    query = await read_model(request, SummaryQuery, limits.QUERY_BODY_BYTES)
    return await get_summary(request, query)


async def get_summary(request: web.Request, query: SummaryQuery) -> web.Response:
    """Count and add up, with the query in the URL."""
    size = sum(map(len, filter(None, (query.where, query.group_by, *query.of))))
    turns = request.app[CAPACITY].turns
    wanted = await turns.parse(query.to_search, quick=size <= QUICK_QUESTION_CHARS)
    started = perf_counter()
    async with request.app[NODE].search(wanted) as search:
        async for _ in search:
            pass
    outcome = search.outcome
    totals, fields = outcome.digest or digest.Digest(), coverage_of(outcome)
    if totals.groups_left_out:
        fields |= {"complete": False, "gaps": [*fields["gaps"], _LEFT_OUT]}
    nothing = (digest.Group(None, 0, (None,) * len(query.of)),) if query.group_by is None else ()
    groups = [
        Group(key=key, count=count, of=dict(zip(query.of, map(Figures.of, figures), strict=True)))
        for key, count, figures in totals.groups or nothing
    ]
    stats = stats_of(outcome, perf_counter() - started)
    return json_model(Summary(groups=groups, stats=stats, **fields))


ROUTES: Final[list[Route[Any]]] = [
    Route("POST", "/v1/summary", post_summary, NoParameters, {JSON: Summary}, {JSON: SummaryQuery}),
    Route("GET", "/v1/summary", get_summary, SummaryQueryInUrl, {JSON: Summary}),
]
