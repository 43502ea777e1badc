"""The operator's commands: `status`, `approve`, `withdraw`, `restore` and `merge`."""

from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from burnsev.cli import terminal
from burnsev.cli.options import argument, option
from burnsev.errors import BurnsevError, InputError

if TYPE_CHECKING:
    from burnsev.io.storage import Store
    from burnsev.service.standing import Standing

Url = Annotated[str, argument("The folder or bucket that fires were mapped into.", "URL")]
FireName = Annotated[str, argument("The fire's id or name.", "FIRE")]
Config = Annotated[
    Path | None,
    option("A service's config, to tell its listeners now and not at its next run.", None, "FILE"),
]


def status(url: Url, as_json: Annotated[bool, option("Print JSON.", None, None, "--json")] = False) -> None:
    """List each fire's state and the reason, with those that failed or still wait."""
    from burnsev.io.storage import Store
    from burnsev.service.standing import survey

    standings = survey(Store.open(url)).values()
    rows = [
        {
            "fire_id": each.fire.id,
            "name": each.fire.name,
            "start": each.fire.start and str(each.fire.start),
            "state": each.state,
            "reason": terminal.with_flags(each.reason),
        }
        for each in standings
    ]
    if as_json:
        terminal.json_result(rows)
        return
    terminal.table(
        ("Fire", "Name", "Start", "State", "Reason"), ([cell or "" for cell in row.values()] for row in rows)
    )
    terminal.result(
        ", ".join(f"{n} {state}" for state, n in Counter(each.state for each in standings).items())
        or "No fires yet"
    )


def approve(
    url: Url,
    fire: FireName,
    force: Annotated[bool, option("Even if the public map is better.", None, None, "--force")] = False,
    config: Config = None,
) -> None:
    """Publish a fire's maps that are in review."""
    from burnsev.service import operating

    with _changing(url, config, fire) as (root, (standing,), _):
        for slot in operating.approve(root, standing, force):
            terminal.result(f"Published: {slot.url}")


def withdraw(
    url: Url,
    fire: FireName,
    reason: Annotated[str, option("Why, for `status` and the webhook.", None, "TEXT")] = "",
    config: Config = None,
) -> None:
    """Take a fire out of the catalog, and keep it from being mapped again. Its files stay."""
    from burnsev.service import operating

    with _changing(url, config, fire) as (root, (standing,), errors):
        errors += operating.withdraw(
            root, standing, reason or (standing.withdrawal or {}).get("reason", "An operator withdrew it.")
        )
        terminal.result(f"{standing.fire.label} is withdrawn. `burnsev restore` brings it back.")


def restore(url: Url, fire: FireName, config: Config = None) -> None:
    """Bring back a fire that was withdrawn or merged."""
    from burnsev.service import operating

    with _changing(url, config, fire) as (root, (standing,), errors):
        errors += operating.restore(root, standing)
        terminal.result(f"{standing.fire.label} is restored.")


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


@contextmanager
def _changing(
    url: str, path: Path | None, *names: str
) -> Iterator[tuple["Store", list["Standing"], list[BurnsevError]]]:
    """Yield the catalog, the named fires and a list for errors. Afterwards, tell the service's listeners."""
    from burnsev.io.storage import Store
    from burnsev.service.config import load_config
    from burnsev.service.news import deliver
    from burnsev.service.standing import standing_of, survey

    root, config = Store.open(url), path and load_config(path)
    if config and config.root.url() != root.url():
        raise InputError(f"{path} is of the catalog {config.root.url()}", "Give that URL, or another config.")
    standings, errors = survey(root), list[BurnsevError]()
    yield root, [standing_of(name, standings) for name in names], errors
    errors += deliver(config) if config else []
    terminal.errors(errors)
    raise typer.Exit(1 if errors else 0)
