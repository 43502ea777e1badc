"""The files of a download folder, those inside archives too, and the Item that a set of them makes."""

import tarfile
import zipfile
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path, PurePosixPath
from typing import Any

import shapely

from burnsev.core import geo
from burnsev.core.extension import own_key
from burnsev.errors import reason
from burnsev.imagery.search.static import asset_href
from burnsev.imagery.sensors import modis
from burnsev.io import net
from burnsev.io.access import Access
from burnsev.io.files import File
from burnsev.io.rasters import reader
from burnsev.io.rasters.gdal import Header

_TAR_SUFFIXES = (".tar", ".tar.gz", ".tgz")
_METADATA_BYTES = 4 << 20
_MEDIA_TYPES = {".jp2": "image/jp2", ".hdf": "application/x-hdf"}


@dataclass(frozen=True)
class Entry:
    """One downloaded file, which may lie inside a zip or tar archive."""

    path: str
    member: str | None = None  # Inside the archive at `path`.

    @property
    def label(self) -> str:
        """The whole path, through the archive if there is one."""
        return f"{self.path}/{self.member}" if self.member else self.path

    @property
    def name(self) -> str:
        """The file's own name, with no folder or query."""
        return net.base_name(self.label)

    @property
    def asset(self) -> dict[str, Any]:
        """The STAC asset that points to the file."""
        kind = _MEDIA_TYPES.get(PurePosixPath(self.name).suffix.lower(), "image/tiff; application=geotiff")
        return {"href": self.path, "type": kind, "roles": ["data"]} | (
            {own_key("member"): self.member} if self.member else {}
        )

    @property
    def file(self) -> File:
        """The file, in the form that the raster readers take."""
        return File.at(asset_href(self.asset, ""), Access())

    def header(self, layer: int | str = 1) -> Header:
        """Read the header of a band, or of an HDF4 layer."""
        return reader.header(self.file, layer)

    def text(self) -> str:
        """Read the file as text, up to `_METADATA_BYTES` of it."""
        if self.member is None:
            with Path(self.path).open("rb") as file:
                content = file.read(_METADATA_BYTES)
        elif self.path.lower().endswith(".zip"):
            with zipfile.ZipFile(self.path) as archive, archive.open(self.member) as packed:
                content = packed.read(_METADATA_BYTES)
        else:
            with tarfile.open(self.path) as tar:
                found = next(info for info in tar if info.name.removeprefix("./") == self.member)
                content = stream.read(_METADATA_BYTES) if (stream := tar.extractfile(found)) else b""
        return content.decode(errors="replace")


def list_entries(root: Path, unplaced: dict[str, str]) -> Iterator[Entry]:
    """Yield each file under `root`, and each in its archives. A damaged archive is added to `unplaced`."""
    for path in sorted(root.rglob("*")) if root.is_dir() else [root]:
        name = path.name.lower()
        if not path.is_file() or name.startswith(".") or name.endswith(".aux.xml"):
            continue
        try:
            if name.endswith(".zip"):
                with zipfile.ZipFile(path) as archive:
                    members = [info.filename for info in archive.infolist() if not info.is_dir()]
            elif name.endswith(_TAR_SUFFIXES):
                with tarfile.open(path) as tar:
                    members = [info.name.removeprefix("./") for info in tar if info.isfile()]
            else:
                yield Entry(str(path))
                continue
        except (OSError, EOFError, zipfile.BadZipFile, tarfile.TarError) as error:
            unplaced[str(path)] = f"the archive is damaged or incomplete ({reason(error)})"
            continue
        yield from (
            Entry(str(path), member) for member in members if not net.base_name(member).startswith(".")
        )


def build_item(
    name: str, header: Header, properties: Mapping[str, Any], assets: Mapping[str, Any]
) -> dict[str, Any]:
    """Build a scene's STAC Item, with the footprint and the projection of `header`."""
    grid = header.grid
    if grid.crs == geo.SINUSOIDAL:
        footprint = modis.footprint(grid)
    else:
        footprint = geo.to_lonlat(grid.outline.segmentize(grid.outline.length / 32), grid.crs)
    return {
        "type": "Feature",
        "stac_version": "1.1.0",
        "stac_extensions": [
            f"https://stac-extensions.github.io/{part}/schema.json"
            for part in ("projection/v2.0.0", "raster/v1.1.0")
        ],
        "id": name,
        "geometry": shapely.geometry.mapping(shapely.orient_polygons(footprint)),
        "bbox": list(geo.lonlat_bounds(footprint)),
        "properties": {**properties, **grid.stac_fields},
        "links": [],
        "assets": dict(assets),
    }
