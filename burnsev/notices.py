"""What burnsev has to say about a fire or a map: a code, a level and values, which each front end words.

The English is here, and nothing hashes it or branches on it. To add a notice, give it a row below, and its
Portuguese in portal/language/pt.po.
"""

import math
import re
from collections.abc import Callable, Iterable, Mapping
from numbers import Integral, Real
from typing import Any, Literal

# A doubt makes a map fair, and a grave one poor. A change is one that somebody made to its classes.
Level = Literal["warning", "doubt", "grave", "change"]

TEXT = "text"  # The code of a sentence that has none of its own, such as a library's.

# fmt: off
ENGLISH = {
    TEXT: "{why}",
    # The fire's record
    "prescribed": "This was a prescribed burn, and not a wildfire.",
    "complex": "It is a complex of fires, which may have records of their own too.",
    "repaired": "The outline was invalid and has been repaired.",
    "dated_by_detections": "The {what}, {day}, is from {count:,} detections inside the outline.",
    "redated_by_detections": "The {what}, {day}, is from {count:,} detections inside the outline; the record "
        "says {old}.",
    "keeps_id": "{given} lies where and when {fire} does, so it keeps that id.",
    "id_taken": "Another fire has the id {given}, so this one is kept beside it as {fire}.",
    "twin": "{fire} may be the same fire as {other}, and would then be counted twice. If it is, keep one "
        "with `burnsev merge URL KEEP OTHER`.",
    # Other fires
    "same_outline": "{other} has nearly the same outline, and is taken for the same fire.",
    "reburn_after": "Reburn: {other} burned {hectares:,.1f} ha of this fire again from {day}, so the "
        "post-fire window is cut short there. Ground with no observation left has no value.",
    "reburn_before": "Reburn: {other} burned {hectares:,.1f} ha of this fire before, so the pre-fire window "
        "opens after {day} there. Ground with no observation left has no value.",
    "overlap_namesake": "Overlapping fires: {other} burned {hectares:,.1f} ha of this fire from {day}. It "
        "has the same name, so its burn is counted as this one's.",
    "overlap_undated": "Overlapping fires: {other} burned {hectares:,.1f} ha of this fire from {day}. The "
        "dates do not tell the two apart, so its burn is counted as this one's.",
    "overlap_no_end": "Overlapping fires: {first} has no end date. If it spread late into the ground that "
        "it shares with {second}, that burn goes to the wrong fire. Give its end date.",
    # Windows
    "pre_in_fire": "The pre-fire window {window} reaches into the fire, which began on {day}.",
    "post_in_fire": "The post-fire window {window} opens before {day}, so it may show unburned ground.",
    "end_estimated": "The fire has no end date, so {day} was estimated from the imagery. `end` overrides it.",
    "no_end": "The fire has no end date, so its aftermath is counted from its start.",
    "still_burning": "The fire may still be burning. Ground that it may have reached since the last clear "
        "look has no value yet.",
    "waited": "Cloud, snow or a lack of scenes hid {share:.0%} of the fire until {day}, so the post-fire "
        "window runs on to its first clear days.",
    "burned_by": "The scar was there by {day}, before the fire's start, so it is measured from earlier "
        "scenes.",
    "grew_until": "The scar went on growing until about {day}, after the fire's end. That ground is mapped "
        "as far as the window reaches.",
    "provisional": "Provisional: the post-fire window {window} is still open, so the map may change.",
    "season": "The season is {windows}, because {why}. `season` overrides it.",
    "season_empty": "The {side}-fire season {window} has no scenes, so another year's is used.",
    "season_clouded": "The {side}-fire season is under cloud, so it runs on past {day}.",
    # Scenes
    "simulated": "The scenes are simulated. This is not a real fire.",
    "simulated_many": "The scenes are simulated. These are not real severities.",
    "level_1": "The scenes are Level-1, with no correction for the atmosphere.",
    "fallback": "The scenes are from {catalog}, because {down} was down: {why}.",
    "broken_entries": "Catalog entries could not be read, so scenes may be missing: {entries}.",
    "missing_periods": "The catalog lacks {product} for the periods from {days}.",
    "refused_items": "{count} Items were left out. Of each, {why}.",
    "scale_unused": "`reflectance_scale` has no effect, because the scale of every scene is known.",
    "unmatched_scene": "`{setting}` {name} names no scene in this fire's windows, so it has no effect.",
    "any_landsat": "The year's own {satellites} lacks scenes, so any Landsat is used.",
    "no_broad_nir": "Some scenes lack Sentinel-2's B8, so B8A is the NIR band in all.",
    "lacks_band": "it has no {bands} band",
    "lacks_qa": "it has no QA band, and others in its window have",
    "spared": "it adds nothing to the clear days that are nearer to the fire",
    "bands_missing": "Scenes with a missing band were skipped: {scenes}.",
    "no_qa": "There is no QA band, so clouds and shadows are not masked.",
    "no_qa_in": "There is no QA band in {scenes}, so clouds and shadows are not masked.",
    "water_by_darkness": "Water is found by its darkness.",
    "offset_tested": "The catalog leaves the Sentinel-2 offset in doubt, so it was tested on dark pixels: "
        "{scenes}.",
    "resampled": "Scenes on another grid were resampled to the nearest pixel: {scenes}.",
    "terrain_uncorrected": "Terrain is not corrected in {scenes}: the ground is too flat or too clouded to "
        "fit, or its brightness does not follow the sun.",
    "unreadable": "Unreadable scenes were skipped: {scenes}.",
    "mask_misses": "The mask does not reach this fire, so it has no effect.",
    "masked": "The mask leaves out {hectares:,.1f} ha of the outline, which count as having no clear "
        "observation.",
    "own_landsat": "The rasters look like Landsat {product} numbers, whose offset does not cancel in NBR, so "
        "they were read with `reflectance_scale={scale:.7f}` `reflectance_offset={offset:g}`. Give both "
        "settings to confirm that, or to change it.",
    "own_1000": "The 1000 that ESA adds to Sentinel-2's numbers was found to be in {file}, by {why}, and "
        "was taken out. If that is wrong, give `{side}_reflectance_offset=0`.",
    "own_qa_unused": "The {band} band of {file} was not used: it holds fractions, so it was averaged or "
        "scaled.",
    "impossible_reflectance": "{why}",
    # The map
    "delineated": "The perimeter was found from the imagery, which can miss a light burn or take dark, bare "
        "soil for one.",
    "scar_at_edge": "The burned area reaches the edge of the outline that was given, and may go on beyond "
        "it.",
    "perimeter_incomplete": "The perimeter may be incomplete: {share:.0%} of the area searched had no clear "
        "observation.",
    "no_offset": "{whose} is 0: the ring around the fire {why}. If you know the offset, give it with "
        "`offset`.",
    "coverage": "Coverage is only {share:.0%}: {hectares:,.0f} ha had no clear observation before or after "
        "the fire, and are missing from the hectares per class.",
    "coverage_edited": "Coverage is only {share:.0%}: {hectares:,.0f} ha had no clear observation before or "
        "after the fire or were blanked by the edit, and are missing from the hectares per class.",
    "no_evi": "dNBR-EVI has no value where {scenes} lacks a red or a blue band.",
    "partly_no_value": "{layer} has no value in part of the fire: {why}.",
    "no_temperature": "{layer} has no value: it needs MODIS's MOD11A2, and there is none here.",
    "not_turned": "{layer} was not seen to turn back in {share:.0%} of the fire, which has no t_INF.",
    "landsat_step": "The series passes from Landsat 7 or earlier to Landsat 8. If the controls show a step "
        "there, give `harmonise=true`.",
    "no_zone_table": "The report has no table of zones. {why}",
    # Its grade
    "edited": "Edited: someone cropped or changed this map after burnsev made it.",
    "gaps": "Gaps: {share:.0%} of the fire's land has no value.",
    "no_burn": "No burn: only {share:.0%} of the map reads as burned. The fire's dates or its outline may "
        "be wrong.",
    "few_observations": "Few observations: {share:.0%} of the map rests on fewer than {count} clear days "
        "before or after the fire, too few to outvote a hazy one.",
    "wide_error": "A wide error: dNBR is typically known only to within ±{error:.2f}, which spans classes.",
    "no_cloud_mask": "No cloud mask: the imagery has no QA band, so a cloud, its shadow or smoke can pass "
        "for a burn, or hide one. Look at the pictures.",
    "snow": "Snow: it covers {share:.0%} of the cloud-free observations {when} the fire. Those are left "
        "out, but thin or patchy snow passes the mask and raises NBR.",
    "late_look": "A late first look: a quarter of the fire was first seen {days:.0f} or more days after it "
        "burned. Grass and shrubs can green again in that time, and then read too low.",
    "healed": "A late first look: a quarter of the fire was first seen {days:.0f} or more days after it "
        "burned. This scar fades fast, so dNBR was about {healed:.2f} higher when it was fresh.",
    "no_controls": "No controls: the ground around the fire could not give an offset, so whatever the "
        "season changed is counted as the fire's doing.",
    "few_controls": "Few controls: too little unburned ground was seen to match pixels with, so all have "
        "the ring's offset, and the error is widened.",
    "unlike_controls": "Unlike controls: for {share:.0%} of the fire, no unburned ground nearby was like it "
        "before. It takes the change of the most alike ground, and its error is widened.",
    "season_change": "A change of season: the NBR of the ground around the fire {way} by {change:.2f}. "
        "{treatment}{hint}",
    "fell": "fell, as at leaf fall or in a drought,",
    "rose": "rose, as at green-up,",
    "by_kind": "That is corrected for each kind of ground, but less surely than a small change.",
    "left_in": "It is left in the map.",
    "one_offset": "One offset serves all kinds of ground, though each has its own season.",
    "if_a_fire": " If a fire did that, give `offset=none`.",
    "before": "before",
    "after": "after",
    "cut_scar": "A cut scar: the burn goes on beyond the area searched. Give a larger one.",
    "no_char": "No char: the perimeter follows a change that may be a light burn or one in dry grass, but "
        "also felling, tilling or drought. Look at the pictures.",
    "unsure_perimeter": "An unsure perimeter: {share:.0%} of the area searched had no clear observation.",
    # Its classes
    "breaks_moved": "The breaks were moved from {old} to {new}.",
    "fitted": "They were fitted to {count} field points, of which {share:.0%} are classed rightly when held "
        "out.",
    "not_fitted": "They were fitted to field points on an earlier map, since this one shows too few of the "
        "points.",
    "zone_breaks": "In {zone} they are {breaks}.",
    "least_patch": "Patches under {hectares:g} ha took their largest neighbour's class.",
    "override": "The class was set by hand in 1 polygon.",
    "overrides": "The class was set by hand in {count} polygons.",
    "points_left_out": "{count} of {all} points are left out, since {why}: {points}.",
    "no_value_there": "the map has no value there",
    "class_unfitted": "No point is {classes}, so the break to that class was not fitted.",
    "few_points": "There are only {points} points, so the breaks beside them are rough.",
    "codes_assumed": "{column} is read as 1 unburned, 2 low and 3 moderate. If 3 is high, give "
        "`class_kind=cbi`.",
    # Its zones
    "zones_overlap": "Zones overlap on {hectares:,.1f} ha of the fire, which count in each of them.",
    "no_zone": "{hectares:,.1f} ha of the fire lie in no zone.",
    "zones_miss": "No zone reaches the fire. Check the zones' CRS.",
    "dem_misses": "The DEM misses {hectares:,.1f} ha of the fire, which count as not steep.",
    "no_slopes": "No zone is ranked, since slopes were not found: {why}. Give `slope` a DEM.",
    "files_elsewhere": "Its files are on another computer",
    "no_catalog": "there is no catalog to ask",
    "catalog_has_none": "{catalog} has none",
    # Tile-months
    "no_uncertainty": "The burn dates come without their uncertainty, which is taken as 0 days.",
    "viirs_composites": "The composites are VIIRS's, at 1 km, where the published method has MODIS's at "
        "500 m.",
    "unreadable_composites": "Unreadable composites were stepped past: {scenes}.",
    "no_state_layer": "There is no state layer in {scenes}, so clouds are not masked there.",
    "missing_composites": "The catalog lacks the composites from {days}, which count as steps.",
    "composites_begin": "Some pixels have no pre-fire value, and the catalog's composites begin on {day}.",
    "composites_end": "Some pixels have no post-fire value, and the catalog's composites end on {day}.",
    "awaits_composites": "Provisional: the later composites are still to come.",
    "awaits_clear": "Provisional: some pixels have had no clear composite since they burned.",
    "awaits_days": "Provisional: the days up to {day} are still to come.",
    "missing_days": "The catalog lacks the days {days}.",
    "unreadable_days": "Unreadable days are left out: {scenes}.",
    "no_land_cover": "There is no land cover, so all land counts as burnable and has no class. Give "
        "`land_cover`.",
    "cover_gaps": "{count:,} pixels have no land cover, and count as unobserved.",
    "nothing_darkened": "There are hotspots, but no patch around them darkened enough to count as burned.",
    "unsure_thresholds": "Little clear ground lies far from hotspots, so the thresholds are unsure. Give a "
        "larger area.",
    # Years
    "behind": "Out of date: a fire's map has changed since this was made.",
    "unfollowed": "{adjusted} is of an earlier map than {parent}, which stands for now. Run `burnsev map` "
        "again, and the adjusted classes follow.",
    "adjusted_fires": "The classes of {fires} were adjusted, so other breaks hold there.",
    "in_four": "All the fires are therefore given in the four usual classes.",
    "older_stands": "The last try at {fires} failed, so an older product stands. {why}",
    "undated_fires": "Fires with no start date belong to no year: {fires}.",
    "other_sensor": "Some of the year's fires are only in {collection}: {fires}.",
    "partial_layers": "Some layers lack these fires, mapped with fewer `assets` or by an older burnsev: "
        "{fires}.",
    "mixed_settings": "The fires were not all mapped with the same {settings}.",
    "awaits_fires": "Provisional: some fires still wait for imagery.",
    "many_zones": "The fires span many UTM zones, and one distorts the far ones. Choose a `crs`.",
    "fire_missing": "{fire} is missing. {why}.",
    "in_year": "{year}: {why}",
    "sensor_changes": "The sensor changes, from {changes}. A trend across that may be the sensor's.",
    "empty_years": "The catalog has no fire in {years}. Those years count as having none.",
    "mixed_breaks": "The fires do not all have the same class breaks, so their classes are not alike.",
    "below_quality": "Maps that are graded below {least} are left out: {fires}.",
    "doubtful_maps": "{count:,} maps are poor or provisional: {fires}.",
    # Why a fire has no map, or no final one
    "window_in_future": "The post-fire window opens on {day}, which is in the future",
    "check_dates": "Check the dates. If they are right, run this again a few days after that.",
    "no_scenes": "No scenes of {sensors} in {catalog} cover the fire in the {side}-fire window {window}{why}",
    "hidden": "No clear observation of the fire in the {side}-fire window {window}: {why}",
    "cloud_hides": "cloud, snow or missing data hides it in every scene",
    "window_open": "The window is still open: run this again after the next overpass.",
    "widen_window": "Check the outline and dates, widen `{side}_window`, or try another `sensor` or "
        "`catalog`.",
    "no_burned_area": "No burned area was found inside the outline{why}",
    "burn_missed": "Check the place and dates. A burn that leaves little char can be missed: {hint}"
        "`delineate=false` maps the outline as it is.",
    "name_coordinates": "Give `x_field` and `y_field` two of {columns}.",
    "give_date_order": "Give `date_order=dmy` or `date_order=mdy`, or write dates as YYYY-MM-DD.",
    "record_left_out": "{why}. It is left out.",
    "records_left_out": "In all, {count} records are left out.",
    "too_large": "The request is larger than the limit of {limit} MB.",
    "of_fire": "{why} ({fire})",
    "pending": "{item} waits for approval.",
    "stage_search": "Finding the satellite scenes",
    "stage_open": "Opening the scenes",
    "stage_measure": "Reading the pixels and measuring the burn",
    "stage_publish": "Publishing the map",
    "run_in_review": "The map is made, and waits for approval.",
    "run_died": "The run ended with status {status}. It may have run out of memory.",
    "run_lost": "Prefect no longer has this run.",
    "takes_scenes": "It takes scenes until {day}.",
    "more_scenes": "More scenes may come.",
    "not_read": "The scenes {scenes} could not be read.",
    "not_tried": "The service has not been able to try it yet.",
    "rejected": "Its map was rejected. Correct the fire or its settings, or wait for more scenes.",
    "withdrawn": "An operator withdrew it.",
    "merged": "It was merged into {fire}.",
    "superseded": "It was corrected, and is now {fire}.",
}
# fmt: on

