"""The search for a MOSEV scene's burn dates and composites, in a second catalog where the first ends."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date, timedelta
from functools import cached_property

from shapely.geometry.base import BaseGeometry

from burnsev.core import dates
from burnsev.core.dates import DateRange
from burnsev.errors import BurnsevError, CredentialError, InputError, NoImageryError, NotYetError
from burnsev.imagery.ancillary.burn_rasters import scene_of_item
from burnsev.imagery.scene import NBR_BANDS, Scene
from burnsev.imagery.search import providers
from burnsev.imagery.search.catalog import Catalog
from burnsev.imagery.search.fallback import open_catalog
from burnsev.imagery.search.providers import NASA
from burnsev.imagery.sensors.modis import is_viirs
from burnsev.io.access import EARTHDATA_HOSTS, Access
from burnsev.io.storage import Store
from burnsev.monthly.burned_area import pixels
from burnsev.monthly.mosev.method import BURN_DATES, FIRST_MONTH, REFLECTANCE, MosevSettings
from burnsev.monthly.tile_months import scenes_of_tile, tile_on_globe
from burnsev.products.slot import Slot

# MCD64A1 appears two or three months late, and a composite within weeks.
_BURN_DATES_DUE_DAYS, _COMPOSITE_DUE = 120, timedelta(30)
_AFTER_DAYS = 24  # By then, a burn of the month's last day has had two composites.


@dataclass(frozen=True)
class MosevPlan:
    """All that decides a MOSEV scene."""

    tile: str
    month: date
    settings: MosevSettings
    burn_dates: Scene
    composites: tuple[Scene, ...]  # In order of day, and Terra's first.
    catalog: str
    access: Access
    shortfall: str = ""  # Why the fallback gave no later composites.

    @property
    def sensor(self) -> str:
        return self.composites[0].sensor if self.composites else self.settings.sensor or "modis"

    @property
    def name(self) -> str:
        return scene_name(self.tile, self.month)


def scene_name(tile: str, month: date) -> str:
    """Give the id of a scene's Item, such as MOSEV.A2017152.h17v04."""
    return f"MOSEV.A{month:%Y%j}.{tile}"


