"""The stack as stackstac builds it, with our reader behind its `Reader` protocol."""

import threading
from concurrent.futures import Future
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import stackstac
from rasterio.windows import Window

from burnsev.core.grid import Block
from burnsev.imagery.scene import FLAG_BANDS
from burnsev.imagery.stack.building import Stack
from burnsev.imagery.stack.scene_reader import FILL, SceneReader
from burnsev.io.files import downloads

# GeoTIFF's code for a CRS that has no EPSG code, such as MODIS's. stackstac looks a code up only to reproject
# an Item's bounds, and ours are all in the grid's CRS already.
USER_DEFINED = 32767


def through_stackstac(stack: Stack) -> Stack:
    """Give a stack whose `data` is the array of `stackstac.stack`, with the same chunks and numbers.

    The reader resamples, so each Item describes its scene as it lies on the grid.
    """
    reader, grid = stack.reader, stack.grid
    epsg = int(grid.crs.removeprefix("EPSG:")) if grid.crs.startswith("EPSG:") else USER_DEFINED
    # stackstac has one fill value, which is not that of the flags, so it must ask for those everywhere.
    everywhere = {name: {"proj:bbox": grid.outline.bounds} for name in FLAG_BANDS}
    items = [
        {
            "id": scene.id,
            "properties": {
                "datetime": scene.time.isoformat(),
                "proj:epsg": epsg,
                "proj:bbox": grid[source.place].outline.bounds,
            },
            "assets": {
                name: {"href": f"{number}/{band}", **everywhere.get(name, {})}
                for band, name in enumerate(reader.bands)
            },
        }
        for number, (scene, source) in enumerate(zip(stack.scenes, reader.sources, strict=True))
    ]
    array = stackstac.stack(
        items,
        assets=list(reader.bands),
        epsg=epsg,
        resolution=(grid.transform.a, -grid.transform.e),
        bounds=grid.outline.bounds,
        snap_bounds=False,
        chunksize=stack.data.chunks,
        dtype=reader.dtype,
        fill_value=reader.dtype.type(FILL[reader.dtype]),
        rescale=False,
        sortby_date=False,
        xy_coords=False,
        properties=False,
        band_coords=False,
        reader=partial(AssetReader, _Scenes(reader)),
    )
    return replace(stack, data=array.data)


class _Scenes(threading.local):
    """The scene that each thread is reading, and the remote ones that it has asked for ahead.

    stackstac asks for one band after another, but a scene's QA decides whether its other bands are read.
    """

    def __init__(self, reader: SceneReader) -> None:
        self._reader = reader
        self._current: dict[tuple[int, Block], np.ndarray] = {}
        self._ahead: dict[tuple[int, Block], Future[np.ndarray]] = {}

    def __reduce__(self) -> tuple[Any, ...]:
        return _Scenes, (self._reader,)

    def __dask_tokenize__(self) -> str:
        return self._reader.token

    def read(self, number: int, block: Block) -> np.ndarray:
        """Give a block of one scene as (band, y, x)."""
        key, reader = (number, block), self._reader
        if key not in self._current:
            if reader.sources[number].is_remote and key not in self._ahead:
                # A chunk has all scenes, so the later ones are wanted next.
                later = (n for n, source in enumerate(reader.sources) if n >= number and source.is_remote)
                self._ahead = {(n, block): downloads().submit(reader.read_scene, n, block) for n in later}
            download = self._ahead.pop(key, None)
            self._current = {key: download.result() if download else reader.read_scene(number, block)}
        return self._current[key]


class AssetReader:
    """stackstac's `Reader` of one band of one scene. Its `url` has the numbers of the two in the stack."""

    def __init__(self, scenes: _Scenes, *, url: str, **_: Any) -> None:
        self._scenes = scenes
        self._scene, self._band = map(int, url.split("/"))

    def read(self, window: Window) -> np.ndarray:
        """Read a window of the stack's grid, as stored numbers."""
        (top, bottom), (left, right) = window.toranges()
        return self._scenes.read(self._scene, Block(top, left, bottom, right))[self._band]

    def close(self) -> None:
        """Do nothing, since no file is held open."""
