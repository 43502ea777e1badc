"""The reading of what an analyst gives `classify`: breaks, zones and overrides."""

import math
from collections.abc import Mapping
from typing import Any

from shapely.geometry.base import BaseGeometry

from burnsev.analysis.class_words import class_of_word
from burnsev.core import classes, geo
from burnsev.core.classes import Scheme
from burnsev.core.grid import Block, Grid
from burnsev.errors import InputError, listed, redact
from burnsev.imagery.ancillary.zones import placed_on
from burnsev.io.tables import cells
from burnsev.io.tables.outlines import read_outlines
from burnsev.io.tables.table import Table, column_key
from burnsev.products.decisions import ZoneBreaks

# Zones and overrides are kept this far around a map, since its fire may grow.
_KEPT_AROUND_M = 50_000


def surroundings(grid: Grid) -> Grid:
    """Give a map's grid with the margin within which zones and overrides are kept."""
    margin = math.ceil(_KEPT_AROUND_M / min(grid.pixel_size_m()))
    return grid[Block(-margin, -margin, grid.height + margin, grid.width + margin)]


def scheme_of(text: str, current: Scheme) -> Scheme:
    """Read the `classes` of `classify`. Three breaks give the four usual classes.

    As many breaks as the current scheme has move its own.
    """
    scheme = classes.scheme_for(text)
    if scheme.name != "custom":
        return scheme
    index, numbers = scheme.index if ":" in text else current.index, ",".join(map(str, scheme.breaks))
    if len(scheme.breaks) == len(classes.FOUR) - 1:
        return classes.scheme_for(classes.with_usual_names(f"{index}:{numbers}"))
    is_moved = (len(scheme.breaks), index) == (
        len(current.breaks),
        current.index,
    ) and current.name in classes.SCHEMES
    return classes.scheme_for(f"{current.name if is_moved else index}:{numbers}")


def zone_breaks(name: str, breaks: str, shapes: Mapping[str, BaseGeometry], scheme: Scheme) -> ZoneBreaks:
    """Check one zone's breaks, written as "0.1,0.3,0.6", against the zones and the scheme."""
    if not (
        known := next(
            (key for key in (name, *shapes) if key in shapes and key.casefold() == name.casefold()), None
        )
    ):
        raise InputError(
            f"No zone at the fire is called {name!r}", f"Choose from {listed(list(shapes), 20) or 'none'}."
        )
    limits = classes.scheme_for(f"{scheme.index}:{breaks}").breaks
    if len(limits) != len(scheme.breaks):
        raise InputError(
            f"{known} has {len(limits)} breaks, and the fire {len(scheme.breaks)}",
            "Give `classes` as many as each zone has.",
        )
    return ZoneBreaks(name=known, shape=geo.packed(shapes[known]), breaks=limits)


def read_overrides(
    location: str, field: str | None, grid: Grid, scheme: Scheme, notes: list[str]
) -> tuple[tuple[str, int], ...]:
    """Read the polygons that overrule the map, each with the value of its class."""
    found, reaches_fire = [], False
    for table in read_outlines(location, None, None):
        values = _override_classes(table, field, scheme)
        placed = dict(placed_on(surroundings(grid), table))
        found += [(geo.packed(shape), values[position]) for position, shape in placed.items()]
        near = {position for position, shape in placed.items() if shape.intersects(grid.outline)}
        reaches_fire |= bool(near)
        if missed := [table.rows.index[n] for n in range(len(table.rows)) if n not in near]:
            notes.append(
                f"{table.source}: {table.unit} {listed(missed)} has no polygon at the fire, and changes "
                "nothing."
            )
    if not reaches_fire:
        raise InputError(f"No polygon of {redact(location)} reaches the fire", "Check the file, and its CRS.")
    return tuple(found)


def _override_classes(table: Table, field: str | None, scheme: Scheme) -> list[int]:
    by_key = {column_key(text): each.value for each in scheme.categories for text in (each.name, each.title)}

    def value(cell: Any) -> int | None:
        if (number := cells.number(str(cell).strip())) is not None:
            return int(number) if number in range(1, len(scheme.categories) + 1) else None
        four = class_of_word(cell) if isinstance(cell, str) else None
        alike = [n for n, own in enumerate(scheme.in_four, 1) if own == four and n > scheme.regrowth]
        return by_key.get(column_key(str(cell))) or (alike[0] if len(alike) == 1 else None)

    names = list(table.rows.columns)
    if field or (field := table.find("class", "severity", "sbs", "newclass", "classe", "clase")):
        names = [table.named(field, "`override_field`")]
    elif len(names) != 1:
        names = [
            name
            for name in names
            if all(isinstance(c, str) and c[:1].isalpha() and value(c) for c in table.rows[name])
        ]
    if len(names) != 1:
        raise InputError(
            f"Nothing says which column of {table.source} holds the class",
            f"Give `override_field` one of {listed(list(table.rows.columns), 30) or 'none'}.",
        )
    values = []
    for position, cell in enumerate(table.rows[names[0]]):
        if not (known := value(cell)):
            raise InputError(
                f"{table.where(position)}: {names[0]} is {cell!r}, which is not one class of this map",
                f"Write one of {listed([each.name for each in scheme.categories], 10)}, or its number "
                "from 1.",
            )
        values.append(known)
    return values
