"""The runner of every kind of job. One bad job never costs the others."""

from collections import defaultdict
from collections.abc import Callable, Generator, Iterable, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, wait
from contextlib import suppress
from dataclasses import dataclass
from time import monotonic, thread_time
from typing import Protocol, TypeVar

from burnsev.errors import StorageError
from burnsev.io.storage import Store
from burnsev.jobs import stopping
from burnsev.jobs.cluster import Engine
from burnsev.jobs.job import Job, commit, up_to_date
from burnsev.jobs.outcome import Listing, Outcome, Subject
from burnsev.products.catalog import check_destination, repair_index, update_index

J = TypeVar("J", bound=Job)

# Rewriting the index after every job would make a long run quadratic. A large one waits longer, so that it
# takes at most this share of the time.
_INDEX_EVERY_S, _INDEX_SHARE = 60, 0.01


class Batch(Protocol):
    """Jobs that go to one worker together."""

    @property
    def runs_locally(self) -> bool:
        """Whether it stays in this process, from where a large fire's graph spreads over the workers."""

    def run(self, root: Store, threads: int) -> Sequence["Batch | Outcome"]:
        """Make and commit the batch's products. A job that fails gives an outcome, and does not raise.

        Args:
            root: The catalog to write into.
            threads: How many threads the batch may use.

        Returns:
            An outcome for each product, or a batch for those that a worker leaves to the run's own process.
        """

    def after_crash(self, error: BaseException) -> Sequence["Batch | Outcome"]:
        """Say what to do after the batch's worker has failed as a whole.

        Args:
            error: What the executor raised.

        Returns:
            Smaller batches to try, or the failures if there are none.
        """


@dataclass(frozen=True)
class _OneJob:
    subject: Subject
    job: Job
    force: bool
    runs_locally: bool = False

    def run(self, root: Store, threads: int) -> list[Outcome]:
        slot = self.job.slot(root)
        return [Outcome.of(self.subject, lambda: commit(self.job.draft(), slot, self.force), slot)]

    def after_crash(self, error: BaseException) -> list[Outcome]:
        return [Outcome.failed(self.subject, error)]


def plan_if_due(subject: Subject, plan: Callable[[], J], root: Store, force: bool) -> J | Outcome:
    """Plan a job. Give its outcome instead if that fails, or if its product is up to date."""
    try:
        job = plan()
        stored = None if force else up_to_date(job, root)
        return Outcome(*subject, "up to date", Listing.of(stored)) if stored else job
    except Exception as error:
        return Outcome.failed(subject, error)


def run_jobs(
    plans: Iterable[tuple[Subject, Callable[[], Job]]], root: Store, force: bool, engine: Engine | None = None
) -> Iterator[Outcome]:
    """Plan and run jobs that share no reads. Without an engine, they run here, in the order given."""
    due = ((subject, plan_if_due(subject, plan, root, force)) for subject, plan in plans)
    return run_batches(
        (job if isinstance(job, Outcome) else _OneJob(subject, job, force) for subject, job in due),
        root,
        engine,
    )


def run_batches(
    work: Iterable[Batch | Outcome],
    root: Store,
    engine: Engine | None,
    after_indexing: Callable[[list[Outcome]], None] = lambda _: None,
) -> Generator[Outcome, None, None]:
    """Run batches, yield each outcome as it comes, and keep the catalog's index in step.

    `work` is taken only as fast as it can be done, so that neither memory nor a scheduler fills up.
    """
    check_destination(root)
    stopping.catalogs[root.url()] = root
    fresh: list[Outcome] = []
    indexed: set[str] = set()

    def index() -> None:
        entries = defaultdict(list)
        for product in (outcome.product for outcome in fresh if outcome.product):
            entries[product.collection].append(product.entry)
        for collection, written in entries.items():
            update_index(root, collection, written)
        indexed.clear()
        indexed.update(entries)
        after_indexing(fresh)

    due = monotonic() + _INDEX_EVERY_S
    try:
        for outcome in _outcomes(work, root, engine):
            fresh.append(outcome)
            if monotonic() > due:
                began = thread_time()
                index()
                fresh, due = [], monotonic() + max(_INDEX_EVERY_S, (thread_time() - began) / _INDEX_SHARE)
            yield outcome
    finally:
        index()
        # A run that was cut off, or a person, may have changed the other Collections.
        with suppress(StorageError):
            repair_index(root, indexed)


def _outcomes(work: Iterable[Batch | Outcome], root: Store, engine: Engine | None) -> Iterator[Outcome]:
    running: dict[Future[Sequence[Batch | Outcome]], Batch] = {}

    def start(batch: Batch | Outcome) -> Iterator[Outcome]:
        if isinstance(batch, Outcome):
            yield batch
        elif engine and not batch.runs_locally:
            yield from wait_until(engine.slots() - 1)
            running[engine.executor.submit(batch.run, root, engine.threads)] = batch
        else:
            if not (engine and engine.is_distributed):  # It needs this machine's memory and cores to itself.
                yield from wait_until(0)
            for each in batch.run(root, 1):
                yield from start(each)

    def wait_until(still_running: int) -> Iterator[Outcome]:
        while len(running) > still_running:
            done = next(iter(wait(running, return_when=FIRST_COMPLETED).done))
            batch, error = running.pop(done), done.exception()
            for each in batch.after_crash(error) if error else done.result():
                yield from start(each)

    for batch in work:
        yield from start(batch)
    yield from wait_until(0)