# Earlier releases stored only sentences. These are those of theirs that anything depends on.
_EARLIER = {
    "simulated": r"The scenes are simulated",
    "prescribed": r"This was a prescribed burn",
    "level_1": r"The scenes are Level-1",
    "gaps": r"Gaps: ",
    "few_observations": r"Few observations: ",
    "coverage": r"Coverage is only",
    "twin": r".* may be the same fire as (?P<other>.+), and would then",
    "reburn_after": r"(Reburn|Overlapping fires): (?P<other>.+) burned [\d,.]+ ha of this fire",
    "same_outline": r"(?P<other>.+) has nearly the same outline",
    "overlap_no_end": r"Overlapping fires: (?P<first>.+) has no end date.* shares with (?P<second>.+), that",
}


class Notice(str):
    """Something that burnsev has to say. It is its own English, so it goes wherever text does."""

    code: str
    level: Level
    values: dict[str, Any]

    def __new__(cls, code: str, level: Level = "warning", /, **values: object) -> "Notice":
        """Word a notice. Each value is a number, text, or another notice that is a part of this one."""
        return cls.worded(
            ENGLISH[code].format(**values), code, level, {n: _plain(v) for n, v in values.items()}
        )

    @classmethod
    def worded(cls, english: str, code: str, level: Level, values: Mapping[str, Any]) -> "Notice":
        """Make a notice whose English is already known, as a stored one's is."""
        notice = str.__new__(cls, english)
        notice.code, notice.level, notice.values = code, level, dict(values)
        return notice

    @classmethod
    def of(cls, text: object, level: Level = "warning") -> "Notice":
        """Give text as a notice. What is one already stays as it is."""
        if isinstance(text, Notice):
            return text
        for code, pattern in _EARLIER.items():
            if found := re.match(pattern, str(text)):
                return cls.worded(str(text), code, level, found.groupdict())
        return cls(TEXT, level, why=str(text))

    def __reduce__(self) -> tuple[Any, ...]:
        return Notice.worded, (str(self), self.code, self.level, self.values)

    def at(self, level: Level) -> "Notice":
        """Copy it with another level."""
        return Notice.worded(self, self.code, level, self.values)

    def with_value(self, name: str, value: str) -> "Notice":
        """Copy it with another text for one of its values."""
        return Notice.worded(
            self.replace(self.values[name], value, 1), self.code, self.level, self.values | {name: value}
        )

    def rewritten(self, change: Callable[[str], str]) -> "Notice":
        """Copy it with a change to its English and to each text among its values."""
        return Notice.worded(change(self), self.code, self.level, each_text(self.values, change))

    @property
    def stored(self) -> dict[str, Any]:
        """Its code, level and values, as they are kept beside its English."""
        return {"code": self.code, "level": self.level, "values": self.values}

    @property
    def identity(self) -> tuple[str, dict[str, Any]]:
        """What a fingerprint takes of it. A value called `why` is itself a sentence, and is left out."""
        return self.code, {
            name: value["code"] if isinstance(value, dict) else value
            for name, value in self.values.items()
            if name != "why"
        }


