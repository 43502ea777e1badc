"""Two managers act at random on one fire, from pages that they opened at any earlier time."""

import html
import random
import re
from datetime import timedelta
from urllib.parse import parse_qs, urlsplit

import pytest
import shapely
from support.planted import POST, PRE, START
from support.site import HTML, PASSWORD, ended, settled, start

pytestmark = [pytest.mark.slow, pytest.mark.long, pytest.mark.usefixtures("runs_in_this_process")]

ACTIONS = "name", "start", "strip", "again", "approve", "withdraw"


def fields(page):
    found = re.findall(
        r'<input[^>]* name="(name|start|end|outline|shown|edition|seen)"[^>]* value="([^"]*)"', page
    )
    return {name: html.unescape(value) for name, value in found}


@pytest.mark.parametrize("seed", range(4))
def test_no_fire_is_doubled_lost_or_reverted(world, office, serve, seed):
    world.season(days=(PRE[-1], POST[0]), half=2000)
    world.out.mkdir()
    chance, review = random.Random(seed), bool(seed % 2)
    site = serve(url=world.out, catalog=str(world.catalog()), review=review)
    site.portal.accounts.put("rui@example.org", PASSWORD, "manager")
    managers = site.visitor("manager"), site.visitor()
    managers[1].sign_in("rui@example.org")
    # Strips of different sizes that do not touch, so that each is other ground.
    strips = [world.box(-600 + 200 * n, -600, -450 + 200 * n, 600 - 100 * n) for n in range(6)]
    ended(managers[0], start(managers[0], world, outline=shapely.to_geojson(strips[0])).json()["id"])
    wanted, forms, desks = {"fire_name": "Drawn", "start": str(START), "strip": 0}, [], []

    def now():
        link = re.search(r'id="now" href="(.*?)"', managers[0].get("/runs/1", headers=HTML).text)[1]
        (fire,) = parse_qs(urlsplit(link).query)["fire"]
        return {"fire": fire} | fields(managers[0].get(link).text)

    def any_run():
        return chance.choice(site.portal.runs.latest()).id

    for step in range(14):
        address = f"/runs?run={any_run()}"
        forms.append((address, fields(managers[0].get(address).text)))
        desks.append(now())
        manager, action = chance.choice(managers), chance.choice(ACTIONS)
        if action in ("approve", "withdraw"):
            reply = manager.submit(f"/desk/{action}", **chance.choice(desks))
            assert reply.status_code in (200, 409, 422), reply.text
            if action == "withdraw" and reply.ok:
                assert office.fires().keys() <= {each["fire"] for each in desks} - {reply.json()["fire_id"]}
                assert manager.submit("/desk/restore", fire=reply.json()["fire_id"]).ok
        elif action == "again":
            assert manager.submit(f"/runs/{any_run()}/again").status_code == 303
        else:
            address, form = chance.choice(forms)
            if action == "strip" and wanted["strip"] < len(strips) - 1:
                wanted["strip"] += 1
                form = form | {"outline": shapely.to_geojson(strips[wanted["strip"]])}
            elif action == "start":
                day = chance.choice(
                    [d for n in range(4) if (d := str(START - timedelta(n))) != form["start"]]
                )
                form, wanted["start"] = form | {"start": day}, day
            else:
                wanted["fire_name"] = f"Name {step}"
                form = form | {"name": wanted["fire_name"]}
            assert manager.submit(address, **form).status_code == 202
        if chance.random() < 0.7:
            settled(site)
            assert len(office.fires()) <= 1, step

    settled(site)
    if "seen" in (desk := now()):
        assert managers[0].submit("/desk/approve", **desk).ok
    assert [state for state in office.states().values() if state != "withdrawn"] == ["final"]
    assert [*office.fires("fire_name").values(), *office.fires("start").values()] == list(wanted.values())[:2]
    assert list(office.fires().values()) == pytest.approx([1.5 * (12 - wanted["strip"])], rel=0.08)
