"""SeverusPT's file names, number format and metadata (its manual's section 4), under the user's own name."""

import json
from collections import Counter
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import shapely
from pydantic import BaseModel, Field, field_validator

from burnsev.annual.canvas import choose_aligned_grid
from burnsev.annual.seasons import Season
from burnsev.core import geo
from burnsev.core.grid import Grid
from burnsev.core.indices import index_for, indices_among, label
from burnsev.core.names import safe_name
from burnsev.errors import InputError
from burnsev.exports.geotiffs import Exported, GeoTiff
from burnsev.io.storage import Store
from burnsev.products import tables
from burnsev.products.properties import SceneEntry
from burnsev.version import __version__

NEEDS = ("severuspt", "trajectory")

SCALE, NODATA = 0.0001, -2_147_483_648

_PARTICULAR = (
    "SeverityIndicator",
    "SeverityIndicatorForm",
    "CompAggMeasure",
    "PreFireType",
    "PreFireRefPeriod",
    "PostFireType",
    "PostFireRefPeriod",
)
_LANDSATS = {
    "landsat-5": ("L5", "L5TM"),
    "landsat-7": ("L7", "L7ETM"),
    "landsat-8": ("L8", "L8OLI"),
    "landsat-9": ("L9", "L9OLI"),
}
_PORTUGUESE_SYSTEMS = ("EPSG:32629", "EPSG:3763")
_PORTUGAL = shapely.box(-9.6, 36.9, -6.1, 42.2)


class Settings(BaseModel, frozen=True, extra="forbid", coerce_numbers_to_str=True, str_strip_whitespace=True):
    """The producer and the source of perimeters, as the file names and metadata give them."""

    acronym: str = Field(
        "BURNSEV", pattern="^[A-Za-z0-9]{1,16}$", description="Yours, which begins each name"
    )
    project: str = Field("", description="Your project, for the metadata")
    website: str = Field("", description="Its website")
    contact: str = Field("", description="The person to ask")
    address: str = Field("", description="Their postal address")
    email: str = Field("", description="Their email address")
    dataset: str = Field(
        "Unnamed", pattern="^[A-Za-z]", description="Of the perimeters. Its initial goes into each name"
    )
    dataset_url: str = Field("", description="Where the perimeters are published")
    version: int = Field(1, ge=1, le=99, description="The version that ends each name")

    @field_validator("*")
    @classmethod
    def _one_line(cls, value: Any) -> Any:
        return " ".join(value.split()) if isinstance(value, str) else value


class _Satellite(NamedTuple):
    platform: str  # In a product's name.
    code: str  # In a file's.
    pixel_m: int
    collection: str
    mask: str


def _scenes(season: Season) -> list[SceneEntry]:
    return [scene for fire in season.mapped for scene in fire.properties.scenes]


def _satellite(season: Season) -> _Satellite:
    sensor = season.properties.sensor
    if sensor == "sentinel-2":
        return _Satellite("S2", "S2MSI", 20, "", "Scene classification (SCL)")
    if sensor == "hls":
        return _Satellite("HL", "HLS", 30, "2.0", "Fmask")
    if sensor == "modis":
        width = season.mapped[0].rasters.grid.pixel_size_m()[0]
        is_13q1 = season.properties.settings["modis_product"] == "13Q1"
        nominal = 250 if is_13q1 else min((250, 500, 1000), key=lambda size: abs(size - width))
        return _Satellite("MO", "MOD", nominal, "6.1", "QA layer")
    if sensor == "landsat":
        return _Satellite(*landsat_codes(_scenes(season)), 30, "Collection 2", "QA_PIXEL and QA_RADSAT")
    what = "your own rasters" if sensor == "custom" else sensor
    raise InputError(f"SeverusPT's names have no code for {what}", "Leave them out with `only`.")


def landsat_codes(scenes: Sequence[SceneEntry]) -> tuple[str, str]:
    """Give Landsat's code in a product's name, and its code in a file's.

    Mixed or harmonised scenes have codes of their own.
    """
    platforms = {scene.platform for scene in scenes}
    is_adjusted = any("harmonised" in scene.calibration for scene in scenes)
    return _LANDSATS.get(platforms.pop() if len(platforms) == 1 and not is_adjusted else "", ("LH", "LTH"))


