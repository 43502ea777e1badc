import json
import os
import uuid
from dataclasses import dataclass

import fsspec
import pytest
import s3fs
import shapely
from hypothesis import HealthCheck, settings
from support import servers
from support.agency import Agency
from support.planted import World
from support.providers import StandIn, address_variable
from support.web import Web

from burnsev.cli import main
from burnsev.fires.feeds import URLS as FEEDS
from burnsev.imagery.search.providers import PROVIDERS

settings.register_profile(
    "seeded",
    derandomize=True,
    max_examples=40,
    deadline=None,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.register_profile("thorough", settings.get_profile("seeded"), max_examples=300)
settings.load_profile("seeded")

# `make test-kubernetes` runs these, where their fixed ports and names can reach nothing else.
collect_ignore = [] if os.environ.get("BURNSEV_TEST_ISOLATED") else ["cluster"]

PUBLIC = [*(provider.name for provider in PROVIDERS), *FEEDS, "copernicus-dem"]

for name in [
    name
    for name in os.environ
    if name.startswith(("AWS_", "EARTHDATA_", "CDSE_", "PC_SDK_", "FIRMS_", "PREFECT_", "DASK_", "BURNSEV_"))
    and not name.startswith("BURNSEV_TEST_")
]:
    del os.environ[name]
os.environ.update(
    # Nothing may leave this machine: not by a default catalog, a default endpoint or telemetry.
    BURNSEV_CATALOG="tests-must-name-a-local-catalog",
    AWS_EC2_METADATA_DISABLED="true",
    AWS_ENDPOINT_URL="http://127.0.0.1:1",
    AWS_ACCESS_KEY_ID="testing",
    AWS_SECRET_ACCESS_KEY="testing123",
    AWS_DEFAULT_REGION="us-east-1",
    AWS_SHARED_CREDENTIALS_FILE=os.devnull,
    AWS_CONFIG_FILE=os.devnull,
    **{address_variable(name): "http://127.0.0.1:1" for name in PUBLIC},
    KUBECONFIG=os.devnull,
    NETRC=os.devnull,
    NO_PROXY="127.0.0.1,localhost",
    DO_NOT_TRACK="1",
    CHECKPOINT_DISABLE="1",
    MPLBACKEND="agg",
    BROWSER="true",  # The program that does nothing.
    PREFECT_SERVER_ANALYTICS_ENABLED="false",
    PREFECT_CLOUD_ENABLE_ORCHESTRATION_TELEMETRY="false",
    PREFECT_TELEMETRY_ENABLE_RESOURCE_METRICS="false",
    BURNSEV_RETRY_WAIT="0.001",
    BURNSEV_KEEP_MB="0",
    BURNSEV_KEEP_DIR=os.devnull,
)


@dataclass
class Run:
    status: int
    out: str
    err: str


@pytest.fixture
def cli(capsys):
    """Runs the command in this process."""

    def run(*arguments):
        capsys.readouterr()
        with pytest.raises(SystemExit) as stopped:
            main([str(argument) for argument in arguments])
        out, err = capsys.readouterr()
        assert "Traceback" not in err and "with --debug" not in err, err
        return Run(stopped.value.code or 0, out, err)

    return run


@pytest.fixture
def fires(cli):
    """`burnsev fires --geojson`, as a list of each fire's properties with its `shape`."""

    def run(*arguments):
        done = cli("fires", *arguments, "--geojson")
        assert done.status == 0, done.err
        return [
            f["properties"] | {"shape": shapely.geometry.shape(f["geometry"])}
            for f in json.loads(done.out)["features"]
        ]

    return run


@pytest.fixture
def world(tmp_path):
    return World(tmp_path)


@pytest.fixture
def today(monkeypatch):
    """Sets the date that burnsev believes it is."""
    return lambda day: monkeypatch.setattr("burnsev.core.dates.today", lambda: day)


@pytest.fixture
def web(tmp_path):
    with Web(tmp_path) as server:
        yield server


@pytest.fixture(scope="session")
def s3_endpoint(tmp_path_factory):
    with servers.seaweedfs(tmp_path_factory.mktemp("s3")) as url:
        yield url


@pytest.fixture
def s3(s3_endpoint, monkeypatch):
    """A new bucket on a real S3 server: the filesystem and the bucket's name."""
    monkeypatch.setenv("AWS_ENDPOINT_URL", s3_endpoint)
    s3fs.S3FileSystem.clear_instance_cache()
    fs, bucket = s3fs.S3FileSystem(use_listings_cache=False), f"bucket-{uuid.uuid4().hex[:8]}"
    fs.mkdir(bucket)
    yield fs, bucket
    s3fs.S3FileSystem.clear_instance_cache()


@pytest.fixture
def dask_cluster(s3):
    """Its address, a client and the worker processes. They have the S3 server's address from `s3`."""
    with servers.dask_cluster() as cluster:
        yield cluster


@pytest.fixture(scope="session")
def pgstac():
    with servers.pgstac() as url:
        yield url


@pytest.fixture(params=["folder", pytest.param("s3", marks=pytest.mark.slow)])
def place(request, tmp_path):
    """A filesystem, a path in it and that path's URL."""
    if request.param == "folder":
        return fsspec.filesystem("file"), str(tmp_path / "place"), str(tmp_path / "place")
    fs, bucket = request.getfixturevalue("s3")
    return fs, bucket, f"s3://{bucket}"


@pytest.fixture
def agency(world, cli, place):
    return Agency(world, cli, place)


@pytest.fixture
def office(world, cli):
    """An agency with a folder, where the store does not matter."""
    return Agency(world, cli, (fsspec.filesystem("file"), str(world.out), str(world.out)))


@pytest.fixture
def provider(world, web, monkeypatch):
    """Starts a stand-in for the public provider with a name."""
    s3fs.S3FileSystem.clear_instance_cache()
    yield lambda name: StandIn(name, world, web, monkeypatch)
    s3fs.S3FileSystem.clear_instance_cache()
