"""The grade of a map's quality, and the doubts behind it."""

from collections.abc import Iterator, Mapping

import numpy as np

from burnsev.products.record import Doubt, Record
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


def grade(doubts: list[Doubt]) -> str:
    """Grade a map as poor if any doubt is grave, fair if it has any other, and otherwise good."""
    return "poor" if any(doubt.is_grave for doubt in doubts) else "fair" if doubts else "good"


def doubts_about(
    record: Record,
    statistics: Statistics,
    scalars: Mapping[str, np.ndarray],
    season: float,
    has_no_offset: bool,
) -> list[Doubt]:
    """List what weakens a map, the gravest first.

    `season` is the ring's dNBR, if it did not burn. `has_no_offset` says that one was asked for in vain.
    """
    found = [
        *record.doubts,
        *_of_pixels(statistics),
        *_of_burn(record, statistics),
        *_of_scenes(record, scalars),
        *_of_first_look(scalars),
        *_of_offset(record, scalars, season, has_no_offset),
        *_doubt_above(
            error := statistics.median_error,
            _ERROR,
            f"A wide error: dNBR is typically known only to within ±{1.96 * error:.2f}, which spans classes.",
        ),
    ]
    return sorted(found, key=lambda doubt: not doubt.is_grave)


def _doubt_above(value: float, limits: tuple[float, float], reason: str) -> Iterator[Doubt]:
    if value > limits[0]:
        yield Doubt(reason=reason, is_grave=value > limits[1])


def recount_doubts(doubts: list[Doubt], statistics: Statistics) -> list[Doubt]:
    """Replace the doubts that are counted from a map's own pixels, after those were edited."""
    kept = [doubt for doubt in doubts if not doubt.reason.startswith(("Gaps:", "Few observations:"))]
    return sorted([*kept, *_of_pixels(statistics)], key=lambda doubt: not doubt.is_grave)


def _of_pixels(statistics: Statistics) -> Iterator[Doubt]:
    unseen = 1 - statistics.coverage
    yield from _doubt_above(unseen, _UNSEEN, f"Gaps: {unseen:.0%} of the fire's land has no value.")
    if (share := statistics.few_observations_ha / statistics.mapped_ha) > 0.25:
        yield Doubt(
            reason=f"Few observations: {share:.0%} of the map rests on fewer than {FEW_OBSERVATIONS} "
            "clear days before or after the fire, too few to outvote a hazy one."
        )


def _of_burn(record: Record, statistics: Statistics) -> Iterator[Doubt]:
    burned = [n for n, four in enumerate(record.scheme.in_four, 1) if four > 1] if record.scheme else []
    share = float(statistics.class_ha[burned].sum()) / statistics.mapped_ha
    if share < _BURNED_SHARE and statistics.mean_dnbr < _BURNED_DNBR:
        yield Doubt(
            reason=f"No burn: only {share:.0%} of the map reads as burned. The fire's dates or its outline "
            "may be wrong.",
            is_grave=True,
        )


def _of_scenes(record: Record, scalars: Mapping[str, np.ndarray]) -> Iterator[Doubt]:
    if not all(scene.has_qa for scene in record.scenes):
        yield Doubt(
            reason="No cloud mask: the imagery has no QA band, so a cloud, its shadow or smoke can pass "
            "for a burn, or hide one. Look at the pictures."
        )
    snow, clear = scalars.get("scene_snow", np.zeros(len(record.scenes))), scalars["scene_clear"]
    shares = {}
    for side, when in (("pre", "before"), ("post", "after")):
        own = [scene.side == side for scene in record.scenes]
        shares[when] = float(snow[own].sum() / max(snow[own].sum() + clear[own].sum(), 1e-9))
    when = max(shares, key=shares.__getitem__)
    yield from _doubt_above(
        shares[when],
        _SNOW,
        f"Snow: it covers {shares[when]:.0%} of the cloud-free observations {when} the fire. Those are "
        "left out, but thin or patchy snow passes the mask and raises NBR.",
    )


def _of_first_look(scalars: Mapping[str, np.ndarray]) -> Iterator[Doubt]:
    days, healed, unfollowed = (
        float(scalars.get(name, np.nan)) for name in ("first_look_days", "healed", "unfollowed_share")
    )
    late = f"A late first look: a quarter of the fire was first seen {days:.0f} or more days after it burned."
    if healed > _HEALED[0]:
        yield Doubt(
            reason=f"{late} This scar fades fast, so dNBR was about {healed:.2f} higher when it was fresh.",
            is_grave=healed > _HEALED[1],
        )
    elif days > (_GREEN_AGAIN_DAYS if unfollowed > _UNFOLLOWED else _LATE_DAYS):
        yield Doubt(reason=f"{late} Grass and shrubs can green again in that time, and then read too low.")


def _of_offset(
    record: Record, scalars: Mapping[str, np.ndarray], change: float, has_no_offset: bool
) -> Iterator[Doubt]:
    rule = record.settings["offset"]
    is_matched = bool(scalars.get("controls", 0))
    if has_no_offset:
        yield Doubt(
            reason="No controls: the ground around the fire could not give an offset, so whatever the "
            "season changed is counted as the fire's doing.",
            is_grave=True,
        )
        return
    if rule == "matched" and not is_matched:
        yield Doubt(
            reason="Few controls: too little unburned ground was seen to match pixels with, so all have the "
            "ring's offset, and the error is widened."
        )
    share = float(scalars.get("unlike_share", 0))
    yield from _doubt_above(
        share,
        _UNLIKE,
        f"Unlike controls: for {share:.0%} of the fire, no unburned ground nearby was like it before. It "
        "takes the change of the most alike ground, and its error is widened.",
    )
    if is_matched and record.index == "nbr":  # The ring may be of another kind.
        change = max(float(scalars["offset"]), change, key=abs)
    what = "fell, as at leaf fall or in a drought," if change > 0 else "rose, as at green-up,"
    done = (
        "That is corrected for each kind of ground, but less surely than a small change."
        if is_matched
        else "It is left in the map."
        if rule == "none"
        else "One offset serves all kinds of ground, though each has its own season."
    )
    if change > 0.2 and rule in ("ring", "matched"):
        done += " If a fire did that, give `offset=none`."
    yield from _doubt_above(
        abs(change),
        _MATCHED_SEASON if is_matched else _SEASON,
        f"A change of season: the NBR of the ground around the fire {what} by {abs(change):.2f}. {done}",
    )
