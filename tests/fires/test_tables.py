"""Tables of perimeters as people really save them."""

import csv
import gzip
import io
import json
import zipfile
from datetime import date

import geopandas
import pytest
import shapely
from hypothesis import given
from hypothesis import strategies as st

import burnsev
from burnsev.fires.outline import repair
from burnsev.io.tables import limits
from burnsev.io.tables.date_parsing import DateColumn

A, B = shapely.box(-8.2, 40, -8.19, 40.01), shapely.box(-8.1, 40, -8.09, 40.01)
HECTARES = 94.81  # Of each, on the ellipsoid.
ROWS = [
    {"id": "007", "name": "Pedrógão, Norte", "start": "2017-06-17", "end": "2017-06-24", "wkt": A.wkt},
    {"id": "008", "name": "Góis", "start": "2017-07-02", "end": "", "wkt": B.wkt},
]
EXPECTED = [("007", "Pedrógão, Norte", "2017-06-17", "2017-06-24"), ("008", "Góis", "2017-07-02", None)]


def facts(found):
    assert [fire["area_ha"] for fire in found] == pytest.approx([HECTARES] * len(found), rel=1e-3)
    return [(fire["id"], fire["name"], fire["start"], fire["end"]) for fire in found]


def text(rows=ROWS, separator=","):
    buffer = io.StringIO()
    writer = csv.DictWriter(buffer, rows[0], delimiter=separator)
    writer.writeheader()
    writer.writerows(rows)
    return buffer.getvalue()


def geojson(path, *records):
    features = [
        {"type": "Feature", "geometry": shapely.geometry.mapping(shape), "properties": about}
        for shape, about in records
    ]
    path.write_text(json.dumps({"type": "FeatureCollection", "features": features}))
    return path


def frame():
    return geopandas.GeoDataFrame(
        [{k: v for k, v in row.items() if k != "wkt"} for row in ROWS], geometry=[A, B], crs=4326
    )


@pytest.mark.parametrize(
    "content",
    [
        text().encode(),
        text().encode("utf-8-sig"),
        text(separator="\t").encode("utf-16"),
        text().encode("utf-16-be"),
        text(separator=";").encode("cp1252"),
        text(separator="|").replace("\r\n", "\r").encode(),
        ("Fires of 2017;;;;\r\n\r\n" + text(separator=";").replace("\r\n", "\r\n;;;;\r\n\r\n")).encode(),
        ("sep=;\n" + text(separator=";")).encode(),
        text().replace("id,name,start,end,wkt", " ID , Name ,START,End,Outline").encode(),
        gzip.compress(text().encode()),
        (text() + "Total,,,,\r\n").encode(),
    ],
    ids=range(11),
)
def test_a_csv_however_it_is_saved(tmp_path, fires, content):
    (tmp_path / "fires.csv").write_bytes(content)
    assert facts(fires(tmp_path / "fires.csv")) == EXPECTED


@pytest.mark.parametrize("remote", [False, True])
@pytest.mark.parametrize("kind", ["shp", "gpkg", "fgb", "geojson", "parquet", "zip", "utf-16.json"])
def test_every_format_by_path_and_by_url(tmp_path, web, fires, kind, remote):
    path, projected = tmp_path / f"fires.{kind}", frame().to_crs(3763)
    if kind == "parquet":
        projected.to_parquet(path)
    elif kind == "utf-16.json":
        path.write_text(frame().to_json(ensure_ascii=False, drop_id=True), "utf-16")
    elif kind == "zip":
        projected.to_file(tmp_path / "part.shp")
        with zipfile.ZipFile(path, "w") as archive:
            archive.writestr("__MACOSX/data/._part.shp", "junk")
            for part in set(tmp_path.glob("part.*")) - {tmp_path / "part.cpg"}:
                archive.write(part, f"data/2017/{part.name}")
    else:
        projected.to_file(path)
    assert sorted(facts(fires(f"{web.url}/{path.name}?token=1" if remote else path))) == EXPECTED


def test_kml_placemarks_with_names_and_times(tmp_path, fires):
    def placemark(name, shape, times=""):
        ring = " ".join(f"{x},{y},0" for x, y in shape.exterior.coords)
        ring = (
            f"<outerBoundaryIs><LinearRing><coordinates>{ring}</coordinates></LinearRing></outerBoundaryIs>"
        )
        return f"<Placemark><name>{name}</name>{times}<Polygon>{ring}</Polygon></Placemark>"

    span = "<TimeSpan><begin>2017-06-17</begin><end>2017-06-24</end></TimeSpan>"
    body = placemark("One", A, span) + placemark("Two", B)
    (tmp_path / "a.kml").write_text(
        f'<kml xmlns="http://www.opengis.net/kml/2.2"><Document>{body}</Document></kml>'
    )
    assert [fire[1:] for fire in facts(fires(tmp_path / "a.kml"))] == [
        ("One", "2017-06-17", "2017-06-24"),
        ("Two", None, None),
    ]


