"""The `burnsev demo` command, which simulates a few fires and maps them offline."""

import shutil
import sys
from pathlib import Path
from typing import Annotated

import typer

from burnsev.cli import terminal
from burnsev.core.extras import has_extra
from burnsev.errors import StorageError, reason


def demo(
    out: Annotated[Path, typer.Option(help="Where to put the scenes and products.", metavar="DIR")] = Path(
        "burnsev-demo"
    ),
) -> None:
    """Simulate a few fires and map them, offline, in under a minute."""
    terminal.note("Simulating a summer of Sentinel-2 scenes with three fires. None of it is real.")

    from burnsev.api.mapping import prepare
    from burnsev.cli import outcomes
    from burnsev.io.storage import Store
    from burnsev.jobs.cluster import open_engine
    from burnsev.products.catalog import check_destination
    from burnsev.simulate.demo import write_demo

    root = Store.open(out)
    check_destination(root)
    try:
        inputs = write_demo(out.absolute() / "simulated")
    except OSError as error:
        raise StorageError(
            f"Cannot write to {out}: {reason(error)}", "Choose another folder with --out."
        ) from error
    run = prepare(inputs.fires, out, catalog=inputs.catalog)
    with open_engine() as engine:
        done = outcomes.show(run, engine)

    terminal.result()
    terminal.result("The scenes are simulated, so the true severity is known:")
    for fire, outcome in zip(run.fires, done, strict=True):
        if outcome.product:
            off = inputs.mean_error(Path(outcome.product.url), fire.geometry)
            terminal.result(f"  {fire.label}: dNBR is off by {off:.3f} on average")
    programs, found = Path(sys.executable).parent, shutil.which("burnsev")
    command = (
        "burnsev" if found and Path(found).resolve().parent == programs.resolve() else programs / "burnsev"
    )
    imagery = "--catalog", inputs.catalog
    terminal.result(
        f"The same run: {terminal.typed(command, 'map', inputs.fires, *imagery, '--out', root.url())}"
    )
    terminal.result()
    terminal.result("To open these fires in your browser:")
    if not has_extra("portal"):
        # An editable install, as `make demo` makes, must stay so.
        is_clone = (Path(__file__).parents[2] / "requirements.lock").exists()
        how = ("-c", "requirements.lock", "-e") * is_clone
        install = terminal.typed(sys.executable, "-m", "pip", "install", *how, ".[portal]")
        terminal.result(f"  {install}  # In burnsev's clone.")
    terminal.result(f"  {terminal.typed(command, 'serve', root.url(), *imagery)}")
    raise typer.Exit(terminal.exit_status([outcome.error for outcome in done]))
