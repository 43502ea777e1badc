"""One simulated fire of June 2017, with each kind of file that the manual names."""

import json
import shutil
import zipfile
from datetime import date, timedelta

import geopandas
import numpy as np
import openpyxl
import shapely
from affine import Affine
from pyproj import Transformer

from burnsev.imagery.downloads import index_files, write_index
from support.daily import SCAR, TRANSFORM, Daily
from support.modis import SINUSOIDAL, composites, granule_name, write_granule
from support.planted import World, in_fire, lonlat, write_raster

START, END = date(2017, 6, 17), date(2017, 6, 18)
FINE = TRANSFORM @ Affine.translation(0, 170)  # At Pedrógão Grande.
COARSE = FINE @ Affine.scale(2)
CENTRE = np.round(Transformer.from_crs(SINUSOIDAL, 32629).transform(*(FINE @ (20, 16))), -2)
MODIS_DNBR = 0.8


def severity(x, y):
    """dNBR rises from 0.1 in the west to 0.9 in the east."""
    return np.where(in_fire(x, y), 0.5 + x / 1500, 0)


class Tour(World):
    def __init__(self, folder):
        super().__init__(folder, centre=CENTRE)
        self.daily = Daily(folder, transform=FINE).fire(START).write(step=3)
        self.downloads = (folder / "granules").rename(folder / "downloads")
        self._write_modis()
        for days in (*range(-355, 730, 45), -20, -5):
            self._look(days, "sentinel-2", more={"B04": 0.05})
        for days in (-56, -40, -24, -6, 6, 22, 38, 54):
            self._look(days, "landsat", more={"red": 0.05, "blue": 0.03})
        self._write_users_files()

    def _look(self, days, sensor, **options):
        def nbr(x, y):
            return 0.5 - severity(x, y) * (days > 0) * (1 - max(days, 0) / 5000)

        self.scene(START + timedelta(days), sensor, nbr=nbr, half=1200, **options)

    def _write_modis(self):
        scar = np.zeros((72, 72), bool)
        scar[SCAR] = True
        scar = scar[::2, ::2]
        periods = composites(date(2014, 6, 1), date(2019, 7, 1))
        for day in (*periods, *composites(date(2023, 6, 1), date(2023, 11, 1))):
            since = (day - (START if day.year < 2023 else date(2023, 8, 8))).days
            nbr = 0.5 - MODIS_DNBR * scar * (-7 < since < 400)
            values = {f"sur_refl_b0{n}": 500 + 0 * nbr for n in range(1, 8)}
            values |= {"sur_refl_b02": 2000 * (1 + nbr), "sur_refl_b07": 2000 * (1 - nbr)}
            values |= {"sur_refl_state_500m": 8 + 0 * nbr}
            layers = {name: np.rint(layer).astype("int16") for name, layer in values.items()}
            write_granule(self.downloads / granule_name("MOD09A1", day), layers, COARSE, 36)
        for month in range(6, 11):
            for tile, south in (("h17v04", 0), ("h17v05", 200)):
                days = (168 * scar * (month == 6 and not south)).astype("int16")
                name = granule_name("MCD64A1", date(2017, month, 1)).replace("h17v04", tile)
                write_granule(
                    self.downloads / name, {"Burn Date": days}, COARSE @ Affine.translation(0, south), 36
                )

    def catalog(self, items=None):
        """Of MODIS too."""
        write_index(index_files(str(self.downloads)), self.daily.catalog)
        indexed = json.loads(self.daily.catalog.read_text())["features"]
        self.daily.catalog.unlink()
        return super().catalog([*self.items, *indexed])

    def _write_users_files(self):
        folder, about = self.folder, {"id": ["FIRE"], "start": [str(START)], "end": [str(END)]}
        fires = geopandas.GeoDataFrame(about, geometry=[self.box()], crs=4326)
        for name in ("perimeters.gpkg", "archive.gpkg", "fires.gpkg", "fire.gpkg", "fire.shp"):
            fires.to_file(folder / name)
        fires[["geometry"]].to_file(folder / "doc.kml", driver="KML")
        with zipfile.ZipFile(folder / "fire.kmz", "w") as packed:
            packed.write(folder / "doc.kml", "doc.kml")

        shutil.copy(self.daily.hotspots, folder / "firms.csv")
        spots = [self.place(x, y) for x in (-400, 0, 400) for y in (-400, 0, 400)]
        lines = (f"{lat:.5f},{lon:.5f},{START},330\n" for lon, lat in spots)
        (folder / "firms-hotspots.csv").write_text(
            "latitude,longitude,acq_date,bright_ti4\n" + "".join(lines)
        )
        write_raster(folder / "corine.tif", self.daily.codes, SINUSOIDAL, FINE, 0)

        transform = Affine(30, 0, CENTRE[0] - 1200, 0, -30, CENTRE[1] + 1200)
        dnbr = severity(*self.ground(self.crs, transform, (80, 80)))
        for name, nbr in (("before", 0.5 + 0 * dnbr), ("after", 0.5 - dnbr)):
            bands = np.full((6, 80, 80), 500.0)
            bands[3], bands[5] = 1000 * (1 + nbr), 1000 * (1 - nbr)
            write_raster(folder / f"{name}.tif", np.rint(bands).astype("uint16"), self.crs, transform)
        x, y = self.ground(self.crs, transform, (80, 80))
        write_raster(
            folder / "dem.tif", (900 + 0.5 * abs(x) + 0.1 * y).astype("float32"), self.crs, transform
        )
        road = shapely.LineString([self.place(-900, -700), self.place(900, -700)])
        geopandas.GeoDataFrame({"name": ["N2"]}, geometry=[road], crs=4326).to_file(folder / "roads.gpkg")
        write_raster(folder / "landsat-dnbr.tif", dnbr.astype("float32"), self.crs, transform)
        coarse = 1000 * dnbr.reshape(8, 10, 8, 10).mean(axis=(1, 3))
        write_raster(folder / "mosev.tif", coarse.astype("int16"), self.crs, transform @ Affine.scale(10))

        rows = [
            (n, "2017-07-10", *self.place(x, 0), round(float(1.25 * np.log((0.5 + x / 1500) * 9 + 0.6)), 2))
            for n, x in enumerate(range(-550, 600, 100))
        ]
        for name, score in (("forms", "A1_LitterLF"), ("plots", "GeoCBI")):
            book = openpyxl.Workbook()
            for row in (("Plot", "Survey_date", "Longitude", "Latitude", score), *rows):
                book.active.append(row)
            book.save(folder / f"{name}.xlsx")

    def place(self, x, y):
        return lonlat(shapely.Point(CENTRE + np.array([x, y])), self.crs).coords[0]
