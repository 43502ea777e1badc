"""The one entry to every source of fires."""

import os

from burnsev import net
from burnsev.errors import InputError
from burnsev.fires import formats
from burnsev.fires.fire import FireList
from burnsev.fires.perimeters import perimeter_fires
from burnsev.fires.table import ReadOptions


def read_source(source: str | os.PathLike[str], options: ReadOptions) -> FireList:
    location = os.fspath(source)
    shown = net.redact(location) if net.is_remote(location) else location
    with formats.local_copy(location) as (path, scratch):
        tables, notes = formats.read_tables(path, shown, scratch, options.layer)
    if not tables:
        raise InputError(f"{shown} is empty: it has no records", "Give a file with at least one fire.")
    found = perimeter_fires(tables, options)
    found.notes[:0] = notes
    if not found.fires:
        first, more = found.rejected[0], len(found.rejected) - 1
        raise InputError(
            first.cause + (f", and its other {more} records are unusable too" if more else ""), first.remedy
        )
    return found
