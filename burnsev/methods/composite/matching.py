"""The matched offset: each pixel loses the change of nearby unburned ground that was like it."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from burnsev.core.grid import Block, Grid
from burnsev.kernels import local_fit, matching
from burnsev.kernels.likeness import FIRST_SHARE, Likeness, describe, fit_likeness, traits_of
from burnsev.kernels.local_fit import FINEST, Fit, Lattice, Points
from burnsev.kernels.matching import Courses
from burnsev.kernels.uncertainty import difference_variance
from burnsev.methods.composite.controls import Ground, Surroundings
from burnsev.methods.steps.blocks import Arrays

LEAST_CONTROLS = 30

# Lattices this coarse, in pixels, follow the climate and not a stand or a field. Only they are fitted
# while burned controls are being found, and the error is what they leave.
BROAD = 128

# Tukey's limits, in deviations: for a control whose dNBR is above its kind's, for one that may well have
# burned, since it also lies near the outline and its NBR did fall, and for one whose dNBR is below.
_ABOVE, SUSPECT, UNSUSPECTED = 4.7, 3.0, 7.5
LEAST_FALL = 0.05
_ROUNDS = 6
_LEAST_DEVIATION = 0.01
# The weight of a control near the outline, until those further out have shown what is usual.
ON_TRIAL = 0.02

# With this many controls, `unknown_kinds` gives 0.5.
_FEW_CONTROLS = 10
# A kind's scatter takes this many controls' worth from all the others.
_BORROWED = 5
# The least deviation that is added where no like ground is near.
UNLIKE = 0.05
# Steady observations lower a pixel's variance by at most this share, since they cannot show every error.
_MOST_RELIEF = 0.3
# The controls' scatter understates a new pixel's: the fit has seen them, and has left out the worst.
_UNDERSTATED = 1.15
_SAMPLE = 1500

_NO_COURSES = Courses(np.empty((0, 0), np.float32), np.empty((0, 0), np.int32), 0, np.empty(0, np.float32))


class Matched(NamedTuple):
    """A tile's offsets."""

    dnbr: np.ndarray
    own: np.ndarray  # Of the base index.
    error: np.ndarray  # The standard error of dNBR.


