"""One flat row for each map that stands in a catalog, from its Item alone."""

from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import shapely
from shapely.geometry.base import BaseGeometry

from burnsev.analysis.landscape import Rules, landscape
from burnsev.analysis.selection import catalog_at, products_in
from burnsev.core import geo
from burnsev.errors import BurnsevError, InputError, redact
from burnsev.products import tables
from burnsev.products.class_maps import ClassMap
from burnsev.products.product import Product
from burnsev.products.properties import Properties
from burnsev.products.standing import rank, standing_maps

SUFFIXES = (".csv", ".parquet", ".gpkg", ".xlsx")

_COPIED = (
    *("fire_id", "fire_name", "end_estimated", "prescribed", "method", "sensor", "series", "index", "status"),
    *(
        "quality",
        "coverage",
        "offset",
        "mean_dnbr",
        "mean_change",
        "total_ha",
        "water_ha",
        "no_clear_look_ha",
    ),
)
_TAKEN = ("geometry", "geom", "fid", "wkt")


@dataclass
class FireTable:
    """The rows in order of start, with their outlines, and errors for the products that could not be read."""

    rows: list[dict[str, Any]] = field(default_factory=list)
    outlines: list[BaseGeometry] = field(default_factory=list)
    errors: list[BurnsevError] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)

    def as_file(self, suffix: str) -> bytes:
        """Give the table as the content of a file with one of `SUFFIXES`."""
        if suffix == ".csv":
            shapes = shapely.to_wkt(self.outlines, 7)
            rows = [row | {"wkt": wkt} for row, wkt in zip(self.rows, shapes, strict=True)]
            return tables.for_excel(tables.to_csv(rows))
        if suffix == ".xlsx":  # A cell is too small for an outline.
            return tables.to_xlsx(self.rows, "Fires")
        write = tables.to_geoparquet if suffix == ".parquet" else tables.to_geopackage
        return write(self.rows, self.outlines)


def fire_table(
    location: str,
    years: Collection[int] | None = None,
    only: Sequence[str] = (),
    pattern: Rules | None = None,
) -> FireTable:
    """Tabulate a catalog. With `pattern`, each class map is read too, for its landscape's figures."""
    unreadable = list[BurnsevError]()
    table = tabulate(products_in(catalog_at(location), unreadable, years, only), pattern)
    if not table.rows:
        raise InputError(f"{redact(location)} has no such products", "Check `year` and `only`.")
    table.errors[:0] = unreadable
    return table


class _Entry(NamedTuple):
    id: str
    properties: Properties
    row: dict[str, Any]
    outline: BaseGeometry
    error: BurnsevError | None


def tabulate(products: Iterable[Product], pattern: Rules | None = None) -> FireTable:
    """Make a row of each map that stands. `pattern` is as for `fire_table`."""
    table = FireTable()
    entries = [each for each, _ in standing_maps((_entry(p, pattern) for p in products), table.notes)]
    table.errors += [each.error for each in entries if each.error]
    leads = {each.properties.fire_id: each for each in sorted(entries, key=rank, reverse=True)}
    found = [
        (
            each.row | {"stands_for_fire": leads[each.properties.fire_id] is each},
            each.properties.attributes,
            each.outline,
        )
        for each in entries
    ]
    found.sort(key=lambda each: (each[0]["start"] or "", each[0]["item"]))
    ours = tables.columns(row for row, _, _ in found)
    theirs = _own_names(tables.columns(own for _, own, _ in found), ours)
    for row, own, outline in found:
        table.rows.append(
            {key: row.get(key) for key in ours} | {new: own.get(key) for key, new in theirs.items()}
        )
        table.outlines.append(outline)
    for name in theirs.values():  # A column has one type.
        kinds = {type(row[name]) for row in table.rows} - {type(None)}
        for row in table.rows if len(kinds) > 1 and kinds != {int, float} else ():
            row[name] = None if row[name] is None else str(row[name])
    return table


def _entry(product: Product, pattern: Rules | None) -> _Entry:
    row, failure = _row(product, product.outline), None
    if pattern and product.properties.classes:
        try:
            figures = landscape(ClassMap.of(product), pattern).figures
            row |= {f"landscape_{key}": value for key, value in figures.items()}
        except BurnsevError as error:
            failure = type(error)(f"{product.id}: {error.cause}", error.remedy)
    brief = product.properties.model_copy(update={"scenes": [], "left_out": {}, "settings": {}})
    return _Entry(product.id, brief, row, product.outline, failure)


def _row(product: Product, outline: BaseGeometry) -> dict[str, Any]:
    own, (longitude, latitude) = product.properties, geo.centre(outline)
    days = {
        "year": own.start and own.start.year,
        "start": own.start and str(own.start),
        "end": own.end and str(own.end),
    }
    return {
        **{key: getattr(own, key) for key in _COPIED[:2]},
        **days,
        **{key: getattr(own, key) for key in _COPIED[2:]},
        "longitude": round(longitude, 5),
        "latitude": round(latitude, 5),
        "classes": own.settings.get("classes") if own.classes else None,
        "version": product.version,
        "quality_reasons": " ".join(own.quality_reasons),
        "item": redact(product.url),
        **{f"{name}_ha": hectares for name, hectares in own.area_ha.items()},
    }


def _own_names(names: Sequence[str], ours: Sequence[str]) -> dict[str, str]:
    """Name the user's columns so that none is like another in any letter case."""
    taken, found = {name.lower() for name in (*ours, *_TAKEN)}, {}
    for name in names:
        new = name
        while new.lower() in taken:
            new = f"source_{new}"
        found[name] = new
        taken.add(new.lower())
    return found
