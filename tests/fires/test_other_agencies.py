"""Files of other agencies and users, which no table of column names knows."""

import json

import geopandas
import pandas as pd
import pytest
import shapely
from support.needs import data
from support.planted import POST, PRE, Product

pytestmark = pytest.mark.slow

# Two parts that touch, and a fire of its own.
SQUARES = [shapely.box(x, 40, x + 0.01, 40.01) for x in (-8, -7.99, -7.5)]


def save(path, **columns):
    count = len(next(iter(columns.values())))
    geopandas.GeoDataFrame(columns, geometry=SQUARES[-count:], crs=4326).to_file(path)
    return path


def rows(found, *keys):
    return sorted(tuple(fire[key] for key in keys) for fire in found)


STARTS, ENDS = ["2021-07-24", "2021-08-16"], ["2021-07-30", "2021-08-17"]


@pytest.mark.parametrize(
    ("start", "end"),
    [
        ("FECHA_INC", "FECHA_EXT"),
        ("FH_INICIO", "FH_EXTINC"),
        ("ig_date", "last_date"),
        ("BRANDBEGIN", "BRANDENDE"),
        ("DATA_INIZI", "DATA_FINE"),
        ("ignition_d", "extinguish"),
    ],
)
def test_dates_are_found_by_cut_headings(fires, tmp_path, start, end):
    found = fires(save(tmp_path / "a.shp", **{end: ENDS, start: STARTS, "Municipio": ["Alta", "Baja"]}))
    assert rows(found, "start", "end") == list(zip(STARTS, ENDS, strict=True))


@pytest.mark.parametrize(
    ("columns", "ids"),
    [
        (
            {"FIRE_NUMBE": ["K10", "K10", "G20"], "FIRE_STATU": ["Out"] * 3, "OBJECTID": [901, 902, 903]},
            ["G20", "K10"],
        ),
        ({"NOFEU": [101.0, 101.0, 102.0], "SUP_HA": [80.5, 80.5, 79.5]}, ["101", "102"]),
    ],
)
def test_parts_are_joined_by_what_repeats_across_them(fires, tmp_path, columns, ids):
    assert [id for (id,) in rows(fires(save(tmp_path / "a.shp", **columns)), "id")] == ids


def test_names_and_months_in_spanish(fires, tmp_path):
    columns = {
        "NOM_INCEN": ["7 - EL ALTO", "7 - EL ALTO", "8 - LA LOMA"],
        "FECHA_INI": ["18-ene-2021 15:50", "18-ene-2021 15:50", "14-dic-2020 10:00"],
        "FECHA_TER": ["29-ene-2021 09:00", "29-ene-2021 09:00", "20-dic-2020 18:00"],
    }
    found = fires(save(tmp_path / "a.shp", **columns))
    assert rows(found, "name", "end") == [("7 - EL ALTO", "2021-01-29"), ("8 - LA LOMA", "2020-12-20")]


def test_the_columns_that_were_taken_and_left_are_shown(cli, tmp_path):
    path = save(
        tmp_path / "a.gpkg", id=["a", "b"], start=STARTS, end=ENDS, updated=["2022-01-05", "2022-01-06"]
    )
    said = cli("fires", path).err
    assert "id from id" in said and "start from start" in said and "updated" in said
    assert "start from updated" in cli("fires", path, "--start-field", "updated", "--end-field", "none").err
    assert cli("fires", path, "--name-field", "nowhere").status == 2


@pytest.mark.parametrize("name", ["daily.geojson", "daily.csv"])
def test_earth_engines_row_key_is_no_fires_id(fires, tmp_path, name):
    table = pd.DataFrame({"IDate": [1596283200000 + n * 86_400_000 for n in range(3)], "Id": [501, 501, 502]})
    keys, shapes = [f"{n:020}" for n in range(3)], [shapely.geometry.mapping(shape) for shape in SQUARES]
    if name.endswith("csv"):
        table.assign(**{"system:index": keys, ".geo": [*map(json.dumps, shapes)]}).to_csv(
            tmp_path / name, index=False
        )
    else:
        features = [
            {"type": "Feature", "id": key, "geometry": shape, "properties": row}
            for key, shape, row in zip(keys, shapes, table.to_dict("records"), strict=True)
        ]
        (tmp_path / name).write_text(json.dumps({"type": "FeatureCollection", "features": features}))
    assert rows(fires(tmp_path / name), "id", "start") == [("501", "2020-08-01"), ("502", "2020-08-03")]


