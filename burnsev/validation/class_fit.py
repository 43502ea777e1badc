"""Class breaks that are fitted to field observations, and how well a map's classes agree with those."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import date
from typing import Any

import numpy as np
import shapely
from shapely.geometry.base import BaseGeometry

from burnsev.analysis.class_words import class_of_word
from burnsev.core import cbi, classes, geo
from burnsev.errors import InputError, listed
from burnsev.io.access import Access
from burnsev.io.files import File
from burnsev.io.tables import cells
from burnsev.io.tables.sheets import column, headed, read_sheet
from burnsev.io.tables.table import Table, column_key
from burnsev.products.class_maps import require_layers
from burnsev.products.product import Product
from burnsev.validation import positions
from burnsev.validation.agreement import CLASSES, kappa
from burnsev.validation.plots import plot_names
from burnsev.validation.sampling import MAX_BUFFER_M, sample_raster
from burnsev.validation.validate import SheetOptions, survey_dates

_FOLDS = 10
_FEW, _LEAST_IN_ZONE = 10, 5  # Points of a class.
_STEP = 1e-4


@dataclass(frozen=True)
class Observations:
    """Field points on a product: each one's class from 1 to 4, its place, and the map's index there."""

    source: str
    observed: np.ndarray
    values: np.ndarray
    longitude: np.ndarray
    latitude: np.ndarray
    notes: list[str]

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
        name = column(table, field, "`class_field`")
        observed = _observed(table, name, kind)
        places = positions.read_positions(table, options.crs, (options.x_field, options.y_field))
        longitude, latitude = places.lonlat()
        values = _sample(product, index, longitude, latitude, buffer_m)
        why = (
            dict.fromkeys(np.flatnonzero(np.isnan(values)).tolist(), "the map has no value there")
            | places.missing
        )
        why |= {
            n: f"{name} is {table.rows[name].iloc[n]!r}, which is no class"
            for n in np.flatnonzero(observed == 0).tolist()
        }
        why |= _before_the_fire(table, options, product.properties.start)
        names = plot_names(table)
        for reason in list(dict.fromkeys(why.values()))[:10]:
            left = [names[n] for n in sorted(why) if why[n] == reason]
            table.notes.append(
                f"{len(left)} of {len(names)} points are left out, since {reason}: {listed(left)}."
            )
        if len(why) == len(names):
            is_swapped = np.isfinite(_sample(product, index, *places.lonlat(swapped=True), 0)).any()
            raise InputError(
                f"No point of {table.source} can be used: {why[0]}",
                "Longitude, or x, comes first."
                if is_swapped
                else "Check their classes, their coordinates and `crs`.",
            )
        used = ~np.isin(np.arange(len(names)), list(why))
        return cls(table.source, observed[used], values[used], longitude[used], latitude[used], table.notes)

    def agreement(self, product: Product) -> dict[str, Any]:
        """Set a product's classes against the observed ones. Outside the fire, its breaks class a point."""
        scheme = classes.scheme_for(product.properties.settings["classes"])
        mapped = _sample(product, "severity", self.longitude, self.latitude, 0)
        if np.isnan(mapped).any() and scheme.index in product.layers:
            values = _sample(product, scheme.index, self.longitude, self.latitude, 0)
            mapped = np.where(
                np.isnan(mapped), np.searchsorted(scheme.breaks, np.nan_to_num(values)) + 1, mapped
            )
        return _score(self.observed, np.array(scheme.in_four)[np.nan_to_num(mapped, nan=1).astype(int) - 1])


def _before_the_fire(table: Table, options: SheetOptions, start: date | None) -> dict[int, str]:
    """Find the points that were surveyed before the fire, and so are of another."""
    try:
        days = survey_dates(table, options) or []
    except InputError as error:  # The classes do not depend on them.
        table.notes.append(f"The survey dates are not checked against the fire's. {error.cause}.")
        return {}
    early = (n for n, day in enumerate(days) if day and start and day < start)
    return dict.fromkeys(early, "the survey was before the fire")


def _sample(
    product: Product, key: str, longitude: np.ndarray, latitude: np.ndarray, buffer_m: float
) -> np.ndarray:
    values = np.full(len(longitude), np.nan)
    near = np.flatnonzero(shapely.intersects_xy(product.grid.footprint, longitude, latitude))
    file = File.at(product.href(key), Access())
    for position, (value,) in sample_raster(file, product.grid, longitude[near], latitude[near], [buffer_m]):
        values[near[position]] = value
    return values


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
            table.notes.append(
                f"{name} is read as 1 unburned, 2 low and 3 moderate. If 3 is high, give `class_kind=cbi`."
            )
    if kind == "cbi":
        found = cbi.classes_of(numbers) * ((numbers >= 0) & (numbers <= cbi.HIGHEST))
    else:  # MTBS's 5 is greener than before.
        found = np.select([np.isin(numbers, (1, 2, 3, 4)), numbers == 5], [numbers, 1], 0)
    return np.where(found > 0, found, words).astype(int)


