"""Real servers on loopback: SeaweedFS for S3, and pgstac for a STAC API."""

import os
import shutil
import signal
import socket
import subprocess
import sys
import tempfile
import time
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

import requests

from support.needs import lacking

BIN = Path(sys.executable).parent


def free_ports(count):
    with ExitStack() as stack:
        return [
            stack.enter_context(socket.create_server(("127.0.0.1", 0))).getsockname()[1] for _ in range(count)
        ]


@contextmanager
def running(command, is_ready, stop=signal.SIGKILL, **options):
    with tempfile.TemporaryFile() as log:
        process = subprocess.Popen(command, stdout=log, stderr=log, start_new_session=True, **options)
        try:
            deadline = time.monotonic() + 120
            while not is_ready():
                if process.poll() is not None or time.monotonic() > deadline:
                    log.seek(0)
                    raise RuntimeError(f"{command[0]} did not start:\n{log.read().decode()[-3000:]}")
                time.sleep(0.2)
            yield process
        finally:
            with suppress(ProcessLookupError):
                os.killpg(process.pid, stop)
            process.wait()


def answers(url):
    with suppress(requests.RequestException):
        return requests.get(url, timeout=5).status_code < 500
    return False


@contextmanager
def seaweedfs(folder):
    roles = [f"{role}.port{kind}" for role in ("s3", "master", "volume", "filer") for kind in ("", ".grpc")]
    ports = dict(zip(roles, free_ports(len(roles)), strict=True))
    command = [
        *(BIN / "weed", "server", f"-dir={folder}", "-ip=127.0.0.1", "-ip.bind=127.0.0.1", "-s3"),
        *("-master.telemetry=false", "-master.volumeSizeLimitMB=64", "-volume.max=500"),
        *("-s3.port.iceberg=0", "-s3.port.lance=0"),
        *(f"-{role}={port}" for role, port in ports.items()),
    ]
    url = f"http://127.0.0.1:{ports['s3.port']}"
    with running(command, lambda: answers(url), cwd=folder):
        yield url


@contextmanager
def pgstac():
    versions = [path.parts[4] for path in Path("/usr/share/postgresql").glob("*/extension/postgis.control")]
    if not versions:
        lacking("PostgreSQL with PostGIS (see .ci/run)")
    tools = Path("/usr/lib/postgresql", max(versions), "bin")
    database, api = map(str, free_ports(2))
    with tempfile.TemporaryDirectory() as folder:
        # PostgreSQL refuses to run as root.
        owner = {"user": "postgres", "cwd": folder} if os.geteuid() == 0 else {}
        if owner:
            shutil.chown(folder, "postgres")
        subprocess.run(
            [tools / "initdb", "-A", "trust", "-U", "postgres", "-E", "UTF8", "-D", folder],
            check=True,
            capture_output=True,
            **owner,
        )
        serve = [tools / "postgres", "-D", folder, "-p", database, "-k", folder, "-h", "127.0.0.1", "-F"]
        env = os.environ | {
            "PGHOST": "127.0.0.1",
            "PGPORT": database,
            "PGUSER": "postgres",
            "PGPASSWORD": "x",
        }
        env |= {"PGDATABASE": "postgres", "ENABLE_TRANSACTIONS_EXTENSIONS": "true"}

        def is_ready():
            return subprocess.run([tools / "pg_isready", "-q"], env=env).returncode == 0

        with running(serve, is_ready, signal.SIGQUIT, **owner):
            subprocess.run([BIN / "pypgstac", "migrate"], check=True, capture_output=True, env=env)
            url = f"http://127.0.0.1:{api}"
            app = [
                BIN / "uvicorn",
                "stac_fastapi.pgstac.app:create_app",
                "--factory",
                "--host",
                "127.0.0.1",
                "--port",
                api,
            ]
            with running(app, lambda: answers(url), env=env):
                yield url
