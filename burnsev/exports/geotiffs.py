"""A season's layers as plain GeoTIFFs, which any program reads."""

from collections.abc import Callable, Collection, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import rasterio
from rasterio.windows import Window

from burnsev.annual.canvas import Canvas
from burnsev.annual.seasons import Season
from burnsev.core.grid import TILE, Grid
from burnsev.errors import InputError
from burnsev.exports.delivery import Delivery
from burnsev.io import temporary
from burnsev.io.storage import Store

_LAYOUT = {
    "endianness": "little",
    "tiled": True,
    "blockxsize": TILE,
    "blockysize": TILE,
    "bigtiff": "if_safer",
}


@dataclass(frozen=True)
class GeoTiff:
    """The path and number format of one exported layer. `stored` turns its values into the file's numbers."""

    path: str
    dtype: str
    nodata: float
    compress: str
    stored: Callable[[np.ndarray], np.ndarray] = np.asarray
    scale: float = 1

    @contextmanager
    def create(self, path: Path, grid: Grid) -> Iterator[Any]:
        """Open a tiled file of this format for writing, in a temporary folder."""
        place = {"width": grid.width, "height": grid.height, "crs": grid.crs, "transform": grid.transform}
        values = {"count": 1, "dtype": self.dtype, "nodata": self.nodata, "compress": self.compress}
        with (
            temporary.checked(path.parent),
            rasterio.open(path, "w", "GTiff", **place, **values, **_LAYOUT) as file,
        ):
            yield file


@dataclass
class Exported(Delivery):
    """A delivery, with the fires that it lacks."""

    lost: dict[int, str] = field(default_factory=dict)  # Why a fire could not be read, by its number.
    taken: Collection[str] = ()  # The files of other series.

    def add_geotiffs(
        self, out: Store, season: Season, aligned: Grid, overlap: str, files: Mapping[str, GeoTiff]
    ) -> None:
        """Mosaic a season into one GeoTIFF for each layer that is a key of `files`.

        Each is finished in a temporary folder, so none is ever seen half written.
        """
        if clash := next((file.path for file in files.values() if out.url(file.path) in self.taken), None):
            raise InputError(
                f"{season.title} would replace another series' {clash}",
                "Export it to another folder, with `only`.",
            )
        canvas, tiles = Canvas.of(season, aligned, tuple(files), overlap)
        grid, empty = canvas.grid, set(files)
        with temporary.folder() as scratch:
            with ExitStack() as stack:
                opened = {
                    key: stack.enter_context(file.create(scratch / key, grid)) for key, file in files.items()
                }
                for key, dataset in opened.items():
                    dataset.scales = [files[key].scale]
                for index, fires in tiles.items():
                    layers, lost = canvas.paint(index, fires)
                    self.lost |= lost
                    empty -= {key for key, values in layers.items() if not np.isnan(values).all()}
                    window = Window.from_slices(*grid.tile(index, TILE).slices)
                    for key, dataset in opened.items() if layers else ():
                        dataset.write(files[key].stored(layers[key]), 1, window=window)
            season.check_readable(self.lost)
            self.warnings += [f"{files[key].path} has no value in any pixel." for key in sorted(empty)]
            for key, file in files.items():
                self.copy(out, file.path, scratch / key)
