"""The figures of burns that fade, last for months or lie under cloud: in real stacks, and simulated."""

from datetime import timedelta
from unittest import mock

import numpy as np
import shapely
from rasterio import features
from scorecard.figures import BURNED, Figure, Unburned, command, in_stack, products, unburned
from support import modis, real, simulated, stacks
from support.planted import lonlat
from support.simulated import START, Scenario

_LAYERS = "--assets", "dnbr,dnbr_se,mask,severity,burn_date,perimeter"
_FADES = 17


def _window(folder, stack, start, **planting):
    scenes = stack.scenes(folder / "scenes", start, **planting)
    return in_stack(folder, scenes, scenes.box(*stack.box), start)


def no_fire_on_farms_and_steppe(folder):
    for name, stack, most in (
        ("Belgium a", stacks.BELGIUM_A, 5),
        ("Washington", stacks.WASHINGTON, 14),
        ("Belgium c", stacks.BELGIUM_C, 25),
        ("Steppe", stacks.STEPPE, 1),
    ):
        found = [
            (Unburned.of(p), p["coverage"]) for start in stack.starts for p in _window(folder, stack, start)
        ]
        held = (90, 98) if most > 1 else None
        yield from unburned(name, [score for score, _ in found], ((0, most), None, held, None))
        coverage = 100 * sum(share for _, share in found) / len(stack.starts)
        yield Figure(f"{name}: land mapped, %", coverage, 1, 100, (97, 100))


def fading_burns(folder):
    summers = [start for start in stacks.ARDENNES.starts if 4 <= start.month <= 9]
    for name, stack in (
        ("Ardennes", stacks.ARDENNES._replace(starts=summers)),
        ("Washington", stacks.WASHINGTON),
        ("Belgium a", stacks.BELGIUM_A),
        ("Belgium c", stacks.BELGIUM_C),
    ):
        found, held = np.mean(
            [
                (product["mean_dnbr"], stack.first_look_holds(start, _FADES))
                for start in stack.starts
                for product in _window(folder, stack, start, burn=start, fades=_FADES)
            ],
            axis=0,
        )
        yield Figure(f"{name}: share found of a fading burn's first look", found / held, 2, 1, (0.8, 1.2))


def lasting_burns(folder):
    for name, stack in (
        ("Washington", stacks.WASHINGTON),
        ("Belgium a", stacks.BELGIUM_A),
        ("Belgium c", stacks.BELGIUM_C),
    ):
        means = [p["mean_dnbr"] for start in stack.starts for p in _window(folder, stack, start, burn=start)]
        yield Figure(f"{name}: a lasting fall of 0.40", np.mean(means), 3, 0.4, (0.35, 0.45))


def clearing_fires(folder):
    for truth, burn in stacks.CLEARING_FIRES.items():
        pixels = burn.scenes(granules := folder / str(burn.start))
        command("index", granules, "--out", granules / "items.json")
        parts = features.shapes(pixels.astype("uint8"), pixels, transform=modis.CORNER)
        shape = lonlat(
            shapely.union_all([shapely.geometry.shape(part) for part, _ in parts]), modis.SINUSOIDAL
        )
        fire = real.write_fires(
            folder / "fire.geojson", shape, start=burn.start, end=burn.start + timedelta(2)
        )
        (product,) = products(folder, fire, "--catalog", granules / "items.json")
        name = f"Mato Grosso, {burn.start.year}: a real burn of {truth} in MODIS"
        yield Figure(name, product["mean_dnbr"], 3, truth, (truth - 0.08, truth + 0.08))


def _mapped(fire, **properties):
    (product,) = products(fire.folder, fire.fires(**properties), "--catalog", fire.catalog, *_LAYERS)
    return product


def _called_unburned(fire, product, where):
    return 100 * np.mean(fire.read(product, "dnbr")[where & (fire.land.severity > 2 * BURNED)] <= BURNED)


