"""Kills, rival writers, failing servers and full disks."""

import glob
import http.client
import itertools
import json
import os
import random
import re
import resource
import signal
import subprocess
import sys
import threading
import time
from collections import Counter
from contextlib import contextmanager
from datetime import UTC, datetime, timedelta
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import urlsplit

import numpy as np
import pytest
import s3fs
from support.planted import END, POST, PRE, START
from support.web import CUT

from burnsev.imagery.search import providers
from burnsev.io import access

pytestmark = [pytest.mark.slow, pytest.mark.long]

BURNSEV = sys.executable, "-m", "burnsev"
COLLECTION = "composite-sentinel-2"


def season(region, count):
    noise = np.random.default_rng(0)
    for day in (*PRE[1:], *POST[:2]):
        region.overpass(
            day, half=4000, nbr=lambda x, y, day=day: noise.normal(0.5 - 0.1 * (day > END), 0.05, x.shape)
        )
    corners = [(900 * (n % 8) - 3400, 900 * (n // 8) - 3400) for n in range(count)]
    dates = {"start": str(START), "end": str(END)}
    return region.world.fires(
        *(
            (region.world.box(x, y, x + 400, y + 400), dates | {"id": f"f{n}"})
            for n, (x, y) in enumerate(corners[1:])
        )
    )


def products(fs, root):
    """Each Item, with the bytes of its assets. What depends on the time of writing is left out."""
    paths = fs.find(f"{root}/{COLLECTION}")
    items = (
        {
            path: json.loads(text)
            for path, text in fs.cat([p for p in paths if p.endswith("_nbr.json")] or []).items()
        }
        if paths
        else {}
    )
    found = {}
    for path, item in items.items():
        folder = f"{path.rpartition('/')[0]}/{item['assets']['dnbr']['href'].split('/')[1]}/"
        files = {
            name.removeprefix(folder): data
            for name, data in fs.cat([p for p in paths if p.startswith(folder)]).items()
        }
        del item["properties"]["created"]
        found[item["id"]] = re.sub(r"(\./[0-9a-f]{8})-\d+/", r"\1/", json.dumps(item)), files
    return found


def listed(fs, root):
    path = f"{root}/{COLLECTION}/collection.json"
    links = json.loads(fs.cat(path))["links"] if fs.exists(path) else []
    return {link["href"].split("/")[1] for link in links if link["rel"] == "item"}


def test_a_backfill_killed_ten_times_ends_as_an_undisturbed_one(region, cli, place):
    fs, root, url = place
    fires = season(region, 50)
    # Many small files are slow on the test's S3 server.
    assets = {"assets": "dnbr,severity,perimeter"} if url != root else {}

    def configure(out, **settings):
        region.settings |= {"out": f"{url}/{out}", "products": [{"settings": settings, **assets}]}
        return "backfill", "--config", region.file(), fires

    assert cli(*configure("calm")).status == 0
    expected = products(fs, f"{root}/calm")
    # Kills must also fall on replacements, so the catalog starts with older products of some fires.
    some = [f"--fire=f{n}" for n in range(0, 49, 2)]
    older = "--classes", "effis", "--catalog", region.settings["catalog"], "--assets", "dnbr"
    assert cli("map", fires, *some, *older, "--out", f"{url}/killed").status == 0
    earlier = products(fs, f"{root}/killed")
    assert (len(expected), len(earlier)) == (50, 25)

    command, seeded, done = configure("killed"), random.Random(5), []
    for _ in range(10):
        if url == root:
            status = killed_in_folder(command, f"{root}/killed", seeded)
        else:
            status = killed_on_s3(command, seeded)
        assert status == -signal.SIGKILL
        found = products(fs, f"{root}/killed")
        assert listed(fs, f"{root}/killed") <= found.keys() >= earlier.keys()
        for name, product in found.items():
            assert product in (expected[name], earlier.get(name))
        done.append(sum(product == expected[name] for name, product in found.items()))
    assert done == sorted(done) and 0 < done[-1] < 50
    print("Done after each kill:", done)

    assert (
        cli(*command).out.splitlines()[-1]
        == f"{50 - done[-1]} made, {done[-1]} up to date, 0 waiting, 0 failed"
    )
    assert products(fs, f"{root}/killed") == expected and listed(fs, f"{root}/killed") == expected.keys()
    if url == root:  # On S3, what a killed writer had claimed stays for a day.
        assert len(drafts(f"{root}/killed")) == 50

    read = region.pixel_requests()
    assert cli(*command).out.splitlines()[-1] == "0 made, 50 up to date, 0 waiting, 0 failed"
    assert region.pixel_requests() == read


def drafts(root):
    """The folders of assets that have been begun."""
    return set(glob.glob(f"{root}/{COLLECTION}/*/*/dnbr.tif"))  # noqa: PTH207 (pathlib fails if one vanishes)


def killed_in_folder(command, root, seeded):
    before, wanted = drafts(root), seeded.randint(1, 4)
    with subprocess.Popen([*BURNSEV, *command], stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL) as run:
        while run.poll() is None and len(drafts(root) - before) < wanted:
            time.sleep(0.02)
        time.sleep(seeded.uniform(0, 0.03))
        run.kill()
    return run.returncode


def killed_on_s3(command, seeded):
    """The process dies with a write under way, which may or may not then reach the bucket."""
    writes, fatal, fate = itertools.count(1), seeded.randint(10, 48), seeded.choice([None, "cut"])

    def kill(method, _):
        if method == "PUT" and next(writes) == fatal:
            run.kill()
            return fate
        return None

    with failing_proxy(os.environ["AWS_ENDPOINT_URL"], kill) as endpoint:
        env = os.environ | {"AWS_ENDPOINT_URL": endpoint}
        run = subprocess.Popen(
            [*BURNSEV, *command], env=env, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL
        )
        return run.wait()


def test_four_processes_publish_into_one_catalog_at_once(region, place):
    fs, root, url = place
    fires, arrived = season(region, 25), threading.Barrier(4)

    def hold(request):
        if request.path.rstrip("/") == "/stac" and not arrived.broken:
            arrived.wait(120)
            arrived.abort()

    def hold_all(request):
        try:
            hold(request)
        except threading.BrokenBarrierError:
            return

    region.web.hooks.insert(0, hold_all)
    common = "map", fires, "--catalog", region.settings["catalog"], "--out", url, "--assets", "dnbr,severity"
    # Each has six fires of its own, and all four write one more.
    shares = [["--fire=planted", "--force", *(f"--fire=f{n}" for n in range(k, 24, 4))] for k in range(4)]
    runs = [subprocess.Popen([*BURNSEV, *common, *share], stdout=subprocess.DEVNULL) for share in shares]
    assert [run.wait() for run in runs] == [0] * 4
    found = products(fs, root)
    assert len(found) == 25 and listed(fs, root) == found.keys()
    assert all(files.keys() == {"dnbr.tif", "severity.tif"} for _, files in found.values())
    assert json.loads(fs.cat(f"{root}/catalog.json"))["links"][1]["href"] == f"./{COLLECTION}/collection.json"


class Trouble:
    """Fails every fifth request on average. A request's fate depends on its own history, not on threads."""

    def __init__(self):
        self.tries, self.failures, self.lock = Counter(), Counter(), threading.Lock()

    def __call__(self, *request):
        with self.lock:
            self.tries[request] += 1
            fate = random.Random(repr((request, self.tries[request])))
            kind = fate.choice([503, 429, "cut", "half"]) if fate.random() < 0.2 else None
            self.failures[kind] += 1
        return kind


@contextmanager
def failing_proxy(target, trouble):
    class Handler(BaseHTTPRequestHandler):
        def relay(self):
            body = self.rfile.read(length := int(self.headers.get("Content-Length", 0)))
            if len(body) < length:
                return  # The client was killed.
            kind = trouble(self.command, re.sub(r"bucket-\w+|[0-9a-f]{8}", "", self.path))
            if kind in (503, 429):
                self.send_response(kind)
                self.send_header("Content-Length", "0")
                self.end_headers()
            elif kind != "cut":
                server = http.client.HTTPConnection(urlsplit(target).netloc)
                server.request(
                    self.command, self.path, body, {k: v for k, v in self.headers.items() if k != "Expect"}
                )
                reply = server.getresponse()
                content = reply.read()
                server.close()
                if kind == "half" and not content:
                    return  # It was done, but the reply is lost.
                self.send_response_only(reply.status)
                for key, value in reply.getheaders():
                    if key not in ("Transfer-Encoding", "Content-Length"):
                        self.send_header(key, value)
                self.send_header("Content-Length", reply.getheader("Content-Length", len(content)))
                self.send_header("Connection", "close")
                self.end_headers()
                self.wfile.write(content[: len(content) // 2] if kind else content)

        do_GET = do_HEAD = do_PUT = do_POST = do_DELETE = relay
        protocol_version = "HTTP/1.1"

        def handle(self):
            self.handle_one_request()

        def log_message(self, *_):
            pass

    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as proxy:
        proxy.daemon_threads = False  # So that closing it waits for the requests under way.
        threading.Thread(target=proxy.serve_forever, args=(0.01,), daemon=True).start()
        yield f"http://127.0.0.1:{proxy.server_port}"
        proxy.shutdown()


def test_failing_requests_and_expiring_tokens_change_nothing(region, web, cli, s3, s3_endpoint, monkeypatch):
    (fs, bucket), fires = s3, season(region, 6)
    for item in region.scenes:
        item["collection"] = "sentinel-2-l2a"
    monkeypatch.setenv("BURNSEV_PLANETARY_COMPUTER_URL", region.settings["catalog"])
    monkeypatch.setattr(access, "PLANETARY_COMPUTER_HOSTS", ("127.0.0.1",))
    monkeypatch.setenv("PC_SDK_SAS_URL", f"{web.url}/token")
    uses, lifetime = Counter(), [10**6]

    def tokens(request):
        if request.path.startswith("/token/"):
            uses[token := str(len(uses))] = 0
            return 200, {
                "token": f"sig={token}",
                "msft:expiry": (datetime.now(UTC) + timedelta(1)).isoformat(),
            }
        if request.path.endswith(".tif"):
            uses[request.query["sig"]] += 1
            return (403, "expired") if uses[request.query["sig"]] > lifetime[0] else None
        return None

    web.hooks.insert(0, tokens)
    command = "map", fires, "--catalog", providers.DEFAULT, "--assets", "dnbr,severity,report", "--out"
    assert cli(*command, f"s3://{bucket}/calm").status == 0

    reading, writing, lifetime[0] = Trouble(), Trouble(), 6

    def fail(request):
        kind = reading(request.path, request.headers.get("Range"))
        if kind == "half":
            status, body, *headers = next(
                filter(None, (hook(request) for hook in (*web.hooks[1:], web.serve_file)))
            )
            body = body if isinstance(body, bytes) else json.dumps(body).encode()
            return (
                status,
                body[: len(body) // 2],
                dict(*headers) | {"Content-Length": len(body), "Connection": "close"},
            )
        return CUT if kind == "cut" else kind and (kind, "try again", {"Retry-After": "0"})

    web.hooks.insert(0, fail)
    with failing_proxy(s3_endpoint, writing) as endpoint:
        monkeypatch.setenv("AWS_ENDPOINT_URL", endpoint)
        s3fs.S3FileSystem.clear_instance_cache()
        run = cli(*command, f"s3://{bucket}/rough")
    assert run.status == 0, run.err
    assert products(fs, f"{bucket}/rough") == products(fs, f"{bucket}/calm")
    assert len(listed(fs, f"{bucket}/rough")) == 6
    print(f"Reading: {reading.failures}. Writing: {writing.failures}. Tokens: {len(uses)}")
    assert len(uses) > 2 and len(reading.failures) > 3 and len(writing.failures) == 5


@pytest.mark.parametrize("room", [0, 2000, 12_000])
def test_a_full_disk_leaves_the_earlier_product_intact(world, cli, room):
    """The system refuses to let any file grow past `room`: the first, an asset, or only the largest."""
    world.season()
    world.mapped(cli)
    before = {path: path.read_bytes() for path in world.out.rglob("*") if path.is_file()}
    run = subprocess.run(
        [
            *BURNSEV,
            "map",
            world.fires(),
            "--catalog",
            world.catalog(),
            "--out",
            world.out,
            "--classes",
            "effis",
        ],
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (room, room)),
        capture_output=True,
        text=True,
    )
    assert run.returncode == 1 and "Cannot write" in run.stderr and "room" in run.stderr, run.stderr
    assert {path: path.read_bytes() for path in world.out.rglob("*") if path.is_file()} == before


@pytest.mark.parametrize("refused", ["severity.tif", "_nbr.json"])
def test_a_refused_write_leaves_the_earlier_product_intact(world, cli, s3, refused):
    fs, bucket = s3
    world.season(days=(PRE[0], POST[0]))
    command = (
        "map",
        world.fires(),
        "--catalog",
        world.catalog(),
        "--out",
        f"s3://{bucket}",
        "--assets",
        "dnbr,severity",
    )
    assert cli(*command).status == 0
    before = fs.cat(fs.find(bucket))
    deny = {
        "Effect": "Deny",
        "Principal": "*",
        "Action": "s3:PutObject",
        "Resource": f"arn:aws:s3:::{bucket}/*{refused}",
    }
    fs.call_s3(
        "put_bucket_policy", Bucket=bucket, Policy=json.dumps({"Version": "2012-10-17", "Statement": [deny]})
    )
    run = cli(*command, "--classes", "effis")
    assert run.status == 1 and "Cannot write" in run.err and refused in run.err
    assert fs.cat([path for path in fs.find(bucket) if "/_versions/" not in path or path in before]) == before
