"""Field observations of severity, and how well a map's classes agree with those."""

from dataclasses import dataclass
from datetime import date
from typing import Any

import numpy as np

from burnsev.analysis import positions
from burnsev.analysis.class_words import class_of_word
from burnsev.core import cbi, classes
from burnsev.errors import InputError, listed
from burnsev.io.tables import cells
from burnsev.io.tables.sheets import read_sheet
from burnsev.io.tables.spreadsheets import headed
from burnsev.io.tables.table import Table, column_key
from burnsev.notices import Notice
from burnsev.products.class_maps import require_layers
from burnsev.products.decisions import FieldPoint
from burnsev.products.points import sample_layer
from burnsev.products.product import Product
from burnsev.validation.agreement import CLASSES, kappa
from burnsev.validation.plots import plot_names
from burnsev.validation.sampling import MAX_BUFFER_M
from burnsev.validation.validate import SheetOptions, survey_dates

_NO_VALUE = Notice("no_value_there")


@dataclass(frozen=True)
class Observations:
    """Field points on a product: each one's class from 1 to 4, and its place."""

    observed: np.ndarray
    longitude: np.ndarray
    latitude: np.ndarray
    notes: list[str]
    points: tuple[FieldPoint, ...]  # With those at which this map has no value, since a later one may.

    @classmethod
    def read(
        cls,
        sheet: str | Table,
        field: str,
        kind: str | None,
        options: SheetOptions,
        product: Product,
        index: str,
        buffer_m: float,
    ) -> "Observations":
        """Read a sheet of points, and sample a layer at them. `kind` is words, codes or cbi, if known."""
        require_layers(product, index)
        if not 0 <= buffer_m <= MAX_BUFFER_M:
            raise InputError("The buffer is out of range", f"Give `buffer` from 0 to {MAX_BUFFER_M} m.")
        is_heading = headed(field, *positions.HEADINGS)
        table = sheet if isinstance(sheet, Table) else read_sheet(sheet, is_heading, options.layer)
        name = table.named(field, "`class_field`")
        observed = _observed(table, name, kind)
        places = positions.read_positions(table, options.crs, (options.x_field, options.y_field))
        longitude, latitude = places.lonlat()
        values = sample_layer(product, index, longitude, latitude, buffer_m)
        why = dict.fromkeys(np.flatnonzero(np.isnan(values)).tolist(), _NO_VALUE) | places.missing
        why |= {
            n: f"{name} is {table.rows[name].iloc[n]!r}, which is no class"
            for n in np.flatnonzero(observed == 0).tolist()
        }
        why |= _before_the_fire(table, options, product.properties.start)
        names = plot_names(table)
        for reason in list(dict.fromkeys(why.values()))[:10]:
            left = [names[n] for n in sorted(why) if why[n] == reason]
            table.notes.append(
                Notice("points_left_out", count=len(left), all=len(names), why=reason, points=listed(left))
            )
        if len(why) == len(names):
            is_swapped = np.isfinite(sample_layer(product, index, *places.lonlat(swapped=True), 0)).any()
            raise InputError(
                f"No point of {table.source} can be used: {why[0]}",
                "Longitude, or x, comes first."
                if is_swapped
                else "Check their classes, their coordinates and `crs`.",
            )
        used = ~np.isin(np.arange(len(names)), list(why))
        points = tuple(
            FieldPoint(float(longitude[n]), float(latitude[n]), int(observed[n]))
            for n in range(len(names))
            if why.get(n, _NO_VALUE) == _NO_VALUE
        )
        return cls(observed[used], longitude[used], latitude[used], table.notes, points)

    def agreement(self, product: Product) -> dict[str, Any]:
        """Score a product's classes against observed ones. Outside the fire, the index gives the class."""
        scheme = classes.scheme_for(product.properties.settings["classes"])
        mapped = sample_layer(product, "severity", self.longitude, self.latitude, 0)
        if np.isnan(mapped).any() and scheme.index in product.layers:
            values = sample_layer(product, scheme.index, self.longitude, self.latitude, 0)
            mapped = np.where(
                np.isnan(mapped), np.searchsorted(scheme.breaks, np.nan_to_num(values)) + 1, mapped
            )
        return score(self.observed, np.array(scheme.in_four)[np.nan_to_num(mapped, nan=1).astype(int) - 1])


def _before_the_fire(table: Table, options: SheetOptions, start: date | None) -> dict[int, str]:
    """Find the points that were surveyed before the fire, and so are of another."""
    try:
        days = survey_dates(table, options) or []
    except InputError as error:  # The classes do not depend on them.
        table.notes.append(f"The survey dates are not checked against the fire's. {error.cause}.")
        return {}
    early = (n for n, day in enumerate(days) if day and start and day < start)
    return dict.fromkeys(early, "the survey was before the fire")


def _observed(table: Table, name: str, kind: str | None) -> np.ndarray:
    """Give each row's class, or 0."""
    if kind not in (None, "words", "codes", "cbi"):
        raise InputError(f"Unknown `class_kind` {kind!r}", "Choose words, codes or cbi.")
    words = np.array([class_of_word(cell) or 0 for cell in table.rows[name]])
    numbers = cells.numbers(table, name).values
    known = numbers[np.isfinite(numbers)]
    if kind == "words" or not known.size:
        return words
    if not kind:
        # The codes 0 to 3 mean what those values of CBI do.
        is_cbi = (
            (known % 1).any()
            or "cbi" in column_key(name)
            or (known.min() == 0 and known.max() <= cbi.HIGHEST)
        )
        kind = "cbi" if is_cbi else "codes"
        if kind == "codes" and known.max() < len(CLASSES):
            table.notes.append(Notice("codes_assumed", column=name))
    if kind == "cbi":
        found = cbi.classes_of(numbers) * ((numbers >= 0) & (numbers <= cbi.HIGHEST))
    else:  # MTBS's 5 is greener than before.
        found = np.select([np.isin(numbers, (1, 2, 3, 4)), numbers == 5], [numbers, 1], 0)
    return np.where(found > 0, found, words).astype(int)


def score(observed: np.ndarray, mapped: np.ndarray) -> dict[str, Any]:
    """Give the accuracy, kappa and confusion matrix of mapped classes against observed ones."""
    size = len(CLASSES)
    matrix = np.bincount((observed - 1) * size + mapped - 1, minlength=size**2).reshape(size, size)
    agreement = kappa(matrix)
    return {
        "accuracy": float(matrix.trace() / matrix.sum()),
        "kappa": None if np.isnan(agreement) else agreement,
        "confusion": matrix.tolist(),
    }
