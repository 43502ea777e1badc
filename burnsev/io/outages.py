"""Waiting out a host that is down, once the usual retries have failed."""

import logging
import os
import socket
import threading
from collections import defaultdict
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from random import random
from time import monotonic, sleep
from typing import Any, TypeVar
from urllib.parse import urlsplit

import requests

from burnsev.errors import CredentialError, InputError, reason, redact
from burnsev.io import net

log = logging.getLogger(__name__)

T = TypeVar("T")

VARIABLE = "BURNSEV_OUTAGE_WAIT"
# In first retry waits: five minutes and ten seconds, by default.
_PATIENCE, _PAUSE = 1200, 40
_SLOW_DOWN = 429


class UnavailableError(Exception):
    """A failure that may pass. `status` is the HTTP status, if the host gave one."""

    def __init__(self, why: str = "", status: int | None = None) -> None:
        super().__init__(why)
        self.status = status


@dataclass
class _Host:
    proof: Callable[[], Any] | None = None  # The last call that it answered.
    down_since: float | None = None
    last_failure: float = 0

    def answers(self) -> bool:
        try:
            if self.proof:
                self.proof()
        except Exception:  # Whatever it is, it proves nothing.
            return False
        return self.proof is not None


_hosts: dict[tuple[str, str], _Host] = defaultdict(_Host)
_lock = threading.Lock()
_is_patient = ContextVar("is_patient", default=True)


def patience_s() -> float:
    """Give the seconds for which a host may be down before its requests fail."""
    text = os.environ.get(VARIABLE, "").strip()
    if text and not text.isdecimal():
        raise InputError(f"{VARIABLE} cannot be {text!r}", "Give whole seconds, such as 300.")
    return int(text) if text else _PATIENCE * net.first_wait()


@contextmanager
def impatient() -> Iterator[None]:
    """Wait for no outage in this thread, since there is something better to do."""
    token = _is_patient.set(False)
    try:
        yield
    finally:
        _is_patient.reset(token)


def outlast(url: str, service: str, call: Callable[[], T], is_provider: bool = False) -> T:
    """Repeat a call that raises `UnavailableError`, for as long as the host of `url` may be down.

    If the host answers another request meanwhile, it is the call that is at fault. A host that has never
    answered is taken for a wrong address, unless it `is_provider`. All calls to one `service` of a host,
    such as its searches, share one wait.
    """
    name = urlsplit(redact(url)).netloc
    host, began, is_last = _hosts[name, service], monotonic(), False
    while True:
        try:
            result = call()
        except UnavailableError as failure:
            exists = failure.status or host.proof or (is_provider and not _is_unknown_host(failure))
            if is_last or not (exists and _is_patient.get()) or monotonic() - began >= patience_s():
                raise
            if is_last := failure.status != _SLOW_DOWN and host.answers():
                continue
            if not _pause(host, name, began, failure):
                raise
        else:
            host.proof, host.down_since = call, None
            return result


def _pause(host: _Host, name: str, began: float, failure: UnavailableError) -> bool:
    """Sleep before the next try, or say that the host has been down for too long."""
    with _lock:
        if host.down_since is None or began - host.last_failure > patience_s():
            host.down_since = began
            why = redact(reason(failure))
            log.warning("%s is not serving (%s). Waiting up to %.0f s for it.", name, why, patience_s())
        host.last_failure = monotonic()
        if host.last_failure - host.down_since >= patience_s():
            return False
    sleep(_PAUSE * net.first_wait() * (0.5 + random()))
    return True


def _is_unknown_host(error: BaseException | None) -> bool:
    while error and not isinstance(error, socket.gaierror):
        error = error.__cause__ or error.__context__
    return error is not None


def check_trusted(error: BaseException, url: str) -> None:
    """Raise CredentialError if a request failed on a certificate, which no waiting cures."""
    if "CERTIFICATE_VERIFY_FAILED" in f"{error} {reason(error)}":  # Each client wraps it in its own way.
        raise CredentialError(
            f"The certificate of {urlsplit(redact(url)).netloc} is not trusted",
            f"If a proxy signs it, name the file of your agency's CA certificates in {net.CA_VARIABLES[0]}.",
        ) from None


def get(http: requests.Session, url: str, **options: Any) -> requests.Response:
    """Make a GET request that outlasts an outage. The last reply or error is the caller's to explain."""
    replies: list[requests.Response] = []

    def call() -> requests.Response:
        try:
            reply = http.get(url, timeout=net.TIMEOUT, **options)
        except (requests.ConnectionError, requests.Timeout) as error:
            check_trusted(error, url)
            raise UnavailableError from error
        if reply.status_code in net.TRANSIENT:
            replies[:] = [reply]
            raise UnavailableError(f"HTTP {reply.status_code}", reply.status_code)
        return reply

    try:
        return outlast(url, "documents", call)
    except UnavailableError as failure:
        if cause := failure.__cause__:
            raise cause from cause.__cause__
        return replies[0]
