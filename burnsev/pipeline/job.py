"""The job that makes a fire's product, and the batch in which neighbours share their reads."""

import logging
from collections.abc import Iterable, Iterator, Sequence
from contextlib import nullcontext, suppress
from dataclasses import dataclass, replace
from functools import cache, partial
from itertools import chain
from typing import TYPE_CHECKING

from burnsev.core import classes, dates, stages
from burnsev.core.extension import own_key
from burnsev.core.threads import thread_pool
from burnsev.errors import UnreadableError
from burnsev.fires.fire import Fire
from burnsev.imagery.scene import FLAG_BANDS, Scene
from burnsev.imagery.sensors.registry import product_title
from burnsev.io import kept, net
from burnsev.io.storage import Store
from burnsev.jobs.job import Draft, Job, commit
from burnsev.jobs.outcome import Outcome, Subject
from burnsev.pipeline.plan import Plan
from burnsev.pipeline.recipe import stored_plan
from burnsev.products.assets import assets_to_write
from burnsev.products.product import Product
from burnsev.products.register import public_root
from burnsev.products.slot import Slot

if TYPE_CHECKING:
    import xarray as xr

    from burnsev.core.grid import Grid
    from burnsev.imagery.stack.preflight import OpenScene
    from burnsev.imagery.stack.preload import Allowance

log = logging.getLogger(__name__)

# A batch holds the raw pixels of all its fires. A fire that needs more than this goes block by block.
BATCH_BYTES = 256 << 20


def subject_of(fire: Fire, series: str) -> Subject:
    """Name one of a fire's products for its outcome."""
    return Subject(fire.id, fire.label, series)


class OpenFire:
    """A fire's open scenes, on which the method runs once for all the products of a merged plan."""

    def __init__(self, plan: Plan) -> None:
        from burnsev.pipeline.inputs import OpenPlan

        stages.begin("stage_open")
        self.scenes = OpenPlan(plan)
        if plan.settings.is_nearest:
            from burnsev.methods.composite.nearest import rehearsal

            rehearsal.start()
        self.offered = [scene.id for scene in (*self.scenes.plan.pre, *self.scenes.plan.post)]
        self._series = [product.series for product in plan.parts]
        self._results: list[xr.Dataset] = []

    def spare(self) -> None:
        """Find the scenes that need not be read, before a batch reads ahead."""
        from burnsev.core import graphs
        from burnsev.pipeline.sparing import spare_scenes

        with suppress(Exception), graphs.in_this_thread():  # The fire's own run meets it again, and says so.
            spare_scenes(self.scenes, ("pre", "post"))

    def to_read(self) -> "list[tuple[OpenScene, Grid]]":
        """List the scenes that will be read, each with the fire's grid."""
        return [(scene, self.scenes.grid) for scene in self.scenes.scenes_to_read()]

    def result(self, series: str) -> "xr.Dataset":
        """Give the lazy layers of one of the products."""
        from burnsev.pipeline.compute import compute

        stages.begin("stage_measure")
        self._results = self._results or compute(self.scenes)
        return self._results[self._series.index(series)]

    def release(self) -> None:
        """Let go of the results, and of any pixels that were read ahead."""
        self._results = []
        self.scenes.release()


