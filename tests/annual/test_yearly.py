"""Mosaics, the cube of years, and exports."""

import csv
import json
import re
from datetime import date, timedelta

import geopandas
import numpy as np
import pytest
import rasterio
import rioxarray  # noqa: F401 (adds .rio)
import xarray as xr
from pyproj import Transformer
from rio_cogeo.cogeo import cog_validate
from support.planted import END, POST, PRE, START, Product, World
from support.stac import validate

from burnsev.core.indices import INDICES

pytestmark = pytest.mark.slow

ATLAS = "--method", "atlas"
FORMULA = '=HYPERLINK("http://example.org","<b>")'
DATES = {"start": str(START), "end": str(END)}


def rows_of(path):
    with path.open(newline="", encoding="utf-8") as file:
        return list(csv.DictReader(file))


def pixels(product, key):
    """The centres and values of a product's pixels inside its fire."""
    with product.open(key) as file:
        inside = rasterio.features.geometry_mask(
            geopandas.GeoSeries([product.perimeter()], crs=4326).to_crs(file.crs),
            file.shape,
            file.transform,
            invert=True,
        )
        return np.column_stack(file.xy(*np.nonzero(inside))), file.read(1)[inside]


def sampled(path, points, crs="EPSG:32629"):
    with rasterio.open(path) as file:
        x, y = Transformer.from_crs(crs, file.crs, always_xy=True).transform(*np.transpose(points))
        return file.read(1)[rasterio.transform.rowcol(file.transform, x, y)]


@pytest.fixture(scope="module")
def archive(tmp_path_factory):
    """Two years: fires 45 km apart, one under cloud, one with a gap to fill, and one in 2021."""
    world = World(tmp_path_factory.mktemp("archive"))
    noise, records = np.random.default_rng(0), []

    def plant(name, east, north, start=START, clouds=None):
        world.centre = 540_015 + east, 4_440_015 + north
        for lag in (-5, 7, 23):
            world.scene(
                start + timedelta(lag),
                "landsat",
                nbr=lambda x, y, lag=lag: (
                    noise.normal(0.5, 0.02, x.shape)
                    - (lag > 0) * (0.4 + x / 2000) * (np.maximum(abs(x), abs(y)) < 600)
                ),
                labels={"cloud": clouds[lag]} if lag in (clouds or {}) else None,
                more={"red": 0.06, "blue": 0.04},
            )
        records.append(
            (
                world.box(),
                {
                    "id": name,
                    "name": FORMULA if name == "far" else None,
                    "start": str(start),
                    "end": str(start + timedelta(2)),
                },
            )
        )

    plant("far", 30_000, -36_000, clouds={7: lambda x, y: y > -150})
    plant("hidden", 9_000, 0, clouds=dict.fromkeys((7, 23), lambda x, y: True))
    plant("old", -18_000, 6_000, date(2021, 7, 1))
    plant("home", 0, 0)
    return world, world.fires(*records[:3]), world.catalog()


@pytest.fixture
def mapped(archive, cli, tmp_path):
    _, fires, catalog = archive
    assert cli("map", fires, *ATLAS, "--catalog", catalog, "--out", tmp_path / "out").status == 1
    return tmp_path / "out"


