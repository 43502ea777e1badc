"""The job that makes one product of one fire."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

from burnsev.core import dates
from burnsev.core.extension import own_key
from burnsev.fires.fire import Fire
from burnsev.io.storage import Store
from burnsev.jobs.job import Draft, Job
from burnsev.jobs.outcome import Subject
from burnsev.pipeline.plan import Plan
from burnsev.pipeline.recipe import Recipe
from burnsev.products.assets import IMAGES, assets_to_write
from burnsev.products.product import Product
from burnsev.products.slot import Slot


def subject_of(fire: Fire, series: str) -> Subject:
    """Name one of a fire's products for its outcome."""
    return Subject(fire.id, fire.label, series)


@dataclass(frozen=True)
class FireJob(Job):
    """A fire's plan, with the assets that are wanted of it. With none named, all are."""

    plan: Plan
    assets: Sequence[str] = ()

    @classmethod
    def restored(cls, stored: Product, requester_pays: bool) -> "FireJob":
        """Rebuild the job that made a stored product, from the recipe in its Item."""
        plan = Recipe.model_validate(stored.member("recipe")).plan(stored.properties, requester_pays)
        # The report only draws the rest, so it is made only if there is nothing else.
        return cls(plan, [key for key in stored.item["assets"] if key != "report"] or ["report"])

    def slot(self, root: Store) -> Slot:
        """Give the product's place in the catalog at `root`."""
        return Slot.of_fire(root, self.plan.collection, self.plan.fire.id, self.plan.series)

    @property
    def fingerprint(self) -> str:
        return self.plan.fingerprint

    def draft(self) -> Draft:
        """Open the scenes and draft their lazy result."""
        from burnsev.pipeline.compute import compute
        from burnsev.pipeline.inputs import OpenPlan
        from burnsev.pipeline.publish import draft_of

        return draft_of(compute(OpenPlan(self.plan))[0], self.assets)

    def is_met_by(self, stored: Product) -> bool:
        """Say whether a stored product has the same inputs and all the wanted assets.

        A provisional one whose window has since closed does not count.
        """
        wanted = set(assets_to_write(self.plan.settings.outputs, self.assets))
        # A product from before there were images is not made again for them, unless they are asked for.
        has_assets = wanted - (IMAGES.keys() - set(self.assets)) <= stored.item["assets"].keys()
        is_same = stored.properties.fingerprint == self.in_windows_of(stored).fingerprint
        return is_same and has_assets and not _has_closed(stored)

    def in_windows_of(self, stored: Product) -> "FireJob":
        """Give the job the windows that the imagery decided for a stored product, so that no pixel is read.

        Its fingerprint is then the product's only if all that decided them is the same.
        """
        plan, pre, post = self.plan, stored.properties.pre_window, stored.properties.post_window
        if plan.neighbours is None or not (pre and post):
            return self
        return replace(self, plan=plan.in_seasons(pre, post) if plan.needs_seasons else plan.until(post.last))

    def shares_indices_with(self, stored: Product) -> bool:
        """Say whether a stored product has the indices that this job would make from the scenes."""
        own, made_from = stored.properties, stored.item.get(own_key("recipe"), {}).get("indices")
        if not own.classes or own.layer != "dnbr" or own.unreadable or _has_closed(stored):
            return False
        return made_from == self.in_windows_of(stored).plan.indices_fingerprint


def _has_closed(stored: Product) -> bool:
    window = stored.properties.post_window
    return bool(stored.properties.status == "provisional" and window and window.last < dates.today())
