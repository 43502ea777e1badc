"""Runs the benchmarks and prints their tables.

python -m benchmarks [CASE ...] [--all] [--repeats N] [--tune] [--only PROGRAM]

With no case, it runs the headline ones.
"""

import argparse
import json
import os
import re
import shutil
import subprocess
import sys
import sysconfig
import tempfile
from dataclasses import dataclass
from functools import partial
from hashlib import sha256
from importlib.util import find_spec
from pathlib import Path
from statistics import median
from unittest import mock

import numpy as np
import rasterio
from rasterio.windows import from_bounds

from benchmarks import codec
from benchmarks.peers import LAYERS
from benchmarks.server import SlowServer

PEERS = ("stackstac", "odc-stac")
OURS, OURS_ALL = "burnsev, plain median", "burnsev, defaults"
CODEC = "codec limit"
EVERY_SCENE = "burnsev, defaults, every scene"
HEADLINES = ("megafire", "season", "remote-season", "small-fire", "first-run")

# Chunk size, Dask threads and fires at once: the fastest that `--tune` found on two cores.
Tuning = tuple[int, int, int]
SETTINGS: dict[str, dict[str, Tuning]] = {
    "megafire": {"stackstac": (1024, 2, 1), "odc-stac": (1024, 2, 1), "floor": (0, 2, 1)},
    "season": {"stackstac": (1024, 2, 1), "odc-stac": (512, 1, 2), "floor": (0, 2, 1)},
    "remote-season": {"stackstac": (1024, 6, 2), "odc-stac": (1024, 6, 8), "floor": (0, 32, 1)},
    "small-fire": {"stackstac": (1024, 2, 1), "odc-stac": (1024, 2, 1), "floor": (0, 2, 1)},
}
SETTINGS["remote-season-15-bit"] = SETTINGS["remote-season"]
TRIED: dict[str, list[Tuning]] = {
    "megafire": [(512, 2, 1), (1024, 2, 1), (2048, 2, 1), (1024, 3, 1)],
    "season": [(1024, 2, 1), (1024, 1, 2), (512, 1, 2), (1024, 2, 2)],
    "remote-season": [(1024, 6, 2), (1024, 6, 4), (1024, 6, 8), (1024, 1, 16)],
}
TRIED |= {"remote-season-15-bit": TRIED["remote-season"], "small-fire": TRIED["megafire"]}
# Each case's scenes, as `benchmarks.data` names them.
INPUTS = {
    "megafire": "megafire",
    "season": "season",
    "remote-season": "season",
    "remote-season-15-bit": "season-15-bit",
    "small-fire": "season",
    "megafire-10x": "megafire-10x",
    "season-10x": "season-10x",
}


@dataclass(frozen=True)
class Measure:
    seconds: float
    megabytes: float
    requests: float
    read_megabytes: float


def measure(command: list[object], server: SlowServer) -> Measure:
    requests, sent = server.requests, server.bytes
    with tempfile.TemporaryFile() as log:
        metered = [sys.executable, "-m", "benchmarks.meter", *map(str, command)]
        done = subprocess.run(metered, stdout=subprocess.PIPE, stderr=log)
        if done.returncode:
            log.seek(0)
            sys.exit(f"{command} failed:\n{log.read().decode()[-3000:]}")
    seconds, megabytes, read = map(float, done.stdout.split())
    requests, sent = server.requests - requests, server.bytes - sent
    return Measure(seconds, megabytes, requests, (sent if requests else read) / 2**20)


def prepared(data: Path, name: str) -> Path:
    """Make some inputs in a process of its own, which gives its memory back."""
    if not (data / f"{name}.done").exists():
        # The C library then keeps freed memory, which halves the time where fresh pages are dear.
        keeping = {"MALLOC_ARENA_MAX": "1", "MALLOC_MMAP_MAX_": "0", "MALLOC_TRIM_THRESHOLD_": str(8 << 30)}
        command = [sys.executable, "-m", "benchmarks.data", data, name]
        subprocess.run(command, check=True, env=os.environ | keeping)
    return data / name


