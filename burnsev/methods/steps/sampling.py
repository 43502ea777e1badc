"""A regular sample of the pixels in a fire and its ring, through all dates."""

import numpy as np

from burnsev.core.grid import Block
from burnsev.imagery.stack.building import Stack
from burnsev.methods.steps.blocks import Blocks
from burnsev.methods.steps.zones import Zones

_SAMPLES = 200_000


def sample(stack: Stack, zones: Zones) -> tuple[np.ndarray, np.ndarray]:
    """Raw numbers as (scene, band, pixel), and which pixels are inside the fire."""
    step = max(1, int(np.sqrt(stack.grid.height * stack.grid.width / _SAMPLES)))
    raw, inside = zip(*Blocks.raw(stack, zones, _thinned, step).gathered(), strict=True)
    return np.concatenate(raw, axis=-1), np.concatenate(inside)


def _thinned(block: Block, zones: Zones, raw: np.ndarray, step: int) -> tuple[np.ndarray, np.ndarray]:
    inside = zones.inside(block)
    rows, columns = np.nonzero(inside | zones.ring(block, inside))
    keep = ((rows + block.top) % step == 0) & ((columns + block.left) % step == 0)
    return raw[:, :, rows[keep], columns[keep]], inside[rows[keep], columns[keep]]
