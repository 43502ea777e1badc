"""A season's mosaic, published as an Item of its own."""

from dataclasses import dataclass
from datetime import date
from typing import Any

import numpy as np

from burnsev.annual import rows
from burnsev.annual.canvas import OVERLAPS, Canvas, footprint_of, reach_of
from burnsev.annual.report import render_years
from burnsev.annual.seasons import Season
from burnsev.core import revisions
from burnsev.core.graphs import Graph, listed_refs
from burnsev.core.grid import TILE, Block, Grid
from burnsev.errors import InputError
from burnsev.io.storage import Store
from burnsev.jobs.job import Draft, Job
from burnsev.notices import Notice
from burnsev.products import cog, pictures, tables
from burnsev.products.assets import ASSETS
from burnsev.products.catalog import ALL_YEARS, MOSAIC
from burnsev.products.properties import Properties
from burnsev.products.pyramid import Cogs, Index
from burnsev.products.slot import Slot
from burnsev.products.stac import Contents, asset_entry, item_link

REVISION = 1  # Of mosaics and cubes. It goes up with each correction that changes results.


def slot_for(root: Store, season: Season, year: int | str) -> Slot:
    """Give the place of a year's mosaic of the season's series, or with `ALL_YEARS` that of its cube."""
    return Slot(root, f"{MOSAIC}{season.collection}", f"{year}_{season.series}")


def year_properties(season: Season, **own: Any) -> Properties:
    """Give the properties of a mosaic or a cube, with those that its fires have in common."""
    shared = {
        key: getattr(season.properties, key)
        for key in ("preset", "period", "index", "name", "sensor", "classes")
    }
    return Properties(method="mosaic", mosaic_of=season.collection, **shared, **own)


class MosaicJob(Job):
    """The job that joins a year of one series of products on the pixels of the grid `aligned`."""

    def __init__(self, season: Season, aligned: Grid, overlap: str) -> None:
        if not season.mapped:
            raise InputError(f"No map of {season.title} is {season.min_quality}", "Lower `min_quality`.")
        self.season, self.overlap = season, overlap
        self.canvas, self.tiles = Canvas.of(season, aligned, (*season.layers, "fire"), overlap)

    def slot(self, root: Store) -> Slot:
        """Give the mosaic's place in the catalog at `root`."""
        return slot_for(root, self.season, self.season.year)

    @property
    def fingerprint(self) -> str:
        return revisions.fingerprint(
            REVISION,
            [
                (fire.properties.fingerprint, fire.created, fire.properties.status)
                for fire in self.season.mapped
            ],
            [fire.row | {"reason": None} for fire in self.season.unmapped],
            *(self.canvas.layers, self.canvas.grid.stac_fields, self.overlap, self.season.min_quality),
            [Notice.of(text).identity for text in self.season.warnings],
        )

    def draft(self) -> Draft:
        """Draft the mosaic. All the work is done as it is written."""
        return Draft(self.fingerprint, self._write)

    def _write(self, folder: Store) -> Contents:
        season, scheme, canvas, tiles = self.season, self.season.scheme, self.canvas, self.tiles
        has_classes = "severity" in canvas.layers
        keys = (*canvas.layers, "visual") if has_classes else canvas.layers
        cogs = Cogs(canvas.grid, folder, cog.specs((ASSETS[key] for key in keys), canvas.grid, scheme))
        graph = Graph()
        preview = pictures.Preview(canvas.grid, ("severity" if has_classes else canvas.lead,))
        shared = graph.share("job", (canvas, cogs, preview))
        # One task does it all, so that no tile's pixels wait in memory.
        done = {
            i: graph.add("paint", i, _paint, shared, i, graph.share(f"fires-{i}", fires))
            for i, fires in tiles.items()
        }
        encoded = {index: graph.add("tile", index, _encoded_tile, ref) for index, ref in done.items()}
        (notes,) = graph.compute(
            [graph.add("notes", (), _notes, listed_refs(done.values()), cogs.add_to(graph, encoded))]
        )

        lost = {number: why for note in notes for number, why in note.lost.items()}
        season.check_readable(lost)
        fires = rows.fire_rows(season, lost)
        year = rows.year_row(
            season, fires, np.sum([note.class_ha for note in notes], axis=0) if has_classes else None
        )
        warnings = [
            *season.warnings,
            *(Notice("fire_missing", fire=fires[n - 1]["id"], why=why) for n, why in sorted(lost.items())),
        ]
        ((key, values),) = preview.joined(note.piece for note in notes if note.piece).items()
        if scheme and has_classes:  # A mosaic shows no land, water or gaps, so its mask is blank.
            image = pictures.severity_map({"severity": values, "mask": np.zeros_like(values)}, scheme)
        else:
            image = pictures.layer_map(key, values.astype(np.float32))
        rule = f"Where fires overlap, the one that {OVERLAPS[self.overlap]} wins, unless it has no value."
        documents = {
            "fires": tables.to_geoparquet(fires, rows.outlines(season)),
            "fires_csv": tables.to_csv(fires),
            **({"pairs": tables.to_csv(pairs)} if (pairs := rows.pair_rows(season)) else {}),
            "years_csv": tables.to_csv([year]),
            "report": render_years(
                season, [year], canvas.grid, warnings, rule, fires, (ASSETS[key].title, image)
            ),
            "thumbnail": pictures.thumbnail(image, canvas.grid),
        }
        for key, content in documents.items():
            folder.write(ASSETS[key].file, content)
        unreadable = {fires[number - 1]["id"]: why for number, why in lost.items()}
        own: dict[str, Any] = {
            "year": season.year,
            "overlap": self.overlap,
            "statistics": year,
            "unreadable": unreadable,
        }
        own |= {"min_quality": season.min_quality} if season.min_quality else {}
        return Contents(
            f"{season.year}, {season.series}",
            *(date(season.year, 1, 1), date(season.year, 12, 31)),
            canvas.grid,
            year_properties(season, status=year["status"], warnings=warnings, **own),
            {key: asset_entry(ASSETS[key], scheme) for key in (*keys, *documents)},
            [item_link("related", "..", f"{ALL_YEARS}_{season.series}", title="All years")],
            footprint_of(canvas.grid, (reach_of(fire.outline, fire.rasters.grid) for fire in season.mapped)),
            members={"tiles": [index for index, note in zip(tiles, notes, strict=True) if note.piece]},
        )


@dataclass(frozen=True)
class _Note:
    lost: dict[int, str]
    class_ha: np.ndarray
    piece: tuple[Block, dict[str, np.ndarray]] | None  # Of the preview, unless the tile is empty.


def _paint(job: tuple[Canvas, Cogs, pictures.Preview], index: Index, fires: Any) -> tuple[Any, _Note]:
    canvas, cogs, preview = job
    layers, lost = canvas.paint(index, fires)
    block = canvas.grid.tile(index, TILE)
    class_ha: np.ndarray = np.zeros(256)
    if not layers:
        return None, _Note(lost, class_ha, None)
    if "severity" in layers:
        class_ha = np.bincount(layers["severity"].ravel(), canvas.grid[block].pixel_areas_ha().ravel(), 256)
    return cogs.encode(layers), _Note(lost, class_ha, preview.piece(block, layers))


def _encoded_tile(painted: tuple[Any, _Note]) -> Any:
    return painted[0]


def _notes(painted: list[tuple[Any, _Note]], _written: Any) -> list[_Note]:
    return [note for _, note in painted]
