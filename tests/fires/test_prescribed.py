"""Prescribed burns are labelled from their source to their product, and can be left out."""

import json

import pytest
from support.planted import START

from burnsev.fires.stored import fire_from, fire_payload
from burnsev.service.config import ServiceConfig
from burnsev.service.watching import region_fires

pytestmark = pytest.mark.slow


@pytest.mark.parametrize(
    ("column", "burn", "wildfire"),
    [
        ("attr_IncidentTypeCategory", "RX", "WF"),
        ("Incid_Type", "Prescribed Fire", "Wildfire"),
        ("TIPO", "Fogo controlado", "Florestal"),
        ("PRESCRIBED", "true", "false"),
    ],
)
def test_a_sources_own_word_for_it_is_understood(world, fires, column, burn, wildfire):
    path = world.fires((world.box(700, 700, 900, 900), {"id": "wild", column: wildfire}), **{column: burn})
    assert [(fire["id"], fire.get("prescribed")) for fire in fires(path)] == [
        ("planted", True),
        ("wild", None),
    ]
    assert [fire["id"] for fire in fires(path, "--no-prescribed")] == ["wild"]


def test_the_label_reaches_the_product_and_survives_a_saved_list(world, cli):
    world.season()
    saved = world.folder / "saved.geojson"
    saved.write_text(cli("fires", world.fires(type="RX"), "--geojson").out)
    product = world.mapped(cli, fires=saved)
    assert product["prescribed"] and "a prescribed burn" in product.asset("report").read_text()
    assert "prescribed" not in json.dumps(world.mapped(cli, fires=world.fires(type="WF")).item)


def test_a_service_keeps_the_label_or_leaves_them_out(world):
    sources = [str(world.fires(type="RX"))]
    (fire,) = region_fires(ServiceConfig(out=str(world.out)), sources).fires
    assert fire_from(fire_payload(fire)).prescribed and fire.start == START
    assert region_fires(ServiceConfig(out=str(world.out), prescribed=False), sources).fires == []
