"""What stackstac is told, and the reader that it asks."""

from collections import Counter

import numpy as np
import pytest
import stackstac
from support.planted import POST, PRE

import burnsev
from burnsev.imagery.stack import building
from burnsev.io.buffers import Buffers
from burnsev.io.rasters import reader
from burnsev.pipeline.inputs import OpenPlan
from burnsev.pipeline.planner import Planner
from burnsev.pipeline.request import Request


@pytest.fixture
def laid_out(monkeypatch):
    """Each call of stackstac: its arguments, and the DataArray that it made."""
    calls, stack = [], stackstac.stack

    def spy(items, **options):
        calls.append((items, options, stack(items, **options)))
        return calls[-1][2]

    monkeypatch.setattr(stackstac, "stack", spy)
    return calls


@pytest.fixture
def raw(world, monkeypatch):
    """Gives the stack in blocks of a size. One scene ends inside the fire, and one is in the next zone."""
    world.season(days=PRE[:2])
    world.scene(POST[0], shift=-1800)
    world.scene(POST[1], crs="EPSG:32630", shift=1800)
    # Its footprint claims the fire, but its pixels lie far away.
    world.scene(POST[2], shift=9000).update(geometry=None, bbox=None)

    def stack(size):
        monkeypatch.setattr(building, "BLOCK_SIZE", size)
        request = Request(catalog=world.catalog())
        return OpenPlan(
            Planner(request).plan(burnsev.read_fires(world.fires())[0], request.settings)
        ).stack_all()[0]

    return stack


def test_stackstac_gets_the_scenes_as_they_are_and_gives_the_same_pixels(world, raw, laid_out):
    direct = raw(512)
    assert not laid_out
    stack = raw(16)
    ((items, _, array),) = laid_out
    assert array.id.values.tolist() == [item["id"] for item in world.items]
    assert array.time.dt.strftime("%F %R").values.tolist() == [f"{day} 11:00" for day in (*PRE[:2], *POST)]
    assert array.crs == "epsg:32629" and array.transform == stack.grid.transform
    assert items[2]["properties"]["proj:bbox"] == (536_700, 4_438_500, 539_700, 4_441_500)
    assert 540_000 < items[3]["properties"]["proj:bbox"][0] < 540_300
    assert items[0]["assets"]["nir"]["href"].startswith(
        str(world.folder / world.items[0]["assets"]["B8A"]["href"])
    )
    np.testing.assert_array_equal(stack.data.compute(), direct.data.compute())


def test_a_scene_is_not_asked_for_a_block_that_it_does_not_reach(world, raw, monkeypatch):
    stack, asked, read = raw(16), Counter(), reader.read_into
    monkeypatch.setattr(reader, "read_into", lambda *given: (asked.update([given[1].href]), read(*given)))
    stack.data.compute(scheduler="sync")
    whole, _, partly = (asked[str(world.folder / item["assets"]["SCL"]["href"])] for item in world.items[:3])
    assert whole == len(stack.blocks) and 0 < partly < whole / 2


def test_memory_is_lent_again_only_when_no_view_of_it_is_left():
    buffers, shape = Buffers(), (3000, 3000)
    first = buffers.empty(shape, np.dtype("uint16"))
    address, corner = first.ctypes.data, first[:2, :2].T
    del first
    second = buffers.empty(shape, np.dtype("uint16"))
    assert not np.shares_memory(second, corner)
    del corner
    assert buffers.empty(shape, np.dtype("uint16")).ctypes.data == address


@pytest.mark.slow
def test_the_demos_large_fire_goes_through_stackstac(cli, tmp_path, laid_out):
    assert cli("demo", "--out", tmp_path).status == 0
    ((items, _, array),) = laid_out
    assert len(items) == 25 and array.sizes["x"] * array.sizes["y"] * 0.04 > 3668
