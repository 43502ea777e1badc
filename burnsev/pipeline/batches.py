"""Small fires that lie near one another, mapped together so that they share their reads."""

import logging
from collections.abc import Iterable, Iterator, Sequence
from contextlib import nullcontext
from dataclasses import dataclass, replace
from datetime import date
from functools import cache, partial
from itertools import chain, groupby
from typing import TYPE_CHECKING

from burnsev.core import classes, geo
from burnsev.core.threads import thread_pool
from burnsev.errors import HeldError
from burnsev.fires.fire import Fire
from burnsev.imagery.sensors.registry import product_title
from burnsev.io.storage import Store
from burnsev.jobs.job import commit
from burnsev.jobs.outcome import Listing, Outcome
from burnsev.jobs.runner import Batch
from burnsev.pipeline import maturing
from burnsev.pipeline.job import FireJob, subject_of
from burnsev.pipeline.plan import Plan
from burnsev.products.product import Product

if TYPE_CHECKING:
    import xarray as xr

    from burnsev.imagery.stack.preload import Allowance
    from burnsev.pipeline.inputs import OpenPlan

log = logging.getLogger(__name__)

# A batch holds the raw pixels of all its fires. A fire that needs more than this goes block by block.
BATCH_BYTES = 256 << 20
BATCH_FIRES = 48

# Fires within one cell of this size, in one half of a year, have many scenes in common.
_CELL_DEGREES = 2
_CURVE_BITS = 8


def neighbourhoods(fires: Sequence[Fire]) -> Iterator[list[Fire]]:
    """Group fires by their half-year and their cell, since those have many scenes in common.

    Each group runs along a Hilbert curve, on which what is near in order is near on the ground.
    """
    placed = sorted(((_position(fire), fire) for fire in fires), key=lambda pair: pair[0])
    return ([fire for _, fire in near] for _, near in groupby(placed, lambda pair: pair[0][:-1]))


