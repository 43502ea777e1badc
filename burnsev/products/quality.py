"""The grade of a map's quality, and the doubts behind it."""

from collections.abc import Iterator, Mapping
from typing import Literal

import numpy as np

from burnsev.errors import InputError
from burnsev.notices import Notice
from burnsev.products.record import Record
from burnsev.products.statistics import FEW_OBSERVATIONS, Statistics

FULL_COVERAGE = 0.95

# Each pair has the value above which a map is only fair, and the value above which it is poor.
_UNSEEN = 1 - FULL_COVERAGE, 0.5
# A map below both of these shows no fire.
_BURNED_SHARE, _BURNED_DNBR = 0.05, 0.03
_SNOW = 0.05, 0.3
_UNLIKE = 0.2, 0.5
_ERROR = 0.07, 0.11
_HEALED = 0.025, 0.15
# A first look is late after the first number of days where over this share of the fire may have healed
# unseen, and after the second anywhere.
_GREEN_AGAIN_DAYS, _LATE_DAYS, _UNFOLLOWED = 10, 30, 0.2
# A matched offset follows each kind of ground, so it can bear more of a season than one number can.
_SEASON, _MATCHED_SEASON = (0.1, 0.2), (0.1, 0.3)
_GRADES = "poor", "fair", "good"


def grade(doubts: list[Notice]) -> Literal["good", "fair", "poor"]:
    """Grade a map as poor if any doubt is grave, fair if it has any other, and otherwise good."""
    return "poor" if any(doubt.level == "grave" for doubt in doubts) else "fair" if doubts else "good"


def is_below(quality: str | None, least: str | None) -> bool:
    """Tell whether a map's grade is below the `least` that was asked for. One with no grade is not."""
    if least and least not in _GRADES:
        raise InputError(f"Unknown quality {least!r}", "Give `min_quality` good or fair.")
    return bool(quality and least and _GRADES.index(quality) < _GRADES.index(least))


def kept_by_quality(least: str | None) -> str:
    """Say, for a paragraph of methods, which maps were left out."""
    return f"Maps that burnsev graded below {least} were left out." if least else ""


def doubts_about(
    record: Record,
    statistics: Statistics,
    scalars: Mapping[str, np.ndarray],
    season: float,
    has_no_offset: bool,
) -> list[Notice]:
    """List what weakens a map, the gravest first.

    `season` is the ring's dNBR, if it did not burn. `has_no_offset` says that one was asked for in vain.
    """
    found = [
        *record.quality_reasons,
        *_of_pixels(statistics),
        *_of_burn(record, statistics),
        *_of_scenes(record, scalars),
        *_of_first_look(scalars),
        *_of_offset(record, scalars, season, has_no_offset),
        *_doubt_above(error := statistics.median_error, _ERROR, Notice("wide_error", error=1.96 * error)),
    ]
    return sorted(found, key=lambda doubt: doubt.level != "grave")


def _doubt_above(value: float, limits: tuple[float, float], doubt: Notice) -> Iterator[Notice]:
    if value > limits[0]:
        yield doubt.at("grave" if value > limits[1] else "doubt")


def recount_doubts(doubts: list[Notice], statistics: Statistics) -> list[Notice]:
    """Replace the doubts that are counted from a map's own pixels, after those were edited."""
    kept = [doubt for doubt in doubts if doubt.code not in ("gaps", "few_observations")]
    return sorted([*kept, *_of_pixels(statistics)], key=lambda doubt: doubt.level != "grave")


def _of_pixels(statistics: Statistics) -> Iterator[Notice]:
    yield from _doubt_above(unseen := 1 - statistics.coverage, _UNSEEN, Notice("gaps", share=unseen))
    if (share := statistics.few_observations_ha / statistics.mapped_ha) > 0.25:
        yield Notice("few_observations", "doubt", share=share, count=FEW_OBSERVATIONS)


def _of_burn(record: Record, statistics: Statistics) -> Iterator[Notice]:
    burned = [n for n, four in enumerate(record.scheme.in_four, 1) if four > 1] if record.scheme else []
    share = float(statistics.class_ha[burned].sum()) / statistics.mapped_ha
    if share < _BURNED_SHARE and statistics.mean_dnbr < _BURNED_DNBR:
        yield Notice("no_burn", "grave", share=share)


def _of_scenes(record: Record, scalars: Mapping[str, np.ndarray]) -> Iterator[Notice]:
    if not all(scene.has_qa for scene in record.scenes):
        yield Notice("no_cloud_mask", "doubt")
    snow, clear = scalars.get("scene_snow", np.zeros(len(record.scenes))), scalars["scene_clear"]
    shares = {}
    for side, when in (("pre", "before"), ("post", "after")):
        own = [scene.side == side for scene in record.scenes]
        shares[when] = float(snow[own].sum() / max(snow[own].sum() + clear[own].sum(), 1e-9))
    when = max(shares, key=shares.__getitem__)
    yield from _doubt_above(shares[when], _SNOW, Notice("snow", share=shares[when], when=Notice(when)))


def _of_first_look(scalars: Mapping[str, np.ndarray]) -> Iterator[Notice]:
    days, healed, unfollowed = (
        float(scalars.get(name, np.nan)) for name in ("first_look_days", "healed", "unfollowed_share")
    )
    if healed > _HEALED[0]:
        yield from _doubt_above(healed, _HEALED, Notice("healed", days=days, healed=healed))
    elif days > (_GREEN_AGAIN_DAYS if unfollowed > _UNFOLLOWED else _LATE_DAYS):
        yield Notice("late_look", "doubt", days=days)


def _of_offset(
    record: Record, scalars: Mapping[str, np.ndarray], change: float, has_no_offset: bool
) -> Iterator[Notice]:
    rule = record.settings["offset"]
    is_matched = bool(scalars.get("controls", 0))
    if has_no_offset:
        yield Notice("no_controls", "grave")
        return
    if rule == "matched" and not is_matched:
        yield Notice("few_controls", "doubt")
    share = float(scalars.get("unlike_share", 0))
    yield from _doubt_above(share, _UNLIKE, Notice("unlike_controls", share=share))
    if is_matched and record.index == "nbr":  # The ring may be of another kind.
        change = max(float(scalars["offset"]), change, key=abs)
    doubt = Notice(
        "season_change",
        way=Notice("fell" if change > 0 else "rose"),
        change=abs(change),
        treatment=Notice("by_kind" if is_matched else "left_in" if rule == "none" else "one_offset"),
        hint=Notice("if_a_fire") if change > 0.2 and rule in ("ring", "matched") else "",
    )
    yield from _doubt_above(abs(change), _MATCHED_SEASON if is_matched else _SEASON, doubt)
