"""The like products of one year."""

from dataclasses import dataclass, field
from functools import cached_property

from shapely.geometry.base import BaseGeometry

from burnsev.core import classes
from burnsev.core.grid import Grid
from burnsev.core.names import series_id
from burnsev.errors import InputError, listed
from burnsev.products.assets import legend
from burnsev.products.product import Document, Product
from burnsev.products.properties import Properties


@dataclass(frozen=True)
class Rasters:
    """Layers on one grid. Only what lies in `outline`, if there is one, goes into a mosaic."""

    grid: Grid
    hrefs: dict[str, str]
    outline: BaseGeometry | None = None

    @classmethod
    def of(cls, product: Product, outline: BaseGeometry | None = None) -> "Rasters":
        return cls(product.grid, {key: product.href(key) for key in product.layers}, outline)


@dataclass(frozen=True)
class Mapped:
    """A fire that has a product."""

    item: str
    properties: Properties
    rasters: Rasters
    outline: BaseGeometry
    time: str  # The Item's own, which is there even if the fire has no start.
    created: str

    @classmethod
    def of(cls, product: Product) -> "Mapped":
        outline, time = product.outline, product.item["properties"]["datetime"]
        return cls(
            product.id, product.properties, Rasters.of(product, outline), outline, time, product.created
        )

    @property
    def series(self) -> str:
        own = self.properties
        return series_id(own.preset, own.period, own.index, own.name, bool(own.edited_from))

    @property
    def year(self) -> int:
        return int(self.time[:4])


@dataclass(frozen=True)
class Unmapped:
    """A fire that got no product."""

    note: Document
    outline: BaseGeometry


@dataclass
class Season:
    """Fires belong to the year in which they began, and are in order of their start."""

    collection: str
    series: str
    year: int
    mapped: list[Mapped]
    unmapped: list[Unmapped] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    @property
    def title(self) -> str:
        return f"{self.year}, {self.collection}, {self.series}"

    @property
    def properties(self) -> Properties:
        """For what its products have in common."""
        return self.mapped[0].properties

    @property
    def layer(self) -> str:
        """The one that sums a product up."""
        return self.properties.layer

    @property
    def categories(self) -> tuple[classes.Category, ...]:
        return legend("severity", self.scheme)

    @property
    def is_final(self) -> bool:
        states = {fire.properties.status for fire in self.mapped} | {
            fire.note["status"] for fire in self.unmapped
        }
        return not states & {"provisional", "waiting"}

    @cached_property
    def layers(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(key for fire in self.mapped for key in fire.rasters.hrefs))

    @cached_property
    def scheme(self) -> classes.Scheme | None:
        if not self.properties.classes:
            return None
        by_scheme = {fire.properties.settings["classes"]: fire.properties.fire_id for fire in self.mapped}
        if len(by_scheme) > 1:
            which = listed([f"{fire} has {name}" for name, fire in by_scheme.items()])
            raise InputError(
                f"The fires of {self.title} have different classes: {which}",
                "Map them again with one `classes`.",
            )
        return classes.scheme_for(*by_scheme)
