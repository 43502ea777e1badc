"""The reproduction of a product from its Item alone, and the comparison of the two."""

import io
import json
import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any
from urllib.parse import unquote

import imagecodecs
import numpy as np
import pandas as pd
import rasterio
from rasterio.windows import Window, subdivide

from burnsev.core.extension import own_key
from burnsev.errors import BurnsevError, InputError, UnreadableError, listed, reason, redact
from burnsev.io import temporary
from burnsev.io.access import Access
from burnsev.io.files import File
from burnsev.io.rasters import gdal
from burnsev.io.storage import Store
from burnsev.jobs.job import Job, commit
from burnsev.monthly.burned_area.job import BurnedAreaJob
from burnsev.monthly.mosev.job import MosevJob
from burnsev.pipeline.adjusting.job import AdjustJob
from burnsev.pipeline.job import FireJob
from burnsev.products.local_files import is_reference, missing_files, revealed
from burnsev.products.product import Product

# Processors round float32 differently in the last digit.
_RELATIVE, _ABSOLUTE = 1e-5, 1e-6
_BLOCK = 2048
_RESTORERS = {"mosev": MosevJob.restored, "burned-area": BurnedAreaJob.restored}
_SCALARS = (
    "end",
    "post_window",
    "offset",
    "coverage",
    "area_ha",
    "total_ha",
    "water_ha",
    "mean_dnbr",
    "mean_change",
)
# The report and the thumbnail are only drawings of the rest.
_DRAWINGS = ("report", "thumbnail")
_FILES = "Give `files` a folder that holds the files."


@dataclass(frozen=True)
class Comparison:
    """One part of a product, and how it differs when made again. None means that it does not."""

    what: str
    difference: str | None


def _job_of(stored: Product, requester_pays: bool) -> Job:
    shown, properties = redact(stored.url), stored.properties
    if properties.mosaic_of:
        raise InputError(
            f"{shown} is a mosaic, which is made from products and not from scenes",
            "Reproduce its fires' Items, or make it again with `burnsev mosaic --force`.",
        )
    if properties.edited_from and not properties.classified_from:
        raise InputError(
            f"{shown} was edited by hand, and cannot be made again", "Reproduce the true product beside it."
        )
    if not stored.item.get(own_key("recipe")):
        raise InputError(
            f"{shown} is not the Item of a product that is made from scenes", "Give a fire's or a tile's."
        )
    try:
        restore = AdjustJob.restored if properties.classified_from else FireJob.restored
        return _RESTORERS.get(properties.method, restore)(stored, requester_pays)
    except (KeyError, TypeError, ValueError) as error:
        raise InputError(
            f"The recipe in {shown} is damaged: {reason(error)}", "Use the Item as burnsev wrote it."
        ) from None


def reproduce(
    published: Product, requester_pays: bool = False, files: Sequence[str] = ()
) -> list[Comparison]:
    """Make a product again, and compare its scenes, scalars and assets with those published.

    It searches no catalog, and writes only to a temporary folder. Local files that are not where its
    catalog noted them are sought under the folders `files`.
    """
    published = revealed(published, files)
    job, access = _job_of(published, requester_pays), Access(requester_pays)
    with temporary.folder() as folder:
        # An adjusted map that has its parent needs no scenes.
        missing = missing_files(published) if getattr(job, "from_scenes", True) else []
        if any(map(is_reference, missing)):
            raise _not_found(missing)
        try:
            fresh = commit(job.draft(), job.slot(Store.open(folder)))
        except BurnsevError as error:
            if missing:
                raise _not_found(missing) from error
            raise
        lost, hint = list(fresh.properties.unreadable), f". {_FILES}" * bool(missing)
        found = [
            Comparison("scenes", f"cannot be read any more: {listed(lost)}{hint}" if lost else None),
            Comparison("figures", "; ".join(_changed_scalars(published, fresh)) or None),
        ]
        for key in published.item.get("assets", ()):
            if key not in fresh.item["assets"] or key in _DRAWINGS:
                continue
            compare = _COMPARERS.get(key, _compare_rasters)
            try:
                difference = compare(published.href(key), Path(fresh.href(key)), access)
            except UnreadableError as error:
                difference = error.cause
            found.append(Comparison(key, difference))
    return found


def _not_found(missing: Sequence[str]) -> InputError:
    names = listed(sorted({unquote(path.rstrip("/").rpartition("/")[2]) for path in missing}))
    why = "An Item does not name their folders" if is_reference(missing[0]) else f"{missing[0]} is gone"
    return InputError(f"The product was made from local files that were not found: {names}. {why}", _FILES)


