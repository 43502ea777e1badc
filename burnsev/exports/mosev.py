"""MOSEV's own files: for each tile, a folder of LZW GeoTIFFs."""

from collections.abc import Collection, Iterator, Sequence

from burnsev.core.grid import Grid
from burnsev.errors import BurnsevError, InputError, UnreadableError
from burnsev.exports.geotiffs import Exported
from burnsev.io.access import Access
from burnsev.io.files import File
from burnsev.io.rasters import gdal
from burnsev.io.storage import Store
from burnsev.monthly.mosev import assets
from burnsev.products.catalog import Slot, list_entries


def export(
    root: Store, out: Store, years: Collection[int] | None, only: Sequence[str]
) -> Iterator[Exported | BurnsevError]:
    names = [entry["href"].split("/")[1] for entry in list_entries(root, assets.COLLECTION)]
    names = [
        name
        for name in names
        if (years is None or int(name[7:11]) in years) and all(word in name for word in only)
    ]
    if not names:
        raise InputError(
            f"{root.url()} has no such MOSEV scenes", "Check the year, or run burnsev mosev first."
        )
    for name in names:
        slot, done = Slot(root, assets.COLLECTION, name), Exported()
        try:
            if not (item := slot.read()):
                raise UnreadableError(f"{slot.url} is missing or damaged", "Make that month again.")
            with gdal.open_dataset(
                File.at(slot.folder.url(item["assets"]["mosev"]["href"]), Access())
            ) as file:
                content = assets.as_published(file.read(), Grid.from_stac(item["properties"]))
            done.write(out, f"{name.rpartition('.')[2]}/{name}.tif", content)
            done.warnings += [f"{name} is provisional."] * (item["properties"]["burnsev:status"] != "final")
            yield done
        except BurnsevError as error:
            yield error
