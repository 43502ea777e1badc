import pytest
from support.needs import ROOT

from burnsev.errors import InputError
from burnsev.service.config import load_config


@pytest.mark.parametrize(
    ("path", "source", "city"),
    [
        ("examples/portugal.yaml", "effis", (-8.4, 40.2)),
        ("examples/california.yaml", "wfigs", (-121.6, 39.8)),
        ("docker/service.yaml", "effis", (-8.4, 40.2)),
    ],
)
def test_the_shipped_configs_load(path, source, city):
    config = load_config(ROOT / path)
    west, south, east, north = config.region
    assert config.watch.sources == (source,) and west < city[0] < east and south < city[1] < north


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("name: x", "out is missing"),
        ("out: x\nregoin: 1", "perhaps for region"),
        ("out: x\nwatch: {sorces: a}", "watch has the unknown key 'sorces'"),
        ("out: x\nregion: [1, 2, 3]", "service.yaml"),
        ("out: x\nproducts: [{settings: {post_dais: 3}}]", "Did you mean post_days"),
        ("out: x\nproducts: [{sensor: spot}]", "Unknown sensor"),
        ("out: x\nproducts: [{}, {settings: {classes: effis}}]", "replace one another"),
        ("out: x\nproducts: [{}, {sensor: landsat}]", "replace one another"),
        ("out: x\nstac_api: http://127.0.0.1:1", "no public_url"),
        ("out: x\npublic_url: http://maps.example.org", "not HTTPS"),
        ("out: x\nbackfill: {cron: 0 0 * * *}", "no sources"),
        ("- out", "not a list of settings"),
    ],
)
def test_a_mistake_is_named(tmp_path, text, words):
    (path := tmp_path / "service.yaml").write_text(text)
    with pytest.raises(InputError, match=words):
        load_config(path)


def test_a_config_saved_on_windows_with_other_spellings(tmp_path):
    (path := tmp_path / "service.yml").write_text(
        "Out: São\nMin-Area-Ha: 30\nregion: -9,37,-6,42\nWatch:\n  Sources: EFFIS\ncountry: NO\n",
        "utf-16",
        newline="\r\n",
    )
    config = load_config(path)
    assert (config.out, config.min_area_ha, config.region) == ("São", 30, (-9, 37, -6, 42))
    assert (config.watch.sources, config.country) == (("EFFIS",), "NO")
