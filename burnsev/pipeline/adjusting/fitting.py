"""Class breaks that are fitted to field points."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import shapely

from burnsev.core import classes, geo
from burnsev.errors import InputError, listed
from burnsev.notices import Notice
from burnsev.products.decisions import FieldWork
from burnsev.products.points import sample_layer
from burnsev.products.product import Product

_FOLDS = 10
_FEW, _LEAST_IN_ZONE = 10, 5  # Points of a class.
_STEP = 1e-4
_NAMES = [category.name for category in classes.FOUR]


@dataclass(frozen=True)
class Fit:
    """Fitted breaks, for the fire and for the zones that have points enough."""

    breaks: tuple[float, ...]
    by_zone: dict[str, tuple[float, ...]]
    observed: np.ndarray  # The class of each point at which the map has a value.
    held_out: np.ndarray  # The class that a fit to the other nine tenths of the points gives it.
    notes: list[str]

    @property
    def accuracy(self) -> float:
        """The share of the points that are classed rightly when held out."""
        return float(np.mean(self.observed == self.held_out))

    @property
    def basis(self) -> str:
        """A sentence on what the breaks were fitted to, for their product."""
        return Notice("fitted", count=len(self.observed), share=self.accuracy)

    def applied_to(self, work: FieldWork) -> FieldWork:
        """Give field work these breaks."""
        numbers = ",".join(map(str, self.breaks))
        text = f"{classes.ADJUSTED}:{work.scheme.index}:{numbers}"
        return work.model_copy(update={"classes": text, "basis": self.basis})


def fit(work: FieldWork, product: Product) -> Fit:
    """Fit breaks to the field points on one map. Each tenth of the points is then held out in turn."""
    longitude, latitude, observed = np.array(work.points).T
    values = sample_layer(product, work.scheme.index, longitude, latitude, work.buffer_m)
    used, current, notes = np.isfinite(values), work.scheme.four_breaks, list[str]()
    values, observed = values[used], observed[used].astype(int)
    counts = np.bincount(observed, minlength=len(_NAMES) + 1)[1:]
    seen = np.flatnonzero(counts)
    if len(seen) < 2 or len(seen) <= seen[-1] - seen[0]:
        raise InputError(
            f"There are points only of {listed([_NAMES[n] for n in seen]) or 'ground that was not seen'}",
            "A break needs points of the classes on both sides of it. Add some, or give `classes`.",
        )
    if lacking := [_NAMES[n] for n in np.flatnonzero(counts == 0)]:
        notes.append(Notice("class_unfitted", classes=" or ".join(lacking)))
    if few := [f"{counts[n]} {_NAMES[n]}" for n in seen if counts[n] < _FEW]:
        notes.append(Notice("few_points", points=listed(few)))
    x, y = geo.transformer(geo.WGS84, work.crs).transform(longitude[used].tolist(), latitude[used].tolist())
    members = {
        zone.name: shapely.intersects_xy(geo.unpacked(zone.shape), x, y)
        for zone in work.zones
        if not zone.breaks
    }
    fitted = {
        name: own
        for name, own in members.items()
        if (np.bincount(observed[own], minlength=len(_NAMES) + 1)[1:][seen] >= _LEAST_IN_ZONE).all()
    }
    if others := [name for name in members if name not in fitted]:
        notes.append(
            f"{listed(others)}: under {_LEAST_IN_ZONE} points of some class, so the fire's breaks hold."
        )

    def breaks_from(chosen: np.ndarray, otherwise: Sequence[float]) -> tuple[float, ...]:
        return fit_breaks(values[chosen], observed[chosen], otherwise)

    everything = np.ones(len(values), bool)
    folds = np.argsort(np.argsort(observed, kind="stable")) % _FOLDS
    held_out = np.zeros(len(folds), int)
    for held in (folds == fold for fold in np.unique(folds)):
        for own in (everything, *fitted.values()):
            held_out[held & own] = np.searchsorted(breaks_from(own & ~held, current), values[held & own]) + 1
    breaks = breaks_from(everything, current)
    return Fit(
        breaks, {name: breaks_from(own, breaks) for name, own in fitted.items()}, observed, held_out, notes
    )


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
