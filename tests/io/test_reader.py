"""The direct tile path equals GDAL on every layout that it accepts, and hands the others over."""

import os

import numpy as np
import pytest
import rasterio
from affine import Affine
from hypothesis import given, settings
from hypothesis import strategies as st
from pyproj import Geod
from support.needs import data
from support.planted import lonlat, write_raster

from burnsev.core.grid import Block, Grid
from burnsev.io.access import Access
from burnsev.io.files import File
from burnsev.io.rasters import reader
from burnsev.io.rasters.tiles import TiledHeader
from burnsev.simulate.layouts import LAYOUTS, write_band

TRANSFORM = Affine(30, 0, 500_015, 0, -30, 4_400_015)


@given(
    dtype=st.sampled_from(["uint8", "uint16", "int16", "int32"]),
    compress=st.sampled_from(["deflate", "lzw", "zstd"]),
    predictor=st.sampled_from([1, 2]),
    tile=st.sampled_from([(16, 16), (32, 48), (128, 128)]),
    anchor=st.sampled_from(["Area", "Point"]),
    bigtiff=st.sampled_from(["yes", "no"]),
    corner=st.tuples(st.integers(-30, 80), st.integers(-30, 80)),
    crs=st.sampled_from(["EPSG:32629", "+proj=sinu +R=6371007.181", "+proj=sinu +R=6371007.181 +lon_0=9"]),
)
def test_direct_path_equals_gdal(
    tmp_path_factory, dtype, compress, predictor, tile, anchor, bigtiff, corner, crs
):
    values = np.random.default_rng(1).integers(1, np.iinfo(dtype).max, (70, 90)).astype(dtype)
    values[:32, :48] = 7  # No data, which a sparse file leaves out.
    options = {"compress": compress, "predictor": predictor, "bigtiff": bigtiff, "sparse_ok": True}
    options |= {"blockysize": tile[0], "blockxsize": tile[1], "tags": {"AREA_OR_POINT": anchor}}
    path = write_raster(tmp_path_factory.mktemp("t") / "a.tif", values, crs, TRANSFORM, 7, **options)
    file, block = File.at(str(path), Access()), Block(*corner, corner[0] + 41, corner[1] + 37)

    header = reader.header(file)
    found = reader.read(file, 1, header.grid[block], np.dtype("int64"), -1)

    assert isinstance(header, TiledHeader)
    with rasterio.open(path) as gdal:
        assert header.grid.transform == gdal.transform == TRANSFORM
        assert rasterio.CRS.from_user_input(header.grid.crs) == gdal.crs
        whole = np.pad(gdal.read(1, masked=True).astype("int64").filled(-1), 100, constant_values=-1)
    np.testing.assert_array_equal(found, whole[block.shifted(100, 100).slices])


@pytest.mark.parametrize("bits", range(9, 17))
@settings(max_examples=8)
@given(
    compress=st.sampled_from(["deflate", "lzw", "zstd"]),
    tile=st.sampled_from([(16, 16), (32, 48), (128, 128)]),
    level=st.integers(0, 1),
    seed=st.integers(0, 99),
)
def test_packed_numbers_equal_gdals(tmp_path_factory, bits, compress, tile, level, seed):
    values = np.random.default_rng(seed).integers(0, 1 << bits, (70, 90)).astype("uint16")
    options = {"nbits": bits, "compress": compress, "blockysize": tile[0], "blockxsize": tile[1]}
    path = write_raster(tmp_path_factory.mktemp("t") / "a.tif", values, "EPSG:32629", TRANSFORM, **options)
    with rasterio.open(path, "r+") as gdal:
        gdal.build_overviews([2])
    file = File.at(str(path), Access())
    header = reader.header(file, reader.Overview(level) if level else 1)
    assert isinstance(header, TiledHeader)
    with rasterio.open(path, **({"overview_level": 0} if level else {})) as gdal:
        np.testing.assert_array_equal(header.read(file, [header.grid.whole])[0], gdal.read(1))


