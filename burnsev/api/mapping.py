"""`burnsev.map_fires`, and the run that it shares with the command, the flows and the portal."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, fields, replace
from datetime import date
from functools import partial
from typing import TYPE_CHECKING, Any

from burnsev.api.arguments import all_settings, several, with_commas
from burnsev.api.fires import sources_in
from burnsev.api.results import about, as_item, complete, log, outcome_warnings, warn
from burnsev.core.classes import with_usual_names
from burnsev.core.geo import Bounds
from burnsev.core.threads import in_threads
from burnsev.core.validating import plain_keys
from burnsev.errors import BurnsevError, InputError, StorageError
from burnsev.fires.choice import Choice, Wanted, build_query, fires_called, fires_to_map
from burnsev.fires.fire import Fire
from burnsev.fires.own_columns import check_columns, chosen_columns
from burnsev.fires.perimeters import with_unique_ids
from burnsev.io.storage import Location, Store
from burnsev.io.tables.table import ReadOptions
from burnsev.jobs.cluster import Engine, open_engine
from burnsev.jobs.outcome import Outcome
from burnsev.methods.registry import method_settings
from burnsev.pipeline import run as pipeline
from burnsev.pipeline.deciding import in_catalog
from burnsev.pipeline.job import FireJob
from burnsev.pipeline.plan import Plan
from burnsev.pipeline.planner import Planner
from burnsev.pipeline.request import Request
from burnsev.products.assets import chosen_assets
from burnsev.products.decisions import LeftOut
from burnsev.products.product import Product
from burnsev.products.register import CatalogRegister, events_near

if TYPE_CHECKING:
    import pandas

# The options that go straight into a `ReadOptions` and into a `Request`.
_READING = [field.name for field in fields(ReadOptions)]
_REQUESTING = "method", "catalog", "sensor", "pre", "post", "bands", "name", "requester_pays"


def map_fires(
    fires: Any,
    out: Location,
    *,
    dry_run: bool = False,
    force: bool = False,
    review: bool = False,
    scheduler: str | None = None,
    cluster: str | None = None,
    workers: int | None = None,
    **options: Any,
) -> Any:
    """Map burn severity for each fire, and publish it with a report in a STAC catalog, as `burnsev map` does.

    Args:
        fires: Whatever `read_fires` takes or returns. With None, `bbox` is the fire.
        out: A folder, or a URL such as `s3://bucket/prefix`.
        dry_run: Whether to give a DataFrame of the plans, and read no pixels and write nothing.
        force: Whether to redo products that are up to date, even if they get worse.
        review: Whether to keep new products private until they are approved.
        scheduler: The address of a running Dask scheduler to use.
        cluster: `local` or `kubernetes`, to start a Dask cluster for this run.
        workers: The size of that cluster.
        **options: The command's other options, such as `catalog` or `min_area`, and the method's settings.

    Returns:
        A list with the pystac Item that stands for each product, new or up to date, in the fires' order.

    Raises:
        IncompleteError: If some fires have no map. All the others are published first.
    """
    run = prepare(fires, out, **options)
    if dry_run:
        return _plans_table(run)
    outcomes = []
    with open_engine(scheduler, cluster, workers) as engine:
        for outcome in run.outcomes(engine, force, review):
            log.info("%s: %s", outcome.label, outcome.state)
            warn(f"{outcome.label}: {text}" for text in outcome_warnings(outcome))
            outcomes.append(outcome)
    outcomes = run.in_order(outcomes)
    urls = [product.url for outcome in outcomes if (product := outcome.adjusted or outcome.product)]
    items = in_threads(lambda url: as_item(Product.at(url)), urls, size=run.root.connections)
    failures = [about(outcome.label, outcome.error) for outcome in outcomes if outcome.error]
    return complete(items, [*run.rejected, *failures])


@dataclass(frozen=True)
class MapRun:
    """Fires, the products to make of each, and the catalog to put them in."""

    fires: Sequence[Fire]
    known: Sequence[Fire]  # All in their source, whose ground their maps must heed.
    request: Request
    root: Store
    rejected: Sequence[BurnsevError] = ()  # Of the source's records that cannot be used.

    def outcomes(self, engine: Engine, force: bool = False, review: bool = False) -> Iterator[Outcome]:
        """Map the fires, and yield the outcome of each product as it is finished."""
        planner = Planner(self.request, self.known)
        return pipeline.map_fires(self.fires, planner, self.root, engine, force, review)

    def in_order(self, outcomes: Iterable[Outcome]) -> list[Outcome]:
        """Sort outcomes into the fires' order."""
        order = {fire.id: number for number, fire in enumerate(self.fires)}
        return sorted(outcomes, key=lambda outcome: (order[outcome.id], outcome.series))

    def plans(self) -> Iterator[tuple[Fire, Plan | BurnsevError | None]]:
        """Yield each product's fire with its plan or its error, or with None if the fire is withdrawn."""
        fires, planner, withdrawn = self.fires, Planner(self.request, self.known), {}
        with suppress(StorageError):  # A plan is of use even without access to the bucket.
            register = CatalogRegister(self.root)
            (fires, planner), withdrawn = in_catalog(fires, planner, register), register.withdrawn
        for fire in fires:
            for settings in self.request.variants:
                try:
                    yield fire, None if fire.id in withdrawn else planner.plan(fire, settings)
                except BurnsevError as error:
                    yield fire, about(fire.label, error)


