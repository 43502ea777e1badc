"""A method, a sensor and an export format for burnsev. pyproject.toml gives them their names."""

from pathlib import Path

import numpy as np
import xarray as xr

from burnsev.plugins import ExportFormat, Method, Sensor


def lowest(before: xr.DataArray, after: xr.DataArray, least_days: int) -> tuple[xr.DataArray, xr.DataArray]:
    """Take each pixel's last NBR before the fire, and its lowest after, which regrowth has not yet raised."""
    pre, post = (
        (side.sel(band="nir") - side.sel(band="swir2")) / (side.sel(band="nir") + side.sel(band="swir2"))
        for side in (before, after)
    )
    last = pre.isel(time=pre.time.where(pre.notnull(), pre.time[0]).argmax("time"))
    return last, post.fillna(np.inf).min("time").where(post.count("time") >= least_days)


def write_points(product: xr.Dataset, folder: Path, least_dnbr: float) -> None:
    """List the centres of the badly burned pixels."""
    pixels = product[["dnbr", "severity"]].to_dataframe()
    pixels.loc[(pixels.severity > 0) & (pixels.dnbr >= least_dnbr), "dnbr"].to_csv(folder / "points.csv")


LOWEST = Method(
    composite=lowest,
    description="the last NBR before the fire, less the lowest after it",
    settings={"least_days": 1},
)

# A made-up camera, whose flags are 0 for clear, 1 for cloud, 2 for shadow and 3 for water.
AIRBORNE = Sensor(
    title="Airborne camera",
    pattern="airborne",
    assets={"nir": "channel_4", "swir2": "channel_6", "qa": "flags"},
    pixel_m=10,
    scale=0.0002,
    qa=lambda flags: (flags == 1, flags == 2, flags == 3),
)

POINTS = ExportFormat(write=write_points, settings={"least_dnbr": 0.66})
