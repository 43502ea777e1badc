"""The choice of a fire's scenes from a catalog, and the errors that say why there are none."""

import itertools
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date, timedelta
from functools import cache

from shapely.geometry.base import BaseGeometry

from burnsev.core import dates, geo
from burnsev.core.dates import DateRange
from burnsev.errors import InputError, NoImageryError, NotYetError, listed
from burnsev.fires.fire import Fire
from burnsev.imagery.scene import BROAD_NIR, Scene
from burnsev.imagery.search.catalog import ONE_SEARCH_GAP_DAYS, Catalog
from burnsev.imagery.search.providers import provider_for
from burnsev.imagery.search.selection import is_named, overruled, select
from burnsev.imagery.sensors import modis
from burnsev.imagery.sensors.registry import LANDSATS, SENSORS, Sensor
from burnsev.io.access import Access
from burnsev.methods.settings import MapSettings
from burnsev.methods.steps import windows
from burnsev.notices import Notice

_JOINED = "sentinel-2", "landsat"
_GIVEN_SCALE = "as the settings give it"
# A composite is published within weeks, so a longer silence is the end of the record.
_ENDED_DAYS = 40
# Of the two years that are searched for a season, the first days that it seldom needs.
_SPARE_DAYS = 180


@dataclass(frozen=True)
class FoundScenes:
    """The scenes chosen before and after a fire, with the reason why each other one was left out."""

    sensor: Sensor
    pre: tuple[Scene, ...]
    post: tuple[Scene, ...]
    left_out: dict[str, str]
    warnings: list[Notice]
    later: tuple[Scene, ...] = ()  # Those after the post-fire window, in case it hides the ground.
    unmatched: tuple[str, ...] = ()  # What `skip_scene` names in vain.


def _objection(sensor: Sensor, product: str, settings: MapSettings) -> str | None:
    """Say why a sensor's product can never serve these settings, or give None if it can."""
    try:
        choices = settings.band_choices(sensor.name)
    except InputError as error:  # An index has no weights for it.
        return error.cause
    if not choices:
        return f"{sensor.title} has no {settings.wanted}"
    if not (granules := modis.PRODUCTS_OF.get(sensor.name)):
        return None
    if settings.terrain:
        return f"{sensor.title} cannot be corrected for terrain, since its granules mix positions of the sun"
    lacking = min(
        ([band for band in bands if band not in granules[product].layers] for bands in choices), key=len
    )
    if not lacking:
        return None
    return f"{sensor.title} {product} has no {' or '.join(lacking)} band, which {settings.wanted} needs"


def usable_products(names: Sequence[str], settings: MapSettings) -> list[tuple[Sensor, str]]:
    """List each sensor and source product that can serve the settings, the best first.

    If some are offered and none can serve, raise InputError.
    """
    first = (settings.first_sensor, settings.first_sensor and SENSORS[settings.first_sensor].successor)
    sensors = sorted(map(SENSORS.__getitem__, names), key=lambda sensor: sensor.name not in first)
    offered = [(sensor, product) for sensor in sensors for product in settings.source_products(sensor)]
    usable = [pair for pair in offered if not _objection(*pair, settings)]
    if offered and not usable:
        has_other = offered[0][0].name == "modis" and not settings.terrain
        remedy = "Use another `sensor`" + (", or `modis_product=09A1`." if has_other else " or `index`.")
        raise InputError(str(_objection(*offered[0], settings)), remedy)
    return usable


def _check_years(names: Sequence[str], pre: DateRange, post: DateRange, settings: MapSettings) -> None:
    spans = {SENSORS[name].title: DateRange(SENSORS[name].since, date.max) for name in names}
    if settings.landsats and list(names) == ["landsat"]:
        spans = {name.replace("-", " ").title(): LANDSATS[name] for name in settings.landsats}
    if not spans:
        return
    remedy = "Check the dates, or try another `sensor` or `catalog`."
    for side, window in (("pre", pre), ("post", post)):
        if not any(span.first <= window.last and window.first <= span.last for span in spans.values()):
            title, span = min(spans.items(), key=lambda pair: pair[1].first)
            when = f"begins on {span.first}" if window.last < span.first else f"ended on {span.last}"
            raise NoImageryError(
                f"No scenes can exist for the {side}-fire window {window}: {title} {when}", remedy
            )


