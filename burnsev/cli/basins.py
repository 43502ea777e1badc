"""The `burnsev basins` command, which ranks the basins that drain a burn."""

import json
from pathlib import Path
from typing import Annotated

from burnsev.cli import options, terminal
from burnsev.cli.options import option

_SHOWN = 20
# Each column's heading and format.
_COLUMNS = {
    "basin": ("Basin", ""),
    "area_km2": ("km²", ".2f"),
    "burned_share": ("Burned", ".0%"),
    "steep_burned_share": ("Steep, burned", ".0%"),
    "mean_dnbr": ("dNBR", ".2f"),
    "likelihood": ("Likelihood", ".0%"),
    "threshold_mm_per_hour": ("Even odds, mm/h", ".0f"),
    "caution": ("Caution", ""),
    "at_risk_in": ("In it", ".40"),
    "at_risk_below": ("Below it", ".60"),
}


def basins(
    item: options.OneMap,
    dem: options.Dem = None,
    outlets: Annotated[
        str | None, option("Points on streams. Default: every burned drainage.", None, "FILE")
    ] = None,
    at_risk: Annotated[
        list[str] | None, option("Roads, buildings or intakes. Repeatable.", None, "FILE")
    ] = None,
    rain: Annotated[
        float | None, option("The storm's peak intensity over 15 minutes. Default: 24.", None, "MM_PER_HOUR")
    ] = None,
    soil_k: Annotated[
        str | None, option("The soil's erodibility (KF), for the likelihood.", None, "NUMBER|RASTER[:si]")
    ] = None,
    out: Annotated[
        list[Path] | None,
        option("Polygons, a table or a briefing. Repeatable.", None, "FILE.gpkg|.geojson|.csv|.xlsx|.pdf"),
    ] = None,
    as_json: options.Json = False,
    units: Annotated[str, option("Of the briefing. Default: ha.", None, "ha|acres")] = "ha",
    author: options.Author = None,
    fire: options.OneFire = None,
    catalog: Annotated[
        str | None, option("For the DEM. Default: that of the scenes.", None, "NAME|URL")
    ] = None,
    crs: options.FeatureCrs = None,
) -> None:
    """Find the basins that drain a burn, and rank them by how likely they are to give a debris flow."""
    given = options.given(locals(), "as_json")

    from burnsev.analysis.basins.likelihood import MODEL
    from burnsev.api.basins import basins

    rows = json.loads(basins(**given).drop(columns="geometry").to_json(orient="records"))
    if as_json:
        terminal.json_result(rows)
        return
    columns = {key: _COLUMNS[key] for key in _COLUMNS if any(row.get(key) not in (None, "") for row in rows)}
    terminal.table(
        [heading for heading, _ in columns.values()],
        (
            ["" if row[key] is None else format(row[key], columns[key][1]) for key in columns]
            for row in rows[:_SHOWN]
        ),
        [heading for heading, style in columns.values() if style.endswith(("f", "%"))],
    )
    if len(rows) > _SHOWN:
        terminal.result(
            f"These are the worst {_SHOWN} of {len(rows):,} basins. --out and --json give them all."
        )
    if rows and (storm := rows[0].get("rain_mm_per_hour")):
        terminal.result(f"The likelihood is for a storm that peaks at {storm:g} mm/h for 15 minutes.")
    terminal.result(MODEL)
    for file in out or ():
        terminal.result(f"Wrote {file}")
