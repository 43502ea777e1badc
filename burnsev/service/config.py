"""The service's config file."""

import difflib
import os
from collections.abc import Sequence
from dataclasses import fields
from itertools import combinations
from pathlib import Path
from typing import Annotated, Any, Literal, Self, TypeVar
from urllib.parse import urlsplit

from pydantic import (
    BaseModel,
    BeforeValidator,
    Field,
    SecretStr,
    ValidationError,
    field_validator,
    model_validator,
)

from burnsev.api.mapping import request_for
from burnsev.core import geo
from burnsev.core.extras import require
from burnsev.core.validating import plain_keys
from burnsev.errors import InputError, respelled
from burnsev.fires.fire import parse_bbox
from burnsev.fires.own_columns import Columns, chosen_columns
from burnsev.io import net
from burnsev.io.config_file import read_config
from burnsev.io.storage import Store
from burnsev.io.tables.table import ReadOptions
from burnsev.methods.composite.settings import CompositeSettings
from burnsev.monthly.burned_area.settings import BurnedAreaSettings
from burnsev.monthly.mosev.method import MosevSettings
from burnsev.monthly.tile_months import parse_months, parse_tiles
from burnsev.pipeline.request import Request
from burnsev.products.assets import chosen_assets

Sources = Annotated[
    tuple[str, ...], BeforeValidator(lambda value: [value] if isinstance(value, str) else value)
]


class _Section(BaseModel, frozen=True, extra="forbid", allow_inf_nan=False):
    @model_validator(mode="before")
    @classmethod
    def _known_keys(cls, values: Any) -> Any:
        if not isinstance(values, dict):
            return values
        plain = plain_keys(values)
        for key in sorted(plain.keys() - cls.model_fields.keys()):
            close = difflib.get_close_matches(key, cls.model_fields, 1)
            hint = f"perhaps for {close[0]}" if close else f"not one of {', '.join(cls.model_fields)}"
            raise ValueError(f"has the unknown key {key!r}, {hint}")
        return plain


S = TypeVar("S", bound=_Section)


class _Scheduled(_Section, frozen=True):
    cron: str | None = Field(None, description="When it runs, in UTC. With null, only by hand")


class Watch(_Scheduled, frozen=True):
    """The sources that are polled for new or changed fires, and how often."""

    cron: str | None = Field("10 * * * *", description="When the sources are polled, in UTC")
    sources: Sources = Field((), description="Feeds, files, and folders or bucket prefixes")
    days: int = Field(45, ge=1, le=366, description="How far back a feed is asked")


class Mature(_Scheduled, frozen=True):
    """The schedule on which open fires are revisited."""

    cron: str | None = Field("40 */6 * * *", description="When open fires are revisited, in UTC")
    late_scene_days: int = Field(20, ge=0, description="How long a final product still takes late scenes")


class Backfill(_Scheduled, frozen=True):
    """The archive of past fires to map."""

    sources: Sources = Field((), description="What it maps when it is given no parameters")
    first_year: int | None = Field(None, ge=1982, le=8999, description="Its first year")
    last_year: int | None = Field(None, ge=1982, le=8999, description="Its last year")
    concurrency: int | None = Field(None, ge=1, description="The most batches of fires under way at once")


class Monthly(_Scheduled, frozen=True):
    """The tiles and months of a monthly product."""

    tiles: Sources = Field((), description="By default, those that the region touches")
    first_month: str = Field("2000-11", description="The first month to make")

    @model_validator(mode="after")
    def _readable(self) -> Self:
        parse_tiles(self.tiles)
        if self.first_month:
            parse_months(self.first_month)
        return self


class Mosev(Monthly, frozen=True):
    """The schedule, inputs and settings of the MOSEV scenes."""

    fallback: str | None = Field(None, description="The catalog for months that the first lacks")
    burn_dates: str | None = Field(None, description="Products whose burned area replaces MCD64A1")
    settings: MosevSettings = Field(MosevSettings(), description="MOSEV's settings")


class BurnedArea(Monthly, frozen=True):
    """The schedule, inputs and settings of the burned-area product."""

    first_month: str = Field("", description="By default, the last three months")
    hotspots: Sources = Field(("firms",), description="Files of hotspots, or `firms`")
    land_cover: str | None = Field(None, description="ESA CCI land cover, if not the catalog's")
    catalog: str | None = Field(None, description="The catalog of daily MODIS")
    settings: BurnedAreaSettings = Field(BurnedAreaSettings(), description="Burned area's settings")


