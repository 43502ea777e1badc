"""The options and output that the commands for MODIS tiles and months share."""

from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from datetime import date
from itertools import product
from typing import TYPE_CHECKING, Annotated

from burnsev.cli import terminal
from burnsev.cli.options import option
from burnsev.errors import BurnsevError, InputError

if TYPE_CHECKING:
    from burnsev.jobs.outcome import Outcome
    from burnsev.products.properties import Properties

Month = Annotated[str, option("A month, a year, or a range as 2017-06/2017-10.", None, "YYYY-MM")]
Out = Annotated[str, option("A folder, or a URL such as s3://bucket/prefix.", None, "URL")]
Tile = Annotated[
    list[str] | None, option("A MODIS tile, or a range as h17-18v04-05. Repeatable.", None, "hHHvVV")
]
Bbox = Annotated[str | None, option("Every tile that this area touches.", None, "W,S,E,N")]
DryRun = Annotated[bool, option("Print the plan. Read no pixels and write nothing.", None, None, "--dry-run")]
Force = Annotated[bool, option("Redo months that are up to date.", None, None, "--force")]


def chosen_tiles(tiles: list[str] | None, bbox: str | None) -> list[str]:
    """List the MODIS tiles that --tile names or --bbox touches. There must be at least one."""
    from burnsev.fires.fire import parse_bbox
    from burnsev.imagery.sensors.modis import tiles_over
    from burnsev.monthly.tile_months import parse_tiles

    if chosen := sorted({*parse_tiles(tiles or ()), *(tiles_over(parse_bbox(bbox)) if bbox else ())}):
        return chosen
    raise InputError("Say where", "Give --tile h17v04 or --bbox W,S,E,N.")


def print_plans(tiles: Sequence[str], months: Sequence[date], describe: Callable[[str, date], str]) -> int:
    """Print what `describe` says of each tile and month, and give the exit status."""
    errors: list[BurnsevError | None] = []
    for tile, month in product(tiles, months):
        try:
            terminal.result(describe(tile, month))
            errors.append(None)
        except BurnsevError as error:
            terminal.error(str(error))
            errors.append(error)
    return terminal.exit_status(errors)


def follow(
    outcomes: Iterable["Outcome"], total: int, catalog: str, more: dict[str, Callable[["Properties"], str]]
) -> list["Outcome"]:
    """Print progress as the outcomes arrive and then a table, and give the outcomes.

    `more` maps the heading of each further column to a function of a product's properties.
    """
    done, rows = [], []
    for outcome in outcomes:
        done.append(outcome)
        terminal.progress(outcome, len(done), total)
    for outcome in sorted(done, key=lambda outcome: outcome.label):
        rows.append(row := [outcome.label, outcome.state])
        if properties := outcome.product and outcome.product.properties:
            if properties.status != "final":
                row[1] += ", provisional"
            row += [
                f"{properties.total_ha:,.0f}",
                f"{properties.coverage:.1%}",
                *(cell(properties) for cell in more.values()),
            ]
    if any(outcome.product for outcome in done):
        headings = "Scene", "Result", "Burned ha", "Coverage", *more
        terminal.table(headings, rows, headings[2:])
        terminal.result(", ".join(f"{n} {state}" for state, n in Counter(o.state for o in done).items()))
        terminal.result(f"Catalog: {catalog}")
    return done
