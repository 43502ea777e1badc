"""A fire's name, in any script, on its way out."""

import unicodedata
import zipfile
from xml.etree import ElementTree

import pypdf
import pytest
import shapely
from fontTools.fontBuilder import FontBuilder
from fontTools.pens.ttGlyphPen import TTGlyphPen
from support.planted import POST, PRE, World

from burnsev.core import geo
from burnsev.exports.handover.sheet import lettering
from burnsev.portal.library.downloads import attachment

pytestmark = pytest.mark.slow


@pytest.fixture
def export(cli, world, monkeypatch):
    """Exports the planted fire, on a computer whose other fonts are those in the world's folder."""
    monkeypatch.setattr("reportlab.rl_config.TTFSearchPath", [world.folder])
    lettering._font_for.cache_clear()

    def run(kind, world=world, **properties):
        world.season(days=(PRE[-1], POST[0]))
        assert world.map(cli, fires=world.fires(**properties)).status == 0
        done = cli("export", world.out, "--format", kind, "--out", world.folder / kind)
        assert done.status == 0, done.err
        return next((world.folder / kind).iterdir()), done.err

    yield run
    lettering._font_for.cache_clear()


def printed(path):
    """The sheet's lines of text, with their letters in the order in which they are drawn."""
    (page,), lines = pypdf.PdfReader(path).pages, []
    page.extract_text(visitor_text=lambda text, *_: lines.append(text.strip()))
    return lines


@pytest.mark.parametrize(
    ("properties", "start"),
    [
        ({"name": "Łódź"}, "Łódź_planted_"),
        ({"name": "Άνω Λιόσια/..", "id": "Φ12"}, "Άνω-Λιόσια_Φ12_"),
        ({"id": "山" * 100}, "山" * 22 + "-"),
    ],
)
def test_files_are_named_in_the_fires_own_letters(export, properties, start):
    name = export("kmz", **properties)[0].name
    assert name.startswith(start) and len(name.encode()) < 200
    assert "filename*=UTF-8''%" in attachment(name)["Content-Disposition"]


def test_a_name_that_no_font_has_gives_way_to_the_id(export):
    path, said = export("pdf", name="솔골 산불")
    assert "planted" in printed(path) and "?" not in "".join(printed(path)) and "No TrueType font" in said


def test_a_name_is_printed_in_a_font_that_has_it(export, world):
    pen, font = TTGlyphPen(None), FontBuilder(1000)
    pen.moveTo((0, 0)), pen.lineTo((0, 700)), pen.lineTo((700, 0)), pen.closePath()
    glyphs = dict.fromkeys((".notdef", "a", "b"), pen.glyph())
    (
        font.setupGlyphOrder([*glyphs]),
        font.setupCharacterMap({ord("솔"): "a", ord("골"): "b"}),
        font.setupGlyf(glyphs),
    )
    font.setupHorizontalMetrics(dict.fromkeys(glyphs, (800, 0))), font.setupHorizontalHeader()
    (
        font.setupNameTable({"familyName": "Two", "styleName": "Regular", "psName": "Two"}),
        font.setupOS2(fsType=0),
        font.setupPost(),
    )
    font.save(world.folder / "two.ttf")
    path, said = export("pdf", name="솔골 2")
    assert "솔골" in printed(path) and "font" not in said


def test_arabic_is_joined_and_runs_from_the_right():
    (fragment,) = lettering.paragraph("جبل", 200, 10, 0).frags
    forms = "LAM FINAL", "BEH MEDIAL", "JEEM INITIAL"
    assert [unicodedata.name(letter) for letter in fragment.text] == [
        f"ARABIC LETTER {form} FORM" for form in forms
    ]


def test_a_kmz_is_cut_at_180_degrees(export, tmp_path):
    path, _ = export("kmz", World(tmp_path, "EPSG:32760", (819_600, 8_140_000)))
    with zipfile.ZipFile(path) as archive:
        marks = ElementTree.fromstring(archive.read("doc.kml")).findall(".//{*}Placemark")
    rings = [
        shapely.Polygon([[*map(float, point.split(","))] for point in ring.text.split()])
        for mark in marks
        if mark.findtext("{*}name") != "Perimeter"
        for ring in mark.findall(".//{*}coordinates")
    ]
    assert max(ring.bounds[2] - ring.bounds[0] for ring in rings) < 0.02
    assert {ring.bounds[0] < 0 for ring in rings} == {True, False}
    assert sum(map(geo.area_ha, rings)) == pytest.approx(144, rel=0.01)
