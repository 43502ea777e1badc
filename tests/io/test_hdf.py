"""Layers inflated directly, against the HDF4 library's own reading."""

import numpy as np
import pytest
from pyhdf.SD import SD, SDC
from support.needs import data

from burnsev.core.grid import Block
from burnsev.errors import UnreadableError
from burnsev.io.access import Access
from burnsev.io.files import File
from burnsev.io.rasters import hdf, hdf_chunks


@pytest.mark.parametrize(
    ("pattern", "block"),
    [
        ("modis/**/MCD64A1.A2001213*.hdf", Block(590, 7, 1900, 2399)),
        ("modis/**/MOD09A1*.hdf", Block(3, 5, 73, 60)),
    ],
)
def test_real_chunked_granules(pattern, block):
    path = str(data(pattern))
    granule = SD(path)
    for layer in granule.datasets():
        dataset = granule.select(layer)
        assert hdf_chunks.locate(dataset, block)
        expected, found = dataset.get()[block.slices], hdf.read_block(File.at(path, Access()), layer, block)
        assert found.dtype == expected.dtype and (found == expected).all()


@pytest.mark.parametrize("compression", [(), (SDC.COMP_DEFLATE, 4), (SDC.COMP_RLE,)])
def test_unchunked_layers(tmp_path, compression):
    path, values = tmp_path / "a.hdf", np.random.default_rng(0).integers(-100, 16000, (300, 200), "int16")
    granule = SD(str(path), SDC.WRITE | SDC.CREATE)
    dataset = granule.create("nir", SDC.INT16, values.shape)
    if compression:
        dataset.setcompress(*compression)
    dataset[:] = values
    dataset.endaccess()
    granule.end()
    file, block = File.at(str(path), Access()), Block(10, 20, 250, 200)
    assert (hdf.read_block(file, "nir", block) == values[block.slices]).all()
    if SDC.COMP_DEFLATE in compression:
        content = path.read_bytes()
        path.write_bytes(content[:50_000] + bytes(100) + content[50_100:])
        with pytest.raises(UnreadableError, match=r"a\.hdf.*damaged"):
            hdf.read_block(file, "nir", block)
