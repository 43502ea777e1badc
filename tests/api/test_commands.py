"""The commands as functions. The planted fire has 72 ha at dNBR 0.2 in the west, and 72 at 0.8."""

import inspect
import json
import pickle
import shutil
import subprocess
import sys
from pathlib import Path

import geopandas
import numpy as np
import pandas as pd
import pytest
import rasterio
import typer
from affine import Affine
from support.planted import END, POST, PRE, START, Product, write_raster

import burnsev
from burnsev.api.mapping import prepare
from burnsev.cli import app
from burnsev.errors import InputError, NoImageryError
from burnsev.exports.handover.fire_map import Settings as SheetSettings
from burnsev.methods.registry import method_settings
from burnsev.pipeline.request import Request


@pytest.fixture
def scenes(world):
    world.season(days=(PRE[-1], POST[0]))
    return world.catalog()


@pytest.fixture
def item(world, scenes):
    (item,) = burnsev.map_fires(world.fires(), world.out, catalog=scenes)
    return item


def areas(item):
    return {name: round(ha) for name, ha in item.properties["burnsev:area_ha"].items() if ha}


def burned_ha(mosaic):
    """Count the pixels of a mosaic's low and high classes, which are 4 and 7."""
    with rasterio.open(mosaic.assets["severity"].href) as file:
        codes, pixel_ha = file.read(1), file.res[0] ** 2 / 10_000
    found = {"low": (codes == 4).sum(), "high": (codes == 7).sum()}
    return {name: round(pixels * pixel_ha) for name, pixels in found.items() if pixels}


def printed(cli, *arguments):
    run = cli(*arguments, "--json")
    assert run.status == 0, run.err
    return json.loads(run.out)


@pytest.mark.parametrize("name", ["classify", "summarize", "export", "mosaic", "history", "validate"])
def test_each_option_is_a_keyword_with_the_same_default(name):
    known = inspect.signature(getattr(burnsev, name)).parameters
    for option in typer.main.get_command(app).commands[name].params:
        if (key := option.opts[0].lstrip("-").replace("-", "_").lower()) not in ("json", "set"):
            assert option.name == key or option.param_type_name == "argument"
            assert option.default is None or known[option.name].default == option.default
            assert option.name in known or (name == "export" and option.name in SheetSettings.model_fields)


def test_the_command_finds_what_map_fires_made_up_to_date(world, cli, item):
    world.assert_truth(Product(world.out))
    assert areas(item) == {"low": 72, "high": 72} and Path(item.assets["dnbr"].href).is_file()
    assert "planted: up to date" in world.map(cli).err


def test_an_up_to_date_call_loads_no_array_library(world, scenes, item):
    script = (
        "import sys, burnsev; burnsev.map_fires(*sys.argv[1:3], catalog=sys.argv[3]); print(*sys.modules)"
    )
    loaded = subprocess.check_output(
        [sys.executable, "-c", script, world.fires(), world.out, scenes], text=True
    )
    assert not set(loaded.split()) & {"dask", "xarray", "numba", "scipy", "rasterio"}


def test_fires_may_be_whatever_read_fires_takes_or_returns(world, scenes, tmp_path):
    read, dates = burnsev.read_fires(world.fires()), {"start": START, "end": END}
    for number, (fires, options) in enumerate(
        [(read, {}), (read[0], {}), (geopandas.read_file(world.fires()), {}), (world.box(), dates)]
    ):
        (item,) = burnsev.map_fires(fires, tmp_path / str(number), catalog=scenes, **options)
        assert areas(item) == {"low": 72, "high": 72}
    assert burnsev.map_fires([], world.out, catalog=scenes) == []


def test_a_fire_that_was_read_brings_its_neighbours(world):
    frame = geopandas.GeoDataFrame(
        {"id": ["a", "b"], "start": [str(START)] * 2},
        geometry=[world.box(), world.box(700, 0, 900, 200)],
        crs=4326,
    )
    run = prepare(burnsev.read_fires(frame)[0], world.out)
    assert ([fire.id for fire in run.fires], {fire.id for fire in run.known}) == (["a"], {"a", "b"})


