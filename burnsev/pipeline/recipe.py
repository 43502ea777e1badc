"""The part of a plan that an Item's properties lack, kept in the Item so that it can be made again."""

from collections.abc import Collection
from datetime import date

from pydantic import BaseModel
from shapely.geometry.base import BaseGeometry

from burnsev.core import geo
from burnsev.core.dates import DateRange
from burnsev.errors import redact
from burnsev.imagery.ancillary.copernicus import COPERNICUS
from burnsev.imagery.ancillary.dem import Dem
from burnsev.imagery.scene import Scene
from burnsev.imagery.sensors.registry import OWN_RASTERS, sensor_named
from burnsev.imagery.stack.exclusions import Exclusion
from burnsev.imagery.stored import StoredScene, to_stored
from burnsev.io.access import Access
from burnsev.methods.registry import method_settings
from burnsev.methods.steps import windows
from burnsev.pipeline.plan import Plan
from burnsev.products.product import Product
from burnsev.products.register import fire_of


class Recipe(BaseModel):
    """The shapes, scenes and DEM of a plan, as its Item stores them.

    Shapes are as `geo.packed` gives them.
    """

    outline: str
    precision_m: float
    other_fires: list[str]
    pre: list[StoredScene]
    post: list[StoredScene]
    dem: tuple[str, ...] = ()
    found_outline: str | None = None  # By delineation. Mosaics need it even if `perimeter` was not written.
    rough: bool = False
    exclusions: tuple[tuple[str, date, date], ...] = ()
    hotspots: str | None = None
    indices: str = ""  # Their fingerprint.

    @classmethod
    def of(cls, plan: Plan, opened: Collection[str], found: BaseGeometry | None) -> "Recipe":
        """Take the recipe from a plan, with only the scenes whose ids are in `opened`.

        `found` is the outline that delineation found, if it ran.
        """
        return cls(
            outline=geo.packed(plan.fire.geometry),
            precision_m=plan.fire.precision_m,
            other_fires=[geo.packed(other) for other in plan.other_fires],
            pre=[to_stored(scene) for scene in plan.pre if scene.id in opened],
            post=[to_stored(scene) for scene in plan.post if scene.id in opened],
            dem=tuple(map(redact, plan.dem.hrefs)) if plan.dem else (),
            found_outline=found and geo.packed(found),
            rough=plan.fire.rough,
            exclusions=tuple((geo.packed(each.shape), each.first, each.last) for each in plan.exclusions),
            hotspots=geo.packed(plan.fire.hotspots)
            if plan.fire.hotspots and plan.settings.is_nearest
            else None,
            indices=plan.indices_fingerprint,
        )


def stored_plan(product: Product, requester_pays: bool) -> Plan:
    """Rebuild the plan of a stored product from its Item, with no search."""
    recipe, properties, fire = (
        Recipe.model_validate(product.member("recipe")),
        product.properties,
        fire_of(product),
    )
    (settings,) = method_settings(properties.method, properties.settings)
    is_own = properties.sensor == OWN_RASTERS.name
    spans: tuple[DateRange | None, DateRange | None] = (
        (None, None) if is_own else windows.search_windows(fire, settings)
    )
    # The imagery decided these. Before revision 4 the seasons were the hemisphere's, and stay so.
    if settings.finds_season or settings.is_nearest:
        spans = properties.pre_window, properties.post_window
    is_found = settings.is_nearest and windows.needs_end(fire, settings)
    access = Access.to(properties.catalog, requester_pays)
    return Plan(
        fire,
        properties.method,
        settings,
        properties.name,
        OWN_RASTERS if is_own else sensor_named(properties.sensor),
        access,
        tuple(Scene(**dict(scene)) for scene in recipe.pre),
        tuple(Scene(**dict(scene)) for scene in recipe.post),
        properties.catalog,
        *spans,
        other_fires=tuple(map(geo.unpacked, recipe.other_fires)),
        dem=Dem(recipe.dem, settings.terrain == COPERNICUS, access) if recipe.dem else None,
        exclusions=tuple(Exclusion(geo.unpacked(shape), *days) for shape, *days in recipe.exclusions),
        found_end=(properties.end or "burning") if is_found else None,
    )
