"""The types that pass between the pipeline and a method."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from datetime import date
from typing import Literal, Protocol

import xarray as xr
from shapely import MultiPoint

from burnsev.core.dates import DateRange
from burnsev.errors import BurnsevError
from burnsev.imagery.stack.building import Stack
from burnsev.imagery.stack.qa_only import Flags
from burnsev.io.access import Access
from burnsev.methods.steps.blocks import Blocks
from burnsev.methods.steps.fire_and_ring import FireAndRing
from burnsev.products.properties import CoverClass, Pair
from burnsev.products.record import Chart

Side = Literal["pre", "post"]
SIDES: tuple[Side, Side] = ("pre", "post")


class Imagery(Protocol):
    """A fire's scenes. Files are opened only when a method asks for them."""

    access: Access
    start: date | None
    end: date | None
    end_is_estimated: bool
    is_burning: bool  # Whether a fire with no end may still be spreading.
    hotspots: MultiPoint | None  # As a `Fire` has them.
    unreadable: dict[str, str]  # Scene id to the cause.
    spared: dict[Side, set[str]]  # The ids of the scenes that no stack has, since nearer ones are enough.

    def days(self, side: Side) -> list[date]:
        """List the days that have scenes on one side of the fire, "pre" or "post", in order."""
        ...

    def stack_all(self) -> tuple[Stack, int]:
        """Stack every readable scene.

        Returns:
            The stack, as (scene, band, y, x), and how many of its days come before the fire.
        """
        ...

    def time_stacks(self) -> list[Stack]:
        """Stack every readable scene for a time series.

        Returns:
            A stack for each source product, all with the same small blocks.
        """
        ...

    def spans(self) -> tuple[DateRange, DateRange]:
        """Give the windows before and after the fire, which scenes from a catalog always have."""
        ...

    def of_day(self, day: date) -> Stack | None:
        """Stack the scenes of one day.

        Returns:
            A stack whose blocks are the same for every day, or None if nothing is readable.
        """
        ...

    def flags(self, day: date) -> tuple[Flags, ...]:
        """Give the means to read only the QA of each of a day's scenes."""
        ...

    def refusal(self, side: Side, cause: str | None = None) -> BurnsevError:
        """Make the error for a side with no usable observation, which a later scene may yet supply.

        Args:
            side: "pre" or "post".
            cause: Why no observation will do, for the message.
        """
        ...


@dataclass(frozen=True)
class Result:
    """A method's result for one product: its lazy layers, the scenes behind them, and its findings."""

    layers: xr.Dataset
    stacks: list[Stack]  # Their scenes are along the layers' `scene` axis.
    pairs: list[Pair] = field(default_factory=list)
    passed_over: dict[date, str] = field(default_factory=dict)
    warnings: Sequence[str] = ()
    charts: list[Chart] = field(default_factory=list)
    land_cover: list[CoverClass] = field(default_factory=list)


class Run(Protocol):
    """A method at work on one fire. It is made from `Imagery`, `FireAndRing` and each product's settings."""

    composites: Blocks  # For delineation: `nbr` before and after, `observations`, `brightness` and `water`.

    def results(self, composites: Blocks, zones: FireAndRing) -> list[Result]:
        """Make the result of each product.

        Args:
            composites: The run's `composites`. After delineation, they lie on the grid of the outline found.
            zones: The fire and its ring. After delineation, they follow the outline that was found.

        Returns:
            A result for each product, in the order of their settings.
        """
        ...