@dataclass(frozen=True)
class FireJob(Job):
    """A fire's plan, with the assets that are wanted of it. With none named, all are."""

    plan: Plan
    assets: Sequence[str] = ()
    source: Product | None = None  # A stored product whose layers it is made from, and not from the scenes.

    @classmethod
    def restored(cls, stored: Product, requester_pays: bool) -> "FireJob":
        """Rebuild the job that made a stored product, from the recipe in its Item."""
        plan = stored_plan(stored, requester_pays)
        # The report only draws the rest, so it is made only if there is nothing else.
        return cls(plan, [key for key in stored.item["assets"] if key != "report"] or ["report"])

    @property
    def subject(self) -> Subject:
        return subject_of(self.plan.fire, self.plan.series)

    @property
    def parts(self) -> list["FireJob"]:
        """The job of each product, of which a merged plan has several."""
        return [replace(self, plan=plan) for plan in self.plan.parts]

    def slot(self, root: Store) -> Slot:
        """Give the product's place in the catalog at `root`."""
        return Slot.of_fire(root, self.plan.collection, self.plan.fire.id, self.plan.series)

    @property
    def fingerprint(self) -> str:
        return self.plan.fingerprint

    def draft(self, opened: OpenFire | None = None) -> Draft:
        """Draft the product from its `source`, or else from the scenes, which may be `opened` already."""
        from burnsev.pipeline.publish import draft_of

        if self.source:
            return self._derived(self.source)
        opened = opened or OpenFire(self.plan)
        return draft_of(opened.result(self.plan.series), self.assets)._replace(offered=opened.offered)

    def _derived(self, source: Product) -> Draft:
        from burnsev.pipeline.deriving import derive

        plan, settings = self.plan, self.plan.settings
        scenes = {scene.id: scene for scene in (*plan.pre, *plan.post)}
        changes = {
            "outputs": list(settings.outputs),
            "sensor_title": product_title(plan.sensor, scenes[source.properties.scenes[0].id].product),
            "settings": settings.model_dump(mode="json"),
            "scheme": classes.scheme_for(settings.classes),
            "fingerprint": plan.fingerprint,
        }
        return derive(source, changes, self.assets)._replace(offered=scenes)

    def is_met_by(self, stored: Product) -> bool:
        """Say whether a stored product has the same inputs and all the wanted assets.

        A provisional one whose window has since closed does not count.
        """
        wanted = set(assets_to_write(self.plan.settings.outputs, self.assets))
        is_same = stored.properties.fingerprint == self.in_windows_of(stored).fingerprint
        return is_same and wanted <= stored.item["assets"].keys() and not _has_closed(stored)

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
        if not {"mask", "zarr"} & stored.item["assets"].keys():  # Nothing can be counted again without it.
            return False
        if not own.classes or own.layer != "dnbr" or own.unreadable or _has_closed(stored):
            return False
        return made_from == self.in_windows_of(stored).plan.indices_fingerprint


def _has_closed(stored: Product) -> bool:
    window = stored.properties.post_window
    return bool(stored.properties.status == "provisional" and window and window.last < dates.today())


def in_batches(
    work: Iterable[FireJob | Outcome], most_fires: int, force: bool
) -> Iterator["FireBatch | Outcome"]:
    """Group runs of small fires that fit in memory together, and pass outcomes through.

    A large fire comes alone, as every fire does if `most_fires` is 0.
    """
    batch: list[FireJob] = []
    for job in work:
        if isinstance(job, Outcome):
            yield job
        elif job.plan.raw_bytes > BATCH_BYTES or not most_fires:
            yield FireBatch([job], force, runs_locally=True)
        elif len(batch) >= most_fires or sum(each.plan.raw_bytes for each in (*batch, job)) > BATCH_BYTES:
            yield FireBatch(batch, force)
            batch = [job]
        else:
            batch.append(job)
    if batch:
        yield FireBatch(batch, force)


