"""The paragraph of methods, the figure, and studies that leave out maps by grade."""

import html
import itertools
import json
import re

import numpy as np
import pytest
from matplotlib import pyplot
from support.planted import END, POST, PRE, START, Product

import burnsev

pytestmark = pytest.mark.slow


def methods_in(report):
    text = report.read_text()
    references = re.findall(r'class="soft reference">(.*?)</p>', text)
    return html.unescape(re.search(r'class="methods">(.*?)</p>', text)[1]), references


def test_the_methods_say_what_was_done_and_each_paper_that_they_cite_is_listed(world, cli):
    world.season()
    product = world.mapped(cli, "--offset", "none", "--classes", "botella-martinez")
    text, references = methods_in(product.asset("report"))
    for said in ("Sentinel-2", "3 days in", "No offset", "0.16, 0.26, 0.481", "Fernández-Manso 2017"):
        assert said in text
    assert "control" not in text and len(references) == len(set(re.findall(r" (20\d\d)\)", text))) == 4
    dois = {paper.get("doi") for paper in product.item["properties"]["sci:publications"]}
    assert {"10.3390/rs6031827", "10.4995/raet.2017.7095"} < dois
    assert any("scientific" in url for url in product.item["stac_extensions"])


@pytest.mark.parametrize(("shape", "height", "least"), [((1, 4), 3, 1.3), ((2, 2), 7.5, 2.3)])
def test_four_panels_fit_seven_inches(world, cli, shape, height, least):
    world.season()
    product = burnsev.open_product(world.mapped(cli).path)
    figure, panels = pyplot.subplots(*shape, figsize=(7, height), layout="constrained")
    for layer, panel in zip(("severity", "dnbr", "rbr", "dnbr_se"), panels.flat, strict=True):
        burnsev.plot(product, layer, ax=panel)
    figure.canvas.draw()
    for panel in panels.flat:
        assert panel.bbox.width / figure.dpi > least
        for labels in panel.get_xticklabels(), panel.get_yticklabels():
            boxes = [label.get_window_extent() for label in labels]
            assert boxes and not any(a.overlaps(b) for a, b in itertools.pairwise(boxes))
        (bar,) = panel.artists
        assert bar.txt_label.get_text() == "500 m" and bar.size_bar.get_children()[
            0
        ].get_width() == pytest.approx(500, rel=0.01)
    pyplot.close(figure)


def test_the_spread_is_drawn_in_days_since_the_start(world, cli):
    world.season()
    product = burnsev.open_product(world.mapped(cli).path)
    (image,) = burnsev.plot(product, "burn_date", ax=pyplot.Figure().subplots()).images
    days, (low, high) = image.get_array(), image.get_clim()
    assert (days.mask == ~(product.burn_date.values > 0)).all()
    assert 0 <= low <= days.min() <= days.max() <= high <= (END - START).days + 1


def test_a_mosaic_and_a_history_leave_out_the_poor_maps_and_say_so(world, office):
    world.season(days=PRE)
    world.season(days=POST, labels={"cloud": lambda x, y: (x > 0) & (np.abs(y) < 500) & (x < 700)})
    dates = {"start": str(START), "end": str(END)}
    halves = (world.box(east=0), {"id": "clear"} | dates), (world.box(west=0), {"id": "hidden"} | dates)
    assert office.map("--set", "post_days=30", fires=office.file(*halves)).status == 0
    assert office.fires("quality")["hidden"] == "poor"

    def area(*options):
        office.do("mosaic", "--year", 2023, *options)
        return (Product(world.out, "2023_*").read("fire") > 0).sum() * 0.04

    assert area() == pytest.approx(144, abs=1) and area("--min-quality", "fair") == pytest.approx(72, abs=1)
    mosaic = Product(world.out, "2023_*")
    assert (
        "hidden" in mosaic.asset("fires_csv").read_text()
        and "below fair" in methods_in(mosaic.asset("report"))[0]
    )
    run = office.do("history", "--min-quality", "fair", "--json")
    assert json.loads(run.out)["years"][0]["burned_ha"] == pytest.approx(72, abs=1) and "hidden" in run.err
