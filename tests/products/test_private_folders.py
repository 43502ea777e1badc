"""No public file of a catalog names a local folder, and the files are still found by those who may."""

import io
import json
import re
import shutil
import zipfile
from datetime import date
from pathlib import Path

import numpy as np
import pyarrow.parquet as pq
import pypdf
import pytest
import shapely
from affine import Affine
from support.daily import Daily
from support.downloads import Downloads
from support.planted import END, POST, PRE, START, Product, World, write_raster
from support.stac import validate

import burnsev
from burnsev.io.storage import Store
from burnsev.products.folder_names import without_folders
from burnsev.products.local_files import hidden, revealed
from burnsev.products.product import Product as Stored
from burnsev.products.report.pages import page_without_folders

# Each word is marked, so that a part of a name is found too, however its spaces and accents are encoded.
SECRET = Path("zqxArson Unit zqx/zqxcase 17, São zqx")


def contents(name, data):
    yield data
    if name.endswith(".parquet"):
        table = pq.read_table(io.BytesIO(data))
        yield repr((table.to_pylist(), table.schema.metadata)).encode()
    elif name.endswith(".pdf"):
        reader = pypdf.PdfReader(io.BytesIO(data))
        yield repr(([page.extract_text() for page in reader.pages], reader.metadata)).encode()
    elif data[:4] == b"PK\3\4":
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            for member in archive.namelist():
                yield member.encode()
                yield from contents(member, archive.read(member))


def leaks(out):
    """The public files that hold a marked name, or that of pytest's own folder, each with the place."""
    files = [path for path in Path(out).rglob("*") if path.is_file()]
    public = [path for path in files if not re.match("_(?!history)", path.relative_to(out).parts[0])]
    assert public
    pattern = re.compile(rb"zqx(?:Arson|case|own)|Unit.{1,3}zqx|o(?: |%20)zqx|pytest-")
    return {
        str(path.relative_to(out)): data[max(found.start() - 60, 0) : found.end() + 60]
        for path in public
        for data in contents(path.name, path.read_bytes())
        if (found := pattern.search(data))
    }


@pytest.fixture(params=["absolute", "relative"])
def secret(request, tmp_path, monkeypatch):
    """A marked folder, as the user would type it. The temporary folder is marked too."""
    (tmp_path / SECRET / "tmp").mkdir(parents=True)
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path / SECRET / "tmp"))
    return tmp_path / SECRET if request.param == "absolute" else SECRET


@pytest.fixture
def world(tmp_path):
    return World(tmp_path / SECRET)


def polygons(path, shape, **about):
    feature = {"type": "Feature", "geometry": shapely.geometry.mapping(shape), "properties": about}
    path.write_text(json.dumps({"type": "FeatureCollection", "features": [feature]}))
    return path


def zones_of(world):
    return polygons(world.folder / "zonas é.geojson", world.box(-900, -900, 0, 900), name="Westwood")


def raster(world, path, values):
    grid = Affine(20, 0, world.centre[0] - 3000, 0, -20, world.centre[1] + 3000)
    return write_raster(path, np.broadcast_to(np.float32(values), (len(values), 300, 300)), world.crs, grid)


def ok(run):
    assert run.status == 0, run.out + run.err
    return run


