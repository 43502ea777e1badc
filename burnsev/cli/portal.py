"""The `burnsev serve` command, and the `burnsev portal` commands that manage its users and index."""

import os
import signal
import sys
import threading
import webbrowser
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from burnsev.api.arguments import output_file
from burnsev.cli import terminal
from burnsev.cli.options import Config, Products, option, settings_from
from burnsev.core.extras import require
from burnsev.errors import InputError

if TYPE_CHECKING:
    from burnsev.portal.state import Portal

Database = Annotated[
    str | None, option("An SQLite file or a postgresql:// URL. Default: in your data folder.", None, "DB")
]
Email = Annotated[str, typer.Argument(help="The address to sign in with.", metavar="EMAIL")]
Pairs = Annotated[
    list[str] | None, option("A setting of the portal. Repeatable.", None, "KEY=VALUE", "--set")
]


@contextmanager
def _open_portal(
    url: str, pairs: list[str] | None, config: Path | None, is_served: bool = False, **flags: Any
) -> Iterator["Portal"]:
    require("portal", "The portal")
    from burnsev.portal.refusal import Refusal
    from burnsev.portal.settings import portal_settings
    from burnsev.portal.state import Portal

    given = settings_from(config, pairs) | {name: value for name, value in flags.items() if value is not None}
    try:
        with closing(Portal(url, portal_settings(given), is_served)) as opened:
            yield opened
    except Refusal as refusal:
        raise InputError(str(refusal), "") from refusal


def serve(
    url: Products,
    port: Annotated[int | None, option("Default: 8000.", None, "N")] = None,
    host: Annotated[str | None, option("Default: 127.0.0.1, this machine only.", None, "ADDRESS")] = None,
    database: Database = None,
    catalog: Annotated[str | None, option("The imagery for managers' runs.", None, "CATALOG")] = None,
    pairs: Pairs = None,
    config: Config = None,
    browser: Annotated[
        bool, option("Whether to open the link.", None, None, "--browser/--no-browser")
    ] = True,
) -> None:
    """Map fires and look at them in your browser. It also serves a STAC API."""
    with _open_portal(
        url, pairs, config, True, port=port, host=host, database=database, catalog=catalog
    ) as opened:
        from burnsev.portal import serving

        def announce() -> None:
            settings = opened.settings
            if settings.has_https and not settings.public_url:
                terminal.warning(
                    "Signing in will need HTTPS. Put a proxy in front, and --set public_url=URL."
                )
            terminal.note(f"Serving {opened.root.url()} at {settings.address}. Ctrl-C stops it.")
            if opened.owner_token:
                link = f"{settings.address}/start?token={opened.owner_token}"
                terminal.result(f"To map a fire, open this link, and keep it to yourself: {link}")
                sys.stdout.flush()
                # With no desktop, Python would start a browser in this terminal.
                if browser and (
                    sys.platform != "linux" or {"DISPLAY", "WAYLAND_DISPLAY", "BROWSER"} & {*os.environ}
                ):
                    threading.Thread(target=webbrowser.open, args=[link], daemon=True).start()

        # uvicorn stops cleanly on either signal, and then raises it again.
        signal.signal(signal.SIGTERM, signal.default_int_handler)
        with suppress(KeyboardInterrupt):
            serving.serve(opened, announce)


def user(
    url: Products,
    email: Email,
    role: Annotated[str, option("guest, consult, manager or admin.", None, "ROLE")],
    database: Database = None,
    config: Config = None,
) -> None:
    """Make a user, such as the first admin, or reset one. The password is asked for, or piped in."""
    with _open_portal(url, None, config, database=database) as opened:
        from burnsev.portal.auth.accounts import ROLES, parse_email

        if (role := role.lower()) not in ROLES:
            raise InputError(f"Unknown role {role!r}", f"Choose from {', '.join(ROLES)}.")
        email = parse_email(email)
        revoked = opened.accounts.put(email, _read_password(), role)
    terminal.result(f"{email} can sign in as {role}." + f" API keys revoked: {revoked}." * bool(revoked))


def password(url: Products, email: Email, database: Database = None, config: Config = None) -> None:
    """Set a user's password, which ends their sessions and API keys. It is asked for, or piped in."""
    with _open_portal(url, None, config, database=database) as opened:
        from burnsev.portal.auth.accounts import parse_email

        known = opened.accounts.named(email := parse_email(email))
        if not (known and known.is_confirmed):
            raise InputError(f"{email} has no confirmed account", "Make one with `burnsev portal user`.")
        revoked = opened.accounts.put(email, _read_password())
    terminal.result(f"{email} has the new password." + f" API keys revoked: {revoked}." * bool(revoked))


def _read_password() -> str:
    if sys.stdin.isatty():
        return typer.prompt("Password", hide_input=True, confirmation_prompt=True, err=True)
    return sys.stdin.readline().rstrip("\r\n")


def reindex(url: Products, database: Database = None, pairs: Pairs = None, config: Config = None) -> None:
    """Make the index again from the catalog. Accounts and runs stay."""
    with _open_portal(url, pairs, config, database=database) as opened:
        opened.index.rebuild()
        terminal.result(f"Indexed {opened.index.size():,} Items.")


def geoparquet(
    url: Products,
    out: Annotated[Path, option("The file to write.", None, "FILE.parquet")],
    database: Database = None,
    pairs: Pairs = None,
    config: Config = None,
) -> None:
    """Write every Item as stac-geoparquet, with assets at their places in the catalog."""
    output_file(out, "out", ".parquet")
    with _open_portal(url, pairs, config, database=database) as opened:
        from burnsev.io.storage import write_file
        from burnsev.portal.stac.geoparquet import as_geoparquet, in_catalog

        opened.index.follow()
        write_file(out, as_geoparquet(opened.database, lambda item: in_catalog(item, opened.root)))
    terminal.result(f"Wrote {out}")
