"""The search for the daily scenes, hotspots and land cover of a tile-month."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from datetime import date, timedelta
from functools import cache
from pathlib import Path

from burnsev.core import dates
from burnsev.core.dates import DateRange, month_of
from burnsev.errors import InputError, NoImageryError, NotYetError, UnreadableError
from burnsev.fires.hotspots import Hotspots
from burnsev.imagery.ancillary.cci_land_cover import COLLECTION, CciLandCover
from burnsev.imagery.scene import Scene
from burnsev.imagery.search import providers
from burnsev.imagery.search.catalog import Catalog
from burnsev.imagery.search.fallback import default_catalog, open_catalog
from burnsev.imagery.search.providers import NASA
from burnsev.imagery.sensors.modis import tile_area
from burnsev.io import net
from burnsev.io.access import EARTHDATA_HOSTS, Access
from burnsev.io.files import File
from burnsev.io.rasters import reader
from burnsev.io.storage import Location
from burnsev.monthly.burned_area.hotspots import TileHotspots
from burnsev.monthly.burned_area.pixels import item_name
from burnsev.monthly.burned_area.settings import BurnedAreaSettings
from burnsev.monthly.tile_months import scenes_of_tile, tile_on_globe

# NASA publishes a day within a week or so.
DUE_DAYS = 20


@dataclass(frozen=True)
class DailyPlan:
    """All that decides a tile-month's burned area."""

    tile: str
    month: date
    settings: BurnedAreaSettings
    days: dict[date, tuple[Scene, Scene]]  # MOD09GQ, and MOD09GA for its state.
    hotspots: Hotspots
    land_cover: CciLandCover | None
    catalog: str
    access: Access
    notes: tuple[str, ...] = ()

    @property
    def name(self) -> str:
        return item_name(self.tile, self.month)

    @property
    def scenes(self) -> list[Scene]:
        return [scene for pair in self.days.values() for scene in pair]


def daily_catalog(usual: str | None = None) -> str:
    """Name the catalog of daily MODIS: NASA's if the usual catalog is a provider, or else the usual one.

    No other provider has the daily products.
    """
    usual = usual or default_catalog()
    return NASA if providers.provider_for(usual) else usual


class BurnedAreaPlanner:
    """The maker of tile-months' plans, from one catalog and its sources of hotspots and land cover."""

    def __init__(
        self,
        catalog: str | None,
        hotspots: Sequence[Location],
        land_cover: str | None,
        settings: BurnedAreaSettings,
    ) -> None:
        self.settings, self._catalog = settings, open_catalog(catalog or daily_catalog())
        self._access = Access.to(self._catalog.name)
        if provider := providers.provider_for(self._catalog.name):
            if provider.name != NASA:
                raise InputError(
                    f"{provider.name} has no daily MODIS", f"Use {NASA}, or index your downloads."
                )
            self._access.check(f"https://{EARTHDATA_HOSTS[0]}/")
        self._is_cover_named = bool(land_cover)
        self._cover = self._open_cover(land_cover or (providers.DEFAULT if provider else None))
        self._hotspots = TileHotspots(hotspots, settings)
        self._cover_tiles: Callable[..., list[tuple[int, str]]] = cache(
            lambda catalog, tile: catalog.land_cover(tile_area(tile))
        )

    def _open_cover(self, source: str | None) -> Catalog | CciLandCover:
        if not source:
            return self._catalog
        path = Path(source.partition("?")[0]).expanduser()
        is_api = net.is_http(source) and path.suffix.lower() not in (".tif", ".tiff")
        if providers.provider_for(source) or is_api or path.suffix.lower() == ".json" or path.is_dir():
            return open_catalog(source)
        href = net.absolute(source)
        try:
            reader.header(File.at(href, self._access))
        except UnreadableError as error:
            raise InputError(error.cause, "Give `land_cover` a raster of ESA CCI's classes.") from error
        return CciLandCover((href,))

    def plan(self, tile: str, month: date) -> DailyPlan:
        """Gather a tile-month's inputs, and raise if it or the month before has no usable day."""
        area, window = tile_on_globe(tile), self.settings.days_needed(month)
        if month_of(month).last >= dates.today():
            raise NotYetError(f"{month:%Y-%m} has not ended", "Run this again when it has.")
        reflectance, state = (
            {
                scene.time.date(): scene.using(bands)
                for scene in sorted(
                    scenes_of_tile(self._catalog, tile, area, window, code), key=lambda scene: scene.processed
                )
                if scene.platform == self.settings.satellite and not scene.lacking(bands)
            }
            for code, bands in (("09GQ", ("nir", "red")), ("09GA", ("qa",)))
        )
        days = {day: (reflectance[day], state[day]) for day in sorted(reflectance.keys() & state.keys())}
        for span, role in (
            (month_of(month), ""),
            (month_of(window.first), ", the month before, to compare with"),
        ):
            if not any(day in span for day in days):
                raise self._lack(tile, span, role, any(day in span for day in reflectance))
        hotspots, notes = self._hotspots.of(tile, month)
        return DailyPlan(
            tile,
            month,
            self.settings,
            days,
            hotspots,
            self._land_cover(tile, month),
            self._catalog.name,
            self._access,
            tuple(notes),
        )

    def _lack(self, tile: str, span: DateRange, role: str, has_reflectance: bool) -> NoImageryError:
        prefix = "MOD" if self.settings.satellite == "terra" else "MYD"
        what = f"{prefix}09GA, whose state flags the clouds," if has_reflectance else f"{prefix}09GQ"
        cause = f"{self._catalog.name} has no {what} of {tile} for {span.first:%Y-%m}{role}"
        if span.last + timedelta(DUE_DAYS) > dates.today():
            return NotYetError(cause, "Run this again in some days.")
        return NoImageryError(cause, "Add those days, or try another `catalog`.")

    def _land_cover(self, tile: str, month: date) -> CciLandCover | None:
        if isinstance(self._cover, CciLandCover):
            return self._cover
        found = CciLandCover.before(month.year, self._cover_tiles(self._cover, tile), self._cover.name)
        if not found and self._is_cover_named:
            raise InputError(
                f"{self._cover.name} has no {COLLECTION} at {tile}", "Give another `land_cover`."
            )
        return found
