"""Products that managers add. They lie in the catalog, as `burnsev export --format severuspt` writes them.

_products/PRODUCT/FILE.tif, with FILE.json, FILE.csv and FILE.txt
"""

import json
import re
import shutil
from collections import defaultdict
from collections.abc import Sequence
from contextlib import suppress
from datetime import datetime
from functools import partial
from pathlib import Path
from typing import IO, Any, NamedTuple

import tifffile

from burnsev.errors import StorageError
from burnsev.io import temporary
from burnsev.io.locks import lock
from burnsev.io.storage import Store
from burnsev.io.tables.text import decoded
from burnsev.portal.library.naming import SUFFIXES, FileName, ProductName
from burnsev.portal.maps.rasters import open_geotiff
from burnsev.portal.refusal import Refusal

FOLDER = "_products"
MARKER = "product.json"  # Object stores have no empty folders.
LARGEST_COMPANION = 1_000_000
MOST_PIXELS, MOST_BLOCK_PIXELS = 4_000_000_000, 20_000_000

Listing = dict[str, dict[str, Any]]
Upload = tuple[str, IO[bytes]]  # A file's name and its content.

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


class Outcome(NamedTuple):
    """The names under which files were kept, and the files that were refused, each with the reason."""

    added: list[str]
    refused: list[tuple[str, Refusal]]


def add(root: Store, product: ProductName, sent: Sequence[Upload], may_replace: bool) -> Outcome:
    """Check uploaded files, and store each set of one stem whole or not at all. A bad set costs no other."""
    outcome, sets = Outcome([], []), defaultdict[str, list[Upload]](list)
    for file, content in sent:
        sets[file.rpartition(".")[0]].append((file, content))
    for stem, files in sets.items():
        checked, refused = {}, {}
        for file, content in files:
            try:
                checked[_check(file, content, product)] = content
            except Refusal as refusal:
                refused[file] = refusal
        others = Refusal(422, "Another file of its set was refused. Send the whole set again.")
        if not refused:
            try:
                _store(root / FOLDER / str(product), stem, checked, may_replace)
                outcome.added.extend(f"{stem}.{suffix}" for suffix in checked)
                continue
            except Refusal as refusal:
                others = refusal
        outcome.refused.extend((file, refused.get(file, others)) for file, _ in files)
    return outcome


def _check(file: str, content: IO[bytes], product: ProductName) -> str:
    """Refuse a file whose name or content is wrong, and otherwise give its suffix."""
    _, suffix, name = split(file, product)
    if suffix == "tif":
        with temporary.folder() as scratch:
            with temporary.explained(), (scratch / "upload.tif").open("wb") as copy:
                shutil.copyfileobj(content, copy)
            _check_raster(scratch / "upload.tif", name)
    elif not 0 < len(text := content.read(LARGEST_COMPANION + 1)) <= LARGEST_COMPANION:
        raise Refusal(400, "A file of metadata cannot be empty or larger than 1 MB.")
    elif suffix == "json":
        parse_metadata(text)
    content.seek(0)
    return suffix


def _store(folder: Store, stem: str, sent: dict[str, IO[bytes]], may_replace: bool) -> None:
    """Store files of one set, by suffix. They may complete a stored set, but replace one only whole."""
    with lock(folder, f".{stem}"):
        stored = {suffix for suffix in SUFFIXES if folder.exists(f"{stem}.{suffix}")}
        if len(stored) == len(SUFFIXES) and not may_replace:
            raise Refusal(409, "It is here already. Choose to replace it, or raise the version.")
        if stored & sent.keys() and len(sent) < len(SUFFIXES):
            raise Refusal(409, "Part of its set is here already. Send all four files, to replace that.")
        earlier = {suffix: folder.read(f"{stem}.{suffix}") for suffix in stored - {"tif"}}
        try:
            for suffix in sorted(sent, key="tif".__eq__):  # The GeoTIFF last, since it cannot be put back.
                folder.write(f"{stem}.{suffix}", iter(partial(sent[suffix].read, 1 << 20), b""))
        except StorageError:
            for suffix in sent.keys() - {"tif"}:
                if suffix in earlier:
                    folder.write(f"{stem}.{suffix}", earlier[suffix])
                else:
                    folder.delete(f"{stem}.{suffix}")
            raise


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
        levels = len(dataset.overviews(1))
    for level in (None, *range(levels)):  # Damage shows only in the block that it hit.
        with open_geotiff(Store.open(path.parent), path.name, level) as dataset:
            for _, window in dataset.block_windows(1):
                dataset.read(window=window)


def parse_metadata(content: bytes) -> dict[str, str]:
    """Read a file's JSON metadata as text values by parameter.

    It may be an object, or rows of parameter and value as R writes a table.
    """
    with suppress(ValueError, TypeError, AttributeError, RecursionError):
        found = json.loads(decoded(content))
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
                "updated": max(modified(listing[f"{stem}.{suffix}"]) for suffix in suffixes),
                "suffixes": " ".join(suffixes),
                "is_whole": len(suffixes) == len(SUFFIXES),
            }
        )
    return rows


def modified(details: dict[str, Any]) -> float:
    """Give the time of a file's last change, from fsspec's details of it."""
    time = details.get("mtime") or details.get("LastModified") or 0
    return time.timestamp() if isinstance(time, datetime) else float(time)


def remove(root: Store, product: ProductName, name: str) -> None:
    """Delete one file of a product, or all the files of a stem."""
    folder = root / FOLDER / str(product)
    for file in folder.listing().keys() - {MARKER}:
        if name in (file, file.rpartition(".")[0]):
            folder.delete(file)
