"""A season: the products of one year that share a Collection and a series."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property

from shapely.geometry.base import BaseGeometry

from burnsev.core import classes
from burnsev.core.grid import Grid
from burnsev.errors import InputError, UnreadableError, listed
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
        """Take the grid and the addresses of a product's layers."""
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
        """Take what a mosaic needs from a fire's product."""
        outline, time = product.outline, product.item["properties"]["datetime"]
        return cls(
            product.id, product.properties, Rasters.of(product, outline), outline, time, product.created
        )

    @property
    def series(self) -> str:
        return self.properties.series

    @property
    def year(self) -> int:
        return int(self.time[:4])


@dataclass(frozen=True)
class Unmapped:
    """A fire that got no product."""

    note: Document
    outline: BaseGeometry

    @property
    def row(self) -> Document:
        """The cells that the note fills in a table of fires."""
        return {key: self.note[key] for key in ("id", "name", "start", "end", "status", "reason", "area_ha")}


@dataclass
class Season:
    """The fires of one year, Collection and series.

    Fires belong to the year in which they began, and are in order of their start.
    """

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
        """The first product's properties, for what all have in common."""
        return self.mapped[0].properties

    @property
    def layer(self) -> str:
        """The key of the layer that sums a product up."""
        return self.properties.layer

    @property
    def categories(self) -> tuple[classes.Category, ...]:
        return legend("severity", self.scheme)

    @property
    def is_final(self) -> bool:
        """Whether no fire is provisional or waits for imagery."""
        states = {fire.properties.status for fire in self.mapped}
        return not {*states, *(fire.note["status"] for fire in self.unmapped)} & {"provisional", "waiting"}

    def check_readable(self, lost: Mapping[int, str]) -> None:
        """Raise if every mapped fire is in `lost`, which says by number why each could not be read."""
        if len(lost) == len(self.mapped):
            raise UnreadableError(
                f"No product of {self.title} is readable. {lost[1]}", "Map its fires again."
            )

    @cached_property
    def layers(self) -> tuple[str, ...]:
        """The keys of the layers that any of its products has."""
        return tuple(dict.fromkeys(key for fire in self.mapped for key in fire.rasters.hrefs))

    @cached_property
    def scheme(self) -> classes.Scheme | None:
        """The class scheme of its products, if they have one. They must all have the same."""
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
