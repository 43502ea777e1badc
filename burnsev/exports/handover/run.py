"""The export of fires in a hand-over format. A fire that fails does not stop the others."""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from importlib import import_module
from typing import Any

from burnsev.analysis.features import Features
from burnsev.core.validating import validated
from burnsev.errors import BurnsevError, InputError
from burnsev.exports.geotiffs import Exported
from burnsev.exports.handover.fire_map import FireMap, Settings
from burnsev.io import temporary
from burnsev.io.storage import Store
from burnsev.products.class_maps import require_layers
from burnsev.products.product import Product

# Each is a function of that name, in this module. They are imported when asked for.
FORMATS = {
    **dict.fromkeys(("gpkg", "shp"), "polygons"),
    "geotiff": "rasters",
    "kmz": "kmz",
    "pdf": "sheet",
    **dict.fromkeys(("baer", "mtbs", "wildcat"), "agencies"),
}


def hand_over(
    products: Sequence[Product],
    out: Store,
    name: str,
    values: Mapping[str, Any],
    overlays: Sequence[Features] = (),
    shows_points: bool = False,
) -> Iterator[Exported | BurnsevError]:
    """Write each product in the format `name`, and yield its files or its error.

    Where a fire has several products, each gets a folder, since the agencies' names cannot tell them apart.
    """
    settings, write = (
        validated(Settings, values),
        getattr(import_module(f"{__package__}.{FORMATS[name]}"), name),
    )
    if name != "pdf" and (
        overlays or {"title", "author", "final", "soil", "dem"} & settings.model_fields_set
    ):
        raise InputError(f"The {name} format has no title, author, DEM or overlay", "Those are for the pdf.")
    counts = Counter(product.properties.fire_id.casefold() for product in products)
    for product in products:
        own, done = product.properties, Exported()
        target = out / product.item["collection"] / product.id if counts[own.fire_id.casefold()] > 1 else out
        try:
            require_layers(product, "severity")
            if own.mosaic_of:
                raise InputError("It is a mosaic, and not one fire", "Give the catalog, with `fire`.")
            with temporary.folder() as folder, done.together():
                with temporary.checked(folder):
                    write(fire := FireMap(product, folder, settings, [], overlays, shows_points))
                for file in sorted(path for path in folder.rglob("*") if path.is_file()):
                    done.copy(target, file.relative_to(folder).as_posix(), file)
        except BurnsevError as error:
            yield type(error)(f"{product.id}: {error.cause}", error.remedy)
            continue
        doubtful = own.quality == "poor" or own.status != "final"
        done.warnings += [f"{fire.title}: {text}" for text in (*fire.warnings, *fire.quality[:1] * doubtful)]
        yield done
