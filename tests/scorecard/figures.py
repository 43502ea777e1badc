"""The figures on real data. Each comes from products that the `burnsev` command made."""

import io
import itertools
import shutil
from contextlib import redirect_stderr, redirect_stdout
from datetime import date, timedelta
from typing import NamedTuple

import geopandas
import numpy as np
import pandas as pd
import rasterio
import shapely
from rasterio.features import geometry_mask
from scipy import ndimage
from support import real
from support.needs import data
from support.planted import Product, lonlat
from support.stacks import ARDENNES

from burnsev.cli import main
from burnsev.core.classes import scheme_for

BURNED = 0.1
SEASONS = "December to February", "March to May", "June to August", "September to November"
GRADES = "good", "fair", "poor"
FIRES = (*real.MTBS, *real.CALIFORNIA)


class Figure(NamedTuple):
    """It is better low, unless it has an `ideal` to be near."""

    name: str
    value: float
    digits: int
    ideal: float = 0
    target: tuple[float, float] | None = None

    def is_worse_than(self, recorded):
        """Processors round differently, so a fraction's last digit may move by one, and a count by 2 %."""
        slack = 1.5 * 10**-self.digits if self.digits else 0.02 * recorded
        return not abs(self.value - self.ideal) <= abs(recorded - self.ideal) + slack

    @property
    def misses_target(self):
        return bool(self.target) and not self.target[0] <= self.value <= self.target[1]


def command(*arguments):
    """Runs `burnsev`, and gives its exit status and what it said."""
    said = io.StringIO()
    with redirect_stdout(said), redirect_stderr(said):
        try:
            main([str(argument) for argument in arguments])
        except SystemExit as stop:
            status = stop.code or 0
    assert status in (0, 1) and "with --debug" not in said.getvalue(), said.getvalue()
    return status


def products(folder, *arguments):
    """Those that `burnsev map` makes."""
    shutil.rmtree(out := folder / "out", ignore_errors=True)
    command("map", "--assets", "dnbr,dnbr_se,mask,perimeter", *arguments, "--out", out)
    return [Product(out, path.parent.name) for path in sorted(out.glob("[!_]*/*/*.json"))]


def in_stack(folder, scenes, shape, start, *options, end=None):
    fire = real.write_fires(folder / "fire.geojson", shape, start=start, end=end or start + timedelta(2))
    return products(folder, fire, "--catalog", scenes.catalog, *options)


class Unburned(NamedTuple):
    """The scores of a map in which the truth is 0."""

    over: float
    rmse: float
    held: float
    error: float
    pixels: int
    grade: int

    @classmethod
    def of(cls, product):
        valid = product.read("mask") == 1
        dnbr, error = product.read("dnbr")[valid], product.read("dnbr_se")[valid]
        held = 100 * np.mean(np.abs(dnbr) <= 1.96 * error)
        # Every such map is poor for showing no burn. The question is what its other doubts say of its error.
        levels = {each["level"] for each in product["notices"] if each["code"] != "no_burn"}
        return cls(
            100 * np.mean(dnbr > BURNED),
            np.sqrt(np.mean(dnbr**2)),
            held,
            np.median(error),
            dnbr.size,
            2 if "grave" in levels else 1 if "doubt" in levels else 0,
        )


def unburned(what, scores, targets=(None,) * 4):
    mean = Unburned(*np.mean(scores, axis=0))
    yield Figure(f"{what}: pixels over 0.1, %", mean.over, 1, 0, targets[0])
    yield Figure(f"{what}: RMSE", mean.rmse, 3, 0, targets[1])
    yield Figure(f"{what}: the interval holds 0, %", mean.held, 1, 95, targets[2])
    yield Figure(f"{what}: median `dnbr_se`", np.nanmedian([s.error for s in scores]), 3, 0, targets[3])


_TARGETS = (0, 4), (0, 0.075), (90, 98), (0, 0.07)


def _windows(folder, scenes, box, shift=0, *options):
    return {
        start: Unburned.of(product)
        for start in real.ardennes_starts(shift)
        for product in in_stack(folder, scenes, scenes.box(*box), start, *options)
    }


