"""A folder or an object store, behind the few operations that publishing needs."""

import errno
import json
import os
import shutil
import uuid
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import fsspec
from fsspec.implementations.local import LocalFileSystem
from pydantic_core import to_json

from burnsev.core.threads import in_threads
from burnsev.errors import BurnsevError, InputError, StorageError, reason, redact
from burnsev.io.certificates import fsspec_options
from burnsev.io.net import ATTEMPTS, CONNECTIONS, attempts, is_http, s3_status

Location = str | os.PathLike[str]

_BAD_REQUEST, _CONFLICT, _UNMET, _NOT_IMPLEMENTED = 400, 409, 412, 501

_MEDIA_TYPES = {
    "json": "application/json",
    "geojson": "application/geo+json",
    "html": "text/html; charset=utf-8",
    "csv": "text/csv; charset=utf-8",
    "png": "image/png",
    "tif": "image/tiff",
}


@dataclass(frozen=True)
class Store:
    """Files under one root. Paths are relative, with forward slashes."""

    fs: fsspec.AbstractFileSystem
    root: str

    @classmethod
    def open(cls, url: Location) -> "Store":
        """Open a folder, or a URL such as s3://bucket/prefix. It need not exist yet."""
        url = os.fspath(url)
        remedy = "Give a folder, or a URL such as s3://bucket/prefix."
        if is_http(url):
            raise InputError(f"Products cannot be written to {redact(url)}", remedy)
        if "://" not in url:
            if Path(url).expanduser().is_file():
                raise InputError(f"{url} is a file", remedy)
            return cls(LocalFileSystem(), Path(url).expanduser().absolute().as_posix())
        try:
            # Listings must be fresh, because other writers share the catalog.
            options = fsspec_options(url, use_listings_cache=False)
            fs, root = fsspec.url_to_fs(url, **options, **_s3_options() if url.startswith("s3") else {})
        except (ValueError, ImportError) as error:
            raise InputError(f"Cannot use {redact(url)}: {reason(error)}", remedy) from error
        return cls(fs, root.rstrip("/"))

    @property
    def is_local(self) -> bool:
        return isinstance(self.fs, LocalFileSystem)

    @property
    def connections(self) -> int:
        """The number of small files to ask for at once."""
        return 1 if self.is_local else CONNECTIONS

    def __truediv__(self, folder: str) -> "Store":
        """Give the store of a subfolder."""
        return Store(self.fs, f"{self.root}/{folder}")

    def url(self, path: str = "") -> str:
        """Give a file's full address: a plain path if it is local, or else a URL."""
        full = os.path.normpath(f"{self.root}/{path}").replace(os.sep, "/")
        return full if self.is_local else self.fs.unstrip_protocol(full)

    def write(self, path: str, content: bytes | Iterable[bytes]) -> None:
        """Write a file so that readers see the old one or the new one, never a part."""
        target = f"{self.root}/{path}"
        with self.explained("write", path):
            if self.is_local:
                _replace(Path(target), [content] if isinstance(content, bytes) else content)
            elif isinstance(content, bytes):
                self.fs.pipe_file(target, content, **self._headers(path))
            else:
                file = self.fs.open(target, "wb", block_size=16 << 20, **self._headers(path))
                try:
                    for part in content:
                        file.write(part)
                except BaseException:
                    # Closing it, as `with` and the garbage collector do, would commit the part so far.
                    with suppress(Exception):
                        file.discard()
                    file.closed = True
                    raise
                file.close()

    def copy_from(self, source: "Store", paths: Sequence[str]) -> None:
        """Copy files that never change from a folder of the same store, without reading them.

        On a disk they become hard links, where it has those.
        """

        def copy(path: str) -> None:
            old, new = f"{source.root}/{path}", f"{self.root}/{path}"
            with source.explained("copy", path):
                if not self.is_local:
                    self.fs.cp_file(old, new)
                    return
                Path(new).parent.mkdir(parents=True, exist_ok=True)
                try:
                    os.link(old, new)
                except OSError:
                    shutil.copyfile(old, new)

        in_threads(copy, paths, size=self.connections)

    def write_json(self, path: str, document: Any) -> None:
        """Write a document as indented JSON, with null for NaN and infinity."""
        self.write(path, to_json(document, indent=1, inf_nan_mode="null"))

    def create_json(self, path: str, document: Any) -> bool:
        """Write a file only if there is none, and say whether that was so."""
        with self.explained("write", path):
            for _ in attempts():
                try:
                    self._create(f"{self.root}/{path}", to_json(document))
                    return True
                except Exception as error:  # Each backend and server words a refusal in its own way.
                    if isinstance(error, FileExistsError) or s3_status(error) == _UNMET or self.exists(path):
                        return False
                    if _is_not_implemented(error):
                        self.write_json(path, document)
                        return True
                    # Two requests collided, or a writer that gave up has just pruned the empty folder.
                    if s3_status(error) != _CONFLICT and not (
                        self.is_local and isinstance(error, FileNotFoundError)
                    ):
                        raise
                    failure = error
            raise failure

    def _create(self, target: str, content: bytes) -> None:
        if not self.is_local:
            self.fs.pipe_file(target, content, mode="create")
            return
        Path(target).parent.mkdir(parents=True, exist_ok=True)
        with Path(target).open("xb") as file:  # fsspec would look first and then write, as could a rival.
            file.write(content)

    def read(self, path: str) -> bytes:
        """Read a whole file."""
        with self.explained("read", path):
            return self.fs.cat_file(f"{self.root}/{path}")

    def read_json(self, path: str) -> dict[str, Any] | None:
        """Read the JSON object at `path`. Give None if the file is missing or holds anything else."""
        with self.explained("read", path), suppress(FileNotFoundError, ValueError):
            document = json.loads(self.fs.cat_file(f"{self.root}/{path}"))
            return document if isinstance(document, dict) else None
        return None

    def exists(self, path: str) -> bool:
        """Tell whether there is a file or a folder at `path`."""
        with self.explained("read", path):
            return self.fs.exists(f"{self.root}/{path}")

    def details(self, path: str) -> dict[str, Any] | None:
        """Give what fsspec knows of a file, or None if there is no such file."""
        with self.explained("read", path), suppress(FileNotFoundError, NotADirectoryError):
            found = self.fs.info(f"{self.root}/{path}")
            return found if found["type"] != "directory" else None
        return None

    def listing(self) -> dict[str, dict[str, Any]]:
        """List what lies directly in this folder: each name, with fsspec's details."""
        with self.explained("list", ""), suppress(FileNotFoundError):
            entries = self.fs.ls(self.root, detail=True)
            return {entry["name"].rstrip("/").rpartition("/")[2]: entry for entry in entries}
        return {}

    def folders(self) -> list[str]:
        """List the names of the folders directly in this one, in order."""
        return sorted(
            name
            for name, entry in self.listing().items()
            if entry["type"] == "directory" or (entry.get("islink") and Path(self.url(name)).is_dir())
        )

    def delete(self, path: str) -> None:
        """Delete a file that nothing refers to. Leftovers are harmless, so a failure is ignored."""
        with suppress(StorageError), self.explained("delete", path):
            self.fs.rm_file(f"{self.root}/{path}")

    def delete_if(self, path: str, document: Any) -> None:
        """Delete a JSON file only if it holds `document`. As in `delete`, a failure is ignored.

        S3 is given the condition too, so that a request that comes late or twice spares a newer file.
        """
        target = f"{self.root}/{path}"
        with suppress(StorageError), self.explained("delete", path):
            found = self.fs.info(target)
            if json.loads(self.fs.cat_file(target, start=0, end=found["size"])) != document:
                return
            if not ("s3" in self.fs.protocol and self._delete_matching(target, found["ETag"])):
                self.fs.rm_file(target)

    def _delete_matching(self, target: str, etag: str) -> bool:
        """Ask S3 to delete a file that has this ETag. Give False if it has no such request."""
        bucket, key, _version = self.fs.split_path(target)
        for _ in attempts():
            try:
                self.fs.call_s3("delete_object", Bucket=bucket, Key=key, IfMatch=etag)
                break
            except Exception as error:
                if s3_status(error) != _CONFLICT:
                    return not (_is_not_implemented(error) or s3_status(error) == _BAD_REQUEST)
        return True

    def remove(self, folder: str) -> None:
        """Delete a folder and all that it holds. As in `delete`, a failure is ignored."""
        if self.is_local:
            shutil.rmtree(f"{self.root}/{folder}", ignore_errors=True)
            return
        with suppress(StorageError), self.explained("delete", folder):
            for file in self.fs.find(f"{self.root}/{folder}"):
                self.fs.rm_file(file)

    def move(self, path: str, new: str) -> None:
        """Give a file another name, in place of any file that has it."""
        with self.explained("write", new):
            if self.is_local:
                Path(self.url(path)).replace(self.url(new))
            else:
                self.fs.mv(f"{self.root}/{path}", f"{self.root}/{new}")

    def prune(self) -> None:
        """Delete this folder if it is local and empty."""
        if self.is_local:
            with suppress(OSError):
                Path(self.root).rmdir()

    def _headers(self, path: str) -> dict[str, str]:
        """Give a file's media type for S3.

        Without its type, a browser would download a report instead of showing it.
        """
        kind = _MEDIA_TYPES.get(path.rpartition(".")[2])
        return {"ContentType": kind} if kind and "s3" in self.fs.protocol else {}

    @contextmanager
    def explained(self, verb: str, path: str) -> Iterator[None]:
        """Turn a backend's failure into a StorageError that says "Cannot `verb` `path`", with a remedy."""
        try:
            yield
        except BurnsevError:
            raise
        except Exception as error:  # Each fsspec backend has exceptions of its own.
            remedy = (
                "Check that it is a folder, that you may write there and that the disk has room."
                if self.is_local
                else "Check that the bucket exists and that your credentials (for S3: AWS_ACCESS_KEY_ID, "
                "AWS_SECRET_ACCESS_KEY, AWS_ENDPOINT_URL) allow it."
            )
            if self.is_local and isinstance(error, PermissionError) and Path(self.url(path)).is_file():
                remedy = (
                    "If it is open in Excel or a GIS, close it. Otherwise check that you may write there."
                )
            raise StorageError(redact(f"Cannot {verb} {self.url(path)}: {reason(error)}"), remedy) from error


