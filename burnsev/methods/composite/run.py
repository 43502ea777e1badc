"""The one pass over the imagery, for all of a fire's base indices, and then each one's layers."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np

from burnsev.core.grid import Block
from burnsev.core.indices import NBR
from burnsev.imagery.own_rasters import VISIBLE
from burnsev.imagery.scene import HAZE
from burnsev.kernels.composite import Formulas, Sampling, composite
from burnsev.kernels.observations import Decoding
from burnsev.methods.base import Imagery, Result
from burnsev.methods.composite import correction
from burnsev.methods.composite.settings import CompositeSettings
from burnsev.methods.steps import layers
from burnsev.methods.steps.blocks import Blocks, Kernel, Reading, Sample
from burnsev.methods.steps.end_date import BURN_STEP
from burnsev.methods.steps.fire_and_ring import FireAndRing

# About this many pixels are followed day by day.
_FOLLOWED = 100_000


class CompositeRun:
    """The composite method at work on one fire. Its products differ only in their base index."""

    def __init__(self, imagery: Imagery, zones: FireAndRing, products: Sequence[CompositeSettings]) -> None:
        self._products, settings = products, products[0]
        self._stack, pre_days = imagery.stack_all()
        others, bands = [product.base for product in products if product.base is not NBR], self._stack.bands
        weights = [index.weights(self._stack.instrument, bands) for index in others]
        days = np.unique([day.toordinal() for day in self._stack.days])
        times = (days - days[pre_days - 1]).astype(np.float32)
        self._days = correction.Days(
            times, pre_days, self._stack.decoding.day, tuple(map(correction.array_name, others))
        )
        is_followed = settings.offset == "matched" or settings.screens
        visible = [bands.index(name) for name in (VISIBLE, HAZE) if name in bands]
        kernel = partial(
            _composite,
            names=self._days.indices,
            step=int(np.ceil(np.sqrt(zones.near_count / _FOLLOWED))) if is_followed else 0,
            decoding=self._stack.decoding,
            pre_days=pre_days,
            formulas=Formulas.of(weights, [index.form for index in others]),
            mean=settings.statistic == "mean",
            shadow_looks=settings.shadow_looks,
            # An estimated end can miss a small, late run of the fire.
            late_drop=BURN_STEP if imagery.end_is_estimated else np.inf,
            screen=settings.screens,
            blue=bands.index(HAZE) if HAZE in bands else -1,
            visible=visible[0] if visible and settings.delineate else -1,
            times=times if settings.offset == "matched" else None,
        )
        self.composites = self._run(kernel, zones, bool(settings.delineate))

    def _run(self, kernel: Kernel, zones: FireAndRing, will_be_cropped: bool) -> Blocks:
        """Run the kernel on each block. Another package's method puts its own around it."""
        return Blocks.run_kernel(kernel, self._stack, zones, will_be_cropped)

    def results(self, composites: Blocks, zones: FireAndRing) -> list[Result]:
        """Make the lazy layers of each product. Several products share one reading of the imagery."""
        if len(self._products) > 1:
            composites = composites.computed()
        return [self._result(composites, zones, settings) for settings in self._products]

    def _result(self, composites: Blocks, zones: FireAndRing, settings: CompositeSettings) -> Result:
        job = correction.Correction.of(zones, settings, self._days)
        own = (*settings.base.keys, "dnbr_offset") if settings.offset == "matched" else settings.base.keys
        steps = layers.Steps(
            composites.map(job.block_statistics, zones),
            job.scalars,
            job.finish,
            dict.fromkeys(own, "float32"),
        )
        dataset = layers.severity_layers(composites, steps, zones, settings, len(self._stack.scenes))
        return Result(dataset, [self._stack])


def _composite(
    block: Block,
    raw: np.ndarray,
    inside: np.ndarray,
    normals: np.ndarray,
    names: Sequence[str],
    step: int,
    decoding: Decoding,
    pre_days: int,
    **rules: Any,
) -> Reading:
    sampling = Sampling(step, -block.top % step, -block.left % step) if step else Sampling()
    arrays = composite(raw, decoding, inside, pre_days, normals, sampling=sampling, **rules)._asdict()
    others, seen, daily, screened = map(arrays.pop, ("others", "seen", "daily", "screened"))
    samples = {"daily": Sample(*sampling, daily), "screened": Sample(*sampling, screened)} if step else {}
    filled = {name: values for name, values in arrays.items() if values.size}
    return Reading(filled | dict(zip(names, others, strict=True)), seen, samples)
