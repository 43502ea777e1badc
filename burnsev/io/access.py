"""The credentials that each provider's files need: a token, keys or an opt-in.

Scenes keep plain hrefs. Credentials are added for each request, so none can expire in a long run or
end up in a product, and each is sent only to the hosts that it is for.
"""

import os
import threading
import uuid
from dataclasses import dataclass, field, replace
from datetime import UTC, datetime, timedelta
from typing import Any
from urllib.parse import SplitResult, urlsplit

import requests

from burnsev.errors import CredentialError, NoTokenError, reason, redact
from burnsev.io import net, outages

PLANETARY_COMPUTER = "planetary-computer"
PLANETARY_COMPUTER_API = "https://planetarycomputer.microsoft.com/api/stac/v1"
PLANETARY_COMPUTER_HOSTS = tuple(
    f"{account}.blob.core.windows.net"
    for account in (
        "sentinel2l2a01",
        "sentinel2l2a02",
        "sentinel2l2a03",
        "landsateuwest",
        "hls2euwest",
        "modiseuwest",
        "elevationeuwest",
        "landcoverdata",
    )
)
EARTHDATA_HOSTS = ("data.lpdaac.earthdatacloud.nasa.gov", "lpdaac.earthdata.nasa.gov")
EARTHDATA_LOGIN = "https://urs.earthdata.nasa.gov"
REQUESTER_PAYS_BUCKETS = ("usgs-landsat", "sentinel-s2-l2a")
# Free buckets, by the start of their names, with their regions. Cape Town's refuses most accounts' keys.
_OPEN_BUCKETS = {"dea-public-data": "ap-southeast-2", "deafrica-": "af-south-1"}
CDSE_BUCKET = "eodata"
CDSE_ENDPOINT = "https://eodata.dataspace.copernicus.eu"

_EARTHDATA_REMEDY = (
    "Make a free account at urs.earthdata.nasa.gov, then set EARTHDATA_TOKEN or put the login in ~/.netrc."
)
_CDSE_REMEDY = (
    "Make S3 keys in your free Copernicus Data Space account, then set CDSE_S3_ACCESS_KEY and "
    "CDSE_S3_SECRET_KEY."
)
_AWS_REMEDY = "Set AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY, or AWS_PROFILE, to keys that may read it."

_RENEW_BEFORE = timedelta(minutes=5)
_tokens: dict[str, tuple[str, datetime]] = {}
_tokens_lock = threading.Lock()


@dataclass(frozen=True)
class HttpRequest:
    """The URL and headers with which to ask for a file, credentials included."""

    url: str
    headers: dict[str, str] = field(default_factory=dict)
    token: str | None = None  # A renewable token in `url`.


@dataclass(frozen=True)
class Access:
    """What the user has allowed in one run, and the source of each request's credentials."""

    requester_pays: bool = False
    sign_azure: bool = False  # The catalog is Planetary Computer's, so all of its blobs need a token.
    # Remote files are cached under this, so that a later run in the same process sees their changes.
    run: str = field(default_factory=lambda: uuid.uuid4().hex)

    @classmethod
    def to(cls, catalog: str | None, requester_pays: bool = False) -> "Access":
        """Make the access for reading the files of the catalog with this name."""
        return cls(requester_pays).of_catalog(catalog)

    def of_catalog(self, catalog: str | None) -> "Access":
        """Give this run's access to the files of the catalog with this name."""
        return replace(self, sign_azure=catalog == PLANETARY_COMPUTER)

    def is_billed(self, href: str) -> bool:
        """Tell whether AWS would bill for a file, and the user has not accepted that."""
        url = urlsplit(href)
        return url.scheme == "s3" and url.netloc in REQUESTER_PAYS_BUCKETS and not self.requester_pays

    def check(self, href: str) -> None:
        """Get the credentials that a file needs, or raise CredentialError. Its host is not asked."""
        if net.is_http(href):
            self.http_request(href)
        elif href.startswith("s3://"):
            self.s3_options(urlsplit(href).netloc)

    def http_request(self, href: str, refused_token: str | None = None) -> HttpRequest:
        """Add to `href` the credentials that its host needs.

        A Planetary Computer token that equals `refused_token` is renewed.
        """
        url = urlsplit(href)
        host = url.hostname or ""
        if host in PLANETARY_COMPUTER_HOSTS or (self.sign_azure and host.endswith(".blob.core.windows.net")):
            token = _sas_token(url, refused_token)
            # A saved Item may carry an expired token, which this replaces.
            return HttpRequest(url._replace(query=token).geturl(), token=token)
        if host in EARTHDATA_HOSTS:
            if bearer := os.environ.get("EARTHDATA_TOKEN"):
                return HttpRequest(href, {"Authorization": f"Bearer {bearer}"})
            if not has_earthdata_login():
                raise CredentialError(f"Files on {host} need an Earthdata login", _EARTHDATA_REMEDY)
        return HttpRequest(href)

    def s3_options(self, bucket: str) -> dict[str, Any]:
        """Give the s3fs options for a bucket, or raise CredentialError if it lacks keys or an opt-in."""
        if bucket == CDSE_BUCKET:
            key, secret = os.environ.get("CDSE_S3_ACCESS_KEY"), os.environ.get("CDSE_S3_SECRET_KEY")
            if not (key and secret):
                raise CredentialError("Copernicus Data Space files need S3 keys", _CDSE_REMEDY)
            return {
                "key": key,
                "secret": secret,
                "endpoint_url": os.environ.get("CDSE_S3_ENDPOINT", CDSE_ENDPOINT),
            }
        if bucket in REQUESTER_PAYS_BUCKETS and not self.requester_pays:
            raise CredentialError(
                f"The bucket {bucket} is requester pays: AWS bills you for what you read",
                "Add `requester_pays` to accept that, or use `catalog=planetary-computer`, which is free.",
            )
        region = _open_region(bucket)
        options: dict[str, Any] = {"requester_pays": self.requester_pays}
        if region:
            options = {"anon": True, "client_kwargs": {"region_name": region}}
        if _is_providers(bucket) and (endpoint := net.address("provider-s3", "")):
            options["endpoint_url"] = endpoint
        return options


