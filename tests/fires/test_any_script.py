"""Tables in any script give the fires that they do in English, or a stop that says what to add."""

# ruff: noqa: RUF001

import csv
import json
import re
import unicodedata
from datetime import date, datetime, timedelta
from zoneinfo import ZoneInfo

import geopandas
import openpyxl
import pandas as pd
import pyogrio
import pytest
import shapely
from hypothesis import given, settings
from hypothesis import strategies as st
from support.needs import data

import burnsev
from burnsev.errors import AmbiguousError


def square(x, y=40):
    return shapely.box(x, y, x + 0.01, y + 0.01)


def table(path, *rows, separator=",", encoding="utf-8"):
    with path.open("w", newline="", encoding=encoding) as file:
        csv.writer(file, delimiter=separator).writerows(rows)
    return path


def layer(path, shapes, **columns):
    features = [
        {
            "type": "Feature",
            "geometry": shape.__geo_interface__,
            "properties": dict(zip(columns, cells, strict=True)),
        }
        for shape, *cells in zip(shapes, *columns.values(), strict=True)
    ]
    path.write_text(json.dumps({"type": "FeatureCollection", "features": features}))
    return path


def facts(found, *keys):
    return [tuple(fire[key] for key in keys) for fire in found]


def stop(cli, *arguments):
    run = cli("fires", *arguments)
    assert run.status == 2, run.out
    return run.err


@pytest.mark.parametrize(
    "spelling",
    [
        "{0.year}年{0.month}月{0.day}日",
        "{0.year}년 {0.month}월 {0.day}일",
        "{0.year}年{0.month}月{0.day}日 14時30分",
    ],
)
def test_dates_with_marks_for_year_month_and_day(tmp_path, fires, spelling):
    days = date(2024, 1, 17), date(2024, 12, 5), date(2024, 4, 3)
    rows = ((f"K{n}", spelling.format(day), square(140 + n).wkt) for n, day in enumerate(days))
    assert [fire["start"] for fire in fires(table(tmp_path / "a.csv", ("id", "start", "WKT"), *rows))] == [
        *map(str, days)
    ]


@pytest.mark.parametrize(
    "text", ["18 Ιουλίου 2023", "18 июля 2023 г.", "18 lipca 2023", "٢٠٢٣/٠٧/١٨", "18 Temmuz 2023"]
)
def test_dates_in_other_languages(tmp_path, fires, text):
    assert fires(layer(tmp_path / "a.geojson", [square(0)], start=[text]))[0]["start"] == "2023-07-18"


@pytest.mark.parametrize(
    ("zone", "longitude"),
    [
        ("Australia/Sydney", 149),
        ("Europe/Lisbon", -8),
        ("Asia/Shanghai", 82),
        ("America/Santiago", -72),
        ("Asia/Kathmandu", 85),
    ],
)
@pytest.mark.parametrize(
    "spell", [lambda t: t.timestamp() * 1000, lambda t: f"{t.astimezone(ZoneInfo('UTC')):%Y-%m-%dT%H:%M:%SZ}"]
)
def test_a_time_at_local_midnight_is_that_day(tmp_path, fires, zone, longitude, spell):
    days = [datetime(2024, month, 9, tzinfo=ZoneInfo(zone)) for month in (1, 7)]
    shapes, ends = [square(longitude), square(longitude, 41)], [spell(day + timedelta(3)) for day in days]
    found = fires(layer(tmp_path / "a.geojson", shapes, start=[*map(spell, days)], end=ends))
    assert facts(found, "start", "end") == [("2024-01-09", "2024-01-12"), ("2024-07-09", "2024-07-12")]


def test_a_morning_in_australia_is_not_the_day_before_and_an_evening_is_not_the_next(tmp_path, fires):
    times = [
        datetime(2024, 1, 9, hour, 12, tzinfo=ZoneInfo("Australia/Sydney")).timestamp() for hour in (8, 22)
    ]
    found = fires(layer(tmp_path / "a.geojson", [square(149), square(150)], start=times))
    assert facts(found, "start") == [("2024-01-09",)] * 2


