"""The `burnsev fires` command, which lists the fires in a file or feed."""

from typing import Annotated

from burnsev.cli import options, terminal
from burnsev.cli.options import argument, option

_CHOOSING = "Choosing fires"
_NOTES_SHOWN = 20


def fires(
    source: Annotated[list[str], argument(options.SOURCE_HELP, "SOURCE")],
    geojson: options.GeoJson = False,
    start: Annotated[
        str | None, option("Only fires that began on or after this day.", _CHOOSING, "DATE")
    ] = None,
    end: Annotated[
        str | None, option("Only fires that began on or before this day.", _CHOOSING, "DATE")
    ] = None,
    min_area: Annotated[float, option("Only fires of at least this many hectares.", _CHOOSING, "HA")] = 0,
    bbox: Annotated[str | None, option("Only fires that touch this area.", _CHOOSING, "W,S,E,N")] = None,
    country: options.Country = None,
    catalog: Annotated[str | None, option("Where the mcd64a1 feed looks.", _CHOOSING, "CATALOG")] = None,
    hotspots: options.Hotspots = None,
    previous: options.Previous = None,
    id_field: options.IdField = None,
    name_field: options.NameField = None,
    start_field: options.StartField = None,
    end_field: options.EndField = None,
    x_field: options.XField = None,
    y_field: options.YField = None,
    size_field: options.SizeField = None,
    kind_field: options.KindField = None,
    encoding: options.Encoding = None,
    layer: options.Layer = None,
    crs: options.Crs = None,
    date_order: options.DateOrder = None,
    prescribed: options.Prescribed = True,
) -> None:
    """List the fires in a file or feed, as `map` would read them."""
    from burnsev.fires.choice import Wanted, build_query, choose_fires
    from burnsev.io.tables.table import ReadOptions

    reading = ReadOptions.among(locals())
    query = build_query(bbox, start, end, country, min_area, prescribed)
    choice = choose_fires(Wanted(source, reading, query, (), hotspots or (), previous, catalog))

    for columns in choice.readings[:_NOTES_SHOWN]:
        terminal.note(columns)
    terminal.warnings((*choice.notes, *choice.rejected))
    said = set(choice.notes)
    notes = [f"{fire.label}: {note}" for fire in choice.fires for note in fire.notes if note not in said]
    terminal.warnings(notes[:_NOTES_SHOWN])
    if len(notes) > _NOTES_SHOWN:
        terminal.warning(f"{len(notes) - _NOTES_SHOWN:,} more such notes are in the output of --geojson.")

    if geojson:
        terminal.feature_collection(choice.fires)
    else:
        rows = (
            (
                f.id,
                f"{f.name or ''}{' (prescribed)' * f.prescribed}".strip(),
                str(f.start or "no start date"),
                str(f.end or ""),
                "unknown" if f.size_ha is None else f"{f.size_ha:,.1f}",
            )
            for f in choice.fires
        )
        terminal.table(("Id", "Name", "Start", "End", "Area ha"), rows, numbers=["Area ha"])
    undated = sum(fire.start is None for fire in choice.fires)
    summary = f"{len(choice.fires):,} fire{'' if len(choice.fires) == 1 else 's'}"
    if undated:
        summary += (
            f"; {undated:,} with no start date, which `map` needs --start-field, --start or --hotspots for"
        )
    terminal.note(summary)
