"""Multi-temporal dNBR and trajectories, on planted and real series."""

import json
from datetime import date, timedelta

import numpy as np
import pandas as pd
import pytest
import rasterio
import shapely
import xarray as xr
from affine import Affine
from scipy import ndimage
from statsmodels.tsa.seasonal import STL
from support.modis import CORNER, PIXEL, SINUSOIDAL, composites, granule_name, write_granule
from support.needs import data
from support.planted import Product, World, in_fire, lonlat, write_raster
from support.stac import validate

pytestmark = pytest.mark.slow

FIRE = date(2017, 8, 1)
SIZE, SCAR = 24, np.s_[8:16, 8:16]
MULTITEMPORAL, TRAJECTORY = ("--method", "multitemporal"), ("--method", "trajectory")


class Modis(World):
    """An 8 by 8 pixel fire in the middle of a 24 by 24 pixel granule."""

    def __init__(self, folder, cli):
        super().__init__(folder, SINUSOIDAL, CORNER @ (12, 12))
        self.cli, self.downloads, self.random = cli, folder / "downloads", np.random.default_rng(0)
        self.downloads.mkdir()
        self.scar = np.zeros((SIZE, SIZE), bool)
        self.scar[SCAR] = True

    def box(self, *pixels):
        return super().box(*np.array(pixels or [-4, -4, 4, 4]) * PIXEL)

    def write(self, product, day, **layers):
        write_granule(self.downloads / granule_name(product, day), layers, CORNER, SIZE)

    def reflect(self, day, nbr, state=8, product="MOD09A1", total=0.4):
        names = (
            ("sur_refl_b02", "sur_refl_b07", "sur_refl_state_500m")
            if product == "MOD09A1"
            else ("sur_refl_b02_1", "sur_refl_b07_1", "state_1km_1")
        )
        state = np.broadcast_to(state, self.scar.shape).astype("uint16")
        bands = [
            np.where(state & 1, 6000, np.rint(total * (1 + sign * nbr) * 5000)).astype("int16")
            for sign in (1, -1)
        ]
        self.write(product, day, **dict(zip(names, (*bands, state), strict=True)))

    def catalog(self):
        assert self.cli("index", self.downloads, "--out", self.folder / "scenes.json").status == 0
        return self.folder / "scenes.json"

    def fires(self, *records):
        return super().fires(*records, start=str(FIRE), end=str(FIRE))

    def inside(self, product, key):
        with product.open(key) as file:
            return file.read(
                1,
                window=rasterio.windows.from_bounds(
                    *(CORNER @ (8, 16)), *(CORNER @ (16, 8)), file.transform
                ).round(),
            )


@pytest.fixture
def modis(tmp_path, cli):
    return Modis(tmp_path, cli)


def season(day, phase=0):
    return np.sin(2 * np.pi * (day - FIRE).days / 365.25 + phase)


def two_years(modis, state=lambda day: 8, first=FIRE - timedelta(372)):
    """Two kinds of land, in a chequer. A drought hits the second hard, some weeks after the fire."""
    kind = np.indices(modis.scar.shape).sum(axis=0) % 2
    effects = []
    for day in composites(first, FIRE + timedelta(372)):
        since = (day - FIRE).days
        effect = 0.5 * np.exp(-since / 300) * (since > -8)
        drought = (0.05 + 0.2 * kind) * (since > 20)
        nbr = 0.4 + 0.15 * kind + 0.1 * season(day, kind) - drought - effect * modis.scar
        modis.reflect(day, nbr + modis.random.normal(0, 0.01, nbr.shape), state(day))
        effects += [effect] * (0 < since <= 365)
    return np.mean(effects), kind


