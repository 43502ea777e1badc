"""Other agencies' field sheets, and input of the wrong kind."""

import json

import numpy as np
import pandas as pd
import pytest
from affine import Affine
from pyproj import Transformer
from scipy import stats
from support.needs import data
from support.planted import POST, PRE, write_raster

pytestmark = pytest.mark.slow

GRID = "EPSG:32629", Affine(30, 0, 5e5, 0, -30, 44e5)


def scored(cli, path):
    return json.loads(cli("geocbi", path, "--json").out)["plots"]


def test_key_and_bensons_total_is_the_mean_of_factors(cli, tmp_path):
    (tmp_path / "a.csv").write_text(
        "plot_id,a_litter,a_duff,a_soilc,a_sum,b_fol_al,d_green\rP1,3,#NULL!,2,5,1,0.4\r,,,\r"
    )
    (plot,) = scored(cli, tmp_path / "a.csv")
    assert plot["CBI_total"] == pytest.approx(6.4 / 4) and plot["CBI"] == pytest.approx(3.9 / 3)
    assert (plot["CBI_understory"], plot["CBI_overstory"], plot["class"]) == (2, 0.4, "moderate")


@pytest.mark.parametrize("name", ["AK", "CA_SS"])
def test_real_forms_give_the_crews_totals(cli, name):
    path = data(f"plots/usgs-cbi-forms/{name}_*")
    crews = pd.read_csv(path, lineterminator="\r").dropna(how="all").cbi_totl.to_numpy(float)
    ours = np.array([plot["CBI_total"] for plot in scored(cli, path)], float)
    assert np.mean(np.abs(ours - crews) <= 0.02) >= 0.99


def test_firesevs_form_is_named(cli, tmp_path):
    (tmp_path / "a.csv").write_text("PlotID,A_Litter,B1_FCov_Pre,B1_FCov_Post\n1,50,30,10\n")
    assert "another form" in cli("geocbi", tmp_path / "a.csv").err


@pytest.fixture
def validated(cli, world):
    for day in (PRE[-1], POST[0]):
        world.scene(day)
    assert cli("map", world.fires(), "--catalog", world.catalog(), "--out", world.out).status == 0

    def run(header, row, *options):
        x, y = world.centre
        places = [(x + east, y + 50 * n) for n, east in enumerate([-300, 300, 900] * 3)]
        lines = [f"{row(n, *place)},{(1.1, 2.6, 0.1)[n % 3] + n / 50}" for n, place in enumerate(places)]
        (world.folder / "a.csv").write_text("\n".join([f"{header},total", *lines]))
        sampled = "--products", world.out, "--buffer", 0, "--index", "dnbr", "--json"
        return json.loads(cli("validate", world.folder / "a.csv", "--cbi", "total", *sampled, *options).out)

    return run


@pytest.mark.parametrize("heading", ["fld_date", "Collection Date", "Fecha_muestreo"])
def test_plots_surveyed_before_the_fire_are_left_out(validated, heading):
    found = validated(
        f"firedate,{heading},utmeast,utmnorth",
        lambda n, x, y: f"2023-08-01,01-OCT-{2003 if n < 3 else 2023},{x},{y}",
        "--crs=EPSG:32629",
    )
    assert found["n"] == 6 and all("before the fire" in plot["reason"] for plot in found["left_out"])


@pytest.mark.parametrize("options", [(), ("--crs=EPSG:32629",)])
def test_each_plot_has_its_own_zone_and_datum(validated, options):
    def row(n, x, y):
        code, zone = [(32629, "29T,WGS84"), (32630, "30 N,WGS 84"), (23030, "30,ED50")][n // 3]
        east, north = Transformer.from_crs(32629, code, always_xy=True).transform(x, y)
        return f"{['Red Hill', 'red  hill '][n % 2]},{east:.0f},{north:.0f},{zone}"

    found = validated("Fire,Easting,Northing,UTM_Zone,Datum", row, "--where", "Fire=Red Hill", *options)
    assert found["n"] == 9 and found["spearman"] > 0.9


def test_class_codes_are_not_taken_for_cbi(cli, tmp_path):
    (tmp_path / "a.csv").write_text("sbs,dnbr\n" + "".join(f"{n % 4 + 1},{n % 4 / 5}\n" for n in range(20)))
    done = cli("validate", tmp_path / "a.csv", "--cbi", "sbs", "--index", "dnbr")
    assert done.status == 2 and "class codes" in done.err


@pytest.mark.parametrize(
    "values", [np.arange(400).astype("uint8") % 5, np.linspace(0, 0.9, 400)], ids=["classes", "dNBR"]
)
def test_a_severity_map_is_not_taken_for_burn_dates(cli, tmp_path, values):
    done = cli("patches", write_raster(tmp_path / "fire_2021.tif", values.reshape(20, 20), *GRID))
    assert done.status == 2 and "not days of the year" in done.err


def test_two_class_maps_give_a_confusion_matrix(cli, tmp_path):
    a = np.repeat(np.array([1, 1, 2, 4], "uint8"), 100).reshape(20, 20)
    b = np.repeat(np.array([1, 2, 2, 4], "uint8"), 900).reshape(60, 60)
    b[::3, ::3] = 4  # A ninth of each coarse pixel, which a mean would take in.
    files = (
        write_raster(tmp_path / "a.tif", a, *GRID),
        write_raster(tmp_path / "b.tif", b, GRID[0], GRID[1] @ Affine.scale(1 / 3)),
    )
    found = json.loads(cli("compare", *files, "--json").out)
    assert (found["classes"], found["confusion"]) == ([1, 2, 4], [[100, 100, 0], [0, 100, 0], [0, 0, 100]])
    assert (found["accuracy"], found["kappa"]) == (0.75, pytest.approx((0.75 - 5 / 16) / (1 - 5 / 16)))
    assert "pearson" not in found
    shown = cli("compare", *files, "--report", tmp_path / "a.html").out
    assert "confusion matrix" in shown and "pearson" not in shown
    assert "Confusion matrix" in (tmp_path / "a.html").read_text()


def test_a_cbi_of_1_246_has_one_class_and_pearson_is_given(cli, tmp_path):
    scores = [0, 0.5, 1.246, 2, 3]
    (tmp_path / "a.csv").write_text("A1,dnbr\n" + "".join(f"{s},{0.05 * np.exp(s)}\n" for s in scores))
    assert scored(cli, tmp_path / "a.csv")[2]["class"] == "moderate"
    found = json.loads(cli("validate", tmp_path / "a.csv", "--cbi", "cbi", "--index", "dnbr", "--json").out)
    assert np.sum(found["confusion"]["matrix"], axis=1).tolist() == [1, 1, 2, 1]
    assert found["pearson"] == pytest.approx(stats.pearsonr(scores, np.exp(scores)).statistic)


def test_time_lag_refuses_the_settings_that_it_does_not_use(cli, world):
    world.scene(PRE[-1], "landsat")
    options = "--catalog", world.catalog(), "--out", world.out, "--set", "classes=barc"
    run = cli("time-lag", world.fires(), *options)
    assert run.status == 2 and "Unknown setting 'classes'" in run.err
