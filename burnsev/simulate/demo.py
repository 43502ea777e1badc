"""The demo's summer: three fires in one landscape."""

import json
from dataclasses import dataclass, replace
from datetime import date, timedelta
from pathlib import Path

import numpy as np
import rasterio
from affine import Affine
from shapely.geometry.base import BaseGeometry

from burnsev.core import geo
from burnsev.core.grid import Grid
from burnsev.simulate.landscape import Landscape
from burnsev.simulate.layouts import write_band
from burnsev.simulate.scenes import write_catalog

GRID = Grid("EPSG:32629", Affine(20, 0, 560_000, 0, -20, 4_440_000), 800, 1000)
FIRST_DAY = date(2024, 5, 20)
_REVISIT_DAYS, _SCENES = 5, 34


@dataclass(frozen=True)
class Demo:
    """The demo's input files, and the landscape that holds their truth."""

    fires: Path
    catalog: Path
    land: Landscape

    def mean_error(self, item: Path, outline: BaseGeometry) -> float:
        """Give the mean absolute difference between a product's dNBR and the planted one, inside the fire."""
        with rasterio.open(
            item.parent / json.loads(item.read_text("utf-8"))["assets"]["dnbr"]["href"]
        ) as file:
            dnbr, grid = file.read(1), Grid(GRID.crs, file.transform, *file.shape)
        rows, columns = np.nonzero(grid.mask(geo.project(outline, grid.crs)))
        top, left = grid.offset_in(GRID) or (0, 0)
        return float(np.nanmean(np.abs(dnbr[rows, columns] - self.land.severity[rows + top, columns + left])))


def write_demo(folder: Path) -> Demo:
    """Write the demo's fires, their true dNBR and a catalog of Sentinel-2 scenes into a folder."""
    land = Landscape.generate(GRID, FIRST_DAY, seed=7)
    ridge = land.burn("Long Ridge", (400, 400), 95_000, date(2024, 7, 22), days=6, wind=0.45)
    hollow = land.burn("Oak Hollow", (620, 800), 16_000, date(2024, 8, 3), days=18, wind=1.9)
    spur = land.burn("North Spur", (140, 800), 4_000, date(2024, 8, 15), days=1, wind=-0.4)
    # As in many real records, one end date is missing.
    features = [fire.__geo_interface__ for fire in (ridge, replace(hollow, end=None), spur)]

    folder.mkdir(parents=True, exist_ok=True)
    (folder / "fires.geojson").write_text(json.dumps({"type": "FeatureCollection", "features": features}))
    write_band(folder / "true_dnbr.tif", land.severity, GRID, nodata=None)
    clouds = land.random.beta(0.7, 2.2, _SCENES)
    observations = [
        (FIRST_DAY + timedelta(n * _REVISIT_DAYS), float(share)) for n, share in enumerate(clouds)
    ]
    return Demo(folder / "fires.geojson", write_catalog(land, observations, folder), land)
