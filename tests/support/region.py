"""A region as a service sees it: a feed of fires, a catalog that grows, and a webhook."""

import json
import os
import signal
from contextlib import contextmanager
from datetime import UTC, datetime

import shapely
import yaml

from burnsev.fires.stored import fire_facts
from burnsev.jobs.cluster import open_engine
from burnsev.service import mapping, watching
from burnsev.service.config import load_config
from support import servers
from support.planted import END, START


class Region:
    def __init__(self, world, web):
        self.world, self.web = world, web
        self.records, self.scenes, self.announced, self.alerts = {}, [], [], []
        self.feed = f"{web.url}/burntareas/current/"
        self.settings = {
            "name": "test",
            "out": str(world.out),
            "catalog": web.stac_api(self.scenes),
            "watch": {"sources": [self.feed]},
        }
        web.hooks.append(self._answer)

    def _answer(self, request):
        if request.path == "/hook/SECRET":
            (self.alerts if ".alert." in request.body["event"] else self.announced).append(request.body)
            return 200, "ok"
        if request.path == "/burntareas/current/":
            return 200, {"results": list(self.records.values())[int(request.query["offset"]) :]}
        return None

    def report(self, id="planted", shape=None, start=START, end=END):
        """A fire appears in the feed, or changes there."""
        self.records[id] = {
            "id": id,
            "shape": shapely.geometry.mapping(shape or self.world.box()),
            "firedate": f"{start}T12:00:00",
            "lastfiredate": end and f"{end}T12:00:00",
        }

    def overpass(self, *days, **options):
        self.world.season(days=days, **options)
        self.scenes[:] = self.world.hosted(self.web.url)

    def file(self):
        path = self.world.folder / "service.yaml"
        path.write_text(yaml.safe_dump(self.settings))
        return path

    @property
    def config(self):
        return load_config(self.file())

    def pixel_requests(self):
        return sum(request.path.endswith(".tif") for request in self.web.requests)

    def watch(self):
        """The events of one poll."""
        events = []
        poll = watching.watch(self.config, lambda change, fire: events.append((change, fire_facts(fire))))
        assert not poll.failures
        return json.loads(json.dumps(events))

    def map(self, payload, occurred=None):
        with open_engine() as engine:
            return results(mapping.map_event(self.config, payload, occurred or datetime.now(UTC), engine))

    def mature(self):
        with open_engine() as engine:
            return results(mapping.mature(self.config, engine))


def results(tally):
    return [f"{row['result']} {row['status']}".strip() for row in tally.rows]


@contextmanager
def service(region, port):
    """`burnsev service`, with a Prefect server of its own."""
    folder = region.world.folder
    env = os.environ | {"PREFECT_HOME": str(folder / "prefect"), "PREFECT_RUNNER_POLL_FREQUENCY": "1"}
    # As another user's Prefect leaves it: not for us to write to.
    env["TMPDIR"] = str(folder)
    (folder / "runner_storage").touch()
    command = [servers.BIN / "burnsev", "service", "--config", region.file(), "--port", str(port)]
    log = folder / "service.log"
    with servers.running(
        command, lambda: "Serving" in log.read_text(), signal.SIGTERM, log, env=env
    ) as process:
        yield process, log
