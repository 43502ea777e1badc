"""Random histories of what people decide, against a model of the map that must stand for their fire."""

import json
import shutil
import tempfile
from pathlib import Path
from typing import NamedTuple

import fsspec
import geopandas
import numpy as np
import pytest
from hypothesis import Phase, settings
from hypothesis import strategies as st
from hypothesis.stateful import (
    RuleBasedStateMachine,
    invariant,
    precondition,
    rule,
    run_state_machine_as_test,
)
from support.agency import Agency
from support.planted import POST, PRE, World, severity

import burnsev

pytestmark = pytest.mark.slow

USGS, FOUR = (0.1, 0.27, 0.66), ("unburned", "low", "moderate", "high")
STRIPS = {"north": (400, 600, "high"), "south": (-600, -400, "unburned")}


class Inputs(NamedTuple):
    east: int  # The outline's edge.
    strength: float  # Of the planted burn, in the post-fire scene's files.


class Classes(NamedTuple):
    breaks: tuple | None = None
    strips: frozenset = frozenset()


def expected(inputs, classes):
    """The hectares in each of the four classes, worked out for cells of one hectare."""
    x, y = np.meshgrid(np.arange(-550, inputs.east, 100), np.arange(-550, 600, 100))
    found = np.searchsorted(classes.breaks or USGS, severity(x, y) * inputs.strength)
    for south, north, kind in (STRIPS[name] for name in classes.strips):
        found[(y > south) & (y < north)] = FOUR.index(kind)
    return {name: count for n, name in enumerate(FOUR) if (count := int((found == n).sum()))}


def in_four(areas):
    names = {name: name.removesuffix("_ha").partition("_")[0] for name in areas}
    sums = {
        four: sum(ha for name, ha in areas.items() if names[name] == four and "regrowth" not in name)
        for four in FOUR
    }
    return {name: round(ha) for name, ha in sums.items() if round(ha)}