def test_fires_mosaics_histories_and_exports(secret, cli):
    world = World(secret)
    sun = {"view:sun_elevation": 60, "view:sun_azimuth": 150}
    lost = world.season(properties=sun)[-1]["id"]
    (secret / "scenes" / lost / "B12.tif").write_bytes(b"damaged")
    mask = polygons(secret / "mask.geojson", world.box(500, 500, 600, 600))
    dem = raster(world, secret / "dem.tif", [[[100]]])
    curve = {"index": "dnbr", "a": -0.1, "b": 0.15, "c": 0.6, "source": f"a fit to {secret}/plots.csv"}
    (secret / "fit.json").write_text(json.dumps(curve))
    dates = {"start": str(START), "end": str(END)}
    fires = world.fires((world.box(90_000, 0, 91_000, 1000), {"id": "far"} | dates))
    options = "--mask", mask, "--zones", zones_of(world), "--terrain", dem, "--set", f"slope={dem}"
    options += "--calibration", secret / "fit.json", "--set", f"dem_catalog={secret}/items.json"
    world.map(cli, *options, fires=fires)
    product = Product(world.out, "planted*")
    assert "B12.tif" in product["unreadable"][lost] and "Westwood" in product.asset("report").read_text()
    assert product["settings"]["mask"].endswith("/mask.geojson") and product["catalog"].endswith(
        "/items.json"
    )
    assert "items.json" in next(world.out.glob("_unmapped/**/far*")).read_text()

    ok(cli("classify", product.path, "--classes", "0.1,0.3,0.9", "--out", elsewhere := secret / "other"))
    ok(cli("mosaic", world.out, "--year", START.year))
    assert "items.json" in Product(world.out, f"{START.year}_*").asset("fires_csv").read_text()
    for name in ("gpkg", "shp", "geotiff", "kmz", "pdf", "baer", "mtbs", "wildcat"):
        ok(cli("export", world.out, "--format", name, "--out", secret / "handed"))
    cli("history", world.out)
    assert leaks(world.out) | leaks(elsewhere) | leaks(secret / "handed") == {}
    assert validate(elsewhere)
    shutil.rmtree(secret / "scenes")  # So it must be made from its parent, in the other catalog.
    assert re.search("severity +the same", cli("reproduce", Product(elsewhere).path).out)


def test_a_mosaic_and_a_history_that_cannot_read_a_fire(world, cli):
    world.season(days=(PRE[0], POST[0]))
    other = world.box(800, 800, 1000, 1000), {"id": "other", "start": str(START), "end": str(END)}
    ok(world.map(cli, fires=world.fires(other)))
    Product(world.out, "other*").asset("dnbr").write_bytes(b"damaged")
    cli("mosaic", world.out, "--year", START.year)
    assert "dnbr.tif" in Product(world.out, f"{START.year}_*").warnings
    Product(world.out, "other*").path.write_text("{")
    cli("history", world.out)
    assert "other_initial_nbr.json" in next(world.out.glob("_history/*/history.json")).read_text()
    assert leaks(world.out) == {}


def test_tile_months(secret, cli):
    daily = Daily(secret.absolute()).fire(date(2017, 6, 17)).write()
    daily.granule("MOD09GQ", date(2017, 5, 22)).write_bytes(b"damaged")
    daily.hotspots.write_text(daily.hotspots.read_text() + "40,-8,never,1130\n")
    daily.hotspots, daily.cover, out = secret / "hotspots.csv", secret / "cover.tif", secret / "out"
    cli(*daily.arguments(out))
    product = Product(out, "BA.A*")
    assert "hotspots.csv" in product.warnings and product["unreadable"]

    (secret / "m").mkdir()
    downloads = Downloads(secret / "m", cli)
    downloads.season()
    ok(downloads.run())
    assert leaks(out) | leaks(downloads.out) == {}
    shutil.rmtree(downloads.out / "_local")
    assert cli("reproduce", Product(downloads.out).path).status == 2
    ok(cli("reproduce", Product(downloads.out).path, "--files", secret))


def test_own_rasters_of_one_name_are_not_guessed_at(secret, cli, tmp_path):
    world = World(secret)
    pre, post = (
        raster(world, secret / f"zqxown {side}" / "image.tif", [[[0.3]], [[swir]]])
        for side, swir in (("a", 0.1), ("b", 0.25))
    )
    options = "--pre", pre, "--post", post, "--bands", "nir=1,swir2=2", "--offset", "none"
    ok(cli("map", world.fires(), *options, "--set", "reflectance_offset=0", "--out", world.out))
    item = Product(world.out).path
    assert leaks(world.out) == {}
    shutil.rmtree(world.out / "_local")
    ok(cli("reproduce", item, "--files", secret))

    for file, name in ((pre, "one"), (post, "two")):
        shutil.move(file.parent, tmp_path / name)
    run = cli("reproduce", item, "--files", tmp_path)
    key = re.search(r"--files (\w+)=FOLDER", run.err)[1]
    assert run.status == 2
    folder = "one" if "pre: image.tif" in run.err else "two"
    ok(cli("reproduce", item, "--files", tmp_path, "--files", f"{key}={tmp_path / folder}"))


