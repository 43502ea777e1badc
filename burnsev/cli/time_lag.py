"""The `burnsev time-lag` command, which measures how dNBR drifts as scenes lie further from a fire."""

from typing import Annotated, cast

import typer

from burnsev.cli import options, terminal
from burnsev.cli.options import argument, option


def time_lag(
    fires: Annotated[list[str], argument(options.SOURCE_HELP, "FIRES")],
    out: Annotated[str, option("A folder for the report and its tables.", None, "DIR")],
    catalog: Annotated[str | None, option("Where the imagery is, as for map.", None, "CATALOG")] = None,
    sensor: Annotated[str | None, option("As for map. Default: landsat.", None, "NAME")] = None,
    bbox: Annotated[str | None, option("Only fires in this area.", None, "W,S,E,N")] = None,
    start: Annotated[str | None, option("Only fires that began on this day or later.", None, "DATE")] = None,
    end: Annotated[str | None, option("Only fires that began by this day.", None, "DATE")] = None,
    min_area: Annotated[float, option("Only fires of at least this many hectares.", None, "HA")] = 0,
    settings: options.Set = None,
    config: options.Config = None,
    requester_pays: options.RequesterPays = False,
    country: options.Country = None,
    hotspots: options.Hotspots = None,
    id_field: options.IdField = None,
    name_field: options.NameField = None,
    start_field: options.StartField = None,
    end_field: options.EndField = None,
    x_field: options.XField = None,
    y_field: options.YField = None,
    size_field: options.SizeField = None,
    encoding: options.Encoding = None,
    layer: options.Layer = None,
    crs: options.Crs = None,
    date_order: options.DateOrder = None,
) -> None:
    """Measure how dNBR drifts as scenes lie further from a fire, and fit the atlas method's settings."""
    from burnsev.core.validating import validated
    from burnsev.fires.choice import Wanted, build_query, choose_fires
    from burnsev.io.storage import Store
    from burnsev.io.tables.table import ReadOptions
    from burnsev.pipeline.planner import Planner
    from burnsev.pipeline.request import Request
    from burnsev.validation.time_lag.drift import TimeLagSettings
    from burnsev.validation.time_lag.run import measure, write_study

    rules, folder = validated(TimeLagSettings, options.settings_from(config, settings)), Store.open(out)
    request = Request((rules,), "time-lag", catalog, sensor, requester_pays=requester_pays)
    rules = cast("TimeLagSettings", request.settings)  # --sensor may have narrowed them.
    reading = ReadOptions.among(locals())
    query = build_query(bbox, start, end, country, min_area)
    choice = choose_fires(Wanted(fires, reading, query, (), hotspots or (), None, catalog))
    terminal.warnings((*choice.notes, *choice.rejected))

    measured = []
    for fire in measure(choice.fires, Planner(request, choice.known), rules):
        measured.append(fire)
        progress = f"[{len(measured)}/{len(choice.fires)}] {fire.fire.label}: "
        say = terminal.error if fire.error and not fire.is_unsuited else terminal.note
        say(progress + (f"skipped. {fire.error}" if fire.error else f"{len(fire.drifts)} days"))

    fits, advice = write_study(measured, rules, folder)
    headings = "Lag", "dNBR a day", "Error", "Intercept", "R2", "Days"
    lines = (
        (
            f"{side}-fire",
            f"{f.slope:+.5f}",
            f"{f.slope_error:.5f}",
            f"{f.intercept:+.3f}",
            f"{f.r2:.2f}",
            str(f.n),
        )
        for side, f in fits.items()
    )
    terminal.table(headings, lines, headings[1:])
    terminal.result(
        f"dNBR drifts by {advice.drift_per_day:.5f} a day. For --method atlas: "
        f"--set suitability_slope={advice.suitability_slope:.4f} --set max_lag_days={advice.max_lag_days}"
    )
    terminal.result(f"Report: {folder.url('report.html')}")
    raise typer.Exit(int(any(fire.error and not fire.is_unsuited for fire in measured)))