def gpx(shape):
    points = "".join(f'<trkpt lon="{x}" lat="{y}"/>' for x, y in shape.exterior.coords)
    head = '<?xml version="1.0"?><gpx version="1.1" creator="a" xmlns="http://www.topografix.com/GPX/1/1">'
    return f"{head}<trk><name>Red Hill</name><trkseg>{points}</trkseg></trk></gpx>"


def test_a_walked_track_and_a_closed_line(fires, tmp_path):
    (tmp_path / "a.gpx").write_text(gpx(SQUARES[0]))
    geopandas.GeoSeries([shapely.LineString(SQUARES[0].exterior)], crs=4326).to_file(tmp_path / "b.geojson")
    (walked,), (drawn,) = fires(tmp_path / "a.gpx"), fires(tmp_path / "b.geojson")
    assert (
        walked["name"] == "Red Hill"
        and walked["shape"].equals(SQUARES[0])
        and drawn["shape"].equals(SQUARES[0])
    )


def test_a_feature_with_a_miscased_or_missing_type_is_kept(fires, tmp_path):
    features = [
        {"geometry": shapely.geometry.mapping(shape), "properties": {"id": f"f{n}"}} | kind
        for n, (shape, kind) in enumerate(
            zip(SQUARES, ({"type": "Feature"}, {"type": "feature"}, {}), strict=True)
        )
    ]
    (tmp_path / "a.geojson").write_text(json.dumps({"type": "FeatureCollection", "features": features}))
    assert rows(fires(tmp_path / "a.geojson"), "id") == [("f0",), ("f1",), ("f2",)]


@pytest.mark.parametrize(
    ("header", "options"),
    [
        ("fire_id,date,end_date,fire_name,latitude,longitude,area_ha", ()),
        ("FIRE_NUM,IGNITN_DT,FIREOUT_DT,INCIDNT_NM,LATITUDE,LONGITUDE,CURRENT_SZ", ()),
        ("q,r,s,t,lat,lon,u", ("--id-field=q", "--start-field=r", "--end-field=s", "--name-field=t")),
    ],
)
def test_a_register_of_points_keeps_its_fires_apart(fires, tmp_path, header, options):
    lines = (
        "K1,2021-07-10,2021-08-20,Red Hill,40.1,-8.1,12000",
        "K2,2021-07-12,2021-07-13,Long Gully,40.105,-8.1,3",
    )
    (tmp_path / "a.csv").write_text("\n".join([header, *lines]))
    found = fires(tmp_path / "a.csv", *options)
    assert rows(found, "id", "name", "end") == [
        ("K1", "Red Hill", "2021-08-20"),
        ("K2", "Long Gully", "2021-07-13"),
    ]


@pytest.mark.parametrize(
    "cells", ["40.1;-8.1;12,000", "40,1;-8,1;12.000", "40,1;-8,1;12 000,0", "40.1;-8.1;12000.000"]
)
def test_a_registers_sizes_may_have_a_mark_for_thousands(fires, tmp_path, cells):
    (tmp_path / "a.csv").write_text(f"fire_name;date;lat;lon;area_ha\nRed Hill;2021-07-10;{cells}")
    assert fires(tmp_path / "a.csv")[0]["area_ha"] == pytest.approx(12_000, rel=0.01)


def test_a_point_is_delineated_and_the_product_keeps_the_users_columns(cli, world):
    for day in (*PRE, *POST):
        world.scene(day, half=3500)
    point = world.box().centroid
    header = "fire_id,fire_name,start,end,lon,lat,area_ha,cause"
    (world.folder / "a.csv").write_text(
        f"{header}\nK1,Red Hill,2023-08-01,2023-08-03,{point.x},{point.y},144,=arson"
    )
    assert world.map(cli, "--columns", "cause", fires=world.folder / "a.csv").status == 0
    product = Product(world.out)
    assert product["attributes"]["cause"] == "=arson"
    assert (product.perimeter() ^ world.box()).area < 0.05 * world.box().area