class AlertSettings(_Section, frozen=True):
    """When trouble is reported, and to whom besides the webhook."""

    notify: Annotated[
        tuple[SecretStr, ...],
        BeforeValidator(lambda value: value.split() if isinstance(value, str) else value),
    ] = Field((), description="Apprise addresses, for mail or chat")
    wait_days: int = Field(
        21, ge=1, description="How long a fire may wait for imagery once its window is open"
    )
    silent_days: int = Field(14, ge=1, description="How long a feed may bring nothing new")

    @field_validator("notify")
    @classmethod
    def _understood(cls, addresses: tuple[SecretStr, ...]) -> tuple[SecretStr, ...]:
        for number, address in enumerate(addresses, 1):
            require("service", "Mail and chat")
            from apprise import Apprise

            if not Apprise().add(address.get_secret_value()):
                raise ValueError(f"has an address, number {number}, that Apprise does not understand")
        return addresses


class Dask(_Section, frozen=True):
    """The Dask cluster to join or start. With neither, this machine's threads do the work."""

    scheduler: str | None = Field(None, description="A running Dask scheduler to use")
    cluster: Literal["local", "kubernetes"] | None = Field(
        None, description="A cluster to start for each run"
    )
    workers: int | None = Field(None, ge=1, description="The size of that cluster")


class ProductSpec(_Section, frozen=True):
    """One product that each fire gets."""

    name: str | None = Field(None, description="Keeps this product beside others of the same fire")
    method: str = Field("composite", description="As the option of `burnsev map`")
    sensor: str | None = Field(None, description="As the option of `burnsev map`")
    settings: dict[str, Any] = Field(default_factory=dict, description="The method's settings")
    assets: tuple[str, ...] = Field(None, validate_default=True, description="Write only these")

    @field_validator("assets", mode="before")
    @classmethod
    def _assets(cls, keys: Any) -> Any:
        return chosen_assets(keys) if isinstance(keys, str | list | tuple | None) else keys


class ServiceConfig(_Section, frozen=True):
    """A service's whole config: its region, products, schedules and listeners."""

    name: str = Field(
        "burnsev",
        pattern=r"^[a-z0-9][a-z0-9-]{0,39}$",
        description="Keeps services apart that share a Prefect server or a bucket",
    )
    out: str = Field(min_length=1, description="The folder or bucket for products")
    region: geo.Bounds | None = Field(None, description="West, south, east and north, in degrees")
    country: str | None = Field(None, pattern="^[A-Za-z]{2}$", description="EFFIS's code of a country")
    min_area_ha: float = Field(0, ge=0, description="The smallest fire to map")
    prescribed: bool = Field(True, description="Whether prescribed burns are mapped too")
    catalog: Annotated[
        str | None,
        BeforeValidator(lambda value: ",".join(map(str, value)) if isinstance(value, list) else value),
    ] = Field(None, description="The imagery's catalog, or a list of which the first that is up is used")
    requester_pays: bool = Field(False, description="Allow reads that AWS bills you for")
    hotspots: Sources = Field((), description="Hotspots or burn dates that supply missing or wrong dates")
    reading: ReadOptions = Field(
        ReadOptions(), description="`id_field`, `crs` and the other options for reading fires"
    )
    columns: Annotated[
        Columns,
        BeforeValidator(
            lambda value: chosen_columns(
                list(map(str, value)) if isinstance(value, list) else value and str(value)
            )
        ),
    ] = Field(None, description="The sources' columns that are published")
    products: tuple[ProductSpec, ...] = Field(
        (ProductSpec(),), min_length=1, description="What each fire gets"
    )
    watch: Watch = Watch()
    mature: Mature = Mature()
    backfill: Backfill = Backfill()
    mosev: Mosev = Mosev()
    burned_area: BurnedArea = BurnedArea()
    dask: Dask = Dask()
    runs: int = Field(3, ge=1, description="The most flow runs at once")
    public_url: str | None = Field(None, description="The HTTPS address at which browsers reach `out`")
    stac_api: str | None = Field(
        None, description="A STAC API with transactions, in which each Item is registered"
    )
    webhook: SecretStr | None = Field(
        None, description="Where news is posted. It is a secret, so prefer `BURNSEV_WEBHOOK_URL`"
    )
    review: bool = Field(False, description="Whether each new map of a fire waits for approval")
    alerts: AlertSettings = AlertSettings()

    @field_validator("region", mode="before")
    @classmethod
    def _region(cls, value: Any) -> Any:
        text = ",".join(map(str, value)) if isinstance(value, list) else str(value)
        return parse_bbox(text) if value else None

    @field_validator("country", mode="before")
    @classmethod
    def _norway(cls, value: Any) -> Any:
        return "NO" if value is False else value  # YAML reads a bare NO as false.

    @field_validator("public_url", "stac_api")
    @classmethod
    def _address(cls, url: str | None) -> str | None:
        if url and not net.is_http(url):
            raise ValueError("should begin with https://")
        return url and url.rstrip("/")

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.stac_api and not self.public_url:
            raise ValueError(
                "has stac_api but no public_url, the HTTPS address at which browsers reach `out`"
            )
        public = urlsplit(self.public_url or "https://")
        if public.scheme != "https" and public.hostname not in ("localhost", "127.0.0.1", "::1"):
            raise ValueError("has a public_url that is not HTTPS, and browsers would block its files")
        if self.webhook and not net.is_http(self.webhook.get_secret_value()):
            raise ValueError("has a webhook that is not an HTTP address")
        for name, job in (("mosev", self.mosev), ("burned_area", self.burned_area)):
            if job.cron and not (job.tiles or self.region):
                raise ValueError(f"schedules {name} but gives it neither tiles nor a region")
        if self.backfill.cron and not self.backfill.sources:
            raise ValueError("schedules a backfill but gives it no sources")
        for a, b in combinations([self.request(product) for product in self.products], 2):
            may_share_sensor = a.sensor == b.sensor or not (a.sensor and b.sensor)
            in_both = {s.variant for s in a.variants} & {s.variant for s in b.variants}
            if may_share_sensor and in_both and a.name == b.name:
                raise ValueError("has products that would replace one another. Give each its own name")
        return self

    @property
    def root(self) -> Store:
        """The store that holds the products."""
        return Store.open(self.out)

    def with_backfill(
        self,
        sources: Sequence[str] | None,
        first_year: int | None,
        last_year: int | None,
        concurrency: int | None,
    ) -> "ServiceConfig":
        """Copy the config, overriding its backfill with the arguments that are given."""
        given = {
            "sources": sources or None,
            "first_year": first_year,
            "last_year": last_year,
            "concurrency": concurrency,
        }
        values = self.backfill.model_dump() | {
            key: value for key, value in given.items() if value is not None
        }
        return self.model_copy(update={"backfill": _validated(Backfill, values, "the backfill")})

    def for_all_years(self) -> "ServiceConfig":
        """Copy the config without its backfill's years, which are those of its archive's sources."""
        return self.model_copy(
            update={"backfill": self.backfill.model_copy(update={"first_year": None, "last_year": None})}
        )

    def request(self, product: ProductSpec) -> Request:
        """Make the pipeline's request for one of the config's products."""
        return request_for(
            product.settings,
            method=product.method,
            catalog=self.catalog,
            sensor=product.sensor,
            name=product.name,
            requester_pays=self.requester_pays,
            assets=product.assets,
            columns=self.columns,
        )