def test_a_drought_fools_plain_dnbr_but_not_the_multitemporal(modis, cli):
    planted, kind = two_years(modis, lambda day: 8 + (modis.random.random((SIZE, SIZE)) < 0.25))
    cover = write_raster(modis.folder / "cover.tif", (70 + 50 * kind).astype("uint8"), SINUSOIDAL, CORNER)
    product = modis.mapped(cli, *MULTITEMPORAL, "--set", f"land_cover={cover}")
    found = modis.inside(product, "dnbr_mt")
    assert product["mean_change"] == pytest.approx(found.mean(), abs=1e-4)
    assert [(row["code"], row["mean"]) for row in product["land_cover"]] == [
        (code, pytest.approx(found[kind[SCAR] == n].mean(), abs=1e-4)) for n, code in enumerate((70, 120))
    ]
    series = xr.open_zarr(product.asset("zarr"))
    assert series.series.dims == ("time", "y", "x") and str(series.time.values[0])[:10] == "2016-08-04"
    after = (
        (series.control - series.series).sel(time=slice(str(FIRE), str(FIRE + timedelta(365)))).mean("time")
    )
    np.testing.assert_allclose(after, series.dnbr_mt, atol=1e-6)
    assert cli("reproduce", product.path).status == 0 and len(validate(modis.out)) == 1

    windows = (
        "--pre-window",
        "2016-08-01/2017-07-31",
        "--post-window",
        "2017-08-02/2018-08-01",
        "--set",
        "statistic=mean",
    )
    errors = {"dnbr_mt": abs(found - planted)}
    for offset in ("none", "ring"):
        assert modis.map(cli, *windows, "--offset", offset).status == 0
        errors[offset] = abs(modis.inside(Product(modis.out, "*initial*"), "dnbr") - planted)
    print(
        {key: (round(float(error.mean()), 3), round(float(error.max()), 3)) for key, error in errors.items()}
    )
    assert errors["dnbr_mt"].max() < 0.02 < min(errors["none"].mean(), errors["ring"].mean())


def test_controls_are_never_water_the_fires_edge_or_another_fire(modis, cli):
    """Each of those is like the burned pixels before the fire, and unlike true controls after it."""
    poor = ndimage.binary_dilation(modis.scar) & ~modis.scar
    poor[:8], poor[:, :8] = True, True
    for day in composites(FIRE - timedelta(372), FIRE + timedelta(372)):
        nbr = 0.5 + 0.01 * ~(poor | modis.scar) - (day > FIRE) * (0.4 * modis.scar + 0.2 * poor)
        modis.reflect(day, nbr, np.where(np.arange(SIZE) < 8, 40, 8))
    neighbour = modis.box(-12, 4, 12, 12), {"id": "north", "start": "2018-02-01", "end": "2018-02-01"}
    product = modis.mapped(cli, *MULTITEMPORAL, "--fire", "planted", fires=modis.fires(neighbour))
    np.testing.assert_allclose(modis.inside(product, "dnbr_mt"), 0.41, atol=1e-3)

    around = modis.box(-12, -12, 12, 12), neighbour[1]
    run = modis.map(cli, *MULTITEMPORAL, "--fire", "planted", fires=modis.fires(around))
    assert run.status == 1 and "100% has too few unburned neighbours" in run.err


def test_a_formula_serves_both_series_methods_as_its_named_twin_does(modis, cli):
    two_years(modis, lambda day: 8)
    indices = "--index", "nbr,own=(nir-swir2)/(nir+swir2)"
    assert modis.map(cli, *MULTITEMPORAL, *indices).status == 0
    named, own = (Product(modis.out, f"*_{name}").read("dnbr_mt") for name in ("nbr", "own"))
    assert np.nanmin(named) > 0.1
    np.testing.assert_allclose(own, named, atol=1e-5)
    assert modis.map(cli, *TRAJECTORY, *indices, "--set", "reference_years=1").status == 0
    both = Product(modis.out, "*trajectory_nbr-own")
    assert np.nanmax(modis.inside(both, "s95_nbr")) < -0.1
    np.testing.assert_allclose(both.read("s95_own"), both.read("s95_nbr"), atol=1e-4)