def test_one_bad_fire_costs_no_other_and_is_raised_at_the_end(world, scenes):
    lost = burnsev.Fire("lost", world.box(50_000, 0, 51_000, 1000), START, END)
    with pytest.raises(burnsev.IncompleteError, match="1 failed: lost") as raised:
        burnsev.map_fires([lost, *burnsev.read_fires(world.fires())], world.out, catalog=scenes)
    partly = pickle.loads(pickle.dumps(raised.value))
    assert [areas(item) for item in partly.result] == [{"low": 72, "high": 72}]
    assert [type(error) for error in partly.errors] == [NoImageryError]


def test_a_dry_run_gives_the_scenes_and_writes_nothing(world, scenes):
    (plan,) = burnsev.map_fires(world.fires(), world.out, catalog=scenes, dry_run=True).itertuples()
    assert [*plan.pre_scenes, *plan.post_scenes] == [scene["id"] for scene in world.items]
    assert not list(world.out.rglob("*"))


def test_items_in_a_bucket_and_in_review_are_given_too(world, scenes, s3):
    s3[0].makedirs("functions", exist_ok=True)
    (item,) = burnsev.map_fires(world.fires(), "s3://functions/maps", catalog=scenes, review=True)
    assert item.self_href.startswith("s3://functions/maps/_review/") and areas(item)["high"] == 72


def test_mistakes_name_keywords_in_python_and_flags_in_the_command(world, cli, scenes):
    read = burnsev.read_fires(world.fires())
    for call, words in (
        (lambda: burnsev.map_fires(read, world.out, min_area=5), "read_fires"),
        (lambda: burnsev.map_fires([*read, world.fires()], world.out), "both fires and sources"),
        (lambda: burnsev.map_fires(read, world.out, postdays=3), "Did you mean post_days"),
        (lambda: burnsev.classify("item.json", class_field="SBS"), "`points`"),
        (lambda: burnsev.summarize("maps", out="a.txt"), "`out` cannot write"),
        (lambda: burnsev.mosaic("maps", year=17), "`year` 17"),
        (lambda: burnsev.history("maps", years=[2017, 2019]), "`years` has gaps"),
        (lambda: burnsev.compare("a.tif", "b.tif", min_valid=75), "`min_valid` is 75"),
    ):
        with pytest.raises(InputError, match=words):
            call()
    assert "--points" in cli("classify", "item.json", "--class-field", "SBS").err
    assert world.map(cli, "--set", "force=false").status == 2  # A setting is never taken for an option.


def test_three_breaks_have_the_usual_names_and_numbered_classes_still_reproduce(world, cli, scenes):
    old = Request(method_settings("composite", {"classes": "0.25,0.5,0.9"}), catalog=scenes)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("burnsev.api.mapping.request_for", lambda *_, **__: old)
        (item,) = burnsev.map_fires(world.fires(), world.out)
    assert areas(item) == {"class_1": 72, "class_3": 72}
    assert burnsev.open_product(item).severity.flag_meanings.split()[0] == "class_1"
    assert cli("reproduce", item.self_href).status == 0

    (item,) = burnsev.map_fires(world.fires(), world.out, catalog=scenes, classes=[0.25, 0.5, 0.9])
    assert areas(item) == {"unburned": 72, "moderate": 72}
    assert cli("reproduce", item.self_href).status == 0


def test_classify_gives_the_map_that_map_fires_then_gives(world, cli, scenes, item):
    adjusted = burnsev.classify(item, classes=[0.05, 0.15, 0.9])
    assert areas(adjusted) == {"moderate": 144}
    found = printed(cli, "classify", item.self_href, "--classes", "0.05,0.15,0.9")
    assert (found["item"], found["area_ha"]) == (adjusted.self_href, adjusted.properties["burnsev:area_ha"])
    assert [each.id for each in burnsev.map_fires(world.fires(), world.out, catalog=scenes)] == [adjusted.id]
    assert burnsev.classify(adjusted, reset=True).id == item.id


def test_summarize(world, cli, item, tmp_path):
    halves = [world.box(east=0), world.box(west=0)]
    geopandas.GeoDataFrame({"name": ["W", "E"]}, geometry=halves, crs=4326).to_file(
        zones := tmp_path / "z.gpkg"
    )
    frame = burnsev.summarize(item, zones=zones, slope="none")
    assert frame.set_index("zone").high_ha.round().to_dict() == {"W": 0, "E": 72}
    cli("summarize", world.out, "--zones", zones, "--slope", "none", "--out", tmp_path / "z.csv")
    pd.testing.assert_frame_equal(
        pd.read_csv(tmp_path / "z.csv").filter(like="_ha").fillna(0),
        frame.filter(like="_ha").astype(float).fillna(0),
        check_dtype=False,
    )


