"""Products that managers add. They lie in the catalog, as `burnsev export --format severuspt` writes them.

_products/PRODUCT/FILE.tif, with FILE.json, FILE.csv and FILE.txt
"""

import json
import re
import shutil
from collections import defaultdict
from contextlib import suppress
from datetime import datetime
from pathlib import Path
from typing import IO, Any

import tifffile

from burnsev.io import temporary
from burnsev.io.storage import Store
from burnsev.portal.library.naming import SUFFIXES, FileName, ProductName
from burnsev.portal.maps.rasters import open_geotiff
from burnsev.portal.refusal import Refusal

FOLDER = "_products"
MARKER = "product.json"  # Object stores have no empty folders.
LARGEST_COMPANION = 1_000_000
MOST_PIXELS, MOST_BLOCK_PIXELS = 4_000_000_000, 20_000_000

Listing = dict[str, dict[str, Any]]

_GEO_TEXT = 34737


def create(root: Store, product: ProductName) -> None:
    """Make an empty product, or refuse if it exists."""
    if not (root / FOLDER / str(product)).create_json(MARKER, {"name": str(product)}):
        raise Refusal(409, "The product {name} exists already.", name=product)


def split(file: str, product: ProductName) -> tuple[str, str, FileName]:
    """Split a file's name into its stem, its suffix as we spell it, and the stem's parts."""
    stem, _, suffix = file.rpartition(".")
    if (suffix := suffix.lower().replace("tiff", "tif")) not in SUFFIXES:
        raise Refusal(
            400, "The name should end in one of {known}.", known=", ".join(f".{s}" for s in SUFFIXES)
        )
    return stem, suffix, FileName.parse(stem, product)


def add(root: Store, product: ProductName, file: str, content: IO[bytes]) -> str:
    """Check an uploaded file and store it, and give the name under which it is kept.

    A file that fails a check is not kept.
    """
    stem, suffix, name = split(file, product)
    folder, kept = root / FOLDER / str(product), f"{stem}.{suffix}"
    if folder.exists(kept):
        raise Refusal(409, "It is here already. Delete it first, or raise the version.")
    if suffix == "tif":
        with temporary.folder() as scratch:
            with temporary.explained(), (scratch / kept).open("wb") as copy:
                shutil.copyfileobj(content, copy)
            _check_raster(scratch / kept, name)
        content.seek(0)
        folder.write(kept, iter(lambda: content.read(1 << 20), b""))
        return kept
    if not 0 < len(text := content.read(LARGEST_COMPANION + 1)) <= LARGEST_COMPANION:
        raise Refusal(400, "A file of metadata cannot be empty or larger than 1 MB.")
    if suffix == "json":
        parse_metadata(text)
    folder.write(kept, text)
    return kept


def _check_raster(path: Path, name: FileName) -> None:
    try:
        with tifffile.TiffFile(path) as tiff:
            described = str(tiff.pages.first.tags.valueof(_GEO_TEXT, ""))
    except Exception as error:  # A damaged file can make tifffile raise anything.
        raise Refusal(422, "The file is damaged, or is not a GeoTIFF.") from error
    if re.search(r"PROJ4|PARAMETERFILE|\+init|grids=", described, re.IGNORECASE):
        raise Refusal(422, "The GeoTIFF refers to other files. Save it again without them.")
    with open_geotiff(Store.open(path.parent), path.name) as dataset:
        rows, columns = dataset.block_shapes[0]
        if dataset.width * dataset.height > MOST_PIXELS or rows * columns * dataset.count > MOST_BLOCK_PIXELS:
            raise Refusal(422, "The GeoTIFF or its blocks are too large. Save it as a COG, or split it.")
        if (code := dataset.crs.to_epsg()) != int(name.crs):
            raise Refusal(
                422,
                "The name says EPSG:{named}, but the file is in EPSG:{code}.",
                named=name.crs,
                code=code or "?",
            )
        # The last block is the first to go when a transfer is cut short.
        dataset.read(1, window=((dataset.height - 1, dataset.height), (dataset.width - 1, dataset.width)))


def parse_metadata(content: bytes) -> dict[str, str]:
    """Read a file's JSON metadata as text values by parameter.

    It may be an object, or rows of parameter and value as R writes a table.
    """
    with suppress(ValueError, TypeError, AttributeError, RecursionError):
        try:
            found = json.loads(content)
        except UnicodeDecodeError:
            found = json.loads(content.decode("cp1252"))
        if isinstance(found, list):
            found = found[0] if len(found) == 1 else dict(tuple(row.values()) for row in found)
        return {
            str(key): ", ".join(map(str, value)) if isinstance(value, list) else str(value)
            for key, value in found.items()
            if value is not None
        }
    raise Refusal(422, "The file is not JSON with parameters and their values.")


def _sets(product: ProductName, listing: Listing) -> tuple[dict[str, list[str]], list[tuple[str, Refusal]]]:
    """Give the suffixes of each stem, and the files with wrong names, which did not come through `add`."""
    sets, wrong = defaultdict(list), []
    for file in sorted(listing.keys() - {MARKER}):
        try:
            stem, suffix, _ = split(file, product)
            if file != f"{stem}.{suffix}":
                raise Refusal(400, "The name should be like {example}.", example=f"{stem}.{suffix}")
            sets[stem].append(suffix)
        except Refusal as refusal:
            wrong += [] if file.startswith(".") else [(file, refusal)]
    return sets, wrong


def problems(root: Store, product: ProductName) -> list[tuple[str, Refusal]]:
    """List a product's wrongly named files and incomplete sets, each with the reason."""
    sets, wrong = _sets(product, (root / FOLDER / str(product)).listing())
    return wrong + [
        (
            stem,
            Refusal(409, "It lacks {suffixes}, and is hidden until they come.", suffixes=", ".join(lacking)),
        )
        for stem, present in sets.items()
        if (lacking := [f".{suffix}" for suffix in SUFFIXES if suffix not in present])
    ]


def file_rows(product: ProductName, listing: Listing) -> list[dict[str, Any]]:
    """Make a row of the `files` table for each stem in a product's folder."""
    rows = []
    for stem, suffixes in _sets(product, listing)[0].items():
        name = FileName.parse(stem, product)
        rows.append(
            {
                "product": str(product),
                "name": stem,
                "year": int(name.year),
                "period": name.period,
                "crs": name.crs,
                "updated": max(_modified(listing[f"{stem}.{suffix}"]) for suffix in suffixes),
                "suffixes": " ".join(suffixes),
                "is_whole": len(suffixes) == len(SUFFIXES),
            }
        )
    return rows


def _modified(details: dict[str, Any]) -> float:
    time = details.get("mtime") or details.get("LastModified") or 0
    return time.timestamp() if isinstance(time, datetime) else float(time)


def remove(root: Store, product: ProductName, name: str) -> None:
    """Delete one file of a product, or all the files of a stem."""
    folder = root / FOLDER / str(product)
    for file in folder.listing().keys() - {MARKER}:
        if name in (file, file.rpartition(".")[0]):
            folder.delete(file)