def test_a_short_history_or_few_looks_give_no_data_with_the_reason(modis, cli):
    def state(day):
        flags = np.full((SIZE, SIZE), 8)
        flags[8] += day < FIRE - timedelta(200)
        flags[9] += day > FIRE and day.toordinal() % 48 >= 8
        return flags

    two_years(modis, state)
    product = modis.mapped(cli, *MULTITEMPORAL)
    assert modis.inside(product, "mask")[:, 0].tolist() == [4, 2, *[1] * 6] and product[
        "coverage"
    ] == pytest.approx(0.75, abs=0.01)
    assert np.isnan(modis.inside(product, "dnbr_mt")[:, 0]).tolist() == [True, True, *[False] * 6]
    assert "too short a history" in product.warnings and "too few clear observations" in product.warnings
    run = modis.map(cli, *TRAJECTORY, "--index", "nbr")
    assert (
        run.status == 1 and "100% has too short a history, which must span 2014-08-01/2017-07-31" in run.err
    )


def test_the_period_can_be_set_and_an_open_one_is_provisional(modis, cli, today):
    two_years(modis)
    today(FIRE + timedelta(100))
    days = [(day - FIRE).days for day in composites(FIRE + timedelta(1), FIRE + timedelta(100))]
    for options, status, last in (((), "provisional", 100), (("--set", "post_days=64"), "final", 57)):
        product = modis.mapped(cli, *MULTITEMPORAL, *options)
        expected = np.mean([0.5 * np.exp(-since / 300) for since in days if since <= last])
        assert product["status"] == status and product["mean_change"] == pytest.approx(expected, abs=0.015)


def test_a_look_during_the_fire_informs_no_gap_after_it(modis, cli):
    for day in composites(FIRE - timedelta(372), FIRE + timedelta(372)):
        modis.reflect(day, 0.5 - 0.5 * modis.scar * (day > FIRE), 8 + (0 < (day - FIRE).days < 80))
    np.testing.assert_allclose(modis.inside(modis.mapped(cli, *MULTITEMPORAL), "dnbr_mt"), 0.5, atol=1e-3)


def test_a_turn_under_cloud_is_no_t_inf_and_stl_waits_for_two_years(modis, cli, today):
    for day in composites(FIRE - timedelta(372), FIRE + timedelta(730)):
        since = (day - FIRE).days
        nbr = 0.5 + 0.1 * season(day) - modis.scar * max(since, 0) / 800
        modis.reflect(day, nbr + modis.random.normal(0, 0.003, nbr.shape), 8 + (since > 380))
    command = *TRAJECTORY, "--index", "nbr", "--set", "reference_years=1"
    product = modis.mapped(cli, *command)
    assert (
        np.isnan(modis.inside(product, "t_inf_nbr")).all()
        and "not seen to turn back in 100%" in product.warnings
    )

    today(FIRE + timedelta(100))
    for path in modis.downloads.iterdir():
        if path.name[9:16] > f"{FIRE + timedelta(90):%Y%j}":
            path.unlink()
    run = modis.map(cli, *command)
    assert "waiting" in run.err and "two years of samples" in run.err


def test_daily_granules_become_minimum_nir_composites(modis, cli):
    """One of each sample's three days is clear, one has haze that QA misses, and one a flagged shadow."""
    for first in composites(FIRE - timedelta(104), FIRE + timedelta(40)):
        nbr = 0.5 - 0.4 * modis.scar * (first > FIRE)
        modis.reflect(first, nbr * 0.5, product="MOD09GA", total=0.9)
        modis.reflect(first + timedelta(1), nbr, product="MOD09GA")
        modis.reflect(first + timedelta(2), nbr * 0, 12, product="MOD09GA", total=0.1)
    product = modis.mapped(cli, *MULTITEMPORAL, "--set", "pre_days=96", "--set", "post_days=40")
    np.testing.assert_allclose(modis.inside(product, "dnbr_mt"), 0.4, atol=1e-3)


def bump(since, peak):
    """It grows for `peak` days after the fire, and fades as fast."""
    return np.sin(np.pi / 2 * np.clip(since / peak, 0, 2)) ** 2


