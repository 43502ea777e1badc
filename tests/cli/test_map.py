"""The command as a user meets it, bad input above all."""

import subprocess
import sys

import geopandas
import pytest
import shapely
from support.planted import END, POST, PRE, START, Product
from support.stac import validate

DATES = {"start": str(START), "end": str(END)}


def refused(world, run, status, *words):
    assert run.status == status, run.err
    assert all(word in run.err for word in words), run.err
    assert not list(world.out.rglob("*"))


def test_help_does_not_import_the_array_stack():
    script = "import sys, burnsev.cli\ntry: burnsev.cli.main(sys.argv[1:])\nfinally: print(*sys.modules)"
    for arguments in (["--help"], ["map", "--help"]):
        out = subprocess.run(
            [sys.executable, "-c", script, *arguments], capture_output=True, text=True, check=True
        ).stdout
        assert "Usage" in out
        assert not {"numpy", "xarray", "dask", "numba", "rasterio", "pandas", "shapely", "pystac"} & set(
            out.split()
        )


@pytest.mark.slow
def test_the_demo_recovers_its_planted_severity_and_says_that_it_is_simulated(cli, tmp_path):
    run = cli("demo", "--out", tmp_path)
    assert run.status == 0 and "simulated" in run.out
    assert f"burnsev serve {tmp_path} " in run.out.splitlines()[-1]
    assert len(validate(tmp_path)) == 3
    errors = [float(line.split()[-3]) for line in run.out.splitlines() if "is off by" in line]
    assert len(errors) == 3 and max(errors) < 0.015
    assert "simulated" in Product(tmp_path, "long-ridge*").asset("report").read_text()


def test_progress_goes_to_standard_error_and_results_to_standard_output(world, cli):
    world.season()
    run = world.map(cli)
    assert "[1/1] planted: made" in run.err
    assert f"Report: {Product(world.out).asset('report')}\n" in run.out and "100.0%" in run.out


@pytest.mark.parametrize(("suffix", "crs"), [("shp", 3763), ("gpkg", 3035), ("geojson", 3857)])
def test_a_perimeter_in_any_format_and_crs(world, cli, suffix, crs):
    world.season()
    path = world.folder / f"other.{suffix}"
    geopandas.read_file(world.fires()).astype(dict.fromkeys(DATES, str)).to_crs(crs).to_file(path)
    product = world.mapped(cli, fires=path)
    world.assert_truth(product)
    assert product["total_ha"] == pytest.approx(144.1, abs=0.05)


def test_a_bbox_with_dates(world, cli):
    world.season()
    box = ",".join(f"{edge:.5f}" for edge in world.box(-800, -800, 800, 800).bounds)
    run = cli(
        "map", "--bbox", box, "--start", START, "--end", END, "--catalog", world.catalog(), "--out", world.out
    )
    assert run.status == 0
    assert Product(world.out)["area_ha"]["high"] == pytest.approx(72, rel=0.02)


def test_a_dry_run_prints_the_plan_and_opens_no_scene(world, web, cli):
    scenes = world.season()
    run = world.map(cli, "--dry-run", catalog=world.catalog(world.hosted(web.url)))
    assert all(scene["id"] in run.out for scene in scenes) and "2023-06-02/2023-07-31" in run.out
    assert (run.status, web.requests, world.out.exists()) == (0, [], False)


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("a.toml", "post_days = 9\noffset = 0.1"),
        ("a.yaml", "post_days: 9\noffset: 0.1"),
        ("a.json", '{"post_days": 9, "offset": 0.1}'),
    ],
)
def test_flags_override_the_config(world, cli, name, text):
    world.season()
    (world.folder / name).write_text(text, "utf-8-sig")
    product = world.mapped(cli, "--config", world.folder / name, "--offset", "-0.026")
    assert (product["settings"]["post_days"], product["offset"], len(product["scenes"])) == (9, -0.026, 4)


