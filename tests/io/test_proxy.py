"""Behind a proxy with a private CA. The addresses are closed ports, so a request that goes round it fails."""

import json
import os
import subprocess
import sys

import numpy as np
import pytest
import rasterio.shutil
import shapely
from affine import Affine
from support import servers
from support.planted import POST, PRE, Product, write_raster
from support.proxy import intercepting_proxy

pytestmark = pytest.mark.slow

WEB, S3 = "https://127.0.0.1:1", "https://127.0.0.1:2"


@pytest.fixture
def behind_proxy(world, web, s3_endpoint):
    ports = {1: web.server.server_port, 2: int(s3_endpoint.rpartition(":")[2])}
    with intercepting_proxy(ports, world.folder / "ca.pem") as proxy:
        env = {
            k: v for k, v in os.environ.items() if not k.upper().endswith(("_PROXY", "_BUNDLE", "CERT_FILE"))
        }

        def run(*arguments, program=servers.BIN / "burnsev", **variables):
            given = env | {"HTTPS_PROXY": proxy, "AWS_ENDPOINT_URL": S3} | variables
            return subprocess.run([program, *arguments], env=given, capture_output=True, text=True)

        yield run


def through(url, reply):
    return reply and (reply[0], json.dumps(reply[1]).replace(url, WEB))


@pytest.mark.parametrize("variable", ["REQUESTS_CA_BUNDLE", "SSL_CERT_FILE"])
def test_the_product_is_the_same(world, web, cli, s3, behind_proxy, variable):
    sun = {"view:sun_elevation": 50, "view:sun_azimuth": 150}
    shading = {"light": lambda key, x, y: 1 + 0.1 * np.cos(x / 300), "half": 2800, "properties": sun}
    world.scene(PRE[0], **shading)
    world.scene(POST[0], tiled=False, **shading)  # GDAL decodes this one.
    west, _, _, north = world.box(-4000, -4000, 4000, 4000).bounds
    transform = Affine(1 / 3600, 0, west, 0, -1 / 3600, north)
    heights = 60 * np.sin(world.ground("EPSG:4326", transform, (300, 360))[0] / 300)
    dem = write_raster(world.folder / "dem.tif", heights.astype("float32"), "EPSG:4326", transform)
    tile = {"id": "Copernicus_DSM", "collection": "cop-dem-glo-30", "assets": {"data": {"href": "dem.tif"}}}
    world.items.append(world.items[0] | tile | {"geometry": shapely.box(-9, 40, -8, 41).__geo_interface__})
    # Only GDAL's own HTTP client can read a VRT's source.
    rasterio.shutil.copy(dem, vrt := world.folder / "dem.vrt", driver="VRT")
    plain = vrt.read_text()
    # One of each, to keep the test short.
    terrain = "copernicus" if variable == "REQUESTS_CA_BUNDLE" else vrt
    direct = world.mapped(cli, "--terrain", terrain)
    vrt.write_text(plain.replace('relativeToVRT="1">', f'relativeToVRT="0">/vsicurl/{WEB}/'))

    web.stac_api(world.hosted(WEB))
    api = web.hooks.pop()
    web.hooks.append(lambda request: through(web.url, api(request)))
    fs, bucket = s3
    command = "map", f"{WEB}/fires.geojson", "--catalog", f"{WEB}/stac", "--terrain", terrain
    run = behind_proxy(*command, "--out", f"s3://{bucket}", **{variable: str(world.folder / "ca.pem")})
    assert run.returncode == 0, run.stderr
    fs.get(bucket, str(world.folder / "copy"), recursive=True)
    proxied = Product(world.folder / "copy")
    assert "terrain c" in proxied["scenes"][0]["calibration"] and "/dem.tif" in [r.path for r in web.requests]
    for key in ("dnbr", "severity", "mask"):
        assert proxied.asset(key).read_bytes() == direct.asset(key).read_bytes()


@pytest.mark.parametrize("variable", ["CURL_CA_BUNDLE", "SSL_CERT_FILE"])
def test_a_program_or_a_worker_trusts_the_ca_without_the_command(world, web, s3, behind_proxy, variable):
    source = write_raster(world.folder / "a.tif", np.full((9, 9), 7, "uint8"), "EPSG:32629", Affine.scale(30))
    rasterio.shutil.copy(source, vrt := world.folder / "a.vrt", driver="VRT")
    vrt.write_text(vrt.read_text().replace('relativeToVRT="1">', f'relativeToVRT="0">/vsicurl/{WEB}/'))
    script = """
import os, sys
from burnsev.core.grid import Block
from burnsev.imagery.search.static import read_document
from burnsev.io.access import Access
from burnsev.io.files import File
from burnsev.io.rasters import gdal
from burnsev.io.storage import Store
web, bucket, vrt = sys.argv[1:]
Store.open(bucket).write_json("a.json", {"links": []})
assert read_document(f"{bucket}/a.json") == {"links": []}
assert File.at(f"{bucket}/a.json", Access()).read(0, 1) == b"{"
assert File.at(f"{web}/a.tif", Access()).read(0, 2) == b"II"
assert gdal.read_block(File.at(vrt, Access()), 1, Block(0, 0, 1, 1)) == 7
assert "REQUESTS_CA_BUNDLE" not in os.environ
"""
    arguments = "-c", script, WEB, f"s3://{s3[1]}", vrt
    run = behind_proxy(*arguments, program=sys.executable, **{variable: str(world.folder / "ca.pem")})
    assert run.returncode == 0, run.stderr


@pytest.mark.parametrize("what", ["catalog", "scenes"])
def test_without_the_ca_the_error_names_the_setting(world, web, behind_proxy, what):
    world.season()
    catalog = f"{WEB}/stac" if what == "catalog" else world.catalog(world.hosted(WEB))
    run = behind_proxy("map", world.fires(), "--catalog", catalog, "--out", world.out)
    assert run.returncode == 1 and "REQUESTS_CA_BUNDLE" in run.stderr and not web.requests
