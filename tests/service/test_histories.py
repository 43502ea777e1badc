"""Random histories of a service, against a model of what its catalog must hold."""

import shutil
import tempfile
from contextlib import suppress
from datetime import timedelta
from pathlib import Path
from unittest.mock import patch

import fsspec
import pytest
from hypothesis import Phase, settings
from hypothesis import strategies as st
from hypothesis.stateful import (
    RuleBasedStateMachine,
    initialize,
    invariant,
    precondition,
    rule,
    run_state_machine_as_test,
)
from support.agency import COLLECTION, Agency
from support.planted import END, POST, PRE, START, World
from support.region import Region
from support.web import Web

from burnsev.io.storage import Store

pytestmark = pytest.mark.slow

PLACES = st.integers(0, 2)
APART_M = 6000  # So that no fire is in another's ring.


class Killed(BaseException):
    pass


class History(RuleBasedStateMachine):
    """Each place has one true fire, and a file of its own. Two files call theirs 1, and the third has no
    ids.
    """

    def __init__(self, scenes, cli):
        super().__init__()
        self.folder = Path(tempfile.mkdtemp(dir=scenes.folder))
        self.scenes, self.cli, self.web = scenes, cli, Web(scenes.folder).__enter__()
        self.region, self.agency = self.open("out")
        self.web.hooks.append(
            lambda request: (500, "down") if self.outage and self.outage in request.path else None
        )
        self.fires, self.withdrawn, self.theirs, self.best = {}, set(), {}, {}
        self.listed, self.outage = {0, 1, 2}, None

    def open(self, name):
        world = World(self.folder)
        world.out = self.folder / name
        region = Region(world, self.web)
        # Both regions ask the first one's API.
        region.scenes = getattr(self, "region", region).scenes
        region.settings |= {"watch": {"sources": f"{self.folder}/inbox/"}, "mature": {"late_scene_days": 999}}
        region.settings["products"] = [{"assets": "dnbr,severity", "settings": {"offset": "ring"}}]
        return region, Agency(world, self.cli, (fsspec.filesystem("file"), str(world.out), str(world.out)))

    def record(self, place, about):
        width, late = self.fires[place]
        x = (place - 1) * APART_M
        return self.scenes.box(x - 200, -200, x - 200 + width, 200), about | {
            "start": str(START + timedelta(late))
        }

    def public(self):
        """The properties of each place's public fires."""
        found = {place: [] for place in range(3)}
        for item in self.agency.items().values():
            (place,) = (
                n
                for n in found
                if abs(self.scenes.box(*[(n - 1) * APART_M, 0] * 2).bounds[0] - item["bbox"][0]) < 0.01
            )
            found[place].append(
                {key.removeprefix("burnsev:"): value for key, value in item["properties"].items()}
            )
        return found

    @initialize(place=PLACES)
    def begin(self, place):
        self.report(place, 400, 0, 99)

    @rule(
        place=PLACES,
        width=st.sampled_from([300, 400]),
        late=st.integers(0, 1),
        kill_at=st.sampled_from([1, 3, 5, 7, 9, 99, 99]),
    )
    def report(self, place, width, late, kill_at):
        """A fire is new, corrected or corrected back."""
        self.fires[place] = width, late
        self.agency.file(
            self.record(place, {"id": 1} if place < 2 else {"name": "Ridge"}), name=f"inbox/{place}.geojson"
        )
        self.run(kill_at)

    @precondition(lambda self: self.best)
    @rule(data=st.data())
    def duplicate(self, data):
        """Someone maps a known fire by hand, from a file with no ids."""
        place = data.draw(st.sampled_from(sorted(self.best)))
        file = self.agency.file(self.record(place, {}), name="perimeter.geojson")
        self.agency.map(
            "--assets",
            "dnbr,severity",
            "--offset",
            "ring",
            fires=file,
            catalog=self.region.settings["catalog"],
        )

    @rule(
        listed=st.sets(st.integers(1, 3)),
        outage=st.sampled_from([None, None, f"{POST[0]}/", f"{POST[1]}/", "/stac/search"]),
        kill_at=st.sampled_from([1, 2, 3, 4, 99, 99]),
    )
    def weather(self, listed, outage, kill_at):
        """Post-fire scenes come late, vanish, or fail."""
        self.listed, self.outage = {0, *listed}, outage
        self.run(kill_at)

    @precondition(lambda self: self.best)
    @rule(data=st.data())
    def withdraw_or_restore(self, data):
        place = data.draw(st.sampled_from(sorted(self.best)))
        self.agency.do("restore" if place in self.withdrawn else "withdraw", self.best[place]["fire_id"])
        self.withdrawn ^= {place}

    @rule(name=st.sampled_from(["style.qml", "../20230915/notes.txt"]))
    def save_a_file(self, name):
        for layer in self.agency.files(f"{COLLECTION}/**/dnbr.tif"):
            path = (Path(layer).parent / name).resolve()
            path.parent.mkdir(exist_ok=True)
            path.write_text(self.theirs.setdefault(path, name))

    def run(self, kill_at):
        self.region.scenes[:] = [
            item for n, item in enumerate(self.scenes.hosted(self.web.url)) if n in self.listed
        ]
        writes = iter(range(kill_at))

        def unless_killed(function, is_counted):
            def call(*arguments):
                if is_dead or (is_counted and next(writes, None) is None):
                    is_dead.append(True)
                    raise Killed
                return function(*arguments)

            return call

        # A killed process tidies nothing, so from then on every change to the store fails.
        is_dead = []
        changes = {
            name: unless_killed(getattr(Store, name), name == "write")
            for name in ("write", "delete", "remove")
        }
        with suppress(Killed), patch.multiple(Store, **changes):
            self.region.watch()
            self.region.mature()
        if is_dead:
            self.region.watch()
            self.region.mature()

    @invariant()
    def nothing_is_lost_doubled_or_spoilt(self):
        for place, found in self.public().items():
            assert len(found) <= (place in self.fires and place not in self.withdrawn)
            assert found or place not in self.best or place in self.withdrawn
            for now in found:
                before = self.best.get(place, now)
                assert now["fire_id"] == before["fire_id"] and usable(now) >= usable(before)
                assert now["coverage"] >= before["coverage"] - 0.005 or now["total_ha"] != before["total_ha"]
                assert now["status"] == "provisional" or not now["unreadable"]
                self.best[place] = now
        assert {path: path.read_text() for path in self.theirs} == self.theirs

    def teardown(self):
        try:
            self.weather({1, 2, 3}, None, 99)
            self.nothing_is_lost_doubled_or_spoilt()
            calm = self.contents()
            assert {place: round(found[0][0]) for place, found in calm.items()} == {
                place: width * 400 // 10_000
                for place, (width, _) in self.fires.items()
                if place not in self.withdrawn
            }
            assert sorted(self.agency.states().values()) == sorted(
                "withdrawn" if place in self.withdrawn else "final" for place in self.fires
            )
            self.region, self.agency = self.open("clean")
            self.run(99)
            assert calm == {
                place: found for place, found in self.contents().items() if place not in self.withdrawn
            }
        finally:
            self.web.__exit__()
            shutil.rmtree(self.folder)

    def contents(self):
        """All but the ids, which follow the order in which the fires came."""
        keys = "total_ha", "area_ha", "coverage", "start", "status", "scenes", "mean_change"
        return {
            place: [[each[key] for key in keys] for each in found]
            for place, found in self.public().items()
            if found
        }


def usable(product):
    return sum(scene["id"] not in product["unreadable"] for scene in product["scenes"])


def test_random_histories(world, cli, today):
    today(END + timedelta(100))

    def burn(x, y):
        return 0.5 - 0.6 * ((abs((x + APART_M / 2) % APART_M - APART_M / 2) < 200) & (abs(y) < 200))

    world.scene(PRE[-1], half=8000)
    world.scene(POST[0], half=8000, nbr=burn, labels={"cloud": lambda x, y: y > 0})
    world.season(days=POST[1:], half=8000, nbr=burn)
    run_state_machine_as_test(
        lambda: History(world, cli),
        settings=settings(max_examples=12, stateful_step_count=14, phases=[Phase.generate]),
    )