def find_scenes(
    catalog: Catalog,
    sensor_name: str | None,
    fire: Fire,
    area: BaseGeometry,
    pre: DateRange,
    post: DateRange,
    settings: MapSettings,
    access: Access,
) -> FoundScenes:
    """Choose scenes from the best product of the finest sensor that has some on both sides of the fire.

    Where the settings join them, Sentinel-2 and Landsat count as one. The grid is then Sentinel-2's if it has
    a scene before the fire, so that it does not change with the scenes that come after.
    """
    names = [sensor_name] if sensor_name else catalog.sensors
    _check_years(names, pre, post, settings)
    # With no end date, the first scene must still come within one window's length of the start.
    needed = settings.after(fire, fire.start) if fire.start and windows.needs_end(fire, settings) else post
    longitude, _ = geo.centre(fire.geometry)
    waiting = windows.waiting_window(fire, post, settings)
    spans = DateRange.merged(filter(None, (pre, post, waiting)), ONE_SEARCH_GAP_DAYS)

    @cache
    def offered(sensor: str, product: str) -> list[Scene]:
        # A long composite lies in both spans.
        by_id = {s.id: s for span in spans for s in catalog.search(area, span, sensor, product)}
        return [_with_given_scale(scene, settings) for scene in by_id.values()]

    def search(sensor: Sensor, product: str) -> list[Scene]:
        found = offered(sensor.name, product) if sensor.since <= pre.last else []
        if settings.is_time_series:
            return [s for s in found if settings.follows(fire, s.day(longitude))]
        return [s for s in found if s.lies_in(pre, longitude) or s.lies_in(post, longitude)]

    def after_window(sensors: Sequence[Sensor], product: str, bands: tuple[str, ...]) -> list[Scene]:
        """Choose the scenes of the waiting window. Only one with QA can show that the ground is clear."""
        if not waiting:
            return []
        found = [
            s for sensor in sensors for s in offered(sensor.name, product) if s.lies_in(waiting, longitude)
        ]
        found = [s for s in found if s.qa_rule and is_free(s, sensors)]
        kept = [s for s in found if not is_named(s, s.day(longitude), settings.skip_scene)]
        return select(kept, settings, bands).scenes

    def is_free(scene: Scene, sensors: Sequence[Sensor]) -> bool:
        """Tell whether a scene may be read. A second sensor is not worth stopping the run for its bill."""
        return scene.sensor == sensors[0].name or not any(
            access.is_billed(b.href) for b in scene.bands.values()
        )

    def sides(scenes: list[Scene]) -> tuple[list[Scene], list[Scene]]:
        before = [s for s in scenes if s.lies_in(pre, longitude)]
        return before, [s for s in scenes if not s.lies_in(pre, longitude)]

    def with_qa(side: list[Scene], left_out: dict[str, str]) -> list[Scene]:
        """Drop the scenes with no QA if others have it, since a cloudy one would spoil the composite."""
        if not any(scene.qa_rule for scene in side):
            return side
        bare = [s.id for s in side if not (s.qa_rule or is_named(s, s.day(longitude), settings.only_scene))]
        left_out |= dict.fromkeys(bare, Notice("lacks_qa"))
        return [scene for scene in side if scene.id not in bare]

    def is_outlived(sensor: Sensor, found: list[Scene]) -> bool:
        """Tell whether the sensor's scenes end within the window, where its successor's go on."""
        heirs = [pair for pair in products if pair[0].name == sensor.successor and pair[0].since <= pre.first]
        late = max(scene.time.date() for scene in found) + timedelta(_ENDED_DAYS) if found else date.max
        if not heirs or late >= min(post.last, dates.today()):
            return False
        before, after = sides(search(*heirs[0]))
        return bool(before) and any(scene.time.date() > late for scene in after)

    reasons: Counter[str] = Counter()
    refusals: Counter[str] = Counter()
    has_pre, products = False, usable_products(names, settings)
    if settings.finds_season:  # A sensor that was new at the time has no whole season before the fire.
        products.sort(key=lambda pair: pair[0].since > pre.first + timedelta(_SPARE_DAYS))
    choices = [([sensor], product) for sensor, product in products]
    if len(joined := [sensor for sensor, product in products if sensor.name in _JOINED and not product]) > 1:
        choices[:0] = [(joined, "")] * settings.joins_sensors
    # Any sensor with a scene in the window comes before one that has them only after it.
    for may_wait, (sensors, product) in itertools.product((False, True)[: 1 + bool(waiting)], choices):
        sensor = sensors[0]
        found = [scene for each in sensors for scene in search(each, product) if is_free(scene, sensors)]
        if is_outlived(sensor, found):
            continue
        ruled_out = overruled([[(s, s.day(longitude)) for s in side] for side in sides(found)], settings)
        preferred = settings.preferred_landsats(fire) if sensor.name == "landsat" else ()
        filters = [settings.model_copy(update={"landsats": preferred}), settings] if preferred else [settings]
        for bands, rules in itertools.product(settings.band_choices(sensor.name), filters):
            chosen = select([scene for scene in found if scene.id not in ruled_out], rules, bands)
            chosen.left_out |= ruled_out
            before, after = (with_qa(side, chosen.left_out) for side in sides(chosen.scenes))
            later = after_window(sensors, product, bands) if before else []
            has_post = (after or later) if may_wait else any(s.lies_in(needed, longitude) for s in after)
            if not (before and has_post):
                continue
            warnings = _broken_entries(catalog) + _missing_periods(found, (pre, needed))
            warnings += _unmatched_names(found, longitude, settings) + _of_calibration(found, settings)
            if settings.terrain and (done := [s.id for s in (*before, *after) if s.is_terrain_corrected]):
                raise InputError(
                    f"The scenes {listed(done, 2)} were corrected for terrain by their producer",
                    "Leave `terrain` out, or the slopes would be corrected twice.",
                )
            if preferred and rules is settings:
                warnings.append(Notice("any_landsat", satellites=" and ".join(preferred)))
            sensor = next(each for each in sensors if any(scene.sensor == each.name for scene in before))
            fine = [s for s in (*chosen.scenes, *later) if BROAD_NIR in SENSORS[s.sensor].fine_bands]
            broad = {scene.id for scene in fine if settings.broad_nir}
            if broad and any(BROAD_NIR not in scene.bands for scene in fine):
                broad = set()
                warnings.append(Notice("no_broad_nir"))
            bands += settings.optional_bands
            before = [scene.using(bands, scene.id in broad) for scene in before]
            bands += settings.optional_post_bands
            after, later = ([s.using(bands, s.id in broad) for s in side] for side in (after, later))
            if companion := settings.companion(sensor.name):
                others = select(search(sensor, companion[0]), settings, companion[1:]).scenes
                warnings += _missing_periods(others, (pre, needed)) if others else []
                more = sides([scene.using(companion[1:]) for scene in others])
                before, after = before + more[0], after + more[1]
            unmatched = _unmatched([*found, *later], longitude, settings.skip_scene)
            return FoundScenes(
                sensor, tuple(before), tuple(after), chosen.left_out, warnings, tuple(later), unmatched
            )
        if len(sensors) > 1 or may_wait:  # Each is tried alone too, and gives its reasons once.
            continue
        has_pre = has_pre or bool(before)
        reasons.update(chosen.left_out.values())
        refusals.update(scene.refusal for scene in found if scene.refusal)
    if refusals and refusals.keys() == reasons.keys():
        why, _, remedy = refusals.most_common(1)[0][0].partition(". ")
        raise NoImageryError(
            f"{refusals.total()} Items of {catalog.name} cover the fire, and cannot be used. Of most, {why}",
            f"{remedy}.",
        )
    raise _nothing_found(catalog, names, pre, needed if has_pre else None, reasons, settings.collection)


