"""The portal over 500 and over 50,000 Items, and under 50 clients at once.

python -m benchmarks.portal FOLDER [COMMIT]

With a commit, the crowd also visits that commit's portal, in turn with this one.
"""

import json
import socket
import subprocess
import sys
import time
from collections import Counter
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from datetime import date, timedelta
from pathlib import Path
from statistics import median, quantiles

import numpy as np
import requests
import shapely

COLLECTION, FIRE = "composite-sentinel-2", "long-ridge_initial_nbr"
SEARCHES = {
    "the newest": {},
    "a box": {"bbox": "-5,38,0,42"},
    "a small box": {"bbox": "-5,38,-4.5,38.5"},
    "a year": {"datetime": "2003-01-01T00:00:00Z/2003-12-31T23:59:59Z"},
    "a box and ten years": {"bbox": "-10,36,5,44", "datetime": "2000-01-01T00:00:00Z/2009-12-31T00:00:00Z"},
    "an id": {"ids": "fire-77"},
    "a property": {"filter": '"burnsev:total_ha" > 1000'},
    "the largest": {"sortby": "-burnsev:total_ha"},
}


def burnsev(*arguments: object) -> list[str]:
    return [sys.executable, "-m", "burnsev", *map(str, arguments)]


def prepare(root: Path, size: int) -> None:
    """The demo's fires, and copies of one Item, without files, over southern Europe and 40 years."""
    if (root / "ready").exists():
        return
    subprocess.run(burnsev("demo", "--out", root), check=True, capture_output=True)
    model = json.loads((root / COLLECTION / FIRE / f"{FIRE}.json").read_text())
    random = np.random.default_rng(size)
    for number in range(size - 3):
        name, hectares = f"fire-{number}", round(30 * (1 + random.pareto(1)), 1)
        outline = shapely.Point(random.uniform((-10, 36), (30, 46))).buffer(min(hectares, 1e5) ** 0.5 / 1800)
        day = f"{date(1984, 1, 1) + timedelta(int(random.integers(14_600)))}T00:00:00Z"
        properties = model["properties"] | dict.fromkeys(("datetime", "start_datetime", "end_datetime"), day)
        properties |= {"title": name, "burnsev:fire_id": name, "burnsev:total_ha": hectares}
        place = {"geometry": outline.__geo_interface__, "bbox": outline.bounds}
        (folder := root / COLLECTION / name).mkdir(exist_ok=True)
        (folder / f"{name}.json").write_text(
            json.dumps(model | place | {"id": name, "properties": properties})
        )
    (root / "ready").touch()


@contextmanager
def serving(root: Path, database: str, source: Path | None = None) -> Iterator[str]:
    """Serve a catalog with this checkout, or with the package in the folder `source`."""
    if not Path(database).exists():
        began = time.perf_counter()
        subprocess.run(burnsev("portal", "reindex", root, "--database", database), check=True, cwd=source)
        print(f"That took {time.perf_counter() - began:.0f} s.")
    with socket.create_server(("127.0.0.1", 0)) as probe:
        port = probe.getsockname()[1]
    with subprocess.Popen(
        burnsev("serve", root, "--port", port, "--database", database), cwd=source
    ) as process:
        try:
            while process.poll() is None and not has_read_the_catalog(f"http://127.0.0.1:{port}"):
                time.sleep(0.5)
            yield f"http://127.0.0.1:{port}"
        finally:
            process.terminate()


def has_read_the_catalog(url: str) -> bool:
    try:
        return "indexed_timestamp_seconds 0.0" not in requests.get(f"{url}/metrics", timeout=60).text
    except requests.ConnectionError:
        return False


def search_ms(urls: list[str], query: dict[str, str]) -> list[tuple[float, int]]:
    """For each portal, the median time and the Items on the page. They take turns."""
    times: dict[str, list[float]] = {url: [] for url in urls}
    found = {}
    with requests.Session() as http:
        for url in urls * 41:
            began = time.perf_counter()
            reply = http.get(f"{url}/stac/search", params=query, timeout=60)
            times[url].append(1000 * (time.perf_counter() - began))
            found[url] = len(reply.json()["features"])
    return [(median(times[url]), found[url]) for url in urls]