def request_for(settings: Mapping[str, Any], **options: Any) -> Request:
    """Check a user's settings, and make the request for them. `options` are the other fields of `Request`."""
    values = plain_keys(settings)
    if values.get("classes") is not None:
        # Not in the settings' model, which also reads stored products with numbered classes.
        values["classes"] = with_usual_names(with_commas(values["classes"]))
    return Request(method_settings(options.get("method", "composite"), values), **options)


def prepare(
    fires: Any,
    out: Location,
    *,
    bbox: str | Bounds | None = None,
    start: str | date | None = None,
    end: str | date | None = None,
    fire: str | Sequence[str] = (),
    fire_name: str | None = None,
    min_area: float = 0,
    country: str | None = None,
    prescribed: bool = True,
    hotspots: Location | Sequence[Location] = (),
    previous: Location | Sequence[Fire] | None = None,
    config: Location | Mapping[str, Any] | None = None,
    **options: Any,
) -> MapRun:
    """Check the options of `burnsev map`, and read and choose the fires. Nothing is searched or written."""
    options = {key: value for key, value in options.items() if value is not None}
    reading = ReadOptions(**{key: options.pop(key) for key in _READING if key in options})
    request = _request(config, options)
    root, sources = Store.open(out), sources_in(fires)
    query = build_query(bbox, start, end, country, min_area, prescribed)
    if len(are_read := {isinstance(each, Fire) for each in sources}) > 1:
        raise InputError("The list has both fires and sources of fires", "Read the sources with read_fires.")
    if fires is None or are_read == {False}:
        earlier = previous or partial(events_near, root)
        wanted = Wanted(sources, reading, query, several(fire), several(hotspots), earlier, request.catalog)
        choice = fires_to_map(wanted)
    elif hotspots or previous or (reading, query) != (ReadOptions(), build_query(None, None, None)):
        raise InputError(
            "These fires are read already, so options such as `start` and `min_area` do not apply",
            "Give those to read_fires, or give map_fires the source itself.",
        )
    else:
        choice = _choice_among(sources, several(fire))
    if fire_name:
        if len(choice.fires) != 1:
            raise InputError(
                f"`fire_name` names one fire, and there are {len(choice.fires)}", "Pick it with `fire`."
            )
        choice.fires = [replace(choice.fires[0], name=fire_name.strip())]
    for note in check_columns(choice.fires, request.columns, choice.readings):
        log.info("%s", note)
    warn(choice.notes)
    return MapRun(choice.fires, choice.known, request, root, choice.rejected)


def _request(config: Location | Mapping[str, Any] | None, options: dict[str, Any]) -> Request:
    own = {key: options.pop(key) for key in _REQUESTING if key in options}
    own["assets"] = chosen_assets(options.pop("assets", None))
    own["columns"] = chosen_columns(options.pop("columns", None))
    values = all_settings(config, options)
    decides = tuple(key for key in LeftOut.model_fields if key in values)
    undone = [key for key in decides if several(values[key]) == ["none"]]
    return request_for({key: values[key] for key in values if key not in undone}, decides=decides, **own)


def _choice_among(given: list[Fire], names: Sequence[str]) -> Choice:
    fires = with_unique_ids(given)
    known = {near.id: near for fire in given for near in fire.nearby} | {fire.id: fire for fire in fires}
    if names:
        fires = list({fire.id: fire for name in names for fire in fires_called(name, fires)}.values())
    return Choice(fires, known=list(known.values()))


def _plans_table(run: MapRun) -> "pandas.DataFrame":
    import pandas

    rows, errors = [], list(run.rejected)
    for fire, plan in run.plans():
        if isinstance(plan, Plan):
            warn(f"{fire.label}: {text}" for text in (*fire.notes, *plan.warnings))
            rows.append(
                {
                    "fire_id": fire.id,
                    "product": FireJob(plan).slot(run.root).folder.url(),
                    "sensor": plan.sensor.name,
                    "pre_scenes": [scene.id for scene in plan.pre],
                    "post_scenes": [scene.id for scene in plan.post],
                }
            )
        elif plan:
            errors.append(plan)
        else:
            warn([f"{fire.label} is withdrawn."])
    return complete(pandas.DataFrame(rows), errors)
