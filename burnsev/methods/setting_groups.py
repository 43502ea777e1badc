"""The groups of settings that methods compose. Users give them all by their flat names."""

from datetime import date
from typing import Annotated, Any, Literal, get_args

from pydantic import (
    BaseModel,
    BeforeValidator,
    Field,
    PlainSerializer,
    PositiveFloat,
    field_serializer,
    field_validator,
    model_validator,
)

from burnsev.core import cbi
from burnsev.core.classes import calibrated, scheme_for
from burnsev.core.dates import DateRange
from burnsev.errors import redact
from burnsev.imagery.ancillary.copernicus import COPERNICUS
from burnsev.imagery.own_rasters import Given, parse_bands
from burnsev.io.net import absolute

Offsets = Literal["matched", "ring", "none"]
# A path or URL, which an Item records without its tokens.
Location = Annotated[str | None, PlainSerializer(redact, when_used="json-unless-none")]
File = Annotated[Location, BeforeValidator(lambda value: absolute(str(value)) if value else None)]


def optional_field(description: str) -> Any:
    """Make a setting that is None by default, and that an Item records only if it was given."""
    return Field(None, description=description, exclude_if=lambda value: value is None)


class MaskSettings(BaseModel, frozen=True):
    """The observations and the ground to leave out."""

    shadow_looks: int = Field(
        3, ge=1, description="Cloud-free observations needed before a lasting shadow counts as a scar"
    )
    cloud_buffer_m: float = Field(0, ge=0, le=2000, description="Also mask this far around clouds and snow")
    mask: File = Field(None, description="Polygons or a raster of the ground to leave out")
    reburns: bool = Field(True, description="Cut a window short where another known fire falls in it")


class ReflectanceSettings(BaseModel, frozen=True):
    """How a scene's stored numbers become reflectance."""

    harmonise: bool = Field(False, description="Make Landsat 4, 5 and 7 look like Landsat 8")
    broad_nir: bool = Field(False, description="Take Sentinel-2's NIR from B8, and not from B8A")
    reflectance_scale: float | None = Field(
        None, gt=0, description="Reflectance per number, of your own rasters or scenes that state none"
    )
    reflectance_offset: float | None = Field(None, description="Added after that scale")


class WindowSettings(BaseModel, frozen=True):
    """Fixed windows, and the search for a fire's end."""

    pre_window: DateRange | None = Field(None, description="Fixed dates before the fire")
    post_window: DateRange | None = Field(None, description="Fixed dates after the fire")
    max_fire_days: int = Field(
        180, ge=1, le=730, description="How far to look for the end of a fire that has none"
    )

    @field_validator("pre_window", "post_window", mode="before")
    @classmethod
    def _window(cls, value: Any) -> Any:
        if isinstance(value, list | tuple):
            value = "/".join(map(str, value))
        return DateRange.parse(value) if isinstance(value, str) else value

    @field_serializer("pre_window", "post_window")
    def _window_text(self, window: DateRange | None) -> str | None:
        return str(window) if window else None


class OffsetSettings(BaseModel, frozen=True):
    """The change of unburned ground that is subtracted from the fire's."""

    offset: Offsets | float = Field("ring", description="What is subtracted from dNBR")
    max_offset: float | None = Field(
        None, gt=0, description="A larger offset is refused. By default, only that of a charred ring is"
    )

    @field_validator("offset", mode="before")
    @classmethod
    def _offset(cls, value: Any) -> Any:
        text = str(value).strip().lower()
        # A method that can match does so by default.
        if text == "matched" and cls.model_fields["offset"].default != "matched":
            raise ValueError("should be ring, none or a number, since only the composite method has matched")
        if text in get_args(Offsets):
            return text
        try:
            if abs(float(text)) <= 2:
                return float(text)
        except ValueError:
            pass
        raise ValueError("should be matched, ring, none or an unscaled number such as 0.008")


class DelineationSettings(BaseModel, frozen=True):
    """How the burned area is found inside an outline."""

    delineate: bool | None = Field(
        None, description="Find the burned area inside the outline. By default, if it is rough"
    )
    min_patch_ha: float = Field(
        1, gt=0, description="In delineation, the least clearly charred area that makes a patch"
    )
    scar_deviations: float = Field(
        3, gt=0, le=100, description="In delineation, a burn is this many deviations from unburned ground"
    )
    closing_m: float = Field(
        90, ge=0, le=500, description="In delineation, gaps up to twice this wide are closed"
    )


