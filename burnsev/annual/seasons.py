"""A season: the products of one year that share a Collection and a series."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

from shapely.geometry.base import BaseGeometry

from burnsev.core import classes
from burnsev.core.grid import Grid
from burnsev.errors import InputError, UnreadableError, listed
from burnsev.notices import Notice
from burnsev.products.assets import legend
from burnsev.products.product import Document, Product
from burnsev.products.properties import Breaks, Properties
from burnsev.products.quality import is_below


@dataclass(frozen=True)
class Rasters:
    """Layers on one grid. Only what lies in `outline`, if there is one, goes into a mosaic."""

    grid: Grid
    hrefs: dict[str, str]
    outline: BaseGeometry | None = None
    recoded: tuple[
        int, ...
    ] = ()  # What each class, from 0, becomes, where a season's fires have different ones.

    @classmethod
    def of(cls, product: Product, outline: BaseGeometry | None = None) -> "Rasters":
        """Take the grid and the addresses of a product's layers."""
        return cls(product.grid, {key: product.href(key) for key in product.layers}, outline)


@dataclass(frozen=True)
class Mapped:
    """A fire that has a product."""

    id: str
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
    def scheme(self) -> classes.Scheme:
        return classes.scheme_for(self.properties.settings["classes"])

    def in_four(self) -> "Mapped":
        """Copy it, with its pixels and its hectares in the four usual classes."""
        area_ha, four = self.scheme.summed_in_four(self.properties.area_ha.values()), self.scheme.in_four
        properties = self.properties.model_copy(update={"area_ha": area_ha})
        return replace(self, properties=properties, rasters=replace(self.rasters, recoded=(0, *four)))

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
    unadjusted: list[Mapped] = field(default_factory=list)  # The maps as the imagery gave them.
    is_mixed: bool = False  # Whether adjusted maps have other classes than the rest, so that all are in four.
    min_quality: str | None = None

    @classmethod
    def of(cls, collection: str, series: str, year: int, pairs: Sequence[tuple[Mapped, Mapped]]) -> "Season":
        """Gather the maps that stand, each given with the one that it adjusts, or else with itself."""
        pairs = sorted(pairs, key=lambda pair: (pair[1].time, pair[1].id))
        mapped, unadjusted = ([pair[n] for pair in pairs] for n in (0, 1))
        season = cls(collection, series, year, mapped, unadjusted=unadjusted)
        if adjusted := [fire.properties.fire_id for fire in mapped if fire.properties.classified_from]:
            season.warnings.append(Notice("adjusted_fires", fires=listed(adjusted)))
            season.is_mixed = len({fire.scheme.categories for fire in (*mapped, *unadjusted)}) > 1
            if season.is_mixed:
                season.mapped = [fire.in_four() for fire in mapped]
                season.warnings.append(Notice("in_four"))
        return season

    def without_below(self, least: str | None) -> "Season":
        """Copy it, with the maps of a lower grade among its unmapped fires. It may then have no map."""
        low = [fire for fire in self.mapped if is_below(fire.properties.quality, least)]
        unmapped = [
            Unmapped(
                {"id": own.fire_id, "name": own.fire_name, "start": own.start and str(own.start)}
                | {"end": own.end and str(own.end), "area_ha": own.total_ha, "status": "left out"}
                | {"reason": f"Its quality is {own.quality}."},
                fire.outline,
            )
            for fire in low
            if (own := fire.properties)
        ]
        ids = [fire.note["id"] for fire in unmapped]
        return replace(
            self,
            mapped=[fire for fire in self.mapped if not is_below(fire.properties.quality, least)],
            unmapped=[*self.unmapped, *unmapped],
            warnings=[*self.warnings, *[Notice("below_quality", least=least, fires=listed(ids))] * bool(ids)],
            min_quality=least,
        )

    @property
    def title(self) -> str:
        return f"{self.year}, {self.collection}, {self.series}"

    @property
    def properties(self) -> Properties:
        """The first product's properties, for what all have in common."""
        own = self.unadjusted[0].properties
        if not (self.is_mixed and (scheme := self.scheme)):
            return own
        breaks = Breaks(name=scheme.name, index=scheme.index, breaks=list(scheme.breaks))
        return own.model_copy(update={"classes": breaks})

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
        """The class scheme of its products, if they have one. Those that are not adjusted must agree."""
        first = self.unadjusted[0]
        if not first.properties.classes:
            return None
        by_scheme = {
            fire.properties.settings["classes"]: fire.properties.fire_id
            for fire in self.unadjusted
            if not fire.properties.classified_from
        }
        if len(by_scheme) > 1:
            which = listed([f"{fire} has {name}" for name, fire in by_scheme.items()])
            raise InputError(
                f"The fires of {self.title} have different classes: {which}",
                "Map them again with one `classes`.",
            )
        return first.scheme.as_four() if self.is_mixed else first.scheme
