"""Making a product for each of many tiles and months. One bad tile or month never costs the others."""

from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, wait
from dataclasses import dataclass
from datetime import date
from itertools import product
from typing import Any, Generic, TypeVar

from burnsev.core.dates import month_of
from burnsev.imagery.sensors.registry import SENSORS
from burnsev.io.storage import Store
from burnsev.jobs.cluster import Engine
from burnsev.jobs.outcome import Outcome, Product
from burnsev.products.catalog import Document, Slot, check_destination, update_index
from burnsev.products.stac import span_properties

J = TypeVar("J")

_INDEX_EVERY = 200


@dataclass(frozen=True)
class TileMethod(Generic[J]):
    series: str
    collection: str
    name: Callable[[str, date], str]
    current: Callable[[J, Store], Product | None]
    write: Callable[[J, Store], tuple[Slot, Document]]

    def run(
        self,
        tiles: Sequence[str],
        months: Sequence[date],
        plan: Callable[[str, date], J],
        root: Store,
        engine: Engine,
        force: bool,
    ) -> Iterator[Outcome]:
        check_destination(root)
        running: dict[Future[Product], str] = {}
        entries: list[Document] = []

        def finished(still_running: int) -> Iterator[Outcome]:
            while len(running) > still_running:
                for done in wait(running, return_when=FIRST_COMPLETED).done:
                    name, error = running.pop(done), done.exception()
                    yield failed(name, error) if error else filed(name, "made", done.result())

        def failed(name: str, error: BaseException) -> Outcome:
            return Outcome.of_error(name, name, self.series, error)

        def filed(name: str, state: Any, made: Product) -> Outcome:
            entries.append(made.entry)
            if len(entries) >= _INDEX_EVERY:
                update_index(root, self.collection, entries)
                entries.clear()
            return Outcome(name, name, self.series, state, made)

        try:
            for tile, month in product(tiles, months):
                name = self.name(tile, month)
                try:
                    job = plan(tile, month)
                    current = None if force else self.current(job, root)
                except Exception as error:
                    yield failed(name, error)
                    continue
                if current:
                    yield filed(name, "up to date", current)
                else:
                    yield from finished(engine.slots() - 1)
                    running[engine.executor.submit(self._made, job, root)] = name
            yield from finished(0)
        finally:
            if entries:
                update_index(root, self.collection, entries)

    def _made(self, job: J, root: Store) -> Product:
        return Product.of(*self.write(job, root))


def tile_properties(method: str, name: str, tile: str, month: date, facts: dict[str, Any]) -> dict[str, Any]:
    """Of a tile-month's Item. It has the facts that listeners expect of a fire's."""
    common = {"method": method, "sensor": "modis", "fire_id": name, "fire_name": None, "tile": tile}
    return span_properties(name, month_of(month), common | {"credit": SENSORS["modis"].credit} | facts)