class MosevPlanner:
    """The maker of MOSEV scenes' plans, from a catalog and its fallback.

    Planetary Computer's MODIS may end in July 2025, so NASA's is its fallback unless another is named.
    """

    def __init__(
        self,
        catalog: str | None,
        fallback: str | None,
        settings: MosevSettings,
        burn_dates: str | None = None,
    ) -> None:
        """Open the catalog. `burn_dates` names one of products whose burned area replaces MCD64A1."""
        self._own_dates = Store.open(burn_dates) if burn_dates else None
        self.settings, self._catalog = settings, open_catalog(catalog)
        self._access = Access.to(self._catalog.name)
        self._fallback_name = fallback or (NASA if self._catalog.name == providers.DEFAULT else None)

    @cached_property
    def _fallback(self) -> Catalog | None:
        if not self._fallback_name or self._fallback_name.lower() == "none":
            return None
        if (provider := providers.provider_for(self._fallback_name)) and provider.name == NASA:
            self._access.check(f"https://{EARTHDATA_HOSTS[0]}/")
        return open_catalog(self._fallback_name)

    def plan(self, tile: str, month: date) -> MosevPlan:
        """Find a tile-month's burn dates, and the newest version of each composite within its reach."""
        if month < FIRST_MONTH:
            raise InputError(
                f"MCD64A1 begins in {FIRST_MONTH:%B %Y}, after {month:%Y-%m}", "Choose a later month."
            )
        area = tile_on_globe(tile)
        # Whole years are asked for, so that a year's months share their searches.
        year = DateRange(date(month.year, 1, 1), date(month.year, 12, 31))
        years = DateRange(
            self.settings.reach(year.first).first, self.settings.reach(year.last.replace(day=1)).last
        )
        burn_dates = self._burn_dates(tile, area, month, year)
        reach, sensor = self.settings.reach(month), self.settings.sensor
        composites, shortfall = self._composites(sensor or "modis", tile, area, years, reach)
        # The two are never mixed, since their bands differ.
        needed = min(BURN_DATES.last_day(month) + timedelta(_AFTER_DAYS), dates.today() - _COMPOSITE_DUE)
        if not sensor and (last := _last_day(composites)) < needed:
            later, lack = self._composites("viirs", tile, area, years, reach)
            if _last_day(later) > max(last, month) and min(scene.time.date() for scene in later) < month:
                composites, shortfall = later, lack
        newest: dict[tuple[date, str], Scene] = {}
        for scene in sorted(composites, key=lambda scene: scene.processed):
            if scene.time.date() in reach and not scene.lacking(NBR_BANDS):
                newest[scene.time.date(), scene.platform] = scene.using(NBR_BANDS)
        ordered = sorted(
            newest.values(), key=lambda scene: (-scene.time.toordinal(), scene.processed), reverse=True
        )
        return MosevPlan(
            tile,
            month,
            self.settings,
            burn_dates,
            tuple(ordered),
            self._catalog.name,
            self._access,
            shortfall,
        )

    def _composites(
        self, sensor: str, tile: str, area: BaseGeometry, years: DateRange, reach: DateRange
    ) -> tuple[list[Scene], str]:
        """Find a sensor's composites, and say why the fallback gave no later ones, if it failed."""
        found = scenes_of_tile(self._catalog, tile, area, years, REFLECTANCE.code, sensor)
        last = _last_day(found)
        try:
            if (
                last < min(reach.last - timedelta(REFLECTANCE.days), dates.today() - _COMPOSITE_DUE)
                and self._fallback
            ):
                later = scenes_of_tile(self._fallback, tile, area, years, REFLECTANCE.code, sensor)
                found += [scene for scene in later if scene.time.date() > last]
        except BurnsevError as error:
            return found, str(error)
        return found, ""

    def _burn_dates(self, tile: str, area: BaseGeometry, month: date, year: DateRange) -> Scene:
        if self._own_dates:
            return _own_burn_dates(self._own_dates, tile, month)

        def found(catalog: Catalog | None) -> Scene | None:
            scenes = scenes_of_tile(catalog, tile, area, year, BURN_DATES.code) if catalog else []
            usable = (scene for scene in scenes if scene.time.date() == month and "burn_date" in scene.bands)
            # MODIS's own comes before VIIRS's.
            return max(
                usable,
                key=lambda scene: (not is_viirs(scene.platform), bool(scene.tile), scene.processed),
                default=None,
            )

        is_due = BURN_DATES.last_day(month) + timedelta(_BURN_DATES_DUE_DAYS) < dates.today()
        cause = f"{self._catalog.name} has no MCD64A1 of {tile} for {month:%Y-%m}"
        try:
            if scene := found(self._catalog) or found(self._fallback):
                return scene
        except CredentialError as error:
            if is_due:
                raise CredentialError(f"{cause}, and NASA's needs a login", error.remedy) from None
        if is_due:
            raise NoImageryError(
                f"{cause}, which does not mean that nothing burned",
                "Check the tile, or try another `catalog`.",
            )
        raise NotYetError(cause, "It appears two or three months late: run this again then.")


def _last_day(composites: Sequence[Scene]) -> date:
    return max((scene.time.date() for scene in composites), default=date.min)


def _own_burn_dates(root: Store, tile: str, month: date) -> Scene:
    slot = Slot(root, pixels.COLLECTION, pixels.item_name(tile, month))
    if not (item := slot.read()):
        raise NoImageryError(
            f"{root.url()} has no burned area of {tile} for {month:%Y-%m}", "Run burnsev burned-area first."
        )
    return scene_of_item(item, slot.url)