def test_a_mosaic_is_sparse_and_has_the_products_pixels(mapped, cli):
    run = cli("mosaic", mapped, "--year", 2023)
    assert run.status == 0, run.err
    mosaic = Product(mapped, "2023_atlas_nbr")
    for key in ("dnbr", "rdnbr", "rbr", "dnbr_evi", "confidence", "severity", "mask", "count_pre"):
        assert cog_validate(mosaic.asset(key), strict=True, quiet=True)[0]
        count = 0
        for name in ("planted", "far"):
            points, values = pixels(Product(mapped, f"{name}_*"), key)
            np.testing.assert_array_equal(sampled(mosaic.asset(key), points), values)
            count += len(values)
        assert np.count_nonzero(np.nan_to_num(mosaic.read(key))) == count
    with mosaic.open("dnbr") as file:
        assert file.overviews(1) == [2, 4] and file.get_tag_item("BLOCK_OFFSET_1_1", "TIFF", bidx=1) is None
        assert np.nanmean(file.read(1, out_shape=(file.height // 4, file.width // 4))) == pytest.approx(
            0.4, abs=0.03
        )

    fires = rows_of(mosaic.asset("fires_csv"))
    assert [(row["id"], row["status"]) for row in fires] == [
        ("far", "final"),
        ("planted", "final"),
        ("hidden", "failed"),
    ]
    assert "No clear observation" in fires[2]["reason"] and mosaic.at("fire", World(mapped), 0, 0) == 2
    assert fires[0]["name"] == rows_of(mosaic.asset("pairs"))[0]["fire_name"] == f"'{FORMULA}"
    assert rows_of(Product(mapped, "far_*").asset("pairs"))[0]["fire_name"] == f"'{FORMULA}"
    table = geopandas.read_parquet(mosaic.asset("fires"))
    assert table["name"][0] == FORMULA and table.to_crs(32629).area.tolist() == pytest.approx(
        [1200**2] * 3, rel=1e-6
    )

    # Of three fires of 144 ha, two are mapped. A second pair fills 750 m of the 1200 of one.
    year = mosaic["statistics"]
    assert (year["fires"], year["mapped_fires"]) == (3, 2)
    assert (year["area_ha"], year["share_mapped"], year["gain_ha"]) == pytest.approx(
        (432, 2 / 3, 90), rel=0.03
    )
    assert year["confidence"] == pytest.approx((198 * 96 + 90 * 88) / 288, abs=0.15)
    assert sum(year[f"{name}_ha"] for name in Product(mapped, "far_*")["area_ha"]) == pytest.approx(
        year["mapped_ha"], abs=0.3
    )
    report = mosaic.asset("report").read_text()
    assert "<b>" not in report and "No clear observation" in report and "66.7 %" in report
    assert "up to date" in cli("mosaic", mapped, "--year", 2023).out


def test_the_cube_grows_by_the_year_and_keeps_the_chosen_crs(mapped, cli):
    assert cli("mosaic", mapped, "--year", 2023, "--crs", 3763).status == 0
    assert cli("mosaic", mapped, "--year", "2020-2022").status == 0
    years = Product(mapped, "years_atlas_nbr")
    cube = xr.open_zarr(years.asset("zarr"), decode_coords="all")
    assert (
        cube.year.values.tolist() == [2021, 2023]
        and cube.rio.crs.to_epsg() == 3763
        and cube.rio.resolution() == (30, -30)
    )
    for year, name in ((2021, "old"), (2023, "far"), (2023, "planted")):
        layer = cube.dnbr.sel(year=year)
        rows, columns = np.nonzero(cube.fire.sel(year=year).values == (2 if name == "planted" else 1))
        points = np.column_stack([cube.x[columns], cube.y[rows]])
        assert len(points) == pytest.approx(1600, rel=0.02)
        np.testing.assert_array_equal(
            layer.values[rows, columns],
            sampled(Product(mapped, f"{name}_*").asset("dnbr"), points, "EPSG:3763"),
        )
    assert int(cube.dnbr.count()) == pytest.approx(3 * 1600, rel=0.02)
    assert [row["year"] for row in rows_of(years.asset("years_csv"))] == ["2021", "2023"]
    assert len(validate(mapped)) == 6


@pytest.mark.parametrize(
    ("rule", "winners"), [("latest", (2, 2, 1)), ("earliest", (1, 1, 1)), ("highest", (1, 2, 1))]
)
def test_overlaps_follow_the_rule(world, cli, rule, winners):
    """The later fire changes NBR by 0.1 in the west and 0.4 in the middle. Cloud hides its east."""
    later = START + timedelta(100)
    for day, nbr in ((PRE[2], 0.5), (POST[0], 0.3), (later - timedelta(5), 0.5)):
        world.scene(day, nbr=lambda x, y, nbr=nbr: nbr)
    world.scene(
        later + timedelta(5),
        nbr=lambda x, y: np.where(x < -200, 0.4, 0.1),
        labels={"cloud": lambda x, y: x > 200},
    )
    fires = world.fires((world.box(), {"id": "again", "start": str(later), "end": str(later)}))
    assert world.map(cli, "--offset", "none", "--assets", "dnbr,severity", fires=fires).status == 0
    assert cli("mosaic", world.out, "--year", 2023, "--overlap", rule).status == 0
    mosaic = Product(world.out, "2023_*")
    for x, winner, second in zip((-400, 0, 400), winners, (0.1, 0.4, np.nan), strict=True):
        assert mosaic.at("fire", world, x, 0) == winner
        assert mosaic.at("dnbr", world, x, 0) == pytest.approx(0.2 if winner == 1 else second, abs=1e-3)
    year = mosaic["statistics"]
    assert year["low_ha"] + year["moderate_low_ha"] + year["unburned_ha"] == pytest.approx(144, rel=0.01)


def test_a_damaged_product_costs_only_itself_and_a_fire_mapped_later_leaves_the_list(archive, mapped, cli):
    Product(mapped, "far_*").asset("dnbr").write_bytes(b"")
    run = cli("mosaic", mapped, "--year", 2023)
    assert run.status == 1 and "far is missing" in run.err
    assert np.isfinite(Product(mapped, "2023_*").read("dnbr")).sum() == 1600

    world, _, catalog = archive
    again = "map", world.folder / "moved.geojson", *ATLAS, "--catalog", catalog, "--out", mapped
    feature = {
        "type": "Feature",
        "geometry": world.box().__geo_interface__,
        "properties": DATES | {"id": "hidden"},
    }
    again[1].write_text(json.dumps(feature))
    assert cli(*again).status == 0
    cli("mosaic", mapped, "--year", 2023)
    assert [row["status"] for row in rows_of(Product(mapped, "2023_*").asset("fires_csv"))] == [
        "failed",
        "final",
        "final",
    ]


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (("mosaic", "--year", 1999), "has no products of 1999"),
        (("mosaic", "--year", "last"), "not a year"),
        (("mosaic", "--year", 2023, "--crs", "Portugal"), "not the CRS of a map"),
        (("mosaic", "--year", 2023, "--overlap", "mean"), "latest, earliest, highest"),
        (("mosaic", "--year", 2023, "--resolution", 0.001), "out of range"),
        (("mosaic", "--year", 2023, "--only", "sentinel"), "that match"),
        (("export", "--format", "severuspt", "--out", "x"), "made as severuspt"),
        (("export", "--format", "docx", "--out", "x"), "Unknown format"),
        (("export", "--format", "severuspt", "--out", "x", "--set", "acronym=../a"), "acronym cannot be"),
    ],
)
def test_mistakes_are_named(archive, cli, arguments, words):
    world, fires, catalog = archive
    cli(
        "map",
        fires,
        *ATLAS,
        "--fire",
        "planted",
        "--assets",
        "dnbr",
        "--catalog",
        catalog,
        "--out",
        world.out,
    )
    run = cli(arguments[0], world.out, *arguments[1:])
    assert run.status == 2 and words in run.err