@pytest.mark.parametrize("has_notes", [True, False])
def test_moved_scenes_are_found_by_name(world, cli, tmp_path, has_notes):
    lost = world.season()[-1]["id"]
    item = world.mapped(cli).path
    moved = shutil.move(world.folder / "scenes", tmp_path / "moved")
    if not has_notes:
        shutil.rmtree(world.out / "_local")
    run = cli("reproduce", item)
    assert run.status == 2 and "B8A.tif" in run.err and "--files" in run.err
    ok(cli("reproduce", item, "--files", moved))
    assert "is not a folder" in cli("reproduce", item, "--files", tmp_path / "none").err
    # No other scene's files stand in for those of one that is gone.
    shutil.rmtree(moved / lost)
    run = cli("reproduce", item, "--files", moved)
    assert (run.status, lost in run.out) == ((1, True) if has_notes else (2, False))


def test_maps_made_from_stored_ones_keep_their_zones_and_files(world, cli, tmp_path):
    world.season()
    product = world.mapped(cli, "--zones", zones_of(world))
    burnsev.publish(burnsev.open_product(product.path), copies := tmp_path / "copies")
    shutil.rmtree(world.out)
    ok(cli("reproduce", copy := Product(copies).path))
    ok(cli("classify", copy, "--classes", "0.1,0.3,0.9", "--out", third := tmp_path / "third"))
    assert "Westwood" in Product(third).asset("report").read_text()
    assert Product(third)["settings"]["zones"] == product["settings"]["zones"]
    assert "items.json has none" in ok(cli("summarize", copy)).err

    shutil.rmtree(copies / "_local")
    ok(cli("classify", copy, "--classes", "0.1,0.3,0.9", "--out", fourth := tmp_path / "fourth"))
    assert "no table of zones" in Product(fourth).warnings
    assert leaks(copies) | leaks(third) | leaks(fourth) == {}


def test_a_map_in_review_notes_its_folders_in_the_catalog_above(world, cli, place):
    (fs, root, url), _ = place, world.season(days=(PRE[0], POST[0]))
    ok(cli("map", world.fires(), "--catalog", world.catalog(), "--out", url, "--review"))
    (item,) = fs.glob(f"{root}/_review/*/*/*.json")
    assert b"zqx" not in fs.cat(item) and fs.ls(f"{root}/_local") and not fs.exists(f"{root}/_review/_local")
    ok(cli("reproduce", url + item.removeprefix(root)))


def as_released(world, product):
    """Put plain paths into an Item, as earlier releases stored them."""
    for note in (world.out / "_local").iterdir():
        folder = json.dumps(json.loads(note.read_text())["folder"])[1:-1]
        product.path.write_text(product.path.read_text().replace(f"local://{note.stem}", folder))
    shutil.rmtree(world.out / "_local")
    return json.loads(product.path.read_text())


def test_an_earlier_item_reproduces_and_is_cleaned(world, cli, tmp_path):
    world.season()
    product = world.mapped(cli, "--mask", polygons(world.folder / "m.geojson", world.box(0, 0, 90, 90)))
    old = as_released(world, product)
    assert old["properties"]["burnsev:catalog"] == str(world.folder / "items.json") and leaks(world.out)
    ok(cli("reproduce", product.path))
    moved = shutil.move(world.folder / "scenes", tmp_path / "moved")
    ok(cli("reproduce", product.path, "--files", moved))

    new = hidden(old, Store.open(world.out / "_review"))
    assert new == product.item == hidden(new) and old == json.loads(product.path.read_text())
    assert revealed(Stored.of(new, str(product.path))).item == old


