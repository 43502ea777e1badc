"""What each release stored still opens, whole. The fire is that of support/tour.py, so the truth is known."""

import io
import json
import zipfile
from datetime import date

import pyarrow.parquet
import pytest
import rasterio
import xarray as xr
from matplotlib.figure import Figure
from promises.freeze import FROZEN, thaw
from support import servers
from support.planted import Product, World
from support.region import Region
from support.site import HTML, PASSWORD, PRODUCT, STEM, serving
from support.stac import validate

import burnsev
from burnsev.io.storage import Store
from burnsev.monthly.burned_area.job import update_grid
from burnsev.products.properties import FORMAT_VERSION
from burnsev.service.announcing import Announcer
from burnsev.service.ledger import Ledger

pytestmark = pytest.mark.slow

INITIAL = "composite-sentinel-2/FIRE_initial_nbr"


@pytest.fixture(params=sorted(FROZEN.glob("*.zip")), ids=lambda path: path.stem)
def maps(request, tmp_path, monkeypatch):
    thaw(request.param, tmp_path)
    monkeypatch.chdir(tmp_path)
    return tmp_path / "maps"


def items(maps):
    paths = [path for path in maps.glob("[!_]*/*/*.json") if path.stem == path.parent.name]
    return {f"{path.parts[-3]}/{path.stem}": json.loads(path.read_text()) for path in paths}


def test_todays_format_is_frozen():
    assert (FROZEN / f"format-{FORMAT_VERSION}.zip").exists()


def test_commands_read_it(maps, cli, tmp_path):
    def run(*arguments):
        done = cli(*arguments)
        assert done.status == 0, done.err
        return done.out

    found = json.loads(run("validate", "plots.xlsx", "--cbi", "GeoCBI", "--products", maps, "--json"))
    assert found["n"] == 12 and found["spearman"] == pytest.approx(1)
    assert json.loads(run("patches", maps, "--geojson"))["features"][0]["properties"]["pixels"] == 192
    for kind in ("atlas", "severuspt", "mosev", "fire-cci"):
        assert ".tif" in run("export", maps, "--format", kind, "--out", tmp_path / kind)
    with rasterio.open(tmp_path / "atlas/2017/dNBR_2017.tif") as file:
        assert file.read(1, masked=True).mean() == pytest.approx(0.5, abs=0.04)
    run("mosaic", maps, "--year", 2017, "--force", "--only", "atlas")
    assert float(xr.open_zarr(Product(maps, "years_*").asset("zarr")).dnbr.max()) == pytest.approx(
        0.89, abs=0.02
    )
    for name in (INITIAL, "composite-sentinel-2/FIRE_severuspt_p03_ndvi", "atlas-landsat/FIRE_atlas_nbr"):
        run("reproduce", maps / name)
    (fire,) = Ledger(Store.open(maps), "frozen").fires()
    assert (fire.id, str(fire.start), round(fire.area_ha)) == ("FIRE", "2017-06-17", 144)


def test_python_opens_draws_copies_and_edits_each_kind(maps, tmp_path):
    kinds = [name for name in items(maps) if not name.startswith("burned-area-grid/BA")]
    opened = {name: burnsev.open_product(maps / name) for name in kinds}
    assert len(opened) > 8 and float(opened[INITIAL].dnbr.max()) == pytest.approx(0.89, abs=0.02)
    assert int((opened["burned-area-modis/BA.A2017152.h17v04"].burn_date > 0).sum()) == 192
    mosev = burnsev.plot(opened["mosev-modis/MOSEV.A2017152.h17v04"], ax=Figure().subplots())
    assert 0 < mosev.images[0].get_array().min() <= mosev.images[0].get_array().max() < 2000
    for name in (name for name in kinds if "/FIRE_" in name):
        product, stored = opened[name], items(maps)[name]
        assert burnsev.plot(product, ax=Figure().subplots()).images
        copy = burnsev.publish(product, tmp_path / "copy")
        assert copy.id == stored["id"] and copy.assets.keys() == stored["assets"].keys()
        assert copy.properties["burnsev:fingerprint"] == stored["properties"]["burnsev:fingerprint"]
        half = burnsev.publish(product.where(product.x > product.x.mean()), tmp_path / "copy").properties
        assert half["burnsev:total_ha"] == pytest.approx(copy.properties["burnsev:total_ha"] / 2, rel=0.01)
        assert (half["burnsev:mean_dnbr"] is None) == ("dnbr" not in product)
    validate(tmp_path / "copy")
    validate(maps)