def command_for(
    program: str, case: str, data: Path, server: SlowServer, tuning: Tuning | None = None
) -> list[object]:
    scenes, out = prepared(data, INPUTS[case]), data / "out" / program
    fires = scenes / f"{case if case == 'small-fire' else 'fires'}.geojson"
    catalog = f"{server.url if case.startswith('remote') else data}/{scenes.name}/catalog.json"
    shutil.rmtree(out, ignore_errors=True)
    if program == CODEC:
        codec.describe(fires, scenes / "catalog.json", data / "codec.json")
        return ["benchmarks.codec", data / "codec.json"]
    if program not in (OURS, OURS_ALL, EVERY_SCENE):
        return ["benchmarks.peers", program, fires, catalog, out, *(tuning or SETTINGS[case][program])]
    # The peers mask every shadow and subtract no offset, and know no other fires.
    like_peers = ["--assets", ",".join(LAYERS), "--offset", "none", "--set", "shadow_looks=99"]
    like_peers += ["--set", "reburns=false", "--set", "statistic=median"]
    options = {OURS: like_peers, EVERY_SCENE: ["--set", "looks=99"]}.get(program, [])
    return ["burnsev", "map", fires, "--catalog", catalog, "--out", out, *options]


def largest_difference(out: Path, peer: str) -> float:
    """Between burnsev's layers and a peer's, over every fire."""
    worst = 0.0
    items = list((out / OURS).glob("*/*/*.json"))
    if len(items) != len(list((out / peer).iterdir())):
        sys.exit(f"burnsev and {peer} mapped different numbers of fires")
    for path in items:
        item = json.loads(path.read_text())
        for layer in LAYERS:
            theirs = out / peer / item["properties"]["burnsev:fire_id"] / f"{layer}.tif"
            with rasterio.open(path.parent / item["assets"][layer]["href"]) as a, rasterio.open(theirs) as b:
                # The two may round the margin differently, by one pixel.
                common = (*np.maximum(a.bounds[:2], b.bounds[:2]), *np.minimum(a.bounds[2:], b.bounds[2:]))
                ours, expected = (f.read(1, window=from_bounds(*common, f.transform)) for f in (a, b))
                if (
                    max(
                        a.width - ours.shape[1],
                        b.width - ours.shape[1],
                        a.height - len(ours),
                        b.height - len(ours),
                    )
                    > 2
                ):
                    sys.exit(f"{theirs} covers other ground")
            if (np.isnan(ours) != np.isnan(expected)).any():
                sys.exit(f"{theirs} has other gaps")
            worst = max(worst, float(np.nanmax(np.abs(ours - expected))))
    return worst


def side_by_side(commands: dict[str, object], repeats: int, server: SlowServer) -> dict[str, Measure]:
    """Programs take turns, so that a slow spell of the machine falls on all. Each figure is a median."""
    runs: dict[str, list[Measure]] = {name: [] for name in commands}
    for _ in range(repeats):
        for name, command in commands.items():
            runs[name].append(measure(command(), server))
    medians = {
        name: Measure(*map(median, zip(*(vars(m).values() for m in done), strict=True)))
        for name, done in runs.items()
    }
    print("\n| Program | Seconds | Range | Peak MB | Requests | MB read |\n|---|---|---|---|---|---|")
    for name, m in medians.items():
        times = sorted(run.seconds for run in runs[name])
        print(
            f"| {name} | {m.seconds:.1f} | {times[0]:.1f} to {times[-1]:.1f} | {m.megabytes:,.0f} | "
            f"{m.requests:,.0f} | {m.read_megabytes:,.0f} |"
        )
    return medians


