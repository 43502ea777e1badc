"""What a day's scenes show, from their QA bands alone."""

from dataclasses import dataclass

import numpy as np

from burnsev.core.grid import Block, Grid
from burnsev.errors import UnreadableError
from burnsev.imagery.sensors import qa_flags
from burnsev.imagery.stack.preflight import OpenScene
from burnsev.io.files import File
from burnsev.io.rasters import reader
from burnsev.kernels.kinds import LAND, MASKED

# Landsat 7's scan-line gaps are up to 14 pixels wide. They lie inside the scene, and so count as covered.
_GAP_PIXELS = 20


@dataclass(frozen=True)
class Flags:
    """As much of a scene as is needed to read its QA band."""

    file: File
    band: int | str
    rule: str | None  # With none, the band is NIR, and whatever it covers may be clear.
    has_gaps: bool

    @classmethod
    def of(cls, opened: OpenScene) -> "Flags":
        """Take an open scene's QA band, or its NIR band if it has no QA."""
        scene, name = opened.scene, "qa" if opened.scene.qa_rule else "nir"
        return cls(opened.files[name], scene.bands[name].index, scene.qa_rule, scene.platform == "landsat-7")


def screen(scenes: tuple[Flags, ...], grid: Grid) -> tuple[np.ndarray, np.ndarray]:
    """Find where any of the scenes reaches, and the best kind of observation that each pixel has.

    Both are (y, x) arrays. If a scene cannot be read, the whole grid counts as covered and as clear land.
    """
    from scipy import ndimage

    covered, observations = np.zeros(grid.shape, bool), np.zeros(grid.shape, np.uint8)
    for scene in scenes:
        border = _GAP_PIXELS if scene.has_gaps else 0
        read = Block(-border, -border, grid.height + border, grid.width + border)
        try:
            values = reader.read(scene.file, scene.band, grid[read], np.dtype("int32"), -1)
        except UnreadableError:  # Reading the scene in full reports it.
            return np.ones(grid.shape, bool), np.full(grid.shape, LAND, np.uint8)
        present = (values != -1) & ~qa_flags.is_fill(scene.rule, values)
        kinds = qa_flags.table(scene.rule)[values & 0xFFFF] if scene.rule else LAND
        own = np.where(present, kinds, MASKED)[grid.whole.within(read)]
        if scene.has_gaps:
            present = ndimage.minimum_filter(ndimage.maximum_filter(present, border + 1), border + 1)
        covered |= present[grid.whole.within(read)]
        observations = np.where(np.minimum(own, LAND) > observations, own, observations)
    return covered, observations
