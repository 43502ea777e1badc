"""What passes between the pipeline and a method."""

from dataclasses import dataclass, field
from datetime import date
from typing import Literal, Protocol

import xarray as xr

from burnsev.core.dates import DateRange
from burnsev.errors import BurnsevError
from burnsev.imagery.stack.building import Stack
from burnsev.imagery.stack.qa_only import Flags
from burnsev.io.access import Access
from burnsev.methods.steps.blocks import Blocks
from burnsev.methods.steps.zones import Zones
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
    unreadable: dict[str, str]  # Scene id to the cause.

    def days(self, side: Side) -> list[date]: ...

    def stack_all(self) -> tuple[Stack, int]:
        """Every readable scene, and how many of the days come before the fire."""
        ...

    def time_stacks(self) -> list[Stack]:
        """Every readable scene: a stack for each product, all with the same small blocks."""
        ...

    def spans(self) -> tuple[DateRange, DateRange]:
        """The windows before and after, which scenes from a catalog always have."""
        ...

    def of_day(self, day: date) -> Stack | None:
        """Its blocks are the same for every day. None if nothing is readable."""
        ...

    def flags(self, day: date) -> tuple[Flags, ...]: ...

    def refusal(self, side: Side, cause: str | None = None) -> BurnsevError:
        """The error for a side with no usable observation, which may only be so for now."""
        ...


@dataclass(frozen=True)
class Result:
    layers: xr.Dataset
    stacks: list[Stack]  # Their scenes are along the layers' `scene` axis.
    pairs: list[Pair] = field(default_factory=list)
    passed_over: dict[date, str] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)
    charts: list[Chart] = field(default_factory=list)
    land_cover: list[CoverClass] = field(default_factory=list)


class Run(Protocol):
    """A method at work on one fire. It is made from `Imagery`, `Zones` and each product's settings."""

    composites: Blocks  # For delineation: `nbr` before and after, `observations`, `brightness` and `water`.

    def results(self, composites: Blocks, zones: Zones) -> list[Result]:
        """One for each product. After delineation, the arguments follow the outline that was found."""
        ...
