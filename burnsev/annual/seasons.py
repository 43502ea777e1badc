"""The like products of one year."""

from dataclasses import dataclass, field
from functools import cached_property

from shapely.geometry.base import BaseGeometry

from burnsev.core import classes, geo
from burnsev.core.grid import Grid
from burnsev.core.names import series_id
from burnsev.errors import InputError, listed
from burnsev.products.assets import layers_among, legend
from burnsev.products.catalog import Document, Slot
from burnsev.products.stac import FORMAT_VERSION, own_facts


@dataclass(frozen=True)
class Rasters:
    """Layers on one grid. Only what lies in `outline`, if there is one, goes into a mosaic."""

    grid: Grid
    hrefs: dict[str, str]
    outline: BaseGeometry | None = None

    @classmethod
    def of(cls, slot: Slot, item: Document, outline: BaseGeometry | None = None) -> "Rasters":
        hrefs = {key: slot.folder.url(item["assets"][key]["href"]) for key in layers_among(item["assets"])}
        return cls(Grid.from_stac(item["properties"]), hrefs, outline)


@dataclass(frozen=True)
class Mapped:
    item: str
    facts: Document  # The Item's own properties, without their prefix.
    rasters: Rasters
    outline: BaseGeometry

    @classmethod
    def of(cls, slot: Slot, item: Document) -> "Mapped":
        facts = own_facts(item["properties"])
        if facts["format_version"] > FORMAT_VERSION:
            raise InputError(f"{slot.url} was written by a later burnsev", "Upgrade.")
        recipe = item["burnsev:recipe"]
        outline = geo.unpacked(recipe.get("found_outline") or recipe["outline"])
        return cls(slot.item, facts, Rasters.of(slot, item, outline), outline)

    @property
    def series(self) -> str:
        return series_id(*(self.facts[key] for key in ("preset", "period", "index", "name")))

    @property
    def year(self) -> int:
        return int(self.facts["datetime"][:4])


@dataclass(frozen=True)
class Unmapped:
    facts: Document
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
    def facts(self) -> Document:
        """For what its products have in common."""
        return self.mapped[0].facts

    @property
    def layer(self) -> str:
        """The one that sums a product up."""
        return self.facts["layer"]

    @property
    def categories(self) -> tuple[classes.Category, ...]:
        return legend("severity", self.scheme)

    @property
    def is_final(self) -> bool:
        states = {fire.facts["status"] for fire in self.mapped} | {
            fire.facts["status"] for fire in self.unmapped
        }
        return not states & {"provisional", "waiting"}

    @cached_property
    def layers(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(key for fire in self.mapped for key in fire.rasters.hrefs))

    @cached_property
    def scheme(self) -> classes.Scheme | None:
        if not self.facts["classes"]:
            return None
        by_scheme = {fire.facts["settings"]["classes"]: fire.facts["fire_id"] for fire in self.mapped}
        if len(by_scheme) > 1:
            which = listed([f"{fire} has {name}" for name, fire in by_scheme.items()])
            raise InputError(
                f"The fires of {self.title} have different classes: {which}",
                "Map them again with one --classes.",
            )
        return classes.scheme_for(*by_scheme)