@pytest.mark.parametrize("is_earlier", [True, False])
def test_a_worse_map_still_replaces_no_better_one(world, cli, is_earlier):
    world.season()
    options = "--mask", polygons(world.folder / "m.geojson", world.box(0, 0, 90, 90))
    product = world.mapped(cli, *options)
    if is_earlier:
        as_released(world, product)
    assert "up to date" in world.map(cli, *options).out
    run = world.map(cli, *options, catalog=world.catalog(world.items[:-2]))
    assert "is kept" in " ".join(run.err.split()) and len(Product(world.out)["scenes"]) == len(
        product["scenes"]
    )


@pytest.mark.parametrize(
    ("href", "kept"),
    [
        ("/vsizip//zqx a/S2.zip/GRANULE/B 8.jp2", "/vsizip/local://KEY/S2.zip/GRANULE/B%208.jp2"),
        ("/zqx a/S2.zarr/r20m/b8a", "local://KEY/S2.zarr/r20m/b8a"),
        ("/zqx a/é?.tif", "local://KEY/%C3%A9%3F.tif"),
        ("/zqx a/zqx 17.2", "local://KEY/"),
        ("s3://bucket/a/b.tif", "s3://bucket/a/b.tif"),
    ],
)
def test_each_kind_of_address_goes_there_and_back(tmp_path, href, kept):
    own = {
        "burnsev:format_version": 1,
        "burnsev:method": "m",
        "burnsev:sensor": "s",
        "burnsev:status": "final",
    }
    item = {"properties": own, "burnsev:recipe": {"dem": [href]}}
    new = hidden(item, Store.open(tmp_path))
    assert re.sub("[0-9a-f]{16}", "KEY", *new["burnsev:recipe"]["dem"]) == kept
    assert revealed(Stored.of(new, str(tmp_path / "c/i/i.json"))).item == item


@pytest.mark.parametrize(
    ("text", "public"),
    [
        ("Cannot read /a/Arson Unit/case 17/my x.tif: no such file", "Cannot read my x.tif: no such file"),
        ("Cannot read /a b/x.tif: '/a b/x.tif' is no TIFF", "Cannot read x.tif: 'x.tif' is no TIFF"),
        ("Cannot read Arson Unit/case 17/x.csv: it is empty", "Cannot read x.csv: it is empty"),
        ("Arson Unit/case 17/x.csv, line 3: no date", "x.csv, line 3: no date"),
        (r"Cannot read C:\Users\J Doe\x.tif: no", "Cannot read x.tif: no"),
        ("file:///a/b%20c/x.tif is damaged", "x.tif is damaged"),
        ("Cannot write in /a/case 17: no room", "Cannot write in …: no room"),
        ("/a/b c/i.json has none in 2023-08-01/2023-09-01.", "i.json has none in 2023-08-01/2023-09-01."),
        # Only the disk tells where these begin and end.
        ("No polygon of St. Jo: é/case 17/x.shp reaches it", "No polygon of x.shp reaches it"),
        ("St. Jo: é/case 17 holds no fires", "… holds no fires"),
        ("case 18, line 3: no date", "…, line 3: no date"),
        ("Cannot read https://host/a/b.tif: HTTP 404", None),
        ("The window 2023-08-01/2023-09-01 is open, at 3 m/s, a / b and (a-b) /(a+b). See x.csv.", None),
    ],
)
def test_a_sentence_loses_its_folders_and_no_more(tmp_path, monkeypatch, text, public):
    for folder in ("St. Jo: é/case 17", "case 18"):
        (tmp_path / folder).mkdir(parents=True)
    monkeypatch.chdir(tmp_path)
    assert without_folders(text) == (public or text) == without_folders(public or text)


def test_an_earlier_report_is_cleaned(world, cli):
    world.season(days=(PRE[0], POST[0]))
    page = world.mapped(cli).asset("report").read_bytes()
    old = page + b"<li>Cannot read /a/O&#39;Neil case/x.tif: no</li>"
    assert page_without_folders(old) == page + b"<li>Cannot read x.tif: no</li>"
