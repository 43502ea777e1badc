"""Reading bytes from a scene's file, wherever it is. All retries and credential checks are here."""

import io
import re
import threading
from collections.abc import Iterator
from concurrent.futures import Executor
from contextlib import contextmanager, nullcontext, suppress
from dataclasses import dataclass
from functools import cache, lru_cache, partial
from pathlib import Path
from time import monotonic, sleep
from typing import Any, NamedTuple
from urllib.parse import urlsplit

import fsspec
import requests
import urllib3

from burnsev.core.threads import thread_pool
from burnsev.errors import BurnsevError, MissingFileError, UnreadableError, reason, redact
from burnsev.io import certificates, kept, net, outages
from burnsev.io.access import CDSE_BUCKET, Access, HttpRequest, misdirection, refusal
from burnsev.io.caches import READ_CACHES, notes_on_files
from burnsev.io.outages import UnavailableError

# One request of this size holds the whole header of nearly every COG.
PAGE_BYTES = 64 << 10
_LONGEST_PAGE_BYTES = 8 << 20
# A COG lists the lengths of its tiles within this much, so another compressed image begins otherwise.
HEAD_BYTES = 4 << 10
# What the backends of fsspec call an ETag or a time of change, best first.
_VALIDATORS = ("ETag", "etag", "LastModified", "last_modified", "mtime", "updated")

# A free Copernicus Data Space account may have no more at once, and make no more in a minute.
_CDSE_CONNECTIONS, _CDSE_REQUESTS = 4, 2000
_cdse_turns = threading.Semaphore(_CDSE_CONNECTIONS)

_LOGIN_PAGE = re.compile(rb"log ?in|sign ?in|password|unauthori[sz]ed", re.IGNORECASE)
_anonymous_buckets: set[str] = set()

# A run goes by the first that it saw of a file, so one that is replaced meanwhile is stale for the next.
_first_validators = notes_on_files()
_validators_lock = threading.Lock()


class _Part(NamedTuple):
    """Some bytes of a file, with its size and its validator if the server told them."""

    data: bytes
    size: int | None = None
    validator: str = ""


def unreadable(href: str, why: str) -> UnreadableError:
    """Make the error for a file that cannot be read, with no secret in its message."""
    return UnreadableError(redact(f"Cannot read {href}: {why}"), "Check the file, or try again later.")


def _missing(href: str, why: str) -> MissingFileError:
    return MissingFileError(*unreadable(href, why).args)


@contextmanager
def _cdse_turn() -> Iterator[None]:
    with _cdse_turns:
        began = monotonic()
        try:
            yield
        finally:
            sleep(max(60 * _CDSE_CONNECTIONS / _CDSE_REQUESTS - (monotonic() - began), 0))


def _local_stamp(href: str) -> tuple[int, int] | None:
    """Give the size and modification time of a local file, by which a changed one is known."""
    try:
        status = None if net.is_remote(href) else Path(href).stat()
    except (OSError, ValueError):
        return None
    return (status.st_size, status.st_mtime_ns) if status else None


