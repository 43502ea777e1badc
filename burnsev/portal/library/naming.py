"""The names of the catalogue's products and files (SeverusPT's manual, section 4), and what they mean."""

import re
from collections.abc import Mapping
from contextlib import suppress
from datetime import date
from typing import Any, NamedTuple

from burnsev.core.indices import INDICES, LST, label
from burnsev.portal.refusal import Refusal, check_choice

APPROACHES = {"D": "Difference between before and after", "T": "Trajectory through time"}
INDICATORS = {
    "CLASS": "Severity classes",
    "DELTA": "Difference",
    "RDT": "Relative difference",
    "RBR": "Relativized burn ratio",
    "S95": "Departure from the pre-fire reference",
    "TINF": "Days to the inflection",
    "DMT": "Multi-temporal difference",
    "MOSEV": "The layers of MOSEV",
    "JD": "Day of burning",
}
BASE_INDICES = {index.label: index.title for index in INDICES.values()} | {
    label(LST): "Land surface temperature",
    "GEMI": "Global Environment Monitoring Index",
}
# A product's code, with its files' code and its meaning.
PLATFORMS = {
    "S2": ("S2MSI", "Sentinel-2"),
    "L5": ("L5TM", "Landsat 5"),
    "L7": ("L7ETM", "Landsat 7"),
    "L8": ("L8OLI", "Landsat 8"),
    "L9": ("L9OLI", "Landsat 9"),
    "LH": ("LTH", "Landsat, several satellites"),
    "MO": ("MOD", "MODIS"),
    "VI": ("VIIRS", "VIIRS"),
    "HL": ("HLS", "Harmonized Landsat and Sentinel-2"),
    "OWN": ("OWN", "Own rasters"),
}
DATASETS = {"E": "EFFIS", "I": "ICNF"}
SUFFIXES = ("tif", "json", "csv", "txt")

_WORD = "([A-Za-z0-9]{1,16})"
_PRODUCT = re.compile(rf"{_WORD}-([DT])-{_WORD}-{_WORD}-{_WORD}-([A-Z])-(v[0-9]{{2}})")
_FILE = re.compile(
    rf"{_WORD}_{_WORD}_{_WORD}_{_WORD}_([A-Z])(\d{{4}})_(R\d{{3}}P\d{{3}})_(\d{{4,6}})_(\d{{8}})_(v\d\d)",
    re.ASCII,
)


class ProductName(NamedTuple):
    """The parts of a product's name, such as SPT-D-DELTA-NBR-L8-E-v01."""

    acronym: str
    approach: str
    indicator: str
    base_index: str
    platform: str
    dataset: str
    version: str

    def __str__(self) -> str:
        return "-".join(self)

    @classmethod
    def parse(cls, text: str) -> "ProductName":
        """Split a product's name, and refuse one with a wrong form or an unknown code."""
        if not (found := _PRODUCT.fullmatch(text)):
            raise Refusal(400, "A product's name is like {example}.", example="SPT-D-DELTA-NBR-L8-E-v01")
        name = cls(*found.groups())
        indicator = re.sub(r"^S\d+$", "S95", name.indicator)  # Another percentile may be chosen.
        check_choice(indicator, INDICATORS)
        check_choice(name.base_index, BASE_INDICES)
        check_choice(name.platform, PLATFORMS)
        return name

    def meanings(self, datasets: dict[str, str]) -> dict[str, str]:
        """Say what each part means, by field. `datasets` gives the title of each dataset's code."""
        return {
            "acronym": "The producer",
            "approach": APPROACHES[self.approach],
            "indicator": INDICATORS.get(self.indicator, INDICATORS["S95"]),
            "base_index": BASE_INDICES[self.base_index],
            "platform": PLATFORMS[self.platform][1],
            "dataset": datasets.get(self.dataset, "Another source of perimeters"),
            "version": "The major version",
        }


class FileName(NamedTuple):
    """The parts of the name of a product's file."""

    acronym: str
    indicator: str
    base_index: str
    satellite: str
    dataset: str
    year: str
    period: str
    crs: str
    calculated: str
    version: str

    @classmethod
    def parse(cls, stem: str, product: ProductName) -> "FileName":
        """Split a file's stem, and refuse one that does not match `product` or has impossible dates."""
        shared = product._asdict() | {"satellite": PLATFORMS[product.platform][0]}
        if not (found := _FILE.fullmatch(stem)):
            start = "{acronym}_{indicator}_{base_index}_{satellite}_{dataset}".format(**shared)
            example = f"{start}2022_R003P006_32629_20230408_{product.version}"
            raise Refusal(400, "The name should be like {example}.", example=example)
        name = cls(*found.groups())
        for field, code in name._asdict().items():
            if code != shared.get(field, code):
                raise Refusal(
                    400, "The name has {code} where this product has {own}.", code=code, own=shared[field]
                )
        with suppress(ValueError):
            if date.fromisoformat(name.calculated).year >= int(name.year) >= 1972:
                return name
        raise Refusal(
            400, "The year {year} or the date {day} cannot be.", year=name.year, day=name.calculated
        )


def indicator_of(layer: str, properties: Mapping[str, Any]) -> tuple[str, str, str] | None:
    """Give the approach, indicator and base index of an Item's layer, if the catalogue lists it."""
    # These layers keep their names whatever the index or the percentile.
    if layer == "severity" and properties.get("index") == "nbr":  # Other indices' products repeat it.
        return "D", "CLASS", "NBR"
    if layer == "burn_date" and properties.get("preset"):  # A fire's own is no product of burned area.
        return None
    if layer == "dnbr_mt":
        return "T", "DMT", label(properties["index"])
    if layer.startswith("s95_"):
        return "T", f"S{properties['settings']['percentile']:.0f}", label(layer.removeprefix("s95_"))
    return _LAYERS.get(layer)


_LAYERS = {
    **{
        key: ("D", indicator, index.label)
        for index in INDICES.values()
        for key, indicator in zip(index.keys, ("DELTA", "RDT", "RBR"), strict=False)
    },
    **{f"t_inf_{name}": ("T", "TINF", label(name)) for name in (*INDICES, LST)},
    "mosev": ("D", "MOSEV", "NBR"),
    "burn_date": ("D", "JD", "GEMI"),
}