@pytest.mark.parametrize(("tile", "crs"), [("T19LBJ", "EPSG:32619"), ("T35VLJ", "EPSG:32635")])
def test_real_hls_headers_take_the_direct_path_in_their_utm_zone(tmp_path, tile, crs):
    # Only the header is at hand, so zeros stand for the pixels.
    (path := tmp_path / "hls.tif").write_bytes(data(f"more-catalogs/hls*/*{tile}*").read_bytes())
    os.truncate(path, 1 << 26)
    header, layout = reader.header(File.at(str(path), Access())), LAYOUTS["nasa-lpcloud/hls"]
    assert isinstance(header, TiledHeader) and header.grid.crs == crs
    assert (header.tile_shape[0], header.bits, 1 + header.differenced) == (
        layout.tile,
        layout.bits,
        layout.predictor,
    )


@pytest.mark.slow
def test_a_small_window_of_a_jpeg_2000_costs_little_of_it(tmp_path, web):
    random, grid = np.random.default_rng(3), Grid("EPSG:32629", TRANSFORM, 5490, 5490)
    values = random.integers(2000, 2200, grid.shape, "uint16")
    write_band(path := tmp_path / "B12.jp2", values, grid, 0, LAYOUTS["copernicus-dataspace/sentinel-2"])
    # The first tile, one where four meet, and the last, which lies behind every other's header.
    for top in (0, 2510, 5390):
        web.requests.clear()
        file, block = File.at(f"{web.url}/B12.jp2", Access()), Block(top, top, top + 100, top + 100)
        np.testing.assert_array_equal(reader.header(file).read(file, [block])[0], values[block.slices])
        spans = (request.headers["Range"].removeprefix("bytes=").split("-") for request in web.requests)
        share = sum(int(last) + 1 - int(first) for first, last in spans) / path.stat().st_size
        print(f"{share:.1%} of {path.stat().st_size:,} bytes, in {len(web.requests)} requests")
        assert share < 0.2 and len(web.requests) < 100


@pytest.mark.parametrize("remote", [False, True])
@pytest.mark.parametrize(
    ("dtype", "crs", "options"),
    [
        ("uint16", "EPSG:32629", {"tiled": False}),
        ("uint16", "EPSG:32629", {"endianness": "big"}),
        ("uint32", "EPSG:32629", {"nbits": 20}),
        ("uint16", "EPSG:32629", {"compress": "packbits"}),
        ("float32", "EPSG:32629", {"predictor": 3}),
        ("uint16", "EPSG:3763", {}),
        ("uint16", "EPSG:32629", {"driver": "JP2OpenJPEG", "reversible": True, "quality": 100}),
    ],
)
def test_other_layouts_go_through_gdal(tmp_path, web, dtype, crs, options, remote):
    values = np.random.default_rng(2).integers(1, 9000, (300, 700)).astype(dtype)
    name = "a.jp2" if "driver" in options else "a.tif"
    path = write_raster(tmp_path / name, values, crs, TRANSFORM, **options)
    file = File.at(f"{web.url}/{name}" if remote else str(path), Access())
    header = reader.header(file)
    assert not isinstance(header, TiledHeader)
    found = reader.read(file, 1, header.grid[Block(5, 9, 290, 650)], values.dtype, 0)
    np.testing.assert_array_equal(found, values[5:290, 9:650])


@pytest.mark.parametrize(
    ("crs", "transform"),
    [
        ("EPSG:4326", Affine(0.001, 0, 20, 0, -0.001, 65)),
        ("EPSG:3857", Affine(100, 0, 2e6, 0, -100, 9e6)),
        ("EPSG:2227", Affine(100, 0, 6e6, 0, -100, 2e6)),  # In feet.
    ],
)
def test_pixel_areas_are_true_in_any_crs(crs, transform):
    grid = Grid(crs, transform, 300, 200)
    outline = lonlat(grid.outline.segmentize(transform.a), crs)
    expected = abs(Geod(ellps="WGS84").geometry_area_perimeter(outline)[0]) / 1e4
    assert grid.pixel_areas_ha().sum() == pytest.approx(expected, rel=1e-5)
