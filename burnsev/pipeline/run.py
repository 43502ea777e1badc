"""Mapping many fires into one catalog. One bad fire never costs the others."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from contextlib import closing, suppress
from dataclasses import replace

from burnsev.errors import StorageError
from burnsev.fires.fire import Fire
from burnsev.io.storage import Store
from burnsev.jobs.cluster import Engine
from burnsev.jobs.outcome import Outcome
from burnsev.jobs.runner import run_batches
from burnsev.pipeline import batches
from burnsev.pipeline.deciding import in_catalog, note_left_out, update_columns, with_adjusted
from burnsev.pipeline.planner import Planner
from burnsev.pipeline.request import Request
from burnsev.pipeline.triage import Triage
from burnsev.products.catalog import check_destination
from burnsev.products.privacy import StoredMaps
from burnsev.products.register import REVIEW, CatalogRegister
from burnsev.products.unmapped import Notes


def map_fires(
    fires: Sequence[Fire],
    planner: Planner,
    root: Store,
    engine: Engine,
    force: bool = False,
    review: bool = False,
) -> Iterator[Outcome]:
    """Map fires into a catalog, and yield an outcome for each of their products as it is finished.

    With `review`, a new product waits for approval. An outcome has the id that its fire was given here,
    and the label under which the catalog keeps it.
    """
    check_destination(root)
    register = CatalogRegister(root)
    kept, planner = in_catalog(fires, planner, register, review)
    stored = StoredMaps(root)
    for fire in kept:
        with suppress(StorageError):  # The fire's own error says more.
            update_columns(fire, register, stored, planner.request.columns)
    request, by_id = planner.request, {fire.id: fire for fire in kept}
    given = {fire.id: original.id for fire, original in zip(kept, fires, strict=True)}
    # On a cluster a batch has one thread, so there must be enough batches to go round.
    share = -(-len(fires) // engine.slots()) if engine.is_distributed else len(fires)
    most = min(share, batches.BATCH_FIRES) if len(fires) > 1 else 0
    target = root / REVIEW if review else root
    triage = Triage(planner, register.withdrawn, root, target, force, most)
    is_shared = engine.is_distributed and len(fires) > batches.BATCH_FIRES
    work = triage.shared_out(kept) if is_shared else triage.work(kept)
    with closing(
        run_batches(work, target, engine, lambda done: _update_notes(done, by_id, request, root))
    ) as outcomes:
        for outcome in with_adjusted(outcomes, register, len(request.products)):
            if len(fires) == 1 and outcome.product:
                note_left_out(root, outcome.id, outcome.series, request)
            label = f"{outcome.label}, {outcome.series}" if len(request.products) > 1 else outcome.label
            yield replace(outcome, id=given[outcome.id], label=label)


def _update_notes(outcomes: list[Outcome], fires: Mapping[str, Fire], request: Request, root: Store) -> None:
    """Note the fires that got no new product, for `status` and their year's table, and clear the others'."""
    mapped: dict[str, list[tuple[Fire, str]]] = defaultdict(list)
    for outcome in outcomes:
        if (product := outcome.product) and outcome.state != "kept":
            mapped[outcome.series].append((fires[outcome.id], product.properties.sensor))
    with suppress(StorageError):  # A fire's own error says more.
        for series, done in mapped.items():
            Notes(root, request.method, series).clear(done)
        noted = [
            o for o in outcomes if o.state == "kept" or (o.error and not isinstance(o.error, StorageError))
        ]
        # A first try at one fresh fire should leave nothing behind if it fails.
        is_trial = len(fires) == 1 and request.settings.variant.preset == "initial"
        if noted and (not is_trial or root.listing()):
            for o in noted:
                Notes(root, request.method, o.series).add(
                    fires[o.id], request.sensor, o.state, str(o.error or o.reason)
                )
