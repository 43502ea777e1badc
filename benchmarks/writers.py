"""burnsev's COG and Zarr writers against GDAL's and xarray's, on five layers of 4096 x 4096 pixels.

python -m benchmarks.writers
"""

import tempfile
from collections.abc import Callable
from pathlib import Path
from statistics import median
from time import perf_counter

import numpy as np
import rasterio
import xarray as xr
from zarr.codecs import ZstdCodec

from benchmarks import peers
from benchmarks.data import GRID
from burnsev.core.grid import TILE, Block
from burnsev.core.threads import in_threads
from burnsev.io.storage import Store
from burnsev.products import cog, zarr
from burnsev.products.assets import ASSETS
from burnsev.simulate.landscape import fractal

SIZE = 4096
grid, random = GRID[Block(0, 0, SIZE, SIZE)], np.random.default_rng(0)
ground = 0.3 + 0.2 * fractal(random, grid.shape, 1.6, 90)
layers = {key: (ground + random.normal(0, 0.02, grid.shape)).astype(np.float32) for key in peers.LAYERS}


def our_cogs(out: Path) -> None:
    for key, values in layers.items():
        Store.open(out).write(f"fire/{key}.tif", cog.from_pixels(cog.CogSpec(ASSETS[key], grid), values))


def gdal_cogs(out: Path) -> None:
    peers.write(peers.Fire("fire", grid.outline.bounds, [], []), list(layers.values()), out)


def our_zarr(out: Path) -> None:
    def write(index: tuple[int, int], block: Block) -> None:
        zarr.write_chunks(Store.open(out), grid, index, {k: v[block.slices] for k, v in layers.items()})

    in_threads(write, *zip(*grid.tiles(TILE).items(), strict=True))
    zarr.write_metadata(Store.open(out), grid, None, [ASSETS[key] for key in layers], {})


def xarray_zarr(out: Path) -> None:
    encoding = {"chunks": (TILE, TILE), "compressors": [ZstdCodec(level=1)]}
    dataset = xr.Dataset({key: (("y", "x"), values) for key, values in layers.items()})
    dataset.to_zarr(out, mode="w", encoding=dict.fromkeys(layers, encoding), consolidated=False)


def read_cog(out: Path) -> np.ndarray:
    with rasterio.open(out / "fire/dnbr.tif") as file:
        return file.read(1)


def read_zarr(out: Path) -> np.ndarray:
    return xr.open_zarr(out, consolidated=False)["dnbr"].values


def timed(write: Callable[[Path], None], read: Callable[[Path], np.ndarray]) -> tuple[float, float]:
    with tempfile.TemporaryDirectory() as folder:
        began = perf_counter()
        write(out := Path(folder))
        seconds = perf_counter() - began
        np.testing.assert_array_equal(read(out), layers["dnbr"])
        return seconds, sum(path.stat().st_size for path in out.rglob("*")) / 2**20


if __name__ == "__main__":
    for kind, *writers, read in (
        ("COG", our_cogs, gdal_cogs, read_cog),
        ("Zarr", our_zarr, xarray_zarr, read_zarr),
    ):
        runs = [[timed(write, read) for write in writers] for _ in range(3)]
        (ours, size), (theirs, other) = (
            map(median, zip(*each, strict=True)) for each in zip(*runs, strict=True)
        )
        print(
            f"{kind}: {ours:.2f} s against {theirs:.2f}, {theirs / ours:.1f}x as fast; "
            f"{size / other:.2f} of the size"
        )
