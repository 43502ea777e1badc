"""The atlas method's computation, which fills a fire from pairs of days, each with offsets of its own."""

import math
from collections.abc import Iterator, Sequence
from datetime import date
from functools import partial

import numpy as np

from burnsev.core.grid import Block
from burnsev.core.indices import NBR
from burnsev.errors import InputError, listed
from burnsev.kernels.char import is_charred
from burnsev.kernels.kinds import BLACK_WATER, LAND, SHADOW, WATER
from burnsev.methods.atlas.days import Days
from burnsev.methods.atlas.pairs import choose_pairs
from burnsev.methods.atlas.settings import AtlasSettings
from burnsev.methods.base import Imagery, Result, Side
from burnsev.methods.steps import layers
from burnsev.methods.steps.blocks import Arrays, BlockResult, Blocks, spill
from burnsev.methods.steps.fire_and_ring import FireAndRing
from burnsev.methods.steps.offset import Ring, offset_from, offset_warning
from burnsev.methods.steps.uncertainty import ring_error
from burnsev.notices import Notice
from burnsev.products.properties import Pair

# Those that have a ring mean. The last keeps its own, which would be the surrounding plants' whole EVI.
_INDICES = ("dnbr", "rdnbr", "rbr", "dnbr_evi")
_LAYERS = {"dnbr_evi": "float32", "confidence": "uint8", "iteration": "uint8"}

# For each pair, where its two days are in a list of days.
Positions = list[tuple[int, int]]


