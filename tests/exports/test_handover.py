"""A fire's map in the formats that others take."""

import json
import subprocess
import zipfile
from xml.etree import ElementTree

import geopandas
import numpy as np
import pypdf
import pytest
import rasterio
import shapely
from pyproj import Transformer
from rasterio.vrt import WarpedVRT
from support import real
from support.browser import chromium
from support.needs import program
from support.planted import END, POST, PRE, START, Product

from burnsev.exports.handover import kmz
from burnsev.exports.handover.run import FORMATS
from burnsev.products import pictures

pytestmark = pytest.mark.slow

NAME = "=cmd() <b>Kā\N{MODIFIER LETTER TURNED COMMA}anapali/..</b>"


@pytest.fixture
def export(cli, tmp_path):
    def run(kind, *options, catalog=tmp_path / "out"):
        done = cli("export", catalog, "--format", kind, "--out", tmp_path / kind, *options)
        assert done.status == 0, done.err
        return tmp_path / kind

    return run


@pytest.fixture
def product(world, cli):
    world.season(days=(PRE[-1], POST[0]), labels={"water": lambda x, y: (x > 500) & (np.abs(y) < 100)})
    return world.mapped(
        cli,
        fires=world.fires(
            (world.box(900, 900, 1200, 1200), {"id": "b", "start": str(START), "end": str(END)}), name=NAME
        ),
    )


def one(folder, pattern):
    (path,) = folder.rglob(pattern)
    return path


def read(path, like=None):
    with rasterio.open(path) as file, rasterio.open(like or path) as other:
        return WarpedVRT(
            file, crs=other.crs, transform=other.transform, width=other.width, height=other.height
        ).read(1)


@pytest.mark.parametrize("name", real.MTBS)
def test_mtbs_own_conventions_and_classes(cli, tmp_path, export, name):
    folder, offset = real.map_as_mtbs(cli, name, tmp_path / "out")
    breaks = ",".join(f"{(limit + 0.5) / 1000 - offset:.4f}" for limit in real.MTBS_BREAKS[name])
    assert cli("classify", Product(tmp_path / "out").path, "--classes", breaks).status == 0
    ours = export("mtbs", "--fire", name)
    layers = {
        key: (read(one(ours, f"*_{key}.tif"), theirs := one(folder, f"*_{key}.tif")), read(theirs))
        for key in ("dnbr6", "dnbr", "rdnbr")
    }
    classed = np.isin(layers["dnbr6"][1], (1, 2, 3, 4, 5)) & np.isin(layers["dnbr6"][0], (1, 2, 3, 4, 5))
    assert classed.sum() > 0.96 * np.isin(layers["dnbr6"][1], (1, 2, 3, 4, 5)).sum()
    agreement = np.mean(np.equal(*layers["dnbr6"])[classed])
    assert agreement >= 0.99
    for key, most in (("dnbr", 1), ("rdnbr", 3)):
        assert (
            layers[key][0].dtype == np.int16 and np.median(np.abs(np.subtract(*layers[key]))[classed]) <= most
        )
    with rasterio.open(one(ours, "*dnbr6.tif")) as file, rasterio.open(one(folder, "*dnbr6.tif")) as theirs:
        assert [file.colormap(1)[n][:3] for n in range(1, 7)] == [
            theirs.colormap(1)[n][:3] for n in range(1, 7)
        ]
    fields = geopandas.read_file(one(ours, "*_burn_bndy.shp")).iloc[0]
    assert fields.Map_Prog == "burnsev" and fields.Mod_T == pytest.approx(real.MTBS_BREAKS[name][1], abs=1)


def test_wraggs_polygons_have_no_gaps_or_overlaps(cli, tmp_path, export):
    real.map_as_mtbs(cli, "wragg", tmp_path / "out")
    product = Product(tmp_path / "out")
    for path in (one(export("gpkg"), "*.gpkg"), one(export("shp"), "*.shp")):
        polygons = geopandas.read_file(path, layer=0)
        assert polygons.is_valid.all() and polygons.union_all().area == pytest.approx(polygons.area.sum())
        assert polygons.area.sum() / 1e4 == pytest.approx(product["total_ha"], rel=1e-5)
        sums = polygons.groupby("class").area_ha.sum()
        assert {name: sums.get(name, 0) for name in product["area_ha"]} == pytest.approx(
            product["area_ha"], abs=0.05
        )


def test_baer_and_wildcat_and_the_rule_for_seven_classes(world, cli, product, export):
    baer, wildcat = export("baer", "--fire", "planted"), export("wildcat", "--fire", NAME)
    with rasterio.open(one(baer, "*_barc4.tif")) as file:
        west, east, lake = (file.index(world.centre[0] + x, world.centre[1]) for x in (-300, 300, 550))
    for path, expected in (
        (one(baer, "*_barc4.tif"), [2, 4, 0]),
        (one(baer, "*_barc256.tif"), [95, 215, 0]),
        (one(wildcat, "severity.tif"), [2, 4, 0]),
    ):
        assert [read(path)[at] for at in (west, east, lake)] == expected
    # wildcat averages over catchments within 3 km, and skips no data. So unburned land must be 0.
    with rasterio.open(one(wildcat, "dnbr.tif")) as file:
        places = [(world.centre[0] + x, world.centre[1]) for x in (-300, 300, 550, -3590, 3590)]
        assert [value for (value,) in file.sample(places)] == [200, 800, -32768, 0, 0]
        assert (file.read(1) == -32768).sum() < 600  # Only the lake.
    notes = one(baer, "*.txt").read_text()
    assert "Moderate-low as 3" in notes and "not their product" in notes


