"""What every HTTP client shares: timeouts, retries, and keeping secrets out of logs."""

import io
import logging
import os
import re
from collections.abc import Collection, Iterator
from contextlib import suppress
from functools import cache
from http.client import HTTPResponse
from pathlib import Path
from random import random
from time import monotonic, sleep
from typing import Any

import requests
from requests.adapters import HTTPAdapter
from urllib3.exceptions import InvalidHeader
from urllib3.util import Retry

from burnsev.errors import redact
from burnsev.io import certificates
from burnsev.version import __version__

USER_AGENT = f"burnsev/{__version__}"
TIMEOUT = (10.0, 60.0)
DRIP_BYTES, DRIP_S = 16_000, 15.0  # A reply that brings less than this in that time is given up.
TRANSIENT = frozenset({408, 429, 500, 502, 503, 504})
CONNECTIONS = 32
ATTEMPTS = 8
LONGEST_ASKED_WAIT_S = 60.0
_DOUBLINGS = 5  # Of the wait between tries, which so reaches 8 s by default.


def address(service: str, usual: str) -> str:
    """Give a public service's address, or what replaces it: BURNSEV_EARTH_SEARCH_URL for "earth-search"."""
    return os.environ.get(f"BURNSEV_{service.upper().replace('-', '_')}_URL") or usual


def absolute(location: str) -> str:
    """Make a local path absolute, and leave a URL as it is."""
    return location if is_remote(location) else str(Path(location).expanduser().absolute())


def base_name(location: str) -> str:
    """Give the last part of a path of any system, or of a URL without its query."""
    return re.split(r"[/\\]", location.partition("?")[0] if "://" in location else location)[-1]


def is_http(location: str) -> bool:
    """Tell whether a location is an HTTP or HTTPS URL."""
    return location.lower().startswith(("http://", "https://"))


def is_remote(location: str) -> bool:
    """Tell whether a location is a URL of any scheme but `file`."""
    return "://" in location and not location.startswith("file://")


def s3_status(error: BaseException) -> int | None:
    """Find the HTTP status behind an error of s3fs."""
    return (
        (getattr(error.__cause__, "response", None) or {}).get("ResponseMetadata", {}).get("HTTPStatusCode")
    )


def _redact_record(record: logging.LogRecord) -> bool:
    record.msg, record.args = redact(record.getMessage()), ()
    return True


def first_wait() -> float:
    """Give the seconds before the first retry. Each later wait is twice the last."""
    return float(os.environ.get("BURNSEV_RETRY_WAIT", "0.25"))


def backoff_s(failures: int) -> float:
    """Give the seconds to wait after so many failures. Jitter keeps readers from retrying in step."""
    return first_wait() * 2 ** min(failures - 1, _DOUBLINGS) * (0.5 + random() / 2)


def attempts(count: int = ATTEMPTS) -> Iterator[int]:
    """Count the tries of a request that a working server may turn down, and sleep between them."""
    for attempt in range(count):
        if attempt:
            sleep(backoff_s(attempt))
        yield attempt


def retry_policy(statuses: Collection[int] = TRANSIENT) -> Retry:
    """Make urllib3's policy for retrying failed connections and these HTTP statuses.

    It covers POST too, which STAC searches use and which changes nothing.
    """
    return Retry(
        total=ATTEMPTS - 1,
        connect=3,
        read=5,
        status_forcelist=statuses,
        allowed_methods=None,
        backoff_factor=first_wait() / 2,
        backoff_max=first_wait() * 2**_DOUBLINGS,
        raise_on_status=False,
    )


def honour_retry_after(reply: requests.Response) -> None:
    """Sleep for as long as the reply's Retry-After header asks, up to `LONGEST_ASKED_WAIT_S`."""
    with suppress(InvalidHeader):
        sleep(min(Retry().parse_retry_after(reply.headers.get("Retry-After", "0")), LONGEST_ASKED_WAIT_S))


class _Paced(io.RawIOBase):
    """A reply's bytes, which must keep coming. A timeout alone starts afresh with each byte."""

    def __init__(self, stream: Any) -> None:
        self._stream, self._bytes, self._waited = stream, 0, 0.0

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        if self._waited > DRIP_S:
            raise TimeoutError(f"the server sent only {self._bytes} bytes in {self._waited:.0f} s")
        began, count = monotonic(), self._stream.readinto(buffer)
        if self._bytes:  # A server may think before it begins.
            self._waited += monotonic() - began
        self._bytes += count
        if self._bytes > DRIP_BYTES:
            self._bytes, self._waited = 1, 0
        return count

    def close(self) -> None:
        self._stream.close()
        super().close()


class _PacedResponse(HTTPResponse):
    def __init__(self, *args: Any, **options: Any) -> None:
        super().__init__(*args, **options)
        self.fp = io.BufferedReader(_Paced(self.fp.detach()))


@cache
def _paced(connection: type) -> type:
    return type(connection.__name__, (connection,), {"response_class": _PacedResponse})


class _Adapter(HTTPAdapter):
    """An adapter that gives up on a server that drips, and trusts the user's CA."""

    def get_connection_with_tls_context(self, *args: Any, **options: Any) -> Any:
        pool: Any = super().get_connection_with_tls_context(*args, **options)
        pool.ConnectionCls = _paced(type(pool).ConnectionCls)
        return pool

    def send(self, request: requests.PreparedRequest, *args: Any, **options: Any) -> requests.Response:
        if options.get("verify") is True:  # requests does not look at SSL_CERT_FILE.
            options["verify"] = certificates.bundle() or True
        return super().send(request, *args, **options)


def session(retry: Retry | None = None) -> requests.Session:
    """Make an HTTP session with burnsev's user agent. Without `retry`, it makes each request once."""
    # urllib3 logs each request and retry with its whole URL, for any program that turns logging on.
    for name in ("urllib3.connectionpool", "urllib3.util.retry"):
        logging.getLogger(name).addFilter(_redact_record)
    http = requests.Session()
    http.headers["User-Agent"] = USER_AGENT
    adapter = _Adapter(pool_maxsize=CONNECTIONS, max_retries=retry or 0)
    http.mount("http://", adapter)
    http.mount("https://", adapter)
    return http