class Decided(RuleBasedStateMachine):
    def __init__(self, folder, cli):
        super().__init__()
        self.world = World(tempfile.mkdtemp(dir=folder))
        self.cli = cli
        self.agency = self.open("out")
        self.world.scene(PRE[-1])
        self.world.scene(POST[0], id="after")
        self.source = self.public = Inputs(600, 1)
        self.classes, self.pending, self.proposed = Classes(), None, None
        self.kept = {}  # By version: what the map that stood was made from.
        self.agency.map(fires=self.fires(self.source))

    def open(self, name):
        self.world.out = self.world.folder / name
        return Agency(
            self.world, self.cli, (fsspec.filesystem("file"), str(self.world.out), str(self.world.out))
        )

    def fires(self, inputs):
        return self.agency.file((self.world.box(east=inputs.east), {"id": "planted"}))

    def replace_scene(self, strength):
        self.world.scene(POST[0], id="after", nbr=lambda x, y: 0.5 - strength * severity(x, y))
        self.world.items.pop()

    def options(self, classes):
        options = ["--classes", ",".join(map(str, classes.breaks))] if classes.breaks else []
        if strips := [STRIPS[name] for name in sorted(classes.strips)]:
            shapes = [self.world.box(-900, south, 900, north) for south, north, _ in strips]
            frame = geopandas.GeoDataFrame({"class": [each[2] for each in strips]}, geometry=shapes, crs=4326)
            frame.to_file(path := self.world.folder / f"{'-'.join(sorted(classes.strips))}.geojson")
            options += ["--overrides", path]
        return options

    @rule(
        east=st.sampled_from([200, 400, 600]), strength=st.sampled_from([1, 0.7, 0.25]), review=st.booleans()
    )
    def correct_or_replace_an_input(self, east, strength, review):
        if strength != self.source.strength:
            self.replace_scene(strength)
        self.source = Inputs(east, strength)
        run = self.agency.map(*["--review"] * review, fires=self.fires(self.source))
        assert run.status == 0, run.err
        if "planted: held" in run.err:
            assert self.has_verdicts
        elif "planted: in review" in run.err:
            assert review
            self.pending = self.source
        else:
            assert not review or self.source == self.public
            self.public, self.pending = self.source, None

    has_verdicts = False

    @rule(
        breaks=st.sampled_from([None, (0.1, 0.15, 0.9), (0.03, 0.3, 0.5)]),
        strip=st.sampled_from([None, *STRIPS]),
        review=st.booleans(),
    )
    def classify(self, breaks, strip, review):
        given = Classes(breaks, frozenset([strip] if strip else []))
        so_far = self.proposed or self.classes
        new = Classes(breaks or so_far.breaks, so_far.strips | given.strips) if breaks or strip else Classes()
        if new != Classes() or so_far != Classes():
            self.agency.classify(*self.options(given) or ["--reset"], "--review" if review else "--no-review")
            self.classes, self.proposed = (self.classes, new) if review else (new, None)

    @precondition(lambda self: self.agency.states()["planted"] == "in review")
    @rule(approves=st.booleans())
    def review(self, approves):
        version = self.agency.states("version")["planted"]
        self.agency.do("approve" if approves else "reject", "planted", "--version", version)
        if approves:
            self.public, self.classes = self.pending or self.public, self.proposed or self.classes
        self.pending = self.proposed = None
        self.has_verdicts |= not approves

    @precondition(lambda self: len(self.kept) > 1)
    @rule(data=st.data())
    def restore(self, data):
        version = list(self.kept)[data.draw(st.integers(0, 99)) % len(self.kept)]
        self.agency.do("restore", "planted", "--version", version)
        self.public, classes = self.kept[version]
        self.classes, self.has_verdicts = self.classes if classes == Classes() else classes, True

    @rule()
    def withdraw_and_bring_back(self):
        self.agency.do("withdraw", "planted")
        assert self.agency.items() == {}
        self.agency.do("restore", "planted")

    @rule()
    def every_reader_agrees(self):
        truth, out = expected(self.public, self.classes), self.world.out
        (row,) = burnsev.table(out).to_dict("records")
        classes = [key for key in row if key.endswith("_ha") and key.startswith(FOUR)]
        assert in_four({key: row[key] for key in classes}) == truth
        self.agency.do("mosaic", "--year", 2023)
        year = self.agency.items()["2023_initial_nbr"]["properties"]["burnsev:statistics"]
        assert in_four({key: year[key] for key in year if key.startswith(FOUR)}) == truth
        (year,) = json.loads(self.agency.do("history", "--json").out)["years"]
        assert round(year["burned_ha"]) == sum(truth.values()) - truth.get("unburned", 0)
        (sent,) = self.agency.do("export", "--format", "gpkg", "--out", out.with_name("sent")).out.split()
        assert (
            in_four(geopandas.read_file(sent, layer="severity").groupby("class").area_ha.sum().to_dict())
            == truth
        )

    @invariant()
    def no_decision_or_version_is_lost(self):
        truth = expected(self.public, self.classes)
        assert in_four(self.agency.hectares()) == truth
        versions = {each["version"]: each for each in self.agency.versions()}
        (stands,) = (key for key, each in versions.items() if each["state"] == "stands")
        self.kept[stands] = self.public, self.classes
        for version, made_from in self.kept.items():
            assert in_four(versions[version]["area_ha"]) == expected(*made_from)
        if mosaic := self.agency.items().get("2023_initial_nbr"):
            year = mosaic["properties"]["burnsev:statistics"]
            is_right = in_four({key: year[key] for key in year if key.startswith(FOUR)}) == truth
            assert is_right or mosaic["properties"]["burnsev:is_behind"]

    def teardown(self):
        def contents(agency):
            fires = (item for item in agency.items().values() if item["collection"].startswith("composite"))
            return {item["id"]: in_four(item["properties"]["burnsev:area_ha"]) for item in fires}

        try:
            self.every_reader_agrees()
            found = contents(self.agency)
            self.replace_scene(self.public.strength)
            self.agency = self.open("clean")
            self.agency.map(fires=self.fires(self.public))
            if options := self.options(self.classes):
                self.agency.classify(*options)
            assert found == contents(self.agency)
        finally:
            shutil.rmtree(Path(self.world.folder))


def test_random_decisions(tmp_path, cli):
    run_state_machine_as_test(
        lambda: Decided(tmp_path, cli),
        settings=settings(max_examples=10, stateful_step_count=18, phases=[Phase.generate]),
    )
