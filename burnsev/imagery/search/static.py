"""Reading the Items of a static catalog or an ItemCollection."""

import json
import logging
import os
from collections.abc import Iterator, Mapping
from functools import cache
from pathlib import Path
from typing import Any
from urllib.parse import unquote, urljoin, urlsplit
from urllib.request import url2pathname

import fsspec
import requests

from burnsev.core.extension import own_key
from burnsev.core.threads import thread_pool
from burnsev.errors import CatalogError, CredentialError, reason, redact
from burnsev.io import certificates, net, outages

log = logging.getLogger(__name__)


def resolve(href: str, base: str) -> str:
    """Make `href` absolute, as a link in the document at `base`."""
    if href.startswith("file://"):
        return url2pathname(urlsplit(href).path)
    if "://" in href or href.startswith("/vsi") or not base:
        return href
    if net.is_remote(base):
        # urljoin knows no object store schemes.
        scheme, _, rest = base.partition("://")
        return scheme + urljoin(f"http://{rest}", href).removeprefix("http")
    path = os.path.normpath(Path(base).parent / href)
    return unquote(path) if "%" in href and not Path(path).exists() else path


def asset_href(asset: Mapping[str, Any], base: str) -> str:
    """Give the address from which to read an asset of the Item at `base`."""
    href = asset["href"]
    # These https links lead to a login page. The same files are on S3.
    if href.startswith("https://landsatlook.usgs.gov/"):
        href = asset.get("alternate", {}).get("s3", {}).get("href", href)
    href = resolve(href, base)
    if member := asset.get(own_key("member")):  # In an archive that `burnsev index` left packed.
        return f"/vsi{'zip' if href.lower().endswith('.zip') else 'tar'}/{href}/{member}"
    return href


@cache
def _session() -> requests.Session:
    return net.session(net.retry_policy())


def read_document(location: str) -> dict[str, Any]:
    """Read a STAC document from a path or a URL. A bare list is taken as an ItemCollection."""
    shown = redact(location)
    try:
        if net.is_http(location):
            reply = outages.get(_session(), location)
            if reply.status_code in (401, 403):
                raise CredentialError(
                    f"The catalog {shown} refused access (HTTP {reply.status_code})",
                    "Put its login in ~/.netrc, or use another `catalog`.",
                )
            reply.raise_for_status()
            content = reply.content
        elif net.is_remote(location):
            fs, path = fsspec.url_to_fs(location, **certificates.fsspec_options(location))
            content = fs.cat_file(path)
        else:
            content = Path(location).read_bytes()
    except CredentialError:
        raise
    except Exception as error:  # Each fsspec backend has exceptions of its own.
        cause = redact(f"Cannot read the catalog {shown}: {reason(error)}")
        raise CatalogError(
            cause, "Check the address and your connection, or use another `catalog`."
        ) from error
    try:
        document = json.loads(content)
    except ValueError:
        document = None
    if isinstance(document, list):
        document = {"type": "FeatureCollection", "features": document}
    if not isinstance(document, dict) or not {"links", "features", "assets"} & document.keys():
        raise CatalogError(f"{shown} is not STAC", "Give a STAC API, a catalog.json or an ItemCollection.")
    return document


def walk(root: dict[str, Any], location: str, broken: list[str]) -> Iterator[tuple[dict[str, Any], str]]:
    """Yield each Item under `root`, with the location that its links are relative to.

    A link that leads nowhere is added to `broken`, and costs only what lies behind it.
    """

    def follow(link: str) -> dict[str, Any]:
        try:
            return read_document(link)
        except CatalogError as error:
            log.warning("%s", error.cause)
            broken.append(redact(link))
            return {}

    visited = {location}
    level = [(root, location)]
    with thread_pool(net.CONNECTIONS if net.is_remote(location) else 1) as pool:
        while level:
            links = []
            for document, base in level:
                if document.get("type") == "Feature":
                    yield document, base
                    continue
                yield from ((item, base) for item in document.get("features", ()))
                for link in document.get("links", ()):
                    if link.get("rel") in ("child", "item") and link.get("href"):
                        links.append(resolve(link["href"], base))
            fresh = [link for link in dict.fromkeys(links) if link not in visited]
            visited.update(fresh)
            level = list(zip(pool.map(follow, fresh), fresh, strict=True))
