"""The record of a published product, from its Item."""

from collections.abc import Mapping
from contextlib import suppress

from burnsev.core import classes
from burnsev.errors import BurnsevError
from burnsev.imagery.search import static
from burnsev.imagery.sensors.registry import OWN_RASTERS, SENSORS
from burnsev.methods.registry import method_settings
from burnsev.products.local_files import revealed
from burnsev.products.product import Product
from burnsev.products.record import Record, SceneUse


def record_of(product: Product, layers: Mapping[str, tuple[str, str]]) -> Record:
    """Rebuild a product's record. `layers` has the title and type of each of its layers."""
    product = revealed(product)
    own, description, usual = product.properties, "", tuple(layers)
    with suppress(BurnsevError):  # Its method's package may not be installed here.
        (settings,) = method_settings(own.method, own.settings)
        description, usual = settings.description, settings.outputs
    hrefs = {link.get("title"): static.resolve(link["href"], "") for link in product.item["links"]}
    return Record(
        **{
            key: value
            for key, value in own
            if key in Record.model_fields and key not in ("scenes", "notices")
        },
        perimeter_wkb=product.outline.wkb_hex,
        description=description,
        outputs=list(dict.fromkeys((own.layer, *layers, *(["pairs"] if own.pairs else [])))),
        added={key: about for key, about in layers.items() if key not in usual},
        sensor_title=SENSORS.get(own.sensor, OWN_RASTERS).title if own.catalog else OWN_RASTERS.title,
        scheme=own.classes and classes.scheme_for(own.settings["classes"]),
        scenes=[SceneUse(**dict(scene), href=hrefs.get(scene.id, "")) for scene in own.scenes],
        charts=[],
        recipe=product.member("recipe"),
    )
