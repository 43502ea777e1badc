"""A portal that is killed or stopped while it adds scenes to a provisional map."""

import signal
import time
from datetime import date, timedelta

import pytest
from sqlalchemy import create_engine, text
from support import servers
from support.planted import severity
from support.region import Region
from support.site import ended, serving, start

pytestmark = pytest.mark.slow


@pytest.mark.parametrize(("stop", "seconds"), [(signal.SIGKILL, 60), (signal.SIGTERM, 0)])
def test_a_try_that_is_cut_off_is_soon_due_again(world, web, tmp_path, stop, seconds):
    region, day, file = Region(world, web), date.today() - timedelta(20), tmp_path / "portal.db"  # noqa: DTZ011
    for days in -5, 5:
        world.scene(day + timedelta(days), nbr=lambda x, y, days=days: 0.5 - severity(x, y) * (days > 0))
    region.scenes[:], catalog = world.hosted(web.url), region.settings["catalog"]
    world.out.mkdir()
    with serving(world.out, file, catalog=catalog) as site:
        manager = site.visitor("manager")
        assert ended(manager, start(manager, world, start=day, end=day).json()["id"])["state"] == "done"

    database, (port,), asked = create_engine(f"sqlite:///{file}"), servers.free_ports(1), len(web.requests)
    with database.begin() as db:
        assert db.scalar(text("SELECT due FROM runs")) > time.time() + 5 * 3600
        db.execute(text("UPDATE runs SET due = 1"))
    command = [servers.BIN / "burnsev", "serve", world.out, "--database", file, "--catalog", catalog]
    web.hooks.insert(0, lambda _: time.sleep(2))
    with servers.running([*command, "--port", str(port)], lambda: len(web.requests) > asked, stop):
        pass
    with database.connect() as db:
        assert 1 < db.scalar(text("SELECT due FROM runs")) <= time.time() + seconds
    database.dispose()