def _with_given_scale(scene: Scene, settings: MapSettings) -> Scene:
    if (scene.scale_is == "known" and not scene.offset_in_doubt) or not settings.reflectance_scale:
        return scene
    return scene.with_scale(settings.reflectance_scale, settings.reflectance_offset or 0, _GIVEN_SCALE)


def _of_calibration(scenes: Sequence[Scene], settings: MapSettings) -> list[Notice]:
    warnings = [
        Notice("refused_items", count=count, why=why)
        for why, count in Counter(scene.refusal for scene in scenes if scene.refusal).most_common(2)
    ]
    if settings.reflectance_scale and not any(scene.calibration == _GIVEN_SCALE for scene in scenes):
        warnings.append(Notice("scale_unused"))
    return warnings


def _unmatched_names(scenes: Sequence[Scene], longitude: float, settings: MapSettings) -> list[Notice]:
    """Warn of an id or day that names no scene, since a slip in it would pass unseen."""
    return [
        Notice("unmatched_scene", setting=setting, name=name)
        for setting in ("skip_scene", "only_scene")
        for name in _unmatched(scenes, longitude, getattr(settings, setting))
    ]


def _unmatched(scenes: Sequence[Scene], longitude: float, names: Sequence[str]) -> tuple[str, ...]:
    return tuple(
        name for name in names if not any(is_named(scene, scene.day(longitude), [name]) for scene in scenes)
    )