def _position(fire: Fire) -> tuple[int, ...]:
    centre, start = geo.centre(fire.geometry), fire.start or date.min
    x, y = (int(degrees % _CELL_DEGREES / _CELL_DEGREES * (1 << _CURVE_BITS)) for degrees in centre)
    distance = 0
    for bit in reversed(range(_CURVE_BITS)):
        right, up = x >> bit & 1, y >> bit & 1
        distance = distance << 2 | (3 * right) ^ up
        if not up:
            x, y = (~y, ~x) if right else (y, x)
    # Halves that begin in May and November split neither hemisphere's fire season.
    half_year = (start.year * 12 + start.month - 5) // 6
    return half_year, *(int(degrees // _CELL_DEGREES) for degrees in centre), distance


def group_into_batches(
    work: Iterable[Plan | Batch | Outcome], assets: Sequence[str], most_fires: int, force: bool
) -> Iterator[Batch | Outcome]:
    """Group runs of small fires that fit in memory together, and pass all else through.

    A large fire comes alone, as every fire does if `most_fires` is 0.
    """
    batch: list[Plan] = []
    for plan in work:
        if not isinstance(plan, Plan):
            yield plan
        elif plan.raw_bytes > BATCH_BYTES or not most_fires:
            yield FireBatch([plan], assets, force, is_large=True)
        elif len(batch) >= most_fires or sum(each.raw_bytes for each in (*batch, plan)) > BATCH_BYTES:
            yield FireBatch(batch, assets, force)
            batch = [plan]
        else:
            batch.append(plan)
    if batch:
        yield FireBatch(batch, assets, force)


@dataclass(frozen=True)
class FireBatch:
    """Small fires that read each tile once between them, or one large fire, which goes block by block."""

    plans: Sequence[Plan]
    assets: Sequence[str]
    force: bool
    is_large: bool = False

    def run(self, root: Store, threads: int) -> list[Outcome]:
        """Read the small fires' pixels ahead, and then compute and commit every product."""
        for plan in self.plans:
            maturing.hold(plan, root)
        outcomes = self._run(root, threads)
        for plan in self.plans:
            maturing.settle(plan, root, [outcome for outcome in outcomes if outcome.id == plan.fire.id])
        return outcomes

    def _run(self, root: Store, threads: int) -> list[Outcome]:
        from burnsev.imagery.stack.preload import Allowance, crop_bytes, preload
        from burnsev.pipeline.inputs import OpenPlan

        outcomes, ready, wanted = [], [], []
        for plan in self.plans:
            try:
                opened = OpenPlan(plan)
                wanted += [] if self.is_large else [(scene, opened.grid) for scene in opened.scenes_to_read()]
                ready.append(opened)
            except Exception as error:
                outcomes += _failures(plan, error)
        if self.is_large:
            return outcomes or self._finish(ready[0], root)
        # A worker's batches each have one thread, and must not wait for one another.
        allowance = _allowance() if threads != 1 else Allowance(BATCH_BYTES)

        def finish(opened: OpenPlan) -> list[Outcome]:
            size = sum(crop_bytes(scene, opened.grid) for scene in opened.opened.values())
            done = self._finish(opened, root)
            allowance.give_back(id(self), size)
            return done

        try:
            with thread_pool(threads) as pool:
                with allowance.reading:
                    preload(wanted, pool, partial(allowance.take, id(self)))
                # The largest first, so that the threads finish together.
                ready.sort(key=lambda opened: -opened.plan.raw_bytes)
                return [*outcomes, *chain(*pool.map(finish, ready))]
        finally:
            allowance.give_back(id(self))

    def after_crash(self, error: BaseException) -> Sequence["FireBatch | Outcome"]:
        """Give each fire a batch of its own to try again in, or fail one that was alone already."""
        if len(self.plans) == 1:
            return _failures(self.plans[0], error)
        return [replace(self, plans=[plan]) for plan in self.plans]

    def _finish(self, opened: "OpenPlan", root: Store) -> list[Outcome]:
        from burnsev.core import graphs
        from burnsev.pipeline.compute import compute

        try:
            with nullcontext() if self.is_large else graphs.in_this_thread():
                results = zip(opened.plan.products, compute(opened), strict=True)
                return [self._commit(plan, result, root) for plan, result in results]
        except Exception as error:
            return _failures(opened.plan, error)
        finally:
            opened.release()

    def _commit(self, plan: Plan, result: "xr.Dataset", root: Store) -> Outcome:
        from burnsev.pipeline.publish import draft_of

        offered = [scene.id for scene in (*plan.pre, *plan.post)]
        draft, slot = draft_of(result, self.assets)._replace(offered=offered), FireJob(plan).slot(root)
        return Outcome.of(subject_of(plan.fire, plan.series), partial(commit, draft, slot, self.force), slot)


@dataclass(frozen=True)
class Refinish:
    """A product that is made from the stored one's layers, or failing that from the scenes."""

    job: FireJob
    stored: Product
    is_large: bool

    def run(self, root: Store, threads: int) -> Sequence[Batch | Outcome]:
        """Make and commit the product, or give the batch that reads its scenes."""
        from burnsev.core import graphs
        from burnsev.pipeline.deriving import derive

        plan, slot, settings = self.job.plan, self.job.slot(root), self.job.plan.settings
        scenes = {scene.id: scene for scene in (*plan.pre, *plan.post)}
        subject = subject_of(plan.fire, plan.series)
        try:
            changes = {
                "outputs": list(settings.outputs),
                "sensor_title": product_title(
                    plan.sensor, scenes[self.stored.properties.scenes[0].id].product
                ),
                "settings": settings.model_dump(mode="json"),
                "scheme": classes.scheme_for(settings.classes),
                "fingerprint": plan.fingerprint,
            }
            with nullcontext() if self.is_large else graphs.in_this_thread():
                product = commit(derive(self.stored, changes, self.job.assets)._replace(offered=scenes), slot)
        except HeldError as error:
            return [Outcome(*subject, "held", reason=str(error))]
        except Exception as error:  # A cause that lies elsewhere than in the stored files is met again.
            return self.after_crash(error)
        return [Outcome(*subject, "made", Listing.of(product))]

    def after_crash(self, error: BaseException) -> list[Batch]:
        """Give the batch that reads the scenes."""
        log.debug("The layers of %s cannot be used again", self.stored.id, exc_info=error)
        return [FireBatch([self.job.plan], self.job.assets, False, self.is_large)]


@cache
def _allowance() -> "Allowance":
    from burnsev.imagery.stack.preload import Allowance

    return Allowance(BATCH_BYTES)


def _failures(plan: Plan, error: BaseException) -> list[Outcome]:
    return [Outcome.failed(subject_of(plan.fire, product.series), error) for product in plan.products]