def simulated_grass(folder):
    fire = simulated.GRASS.write(folder)
    product, burned = _mapped(fire), fire.land.severity > 0
    missed = 100 * np.mean(~(fire.read(product, "dnbr")[burned] > BURNED))
    yield Figure("Grass: burned ground called unburned or unseen, %", missed, 1, 0, (0, 10))
    box = shapely.box(*fire.fire.geometry.buffer(0.004).bounds)
    dates = "--start", START, "--end", fire.fire.end, "--catalog", fire.catalog
    (product,) = products(folder, "--bbox", ",".join(map(str, box.bounds)), *dates)
    found, truth = product.perimeter(), fire.fire.geometry
    yield Figure("Grass: IoU from a bare box", (found & truth).area / (found | truth).area, 2, 1, (0.8, 1))


def simulated_long_fire(folder):
    fire = simulated.LONG.write(folder / "over")
    for what, changes in (("", {}), (" with no end date", {"end": None})):
        product = _mapped(fire, **changes)
        dnbr, days, truth = fire.read(product, "dnbr"), fire.burned_on, fire.land.severity
        for week, where in (("first", days < 7), ("last", (days >= 63) & (days < 70))):
            kept = 100 * np.nansum(dnbr[where]) / truth[where].sum()
            yield Figure(
                f"A 70-day fire{what}: its {week} week's dNBR, % of the truth", kept, 0, 100, (85, 110)
            )
        off = np.abs(fire.read(product, "burn_date") - START.timetuple().tm_yday - days)[truth > 0.27]
        yield Figure(
            f"A 70-day fire{what}: dated to within 5 days, %", 100 * np.mean(off <= 5), 1, 100, (90, 100)
        )


def simulated_burning_fire(folder):
    """It is mapped on day 45, inside the outline that it will have at its end."""
    fire = simulated.LONG._replace(until=44).write(folder)
    with mock.patch("burnsev.core.dates.today", lambda: START + timedelta(45)):
        product = _mapped(fire, end=None)
    days = fire.burned_on
    newest = _called_unburned(fire, product, (days >= 38) & (days < 45))
    yield Figure("That fire on day 45: its newest week called unburned, %", newest, 1, 0, (0, 2))
    seen = 100 * np.mean(fire.read(product, "dnbr")[days < 38] > BURNED)
    yield Figure("That fire on day 45: its older ground mapped as burned, %", seen, 1, 100, (90, 100))


def simulated_cloud(folder):
    for name, scenario in (("Sentinel-2 overcast", simulated.OVERCAST), ("Boreal", simulated.BOREAL)):
        product = _mapped(fire := scenario.write(folder / name))
        yield Figure(f"{name}: ground seen, %", 100 * product["coverage"], 1, 100, (90, 100))
        yield Figure(f"{name}: mean error", fire.error(product), 3, 0, (0, 0.05))


def simulated_grades(folder):
    """Scars that fade at four paces, first seen after four spells of cloud."""
    errors = {"good": [], "other": []}
    for seed, (healing, hidden) in enumerate(
        (healing, hidden)
        for healing in ((np.inf, 0), (90, 0), (30, 0.5), (17, 0))
        for hidden in (0, 8, 16, 35)
    ):

        def weather(age, sensor, random, hidden=hidden):
            return {"cloud": 1} if 0 < age <= hidden else simulated.fair(age, sensor, random)

        fire = Scenario(3, *healing, seed % 2 == 0, weather, 62, seed + 10).write(folder / str(seed))
        product = _mapped(fire)
        errors["good" if product["quality"] == "good" else "other"].append(fire.error(product))
    yield Figure("Of 16 fires that fade under cloud, those graded good", len(errors["good"]), 0, 16, (3, 16))
    yield Figure("The largest mean error among those", max(errors["good"]), 3, 0, (0, 0.08))


GROUPS = (
    no_fire_on_farms_and_steppe,
    fading_burns,
    lasting_burns,
    clearing_fires,
    simulated_grass,
    simulated_long_fire,
    simulated_burning_fire,
    simulated_cloud,
    simulated_grades,
)