def report_ratios(found: dict[str, Measure], out: Path) -> None:
    peers = [name for name in PEERS if name in found]
    theirs = found[peer := min(peers, key=lambda name: found[name].seconds)]
    print()
    for name in (name for name in (OURS, OURS_ALL, EVERY_SCENE) if name in found):
        ours = found[name]
        said = f"{name}: {theirs.seconds / ours.seconds:.1f}x as fast as {peer}"
        said += f", in {ours.megabytes / theirs.megabytes:.2f} of its memory"
        print(said + f", with {ours.read_megabytes / theirs.read_megabytes:.2f} of its bytes")
    if OURS in found:
        print(
            f"The largest difference is {(most := max(largest_difference(out, name) for name in peers)):.1e}"
        )
        if most > 1e-5:
            sys.exit("The results disagree")


def first_run(data: Path, repeats: int, server: SlowServer) -> None:
    """The small fire with no kernel compiled, as after an install, and then again."""

    def command(is_first: bool) -> list[object]:
        if is_first:
            shutil.rmtree(data / "kernels", ignore_errors=True)
        return command_for(OURS_ALL, "small-fire", data, server)

    with mock.patch.dict(os.environ, NUMBA_CACHE_DIR=str(data / "kernels")):
        runs = {"first": partial(command, True), "second": partial(command, False)}
        first, second = side_by_side(runs, repeats, server).values()
    print(f"\nThe first run takes {first.seconds / second.seconds:.1f}x the time of the second")


def hotspots(data: Path, repeats: int, server: SlowServer) -> None:
    prepared(data, "hotspots")
    commands = {
        f"{n:,} hotspots": lambda n=n: ["burnsev", "fires", data / f"hotspots-{n}.csv", "--geojson"]
        for n in (100_000, 1_000_000)
    }
    side_by_side(commands, repeats, server)


def atlas_season(data: Path, repeats: int, server: SlowServer) -> None:
    """Real burn dates over simulated scenes, through `map`, `mosaic` and `export`."""
    source = Path(os.environ.get("BURNSEV_TEST_DATA", "../shared/data"), "modis/mcd64a1-portugal-2017")
    if not (burn_dates := sorted(source.glob("*.tif"))):
        print(f"Skipped: there are no MCD64A1 burn dates in {source}")
        return
    scenes, out = data / "portugal", data / "out" / "portugal"
    subprocess.run([sys.executable, "-m", "benchmarks.portugal", "prepare", scenes, source], check=True)

    def fresh_map() -> list[object]:
        shutil.rmtree(out, ignore_errors=True)
        options = "--method", "atlas", "--min-area", 100, "--catalog", scenes / "items.json", "--out", out
        return ["burnsev", "map", *burn_dates, *options]

    commands = {
        "map": fresh_map,
        "mosaic": lambda: ["burnsev", "mosaic", out, "--year", 2017],
        "export": lambda: ["burnsev", "export", out, "--format", "atlas", "--out", out / "_export"],
    }
    side_by_side(commands, repeats, server)
    subprocess.run([sys.executable, "-m", "benchmarks.portugal", "check", out], check=True)


def modis_series(data: Path, repeats: int, server: SlowServer) -> None:
    scenes, out, plain = data / "modis", data / "out" / "mosev", data / "plain-mosev.tif"

    def step(*arguments: object) -> None:
        subprocess.run([sys.executable, "-m", "benchmarks.series", *map(str, arguments)], check=True)

    step("prepare", scenes)
    ours = ["burnsev", "mosev", "--tile", "h20v10", "--month", "2019-08", "--catalog", scenes / "scenes.json"]
    commands = {
        "xarray": lambda: ["benchmarks.series", "xarray", scenes, plain],
        OURS: lambda: [*ours, "--out", out, "--force"],
    }
    found = side_by_side(commands, repeats, server)
    print(f"\nMOSEV: {found['xarray'].seconds / found[OURS].seconds:.1f}x as fast")
    step("compare", out, plain)
    step("trajectories")


