"""Small trials of what a long job needs. Each says what it found, or raises with a remedy."""

import asyncio
import os
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from burnsev.core import geo
from burnsev.core.extras import require
from burnsev.core.grid import Block
from burnsev.errors import BurnsevError, ClusterError, NoImageryError, StorageError, reason, redact
from burnsev.imagery.scene import Scene
from burnsev.imagery.search.catalog import Catalog
from burnsev.io.access import Access
from burnsev.io.files import File
from burnsev.io.rasters import reader
from burnsev.io.storage import Store
from burnsev.jobs.cluster import CONNECT_TIMEOUT_S
from burnsev.jobs.kubernetes import STARTED_PHASES
from burnsev.products.catalog import check_destination
from burnsev.version import __version__

# Time for an autoscaler to find a machine and pull the image.
WORKER_TIMEOUT_S = 300

_DASK_API = "kubernetes.dask.org/v1"
_INSTALL_OPERATOR = "Install the Dask Kubernetes operator, as docs/how-to/deployment.md shows."


def some_scene(catalog: Catalog, sensor: str | None, bounds: geo.Bounds | None) -> Scene:
    """Find a scene that has all the bands it needs, of `sensor` or else of any that the catalog has."""
    for name in [sensor] if sensor else catalog.sensors:
        if scenes := [
            scene for scene in catalog.sample(bounds, name) if not (scene.lacking() or scene.refusal)
        ]:
            return scenes[0]
    raise NoImageryError(
        f"{catalog.name} has no {f'{sensor} ' if sensor else ''}scenes{' in the area' if bounds else ''} "
        "that burnsev can use",
        "Check the sensor and the area, or use another catalog.",
    )


def open_file(scene: Scene, access: Access) -> str:
    """Read the first bytes of a scene's NIR file, to test the credentials."""
    band = scene.bands["nir"]
    file = File.at(band.href, access)
    if str(band.index).startswith(reader.ZARR):
        reader.header(file, band.index)
    else:
        file.read(0, 16)
    return f"{redact(file.href)} may be read"


def read_pixel(scene: Scene, access: Access) -> str:
    """Read the middle pixel of a scene's NIR band."""
    band = scene.bands["nir"]
    file = File.at(band.href, access)
    header = reader.header(file, band.index)
    row, column = header.grid.height // 2, header.grid.width // 2
    middle = header.grid[Block(row, column, row + 1, column + 1)]
    value = reader.read(file, band.index, middle, header.dtype, 0)[0, 0]
    return f"the NIR number in the middle of {scene.id} is {value:g}"


@contextmanager
def trial_file(root: Store) -> Iterator[str]:
    """Write a small file to the store, give its name, and delete it afterwards."""
    name = f"doctor-{uuid.uuid4().hex[:8]}.json"
    root.write_json(name, {"file": name})
    try:
        yield name
    finally:
        root.delete(name)


def use_bucket(root: Store) -> str:
    """Check that the store can be written, listed, read and deleted from, and honours conditional writes."""
    check_destination(root)
    with trial_file(root) as name:
        if root.read_json(name) != {"file": name} or name not in root.listing():
            raise StorageError(f"{root.url(name)} was written, but is not found", "Use a consistent store.")
        if root.create_json(name, {}):
            raise StorageError(
                f"{root.url()} ignores conditional writes, so two writers of one fire can clash",
                "Use a server that honours If-None-Match, or run one job at a time.",
            )
    if root.exists(name):
        raise StorageError(
            f"Cannot delete {root.url(name)}", "Allow deletes, or replaced products will pile up."
        )
    return f"{root.url()} can be written, listed, read and deleted from"


def use_worker(client: Any, scene: Scene | None, access: Access, root: Store | None) -> str:
    """Check that a Dask worker runs this version, and can read the scene and use the store.

    A worker has its own credentials and disks, so it repeats the trials.
    """
    try:
        version = client.submit(_version, pure=False).result(WORKER_TIMEOUT_S)
        if version != __version__:
            raise ClusterError(
                f"A worker has burnsev {version}, and this is {__version__}", "Install the same on both."
            )
        if root and root.is_local:
            with trial_file(root) as name:
                if not client.submit(root.exists, name).result(WORKER_TIMEOUT_S):
                    raise StorageError(f"{root.url()} is not the same folder", "Use a bucket.")
        did = ["runs this version"]
        if scene:
            client.submit(read_pixel, scene, access, pure=False).result(WORKER_TIMEOUT_S)
            did.append("reads the pixel")
        if root:
            client.submit(use_bucket, root, pure=False).result(WORKER_TIMEOUT_S)
            did.append("uses the bucket")
    except ClusterError:
        raise
    except BurnsevError as error:
        raise ClusterError(f"On a worker: {error.cause}", error.remedy) from error
    except TimeoutError:
        raise ClusterError(
            f"No worker took a task in {WORKER_TIMEOUT_S} s", "Start one, or read the autoscaler's log."
        ) from None
    except Exception as error:  # Whatever a worker with other packages raises.
        raise ClusterError(
            f"A worker cannot run burnsev: {reason(error)}", "Install the same version on every worker."
        ) from error
    return f"{len(client.nthreads())} workers; one {', '.join(did)}"


def _version() -> str:
    return __version__


def find_operator(cluster: str | None) -> str:
    """Check that Kubernetes knows Dask's resources, and that any named `cluster` is running.

    `cluster` is a DaskCluster that exists already. Only a live operator gives it a phase.
    """
    require("kubernetes", "Kubernetes")
    try:
        status, document = asyncio.run(asyncio.wait_for(_ask_kubernetes(cluster), CONNECT_TIMEOUT_S))
    except Exception as error:  # The Kubernetes client raises many kinds.
        raise ClusterError(
            redact(f"Cannot reach Kubernetes: {reason(error)}"), "Check KUBECONFIG and its context."
        ) from error
    if status in (401, 403):
        raise ClusterError(
            f"Kubernetes refused access (HTTP {status})", "Allow the verb get on daskclusters."
        )
    if status == 404 and cluster and document:
        raise ClusterError(f"There is no DaskCluster {cluster}", "Check BURNSEV_NAMESPACE.")
    if status != 200:
        raise ClusterError(f"Kubernetes does not know {_DASK_API} (HTTP {status})", _INSTALL_OPERATOR)
    if not cluster:
        return f"Kubernetes knows {_DASK_API}"
    if (phase := document.get("status", {}).get("phase")) not in STARTED_PHASES:
        cause = f"is {phase}" if phase else "has not been taken up by an operator"
        raise ClusterError(f"The DaskCluster {cluster} {cause}", f"{_INSTALL_OPERATOR} Read its log.")
    return f"it runs the DaskCluster {cluster}"


async def _ask_kubernetes(cluster: str | None) -> tuple[int, dict[str, Any]]:
    from kr8s.asyncio import api as connect

    # A named kubeconfig must not fall back to the pod's own account.
    config = os.environ.get("KUBECONFIG")
    api = await connect(kubeconfig=config, serviceaccount="" if config else None)
    namespace = os.environ.get("BURNSEV_NAMESPACE") or api.namespace
    which: dict[str, Any] = {"namespace": namespace, "url": f"daskclusters/{cluster}"} if cluster else {}
    async with api.call_api(version=_DASK_API, raise_for_status=False, **which) as reply:
        # An unknown kind is refused in plain text, and an unknown object in JSON.
        return reply.status_code, reply.json() if reply.text.startswith("{") else {}