def _s3_options() -> dict[str, Any]:
    """Give the options with which uploads also suit other servers than Amazon's."""
    own = fsspec.config.conf.get("s3", {}).get("config_kwargs", {})
    # Google's refuses the checksums that botocore adds by default.
    is_elsewhere = {"AWS_ENDPOINT_URL", "AWS_ENDPOINT_URL_S3"} & {*os.environ}
    if is_elsewhere and "AWS_REQUEST_CHECKSUM_CALCULATION" not in os.environ:
        own = {"request_checksum_calculation": "when_required"} | own
    return {"fixed_upload_size": True, "config_kwargs": own}  # Cloudflare R2 wants parts of one length.


def _is_not_implemented(error: Exception) -> bool:
    """Tell whether a server, or a client that is too old, has no such conditional request."""
    is_clients = isinstance(error, NotImplementedError | TypeError) or "ParamValidation" in repr(type(error))
    return is_clients or s3_status(error) == _NOT_IMPLEMENTED or getattr(error, "errno", 0) == errno.ENOSYS


def _replace(target: Path, parts: Iterable[bytes]) -> None:
    draft = target.with_name(f".{uuid.uuid4().hex}.part")
    if not (folder := target.parent).is_dir():
        folder.mkdir(parents=True, exist_ok=True)
    try:
        with draft.open("wb") as file:
            file.writelines(parts)
        # Windows refuses while anyone reads the old file, as the portal may for a moment.
        for attempt in attempts():
            try:
                draft.replace(target)
                break
            except PermissionError:
                if attempt == ATTEMPTS - 1:
                    raise
    except BaseException:
        draft.unlink(missing_ok=True)
        raise


def write_file(path: Path, content: bytes) -> None:
    """Write one local file atomically, making its folder if need be."""
    path = path.expanduser().absolute()
    Store.open(path.parent).write(path.name, content)
