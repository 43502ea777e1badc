import pytest

from burnsev.places.coordinates import read_coordinates
from burnsev.places.gazetteer import nearest_town, places_called, towns_in


@pytest.mark.parametrize(
    "text",
    [
        "39.92, -8.15",
        "(39.92 \N{MINUS SIGN}8.15)",
        "39,92 -8,15",
        "39,92; -8,15",
        "39.92°N 8.15°W",
        "W 8.15, N 39.92",
        "39°55'12\"N 8°09'00\"W",
        "39º 55.2' N, 8º 9' O",
        "39 55 12 -8 9 0",
        "29T 572640 4419223",
    ],
)
def test_coordinates_as_people_type_them(text):
    first = read_coordinates(text)[0]
    assert (first.longitude, first.latitude) == pytest.approx((-8.15, 39.92), abs=1e-3)


def test_coordinates_in_doubt_give_each_reading_and_others_none():
    assert [place.name for place in read_coordinates("-8 40")] == [
        "8.00000° S, 40.00000° E",
        "40.00000° N, 8.00000° W",
    ]
    assert [place.name for place in read_coordinates("-122.1, 38.5")] == ["38.50000° N, 122.10000° W"]
    assert [round(place.latitude) for place in read_coordinates("19S 350000 6300000")] == [57, -33]
    assert not any(map(read_coordinates, ("Lousã", "95 200", "40N 8S", "39 75 8 9", "", "1")))


@pytest.mark.parametrize(
    ("text", "name", "region"),
    [
        ("PEDROGAO grande", "Pedrógão Grande", "Portugal"),
        ("Lisboa", "Lisbon", "Portugal"),
        ("paradise, calif", "Paradise", "California, United States"),
        ("winters texas", "Winters", "Texas, United States"),
        ("tromso", "Tromsø", "Norway"),
        ("Chile", "Chile", ""),
    ],
)
def test_a_place_is_found_by_its_name(text, name, region):
    assert places_called(text, 5)[0][:2] == (name, region)


def test_towns_near_a_point_and_across_the_antimeridian():
    near = nearest_town(-122.08, 38.525)  # The Wragg fire burned west of Winters.
    assert (near.town.name, near.direction, round(near.kilometres)) == ("Winters", "west", 10)
    assert {"Fiji", "Samoa"} <= {town.region for town in towns_in((175, -22, 190, -12))}
    assert places_called(".*|(", 5) == []