@pytest.mark.parametrize(
    ("start", "end"),
    [
        ("ignition_date", "extinguish_date"),
        ("Date of fire start", "Date Declared Out"),
        ("Fecha y hora de inicio", "Fecha de extinción"),
        ("Data/Hora Alerta", "Data de conclusão"),
        ("Date d'éclosion", "Date de fin"),
        ("Дата начала", "Дата ликвидации"),
        ("発生日", "鎮火日"),
    ],
)
def test_ordinary_headings_need_no_option(tmp_path, fires, start, end):
    path = layer(tmp_path / "a.geojson", [square(0)], **{end: ["2021-07-30"], start: ["2021-07-24"]})
    assert facts(fires(path), "start", "end") == [("2021-07-24", "2021-07-30")]


@pytest.mark.parametrize(
    ("first", "second", "option"),
    [
        ("kolom_b", "kolom_a", "--start-field kolom_b or"),
        ("start", "visited", "--end-field visited or --end-field none"),
        ("start", "ban_end_date", "--end-field ban_end_date"),
        ("start", "ignition", "--start-field start or --start-field ignition"),
    ],
)
def test_dates_that_no_heading_explains_are_asked_about(tmp_path, cli, fires, first, second, option):
    path = layer(tmp_path / "a.geojson", [square(0)], **{first: ["2021-07-24"], second: ["2021-07-30"]})
    assert option in (said := stop(cli, path)) and f"{second} (2021" in said
    found = fires(path, "--start-field", first.upper(), "--end-field", second)
    assert facts(found, "start", "end") == [("2021-07-24", "2021-07-30")]


def test_two_fires_of_one_day_and_municipality_are_not_merged_unasked(tmp_path, cli, fires):
    columns = {"municipio": ["Alta"] * 2, "fecha": ["2021-07-24"] * 2, "expte": ["21/104", "21/105"]}
    path = layer(tmp_path / "a.geojson", [square(0), square(0.1)], **columns)
    assert "--id-field expte or --id-field none" in stop(cli, path)
    assert (len(fires(path, "--id-field", "expte")), len(fires(path, "--id-field", "none"))) == (2, 1)


def test_parts_that_share_an_unknown_code_are_asked_about(tmp_path, cli, fires):
    path = layer(tmp_path / "a.geojson", [square(0), square(0.01), square(1)], q=["A7", "A7", "B2"])
    assert "--id-field q" in stop(cli, path) and facts(fires(path, "--id-field", "q"), "id") == [
        ("A7",),
        ("B2",),
    ]


def test_a_greek_register_is_not_taken_for_hotspots(tmp_path, cli, fires):
    header = "Φάκελος", "lon", "lat", "Ημερομηνία έναρξης", "Ημερομηνία λήξης"
    path = table(tmp_path / "a.csv", header, (77, "21,5", "38,1", "19/08/2022", "23/08/2022"), separator=";")
    assert "--id-field Φάκελος" in stop(cli, path)
    assert facts(fires(path, "--id-field", "ΦΑΚΕΛΟΣ"), "id", "start", "end") == [
        ("77", "2022-08-19", "2022-08-23")
    ]
    assert all(name in stop(cli, path, "--id-field", "Φάκελοι") for name in header)


def test_coordinates_in_cyrillic_or_by_their_options(tmp_path, cli, fires):
    rows = ("20.06.2020", "55,1", "98,2"), ("21.06.2020", "55,104", "98,203")
    known = table(tmp_path / "a.csv", ("Дата", "Широта", "Долгота"), *rows, separator=";", encoding="cp1251")
    (event,) = fires(known)
    assert event["end"] == "2020-06-21" and event["shape"].contains(shapely.Point(98.2, 55.1))
    other = table(tmp_path / "b.csv", ("Дата", "Ш", "Д"), *rows, separator=";")
    assert "Ш (55,1, 55,104)" in (said := stop(cli, other)) and "--x-field" in said
    assert fires(other, "--x-field", "д", "--y-field", "ш") == [event]


def test_a_registers_sizes_flags_and_totals(tmp_path, fires, cli):
    header = "Código", "DataAlerta", "sup_pasto", "AA_Total (pov+mato)", "Incendio", "lat", "lon"
    rows = [
        ("P1", "2022-07-15", 3, "7200,5", 1, "40,1", "-8,1"),
        ("P2", "2022-07-16", 0, "0,4", 0, "41,1", "-7,6"),
        ("P3", "2022-07-17", "", "", 1, "39,6", "-7,9"),
        ("TOTAL", "", 3, "7200,9", 2, "120,8", "-23,6"),
    ]
    path = table(tmp_path / "a.csv", header, *rows, separator=";")
    assert facts(fires(path), "id", "name", "area_ha") == [
        ("P1", None, pytest.approx(7200.5, rel=0.002)),
        ("P2", None, pytest.approx(0.4, rel=0.002)),
        ("P3", None, None),
    ]
    run = cli("fires", path, "--min-area", 500)
    assert (
        re.findall("P\\d", run.out) == ["P1", "P3"]
        and "unknown" in run.out
        and "kept by the size filter: P3" in run.err
    )


