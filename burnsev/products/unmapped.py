"""Notes of the fires that got no product, so that a year's table can list them with the reason.

_unmapped/METHOD/SERIES/YEAR/FIRE.SENSOR.geojson
"""

import json
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

from burnsev.core.names import safe_name
from burnsev.core.threads import in_threads
from burnsev.fires.fire import Fire
from burnsev.io.storage import Store
from burnsev.notices import to_stored
from burnsev.products.properties import FORMAT_VERSION
from burnsev.products.register import mark_of
from burnsev.products.slot import WITHDRAWN

FOLDER, UNDATED = "_unmapped", "undated"


@dataclass(frozen=True)
class Notes:
    """The notes of the unmapped fires of one method and series."""

    root: Store
    method: str
    series: str

    @classmethod
    def all_in(cls, root: Store) -> list["Notes"]:
        """List the notes of every method and series in a catalog."""
        notes = root / FOLDER
        return [
            cls(root, method, series) for method in notes.folders() for series in (notes / method).folders()
        ]

    @property
    def folder(self) -> Store:
        return self.root / FOLDER / self.method / self.series

    def add(self, fire: Fire, sensor: str | None, state: str, why: str, notices: Sequence[str] = ()) -> None:
        """Note why a fire got no product. `sensor` is the one that was asked for, if any."""
        feature = fire.__geo_interface__
        feature["properties"] |= {
            "format_version": FORMAT_VERSION,
            "sensor": sensor,
            "status": state,
            "reason": why,
            "notices": to_stored(notices or [why]),
        }
        self.folder.write(f"{_year(fire)}/{_file(fire, sensor)}", json.dumps(feature).encode())

    def clear(self, mapped: Iterable[tuple[Fire, str]]) -> None:
        """Delete the notes of fires that are up to date. Each comes with the sensor of its product."""
        files: dict[str, set[str]] = defaultdict(set)
        for fire, sensor in mapped:
            for year in (_year(fire), UNDATED):
                files[year] |= {_file(fire, sensor), _file(fire, None)}
        for year in files.keys() & self.folder.folders():
            for file in files[year] & (self.folder / year).listing().keys():
                self.folder.delete(f"{year}/{file}")

    def forget(self, fire_id: str, keeping: Fire | None = None) -> None:
        """Delete a fire's notes, but for those that are about what a correction made of it."""
        for year in self.folder.folders():
            if not keeping or (fire_id, year) != (keeping.id, _year(keeping)):
                for file in (self.folder / year).listing():
                    if file.rsplit(".", 2)[0] == safe_name(fire_id):
                        self.folder.delete(f"{year}/{file}")

    def read(self, year: int | str) -> list[dict[str, Any]]:
        """Read a year's notes as GeoJSON features, but for those of withdrawn fires."""
        folder = self.folder / str(year)
        files = sorted(name for name in folder.listing() if name.endswith(".geojson"))
        withdrawn = (self.root / WITHDRAWN).listing() if files else {}
        notes = in_threads(folder.read_json, files, size=folder.connections)
        return [note for note in notes if note and mark_of(note["properties"]["id"]) not in withdrawn]


def _year(fire: Fire) -> str:
    return str(fire.start.year) if fire.start else UNDATED


def _file(fire: Fire, sensor: str | None) -> str:
    return f"{safe_name(fire.id)}.{sensor or 'any'}.geojson"
