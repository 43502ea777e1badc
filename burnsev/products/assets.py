"""The table of a product's assets. A new layer is a new row."""

from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from burnsev.core.classes import MASK, REASONS, SERIES_MASK, Category, Scheme
from burnsev.core.indices import INDICES, LST, NBR, BaseIndex, label
from burnsev.errors import InputError

COG = "image/tiff; application=geotiff; profile=cloud-optimized"


@dataclass(frozen=True)
class Asset:
    """One file of a product, with the type of its pixels if it is a raster."""

    key: str
    title: str
    file: str
    media_type: str
    roles: tuple[str, ...]
    dtype: str | None = None  # Of a raster.
    nodata: float | None = None

    @property
    def is_picture(self) -> bool:
        """Whether it is a raster of colours, and not of values."""
        return "visual" in self.roles

    @classmethod
    def layer(
        cls, key: str, title: str, dtype: str = "float32", nodata: float | None = np.nan, role: str = "data"
    ) -> "Asset":
        """Describe a single-band COG that is named after its key."""
        return cls(key, title, f"{key}.tif", COG, (role,), dtype, nodata)


class _Assets(dict[str, Asset]):
    def __missing__(self, key: str) -> Asset:
        """Describe a layer that only its own product knows, such as a formula's, for a mosaic of it."""
        return Asset.layer(key, key)


_layer = Asset.layer
RECOVERY = ("r80p", "y2r", "rri")


def _index_layers(index: BaseIndex) -> list[Asset]:
    name = index.label
    ratio = "Relativized Burn Ratio" + ("" if index is NBR else f" of {name}")
    titles = f"Differenced {index.title}, less the offset", f"Relative d{name}", ratio
    return list(map(_layer, index.keys, (*titles, f"{name} before the fire", f"{name} after the fire")))


def _trajectory_layers(name: str) -> list[Asset]:
    return [
        _layer(f"s95_{name}", f"{label(name)}, departure from before the fire (S95)"),
        _layer(f"t_inf_{name}", f"{label(name)}, days until the trend turns back (t_INF)"),
    ]


ASSETS = _Assets(
    (asset.key, asset)
    for asset in (
        *(asset for index in INDICES.values() for asset in _index_layers(index)),
        _layer("severity", "Severity class", "uint8", 0),
        _layer("mask", "Why a pixel has or lacks a value", "uint8", None, "metadata"),
        _layer("count_pre", "Clear days before the fire", "uint16", None, "metadata"),
        _layer("count_post", "Clear days after the fire", "uint16", None, "metadata"),
        _layer("dnbr_se", "Standard error of dNBR", role="metadata"),
        _layer("dnbr_offset", "What was subtracted from each pixel's dNBR", role="metadata"),
        _layer("cbi", "Composite Burn Index, 0 to 3, estimated"),
        _layer("basal_area_loss", "Loss of the trees' basal area in per cent, estimated"),
        _layer("canopy_loss", "Loss of canopy cover in per cent, estimated"),
        _layer("dnbr_evi", "Raw dNBR plus EVI after the fire"),
        _layer("confidence", "Suitability of the pair of days, in per cent", "uint8", 0, "metadata"),
        _layer("iteration", "Which pair of days gave the value", "uint8", 0, "metadata"),
        Asset("pairs", "The pairs of days", "pairs.csv", "text/csv", ("metadata",)),
        _layer("dnbr_mt", "Multi-temporal difference from the control pixels"),
        *(asset for name in (*INDICES, LST) for asset in _trajectory_layers(name)),
        _layer("regained", "Share of the level before the fire, in the last year seen"),
        _layer("r80p", "R80P, the share of 80 % of the level before the fire"),
        _layer("y2r", "Y2R, the years until 80 % of the level before the fire"),
        _layer("rri", "RRI, the share of the fall that was regained"),
        *(
            _layer(f"{key}_reason", f"Why {key.upper()} has or lacks a value", "uint8", 0, "metadata")
            for key in RECOVERY
        ),
        Asset("mosev", "The layers of MOSEV", "mosev.tif", COG, ("data",)),
        _layer("burn_date", "Day of the year; 0 unburned, -1 unobserved, -2 unburnable", "int16", -1),
        _layer("burn_date_days", "Days within which the burn date is known", "uint16", 0, "metadata"),
        _layer("land_cover", "ESA CCI class of the land that burned", "uint8", 0),
        _layer("detection_lag", "Days from the nearest hotspot to the burn date", "uint8", None, "metadata"),
        Asset("hotspots", "The hotspots that were used", "hotspots.csv", "text/csv", ("metadata",)),
        Asset("netcdf", "The 23 layers of the grid", "grid.nc", "application/netcdf", ("data",)),
        _layer("fire", "The fire's number in the year's table", "uint32", 0, "metadata"),
        Asset(
            "fires", "Perimeters and statistics", "fires.parquet", "application/vnd.apache.parquet", ("data",)
        ),
        Asset("fires_csv", "Statistics of each fire", "fires.csv", "text/csv", ("data",)),
        Asset("years_csv", "Statistics of each year", "years.csv", "text/csv", ("data",)),
        Asset("visual", "Severity in colour", "visual.tif", COG, ("visual", "overview"), "uint8"),
        Asset("image_pre", "Before the fire, in false colour", "image_pre.tif", COG, ("visual",), "uint8", 0),
        Asset(
            "image_post", "After the fire, in false colour", "image_post.tif", COG, ("visual",), "uint8", 0
        ),
        Asset(
            "perimeter",
            "The outline that was used",
            "perimeter.geojson",
            "application/geo+json",
            ("metadata",),
        ),
        Asset("zarr", "All layers", "layers.zarr", "application/vnd.zarr; version=3", ("data",)),
        Asset("report", "Report", "report.html", "text/html", ("metadata",)),
        Asset("thumbnail", "Thumbnail", "thumbnail.png", "image/png", ("thumbnail",)),
    )
)

