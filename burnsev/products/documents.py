"""A fire's files that are written once its rasters are summed up: the report, the outline and the like."""

import json
from collections.abc import Sequence

from burnsev.io.storage import Store
from burnsev.products import pictures, tables, zarr
from burnsev.products.assets import ASSETS, layers_among
from burnsev.products.item import perimeter_geojson
from burnsev.products.properties import FORMAT_VERSION
from burnsev.products.rasters import Summary
from burnsev.products.record import Record
from burnsev.products.report.fire import render_report
from burnsev.products.report.series import render_series


def write_documents(record: Record, summary: Summary, folder: Store, assets: Sequence[str]) -> None:
    """Write those of `assets` that are no rasters, and complete the Zarr."""
    if "zarr" in assets:
        attributes = {
            "title": record.title,
            "fire_id": record.fire_id,
            "format_version": FORMAT_VERSION,
            "offset": summary.offset,
        }
        layers = [record.assets[key] for key in layers_among(record.outputs)]
        zarr.write_metadata(
            folder / ASSETS["zarr"].file,
            summary.grid,
            record.scheme,
            layers,
            attributes,
            series=summary.series,
        )
    if "pairs" in assets:
        fire = {"fire_id": record.fire_id, "fire_name": record.fire_name}
        folder.write(ASSETS["pairs"].file, tables.to_csv([fire | pair.model_dump() for pair in record.pairs]))
    if "perimeter" in assets:
        folder.write(ASSETS["perimeter"].file, json.dumps(perimeter_geojson(record)).encode())
    if "thumbnail" in assets:
        if record.scheme:
            image = pictures.severity_map(summary.preview, record.scheme)
        else:
            image = pictures.layer_map(record.layer, summary.preview[record.layer])
        folder.write(ASSETS["thumbnail"].file, pictures.thumbnail(image, summary.grid))
    if "report" in assets:
        page = (
            render_report(record, record.scheme, summary) if record.scheme else render_series(record, summary)
        )
        folder.write(ASSETS["report"].file, page)
