"""The portal's settings. Each is `--set NAME=VALUE`, or the variable BURNSEV_PORTAL_NAME."""

import hashlib
import ipaddress
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any, Literal
from urllib.parse import urlsplit

from pydantic import BaseModel, Field, field_validator

from burnsev.core.validating import plain_keys, validated
from burnsev.errors import InputError
from burnsev.io.storage import Store

_PREFIX = "BURNSEV_PORTAL_"
_TILES = r"https?://[\w.:-]+/\S+"
_STREETS = "https://tile.openstreetmap.org/{z}/{x}/{y}.png"
_SATELLITE = "https://tiles.maps.eox.at/wmts/1.0.0/s2cloudless_3857/default/g/{z}/{y}/{x}.jpg"
_CREDITS = {
    _STREETS: "© OpenStreetMap contributors",
    _SATELLITE: "Sentinel-2 cloudless (s2maps.eu) by EOX IT Services GmbH. "
    "Contains modified Copernicus Sentinel data 2016",
}


def is_loopback(host: str | None) -> bool:
    """Tell whether a host is localhost or a loopback address."""
    try:
        return host == "localhost" or ipaddress.ip_address(host or "").is_loopback
    except ValueError:
        return False


class PortalSettings(BaseModel, frozen=True, extra="forbid", coerce_numbers_to_str=True):
    """The portal's settings, which docs/portal.md describes."""

    host: str = "127.0.0.1"
    port: int = Field(8000, ge=1, le=65535)
    public_url: str | None = None
    database: str | None = None
    guests: Literal["download", "view", "none"] | None = None
    registration: Literal["open", "approval", "closed"] | None = None
    basemap: str | None = Field(None, pattern=f"^{_TILES}$")
    basemap_credit: str = ""
    street_map: str = Field(_STREETS, pattern=f"^(none|{_TILES})$")
    street_map_credit: str | None = None
    satellite_map: str = Field(_SATELLITE, pattern=f"^(none|{_TILES})$")
    satellite_map_credit: str | None = None
    smtp: str | None = Field(None, pattern=r"^(smtp|smtps|smtp\+plain)://\S+$")
    mail_from: str = "burnsev@localhost"
    max_upload_mb: int = Field(1000, ge=1)
    max_run_ha: float = Field(500_000, gt=0)
    catalog: str | None = None
    service: str | None = Field(None, pattern=r"^[\w-]+$")
    review: bool = False
    retry_s: float = Field(3600, gt=0)
    acronym: str = Field("BURNSEV", pattern="^[A-Za-z0-9]{1,16}$")
    dataset: str = Field("Unnamed", pattern="^[A-Za-z]")
    refresh_s: float = Field(5, gt=0)
    origins: str | None = None
    proxies: str = "127.0.0.1"
    metrics_port: int | None = Field(None, ge=1, le=65535)

    @field_validator("public_url")
    @classmethod
    def _origin(cls, url: str | None) -> str | None:
        if url is None:
            return None
        parts = urlsplit(url)
        if parts.scheme not in ("http", "https") or not parts.hostname or parts.path.strip("/"):
            raise ValueError("should be a scheme and a host with no path, such as https://fires.example.org")
        return f"{parts.scheme}://{parts.netloc.lower()}"

    @property
    def is_private(self) -> bool:
        """Whether only this machine is meant to reach it."""
        return is_loopback(self.host) and (
            not self.public_url or is_loopback(urlsplit(self.public_url).hostname)
        )

    @property
    def guests_may(self) -> str:
        """What guests may do. By default they download from a private portal, and view any other."""
        return self.guests or ("download" if self.is_private else "view")

    @property
    def sharing_with(self) -> list[str]:
        """The other sites whose pages may read from it. By default any, but none on a private portal."""
        return (self.origins or ("" if self.is_private else "*")).replace(",", " ").split()

    @property
    def registering(self) -> str:
        """Who may register. By default anyone, but a portal that is closed to guests asks an admin first."""
        return self.registration or ("approval" if self.guests_may == "none" else "open")

    @property
    def has_https(self) -> bool:
        """Whether visitors come by HTTPS.

        It is presumed of an exposed portal, unless its address says otherwise.
        """
        return self.public_url.startswith("https:") if self.public_url else not self.is_private

    @property
    def address(self) -> str:
        """The URL at which visitors reach the portal."""
        return self.public_url or f"http://{f'[{self.host}]' if ':' in self.host else self.host}:{self.port}"

    @property
    def backgrounds(self) -> dict[str, dict[str, str]]:
        """The address and the credit of each map that a visitor may choose to lie under the fires."""
        given = {
            "street": (self.street_map, self.street_map_credit),
            "satellite": (self.satellite_map, self.satellite_map_credit),
        }
        return {
            name: {"tiles": url, "credit": credit or _CREDITS.get(url, "")}
            for name, (url, credit) in given.items()
            if url != "none"
        }

    def database_for(self, root: Store) -> str:
        """Give the location of the database for a catalog.

        The default is outside the catalog, which may be public.
        """
        if self.database:
            return self.database
        home = Path(os.environ.get("XDG_DATA_HOME") or Path.home() / ".local/share")
        return str(home / "burnsev" / f"portal-{hashlib.sha256(root.url().encode()).hexdigest()[:12]}.db")


def portal_settings(given: Mapping[str, Any]) -> PortalSettings:
    """Make the settings from the environment's variables, overridden by those `given`."""
    # Kubernetes sets variables with this prefix for a Service named burnsev-portal, so strangers are ignored.
    found = {name: os.environ.get(_PREFIX + name.upper(), "") for name in PortalSettings.model_fields}
    inherited = {name: value for name, value in found.items() if value and not value.startswith("tcp://")}
    chosen = {name: value for name, value in plain_keys(given).items() if value is not None}
    settings = validated(PortalSettings, inherited | chosen)
    if settings.smtp and not (settings.public_url or settings.is_private):
        raise InputError("Links in emails need the portal's address", "Add `public_url=https://YOUR.HOST`.")
    if settings.service and not os.environ.get("PREFECT_API_URL"):
        raise InputError("The setting service needs a Prefect server", "Set PREFECT_API_URL.")
    return settings
