"""STAC validation with no network."""

import json
from pathlib import Path

import pystac
import rasterio
from pystac.validation import JsonSchemaSTACValidator, set_validator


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
    return list(catalog.get_items(recursive=True))
