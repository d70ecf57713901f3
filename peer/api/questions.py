"""What a caller may ask of the fleet, and how that becomes a search."""

from typing import Annotated, Any, Self

from pydantic import BeforeValidator, Discriminator, Field, Json, Tag, model_validator

from peer.api.routing import Model
from peer.search.request import FingerProbe, HostsProbe, SearchRequest, Strategy
from protocol import limits
from protocol.query import Order, Path, QueryError, Question, Target, parse_path
from protocol.query.errors import excerpt

Count = Annotated[int, Field(ge=1, le=2**31 - 1)]
TimeoutMs = Annotated[int, Field(ge=1, le=limits.TIMEOUT_MS)]
DEFAULT_TIMEOUT_MS = 5000
_SHORT_RANKING = 100


class ProbeByHosts(Model):
    hosts: Count
    """Ask about this many peers first."""
    estimate: Count
    """Judge how common matches are once this many have had time to answer."""


class ProbeByFinger(Model):
    finger: Count
    """Ask the subtree of this finger first. The nearest is 1."""
    levels: Annotated[int, Field(ge=0, le=64)]
    """Judge how common matches are once this many levels have had time to answer."""


def _kind_of_probe(value: Any) -> str | None:
    if isinstance(value, dict) and value.keys() & ProbeByHosts.model_fields:
        return "<hosts>"
    if isinstance(value, dict) and value.keys() & ProbeByFinger.model_fields:
        return "<finger>"
    return None


Probe = Annotated[
    Annotated[ProbeByHosts, Tag("<hosts>")] | Annotated[ProbeByFinger, Tag("<finger>")],
    Discriminator(
        _kind_of_probe,
        custom_error_type="probe",
        custom_error_message="give hosts and estimate, or finger and levels",
    ),
]


Number = Annotated[float, Field(allow_inf_nan=False)]


class ScaledTarget(Model):
    to: Number
    scale: Annotated[Number, Field(gt=0)] = 1
    """Distances on this axis are divided by it."""


Nearest = Annotated[
    dict[
        str,
        Annotated[
            Annotated[Number, Tag("<number>")] | Annotated[ScaledTarget, Tag("<scaled>")],
            Discriminator(lambda value: "<scaled>" if isinstance(value, dict) else "<number>"),
        ],
    ],
    Field(min_length=1, max_length=limits.NEAREST_PATHS),
]


def path_in(field: str, text: str) -> Path:
    """Raises QueryError."""
    try:
        return parse_path(text)
    except QueryError as error:
        raise QueryError(f"{field} {excerpt(text)}: {error}") from None


class Query(Model):
    where: str | None = Field(None, examples=["cores >= 32 and gpu.model == A100"])
    """The expression. Absent matches everything."""
    want: Count | None = None
    """Stop at this many results. Absent means all."""
    strategy: Strategy = "auto"
    """How to choose which peers to ask."""
    probe: Probe | None = None
    """The first wave of `dq-dht`."""
    select: list[str] | None = None
    """Paths to return: each resource then holds only these, nested as they were."""
    order_by: str | None = Field(None, examples=["-cores"])
    """A path, with `-` before it for the largest first. Resources without it come last."""
    nearest: Nearest | None = Field(None, examples=[{"cores": 48}])
    """Order by Euclidean distance from these numbers."""
    timeout_ms: TimeoutMs = DEFAULT_TIMEOUT_MS
    """After this long the answer is what has arrived, marked incomplete."""
    stream: bool = False
    """Answer in JSON Lines, each result as it arrives."""
    explain: bool = False
    """Add the plan, the route through the index, and the waves."""

    @model_validator(mode="after")
    def _probe_suits_strategy(self) -> Self:
        if self.probe is not None and self.strategy != "dq-dht":
            raise ValueError(f"'probe' is for the strategy dq-dht, not {self.strategy}")
        return self

    @model_validator(mode="after")
    def _has_one_order(self) -> Self:
        if self.order_by is not None and self.nearest is not None:
            raise ValueError("give 'order_by' or 'nearest', not both")
        return self

    @property
    def size(self) -> int:
        """Of all that must be parsed."""
        texts = (self.where, self.order_by, *(self.select or ()), *(self.nearest or ()))
        return sum(map(len, filter(None, texts)))

    @property
    def is_long_ranking(self) -> bool:
        """Such an answer is all in memory before its first result can leave."""
        ranked = self.order_by is not None or self.nearest is not None
        return ranked and (self.want is None or self.want > _SHORT_RANKING)

    def _question(self) -> Question:
        question = Question.from_text(self.where, self.select)
        if self.order_by is not None:
            text = self.order_by.strip()
            path = path_in("order_by", text[1:] if text.startswith(("-", "+")) else text)
            order = Order(path=path, descending=text.startswith("-"))
            return question.model_copy(update={"order_by": order})
        if self.nearest is not None:
            targets = tuple(
                Target(
                    path=path_in("nearest", text),
                    **(aim.model_dump() if isinstance(aim, ScaledTarget) else {"to": aim}),
                )
                for text, aim in self.nearest.items()
            )
            return question.model_copy(update={"nearest": targets})
        return question

    def to_search(self) -> SearchRequest:
        """Raises QueryError."""
        probe: HostsProbe | FingerProbe | None = None
        match self.probe:
            case ProbeByHosts(hosts=hosts, estimate=estimate):
                probe = HostsProbe(hosts, estimate)
            case ProbeByFinger(finger=finger, levels=levels):
                probe = FingerProbe(finger, levels)
        return SearchRequest(
            question=self._question().encode(),
            want=self.want,
            strategy=self.strategy,
            probe=probe,
            explain=self.explain,
            hints=True,
            timeout_s=self.timeout_ms / 1000,
        )


def split_paths(given: str | list[str]) -> list[str]:
    paths = []
    for text in [given] if isinstance(given, str) else given:
        # Only a quoted key can hold a comma of its own.
        paths += [text] if "[" in text else text.split(",")
    return paths


class QueryInUrl(Query):
    probe: Json[Probe] | None = None
    """The first wave of `dq-dht`, as JSON."""
    nearest: Json[Nearest] | None = None
    """Order by Euclidean distance from these numbers, as JSON."""
    select: Annotated[list[str] | None, BeforeValidator(split_paths)] = None
    """Paths to return. Repeat the parameter, or separate plain paths with commas."""


class MembersParameters(Model):
    timeout_ms: TimeoutMs = DEFAULT_TIMEOUT_MS
    """After this long the answer is who has replied, marked incomplete."""

    def to_search(self) -> SearchRequest:
        return SearchRequest(
            question=Question.from_text(None, None).encode(),
            subject="members",
            strategy="broadcast",
            timeout_s=self.timeout_ms / 1000,
        )