@pytest.mark.parametrize(
    ("text", "days"),
    [
        (
            "latitude,longitude,data_pas,satelite,frp\n -10.1, -50.1,2024-08-01 17:00:00,NPP-375,4.1\n"
            " -10.103, -50.1,2024-08-02 04:00:00,NPP-375,2\n",
            ("2024-08-01", "2024-08-02"),
        ),
        (
            "   Lon,  Lat, YearDay, Time, Satellite, Method, FRP\n-120.5, 40.1, 2024206, 2201, GOES-WEST, "
            "FDC, 55\n"
            "-120.497, 40.1, 2024207, 0011, GOES-WEST, FDC, -999\n",
            ("2024-07-24", "2024-07-25"),
        ),
        (
            "id,event_id,date_time,latitude,longitude,area\nA_1,A,202107100000-08:00,39.5,-121.5,150\n",
            ("2021-07-10", None),
        ),
    ],
    ids=["INPE", "HMS", "BlueSky"],
)
def test_hotspots_of_other_services(fires, tmp_path, text, days):
    (tmp_path / "a.txt").write_text(text)
    assert rows(fires(tmp_path / "a.txt"), "start", "end") == [days]


def test_geostationary_pixels_have_their_own_size(fires, tmp_path):
    lines = (f"{-15 + n // 3 * 0.021},{-50 + n % 3 * 0.023},2024-08-01 17:00:00,GOES-16,90" for n in range(9))
    (tmp_path / "a.csv").write_text("\n".join(["lat,lon,data_hora_gmt,satelite,frp", *lines]))
    (fire,) = fires(tmp_path / "a.csv")
    assert 3000 < fire["area_ha"] < 9000


def test_messages_name_the_cure(cli, tmp_path):
    mixed = save(tmp_path / "a.shp", id=list("abc"), FECHAINIC=["14/04/2022", "20/05/2022", "01/15/2022"])
    assert "--date-order dmy" in cli("fires", mixed).err
    (tmp_path / "b.json").write_text("{'type': 'FeatureCollection', 'features': []}")
    assert "not valid JSON" in cli("fires", tmp_path / "b.json").err


@pytest.mark.parametrize(
    "pattern",
    [
        "nsw-*/*.json",
        "nifc-wfigs-*/*.geojson",
        "rediam-*/*.shp",
        "calfire-*/*.geojson",
        "calfire-*/*.shp",
        "mtbs-*/*.gpkg",
        "effis-*/burnt_dated.geojson",
        "effis-*/burnt_nrt.geojson",
        "nifc-infrared-*/*Dixie*",
        "nifc-infrared-*/*Tamarack*",
    ],
)
@pytest.mark.filterwarnings("ignore:ERROR parsing kml Style")
def test_meaningless_column_names_give_the_same_fires_or_a_message(cli, tmp_path, pattern):
    def read(path):
        done = cli("fires", path, "--geojson")
        features = json.loads(done.out)["features"] if done.status == 0 else ()
        found = (f["properties"] for f in features)
        return sorted((round(p["area_ha"]), p["start"] or "", p["end"] or "") for p in found), done.err

    path = data(f"perimeters/{pattern}")
    layers = geopandas.list_layers(path).name
    frame = pd.concat(geopandas.read_file(path, layer=name, on_invalid="ignore") for name in layers)
    frame.to_file(tmp_path / "same.gpkg")
    frame.rename(columns={name: f"c{n}" for n, name in enumerate(frame) if name != "geometry"}).to_file(
        tmp_path / "a.gpkg"
    )
    (expected, _), (found, said) = read(tmp_path / "same.gpkg"), read(tmp_path / "a.gpkg")
    doubts = [
        line for line in said.splitlines() if line.startswith(("Warning", "Error")) and "-field" in line
    ]
    assert expected and (found == expected or doubts), said
