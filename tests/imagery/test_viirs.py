"""VIIRS in MODIS's place, from planted HDF5 granules. The QA values are from NASA's tables."""

import json
from datetime import date, timedelta

import numpy as np
import pytest
import rasterio
import shapely
from affine import Affine
from support.modis import CORNER, SINUSOIDAL, composites, granule_name, write_granule, write_viirs
from support.planted import Product, lonlat

pytestmark = pytest.mark.slow

SIZE, KILOMETRE = 24, CORNER @ Affine.scale(2)
BURN, FIRE_DAY = np.s_[9:15, 9:15], date(2025, 8, 10)
LAND, DESERT, CLOUD, DEEP_WATER = 0b001_000, 0, 0b001_001, 0b101_000


class Granules:
    """A burn of 6 by 6 kilometre pixels whose NBR falls from 0.5 to -0.1."""

    def __init__(self, folder, cli):
        self.folder, self.cli, self.out = folder / "downloads", cli, folder / "out"
        self.folder.mkdir()

    def bands(self, day, is_cloudy=False):
        nbr = np.full((SIZE, SIZE), 0.5)
        nbr[BURN] -= 0.6 * (day > FIRE_DAY)
        nbr[9:15, 13:15] *= not is_cloudy
        return [np.rint(2000 * (1 + sign * nbr)).astype("int16") for sign in (1, -1)]

    def composite(self, day, satellite="VJ1", is_cloudy=False, **storage):
        state = np.full((SIZE, SIZE), LAND, "uint16")
        state[:, :11], state[9, 9] = DESERT, DEEP_WATER
        state[9:15, 13:15] = CLOUD if is_cloudy else LAND
        nir, swir = self.bands(day, is_cloudy)
        # M10 is the other shortwave band.
        layers = {"M7": nir, "M11": swir, "M10": nir, "M5": swir // 2, "State": state}
        self.write(f"{satellite}09A1", day, {f"SurfReflect_{k}": v for k, v in layers.items()}, **storage)

    def daily(self, day, is_cloudy):
        first, second = np.full((2, SIZE, SIZE), 3, "uint8")
        first[9:15, 13:15] |= 0b1100 * is_cloudy
        second[:] = 0b001
        second[9, 9] = 0b010
        layers = dict(
            zip(("M7", "M11", "QF1", "QF2"), (*self.bands(day, is_cloudy), first, second), strict=True)
        )
        self.write("VNP09GA", day, {f"SurfReflect_{key}_1": values for key, values in layers.items()})

    def modis(self, day):
        nir, swir = (values.repeat(2, 0).repeat(2, 1) for values in self.bands(day))
        layers = {
            "sur_refl_b02": nir,
            "sur_refl_b07": swir,
            "sur_refl_state_500m": np.full(nir.shape, LAND, "u2"),
        }
        write_granule(self.folder / granule_name("MOD09A1", day), layers, CORNER, 2 * SIZE)

    def burn_dates(self, name="VNP64A1"):
        days = np.zeros((2 * SIZE,) * 2, "int16")
        days[18:30, 18:30] = FIRE_DAY.timetuple().tm_yday
        layers = {"Burn Date": days, "Burn Date Uncertainty": np.ones(days.shape, "uint8")}
        if name == "MCD64A1":
            write_granule(self.folder / granule_name(name, date(2025, 8, 1)), layers, CORNER, 2 * SIZE)
        else:
            write_viirs(
                self.folder / f"{name}.A2025213.h17v04.002.2025300000000.h5", layers, CORNER, 2 * SIZE
            )

    def write(self, name, day, layers, **storage):
        path = self.folder / f"{name}.A{day:%Y%j}.h17v04.002.2025333224010.h5"
        write_viirs(path, layers, KILOMETRE, SIZE, **storage)

    def catalog(self):
        run = self.cli("index", self.folder, "--out", self.folder / "scenes.json")
        assert run.status == 0, run.err
        return self.folder / "scenes.json"

    def fires(self):
        shape = lonlat(shapely.box(*KILOMETRE @ (9, 15), *KILOMETRE @ (15, 9)).segmentize(500), SINUSOIDAL)
        about = {"id": "planted", "start": str(FIRE_DAY), "end": str(FIRE_DAY)}
        feature = {"type": "Feature", "geometry": shape.__geo_interface__, "properties": about}
        (path := self.folder.with_name("fire.geojson")).write_text(json.dumps(feature))
        return path

    def map(self, *options, catalog=None):
        return self.cli(
            "map", self.fires(), "--catalog", catalog or self.catalog(), "--out", self.out, *options
        )

    def mapped(self, *options, **catalog):
        run = self.map(*options, **catalog)
        assert run.status == 0, run.err
        return Product(self.out)


@pytest.fixture
def granules(tmp_path, cli):
    return Granules(tmp_path, cli)


def at(product, key, row, column):
    with product.open(key) as file:
        return next(file.sample([KILOMETRE @ (column + 0.5, row + 0.5)]))[0]


SEASON = composites(date(2025, 6, 10), date(2025, 10, 1))


@pytest.mark.parametrize(
    ("satellite", "storage"),
    [("VNP", {}), ("VJ1", {"shuffle": True}), ("VJ2", {"chunks": None, "compression": None})],
)
def test_each_satellite_is_mapped_from_nasas_catalog(granules, web, provider, satellite, storage):
    for day in SEASON:
        granules.composite(day, satellite, is_cloudy=day == SEASON[-3], **storage)
    items = json.loads(granules.catalog().read_text())["features"]
    for item in items:  # As NASA lists them.
        href = f"{web.url}/downloads/{item['id']}.h5"
        item |= {"collection": f"{satellite}09A1_002", "assets": {"2025333224010": {"href": href}}}
    provider("nasa-lpcloud").items = items
    product = granules.mapped("--sensor", "viirs", catalog="nasa")
    assert (product["sensor"], product["credit"]) == ("viirs", "VIIRS data courtesy of NASA")
    assert [at(product, "dnbr", 12, column) for column in (9, 12, 14)] == pytest.approx([0.6] * 3, abs=1e-3)
    assert at(product, "count_post", 12, 12) - at(product, "count_post", 12, 14) == 1
    assert product["water_ha"] == pytest.approx(85.9, rel=0.01)
    assert granules.cli("reproduce", product.path).status == 0


def test_the_default_catalog_for_viirs_is_nasas(granules, provider, monkeypatch):
    nasa = provider("nasa-lpcloud")
    monkeypatch.delenv("BURNSEV_CATALOG")
    granules.cli("map", granules.fires(), "--sensor", "viirs", "--out", granules.out)
    assert nasa.searches[0]["collections"] == ["VNP09A1_002", "VJ109A1_002", "VJ209A1_002"]


def test_daily_clouds_come_from_the_first_flags(granules):
    for days in (-5, -3, 3, 5, 7):
        granules.daily(FIRE_DAY + timedelta(days), is_cloudy=days == 5)
    product = granules.mapped()
    assert [at(product, "count_post", 12, column) for column in (12, 14)] == [3, 2]
    assert product["mean_dnbr"] == pytest.approx(0.6, abs=1e-3) and product["water_ha"] > 0


def test_a_month_of_mosev_passes_to_viirs_when_modis_has_ended(granules):
    granules.burn_dates()
    for day in SEASON:
        granules.composite(day, "VJ1", is_cloudy=True)
        granules.composite(day, "VNP")  # It fills the other's gaps.
        if day < date(2025, 7, 1):
            granules.modis(day)
    command = "mosev", "--tile", "h17v04", "--month", "2025-08", "--out", granules.out, "--catalog"
    run = granules.cli(*command, granules.catalog())
    assert run.status == 0, run.err
    product = Product(granules.out)
    assert (product["sensor"], product["burned_pixels"]) == ("viirs", 144) and "VIIRS's" in product.warnings
    assert (product.read("mosev")[18:30, 18:30] == 600).sum() == 140  # But for the lake.
    assert not [scene for scene in product["scenes"] if scene["id"].startswith("MOD")]
    assert granules.cli("reproduce", product.path).status == 0

    for day in SEASON[3:]:
        granules.modis(day)
    assert (
        granules.cli(*command, granules.catalog()).status == 0 and Product(granules.out)["sensor"] == "modis"
    )
    assert granules.cli(*command, granules.catalog(), "--sensor", "viirs").status == 0
    assert Product(granules.out)["sensor"] == "viirs"


def test_burn_dates_are_viirss_only_where_modis_has_none(granules, cli, fires):
    granules.burn_dates("VJ164A1")
    (fire,) = fires(granules.folder)
    assert fire["start"] == str(FIRE_DAY) and "are VIIRS's" in cli("fires", granules.folder).err
    granules.burn_dates("MCD64A1")
    assert fires(granules.folder) == [fire] and "VIIRS" not in cli("fires", granules.folder).err


def test_a_series_takes_viirs_where_modis_ends_within_it(granules, today):
    today(date(2027, 12, 1))
    for day in composites(date(2023, 8, 1), date(2026, 8, 30)):
        granules.composite(day)
        if day < date(2025, 11, 1):
            granules.modis(day)
    product = granules.mapped("--method", "multitemporal")
    assert product["sensor"] == "viirs" and at(product, "dnbr_mt", 12, 12) == pytest.approx(0.6, abs=0.02)

    trajectory = "--method", "trajectory", "--sensor", "viirs", "--set", "reference_years=2"
    run = granules.map(*trajectory)
    assert run.status == 2 and "--index" in run.err
    assert granules.map(*trajectory, "--index", "nbr", "--set", "post_days=365").status == 0
    (path,) = granules.out.glob("trajectory-viirs/*/*/s95_nbr.tif")
    with rasterio.open(path) as file:
        assert next(file.sample([KILOMETRE @ (12.5, 12.5)]))[0] < -0.3


def test_a_damaged_granule_costs_only_itself(granules):
    for day in SEASON:
        granules.composite(day)
    catalog, path = granules.catalog(), sorted(granules.folder.glob("*.h5"))[-3]
    path.write_bytes(path.read_bytes()[:3000])
    assert list(granules.mapped(catalog=catalog)["unreadable"]) == [path.stem]
