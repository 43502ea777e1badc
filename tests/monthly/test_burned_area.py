"""`burnsev burned-area`, from granules to the pixel and grid products."""

import json
import subprocess
from datetime import date
from functools import partial

import numpy as np
import pytest
import rasterio
import xarray as xr
from affine import Affine
from rio_cogeo.cogeo import cog_validate
from support import servers
from support.daily import CLOUDY, PIXEL_M2, SCAR, TRANSFORM, Daily
from support.modis import CORNER, PIXEL, SINUSOIDAL, composites, granule_name, write_granule
from support.planted import write_raster
from support.stac import validate

from burnsev.imagery.search import providers
from burnsev.jobs.cluster import open_engine
from burnsev.monthly.burned_area.compositing import Detections, composite_months
from burnsev.monthly.burned_area.detection import detect
from burnsev.monthly.burned_area.kernels.monthly import per_pixel
from burnsev.monthly.burned_area.settings import BurnedAreaSettings
from burnsev.service import monthly
from burnsev.service.config import ServiceConfig
from burnsev.simulate.daily import Season

JUNE_17 = date(2017, 6, 17)
LAYERS = "burn_date", "confidence", "land_cover", "detection_lag"


class Result:
    def __init__(self, out, name="BA.A2017152.h17v04", collection="burned-area-modis"):
        self.path = out / collection / name / f"{name}.json"
        self.item = json.loads(self.path.read_text())
        self.facts = {key.removeprefix("burnsev:"): value for key, value in self.item["properties"].items()}

    def file(self, key):
        return self.path.parent / self.item["assets"][key]["href"]

    def __getitem__(self, key):
        with rasterio.open(self.file(key)) as file:
            return file.read(1)


def half_month(out, first):
    with xr.open_dataset(Result(out, f"BA.{first}.grid", "burned-area-grid").file("netcdf")) as grid:
        return grid.load()


def cube_of(out):
    return xr.open_zarr(Result(out, "cube", "burned-area-grid").file("zarr"))


@pytest.fixture
def daily(tmp_path):
    return Daily(tmp_path)


@pytest.fixture
def out(tmp_path):
    return tmp_path / "out"


def planted(size=72):
    scar = np.zeros((size, size), bool)
    scar[SCAR] = True
    return scar


