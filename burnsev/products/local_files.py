"""The references by which an Item names local files, so that no folder's name is published.

local://KEY/NAME    a file in an Item. KEY is a hash of its folder, and NAME is its own name
local://KEY/        a folder
_local/KEY.json     the folder's path, in the private part of the catalog
"""

import hashlib
import json
import os
import re
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any
from urllib.parse import quote, unquote_to_bytes

from burnsev.core.extension import own_key
from burnsev.core.threads import in_threads
from burnsev.errors import BurnsevError, InputError, listed
from burnsev.imagery.search import static
from burnsev.imagery.search.fallback import locations_in
from burnsev.imagery.search.providers import provider_for
from burnsev.io import net
from burnsev.io.storage import Store
from burnsev.notices import each_text
from burnsev.products.folder_names import without_folders
from burnsev.products.product import Document, Product
from burnsev.products.properties import Properties

FOLDER = "_local"

_REFERENCE = re.compile(r"local://([0-9a-f]{16})/([\w%./~-]*)")
_INNER_CATALOG = re.compile(r"(/_review|/_versions(/[^/]+){0,3})+$")
_ARCHIVE = re.compile(r"/vsi(?:zip|tar)/")
# An archive or a Zarr is one file, whatever lies inside it.
_CONTAINER = re.compile(r"[^/]+\.(?:zip|tar|tgz|tar\.gz|zarr)/.*", re.IGNORECASE)
_ABSOLUTE = re.compile(r"/|~/|file://|[A-Za-z]:[\\/]|\\\\")
_RECIPE = own_key("recipe")
_FILES_OF_RECIPE = ("href", "hrefs", "dem")
_SENTENCES = ("warnings", "quality_reasons", "left_out", "unreadable", "notices")


def hidden(item: Document, root: Store | None = None) -> Document:
    """Copy an Item with references for its local files, and with no folder in its sentences.

    The folders are noted in the catalog at `root`, if one is given. Hiding twice changes nothing.
    """
    folders: dict[str, str] = {}
    item = _with_locations(item, partial(_reference, folders))
    own = item["properties"]
    own |= {key: each_text(own[key], without_folders) for key in map(own_key, _SENTENCES) if key in own}
    if root and folders:
        notes = _notes_of(root)

        def note(key: str) -> None:
            if not notes.exists(f"{key}.json"):
                notes.write(f"{key}.json", json.dumps({"folder": folders[key]}).encode())

        in_threads(note, folders, size=notes.connections)
    return item


def comparable(properties: Properties) -> Properties:
    """Give properties as they would be stored today. Earlier releases stored plain paths."""
    return Properties.model_validate(hidden({"properties": properties.as_stac()})["properties"])


def revealed(product: Product, search_in: Sequence[str] = ()) -> Product:
    """Give a product with the paths of its local files, for opening them and never for showing.

    The paths come from its catalog's notes, and a file that is not there is sought under the folders
    `search_in`. One of those may be written as KEY=FOLDER, for the files with that key alone. A reference to
    a file that cannot be placed stays as it is.
    """
    folders: dict[str, str] = {}
    item = _with_locations(product.item, partial(_reference, folders)) if search_in else product.item
    names = defaultdict(set)
    for key, name in _REFERENCE.findall(json.dumps(item)):
        names[key].add(_unquoted(name).partition("/")[0])
    if not names:
        return product
    folders |= _noted_folders(product, [key for key in names if key not in folders])
    found = _search(item, names, folders, search_in) if search_in else {}

    def path(reference: re.Match[str]) -> str:
        key, name = reference[1], _unquoted(reference[2])
        folder = found.get((key, name.partition("/")[0])) or folders.get(key)
        return reference[0] if folder is None else f"{folder.rstrip('/')}/{name}" if name else folder

    return Product.of(_with_locations(item, partial(_REFERENCE.sub, path)), product.url)


def is_reference(location: str) -> bool:
    """Tell whether a location is a reference that has not been turned back into a path."""
    return bool(_REFERENCE.search(location))


