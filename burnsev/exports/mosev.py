"""MOSEV's own files: for each tile, a folder of LZW GeoTIFFs."""

from collections.abc import Collection, Iterator, Sequence

from burnsev.errors import BurnsevError, InputError
from burnsev.exports.geotiffs import Exported
from burnsev.io.access import Access
from burnsev.io.files import File
from burnsev.io.rasters import gdal
from burnsev.io.storage import Store
from burnsev.monthly.mosev import assets
from burnsev.products.catalog import list_entries


def export(
    root: Store, out: Store, years: Collection[int] | None, only: Sequence[str]
) -> Iterator[Exported | BurnsevError]:
    """Export each MOSEV scene that matches, and yield its file or its error."""
    slots = [
        slot
        for slot, _, month in list_entries(root, assets.COLLECTION)
        if (years is None or month.year in years) and all(word in slot.item for word in only)
    ]
    if not slots:
        raise InputError(
            f"{root.url()} has no such MOSEV scenes", "Check the year, or run burnsev mosev first."
        )
    for slot in slots:
        try:
            product, name, done = slot.required(), slot.item, Exported()
            with gdal.open_dataset(File.at(product.href("mosev"), Access())) as file:
                content = assets.as_published(file.read(), product.grid)
            with done.together():
                done.write(out, f"{name.rpartition('.')[2]}/{name}.tif", content)
            if product.properties.status != "final":
                done.warnings.append(f"{name} is provisional.")
            yield done
        except BurnsevError as error:
            yield error
