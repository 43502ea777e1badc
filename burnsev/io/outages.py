"""The one policy for trying a request again, and for waiting while its host is down."""

import logging
import os
import socket
import threading
from collections import defaultdict
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from time import monotonic, sleep
from typing import Any, TypeVar
from urllib.parse import urlsplit

import requests
from requests.exceptions import ChunkedEncodingError

from burnsev.errors import CredentialError, InputError, reason, redact
from burnsev.io import net

log = logging.getLogger(__name__)

T = TypeVar("T")

VARIABLE = "BURNSEV_OUTAGE_WAIT"
_PATIENCE = 1200  # In first retry waits: five minutes, by default.
_LAST_TRIES = 3  # For a call that fails while its host answers another.
_SLOW_DOWN = 429


class UnavailableError(Exception):
    """A failure that may pass.

    `status` is the HTTP status, if the host gave one. `was_retried` says that urllib3 has made the usual
    retries already.
    """

    def __init__(self, why: str = "", status: int | None = None, was_retried: bool = False) -> None:
        super().__init__(why)
        self.status, self.was_retried = status, was_retried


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
def no_outage_wait() -> Iterator[None]:
    """Make this thread's requests fail after the usual retries if a host is down, without waiting for it."""
    token = _is_patient.set(False)
    try:
        yield
    finally:
        _is_patient.reset(token)


def retry_during_outage(url: str, service: str, call: Callable[[], T], is_provider: bool = False) -> T:
    """Repeat a call that raises `UnavailableError` a few times, and then while its host is down.

    If the host answers another request meanwhile, it is the call that is at fault. A host that has never
    answered is taken for a wrong address, unless it `is_provider`. All calls to one `service` of a host,
    such as its searches, share one wait.
    """
    from tenacity import Retrying, retry_if_exception_type  # A run on local files never needs it.

    host = _hosts[_name(url), service]
    result = Retrying(
        retry=retry_if_exception_type(UnavailableError),
        wait=lambda state: net.backoff_s(state.attempt_number),
        stop=_Stop(url, host, is_provider, began=monotonic()),
        sleep=sleep,
        reraise=True,
    )(call)
    host.proof, host.down_since = call, None
    return result


@dataclass
class _Stop:
    """tenacity's rule for giving up on one call."""

    url: str
    host: _Host
    is_provider: bool
    began: float
    last_try: int | None = None

    def __call__(self, state: Any) -> bool:
        failure, tries = state.outcome.exception(), state.attempt_number
        _check_trusted(failure, self.url)
        if self.last_try:
            return tries >= self.last_try
        if tries < net.ATTEMPTS and not failure.was_retried:
            return False
        if not self._may_wait(failure):
            return True
        if failure.status != _SLOW_DOWN and self.host.answers():
            self.last_try = tries + (1 if failure.was_retried else _LAST_TRIES)
            return False
        return self._note_outage(failure) >= patience_s()

    def _may_wait(self, failure: UnavailableError) -> bool:
        if not (net.is_remote(self.url) and _is_patient.get()) or monotonic() - self.began >= patience_s():
            return False
        has_address = not any(isinstance(cause, socket.gaierror) for cause in _causes(failure))
        return bool(failure.status or self.host.proof or (self.is_provider and has_address))

    def _note_outage(self, failure: UnavailableError) -> float:
        """Record the failure, with a warning if it begins an outage, and give the outage's seconds so far."""
        host = self.host
        with _lock:
            if host.down_since is None or self.began - host.last_failure > patience_s():
                host.down_since = self.began
                name, why = _name(self.url), redact(reason(failure))
                log.warning("%s is not serving (%s). Waiting up to %.0f s for it.", name, why, patience_s())
            host.last_failure = monotonic()
            return host.last_failure - host.down_since


def _name(url: str) -> str:
    return urlsplit(redact(url)).netloc


def _causes(error: BaseException | None) -> Iterator[BaseException]:
    while error:
        yield error
        error = error.__cause__ or error.__context__


def _check_trusted(failure: UnavailableError, url: str) -> None:
    """Raise CredentialError if a request failed on a certificate, which no waiting cures."""
    if any("CERTIFICATE_VERIFY_FAILED" in str(cause) for cause in _causes(failure)):
        raise CredentialError(
            f"The certificate of {_name(url)} is not trusted",
            "If a proxy signs it, name the file of your agency's CA certificates in REQUESTS_CA_BUNDLE.",
        ) from None


def unanswered(error: BaseException) -> UnavailableError:
    """Make the failure for an error of a session that has `net.retry_policy`."""
    # urllib3's retries end with the headers, so they miss a body that is cut short.
    return UnavailableError(was_retried=not isinstance(error, ChunkedEncodingError))


def get(http: requests.Session, url: str, **options: Any) -> requests.Response:
    """Make a GET request, and repeat it during an outage. The last reply or error is the caller's to explain.

    The session should have `net.retry_policy`.
    """
    replies: list[requests.Response] = []

    def call() -> requests.Response:
        try:
            reply = http.get(url, timeout=net.TIMEOUT, **options)
        except (requests.ConnectionError, requests.Timeout, ChunkedEncodingError) as error:
            raise unanswered(error) from error
        if reply.status_code in net.TRANSIENT:
            replies[:] = [reply]
            raise UnavailableError(f"HTTP {reply.status_code}", reply.status_code, was_retried=True)
        return reply

    try:
        return retry_during_outage(url, "documents", call)
    except UnavailableError as failure:
        cause = failure.__cause__
    if cause:  # Raised out here, or it and the failure would each be the other's cause.
        raise cause
    return replies[0]
