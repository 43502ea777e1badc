"""`burnsev.validate`, which tests indices against field plots."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import Any

import pandas as pd

from burnsev.api.arguments import address, optional_address, output_file, pairs, several
from burnsev.api.results import log, warn
from burnsev.errors import InputError, listed
from burnsev.io.storage import Location, write_file
from burnsev.validation import validate as validation
from burnsev.validation.reports import render_validation
from burnsev.validation.sampling import BUFFERS_M

_MOST_REASONS = 20


def validate(
    plots: Location,
    *,
    cbi: str,
    index: str | Sequence[str] = (),
    products: Location | None = None,
    where: Mapping[str, Any] | str | Sequence[str] = (),
    buffer: float | Sequence[float] = BUFFERS_M,
    report: Location | None = None,
    save_calibration: Location | None = None,
    multiplied_by: float | None = None,
    fire_field: str | None = None,
    date_field: str | None = None,
    x_field: str | None = None,
    y_field: str | None = None,
    crs: str | None = None,
    layer: str | None = None,
    date_order: str | None = None,
) -> pd.DataFrame:
    """Test indices against field plots, rank them, and calibrate the best.

    The keywords are the options of `burnsev validate`.

    Returns:
        A row for each index, best first, with columns such as `spearman` and `fit.r2`. Its `attrs` are what
        the command prints as JSON.
    """
    page = output_file(report, "report", ".html")
    saved = output_file(save_calibration, "save_calibration", ".json")
    if multiplied_by is not None and not multiplied_by > 0:
        raise InputError(f"`multiplied_by` is {multiplied_by:g}", "Give a number above 0.")
    reading = validation.SheetOptions(fire_field, date_field, x_field, y_field, crs, layer, date_order)
    maps, radii = optional_address(products), several(buffer) or BUFFERS_M
    found = validation.validate(address(plots), cbi, several(index), maps, pairs(where), radii, reading)
    _log_problems(found)
    if page:
        write_file(page, render_validation(found))
    if saved:
        curve = found.calibration(multiplied_by)
        write_file(saved, curve.model_dump_json(indent=1).encode())
        log.info("Saved %s. Its breaks are %s.", curve.source, ", ".join(f"{n:.3f}" for n in curve.breaks))
    frame = pd.json_normalize(found.figures["ranking"])
    frame.index = pd.Index([entry.measure.title for entry in found.ranking])
    frame.attrs = {**found.figures}
    return frame


def _log_problems(found: validation.Validation) -> None:
    best, reasons = found.ranking[0], defaultdict(list)
    for plot in best.left_out:
        reasons[plot["reason"]].append(plot["plot"])
    warn(found.notes)
    if reasons:
        warn([f"{len(best.left_out):,} of {found.plots:,} plots are left out of {best.measure.title}."])
    for why, names in list(reasons.items())[:_MOST_REASONS]:
        log.info("%s", f"  {len(names):,} where {why}: {listed(names, 10)}")
    warn(f"{entry.measure.title}: {problem}" for entry in found.ranking for problem in entry.score.problems)
