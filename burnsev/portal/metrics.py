"""Prometheus metrics."""

from time import perf_counter

from prometheus_client import CollectorRegistry, Counter, Gauge, Histogram, ProcessCollector
from sqlalchemy import func, select
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from burnsev.portal.db.tables import runs
from burnsev.portal.runs.queue import OPEN
from burnsev.portal.state import Portal


def registry_for(portal: Portal) -> CollectorRegistry:
    """Make the registry of metrics, with gauges for the process, the index and the runs."""

    def open_runs() -> int:
        with portal.database.connect() as db:
            return db.execute(select(func.count()).where(runs.c.state.in_(OPEN))).scalar_one()

    registry = CollectorRegistry()
    ProcessCollector(registry=registry)
    for name, meaning, value in (
        ("items", "Items in the index", portal.index.size),
        ("open_runs", "Runs that are queued or running", open_runs),
        ("indexed_timestamp_seconds", "When the catalog was last read", lambda: portal.index.followed_at),
    ):
        Gauge(f"burnsev_portal_{name}", meaning, registry=registry).set_function(value)
    return registry


class MetricsMiddleware:
    """Middleware that counts and times replies.

    They are labelled by the route's pattern, so that a visitor cannot add labels.
    """

    def __init__(self, app: ASGIApp, registry: CollectorRegistry) -> None:
        self.app = app
        self.requests = Counter("burnsev_portal_requests", "Replies", ("route", "status"), registry=registry)
        self.seconds = Histogram(
            "burnsev_portal_request_seconds", "Time to reply", ("route",), registry=registry
        )

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        began, status = perf_counter(), 500

        async def sent(message: Message) -> None:
            nonlocal status
            status = message.get("status", status)
            await send(message)

        try:
            await self.app(scope, receive, sent)
        finally:
            if scope["type"] == "http":
                route = getattr(scope.get("route"), "path", "other")
                self.requests.labels(route, status).inc()
                self.seconds.labels(route).observe(perf_counter() - began)