def test_a_fire_is_found_dated_published_and_reproduced(daily, out, cli, fires):
    run = cli(*daily.fire(JUNE_17).write().arguments(out))
    assert run.status == 0 and "1 made" in run.out, run.err
    result = Result(out)
    dates = result["burn_date"]
    assert ((dates > 0) == planted()).all() and set(dates[SCAR].flat) <= {170, 172, 174, 176}
    assert ((dates == -2) == (daily.codes == 210)).all() and not (dates == -1).any()
    assert (result["land_cover"] == daily.codes // 10 * 10 * planted()).all()
    assert (result["detection_lag"][SCAR] == dates[SCAR] - 168).all()
    confidence = result["confidence"]
    assert confidence[SCAR].min() > 60 and confidence[dates == -2].max() == 0 and confidence[60, 50] == 1
    assert result.facts["land_cover_ha"] == pytest.approx(
        {"70": 48 * PIXEL_M2 / 1e4, "120": 144 * PIXEL_M2 / 1e4}, 1e-5
    )
    assert all(cog_validate(result.file(key), quiet=True)[0] for key in LAYERS) and len(validate(out)) == 4

    assert "1 up to date" in cli(*daily.arguments(out)).out
    assert cli("reproduce", result.path).status == 0
    # As a source of fires it begins on the hotspots' day, and not on the later one that saw the scar.
    (fire,) = fires(out)
    assert fire["start"] == "2017-06-17" and fire["area_ha"] == pytest.approx(192 * PIXEL_M2 / 1e4, 0.01)
    assert cli("mosaic", out, "--year", 2017).status == 2


@pytest.mark.slow
def test_simulated_months_that_did_not_set_the_thresholds():
    """With -s, it prints the figures of docs/methods/burned-area.md."""

    def read(season, day, _):
        nir, red, state = season.observation(day)
        return nir, red, per_pixel(state, nir.shape)

    def score(month, seed, settings, harsh=False):
        season = Season.generate(month, 400, seed, harsh)
        rows, columns, days = season.hotspots.T
        hotspots = Detections(rows, columns, days + season.first_day.toordinal())
        months = composite_months(month, (400, 400), hotspots, season.days, partial(read, season), settings)
        layers = detect(months, season.land_cover, settings).layers
        dates, truth = layers["burn_date"], season.burned
        kinds = (dates > 0) & truth, (dates > 0) & ~truth, (dates == 0) & truth, (dates == 0) & ~truth
        return [[kind.sum(), layers["confidence"][kind].sum(dtype=int)] for kind in kinds]

    def scored(name, *how):
        sums = np.array([score(date(2018, n + 1, 1), 200 + n, *how) for n in range(12)])
        both, false, missed, _ = np.column_stack([sums[..., 0].T, sums[..., 0].sum(axis=0)])
        dice, wrong, lost = (
            2 * both / (2 * both + false + missed),
            false / (both + false),
            missed / (both + missed),
        )
        confidence = sums[..., 1].sum(axis=0) / sums[..., 0].sum(axis=0)
        print(name, np.round([dice, wrong, lost], 2), confidence.round(), sep="\n")
        return dice[-1], wrong[-1], lost[-1], confidence

    dice, commission, omission, (right, false, missed, unburned) = scored("defaults", BurnedAreaSettings())
    assert dice >= 0.8 and commission <= 0.2 and omission <= 0.2
    assert right > false and missed > unburned
    assert scored("paper's steps", BurnedAreaSettings(shadow_ratio=0, timing_looks=0))[0] < dice
    assert scored("harsh", BurnedAreaSettings(), True)[0] < dice


@pytest.mark.slow
def test_the_grid_sums_the_pixels_and_blocks_change_nothing(tmp_path, out, cli):
    season, daily = Season.generate(date(2017, 6, 1), 200, 120), Daily(tmp_path, 200)
    daily.codes = season.land_cover
    daily.detections = [(row, column, season.days[day]) for row, column, day in season.hotspots]
    daily.write(season.days[0], season.days[-1], season.observation, 1)
    assert cli(*daily.arguments(out)).status == 0
    assert cli(*daily.arguments(tmp_path / "blocks"), "--set", "block_size=77").status == 0
    result, other = Result(out), Result(tmp_path / "blocks")
    assert all((result[key] == other[key]).all() for key in LAYERS)

    dates = result["burn_date"]
    longitude, latitude = daily.lonlat(*np.indices(dates.shape))
    edges = np.arange(-90, 90.1, 0.25), np.arange(-180, 180.1, 0.25)

    def count(where):
        return np.histogram2d(latitude[where], longitude[where], edges)[0][::-1]

    cube = cube_of(out)
    for number, (first, burned) in enumerate(
        (("20170601", (dates > 0) & (dates < 167)), ("20170616", dates >= 167))
    ):
        grid = half_month(out, first).isel(time=0)
        area, classes = grid.burned_area.fillna(0).values, grid.burned_area_in_vegetation_class
        assert burned.sum() > 50 and area == pytest.approx(count(burned) * PIXEL_M2, 1e-6)
        assert np.allclose(classes.sum("vegetation_class"), area, 1e-6) and len(classes) == 18
        forest = classes.sel(vegetation_class=70).sum()
        assert forest == pytest.approx((burned & (daily.codes == 70)).sum() * PIXEL_M2, 1e-6)
        reached = count(dates > -9) > 0
        assert (grid.burned_area.notnull() == reached).all()
        observed = count(dates >= 0)[reached] / count(dates != -2)[reached]
        assert grid.fraction_of_observed_area.values[reached] == pytest.approx(observed)
        cell_m2 = 27_798.76**2 * np.cos(np.radians(grid.lat.values))[:, None]
        burnable = np.minimum(count(dates != -2) * PIXEL_M2 / cell_m2, 1)
        assert grid.fraction_of_burnable_area.values[reached] == pytest.approx(burnable[reached], 1e-4)
        assert ((grid.standard_error > 0) == (area > 0)).all() and (
            (grid.number_of_patches > 0) == (area > 0)
        ).all()
        assert all(
            cube[name][number].equals(grid[name])
            for name in grid
            if "lat" in grid[name].dims and "lon" in grid[name].dims
        )
    assert cube.time.dt.day.values.tolist() == [7, 22]

    path = Result(out, "BA.20170601.grid", "burned-area-grid").file("netcdf")
    command = [servers.BIN / "compliance-checker", "--test", "cf:1.8", "--criteria", "strict", path]
    checked = subprocess.run(command, capture_output=True, text=True)
    assert checked.returncode == 0 and "All tests passed" in checked.stdout, checked.stdout


@pytest.mark.slow
def test_a_fire_across_tiles_and_months_is_one_patch_and_counts_once(tmp_path, out, cli):
    """The tiles meet on 40° N. The southern half burns in July, which is made first."""
    north = Daily(
        tmp_path / "n", transform=Affine(PIXEL / 2, 0, CORNER.c, 0, -PIXEL / 2, (9600 + 36) * PIXEL)
    )
    south = Daily(tmp_path / "s", transform=north.transform @ Affine.translation(0, 72), tile="h17v05")
    north.fire(date(2017, 6, 30), np.s_[60:72, 20:32])
    south.fire(date(2017, 6, 30), np.s_[0:8, 20:32]).fire(date(2017, 7, 3), np.s_[8:20, 20:32])
    complete = "--set", "hotspots_complete=true"
    for month in ("2017-07", "2017-06"):
        for tile in (north, south):
            tile.catalog.exists() or tile.write(last=date(2017, 9, 10))
            assert cli(*tile.arguments(out, month), *complete).status == 0
    before = Result(out, "cube", "burned-area-grid").file("zarr")
    stamps = {chunk: chunk.stat().st_mtime_ns for chunk in before.glob("burned_area/c.*")}
    assert cli(*north.arguments(out, "2017-08"), *complete).status == 0

    (patch,) = json.loads(cli("patches", out, "--geojson").out)["features"]
    assert patch["properties"]["pixels"] == 32 * 12
    cube = cube_of(out)
    pixels = (cube.burned_area.sum(["lat", "lon"]) / PIXEL_M2).round().values.tolist()
    assert pixels == [0, 20 * 12, 12 * 12, 0, 0, 0]
    # August was appended, and nothing else written.
    assert stamps and all(chunk.stat().st_mtime_ns == stamp for chunk, stamp in stamps.items())


def test_a_fire_on_new_years_eve_is_dated_in_january(daily, out, cli, fires):
    daily.fire(date(2016, 12, 31)).write(date(2016, 11, 24), date(2017, 1, 10))
    assert cli(*daily.arguments(out, "2016-12")).status == 0
    result = Result(out, "BA.A2016336.h17v04")
    assert result["burn_date"][SCAR].min() >= 1 and result["burn_date"].max() <= 10
    assert half_month(out, "20161216").burned_area.sum() == pytest.approx(192 * PIXEL_M2)
    (fire,) = fires(result.file("burn_date"))
    assert fire["start"].startswith("2017-01-0")


@pytest.mark.parametrize("detections", [[], [(5, 5, date(2017, 4, 2)), (60, 60, date(2017, 9, 1))]])
def test_a_month_with_no_hotspots_is_unburned(daily, out, cli, detections):
    daily.fire(JUNE_17).detections = detections
    assert cli(*daily.write(step=5).arguments(out)).status == 0
    assert (
        set(Result(out)["burn_date"].flat) == {0, -2} and half_month(out, "20170616").burned_area.max() == 0
    )


@pytest.mark.parametrize(
    ("lines", "cause"),
    [
        (["40.3,-8.1,2018-06-17"], "does not cover 2017-06"),
        (["-33.1,150.2,2017-06-17", "-30.0,140.2,2017-06-19"], "does not cover the tile h17v04"),
        ([f"{37 + n},-8.1,2017-06-0{n + 1}" for n in range(7)], "its hotspots are of 2017-06-01/2017-06-07"),
    ],
)
def test_hotspots_of_another_time_or_place_are_an_error(daily, out, cli, lines, cause):
    daily.write(step=10).hotspots.write_text("\n".join(["latitude,longitude,acq_date", *lines]))
    run = cli(*daily.arguments(out))
    assert run.status == 2 and cause in run.err and "hotspots.csv" in run.err and not out.exists()
    assert cli(*daily.arguments(out), "--set", "hotspots_complete=true", "--dry-run").status == 0


def test_cloud_and_missing_days_give_unobserved(daily, out, cli):
    def look(day):
        nir, red, state = daily.look(day)
        state[12:14, :4] = CLOUDY if day.month >= 6 else state[0, 0]
        state[15:17, :4] = CLOUDY if day.month == 5 else state[0, 0]
        state[:8, :5] = CLOUDY if day > date(2017, 6, 24) else state[0, 0]  # Over half of the fire.
        return nir, red, state

    assert cli(*daily.fire(date(2017, 6, 25)).write(look=look).arguments(out)).status == 0
    result = Result(out)
    dates = result["burn_date"]
    for part in (np.s_[48:56, :16], np.s_[60:68, :16], np.s_[:32, :20]):
        assert (dates[part] == -1).all(), dates[part]
    assert (dates[10:22, 20:28] > 0).all() and not result["confidence"][dates == -1].any()

    for granule in daily.folder.glob("granules/MOD09GQ.A20171[6-9]*"):
        granule.unlink()
    assert "The stored product is kept" in cli(*daily.index().arguments(out)).err
    run = cli(*daily.index().arguments(out), "--force")
    assert "lacks the days" in run.err and set(Result(out)["burn_date"].flat) == {-1, -2}


def test_a_damaged_day_is_left_out_and_tried_again(daily, out, cli):
    damaged = daily.fire(JUNE_17).write().granule("MOD09GQ", date(2017, 6, 19))
    damaged.write_bytes(damaged.read_bytes()[:3000])
    for _ in range(2):
        run = cli(*daily.arguments(out))
        assert "1 made" in run.out and damaged.stem in run.err
    assert ((Result(out)["burn_date"] > 0) == planted()).all()


def test_a_missing_previous_month_is_named_and_costs_no_other(daily, out, cli):
    daily.fire(JUNE_17).write(date(2017, 6, 1), date(2017, 8, 1), step=5)
    run = cli(*daily.arguments(out, "2017-06/2017-07"), "--set", "hotspots_complete=true")
    assert run.status == 1 and "for 2017-05, the month before" in run.err
    assert Result(out, "BA.A2017182.h17v04").facts["burned_pixels"] == 0


def test_a_month_waits_and_is_provisional_until_its_extra_days_come(daily, out, cli, today):
    daily.fire(JUNE_17).write(last=date(2017, 7, 2))
    today(date(2017, 6, 29))
    assert "has not ended" in cli(*daily.arguments(out)).err
    today(date(2017, 7, 4))
    assert "provisional" in cli(*daily.arguments(out)).out
    today(date(2017, 9, 1))
    assert "1 made" in cli(*daily.arguments(out)).out and Result(out).facts["status"] == "final"


def test_the_default_catalog_needs_a_login_before_any_work(cli, web, out, monkeypatch):
    monkeypatch.setenv("BURNSEV_NASA_LPCLOUD_URL", web.url)
    monkeypatch.setenv("BURNSEV_CATALOG", providers.DEFAULT)
    run = cli("burned-area", "--tile", "h17v04", "--month", "2017-06", "--hotspots", "none.csv", "--out", out)
    assert run.status == 1 and "Earthdata login" in run.err and not web.requests and not out.exists()


@pytest.mark.slow
def test_land_cover_comes_from_the_catalogs_year_before(daily, out, cli):
    catalog = json.loads(daily.fire(JUNE_17).write().catalog.read_text())
    (seam, _), step = daily.lonlat(16, 20), 1 / 360
    for year, codes in ((2015, (10, 10)), (2016, (61, 130)), (2017, (200, 200))):
        for west, code in zip((seam - 1, seam), codes, strict=True):
            path = daily.folder / f"lc-{year}-{west:.1f}.tif"
            write_raster(
                path, np.full((360, 360), code, "uint8"), "EPSG:4326", Affine(step, 0, west, 0, -step, 41), 0
            )
            properties = {"datetime": None, "start_datetime": f"{year}-01-01T00:00:00Z"}
            item = {"type": "Feature", "id": path.stem, "properties": properties, "geometry": None}
            catalog["features"].append(item | {"assets": {"lccs_class": {"href": path.name}}})
    daily.catalog.write_text(json.dumps(catalog))
    assert cli(*daily.arguments(out, cover=False)).status == 0
    assert Result(out)["land_cover"][16, [13, 19, 21, 27]].tolist() == [60, 60, 130, 130]

    # One of those files alone reaches only the west.
    run = cli(
        *daily.arguments(out, cover=False), "--land-cover", daily.folder / f"lc-2016-{seam - 1:.1f}.tif"
    )
    assert "have no land cover" in run.err and Result(out)["burn_date"][16, 27] == -1


def test_without_land_cover_it_says_so_and_with_a_wrong_one_it_stops(daily, out, cli):
    run = cli(*daily.fire(JUNE_17).write(step=3).arguments(out, cover=False))
    dates = Result(out)["burn_date"]
    assert "no land cover" in run.err and ((dates > 0) == planted()).all() and dates[-1, -1] == -2
    write_raster(daily.cover, np.full((72, 72), 7, "uint8"), SINUSOIDAL, TRANSFORM)
    run = cli(*daily.arguments(out))
    assert run.status == 2 and "codes 7" in run.err
    write_raster(daily.cover, daily.codes, SINUSOIDAL, TRANSFORM @ Affine.translation(500, 0))
    assert "does not reach" in cli(*daily.arguments(out)).err


@pytest.mark.slow
def test_the_export_is_the_papers_continental_tile(daily, out, cli, tmp_path):
    assert cli(*daily.fire(JUNE_17).write().arguments(out)).status == 0
    run = cli("export", out, "--format", "fire-cci", "--out", tmp_path / "x")
    assert run.status == 0 and [line.rpartition("/")[2] for line in run.out.split()] == [
        *(f"20170601-ESACCI-L3S_FIRE-BA-MODIS-AREA_3-fv5.0-{layer}.tif" for layer in ("JD", "CL", "LC")),
        *(f"201706{day}-ESACCI-L4_FIRE-BA-MODIS-fv5.0.nc" for day in ("07", "22")),
    ]
    result = Result(out)
    for path, key in zip(run.out.split(), LAYERS[:3], strict=False):
        with rasterio.open(path) as file:
            assert file.crs == "EPSG:4326" and file.res == (0.0022457331,) * 2
            assert file.bounds == pytest.approx((-26, 25, 53, 83), abs=0.003)
            row, column = file.index(*daily.lonlat(16, 20))
            rows, columns = np.indices((20, 30)) + np.array([row - 10, column - 15])[:, None, None]
            longitude, latitude = np.radians(file.transform @ (columns + 0.5, rows + 0.5))
            across, down = ~TRANSFORM @ (6371007.181 * longitude * np.cos(latitude), 6371007.181 * latitude)
            window = (row - 10, row + 10), (column - 15, column + 15)
            assert (file.read(1, window=window) == result[key][down.astype(int), across.astype(int)]).all()
            assert next(file.sample([(20, 60)])) == (-1 if key == "burn_date" else 0)
    (patch,) = json.loads(cli("patches", run.out.split()[0], "--geojson").out)["features"]
    assert patch["properties"]["area_ha"] == pytest.approx(192 * PIXEL_M2 / 1e4, 0.05)


def test_its_dates_replace_mcd64a1s_in_mosev(daily, out, cli):
    assert cli(*daily.fire(JUNE_17).write().arguments(out)).status == 0
    for day in composites(date(2017, 5, 20), date(2017, 7, 31)):
        nir, swir = (1400, 2600) if day > date(2017, 6, 9) else (3000, 1000)
        layers = {"sur_refl_b02": nir, "sur_refl_b07": swir, "sur_refl_state_500m": 8}
        layers = {name: np.full((36, 36), value, "int16") for name, value in layers.items()}
        write_granule(daily.folder / "granules" / granule_name("MOD09A1", day), layers, CORNER, 36)
    mosev = "mosev", "--tile", "h17v04", "--catalog", daily.index().catalog, "--out", out, "--burn-dates", out
    assert cli(*mosev, "--month", "2017-06").status == 0
    with rasterio.open(Result(out, "MOSEV.A2017152.h17v04", "mosev-modis").file("mosev")) as file:
        bands = file.read()
    assert (bands[0][SCAR] == 800).all() and (bands[6][SCAR] == Result(out)["burn_date"][SCAR]).all()
    assert "no burned area of h17v04 for 2017-07" in cli(*mosev, "--month", "2017-07").err


@pytest.mark.slow
def test_the_monthly_flow_asks_firms_and_writes_to_s3(daily, web, s3, monkeypatch, today):
    header, *lines = daily.fire(JUNE_17).write().hotspots.read_text().splitlines()

    def firms(request):
        if "data_availability" in request.path:
            return 200, "data_id,min_date,max_date\nMODIS_SP,2000-11-01,2020-01-01"
        return 200, "\n".join([header, *lines * request.path.endswith("2017-06-16")])

    web.hooks.append(firms)
    monkeypatch.setenv("BURNSEV_FIRMS_URL", web.url)
    monkeypatch.setenv("FIRMS_MAP_KEY", "key")
    today(date(2017, 7, 25))
    fs, bucket = s3
    job = {"tiles": "h17v04", "first_month": "2017-06", "land_cover": str(daily.cover)}
    config = ServiceConfig(out=f"s3://{bucket}/p", catalog=str(daily.catalog), burned_area=job)
    with open_engine() as engine:
        tallies = [str(monthly.burned_area(config, engine))[:20] for _ in range(2)]
    assert tallies == ["1 made, 0 up to date", "0 made, 1 up to date"]
    (store,) = fs.glob(f"{bucket}/p/burned-area-grid/cube/*/layers.zarr")
    fs.get(store, str(daily.folder / "cube.zarr"), recursive=True)
    assert xr.open_zarr(daily.folder / "cube.zarr").burned_area.sum() == pytest.approx(192 * PIXEL_M2)