S, E = "2017-06-17", "2017-06-24"


@pytest.mark.parametrize(
    ("columns", "expected"),
    [
        (
            {"id": 5, "COMMUNE": "X", "FIREDATE": S, "FINALDATE": E, "LASTUPDATE": "2018-01-01"},
            ("5", "X", S, E),
        ),
        ({"id": 5, "FIREDATE": f"{S}T23:10:00+02:00", "LASTUPDATE": E}, ("5", None, S, None)),
        (
            {
                "Cod_SGIF": "BL1",
                "Ano": 2017,
                "DH_Inicio": f"{S} 14:43:00",
                "DH_1Interv": E,
                "DH_Fim": E,
                "PI_Local": "X",
            },
            ("BL1", "X", S, E),
        ),
        (
            {"Id": 0, "Fire_ID": "CA1", "Fire_Name": "X", "Year": 2017, "StartMonth": 6, "StartDay": 17},
            ("CA1", "X", S, None),
        ),
        (
            {"Event_ID": "CA1", "Incid_Name": "X", "Ig_Date": "2017/06/17", "Pre_ID": "804403320170601"},
            ("CA1", "X", S, None),
        ),
        (
            {
                "poly_IncidentName": "X",
                "irwin_UniqueFireIdentifier": "U",
                "irwin_FireDiscoveryDateTime": 1497700000000,
                "irwin_ContainmentDateTime": None,
                "irwin_FireOutDateTime": 1498300000000,
                "poly_DateCurrent": 1597700000000,
            },
            ("U", "X", S, E),
        ),
        (
            {
                "YEAR_": "2017",
                "UNIT_ID": "VNC",
                "INC_NUM": "01",
                "FIRE_NAME": "X",
                "ALARM_DATE": "6/17/2017 12:00:00 AM",
                "CONT_DATE": "1899-12-30",
            },
            ("2017-VNC-01", "X", S, None),
        ),
        (
            {
                "YEAR": 2017,
                "NFIREID": 3.0,
                "HS_SDATE": "0000/00/00",
                "HS_EDATE": E,
                "AG_SDATE": S,
                "AG_EDATE": "2017-10-01",
                "CAPDATE": "2018-01-01",
            },
            ("2017-3", None, S, E),
        ),
        (
            {
                "CODIGO": 9,
                "FECHA": "2017",
                "FECHA_INIC": 20170617,
                "FECHA_FIN": "24/06/2017",
                "MUNICIPIO": "X",
            },
            ("9", "X", S, E),
        ),
        (
            {
                "Código": "P1",
                "Nome": "X",
                "Data de início": "17 de junho de 2017",
                "Data de extinção": "24-jun-17",
            },
            ("P1", "X", S, E),
        ),
        (
            {
                "id_incendio": "E1",
                "Nombre": "X",
                "Fecha de inicio": "sábado, 17 de junio de 2017",
                "fecha_control": "24.06.2017",
            },
            ("E1", "X", S, E),
        ),
        (
            {"code": "F1", "Nom du feu": "X", "Date de début": "17 juin 2017", "DATE_FIN": 1498300000},
            ("F1", "X", S, E),
        ),
        (
            {
                "FireID": "G1",
                "Title": "X",
                "IgnitionDate": "June 17th, 2017",
                "Date Contained": 42910,
                "updated": "2020-01-01",
            },
            ("G1", "X", S, E),
        ),
        ({"name": "X", "ano": 2017, "mes": "junho", "dia": 17}, (f"X-{S}", "X", S, None)),
        (
            {
                "name": "X",
                "date": "Sat Jun 17 14:00:00 UTC 2017",
                "end_year": 2017,
                "end_month": 6,
                "end_day": 24,
            },
            (f"X-{S}", "X", S, E),
        ),
        (
            {"Nom de la commune": "X", "Date de première alerte": S, "Date d'extinction": E},
            (f"X-{S}", "X", S, E),
        ),
        ({"NumeroParte": "E2", "Detectado": S, "Extinguido": "1899-11-30"}, ("E2", None, S, None)),
        ({"attr_Uniqu": "U", "poly_Incid": "X", "attr_FireD": S, "attr_Conta": E}, ("U", "X", S, E)),
        ({"id": 1, "IDate": S, "FDate": "050922"}, ("1", None, S, None)),
        ({"name": "X", "pubDate": S, "last_update": E}, ("X", "X", None, None)),
    ],
)
def test_columns_of_agencies_and_of_anyone(tmp_path, fires, columns, expected):
    assert facts(fires(geojson(tmp_path / "a.geojson", (A, columns)))) == [expected]


