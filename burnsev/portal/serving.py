"""The HTTP server that the portal runs in."""

import socket
from collections.abc import Callable

import uvicorn
from prometheus_client import start_http_server

from burnsev.errors import InputError, reason
from burnsev.portal.app import create_app
from burnsev.portal.state import Portal


def serve(portal: Portal, on_listening: Callable[[], None]) -> None:
    """Serve the portal until it is stopped, calling `on_listening` once its port is open."""
    settings, app = portal.settings, create_app(portal)
    family = socket.AF_INET6 if ":" in settings.host else socket.AF_INET
    try:
        listener = socket.create_server((settings.host, settings.port), family=family, backlog=2048)
        listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        if settings.metrics_port:
            start_http_server(settings.metrics_port, settings.host, app.state.registry)
    except OSError as error:
        raise InputError(
            f"Cannot listen on {settings.host}: {reason(error)}", "Choose another `port` or `host`."
        ) from error
    config = uvicorn.Config(
        app,
        log_config=None,
        access_log=False,  # The links in emails carry tokens.
        server_header=False,
        ws="none",
        forwarded_allow_ips=settings.proxies,
        timeout_graceful_shutdown=10,
    )
    with listener:
        on_listening()
        uvicorn.Server(config).run([listener])
