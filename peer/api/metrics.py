"""This peer's figures, for Prometheus.

Most are counted elsewhere anyway, and are only read when someone scrapes. An idle peer pays for
one timer a second.
"""

import asyncio
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache
from time import perf_counter
from typing import Any, Final, NoReturn

from aiohttp import web
from prometheus_client import (
    CollectorRegistry,
    Counter,
    Gauge,
    Histogram,
    ProcessCollector,
    generate_latest,
)
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from peer.api.routing import NoParameters, Route
from peer.api.status import VERSION
from peer.node import Node
from peer.search.request import Outcome, Overloaded

_TEXT_FORMAT: Final = "text/plain; version=0.0.4; charset=utf-8"
_LAG_PERIOD_S: Final = 1.0
_SECONDS: Final = (0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 5, 10, 60)
_LAG_SECONDS: Final = (0.005, 0.025, 0.1, 0.25, 0.5, 1, 2.5, 10)
_PEERS: Final = tuple(4**power for power in range(9))

_COUNTERS: Final = {
    "messages_sent": "Messages sent to other peers.",
    "bytes_sent": "Bytes of those messages.",
    "queries_evaluated": "Queries run on this peer's resources, whoever asked.",
    "bad_frames": "Connections closed for a frame that could not be read.",
    "ring_changes": "Changes to this peer's neighbours.",
    "suspicions": "Times that a peer missed this one's ping, and witnesses were asked.",
    "evictions": "Peers that this one found dead.",
}
_GAUGES: Final[dict[str, tuple[str, Callable[[Node], float]]]] = {
    "ready": ("1 once this peer has joined a ring and its indexes.", lambda node: node.ready),
    "resources": ("Resources on this peer.", lambda node: len(node.catalog)),
    "resource_bytes": ("Their size as JSON.", lambda node: node.catalog.size_bytes),
    "connections": ("Connections with other peers.", lambda node: node.transport.connections),
    "tasks": ("Tasks on its event loop.", lambda node: len(asyncio.all_tasks())),
    "ring_size_estimate": ("Peers in the ring, roughly.", lambda node: node.table.size_estimate),
    "unreachable_peers": (
        "Peers known to have vanished without leaving in the last hour.",
        lambda node: len(node.ring.absences.unreachable()),
    ),
    "keyword_super_node": ("1 in the super ring.", lambda node: node.keywords.is_super_node),
    "keyword_rings": ("Keyword rings that it is in.", lambda node: len(node.keywords.ring_names)),
    "keyword_entries": ("Keyword entries that it holds.", lambda node: node.keywords.shelf.size),
    "keyword_capacity": ("Those that it offers to hold.", lambda node: node.ring.tuning.capacity),
    "kautz_labels": ("Its labels in DK.", lambda node: len(node.kautz.table.labels)),
    "tree_nodes": ("Nodes of range indexes on it.", lambda node: len(node.ranges.forest.nodes)),
    "range_entries": ("Entries in their leaves.", lambda node: node.ranges.forest.shelf.size),
    "indexes_building": (
        "Index definitions that are not ready.",
        lambda node: sum(not ready for _, ready in node.indexes.definitions()),
    ),
}


class Metrics:
    """Each has a registry of its own, so that one process can hold several peers."""

    def __init__(self, node: Node) -> None:
        self.registry = CollectorRegistry()
        self.registry.register(_NodeCollector(node))
        ProcessCollector(registry=self.registry)
        ours: dict[str, Any] = {"namespace": "ringseek", "registry": self.registry}
        self._running = 0
        running = Gauge("queries_in_flight", "Queries asked here and not yet over.", **ours)
        running.set_function(lambda: self._running)
        queries = Counter("queries", "Queries asked here.", ["strategy", "outcome"], **ours)
        duration = Histogram(
            "query_duration_seconds", "Time to answer.", ["strategy"], buckets=_SECONDS, **ours
        )
        peers_asked = Histogram(
            "query_peers_asked", "Peers that evaluated it.", ["strategy"], buckets=_PEERS, **ours
        )
        self._lag = Histogram(
            "loop_lag_seconds", "How late a timer fired.", buckets=_LAG_SECONDS, **ours
        )
        responses = Counter("api_responses", "Responses of this API.", ["status"], **ours)
        # Finding a label's series takes longer than counting in it.
        self._queries, self.responses = cache(queries.labels), cache(responses.labels)
        self._duration, self._peers_asked = cache(duration.labels), cache(peers_asked.labels)
        self.api_connections = Gauge("api_connections", "Connections to this API.", **ours)

    @contextmanager
    def query(self, strategy: str) -> Iterator[Callable[[Outcome], None]]:
        """Count one query. Within the block, pass its outcome to the function given."""
        began, verdict = perf_counter(), "abandoned"

        def answered(outcome: Outcome) -> None:
            nonlocal strategy, verdict
            strategy, verdict = outcome.strategy, "complete" if outcome.complete else "incomplete"
            self._duration(strategy).observe(perf_counter() - began)
            self._peers_asked(strategy).observe(outcome.peers_asked)

        self._running += 1
        try:
            yield answered
        except Overloaded:
            verdict = "overloaded"
            raise
        finally:
            self._running -= 1
            self._queries(strategy, verdict).inc()

    async def watch_loop(self) -> NoReturn:
        while True:
            due = perf_counter() + _LAG_PERIOD_S
            await asyncio.sleep(_LAG_PERIOD_S)
            self._lag.observe(max(0.0, perf_counter() - due))


class _NodeCollector(Collector):
    def __init__(self, node: Node) -> None:
        self._node = node

    def collect(self) -> Iterator[Metric]:
        node = self._node
        info = GaugeMetricFamily("ringseek_info", "Always 1.", labels=["name", "version"])
        info.add_metric([node.me.name, VERSION], 1)
        yield info
        for name, meaning in _COUNTERS.items():
            yield CounterMetricFamily(f"ringseek_{name}", meaning, getattr(node.counters, name))
        for name, (meaning, read) in _GAUGES.items():
            yield GaugeMetricFamily(f"ringseek_{name}", meaning, read(node))


METRICS: Final = web.AppKey("metrics", Metrics)


async def get_metrics(request: web.Request, _: NoParameters) -> web.Response:
    """Report this peer's figures in Prometheus's text format."""
    body = generate_latest(request.app[METRICS].registry)
    return web.Response(body=body, headers={"Content-Type": _TEXT_FORMAT})


ROUTES: Final[list[Route[Any]]] = [
    Route("GET", "/metrics", get_metrics, NoParameters, {"text/plain": str}),
]
