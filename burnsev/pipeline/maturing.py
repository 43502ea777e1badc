"""The keeping of a provisional fire's remote scenes, so that its next run fetches only the new ones."""

from collections.abc import Iterable, Sequence

from burnsev.core import dates
from burnsev.errors import UnreadableError
from burnsev.imagery.scene import FLAG_BANDS, Scene
from burnsev.io import kept, net
from burnsev.io.storage import Store
from burnsev.jobs.outcome import Outcome
from burnsev.pipeline.plan import Plan
from burnsev.products.register import public_root


def hold(plan: Plan, root: Store) -> None:
    """Begin to keep what is read of a plan's scenes, if more may come."""
    if _is_open(plan):
        kept.hold(_files((*plan.pre, *plan.post)), _holder(plan, root))


def settle(plan: Plan, root: Store, outcomes: Sequence[Outcome]) -> None:
    """Let go of the scenes of a fire that is final, and forget any that were damaged."""
    scenes, products = (*plan.pre, *plan.post), [each.product.properties for each in outcomes if each.product]
    has_failed = any(isinstance(outcome.error, UnreadableError) for outcome in outcomes)
    damaged = {name for product in products for name in product.unreadable}
    # A product that was kept does not say which scenes let the new one down.
    is_unknown = has_failed or any(outcome.state == "kept" for outcome in outcomes)
    kept.forget(_files(scene for scene in scenes if is_unknown or scene.id in damaged))
    if not _is_open(plan) or (products and all(product.status == "final" for product in products)):
        kept.release(_files(scenes), _holder(plan, root))


def _is_open(plan: Plan) -> bool:
    return plan.post_window is not None and plan.post_window.last >= dates.today()


def _files(scenes: Iterable[Scene]) -> set[str]:
    read = (scene.bands.get(name) for scene in scenes for name in (*scene.used, *FLAG_BANDS))
    return {band.href for band in read if band and net.is_remote(band.href)}


def _holder(plan: Plan, root: Store) -> str:
    return f"{public_root(root).url()} {plan.collection} {plan.fire.id} {plan.series}"
