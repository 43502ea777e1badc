"""The measures of recovery: R80P, Y2R and RRI (after White et al. 2017 and Frazier et al. 2018)."""

import numpy as np

# The codes of `classes.REASONS`.
VALID, MISSING_YEAR, NO_TARGET, SMALL_FALL, NOT_YET, TOO_EARLY = 1, 2, 4, 5, 6, 7
_RECOVERED = 0.8


def recovery(
    after: np.ndarray, target: np.ndarray, before: np.ndarray, year: int, min_target: float, min_fall: float
) -> dict[str, np.ndarray]:
    """Measure each pixel's recovery. A measure that a missing year could change gets no number.

    Args:
        after: The yearly index from year 0 on, as (year, pixel), with NaN where it was not seen.
        target: The level before the fire, as (pixel,).
        before: The last level before the fire, from which the fall is counted, as (pixel,).
        year: The year at which R80P and RRI are taken. `after` may end before it.
        min_target: The least target of which a share is taken.
        min_fall: The least fall of which a share is taken.

    Returns:
        `regained`, `r80p`, `y2r` and `rri`, and the last three's `_reason`, each as (pixel,).
    """
    pixels, nothing = np.arange(after.shape[1]), np.full(after.shape[1], np.nan, np.float32)
    is_early = np.full(after.shape[1], len(after) <= year)
    last_two = (nothing, nothing) if len(after) <= year else after[year - 1 : year + 1]
    lacks_target, fall, is_seen = ~(target >= min_target), before - after[0], np.isfinite(after)
    # The wait ends at the first year that has recovered, or that might have.
    ends = ~(after < _RECOVERED * target)
    first = ends.argmax(axis=0)
    latest = after[len(after) - 1 - is_seen[::-1].argmax(axis=0), pixels]
    with np.errstate(invalid="ignore", divide="ignore"):
        found = {
            "r80p": last_two[1] / (_RECOVERED * target),
            "y2r": first.astype(np.float32),
            "rri": (np.maximum(*last_two) - after[0]) / fall,
        }
        regained = np.where(lacks_target, np.nan, latest / target)
    doubts = {
        "r80p": {NO_TARGET: lacks_target, TOO_EARLY: is_early, MISSING_YEAR: np.isnan(found["r80p"])},
        "y2r": {NO_TARGET: lacks_target, NOT_YET: ~ends.any(axis=0), MISSING_YEAR: ~is_seen[first, pixels]},
        "rri": {
            SMALL_FALL: np.abs(fall) < min_fall,
            TOO_EARLY: is_early,
            MISSING_YEAR: np.isnan(found["rri"]),
        },
    }
    for name, why in doubts.items():
        found[f"{name}_reason"] = np.select(list(why.values()), list(why), VALID).astype(np.uint8)
        found[name] = np.where(found[f"{name}_reason"] == VALID, found[name], np.nan).astype(np.float32)
    return found | {"regained": regained.astype(np.float32)}
