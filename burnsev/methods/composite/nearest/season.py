"""What unburned ground did at each look, learned from the controls.

For each look since the fire's start, the controls' change is regressed on what they were like before it. That
takes out the season, the haze and the sensor's own bias, for each kind of ground and from place to place.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from burnsev.core.grid import Block, Grid
from burnsev.kernels import local_fit, nearest
from burnsev.kernels.likeness import FIRST_SHARE, LOGARITHM, Likeness, describe, fit_likeness
from burnsev.kernels.local_fit import FINEST, Fit, Lattice, Points
from burnsev.methods.composite import matching
from burnsev.methods.composite.matching import LEAST_CONTROLS
from burnsev.methods.composite.nearest.samples import Pixels

Nodes = Sequence[Sequence[np.ndarray]]  # By index and by look.

_SAMPLE = 1500
# A look needs this many controls to have a fit of its own.
_LEAST_SEEN = 10
_ROUNDS = 3
_SPILLED_SHARE = 0.15
# Fewer controls than about this many understate their own fit's error.
_FITTED_TERMS = 15
# The least deviation between two looks, and what is assumed with no controls: at once, and after 60 days.
_LEAST_APART, _NOISE, _DRIFT = 0.005, 0.03, 0.1
# A control's fall counts in the noise up to this many of its look's deviations.
_FAR_OUT = 8
_LEAST_SCALE = 0.03


class Described(NamedTuple):
    """Pixels' values before the fire, and their terms in the season's regressions."""

    levels: np.ndarray  # (index, pixel): the last value before the fire, less its look's effect
    last: np.ndarray  # (index, pixel): that value as it was seen
    terms: np.ndarray  # (term, pixel)
    unlike: np.ndarray  # (pixel,): from 0, like many controls, to 1
    noisiness: np.ndarray  # (pixel,): the variance of its kind of ground, as a share of all the controls'


class Season(NamedTuple):
    """The fitted change of unburned ground at each look. With no `likeness`, no change is expected."""

    pre: int  # How many looks come before the fire.
    effects: np.ndarray  # (each index, NIR and SWIR2; look before the fire)
    apart: np.ndarray  # As in `nearest.Timing`.
    shifts: np.ndarray  # (look of a course,): the controls' median change in NBR
    likeness: Likeness | None = None
    scaling: np.ndarray = np.empty(0)  # (centre, scale, low and high; further term)
    fits: Sequence[Sequence[Fit]] = ()  # By index and by look since the start.
    by_kind: np.ndarray = np.empty(0)  # (noisiness, and how unknown it is; kind)
    controls: int = 0

    def describe(self, values: np.ndarray, brightness: np.ndarray) -> Described:
        """Describe pixels by their looks before the fire. The arguments are as in `Pixels`."""
        pasts = self.pasts(values, brightness)
        levels, last, size = pasts[: len(values), 0], pasts[: len(values), 3], values.shape[-1]
        if self.likeness is None:
            return Described(levels, last, np.empty((0, size)), np.zeros(size), np.ones(size))
        terms, _, beyond = describe(_traits(pasts), self.likeness)
        centre, scale, low, high = self.scaling[:, :, None]
        further = (_further(pasts).clip(low, high) - centre) / scale
        noisiness, unknown = np.einsum("qk,kn->qn", self.by_kind, terms[FIRST_SHARE:])
        return Described(levels, last, np.vstack([terms, further]), np.maximum(unknown, beyond), noisiness)

    def pasts(self, values: np.ndarray, brightness: np.ndarray) -> np.ndarray:
        """Give the `nearest.history` of each index, and then of NIR and SWIR2."""
        channels = _channels(values, brightness, self.pre)
        return np.stack([nearest.history(*pair) for pair in zip(channels, self.effects, strict=True)])

    def nodes(self, block: Block) -> Nodes:
        """Give each fit's local coefficients over a block, as `local_fit.on_finest` does, for `courses`."""
        rows, columns = (range(span.start // FINEST, span.stop // FINEST + 2) for span in block.slices)
        local = np.zeros(FIRST_SHARE)
        return [
            [local_fit.on_finest(fit._replace(overall=local), rows, columns, matching.BROAD) for fit in fits]
            for fits in self.fits
        ]

    def courses(
        self,
        values: np.ndarray,
        pixels: Described,
        nodes: Nodes = (),
        place: tuple[int, int, int] = (0, 0, 0),
    ) -> tuple[np.ndarray, np.ndarray]:
        """Give the pixels' courses as they were observed, and as they would have been with no fire.

        Both are (index, look, pixel). With `nodes`, the pixels are whole rows of a block, at the `place` that
        `nearest.add_local` takes. Without, the fit for the whole fire alone is used.
        """
        observed = np.concatenate([pixels.last[:, None], values[:, self.pre :]], axis=1)
        expected = np.repeat(pixels.levels[:, None], observed.shape[1], axis=1)
        expected[:, 0] = pixels.last
        for course, fits in zip(expected, self.fits, strict=False):
            nearest.add_overall(course[1:], np.array([fit.overall for fit in fits], np.float32), pixels.terms)
        for course, by_look in zip(expected, nodes, strict=False):
            for look, coefficients in zip(course[1:], by_look, strict=True):
                nearest.add_local(look, coefficients, pixels.terms, *place)
        return observed, expected


def unchanging(ring: Pixels, pre: int, days: np.ndarray, offset: float) -> Season:
    """Make a `Season` with no fitted change, for a single `offset`. Its noise is measured in the `ring`."""
    season = Season(pre, np.zeros((len(ring.values) + 2, pre), np.float32), np.empty(0), np.zeros(len(days)))
    observed, expected = season.courses(ring.values, season.describe(ring.values, ring.brightness))
    falls = (expected - observed)[0]
    falls[1:] -= offset
    # Only the lower half, since a perimeter that is too tight leaves burned pixels in the upper.
    middle = _medians(falls)[:, None]
    reach = middle - np.fmin.reduce(falls, axis=1, initial=np.inf, keepdims=True)
    return season._replace(apart=_apart(np.minimum(falls, middle + reach), days))


def fit_season(
    controls: Pixels, fire: Pixels, pre: int, days: np.ndarray, grid: Grid, step: int
) -> Season | None:
    """Learn the season from controls that lie `step` pixels apart, or give None if they are too few.

    `days` are those of a course.
    """
    if len(controls.rows) < LEAST_CONTROLS:
        return None
    some, burned = (
        each.select(slice(None, None, len(each.rows) // _SAMPLE + 1)) for each in (controls, fire)
    )
    effects = np.array([_effects(channel) for channel in _channels(some.values, some.brightness, pre)])
    season = Season(pre, effects, np.empty(0), np.empty(0))
    pasts, burned_pasts = (season.pasts(each.values, each.brightness) for each in (some, burned))
    likeness, further = fit_likeness(_traits(pasts), _traits(burned_pasts)), _further(pasts)
    spread = 2 * np.maximum(further.std(axis=1), _LEAST_SCALE)
    scaling = np.array(
        [further.mean(axis=1), spread, *np.quantile(further, (0.005, 0.995), axis=1)], np.float32
    )
    unweighed = np.ones((2, len(likeness.kinds)), np.float32)
    season = season._replace(likeness=likeness, scaling=scaling, by_kind=unweighed)

    described = season.describe(controls.values, controls.brightness)
    regression = _Regression(controls, described.terms, len(likeness.kinds), grid, step)
    changes = controls.values[:, pre:] - described.levels[:, None]
    is_known = np.isfinite(changes[0]).sum(axis=1) >= _LEAST_SEEN
    if not is_known.any():
        return None
    falls, trust = np.full((len(days), len(controls.rows)), np.nan), np.zeros_like(changes[0])
    falls[0], fits = 0, {}
    for look in np.flatnonzero(is_known):
        trust[look], residuals = regression.weigh(changes[0, look])
        falls[1 + look] = -residuals
        fits[look] = [regression.fit(change, trust[look]) for change in changes[:, look]]
    # A look that shows too few controls borrows the fit of the nearest in time.
    lenders = [
        min(fits, key=lambda other: (abs(days[1 + other] - day), other != look))
        for look, day in enumerate(days[1:])
    ]

    limits = _FAR_OUT * np.maximum(1.4826 * np.nan_to_num(_medians(np.abs(falls))), _LEAST_APART)[:, None]
    is_kept = trust.sum(axis=0) > 0.1 * np.isfinite(falls[1:]).sum(axis=0)
    falls = falls.clip(-limits, limits)[:, is_kept]
    apart = _apart(falls, days)
    first = np.isfinite(falls[1:]).argmax(axis=0) + 1
    shares = regression.shares[:, is_kept]
    noisiness = matching.by_kind(falls[first, np.arange(len(first))] ** 2 / apart[0, first], shares)
    unknown = matching.unknown_kinds(np.bincount(shares.argmax(axis=0), minlength=len(shares)))
    return season._replace(
        apart=apart,
        shifts=np.append(0, _medians(changes[0])[lenders]),
        fits=tuple(zip(*(fits[look] for look in lenders), strict=True)),
        by_kind=np.array([np.maximum(noisiness, 0.1), unknown], np.float32),
        controls=int(is_kept.sum()),
    )


class _Regression:
    """The controls' places and terms, which the fits of all looks share."""

    def __init__(self, controls: Pixels, terms: np.ndarray, kinds: int, grid: Grid, step: int) -> None:
        self._all = Points(controls.rows, controls.columns, terms.T.copy())
        self._local = self._all._replace(terms=terms[:FIRST_SHARE].T.copy())
        self.shares, self._step = terms[FIRST_SHARE : FIRST_SHARE + kinds], step
        self._lattices = matching.lattices_under(self._all, grid)
        self._broad = [lattice for lattice in self._lattices if lattice.spacing >= matching.BROAD]
        self._distance, self._is_outer = controls.distance, controls.distance >= np.median(controls.distance)

    def _fit(self, change: np.ndarray, trust: np.ndarray, lattices: Sequence[Lattice]) -> Fit:
        weights, known = (
            (trust * np.isfinite(change) * self._step).astype(float),
            np.nan_to_num(change).astype(float),
        )
        centre = float(np.median(known[weights > 0])) if weights.any() else 0.0
        overall = local_fit.fit_overall(self._all, known, weights, centre)
        return local_fit.refined(overall, self._local, weights, lattices) if weights.any() else overall

    def fit(self, change: np.ndarray, trust: np.ndarray) -> Fit:
        """Fit one look's change, overall and from place to place."""
        return self._fit(change, trust, self._lattices)._replace(residuals=np.empty(0))

    def weigh(self, change: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Give each control's residual in NBR, and a weight from 0 to 1 that is low for an outlier.

        Perimeters are often too tight. So those near the outline are judged by those further out, and
        strictly as far from it as unusually many of them fell.
        """
        is_seen = np.isfinite(change)
        is_outer = self._is_outer & is_seen
        is_outer = is_outer if is_outer.sum() >= _LEAST_SEEN else is_seen
        trust = np.where(is_outer, 1, matching.ON_TRIAL) * is_seen
        for _ in range(_ROUNDS):
            residuals = self._fit(change, trust, self._broad).residuals
            deviations = matching.deviations(residuals[is_outer], self.shares[:, is_outer]) @ self.shares
            fell = (residuals < -matching.SUSPECT * deviations) & (change < -matching.LEAST_FALL)
            shares = np.bincount(self._distance, fell) / np.maximum(np.bincount(self._distance, is_seen), 1)
            is_spilled = (shares > 2 * fell[is_outer].mean() + _SPILLED_SHARE)[self._distance] & ~is_outer
            limits = np.where(is_spilled & (residuals < 0), matching.SUSPECT, matching.UNSUSPECTED)
            trust = np.maximum(1 - (residuals / (limits * deviations)) ** 2, 0) ** 2 * is_seen
        return trust, np.where(is_seen, residuals * (1 + _FITTED_TERMS / is_seen.sum()), np.nan)


def _channels(values: np.ndarray, brightness: np.ndarray, pre: int) -> list[np.ndarray]:
    """Give each index and the logarithms of NIR and SWIR2 before the fire, each as (look, pixel)."""
    gaps = values[0, :pre] * 0
    return [*values[:, :pre], *(LOGARITHM.take(brightness[:pre, band]) + gaps for band in range(2))]


def _traits(pasts: np.ndarray) -> np.ndarray:
    """Give the traits for `likeness`: the last NBR, NIR and SWIR2, and that NBR less the mean of all."""
    return np.nan_to_num(np.stack([pasts[0, 0], pasts[-2, 0], pasts[-1, 0], pasts[0, 0] - pasts[0, 2]]))


def _further(pasts: np.ndarray) -> np.ndarray:
    """Give the means of the looks before the fire as further terms, which damp the last look's noise."""
    return np.nan_to_num(pasts[[0, -2, -1], 1:3].reshape(6, -1))


def _medians(values: np.ndarray) -> np.ndarray:
    """Take the median of each row, ignoring NaN. NumPy's would warn of an empty row."""
    return np.array([np.median(known) if (known := row[np.isfinite(row)]).size else np.nan for row in values])


def _effects(values: np.ndarray) -> np.ndarray:
    """Find how much higher than usual the controls (look, pixel) were at each look, whichever were hidden."""
    is_seen, effects = np.isfinite(values), np.zeros(len(values))
    for _ in range(3):
        usual = np.nansum(values - effects[:, None], axis=0) / np.maximum(is_seen.sum(axis=0), 1)
        effects = np.nan_to_num(_medians(values - usual))
    return effects.astype(np.float32)


def _apart(falls: np.ndarray, days: np.ndarray) -> np.ndarray:
    """Give the mean square difference of unburned `falls` (look, pixel) between every two looks."""
    some = falls[:, :: falls.shape[1] // _SAMPLE + 1]
    seen, known = np.isfinite(some).astype(float), np.nan_to_num(some).astype(float)
    # Not matrix products: BLAS's threads would fight those of the other fires.
    pairs, squares, products = (
        np.einsum("in,jn->ij", *both) for both in ((seen, seen), (known**2, seen), (known, known))
    )
    measured = (squares + squares.T - 2 * products) / np.maximum(pairs, 1)
    assumed = _NOISE**2 + _DRIFT**2 * np.abs(days[:, None] - days) / 60
    return np.maximum(np.where(pairs >= _LEAST_SEEN, measured, assumed), _LEAST_APART**2).astype(np.float32)
