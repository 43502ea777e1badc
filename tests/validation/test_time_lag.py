"""The time-lag study on a planted drift."""

import csv
import json
from datetime import timedelta

import numpy as np
import pytest
from support.planted import END, START, severity

pytestmark = pytest.mark.slow

DRIFT = 0.0009


def plant(world, lags):
    """Land dries until the fire and the scar greens after it, under noise by pixel and by day."""
    random = np.random.default_rng(0)
    for lag in lags:

        def nbr(x, y, lag=lag):
            level = 0.5 + DRIFT * abs(lag) + random.normal(0, 0.004)
            return level - severity(x, y) * (lag > 0) + random.normal(0, 0.03, x.shape)

        # On two days, cloud near the fire comes with haze over it that QA misses.
        hazy = (
            {"labels": {"cloud": lambda x, y: x > 1500}, "total": 0.5, "nbr": lambda x, y: 0.1}
            if lag in (-2, 53)
            else {}
        )
        world.scene(
            (START if lag < 0 else END) + timedelta(lag), "landsat", **{"half": 2800, "nbr": nbr} | hazy
        )


def test_it_recovers_the_planted_drift(world, cli):
    plant(world, (-2, *range(-4, -125, -8), *range(5, 125, 8)))
    late = world.box(900, 900, 1200, 1200), {"id": "<b>late", "start": "2023-08-16"}
    run = cli("time-lag", world.fires(late), "--catalog", world.catalog(), "--out", world.out)
    assert run.status == 0 and "<b>late: skipped" in run.err
    study = json.loads((world.out / "time-lag.json").read_text())
    print(run.out)
    assert [study["fits"][side]["slope"] for side in ("pre", "post")] == pytest.approx(
        [DRIFT, -DRIFT], rel=0.1
    )
    assert (study["suitability_slope"], study["max_lag_days"]) == pytest.approx((0.009, 110), rel=0.1)
    rows = list(csv.DictReader((world.out / "time-lag.csv").read_text().splitlines()))
    assert [int(row["lag_days"]) for row in rows if row["side"] == "post"] == [
        n for n in range(8, 120, 8) if n != 48
    ]
    assert "&lt;b&gt;late" in (world.out / "report.html").read_text()
    assert (
        world.map(cli, "--method", "atlas", "--dry-run", *run.out.split("atlas: ")[1].split()[:4]).status == 0
    )


def test_with_no_reference_pair_it_says_so(world, cli):
    plant(world, (-20, -4, 12, 30))
    run = cli("time-lag", world.fires(), "--catalog", world.catalog(), "--out", world.out)
    assert run.status == 1 and "No post-fire scene lies within 7 days" in run.err and not world.out.exists()