def aligned_grids(series: Sequence[Season], grids: Sequence[Grid], systems: Sequence[str]) -> list[Grid]:
    """Choose an aligned grid for each CRS, with the satellite's nominal pixel size.

    By default, fires in mainland Portugal get its two systems, and others their commonest UTM zone.
    """
    outlines = [fire.outline for season in series for fire in season.mapped]
    if not systems and shapely.intersects(_PORTUGAL, outlines).all():
        systems = _PORTUGUESE_SYSTEMS
    elif not systems:
        systems = [Counter(map(geo.utm_crs, outlines)).most_common(1)[0][0]]
    if not all(crs.startswith("EPSG:") for crs in systems):
        raise InputError("SeverusPT's file names need a CRS with an EPSG code", "Give one with `crs`.")
    return [choose_aligned_grid(grids, crs, _satellite(series[0]).pixel_m) for crs in systems]


class _Indicator(NamedTuple):
    approach: str
    name: str
    measure: str
    periods: str  # The months before and after.
    metadata: dict[str, str]


def _indicators(season: Season) -> dict[str, _Indicator]:
    """Describe each of a season's indicators, by the key of its layer."""
    return _of_trajectories(season) if season.properties.method == "trajectory" else _of_deltas(season)


def _of_deltas(season: Season) -> dict[str, _Indicator]:
    settings, months = season.properties.settings, season.properties.period or 0
    base = index_for(settings["index"])
    pre, delta = f"{base.label}_prefire", f"{base.label}_prefire - {base.label}_postfire"
    delta += "" if settings["offset"] == "none" else " - offset"
    kinds = (
        ("DELTA", "Difference", delta),
        ("RDT", "Relative difference", f"({delta}) / sqrt(max(abs({pre}), 0.001))"),
        ("RBR", "Relativized burn ratio", f"({delta}) / ({pre} + 1.001)"),
    )
    window = f"Months {months - 2} to {months}: {30 * months - 89} to {30 * months} days after ignition"
    shared = {
        "TemporalResolution": "3 months composite",
        "OtherCorrections": "Modified C correction for terrain" if settings["terrain"] else "",
        "CompAggMeasure": settings["statistic"].title(),
        "PreFireType": "fixed" if settings["pre_window"] else "moving: the same dates a year earlier",
        "PreFireRefPeriod": settings["pre_window"] or "3 months",
        "PostFireType": "fixed" if settings["post_window"] else "moving",
        "PostFireRefPeriod": settings["post_window"] or window,
    }
    return {
        key: _Indicator(
            "D", name, base.name, f"R003P{months:03}", shared | _indicator_fields(name, title, formula)
        )
        for key, (name, title, formula) in zip(base.keys, kinds, strict=False)
    }


def _of_trajectories(season: Season) -> dict[str, _Indicator]:
    """Describe the indicators of the trajectory method.

    The manual lists no such files yet, so their names follow the pattern of its delta products.
    """
    settings = season.properties.settings
    months, rank = 12 * settings["reference_years"], f"{settings['percentile']:.0f}"
    peak = f"signed percentile {rank} of (A_postfire - median(A_prefire)), where A is seasonally adjusted"
    kinds = (
        ("s95", f"S{rank}", "Departure from the pre-fire reference", peak, 12),
        (
            "t_inf",
            "TINF",
            "Days to the inflection",
            "first turn of the trend back to the reference",
            settings["post_days"] // 30,
        ),
    )
    shared = {
        "TemporalResolution": "Time series",
        "OtherCorrections": "Gap filling; Hampel filter; robust STL",
        "CompAggMeasure": "Median of the pre-fire period",
        "PreFireType": "fixed: the years before the fire",
        "PreFireRefPeriod": f"{months} months",
        "PostFireType": "variable",
    }
    return {
        f"{kind}_{measure}": _Indicator(
            "T",
            name,
            measure,
            f"R{months:03}P{after:03}",
            shared | _indicator_fields(name, title, formula) | {"PostFireRefPeriod": f"{after} months"},
        )
        for measure in (text.partition("=")[0] for text in settings["index"])
        for kind, name, title, formula, after in kinds
    }


def _indicator_fields(name: str, title: str, formula: str) -> dict[str, str]:
    return {"SeverityIndicator": f"{name} - {title}", "SeverityIndicatorForm": f"{name} = {formula}"}


def _to_integers(values: np.ndarray) -> np.ndarray:
    numbers = np.clip(np.rint(values.astype(float) / SCALE), NODATA + 1, -NODATA - 1)
    return np.nan_to_num(numbers, nan=NODATA).astype(np.int32)


