"""Each parser of ours gives a result or one of our errors, whatever the damage.

The `cli` fixture fails on any other exception. `pytest --hypothesis-profile thorough` tries many more cases.
"""

import gzip
import io
import json
import shutil
import tarfile
import zipfile
from contextlib import suppress
from datetime import date

import geopandas
import numpy as np
import openpyxl
import pytest
from affine import Affine
from hypothesis import given
from hypothesis import strategies as st
from support.damage import damaged, damaged_json, damaged_text
from support.planted import POST, PRE, World, write_raster

from burnsev import BurnsevError
from burnsev.analysis.positions import HEADINGS, read_positions
from burnsev.core import dates
from burnsev.core.grid import Block
from burnsev.fires.fire import parse_bbox
from burnsev.io.access import Access
from burnsev.io.files import File
from burnsev.io.rasters import reader
from burnsev.io.tables.date_parsing import DateColumn
from burnsev.io.tables.sheets import read_sheet
from burnsev.io.tables.spreadsheets import headed
from burnsev.monthly.tile_months import parse_months, parse_tiles
from burnsev.portal.library import uploads
from burnsev.portal.library.naming import ProductName
from burnsev.portal.refusal import Refusal
from burnsev.portal.runs.outlines import read_outline
from burnsev.portal.stac import filters

pytestmark = pytest.mark.slow

FIRMS = "latitude,longitude,scan,track,acq_date,acq_time,satellite,confidence,frp,type\n" + "".join(
    f"40.0{n},-8.00{n},0.4,0.5,2017-06-1{n},{n}130,N,n,1{n}.5,0\n" for n in range(1, 4)
)
MCD14ML = "YYYYMMDD HHMM sat lat lon T21 T31 sample FRP conf type dn\n" + "".join(
    f"2017061{n} 1130 T 40.00{n} -8.001 330.1 300.2 500 20.5 80 0 D\n" for n in range(1, 4)
)
WKT = 'name;start;end;wkt\nA;13/06/2017;2017-06-20;"POLYGON ((-8 40, -8.1 40, -8.1 40.1, -8 40))"\n'
EARTH_ENGINE = (
    'system:index,IDate,Id,.geo\n00000a,1596283200000,501,"{""type"":""Polygon"",""coordinates"":'
    '[[[-6.6,37.6],[-6.6,37.7],[-6.7,37.7],[-6.6,37.6]]]}"\n'
)
REGISTER = "fire_id,fire_name,date,latitude,longitude,area_ha\nA1,Red Hill,2021-07-10,40.1,-8.1,120\n"
HMS = "Lon, Lat, YearDay, Time, Satellite, FRP\n-120.5, 40.1, 2024206, 2201, GOES-WEST, 55\n"
GPX = (
    '<?xml version="1.0"?><gpx><trk><name>A</name><trkseg><trkpt lon="-8" lat="40"/>'
    '<trkpt lon="-8.01" lat="40"/><trkpt lon="-8" lat="40.01"/><trkpt lon="-8" lat="40"/>'
    "</trkseg></trk></gpx>"
)
KEY_BENSON = "plot_id,fld_date,firedate,a_litter,b_fol_al,d_green\nP1,01-OCT-2003,2002-07-01,2,#NULL!,.5\n"
ZONED = "utmeast,utmnorth,utm_zone,datum\n342452,4048623,11S,NAD27\n-141.9,65.3,#NULL!,dd/WGS84\n"
FORM = "Plot,Fire_start,Survey_date,A1,A2,B1,B_Fcov\na,2023-08-01,2023-08-13,1,2.5,3,0.5\nb,,,UC,NA,0,50 %\n"
PLOTS = "lon,lat,cbi,rbr\n" + "".join(
    f"-8.{n},40.{n},{n / 4},{n * n / 200 + n % 2 / 50}\n" for n in range(12)
)
MTL = 'SCENE_CENTER_TIME = "11:14:02.1Z"\nCLOUD_COVER = 3.5\nSUN_ELEVATION = 60.1\n' + "".join(
    f"REFLECTANCE_MULT_BAND_{n} = 2.0E-05\nREFLECTANCE_ADD_BAND_{n} = -0.1\n" for n in (5, 7)
)
MTD = (
    '<a datastripIdentifier="S2A"><PROCESSING_BASELINE>05.09</PROCESSING_BASELINE>'
    "<BOA_ADD_OFFSET>-1000</BOA_ADD_OFFSET><Cloud_Coverage_Assessment>1.5</Cloud_Coverage_Assessment></a>"
)
LANDSAT = "LC08_L1TP_204032_20230801_20240101_02_T1"
SAFE = "S2A_MSIL2A_20230801T112121_N0509_R037_T29TNE_20240101T000000.SAFE"


@pytest.fixture
def saved(tmp_path_factory):
    """Each in a new folder, since readers remember files by their paths."""

    def save(name, content):
        (path := tmp_path_factory.mktemp("damaged") / name).write_bytes(content)
        return path

    return save