def load_config(path: Path) -> ServiceConfig:
    """Read and check a config file. BURNSEV_WEBHOOK_URL and BURNSEV_NOTIFY_URLS override its addresses."""
    values = read_config(path)
    # Its address is usually a secret, which has no place in a file that is checked in.
    if webhook := os.environ.get("BURNSEV_WEBHOOK_URL"):
        values["webhook"] = webhook
    if (notify := os.environ.get("BURNSEV_NOTIFY_URLS")) and isinstance(
        alerts := values.get("alerts") or {}, dict
    ):
        values["alerts"] = alerts | {"notify": notify}
    return _validated(ServiceConfig, values, str(path))


def _validated(model: type[S], values: dict[str, Any], source: str) -> S:
    try:
        return model.model_validate(values)
    except InputError as error:
        raise InputError(
            in_config_terms(f"In {source}: {error.cause}"), in_config_terms(error.remedy)
        ) from None
    except ValidationError as error:
        problem = error.errors()[0]
        where = ".".join(map(str, problem["loc"]))
        why = "is missing" if problem["type"] == "missing" else problem["msg"]
        why = why.removeprefix("Value error, ").removeprefix("Input ").removeprefix("String ")
        raise InputError(
            f"In {source}, {where or 'the config'} {why}", "docs/reference/settings.md describes each key."
        ) from None


def in_config_terms(message: object) -> str:
    """Spell the settings that a message names as the keys of a service's config."""
    sections: dict[str, type[BaseModel]] = {
        "": ServiceConfig,
        "dask.": Dask,
        "products[].": ProductSpec,
        "burned_area.": BurnedArea,
    }
    homes = {key: path for path, model in reversed(sections.items()) for key in model.model_fields}
    homes |= {field.name: "reading." for field in fields(ReadOptions)}
    homes |= dict.fromkeys(CompositeSettings.model_fields, "products[].settings.")

    def as_key(name: str, value: str | None) -> str:
        key = "region" if name == "bbox" else homes.get(name, "") + name
        return f"'{key}'" if value is None else f"'{key}: {value}'"

    return respelled(str(message), as_key)
