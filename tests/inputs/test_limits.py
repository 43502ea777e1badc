"""Each size in docs/methods/limits.md, at its real value, is refused within 2 GB of address space."""

import gzip
import json
import resource
import subprocess
import sys
import threading
import zipfile
from contextlib import closing
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer

import openpyxl
import pyarrow
import pyarrow.parquet
import pytest
import rasterio
import shapely
from affine import Affine
from sqlalchemy import insert
from support import servers
from support.planted import END, POST, PRE, START, World
from support.site import PASSWORD, PRODUCT, STEM, Visitor

from burnsev.portal.db import tables
from burnsev.portal.settings import portal_settings
from burnsev.portal.state import Portal

pytestmark = pytest.mark.slow

TRIANGLE = shapely.Polygon([(-8, 40), (-7, 40), (-8, 41)])
BURNSEV = [sys.executable, "-m", "burnsev"]


def cap():
    resource.setrlimit(resource.RLIMIT_AS, (2 * 10**9,) * 2)


def refusal(*arguments):
    run = subprocess.run([*BURNSEV, *map(str, arguments)], capture_output=True, text=True, preexec_fn=cap)
    assert run.returncode in (1, 2) and "Traceback" not in run.stderr, run.stderr
    return " ".join(run.stderr.split())


def text(head, line, times, tail=""):
    return lambda path: path.write_text(head + line * times + tail)


def sparse(size):
    def write(path):
        with path.open("wb") as file:
            file.truncate(size)

    return write


def archive(members, stated=1):
    def write(path):
        with zipfile.ZipFile(path, "w") as packed:
            for number in range(members):
                packed.writestr(f"{number}.csv", "x")
            packed.infolist()[0].file_size = stated

    return write


def parquet(shape, rows):
    def write(path):
        described = {"primary_column": "geometry", "columns": {"geometry": {"encoding": "WKB"}}}
        table = pyarrow.table({"geometry": pyarrow.repeat(shape.wkb, rows)})
        pyarrow.parquet.write_table(table.replace_schema_metadata({"geo": json.dumps(described)}), path)

    return write


def workbook(path):
    book = openpyxl.Workbook(write_only=True)
    sheet = book.create_sheet()
    for row in (["A1"], *[[1]] * 50_001):
        sheet.append(row)
    book.save(path)


def empty_raster(path, side, pixel, count=1):
    transform = Affine(pixel, 0, 539_000, 0, -pixel, 4_441_000)
    options = {"tiled": True, "blockxsize": 1024, "blockysize": 1024, "sparse_ok": True}
    rasterio.open(path, "w", "GTiff", side, side, count, "EPSG:32629", transform, "uint16", **options).close()
    return path


FEATURE = json.dumps({"type": "Feature", "properties": {}, "geometry": TRIANGLE.__geo_interface__})
RING = '{"type":"Polygon","coordinates":[[[-8,40],[-7,40],'
FILES = {
    "large.csv": (sparse(4_000_000_001), "4,000,000,000 bytes"),
    "swelling.zip": (archive(1, 4_000_000_001), "4,000,000,000 unpacked bytes"),
    "swelling.gz": (
        lambda p: p.write_bytes(gzip.compress(bytes(10**7)) * 401),
        "4,000,000,000 unpacked bytes",
    ),
    "many.zip": (archive(10_001), "10,000 files"),
    "many.csv": (text("start;wkt\n", f"2020-01-01;{TRIANGLE.wkt}\n", 1_000_001), "1,000,000 records"),
    "many.geojson": (
        text('{"type":"FeatureCollection","features":[', f"{FEATURE},", 1_000_000, f"{FEATURE}]}}"),
        "1,000,000 records",
    ),
    "many.parquet": (parquet(TRIANGLE, 1_000_001), "1,000,000 records"),
    "long.csv": (text("latitude,longitude,acq_date\n", "4,8,2020-01-01\n", 10_000_001), "10,000,000 lines"),
    "long.json": (text("[", '{"lat":4,"lon":8},', 10_000_000, '{"lat":4,"lon":8}]'), "10,000,000 records"),
    "long.parquet": (parquet(shapely.Point(-8, 40), 10_000_001), "10,000,000 records"),
    "dense.csv": (text("wkt;id\nPOLYGON ((", "-8 40,", 2_000_001, "-8 40));a\n"), "2,000,000 vertices"),
    "dense.geojson": (text(RING, "[-8,41],", 2_000_000, "[-8,40]]]}"), "2,000,000 vertices"),
}
SHEETS = {
    "large.csv": (sparse(50_000_001), "50,000,000 bytes"),
    "long.csv": (text("A1\n", "1\n", 50_001), "50,000 rows"),
    "long.xlsx": (workbook, "50,000 rows"),
    "wide.csv": (text("A1" + ",x" * 499 + "\n", "1" + ",1" * 499 + "\n", 10_001), "5,000,000 cells"),
}


