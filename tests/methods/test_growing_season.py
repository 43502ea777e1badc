"""The preset `extended` finds its seasons. The truth is the simulator's climate, or a planted year."""

import json
from datetime import date, timedelta

import numpy as np
import pytest
from affine import Affine
from support import real
from support.planted import END, START, Product, in_fire
from support.stacks import ARDENNES

from burnsev.core.dates import DateRange
from burnsev.core.grid import Grid
from burnsev.io.rasters import reader
from burnsev.simulate.scenes import Weather, write_catalog
from burnsev.simulate.seasons import RegrowingLandscape

pytestmark = pytest.mark.slow

EXTENDED = "--preset", "extended"
SOUTH_10, EQUATOR, SPAIN = ("EPSG:32735", 8_894_000), ("EPSG:32637", 110_000), ("EPSG:32630", 4_440_000)


def simulated(folder, climate, place, start, cloud=lambda day: 0.15):
    """Burn a landscape, and observe it every 10 days for two years on either side."""
    grid = Grid(place[0], Affine(20, 0, 500_000, 0, -20, place[1]), 96, 96)
    land = RegrowingLandscape.generate(grid, start - timedelta(730), seed=3)
    land.climate = climate
    fire = land.burn("Scar", (48, 48), 1200, start, days=3, wind=0.4)
    days = [land.first_day + timedelta(n) for n in range(0, 1460, 10)]
    catalog = write_catalog(land, [Weather(day, cloud(day)) for day in days], folder)
    (fires := folder / "fires.json").write_text(json.dumps(fire.__geo_interface__))
    return land, ("map", fires, "--catalog", catalog, "--out", folder / "out", *EXTENDED)


def kept(land, product, season):
    """The mapped dNBR, as a share of the planted scar's mean through `season`."""
    truth = np.mean([land.scar(day) for day in DateRange.parse(season).days()[::10]], axis=0)
    with product.open("dnbr") as file:
        top, left = Grid(land.grid.crs, file.transform, *file.shape).offset_in(land.grid)
        rows, columns = np.nonzero(truth)
        return np.nanmean(file.read(1)[rows - top, columns - left]) / truth[rows, columns].mean()


def is_about(window, season, slack=25):
    """Whether a window lies in a season, and is at least half of it."""
    found, true = DateRange.parse(window), DateRange.parse(season)
    is_within = max((true.first - found.first).days, (found.last - true.last).days) <= slack
    return is_within and 2 * len(found.days()) >= len(true.days())


FIRES = {
    "august at 10 south": (
        *("southern savanna", SOUTH_10, date(2022, 8, 15)),
        *("2021-11-01/2022-04-30", "2022-11-01/2023-04-30"),
    ),
    "march in spain": (
        *("northern spring", SPAIN, date(2022, 3, 15)),
        *("2021-04-10/2021-09-27", "2022-04-10/2022-09-27"),
    ),
    "in mid-season": (
        *("northern spring", SPAIN, date(2022, 7, 1)),
        *("2021-04-10/2021-09-27", "2023-04-10/2023-09-27"),
    ),
    "wet winters, from when the sun is high enough": (
        *("mediterranean", SPAIN, date(2022, 8, 1)),
        *("2022-01-20/2022-05-20", "2023-01-20/2023-05-20"),
    ),
    "before the short rains": (
        *("two rains", EQUATOR, date(2022, 8, 15)),
        *("2021-10-12/2021-12-16", "2022-10-12/2022-12-16"),
    ),
    "before the long rains": (
        *("two rains", EQUATOR, date(2022, 2, 10)),
        *("2021-03-21/2021-05-30", "2022-03-21/2022-05-30"),
    ),
    "evergreen": (
        *("evergreen", SPAIN, date(2022, 3, 15)),
        *("2021-06-01/2021-09-30", "2022-06-01/2022-09-30"),
    ),
}


@pytest.mark.parametrize("name", FIRES)
def test_it_takes_the_last_season_before_and_the_first_whole_one_after(tmp_path, cli, name):
    climate, place, start, before, after = FIRES[name]
    land, command = simulated(tmp_path, climate, place, start)
    assert cli(*command).status == 0
    product = Product(tmp_path / "out")
    assert is_about(product["pre_window"], before) and is_about(product["post_window"], after)
    assert kept(land, product, after) == pytest.approx(1, abs=0.15)
    why = "no clear growing season" if climate == "evergreen" else "greenest then"
    assert why in product.warnings and product["post_window"] in product.warnings
    assert (product["status"], product["settings"]["assessment"]) == ("final", "extended")


@pytest.mark.parametrize("months", [(12, 1, 2, 3), (11, 12, 1, 2, 3, 4)])
def test_a_wet_season_under_cloud_is_seen_at_its_edges(tmp_path, cli, months):
    climate, place, start, _, after = FIRES["august at 10 south"]
    land, command = simulated(tmp_path, climate, place, start, lambda day: 1 if day.month in months else 0.1)
    assert cli(*command).status == 0
    product = Product(tmp_path / "out")
    assert product["coverage"] > 0.9 and product["post_window"] < "2023-07"
    assert kept(land, product, after) > 0.6


def year(world, first=date(2022, 1, 5), last=date(2024, 12, 31), step=15, snow=None):
    """Plant land that is green from May to August. `snow` gives the options of a scene in March."""
    for day in DateRange(first, last).days()[::step]:
        level, fall = 0.6 if 5 <= day.month <= 8 else 0.3, 0.3 * (day > START)
        options = {"nbr": lambda x, y, level=level, fall=fall: level - fall * in_fire(x, y)}
        world.scene(day, half=1200, **options | (snow if snow and day.month in (2, 3) else {}))