IMAGES = {
    "image_pre": ("nir_pre", "swir2_pre"),
    "image_post": ("nir_post", "swir2_post"),
}  # With their bands.
_OF_EVERY_PRODUCT = ("visual", *IMAGES, "perimeter", "zarr", "report", "thumbnail")


def assets_with(indices: Iterable[BaseIndex], added: Iterable[Asset]) -> Mapping[str, Asset]:
    """Extend the table by the layers of any formulas among `indices`, and by a user's own."""
    own = [
        asset
        for index in indices
        if index.name not in INDICES
        for asset in (*_index_layers(index), *_trajectory_layers(index.name))
    ]
    return _Assets(ASSETS | {asset.key: asset for asset in (*own, *added)})


def layers_among(keys: Iterable[str]) -> tuple[str, ...]:
    """Pick the keys of single-band rasters, which are variables of a result and arrays of its Zarr."""
    return tuple(key for key in keys if ASSETS[key].dtype and not ASSETS[key].is_picture)


def chosen_assets(keys: str | Iterable[str] | None) -> tuple[str, ...]:
    """Read a choice of assets. None stands for all, and gives an empty choice."""
    if keys is None:
        return ()
    given = keys.split(",") if isinstance(keys, str) else keys
    if not (wanted := {key.strip().lower() for key in given} - {""}):
        raise InputError("No asset is named", "Name some, such as dnbr,severity, or leave the choice out.")
    return tuple(sorted(wanted))


def assets_to_write(outputs: Sequence[str], chosen: Collection[str]) -> tuple[str, ...]:
    """List the `chosen` assets, or all, among a method's `outputs` and those that every product has."""
    common = (key for key in _OF_EVERY_PRODUCT if not ASSETS[key].is_picture or "severity" in outputs)
    return tuple(key for key in (*outputs, *common) if key in chosen or not chosen)


def check_assets(products: Sequence[Sequence[str]], chosen: Collection[str]) -> None:
    """Refuse a chosen asset that no product has, and a choice that leaves a product with none.

    Each of `products` is the list of one product's outputs.
    """
    offered = dict.fromkeys(key for outputs in products for key in assets_to_write(outputs, ()))
    if lacking := [key for key in chosen if key not in offered]:
        cause = "This method and index make no" if set(lacking) <= ASSETS.keys() else "Unknown asset"
        raise InputError(f"{cause} {', '.join(lacking)}", f"Choose from {', '.join(offered)}.")
    for outputs in products:
        if not assets_to_write(outputs, chosen):
            raise InputError(
                "The chosen assets leave a product with none", f"Add {outputs[0]}, or drop its index."
            )


def blank(key: str, shape: Sequence[int]) -> np.ndarray:
    """Make an array of a layer's type, filled with its no-data value or with 0."""
    return np.full(shape, ASSETS[key].nodata or 0, ASSETS[key].dtype)


def falls_with_burn(key: str) -> bool:
    """Say whether a worse burn usually gives the layer a lower value."""
    rising = [index for index in INDICES.values() if index.rises]
    if key.startswith("s95_"):
        return key[4:] not in (LST, *(index.name for index in rising))
    return any(key in index.keys[:3] for index in rising)


def legend(key: str, scheme: Scheme | None) -> tuple[Category, ...]:
    """Give a layer's classes, if it has any.

    The series methods have no `scheme`, and only their mask has classes.
    """
    if scheme is None:
        return (
            SERIES_MASK
            if key == "mask"
            else REASONS
            if key in (f"{name}_reason" for name in RECOVERY)
            else ()
        )
    return {"severity": scheme.categories, "mask": MASK}.get(key, ())


def palette(categories: Iterable[Category]) -> np.ndarray:
    """Make a (256, 4) table of RGBA by byte value. Values with no category are transparent."""
    colours = np.zeros((256, 4), np.uint8)
    for category in categories:
        colours[category.value] = (*category.rgb, 255)
    return colours


def units_of(key: str) -> str:
    """Give the units of a layer that has no classes, as the CF conventions write them."""
    if key.startswith("t_inf_") or key in ("detection_lag", "burn_date_days"):
        return "d"
    if key == "y2r":
        return "year"
    if key in ("basal_area_loss", "canopy_loss", "confidence"):
        return "percent"
    return ("K" if key.startswith("s95_") else "degC") if key.endswith(f"_{LST}") else "1"