def _open_region(bucket: str) -> str | None:
    return next((region for start, region in _OPEN_BUCKETS.items() if bucket.startswith(start)), None)


def _is_providers(bucket: str) -> bool:
    return bucket in REQUESTER_PAYS_BUCKETS or bool(_open_region(bucket))


def misdirection(href: str) -> str:
    """Say, to end a message, that a provider's file was sought on the user's own S3 server, if it was."""
    is_providers = href.startswith("s3://") and _is_providers(urlsplit(href).netloc)
    if is_providers and os.environ.get("AWS_ENDPOINT_URL") and not net.address("provider-s3", ""):
        return " at AWS_ENDPOINT_URL. BURNSEV_PROVIDER_S3_URL gives the providers' buckets their own endpoint"
    return ""


def has_earthdata_login() -> bool:
    """Tell whether there is a token or a login for NASA's files. No server is asked."""
    return bool(os.environ.get("EARTHDATA_TOKEN") or requests.utils.get_netrc_auth(EARTHDATA_LOGIN))


def refusal(href: str, how: str) -> CredentialError:
    """Make the error for a refused read, naming the credential that this host wants."""
    host = urlsplit(href).hostname or ""
    if host in EARTHDATA_HOSTS:
        remedy = _EARTHDATA_REMEDY
    elif href.startswith("s3://"):
        remedy = _CDSE_REMEDY if host == CDSE_BUCKET else _AWS_REMEDY
    else:
        remedy = f"Check your credentials for {host}; a login can go in ~/.netrc."
    return CredentialError(redact(f"Access to {href} was refused: {how}"), remedy)


def _sas_token(blob: SplitResult, refused: str | None) -> str:
    account, container = (blob.hostname or "").partition(".")[0], blob.path.split("/")[1]
    api = net.address(PLANETARY_COMPUTER, PLANETARY_COMPUTER_API).rstrip("/")
    tokens = os.environ.get("PC_SDK_SAS_URL") or f"{api.removesuffix('/stac/v1')}/sas/v1/token"
    url = f"{tokens}/{account}/{container}"
    with _tokens_lock:
        token, expiry = _tokens.get(url, (None, None))
        if token is None or expiry is None or token == refused or expiry - datetime.now(UTC) < _RENEW_BEFORE:
            token, _ = _tokens[url] = _new_token(url)
        return token


def _new_token(url: str) -> tuple[str, datetime]:
    key = os.environ.get("PC_SDK_SUBSCRIPTION_KEY")
    # In its bad hours, the service also says that containers are not found.
    passing = net.TRANSIENT | {404}

    def ask() -> requests.Response:
        try:
            with net.session(net.retry_policy(passing)) as http:
                headers = {"Ocp-Apim-Subscription-Key": key} if key else {}
                reply = http.get(url, headers=headers, timeout=net.TIMEOUT)
        except requests.RequestException as error:
            raise outages.unanswered(error) from error
        if reply.status_code in passing:
            raise outages.UnavailableError(f"HTTP {reply.status_code}", reply.status_code, was_retried=True)
        return reply

    try:
        reply = outages.retry_during_outage(url, "tokens", ask, is_provider=True)
        reply.raise_for_status()
        return reply.json()["token"], datetime.fromisoformat(reply.json()["msft:expiry"])
    except (outages.UnavailableError, requests.RequestException, ValueError, KeyError) as error:
        raise NoTokenError(
            redact(f"Planetary Computer gave no access token: {reason(error)}"),
            "Try again later. For Sentinel-2, `catalog=earth-search` is free too.",
        ) from error
