"""The user's request, checked before any work begins."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from burnsev.errors import InputError
from burnsev.fires.own_columns import Columns
from burnsev.imagery.own_rasters import Rasters
from burnsev.imagery.sensors.registry import LANDSATS, sensor_named, spelled
from burnsev.methods.registry import method_settings
from burnsev.methods.setting_groups import OwnRasterSettings
from burnsev.methods.settings import MapSettings
from burnsev.products.assets import check_assets


@dataclass(frozen=True)
class Request:
    """The products to make of each fire, and the imagery to make them from."""

    variants: tuple[MapSettings, ...] = field(default_factory=lambda: method_settings("composite", {}))
    method: str = "composite"
    catalog: Any = None  # As `Catalogs` takes it.
    sensor: str | None = None
    pre: Rasters | None = None
    post: Rasters | None = None
    bands: str | Mapping[str, int] | None = None
    name: str | None = None
    requester_pays: bool = False
    assets: tuple[str, ...] = ()  # With none, all.
    columns: Columns = None  # Those of the fires' own that are published.
    # Those of `skip_scene`, `only_scene` and `mask` that are given. For one fire, they hold in later runs.
    decides: tuple[str, ...] = ()

    @property
    def settings(self) -> MapSettings:
        """The first product's settings, for what all the products have in common."""
        return self.variants[0]

    def _change(self, **settings: Any) -> None:
        object.__setattr__(
            self, "variants", tuple(each.model_copy(update=settings) for each in self.variants)
        )

    def __post_init__(self) -> None:
        if (satellite := spelled(self.sensor or "")) in LANDSATS:
            self._change(landsats=(satellite,))
        if self.pre and "offset" not in self.settings.model_fields_set:  # A pair keeps the usual offset.
            self._change(offset="ring")
        if self.pre and self.settings.is_nearest:  # A pair has no days to choose among.
            self._change(statistic="median")
        if name := self.sensor or ("landsat" if self.settings.landsats else self.settings.sensor):
            object.__setattr__(self, "sensor", sensor_named(name).name)
            if self.settings.is_nearest:
                self._change(both_sensors=False)
        check_assets([settings.outputs for settings in self.variants], self.assets)
        takes_own = isinstance(self.settings, OwnRasterSettings)
        if self.pre and (not takes_own or self.settings.terrain):
            what = "Terrain correction" if self.settings.terrain else f"The {self.method} method"
            raise InputError(
                f"{what} needs dated scenes, which `pre` and `post` are not",
                "Use a catalog: burnsev index makes one.",
            )
        if bool(self.pre) != bool(self.post):
            raise InputError(
                "`pre` and `post` go together", "Give both rasters, or neither to use a catalog."
            )
        if self.pre and (self.catalog or self.settings.pre_window or self.settings.post_window):
            raise InputError(
                "`pre` and `post` take the place of a catalog", "Leave out `catalog` and the windows."
            )
        if self.pre and (self.settings.skip_scene or self.settings.only_scene or self.settings.collection):
            raise InputError(
                "`collection`, `skip_scene` and `only_scene` choose among a catalog's scenes",
                "Leave them out with `pre`.",
            )
        if not self.settings.zones and (self.settings.zone_field or self.settings.slope):
            raise InputError("`zone_field` and `slope` are for the table of zones", "Add `zones`.")
        if self.bands and not self.pre:
            raise InputError("`bands` describes your own rasters", "Add `pre` and `post`, or leave it out.")
        if not self.pre and any(getattr(self.settings, key) for key in OwnRasterSettings.model_fields):
            raise InputError(
                "Settings such as `pre_bands`, `pre_date` and `allow_regrowth` describe your own rasters",
                "Add `pre` and `post`, or leave them out.",
            )
        if self.settings.reflectance_offset and not (self.pre or self.settings.reflectance_scale):
            raise InputError(
                "`reflectance_offset` is only half of a calibration", "Give `reflectance_scale` too."
            )
