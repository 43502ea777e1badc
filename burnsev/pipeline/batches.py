"""Small fires that lie near one another, mapped together so that they share their reads."""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import nullcontext
from dataclasses import dataclass, replace
from datetime import date
from functools import partial
from itertools import chain

import xarray as xr

from burnsev.core import geo, graphs
from burnsev.core.threads import thread_pool
from burnsev.fires.fire import Fire
from burnsev.imagery.stack.preload import preload
from burnsev.io.storage import Store
from burnsev.jobs.job import commit
from burnsev.jobs.outcome import Outcome
from burnsev.pipeline.compute import compute
from burnsev.pipeline.inputs import OpenPlan
from burnsev.pipeline.job import FireJob, subject_of
from burnsev.pipeline.plan import Plan
from burnsev.pipeline.publish import draft_of

# A batch holds the raw pixels of all its fires. A fire that needs more than this goes block by block.
BATCH_BYTES = 288 << 20
BATCH_FIRES = 48

# Fires within one cell of this size, in one half of a year, have many scenes in common.
_CELL_DEGREES = 2
_CURVE_BITS = 8


def neighbourhood(fire: Fire) -> tuple[int, int, int]:
    """Give the half-year and the cell of a fire. Fires with the same have many scenes in common."""
    longitude, latitude = geo.centre(fire.geometry)
    start = fire.start or date.min
    # Halves that begin in May and November split neither hemisphere's fire season.
    return (
        (start.year * 12 + start.month - 5) // 6,
        int(longitude // _CELL_DEGREES),
        int(latitude // _CELL_DEGREES),
    )


def in_order_of_place(fires: Sequence[Fire]) -> list[Fire]:
    """Sort fires by neighbourhood, and then along a Hilbert curve.

    On that curve, what is near in order is near on the ground.
    """

    def position(fire: Fire) -> tuple[int, ...]:
        x, y = (
            int(degrees % _CELL_DEGREES / _CELL_DEGREES * (1 << _CURVE_BITS))
            for degrees in geo.centre(fire.geometry)
        )
        distance = 0
        for bit in reversed(range(_CURVE_BITS)):
            right, up = x >> bit & 1, y >> bit & 1
            distance = distance << 2 | (3 * right) ^ up
            if not up:
                x, y = (~y, ~x) if right else (y, x)
        return (*neighbourhood(fire), distance)

    return sorted(fires, key=position)


def group_into_batches(
    work: Iterable[Plan | Outcome], assets: Sequence[str], most_fires: int, force: bool
) -> Iterator["FireBatch | Outcome"]:
    """Group runs of small fires that fit in memory together, and pass outcomes through.

    A large fire comes alone, as every fire does if `most_fires` is 0.
    """
    batch: list[Plan] = []
    for plan in work:
        if isinstance(plan, Outcome):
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
        with thread_pool(threads) as pool:
            preload(wanted, pool)
            # The largest first, so that the threads finish together.
            ready.sort(key=lambda opened: -opened.plan.raw_bytes)
            return [*outcomes, *chain(*pool.map(lambda opened: self._finish(opened, root), ready))]

    def after_crash(self, error: BaseException) -> Sequence["FireBatch | Outcome"]:
        """Give each fire a batch of its own to try again in, or fail one that was alone already."""
        if len(self.plans) == 1:
            return _failures(self.plans[0], error)
        return [replace(self, plans=[plan]) for plan in self.plans]

    def _finish(self, opened: OpenPlan, root: Store) -> list[Outcome]:
        try:
            with nullcontext() if self.is_large else graphs.in_this_thread():
                results = zip(opened.plan.products, compute(opened), strict=True)
                return [self._commit(plan, result, root) for plan, result in results]
        except Exception as error:
            return _failures(opened.plan, error)
        finally:
            opened.release()

    def _commit(self, plan: Plan, result: xr.Dataset, root: Store) -> Outcome:
        offered = [scene.id for scene in (*plan.pre, *plan.post)]
        draft, slot = draft_of(result, self.assets)._replace(offered=offered), FireJob(plan).slot(root)
        return Outcome.of(subject_of(plan.fire, plan.series), partial(commit, draft, slot, self.force), slot)


def _failures(plan: Plan, error: BaseException) -> list[Outcome]:
    return [Outcome.failed(subject_of(plan.fire, product.series), error) for product in plan.products]