def export(
    season: Season,
    out: Store,
    chosen: Sequence[Grid],
    overlap: str,
    settings: Settings,
    done: Exported,
) -> None:
    """Write a GeoTIFF and its three metadata files for each of a season's indicators, on each grid."""
    satellite, properties = _satellite(season), season.properties
    if not (settings.contact or settings.email):
        done.warnings.append("The metadata name no producer. Add `acronym=...` `contact=...` `email=...`")
    indicators = {key: found for key, found in _indicators(season).items() if key in season.layers}
    version, dataset = f"v{settings.version:02}", settings.dataset[0].upper()
    calculated = max(fire.created for fire in season.mapped)
    for aligned in chosen:
        crs = aligned.crs
        stems = {}
        for key, (approach, name, measure, periods, _) in indicators.items():
            folder = "-".join(
                (settings.acronym, approach, name, label(measure), satellite.platform, dataset, version)
            )
            parts = settings.acronym, name, label(measure), satellite.code, f"{dataset}{season.year}", periods
            file = "_".join((*parts, crs.removeprefix("EPSG:"), calculated[:10].replace("-", ""), version))
            stems[key] = "/".join(
                filter(None, (properties.name and safe_name(properties.name), folder, file))
            )
        files = {
            key: GeoTiff(f"{stem}.tif", "int32", NODATA, "lzw", _to_integers, SCALE)
            for key, stem in stems.items()
        }
        done.add_geotiffs(out, season, aligned, overlap, files)
        for key, stem in stems.items():
            metadata = _metadata(season, satellite, indicators[key], crs, calculated, settings)
            for suffix, content in _metadata_files(metadata).items():
                done.write(out, f"{stem}.{suffix}", content)


def _metadata_files(metadata: dict[str, str]) -> dict[str, bytes]:
    escaped = {key: value.replace("|", r"\|") for key, value in metadata.items()}
    table = "| Parameter | Value |\n|---|---|\n" + "".join(f"| {k} | {v} |\n" for k, v in escaped.items())
    return {
        "json": json.dumps(metadata, indent=1, ensure_ascii=False).encode(errors="replace"),
        "txt": table.encode(errors="replace"),
        "csv": tables.to_csv([{"Parameter": k, "Value": v} for k, v in metadata.items()]),
    }


def _metadata(
    season: Season, satellite: _Satellite, indicator: _Indicator, crs: str, calculated: str, own: Settings
) -> dict[str, str]:
    """Fill in the manual's Table 2, and the address that its Table 3 adds."""
    base = indices_among(season.properties.settings["index"]).get(indicator.measure)
    particular = indicator.metadata
    scenes = _scenes(season)
    is_harmonised = any("harmonised" in scene.calibration for scene in scenes)
    corrections = ["Landsat 4, 5 and 7 harmonised to Landsat 8 (Roy et al. 2016)"] if is_harmonised else []
    is_level_1 = any(fire.properties.says("level_1") for fire in season.mapped)
    instrument = "tm" if satellite.platform in ("L5", "L7") else season.properties.sensor
    smallest = min(fire.properties.total_ha for fire in season.mapped)
    platforms = ", ".join(sorted({scene.platform for scene in scenes}))
    return {
        "ProjectAcronym": own.acronym,
        "ProjectName": own.project,
        "ProjectWebsite": own.website,
        "ContactEntity": own.contact,
        "ContactAddress": own.address,
        "ContactEmail": own.email,
        "ProductName": f"Burn severity: {indicator.name} of {label(indicator.measure)}",
        "ProductType": "Observed historical severity" + ("" if season.is_final else ", provisional"),
        "SpatialResolution": f"{satellite.pixel_m} meters",
        "TemporalResolution": particular["TemporalResolution"],
        "CoordRefSystem": f"{geo.parse_crs(crs).name} ({crs})",
        "CalculationDate": calculated[:10],
        "CalculationPlatforms": f"burnsev {__version__}",
        "BurntAreaDataset": own.dataset,
        "BurntAreaDatasetURL": own.dataset_url,
        "ReferenceYear": str(season.year),
        "MinFireSize": f"{smallest:.0f} hectares (the smallest mapped)",
        "SatCollectionData": f"{satellite.code} / {platforms}",
        "SatProcLevel": "Level 1: top of atmosphere, in some fires"
        if is_level_1
        else "Level 2: surface reflectance",
        "SatColVersion": satellite.collection,
        "CloudMaskUsed": "Yes",
        "CloudMaskMethod": f"{satellite.mask}: pixels flagged as cloud, shadow or snow removed",
        "OtherCorrections": "; ".join(filter(None, (*corrections, particular["OtherCorrections"]))),
        "BaseIndex": f"{base.label} - {base.title}" if base else "LST - Daytime land surface temperature",
        "BaseIndexFormula": base.formula(instrument) if base else "Kelvin - 273.15",
        **{key: particular[key] for key in _PARTICULAR},
        "ScaleFactor": f"Multiply by {SCALE}",
        "VersionNumber": f"v{own.version:02}",
        "VersionFullNumber": f"v{own.version}.0.0",
    }
