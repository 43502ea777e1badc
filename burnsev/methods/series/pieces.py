"""The result that a series method makes of each block, and the Dataset over those results."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import date
from typing import Any

import dask.array as da
import numpy as np
import xarray as xr

from burnsev.core import classes
from burnsev.core.graphs import Graph
from burnsev.core.grid import Block
from burnsev.errors import BurnsevError, NoImageryError
from burnsev.imagery.stack.building import Stack
from burnsev.io.spill import Spilled
from burnsev.methods.base import Imagery
from burnsev.methods.series.cleaning import CleanSeries, Timeline
from burnsev.methods.steps.blocks import Arrays, Blocks, no_data
from burnsev.methods.steps.fire_and_ring import FireAndRing
from burnsev.products.assets import ASSETS
from burnsev.products.record import coordinates

_IN_MEMORY_VALUES = 4 << 20
_COMMON = {"mask": "uint8", "count_pre": "uint16", "count_post": "uint16", "inside": "bool"}


@dataclass(frozen=True)
class Note:
    """Sums over a block's pixels inside the fire."""

    sums: dict[str, np.ndarray]
    masks: dict[str, np.ndarray]  # For each measure, the pixels by value of its mask.
    seen: np.ndarray
    failed: np.ndarray
    extra: Any = None


@dataclass(frozen=True)
class SeriesBlock:
    """A block's arrays, each of which may wait on disk, and its sums."""

    arrays: dict[str, Spilled[np.ndarray]]
    note: Note

    def __sizeof__(self) -> int:
        return sum(array.nbytes for array in self.arrays.values())

    @classmethod
    def of(cls, arrays: Arrays, note: Note, zones: FireAndRing, samples: int) -> "SeriesBlock":
        """Hold a block's arrays, which may go to disk if the fire's series are large."""
        may_spill = zones.grid.height * zones.grid.width * samples > _IN_MEMORY_VALUES
        return cls({name: Spilled(values, may_spill) for name, values in arrays.items()}, note)


def spread(values: np.ndarray, where: np.ndarray, dtype: str = "float32") -> np.ndarray:
    """Place the `values` (..., pixel) of the pixels `where` on their block, with no data elsewhere."""
    block = no_data((*values.shape[:-1], *where.shape), dtype)
    block[..., where] = values
    return block


def common_layers(cleaned: CleanSeries, where: np.ndarray, inside: np.ndarray) -> Arrays:
    """Make a block's layers that both series methods have: the mask, the counts and `inside`."""
    mask = spread(cleaned.mask, where, "uint8")
    mask[~inside & (mask == classes.VALID.value)] = classes.OUTSIDE.value
    pre, post = spread(cleaned.counts, where, "uint16")
    return {"mask": mask, "count_pre": pre, "count_post": post, "inside": inside}


def by_mask(mask: np.ndarray) -> np.ndarray:
    """Count the pixels that have each value of the mask."""
    return np.bincount(mask, minlength=len(classes.SERIES_MASK))


def notes_of(pieces: Blocks, zones: FireAndRing) -> tuple[Note, ...]:
    """Gather the note of each block."""
    return pieces.map(_note, zones).gather()


def _note(block: Block, zones: FireAndRing, pieces: list[SeriesBlock]) -> Note:
    return pieces[0].note


def total(notes: Sequence[Note], field: str, name: str) -> np.ndarray:
    """Add up one entry, `name`, of the notes' "sums" or "masks"."""
    return np.sum([getattr(note, field)[name] for note in notes], axis=0)


def reasons(pixels: np.ndarray, timeline: Timeline) -> str:
    """Say why pixels have no value, the commonest reason first. `pixels` is as `by_mask` gives it."""
    texts = {
        classes.SHORT_HISTORY: f"too short a history, which must span {timeline.history}",
        classes.NO_OBSERVATION: "too few clear observations before or after the fire",
        classes.NO_NEIGHBOUR: "too few unburned neighbours with a series",
        classes.WATER: "only water",
    }
    counts = Counter(
        {text: pixels[category.value] for category, text in texts.items() if pixels[category.value]}
    )
    return "; ".join(f"{count / pixels.sum():.0%} has {text}" for text, count in counts.most_common())


def refusal(pixels: np.ndarray, timeline: Timeline, imagery: Imagery) -> BurnsevError:
    """Make the error for a fire in which no pixel has a value."""
    if not pixels.any():
        return NoImageryError(
            "The outline is too small: no pixel has its centre inside it", "Use finer imagery."
        )
    if pixels.argmax() == classes.NO_OBSERVATION.value:
        return imagery.refusal("post", reasons(pixels, timeline))
    remedy = (
        "Widen ring_width_m."
        if pixels.argmax() == classes.NO_NEIGHBOUR.value
        else "Use a longer archive, or a shorter reference."
    )
    return NoImageryError(f"No pixel of the fire has a value: {reasons(pixels, timeline)}", remedy)


def dataset(
    pieces: Blocks,
    notes: Sequence[Note],
    stack: Stack,
    days: Sequence[date],
    layers: Sequence[str],
    series: Mapping[str, str],
) -> xr.Dataset:
    """Make the lazy Dataset of a series method's blocks.

    `layers` names the method's own arrays (y, x), and `series` gives the title of each array that has a time
    axis.
    """
    graph, refs = Graph(pieces.graph), {index: pieces.ref(index) for index in pieces.blocks}

    def variable(name: str, dtype: str, lengths: tuple[int, ...] = ()) -> da.Array:
        calls = {
            (*(0,) * len(lengths), *index): (_array, refs.get(index), name, (*lengths, *block.shape), dtype)
            for index, block in stack.blocks.items()
        }
        return graph.array(name, dtype, (*((n,) for n in lengths), *stack.data.chunks[2:]), calls)

    types = {name: ASSETS[name].dtype or "float32" for name in layers} | _COMMON
    variables: dict[str, Any] = {name: (("y", "x"), variable(name, dtype)) for name, dtype in types.items()}
    for name, title in series.items():
        values = variable(name, "float32", (len(days),))
        variables[name] = (("time", "y", "x"), values, {"long_name": title})
    pixels = total(notes, "masks", next(iter(notes[0].masks))).sum()
    variables["scene_clear"] = (("scene",), np.sum([note.seen for note in notes], axis=0) / pixels)
    variables["scene_failed"] = (("scene",), np.any([note.failed for note in notes], axis=0))
    return xr.Dataset(variables, coordinates(stack.grid) | {"time": np.array(days, "datetime64[s]")})


def _array(piece: SeriesBlock | None, name: str, shape: tuple[int, ...], dtype: str) -> np.ndarray:
    if piece and name in piece.arrays:
        return piece.arrays[name].load()
    return no_data(shape, dtype)
