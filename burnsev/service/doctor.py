"""Checks of everything that a config names, to be run before a long job depends on it."""

import os
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from datetime import timedelta
from functools import partial
from itertools import product
from pathlib import Path
from typing import Literal

import requests

from burnsev.core import dates, geo
from burnsev.core.threads import cores
from burnsev.errors import (
    AnnouncementError,
    BurnsevError,
    CredentialError,
    InputError,
    StorageError,
    reason,
    redact,
)
from burnsev.fires.sources import is_feed
from burnsev.imagery.scene import Scene
from burnsev.imagery.search.fallback import Catalogs, locations_in
from burnsev.io import net
from burnsev.io.access import Access
from burnsev.io.storage import Store
from burnsev.jobs.cluster import open_engine
from burnsev.service import probes, watching
from burnsev.service.announcing import api_headers
from burnsev.service.config import Dask, ServiceConfig

# The Helm chart names its DaskCluster in this.
CLUSTER_VARIABLE = "BURNSEV_DASK_CLUSTER"

_FEED_DAYS = 3


@dataclass(frozen=True)
class Check:
    """The result of one check, with what was found or what went wrong."""

    name: str
    result: Literal["ok", "failed", "skipped"]
    detail: str


@dataclass(frozen=True)
class Job:
    """The imagery, storage and cluster that a job would use."""

    catalog: str | None
    sensors: tuple[str | None, ...]
    bounds: geo.Bounds | None
    requester_pays: bool
    root: Store | None
    dask: Dask


def check(name: str, probe: Callable[[], str]) -> Check:
    """Run a probe, and turn what it says or the error that it raises into a Check."""
    try:
        return Check(name, "ok", probe())
    except BurnsevError as error:
        return Check(name, "failed", str(error))


def check_job(job: Job) -> Iterator[Check]:
    """Check the catalog, credentials and a pixel for each sensor, then the bucket and the cluster.

    A check is skipped when one that it depends on has failed, so that each fault shows once.
    """
    scene: Scene | None = None
    access = Access(job.requester_pays)
    for location, sensor in product(locations_in(job.catalog or None), job.sensors):
        try:
            catalog = Catalogs(location, (), sensor).first
            found = probes.some_scene(catalog, sensor, job.bounds)
        except BurnsevError as error:
            yield Check("catalog", "failed", str(error))
            yield from (Check(name, "skipped", "there is no scene") for name in ("credentials", "pixel"))
            continue
        yield Check("catalog", "ok", f"{catalog.name} has {found.sensor} scenes, such as {found.id}")
        access = Access.to(catalog.name, job.requester_pays)
        try:
            yield Check("credentials", "ok", probes.open_file(found, access))
        except CredentialError as error:
            yield Check("credentials", "failed", str(error))
            yield Check("pixel", "skipped", "access was refused")
            continue
        except BurnsevError as error:
            yield Check("credentials", "skipped", "the file did not answer")
            yield Check("pixel", "failed", str(error))
            continue
        yield (pixel := check("pixel", partial(probes.read_pixel, found, access)))
        scene = found if pixel.result == "ok" else scene

    bucket = Check("bucket", "skipped", "none is named")
    yield (bucket := check("bucket", partial(probes.use_bucket, job.root)) if job.root else bucket)

    def use_cluster() -> str:
        with open_engine(job.dask.scheduler, job.dask.cluster, job.dask.workers) as engine:
            if not engine.is_distributed:
                return f"none is named, so {cores()} threads of this machine do the work"
            return probes.use_worker(
                engine.client, scene, access, job.root if bucket.result == "ok" else None
            )

    existing = os.environ.get(CLUSTER_VARIABLE)
    if job.dask.cluster == "kubernetes" or existing:
        yield (operator := check("dask operator", partial(probes.find_operator, existing)))
        if operator.result == "failed" and job.dask.cluster:
            yield Check("cluster", "skipped", "there is no operator")
            return
    yield check("cluster", use_cluster)


def check_service(config: ServiceConfig) -> Iterator[Check]:
    """Check a service's sources of fires, its public URL and its STAC API.

    The webhook is left out: its readers would take a trial for a product.
    """
    for source in config.watch.sources:
        yield check("source", partial(_read_source, config, source))
    if config.public_url:
        yield check("public url", partial(_read_publicly, config.root, config.public_url))
    if config.stac_api:
        yield check("stac api", partial(_open_api, config.stac_api))


def _read_source(config: ServiceConfig, source: str) -> str:
    if watching.is_folder(source):
        folder, files = net.absolute(source), list(watching.files_in(source))
        if not (net.is_remote(folder) or Path(folder).is_dir()):
            raise InputError(f"{folder} does not exist", "Make it, or correct the source.")
        newest = f". The newest: {_read_source(config, files[-1])}" if files else ""
        return f"{redact(folder)} holds {len(files)} files of fires{newest}"
    last = dates.today() if is_feed(source) else None
    found = watching.region_fires(config, [source], last and last - timedelta(_FEED_DAYS - 1), last)
    when = f" from the last {_FEED_DAYS} days" if last else ""
    return f"{redact(source)} has {len(found.fires):,} fires{when} to map"


def _get(url: str, headers: dict[str, str], failure: type[BurnsevError], remedy: str) -> requests.Response:
    try:
        with net.session(net.retry_policy()) as http:
            reply = http.get(url, headers=headers, timeout=net.TIMEOUT)
        reply.raise_for_status()
    except requests.RequestException as error:
        raise failure(redact(f"Cannot read {url}: {reason(error)}"), remedy) from None
    return reply


def _read_publicly(root: Store, url: str) -> str:
    with probes.trial_file(root) as name:
        remedy = "public_url must serve the files of `out` to anyone."
        reply = _get(f"{url}/{name}", {"Origin": "https://example.org"}, StorageError, remedy)
    if name not in reply.text:
        raise StorageError(f"{url} serves other files", remedy)
    if "Access-Control-Allow-Origin" not in reply.headers:
        return f"{url} serves the products, but not to pages of every origin (CORS)"
    return f"{url} serves the products, to pages of any origin too"


def _open_api(url: str) -> str:
    remedy = "Name the root of a STAC API that allows transactions."
    if "/transaction" not in _get(f"{url}/conformance", api_headers(), AnnouncementError, remedy).text:
        raise AnnouncementError(f"{redact(url)} takes no new Items", remedy)
    return f"{redact(url)} takes new Items"