@pytest.mark.parametrize(
    ("options", "status", "words"),
    [
        (
            ("--start", "2021-01-01", "--end", "2021-01-02"),
            1,
            ["No scenes", "2020-11-02/2020-12-31", "--pre-window"],
        ),
        (("--post-window", "2024-01-01/2024-02-01"), 1, ["No scenes", "post-fire window", "--post-window"]),
        (("--sensor", "landsat"), 1, ["No scenes of landsat"]),
        (("--start", "2005-01-01", "--end", "2005-01-02"), 1, ["Sentinel-2 begins on"]),
        (("--start", "2999-01-01", "--end", "2999-01-02"), 1, ["in the future", "Check the dates"]),
        (("--start", "2023-08-09", "--end", "2023-08-02"), 2, ["--end 2023-08-02 is before --start"]),
        (("--end", "2023-07-01"), 2, ["is before its start"]),
        (("--start", "1 August"), 2, ["YYYY-MM-DD"]),
        (("--start", "0001-01-01"), 2, ["0001-01-01"]),
        (("--pre-window", "2023-07-31/2023-07-01"), 2, ["ends before it starts"]),
        (("--pre-window", "2023-07-01/2023-09-01"), 2, ["does not come after"]),
        (("--set", "ring_widht_m=3"), 2, ["Unknown setting", "ring_width_m"]),
        (("--set", "post_days=many"), 2, ["post_days", "integer"]),
        (("--offset", "33"), 2, ["unscaled"]),
        (("--classes", "100,270"), 2, ["unscaled"]),
        (("--classes", "0.3,0.1"), 2, ["rising"]),
        (("--classes", "mine"), 2, ["usgs, effis"]),
        (("--assets", "dnbr,ndvi"), 2, ["Unknown asset ndvi"]),
        (("--sensor", "spot"), 2, ["Unknown sensor"]),
        (("--catalog", "nowhere.json"), 2, ["neither a provider nor"]),
        (("--bbox", "1,4,3,2"), 2, ["south is not below its north"]),
        (("--pre", "a.tif"), 2, ["go together"]),
    ],
)
def test_bad_options(world, cli, options, status, words):
    world.season(days=(PRE[0], POST[0]))
    refused(world, world.map(cli, *options), status, *words)


@pytest.mark.parametrize(("side", "cloudy"), [("pre", PRE), ("post", POST)])
def test_an_all_cloud_window(world, cli, side, cloudy):
    for day in (*PRE, *POST):
        world.scene(day, labels={"cloud": lambda x, y, day=day: day in cloudy})
    refused(
        world,
        world.map(cli),
        1,
        f"No clear observation of the fire in the {side}-fire window",
        "cloud",
        f"--{side}-window",
    )


def test_a_missing_band(world, cli):
    for item in world.season():
        del item["assets"]["B12"]
    refused(world, world.map(cli), 1, "no swir2 band")


def test_a_missing_start(world, cli):
    world.season()
    refused(world, world.map(cli, fires=world.fires(start=None)), 2, "no start date", "--start")


@pytest.mark.parametrize(
    ("wkt", "words"),
    [
        ("POLYGON EMPTY", "empty"),
        ("POLYGON ((-8 40, -8.1 40, -8.2 40, -8 40))", "encloses no area"),
        ("LINESTRING (-8 40, -8.1 40, -8.2 40.1)", "line"),
        ("POLYGON ((540000 4440000, 541000 4440000, 541000 4441000, 540000 4440000))", "--crs"),
        ("POLYGON ((-8 40, 30 40, 30 41, -8 40))", "over the limit"),
    ],
)
def test_an_unusable_polygon(world, cli, wkt, words):
    world.season(days=(PRE[0], POST[0]))
    path = world.folder / "bad.geojson"
    path.write_text(shapely.to_geojson(shapely.from_wkt(wkt)))
    refused(world, world.map(cli, "--start", START, fires=path), 2, words)


def test_a_missing_crs(world, cli):
    world.season()
    path = world.folder / "fire.shp"
    geopandas.read_file(world.fires()).astype(dict.fromkeys(DATES, str)).to_crs(world.crs).to_file(path)
    path.with_suffix(".prj").unlink()
    refused(world, world.map(cli, fires=path), 2, "fire.shp has no coordinate reference system", "--crs")
    world.assert_truth(world.mapped(cli, "--crs", world.crs, fires=path))


def test_bad_fires_never_cost_the_good_one(world, cli):
    world.season()
    bad = [
        (None, {"id": "empty", **DATES}),
        (shapely.box(20, 40, 20.01, 40.01), {"id": "elsewhere", **DATES}),
        (world.box(1001, 1001, 1003, 1003), {"id": "tiny", **DATES}),
    ]
    run = world.map(cli, fires=world.fires(*bad))
    assert run.status == 1 and "1 made, 2 failed" in run.out
    assert all(
        words in run.err
        for words in ("record 2 (empty)", "elsewhere: No scenes", "tiny: The outline is too small")
    )
    assert [item.id for item in validate(world.out)] == ["planted_initial_nbr"]
