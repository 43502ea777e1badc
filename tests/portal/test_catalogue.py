import io
import json
import re
import zipfile
from datetime import timedelta

import pytest
import rasterio.shutil
import shapely
import tifffile
from support.planted import START, write_raster
from support.servers import eventually
from support.site import PLANTED, PRODUCT, STEM, file_set, plant_items

from burnsev.errors import StorageError
from burnsev.io.storage import Store
from burnsev.portal.db.entries import entry_of
from burnsev.portal.settings import portal_settings

pytestmark = pytest.mark.slow

OURS = "BURNSEV-D-{}-NBR-S2-U-v01"


@pytest.fixture
def site(serve):
    return serve()


@pytest.fixture
def manager(site):
    manager = site.visitor("manager")
    assert manager.submit("/products", name=PRODUCT).status_code == 201
    return manager


def listed(visitor, path, **query):
    return re.findall(
        r'type="checkbox" name="(?:file|product)" value="(?:.*?/)?(.*?)"',
        visitor.get(path, params=query).text,
    )


def unzipped(reply):
    archive = zipfile.ZipFile(io.BytesIO(reply.content))
    return {name: archive.read(name) for name in archive.namelist()}


def test_products_and_files_are_filtered_described_and_zipped(manager, product, tmp_path):
    other = STEM.replace("2017_R003P006_32629", "2018_R003P012_3763")
    sent = file_set(tmp_path) | file_set(tmp_path, other, "EPSG:3763")
    assert manager.upload(sent).json() == {"added": list(sent), "refused": [], "problems": []}
    assert listed(manager, "/products") == [*map(OURS.format, ("CLASS", "DELTA", "RBR", "RDT")), PRODUCT]
    assert listed(manager, "/products", dataset="E") == [PRODUCT]
    assert listed(manager, "/products", indicator="RBR", platform="S2", base_index="NBR") == [
        OURS.format("RBR")
    ]
    assert listed(manager, "/products", platform="L8") == []
    for query, expected in ({"year": 2017}, STEM), ({"period": "R003P012"}, other), ({"crs": 3763}, other):
        assert listed(manager, f"/products/{PRODUCT}", **query) == [expected]
    page = manager.get(f"/products/{PRODUCT}/files/{STEM}").text
    assert "ends 6 months after" in page and "EFFIS" in page and "&lt;b&gt;Vairão" in page
    assert (
        "Relativized Burn Ratio"
        in manager.get(f"/products/{OURS.format('RBR')}/files/planted_initial_nbr_rbr").text
    )

    reply = manager.get(
        "/download", params={"product": [PRODUCT, OURS.format("RBR")], "file": f"{PRODUCT}/{STEM}"}
    )
    found, ours = unzipped(reply), f"{OURS.format('RBR')}/planted_initial_nbr_rbr"
    assert reply.headers["Transfer-Encoding"] == "chunked"
    assert json.loads(found.pop(f"{ours}.json"))["assets"]["rbr"]["href"] == "./planted_initial_nbr_rbr.tif"
    assert found == {f"{PRODUCT}/{n}": c for n, c in sent.items()} | {
        f"{ours}.tif": product.asset("rbr").read_bytes()
    }

    product.asset("cbi").unlink()
    assert f"{PLANTED}/cbi.tif" in unzipped(manager.get(f"/download?item={PLANTED}"))["MISSING.txt"].decode()


def test_an_upload_is_scaled_drawn_and_kept_in_the_catalog(manager, mapped, serve, tmp_path):
    manager.upload(file_set(tmp_path))
    guest = serve(tmp_path / "another.db").visitor()
    lon, lat = mapped.box().centroid.coords[0]
    values = guest.get(f"/maps/{PRODUCT}/{STEM}/values", params={"lon": lon, "lat": lat}).json()
    assert values["data"]["value"] == pytest.approx(0.4321) and guest.get(f"/maps/{PRODUCT}/{STEM}").ok
    assert manager.submit(f"/products/{PRODUCT}/delete").status_code == 409
    assert manager.submit(f"/products/{PRODUCT}/delete", file=STEM).status_code == 204
    assert manager.submit(f"/products/{PRODUCT}/delete").status_code == 204
    eventually(lambda: PRODUCT not in listed(guest, "/products"), 20)


def test_each_bad_file_is_named_and_costs_no_other(site, manager, tmp_path):
    good, script = file_set(tmp_path), site.visitor()
    tif = good[f"{STEM}.tif"]
    bad = {
        "map.tif": (tif, "should be like SPT_DELTA_NBR_S2MSI_E2022"),
        f"{STEM}_.exe": (tif, "should end in"),
        f"{STEM.replace('S2MSI', 'L8OLI')}.tif": (tif, "has L8OLI where this product has S2MSI"),
        f"{STEM.replace('20221001', '20221301')}.tif": (tif, "20221301 cannot be"),
        f"{STEM.replace('32629', '3763')}.tif": (tif, "the file is in EPSG:32629"),
        f"{STEM.replace('2017', '2016')}.tif": (tif[: len(tif) - 20], "damaged"),
        f"{STEM.replace('2017', '2015')}.json": (b"{", "not JSON"),
        f"{STEM.replace('2017', '2015')}.csv": (b"", "empty"),
    }
    files = {name: content for name, (content, _) in bad.items()} | {f"{STEM}.TIF": tif}
    script.headers["Authorization"] = f"Bearer {site.key(manager)}"
    reply = script.post(
        f"/products/{PRODUCT}/files", files=[("files", pair) for pair in files.items()]
    ).json()
    assert reply["added"] == [f"{STEM}.tif"] and len(reply["refused"]) == len(bad)
    assert all(bad[row["file"]][1] in row["problem"] for row in reply["refused"]), reply
    (problem,) = script.get(f"/products/{PRODUCT}/problems").json()
    assert problem["file"] == STEM and "lacks .json, .csv, .txt" in problem["problem"]
    assert listed(script, f"/products/{PRODUCT}") == []
    assert script.get(f"/products/{PRODUCT}/download/{STEM}.tif").status_code == 404

    assert "Send all four" in manager.upload({f"{STEM}.tif": tif}).text
    reply = manager.upload({name: content for name, content in good.items() if content != tif}).json()
    assert reply["refused"] == reply["problems"] == [] and listed(script, f"/products/{PRODUCT}") == [STEM]
    assert "here already" in manager.upload(good).json()["refused"][0]["problem"]
    for name in PRODUCT, "../x", "SPT-D-DELTA-XYZ-S2-E-v01":
        assert manager.submit("/products", name=name).status_code in (400, 409)


