"""The table of methods, and their settings as users give them. A new method is a new row."""

from collections.abc import Callable, Mapping
from itertools import product
from pkgutil import resolve_name
from typing import TYPE_CHECKING, Any, NamedTuple

from burnsev import plugins
from burnsev.core.indices import check_names
from burnsev.core.registry import Registry
from burnsev.core.validating import plain_keys, validated
from burnsev.errors import InputError
from burnsev.io.config_file import read_calibration
from burnsev.methods.atlas.settings import AtlasSettings
from burnsev.methods.composite.settings import CompositeSettings
from burnsev.methods.outside.settings import OutsideSettings
from burnsev.methods.recovery.settings import RecoverySettings
from burnsev.methods.series.settings import MultitemporalSettings, TrajectorySettings
from burnsev.methods.setting_groups import OptionalGroups
from burnsev.methods.settings import MapSettings

if TYPE_CHECKING:
    from burnsev.methods.base import Run


class Method(NamedTuple):
    """A row of the table of methods: the class of its settings, and where in `methods` its `Run` is."""

    settings: type[MapSettings]
    run_class: str

    def run(self, settings: MapSettings) -> "Callable[..., Run]":
        """Give what starts the method's `Run`. It is imported now, since planning needs no array library."""
        name = "composite.nearest.run:NearestRun" if settings.is_nearest else self.run_class
        return resolve_name(f"burnsev.methods.{name}")


_METHODS = {
    "composite": Method(CompositeSettings, "composite.run:CompositeRun"),
    "atlas": Method(AtlasSettings, "atlas.run:AtlasRun"),
    "multitemporal": Method(MultitemporalSettings, "series.multitemporal:MultitemporalRun"),
    "trajectory": Method(TrajectorySettings, "series.trajectory:TrajectoryRun"),
    "recovery": Method(RecoverySettings, "recovery.run:RecoveryRun"),
}
METHODS = Registry(
    _METHODS,
    "burnsev.methods",
    plugins.Method,
    lambda *given: Method(OutsideSettings.of(*given), "outside.run:OutsideRun"),
)

# Earlier releases' Items hold these settings whatever their method, and others that it never used.
_IN_EARLIER_ITEMS = {"max_fire_days", "offset", "min_patch_ha", "classes", "terrain_margin_m"}


def method_settings(method: str, values: Mapping[str, Any]) -> tuple[MapSettings, ...]:
    """Check a user's settings for a method, and give the settings of each product.

    There may be several products, since a setting such as `index` may hold a list.
    """
    if method not in METHODS:
        raise InputError(f"Unknown method {method!r}", f"Choose from {', '.join(METHODS)}.")
    model, plain = METHODS[method].settings, plain_keys(values)
    is_earlier_item = plain.keys() >= _IN_EARLIER_ITEMS
    for key in OptionalGroups.model_fields:
        if key not in model.model_fields and plain.pop(key, None) is not None and not is_earlier_item:
            raise InputError(f"The {method} method takes no {key}", "Leave it out.")
    if plain.get("calibration") is not None:
        plain["calibration"] = read_calibration(plain["calibration"])
    lists = {}
    for key, every in model.several.items():
        if (given := plain.get(key)) is not None:
            parts = given if isinstance(given, list | tuple) else str(given).split(",")
            lists[key] = (
                every if str(given).lower() == "all" else [str(part).strip() for part in parts] or [""]
            )
    chosen = [
        validated(model, plain | dict(zip(lists, row, strict=True))) for row in product(*lists.values())
    ]
    check_names(str(getattr(settings, "index", "")) for settings in chosen if "index" in lists)
    return tuple(dict.fromkeys(chosen))
