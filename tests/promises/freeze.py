"""Writes what a user of this version would have stored, for later versions to open.

Run it once for each new format version or migration: `python -m promises.freeze NAME`, in tests/.
A NAME in `corrected/` is for the products that a coming correction will change, and one in `decided/`
for what people decided.
An archive that has been released is never written again.
"""

import json
import os
import subprocess
import sys
import tempfile
import zipfile
from datetime import UTC, datetime
from pathlib import Path

import shapely
from support import servers
from support.planted import POST, PRE, World, in_fire
from support.site import PRODUCT, file_set, serving
from support.tour import END, START, Tour

import burnsev
from burnsev.io.storage import Store
from burnsev.service.ledger import Ledger

FROZEN = Path(__file__).with_name("frozen")
# Stands for the folder in the text files, since a recipe names its scenes' files.
FOLDER = b"/FOLDER"
_TEXTS = (".json", ".withdrawn", ".html")

COMMANDS = """
map fire.gpkg --out maps
map fire.gpkg --preset severuspt --period 3 --index ndvi --out maps
map fire.gpkg --method atlas --out maps
map fire.gpkg --method multitemporal --out maps
map fire.gpkg --method trajectory --index nbr --out maps
mosev --tile h17v04 --month 2017-06 --out maps
burned-area --tile h17v04 --month 2017-06 --hotspots firms.csv --land-cover corine.tif --out maps
mosaic maps --year 2017 --only atlas
validate plots.xlsx --cbi GeoCBI --products maps --index dnbr --save-calibration local.json
"""
KEPT = (
    "maps",
    "scenes",
    "portal.db",
    "key.txt",
    "local.json",
    "plots.xlsx",
    "fire.gpkg",
    "fires.geojson",
    "items.json",
)


def write(folder):
    tour = Tour(folder)
    catalog = str(tour.catalog())
    for line in COMMANDS.strip().splitlines():
        env = os.environ | {"BURNSEV_CATALOG": catalog}
        subprocess.run([servers.BIN / "burnsev", *line.split()], cwd=folder, env=env, check=True)
    (fire,) = burnsev.read_fires(folder / "fire.gpkg")
    Ledger(Store.open(folder / "maps"), "frozen").record(fire, datetime.now(UTC))
    with serving(folder / "maps", folder / "portal.db", catalog=catalog) as site:
        manager = site.visitor("manager")
        (folder / "key.txt").write_text(site.key(manager))
        assert manager.submit("/products", name=PRODUCT).ok and manager.upload(file_set(folder)).ok
        outline = shapely.to_geojson(tour.box(0, -600, 600, 600))
        assert manager.submit("/runs", name="Drawn", start=START, end=END, outline=outline).ok
        servers.eventually(lambda: manager.get("/runs/1").json()["state"] == "done")


def write_corrected(folder):
    """Products that later rules map otherwise: a delineated one, and one whose ring greened up."""
    world = World(folder)
    for day in (PRE[0], POST[0]):

        def nbr(x, y, after=day == POST[0]):
            return 0.3 + after * (0.3 - 0.9 * in_fire(x, y) - 0.08 * ((x > 0) & (x < 800) & (abs(y) < 600)))

        world.scene(day, nbr=nbr, total=0.3)
    common = servers.BIN / "burnsev", "map", "--catalog", world.catalog(), "--out", folder / "maps"
    box = ",".join(map(str, world.box(-1000, -1000, 1000, 1000).bounds))
    for arguments in (
        (world.fires(),),
        ("--bbox", box, "--start", "2023-08-01", "--end", "2023-08-03", "--set=max_offset=0.5"),
    ):
        subprocess.run([*common, *arguments], check=True)


def write_decided(folder):
    """A catalog in use: private columns and folders, adjusted classes, a withdrawn fire and one in review."""
    world = World(folder)
    world.season(days=(PRE[-1], POST[0]))
    later = {"id": "Zzyzx-17", "start": "2023-08-20", "end": "2023-08-21"}
    waiting = {"id": "waiting", "start": "2023-08-01", "end": "2023-08-03"}
    others = (world.box(south=400, north=900), later), (world.box(900, -900, 1100, -700), waiting)
    world.scene(POST[2])
    fires = world.fires(*others, owner="Zzyzx Ranch", cause="lightning")
    for name, box in (("scenes/Zzyzx Unit/mask", (-1000, -1000, -900, -900)), ("fix", (0, -600, 600, -400))):
        (path := folder / f"{name}.geojson").parent.mkdir(exist_ok=True)
        shape = world.box(*box).__geo_interface__
        path.write_text(json.dumps({"type": "Feature", "geometry": shape, "properties": {"class": "low"}}))
    mapping = "map", fires, "--catalog", world.catalog(), "--out", "maps"
    mask = "--mask", folder / "scenes/Zzyzx Unit/mask.geojson"
    for arguments in (
        (*mapping, *mask, "--fire", "planted", "--fire", later["id"]),
        (*mapping, "--fire", "waiting", "--review"),
        (
            "classify",
            "maps/composite-sentinel-2/planted_initial_nbr",
            "--classes",
            "0.1,0.15,0.9",
            "--overrides",
            "fix.geojson",
        ),
        ("mosaic", "maps", "--year", "2023"),
        ("withdraw", "maps", later["id"]),
    ):
        subprocess.run([servers.BIN / "burnsev", *arguments], cwd=folder, check=True)


def thaw(archive, folder):
    with zipfile.ZipFile(archive) as packed:
        packed.extractall(folder)
    for path in (path for path in folder.rglob("*") if path.suffix in _TEXTS and path.is_file()):
        path.write_bytes(path.read_bytes().replace(FOLDER, bytes(folder)))


if __name__ == "__main__":
    with (
        tempfile.TemporaryDirectory() as scratch,
        zipfile.ZipFile(FROZEN / f"{sys.argv[1]}.zip", "x", zipfile.ZIP_DEFLATED, compresslevel=9) as packed,
    ):
        writers = {"corrected": write_corrected, "decided": write_decided}
        writers.get(sys.argv[1].partition("/")[0], write)(folder := Path(scratch))
        for path in sorted(folder.rglob("*")):
            if path.is_file() and path.relative_to(folder).parts[0] in KEPT:
                content = path.read_bytes()
                content = content.replace(bytes(folder), FOLDER) if path.suffix in _TEXTS else content
                assert bytes(folder) not in content, path
                packed.writestr(str(path.relative_to(folder)), content)