def _changed_scalars(stored: Product, fresh: Product) -> Iterator[str]:
    def agree(was: Any, now: Any) -> bool:
        if isinstance(was, dict) and isinstance(now, dict):
            return was.keys() == now.keys() and all(agree(was[key], now[key]) for key in was)
        if isinstance(was, int | float) and isinstance(now, int | float):
            return math.isclose(was, now, rel_tol=_RELATIVE, abs_tol=_ABSOLUTE)
        return bool(was == now)

    for name in _SCALARS:
        was, now = (getattr(product.properties, name) for product in (stored, fresh))
        if not agree(was, now):
            yield f"{name} was {was}, and is now {now}"


@dataclass
class _Changes:
    pixels: int = 0
    gaps: int = 0
    largest: float = 0

    def add(self, stored: np.ndarray, fresh: np.ndarray) -> None:
        """Count the pixels that differ between two arrays with bands on their first axis."""
        is_float = fresh.dtype.kind == "f"
        same = np.isclose(stored, fresh, _RELATIVE, _ABSOLUTE, True) if is_float else stored == fresh
        steps = np.abs(stored[~same].astype(float) - fresh[~same])
        self.pixels += int((~same).any(axis=0).sum())
        self.gaps += int(np.isnan(steps).sum())
        self.largest = float(np.nanmax(steps, initial=self.largest)) if steps.size else self.largest

    @property
    def text(self) -> str | None:
        if not self.pixels:
            return None
        size = f", by up to {self.largest:.3g}" if self.largest else ""
        gaps = f"; {self.gaps:,} have data in only one" if self.gaps else ""
        return f"{self.pixels:,} {'pixel differs' if self.pixels == 1 else 'pixels differ'}{size}{gaps}"


def _compare_rasters(href: str, path: Path, access: Access) -> str | None:
    changes = _Changes()
    with gdal.open_dataset(File.at(href, access)) as stored, rasterio.open(path) as fresh:
        for name in ("crs", "transform", "shape", "dtypes"):
            if getattr(stored, name) != getattr(fresh, name):
                return f"its {name} is not the same"
        for window in subdivide(Window(0, 0, fresh.width, fresh.height), _BLOCK, _BLOCK):
            changes.add(stored.read(window=window), fresh.read(window=window))
    return changes.text


def _content(href: str, access: Access) -> bytes:
    file = File.at(href, access)
    return file.read(0, file.size or 1)


def _compare_json(href: str, path: Path, access: Access) -> str | None:
    with suppress(ValueError):
        if json.loads(_content(href, access)) == json.loads(path.read_bytes()):
            return None
    return f"{path.name} is not the same"


def _compare_table(href: str, path: Path, access: Access) -> str | None:
    with suppress(ValueError, AssertionError):
        stored, fresh = pd.read_csv(io.BytesIO(_content(href, access))), pd.read_csv(path)
        pd.testing.assert_frame_equal(stored, fresh, rtol=_RELATIVE, atol=_ABSOLUTE)
        return None
    return f"{path.name} is not the same"


def _compare_zarr(href: str, path: Path, access: Access) -> str | None:
    """Compare two Zarr stores chunk by chunk, which needs no listing and so works over plain HTTP."""
    changes, keys = _Changes(), {folder.name for folder in path.iterdir() if folder.is_dir()}
    # An older product lacks the layers that came later.
    with suppress(ValueError, KeyError, TypeError):
        keys &= set(json.loads(_content(f"{href}/zarr.json", access))["consolidated_metadata"]["metadata"])
    for key in sorted(keys):
        if len((about := json.loads((path / key / "zarr.json").read_text()))["shape"]) < 2:
            continue
        if _compare_json(f"{href}/{key}/zarr.json", path / key / "zarr.json", access):
            return f"the description of {key} is not the same"
        for chunk in sorted((path / key).glob("c.*")):
            contents = _content(f"{href}/{key}/{chunk.name}", access), chunk.read_bytes()
            try:
                chunks = [np.frombuffer(imagecodecs.zstd_decode(c), about["data_type"]) for c in contents]
                changes.add(*np.stack(chunks)[:, None])
            except (RuntimeError, ValueError):
                return f"{key}/{chunk.name} is damaged"
    return changes.text


_COMPARERS: dict[str, Callable[[str, Path, Access], str | None]] = {
    "perimeter": _compare_json,
    "pairs": _compare_table,
    "hotspots": _compare_table,
    "zarr": _compare_zarr,
}
