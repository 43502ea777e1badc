"""The direct tile path equals GDAL on every layout that it accepts, and hands the others over."""

import numpy as np
import pytest
import rasterio
from affine import Affine
from hypothesis import given
from hypothesis import strategies as st
from pyproj import Geod
from support.planted import lonlat, write_raster

from burnsev.core.grid import Block, Grid
from burnsev.io.access import Access
from burnsev.io.files import File
from burnsev.io.rasters import reader
from burnsev.io.rasters.tiles import TiledHeader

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


@pytest.mark.parametrize("remote", [False, True])
@pytest.mark.parametrize(
    ("dtype", "crs", "options"),
    [
        ("uint16", "EPSG:32629", {"tiled": False}),
        ("uint16", "EPSG:32629", {"endianness": "big"}),
        ("uint16", "EPSG:32629", {"nbits": 15}),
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