def test_mtbs_adds_a_matched_offset_back(world, cli, export):
    for day in (*PRE, *POST):
        world.scene(
            day,
            nbr=lambda x, y, day=day: 0.5 - (day > START) * (0.05 + 0.5 * (np.maximum(abs(x), abs(y)) < 600)),
        )
    assert world.mapped(cli)["mean_dnbr"] == pytest.approx(0.5, abs=0.002)
    assert read(one(export("mtbs"), "*_dnbr.tif")).max() == pytest.approx(550, abs=2)


def test_a_fires_name_stays_text_in_every_format(product, export):
    folders = {kind: export(kind, "--fire", "planted") for kind in FORMATS}
    assert all(c.isalnum() or c in "_-." for path in folders["gpkg"].iterdir() for c in path.name)
    assert set(geopandas.read_file(one(folders["gpkg"], "*"), layer="severity").fire_name) == {NAME}
    assert set(geopandas.read_file(one(folders["shp"], "*.shp")).fire_name) == {NAME}
    with zipfile.ZipFile(one(folders["kmz"], "*")) as archive:
        texts = [
            (element.tag.partition("}")[2], element.text)
            for element in ElementTree.fromstring(archive.read("doc.kml")).iter()
        ]
        assert ("name", NAME) in texts and ("href", "legend.png") in texts and archive.read("legend.png")
    assert not any("<b>" in text for tag, text in texts if tag == "description")
    (page,) = pypdf.PdfReader(one(folders["pdf"], "*")).pages
    assert "=cmd() <b>K" in " ".join(page.extract_text().split())


def test_a_product_with_no_images_is_handed_over(cli, product, export):
    item = product.item | {
        "assets": {key: a for key, a in product.item["assets"].items() if "image" not in key}
    }
    product.path.write_text(json.dumps(item))
    assert cli("classify", product.path, "--classes", "0.1,0.3,0.6").status == 0
    for kind in FORMATS:
        assert any(export(kind, "--fire", "planted").iterdir())


def test_the_images_keep_the_bands_that_they_were_drawn_from():
    nir, swir = np.mgrid[:256, :256].astype("uint8")
    image = pictures.image_of(nir, swir)
    red, green, blue = np.moveaxis(image, -1, 0)
    assert np.array_equal(pictures.image_of(pictures.nir_of(green), pictures.swir_of(red, blue)), image)
    assert (image[0] == 0).all() and (image[1:] > 0).all() and image[120, 40].argmax() == 1


def test_a_kmz_too_large_for_a_phone_is_simplified(cli, tmp_path, monkeypatch):
    real.map_as_mtbs(cli, "wragg", tmp_path / "out")
    monkeypatch.setattr(kmz, "MOST_VERTICES", 10_000)
    done = cli("export", tmp_path / "out", "--format", "kmz", "--out", tmp_path / "kmz")
    shapes = (
        geopandas.read_file(one(tmp_path / "kmz", "*"), layer="Severity")
        .query("Name != 'Perimeter'")
        .geometry
    )
    assert "leaves out patches" in done.err and shapely.get_num_coordinates(shapes.values).sum() < 10_000


@pytest.mark.parametrize("paper", ["a4", "tabloid"])
def test_gdal_places_the_pdf_within_a_pixel(world, product, export, tmp_path, paper):
    path = one(export("pdf", "--fire", "planted", "--set", f"paper={paper}"), "*.pdf")
    subprocess.run([program("gdal_translate"), "-q", path, tmp_path / "page.tif"], check=True)
    with rasterio.open(tmp_path / "page.tif") as file:
        rows, columns = np.nonzero(
            (np.abs(file.read()[:3].astype(int) - [[[0x67]], [[0]], [[0x1F]]]) < 4).all(axis=0)
        )
        on_map = columns < 0.66 * file.width * (1 + 0.1 * (paper != "a4"))
        x, y = Transformer.from_crs(file.crs, world.crs, always_xy=True).transform(
            *file.xy(rows[on_map], columns[on_map])
        )
    corners = np.subtract([x.min(), y.min(), x.max(), y.max()], [*world.centre, *world.centre])
    assert corners == pytest.approx([0, -600, 600, 600], abs=4)  # A pixel is 20 m.


def test_the_report_prints_on_few_pages_with_its_legend_whole(world, cli, tmp_path):
    world.season()
    box = ",".join(map(str, world.box(-900, -900, 900, 900).bounds))
    options = "--start", START, "--end", END, "--catalog", world.catalog(), "--out", world.out
    assert cli("map", "--bbox", box, "--fire-name", "Red Hill", *options).status == 0
    with chromium() as page:
        page.goto(Product(world.out).asset("report").as_uri())
        page.pdf(path=tmp_path / "a.pdf", format="Letter")
    first, *others = (page.extract_text() for page in pypdf.PdfReader(tmp_path / "a.pdf").pages)
    assert len(others) <= 2 and all(text in first for text in ("Red Hill", "High regrowth", "No clear"))


def test_mistakes_are_named(cli, world, product):
    out = "--out", world.folder / "x"
    assert "Choose from" in cli("export", world.out, "--fire", "nope", "--format", "pdf", *out).err
    assert "does not go with" in cli("export", world.out, "--fire", "b", "--format", "atlas", *out).err
    product.asset("severity").write_bytes(b"damaged")
    done = cli("export", world.out, "--format", "gpkg", *out)
    assert done.status == 1 and "planted" in done.err and one(world.folder / "x", "*").name.startswith("b_")
