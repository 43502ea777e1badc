"""What exports and histories do when a disk fills, or a run is cut off."""

import itertools
import os
import resource
import shutil
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import pytest
import shapely
from support.planted import Product, World

from burnsev.analysis.history.replacing import replacing, whole_history
from burnsev.cli import main
from burnsev.errors import StorageError
from burnsev.exports.handover.fire_map import FireMap, Settings
from burnsev.exports.handover.polygons import write_layer
from burnsev.io import storage, temporary
from burnsev.io.storage import Store
from burnsev.products.product import Product as Stored

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def maps(tmp_path_factory):
    world = World(tmp_path_factory.mktemp("full"))
    world.season(more={"red": 0.06, "blue": 0.04})
    command = "map", world.fires(), "--catalog", world.catalog(), "--out", world.out
    for options in (), ("--method", "atlas", "--sensor", "sentinel-2", "--assets", "dnbr,severity"):
        with pytest.raises(SystemExit, check=lambda stopped: not stopped.code):
            main(list(map(str, (*command, *options))))
    return world.out


@contextmanager
def files_of_at_most(size):
    """The system refuses to write more, to GDAL and SQLite as to Python."""
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, limits[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)


def contents(folder):
    return {path.relative_to(folder): path.read_bytes() for path in folder.rglob("*") if path.is_file()}


@pytest.mark.parametrize("kind", ["gpkg", "shp", "geotiff", "kmz", "pdf", "baer", "mtbs", "atlas"])
def test_an_export_without_room_gives_the_cause_and_no_file(maps, cli, tmp_path, kind):
    source = maps if kind == "atlas" else Product(maps, "*_initial_*").path
    assert cli("export", source, "--format", kind, "--out", tmp_path / "whole").status == 0
    largest = max(map(len, contents(tmp_path / "whole").values()))
    for room in 200, largest // 3, largest * 2 // 3, largest - 50:
        with files_of_at_most(room):
            run = cli("export", source, "--format", kind, "--out", tmp_path / "cut")
        said = " ".join(run.err.split())
        assert run.status == 1 and "File too large" in said and "point TMPDIR at a larger disk" in said, said
        assert "sqlite" not in said.lower() and not contents(tmp_path / "cut")


@pytest.mark.parametrize("polygons", [5000, 9000, 20_000])
def test_a_geopackage_that_is_rolled_back_gives_the_cause(maps, polygons):
    stored = Stored.at(str(Product(maps, "*_initial_*").path))
    boxes = shapely.box(x := np.arange(polygons), x, x + 1, x + 1)
    with (
        pytest.raises(StorageError, match="Make room") as raised,
        files_of_at_most(1 << 20),
        temporary.folder() as folder,
    ):
        write_layer(
            FireMap(stored, folder, Settings(), []), folder / "a.gpkg", "a", boxes, {"a": x}, "EPSG:3763"
        )
    assert "INSERT" not in str(raised.value)


@pytest.mark.parametrize("suffix", ["csv", "xlsx", "parquet", "gpkg"])
def test_a_table_without_room_leaves_the_earlier_one(maps, cli, tmp_path, suffix):
    (path := tmp_path / f"fires.{suffix}").write_text("earlier")
    with files_of_at_most(300):
        run = cli("table", maps, "--out", path)
    assert run.status == 1 and "room" in run.err and contents(tmp_path) == {Path(path.name): b"earlier"}


def test_a_years_export_is_never_mixed_with_an_earlier_one(maps, cli, tmp_path, monkeypatch):
    command = "export", maps, "--format", "atlas", "--out", tmp_path
    assert cli(*command).status == 0
    earlier, opened = contents(tmp_path), Path.open
    for files in range(len(earlier)):
        room = iter(range(files))

        def filling(path, mode="r", *more, room=room, **options):
            if "w" in mode and path.is_relative_to(tmp_path) and next(room, None) is None:
                raise OSError(28, "No space left on device")
            return opened(path, mode, *more, **options)

        monkeypatch.setattr(Path, "open", filling)
        run = cli(*command, "--crs", "EPSG:3763")
        assert run.status == 1 and "No space left" in run.err and contents(tmp_path) == earlier


def test_a_history_is_replaced_only_by_a_whole_one(maps, cli, tmp_path):
    maps, out = shutil.copytree(maps, tmp_path / "maps"), tmp_path / "history"
    command = "history", maps, "--out", out, "--only", "initial"
    assert cli(*command, "--resolution", 2).status == 0
    (out / "notes.txt").write_text("The user's own.")
    earlier = contents(out)
    for room in 50, 1500, 8000:
        with files_of_at_most(room):
            run = cli(*command)
        assert run.status == 1 and "room" in run.err and contents(out) == earlier

    layer = Product(maps, "*_initial_*").asset("severity")
    away = layer.rename(tmp_path / "away")
    run = cli(*command)
    assert run.status == 1 and "The earlier history" in run.err and contents(out) == earlier

    away.rename(layer)
    assert (
        cli(*command).status
        == cli("history", maps, "--out", tmp_path / "new", "--only", "initial").status
        == 0
    )
    assert contents(out) == contents(tmp_path / "new") | {Path("notes.txt"): b"The user's own."}


EARLIER = {"history.json": b"1", "history.zarr/a/c.0": b"1", "history.zarr/a/c.1": b"1", "reburns.csv": b"1"}
LATER = {"history.json": b"2", "history.zarr/a/c.0": b"2", "years.csv": b"2"}


def write(folder, files):
    with replacing(folder) as draft:
        for path, content in files.items():
            draft.write(path, content)


def stored(folder):
    paths = (path.removeprefix(f"{folder.root}/") for path in folder.fs.find(folder.root))
    return {path: folder.read(path) for path in paths if not path.startswith(".")}


@pytest.mark.parametrize("place", ["disk", "bucket"])
@pytest.mark.parametrize("lasts", [False, True], ids=["once", "for good"])
def test_one_history_is_whole_whichever_step_fails(tmp_path, request, monkeypatch, place, lasts):
    root = Store.open(tmp_path if place == "disk" else f"s3://{request.getfixturevalue('s3')[1]}")
    for step in itertools.count():
        write(folder := root / str(step), EARLIER)
        calls = itertools.count()

        def failing(function, calls=calls, step=step):
            def call(*arguments, **options):
                if ".claim" not in str(arguments) and ((n := next(calls)) == step or (lasts and n > step)):
                    raise OSError(28, "No space left on device")
                return function(*arguments, **options)

            return call

        with monkeypatch.context() as patch:
            on_disk = (storage, "_replace"), (os, "link"), (shutil, "copyfile")
            for owner, name in (
                (root.fs, "rm"),
                *(on_disk if root.is_local else ((root.fs, n) for n in ("cp_file", "pipe_file"))),
            ):
                patch.setattr(owner, name, failing(getattr(owner, name)))
            try:
                write(folder, LATER)
                expected = LATER
            except StorageError:
                expected = EARLIER
        assert stored(whole_history(folder) if lasts else folder) == expected, step
        with pytest.raises(KeyboardInterrupt), replacing(folder):
            raise KeyboardInterrupt
        assert stored(folder) == expected and len(folder.fs.find(folder.root)) == len(expected), step
        if next(calls) <= step:
            break
    assert step > 10