def missing_files(product: Product) -> list[str]:
    """List the local files that a `revealed` product is made from and that are not there."""
    paths = (_ARCHIVE.sub("", file) for file in _needed(product.item))
    return [
        path
        for path in paths
        if is_reference(path) or not (net.is_remote(path) or Path(*_split(path, whole=False)).exists())
    ]


def _needed(item: Document) -> list[str]:
    """List the files that making a product again would read. It needs no mask, zones or catalog."""
    files = [item["properties"].get(own_key("settings"), {}).get("land_cover")]

    def add(file: str) -> str:
        files.append(file)
        return file

    _in_recipe(item.get(_RECIPE), add)
    return [file for file in dict.fromkeys(files) if file]


def _notes_of(root: Store) -> Store:
    return Store(root.fs, _INNER_CATALOG.sub("", root.root)) / FOLDER


def _noted_folders(product: Product, keys: Sequence[str]) -> dict[str, str]:
    with suppress(BurnsevError):  # The notes are private, and so out of most readers' reach.
        notes = _notes_of(Store.open(product.url.replace("\\", "/").rsplit("/", 3)[0]))
        read = in_threads(notes.read_json, [f"{key}.json" for key in keys], size=notes.connections)
        return {key: note["folder"] for key, note in zip(keys, read, strict=True) if note}
    return {}


def _with_locations(item: Document, change: Callable[[str], str]) -> Document:
    """Copy an Item, and change each string that is the address of an input."""

    def if_located(text: str) -> str:
        return change(text) if _ABSOLUTE.match(text) or is_reference(text) else text

    def in_setting(name: str, value: Any) -> Any:
        if name == "dem_catalog" and value:  # It is stored as it was typed.
            return ",".join(each if provider_for(each) else change(each) for each in locations_in(value))
        if name == "calibration":
            return each_text(value, without_folders)
        # Another package's method may keep a relative path.
        return each_text(value, lambda text: change(text) if _is_relative_path(text) else if_located(text))

    own, changed = dict(item["properties"]), {}
    for key in own.keys() & {own_key("catalog"), own_key("fallback_from")}:
        own[key] = each_text(own[key], if_located)
    if settings := own.get(own_key("settings")):
        own[own_key("settings")] = {name: in_setting(name, value) for name, value in settings.items()}
    if parent := own.get(own_key("classified_from")):
        own[own_key("classified_from")] = parent | {"href": if_located(parent["href"])}
    if "links" in item:
        changed["links"] = [
            link | {"href": if_located(link["href"])} if link["rel"] == "derived_from" else link
            for link in item["links"]
        ]
    if _RECIPE in item:
        changed[_RECIPE] = _in_recipe(item[_RECIPE], change, if_located)
    return item | changed | {"properties": own}


def _is_relative_path(text: str) -> bool:
    return bool(re.search(r"[\\/]", text)) and os.path.exists(text)  # noqa: PTH110  It takes any text.


def _in_recipe(part: Any, file: Callable[[str], str], catalog: Callable[[str], str] = str) -> Any:
    """Change the files and the catalogs that a recipe names, at any depth."""
    if isinstance(part, list | tuple):
        return [_in_recipe(each, file, catalog) for each in part]
    if not isinstance(part, dict):
        return part
    changes = dict.fromkeys(_FILES_OF_RECIPE, file) | {"catalog": catalog}
    return {
        key: each_text(value, changes[key]) if key in changes else _in_recipe(value, file, catalog)
        for key, value in part.items()
    }


def _key(folder: str) -> str:
    return hashlib.sha256(os.fsencode(folder)).hexdigest()[:16]


def _unquoted(name: str) -> str:
    return os.fsdecode(unquote_to_bytes(name))


def _split(location: str, whole: bool = True) -> tuple[str, str]:
    """Split a path into its folder and its name. Only a `whole` name says what is read inside the file."""
    path = Path(net.absolute(static.resolve(location, "")))
    for outer in reversed(path.parents) if _CONTAINER.search(path.as_posix()) else ():
        if _CONTAINER.fullmatch(name := path.relative_to(outer).as_posix()) and not (
            (first := outer / name.partition("/")[0]).suffix != ".zarr" and first.is_dir()
        ):
            return outer.as_posix(), name if whole else first.name
    is_folder = os.path.isdir(path) or not (path.suffix[1:2].isalpha() or os.path.exists(path))  # noqa: PTH110, PTH112
    return (path.as_posix(), "") if is_folder else (path.parent.as_posix(), path.name)


