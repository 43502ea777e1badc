"""The `burnsev demo` command, which simulates a few fires and maps them offline."""

import shlex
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
    programs = Path(sys.executable).parent
    is_on_path = shutil.which("burnsev") == str(programs / "burnsev")
    command = "burnsev" if is_on_path else str(programs / "burnsev")
    imagery = "--catalog", str(inputs.catalog)
    terminal.result(
        f"The same run: {shlex.join((command, 'map', str(inputs.fires), *imagery, '--out', root.url()))}"
    )
    terminal.result()
    terminal.result("To open these fires in the portal, at http://127.0.0.1:8000:")
    if not has_extra("portal"):
        # An editable install, as `make demo` makes, must stay so.
        is_clone = (Path(__file__).parents[2] / "requirements.lock").exists()
        how = "-c requirements.lock -e " if is_clone else ""
        terminal.result(
            f"  {shlex.quote(sys.executable)} -m pip install {how}'.[portal]'  # In burnsev's clone."
        )
    terminal.result(f"  {shlex.join((command, 'serve', root.url(), *imagery))}")
    raise typer.Exit(terminal.exit_status([outcome.error for outcome in done]))
