"""The operator's commands: `status`, `approve`, `reject`, `withdraw`, `restore`, `merge` and `scrub`."""

from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from burnsev.cli import terminal
from burnsev.cli.options import argument, option
from burnsev.errors import BurnsevError, InputError
from burnsev.notices import Notice

if TYPE_CHECKING:
    from burnsev.io.storage import Store
    from burnsev.service.fire_status import FireStatus

Url = Annotated[str, argument("The folder or bucket that fires were mapped into.", "URL")]
FireName = Annotated[str, argument("The fire's id or name.", "FIRE")]
Seen = Annotated[str | None, option("The version that you looked at, from `status`.", None, "ID")]
Config = Annotated[
    Path | None,
    option("A service's config, to tell its listeners now and not at its next run.", None, "FILE"),
]


def status(
    url: Url,
    fire: Annotated[str | None, option("List this fire's versions, with who and when.", None, "FIRE")] = None,
    as_json: Annotated[bool, option("Print JSON.", None, None, "--json")] = False,
) -> None:
    """List each fire's state and the reason, with those that failed or still wait."""
    from burnsev.io.storage import Store
    from burnsev.service.fire_history import version_rows
    from burnsev.service.fire_status import standing_of, survey

    found = survey(root := Store.open(url))
    standings = [standing_of(fire, found)] if fire else list(found.values())
    rows = [
        {
            "fire_id": each.fire.id,
            "name": each.fire.name,
            "start": each.fire.start and str(each.fire.start),
            "state": each.state,
            "reason": terminal.with_flags(each.reason),
            "version": each.pending_version if each.state == "in review" else None,
        }
        for each in standings
    ]
    versions = version_rows(root, standings[0]) if fire else []
    if as_json:
        terminal.json_result([rows[0] | {"versions": versions}] if fire else rows)
        return
    headings = (
        "Fire",
        "Name",
        "Start",
        "State",
        "Reason",
        *["To approve"] * any(row["version"] for row in rows),
    )
    terminal.table(headings, ([cell or "" for cell in row.values()][: len(headings)] for row in rows))
    if fire:
        terminal.result()
        terminal.table(
            ("Version", "State", "Map", "Area ha", "Made", "By", "Then"), map(_line, versions), ["Area ha"]
        )
        return
    counts = Counter(each.state for each in standings)
    terminal.result(", ".join(f"{n} {state}" for state, n in counts.items()) or "No fires yet")


def _line(row: dict[str, Any]) -> list[str]:
    def when(time: str) -> str:
        return f"{time[:10]} {time[11:16]} UTC"

    about = (
        f"{row['product']}, {row['status']}",
        f"{row['total_ha']:,.1f}",
        when(row["time"]),
        row["by"] or "not noted",
    )
    then = "; ".join(f"{each['verb']} by {each['by']}, {when(each['time'])}" for each in row["events"])
    return [row["version"], row["state"], *about, then]


def approve(
    url: Url,
    fire: FireName,
    version: Seen = None,
    force: Annotated[bool, option("Even if the public map is better.", None, None, "--force")] = False,
    config: Config = None,
) -> None:
    """Publish a fire's maps that are in review, unless they have changed since you looked."""
    from burnsev.products.slot import Slot
    from burnsev.service import operating

    with _changing(url, config, fire) as (root, (standing,), errors):
        errors += operating.approve(root, standing, version, force)
        for own in (product.properties for product in standing.in_review.values()):
            slot = Slot.of_fire(root, own.collection, own.fire_id, own.series)
            terminal.result(f"Published: {slot.url}")
        terminal.result(f"Version {standing.pending_version} of {standing.fire.label} is approved.")


def reject(url: Url, fire: FireName, version: Seen = None, config: Config = None) -> None:
    """Drop a fire's maps that are in review. The public ones stay."""
    from burnsev.service import operating

    with _changing(url, config, fire) as (root, (standing,), errors):
        errors += operating.reject(root, standing, version)
        terminal.result(f"Version {standing.pending_version} of {standing.fire.label} is rejected.")


def withdraw(
    url: Url,
    fire: FireName,
    reason: Annotated[str, option("Why, for `status` and the webhook.", None, "TEXT")] = "",
    config: Config = None,
) -> None:
    """Take a fire out of the catalog, and keep it from being mapped again. Its files become private."""
    from burnsev.service import operating

    with _changing(url, config, fire) as (root, (standing,), errors):
        errors += operating.withdraw(
            root, standing, reason or (standing.reasons[0] if standing.withdrawal else Notice("withdrawn"))
        )
        terminal.result(f"{standing.fire.label} is withdrawn. `burnsev restore` brings it back.")


def restore(
    url: Url,
    fire: FireName,
    version: Annotated[str | None, option("An earlier map, from `status --fire`.", None, "ID")] = None,
    config: Config = None,
) -> None:
    """Bring back a fire that was withdrawn or merged, or an earlier version of its map."""
    from burnsev.service import operating

    with _changing(url, config, fire) as (root, (standing,), errors):
        errors += operating.restore(root, standing, version)
        terminal.result(f"{f'Version {version} of ' * bool(version)}{standing.fire.label} is restored.")


def merge(
    url: Url,
    keep: Annotated[str, argument("The id of the fire to keep.", "KEEP")],
    other: Annotated[str, argument("The id of its duplicate, which is withdrawn.", "OTHER")],
    config: Config = None,
) -> None:
    """Count a fire once that the catalog holds under two ids."""
    from burnsev.service import operating

    with _changing(url, config, keep, other) as (root, (kept, duplicate), errors):
        errors += operating.merge(root, kept, duplicate)
        terminal.result(
            f"{duplicate.fire.label} is merged into {kept.fire.label}. `burnsev restore` undoes that."
        )


def scrub(
    url: Url,
    columns: Annotated[str | None, option("Columns to keep, and publish.", None, "NAMES")] = None,
    config: Config = None,
) -> None:
    """Clear what earlier releases published unasked: columns, folders' names and withdrawn fires' files."""
    from burnsev.fires.own_columns import chosen_columns
    from burnsev.service.scrubbing import scrub_catalog

    with _changing(url, config) as (root, _, errors):
        terminal.result(
            f"{scrub_catalog(root, chosen_columns(columns), errors):,} fires were looked through."
        )


@contextmanager
def _changing(
    url: str, path: Path | None, *names: str
) -> Iterator[tuple["Store", list["FireStatus"], list[BurnsevError]]]:
    """Yield the catalog, the named fires and a list for errors. Afterwards, tell the service's listeners."""
    from burnsev.io.storage import Store
    from burnsev.service.config import load_config
    from burnsev.service.fire_status import standing_of, survey
    from burnsev.service.outbox import deliver

    root, config = Store.open(url), path and load_config(path)
    if config and config.root.url() != root.url():
        raise InputError(f"{path} is of the catalog {config.root.url()}", "Give that URL, or another config.")
    standings, errors = survey(root), list[BurnsevError]()
    yield root, [standing_of(name, standings) for name in names], errors
    errors += deliver(config) if config else []
    terminal.errors(errors)
    raise typer.Exit(1 if errors else 0)