@pytest.mark.parametrize(
    ("command", "name"), [*(("fires", name) for name in FILES), *(("geocbi", name) for name in SHEETS)]
)
def test_files(tmp_path, command, name):
    write, limit = (FILES if command == "fires" else SHEETS)[name]
    write(path := tmp_path / name)
    said = refusal(command, path)
    path.unlink()
    assert name in said and f"limit of {limit}" in said


def test_a_download(tmp_path):
    sparse(4_000_000_001)(tmp_path / "large.csv")
    with ThreadingHTTPServer(
        ("127.0.0.1", 0), partial(SimpleHTTPRequestHandler, directory=tmp_path)
    ) as server:
        threading.Thread(target=server.handle_request).start()
        assert "4,000,000,000 bytes" in refusal("fires", f"http://127.0.0.1:{server.server_port}/large.csv")


def test_a_fires_extent_and_pixels_and_a_mosaics_box(world, cli):
    world.season(days=(PRE[0], POST[0]))
    wide = "--bbox", "-8,40,5,41", "--start", START, "--catalog", world.catalog()
    assert "limit of 1,000 km" in refusal("map", *wide, "--out", world.out)
    pre, post = (empty_raster(world.folder / name, 200_000, 0.01, 2) for name in ("pre.tif", "post.tif"))
    own = "--pre", pre, "--post", post, "--bands", "nir=1,swir2=2"
    assert "4,000,000,000 pixels" in refusal("map", world.fires(), *own, "--out", world.out)
    far = World(world.folder / "far", "EPSG:32635", (500_000, 7_000_000))
    far.out = world.out
    far.season(days=(PRE[0], POST[0]))
    assert world.map(cli).status == far.map(cli, fires=far.fires(id="far")).status == 0
    assert "1,000,000,000,000 pixels" in refusal("mosaic", world.out, "--year", 2023, "--resolution", 1)


@pytest.fixture
def manager(tmp_path):
    (root := tmp_path / "catalog").mkdir()
    (port,), database = servers.free_ports(1), str(tmp_path / "portal.db")
    with closing(Portal(root, portal_settings({"database": database}))) as portal:
        portal.accounts.put("manager@example.org", PASSWORD, "manager")
        options = "--port", str(port), "--database", database, "--set", "max_upload_mb=30"
        with subprocess.Popen([*BURNSEV, "serve", root, *options], preexec_fn=cap) as process:
            try:
                with Visitor(f"http://127.0.0.1:{port}") as visitor:
                    servers.eventually(lambda: servers.answers(f"{visitor.url}/healthz"))
                    assert visitor.sign_in("manager@example.org").status_code == 303
                    yield visitor, portal.database
            finally:
                process.terminate()


def test_the_portal(manager, tmp_path):
    manager, database = manager
    dense = RING + "[-8,41]," * 200_000 + "[-8,40]]]}"
    for content, limit in ((bytes(20_000_001), "20 MB"), (dense, "200000 vertices")):
        reply = manager.submit("/runs", {"file": ("a.geojson", content)}, name="A", start=START, end=END)
        assert reply.status_code == 413 and limit in reply.text

    assert manager.submit("/products", name=PRODUCT).ok
    assert "400" in manager.upload({f"{n}.tif": b"x" for n in range(401)}).json()["description"]
    assert "30 MB" in manager.upload({f"{STEM}.tif": bytes(30_000_001)}).text
    files = {
        f"{STEM}.tif": empty_raster(tmp_path / "a.tif", 63_246, 1).read_bytes(),
        f"{STEM}.csv": bytes(10**6 + 1),
    }
    problems = " ".join(row["problem"] for row in manager.upload(files).json()["refused"])
    assert "too large" in problems and "1 MB" in problems

    row = {"product": PRODUCT, "year": 2020, "period": "", "crs": "", "updated": 0, "suffixes": "tif"}
    with database.begin() as db:
        db.execute(insert(tables.files), [row | {"name": str(n), "is_whole": True} for n in range(10_001)])
    reply = manager.get("/download", params={"product": PRODUCT})
    assert reply.status_code == 413 and "10000 files" in reply.text