def test_the_atlas_export_has_a_folder_for_each_year(mapped, cli, tmp_path):
    assert cli("export", mapped, "--format", "atlas", "--out", tmp_path / "atlas").status == 0
    assert sorted(path.name for path in (tmp_path / "atlas").iterdir()) == ["2021", "2023"]
    folder = tmp_path / "atlas" / "2023"
    for key, name in {
        "dnbr": "dNBR",
        "rdnbr": "RdNBR",
        "rbr": "RBR",
        "dnbr_evi": "dNBR-EVI",
        "confidence": "confidence",
    }.items():
        points, values = pixels(Product(mapped, "far_*"), key)
        np.testing.assert_array_equal(sampled(folder / f"{name}_2023.tif", points), values)
    perimeters = geopandas.read_file(folder / "perimeters_2023.shp")
    assert perimeters.crs.to_epsg() == 32629 and perimeters["status"].tolist() == ["final", "final", "failed"]
    pairs = rows_of(folder / "pairs_2023.csv")
    assert [(row["fire_name"], row["post_lag_days"]) for row in pairs] == [
        (f"'{FORMULA}", "5"),
        (f"'{FORMULA}", "21"),
        ("", "5"),
    ]


TABLE_2 = """ProjectAcronym ProjectName ProjectWebsite ContactEntity ContactEmail ProductName ProductType
SpatialResolution TemporalResolution CoordRefSystem CalculationDate CalculationPlatforms BurntAreaDataset
BurntAreaDatasetURL ReferenceYear MinFireSize SatCollectionData SatProcLevel SatColVersion CloudMaskUsed
CloudMaskMethod OtherCorrections BaseIndex BaseIndexFormula SeverityIndicator SeverityIndicatorForm
CompAggMeasure PreFireType PreFireRefPeriod PostFireType PostFireRefPeriod ScaleFactor VersionNumber
VersionFullNumber"""


