"""Windows's rules for paths and open files, tried on any system."""

import json
import ntpath
import os
import shutil
from pathlib import Path
from types import SimpleNamespace

import pytest
from support.needs import data

from burnsev.errors import StorageError
from burnsev.imagery import downloads
from burnsev.imagery.downloads.entries import Entry
from burnsev.io.access import Access
from burnsev.io.files import File
from burnsev.io.rasters import hdf, reader
from burnsev.io.storage import write_file

NAME = "MOD09A1.A2017193.h18v04.006.2017202035302.hdf"


@pytest.mark.parametrize("folder", ["C:\\Users\\João\\", "\\\\server\\share\\", "\\\\?\\D:\\a\\", "C:/a/"])
def test_a_download_is_known_by_its_own_name(folder):
    assert Entry(folder + NAME, "").name == NAME


def test_an_index_links_to_another_drive_by_its_whole_path(tmp_path, monkeypatch):
    paths = SimpleNamespace(sep="\\", relpath=lambda path, _: ntpath.relpath(path, "C:\\maps"))
    monkeypatch.setattr(downloads, "os", SimpleNamespace(path=paths))
    assets = {"near": {"href": "C:\\scenes\\a.tif"}, "far": {"href": "D:\\scenes\\a.tif"}}
    downloads.write_index(downloads.Index([{"id": "a", "assets": assets}]), tmp_path / "scenes.json")
    (item,) = json.loads((tmp_path / "scenes.json").read_text())["features"]
    assert [asset["href"] for asset in item["assets"].values()] == ["../scenes/a.tif", "D:/scenes/a.tif"]


def test_hdf4_is_never_given_a_path_with_an_accent(tmp_path, monkeypatch):
    def opened(path, real=hdf.SD):
        assert path.isascii()
        return real(path)

    monkeypatch.setattr(hdf, "_IS_WINDOWS", True)
    monkeypatch.setattr(hdf, "SD", opened)
    (tmp_path / "Incêndios").mkdir()
    granule = shutil.copy(data(f"modis/**/{NAME}"), tmp_path / "Incêndios")
    assert "sur_refl_b02" in reader.layer_names(File.at(granule, Access()))


def test_a_file_that_is_open_elsewhere_is_waited_for_and_then_named(tmp_path, monkeypatch):
    refusals = [1]

    def replace(draft, target):
        if refusals and refusals.pop():
            raise PermissionError(13, "Access is denied")
        os.rename(draft, target)  # noqa: PTH104

    monkeypatch.setattr(Path, "replace", replace)
    write_file(book := tmp_path / "areas.xlsx", b"first")
    refusals += [1] * 100
    with pytest.raises(StorageError, match=r"areas\.xlsx.*open in Excel or a GIS"):
        write_file(book, b"second")
    assert book.read_bytes() == b"first" and list(tmp_path.iterdir()) == [book]
