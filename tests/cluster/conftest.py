from importlib.metadata import distribution

import pytest
from support import control_plane


@pytest.fixture(scope="session", autouse=True)
def isolated(tmp_path_factory):
    control_plane.isolate(tmp_path_factory.mktemp("namespace"))


@pytest.fixture(scope="session")
def kubernetes(isolated, tmp_path_factory):
    """A control plane with the Dask operator, installed as docs/how-to/deployment.md says."""
    package = distribution("dask-kubernetes")
    chart = package.locate_file("dask_kubernetes/operator/deployment/helm/dask-kubernetes-operator")
    with control_plane.control_plane(tmp_path_factory.mktemp("kubernetes")) as cluster:
        where = "-n", "dask-operator", "--create-namespace", "--set", f"image.tag={package.version}"
        cluster.run("helm", "install", "dask-operator", chart, *where, "--wait", "--timeout", "3m")
        yield cluster
