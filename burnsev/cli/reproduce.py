"""The `burnsev reproduce` command, which makes a product again and reports any difference."""

from typing import Annotated

import typer

from burnsev.cli import options, terminal
from burnsev.errors import NoBurnError
from burnsev.version import __version__


def reproduce(
    item: Annotated[str, typer.Argument(help="The path or URL of a product's STAC Item.", metavar="ITEM")],
    requester_pays: options.RequesterPays = False,
    files: Annotated[
        list[str] | None,
        typer.Option(
            help="A folder in which to look for the local files that it was made from. Repeatable.",
            metavar="FOLDER",
        ),
    ] = None,
) -> None:
    """Make a product again from its Item alone, and report any difference."""
    from burnsev.products.product import Product
    from burnsev.validation.corrections import corrections_since
    from burnsev.validation.reproduce import reproduce

    published = Product.at(item)
    corrections = [
        f"Corrected since it was made: {what}." for what in corrections_since(published.properties)
    ]
    try:
        found = reproduce(published, requester_pays, files or ())
    except NoBurnError as error:
        raise NoBurnError(error.cause, " ".join(corrections) or error.remedy) from None
    rows = ((part.what, terminal.with_flags(part.difference or "the same")) for part in found)
    terminal.table(("Part", "Result"), rows)
    if not any(part.difference for part in found):
        terminal.result("The product is reproduced.")
        return
    version = published.properties.version
    also = f" It was made by burnsev {version}, and this is {__version__}." if version != __version__ else ""
    otherwise = "Or else its" if corrections else "The product differs: its"
    if corrections:
        terminal.result("The product differs.")
    for line in corrections:
        terminal.result(line)
    terminal.result(f"{otherwise} files or its scenes have changed.{also}")
    raise typer.Exit(1)
