"""`--cluster kubernetes` and the chart, on a real control plane with the real Dask operator."""

import os
import subprocess
import time

import pytest
import yaml
from distributed import Client
from support import servers
from support.control_plane import IMAGE
from support.kubernetes import CHART
from support.planted import POST, PRE
from support.region import Region
from support.seasons import contents, inputs
from support.servers import eventually

EVERYTHING = "daskclusters,daskworkergroups,daskautoscalers,deployments,statefulsets,pods,services"
WORKER = {"dask.org/component": "worker"}


@pytest.fixture
def namespace(kubernetes, s3, request):
    """A namespace under the restricted policy, whose Secret `keys` reaches S3."""
    name = f"fires-{s3[1][-8:]}"
    kubernetes.restricted_namespace(name)
    keys = {key: value for key, value in os.environ.items() if key.startswith("AWS_")}
    secret = {"metadata": {"name": "keys"}, "stringData": keys}
    kubernetes.call("POST", f"/api/v1/namespaces/{name}/secrets", secret).raise_for_status()
    return name


def on_kubernetes(kubernetes, namespace, *arguments, image=IMAGE, setup="pass"):
    named = {"BURNSEV_IMAGE": image, "BURNSEV_NAMESPACE": namespace, "BURNSEV_SECRET": "keys"}
    script = f"import sys, burnsev.cli; {setup}; burnsev.cli.main(sys.argv[1:])"
    return subprocess.run(
        [servers.BIN / "python", "-c", script, *arguments, "--cluster", "kubernetes"],
        env=os.environ | named | {"KUBECONFIG": kubernetes.kubeconfig},
        capture_output=True,
        text=True,
        timeout=400,
    )


def test_the_policy_refuses_a_pod_that_does_not_meet_it(kubernetes, namespace):
    pod = {"metadata": {"name": "plain"}, "spec": {"containers": [{"name": "plain", "image": IMAGE}]}}
    path = f"/api/v1/namespaces/{namespace}/pods"
    assert eventually(lambda: "violates PodSecurity" in kubernetes.call("POST", path, pod).text, 20)


def test_a_large_fire_and_a_season_are_mapped_as_threads_map_them(
    kubernetes, namespace, world, cli, s3, monkeypatch
):
    fs, bucket = s3
    monkeypatch.setattr("burnsev.pipeline.job.BATCH_BYTES", 10 << 20)
    command = inputs(world, fs, bucket)
    assert cli(*command, "--out", f"s3://{bucket}/threads").status == 0
    # The large fire is then a graph of its own, and the client itself can read no pixel.
    setup = "import burnsev.pipeline.job as b, burnsev.io.rasters.reader as r"
    setup += "; b.BATCH_BYTES = 10 << 20; del r.read"
    run = on_kubernetes(
        kubernetes, namespace, *command, "--out", f"s3://{bucket}/pods", "--workers", "2", setup=setup
    )
    assert run.returncode == 0 and "Traceback" not in run.stderr, run.stderr + kubernetes.trouble()
    expected = contents(fs, f"{bucket}/threads")
    assert len(expected) > 200 and contents(fs, f"{bucket}/pods") == expected
    eventually(lambda: not kubernetes.names(EVERYTHING, namespace), 60)


def test_an_image_that_cannot_be_pulled_is_given_up_and_cleaned_up(kubernetes, namespace, world, s3):
    world.season()
    command = "map", world.fires(), "--catalog", world.catalog(), "--out", f"s3://{s3[1]}"
    setup = "import burnsev.jobs.kubernetes as k; k.START_TIMEOUT_S = 5"
    run = on_kubernetes(kubernetes, namespace, *command, image="no-such:image", setup=setup)
    assert run.returncode == 1 and "BURNSEV_IMAGE" in run.stderr and "Traceback" not in run.stderr, run.stderr
    eventually(lambda: not kubernetes.names(EVERYTHING, namespace), 60)


def test_the_chart_installs_maps_grows_upgrades_and_uninstalls(kubernetes, namespace, world, web, s3):
    (fs, bucket), region = s3, Region(world, web)
    region.overpass(*PRE, *POST)
    (world.folder / "inbox").mkdir()
    world.fires().rename(world.folder / "inbox/fires.geojson")
    config = region.settings | {"out": f"s3://{bucket}", "watch": {"sources": [str(world.folder / "inbox")]}}
    values = {
        "image": {"tag": "test"},
        "config": config,
        "secrets": ["keys"],
        "postgres": {"storageClass": "gp2"},
    }
    values |= {"dask": {"maxWorkers": 2, "threads": 1}, "env": {"PREFECT_RUNNER_POLL_FREQUENCY": "2"}}
    values["portal"] = {"enabled": True}

    def helm(verb, *options):
        arguments = verb, "burnsev", CHART, "-n", namespace, "--values", "-", "--wait", "--timeout", "5m"
        done = kubernetes.run("helm", *arguments, *options, input=yaml.safe_dump(values))
        assert "PodSecurity" not in done.stderr

    def pod(component):
        (found,) = kubernetes.nodes.with_labels({"app.kubernetes.io/component": component})
        return found

    def workers():
        return [each for each in kubernetes.nodes.with_labels(WORKER) if each.is_ready]

    secret = "create", "secret", "generic", "burnsev-postgres", "--from-literal", "password=a1b2c3"
    kubernetes.run("kubectl", "-n", namespace, *secret)
    helm("install")
    assert pod("postgres").spec["nodeName"] == "amd64"
    eventually(lambda: fs.glob(f"{bucket}/composite-*/planted*/*.json"), 180)

    # With the worker's own account, which the chart's Role binds.
    report = pod("worker").exec("burnsev", "doctor", "--config", "/etc/burnsev/service.yaml")
    assert report.returncode == 0 and "it runs the DaskCluster" in report.stdout, report.stdout

    (first,) = kubernetes.names("daskclusters", namespace)
    eventually(lambda: len(workers()) == 1)
    with Client(f"tcp://{first.partition('/')[2]}-scheduler:8786", set_as_default=False) as client:
        waiting = [client.submit(time.sleep, 2, pure=False) for _ in range(60)]
        eventually(lambda: len(workers()) == 2 == len(client.nthreads()), 120)
        client.cancel(waiting)

    helm("upgrade", "--set", "dask.threads=2")
    (second,) = kubernetes.names("daskclusters", namespace)
    assert second != first
    eventually(lambda: {"--nthreads=2" in each.container["args"] for each in workers()} == {True}, 120)
    # The operator sometimes leaves this phase on a cluster that works.
    pending = "--type=merge", "--patch", '{"status": {"phase": "Pending"}}', "--output=yaml"
    patched = kubernetes.run("kubectl", "-n", namespace, "patch", second, *pending)
    assert yaml.safe_load(patched.stdout)["status"]["phase"] == "Pending"
    report = pod("worker").exec("burnsev", "doctor", "--config", "/etc/burnsev/service.yaml")
    assert report.returncode == 0, report.stdout

    kubernetes.run("helm", "uninstall", "burnsev", "-n", namespace, "--wait", "--timeout", "2m")
    eventually(lambda: not kubernetes.names(EVERYTHING, namespace), 60)
    assert kubernetes.names("pvc", namespace)  # The database's disk is kept.
