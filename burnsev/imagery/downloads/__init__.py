"""Describing a folder of downloaded scenes as STAC Items. Archives stay packed."""

import json
import os
from collections import defaultdict
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from burnsev.core.extension import own_key
from burnsev.errors import BurnsevError, InputError, reason, redact
from burnsev.imagery.downloads import hls, landsat, modis, sentinel2, sentinel2_bands
from burnsev.imagery.downloads.entries import Entry, list_entries
from burnsev.io import net
from burnsev.io.storage import Store

# Each has `scene_name(entry)`, which assigns a file to a scene, and `describe(name, entries)`.
_KINDS = (landsat, sentinel2, sentinel2_bands, hls, modis)


@dataclass
class Index:
    """The Items of the scenes that were found, and the files that belong to none."""

    items: list[dict[str, Any]] = field(default_factory=list)
    unplaced: dict[str, str] = field(default_factory=dict)  # File to the reason.


def index_files(location: str) -> Index:
    """Describe the scenes in a folder, or in one file, as Items with absolute hrefs."""
    index = Index()
    if net.is_remote(location):
        entries = [Entry(location)]
    elif (path := Path(location).expanduser().absolute()).exists():
        entries = list(list_entries(path, index.unplaced))
    else:
        raise InputError(f"{location} does not exist", "Check the path.")

    scenes: dict[tuple[Any, str], list[Entry]] = defaultdict(list)
    for entry in entries:
        if owner := next(((kind, name) for kind in _KINDS if (name := kind.scene_name(entry))), None):
            scenes[owner].append(entry)
        else:
            index.unplaced[entry.label] = (
                "its name is not that of a Landsat, Sentinel-2, HLS, MODIS or VIIRS file that burnsev reads"
            )
    for (kind, name), members in scenes.items():
        # Where a scene is both packed and unpacked, its plain files are quicker to read.
        members.sort(key=lambda entry: entry.member is None)
        try:
            index.items.append(kind.describe(name, members))
        except (BurnsevError, OSError, ValueError) as error:
            why = error.cause if isinstance(error, BurnsevError) else reason(error)
            index.unplaced |= dict.fromkeys((redact(entry.path) for entry in members), why)
    index.items.sort(key=lambda item: item["id"])
    return index


def write_index(index: Index, out: Path) -> None:
    """Write an index as an ItemCollection with relative links, so that it can move with its folder.

    An existing file is replaced only if it is an earlier index or is empty.
    """
    out = out.expanduser().absolute()
    if out.is_file():
        try:
            is_ours = own_key("index") in json.loads(out.read_bytes())
        except (OSError, ValueError, TypeError):
            is_ours = out.stat().st_size == 0
        if not is_ours:
            raise InputError(
                f"{out} exists, and is not an earlier index", "Choose another `out`, or remove it."
            )
    if out.is_dir():
        raise InputError(f"{out} is a folder", "Give `out` a file name, such as scenes.json.")

    def relative(asset: dict[str, Any]) -> dict[str, Any]:
        href = asset["href"]
        with suppress(ValueError):  # On Windows, no relative path leads to another drive.
            href = href if net.is_remote(href) else os.path.relpath(href, out.parent)
        return asset | {"href": href.replace(os.path.sep, "/")}

    items = [
        item | {"assets": {key: relative(asset) for key, asset in item["assets"].items()}}
        for item in index.items
    ]
    Store.open(out.parent).write_json(
        out.name, {"type": "FeatureCollection", own_key("index"): 1, "features": items}
    )
