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
    """The portal's settings."""

    host: str = Field("127.0.0.1", description="The address at which it listens")
    port: int = Field(8000, ge=1, le=65535, description="The port at which it listens")
    public_url: str | None = Field(None, description="The address that visitors use, with no path")
    database: str | None = Field(
        None, description="A file, or a `postgresql://` URL. By default, SQLite in `~/.local/share/burnsev`"
    )
    guests: Literal["download", "view", "none"] | None = Field(
        None, description="What needs no account. By default `download` on loopback, and `view` elsewhere"
    )
    registration: Literal["open", "approval", "closed"] | None = Field(
        None, description="Who gets an account. By default `open`, but `approval` with `guests=none`"
    )
    basemap: str | None = Field(
        None,
        pattern=f"^{_TILES}$",
        description="A URL with `{z}/{x}/{y}` in place of the countries. Visitors' browsers call that host",
    )
    basemap_credit: str = Field("", description="Whom the base map credits")
    street_map: str = Field(
        _STREETS,
        pattern=f"^(none|{_TILES})$",
        description="Such a URL that visitors can choose, or `none`. A busy portal needs a host of its own",
    )
    street_map_credit: str | None = Field(None, description="Whom the street map credits")
    satellite_map: str = Field(
        _SATELLITE, pattern=f"^(none|{_TILES})$", description="The same, for a satellite map"
    )
    satellite_map_credit: str | None = Field(None, description="Whom the satellite map credits")
    smtp: str | None = Field(
        None,
        pattern=r"^(smtp|smtps|smtp\+plain)://\S+$",
        description="`smtp://USER:PASSWORD@HOST:587` with STARTTLS, `smtps://`, or `smtp+plain://`",
    )
    mail_from: str = Field("burnsev@localhost", description="The sender of its mail")
    max_upload_mb: int = Field(1000, ge=1, description="The largest request of uploads")
    max_run_ha: float = Field(500_000, gt=0, description="The largest outline that it maps")
    catalog: str | None = Field(None, description="The imagery for runs, as for `map`")
    service: str | None = Field(
        None,
        pattern=r"^[\w-]+$",
        description="The service that maps its fires. It needs `PREFECT_API_URL`, with no CSRF protection",
    )
    review: bool = Field(False, description="Whether its own maps, and new breaks, wait for approval")
    retry_s: float = Field(
        3600, gt=0, description="The longest wait before a run that has no imagery is tried again"
    )
    acronym: str = Field(
        "BURNSEV",
        pattern="^[A-Za-z0-9]{1,16}$",
        description="The producer, in the names of the catalog's own layers",
    )
    dataset: str = Field(
        "Unnamed", pattern="^[A-Za-z]", description="The source of perimeters, in those names"
    )
    refresh_s: float = Field(5, gt=0, description="Seconds between checks of the catalog")
    origins: str | None = Field(
        None,
        description="Other sites that may read it, without cookies. By default none on loopback, else `*`",
    )
    proxies: str = Field("127.0.0.1", description="Addresses or networks whose `X-Forwarded-For` is believed")
    metrics_port: int | None = Field(
        None, ge=1, le=65535, description="A second port for metrics, with no login"
    )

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
