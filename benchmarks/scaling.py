"""How a season scales: two workers against one, and the processor time of the process that feeds them.

python -m benchmarks.scaling DATA [REPEATS]
"""

import os
import resource
import shutil
import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from statistics import median
from time import perf_counter, process_time

from distributed import Client, LocalCluster

from benchmarks.data import prepare


@contextmanager
def workers(count: int) -> Iterator[Client]:
    options = {"threads_per_worker": 1, "host": "127.0.0.1", "memory_limit": 0}
    options |= {"dashboard_address": "127.0.0.1:0", "scheduler_kwargs": {"dashboard": False}}
    with LocalCluster(n_workers=count, **options) as cluster, Client(cluster) as client:
        client.run(warm)
        yield client


def warm() -> None:
    """Load what a worker that has mapped before has loaded."""
    import burnsev.methods.composite.run
    import burnsev.pipeline.publish  # noqa: F401


def answer_at_once() -> None:
    """Make a worker map its first fire, and then give that outcome for every fire without any work."""
    from dataclasses import replace

    from burnsev.pipeline.job import FireBatch

    real, first = FireBatch.run, []

    def run(batch: FireBatch, root: object, threads: int) -> list:
        first[:] = first or real(replace(batch, jobs=batch.jobs[:1]), root, threads)
        return [replace(first[0], id=job.plan.fire.id, label=job.plan.fire.label) for job in batch.jobs]

    FireBatch.run = run


def season(client: Client, data: Path, name: str) -> tuple[float, float, float]:
    """Map a season, and give the seconds that passed, and the processor's of the command and the workers."""

    def used() -> tuple[float, float, float]:
        children = resource.getrusage(resource.RUSAGE_CHILDREN)
        return perf_counter(), children.ru_utime + children.ru_stime, sum(client.run(process_time).values())

    shutil.rmtree(out := data / "out" / "scaling", ignore_errors=True)
    command = ["map", data / name / "fires.geojson", "--catalog", data / name / "catalog.json", "--out", out]
    command += ["--scheduler", client.scheduler.address]
    before = used()
    subprocess.run([sys.executable, "-m", "burnsev", *map(str, command)], check=True, capture_output=True)
    seconds, own, theirs = (now - then for now, then in zip(used(), before, strict=True))
    return seconds, own, theirs


def main(data: Path, repeats: int) -> None:
    prepare(data, "season-10x")
    with workers(1) as one, workers(2) as two:
        runs = [[season(each, data, "season")[0] for each in (one, two)] for _ in range(repeats)]
        alone, together = map(median, zip(*runs, strict=True))
        print(
            f"One worker: {alone:.1f} s. Two: {together:.1f} s, {alone / together:.2f}x as fast", flush=True
        )
        _, own, theirs = season(two, data, "season-10x")
        print(
            f"For each of 1,000 fires, the workers take {theirs:.0f} ms and the command {own:.1f} ms",
            flush=True,
        )
        two.run(answer_at_once)
        idle = median(season(two, data, "season-10x")[1] for _ in range(repeats))
        print(f"With workers that map nothing, it takes {idle:.1f} ms: 1/{theirs / idle:.0f} of theirs")


if __name__ == "__main__":
    os.environ["DASK_DISTRIBUTED__LOGGING__DISTRIBUTED"] = "error"
    main(Path(sys.argv[1]).absolute(), int(sys.argv[2]) if sys.argv[2:] else 3)
