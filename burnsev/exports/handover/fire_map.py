"""A fire's product with the names, legend and notes that all the hand-over formats share."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Literal

import numpy as np
from pydantic import BaseModel, Field

from burnsev.analysis.features import Features
from burnsev.core import classes
from burnsev.core.classes import Category, Scheme
from burnsev.core.names import file_name, safe_name
from burnsev.errors import as_words, respelled
from burnsev.imagery.sensors.registry import SENSORS
from burnsev.products.class_maps import UNSEEN, WATER, ClassMap
from burnsev.products.product import Product
from burnsev.products.properties import Properties

CAVEAT = (
    "A satellite map is where a soil survey starts. It shows the change in vegetation, and not in the soil."
)
BUILDINGS = "dNBR does not see burned buildings, so a town that was destroyed can read as low severity."


class Settings(BaseModel, frozen=True, extra="forbid", allow_inf_nan=False, coerce_numbers_to_str=True):
    """The settings of the hand-over formats."""

    paper: Literal["a4", "a3", "letter", "tabloid"] = Field("a4", description="Of the pdf")
    title: str = Field("", max_length=200, description="Of the pdf. By default, the fire's name")
    author: str = Field("", max_length=200, description="Who signs the pdf")
    final: bool = Field(False, description="Mark the pdf as final, and not as a draft")
    soil: bool = Field(
        False, description="Call the pdf soil burn severity. Its breaks must be fitted to soil"
    )
    dem: str | None = Field(None, description="Heights for the pdf, or `none`. By default, the catalog's")
    greener: float | None = Field(None, ge=-2, le=0, description="In mtbs, a raw dNBR up to this is class 5")


def file_stem(own: Properties) -> str:
    """Give the start of the names of a fire's files, which says which fire and which product."""
    return f"{_fire_in_names(own)}_{own.sensor}_{own.series}".replace(".", "-")


def _fire_in_names(properties: Properties) -> str:
    """Join a fire's name and id for a file's name, without repeating what they share."""
    fire_id = properties.fire_id
    name, own = file_name(properties.fire_name or "", 30), file_name(fire_id, 40)
    if own != fire_id.replace(".", "-"):  # Two ids must never give one name.
        mark = safe_name(fire_id if len(fire_id) < 34 and safe_name(fire_id) != fire_id else f"{fire_id} ")[
            -6:
        ]
        own = f"{file_name(fire_id, 33)}-{mark}".lstrip("-")
    return own if name.casefold() in own.casefold() else f"{name}_{own}"


@dataclass(frozen=True)
class FireMap:
    """A product that is being written into the local `folder`."""

    product: Product
    folder: Path
    settings: Settings
    warnings: list[str]
    overlays: Sequence[Features] = ()
    shows_points: bool = False  # Whether the sheet has the field points, which are not public.

    @property
    def own(self) -> Properties:
        return self.product.properties

    @property
    def title(self) -> str:
        """The fire's name, without the characters that a file format cannot hold."""
        return "".join(c if c.isprintable() else " " for c in self.own.fire_name or self.own.fire_id)

    @property
    def stem(self) -> str:
        """The start of its files' names, which says which fire and which product."""
        return file_stem(self.own)

    @property
    def fire(self) -> str:
        """The fire's name and id, without the characters that a file system may refuse."""
        return _fire_in_names(self.own)

    @cached_property
    def scheme(self) -> Scheme:
        return classes.scheme_for(self.own.settings["classes"])

    @cached_property
    def classes(self) -> ClassMap:
        return ClassMap.of(self.product)

    @cached_property
    def codes(self) -> np.ndarray:
        """The class code of every pixel, on the product's own grid."""
        return self.classes.whole()

    @property
    def legend(self) -> list[tuple[Category, str, float]]:
        """Each class with its range and its hectares, the most severe first, and then any water and gaps."""
        rows = [
            (each, text, self.own.area_ha[each.name])
            for each, text in zip(self.scheme.categories, self.scheme.ranges, strict=True)
        ]
        others = (WATER, "", self.own.water_ha), (UNSEEN, "", self.own.no_clear_look_ha)
        return [*reversed(rows), *(row for row in others if row[2])]

    @property
    def sources(self) -> list[str]:
        """Sentences on what the map was made from, and how."""
        own, said = self.own, []
        imagery = " and ".join(SENSORS[name].title for name in own.sensors or [own.sensor] if name in SENSORS)
        imagery = imagery or "The user's own imagery"
        for side, when in (("pre", "Before"), ("post", "After")):
            if days := own.days(side):
                span = f"{len(days)} days from {days[0]} to {days[-1]}" if len(days) > 1 else days[0]
                said.append(f"{when}: {span}.")
        return [
            " ".join([f"{imagery}, by the {own.method} method.", *said]),
            f"{self.scheme.title}, on {classes.INDEX_TITLES[self.scheme.index]} less an offset of "
            f"{own.offset:.3f}.",
            *(own.classified_from.changes if own.classified_from else ()),
            f"Made with burnsev {own.version} on {self.product.created[:10]}.",
            *([f"{own.credit.removesuffix('.')}."] if own.credit else ()),
        ]

    @property
    def quality(self) -> list[str]:
        """Sentences on how far the map can be trusted."""
        own = self.own
        grave = own.says("simulated", "prescribed")
        is_open = "is provisional, and " * (own.status != "final")
        first = f"The map {is_open}covers {own.coverage:.0%} of the fire's land."
        graded = [f"Its quality is {own.quality}."] * bool(own.quality)
        return [
            " ".join([first, *graded]),
            *grave,
            *(respelled(text, as_words) for text in own.quality_reasons),
        ]

    @property
    def four_rule(self) -> str:
        """A sentence on how its classes become the agencies' four."""
        pairs = zip(self.scheme.categories, self.scheme.in_four, strict=True)
        return "The classes count as: " + "; ".join(f"{a.title} as {b}" for a, b in pairs) + "."

    def path(self, name: str) -> Path:
        """Give the local path of a file to write."""
        (path := self.folder / name).parent.mkdir(parents=True, exist_ok=True)
        return path

    def write_notes(self, name: str, *lines: str) -> None:
        """Write a text file that describes the exported files and their limits."""
        paragraphs = (
            f"{self.title} ({self.own.fire_id})",
            *lines,
            *self.sources,
            *self.quality,
            CAVEAT,
            BUILDINGS,
        )
        self.path(name).write_text("\n\n".join(paragraphs) + "\n", "utf-8", "replace")