def test_planted_s95_and_t_inf_of_the_four_measures_are_recovered_and_exported(modis, cli, tmp_path):
    weights = {
        "tctb": (0.4395, 0.5945, 0.2460, 0.3918, 0.3506, 0.2136, 0.2678),
        "tctg": (-0.4064, 0.5129, -0.2744, -0.2893, 0.4882, -0.0036, -0.4169),
        "tctw": (0.1147, 0.2489, 0.2408, 0.3132, -0.3122, -0.6416, -0.5087),
    }
    normal, change = (
        np.array([0.06, 0.3, 0.04, 0.07, 0.3, 0.2, 0.1]),
        np.array([0.01, -0.15, 0, -0.01, -0.1, 0.03, 0.1]),
    )
    days = composites(FIRE - timedelta(3 * 365 + 8), FIRE + timedelta(730))
    for day in days:
        effect = bump((day - FIRE).days + 4, 280) * modis.scar
        bands = (normal * (1 + 0.15 * season(day)))[:, None, None] + change[:, None, None] * effect
        bands += modis.random.normal(0, 0.001, bands.shape) + 0.3 * (
            modis.random.random(effect.shape) < 0.01
        )  # Missed clouds.
        layers = {
            f"sur_refl_b0{n}": np.rint(values * 1e4).astype("int16") for n, values in enumerate(bands, 1)
        }
        modis.write(
            "MOD09A1",
            day,
            sur_refl_state_500m=(8 + (modis.random.random(effect.shape) < 0.15)).astype("uint16"),
            **layers,
        )
        kelvin = 295 + 10 * season(day) + 6 * effect[::2, ::2] + modis.random.normal(0, 0.1, (12, 12))
        modis.write(
            "MOD11A2",
            day,
            LST_Day_1km=np.rint(kelvin * 50).astype("uint16"),
            QC_Day=np.zeros((12, 12), "uint8"),
        )

    product, figures = modis.mapped(cli, *TRAJECTORY), []
    peak = np.percentile(
        [bump((day - FIRE).days + 4, 280) for day in days if 0 < (day - FIRE).days <= 365], 95
    )
    for name, size in ({name: np.dot(row, change) for name, row in weights.items()} | {"lst": 6}).items():
        s95, t_inf = (np.median(modis.inside(product, f"{kind}_{name}")) for kind in ("s95", "t_inf"))
        figures.append(f"{name}: S95 {s95:.4f} for {size * peak:.4f}, t_INF {t_inf:.0f} for 280")
        assert s95 == pytest.approx(size * peak, rel=0.1) and t_inf == pytest.approx(280, abs=16)
    series = xr.open_zarr(product.asset("zarr"))
    assert float(series.adjusted_lst.isel(time=slice(0, 130)).mean()) == pytest.approx(295 - 273.15, abs=0.3)
    assert (
        product.item["id"] == "planted_trajectory_functions"
        and product.asset("report").read_text().count("<polyline") == 12
    )

    assert (
        cli(
            "export", modis.out, "--format", "severuspt", "--out", tmp_path / "files", "--set", "acronym=ACME"
        ).status
        == 0
    )
    (path,) = (tmp_path / "files/ACME-T-S95-LST-MO-U-v01").glob("ACME_S95_LST_MOD_U2017_R036P012_3763_*.tif")
    with rasterio.open(path) as file:
        assert file.res == (500, 500) and np.ma.median(file.read(1, masked=True)) == pytest.approx(
            60_000, rel=0.1
        )
    metadata = json.loads(path.with_suffix(".json").read_text())
    assert (metadata["PostFireType"], metadata["PreFireRefPeriod"]) == (
        "variable",
        "36 months",
    ) and "Hampel" in metadata["OtherCorrections"]
    assert (
        len(list((tmp_path / "files").iterdir())) == 8
        and cli("mosaic", modis.out, "--year", 2017).status == 0
    )
    print(*figures, sep="\n")