@dataclass(frozen=True)
class FireBatch:
    """Small fires that read each tile once between them, or one that runs locally, block by block."""

    jobs: Sequence[FireJob]
    force: bool
    runs_locally: bool = False

    def run(self, root: Store, threads: int) -> list[Outcome]:
        """Draft and commit every product: from stored layers where those serve, and else from the scenes."""
        outcomes, to_read = [], [job for job in self.jobs if not job.source]
        derived = [job for job in self.jobs if job.source]
        with thread_pool(threads) as pool:
            # A local job stays in this thread, where Ctrl-C can stop it.
            tried = (map if self.runs_locally else pool.map)(partial(self._commit, root=root), derived)
            for job, (outcome,) in zip(derived, tried, strict=True):
                if outcome.state in ("made", "held"):
                    outcomes.append(outcome)
                else:  # A cause that lies elsewhere than in the stored files is met again.
                    log.debug("The layers of %s cannot be used again", outcome.label)
                    to_read.append(replace(job, source=None))
        for job in to_read:
            _keep_scenes(job.plan, root)
        read = self._from_scenes(to_read, root, threads) if to_read else []
        for job in to_read:
            _release_scenes(job.plan, root, [outcome for outcome in read if outcome.id == job.plan.fire.id])
        return outcomes + read

    def _from_scenes(self, jobs: Sequence[FireJob], root: Store, threads: int) -> list[Outcome]:
        """Read the small fires' pixels ahead, and then map those fires side by side."""
        from burnsev.imagery.stack.preload import Allowance, crop_bytes, preload

        if self.runs_locally:
            return self._commit(jobs[0], root)
        failed, ready = list[Outcome](), list[tuple[FireJob, OpenFire]]()
        for job in jobs:
            try:
                (opened := OpenFire(job.plan)).scenes.scenes_to_read()
                ready.append((job, opened))
            except Exception as error:
                failed += _failures(job, error)
        # A worker's batches each have one thread, and must not wait for one another.
        allowance = _allowance() if threads != 1 else Allowance(BATCH_BYTES)

        def finish(job: FireJob, opened: OpenFire) -> list[Outcome]:
            size = sum(crop_bytes(*each) for each in opened.to_read())
            done = self._commit(job, root, opened)
            opened.release()
            allowance.give_back(id(self), size)
            return done

        try:
            with thread_pool(threads) as pool:
                with allowance.reading:
                    sparing = [opened for job, opened in ready if getattr(job.plan.settings, "looks", None)]
                    preload([each for opened in sparing for each in opened.to_read()], pool, only_qa=True)
                    list(pool.map(OpenFire.spare, sparing))
                    wanted = [each for _, opened in ready for each in opened.to_read()]
                    preload(wanted, pool, partial(allowance.take, id(self)))
                # The largest first, so that the threads finish together.
                ready.sort(key=lambda pair: -pair[1].scenes.plan.raw_bytes)
                return [*failed, *chain(*pool.map(lambda pair: finish(*pair), ready))]
        finally:
            allowance.give_back(id(self))

    def _commit(self, job: FireJob, root: Store, opened: OpenFire | None = None) -> list[Outcome]:
        """Draft and commit each of a job's products."""
        from burnsev.core import graphs

        try:
            with nullcontext() if self.runs_locally else graphs.in_this_thread():
                opened = opened or (None if job.source else OpenFire(job.plan))
                drafts = [(part.subject, part.draft(opened), part.slot(root)) for part in job.parts]
                return [
                    Outcome.of(subject, partial(commit, draft, slot, self.force), slot)
                    for subject, draft, slot in drafts
                ]
        except Exception as error:
            return _failures(job, error)

    def after_crash(self, error: BaseException) -> Sequence["FireBatch | Outcome"]:
        """Try each fire again alone, and then from its scenes, before it counts as failed."""
        job, *others = self.jobs
        if others:
            return [replace(self, jobs=[each]) for each in self.jobs]
        return [replace(self, jobs=[replace(job, source=None)])] if job.source else _failures(job, error)


@cache
def _allowance() -> "Allowance":
    from burnsev.imagery.stack.preload import Allowance

    return Allowance(BATCH_BYTES)


def _failures(job: FireJob, error: BaseException) -> list[Outcome]:
    return [Outcome.failed(part.subject, error) for part in job.parts]


def _keep_scenes(plan: Plan, root: Store) -> None:
    """Keep what is read of a provisional fire's remote scenes, so that its next run fetches only new ones."""
    if _is_open(plan):
        kept.hold(_files((*plan.pre, *plan.post)), _holder(plan, root))


def _release_scenes(plan: Plan, root: Store, outcomes: Sequence[Outcome]) -> None:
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
