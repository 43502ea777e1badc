"""Ctrl-C, and servers that never finish."""

import signal
import socket
import subprocess
import sys
import threading
import time
from contextlib import suppress

import pytest
import requests
from support.planted import POST, PRE
from support.servers import eventually

from burnsev.io import net


@pytest.mark.slow
def test_the_first_ctrl_c_ends_a_stuck_run_with_its_index_written(agency, world):
    early = [day.replace(year=2021) for day in (PRE[-1], POST[0])]
    world.season(days=(*early, PRE[-1], POST[0]))
    fires = world.fires((world.box(), {"id": "early", "start": "2021-08-01", "end": "2021-08-03"}))
    # Both fires are of one batch, which has yielded nothing when the second gets stuck.
    program = (
        "import threading, burnsev.pipeline.compute as module; from burnsev.cli import main;"
        "compute = module.compute;"
        "module.compute = lambda o: compute(o) if o.plan.fire.id == 'early' else threading.Event().wait();"
        "main()"
    )
    command = [sys.executable, "-c", program, "map", fires, "--catalog", world.catalog(), "--out", agency.url]
    with subprocess.Popen(
        command,
        stderr=subprocess.PIPE,
        text=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as process:
        try:
            eventually(lambda: agency.files("*/*/early_initial_nbr.json"))
            process.send_signal(signal.SIGINT)
            errors = process.communicate(timeout=60)[1]
        finally:
            process.kill()
    assert process.returncode == 130 and "Stopping" in errors and "Traceback" not in errors
    assert list(agency.fires()) == ["early"]
    assert "1 up to date" in agency.map(fires=fires).out and len(agency.fires()) == 2


@pytest.mark.parametrize(
    "opening", [b"HTTP/1.1 200 OK\r\nX: ", b"HTTP/1.1 200 OK\r\nContent-Length: 9999\r\n\r\n"]
)
def test_a_server_that_drips_meets_a_deadline(monkeypatch, opening):
    def drip():
        with suppress(OSError), server.accept()[0] as client:
            client.recv(9999)
            client.sendall(opening)
            for _ in range(9999):
                time.sleep(0.002)
                client.sendall(b"x")

    monkeypatch.setattr(net, "DRIP_S", 0.2)
    with socket.create_server(("127.0.0.1", 0)) as server, net.session() as http:
        (thread := threading.Thread(target=drip)).start()
        with pytest.raises(requests.RequestException, match="timed out"):
            http.get(f"http://127.0.0.1:{server.getsockname()[1]}", timeout=net.TIMEOUT)
    thread.join()