@pytest.mark.parametrize("sensor", ["landsat", "hls", "sentinel-2"])
def test_both_run_on_finer_sensors_whatever_the_blocks(world, cli, sensor, monkeypatch):
    noise = np.random.default_rng(0)
    days = [FIRE + timedelta(n) for n in range(-740, 730, 21)]
    for day in days:
        effect = 0.5 * bump((day - FIRE).days, 280)
        world.scene(
            day,
            sensor,
            half=1200,
            nbr=lambda x, y, day=day, e=effect: (
                noise.normal(0.5 + 0.1 * season(day), 0.005, x.shape) - e * in_fire(x, y)
            ),
        )
    fires = world.fires(start=str(FIRE), end=str(FIRE))
    results = []
    for size in (512, 32) if sensor == "landsat" else (512,):
        monkeypatch.setattr("burnsev.imagery.stack.building.BLOCK_SIZE", size)
        assert world.map(cli, *MULTITEMPORAL, "--force", fires=fires).status == 0
        assert (
            world.map(
                cli, *TRAJECTORY, "--force", "--index", "nbr,lst", "--set", "reference_years=2", fires=fires
            ).status
            == 0
        )
        multitemporal, trajectory = Product(world.out, "*multi*"), Product(world.out, "*traj*")
        results.append(
            [xr.open_zarr(product.asset("zarr")).load() for product in (multitemporal, trajectory)]
        )
    assert multitemporal.at("dnbr_mt", world, 0, 0) == pytest.approx(
        0.5 * bump(np.arange(365), 280).mean(), abs=0.02
    )
    assert trajectory.at("s95_nbr", world, 0, 0) == pytest.approx(-0.5, rel=0.15)
    assert np.isnan(trajectory.read("s95_lst")).all() and "needs MODIS's MOD11A2" in trajectory.warnings
    for first, last in zip(results[0], results[-1], strict=True):
        xr.testing.assert_allclose(first, last, atol=1e-6)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ((*TRAJECTORY, "--index", "lst", "--sensor", "landsat"), "Landsat has no LST"),
        ((*TRAJECTORY, "--set", "modis_product=13Q1", "--sensor", "modis"), "13Q1 has no green"),
        ((*TRAJECTORY, "--offset", "0.1"), "takes no offset"),
        ((*MULTITEMPORAL, "--delineate"), "takes no delineate"),
        ((*MULTITEMPORAL, "--index", "lst"), "should be among"),
        ((*MULTITEMPORAL, "--assets", "visual"), "make no visual"),
    ],
)
def test_what_cannot_work_is_refused(world, cli, options, words):
    world.season(days=[FIRE])
    run = world.map(cli, *options)
    assert run.status == 2 and words in run.err


def test_the_real_fire_of_cortes_de_pallas_against_the_same_outline_on_unburned_land(world, cli):
    """Cortes is the largest patch whose NDVI fell by over 0.2 between the summers. Andilla is the next."""
    folder = data("modis/mod13q1-valencia-2011-2013")
    with (
        rasterio.open(next(folder.glob("*A2011209*"))) as a,
        rasterio.open(next(folder.glob("*A2012209*"))) as b,
    ):
        labels, _ = ndimage.label(a.read(1) - b.read(1) > 2000, np.ones((3, 3)))
        transform = a.transform

    def outline(patch):
        shapes = rasterio.features.shapes(patch.astype("uint8"), patch, transform=transform)
        return lonlat(shapely.union_all([shapely.geometry.shape(shape) for shape, _ in shapes]), "EPSG:32630")

    cortes, andilla = (
        ndimage.binary_fill_holes(labels == n) for n in np.argsort(np.bincount(labels.ravel()))[-2:-4:-1]
    )
    moved = np.roll(cortes, -120, axis=0)
    assert not (ndimage.binary_dilation(moved, iterations=4) & (cortes | andilla)).any()
    dates = {"start": "2012-06-28", "end": "2012-07-04"}
    fires = world.fires(
        *(
            (outline(patch), dates | {"id": name})
            for name, patch in (("cortes", cortes), ("andilla", andilla), ("moved", moved))
        )
    )
    assert cli("index", folder, "--out", world.folder / "scenes.json").status == 0
    run = world.map(
        cli,
        *MULTITEMPORAL,
        "--index",
        "ndvi",
        "--fire",
        "cortes",
        "--fire",
        "moved",
        fires=fires,
        catalog=world.folder / "scenes.json",
    )
    assert run.status == 0, run.err
    burned, unburned = (Product(world.out, f"{name}_*") for name in ("cortes", "moved"))
    print(
        [
            (
                p["total_ha"],
                p["mean_change"],
                np.nanstd(p.read("dnbr_mt")),
                (p.read("dnbr_mt") > 0.05).sum() / np.isfinite(p.read("dnbr_mt")).sum(),
            )
            for p in (burned, unburned)
        ]
    )
    assert burned["mean_change"] > 0.15 and abs(unburned["mean_change"]) < 0.02