def test_flags_name_the_columns_that_nothing_else_would(tmp_path, fires, cli):
    path = geojson(tmp_path / "a.geojson", (A, {"id": 1, "k": "K", "d0": S, "d1": E, "start": "2001-01-01"}))
    assert facts(fires(path, "--id-field", "K", "--start-field", "d0", "--end-field", "d1")) == [
        ("K", None, S, E)
    ]
    run = cli("fires", path, "--start-field", "d2")
    assert run.status == 2 and "d0, d1" in run.err


def dated(tmp_path, *starts):
    return geojson(
        tmp_path / "a.geojson", *((A, {"id": n + 1, "start": start}) for n, start in enumerate(starts))
    )


def test_day_or_month_first_is_decided_by_the_whole_column(tmp_path, fires, cli):
    assert [f["start"] for f in fires(dated(tmp_path, "03/04/2020", "13/04/2020", "30/12/1899"))] == [
        "2020-04-03",
        "2020-04-13",
        None,
    ]
    assert [f["start"] for f in fires(dated(tmp_path, "03/04/2020", "04/13/2020"))] == [
        "2020-03-04",
        "2020-04-13",
    ]
    for starts, words in (
        (("03/04/2020", "05/05/2020"), "--date-order"),
        (("13/04/2020", "04/13/2020"), "mix day first"),
    ):
        run = cli("fires", dated(tmp_path, *starts))
        assert run.status == 2 and words in run.err and starts[0] in run.err
    assert fires(dated(tmp_path, "03/04/2020"), "--date-order", "dmy")[0]["start"] == "2020-04-03"


def test_a_value_that_is_no_date_is_named(tmp_path, cli):
    run = cli("fires", dated(tmp_path, S, "2017-02-30"))
    assert (
        "record 2: start is '2017/02/30', which is not a date" in run.err
        and run.out.count("no start date") == 1
    )


@given(
    st.dates(date(1984, 1, 1), date(2026, 1, 1)),
    st.sampled_from(
        [
            "%Y-%m-%d",
            "%Y%m%d",
            "%Y/%m/%d %H:%M",
            "%d %B %Y",
            "%b %d, %Y",
            "%d-%b-%y",
            "%a, %d %b %Y 00:00:00 GMT",
            "%Y-%m-%dT01:02:03.5Z",
            "%Y%j",
            "%Y%m%d%H%M%S",
        ]
    ),
)
def test_any_day_in_any_unambiguous_spelling(day, spelling):
    assert DateColumn.read("", [day.strftime(spelling)]).settle(None) == {day.strftime(spelling): day}


@given(st.text("0123456789/-.: TZjanmre+,", max_size=24) | st.floats() | st.integers())
def test_no_value_makes_the_date_reader_fail(value):
    assert all(1800 <= day.year < 2200 for day in DateColumn.read("", [value]).settle("dmy").values())


OUTER, INNER, ISLAND = shapely.box(0, 0, 10, 10), shapely.box(2, 2, 8, 8), shapely.box(4, 4, 5, 5)


@pytest.mark.parametrize(
    ("shape", "area"),
    [
        (shapely.MultiPolygon([OUTER, INNER, ISLAND]), 100 - 36 + 1),
        (shapely.Polygon(INNER.exterior, [OUTER.exterior]), 100 - 36),
        (shapely.Polygon(ISLAND.exterior, [shapely.box(20, 0, 22, 2).exterior]), 1 + 4),
        (shapely.MultiPolygon([OUTER, shapely.box(5, 0, 15, 10)]), 150),
        (shapely.MultiPolygon([OUTER, OUTER, INNER]), 100 - 36),
        (shapely.MultiPolygon([OUTER - INNER, shapely.box(9, 0, 11, 10)]), 110 - 36),
        (shapely.GeometryCollection([OUTER, INNER, shapely.Point(50, 50)]), 100),
        (shapely.Polygon([(0, 0), (2, 2), (2, 0), (0, 2)]), 2),
    ],
)
def test_holes_stay_holes_and_overlaps_count_once(shape, area):
    repaired, _ = repair(shape)
    assert (repaired.is_valid, repaired.area) == (True, area)


def test_parts_of_one_fire_merge_and_other_fires_with_its_id_do_not(tmp_path, fires):
    records = [
        (A, {"id": "a", "start": S}),
        (B, {"id": "a", "start": "2017-06-19", "end": E}),
        (A, {"id": "a", "start": S}),
        (A, {"id": "a", "start": "2019-06-17"}),
    ]
    found = fires(geojson(tmp_path / "a.geojson", *records))
    assert [(f["id"], f["end"], round(f["area_ha"] / HECTARES, 2)) for f in found] == [
        (f"a-{S}", E, 2),
        ("a-2019-06-17", None, 1),
    ]


