"""Hectares and histograms inside the fire. They add up tile by tile."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from burnsev.core import classes
from burnsev.core.grid import Grid

HISTOGRAM_EDGES = np.linspace(-0.6, 1.6, 111)
# A median of fewer observations cannot outvote a bad one.
FEW_OBSERVATIONS = 3
_ERROR_STEP, _ERROR_BINS = 0.002, 250
_CLASSES = classes.MAX_BREAKS + 2


@dataclass(frozen=True)
class Statistics:
    """Sums over the pixels inside a fire. Those of two tiles are joined with `+`."""

    class_ha: np.ndarray  # By value of `severity`.
    mask_ha: np.ndarray  # By value of `mask`.
    histogram_ha: np.ndarray  # Of the index that was classed. The end bins hold what lies beyond.
    dnbr_times_ha: float
    change_times_ha: float  # Of the base index.
    pixels: int
    seen: np.ndarray  # Pixels with a clear observation before the fire, and after it.
    span_ha: np.ndarray  # By the lowest and the highest class of the 95 % interval. 0 and 0 if unknown.
    few_observations_ha: float
    error_pixels: np.ndarray  # A histogram of `dnbr_se`.

    @classmethod
    def of(cls, layers: Mapping[str, np.ndarray], grid: Grid, index: str, delta: str) -> "Statistics":
        """Sum one tile's layers, which lie on `grid`.

        `index` is the key of the layer that was classed, and `delta` that of the base index's change.
        """
        inside = layers["inside"]
        # Most tiles of a large fire lie wholly inside it, and picking their pixels would only copy them.
        is_whole = inside.all()

        def of(values: np.ndarray) -> np.ndarray:
            return values.ravel() if is_whole else values[inside]

        hectares = of(grid.pixel_areas_ha()) if inside.any() else np.empty(0)
        mask, change, classed = of(layers["mask"]), of(layers[delta]), of(layers[index])
        counts = of(layers["count_pre"]), of(layers["count_post"])
        valid = mask == classes.VALID.value
        # A class that someone set by hand may have no value under it.
        valued = valid & np.isfinite(change)
        low, bins = HISTOGRAM_EDGES[0], len(HISTOGRAM_EDGES) - 1
        positions = np.where(classed == classed, classed, 0) - low
        positions /= HISTOGRAM_EDGES[1] - low
        binned = np.where(valued, np.clip(positions, 0, bins - 1, out=positions).astype(np.uint8), bins)
        span: np.ndarray = np.zeros(_CLASSES**2)
        if "class_low" in layers:
            ends = of(layers["class_low"]).astype(np.uint16) * _CLASSES + of(layers["class_high"])
            span = _hectares_by(np.where(valid, ends, _CLASSES**2), hectares, _CLASSES**2 + 1)[:-1]
        errors = of(layers["dnbr_se"]) if "dnbr_se" in layers else np.empty(0)
        steps = np.where(np.isfinite(errors), np.minimum(errors / _ERROR_STEP, _ERROR_BINS - 1), _ERROR_BINS)

        def times_ha(values: np.ndarray) -> float:
            return float(np.einsum("i,i", np.where(valid & (values == values), values, 0), hectares))

        change_times_ha = times_ha(change)
        return cls(
            _hectares_by(of(layers["severity"]), hectares, 256) if "severity" in layers else np.zeros(256),
            _hectares_by(mask, hectares, 256),
            _hectares_by(binned, hectares, bins + 1)[:-1],
            change_times_ha
            if delta == "dnbr"
            else times_ha(of(layers["dnbr"]))
            if "dnbr" in layers
            else math.nan,
            change_times_ha,
            len(mask),
            np.array([np.count_nonzero(each) for each in counts]),
            span.reshape(_CLASSES, _CLASSES),
            float(hectares[valid & (np.minimum(*counts) < FEW_OBSERVATIONS)].sum()),
            np.bincount(steps.astype(np.uint8), minlength=_ERROR_BINS + 1)[:-1],
        )

    def __add__(self, other: "Statistics") -> "Statistics":
        return Statistics(*(a + b for a, b in zip(vars(self).values(), vars(other).values(), strict=True)))

    def interval_ha(self, value: int) -> tuple[float, float] | None:
        """Give the hectares whose 95 % interval lies within a class, and those whose interval may reach it.

        Give None if no pixel has an interval.
        """
        if not self.span_ha[1:].any():
            return None
        reaching = self.span_ha[: value + 1, value:].sum() + self.span_ha[0, 0]
        return float(self.span_ha[value, value]), float(reaching)

    @property
    def sure_share(self) -> float:
        """The share of the mapped land whose interval lies within one class."""
        return float(self.span_ha.diagonal()[1:].sum()) / self.mapped_ha

    @property
    def median_error(self) -> float:
        """The median of `dnbr_se`, or 0 if that is unknown."""
        below = self.error_pixels.cumsum()
        return float(np.searchsorted(below, below[-1] / 2) + 0.5) * _ERROR_STEP if below[-1] else 0.0

    @property
    def total_ha(self) -> float:
        return float(self.mask_ha.sum())

    @property
    def mapped_ha(self) -> float:
        return float(self.mask_ha[classes.VALID.value])

    @property
    def water_ha(self) -> float:
        return float(self.mask_ha[classes.WATER.value])

    @property
    def unseen_ha(self) -> float:
        """The hectares of land that have no value."""
        gaps = classes.NO_OBSERVATION, classes.SHORT_HISTORY, classes.NO_NEIGHBOUR
        return float(sum(self.mask_ha[gap.value] for gap in gaps))

    @property
    def coverage(self) -> float:
        """The share of the fire's land that has a value."""
        return self.mapped_ha and self.mapped_ha / (self.mapped_ha + self.unseen_ha)

    @property
    def mean_dnbr(self) -> float:
        return self.dnbr_times_ha / (float(self.histogram_ha.sum()) or math.nan)

    @property
    def mean_change(self) -> float:
        return self.change_times_ha / (float(self.histogram_ha.sum()) or math.nan)


def _hectares_by(codes: np.ndarray, hectares: np.ndarray, size: int) -> np.ndarray:
    """Sum the hectares of each code. Neighbours mostly share theirs, so each run of them is summed first."""
    if not codes.size:
        return np.zeros(size)
    changes = codes[1:] != codes[:-1]
    if np.count_nonzero(changes) > codes.size / 8:
        return np.bincount(codes, hectares, size)
    starts = np.append(0, np.flatnonzero(changes) + 1)
    return np.bincount(codes[starts], np.add.reduceat(hectares, starts), size)