def no_fire_windows(folder):
    scores = _windows(folder, ARDENNES.scenes(folder), (10, 10, 20, 20))
    yield from unburned("Ardennes", list(scores.values()), _TARGETS)
    yield Figure("Ardennes: windows with a product, of 41", len(scores), 0, 41, (34, 41))
    pixels = sum(score.pixels for score in scores.values())
    yield Figure("Ardennes: pixels mapped, of 16,400", pixels, 0, 16_400, (12_400, 16_400))
    for number, season in enumerate(SEASONS):
        over = np.mean([score.over for start, score in scores.items() if start.month % 12 // 3 == number])
        yield Figure(f"Ardennes, starts in {season}: pixels over 0.1, %", over, 1)

    for number, grade in enumerate(GRADES):
        rmse = np.mean([score.rmse for score in scores.values() if score.grade == number])
        yield Figure(f"Ardennes, maps graded {grade}: RMSE", rmse, 3)


def no_fire_by_the_median(folder):
    scores = _windows(folder, ARDENNES.scenes(folder), ARDENNES.box, 0, "--set", "statistic=median")
    yield from unburned("Ardennes with `statistic=median`", list(scores.values()))


def no_fire_without_blue(folder):
    scores = _windows(folder, ARDENNES.scenes(folder, blue=False), (10, 10, 20, 20))
    yield from unburned("Ardennes with no blue band", list(scores.values()), _TARGETS)


def no_fire_elsewhere(folder):
    """Two corners of the same stack, ten and twenty days later."""
    scenes = ARDENNES.scenes(folder)
    scores = [
        score
        for box, shift in (((20, 4, 16, 16), 10), ((4, 20, 16, 16), 20))
        for score in _windows(folder, scenes, box, shift).values()
    ]
    yield from unburned("Ardennes, other places and days", scores)


def planted_burns(folder):
    def mean(day, **planting):
        scenes = ARDENNES.scenes(folder, day, day, **planting)
        return in_stack(folder, scenes, scenes.box(10, 10, 20, 20), day)[0]["mean_dnbr"]

    for day in (date(2018, 4, 25), date(2018, 7, 10), date(2018, 9, 10), date(2020, 4, 10)):
        yield Figure(f"A fall of 0.40 planted on {day}", mean(day), 3, 0.4, (0.33, 0.47))
    spilled = mean(date(2018, 4, 25), where=np.s_[7:33, 7:33])
    yield Figure("The first of those, reaching 60 m beyond its perimeter", spilled, 3, 0.4, (0.33, 0.47))


def _unburned_squares(pair, size=24, around=16):
    """Squares of a pair's ground that lie well away from its fire and from one another."""
    with rasterio.open(pair.pre) as file:
        for top, left in itertools.product(*(range(around, n - size - around, 90) for n in file.shape)):
            corners = (*file.transform @ (left, top + size), *file.transform @ (left + size, top))
            square = lonlat(shapely.box(*corners), file.crs)
            if square.distance(pair.perimeter) > 0.004:
                yield square


def around_real_fires(folder):
    for offset in ("ring", "matched"):
        scores = []
        for pair in map(real.pair, FIRES):
            if squares := list(_unburned_squares(pair)):
                fires = real.write_fires(folder / "squares.geojson", *squares)
                options = *pair.options, "--offset", offset, "--set=allow_regrowth=true"
                scores += map(Unburned.of, products(folder, fires, *options))
        yield from unburned(f"Unburned land in the real pairs, `{offset}`", scores)


def real_offsets(folder):
    """Against what the analysts of MTBS chose by hand."""
    for name, theirs in zip(real.MTBS, (0.033, -0.026, 0.008), strict=True):
        pair = real.pair(name)
        fire = real.write_fires(folder / "fire.geojson", pair.perimeter)
        for offset in ("ring", "matched"):
            (product,) = products(folder, fire, *pair.options, "--offset", offset)
            yield Figure(f"{name.title()}, offset of {theirs}: `{offset}`", product["offset"], 3, theirs)


def fire_pixels(folder):
    """With no ground around them these have no offset, so they show what screening does to char.

    Each has the dNBR of plain medians, and the range from its last clear look to its first three after.
    """
    for name, scenes, start, end, plain, looks in (
        (
            "Noatak, 2005",
            real.noatak(folder / "a", [2005], "S_99"),
            (2005, 6, 8),
            (2005, 6, 12),
            0.455,
            (0.4, 0.72),
        ),
        (
            "Noatak, 2010",
            real.noatak(folder / "b", [2010], "S_80"),
            (2010, 7, 15),
            (2010, 8, 1),
            0.844,
            (0.66, 0.93),
        ),
        ("Sichuan, 2024", real.sichuan(folder / "c"), (2024, 3, 16), (2024, 3, 22), 0.743, (0.7, 0.75)),
    ):
        fire = folder, scenes, scenes.box(0, 0, 10, 10), date(*start)
        (product,) = in_stack(*fire, end=date(*end))
        what = f"{name}: a burned pixel, whose nearest looks give {looks[0]} to {looks[1]}"
        yield Figure(what, product["mean_dnbr"], 3, sum(looks) / 2, looks)
        (product,) = in_stack(*fire, "--set", "statistic=median", end=date(*end))
        near = plain - 0.05, plain + 0.1
        yield Figure(f"{name}: its `median`, {plain} with QA alone", product["mean_dnbr"], 3, plain, near)


def tundra(folder):
    """Half of the points are the "fire", and the others, many kilometres away, its controls."""
    years = range(2015, 2022)
    scenes = real.noatak(folder, years)
    scores = [
        Unburned.of(product)
        for year in years
        for product in in_stack(folder, scenes, scenes.box(0, 0, 5, 10), date(year, 7, 20))
    ]
    yield from unburned("Noatak's unburned tundra, seven summers", scores)


def overlap(found, truth):
    return max((((p := product.perimeter()) & truth).area / (p | truth).area for product in found), default=0)


def _from_hull(folder, pair, *options):
    hull = real.write_fires(folder / "hull.geojson", pair.hull())
    return overlap(products(folder, hull, *pair.options, "--delineate", *options), pair.perimeter)


def bbox(bounds):
    return "--bbox", ",".join(f"{edge:.6f}" for edge in bounds)


def outlines(folder):
    found = {name: _from_hull(folder, real.pair(name)) for name in (*FIRES, "5-4_POTTERS")}
    for name, value in found.items():
        yield Figure(f"IoU from a rough outline: {name.replace('_', ' ').title()}", value, 2, 1, (0.5, 1))
    yield Figure("IoU, mean of the first eight", np.mean([found[name] for name in FIRES]), 3, 1, (0.85, 1))
    boxed = [
        overlap(products(folder, *bbox(pair.hull().bounds), *pair.options), pair.perimeter)
        for pair in map(real.pair, FIRES)
    ]
    yield Figure("IoU from a bare box, mean of the eight", np.mean(boxed), 3, 1)


def _halved(folder, pair):
    """The pair, with half of the change that its fire made."""
    with rasterio.open(pair.pre) as first, rasterio.open(pair.post) as second:
        before, after, profile = first.read().astype(float), second.read().astype(float), second.profile
        shape = geopandas.GeoSeries([pair.perimeter], crs=4326).to_crs(second.crs)
        near = ndimage.binary_dilation(
            geometry_mask(shape, second.shape, second.transform, invert=True), iterations=3
        )
    for was, now in zip(before, after, strict=True):
        unburned = was * np.nanmedian(now[~near] / np.maximum(was[~near], 1))
        now[near] = (now + unburned)[near] / 2
    with rasterio.open(folder / "halved.tif", "w", **profile) as file:
        file.write(after.round().astype(profile["dtype"]))
    return pair._replace(post=folder / "halved.tif")


def faint_scars(folder):
    found = [_from_hull(folder, _halved(folder, real.pair(name))) for name in FIRES]
    yield Figure("IoU with half of each fire's change taken away, mean", np.mean(found), 2, 1)
    scenes = ARDENNES.scenes(folder)
    false = sum(
        bool(in_stack(folder, scenes, scenes.box(8, 8, 24, 24), start, "--delineate"))
        for start in real.ardennes_starts()
    )
    yield Figure("A rough outline in every Ardennes window: windows with a scar", false, 0)


def outlines_left_out(folder):
    """Each fire is scored with the pair of settings that does best on the other seven."""
    tried = list(itertools.product((2, 3, 4), (60, 90, 120)))
    table = np.array(
        [
            [
                _from_hull(
                    folder,
                    real.pair(name),
                    f"--set=scar_deviations={deviations}",
                    f"--set=closing_m={closing}",
                )
                for deviations, closing in tried
            ]
            for name in FIRES
        ]
    )
    scores = [row[(table.sum(axis=0) - row).argmax()] for row in table]
    yield Figure("IoU with settings chosen without each fire, mean", np.mean(scores), 3, 1, (0.85, 1))
    yield Figure("IoU with settings chosen without each fire, lowest", min(scores), 2, 1, (0.5, 1))


def _hectares(found):
    return sum(product["total_ha"] for product in found)


def bare_boxes(folder):
    wragg, scenes = real.pair("wragg"), ARDENNES.scenes(folder)
    for name, box in (
        ("farmland", (-122.01, 38.49, -121.98, 38.55)),
        ("a reservoir", (-122.19, 38.50, -122.135, 38.53)),
    ):
        found = products(folder, *bbox(box), *wragg.options)
        yield Figure(f"A bare box over {name}: ha found", _hectares(found), 0, 0, (0, 0))

    found = [
        _hectares(products(folder, *bbox(square.bounds), *pair.options))
        for pair in map(real.pair, FIRES)
        for square in _unburned_squares(pair, 60)
    ]
    yield Figure(
        f"Of {len(found)} bare boxes on the pairs' unburned land, those with a scar",
        np.count_nonzero(found),
        0,
    )

    def boxed(start, end, box):
        dates = "--start", start, "--end", end
        return _hectares(
            products(folder, *bbox(scenes.box(*box).bounds), *dates, "--catalog", scenes.catalog)
        )

    boxes = (10, 10, 20, 20), (2, 2, 36, 36)
    cut = sum(boxed("2019-03-01", "2019-04-17", box) for box in boxes)
    yield Figure("A bare box over the Ardennes clear-cut: ha found", cut, 0, 0, (0, 0))
    quiet = sum(boxed(start, start + timedelta(2), box) for start in real.ardennes_starts() for box in boxes)
    yield Figure("A bare box in every Ardennes window: ha found", quiet, 0, 0, (0, 0))


def scars_without_outlines(folder):
    mud, pantanal = real.pair("brumadinho"), real.pair("corumba")
    found = products(folder, *bbox(mud.bounds), *mud.options)
    yield Figure("A bare box over Brumadinho's mudflow: ha found", _hectares(found), 0, 0, (0, 0))
    found = products(folder, *bbox(pantanal.bounds), *pantanal.options)
    yield Figure("Corumbá's fresh scars, of about 154 km²: km² found", _hectares(found) / 100, 0, 154)
    command("index", data("imagery/landsat-c2-lahaina-2023"), "--out", folder / "scenes.json")
    dates = "--start", "2023-08-08", "--end", "2023-08-11", "--catalog", folder / "scenes.json"
    (product,) = products(folder, "--bbox", "-156.70,20.85,-156.63,20.92", *dates)
    warned = "may go on beyond" in product.warnings
    yield Figure("Lahaina's scar, cut by its box: warnings of that", warned, 0, 1, (1, 1))


def field_classes(_folder):
    """The plots come with their authors' index values, so this scores the breaks and not a map."""
    plots = pd.read_csv(data("plots/cbi-saberi-harvey/*.csv")).dropna(subset="PlotCBI_mean")
    field = np.digitize(plots.PlotCBI_mean, (0.1, 1.25, 2.25), right=True)
    # Regrowth counts as unburned, and the two moderate classes as one.
    for name, merged in (("usgs", (0, 0, 0, 1, 2, 2, 3)), ("miller-thode", (0, 1, 2, 3))):
        scheme = scheme_for(name)
        mapped = np.take(merged, np.digitize(plots[scheme.index.upper()] / 1000, scheme.breaks, right=True))
        yield Figure(f"Field plots in their own class by `{name}`, %", 100 * np.mean(mapped == field), 0, 100)


GROUPS = (
    no_fire_windows,
    no_fire_by_the_median,
    no_fire_without_blue,
    no_fire_elsewhere,
    planted_burns,
    around_real_fires,
    tundra,
    real_offsets,
    fire_pixels,
    outlines,
    outlines_left_out,
    faint_scars,
    bare_boxes,
    scars_without_outlines,
    field_classes,
)
