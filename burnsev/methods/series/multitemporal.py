"""Multi-temporal dNBR (Veraverbeke et al. 2011): a year's difference from like, unburned pixels."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import shapely
from scipy.spatial import KDTree

from burnsev.core import classes, geo
from burnsev.core.dates import DateRange
from burnsev.core.grid import Block, Grid
from burnsev.imagery.ancillary.land_cover import UNKNOWN, LandCover
from burnsev.imagery.stack.scene_reader import failed_reads
from burnsev.kernels.trajectories import control_series
from burnsev.methods.base import Imagery, Result
from burnsev.methods.series import pieces
from burnsev.methods.series.cleaning import Cleaner, Timeline
from burnsev.methods.series.pieces import Note, SeriesBlock
from burnsev.methods.series.settings import MultitemporalSettings
from burnsev.methods.steps.blocks import Blocks
from burnsev.methods.steps.fire_and_ring import FireAndRing
from burnsev.notices import Notice
from burnsev.products.properties import CoverClass
from burnsev.products.record import Chart


@dataclass(frozen=True, eq=False)
class _Candidates:
    tree: KDTree
    series: np.ndarray  # (candidate, time)


class MultitemporalRun:
    """The multi-temporal method at work on one fire. It has one product."""

    def __init__(
        self, imagery: Imagery, zones: FireAndRing, products: Sequence[MultitemporalSettings]
    ) -> None:
        (settings,) = products
        self._imagery, self._settings, (self._stack,) = imagery, settings, imagery.time_stacks()
        self._cover = LandCover.at(settings.land_cover, imagery.access) if settings.land_cover else None
        history, post = imagery.spans()
        aftermath = DateRange.around(imagery.end or post.first, 1, settings.post_days)
        self._timeline = Timeline.of(imagery, [self._stack], history, aftermath, settings)
        # A pixel within one of a fire's edge is mixed, since a sensor sees beyond its pixel.
        pixel = zones.grid.transform.a
        mixed = shapely.union(zones.fire, zones.other_fires).simplify(pixel / 20).buffer(pixel)
        work = partial(_clean_block, cleaner=Cleaner.of(self._stack, self._timeline, settings), mixed=mixed)
        self.composites = Blocks.raw([self._stack], zones, work).computed()

    def results(self, composites: Blocks, zones: FireAndRing) -> list[Result]:
        """Compare each burned pixel with its controls, and make the product's layers and chart."""
        settings, timeline = self._settings, self._timeline
        places, series = map(
            np.concatenate, zip(*(note.extra for note in pieces.notes_of(composites, zones)), strict=True)
        )
        candidates = _Candidates(KDTree(places), series) if len(series) >= settings.candidates else None
        work = partial(_compare_block, timeline=timeline, settings=settings, cover=self._cover)
        compared = composites.map(work, zones, shared=[candidates]).computed()
        notes = pieces.notes_of(compared, zones)
        pixels = pieces.total(notes, "masks", settings.measures[0])
        if not (valid := pixels[classes.VALID.value]):
            raise pieces.refusal(pixels, timeline, self._imagery)

        name = settings.wanted
        titles = {"series": f"{name}, with its gaps filled", "control": f"{name} of the control pixels"}
        lines = {
            title: (pieces.total(notes, "sums", key) / valid).tolist()
            for key, title in (("control", "Control"), ("series", "Burned"))
        }
        warnings = []
        if not self._imagery.end:
            warnings.append(Notice("no_end"))
        if why := pieces.reasons(pixels, timeline):
            warnings.append(Notice("partly_no_value", layer="dNBR_MT", why=why))
        return [
            Result(
                pieces.dataset(compared, notes, self._stack, timeline.days, ["dnbr_mt"], titles),
                [self._stack],
                warnings=warnings,
                charts=[Chart(title=name, days=timeline.days, lines=lines)],
                land_cover=_by_cover(notes),
            )
        ]


def _places(grid: Grid, where: np.ndarray) -> np.ndarray:
    """Give the places of some pixels in space, as (pixel, 3) metres.

    The nearest in space is then the nearest on the ground, even on MODIS's sheared grid.
    """
    rows, columns = np.nonzero(where)
    across, down = grid.centres()
    x, y = across[columns], down[rows]
    return geo.earth_centred(*map(np.asarray, geo.transformer(grid.crs, geo.WGS84).transform(x, y)))


def _clean_block(
    block: Block, zones: FireAndRing, raw: np.ndarray, cleaner: Cleaner, mixed: shapely.Geometry
) -> SeriesBlock:
    grid, inside = zones.grid[block], zones.inside(block)
    ring = grid.mask(zones.with_ring) & ~grid.mask(mixed)
    wanted = inside | ring
    cleaned = cleaner(raw[:, :, wanted], inside[wanted])
    (values,) = cleaned.series.values()
    series = pieces.spread(values, wanted)
    usable = ring & np.isfinite(series).all(axis=0)
    note = Note({}, {}, cleaned.seen, failed_reads(raw), (_places(grid, usable), series[:, usable].T))
    return SeriesBlock.of(
        pieces.common_layers(cleaned, wanted, inside) | {"series": series},
        note,
        zones,
        cleaner.timeline.length,
    )


def _compare_block(
    block: Block,
    zones: FireAndRing,
    parts: list[SeriesBlock],
    candidates: _Candidates | None,
    timeline: Timeline,
    settings: MultitemporalSettings,
    cover: LandCover | None,
) -> SeriesBlock:
    (piece,), grid = parts, zones.grid[block]
    arrays = {name: values.load() for name, values in piece.arrays.items()}
    mask = arrays["mask"] = arrays["mask"].copy()
    if candidates is None:
        mask[mask == classes.VALID.value] = classes.NO_NEIGHBOUR.value
    valid = mask == classes.VALID.value
    burned = control = np.ascontiguousarray(arrays["series"][:, valid])
    if candidates and valid.any():
        nearest = candidates.tree.query(_places(grid, valid), list(range(1, settings.candidates + 1)))[1]
        control = control_series(burned, candidates.series, nearest, timeline.pre.stop, settings.controls)
    # Control less burned, so that a severe burn is positive. The paper's Eq. 3 prints the reverse.
    dnbr = (control - burned)[timeline.post].sum(axis=0) / max(len(burned[timeline.post]), 1)

    by_cover = {}
    if cover and valid.any():
        codes, hectares = cover.codes(grid)[valid], grid.pixel_areas_ha()[valid]
        for code in np.unique(codes).tolist():
            by_cover[code] = np.array([(hectares * dnbr**power)[codes == code].sum() for power in range(3)])
    sums = {"series": burned.sum(axis=1, dtype=float), "control": control.sum(axis=1, dtype=float)}
    masks = {settings.measures[0]: pieces.by_mask(mask[arrays["inside"]])}
    note = replace(piece.note, sums=sums, masks=masks, extra=by_cover)
    arrays |= {"control": pieces.spread(control, valid), "dnbr_mt": pieces.spread(dnbr, valid)}
    return SeriesBlock.of(arrays, note, zones, timeline.length)


def _by_cover(notes: Sequence[Note]) -> list[CoverClass]:
    moments: dict[int, np.ndarray] = defaultdict(lambda: np.zeros(3))
    for note in notes:
        for code, sums in note.extra.items():
            moments[code] += sums
    return [
        CoverClass(
            code=None if code == UNKNOWN else code,
            area_ha=round(area, 3),
            mean=round(first / area, 4),
            sd=round(max(second / area - (first / area) ** 2, 0) ** 0.5, 4),
        )
        for code, (area, first, second) in sorted(moments.items())
    ]
