"""A catalog that 8556438 wrote, with adjusted classes, private columns and a withdrawn fire."""

import io
import json
import re
import zipfile

import pytest
from promises.freeze import FROZEN, thaw
from support.site import HTML, serving

import burnsev
from burnsev.portal.auth.rules import RULES

pytestmark = pytest.mark.slow

MARKER = b"Zzyzx"
ADJUSTED = {"low": 12, "moderate": 132}


@pytest.fixture(autouse=True)
def released(world):
    thaw(FROZEN / "decided/8556438.zip", world.folder)
    (world.folder / "maps").rename(world.out)
    world.items = json.loads((world.folder / "items.json").read_text())["features"]


def public_files(world):
    paths = (path for path in world.out.rglob("*") if path.is_file())
    return {name: path.read_bytes() for path in paths if (name := str(path.relative_to(world.out)))[0] != "_"}


def test_it_opens_whole(office, world):
    assert office.states() == {"Zzyzx-17": "withdrawn", "planted": "final", "waiting": "in review"}
    assert office.hectares() == ADJUSTED and list(burnsev.table(world.out).owner) == ["Zzyzx Ranch"]
    assert (
        office.cli("reproduce", world.out / "composite-sentinel-2/planted_initial_nbr-classified").status == 0
    )
    office.do("approve", "waiting")
    office.do("restore", "Zzyzx-17")
    assert sorted(office.fires()) == ["Zzyzx-17", "planted", "waiting"]


def test_its_adjusted_map_follows_its_fire_and_can_be_had_again(office, world):
    (signed,) = (each["version"] for each in office.versions() if each["adjusted"])
    assert office.map(fires=office.file((world.box(north=0), {"id": "planted"}))).status == 0
    assert office.hectares() == {"low": 12, "moderate": 60}
    office.do("restore", "planted", "--version", signed)
    assert office.hectares() == ADJUSTED


def test_classify_adds_to_what_it_holds(office):
    office.classify("--min-patch", 1)
    assert office.hectares() == ADJUSTED


def test_scrub_clears_what_was_published_unasked(office, world):
    assert sum(MARKER in content for content in public_files(world).values()) > 5
    office.do("scrub", "--columns", "cause")
    files = public_files(world)
    folder = bytes(world.folder)
    assert [name for name, own in files.items() if MARKER in own + name.encode() or folder in own] == []
    table = burnsev.table(world.out)
    assert "owner" not in table and list(table.cause) == ["lightning"] and office.hectares() == ADJUSTED
    assert office.cli("reproduce", world.out / "composite-sentinel-2/planted_initial_nbr").status == 0
    assert office.items()["2023_initial_nbr"]["properties"]["burnsev:statistics"]["moderate_ha"] == 132.1
    office.do("restore", "Zzyzx-17")
    assert "Zzyzx-17" in office.fires()


def test_the_portal_shows_its_columns_only_to_managers_and_its_folders_to_nobody(office, world, tmp_path):
    def unpacked(content):
        if not zipfile.is_zipfile(io.BytesIO(content)):
            return content
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            return b"".join(unpacked(archive.read(name)) for name in archive.namelist())

    with serving(world.out, tmp_path / "portal.db", guests="download") as site:
        guest, manager, answered = site.visitor(), site.visitor("manager"), 0
        assert b"Zzyzx Ranch" in manager.get("/archive/fires.csv").content
        for item in office.items().values():
            group, name = item["collection"], item["id"]
            places = dict.fromkeys(("group", "collection", "collection_id"), group)
            places |= dict.fromkeys(("name", "item_id"), name) | dict.fromkeys(("z", "x", "y", "number"), 0)
            places |= {"layer": "dnbr", "product": "BURNSEV-D-DELTA-NBR-S2-U-v01"}
            addresses = {f"/download?item={group}/{name}"}
            addresses |= {f"/assets/{group}/{name}/{asset['href'][2:]}" for asset in item["assets"].values()}
            addresses |= {f"/products/{places['product']}/files/{name}_dnbr"}
            for route in (rule[4:] for rule in RULES if re.match(r"GET (?!.*\{(file|revision))", rule)):
                kinds = ("gpkg", "csv"), ("kmz", "xlsx"), ("mtbs", "gpkg"), ("shp", "parquet"), ("pdf", "csv")
                addresses |= {route.format(**places, kind=kind, suffix=suffix) for kind, suffix in kinds}
            for address in sorted(addresses):
                reply = guest.get(address, headers=HTML)
                answered += reply.ok
                found = unpacked(reply.content)
                assert not re.search(rb"Zzyzx(?!-17)", found) and bytes(world.folder) not in found, address
        assert answered > 120