def test_filters(tmp_path, fires):
    path = geojson(
        tmp_path / "a.geojson", (A | B, {"id": "big", "start": S}), (B, {"id": "late", "start": E})
    )
    for options, expected in (
        (("--min-area", 100), "big"),
        (("--start", E), "late"),
        (("--end", S), "big"),
        (("--bbox", "-9,39,-8.15,41"), "big"),
    ):
        assert [fire["id"] for fire in fires(path, *options)] == [expected]


@pytest.mark.parametrize(
    ("name", "content", "words"),
    [
        ("a.csv", b"", "is empty"),
        ("a.csv", f"id,wkt\n1,{A.wkt}\n".encode(), "Put quotes around"),
        ("a.csv", b"id,name\n1,x\n", "--x-field"),
        ("a.geojson", b'{"type": "FeatureCollection", "features": [', "Cannot read"),
        ("a.geojson", b'{"type": "FeatureCollection", "features": []}', "no records"),
        ("a.geojson", b"<html>Not found</html>", "web page"),
        ("a.zip", b"PK\3\4 cut short", "Cannot read"),
        ("a.gpkg", b"SQLite format 3\0" + b"\0" * 99, "Cannot read"),
        ("a.parquet", b"PAR1", "Cannot read"),
    ],
)
def test_files_that_cannot_be_read_say_why(tmp_path, cli, name, content, words):
    (tmp_path / name).write_bytes(content)
    run = cli("fires", tmp_path / name)
    assert run.status == 2 and words in run.err and name in run.err


@pytest.mark.parametrize(
    ("limit", "name"),
    [
        ("MAX_BYTES", "a.zip"),
        ("MAX_BYTES", "a.gz"),
        ("MAX_ROWS", "a.csv"),
        ("MAX_VERTICES", "a.csv"),
        ("MAX_VERTICES", "a.gpkg"),
        ("MAX_PERIMETERS", "a.gpkg"),
    ],
)
def test_limits(tmp_path, monkeypatch, limit, name):
    (tmp_path / "a.csv").write_text(text())
    (tmp_path / "a.gz").write_bytes(gzip.compress(b"0" * 99_999))
    with zipfile.ZipFile(tmp_path / "a.zip", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("a.csv", "0" * 99_999)
    frame().to_file(tmp_path / "a.gpkg")
    monkeypatch.setattr(limits, limit, 9999 if limit == "MAX_BYTES" else 1)
    with pytest.raises(burnsev.BurnsevError, match="more than the limit"):
        burnsev.read_fires(tmp_path / name)


def test_a_name_cannot_drive_the_terminal(tmp_path, cli):
    run = cli("fires", geojson(tmp_path / "a.geojson", (A, {"name": "\x1b[2J[bold]../../x"})))
    assert "\x1b" not in run.out and "[2J[bold]../../x" in run.out


@pytest.mark.parametrize(
    ("first", "second"),
    [
        ({"FIRE_ID": 12, "YEAR": 2003}, {"FIRE_ID": 12, "YEAR": 2017}),
        ({"name": "Creek", "year": 2003}, {"name": "Creek", "year": 2017}),
        ({"YEAR_": 2017, "UNIT_ID": "VNC", "INC_NUM": "00000000", "ALARM_DATE": S},) * 2,
    ],
)
def test_different_fires_are_not_merged(tmp_path, fires, first, second):
    assert len({fire["id"] for fire in fires(geojson(tmp_path / "a.geojson", (A, first), (B, second)))}) == 2


def test_a_merge_of_different_names_is_noted(tmp_path, fires):
    (fire,) = fires(
        geojson(
            tmp_path / "a.geojson",
            *((shape, {"id": 1, "name": name, "start": S}) for shape, name in ((A, "One"), (B, "Two"))),
        )
    )
    assert "One, Two" in fire["notes"]


def test_full_width_numbers_are_read_as_plain_ones(fires, tmp_path):
    (path := tmp_path / "register.csv").write_text(
        "id,start,latitude,longitude,area_ha\nA,2023-07-14,40.1234,-8.2345,250.5\n", "utf-8"
    )
    (plain,) = fires(path)
    wide = "".join(c if c == "," else chr(ord(c) + 0xFEE0) for c in "40.1234,-8.2345,250.5")
    path.write_text(f"id,start,latitude,longitude,area_ha\nA,2023-07-14,{wide}\n", "utf-8")
    (found,) = fires(path)
    assert found["shape"].equals(plain["shape"]) and found["area_ha"] == plain["area_ha"]
