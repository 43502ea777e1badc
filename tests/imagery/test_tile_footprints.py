"""Fires where NASA's four corners do not describe a MODIS tile."""

import re
from datetime import date

import numpy as np
import pytest
import shapely
from affine import Affine
from pyproj import Geod, Transformer
from support.modis import PIXEL, SINUSOIDAL, composites
from support.needs import data
from support.planted import START, Product, write_raster

TO_GRID = Transformer.from_crs(4326, SINUSOIDAL, always_xy=True)


def corners(tile):
    text = data(f"modis/tile-footprints/*{tile}*").read_text()
    return shapely.Polygon(np.array(re.findall(r"<Point(?:Long|Lat)itude>(.*?)<", text), float).reshape(4, 2))


def granules(folder, url, fire):
    """Both tiles, with NASA's footprints. Their files hold only the ground near the fire."""
    scar = shapely.transform(fire.segmentize(0.01), TO_GRID.transform, interleaved=False)
    column, row = round(scar.centroid.x / PIXEL), round(scar.centroid.y / PIXEL)
    edge = -9 * 2400
    for tile, left, right in (("h08v05", min(column, edge) - 80, edge), ("h09v05", edge, edge + 80)):
        transform = Affine(PIXEL, 0, left * PIXEL, 0, -PIXEL, (row + 40) * PIXEL)
        x, y = transform @ np.meshgrid(np.arange(right - left) + 0.5, np.arange(80) + 0.5)
        for day in composites(date(2023, 7, 1), date(2023, 9, 1)):
            burned = shapely.contains_xy(scar.buffer(300), x, y) * (day > START)
            name = f"MOD09A1.A{day:%Y%j}.{tile}.061.2024001000000"
            layers = {"b02": 3000 - 1600 * burned, "b07": 1000 + 1600 * burned, "state_500m": 8 + 0 * burned}
            for key, values in layers.items():
                write_raster(folder / name / f"{key}.tif", values.astype("int16"), SINUSOIDAL, transform)
            yield {
                "type": "Feature",
                "id": name,
                "collection": "modis-09A1-061",
                "geometry": corners(tile).__geo_interface__,
                "properties": {"datetime": f"{day}T00:00:00Z"},
                "assets": {f"sur_refl_{key}": {"href": f"{url}/{name}/{key}.tif"} for key in layers},
            }


@pytest.mark.slow
@pytest.mark.parametrize("west", [-109.0, -108.66], ids=["in the strip", "across the edge"])
@pytest.mark.parametrize("is_api", [True, False], ids=["API", "file"])
def test_it_is_mapped_whole(world, web, office, west, is_api):
    fire = shapely.box(west, 33.95, west + 0.15, 34.1)
    assert not corners("h08v05").intersects(fire)
    items = list(granules(world.folder, web.url, fire))
    catalog = web.stac_api(items) if is_api else world.catalog(items)
    run = office.map("--sensor", "modis", fires=office.file((fire, {"id": "a"})), catalog=catalog)
    assert run.status == 0, run.err
    product, hectares = Product(world.out), abs(Geod(ellps="WGS84").geometry_area_perimeter(fire)[0]) / 1e4
    assert product["coverage"] == 1 and product["area_ha"]["high"] == pytest.approx(hectares, rel=0.02)
    assert "h08v05" in {scene["id"].split(".")[2] for scene in product["scenes"]}