@dataclass(frozen=True)
class File:
    """A file to read ranges of. Equal files share cached headers and tiles."""

    href: str
    access: Access
    stamp: tuple[int, int] | None = None
    crs: str = ""  # For a raster that states none.

    @staticmethod
    @lru_cache(4096)
    def at(href: str, access: Access) -> "File":
        """Give the file at `href`. A local one is stamped with its size and time, once for each run."""
        return File(href, access, _local_stamp(href))

    @property
    def is_remote(self) -> bool:
        """Whether the file is at a URL and not on a local disk."""
        return net.is_remote(self.href)

    @property
    def size(self) -> int:
        """The file's length in bytes."""
        return self.stamp[0] if self.stamp else _page(self).size or 0

    def validator(self) -> str:
        """Give a remote file's size with its ETag or else its time of change, or "" if it has neither.

        The server is asked only if this run has read nothing of the file.
        """
        with _validators_lock:
            seen = _first_validators.get(self)
        # Not the first byte, by which a KML could be taken for a login page.
        span = (1, 2) if net.is_http(self.href) else (0, 0)
        return self._fetch_patiently(*span).validator if seen is None else seen

    def read(self, start: int, stop: int) -> bytes:
        """Read the bytes from `start` up to `stop`. A remote file's first page comes from a cache."""
        if self.is_remote and stop <= PAGE_BYTES:
            return _page(self)[0][start:stop]
        return self.fetch(start, stop)[0]

    def read_shared(self, start: int, stop: int) -> bytes:
        """Read a small range that many threads need. A remote one is cached."""
        return _page(self, start, stop - start)[0] if self.is_remote else self.read(start, stop)

    def read_all(self) -> bytes:
        """Read the whole file, in one request if it is of a usual size."""
        data, size = self.fetch(0, self.stamp[0] if self.stamp else _LONGEST_PAGE_BYTES)
        return data + self.fetch(len(data), size)[0] if size and size > len(data) else data

    def fetch(self, start: int, stop: int) -> tuple[bytes, int | None]:
        """Fetch the bytes from `start` up to `stop` or the file's end, with retries.

        The file's size comes with them, if the server told it. Of a file that is held, only the bytes that
        are not yet on disk are fetched.
        """
        if self.is_remote and kept.is_held(self.href):
            head, size, validator = _page(self, 0, HEAD_BYTES, is_fresh=True)
            if stop <= len(head) or size == len(head):
                return head[start:stop], size
            if size and validator:  # Without one, nothing would tell that the file was replaced.
                edition, stop = validator.encode(errors="replace") + head, min(stop, size)
                return kept.read(self.href, edition, start, stop, self._fetch_bytes), size
        return self._fetch_patiently(start, stop)[:2]

    def _fetch_bytes(self, start: int, stop: int) -> bytes:
        return self._fetch_patiently(start, stop).data

    def _fetch_patiently(self, start: int, stop: int) -> _Part:
        call = partial(self._fetch, start, stop)
        if not self.is_remote:
            with suppress(UnavailableError):  # Only a network disk needs the policy, which costs time.
                return call()
        try:
            part = outages.retry_during_outage(self.href, "files", call)
        except UnavailableError as failure:
            raise unreadable(self.href, f"{reason(failure)}, after {net.ATTEMPTS} tries or more") from failure
        if part.size is not None:
            with _validators_lock:
                _first_validators.setdefault(self, part.validator)
        return part

    def _fetch(self, start: int, stop: int) -> _Part:
        try:
            if net.is_http(self.href):
                return self._fetch_http(start, stop)
            if self.is_remote:
                return self._fetch_object(start, stop)
            with io.FileIO(self.href) as file:
                file.seek(start)
                return _Part(file.read(stop - start))
        except FileNotFoundError:
            raise _missing(self.href, f"there is no such file{misdirection(self.href)}") from None
        except PermissionError as error:
            if self.is_remote:
                raise refusal(self.href, reason(error)) from error
            raise unreadable(self.href, "you may not read it") from None
        except ValueError as error:  # A path or an address that cannot be.
            raise unreadable(self.href, reason(error)) from None
        except IsADirectoryError:
            raise unreadable(self.href, "it is a folder") from None
        except OSError as error:
            raise UnavailableError(status=net.s3_status(error)) from error

    def _fetch_http(self, start: int, stop: int) -> _Part:
        request = self.access.http_request(self.href)
        reply, body = _get(request, start, stop, self.access.run)
        if reply.status_code in (401, 403) and request.token:
            request = self.access.http_request(self.href, refused_token=request.token)
            reply, body = _get(request, start, stop, self.access.run)

        status = reply.status_code
        is_page = start == 0 and body.lstrip()[:1] == b"<"
        if status in (401, 403):
            raise refusal(self.href, f"HTTP {status}")
        # A page that comes at the file's own address for a range, or for a token, was stored in its place.
        asks_login = reply.history or (status == 200 and _LOGIN_PAGE.search(body))
        if status < 300 and is_page and asks_login and not request.token:
            raise refusal(self.href, "the server answered with a login page")
        if status in net.TRANSIENT:
            net.honour_retry_after(reply)
            raise UnavailableError(f"HTTP {status}", status)
        if status == 206:
            size = reply.headers.get("Content-Range", "").rpartition("/")[2]
            if not size.isdigit() or len(body) != min(stop, int(size)) - start:
                raise UnavailableError("the reply was cut short")
            return _Part(body, int(size), _validator(int(size), reply))
        if status == 200:  # The server ignores ranges.
            return _Part(body[start:stop], len(body), _validator(len(body), reply))
        raise (_missing if status == 404 else unreadable)(self.href, f"HTTP {status}")

    def _fetch_object(self, start: int, stop: int) -> _Part:
        bucket = urlsplit(self.href).netloc
        options: dict[str, Any] = self.access.s3_options(bucket) if self.href.startswith("s3://") else {}
        may_be_public = options.get("requester_pays") is False
        if may_be_public and bucket in _anonymous_buckets:
            options = {"anon": True}
        try:
            given = certificates.fsspec_options(self.href, use_listings_cache=False, **options)
            fs, path = fsspec.url_to_fs(self.href, **given)
            with _cdse_turn() if bucket == CDSE_BUCKET else nullcontext():
                about = _details(fs, path) if start == 0 else {}  # First, to be no newer than the bytes.
                data = fs.cat_file(path, start=start, end=stop) if stop > start else b""
            size, mark = about.get("size"), next(filter(None, map(about.get, _VALIDATORS)), None)
            return _Part(data, size, f"{size} {mark}" if mark else "")
        except OSError:
            raise
        except (ValueError, ImportError) as error:
            raise unreadable(self.href, reason(error)) from error
        except Exception as error:  # botocore's own, which share no useful base class.
            if "Credential" not in type(error).__name__:
                raise UnavailableError from error
            if not may_be_public or "anon" in options:
                raise refusal(self.href, "no AWS credentials were found") from error
            _anonymous_buckets.add(bucket)
            return self._fetch_object(start, stop)