def burned_area(data: Path, repeats: int, server: SlowServer) -> None:
    daily, out = data / "daily", data / "out" / "burned-area"
    subprocess.run([sys.executable, "-m", "benchmarks.burned_area", "prepare", daily], check=True)
    ours = ["burnsev", "burned-area", "--tile", "h20v10", "--month", "2019-08", "--out", out, "--force"]
    ours += ["--catalog", daily / "scenes.json", "--hotspots", daily / "hotspots.csv"]
    commands = {
        "reading": lambda: ["benchmarks.burned_area", "read", daily, 1],
        "reading in two processes": lambda: ["benchmarks.burned_area", "read", daily, 2],
        OURS: lambda: [*ours, "--land-cover", daily / "land-cover.tif"],
    }
    found = side_by_side(commands, repeats, server)
    for name in list(commands)[:2]:
        print(f"{found[OURS].seconds / found[name].seconds:.2f}x the time of {name}")


def portal(data: Path, _repeats: int, _server: SlowServer) -> None:
    subprocess.run([sys.executable, "-m", "benchmarks.portal", data / "portal"], check=True)


def layouts(data: Path, repeats: int, server: SlowServer) -> None:
    """The remote season from 15-bit files, as Planetary Computer has them, and from 16-bit ones."""

    def command(scenes: str) -> list[object]:
        shutil.rmtree(out := data / "out" / scenes, ignore_errors=True)
        catalog = f"{server.url}/{scenes}/catalog.json"
        return [
            "burnsev",
            "map",
            prepared(data, scenes) / "fires.geojson",
            "--catalog",
            catalog,
            "--out",
            out,
        ]

    folders = {"16 bits": "season", "15 bits": "season-15-bit"}
    plain, packed = side_by_side(
        {k: partial(command, v) for k, v in folders.items()}, repeats, server
    ).values()
    first, second = (
        [path.read_bytes() for path in sorted((data / "out" / scenes).glob("*/*/*/*.tif"))]
        for scenes in folders.values()
    )
    if not first or first != second:
        sys.exit("The results disagree")
    print(
        f"\n15 bits: {packed.seconds / plain.seconds:.2f}x the time and "
        f"{packed.requests / plain.requests:.2f}x the requests; all {len(first)} rasters are equal"
    )


def files_in(out: Path) -> dict[str, bytes]:
    """Hash the files of a catalog's products."""
    found = {
        str(p.relative_to(out)): sha256(p.read_bytes()).digest()
        for p in out.glob("[!_]*/*/*/**/*")
        if p.is_file()
    }
    return found or sys.exit(f"{out} has no products")


def reuse(data: Path, repeats: int, server: SlowServer) -> None:
    """The megafire with the defaults: from its scenes, with other classes, and when it is up to date."""
    out, classes = data / "out" / OURS_ALL, ["--classes", "dnbr:0.1,0.3,0.6"]
    fresh = partial(command_for, OURS_ALL, "megafire", data, server)
    again = [*fresh(), *classes]
    found = side_by_side(
        {"whole": fresh, "new classes": lambda: again, "up to date": lambda: again}, repeats, server
    )
    for name in list(found)[1:]:
        print(f"{name}: {found[name].seconds / found['whole'].seconds:.2f} of the whole run")
    reused = files_in(out)
    measure([*fresh(), *classes], server)
    if reused != files_in(out):
        sys.exit("The results disagree")


