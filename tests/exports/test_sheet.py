"""The sheet that an analyst signs, and the briefing."""

import json
import re
import subprocess

import pandas as pd
import pypdf
import pytest
import shapely
from support.needs import program
from support.planted import POST, PRE
from support.valleys import FLOOR, write_dem, write_shapes

import burnsev

pytestmark = pytest.mark.slow


@pytest.fixture
def product(world, cli):
    world.season(days=(PRE[-1], POST[0]))
    return world.mapped(cli)


def words(file):
    (page,) = pypdf.PdfReader(file).pages
    return " ".join(page.extract_text().split())


def assert_is_placed(file, world):
    about = json.loads(subprocess.check_output([program("gdalinfo"), "-json", file]))
    assert shapely.geometry.shape(about["wgs84Extent"]).contains(world.box())


def test_a_draft_and_then_the_final_sheet_of_soil_burn_severity(world, cli, product, tmp_path):
    roads = write_shapes(world, "roads.gpkg", {"<b>Mill</b> road": shapely.LineString([(-900, 0), (900, 0)])})

    def export(*options):
        return cli("export", world.out, "--format", "pdf", "--out", tmp_path / "field", *options)

    assert export("--dem", write_dem(world), "--overlay", roads, "--author", "Ana Łęcka").status == 0
    (file,) = tmp_path.glob("field/*.pdf")
    draft = words(file)
    for said in ("DRAFT", "Ana Łęcka", "<b>Mill</b> road", "Contours, every", "Streams", "burned buildings"):
        assert said in draft
    assert (
        re.search(r"8°3\d'(\d\d\")?W", draft)
        and re.search(r"40°0\d'(\d\d\")?N", draft)
        and "Portugal" in draft
    )
    assert_is_placed(file, world)
    assert "not fitted to field points" in export("--soil").err

    points = burnsev.sample(product.path, per_class=10)
    points.assign(observed=points.mapped.replace("High", "Moderate")).to_csv(tmp_path / "soil.csv")
    burnsev.classify(product.path, points=tmp_path / "soil.csv")
    assert export("--soil", "--final", "--title", "North unit").status == 0
    final, version = words(next(tmp_path.glob("field/*classified.pdf"))), burnsev.table(world.out).version[0]
    for said in ("North unit", "Soil burn severity", f"FINAL, version {version}", "Field point: moderate"):
        assert said in final
    assert "DRAFT" not in final and "soil survey starts" not in final


@pytest.mark.parametrize(("units", "area"), [("acres", "26[5-9]"), ("ha", "10[7-9]")])
def test_the_briefing_is_one_page_with_the_basins_and_what_lies_below(world, product, tmp_path, units, area):
    values = write_shapes(world, "values.gpkg", {"Town intake": shapely.Point(FLOOR, -1000)})
    files = tmp_path / "briefing.pdf", tmp_path / "basins.csv"
    burnsev.basins(product.path, dem=write_dem(world), at_risk=values, soil_k=0.2, units=units, out=files)
    text, worst = words(files[0]), pd.read_csv(files[1]).likelihood[0]
    assert re.search(rf"\b1 {area} 67% \d+% 0.53 {worst:.0%} \d+ Below: Town intake", text)
    assert "southern California" in text and "no warning service" in text and "24 mm/h" in text
    assert_is_placed(files[0], world)
