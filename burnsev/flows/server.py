"""The Prefect server that a service uses: the one named in PREFECT_API_URL, or its own."""

import logging
import os
import signal
import socket
import subprocess
import sys
import time
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, suppress
from pathlib import Path

import requests

from burnsev.errors import ClusterError, redact

log = logging.getLogger(__name__)

START_TIMEOUT_S = 180
_STOP_TIMEOUT_S = 20
_CHECK_ADDRESS = "Check PREFECT_API_URL, or unset it to start a local server."


def is_healthy(api: str) -> bool:
    """Tell whether the Prefect server at `api` answers its health check."""
    key = os.environ.get("PREFECT_API_KEY")
    with suppress(requests.RequestException):
        return requests.get(
            f"{api.rstrip('/')}/health", headers={"Authorization": f"Bearer {key}"} if key else {}, timeout=5
        ).ok
    return False


def probe() -> str:
    """Check that the server in PREFECT_API_URL answers, and say so for `burnsev doctor`."""
    api = os.environ["PREFECT_API_URL"]
    if not is_healthy(api):
        raise ClusterError(f"The Prefect server at {redact(api)} does not answer", _CHECK_ADDRESS)
    return f"{redact(api)} answers"


def prefect_server(port: int) -> AbstractContextManager[None]:
    """Give a context that joins the server in PREFECT_API_URL, or else runs one on `port`.

    Call it before Prefect is imported, which is when Prefect reads its address.
    """
    if api := os.environ.get("PREFECT_API_URL"):
        return _join_server(api)
    api = os.environ["PREFECT_API_URL"] = f"http://127.0.0.1:{port}/api"
    return _run_own_server(api, port)


@contextmanager
def _join_server(api: str) -> Iterator[None]:
    _wait_for(api, None, _CHECK_ADDRESS)
    yield


@contextmanager
def _run_own_server(api: str, port: int) -> Iterator[None]:
    if is_healthy(api):  # Such as the one that a killed service left.
        log.info("Joining the Prefect server that is running at %s", api)
        yield
        return
    try:
        socket.create_server(("127.0.0.1", port)).close()
    except OSError as error:
        raise ClusterError(
            f"Cannot start Prefect on port {port}: {error.strerror}", "Choose another `port`."
        ) from None
    home = Path(os.environ.get("PREFECT_HOME") or "~/.prefect").expanduser().absolute()
    if not os.access(next(folder for folder in (home, *home.parents) if os.access(folder, os.F_OK)), os.W_OK):
        raise ClusterError(
            f"Prefect cannot keep its database in {home}", "Set PREFECT_HOME to a folder of yours."
        )
    log.info("Starting a Prefect server. Its pages will be at http://127.0.0.1:%d", port)
    command = [sys.executable, "-m", "prefect", "server", "start", "--host", "127.0.0.1", "--port", str(port)]
    # It has no login, so no other site's page may call it from the operator's browser.
    env = {
        "PREFECT_SERVER_CORS_ALLOWED_ORIGINS": f"http://127.0.0.1:{port},http://localhost:{port}",
        **os.environ,
    }
    # In a session of its own, so that Ctrl-C stops the runs first and the server last.
    server = subprocess.Popen(
        command, env=env, stdin=subprocess.DEVNULL, stdout=subprocess.DEVNULL, start_new_session=True
    )
    previous = signal.signal(signal.SIGTERM, lambda *_: sys.exit(0))
    try:
        _wait_for(api, server, "Read its log above.")
        yield
    finally:
        signal.signal(signal.SIGTERM, previous)
        server.terminate()
        try:
            server.wait(_STOP_TIMEOUT_S)
        except subprocess.TimeoutExpired:
            server.kill()
            server.wait()


def _wait_for(api: str, server: "subprocess.Popen[bytes] | None", remedy: str) -> None:
    deadline = time.monotonic() + START_TIMEOUT_S
    if server is None and not is_healthy(api):
        log.warning("Waiting for the Prefect server at %s", api)
    while not is_healthy(api):
        if time.monotonic() > deadline or (server and server.poll() is not None):
            raise ClusterError(f"The Prefect server at {redact(api)} does not answer", remedy)
        time.sleep(0.5)