def maturing(data: Path, repeats: int, server: SlowServer) -> None:
    """A provisional fire of 30 ha and one of 20,000, over HTTP, that gain their 24th scene."""
    catalog, out, kept = (
        json.loads((prepared(data, "season") / "catalog.json").read_text()),
        data / "out/maturing",
        data / "out/kept",
    )
    items = sorted(
        (link for link in catalog["links"] if link["rel"] == "item"),
        key=lambda link: re.search(r"20\d{6}", link["href"])[0],
    )
    os.environ["BURNSEV_KEEP_DIR"] = str(kept)

    def command(fire: str, scenes: int, *removed: Path) -> list[object]:
        for folder in removed:
            shutil.rmtree(folder, ignore_errors=True)
        (data / "season/so-far.json").write_text(json.dumps(catalog | {"links": items[:scenes]}))
        options = "--fire", fire, "--catalog", f"{server.url}/season/so-far.json", "--out", out
        return ["benchmarks.on_day", "2024-08-21", "map", data / "season/fires.geojson", *options]

    for fire in ("fire-0099", "fire-0000"):
        commands = {
            "23 scenes": partial(command, fire, 23, out, kept),
            "24, from what was kept": partial(command, fire, 24),
        }
        later = side_by_side(commands, repeats, server)["24, from what was kept"]
        reused, whole = files_in(out), measure(command(fire, 24, out, kept), server)
        print(f"{fire}: {later.read_megabytes / whole.read_megabytes:.3f} of {whole.read_megabytes:.0f} MB")
        if reused != files_in(out):
            sys.exit("The results disagree")


OTHER_CASES = {
    "first-run": first_run,
    "hotspots": hotspots,
    "layouts": layouts,
    "reuse": reuse,
    "maturing": maturing,
    "writers": lambda *_: subprocess.run([sys.executable, "-m", "benchmarks.writers"], check=True),
    "scaling": lambda data, repeats, _: subprocess.run(
        [sys.executable, "-m", "benchmarks.scaling", data, str(repeats)], check=True
    ),
    "atlas": atlas_season,
    "modis": modis_series,
    "burned-area": burned_area,
    "portal": portal,
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", metavar="CASE", help=", ".join([*INPUTS, *OTHER_CASES]))
    parser.add_argument("--all", action="store_true", help="Run every case and every program.")
    parser.add_argument("--data", type=Path, default=Path(".benchmarks"), help="Where to keep the scenes.")
    parser.add_argument("--repeats", type=int, default=3)
    parser.add_argument("--tune", action="store_true", help="Try the peers' chunk sizes and thread counts.")
    parser.add_argument("--only", action="append", metavar="PROGRAM")
    options = parser.parse_args()
    data = options.data.absolute()
    sys.stdout.reconfigure(line_buffering=True)
    # Some installers leave this out, and every run would then begin by compiling its imports.
    for folder in {sysconfig.get_path("purelib"), str(Path(find_spec("burnsev").origin).parent)}:
        subprocess.run([sys.executable, "-m", "compileall", "-qq", folder])
    server = SlowServer(data)
    # Compile burnsev's kernels, as any use but the first finds them.
    for program in OURS, OURS_ALL:
        measure([*command_for(program, "season", data, server), "--min-area", 5000], server)

    results: dict[str, dict[str, Measure]] = {}
    for case in options.cases or ([*INPUTS, *OTHER_CASES] if options.all else HEADLINES):
        print(f"\n## {case}")
        if own := OTHER_CASES.get(case):
            own(data, options.repeats, server)
            continue
        if options.tune:
            commands = {
                f"{peer} {tuning}": partial(command_for, peer, case, data, server, tuning)
                for peer in options.only or PEERS
                for tuning in TRIED[case]
            }
        else:
            more = ["stackstac", "floor", CODEC, EVERY_SCENE] * options.all
            programs = options.only or (
                ["odc-stac", *more, OURS, OURS_ALL] if case in SETTINGS else [OURS_ALL]
            )
            commands = {name: partial(command_for, name, case, data, server) for name in programs}
        found = results[case] = side_by_side(commands, options.repeats, server)
        if found.keys() & PEERS:
            report_ratios(found, data / "out")
        if case.endswith("-10x") and (small := results.get(case.removesuffix("-10x"), {}).get(OURS_ALL)):
            large = found[OURS_ALL]
            print(
                f"\n{large.seconds / small.seconds:.1f}x the time and "
                f"{large.megabytes / small.megabytes:.2f}x the memory"
            )


main()
