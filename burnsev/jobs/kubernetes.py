"""A Dask cluster that the Dask operator starts on Kubernetes, for one run."""

import asyncio
import os
import uuid
from typing import Any

from burnsev.errors import ClusterError, InputError

MOST_WORKERS = 20
START_TIMEOUT_S = 600  # Time to find a machine and pull the image.
# Two of the operator's handlers race to set the phase, so a cluster that works may stay Pending for good.
STARTED_PHASES = ("Pending", "Running")

_RESOURCES = {"requests": {"cpu": "2", "memory": "4Gi"}, "limits": {"memory": "4Gi"}}
# These meet the `restricted` Pod Security Standard. The user is the image's.
_POD_SECURITY = {"runAsNonRoot": True, "runAsUser": 10001, "seccompProfile": {"type": "RuntimeDefault"}}
_CONTAINER_SECURITY = {"allowPrivilegeEscalation": False, "capabilities": {"drop": ["ALL"]}}


def start(workers: int | None, threads: int) -> Any:
    """Start a cluster that grows from one worker to `workers`. Closing it deletes it."""
    from dask_kubernetes.operator import KubeCluster
    from dask_kubernetes.operator.kubecluster.kubecluster import DaskCluster

    class TimedCluster(KubeCluster):
        async def _wait_for_controller(self) -> None:
            async with asyncio.timeout(self._resource_timeout):
                while True:
                    found = await DaskCluster.get(self.name, namespace=self.namespace, timeout=30)
                    if found.raw.get("status", {}).get("phase") in STARTED_PHASES:
                        return
                    await asyncio.sleep(0.25)

        async def _create_cluster(self) -> None:
            # It would wait for ever for a pod that is refused, or whose image cannot be pulled.
            try:
                await asyncio.wait_for(super()._create_cluster(), START_TIMEOUT_S)
            except TimeoutError:
                await self._close()
                raise ClusterError(
                    f"The scheduler of the DaskCluster {self.name} did not start, so it was deleted",
                    f"`kubectl get events -n {self.namespace}` says why. Check BURNSEV_IMAGE and the "
                    "operator.",
                ) from None

    namespace = os.environ.get("BURNSEV_NAMESPACE")
    cluster = TimedCluster(custom_cluster_spec=manifest(threads), namespace=namespace, quiet=True)
    try:
        cluster.adapt(minimum=1, maximum=workers or MOST_WORKERS)
    except BaseException:
        cluster.close()
        raise
    return cluster


def manifest(threads: int) -> dict[str, Any]:
    """Make the manifest of a DaskCluster from the BURNSEV_ environment variables.

    Credentials reach its workers by reference, from a service account or a Secret.
    """
    from dask_kubernetes.operator import make_cluster_spec

    image = os.environ.get("BURNSEV_IMAGE")
    if not image:
        raise InputError(
            "Kubernetes workers need an image with this version of burnsev", "Name it in BURNSEV_IMAGE."
        )
    cluster = make_cluster_spec(
        f"burnsev-{uuid.uuid4().hex[:8]}",
        image=image,
        n_workers=1,
        resources=_RESOURCES,
        worker_command=["dask", "worker", "--nthreads", str(threads)],
        # If this process is killed, the cluster does not run up a bill for ever.
        idle_timeout=900,
    )
    scheduler, worker = (cluster["spec"][role]["spec"] for role in ("scheduler", "worker"))
    # The operator's own default is `dask-scheduler`, which Dask no longer installs.
    scheduler["containers"][0]["args"] = ["dask", "scheduler", "--host", "0.0.0.0"]
    for pod in (scheduler, worker):
        pod["securityContext"] = _POD_SECURITY
        pod["containers"][0]["securityContext"] = _CONTAINER_SECURITY
    if account := os.environ.get("BURNSEV_SERVICE_ACCOUNT"):
        worker["serviceAccountName"] = account
    if secret := os.environ.get("BURNSEV_SECRET"):
        worker["containers"][0]["envFrom"] = [{"secretRef": {"name": secret}}]
    return cluster
