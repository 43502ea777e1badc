"""A fire's hand-over formats, made when a visitor asks for one."""

import io
import threading
import zipfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import NamedTuple

from burnsev.analysis.features import Features
from burnsev.errors import BurnsevError
from burnsev.exports.handover.fire_map import file_stem
from burnsev.exports.handover.run import hand_over
from burnsev.io import temporary
from burnsev.io.storage import Store
from burnsev.portal.library.downloads import ZIP
from burnsev.portal.refusal import Refusal
from burnsev.products.product import Product


class Format(NamedTuple):
    """A format's name, what it is for, and the media type of its file, or that of a zip if it has several."""

    title: str
    use: str
    media_type: str = ZIP


FORMATS = {
    "pdf": Format("PDF", "A sheet to print, or for a phone's map app", "application/pdf"),
    "kmz": Format("KMZ", "For Google Earth", "application/vnd.google-earth.kmz"),
    "gpkg": Format("GeoPackage", "The classes as polygons", "application/geopackage+sqlite3"),
    "shp": Format("Shapefile", "The classes as polygons"),
    "geotiff": Format("GeoTIFF", "The main layers, with their styles"),
    "baer": Format("BAER", "BARC256 and BARC4 rasters"),
    "mtbs": Format("MTBS", "Named and scaled as MTBS's files are"),
    "wildcat": Format("wildcat", "Inputs of the USGS's debris-flow model"),
}

_WORKING, _WAITING = threading.Lock(), threading.Semaphore(8)


@contextmanager
def one_at_a_time() -> Iterator[None]:
    """Wait for a turn at work that holds a whole map in memory. A long queue is refused."""
    if not _WAITING.acquire(blocking=False):
        raise Refusal(503, "The portal is busy making other files. Try again in a minute.")
    try:
        with _WORKING:
            yield
    finally:
        _WAITING.release()


def export_name(product: Product, kind: str) -> str:
    """Name a fire's download in one of `FORMATS`."""
    return file_stem(product.properties) + (f"_{kind}.zip" if FORMATS[kind].media_type == ZIP else f".{kind}")


def export(
    product: Product,
    kind: str,
    settings: dict[str, str],
    overlays: Sequence[Features] = (),
    shows_points: bool = False,
) -> bytes:
    """Make a fire's download: the file that `burnsev export` writes, or a zip of those files."""
    with one_at_a_time(), temporary.folder() as folder:
        for done in hand_over([product], Store.open(folder), kind, settings, overlays, shows_points):
            if isinstance(done, BurnsevError):
                raise done
        if FORMATS[kind].media_type != ZIP:
            return (folder / export_name(product, kind)).read_bytes()
        with zipfile.ZipFile(packed := io.BytesIO(), "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
            for file in sorted(path for path in folder.rglob("*") if path.is_file()):
                archive.write(file, file.relative_to(folder))
        return packed.getvalue()
