"""STAC validation with no network."""

import json
from pathlib import Path

import jsonschema
import pystac
import rasterio
from pystac.validation import JsonSchemaSTACValidator, set_validator

EXTENSION = Path(__file__).parents[2] / "docs" / "stac-extension" / "v1.0.0" / "schema.json"


class OfflineValidator(JsonSchemaSTACValidator):
    def __init__(self):
        super().__init__()
        # The projection extension refers to PROJJSON's schema, of which rasterio ships a copy.
        schema = json.loads((Path(rasterio.__file__).parent / "proj_data/projjson.schema.json").read_text())
        self.schema_cache["https://proj.org/schemas/v0.7/projjson.schema.json"] = schema


def validate(folder):
    """Validate a whole catalog, and return its Items."""
    set_validator(OfflineValidator())
    catalog = pystac.Catalog.from_file(Path(folder) / "catalog.json")
    catalog.validate_all()
    items = list(catalog.get_items(recursive=True))
    for item in items:
        jsonschema.validate(item.to_dict(), json.loads(EXTENSION.read_text()))
    return items
