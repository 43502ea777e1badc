"""The `burnsev sample` command, which chooses where field crews check a map."""

from pathlib import Path
from typing import Annotated

from burnsev.cli import options, terminal
from burnsev.cli.options import option


def sample(
    item: options.OneMap,
    out: Annotated[
        list[Path], option("Waypoints, or a blank sheet. Repeatable.", None, "FILE.gpx|.kmz|.csv|.xlsx|.gpkg")
    ],
    per_class: Annotated[int, option("The points in each class. Default: 20.", None, "N")] = 20,
    near: Annotated[
        list[str] | None, option("Roads or trails to stay near. Repeatable.", None, "FILE")
    ] = None,
    seed: Annotated[int, option("Another number gives other points.", None, "N")] = 0,
    fire: options.OneFire = None,
    crs: options.FeatureCrs = None,
) -> None:
    """Choose points in each class for field crews, inside uniform patches and spread apart."""
    given = options.given(locals())

    from burnsev.api.sample import sample

    counts = sample(**given).mapped.value_counts()
    terminal.table(("Class", "Points"), ((str(name), str(n)) for name, n in counts.items()), ("Points",))
    for file in out:
        terminal.result(f"Wrote {file}")
    terminal.note("Have the crews fill in the column observed, and give the sheet to classify --points.")