@pytest.fixture(scope="module")
def planted(tmp_path_factory):
    world = World(tmp_path_factory.mktemp("planted"))
    world.scene(PRE[0], properties={"eo:cloud_cover": 1, "view:sun_elevation": 60, "view:sun_azimuth": 140})
    world.scene(POST[0])
    return world


def tiff(folder, **options):
    values = np.random.default_rng(0).integers(1, 9, (40, 40), "uint16")
    options = {"blockxsize": 16, "blockysize": 16, "predictor": 2} | options
    return write_raster(
        folder / "a.tif", values, "EPSG:32629", Affine(30, 0, 5e5, 0, -30, 44e5), 0, **options
    )


@pytest.mark.parametrize(
    ("parse", "good"),
    [
        (lambda text: dates.iso_date(text, "--start"), "2017-06-17"),
        (lambda text: dates.year_range(text, "--year"), "2017-2024"),
        (dates.DateRange.parse, "2017-06-17/2017-07-01"),
        (parse_months, "2017-06/2017-10"),
        (lambda text: parse_tiles([text]), "h17v04,h17v05"),
        (parse_bbox, "-8.35,39.85,-8.05,40.05"),
    ],
)
@given(st.data())
def test_dates_and_places_in_options(parse, good, data):
    assert parse(good)
    with suppress(BurnsevError):
        parse(data.draw(damaged_text(good)))


@given(
    st.lists(damaged_text("2017-06-17T10:00Z", "17/06/17", "17 juin 2017", "/Date(1497657600000)/", "42903"))
)
def test_dates_in_files(texts):
    assert all(date(1800, 1, 1) <= day for day in DateColumn.read("", texts).settle("dmy").values())


@given(st.data())
def test_a_walked_track(cli, saved, data):
    assert cli("fires", saved("a.gpx", data.draw(damaged(GPX.encode()))), "--geojson").status in (0, 1, 2)


@given(st.data())
def test_key_and_bensons_form(cli, saved, data):
    assert cli("geocbi", saved("a.csv", data.draw(damaged(KEY_BENSON.encode())))).status in (0, 2)


@given(st.data())
def test_plots_in_their_own_zones(saved, data):
    path = saved("a.csv", data.draw(damaged(ZONED.encode())))
    with suppress(BurnsevError):
        assert len(read_positions(read_sheet(str(path), headed(*HEADINGS)), None, (None, None)).x)


@pytest.mark.parametrize(
    "good",
    [FIRMS, MCD14ML, WKT, EARTH_ENGINE, REGISTER, HMS],
    ids=["FIRMS", "MCD14ML", "WKT", "geo", "register", "HMS"],
)
@given(st.data())
def test_hotspots_and_perimeters_as_text(cli, saved, good, data):
    assert cli("fires", saved("a.csv", data.draw(damaged(good.encode()))), "--geojson").status in (0, 1, 2)


@given(st.data())
def test_hotspots_and_perimeters_as_json(cli, saved, planted, data):
    names, *rows = (line.split(",") for line in FIRMS.split())
    good = [dict(zip(names, row, strict=True)) for row in rows], json.loads(planted.fires().read_text())
    content = json.dumps(data.draw(st.sampled_from(good).flatmap(damaged_json))).encode()
    assert cli("fires", saved("a.json", content), "--geojson").status in (0, 1, 2)
    with suppress(Refusal):
        assert read_outline(content).is_valid


@pytest.fixture(scope="module")
def containers(planted):
    frame = geopandas.GeoDataFrame({"start": ["2023-08-01"]}, geometry=[planted.box()], crs=4326)
    frame.to_parquet(planted.folder / "a.parquet")
    frame.to_file(planted.folder / "a.kml", driver="KML")
    frame.to_file(planted.folder / "a.shp")
    with zipfile.ZipFile(planted.folder / "a.zip", "w") as packed:
        for name in ("a.shp", "a.shx", "a.dbf", "a.prj"):
            packed.writestr(zipfile.ZipInfo(name), (planted.folder / name).read_bytes())
    found = {name: (planted.folder / name).read_bytes() for name in ("a.parquet", "a.kml", "a.zip")}
    return found | {"a.csv.gz": gzip.compress(FIRMS.encode(), mtime=0)}


@pytest.mark.parametrize("name", ["a.parquet", "a.kml", "a.zip", "a.csv.gz"])
@given(st.data())
def test_other_files_of_fires(cli, saved, containers, name, data):
    content = data.draw(damaged(containers[name], None if name == "a.kml" else 10**6))
    assert cli("fires", saved(name, content), "--geojson").status in (0, 1, 2)
    with suppress(Refusal):
        assert read_outline(content).is_valid


@given(damaged(FORM.encode()))
def test_field_forms(cli, saved, content):
    assert cli("geocbi", saved("form.csv", content), "--json").status in (0, 1, 2)


@given(damaged(PLOTS.encode()))
def test_sheets_of_plots(cli, saved, content):
    run = cli("validate", saved("plots.csv", content), "--cbi", "cbi", "--index", "rbr", "--json")
    assert run.status in (0, 1, 2)


