"""A regular sample of the pixels in a fire and its ring, through all dates."""

import numpy as np

from burnsev.core.grid import Block
from burnsev.imagery.stack.building import Stack
from burnsev.methods.steps.blocks import Blocks
from burnsev.methods.steps.fire_and_ring import FireAndRing

_SAMPLES = 200_000


def sample(stack: Stack, zones: FireAndRing) -> tuple[np.ndarray, np.ndarray]:
    """Read the sample's raw numbers as (scene, band, pixel), and flag its pixels that are inside the fire."""
    step = max(1, int(np.sqrt(stack.grid.height * stack.grid.width / _SAMPLES)))
    raw, inside = zip(*Blocks.raw([stack], zones, _sample_block, step).gather(), strict=True)
    return np.concatenate(raw, axis=-1), np.concatenate(inside)


def _sample_block(
    block: Block, zones: FireAndRing, raw: np.ndarray, step: int
) -> tuple[np.ndarray, np.ndarray]:
    inside = zones.inside(block)
    rows, columns = np.nonzero(inside | zones.ring(block, inside))
    keep = ((rows + block.top) % step == 0) & ((columns + block.left) % step == 0)
    return raw[:, :, rows[keep], columns[keep]], inside[rows[keep], columns[keep]]
