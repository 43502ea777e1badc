"""The typed properties of a product's Item, from which the schema of our STAC extension is made."""

from datetime import date
from typing import Annotated, Any, Literal, Self

from pydantic import (
    BaseModel,
    Field,
    PlainSerializer,
    PlainValidator,
    WithJsonSchema,
    field_serializer,
    model_validator,
)

from burnsev.core.classes import SCHEMES, Scheme, scheme_for
from burnsev.core.dates import DateRange
from burnsev.core.extension import PREFIX, own_key
from burnsev.core.names import collection_id, series_id
from burnsev.notices import Level, Notice

FORMAT_VERSION = 1

Status = Literal["provisional", "final"]
Sentence = Annotated[
    Notice,
    PlainValidator(lambda text: Notice.of(text)),
    PlainSerializer(str, str, "json"),
    WithJsonSchema({"type": "string"}),
]
Days = Annotated[
    DateRange,
    PlainValidator(
        lambda days: DateRange.parse("/".join(days.values()) if isinstance(days, dict) else str(days))
    ),
    PlainSerializer(str, str),
    WithJsonSchema({"type": "string", "pattern": r"^\d{4}-\d\d-\d\d/\d{4}-\d\d-\d\d$"}),
]


class SceneEntry(BaseModel):
    """A scene that a product used. That of a tile-month has only its id and side."""

    id: str
    side: Literal["pre", "post"]
    day: date | None = None
    sensor: str = ""
    platform: str = ""
    scale: float = 1
    offset: float = 0
    calibration: str = ""
    clear: float | None = None  # The share of the fire that it shows free of cloud, once computed.
    screened: float | None = None  # The share at which its day's observation was dropped all the same.
    has_qa: bool = True


class Pair(BaseModel, frozen=True):
    """Two days that gave some of a fire's pixels their values."""

    iteration: int
    pre_day: date
    post_day: date
    pre_lag_days: int
    post_lag_days: int
    confidence: int
    area_ha: float
    offset_dnbr: float
    offset_rdnbr: float
    offset_rbr: float
    # The ring's means, whether or not they were subtracted. dNBR-EVI's never is.
    ring_dnbr: float | None
    ring_rdnbr: float | None
    ring_rbr: float | None
    offset_dnbr_evi: float | None
    ring_pixels: int
    pre_scenes: str
    post_scenes: str


class CoverClass(BaseModel):
    """The product's main layer in one class of land cover."""

    code: int | None
    area_ha: float
    mean: float
    sd: float


class Breaks(BaseModel):
    """The class scheme: its name, the layer that it divides, and where."""

    name: str
    index: str
    breaks: list[float]

    @property
    def scheme(self) -> Scheme:
        numbers = ",".join(map(str, self.breaks))
        prefix = {"custom": self.index}.get(
            self.name, self.name if self.name in SCHEMES else f"{self.name}:{self.index}"
        )
        return scheme_for(f"{prefix}:{numbers}")


class Parent(BaseModel):
    """The product that another was classified from, and what was changed."""

    item: str
    href: str  # Relative to the Item, within one catalog.
    fingerprint: str
    classes: str
    changes: list[Sentence]
    version: str = ""


class StoredNotice(BaseModel):
    """A warning, a doubt or a change to the classes, for programs and for other languages."""

    code: str
    level: Level
    values: dict[str, Any]