@given(st.data())
def test_workbooks(cli, saved, data):
    book, good, bad = openpyxl.Workbook(), io.BytesIO(), io.BytesIO()
    for line in FORM.splitlines():
        book.active.append([float(cell) if cell.isdigit() else cell for cell in line.split(",")])
    book.save(good)
    with zipfile.ZipFile(good) as source, zipfile.ZipFile(bad, "w") as target:
        for name in source.namelist():
            content = source.read(name)
            target.writestr(name, data.draw(damaged(content)) if "sheet1" in name else content)
    assert cli("geocbi", saved("form.xlsx", bad.getvalue()), "--json").status in (0, 1, 2)


@given(
    damaged_text(
        f"{LANDSAT}_B5.TIF",
        SAFE,
        "MOD09A1.A2017193.h18v04.061.2017202035302_sur_refl_b02.tif",
        "MOD09GQ.061_sur_refl_b01_1_doy2017152_aid0001.tif",
        "MCD64A1.061_Burn_Date_20170601T000000_aid0001.tif",
        "MCD64A1_Burn_Date_2017_152.tif",
    )
)
def test_names_of_downloads(cli, saved, tmp_path, name):
    path = saved(name.replace("/", "").replace("\0", "").strip(".") or "a", tiff(tmp_path).read_bytes())
    assert cli("index", path.parent, "--out", path.parent / "scenes.json").status in (0, 2)
    assert cli("patches", path).status in (0, 1, 2)


@given(
    damaged_text("SPT-D-DELTA-NBR-S2-E-v01"),
    damaged_text("SPT_DELTA_NBR_S2MSI_E2017_R003P006_32629_20221001_v01.tif"),
    damaged(b'[{"Parameter": "a", "Value": 1}, {"Parameter": "b", "Value": [2, 3]}]'),
)
def test_names_and_metadata_of_uploads(product, file, metadata):
    with suppress(Refusal):
        assert str(ProductName.parse(product)) == product
    with suppress(Refusal):
        assert file.startswith(uploads.split(file, ProductName.parse("SPT-D-DELTA-NBR-S2-E-v01"))[0])
    with suppress(Refusal):
        assert isinstance(uploads.parse_metadata(metadata), dict)


@given(st.data())
def test_search_filters(data):
    terms = [
        {"op": "between", "args": [{"property": "burnsev:total_ha"}, 1, 2]},
        {"op": ">", "args": [{"property": "datetime"}, {"timestamp": "2017-06-17T00:00:00Z"}]},
    ]
    with suppress(Refusal):
        assert filters.condition(data.draw(damaged_json({"op": "and", "args": terms}))) is not None


@given(damaged(MTL.encode()), damaged(MTD.encode()), st.data())
def test_metadata_of_downloads(cli, saved, tmp_path, mtl, mtd, data):
    folder, raster = saved(f"{LANDSAT}_MTL.txt", mtl).parent, tiff(tmp_path)
    (folder / SAFE).mkdir()
    (folder / SAFE / "MTD_MSIL2A.xml").write_bytes(mtd)
    for name in f"{LANDSAT}_B5.TIF", f"{LANDSAT}_B7.TIF", f"{SAFE}/T_B8A_20m.tif", f"{SAFE}/T_B12_20m.tif":
        shutil.copy(raster, folder / name)
    with tarfile.open(fileobj=(packed := io.BytesIO()), mode="w", format=tarfile.GNU_FORMAT) as tar:
        tar.add(raster, f"{LANDSAT.replace('0801', '0817')}_B5.TIF")
    (folder / "more.tar").write_bytes(data.draw(damaged(packed.getvalue(), 600)))
    if cli("index", folder, "--out", folder / "scenes.json").status == 0:
        json.loads((folder / "scenes.json").read_text(), parse_constant=pytest.fail)


@given(st.data())
def test_stac_items(cli, planted, tmp_path_factory, data):
    first, second = planted.hosted(planted.folder)
    first["assets"]["B8A"] |= {"raster:bands": [{"scale": 0.0001, "offset": -0.1}]}
    first = data.draw(damaged_json(json.loads(json.dumps(first))))
    world = World(tmp_path_factory.mktemp("items"))
    assert world.map(cli, "--assets", "dnbr", catalog=world.catalog([first, second])).status in (0, 1, 2)


@pytest.mark.parametrize("scale", [float("nan"), 1e308])
def test_a_scale_that_cannot_be_costs_only_its_scene(cli, world, scale):
    world.season(days=(PRE[0], POST[0]))
    world.scene(PRE[1], id="odd", band={"raster:bands": [{"scale": scale}]})
    product = world.mapped(cli)
    assert "odd" in product.warnings
    world.assert_truth(product)


@pytest.mark.parametrize("compress", ["deflate", "lzw", "zstd"])
@pytest.mark.parametrize("within", [420, 10**6], ids=["header", "anywhere"])
@given(st.data())
def test_tiff_tiles(saved, tmp_path, compress, within, data):
    content = data.draw(damaged(tiff(tmp_path, compress=compress).read_bytes(), within))
    file = File.at(str(saved("a.tif", content)), Access())
    with suppress(BurnsevError):
        grid = reader.header(file).grid[Block(3, 5, 40, 38)]
        assert reader.read(file, 1, grid, np.dtype("int32"), -1).shape == (37, 33)