def _reference(folders: dict[str, str], location: str) -> str:
    """Give the reference to a local file, and add its folder to `folders`. A URL stays as it is."""
    if net.is_remote(location):
        return location
    archive = found[0] if (found := _ARCHIVE.match(location)) else ""
    folder, name = _split(location.removeprefix(archive))
    folders[_key(folder)] = folder
    return f"{archive}local://{_key(folder)}/{quote(os.fsencode(name))}"


def _search(
    item: Document, names: Mapping[str, set[str]], folders: Mapping[str, str], search_in: Sequence[str]
) -> dict[tuple[str, str], str]:
    """Find the folder of each key and name whose file has moved. Refuse to guess between equals."""
    wanted = {
        (key, name)
        for key in names
        for name in names[key]
        if name and not (key in folders and Path(folders[key], name).exists())
    }
    scenes = _scenes_by_key(item.get(_RECIPE, {}))
    holders = _holders(search_in, {name for _, name in wanted})

    def likeness(key: str, folder: str) -> tuple[bool, bool, int, bool]:
        ends = [Path(each).parts[::-1] for each in (folder, folders.get(key, ""))]
        has_id = any(part in scenes.get(key, ()) for part in ends[0])
        return (key, folder) in told, _key(folder) == key, len(os.path.commonprefix(ends)), has_id  # noqa: RUF071

    told = set().union(*holders.values())
    best = {}
    for key, name in wanted:
        scores = {folder: likeness(key, folder) for only, folder in holders[name] if only in ("", key)}
        top = max(scores.values(), default=None)
        best[key, name] = sorted(folder for folder, score in scores.items() if score == top)
    # A file that is surely one scene's is not also that of a scene that is gone.
    sure = {
        (folder, name): key
        for (key, name), found in best.items()
        for folder in found
        if len(found) == 1 and any(likeness(key, folder))
    }
    sure |= {(folders[key], name): key for key in folders for name in names[key] if (key, name) not in wanted}
    best = {
        (key, name): [folder for folder in found if sure.get((folder, name), key) == key]
        for (key, name), found in best.items()
    }
    claims = Counter((folder, name) for (_, name), found in best.items() for folder in found)
    needed = {key for key, _ in _REFERENCE.findall(" ".join(_needed(item)))}
    for (key, name), found in sorted(best.items()):
        if key in needed and (len(found) > 1 or any(claims[folder, name] > 1 for folder in found)):
            raise InputError(
                f"Nothing says which {name} is that of {listed(sorted(scenes.get(key, ['the product'])))}. "
                f"There is one in {listed(found)}",
                f"Name its folder with `files={key}=FOLDER`.",
            )
    return {reference: found[0] for reference, found in best.items() if len(found) == 1}


def _scenes_by_key(recipe: Document) -> dict[str, set[str]]:
    """Give the ids of the scenes that have a file in each folder."""
    scenes = defaultdict(set)
    for scene in (scene for side in ("pre", "post", "scenes") for scene in recipe.get(side, ())):
        for key, _ in _REFERENCE.findall(json.dumps(scene)):
            scenes[key].add(scene["id"])
    return dict(scenes)


def _holders(search_in: Iterable[str], names: set[str]) -> dict[str, set[tuple[str, str]]]:
    """List the folders that hold a file of each name, each with the key that it was given for, if any."""
    holders = defaultdict(set)
    for given in search_in:
        only, top = found.groups() if (found := re.fullmatch(r"([0-9a-f]{16})=(.+)", given)) else ("", given)
        if not Path(top := net.absolute(top)).is_dir():
            raise InputError(f"{given} is not a folder", "Give `files` the folder that holds the files.")
        for folder, inner, files in os.walk(top):
            for name in names.intersection((*inner, *files)):
                holders[name].add((only, Path(folder).as_posix()))
    return holders
