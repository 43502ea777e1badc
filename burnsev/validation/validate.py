"""The ranking of a sheet's columns, or of published products, by how well they fit field plots."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass
from datetime import date
from typing import Any

import numpy as np
from pydantic import ValidationError

from burnsev.analysis import positions
from burnsev.core import cbi
from burnsev.core.indices import NBR
from burnsev.errors import InputError
from burnsev.io import net
from burnsev.io.storage import Store
from burnsev.io.tables import date_parsing
from burnsev.io.tables.sheets import read_sheet
from burnsev.io.tables.spreadsheets import headed
from burnsev.io.tables.table import Table, column_key
from burnsev.validation import geocbi, key_benson
from burnsev.validation.plots import Plots, Values, plot_names, split_condition, survey_column, values_in
from burnsev.validation.sampling import BUFFERS_M, Measure, sample_products
from burnsev.validation.scoring import Score, score

# Where the limit of high severity lies, in any of the three unscaled indices.
_PLAUSIBLE = (0.05, 2)


@dataclass(frozen=True)
class SheetOptions:
    """The user's options for what a sheet does not say, or says unclearly."""

    fire_field: str | None = None
    date_field: str | None = None
    x_field: str | None = None
    y_field: str | None = None
    crs: str | None = None
    layer: str | None = None
    date_order: str | None = None


@dataclass(frozen=True)
class Entry:
    """One measure in the ranking, with its score and the plots left out of it."""

    measure: Measure
    score: Score
    left_out: list[dict[str, Any]]

    @property
    def figures(self) -> dict[str, Any]:
        """The measure, its statistics and its problems, as JSON values."""
        about = {key: value for key, value in asdict(self.measure).items() if value is not None}
        return about | self.score.figures | {"problems": self.score.problems}


@dataclass(frozen=True)
class Validation:
    """The result of testing measures against a sheet of plots."""

    source: str
    cbi_column: str
    plots: int  # That `where` keeps.
    ranking: list[Entry]  # Best first.
    notes: list[str]

    @property
    def figures(self) -> dict[str, Any]:
        """The best measure's statistics and the whole ranking, as JSON values."""
        best = self.ranking[0]
        ranking = [entry.figures | {"plots_left_out": len(entry.left_out)} for entry in self.ranking]
        return best.figures | {"plots": self.plots, "left_out": best.left_out, "ranking": ranking}

    def calibration(self, scale: float | None = None) -> cbi.CbiCurve:
        """Make a calibration from the best fit that `map` can use.

        `scale` is what the index had been multiplied by. Without it, 1 or 1000 is inferred from the fit.
        """
        usable = [e for e in self.ranking if column_key(e.measure.index) in NBR.keys[:3] and e.score.curve]
        if not usable:
            raise InputError(
                "There is no fit of dNBR, RdNBR or RBR to save", "Validate a column or layer of that name."
            )
        measure, figures = usable[0].measure, usable[0].score.figures
        high = figures["breaks"][-1]
        factors = (1,) if measure.sensor else (1, 1000)
        scale = scale or next((f for f in factors if _PLAUSIBLE[0] < high / f < _PLAUSIBLE[1]), None)
        if not scale:
            raise InputError(
                f"The scale of {measure.index} is unclear: high severity would begin at {high:.4g}",
                "Say what it was multiplied by, or 1, with `multiplied_by`.",
            )
        curve, name = figures["fit"], net.base_name(self.source)
        try:
            return cbi.CbiCurve.model_validate(
                {"index": column_key(measure.index), "n": figures["n"], "r2": curve["r2"]}
                | {"a": curve["a"] / scale, "b": curve["b"] / scale, "c": curve["c"]}
                | {"source": f"a fit of {measure.title} to {self.cbi_column} in {name}"}
            )
        except ValidationError as error:
            why = error.errors()[0]["msg"].removeprefix("Value error, ")
            raise InputError(
                f"The fit of {measure.title} cannot be saved: it {why}", "Check the plots."
            ) from None


def validate(
    location: str,
    cbi_column: str,
    indices: Sequence[str] = (),
    products: str | None = None,
    where: Sequence[str] = (),
    buffers: Sequence[float] = BUFFERS_M,
    options: SheetOptions = SheetOptions(),
) -> Validation:
    """Score each index against the CBI of the plots in a sheet, and rank them.

    `indices` are columns of the sheet, or with `products` the layers to try. `buffers` are in metres.
    """
    if not (indices or products):
        raise InputError(
            "There is nothing to set the plots against", "Give `index=COLUMN` or `products=URL`."
        )
    names = (
        cbi_column,
        *(positions.HEADINGS if products else indices),
        *(split_condition(c)[0] for c in where),
    )
    is_named = headed(*names)
    table = read_sheet(location, lambda cell: is_named(cell) or geocbi.is_rated(cell), options.layer)
    _add_form_scores(table, cbi_column, options.date_order)
    plots = Plots.of(table, cbi_column, where, options.fire_field)
    if products:
        places = positions.read_positions(table, options.crs, (options.x_field, options.y_field))
        surveyed = survey_dates(table, options)
        measures = sample_products(Store.open(products), places, surveyed, plots.chosen, indices, buffers)
    else:
        columns = [table.named(name, "`index`") for name in indices]
        measures = {Measure(name): values_in(table, name) for name in columns}
        if spoiled := positions.describe_mangled(table):
            table.notes.append(f"{spoiled}. They are not needed here.")
    ranking = sorted((_entry(plots, *measure) for measure in measures.items()), key=_merit, reverse=True)
    return Validation(table.source, plots.cbi_column, int(plots.chosen.sum()), ranking, table.notes)


def _add_form_scores(table: Table, cbi_column: str, date_order: str | None) -> None:
    """Add the CBI or GeoCBI column to a field form that lacks it, so that the form serves as it is."""
    key = {column_key(name): name for name in ("CBI", "GeoCBI", *key_benson.LEVELS)}.get(
        column_key(cbi_column)
    )
    if key and not table.find(column_key(key)) and table.find("a1", "a1litterlf", "alitter"):
        form = geocbi.score_form(table, date_order)
        scores = form.scores.get("CBI_total") if key == "CBI" else None  # The CBI of Key and Benson's form.
        if (scores := form.scores.get(key) if scores is None else scores) is not None:
            table.rows[key] = [repr(value) for value in scores.tolist()]
        table.notes += map(str, form.problems)


def survey_dates(table: Table, options: SheetOptions) -> list[date | None] | None:
    """Read each row's survey date, or give None if the sheet has none."""
    name = table.named(options.date_field, "`date_field`") if options.date_field else survey_column(table)
    days = date_parsing.days(table, [name], options.date_order)[0] if name else []
    return days if any(days) else None


def _entry(plots: Plots, measure: Measure, index: Values) -> Entry:
    table, used = plots.table, plots.usable & np.isfinite(index.values)
    names, why = plot_names(table), index.missing | plots.cbi.missing
    left_out = [
        {"plot": names[n], table.unit: int(table.rows.index[n]), "reason": why[n]}
        for n in np.flatnonzero(plots.chosen & ~used).tolist()
    ]
    fires = None if plots.fires is None else plots.fires[used]
    return Entry(measure, score(plots.cbi.values[used], index.values[used], fires), left_out)


def _merit(entry: Entry) -> tuple[float, ...]:
    figures = entry.score.figures
    return figures["fit"]["r2"] if figures["fit"] else -1, abs(figures["spearman"] or 0), figures["n"]
