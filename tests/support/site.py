"""A portal on a real socket, its visitors, and an SMTP server."""

import copy
import email
import email.policy
import io
import json
import re
import socket
import threading
import zipfile
from contextlib import closing, contextmanager

import numpy as np
import requests
import shapely
import uvicorn
from aiosmtpd.controller import Controller
from rasterio.transform import from_origin

from burnsev.io.storage import Store
from burnsev.portal.app import create_app
from burnsev.portal.settings import portal_settings
from burnsev.portal.state import Portal
from burnsev.products.catalog import index_entry, update_index
from support.planted import END, START, write_raster
from support.servers import eventually, free_ports

PASSWORD = "correct horse"
PRODUCT, STEM = "SPT-D-DELTA-NBR-S2-E-v01", "SPT_DELTA_NBR_S2MSI_E2017_R003P006_32629_20221001_v01"
PLANTED = "composite-sentinel-2/planted_initial_nbr"
HTML = {"Accept": "text/html"}


class Visitor(requests.Session):
    def __init__(self, url):
        super().__init__()
        self.url = url

    def request(self, method, url, **options):
        options = {"timeout": 60} | options | {"allow_redirects": False}
        return super().request(method, url if "://" in url else self.url + url, **options)

    def csrf(self):
        return re.search(r'name="csrf" value="(\w+)"', self.get("/login").text)[1]

    def submit(self, path, files=None, headers=None, **fields):
        return self.post(path, data={"csrf": self.csrf()} | fields, files=files, headers=headers)

    def sign_in(self, address, password=PASSWORD):
        return self.submit("/login", email=address, password=password)

    def upload(self, files, product=PRODUCT, **options):
        return self.submit(
            f"/products/{product}/files", [("files", pair) for pair in files.items()], **options
        )


class Site:
    def __init__(self, portal, app):
        self.portal, self.app, self.url = portal, app, f"http://127.0.0.1:{portal.settings.port}"
        self.visitors = []

    def visitor(self, role=None):
        self.visitors.append(visitor := Visitor(self.url))
        if role:
            self.portal.accounts.put(f"{role}@example.org", PASSWORD, role)
            assert visitor.sign_in(f"{role}@example.org").status_code == 303
        return visitor

    def key(self, visitor):
        return re.search(r"bsv_[\w-]+", visitor.submit("/account/keys", label="script").text)[0]


@contextmanager
def serving(root, database, **settings):
    with socket.create_server(("127.0.0.1", 0)) as listener:
        listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        settings = {"port": listener.getsockname()[1], "database": str(database), "refresh_s": 0.2} | settings
        with closing(Portal(root, portal_settings(settings))) as portal:
            site = Site(portal, create_app(portal))
            server = uvicorn.Server(uvicorn.Config(site.app, log_config=None, ws="none"))
            thread = threading.Thread(target=server.run, args=([listener],))
            thread.start()
            try:
                eventually(lambda: server.started)
                yield site
            finally:
                for visitor in site.visitors:
                    visitor.close()
                server.should_exit = True
                thread.join()


class Inbox(list):
    async def handle_DATA(self, server, session, envelope):
        self.append(email.message_from_bytes(envelope.content, policy=email.policy.default))
        return "250 OK"

    def link(self, number=-1):
        eventually(lambda: len(self) > max(number, 0), 20)
        return re.search(r"http\S+", self[number].get_content())[0]


@contextmanager
def smtp(port=None, **options):
    inbox, port = Inbox(), port or free_ports(1)[0]
    server = Controller(inbox, "127.0.0.1", port, **options)
    server.start()
    inbox.url = f"smtp://127.0.0.1:{port}"
    try:
        yield inbox
    finally:
        server.stop()


def file_set(folder, stem=STEM, crs="EPSG:32629", value=4321):
    """A GeoTIFF of one value, around the planted fire, and its three companions."""
    place = from_origin(539_000, 4_441_000, 20, 20)
    raster = write_raster(folder / "upload.tif", np.full((100, 100), value, "int32"), crs, place, -(2**31))
    return {
        f"{stem}.tif": raster.read_bytes(),
        f"{stem}.json": json.dumps({"ProjectAcronym": "SPT", "ContactEntity": "<b>Vairão</b>"}).encode(),
        f"{stem}.csv": b"Parameter,Value\n",
        f"{stem}.txt": b"| Parameter | Value |\n",
    }


def plant_items(root, model, rows, collection="composite-landsat"):
    """Copies of an Item without their files. Each row is an id, a footprint, a day and other properties."""
    entries = []
    for name, shape, day, properties in rows:
        item = copy.deepcopy(model) | {"id": name, "collection": collection}
        parts = sorted(shapely.get_parts(shape), key=lambda part: -part.bounds[0])
        item["geometry"], item["bbox"] = (
            shape.__geo_interface__,
            [*parts[0].bounds[:2], *parts[-1].bounds[2:]],
        )
        span = dict.fromkeys(("datetime", "start_datetime"), f"{day}T00:00:00Z")
        item["properties"] |= span | {
            "end_datetime": f"{day}T23:59:59Z",
            "title": name,
            "burnsev:fire_id": name,
        }
        item["properties"] |= properties
        (Store.open(root) / collection / name).write_json(f"{name}.json", item)
        entries.append(index_entry(item))
    update_index(Store.open(root), collection, entries)


def zipped(files):
    with zipfile.ZipFile(file := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in files.items():
            archive.writestr(name, content)
    return file.getvalue()


def start(manager, world, path="/runs", **changes):
    """Send the form of a run, for the planted fire unless it is changed."""
    form = {"name": "Drawn", "start": START, "end": END, "outline": shapely.to_geojson(world.box())}
    return manager.submit(path, **form | changes)


def ended(manager, number):
    def state():
        run = manager.get(f"/runs/{number}").json()
        return run["state"] not in ("queued", "running") and run

    return eventually(state)


def settled(site):
    """Wait until no run is queued or running."""
    eventually(lambda: not {run.state for run in site.portal.runs.latest()} & {"queued", "running"})