def test_its_mosaics_and_its_grid_are_made_again_at_most_once(maps, cli):
    assert cli("mosaic", maps, "--year", 2017, "--only", "atlas").status == 0
    update_grid(Store.open(maps), [date(2017, 6, 1)])
    before = items(maps)
    assert cli("mosaic", maps, "--year", 2017, "--only", "atlas").out.count("up to date") == 2
    assert update_grid(Store.open(maps), [date(2017, 6, 1)])[1] == [] and items(maps) == before


def test_reproduce_keeps_an_earlier_rule_or_names_its_correction(cli, tmp_path):
    thaw(FROZEN / "corrected" / "revision-1.zip", tmp_path)
    refused, outlined = (Product(tmp_path / "maps", name) for name in ("planted*", "bbox*"))
    assert refused["offset"] == 0 and cli("reproduce", refused.path).status == 0
    run = cli("reproduce", outlined.path)
    assert run.status == 1 and "Corrected since it was made: delineation" in run.out


def test_a_new_fire_joins_it_and_takes_its_calibration(maps, cli, tmp_path):
    before, world = items(maps), World(tmp_path / "new")
    world.season()
    world.out = maps
    assert world.mapped(cli, "--calibration", "local.json").at("cbi", world, 300, 0) == pytest.approx(
        2.57, abs=0.05
    )
    assert before.items() <= items(maps).items()
    listed = json.loads((maps / "composite-sentinel-2/collection.json").read_text())["links"]
    assert sum(link["rel"] == "item" for link in listed) == 4


def test_the_portal_opens_it_with_its_accounts_and_runs(maps, tmp_path):
    stored = items(maps)
    with serving(maps, tmp_path / "portal.db") as site:
        manager, script = site.visitor(), site.visitor()
        assert manager.sign_in("manager@example.org", PASSWORD).status_code == 303
        script.headers["Authorization"] = f"Bearer {(tmp_path / 'key.txt').read_text()}"
        assert script.get("/runs/1").json()["state"] == "done"
        assert script.get(f"/products/{PRODUCT}/download/{STEM}.tif").ok

        def served():
            return {
                f"{i['collection']}/{i['id']}" for i in script.get("/stac/search?limit=99").json()["features"]
            }

        servers.eventually(lambda: served() == set(stored), 20)
        assert pyarrow.parquet.read_table(
            io.BytesIO(script.get("/stac/items.parquet").content)
        ).num_rows == len(stored)
        for name, item in stored.items():
            with zipfile.ZipFile(
                io.BytesIO(script.get("/download", params={"item": name}).content)
            ) as packed:
                assert len(packed.namelist()) == len({*item["assets"]} - {"zarr"}) + 1, name
            assert manager.get(f"/maps/{name}", headers=HTML).status_code < 500, name

        west, south, east, north = stored[INITIAL]["bbox"]
        centre = {"lon": (west + east) / 2, "lat": (south + north) / 2}
        assert script.get(f"/maps/{INITIAL}/values", params=centre).json()["dnbr"]["value"] == pytest.approx(
            0.5, abs=0.02
        )


def test_a_services_memory_carries_on(world, web, office):
    thaw(FROZEN / "service/format-1.zip", world.folder)
    region, fires = Region(world, web), world.folder / "fires.geojson"
    region.settings |= {
        "catalog": str(world.folder / "items.json"),
        "watch": {"sources": str(fires)},
        "webhook": f"{web.url}/hook/SECRET",
    }
    assert region.watch() == [] and office.states() == {"neighbour": "final", "planted": "final"}
    with Announcer(region.config) as announcer:
        assert announcer.announce("composite-sentinel-2", "planted_initial_nbr") and not region.announced
    ledger = Ledger(region.config.root, "test")
    assert [fire.id for fire in ledger.around([ledger.fire("planted")], 1000)] == ["neighbour", "planted"]

    office.do("withdraw", "neighbour", "--config", region.file())
    assert [message["event"] for message in region.announced] == ["burnsev.product.withdrawn"]
    assert (region.mature(), region.mature()) == (["made final", "withdrawn"], [])
    world.fires(end="2023-08-04")
    assert [(change, fire["id"]) for change, fire in region.watch()] == [("updated", "planted")]
    assert list(office.fires()) == ["planted"] and len(office.files("*/planted*/*/dnbr.tif")) == 1