def test_a_size_filter_with_no_sizes_stops(tmp_path, cli, fires):
    path = table(
        tmp_path / "a.csv", ("name", "start", "extent", "lat", "lon"), ("A", "2022-07-15", 2000, 40, -8)
    )
    assert "extent (2000)" in (said := stop(cli, path, "--min-area", 500)) and "--size-field" in said
    (fire,) = fires(path, "--min-area", 500, "--size-field", "extent:acres")
    assert fire["area_ha"] == pytest.approx(809.4, rel=0.002)


def test_a_filter_of_prescribed_burns_works_or_stops(tmp_path, cli, fires):
    def saved(**columns):
        return layer(tmp_path / "a.geojson", [square(0), square(1)], id=["burn", "wild"], **columns)

    assert facts(fires(saved(fire_type=["PB", "WF"]), "--no-prescribed"), "id") == [("wild",)]
    assert len(fires(saved(fire_type=["WF", "WF"]), "--no-prescribed")) == 2
    assert "--kind-field" in stop(cli, saved(uf=["PB", "PE"]), "--no-prescribed")
    assert "fire_type (EB, WF)" in stop(cli, path := saved(fire_type=["EB", "WF"]), "--no-prescribed")
    assert facts(fires(path, "--no-prescribed", "--kind-field", "fire_type=EB"), "id") == [("wild",)]


@pytest.mark.parametrize(
    ("encoding", "stated", "names"),
    [
        ("cp1253", "ANSI 1253", ["Ελαιώνας", "Κορυφή"]),
        ("cp1251", "1251", ["Берёзовка", "Лесное"]),
        ("iso8859-2", "88592", ["Łódź", "Świętokrzyskie"]),
        ("gbk", None, ["黄花山", "大青沟"]),
        ("utf-8", None, ["Łódź", "大青沟"]),
        ("cp1252", None, ["Pedrógão", "Góis"]),
    ],
)
def test_a_shapefiles_code_page(tmp_path, cli, fires, encoding, stated, names):
    frame = geopandas.GeoDataFrame({"name": names}, geometry=[square(0), square(1)], crs=4326)
    frame.to_file(path := tmp_path / "a.shp", encoding=encoding.upper().replace("ISO", "ISO-"))
    path.with_suffix(".cpg").write_text(stated) if stated else path.with_suffix(".cpg").unlink()
    assert [fire["name"] for fire in fires(path)] == names
    assert ("--encoding" in cli("fires", path).err) == (not stated and encoding != "utf-8")


def test_the_encoding_can_be_given(tmp_path, cli, fires):
    path = table(tmp_path / "a.csv", ("name", "wkt"), ("Ąžuolynė", square(0).wkt), encoding="cp1257")
    assert fires(path, "--encoding", "cp1257")[0]["name"] == "Ąžuolynė"
    assert "Unknown encoding" in stop(cli, path, "--encoding", "klingon")
    assert "Cannot read the text" in stop(cli, path, "--encoding", "utf-8")


@pytest.mark.parametrize("suffix", ["xlsx", "ods"])
def test_a_register_in_a_workbook(tmp_path, fires, suffix):
    row = {"name": "Góis", "start": date(2022, 7, 3), "area_ha": 250.0, "lat": 40.1, "lon": -8.1}
    if suffix == "ods":
        pyogrio.write_dataframe(pd.DataFrame([row]).astype({"start": "datetime64[ms]"}), tmp_path / "a.ods")
    else:
        book = openpyxl.Workbook()
        for cells in (["Fires of 2022"], [], [*row], [*row.values()], ["Total", None, 250]):
            book.active.append(cells)
        book.save(tmp_path / "a.xlsx")
    found = facts(fires(tmp_path / f"a.{suffix}"), "name", "start", "area_ha")
    assert found == [("Góis", "2022-07-03", pytest.approx(250, rel=0.002))]