def crowd(url: str, title: str, clients: int = 50) -> float:
    """Give the 95th percentile of the seconds that a crowd waits. All ask for the same 18 things."""
    paths = [
        requests.Request("GET", f"{url}/stac/search", params=q).prepare().path_url for q in SEARCHES.values()
    ]
    page = requests.get(f"{url}/stac/collections/{COLLECTION}/items/{FIRE}", timeout=60).json()
    longitude, latitude = shapely.box(*page["bbox"]).centroid.coords[0]
    x, y = (longitude + 180) / 360, (1 - np.arcsinh(np.tan(np.radians(latitude))) / np.pi) / 2
    paths += [
        f"/tiles/{COLLECTION}/{FIRE}/dnbr/{z}/{int(x * 2**z)}/{int(y * 2**z)}.png" for z in range(10, 15)
    ]
    paths += ["/?year=2017", "/fires.geojson?year=2017", "/products", f"/maps/{COLLECTION}/{FIRE}"]
    paths += [f"/download?item={COLLECTION}/{FIRE}"]

    def client(number: int) -> list[tuple[int | str, float]]:
        seen: list[tuple[int | str, float]] = []
        with requests.Session() as http:
            for path in np.random.default_rng(number).permutation(paths):
                began = time.perf_counter()
                try:
                    status: int | str = http.get(url + path, timeout=60).status_code
                except requests.RequestException as error:
                    status = type(error).__name__
                seen.append((status, time.perf_counter() - began))
        return seen

    began = time.perf_counter()
    with ThreadPoolExecutor(clients) as pool:
        statuses, seconds = zip(*(r for seen in pool.map(client, range(clients)) for r in seen), strict=True)
    rate = len(seconds) / (time.perf_counter() - began)
    slow = quantiles(seconds, n=20)[-1]
    print(
        f"{title}, {clients} clients: {dict(Counter(statuses))}, {rate:.0f} a second, "
        f"median {median(seconds):.2f} s, 95th percentile {slow:.2f} s"
    )
    if set(statuses) != {200}:
        sys.exit("Some requests failed")
    return slow


def against(commit: str, root: Path) -> None:
    """Send the crowd to both portals three times. Each is started afresh, so that it remembers nothing."""
    (source := root.with_name(commit)).mkdir(exist_ok=True)
    archive = subprocess.run(["git", "archive", commit], check=True, capture_output=True).stdout
    subprocess.run(["tar", "-x"], input=archive, cwd=source, check=True)
    source = source / "src" if (source / "src").exists() else source
    waits: dict[str, list[float]] = {commit: [], "This checkout": []}
    for title, folder in [*zip(waits, (source, None), strict=True)] * 3:
        with serving(root, f"{folder or root}.db", folder) as url:
            waits[title].append(crowd(url, title))
    old, new = map(median, waits.values())
    print(f"The 95th percentile is {new:.2f} s against {old:.2f} s, which is {new / old:.2f} times.")


def main(folder: Path, commit: str | None = None) -> None:
    places = []
    for size in 500, 50_000:
        prepare(root := folder.absolute() / str(size), size)
        places.append((root, f"{root}.db"))
    with serving(*places[0]) as small, serving(*places[1]) as large:
        print("\n| Search | ms at 500 (Items) | ms at 50,000 (Items) | Ratio |\n|---|---|---|---|")
        for name, query in SEARCHES.items():
            (few, shown), (many, more) = search_ms([small, large], query)
            print(f"| {name} | {few:.1f} ({shown}) | {many:.1f} ({more}) | {many / few:.2f} |")
        crowd(large, "\nThis checkout")
    if commit:
        against(commit, places[1][0])


if __name__ == "__main__":
    main(Path(sys.argv[1]), *sys.argv[2:])