def _details(fs: fsspec.AbstractFileSystem, path: str) -> dict[str, Any]:
    try:
        return fs.info(path)
    except OSError:
        fs.cat_file(path, start=0, end=1)  # The refusal of a HEAD request gives no reason, and this one does.
        raise


def _validator(size: int, reply: requests.Response) -> str:
    etag, modified, now = map(reply.headers.get, ("ETag", "Last-Modified", "Date"))
    # Some servers give the present for any file, and a file may change again within its second.
    mark = etag or (modified if modified != now else None)
    return f"{size} {mark}" if mark else ""


def _get(request: HttpRequest, start: int, stop: int, run: str) -> tuple[requests.Response, bytes]:
    wanted = {"Range": f"bytes={start}-{stop - 1}", "Accept-Encoding": "identity"}
    url = urlsplit(request.url)
    login, options = _environment(f"{url.scheme}://{url.netloc}", run)
    asked = requests.Request("GET", request.url, {"User-Agent": net.USER_AGENT, **request.headers, **wanted})
    asked.auth, asked.cookies = None if request.headers else login, _session().cookies
    with _session().send(asked.prepare(), timeout=net.TIMEOUT, **options) as reply:
        try:
            # In one piece: `reply.content` would take the GIL again for every 10 kB.
            return reply, reply.raw.read(decode_content=True)
        except urllib3.exceptions.HTTPError as error:
            raise UnavailableError from error


@lru_cache(64)
def _environment(origin: str, run: str) -> tuple[Any, dict[str, Any]]:
    """Look up a host's login, proxies and certificates.

    This takes longer than making a request, so it is cached for each run.
    """
    options = _session().merge_environment_settings(origin, {}, True, None, None)
    return requests.utils.get_netrc_auth(origin), dict(options)


@cache
def downloads(purpose: str = "scenes") -> Executor:
    """Give the pool of threads that wait for remote files.

    It is shared, so that a server sees a bounded load. Work that its own threads wait for needs the pool of
    another `purpose`.
    """
    return thread_pool(net.CONNECTIONS)


@cache
def _session() -> requests.Session:
    # One session keeps connections open, and keeps the cookie that an Earthdata login earns.
    return net.session()


@READ_CACHES.memoize("pages", lambda page: len(page[0]) + 200)
def _page(file: File, start: int = 0, length: int = PAGE_BYTES, is_fresh: bool = False) -> _Part:
    span = start, start + length
    return file._fetch_patiently(*span) if is_fresh else _Part(*file.fetch(*span))


class Stream(io.RawIOBase):
    """A remote `File` for libraries that want to seek and read.

    Such libraries turn any failure into "not a supported format", so the true one is kept in `error`.
    """

    # A read after a seek may only be a look at a JPEG 2000 tile's header. Reads that run on fetch ever more.
    _LEAST_AHEAD, _MOST_AHEAD, _GROWTH = 4 << 10, 512 << 10, 4

    def __init__(self, file: File) -> None:
        self.file = file
        self.error: BurnsevError | None = None
        self._position = 0
        self._held, self._held_from, self._ahead = b"", 0, self._LEAST_AHEAD

    def readable(self) -> bool:
        """Say that the stream can be read."""
        return True

    def seekable(self) -> bool:
        """Say that the stream can seek."""
        return True

    def seek(self, offset: int, whence: int = io.SEEK_SET) -> int:
        """Move to a position, without reading there, and give that position."""
        origin = self.file.size if whence == io.SEEK_END else self._position if whence == io.SEEK_CUR else 0
        self._position = origin + offset
        return self._position

    def readinto(self, buffer: Any) -> int:
        """Fill `buffer` from cached pages, and count the bytes.

        A failure gives a short read and sets `error`.
        """
        view, filled = memoryview(buffer).cast("B"), 0
        try:
            while filled < len(view) and self._position < self.file.size and not self.error:
                if not 0 <= self._position - self._held_from < len(self._held):
                    self._hold(len(view) - filled)
                part = memoryview(self._held)[self._position - self._held_from :][: len(view) - filled]
                if not part:
                    break
                view[filled : filled + len(part)] = part
                filled += len(part)
                self._position += len(part)
        except BurnsevError as error:
            self.error = error
        return filled

    def _hold(self, wanted: int) -> None:
        if self._position < PAGE_BYTES:
            self._held, self._held_from = _page(self.file)[0], 0
            return
        runs_on = self._position == self._held_from + len(self._held)
        self._ahead = min(self._ahead * self._GROWTH, self._MOST_AHEAD) if runs_on else self._LEAST_AHEAD
        self._held = _page(self.file, self._position, min(wanted, _LONGEST_PAGE_BYTES) + self._ahead)[0]
        self._held_from = self._position
