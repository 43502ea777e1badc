"""Telling each library of a private CA, which each looks for under another name."""

import os
from typing import Any

# Those of requests and boto, of curl, and of Python's ssl.
_VARIABLES = ("REQUESTS_CA_BUNDLE", "CURL_CA_BUNDLE", "SSL_CERT_FILE")
_GDAL = "GDAL_CURL_CA_BUNDLE"


def bundle() -> str | None:
    """Give the file of CA certificates that the user has named, if any."""
    return next(filter(None, map(os.environ.get, _VARIABLES)), None)


def share() -> None:
    """Name the CA in all the variables, for Prefect, mail and child processes. Only an entry point may."""
    if path := bundle():
        os.environ.update({name: path for name in _VARIABLES if not os.environ.get(name)})


def gdal_options() -> dict[str, str]:
    """Give the options of `rasterio.Env` with which GDAL trusts the CA."""
    import certifi

    # pyogrio sets GDAL's variable to the public CAs as it is imported.
    is_chosen = os.environ.get(_GDAL, "") not in ("", certifi.where())
    return {_GDAL: path} if (path := bundle()) and not is_chosen else {}


def fsspec_options(url: str, **options: Any) -> dict[str, Any]:
    """Add to fsspec's options for a URL what S3's client needs to trust the CA."""
    from fsspec.config import conf

    is_known = os.environ.get("AWS_CA_BUNDLE") or os.environ.get("REQUESTS_CA_BUNDLE")
    if is_known or not (url.startswith("s3://") and bundle()):
        return options
    client = options.get("client_kwargs") or conf.get("s3", {}).get("client_kwargs", {})
    return options | {"client_kwargs": {"verify": bundle()} | client}