class ClassSettings(BaseModel, frozen=True):
    """The severity classes, and the estimates of what field crews would find."""

    classes: str = Field("usgs", description="A published scheme, or dNBR breaks")
    calibration: cbi.CbiCurve | None = Field(
        None, description="A fit that `validate` saved, for `cbi` and the class breaks"
    )
    assessment: cbi.Assessment | None = Field(
        None, description="Whether the published equations allow for fresh ash. By default, from the dates"
    )
    tree_loss: bool = Field(False, description="Also write the loss of basal area and of canopy")
    sparse_nbr: float | None = optional_field(
        "Below this NBR before the fire, the published equations give no value"
    )

    @model_validator(mode="before")
    @classmethod
    def _local_classes(cls, values: dict[str, Any]) -> dict[str, Any]:
        curve = values.get("calibration")
        if isinstance(curve, cbi.CbiCurve):
            return {"classes": calibrated(curve.index, curve.breaks)} | values
        return values

    @field_validator("classes", mode="before")
    @classmethod
    def _classes(cls, value: Any) -> str:
        text = ",".join(map(str, value)) if isinstance(value, list | tuple) else str(value)
        return scheme_for(text).text


class TerrainSettings(BaseModel, frozen=True):
    """The correction of reflectance for slopes."""

    terrain: Location = Field(None, description="Correct for slopes, with copernicus or your own DEM")
    dem_catalog: Location = Field(None, description="Where the Copernicus DEM is, if not with the imagery")
    terrain_margin_m: float = Field(
        2000, ge=0, le=50_000, description="How far around the fire the correction is fitted"
    )

    @field_validator("terrain", mode="before")
    @classmethod
    def _terrain(cls, value: Any) -> str | None:
        text = str(value).strip()
        if text.lower() in ("", "none", "false"):
            return None
        if text.lower() in (COPERNICUS, "true"):
            return COPERNICUS
        return absolute(text)


class ZoneSettings(BaseModel, frozen=True):
    """The report's table of each class's area by zone."""

    zones: File = optional_field("Polygons or a raster, for the report's table of areas")
    zone_field: str | None = optional_field("The column that names the zones")
    slope: Location = optional_field("A DEM to rank the zones by. By default, the catalog's")

    @field_validator("slope", mode="before")
    @classmethod
    def _slope(cls, value: Any) -> str | None:
        text = str(value or "").strip()
        return (text.lower() or None) if text.lower() in ("", "none", COPERNICUS) else absolute(text)


class OwnRasterSettings(BaseModel, frozen=True):
    """How to read the user's own `pre` and `post` rasters."""

    pre_bands: str | None = optional_field("The band numbers of your own `pre` alone")
    post_bands: str | None = optional_field("The band numbers of `post` alone")
    pre_reflectance_scale: PositiveFloat | None = optional_field("The scale of `pre` alone")
    post_reflectance_scale: PositiveFloat | None = optional_field("The scale of `post` alone")
    pre_reflectance_offset: float | None = optional_field("The offset of `pre` alone")
    post_reflectance_offset: float | None = optional_field("The offset of `post` alone")
    pre_date: date | None = optional_field("The day of `pre`, if its name and tags do not say")
    post_date: date | None = optional_field("The day of `post`")
    allow_regrowth: bool | None = optional_field("Map your own rasters even if the fire reads as regrowth")

    @property
    def of_own_rasters(self) -> tuple[Given, Given]:
        """What the settings say of the user's rasters before the fire, and after it."""
        pre, post = (
            parse_bands(self.pre_bands or "", "pre_bands"),
            parse_bands(self.post_bands or "", "post_bands"),
        )
        return (
            Given(pre, self.pre_reflectance_scale, self.pre_reflectance_offset, self.pre_date),
            Given(post, self.post_reflectance_scale, self.post_reflectance_offset, self.post_date),
        )


class OptionalGroups(
    WindowSettings,
    OffsetSettings,
    DelineationSettings,
    ClassSettings,
    TerrainSettings,
    ZoneSettings,
    OwnRasterSettings,
    frozen=True,
):
    """All the groups that a method may lack."""