@pytest.mark.parametrize(
    "snow",
    [
        {"labels": {"snow": lambda x, y: x > 400}},
        {"more": {"B02": 0.4}, "total": 0.5},
        {"total": 0.8},
    ],
    ids=["partly flagged", "white in blue", "white in nir"],
)
def test_snow_is_no_growing_season(world, cli, snow):
    year(world, snow={"nbr": lambda x, y: 0.9} | snow)
    assert is_about(world.mapped(cli, *EXTENDED)["post_window"], "2024-05-01/2024-08-31", 10)


def test_it_waits_for_the_season_and_then_stays_up_to_date_unread(world, cli, today, monkeypatch):
    year(world, last=date(2024, 3, 1))
    today(date(2024, 3, 2))
    run = world.map(cli, *EXTENDED)
    assert run.status == 1 and "has not begun" in run.err and "2024-0" in run.err

    year(world, date(2024, 3, 10), date(2024, 6, 30))
    today(date(2024, 7, 1))
    assert world.mapped(cli, *EXTENDED)["status"] == "provisional"
    year(world, date(2024, 7, 8), date(2024, 9, 20))
    today(date(2024, 9, 21))
    product = world.mapped(cli, *EXTENDED)
    assert product["status"] == "final" and product["mean_dnbr"] == pytest.approx(0.3, abs=1e-3)
    assert cli("reproduce", product.path).status == 0

    year(world, date(2024, 10, 1), date(2025, 7, 31), 60)
    world.scene(date(2023, 12, 24))
    today(date(2025, 8, 1))
    later = world.box(), {"id": "later", "start": "2025-07-01", "end": "2025-07-02"}
    with monkeypatch.context() as patch:
        patch.setattr("burnsev.pipeline.inputs.preflight", None)
        assert "up to date" in world.map(cli, *EXTENDED, "--fire", "planted", fires=world.fires(later)).out
        assert world.mapped(cli, *EXTENDED, "--classes", "usgs")["classes"]["name"] == "usgs"
    world.scene(date(2024, 6, 2))
    assert len(world.mapped(cli, *EXTENDED)["scenes"]) == len(product["scenes"]) + 1


def test_it_reads_a_thinned_year_and_the_two_seasons(world, cli, monkeypatch):
    year(world, date(2021, 8, 5), date(2025, 7, 1), 8)
    read, files = reader.read_into, set()
    monkeypatch.setattr(
        reader, "read_into", lambda out, file, *rest: files.add(file.href) or read(out, file, *rest)
    )
    product = world.mapped(cli, *EXTENDED)
    assert 0 < sum(href.endswith("B8A.tif") for href in files) - len(product["scenes"]) <= 24


def test_given_dates_overrule_either_side_or_both(world, cli):
    year(world)

    def windows(*settings):
        product = world.mapped(cli, *EXTENDED, *(part for each in settings for part in ("--set", each)))
        return product["pre_window"], product["post_window"]

    assert windows("season=03-01/04-15") == ("2022-03-01/2022-04-15", "2024-03-01/2024-04-15")
    pre, post = "2023-06-01/2023-07-31", "2024-07-01/2024-07-31"
    assert windows(f"pre_window={pre}", f"post_window={post}") == (pre, post)
    found = windows(f"post_window={post}")
    assert is_about(found[0], "2022-05-01/2022-08-31", 10) and found[1] == post
    assert windows(f"pre_window={pre}") == (pre, "2024-06-01/2024-09-30")


@pytest.mark.parametrize(("month", "season"), [(7, "06-01/2024-09-30"), (3, None)])
def test_a_catalog_of_a_few_scenes_is_taken_as_it_is(world, cli, month, season):
    for day in (date(n, month, d) for n in (2022, 2024) for d in (5, 25)):
        world.scene(day)
    product = world.mapped(cli, *EXTENDED)
    assert len(product["scenes"]) == 4 and "too little of the year" in product.warnings
    assert product["post_window"].endswith(season) if season else "another year's" in product.warnings
    world.assert_truth(product)


def test_several_indices_and_fires_share_the_seasons(world, cli):
    for day in (date(2022, 7, 1), date(2024, 7, 1)):
        world.scene(day, more={"B04": 0.05})
    other = world.box(800, 800, 1000, 1000), {"id": "other", "start": str(START), "end": str(END)}
    for expected in ("4 made", "4 up to date"):
        assert expected in world.map(cli, *EXTENDED, "--index", "nbr,ndvi", fires=world.fires(other)).out


def test_its_classes_were_fitted_to_plots_unless_the_user_has_others(world, cli):
    world.season(days=(date(2022, 7, 1), date(2024, 7, 1)))
    product = world.mapped(cli, *EXTENDED)
    assert product["classes"] == {"name": "parks", "index": "rbr", "breaks": [0.035, 0.13, 0.298]}
    (path := world.folder / "fit.json").write_text('{"index": "dnbr", "a": 0.01, "b": 0.05, "c": 1}')
    assert world.mapped(cli, *EXTENDED, "--calibration", path)["classes"]["name"] == "cbi"


def test_real_broadleaf_forest_is_greenest_in_summer(tmp_path, cli):
    scenes = ARDENNES.scenes(tmp_path)
    start = date(2018, 3, 15)
    fires = real.write_fires(tmp_path / "f.json", scenes.box(10, 10, 20, 20), start=start, end=start)
    assert cli("map", fires, "--catalog", scenes.catalog, "--out", tmp_path / "out", *EXTENDED).status == 0
    assert is_about(Product(tmp_path / "out")["post_window"], "2018-05-01/2018-10-15")
