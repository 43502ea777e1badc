"""A fire's days, each read at most once and only as far as it is asked for."""

from collections.abc import Iterable
from datetime import date
from functools import cached_property, partial
from itertools import accumulate, compress

import numpy as np

from burnsev.core.grid import Block
from burnsev.core.indices import INDICES
from burnsev.imagery.stack.building import Stack, corner_blocks
from burnsev.imagery.stack.qa_only import Flags, screen
from burnsev.imagery.stack.scene_reader import PARTLY_READ
from burnsev.kernels.indices import base_index
from burnsev.kernels.kinds import BLACK_WATER, LAND, SHADOW, WATER
from burnsev.kernels.observations import BRIGHTNESS_PER_REFLECTANCE, Decoding, daily, daily_nbr, is_scar
from burnsev.methods.atlas.pairs import View
from burnsev.methods.base import Imagery, Side
from burnsev.methods.steps.blocks import BlockResult, Blocks, Index, Reading
from burnsev.methods.steps.fire_and_ring import FireAndRing

_EVI = INDICES["evi"]


class Days:
    """The views of a fire that its days give, which are read on demand.

    A set of pixels is an integer with a bit for each pixel inside `zones`, block after block, with each block
    padded to whole bytes.
    """

    def __init__(self, imagery: Imagery, zones: FireAndRing, shadow_looks: int) -> None:
        self.imagery, self.zones, self._shadow_observations = imagery, zones, shadow_looks
        self.blocks = {i: block for i, block in corner_blocks(zones.grid).items() if zones.is_near(block)}
        # The blocks have `nbr`, `evi`, `observations` and `brightness`.
        self.read: dict[date, tuple[Stack, Blocks]] = {}
        self._views: dict[tuple[date, bool], View] = {}

    def pixels_of(self, zones: FireAndRing) -> int:
        """Give the set of pixels inside the outline of `zones`, which lies within the first outline."""
        return _join_bits(Blocks.of(_within, self.zones, self.blocks, lambda _: [zones]).gather())

    def view(self, side: Side, day: date, in_full: bool) -> View:
        """Give what a day shows, by its QA alone or, if `in_full`, by its reflectance too.

        After the fire, a shadow that lasts is taken for char, and counts as clear.
        """
        seen = self._read_in_full(day) if in_full else self._read_qa(day)
        if side == "post" and seen.shadow:
            return seen._replace(clear=seen.clear | seen.shadow & self.scars)
        return seen

    @cached_property
    def scars(self) -> int:
        """The pixels where shadow is flagged on most days after the fire. It takes the QA of all of them."""
        shaded, lit = np.zeros((2, 8 * self._starts[-1]), np.uint16)
        for seen in map(self._read_qa, self.imagery.days("post")):
            shaded += np.unpackbits(self._bytes(seen.shadow))
            lit += np.unpackbits(self._bytes(seen.clear))
        return _join_bits([np.packbits(is_scar(shaded, lit, self._shadow_observations))])

    def scars_by_block(self) -> dict[Index, np.ndarray]:
        """Give each block's part of `scars`, as packed bits.

        If no day had a shadow in the fire, they were never looked for, and no bit is set.
        """
        packed = self._bytes(vars(self).get("scars", 0))
        return dict(zip(self.blocks, np.split(packed, self._starts[1:-1]), strict=True))

    @cached_property
    def _starts(self) -> list[int]:
        pieces = Blocks.of(_within, self.zones, self.blocks, lambda _: [self.zones]).gather()
        return list(accumulate(map(len, pieces), initial=0))

    def _bytes(self, pixels: int) -> np.ndarray:
        return np.frombuffer(pixels.to_bytes(self._starts[-1]), np.uint8)

    def _read_qa(self, day: date) -> View:
        if (day, False) not in self._views:
            work = partial(_screen, scenes=self.imagery.flags(day))
            self._views[day, False] = _view(Blocks.of(work, self.zones, self.blocks))
        return self._views[day, False]

    def _read_in_full(self, day: date) -> View:
        if (day, True) not in self._views:
            seen = View(0, 0, 0, 0)
            if stack := self.imagery.of_day(day):
                has_evi = set(_EVI.bands("")) <= set(stack.bands)
                kernel = partial(
                    _day, decoding=stack.decoding, evi=_EVI.weights("", stack.bands) if has_evi else None
                )
                blocks = Blocks.run_kernel(kernel, stack, self.zones).computed()
                self.read[day] = stack, blocks
                seen = _view(blocks.map(_view_block, self.zones))
                failed = np.any(blocks.map(_failed, self.zones).gather(), axis=0)
                self.imagery.unreadable |= {scene.id: PARTLY_READ for scene in compress(stack.scenes, failed)}
            self._views[day, True] = seen._replace(covered=self._read_qa(day).covered)
        return self._views[day, True]


def _join_bits(pieces: Iterable[np.ndarray]) -> int:
    return int.from_bytes(b"".join(piece.tobytes() for piece in pieces))


def _view(blocks: Blocks) -> View:
    return View(*map(_join_bits, zip(*blocks.gather(), strict=True)))


def _within(block: Block, zones: FireAndRing, other: FireAndRing) -> np.ndarray:
    return np.packbits(zones.grid[block].mask(other.fire)[zones.inside(block)])


def _pack_view(covered: np.ndarray, observations: np.ndarray) -> list[np.ndarray]:
    water = (observations == WATER) | (observations == BLACK_WATER)
    return [np.packbits(flags) for flags in (covered, observations >= LAND, water, observations == SHADOW)]


def _screen(block: Block, zones: FireAndRing, scenes: tuple[Flags, ...]) -> list[np.ndarray]:
    inside = zones.inside(block)
    covered, observations = screen(scenes if inside.any() else (), zones.grid[block])
    return _pack_view(covered[inside], observations[inside])


def _view_block(block: Block, zones: FireAndRing, parts: list[BlockResult]) -> list[np.ndarray]:
    observations = parts[0].arrays.load()["observations"][zones.inside(block)]
    return _pack_view(observations > 0, observations)


def _failed(block: Block, zones: FireAndRing, parts: list[BlockResult]) -> np.ndarray:
    return parts[0].failed


def _day(
    _block: Block,
    raw: np.ndarray,
    inside: np.ndarray,
    normals: np.ndarray,
    decoding: Decoding,
    evi: np.ndarray | None,
) -> Reading:
    bands, observations, seen = daily(raw, decoding, inside, normals)
    nbr = daily_nbr(bands, observations)[0]
    arrays = {
        "nbr": nbr,
        "evi": np.full_like(nbr, np.nan) if evi is None else base_index(bands[0], evi, int(_EVI.form)),
        "observations": observations[0],
        "brightness": np.clip(np.nan_to_num(bands[0, :2]) * BRIGHTNESS_PER_REFLECTANCE, 1, 255).astype(
            np.uint8
        ),
    }
    shaped = {name: values.reshape(*values.shape[:-1], *inside.shape) for name, values in arrays.items()}
    return Reading(shaped, seen, {})