class AtlasRun:
    """The atlas method at work on one fire. It has one product."""

    def __init__(self, imagery: Imagery, zones: FireAndRing, products: Sequence[AtlasSettings]) -> None:
        (self._settings,) = products
        if not imagery.start:
            raise InputError("The atlas method counts lags from the fire's start", "Give it with `start`.")
        self._imagery, self._days = imagery, Days(imagery, zones, self._settings.shadow_looks)
        self._lags: dict[Side, dict[date, int]] = {
            "pre": {day: abs((imagery.start - day).days) for day in imagery.days("pre")},
            "post": {day: abs((day - (imagery.end or imagery.start)).days) for day in imagery.days("post")},
        }
        self.composites = self._fill(zones)

    def _fill(self, zones: FireAndRing) -> Blocks:
        """Choose the pairs for the outline of `zones`, and fill the blocks, which stay on the first grid."""
        days = self._days
        if not (fire := days.pixels_of(zones)):
            raise InputError(
                "The outline is too small: no pixel has its centre inside it",
                "Check it, or use finer imagery.",
            )
        self._choice = choose_pairs(
            self._lags, days.view, fire, zones.grid.pixel_area_ha(), self._settings, self._imagery.refusal
        )
        self._used = sorted({day for pair in self._choice.pairs for day in pair})
        self._positions = [
            (self._used.index(pre), self._used.index(post)) for pre, post in self._choice.pairs
        ]
        first, *others = (days.read[day][1] for day in self._used)
        scars = days.scars_by_block()
        return first.map(
            partial(_fill_block, pairs=self._positions), days.zones, others, lambda i: [scars[i]]
        ).computed()

    def results(self, composites: Blocks, zones: FireAndRing) -> list[Result]:
        """Measure each pair's offsets in the ring, and make the product's lazy layers."""
        settings, days = self._settings, self._days
        if zones is not days.zones:  # The rules' hectares and shares are of the outline that was found.
            composites = self._fill(zones).on(zones.grid, days.zones.grid)
        stacks, read = zip(*(days.read[day] for day in self._used), strict=True)
        by_block = composites.map(partial(_block_statistics, pairs=self._positions), zones, read).gather()
        block_statistics, values, charred = zip(*by_block, strict=True)
        sums, counts, hectares = np.sum(block_statistics, axis=0).transpose(1, 0, 2)
        means = np.divide(sums, counts, out=np.full_like(sums, np.nan), where=counts > 0)
        by_pair = [np.concatenate(parts) for parts in zip(*values, strict=True)]
        medians = list(map(Ring.of, by_pair, np.sum(charred, axis=0).tolist()))
        # The paper's offset is the ring's mean.
        rings = [ring._replace(dnbr=float(mean[0])) for ring, mean in zip(medians, means, strict=True)]
        pairs = [
            self._pair(n, ring, means[n].tolist(), float(hectares[n, 0])) for n, ring in enumerate(rings)
        ]
        errors = [
            ring_error(dnbr, ring, pair.offset_dnbr, settings)
            for pair, dnbr, ring in zip(pairs, by_pair, medians, strict=True)
        ]

        scenes = [scene for stack in stacks for scene in stack.scenes]
        steps = layers.Steps(
            composites.map(_tallies, zones),
            partial(layers.scalars, offset=pairs[0].offset_dnbr, ring=rings[0], grid=zones.grid),
            partial(
                _finish,
                pairs=tuple(pairs),
                errors=tuple(math.sqrt(sum(error)) if error else math.nan for error in errors),
                fixed=0 if isinstance(settings.offset, str) else settings.offset,
            ),
            _LAYERS,
        )
        dataset = layers.severity_layers(composites, steps, zones, settings, len(scenes))
        # The first pair's is given with every method's findings.
        warnings = [
            offset_warning(ring, settings, f"Pair {n}'s offset") for n, ring in enumerate(rings[1:], 2)
        ]
        after = {scene.id: scene for _, day in self._choice.pairs for scene in days.read[day][0].scenes}
        if lacking := [name for name, scene in after.items() if scene.lacking(settings.optional_post_bands)]:
            warnings.append(Notice("no_evi", scenes=listed(lacking)))
        return [Result(dataset, list(stacks), pairs, self._choice.passed_over, list(filter(None, warnings)))]

    def _pair(self, number: int, ring: Ring, means: list[float], area_ha: float) -> Pair:
        pre, post = self._choice.pairs[number]
        lags = self._lags["pre"][pre], self._lags["post"][post]
        is_fixed = not isinstance(self._settings.offset, str)
        values = [
            0.0 if is_fixed and n else offset_from(mean, ring, self._settings) for n, mean in enumerate(means)
        ]
        pre_scenes, post_scenes = (
            " ".join(s.id for s in self._days.read[day][0].scenes) for day in (pre, post)
        )
        known = [mean if math.isfinite(mean) else None for mean in means]
        return Pair(
            iteration=number + 1,
            pre_day=pre,
            post_day=post,
            pre_lag_days=lags[0],
            post_lag_days=lags[1],
            # Halves go up, and 0 is kept for no data.
            confidence=max(math.floor(self._settings.suitability(sum(lags) / 2) + 0.5 + 1e-9), 1),
            area_ha=round(area_ha, 3),
            offset_dnbr=values[0],
            offset_rdnbr=values[1],
            offset_rbr=values[2],
            ring_dnbr=known[0],
            ring_rdnbr=known[1],
            ring_rbr=known[2],
            offset_dnbr_evi=known[3],
            ring_pixels=ring.pixels,
            pre_scenes=pre_scenes,
            post_scenes=post_scenes,
        )


def _each_pair(parts: list[BlockResult], pairs: Positions) -> Iterator[tuple[Arrays, Arrays]]:
    return ((parts[pre].arrays.load(), parts[post].arrays.load()) for pre, post in pairs)


