"""A real Dask scheduler with two worker processes, reading and writing on a real S3 server."""

import threading
from unittest import mock

import fsspec
import numpy as np
import pytest
from support.kubernetes import check_dask_resource
from support.planted import END, POST, PRE, START
from support.seasons import contents, inputs

import burnsev
from burnsev.jobs import cluster, kubernetes


@pytest.mark.slow
@pytest.mark.long
def test_workers_give_the_bytes_that_threads_do_even_if_one_is_killed(
    world, cli, s3, dask_cluster, monkeypatch
):
    (fs, bucket), (address, client, workers) = s3, dask_cluster
    monkeypatch.setattr("burnsev.pipeline.job.BATCH_BYTES", 10 << 20)
    command = inputs(world, fs, bucket)
    assert cli(*command, "--out", f"s3://{bucket}/threads").status == 0
    expected = contents(fs, f"{bucket}/threads")
    assert len(expected) > 200

    def tasks_run():
        return client.run(lambda dask_worker: dask_worker.state.executed_count)

    with mock.patch(
        "burnsev.io.rasters.reader.read_into", side_effect=AssertionError("the client read pixels")
    ):
        assert cli(*command, "--out", f"s3://{bucket}/workers", "--scheduler", address).status == 0
    assert contents(fs, f"{bucket}/workers") == expected
    before = tasks_run()
    assert min(before.values()) > 10

    finished = threading.Event()

    def kill_midway():
        while not finished.wait(0.02):
            if sum(tasks_run().values()) >= 1.3 * sum(before.values()):
                workers[0].kill()
                return

    killer = threading.Thread(target=kill_midway)
    killer.start()
    try:
        run = cli(*command, "--out", f"s3://{bucket}/killed", "--scheduler", address)
    finally:
        finished.set()
        killer.join()
    assert workers[0].poll() is not None and run.status == 0, run.err
    assert contents(fs, f"{bucket}/killed") == expected


@pytest.mark.slow
def test_an_atlas_and_several_indices_are_the_same_on_workers(world, cli, dask_cluster, monkeypatch):
    monkeypatch.setattr("burnsev.pipeline.job.BATCH_BYTES", 0)
    for number, day in enumerate((*PRE[1:], *POST[:2])):
        world.scene(
            day, half=6500, more={"B04": 0.05}, labels={"cloud": lambda x, y, n=number: x // 2000 == n - 2}
        )
    fires, fs = (
        world.fires(
            (world.box(-5500, -900, 5500, 900), {"id": "long", "start": str(START), "end": str(END)})
        ),
        fsspec.filesystem("file"),
    )
    for options in (("--method", "atlas", "--sensor", "sentinel-2"), ("--index", "nbr,ndvi")):
        command = (
            "map",
            fires,
            "--fire",
            "long",
            "--catalog",
            world.catalog(),
            *options,
            "--assets",
            "severity,zarr",
            "--out",
        )
        assert cli(*command, world.folder / "threads").status == 0
        with mock.patch(
            "burnsev.io.rasters.reader.read_into", side_effect=AssertionError("the client read pixels")
        ):
            assert cli(*command, world.folder / "workers", "--scheduler", dask_cluster[0]).status == 0
    found, expected = (
        {k: v for k, v in contents(fs, str(world.folder / name)).items() if "_ndvi.json" not in k}
        for name in ("workers", "threads")
    )
    assert found == expected and len(found) > 60


@pytest.mark.slow
def test_workers_compute_stackstacs_array(world, dask_cluster, monkeypatch):
    monkeypatch.setattr("burnsev.imagery.stack.building.BLOCK_SIZE", 32)
    world.season()
    scenes = burnsev.stack(burnsev.read_fires(world.fires())[0], catalog=world.catalog())
    with mock.patch(
        "burnsev.io.rasters.reader.read_into", side_effect=AssertionError("the client read pixels")
    ):
        found = scenes.compute(scheduler=dask_cluster[1])
    np.testing.assert_array_equal(found, scenes.compute(scheduler="sync"))


@pytest.mark.slow
def test_a_local_cluster_is_started_and_stopped(world, cli):
    world.season()
    world.assert_truth(world.mapped(cli, "--cluster", "local", "--workers", 1))


@pytest.mark.parametrize(
    ("options", "status", "words"),
    [
        (("--scheduler", "tcp://127.0.0.1:1"), 1, "Cannot reach the Dask scheduler"),
        (("--cluster", "kubernetes"), 2, "BURNSEV_IMAGE"),
        (("--cluster", "slurm"), 2, "local or kubernetes"),
        (("--cluster", "local", "--scheduler", "tcp://127.0.0.1:1"), 2, "only one"),
    ],
)
def test_clusters_that_cannot_be_had(world, cli, monkeypatch, options, status, words):
    monkeypatch.setattr(cluster, "CONNECT_TIMEOUT_S", 0.2)
    world.season(days=(PRE[0], POST[0]))
    run = world.map(cli, *options)
    assert run.status == status and words in run.err


def test_the_kubernetes_cluster_fits_the_operators_schema(monkeypatch):
    """tests/cluster runs it. This is the quick check."""
    for name, value in {"IMAGE": "burnsev:test", "SECRET": "keys", "SERVICE_ACCOUNT": "mapper"}.items():
        monkeypatch.setenv(f"BURNSEV_{name}", value)

    def stated(value):
        if isinstance(value, dict):
            return {key: stated(inner) for key, inner in value.items() if inner is not None}
        return [stated(inner) for inner in value] if isinstance(value, list) else value

    spec = stated(kubernetes.manifest(2))
    check_dask_resource(spec)
    pod = spec["spec"]["worker"]["spec"]
    assert (pod["containers"][0]["image"], pod["serviceAccountName"]) == ("burnsev:test", "mapper")