def test_the_severuspt_export_follows_the_manual_under_the_users_name(world, cli, tmp_path):
    world.season(days=(date(2022, 12, 1), date(2023, 12, 1)), more={"B04": 0.05})
    assert world.map(cli, "--preset", "severuspt", "--period", 6, "--index", "nbr,bai").status == 0
    (tmp_path / "me.yaml").write_text(
        "acronym: ACME\ncontact: '=Forest | Office'\nemail: maps@example.org\ndataset: EFFIS"
    )
    out = tmp_path / "export"
    assert (
        cli(
            "export", world.out, "--format", "severuspt", "--out", out, "--config", tmp_path / "me.yaml"
        ).status
        == 0
    )
    assert {path.name for path in out.iterdir()} == {
        f"ACME-D-{a}-{b}-S2-E-v01" for a in ("DELTA", "RDT", "RBR") for b in ("NBR", "BAI")
    }
    files = sorted((out / "ACME-D-DELTA-NBR-S2-E-v01").iterdir())
    assert [
        re.fullmatch(r"ACME_DELTA_NBR_S2MSI_E2023_R003P006_(\d+)_20\d{6}_v01\.(\w+)", f.name).groups()
        for f in files
    ] == [(code, kind) for code in ("32629", "3763") for kind in ("csv", "json", "tif", "txt")]
    for path, code in ((files[2], 32629), (files[6], 3763)):
        with rasterio.open(path) as file:
            assert (file.crs.to_epsg(), file.res, file.dtypes, file.nodata) == (
                code,
                (20, 20),
                ("int32",),
                -2_147_483_648,
            )
            assert (file.scales, file.compression.name, path.read_bytes()[:2]) == ((0.0001,), "lzw", b"II")
            values, counts = np.unique(file.read(1), return_counts=True)
            assert values.tolist() == [-2_147_483_648, 2000, 8000] and counts[1:] == pytest.approx(
                [1800, 1800], rel=0.02
            )

    metadata = json.loads(files[1].read_text())
    assert metadata.keys() - {"ContactAddress"} == set(TABLE_2.split())
    assert (metadata["ProjectAcronym"], metadata["ReferenceYear"]) == (
        "ACME",
        "2023",
    ) and "91 to 180" in metadata["PostFireRefPeriod"]
    assert {row["Parameter"]: row["Value"] for row in rows_of(files[0])} == metadata | {
        "ContactEntity": "'=Forest | Office"
    }
    assert r"| ContactEntity | =Forest \| Office |" in files[3].read_text()
    (bai,) = out.glob("*RBR-BAI*/*3763*.json")
    assert json.loads(bai.read_text())["BaseIndexFormula"] == "1 / ((0.1 - RED)^2 + (0.06 - NIR)^2)"

    run = cli(
        "export",
        world.out,
        "--format",
        "severuspt",
        "--out",
        tmp_path / "plain",
        "--only",
        "nbr",
        "--crs",
        "EPSG:25829",
    )
    assert "name no producer" in run.err and len(run.out.splitlines()) == 12
    for path in (tmp_path / "plain").glob("*/*"):
        assert path.name.startswith("BURNSEV_") and not re.search(rb"(?i)severus|cibio", path.read_bytes())


def test_it_all_works_in_a_bucket(archive, cli, s3):
    (fs, bucket), (_, fires, catalog) = s3, archive
    cli(
        "map",
        fires,
        *ATLAS,
        "--assets",
        "dnbr,severity",
        "--catalog",
        catalog,
        "--out",
        f"s3://{bucket}/maps",
    )
    assert cli("mosaic", f"s3://{bucket}/maps", "--year", 2023).status == 0
    assert (
        cli("export", f"s3://{bucket}/maps", "--format", "atlas", "--out", f"s3://{bucket}/atlas").status == 0
    )
    assert b"hidden" in fs.cat(f"{bucket}/atlas/2023/fires_2023.csv")
    with rasterio.MemoryFile(fs.cat(f"{bucket}/atlas/2023/dNBR_2023.tif")) as memory, memory.open() as file:
        assert np.isfinite(file.read(1)).sum() == 3200


def test_a_year_with_no_product_still_lists_its_fires_and_a_failed_rerun_shows(archive, mapped, cli):
    _, fires, catalog = archive
    again = "map", fires, *ATLAS, "--catalog", catalog, "--out", mapped
    assert cli(*again, "--fire", "hidden", "--start", "1970-08-01", "--end", "1970-08-02").status == 1
    assert cli(*again, "--fire", "far", "--set", "max_lag_days=4").status == 1
    run = cli("mosaic", mapped, "--year", "1970-2023")
    assert run.status == 1 and "The last try at far failed" in run.err and "No fire of 1970" in run.err
    assert "Landsat begins on" in rows_of(mapped / "_unmapped/atlas/atlas_nbr/1970.csv")[0]["reason"]
    assert cli(*again, "--fire", "far").status == 0
    assert "last try" not in cli("mosaic", mapped, "--year", 2023).err


@pytest.mark.parametrize(
    ("name", "formula"),
    [
        ("nbr", "(NIR - SWIR2) / (NIR + SWIR2)"),
        ("evi", "(2.5 * NIR - 2.5 * RED) / (NIR + 6 * RED - 7.5 * BLUE + 1)"),
        (
            "tctg",
            "-0.1603 * BLUE - 0.2819 * GREEN - 0.4934 * RED + 0.794 * NIR - 0.0002 * SWIR1 - 0.1446 * SWIR2",
        ),
    ],
)
def test_the_formulas_in_the_metadata(name, formula):
    assert INDICES[name].formula("tm") == formula
