import json
import re

import pytest
import s3fs
from support.planted import PRE

from burnsev.jobs import cluster


def findings(run):
    rows = [
        re.fullmatch(r"(\w+) +(\w+(?: \w+)?)  +(.*)", line).groups() for line in run.out.splitlines()[:-1]
    ]
    assert run.status == any(result == "failed" for result, _, _ in rows)
    return {name: f"{result}: {detail}" for result, name, detail in rows}


def faults(run):
    return {name: text for name, text in findings(run).items() if not text.startswith("ok")}


@pytest.fixture
def doctor(region, cli):
    region.overpass(PRE[0])
    return lambda *options: cli("doctor", "--config", region.file(), *options)


def test_a_sound_service_passes_and_nothing_is_left_behind(doctor, region, world, today):
    today(PRE[0])
    region.report(start=PRE[0])
    region.settings["public_url"] = f"{region.web.url}/out"
    found = findings(doctor())
    assert list(found) == ["catalog", "credentials", "pixel", "bucket", "cluster", "source", "public url"]
    assert all(text.startswith("ok") for text in found.values())
    assert found["pixel"].endswith("is 4000") and "has 1 fires" in found["source"]  # 0.3, and 1000 added.
    assert not list(world.out.iterdir())


@pytest.mark.parametrize(
    ("path", "reply", "expected"),
    [
        ("/stac/search", (404, "gone"), {"catalog": "failed", "credentials": "skipped", "pixel": "skipped"}),
        (".tif", (403, "no"), {"credentials": "failed: Access to", "pixel": "skipped"}),
        (".tif", (200, "no image" * 9), {"pixel": "failed: Cannot read"}),
        ("/burntareas/current/", (400, "bad"), {"source": "failed: EFFIS answered"}),
    ],
)
def test_each_fault_shows_where_it_lies(doctor, web, path, reply, expected):
    web.hooks.insert(0, lambda request: reply if request.path.endswith(path) else None)
    found = faults(doctor())
    assert found.keys() == expected.keys() and all(found[name].startswith(expected[name]) for name in found)


def test_faults_elsewhere_are_all_found_in_one_run(doctor, region, world, monkeypatch):
    monkeypatch.setattr(cluster, "CONNECT_TIMEOUT_S", 0.2)
    monkeypatch.setenv("PREFECT_API_URL", "http://127.0.0.1:1/api")
    region.settings |= {"public_url": f"{region.web.url}/elsewhere", "stac_api": f"{region.web.url}/none"}
    run = doctor("--bbox", "10,10,11,11", "--scheduler", "tcp://127.0.0.1:1", "--out", world.fires() / "x")
    failed = {name for name, text in faults(run).items() if text.startswith("failed")}
    assert failed == {"catalog", "bucket", "cluster", "public url", "stac api", "prefect"}


@pytest.mark.parametrize(
    ("reply", "words"),
    [
        ((200, {"status": {"phase": "Running"}}), "ok: it runs the DaskCluster fires"),
        ((200, {}), "has not been taken up by an operator"),
        ((404, "404 page not found"), "Install the Dask Kubernetes operator"),
        ((404, {"kind": "Status"}), "There is no DaskCluster fires"),
        ((403, {"kind": "Status"}), "refused access"),
    ],
)
def test_the_operator_is_checked_through_a_stand_in_for_kubernetes(
    doctor, web, world, monkeypatch, reply, words
):
    config = {
        "current-context": "test",
        "contexts": [{"name": "test", "context": {"cluster": "test", "user": "test", "namespace": "maps"}}],
        "clusters": [{"name": "test", "cluster": {"server": web.url}}],
        "users": [{"name": "test", "user": {"token": "x"}}],
    }
    (world.folder / "kubeconfig").write_text(json.dumps(config))
    monkeypatch.setenv("KUBECONFIG", str(world.folder / "kubeconfig"))
    monkeypatch.setenv("BURNSEV_DASK_CLUSTER", "fires")
    replies = {
        "/version": (200, {"major": "1", "minor": "33", "gitVersion": "v1.33.0"}),
        "/apis/kubernetes.dask.org/v1/namespaces/maps/daskclusters/fires": reply,
    }
    web.hooks.append(lambda request: replies.get(request.path.rstrip("/")))
    assert words in findings(doctor())["dask operator"]


@pytest.mark.slow
def test_a_workers_own_credentials_are_tried(doctor, s3, dask_cluster, monkeypatch):
    address, client, _ = dask_cluster
    options = "--out", f"s3://{s3[1]}", "--scheduler", address
    assert findings(doctor(*options))["cluster"].startswith("ok: 2 workers")

    def spoil():
        import os

        os.environ["AWS_SECRET_ACCESS_KEY"] = "wrong"
        s3fs.S3FileSystem.clear_instance_cache()

    client.run(spoil)
    found = faults(doctor(*options))
    assert (
        list(found) == ["cluster"] and "On a worker" in found["cluster"] and "AWS_SECRET" in found["cluster"]
    )
    assert s3[0].find(s3[1]) == []


def test_a_watched_folder_must_exist_and_its_newest_file_be_readable(region, world, cli):
    region.overpass(*PRE)
    region.settings["watch"] = {"sources": [f"{world.folder}/inbox/"]}
    assert "inbox does not exist" in cli("doctor", "--config", region.file()).out
    (world.folder / "inbox").mkdir()
    (world.folder / "inbox" / "bad.geojson").write_text("{")
    run = cli("doctor", "--config", region.file())
    assert run.status == 1 and "bad.geojson" in run.out