def _score(observed: np.ndarray, mapped: np.ndarray) -> dict[str, Any]:
    size = len(CLASSES)
    matrix = np.bincount((observed - 1) * size + mapped - 1, minlength=size**2).reshape(size, size)
    agreement = kappa(matrix)
    return {
        "accuracy": float(matrix.trace() / matrix.sum()),
        "kappa": None if np.isnan(agreement) else agreement,
        "confusion": matrix.tolist(),
    }


def fit_breaks(values: np.ndarray, observed: np.ndarray, current: Sequence[float]) -> tuple[float, ...]:
    """Find the three breaks that put most points in their observed class.

    Of equally good places, a break takes the middle. One beyond the lowest or highest observed class
    stays as in `current`, as far as the order allows.
    """
    order = np.argsort(values, kind="stable")
    x, first, last = values[order], int(observed.min()), int(observed.max())
    # A cut at n lies between the points n - 1 and n, and is barred between equal values.
    places = np.concatenate([[x[0] - _STEP], (x[1:] + x[:-1]) / 2, [x[-1] + _STEP]])
    barred = np.where(np.concatenate([[False], x[1:] == x[:-1], [False]]), -np.inf, 0)
    below = {k: np.append(0, np.cumsum(observed[order] == k)) for k in range(first, last + 1)}
    gains, best = {}, np.zeros(len(x) + 1)
    for k in range(first, last):
        gains[k] = best + below[k] - below[k + 1] + barred
        best = np.maximum.accumulate(gains[k])
    breaks, limit = list(current), len(x)
    for k in reversed(gains):
        ties = np.flatnonzero(gains[k][: limit + 1] == gains[k][: limit + 1].max())
        limit = int(ties[len(ties) // 2])
        breaks[k - 1] = float(places[limit])
    for n in range(max(first, 1), len(breaks)):
        breaks[n] = max(breaks[n], breaks[n - 1] + 2 * _STEP)
    for n in reversed(range(len(breaks) - 1)):
        breaks[n] = min(breaks[n], breaks[n + 1] - 2 * _STEP)
    return tuple(round(limit, 4) for limit in breaks)


@dataclass(frozen=True)
class Fit:
    """Fitted breaks, for the fire and for the zones that have points enough, with a cross-validated score."""

    breaks: tuple[float, ...]
    by_zone: dict[str, tuple[float, ...]]
    cross_validation: dict[str, Any]


def basis(count: int, held_out: float) -> str:
    """Say what breaks were fitted to, for their product. `held_out` is the fit's cross-validated accuracy."""
    return (
        f"They were fitted to {count} field points, of which {held_out:.0%} are classed rightly "
        "when held out."
    )


def fit(points: Observations, current: Sequence[float], zones: Mapping[str, BaseGeometry], crs: str) -> Fit:
    """Fit breaks to the points. `zones` are in `crs`. Each tenth of the points is then held out in turn."""
    counts = np.bincount(points.observed, minlength=len(CLASSES) + 1)[1:]
    seen = np.flatnonzero(counts)
    if len(seen) < 2 or len(seen) <= seen[-1] - seen[0]:
        raise InputError(
            f"{points.source} has points only of {listed([CLASSES[n] for n in seen])}",
            "A break needs points of the classes on both sides of it. Add some, or give `classes`.",
        )
    if lacking := [CLASSES[n] for n in np.flatnonzero(counts == 0)]:
        points.notes.append(f"No point is {' or '.join(lacking)}, so the break to that class was not fitted.")
    if few := [f"{counts[n]} {CLASSES[n]}" for n in seen if counts[n] < _FEW]:
        points.notes.append(f"There are only {listed(few)} points, so the breaks beside them are rough.")
    x, y = geo.transformer(geo.WGS84, crs).transform(points.longitude.tolist(), points.latitude.tolist())
    members = {name: shapely.intersects_xy(shape, x, y) for name, shape in zones.items()}
    fitted = {
        name: own
        for name, own in members.items()
        if (np.bincount(points.observed[own], minlength=len(CLASSES) + 1)[1:][seen] >= _LEAST_IN_ZONE).all()
    }
    if others := [name for name in members if name not in fitted]:
        points.notes.append(
            f"{listed(others)}: under {_LEAST_IN_ZONE} points of some class, so the fire's breaks hold."
        )

    def breaks_from(chosen: np.ndarray, otherwise: Sequence[float]) -> tuple[float, ...]:
        return fit_breaks(points.values[chosen], points.observed[chosen], otherwise)

    everything = np.ones(len(points.values), bool)
    folds = np.argsort(np.argsort(points.observed, kind="stable")) % _FOLDS
    predicted = np.zeros(len(folds), int)
    for held in (folds == fold for fold in np.unique(folds)):
        for own in (everything, *fitted.values()):
            predicted[held & own] = (
                np.searchsorted(breaks_from(own & ~held, current), points.values[held & own]) + 1
            )
    breaks = breaks_from(everything, current)
    by_zone = {name: breaks_from(own, breaks) for name, own in fitted.items()}
    return Fit(breaks, by_zone, _score(points.observed, predicted))