@dataclass(frozen=True)
class Matching:
    """The offsets that were fitted to the controls, for each kind of ground at each place."""

    likeness: Likeness
    fits: tuple[tuple[Fit, Courses], ...]  # NBR's, then the base index's if that is another.
    # (the controls' scatter, what their observations explain of it, how unknown it is; kind)
    by_kind: np.ndarray
    unlike_variance: float
    unlike_share: float  # Of the fire.
    controls: int

    def on(self, tile: Block, arrays: Arrays, observation_variance: np.ndarray) -> Matched:
        """Work out a tile's offsets and their error.

        `observation_variance` is what the spread of each pixel's own observations gives for its dNBR.
        """
        traits = traits_of(arrays["nbr"][0], arrays["brightness"][0], arrays["trend"])
        rows, columns = (range(span.start // FINEST, span.stop // FINEST + 2) for span in tile.slices)
        found = [
            matching.match(
                traits,
                arrays["used"],
                self.likeness,
                courses,
                local_fit.on_finest(fit, rows, columns, BROAD),
                self.by_kind,
            )
            for fit, courses in self.fits
        ]
        offset, vague, beyond, (scatter, expected, unknown) = found[0]
        # A pixel errs as the controls of its kind do, and by as much more as its observations scatter more.
        own = _UNDERSTATED * (scatter + np.maximum(observation_variance - expected, -scatter * _MOST_RELIEF))
        unlike = np.maximum(unknown, beyond) * (np.float32(self.unlike_variance) + np.square(offset / 2))
        return Matched(offset, found[-1][0], np.sqrt(own + np.maximum(vague, 0) + unlike))


@dataclass(frozen=True)
class Situation:
    """The grid, the days and the spacing of the controls for a fit of the offsets."""

    grid: Grid
    times: np.ndarray  # Of each day, in days.
    pre_days: int
    step: int  # Between controls.
    indices: int  # 2 if the base index is not NBR.
    pooled_variance: np.ndarray
    mean: bool


def fit_matching(around: Surroundings, situation: Situation) -> Matching | None:
    """Learn the offsets from the controls. It is None if too few of them are free of char."""
    controls = around.controls.select(~around.controls.charred)
    if len(controls.rows) < LEAST_CONTROLS:
        return None
    fire = around.fire.thin(_SAMPLE)
    likeness = fit_likeness(controls.thin(_SAMPLE).traits, fire.traits)
    terms, kinds, _ = describe(controls.traits, likeness)
    points, shares = Points(controls.rows, controls.columns, terms.T.copy()), terms[FIRST_SHARE:]
    outer_from = float(np.median(controls.distance))
    followed = around.followed.select((around.followed.distance >= outer_from) & ~around.followed.charred)
    courses = [_courses(followed.thin(_SAMPLE), n, likeness, situation) for n in range(situation.indices)]
    changes = [
        pre - post - (matching.day_effects(course, kinds, controls.used) if course.values.size else 0)
        for (pre, post), course in zip(controls.values.astype(float), courses, strict=False)
    ]

    lattices = lattices_under(points, situation.grid)
    broad = [lattice for lattice in lattices if lattice.spacing >= BROAD]
    is_outer = controls.distance >= outer_from
    trust, residuals = _trust(points, changes[0], is_outer, broad, situation.step)
    fits = []
    for change, course in zip(changes, courses, strict=True):
        weights, known = trust * np.isfinite(change) * situation.step, np.nan_to_num(change)
        centre = float(np.median(known[weights > 0])) if weights.any() else 0.0
        overall = local_fit.fit_overall(points, known, weights, centre)
        fit = local_fit.refined(overall, points, weights, lattices) if weights.any() else overall
        fits.append((fit._replace(residuals=np.empty(0)), course))

    kept = trust > 0
    variance = difference_variance(
        controls.values[0], controls.spread, controls.observations, situation.pooled_variance, situation.mean
    )
    scatter, expected = (by_kind(values[kept], shares[:, kept]) for values in (residuals**2, variance))
    unknown = unknown_kinds(np.bincount(kinds, trust, len(shares)))
    fire_terms, _, beyond = describe(fire.traits, likeness)
    unlike = np.maximum(unknown @ fire_terms[FIRST_SHARE:], beyond)
    return Matching(
        likeness,
        tuple(fits),
        np.array([scatter, expected, unknown], np.float32),
        float(np.var((changes[0] - residuals)[kept])) + UNLIKE**2,
        float(np.mean(unlike > 0.5)) if unlike.size else 0.0,
        int(kept.sum()),
    )


def _courses(followed: Ground, index: int, likeness: Likeness, situation: Situation) -> Courses:
    observations = followed.daily[index]
    observations = np.where(np.isfinite(observations), observations, np.float32(np.nan))
    sides = np.split(np.isfinite(observations), [situation.pre_days])
    is_whole = np.asarray(sides[0].any(axis=0) & sides[1].any(axis=0))
    if is_whole.sum() < LEAST_CONTROLS or len(observations) == 2:
        return _NO_COURSES
    shares = describe(followed.select(is_whole).traits, likeness)[0][FIRST_SHARE:]
    return matching.fit_courses(observations[:, is_whole], shares, situation.times, situation.pre_days)


def _trust(
    points: Points, change: np.ndarray, is_outer: np.ndarray, broad: list[Lattice], step: int
) -> tuple[np.ndarray, np.ndarray]:
    """Give each control's residual, and a weight from 0 to 1 that is low if it changed unlike its kind.

    This leaves out ground that burned beyond the outline, or was harvested or felled.
    """
    centre, shares = float(np.median(change[is_outer])), points.terms[:, FIRST_SHARE:].T
    trust, standing = np.ones(len(change)), np.where(is_outer, 1, ON_TRIAL)
    above, outer_shares = np.where(is_outer | (change < LEAST_FALL), _ABOVE, SUSPECT), shares[:, is_outer]
    for turn in range(_ROUNDS):
        weights = trust * step * (standing if turn < _ROUNDS // 2 else 1)
        overall = local_fit.fit_overall(points, change, weights, centre)
        residuals = local_fit.refined(overall, points, weights, broad).residuals
        usual = deviations(residuals[is_outer], outer_shares) @ shares
        scaled = residuals / (np.where(residuals > 0, above, UNSUSPECTED) * usual)
        trust = np.maximum(1 - scaled**2, 0) ** 2
    return trust, residuals


def lattices_under(points: Points, grid: Grid) -> list[Lattice]:
    """Lay lattices under the controls, from one that spans the grid down to the finest."""
    levels = max(max(grid.shape) // FINEST, 4).bit_length()
    return [Lattice.under(points, FINEST << n) for n in reversed(range(levels))]


def unknown_kinds(controls: np.ndarray) -> np.ndarray:
    """Rate each kind of ground's lack of controls, from 0 with many to 1 with none."""
    return 1 / (1 + (controls / _FEW_CONTROLS) ** 4)


def deviations(residuals: np.ndarray, shares: np.ndarray) -> np.ndarray:
    """Estimate each kind's deviation robustly, from the controls' residuals and their shares in the kinds."""
    sizes = np.abs(residuals)
    usual = max(1.4826 * float(np.median(sizes)), _LEAST_DEVIATION)
    return np.maximum(1.25 * by_kind(np.minimum(sizes, 3 * usual), shares), _LEAST_DEVIATION)


def by_kind(values: np.ndarray, shares: np.ndarray) -> np.ndarray:
    """Average the controls' values for each kind of ground. A kind with few borrows from the others."""
    return (shares @ values + _BORROWED * values.mean()) / (shares.sum(axis=1) + _BORROWED)