def _plain(value: Any) -> Any:
    """Give a value as JSON holds it."""
    if isinstance(value, Notice):
        return value.stored | {"english": str(value)}
    if isinstance(value, Integral):
        return int(value)
    return (
        (round(float(value), 7) if math.isfinite(value) else None) if isinstance(value, Real) else str(value)
    )


def each_text(value: Any, change: Callable[[str], str]) -> Any:
    """Change every text in some JSON values."""
    if isinstance(value, dict):
        return {name: each_text(each, change) for name, each in value.items()}
    if isinstance(value, list | tuple):
        return [each_text(each, change) for each in value]
    return change(value) if value and isinstance(value, str) else value


def as_sentence(text: str) -> str:
    """End text with a full stop, which an error's cause lacks."""
    return text if text.endswith((".", "!", "?")) else f"{text}."


def to_stored(texts: Iterable[str]) -> list[dict[str, Any]]:
    """Give notices as JSON values, each with its English, for a file that has no other place for that."""
    return [_plain(Notice.of(text)) for text in texts]


def from_stored(stored: Iterable[Mapping[str, Any] | str]) -> list[Notice]:
    """Read what `to_stored` gave, or plain sentences."""
    return [Notice.worded(**each) if isinstance(each, Mapping) else Notice.of(each) for each in stored]
