"""The other fires of a source that lie near one, which its map must heed."""

from collections.abc import Iterator, Sequence
from copy import copy
from functools import cached_property
from typing import Any

import shapely

from burnsev.core import geo
from burnsev.fires.fire import Fire

# Well beyond any method's controls, and any point's uncertain position.
_REACH_M = 100_000


class _Source:
    def __init__(self, fires: Sequence[Fire]) -> None:
        self.fires = fires

    @cached_property
    def tree(self) -> shapely.STRtree:
        return shapely.STRtree([fire.geometry for fire in self.fires])


class _Nearby:
    """The fires near one. They are looked up when asked for, since a source can have a million."""

    def __init__(self, source: _Source, fire: Fire) -> None:
        self._source, self._fire = source, fire

    def __iter__(self) -> Iterator[Fire]:
        west, south, east, north = geo.unwrapped(self._fire.geometry).bounds
        across, down = geo.metres_per_degree((south + north) / 2)
        dx, dy = min(_REACH_M / across, 10), _REACH_M / down
        area = geo.wrapped(shapely.box(west - dx, max(south - dy, -90), east + dx, min(north + dy, 90)))
        return (self._source.fires[n] for n in sorted(self._source.tree.query(area)))

    def __reduce__(self) -> tuple[type, tuple[Any, ...]]:
        return tuple, (tuple(self),)  # Another process needs no whole source.


def among(fires: Sequence[Fire], known: Sequence[Fire]) -> list[Fire]:
    """Copy fires so that each has the `known` ones around it as its `nearby`."""
    source, copies = (
        _Source(known),
        [copy(fire) for fire in fires],
    )  # `replace` would check each outline again.
    for fire, own in zip(fires, copies, strict=True):
        object.__setattr__(own, "nearby", _Nearby(source, fire))
    return copies