def _broken_entries(catalog: Catalog) -> list[Notice]:
    if not catalog.broken:
        return []
    return [Notice("broken_entries", entries=listed(catalog.broken))]


def _missing_periods(scenes: Sequence[Scene], spans: Sequence[DateRange]) -> list[Notice]:
    warnings = []
    if product := modis.PRODUCTS_OF.get(scenes[0].sensor, {}).get(scenes[0].product):
        title = SENSORS[product.sensor].title
        for tile in sorted({scene.tile for scene in scenes}):
            days = [scene.time.date() for scene in scenes if scene.tile == tile]
            missing = [day for span in spans for day in product.missing_periods(days, span)]
            if due := [day for day in missing if product.last_day(day) < dates.today()]:
                warnings.append(
                    Notice("missing_periods", product=f"{title} {product.code} {tile}", days=listed(due))
                )
    return warnings


def _nothing_found(
    catalog: Catalog,
    names: Sequence[str],
    pre: DateRange,
    post: DateRange | None,
    reasons: Counter[str],
    collections: Sequence[str],
) -> NoImageryError:
    if not names:
        return NoImageryError(
            f"No scenes in {catalog.name} are of a sensor that burnsev knows",
            f"Give `catalog` one of {', '.join(SENSORS)} scenes, and not one of products. If it is one, "
            "describe its bands in a file for `catalog`.",
        )
    side, window = ("post", post) if post else ("pre", pre)
    more = f", in the `collection` {listed(collections)}" if collections else ""
    gaps = provider.gaps if (provider := provider_for(catalog.name)) else {}
    more += "".join(f"; its {name} {gaps[name]}" for name in names if name in gaps and len(names) == 1)
    more += "".join(f"; {count} left out: {why}" for why, count in reasons.most_common(3))
    cause = Notice(
        "no_scenes", sensors=" or ".join(names), catalog=catalog.name, side=side, window=window, why=more
    )
    if reasons and all(Notice.of(why).code == "lacks_band" for why in reasons):
        return NoImageryError(cause, "Choose an `index` that needs only their bands, or another `catalog`.")
    return no_observation_error(cause, side, window)


def no_observation_error(cause: str, side: str, window: DateRange) -> NoImageryError:
    """Make the error for a window with no usable observation: NotYetError while it is still open."""
    if window.last >= dates.today():
        return NotYetError(cause, Notice("window_open"))
    return NoImageryError(cause, Notice("widen_window", side=side))


def hidden_error(side: str, window: DateRange | None, why: str | None = None) -> NoImageryError:
    """Make the error for scenes that exist but show nothing of the fire. Own rasters have no window."""
    if window is None:
        return NoImageryError(
            f"The {side}-fire raster has no data inside the outline: they may not overlap",
            "Check that the raster covers the fire, and the CRS of both.",
        )
    why = why or Notice("cloud_hides")
    return no_observation_error(Notice("hidden", side=side, window=window, why=why), side, window)