def test_an_upload_cannot_point_at_another_file(manager, product, web, tmp_path):
    rasterio.shutil.copy(product.asset("dnbr"), vrt := tmp_path / "pointer.vrt", driver="VRT")
    with product.open("dnbr") as model:
        path = write_raster(tmp_path / "pointer.tif", model.read(1), model.crs, model.transform)
    with rasterio.open(path, "r+") as file:
        file.update_tags(ns="OVERVIEWS", OVERVIEW_FILE=f"/vsicurl/{web.url}/upload.tif")
    for content, why in (
        (vrt.read_bytes(), "not a GeoTIFF"),
        (path.read_bytes(), "other files"),
    ):
        assert why in manager.upload({f"{STEM}.tif": content}).json()["refused"][0]["problem"]
    assert web.requests == []


def test_an_export_into_the_catalog_is_listed(world, cli, serve):

    world.season(days=[START + timedelta(days) for days in (-340, -320, 20, 40)])
    assert world.map(cli, "--preset", "severuspt", "--period", 3).status == 0
    assert cli("export", world.out, "--format", "severuspt", "--out", world.out / "_products").status == 0
    manager = serve(url=world.out).visitor("manager")
    assert manager.get(f"/products/{OURS.format('DELTA')}/problems").json() == []
    names = listed(manager, f"/products/{OURS.format('DELTA')}", period="R003P003")
    assert len(names) == 3 and all(
        manager.get(f"/products/{OURS.format('DELTA')}/files/{name}").ok for name in names
    )


@pytest.mark.parametrize(
    ("layer", "facts", "name"),
    [
        ("dnbr_mt", {"index": "ndvi"}, "T-DMT-NDVI-S2"),
        ("s95_lst", {"settings": {"percentile": 99}}, "T-S99-LST-S2"),
        (
            "dnbr",
            {"sensor": "landsat", "scenes": [{"platform": "landsat-5", "calibration": ""}]},
            "D-DELTA-NBR-L5",
        ),
        (
            "dnbr",
            {"sensor": "landsat", "scenes": [{"platform": "landsat-5", "calibration": "harmonised"}]},
            "D-DELTA-NBR-LH",
        ),
    ],
)
def test_a_name_says_what_was_computed(product, layer, facts, name):
    item = product.item | {"assets": {layer: product.item["assets"]["dnbr"]}}
    item["properties"] |= {f"burnsev:{key}": value for key, value in facts.items()}
    (file,) = entry_of(item["collection"], item["id"], "", item, portal_settings({})).files
    assert f"-{name}-" in file["product"]


@pytest.mark.parametrize("level", [0, 1])
def test_damage_is_found_in_any_tile_and_any_overview(manager, tmp_path, level):
    files = file_set(tmp_path)
    with rasterio.open(tmp_path / "upload.tif", "r+") as file:
        file.build_overviews([2])
    with tifffile.TiffFile(tmp_path / "upload.tif") as tiff:
        start = tiff.pages[level].dataoffsets[0]
    content = bytearray((tmp_path / "upload.tif").read_bytes())
    content[start + 2 : start + 12] = b"\xff" * 10
    reply = manager.upload(files | {f"{STEM}.tif": bytes(content)}).json()
    assert reply["added"] == [] and "damaged" in reply["refused"][0]["problem"]


def test_a_set_that_cannot_be_stored_leaves_the_earlier_one(manager, root, tmp_path, monkeypatch):
    first, write = file_set(tmp_path), Store.write
    manager.upload(first)

    def full_disk(store, path, content):
        if path.endswith(".tif"):
            raise StorageError("The disk is full", "")
        write(store, path, content)

    monkeypatch.setattr(Store, "write", full_disk)
    second = file_set(tmp_path, value=1) | {f"{STEM}.json": b'{"new": 1}'}
    assert manager.upload(second, replace="on").status_code == 503
    assert {name: (root / "_products" / PRODUCT / name).read_bytes() for name in first} == first


def test_the_catalogue_finds_a_fires_files_and_has_its_classes(manager, product, root):
    plant_items(
        root, product.item, [("Wragg", shapely.box(0, 0, 1, 1), "2015-07-22", {})], PLANTED.split("/")[0]
    )
    classes = OURS.format("CLASS")
    eventually(lambda: len(listed(manager, f"/products/{classes}")) == 2, 20)
    assert listed(manager, f"/products/{classes}", q="lousa fire") == ["planted_initial_nbr_severity"]
    assert (
        PRODUCT not in listed(manager, "/products", q="wragg")
        and listed(manager, "/products", q="no such") == []
    )
    found = unzipped(manager.get("/download", params={"product": classes, "q": "lousa"}))
    assert (
        len(found) == 2
        and found[f"{classes}/planted_initial_nbr_severity.tif"] == product.asset("severity").read_bytes()
    )
