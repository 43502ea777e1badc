"""A season's mosaic, published as an Item of its own."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from burnsev.annual import rows
from burnsev.annual.canvas import OVERLAPS, Canvas
from burnsev.annual.report import render_years
from burnsev.annual.seasons import Season
from burnsev.core.graphs import Graph, listed_refs
from burnsev.core.grid import TILE, Block, Grid
from burnsev.errors import UnreadableError
from burnsev.io.storage import Store
from burnsev.products import cog, pictures, tables
from burnsev.products.assets import ASSETS
from burnsev.products.catalog import MOSAIC, Document, Slot
from burnsev.products.pyramid import Cogs, Index
from burnsev.products.stac import FORMAT_VERSION, asset_entry, digest, link, stac_item
from burnsev.version import __version__

ALL_YEARS = "years"


@dataclass(frozen=True)
class Written:
    slot: Slot
    item: Document
    is_new: bool


def slot_for(root: Store, season: Season, year: int | str) -> Slot:
    return Slot(root, f"{MOSAIC}{season.collection}", f"{year}_{season.series}")


def current(slot: Slot, fingerprint: str) -> Written | None:
    return Written(slot, item, False) if (item := slot.current(fingerprint)) else None


def own_properties(season: Season, title: str, years: Sequence[int], /, **own: Any) -> Document:
    shared = {key: season.facts[key] for key in ("preset", "period", "index", "name", "sensor", "classes")}
    own = {"format_version": FORMAT_VERSION, "version": __version__, "method": "mosaic", **shared, **own}
    first = f"{min(years)}-01-01T00:00:00Z"
    span = {"datetime": first, "start_datetime": first, "end_datetime": f"{max(years)}-12-31T23:59:59Z"}
    return {"title": title, **span, "burnsev:mosaic_of": season.collection} | {
        f"burnsev:{k}": v for k, v in own.items()
    }


def write_mosaic(root: Store, season: Season, lattice: Grid, overlap: str, force: bool) -> Written:
    slot, scheme = slot_for(root, season, season.year), season.scheme
    canvas, tiles = Canvas.of(season, lattice, (*season.layers, "fire"), overlap)
    inputs = [
        (fire.facts["fingerprint"], fire.facts["created"], fire.facts["status"]) for fire in season.mapped
    ]
    fingerprint = digest(
        inputs,
        [fire.facts for fire in season.unmapped],
        canvas.layers,
        canvas.grid.stac_fields,
        overlap,
        season.warnings,
    )
    if not force and (found := current(slot, fingerprint)):
        return found

    with slot.drafting(fingerprint) as revision:
        folder, has_classes = slot.folder / revision, "severity" in canvas.layers
        keys = (*canvas.layers, *["visual"] * has_classes)
        cogs, graph = Cogs(canvas.grid, folder, cog.specs(keys, canvas.grid, scheme)), Graph()
        preview = pictures.Preview(canvas.grid, ("severity" if has_classes else canvas.lead,))
        shared = graph.share("job", (canvas, cogs, preview))
        # One task does it all, so that no tile's pixels wait in memory.
        done = {
            i: graph.add("paint", i, _paint, shared, i, graph.share(f"fires-{i}", fires))
            for i, fires in tiles.items()
        }
        encoded = {index: graph.add("tile", index, _encoded, ref) for index, ref in done.items()}
        (notes,) = graph.compute(
            [graph.add("notes", (), _notes, listed_refs(done.values()), cogs.add_to(graph, encoded))]
        )

        lost = {number: why for note in notes for number, why in note.lost.items()}
        if len(lost) == len(season.mapped):
            raise UnreadableError(
                f"No product of {season.title} is readable. {lost[1]}", "Map its fires again."
            )
        fires = rows.fire_rows(season, lost)
        year = rows.year_row(
            season, fires, np.sum([note.class_ha for note in notes], axis=0) if has_classes else None
        )
        warnings = [
            *season.warnings,
            *(f"{fires[n - 1]['id']} is missing. {why}." for n, why in sorted(lost.items())),
        ]
        ((key, values),) = preview.joined(note.piece for note in notes if note.piece).items()
        image = (
            pictures.severity_map(pictures.on_blank(values), scheme)
            if scheme and has_classes
            else pictures.layer_map(key, values.astype(np.float32))
        )
        rule = f"Where fires overlap, the one that {OVERLAPS[overlap]} wins, unless it has no value."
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
        properties = own_properties(
            season,
            f"{season.year}, {season.series}",
            [season.year],
            status=year["status"],
            year=season.year,
            overlap=overlap,
            statistics=year,
            unreadable={fires[number - 1]["id"]: why for number, why in lost.items()},
            warnings=warnings,
            # With a fire lost, the next run tries again.
            fingerprint="" if lost else fingerprint,
        )
        cube = slot_for(root, season, ALL_YEARS).item
        links = [link("related", f"../{cube}/{cube}.json", "application/geo+json", title="All years")]
        assets = {key: asset_entry(key, scheme, revision) for key in (*keys, *documents)}
        item = stac_item(slot.collection, slot.item, canvas.grid, properties, assets, links)
        item["burnsev:tiles"] = [index for index, note in zip(tiles, notes, strict=True) if note.piece]
        slot.commit(item)
    return Written(slot, item, True)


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


def _encoded(painted: tuple[Any, _Note]) -> Any:
    return painted[0]


def _notes(painted: list[tuple[Any, _Note]], _written: Any) -> list[_Note]:
    return [note for _, note in painted]
