"""Small fires that lie near one another, mapped together so that they share their reads."""

from collections.abc import Iterable, Iterator, Sequence
from datetime import date

from burnsev.core import geo, graphs
from burnsev.core.threads import thread_pool
from burnsev.fires.fire import Fire
from burnsev.imagery.stack.preload import preload
from burnsev.io.storage import Store
from burnsev.jobs.outcome import Outcome
from burnsev.pipeline.compute import compute
from burnsev.pipeline.inputs import OpenPlan
from burnsev.pipeline.plan import Plan
from burnsev.pipeline.publish import write_product

# A batch holds the raw pixels of all its fires. A fire that needs more than this goes block by block.
BATCH_BYTES = 288 << 20
BATCH_FIRES = 48

# Fires within one cell of this size, in one half of a year, have many scenes in common.
_CELL_DEGREES = 2
_CURVE_BITS = 8


def neighbourhood(fire: Fire) -> tuple[int, int, int]:
    longitude, latitude = geo.centre(fire.geometry)
    start = fire.start or date.min
    # Halves that begin in May and November split neither hemisphere's fire season.
    return (
        (start.year * 12 + start.month - 5) // 6,
        int(longitude // _CELL_DEGREES),
        int(latitude // _CELL_DEGREES),
    )


def in_order_of_place(fires: Sequence[Fire]) -> list[Fire]:
    """By neighbourhood, then along a Hilbert curve, on which near in order is near on the ground."""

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


def is_small(plan: Plan) -> bool:
    return plan.raw_bytes <= BATCH_BYTES


def batched(plans: Iterable[Plan], most_fires: int) -> Iterator[list[Plan]]:
    """Runs of small fires that fit in memory together. A large fire comes alone."""
    batch: list[Plan] = []
    for plan in plans:
        if not is_small(plan):
            yield [plan]
            continue
        if batch and (len(batch) >= most_fires or sum(p.raw_bytes for p in (*batch, plan)) > BATCH_BYTES):
            yield batch
            batch = []
        batch.append(plan)
    if batch:
        yield batch


def failures(plan: Plan, error: BaseException) -> list[Outcome]:
    return [Outcome.failed(plan.fire, product.series, error) for product in plan.products]


def _finish(opened: OpenPlan, root: Store, assets: Sequence[str]) -> list[Outcome]:
    outcomes = []
    for plan, result in zip(opened.plan.products, compute(opened), strict=True):
        try:
            outcomes.append(Outcome.made(plan.fire, plan.series, *write_product(result, root, assets)))
        except Exception as error:
            outcomes += failures(plan, error)
    return outcomes


def map_alone(plan: Plan, root: Store, assets: Sequence[str]) -> list[Outcome]:
    """Block by block, on Dask's default scheduler."""
    try:
        return _finish(OpenPlan(plan), root, assets)
    except Exception as error:
        return failures(plan, error)


def map_batch(plans: Sequence[Plan], root: Store, assets: Sequence[str], threads: int) -> list[Outcome]:
    outcomes, ready, wanted = [], [], []
    for plan in plans:
        try:
            opened = OpenPlan(plan)
            wanted += [(scene, opened.grid) for scene in opened.certain()]
            ready.append(opened)
        except Exception as error:
            outcomes += failures(plan, error)

    def finish(opened: OpenPlan) -> list[Outcome]:
        try:
            with graphs.in_this_thread():
                return _finish(opened, root, assets)
        except Exception as error:
            return failures(opened.plan, error)
        finally:
            opened.release()

    with thread_pool(threads) as pool:
        preload(wanted, pool)
        # The largest first, so that the threads finish together.
        done = pool.map(finish, sorted(ready, key=lambda opened: -opened.plan.raw_bytes))
        return outcomes + [outcome for several in done for outcome in several]
