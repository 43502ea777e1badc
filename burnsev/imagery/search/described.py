"""A file that describes a catalog's bands, scale and QA, for one that burnsev does not know."""

from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import BaseModel, BeforeValidator, Field, ValidationError, field_validator, model_validator

from burnsev.core.formulas import BANDS
from burnsev.errors import InputError
from burnsev.imagery.scene import NBR_BANDS, plausible_numbers
from burnsev.imagery.search.providers import provider_for
from burnsev.imagery.search.static import resolve
from burnsev.imagery.sensors import qa_flags
from burnsev.imagery.sensors.registry import Layout, spelled
from burnsev.io.config_file import read_config

SUFFIXES = (".yaml", ".yml", ".toml")

_NAMED_RULES = ("scl", "qa_pixel", "fmask", "dea_fmask")
_listed = BeforeValidator(lambda value: value if isinstance(value, list | tuple) else [value])
_Values = Annotated[tuple[Annotated[int, Field(ge=0, le=65535)], ...], _listed]
_Bits = Annotated[tuple[Annotated[int, Field(ge=0, le=15)], ...], _listed]


class QaMeanings(BaseModel, frozen=True, extra="forbid"):
    """What a QA band's values mean, or else its bits."""

    clear: _Values = ()
    shadow: _Values = ()
    water: _Values = ()
    masked_bits: _Bits = ()
    shadow_bits: _Bits = ()
    water_bits: _Bits = ()

    @model_validator(mode="after")
    def _masks(self) -> Self:
        if bool(self.clear) == bool(self.masked_bits):
            raise ValueError("should have either clear or masked_bits")
        return self


class Description(BaseModel, frozen=True, extra="forbid", allow_inf_nan=False):
    """Where a catalog is, and how to read its Items."""

    url: str = Field(min_length=1)
    collections: Annotated[tuple[str, ...], _listed] = ()
    sensor: Annotated[
        Literal["sentinel-2", "landsat", "hls"], BeforeValidator(lambda name: spelled(str(name)))
    ]
    bands: dict[str, str]
    scale: float = Field(gt=0)
    offset: float = Field(0, ge=-1, le=1)
    qa: str | None = None

    @field_validator("bands")
    @classmethod
    def _bands(cls, bands: dict[str, str]) -> dict[str, str]:
        bands = {name.lower(): key for name, key in bands.items()}
        if not set(NBR_BANDS) <= bands.keys() <= {*BANDS, "qa"}:
            raise ValueError(f"should have nir and swir2, and may have {', '.join((*BANDS, 'qa'))}")
        return bands

    @field_validator("qa", mode="before")
    @classmethod
    def _qa(cls, given: Any) -> str | None:
        if isinstance(given, dict):
            return qa_flags.described_rule(QaMeanings.model_validate(given).model_dump())
        if given is not None and str(given).lower() not in _NAMED_RULES:
            raise ValueError(f"should be one of {', '.join(_NAMED_RULES)}, or say which values are clear")
        return given and given.lower()

    @model_validator(mode="after")
    def _has_both(self) -> Self:
        if ("qa" in self.bands) != bool(self.qa):
            raise ValueError(
                "should have both a qa among its bands and a qa that says what it means, or neither"
            )
        return self

    @property
    def layout(self) -> Layout:
        keys = {band: (key,) for band, key in self.bands.items()}
        valid = plausible_numbers(self.scale, self.offset)
        return Layout(self.sensor, "", keys, self.scale, self.offset, valid, self.qa or "")


def read_description(path: Path) -> Description:
    """Read and check a description. A relative `url` is taken from the file's folder."""
    try:
        found = Description.model_validate(
            {str(key).lower(): value for key, value in read_config(path).items()}
        )
    except ValidationError as error:
        problem = error.errors()[0]
        words = {"missing": "is missing", "extra_forbidden": "is not a known key"}
        why = words.get(problem["type"], problem["msg"].removeprefix("Value error, ").removeprefix("Input "))
        where = ".".join(map(str, problem["loc"])) or "the description"
        raise InputError(
            f"In {path}, {where} {why}", "docs/reference/catalogs.md describes each key."
        ) from None
    if found.url.lower().endswith(SUFFIXES):
        raise InputError(f"In {path}, url names another description", "Name the catalog itself.")
    url = found.url if provider_for(found.url) else resolve(found.url, str(path.absolute()))
    return found.model_copy(update={"url": url})
