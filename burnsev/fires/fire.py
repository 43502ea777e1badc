"""A fire: an outline, and dates where they are known."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from datetime import date, datetime
from functools import cached_property
from typing import Any

import shapely
from shapely.geometry.base import BaseGeometry

from burnsev.core import geo
from burnsev.core.dates import iso_date
from burnsev.errors import BurnsevError, InputError
from burnsev.fires.outline import REPAIRED, clean_outline

EVENT = "hotspots-"  # Begins the id of a fire that was put together from them.


@dataclass(frozen=True)
class Fire:
    """A fire: its outline, and its dates where they are known.

    Args:
        id: What tells the fire from all others.
        geometry: The outline in longitude and latitude (WGS 84). It is repaired, and cut at 180°, if need be.
        start: The fire's first day, as a date or as ISO text.
        end: The fire's last day, as a date or as ISO text.
        name: What people call the fire.
        notes: What was assumed or corrected. These become warnings of the product.
        rough: Whether the outline only says where to look, so that the burned area is found inside it.
        precision_m: How far beyond a rough outline the burned area may reach, in metres.
        prescribed: Whether it was set on purpose, as a prescribed burn.
        attributes: Any other facts, such as its source's columns. Its products keep those in `columns`.
        hotspots: Where satellites saw it burn, which helps to date its pixels. Each point has its longitude,
            its latitude and, as z, the ordinal of its day.
        nearby: The fires of its source that lie around it, as `read_fires` found them.
    """

    id: str
    geometry: BaseGeometry = field(repr=False)
    start: date | None = None
    end: date | None = None
    name: str | None = None
    notes: tuple[str, ...] = ()
    rough: bool = False
    precision_m: float = 0
    # Its source gave it no id, so another run may make up a different one for the same fire.
    has_made_up_id: bool = field(default=False, compare=False, repr=False)
    prescribed: bool = False
    attributes: Mapping[str, Any] = field(default_factory=dict, compare=False, repr=False)
    hotspots: shapely.MultiPoint | None = field(default=None, compare=False, repr=False)
    nearby: Iterable["Fire"] = field(default=(), compare=False, repr=False)

    def __post_init__(self) -> None:
        geometry, repaired = clean_outline(self.geometry)
        notes = (*self.notes, REPAIRED) if repaired else self.notes
        values = {
            "id": str(self.id),
            "geometry": geometry,
            "notes": notes,
            "precision_m": float(self.precision_m),
        }
        values |= {name: _as_date(getattr(self, name), name) for name in ("start", "end")}
        for name, value in values.items():
            object.__setattr__(self, name, value)

    @cached_property
    def area_ha(self) -> float:
        """The outline's area on the ellipsoid, in hectares."""
        return geo.area_ha(self.geometry)

    @property
    def size_ha(self) -> float | None:
        """Its size in hectares, or None for a register's point that has none, whose disc is only a mark."""
        return None if self.precision_m > 1000 and self.area_ha < 4 else self.area_ha

    @property
    def is_bare_box(self) -> bool:
        """Whether the outline is a box that only says where to look.

        Any other outline also says that there was a fire.
        """
        shape = geo.unwrapped(self.geometry)
        return self.rough and not self.precision_m and shape.area > 0.999 * shape.envelope.area

    @property
    def is_event(self) -> bool:
        """Whether it was put together from hotspots."""
        return self.rough and self.id.startswith(EVENT)

    @property
    def label(self) -> str:
        """The name and the id for a message, or the id alone if the name adds nothing."""
        return f"{self.name} ({self.id})" if self.name and self.name not in self.id else self.id

    @property
    def __geo_interface__(self) -> dict[str, Any]:
        properties = {
            "id": self.id,
            "name": self.name,
            "start": self.start and self.start.isoformat(),
            "end": self.end and self.end.isoformat(),
            "area_ha": self.size_ha and round(self.size_ha, 4),
            **({"notes": " ".join(self.notes)} if self.notes else {}),
            **({"prescribed": True} if self.prescribed else {}),
            **({"attributes": dict(self.attributes)} if self.attributes else {}),
            **({"rough": True, "precision_m": self.precision_m} if self.rough else {}),
        }
        geometry = shapely.geometry.mapping(shapely.orient_polygons(self.geometry))
        return {"type": "Feature", "properties": properties, "geometry": geometry}

    @classmethod
    def from_bbox(
        cls, bbox: str | geo.Bounds, start: date | str | None = None, end: date | str | None = None
    ) -> "Fire":
        """Make a fire whose rough outline is a box.

        Args:
            bbox: West, south, east and north in degrees, as numbers or as text with commas. West exceeds east
                across 180°.
            start: The fire's first day, as a date or as ISO text.
            end: The fire's last day, as a date or as ISO text.

        Returns:
            A fire whose id is made of its start and its corners.
        """
        west, south, east, north = parse_bbox(bbox)
        box = geo.box((west, south, east, north)).segmentize(0.02)
        first = _as_date(start, "start")
        prefix = f"bbox-{first:%Y%m%d}" if first else "bbox"
        name = f"{prefix}-{place_name(west, south)}-{place_name(east, north)}"
        return cls(name, box, first, _as_date(end, "end"), rough=True)


def place_name(longitude: float, latitude: float) -> str:
    """Spell a position for use in an id, as in 39.850N-8.350W."""
    north, east = "S" if latitude < 0 else "N", "W" if longitude < 0 else "E"
    return f"{abs(latitude):.3f}{north}-{abs(longitude):.3f}{east}"


def parse_bbox(bbox: str | geo.Bounds) -> geo.Bounds:
    """Parse and check west, south, east and north in degrees. West exceeds east across 180°."""
    remedy = "Give west,south,east,north in degrees, such as -8.35,39.85,-8.05,40.05."
    try:
        west, south, east, north = map(float, bbox.split(",") if isinstance(bbox, str) else bbox)
    except ValueError:
        raise InputError(f"The bbox {bbox!r} is not four numbers", remedy) from None
    if not (-180 <= west <= 180 and -180 <= east <= 180 and -90 <= south < north <= 90):
        raise InputError(f"The bbox {bbox} is out of range, or its south is not below its north", remedy)
    if west == east or 0 < west - east <= 180:
        raise InputError(f"The bbox {bbox} has its west edge on or beyond its east edge", remedy)
    return west, south, east, north


def _as_date(value: date | str | None, what: str) -> date | None:
    if isinstance(value, str):
        return iso_date(value, f"The {what}")
    return value.date() if isinstance(value, datetime) else value


@dataclass
class FireList:
    """The fires that a source holds. Every record is in `fires` or accounted for in `rejected`."""

    fires: list[Fire] = field(default_factory=list)
    rejected: list[BurnsevError] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    readings: list[str] = field(default_factory=list, kw_only=True)  # Which columns were taken for what.