def plain_s95(series, fire):
    median = series.rolling(7, center=True).median()
    mad = series.rolling(7, center=True).apply(lambda window: (window - window.median()).abs().median())
    filtered = series.mask((series - median).abs() > 3 * 1.4826 * mad, median)
    adjusted = (
        filtered - STL(filtered.to_numpy(), 23, seasonal=999, seasonal_deg=0, robust=True).fit().seasonal
    )
    away = (
        adjusted[fire + pd.Timedelta(days=1) : fire + pd.Timedelta(days=365)]
        - adjusted[: fire - pd.Timedelta(days=16)].median()
    )
    sign = np.sign(away.median())
    return sign * (sign * away).quantile(0.95)


def test_the_real_series_of_lanjaron_match_statsmodels(world, cli):
    """The six points are set side by side as pixels."""
    table = pd.read_csv(data("modis/mod13q1-pixels-lanjaron-2005/*.csv"))
    table["day"] = pd.to_datetime(table["system:index"].str[:10], format="%Y_%m_%d")
    series, fire = table.pivot(index="day", columns="name", values="NDVI"), pd.Timestamp("2005-09-22")
    transform = Affine(250, 0, world.centre[0] - 750, 0, -250, world.centre[1] + 125)
    for day, row in series["2002":"2007"].iterrows():
        path = world.folder / "downloads" / f"MOD13Q1.A{day:%Y%j}.h17v05.061.250m_16_days_NDVI.tif"
        write_raster(path, row.to_numpy("int16")[None], world.crs, transform)
    assert cli("index", world.folder / "downloads", "--out", world.folder / "scenes.json").status == 0
    fires = world.fires(
        (world.box(-750, -125, 750, 125), {"id": "points", "start": "2005-09-22", "end": "2005-09-24"})
    )
    run = world.map(
        cli,
        *TRAJECTORY,
        "--index",
        "ndvi",
        "--fire",
        "points",
        fires=fires,
        catalog=world.folder / "scenes.json",
    )
    assert run.status == 0, run.err
    span = series[fire - pd.DateOffset(years=3) : fire + pd.Timedelta(days=730 - 15)] / 10_000
    found = {
        name: float(Product(world.out).at("s95_ndvi", world, 250 * n - 625, 0))
        for n, name in enumerate(series)
    }
    expected = {name: plain_s95(span[name], fire) for name in series}
    print(found, max(abs(found[name] - expected[name]) for name in series))
    assert found == pytest.approx(expected, abs=0.01)


@pytest.mark.slow
def test_an_export_never_replaces_another_series(modis, cli, tmp_path):
    two_years(modis, first=FIRE - timedelta(740))
    for measures in ("nbr", "nbr,lst"):
        assert modis.map(cli, *TRAJECTORY, "--index", measures, "--set", "reference_years=2").status == 0
    run = cli("export", modis.out, "--format", "severuspt", "--out", tmp_path / "files")
    assert run.status != 0 and "would replace another series" in run.err and "--only" in run.err