def _fill_block(
    block: Block, zones: FireAndRing, parts: list[BlockResult], packed_scars: np.ndarray, pairs: Positions
) -> BlockResult:
    """Settle each pixel by the first pair to show it twice, or to show water before the fire."""
    inside, shape = zones.inside(block), block.shape
    scars = np.zeros(shape, bool)
    scars[inside] = np.unpackbits(packed_scars, count=parts[0].fire_pixels)
    nbr, evi = np.full((2, *shape), np.nan, np.float32), np.full(shape, np.nan, np.float32)
    brightness, iteration = np.zeros((2, 2, *shape), np.uint8), np.zeros(shape, np.uint8)
    water = np.zeros(shape, bool)
    for number, (pre, post) in enumerate(_each_pair(parts, pairs), 1):
        is_open = (iteration == 0) & ~water
        wet = is_open & ((pre["observations"] == WATER) | (pre["observations"] == BLACK_WATER))
        is_seen_after = (post["observations"] >= LAND) | ((post["observations"] == SHADOW) & scars)
        taken = is_open & (pre["observations"] == LAND) & is_seen_after
        water |= wet
        iteration[taken] = number
        np.copyto(evi, post["evi"], where=taken)
        for side, day in enumerate((pre, post)):
            np.copyto(nbr[side], day["nbr"], where=taken)
            np.copyto(
                brightness[side], day["brightness"], where=taken | (is_open & (day["observations"] > SHADOW))
            )
    observations = np.stack([iteration > 0] * 2).astype(np.uint16)
    arrays: Arrays = {
        "nbr": nbr,
        "evi": evi,
        "observations": observations,
        "brightness": brightness,
        "water": water,
        "iteration": iteration,
    }
    seen, failed = (np.concatenate([getattr(part, name) for part in parts]) for name in ("seen", "failed"))
    pictures = [part.samples.load()["pictures"] for part in parts]
    samples = {"pictures": pictures[0]._replace(values=np.concatenate([each.values for each in pictures]))}
    return BlockResult(spill(arrays, zones), parts[0].fire_pixels, seen, failed, spill(samples, zones))


def _raw_indices(nbr: np.ndarray, evi: np.ndarray) -> Arrays:
    found = layers.change(NBR, nbr, 0)
    return found | {"dnbr_evi": found["dnbr"] + evi}


def _block_statistics(
    block: Block, zones: FireAndRing, parts: list[BlockResult], pairs: Positions
) -> tuple[np.ndarray, list[np.ndarray], list[int]]:
    """Measure a block's ring for each pair.

    It gives (pair, [sums, counts, hectares filled], index), the ring's dNBR, and its charred pixels.
    """
    inside = zones.inside(block)
    ring, iteration = zones.ring(block, inside), parts[0].arrays.load()["iteration"][inside]
    hectares = np.bincount(iteration, zones.grid[block].pixel_areas_ha()[inside], len(pairs) + 1)
    found, rings, charred = np.zeros((len(pairs), 3, len(_INDICES))), [], []
    for number, (pre, post) in enumerate(_each_pair(parts[1:], pairs)):
        used = ring & (pre["observations"] == LAND) & (post["observations"] >= LAND)
        nbr, brightness = (
            np.stack([pre[key][..., used], post[key][..., used]]) for key in ("nbr", "brightness")
        )
        raw = _raw_indices(nbr, post["evi"][used])
        charred.append(int(is_charred(nbr, brightness).sum()))
        values = np.array([raw[name] for name in _INDICES], float)
        found[number, :2] = np.nansum(values, axis=1), np.isfinite(values).sum(axis=1)
        found[number, 2] = hectares[number + 1]
        rings.append(raw["dnbr"][np.isfinite(raw["dnbr"])])
    return found, rings, charred


def _tallies(block: Block, zones: FireAndRing, parts: list[BlockResult]) -> layers.Tally:
    return layers.Tally.of(block, parts[0], parts[0].samples.load(), zones.inside(block))


def _finish(
    _tile: Block,
    arrays: Arrays,
    _scalars: Arrays,
    pairs: tuple[Pair, ...],
    errors: tuple[float, ...],
    fixed: float,
) -> Arrays:
    """Make a tile's layers.

    Each index loses its own ring mean, as in the paper's Table 2. A `fixed` offset is dNBR's alone.
    """
    iteration = arrays["iteration"]

    def of_pair(name: str, dtype: type) -> np.ndarray:
        return np.array([0, *(getattr(pair, name) for pair in pairs)], dtype)[iteration]

    found = _raw_indices(arrays["nbr"], arrays["evi"])
    if fixed:
        found |= layers.change(NBR, arrays["nbr"], fixed)
    else:
        found |= {name: found[name] - of_pair(f"offset_{name}", np.float32) for name in _INDICES[:3]}
    return found | {
        "dnbr_se": np.array([np.nan, *errors], np.float32)[iteration],
        "confidence": of_pair("confidence", np.uint8),
        "iteration": iteration,
    }