class FireProperties(BaseModel, alias_generator=own_key, populate_by_name=True):
    """The description of a fire's product. Other products have some of these too."""

    format_version: int = Field(FORMAT_VERSION, description="Of the Item's layout and its files")
    version: str = Field("", description="Of the burnsev that made it")
    method: str
    sensor: str = Field(description="That of the grid and the Collection")
    sensors: list[str] = Field([], description="Every sensor that gave an observation")
    status: Status = Field(description="A provisional product can still gain scenes")
    fingerprint: str = Field("", description="A hash of all that decides the product")
    revision: int = Field(1, description="Of the method's rules")
    settings: dict[str, Any] = {}
    catalog: str | None = Field(None, description="Where the scenes were found")
    fallback_from: list[str] = Field([], description="The catalogs that come before that one, and were down")
    credit: str = ""
    start: date | None = Field(None, description="The first day of the fire, or of the month or half-month")
    end: date | None = None
    warnings: list[Sentence] = []
    unreadable: dict[str, str] = Field({}, description="Why each scene, or a mosaic's fire, was not read")
    scenes: list[SceneEntry] = []
    total_ha: float = Field(0, description="Inside the outline, or burned in a tile-month")
    area_ha: dict[str, float] = Field({}, description="By class")
    coverage: float = Field(0, description="The share of the land that has a value")
    mean_dnbr: float | None = None
    mean_change: float | None = Field(None, description="The mean of `layer`")

    fire_id: str = Field("", description="For a tile-month, the Item's id")
    fire_name: str | None = None
    end_estimated: bool = False
    prescribed: bool = Field(False, description="Whether its source calls it a prescribed burn")
    attributes: dict[str, Any] = Field({}, description="Columns of the fire's source")
    columns: list[str] = Field([], description="Those that were asked for. Earlier releases kept all unasked")
    preset: str = ""
    period: int | None = Field(None, description="The months after ignition at which its quarter ends")
    index: str = Field("", description="The base index")
    name: str | None = Field(None, description="What keeps it beside other products of the same fire")
    layer: str = Field("", description="The asset that sums the product up")
    pre_window: Days | None = None
    post_window: Days | None = None
    left_out: dict[str, str] = Field({}, description="Why each of these scenes was not used")
    offset: float = Field(0, description="What was subtracted, or the fire's median of that")
    classes: Breaks | None = None
    area_ha_interval: dict[str, list[float]] = Field({}, description="Surely in each class, and possibly")
    water_ha: float = 0
    no_clear_look_ha: float = Field(0, description="The land that has no value")
    quality: Literal["good", "fair", "poor"] | None = None
    quality_reasons: list[Sentence] = []
    pairs: list[Pair] = []
    land_cover: list[CoverClass] = []
    edited_from: str | None = Field(None, description="The fingerprint of the product that a user edited")
    classified_from: Parent | None = Field(None, description="The product whose classes this one adjusts")
    notices: list[StoredNotice] = Field(
        [], description="Of `warnings`, `quality_reasons` and `changes`, in order"
    )

    @model_validator(mode="after")
    def _with_codes(self) -> Self:
        """Give each stored sentence its code back."""
        changes = self.classified_from.changes if self.classified_from else []
        places = [(own, n) for own in (self.warnings, self.quality_reasons, changes) for n in range(len(own))]
        if len(places) == len(self.notices):
            for (own, n), stored in zip(places, self.notices, strict=True):
                own[n] = Notice.worded(own[n], **dict(stored))
        else:  # Earlier releases stored only the sentences, with any grave doubt first.
            for n, doubt in enumerate(self.quality_reasons):
                if doubt.level == "warning":
                    self.quality_reasons[n] = doubt.at(
                        "grave" if self.quality == "poor" and not n else "doubt"
                    )
        self.notices = []
        return self

    @field_serializer("notices")
    def _codes(self, _: object) -> list[dict[str, Any]]:
        changes = self.classified_from.changes if self.classified_from else []
        return [Notice.of(each).stored for each in (*self.warnings, *self.quality_reasons, *changes)]

    def says(self, *codes: str) -> list[Notice]:
        """List its warnings that have one of these codes."""
        return [each for each in map(Notice.of, self.warnings) if each.code in codes]

    @property
    def collection(self) -> str:
        """The id of the Collection of a fire's product."""
        return collection_id(self.method, self.sensor)

    @property
    def series(self) -> str:
        """The name that tells a fire's product from its others in one Collection."""
        marks = bool(self.edited_from), bool(self.classified_from)
        return series_id(self.preset, self.period, self.index, self.name, *marks)

    def days(self, side: str) -> list[date]:
        """List the days of the scenes that showed the fire, on its `pre` or `post` side."""
        return sorted({s.day for s in self.scenes if s.side == side and s.day and s.clear != 0})

    def as_stac(self) -> dict[str, Any]:
        """Give the properties that were set, as JSON values under their prefixed keys."""
        return self.model_dump(mode="json", by_alias=True, exclude_unset=True)


class Properties(FireProperties):
    """The properties that begin with `burnsev:`. An Item has only those that were set for its kind."""

    high_share: float | None = Field(None, description="Of the whole fire. Only the portal's API adds it")

    tile: str = Field("", description="Of MODIS")
    tiles: list[str] = Field([], description="Those that a half-month of the grid sums")
    burned_pixels: int = 0
    composites: Days | None = Field(None, description="The first days of the composites that MOSEV sought")
    open_until: date | None = Field(None, description="After this, a provisional MOSEV scene is final")
    land_cover_ha: dict[str, float] = Field({}, description="Burned, by ESA CCI class")
    thresholds: dict[str, float] | None = Field(None, description="Those that found the burned area")
    counts: dict[str, int] = Field({}, description="The pixels at each step of finding it")

    mosaic_of: str | None = Field(None, description="The Collection of the mosaic's fires")
    year: int | None = None
    years: list[int] = Field([], description="Of a cube")
    overlap: str = Field("", description="Which of two fires a pixel shows")
    min_quality: str | None = Field(None, description="The lowest grade of the maps that a mosaic has")
    statistics: dict[str, Any] = Field({}, description="The year's row in the table of years")
    is_behind: bool = Field(False, description="Whether a fire's map has changed since the mosaic was made")


def extension_schema() -> dict[str, Any]:
    """Make the JSON Schema that a product's Item satisfies."""
    fields = Properties.model_json_schema(ref_template="#/definitions/{model}")
    for field in fields["properties"].values():
        field.pop("default", None)
        field.pop("title", None)
    fields.pop("description")
    fields["required"].append(own_key("format_version"))
    closed = {"patternProperties": {f"^(?!{PREFIX})": {}}, "additionalProperties": False}
    return {
        "$schema": "http://json-schema.org/draft-07/schema#",
        "title": "The burnsev extension of STAC",
        "definitions": fields.pop("$defs"),
        "type": "object",
        "required": ["type", "properties"],
        "properties": {"type": {"const": "Feature"}, "properties": fields | closed},
    }