def test_export(world, cli, item, tmp_path):
    files = burnsev.export(item, format="geotiff", out=tmp_path / "ours")
    run = cli("export", world.out, "--format", "geotiff", "--out", tmp_path / "theirs")
    assert [file.replace("ours", "theirs") for file in files] == run.out.splitlines()
    (dnbr,) = (file for file in files if file.lower().endswith("_dnbr.tif"))
    with rasterio.open(dnbr) as file:
        assert file.read(1, masked=True).max() * file.scales[0] == pytest.approx(0.8, abs=0.01)


def test_a_damaged_map_costs_no_other(world, scenes, tmp_path):
    fires = [
        burnsev.Fire("west", world.box(east=0), START, END),
        burnsev.Fire("east", world.box(west=0), START, END),
    ]
    west, _ = burnsev.map_fires(fires, world.out, catalog=scenes)
    shutil.rmtree(Path(west.assets["severity"].href).parent)
    with pytest.raises(burnsev.IncompleteError, match="west") as raised:
        burnsev.summarize(world.out, zones="none", slope="none")
    assert raised.value.result.set_index("fire_id").high_ha.round().to_dict() == {"east": 72}
    with pytest.raises(burnsev.IncompleteError, match="west") as raised:
        burnsev.export(world.out, format="gpkg", out=tmp_path / "files")
    assert {Path(file).name[:4] for file in raised.value.result} == {"east"}
    with pytest.raises(burnsev.IncompleteError, match="west") as raised:
        burnsev.mosaic(world.out, year=START.year)
    assert burned_ha(raised.value.result[0]) == {"high": 72}


def test_mosaic_and_history(world, cli, item):
    year, cube = burnsev.mosaic(world.out, year=START.year)
    assert burned_ha(year) == {"low": 72, "high": 72} and "zarr" in cube.assets
    assert cli("mosaic", world.out, "--year", START.year).out.count("up to date") == 2
    years = burnsev.history(world.out)
    (row,) = years.itertuples()
    assert (row.year, round(row.burned_ha), round(row.high_share, 2)) == (START.year, 144, 0.5)
    assert years.attrs == printed(cli, "history", world.out) and Path(years.attrs["report"]).is_file()


def test_validate(cli, tmp_path):
    cbi = np.linspace(0, 3, 30)
    columns = {"CBI": cbi, "dnbr": 0.05 * np.exp(cbi), "noise": np.cos(40 * cbi), "crew": "a"}
    pd.DataFrame(columns).to_csv(plots := tmp_path / "plots.csv", index=False)
    ranking = burnsev.validate(plots, cbi="CBI", index=["noise", "dnbr"], where={"crew": "a"})
    assert list(ranking.index) == ["dnbr", "noise"]
    assert ranking.loc["dnbr", ["fit.b", "fit.c"]].tolist() == pytest.approx([0.05, 1], abs=1e-3)
    found = printed(cli, "validate", plots, "--cbi", "CBI", "--index", "noise", "--index", "dnbr")
    assert json.loads(json.dumps(ranking.attrs)) == found


def test_compare(cli, tmp_path):
    def rasters(*layers):
        grid = "EPSG:32629", Affine(30, 0, 540_000, 0, -30, 4_440_000)
        return [write_raster(tmp_path / f"{a.dtype}{n}.tif", a, *grid) for n, a in enumerate(layers)]

    dnbr = np.linspace(0, 1, 100, dtype="float32").reshape(10, 10)
    (row,) = burnsev.compare(*(files := rasters(dnbr, dnbr + 0.1)), band_a=1).to_dict("records")
    assert (row["pearson"], row["bias"]) == pytest.approx((1, 0.1)) and row == printed(cli, "compare", *files)
    files = rasters(np.array([[1, 2, 3, 4]], "uint8"), np.array([[1, 2, 4, 4]], "uint8"))
    (row,) = burnsev.compare(*files).to_dict("records")
    assert row["accuracy"] == 0.75 and "pearson" not in row and row == printed(cli, "compare", *files)