def test_refusals_give_their_cause(tmp_path, cli, fires):
    arc = "CURVEPOLYGON (CIRCULARSTRING (1 40, 1.01 40.01, 1.02 40, 1.01 39.99, 1 40))"
    run = cli("fires", table(tmp_path / "a.csv", ("WKT", "id"), (square(0).wkt, "A"), (arc, "B")))
    assert "1 fire" in run.err and "line 3: the outline has curves" in run.err
    geopandas.GeoSeries([square(0)], crs=4326).to_file(tmp_path / "a.gml")
    assert "is GML" in stop(cli, tmp_path / "a.gml")
    (path := tmp_path / "a.json").write_text(
        json.dumps({"n": 1, "rows": [{"lat": 1, "lon": 2, "date": "2020-03-04"}]})
    )
    assert facts(fires(path), "start") == [("2020-03-04",)]
    path.write_text(json.dumps({"status": "ok"}))
    assert "neither GeoJSON nor a list of records" in stop(cli, path)


SCRIPTS = (
    "αβγδεζηθλμξπρστφχψωάέή",
    "бвгджзилфцчшщыэюяй",
    "山林松岭沟河村东西南北",
    "가나다라마바사솔골",
    "بتثجحخدرسشصط",
    "กขคงจฉชซดตถ",
    "कखगघचछजझ",
)
ROLES = "id", "name", "start", "end", "size", "x", "y"
ENGLISH = "id", "name", "start", "end", "area_ha", "lon", "lat"


@st.composite
def words(draw, count):
    letters = st.text(draw(st.sampled_from(SCRIPTS)), min_size=4, max_size=9)
    return draw(
        st.lists(
            letters, min_size=count, max_size=count, unique_by=lambda w: unicodedata.normalize("NFD", w)[:4:2]
        )
    )


@settings(max_examples=150)
@given(
    words(7),
    words(3),
    st.sets(st.sampled_from(ROLES)),
    st.sets(st.sampled_from(ROLES)),
    st.booleans(),
    st.data(),
)
def test_headings_in_any_script_give_the_same_fires_or_a_stop(
    tmp_path_factory, foreign, names, translated, named, are_points, data
):
    folder, order = (
        tmp_path_factory.mktemp("scripts"),
        data.draw(st.permutations(range(7 if are_points else 5))),
    )
    rows = [
        (f"{code}", name, f"2021-07-{day}", f"2021-08-{day}", size, x, 40.5)
        for code, name, day, size, x in zip(
            (410, 410 + are_points, 530),
            (names[0], *names[:2]),
            (14, 14, 20),
            (55, 7.5, 900),
            (20, 20.01, 23),
            strict=True,
        )
    ]

    def read(header):
        shapes = [[]] * 4 if are_points else [["WKT"], *([square(row[5]).wkt] for row in rows)]
        lines = (
            [*(row[n] for n in order), *shape] for row, shape in zip((header, *rows), shapes, strict=True)
        )
        # As typed on a Mac, and in another letter case.
        options = {
            f"{ROLES[n]}_field": unicodedata.normalize("NFD", header[n].upper())
            for n in order
            if ROLES[n] in named
        }
        found = burnsev.read_fires(table(folder / "a.csv", *lines), **options)
        return [(fire.id, fire.name, fire.start, fire.end, fire.geometry) for fire in found]

    named |= {"x", "y"} if named & {"x", "y"} else set()
    expected = read(ENGLISH)
    assert [fire[0] for fire in expected] == (["410", "411", "530"] if are_points else ["410", "530"])
    try:
        assert (
            read([foreign[n] if role in translated else ENGLISH[n] for n, role in enumerate(ROLES)])
            == expected
        )
    except AmbiguousError as error:
        assert error.choices and translated - named


@pytest.mark.slow
@pytest.mark.parametrize(
    ("pattern", "count", "first"),
    [
        ("calfire*/*.shp", 1, "2017-VNC-00003583"),
        ("effis*/burnt_dated.geojson", 13, "289957"),
        ("effis*/burnt_nrt.geojson", 64, "burnt_nrt-1"),
        ("mtbs*/*.gpkg", 2, "FL2687308104020070224"),
        ("nifc-infrared*/*Dixie*", 1, "20210810_Dixie_KMZ"),
        ("nifc-wfigs*/*.geojson", 7, "2024-AZTNF-001989"),
        ("nsw*/*.json", 39, "373488"),
        ("rediam*/*.shp", 1, "LANJARON-2005-09-22"),
    ],
)
def test_real_files_keep_the_ids_that_earlier_releases_gave(pattern, count, first):
    found = burnsev.read_fires(data(f"perimeters/{pattern}"))
    assert (len(found), found[0].id) == (count, first)
